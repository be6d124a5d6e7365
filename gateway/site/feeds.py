"""Where forecasts, prices and temperatures come from: the files and sources that the owner names, or a stand-in."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from gateway.errors import InputError
from gateway.flexibility.models import usual_price
from gateway.horizon import Horizon, Vector
from gateway.site.config import SiteConfig
from gateway.site.devices import Profile, PvConfig, profile_of
from gateway.site.file_errors import in_keys
from gateway.site.local_time import by_time_of_day
from gateway.site.quarters import Span
from gateway.site.tables import FileTable
from gateway.site.tariff import Price, Tariff
from gateway.sources import Roof, Source, price_service, pv_service, temperature_service

BUYING, SELLING, WEATHER = "tariff (buying)", "tariff (selling)", "weather"
_NOT_OF_FILES = {"file", "source", "daily", "daily_kw", "fees_per_kwh", "tax_percent"}


class Feeds:
    """As it stands it knows nothing. Horizons are in quarter-hours, and NaN says that a value is not known.

    No method may wait for a network. Several threads may call them.
    """

    def forecast_kw(self, device: str, horizon: Horizon) -> Vector:
        """A load's demand, a converter's thermal demand or a roof's power, as magnitudes."""
        return _unknown(horizon)

    def prices_per_kwh(self, horizon: Horizon) -> tuple[Vector, Vector]:
        """What the owner pays and earns, with fees and tax."""
        return _unknown(horizon), _unknown(horizon)

    def outdoor_c(self, horizon: Horizon) -> Vector:
        return _unknown(horizon)

    def trouble(self, subject: str) -> str | None:
        """Why the latest attempt at a device's forecast, BUYING, SELLING or WEATHER failed, with the cure."""
        return None


class ConfiguredFeeds(Feeds):
    """A file is read afresh each time, so that whatever rewrites it needs to tell nobody."""

    def __init__(self, config: SiteConfig, folder: Path, unix_time: Callable[[], float]) -> None:
        self._config, self._folder, self._tariff = config, folder, config.tariff or Tariff()
        self._profiles = {device.name: profile for device in config.parts if (profile := profile_of(device))}
        self._troubles: dict[str, str | None] = {}
        prices = {BUYING: self._tariff.buy_per_kwh, SELLING: self._tariff.sell_per_kwh}
        services = {name: price_service(each.source, config.timezone) for name, each in prices.items() if each.source}
        if config.weather and config.weather.source:
            services[WEATHER] = temperature_service(config.weather.source, config.place, config.timezone)
        for device in config.parts:
            if (profile := profile_of(device)) and profile.source:
                roof = roof_of(device, config) if isinstance(device, PvConfig) else None
                services[device.name] = pv_service(profile.source, roof, config.timezone)
        self.sources = {subject: Source(service, folder, unix_time) for subject, service in services.items()}
        buying, selling = self._tariff.buy_per_kwh.source, self._tariff.sell_per_kwh.source
        if buying and buying == selling:  # one service is asked once
            self.sources[SELLING] = self.sources[BUYING]

    def forecast_kw(self, device: str, horizon: Horizon) -> Vector:
        profile = self._profiles.get(device)
        if profile is None:
            return _unknown(horizon)
        if profile.heat_loss_kw_per_k and not (profile.file or profile.source):
            return profile.heat_loss_kw_per_k * np.maximum(profile.indoor_c - self.outdoor_c(horizon), 0.0)
        return self._values(device, profile, "power", horizon)

    def prices_per_kwh(self, horizon: Horizon) -> tuple[Vector, Vector]:
        tariff = self._tariff
        buy, bare_buy = self._price(BUYING, tariff.buy_per_kwh, horizon)
        sell, bare_sell = self._price(SELLING, tariff.sell_per_kwh, horizon)
        if tariff.unpaid_when_negative:
            spot = bare_sell if tariff.sell_per_kwh.is_spot else bare_buy
            sell = np.where(spot < 0, np.minimum(sell, 0.0), sell)
        return buy, sell

    def outdoor_c(self, horizon: Horizon) -> Vector:
        weather = self._config.weather
        return self._values(WEATHER, weather, "temperature", horizon) if weather else _unknown(horizon)

    def trouble(self, subject: str) -> str | None:
        source = self.sources.get(subject)
        return self._troubles.get(subject) or (source.problem() if source else None)

    def _price(self, subject: str, price: Price, horizon: Horizon) -> tuple[Vector, Vector]:
        """With and without fees and tax."""
        if price.is_spot:
            bare = self._values(subject, price, "price", horizon)
        else:
            bare = by_time_of_day(price.daily or {}, Span.around(horizon), self._config.zone)
        return (bare + price.fees_per_kwh) * (1 + price.tax_percent / 100), bare

    def _values(
        self, subject: str, table: FileTable, quantity: Literal["power", "price", "temperature"], horizon: Horizon
    ) -> Vector:
        self._troubles[subject] = None
        try:
            if source := self.sources.get(subject):
                return _checked(source.on(horizon), table, source.name)
            if table.file is None:
                return _unknown(horizon)
            from gateway.series import read_known  # its parsers are large, and many sites never need them

            options = table.model_dump(exclude=_NOT_OF_FILES) | {"timezone": table.timezone or self._config.timezone}
            path = self._folder / table.file
            return _checked(read_known(path, horizon, quantity, **options), table, str(path))
        except InputError as error:
            text = str(error)
            if isinstance(table, Profile):
                text = text.replace(" --heat-loss ", " `heat_loss_kw_per_k` ")
            self._troubles[subject] = in_keys(text)
            return _unknown(horizon)


def roof_of(device: PvConfig, config: SiteConfig) -> Roof | None:
    if (place := config.place) is None:
        return None
    return Roof(**dict(place), **device.model_dump(include={"peak_kw", "tilt_degrees", "azimuth_degrees"}))


def _checked(values: Vector, table: FileTable, origin: str) -> Vector:
    known = values[np.isfinite(values)]
    if known.size and isinstance(table, Price):
        try:
            usual_price(float(np.median(np.abs(known))))
        except ValueError as error:
            raise InputError(f"{origin}: {error}. If the unit was misread, set `unit`.") from None
    if known.size and isinstance(table, Profile):
        # Consumption may be written with either sign, but not with both.
        noise_kw = max(0.02 * np.abs(known).max(), 0.02)
        if known.min() < -noise_kw and known.max() > noise_kw:
            raise InputError(
                f"{origin} has both positive and negative values. Give demand or PV alone, not a net load."
            )
        return np.maximum(values if known.sum() >= 0 else -values, 0.0)
    return values


def _unknown(horizon: Horizon) -> Vector:
    return np.full(horizon.intervals, np.nan)
