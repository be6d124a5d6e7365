"""Makes a recording from a folder of meter exports. The household is the meter less the devices that are in it."""

import re
from collections import Counter
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gateway.documents import read_document, validate
from gateway.errors import InputError
from gateway.horizon import Vector, utc_text
from gateway.replay.description import (
    DESCRIPTION_FILE,
    Battery,
    DescribedHome,
    Description,
    Export,
    Exports,
    HeatPump,
    Roof,
)
from gateway.replay.recording import Recording
from gateway.series import read_known, read_series
from gateway.site.config import SiteConfig
from gateway.site.feeds import BUYING, SELLING, ConfiguredFeeds
from gateway.site.file_errors import in_keys
from gateway.site.forecasts import LEARNT_DAYS
from gateway.site.quarters import PER_DAY, Span

_BUFFER_LOSS_PER_HOUR = 0.005
_MOST_KW = 1000.0


def read_recording(path: Path) -> Recording:
    """From a JSON file, or from a folder of exports or its description."""
    if path.is_dir():
        path /= DESCRIPTION_FILE
        if not path.exists():
            raise InputError(f"{path} is missing. Describe the homes and their exports in it, or give a recording.")
    if path.suffix.lower() != ".toml":
        return read_document(path, Recording, "json", "recording")
    description = read_document(path, Description, "toml", "description")
    try:
        return _Folder(path.parent, description).recording(str(path))
    except InputError as error:  # homes and their devices keep their order in the recording
        raise InputError(re.sub(r"(?<= )sites(?=\[\d+\])", "homes", in_keys(str(error)))) from error


