"""homes.toml: which files are whose meter exports, and what devices the homes have or might buy."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.folders.operate_settings import OperateSettings
from gateway.replay.recording import MAX_HOMES
from gateway.site.devices import BatteryConfig, Buffer, ConverterConfig, DeviceConfig, PvConfig
from gateway.site.questions import odd_rating
from gateway.site.tables import Capacity, FileTable, Minutes, Name, PerKwh, Power, Rating, Table
from gateway.site.tariff import Tariff

DESCRIPTION_FILE = "homes.toml"


class Export(FileTable):
    file: str

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value


Exports = Annotated[
    tuple[Export, ...],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(max_length=8),
]
"""A file, a table with its options, or a list of them that is added up, such as the registers of day and night."""


class _Device(Table):
    ratings_checked: bool = False

    def _question(self, config: DeviceConfig) -> Self:
        """As a gateway would. A replay has no status page to ask on, and its result would only mislead."""
        if not self.ratings_checked and (question := odd_rating(config)):
            raise ValueError(question)
        return self


class Roof(_Device):
    kind: Literal["pv"]
    generation: Exports = Field(min_length=1)
    forecast: Exports = ()
    peak_kw: Rating | None = None
    new: bool = False
    """It is not there yet, so the meter's export does not hold its power."""

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        return self._question(PvConfig(name="pv", kind="pv", peak_kw=self.peak_kw)) if self.peak_kw else self


class HeatPump(_Device):
    kind: Literal["heat_pump"]
    consumption: Exports = Field(min_length=1)
    max_kw: Rating
    min_kw: Rating | None = None
    buffer_kwh: Capacity
    thermal_per_electric: Annotated[float, Field(gt=0, le=20)] = 3.0
    min_on_minutes: Minutes = 15
    min_off_minutes: Minutes = 15
    sg_ready: bool = False
    new: bool = False

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if self.min_kw and self.min_kw > self.max_kw:
            raise ValueError("`min_kw` is above `max_kw`. Give the lowest and highest electrical power when running")
        ratings = self.model_dump(include={"kind", "max_kw", "thermal_per_electric"})
        buffer = Buffer(capacity_kwh=self.buffer_kwh)
        return self._question(ConverterConfig(name=self.kind, buffer=buffer, adapter={}, **ratings))


class Battery(_Device):
    """One without an export of its own is new."""

    kind: Literal["battery"]
    capacity_kwh: Capacity
    max_kw: Rating
    efficiency: Annotated[float, Field(ge=0.5, le=1)] = 0.95
    wear_per_kwh: PerKwh = 0.04
    charging: Exports = ()
    discharging: Exports = ()

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        ratings = self.model_dump(include={"kind", "capacity_kwh"})
        ratings |= {"charge_kw": self.max_kw, "discharge_kw": self.max_kw}
        return self._question(BatteryConfig(name=self.kind, adapter={}, **ratings))


class DescribedHome(Table):
    id: Name
    draw: Exports = Field(min_length=1)
    """Negative values are feed-in."""
    feed_in: Exports = ()
    tariff: Tariff | None = None
    import_limit_kw: Rating | None = None
    export_limit_kw: Power | None = None
    devices: tuple[Annotated[Roof | HeatPump | Battery, Field(discriminator="kind")], ...] = Field(
        default=(), max_length=16
    )


class Description(Table):
    replay_from: date | None = None
    """By default the replay ends with the last whole day of the first home's export."""
    replay_days: int = Field(default=5, ge=1, le=30)
    operate: OperateSettings
    tariff: Tariff = Tariff()
    homes: tuple[DescribedHome, ...] = Field(min_length=2, max_length=MAX_HOMES)

    @model_validator(mode="before")
    @classmethod
    def _has_a_zone(cls, value: object) -> object:
        operate = value.get("operate", {}) if isinstance(value, dict) else None
        if isinstance(operate, dict) and "timezone" not in operate:
            raise ValueError('exports are in local time. Add an [operate] table with timezone = "Europe/Berlin"')
        return value

    @model_validator(mode="after")
    def _names_each_home_once(self) -> Self:
        names = [home.id for home in self.homes]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"Several homes have the id {twice!r}. Give each its own")
        return self

    @model_validator(mode="after")
    def _needs_no_network(self) -> Self:
        for tariff in filter(None, (self.tariff, *(home.tariff for home in self.homes))):
            if tariff.buy_per_kwh.source or tariff.sell_per_kwh.source:
                raise ValueError("a `source` has only today's prices. Give a `file` with those of the replayed days")
        if self.replay_from and not 1972 < self.replay_from.year < 8900:
            raise ValueError("`replay_from` is out of range. Give a day that the exports cover")
        return self
