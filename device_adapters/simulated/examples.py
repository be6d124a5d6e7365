"""Typical devices to rehearse with, and how a site's configuration describes a simulated one."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from device_adapters.simulated.plant import ratings_kw
from gateway.errors import InputError
from gateway.flexibility.models import Battery, Converter, Device, Load, Pv


def _converter(kind: Any, band_kw: tuple[float, float], ratio: float, buffer_kwh: float, demand_kw: float) -> Converter:
    return Converter(
        id=kind,
        kind=kind,
        min_kw=band_kw[0],
        max_kw=band_kw[1],
        thermal_per_electric=ratio,
        min_on_minutes=15,
        min_off_minutes=15,
        loss_per_hour=0.005,
        capacity_kwh=buffer_kwh,
        initial_kwh=buffer_kwh / 2,
        demand_kw=(demand_kw,),
    )


EXAMPLES: dict[str, Device] = {
    "battery": Battery(
        id="battery", kind="battery", capacity_kwh=10, initial_kwh=5, charge_kw=5, discharge_kw=5, efficiency=0.95
    ),
    "chp": _converter("chp", (1.3, 4.7), 2.7, 25, 5),
    "heat_pump": _converter("heat_pump", (0.8, 3), 3.2, 14, 3.5),
    "boiler": _converter("boiler", (3, 3), 0.98, 10, 0.5),
    "cool_storage": _converter("cool_storage", (2, 8), 2.5, 35, 8),
}


def site_table(model: Device, adapter: Mapping[str, Any]) -> dict[str, Any]:
    """One `[[site.devices]]` table. A series becomes its mean, since the simulator does not know the time of day."""
    match model:
        case Battery():
            fields = model.model_dump(include={"capacity_kwh", "charge_kw", "discharge_kw", "efficiency"})
        case Converter():
            fields = model.model_dump(include={"max_kw", "thermal_per_electric", "min_on_minutes", "min_off_minutes"})
            fields |= {
                "min_kw": max(model.min_kw, 0.01),
                "buffer": {"capacity_kwh": model.capacity_kwh, "loss_percent_per_hour": 100 * model.loss_per_hour},
                "demand": {"daily_kw": round(fmean(model.demand_kw), 3)},
            }
        case Pv():
            forecast = {"daily_kw": round(fmean(model.available_kw), 3)}
            fields = {"peak_kw": ratings_kw(model)[0], "forecast": forecast, "curtailable": True}
        case Load():
            fields = {"demand": {"daily_kw": round(fmean(model.demand_kw), 3)}}
        case _:
            raise InputError("A list of candidates has no physics to serve. Give a device of another kind.")
    return {"name": f"simulated {model.kind}", "kind": model.kind, **fields, "adapter": dict(adapter)}