class _Folder:
    """Series run from the history's first day to the day after the replay. NaN is allowed outside the replay."""

    def __init__(self, path: Path, description: Description) -> None:
        self._path, self._description, zone = path, description, description.operate.zone
        days = timedelta(days=description.replay_days)
        first_day = description.replay_from or self._end_of(description.homes[0].draw[0]).astimezone(zone).date() - days
        replayed = Span.between(
            *(datetime.combine(day, time(), zone).timestamp() for day in (first_day, first_day + days))
        )
        history = Span(replayed.first - LEARNT_DAYS * PER_DAY, LEARNT_DAYS * PER_DAY)
        self._horizons = [span.horizon for span in (history, replayed, Span(replayed.end, PER_DAY))]
        self._replayed = slice(history.count, history.count + replayed.count)
        self._first = 0  # from this interval on, no series has a gap before the replay

    def recording(self, source: str) -> Recording:
        sites = [self._site(home) for home in self._description.homes]
        document = {
            "name": self._path.resolve().name,
            "start": self._horizons[0].start_of(self._first),
            "replay_from_interval": self._replayed.start - self._first,
            "replay_until_interval": self._replayed.stop - self._first,
            "operate": self._description.operate,
            "sites": self._listed(sites),
        }
        return validate(document, Recording, source)

    def _site(self, home: DescribedHome) -> dict[str, Any]:
        household_kw = self._sum_kw(home.draw) - self._magnitude_kw(home.feed_in)
        if (peak_kw := np.abs(household_kw[self._replayed]).max()) > _MOST_KW:
            raise InputError(f"{home.id!r} shows {peak_kw:,.0f} kW. Check its exports' `unit` and `readings`.")
        devices, counts = [], Counter[str]()
        for device in home.devices:
            table, metered_kw = self._device(device)
            counts[device.kind] += 1
            number = f" {counts[device.kind]}" if counts[device.kind] > 1 else ""
            devices.append(table | {"id": device.kind + number, "kind": device.kind})
            household_kw = household_kw + metered_kw
        devices.append({"id": "household", "kind": "load", "demand_kw": np.maximum(household_kw, 0.0)})
        if np.nanmin(household_kw) < 0:  # a roof that nobody described, or exports that disagree a little
            rest = {"id": "other generation", "kind": "pv", "curtailable": False}
            devices.append(rest | {"available_kw": np.maximum(-household_kw, 0.0)})
        buy, sell = self._prices_per_kwh(home)
        limits = home.model_dump(include={"import_limit_kw", "export_limit_kw"}, exclude_none=True)
        return {"id": home.id, "devices": devices, "buy_per_kwh": buy, "sell_per_kwh": sell} | limits

    def _device(self, device: Roof | HeatPump | Battery) -> tuple[dict[str, Any], Vector]:
        """Its table in a recording, and its part of the meter's export, signed as in a plan."""
        if isinstance(device, Roof):
            sun_kw = self._magnitude_kw(device.generation)
            forecast_kw = self._magnitude_kw(device.forecast) if device.forecast else None
            table = {"available_kw": sun_kw, "forecast_kw": forecast_kw, "peak_kw": device.peak_kw}
            return table, sun_kw * (not device.new)
        if isinstance(device, HeatPump):
            drawn_kw = self._magnitude_kw(device.consumption)
            table = device.model_dump(exclude={"consumption", "buffer_kwh", "new", "ratings_checked"})
            table |= {"min_kw": device.min_kw or device.max_kw, "demand_kw": device.thermal_per_electric * drawn_kw}
            table |= {"capacity_kwh": device.buffer_kwh, "initial_kwh": device.buffer_kwh / 2}
            return table | {"loss_per_hour": _BUFFER_LOSS_PER_HOUR}, -drawn_kw * (not device.new)
        table = device.model_dump(include={"capacity_kwh", "efficiency", "wear_per_kwh"})
        table |= {"charge_kw": device.max_kw, "discharge_kw": device.max_kw, "initial_kwh": device.capacity_kwh / 2}
        return table, self._magnitude_kw(device.discharging) - self._magnitude_kw(device.charging)

    def _prices_per_kwh(self, home: DescribedHome) -> list[Vector]:
        config = SiteConfig(timezone=self._description.operate.timezone, tariff=home.tariff or self._description.tariff)
        feeds = ConfiguredFeeds(config, self._path, self._horizons[1].start.timestamp)
        buy, sell = np.hstack([feeds.prices_per_kwh(horizon) for horizon in self._horizons])
        if trouble := feeds.trouble(BUYING) or feeds.trouble(SELLING):
            raise InputError(trouble)
        return [self._checked(prices, f"The tariff of {home.id!r}") for prices in (buy, sell)]

    def _magnitude_kw(self, exports: Exports) -> Vector:
        """Either sign may be used for it, and an inverter's standby is left out."""
        values_kw = self._sum_kw(exports)
        return np.maximum(values_kw if np.nansum(values_kw) >= 0 else -values_kw, 0.0)

    def _sum_kw(self, exports: Exports) -> Vector:
        total_kw = np.zeros(sum(horizon.intervals for horizon in self._horizons))
        for export in exports:
            path, options = self._path / export.file, self._options(export)
            values_kw = np.hstack([read_known(path, horizon, "power", **options) for horizon in self._horizons])
            total_kw += self._checked(values_kw, str(path))
            if (peak_kw := np.abs(values_kw[self._replayed]).max()) > _MOST_KW:
                raise InputError(f"{path} shows {peak_kw:,.0f} kW. Check its `unit` and `readings`.")
        return total_kw

    def _checked(self, values: Vector, origin: str) -> Vector:
        replayed = self._horizons[1]
        if (gaps := np.flatnonzero(np.isnan(values[self._replayed]))).size:
            raise InputError(
                f"{origin} has no value for {utc_text(replayed.start_of(int(gaps[0])))}. Choose other days with "
                "replay_from and replay_days, or bridge gaps with the file's `fill`."
            )
        self._first = int(np.flatnonzero(np.isnan(values[: self._replayed.start])).max(initial=self._first - 1)) + 1
        return values

    def _end_of(self, export: Export) -> datetime:
        return read_series(self._path / export.file, **self._options(export)).end

    def _options(self, export: Export) -> dict[str, Any]:
        return {"timezone": self._description.operate.timezone} | export.model_dump(exclude={"file"}, exclude_none=True)

    def _listed(self, node: Any) -> Any:
        """With each series from the common start to its first gap after the replay."""
        if isinstance(node, np.ndarray):
            values = node[self._first :]
            return values[: np.flatnonzero(np.isnan(values)).min(initial=len(values))].round(6).tolist()
        if isinstance(node, dict):
            return {key: self._listed(value) for key, value in node.items()}
        return [self._listed(each) for each in node] if isinstance(node, list) else node
