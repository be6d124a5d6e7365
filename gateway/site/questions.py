"""What in a valid configuration looks like a mistake, or rests on a default that the owner should know of."""

from collections.abc import Iterator

from gateway.site.config import SiteConfig
from gateway.site.describe import DEFAULT_FUEL_PER_KWH, bounds_of
from gateway.site.devices import BatteryConfig, ConverterConfig, DeviceConfig, LoadConfig, PvConfig, ScenarioConfig
from gateway.site.problems import Problem
from gateway.site.tariff import DEFAULT_BUY_PER_KWH, DEFAULT_SELL_PER_KWH

_MOST_KW, _MOST_KWH = 500.0, 1000.0
_HEAT_PER_ELECTRIC = {"heat_pump": (1.2, 8.0), "boiler": (0.5, 1.05), "cool_storage": (0.4, 10.0), "chp": (0.3, 12.0)}


def odd_ratings(config: SiteConfig) -> Iterator[Problem]:
    for device in config.parts:
        if question := odd_rating(device):
            yield Problem(device.name, question)


def odd_rating(device: DeviceConfig) -> str | None:
    doubt = None if device.ratings_checked else _doubt(device)
    return doubt and f"{doubt} Correct it, or set ratings_checked = true if it is right."


def defaults(config: SiteConfig, *, has_prices: bool) -> Iterator[Problem]:
    """`has_prices` says that they come from elsewhere than the configuration."""
    if config.simulated or not config.parts:
        return
    given = config.tariff.model_fields_set if config.tariff else set()
    usual = {"buy_per_kwh": DEFAULT_BUY_PER_KWH, "sell_per_kwh": DEFAULT_SELL_PER_KWH}
    if not has_prices and (missing := [f"{key} = {price:.2f}" for key, price in usual.items() if key not in given]):
        yield Problem("tariff", f"Plans assume {' and '.join(missing)}. Give your own prices in [site.tariff].", True)
    if config.tariff and not (config.tariff.buy_per_kwh.is_spot or config.tariff.sell_per_kwh.is_spot):
        buy, sell = ((each.daily or {}).values() for each in (config.tariff.buy_per_kwh, config.tariff.sell_per_kwh))
        if min(sell) > max(buy):
            yield Problem("tariff", "Selling always pays more than buying. Check that the two are not swapped.", True)
    if not config.grid_meter:
        text = (
            "There is none, so what the site delivers is estimated, and errors are not made up for. Add [site.meter]."
        )
        yield Problem("grid meter", text, True)
    has_roof = any(isinstance(device, PvConfig) for device in config.parts)
    for device in config.parts:
        if assumed := _default_of(device, config, has_roof):
            yield Problem(device.name, assumed, True)


def _default_of(device: DeviceConfig, config: SiteConfig, has_roof: bool) -> str | None:
    if isinstance(device, BatteryConfig) and has_roof and not {"grid_charging", "feed_in"} <= device.model_fields_set:
        return (
            "Unless you say otherwise it may charge from the grid and feed into it, and either can forfeit a feed-in "
            "tariff. Set grid_charging and feed_in."
        )
    if isinstance(device, ConverterConfig) and device.kind == "chp" and device.cost_per_kwh is None:
        return f"Plans assume fuel for {DEFAULT_FUEL_PER_KWH:.2f} per electrical kWh. Set cost_per_kwh."
    if isinstance(device, PvConfig) and not (device.forecast or config.place):
        return "Its forecast knows neither the place nor the weather. Set latitude and longitude, and give it a source."
    if isinstance(device, LoadConfig) and not (device.demand or device.adapter or device is config.household):
        return "A standard household stands in for its demand, and nothing measures it. Give `demand`, or a meter."
    if isinstance(device, ConverterConfig) and not device.demand and device.buffer.assume_percent is not None:
        return "A quarter of its full output stands in for its demand, which no sensor can correct. Give `demand`."
    return None


def _doubt(device: DeviceConfig) -> str | None:
    if isinstance(device, ScenarioConfig | LoadConfig):
        return None
    bounds = bounds_of(device)
    if (rating_kw := max(-bounds.lowest_kw, bounds.highest_kw)) >= _MOST_KW:
        return f"A rating of {rating_kw:g} kW looks like watts."
    if isinstance(device, BatteryConfig):
        if device.capacity_kwh >= _MOST_KWH:
            return f"A capacity of {device.capacity_kwh:g} kWh looks like watt-hours."
        if not 0.1 <= (hours := device.capacity_kwh / rating_kw) <= 50:
            return f"It would take {hours:.3g} hours to fill, so capacity_kwh does not fit its power."
    if isinstance(device, ConverterConfig):
        least, most = _HEAT_PER_ELECTRIC[device.kind]
        if not least <= device.thermal_per_electric <= most:
            return f"thermal_per_electric = {device.thermal_per_electric:g} is outside the usual {least:g} to {most:g}."
        if not 0.05 <= (hours := device.buffer.usable_kwh / rating_kw / device.thermal_per_electric) <= 200:
            return f"Its buffer would take {hours:.3g} hours to fill, so its size does not fit max_kw."
    return None
