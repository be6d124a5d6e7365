"""The decoder of a battery. Losses make its level a linear function of power only once each direction is chosen."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gateway.errors import Infeasible
from gateway.flexibility.buffer import TOLERANCE_KWH, Buffer
from gateway.flexibility.decoder import Decoder, distance, nearest, rounded, wander, within_reach
from gateway.flexibility.fitting import Band, fit
from gateway.flexibility.models import Battery
from gateway.horizon import Vector

_MAX_FITS = 5


class BatteryDecoder(Decoder):
    def __init__(self, device: Battery, interval_minutes: int, intervals: int, *, recover: bool) -> None:
        self.weight_kw = max(device.charge_kw, device.discharge_kw)
        self._device, self._recover, self._intervals = device, recover, intervals
        hours = interval_minutes / 60
        self._stored, self._drawn = hours * device.efficiency, hours / device.efficiency  # kWh per kW

    def decode(self, wish_kw: Vector, previous_kw: Vector | None = None) -> Vector:
        buffer, device = self._buffer, self._device
        best_kw = rounded(np.clip(wish_kw, -device.charge_kw, device.discharge_kw))
        if buffer.excess_kwh(self._inflow_kwh(best_kw)).max() <= 1e-6:
            return best_kw
        wanted_kw = within_reach(wish_kw, self.weight_kw)
        best_kw = self._walk(best_kw, buffer)
        discharging = np.where(best_kw == 0, wanted_kw > 0, best_kw > 0)
        for attempt in range(_MAX_FITS):
            found_kw = self._fit(wanted_kw, discharging)
            if found_kw is None or (attempt and distance(found_kw, wanted_kw) > distance(best_kw, wanted_kw) - 1e-9):
                break
            best_kw = nearest(wanted_kw, best_kw, found_kw)
            if found_kw.all():
                break
            discharging ^= found_kw == 0  # an idle interval may be pressing against its direction
        return best_kw if previous_kw is None else nearest(wish_kw, previous_kw, best_kw)

    def random(self, rng: np.random.Generator) -> Vector:
        return self.decode(0.35 * self.weight_kw * wander(rng, self._intervals))

    def _inflow_kwh(self, power_kw: Vector) -> Vector:
        return -power_kw * np.where(power_kw > 0, self._drawn, self._stored)

    def _fit(self, wanted_kw: Vector, discharging: NDArray[np.bool_]) -> Vector | None:
        device = self._device
        kwh_per_kw = -np.where(discharging, self._drawn, self._stored)
        low_kw, high_kw = np.where(discharging, 0.0, -device.charge_kw), np.where(discharging, device.discharge_kw, 0.0)
        found_kw = fit(wanted_kw, Band(low_kw, high_kw, kwh_per_kw), self._buffer)
        if found_kw is None:
            return None
        found_kw = rounded(found_kw)
        return found_kw if self._buffer.holds(self._inflow_kwh(found_kw)) else None

    def _walk(self, wanted_kw: Vector, buffer: Buffer) -> Vector:
        """Follows the wish for as long as every later limit can be met, and heads for the limits from outside."""
        least_kwh, most_kwh = -self._device.discharge_kw * self._drawn, self._device.charge_kw * self._stored
        lows, highs = buffer.viable_kwh(np.full(self._intervals, least_kwh), np.full(self._intervals, most_kwh))
        level_kwh, powers_kw = buffer.initial_kwh, []
        for wanted, low, high in zip(self._inflow_kwh(wanted_kw).tolist(), lows.tolist(), highs.tolist(), strict=True):
            inflow_kwh = min(max(min(max(wanted, low - level_kwh), high - level_kwh), least_kwh), most_kwh)
            rate = self._stored if inflow_kwh > 0 else self._drawn
            powers_kw.append(round(-inflow_kwh / rate, 6))
            level_kwh -= powers_kw[-1] * rate
        return rounded(np.array(powers_kw))

    @cached_property
    def _buffer(self) -> Buffer:
        device, idle = self._device, np.zeros(self._intervals)
        buffer = Buffer.of(device.initial_kwh, 1.0, idle, device.capacity_kwh, device.final_min_kwh)
        inflow_kwh = self._inflow_kwh(self._walk(idle, buffer))
        excess_kwh = buffer.excess_kwh(inflow_kwh)
        if excess_kwh.max() <= 0:
            return buffer
        if self._recover or excess_kwh.max() <= TOLERANCE_KWH:
            return buffer.widened(inflow_kwh)
        if excess_kwh[0] > TOLERANCE_KWH and not 0 <= device.initial_kwh <= device.capacity_kwh:
            cause = f"initial_kwh ({device.initial_kwh:g}) is outside 0 to capacity_kwh. Correct it"
        else:
            cause = (
                f"charge_kw ({device.charge_kw:g}) reaches only {buffer.levels_kwh(inflow_kwh)[-1]:.3f} kWh, "
                f"below final_min_kwh ({device.final_min_kwh:g}). Lower that, or plan further ahead"
            )
        raise Infeasible(f"{device.id!r} has no feasible schedule: {cause}.")
