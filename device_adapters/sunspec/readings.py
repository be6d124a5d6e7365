"""Power, charge and state, from whichever models a device has."""

from functools import cache
from typing import Literal

from device_adapters.interface import Context, InvalidReading, Reading
from device_adapters.quantities import checked_reading
from device_adapters.sunspec.device import SunSpecDevice

PowerSource = Literal["any", "inverter", "battery"]

_INVERTERS = (701, 103, 102, 101, 113, 112, 111)
_POWER_MODELS = {"any": (*_INVERTERS, 802), "inverter": _INVERTERS, "battery": (802,)}
_CHARGE_POINTS = ((713, "SoC"), (802, "SoC"), (124, "ChaState"))
# For each model: its state point, the states that mean asleep (off, sleeping, starting, standby), and its fault.
_STATES: dict[int, tuple[str, tuple[int, ...], int]] = {
    **dict.fromkeys(_INVERTERS, ("St", (1, 2, 3, 8), 7)),
    701: ("InvSt", (0, 1, 2, 7), 6),
    713: ("Sta", (), 2),
    802: ("State", (), 99),
}


class Reader:
    def __init__(self, device: SunSpecDevice, context: Context, source: PowerSource, sign: int) -> None:
        self._device, self._context = device, context
        # Each field's candidate points with their divisors. Once one has given a value it stays the only one, so that
        # a marker there later means "invalid" and is not mistaken for "not offered".
        self._points = {
            "power_kw": [(model, "W", 1000 * sign) for model in _POWER_MODELS[source]],
            "state_of_charge": [(model, name, 100) for model, name in _CHARGE_POINTS if context.kind != "pv"],
        }
        if context.kind == "pv":
            self._points["power_kw"] = [point for point in self._points["power_kw"] if point[0] in _INVERTERS]
        self._offered: set[str] = set()

    def read(self) -> Reading:
        acquired_s = self._context.monotonic()
        block = cache(self._device.block)
        dormant = False
        for model, (name, asleep, fault) in _STATES.items():
            if self._context.kind == "pv" and model not in _INVERTERS:
                continue
            state = block(model).get(name)
            if state == fault:
                raise InvalidReading(f"The device reports a fault in SunSpec model {model}. Look at its display.")
            dormant = dormant or state in asleep
        values: dict[str, float | None] = dict.fromkeys(self._offered)
        for field, points in self._points.items():
            for model, name, divisor in points:
                if (value := block(model).get(name)) is not None:
                    values[field] = value / divisor + 0.0
                    self._points[field] = [(model, name, divisor)]
                    self._offered.add(field)
                    break
        return checked_reading(self._context, acquired_s, values, dormant)
