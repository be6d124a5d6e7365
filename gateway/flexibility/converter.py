"""The decoder of a converter with a buffer: choose when to run, then fit the powers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.errors import Infeasible, InputError
from gateway.flexibility.buffer import Buffer
from gateway.flexibility.decoder import Decoder, distance, nearest, rounded, wander, within_reach
from gateway.flexibility.fitting import fit
from gateway.flexibility.machine import Machine, Pattern
from gateway.flexibility.models import Converter
from gateway.flexibility.obstacles import obstacle
from gateway.flexibility.switching import Switching
from gateway.flexibility.walking import walked
from gateway.flexibility.witness import least_breach_kw
from gateway.horizon import Vector

_CAREFUL = 3
_NEAR_ENOUGH = 1.02  # no search for a new pattern if the old one is this close to the bound on any


@dataclass(frozen=True)
class _Footing:
    """The limits in force, and one schedule that is known to keep them."""

    buffer: Buffer
    switching: Switching
    witness_kw: Vector


class ConverterDecoder(Decoder):
    """Inside, power is positive for every kind."""

    def __init__(self, device: Converter, interval_minutes: int, intervals: int, *, recover: bool) -> None:
        hours = interval_minutes / 60
        if device.loss_per_hour * hours >= 1:
            raise InputError(
                f"{device.id!r} would lose its whole buffer within one interval of {interval_minutes} minutes. "
                "Lower loss_per_hour, which is a share and not a percentage, or use shorter intervals."
            )
        self.weight_kw = device.max_kw
        self._device, self._recover = device, recover
        self._machine = Machine.of(device, interval_minutes, intervals, recover=recover)
        drain_kwh = hours * np.array(device.demand_kw[:intervals])
        keep = 1 - device.loss_per_hour * hours
        self._strict = Buffer.of(device.initial_kwh, keep, drain_kwh, device.capacity_kwh, device.final_min_kwh)

    def decode(self, wish_kw: Vector, previous_kw: Vector | None = None) -> Vector:
        sign = self._device.sign
        wanted_kw = within_reach(sign * wish_kw, self.weight_kw)
        if previous_kw is None:
            found_kw = self._search_within_limits(wanted_kw)
            if found_kw is None:
                return self.adjust(wish_kw, sign * self._footing.witness_kw + 0.0)
            return sign * found_kw + 0.0
        kept_kw = self.adjust(wish_kw, previous_kw)
        if distance(sign * kept_kw, wanted_kw) <= _NEAR_ENOUGH * self._least_distance(wanted_kw) + 1e-9:
            return kept_kw
        found_kw = self._search_within_limits(wanted_kw, kept_kw=sign * kept_kw)
        return kept_kw if found_kw is None else nearest(wish_kw, kept_kw, sign * found_kw + 0.0)

    def adjust(self, wish_kw: Vector, previous_kw: Vector) -> Vector:
        if not self._machine.modulates:
            return previous_kw
        sign = self._device.sign
        wanted_kw, pattern = within_reach(sign * wish_kw, self.weight_kw), previous_kw != 0
        found_kw = self._fit(wanted_kw, pattern, self._strict)
        if found_kw is None and self._footing.buffer is not self._strict:
            found_kw = self._fit(wanted_kw, pattern, self._footing.buffer)
        return previous_kw if found_kw is None else nearest(wish_kw, previous_kw, sign * found_kw + 0.0)

    def sketch(self, wish_kw: Vector, previous_kw: Vector) -> Vector:
        found_kw = self._walk(wish_kw)
        return self.decode(wish_kw, previous_kw) if found_kw is None else nearest(wish_kw, previous_kw, found_kw)

    def random(self, rng: np.random.Generator) -> Vector:
        swing_kw = self.weight_kw * (0.35 * wander(rng, len(self._strict.drain_kwh)) + rng.uniform(-0.1, 0.1))
        wish_kw = self._device.sign * (self._steady_kw() + swing_kw)
        found_kw = self._walk(wish_kw)
        return self.decode(wish_kw) if found_kw is None else found_kw

    def _walk(self, wish_kw: Vector) -> Vector | None:
        machine, sign = self._machine, self._device.sign
        if machine.before_kw and not machine.can_keep_running:
            return None
        wanted_kw = within_reach(sign * wish_kw, self.weight_kw)
        found_kw = self._fit(wanted_kw, walked(machine, self._strict, wanted_kw), self._strict)
        return None if found_kw is None else sign * found_kw + 0.0

    def _steady_kw(self) -> Vector:
        return np.minimum(self._strict.drain_kwh / self._machine.kwh_per_kw, self.weight_kw)

    def _least_distance(self, wanted_kw: Vector) -> float:
        """What no schedule can beat: each interval on its own, off or within the band."""
        running_kw = np.clip(wanted_kw, self._machine.min_kw, self._machine.max_kw)
        return float(np.minimum(np.square(wanted_kw), np.square(wanted_kw - running_kw)).sum())

    def _fit(self, wanted_kw: Vector, pattern: Pattern, buffer: Buffer) -> Vector | None:
        machine, band = self._machine, self._machine.band(pattern)
        power_kw = fit(wanted_kw, band, buffer) if machine.modulates else band.high_kw
        if power_kw is None:
            return None
        power_kw = rounded(power_kw)
        return power_kw if buffer.holds(power_kw * machine.kwh_per_kw) else None

    def _search_within_limits(self, wanted_kw: Vector, kept_kw: Vector | None = None) -> Vector | None:
        """The footing costs a search of its own, so it is looked for only where the device's own limits fail."""
        found_kw = self._search(wanted_kw, self._strict, self._switching, kept_kw)
        if found_kw is None and (footing := self._footing).buffer is not self._strict:
            return self._search(wanted_kw, footing.buffer, footing.switching, kept_kw)
        return found_kw

    def _search(
        self, wanted_kw: Vector, buffer: Buffer, switching: Switching, kept_kw: Vector | None = None
    ) -> Vector | None:
        """`kept_kw` is fitted to this wish already."""
        pattern = switching.pattern(wanted_kw)
        if kept_kw is not None and np.array_equal(pattern, kept_kw != 0):
            return kept_kw
        found_kw = self._fit(wanted_kw, pattern, buffer)
        if found_kw is None:
            return self._fit(wanted_kw, Switching(self._machine, buffer, _CAREFUL).pattern(wanted_kw), buffer)
        return found_kw

    @cached_property
    def _switching(self) -> Switching:
        machine = self._machine
        if machine.before_kw and machine.locked and not machine.can_keep_running:
            raise Infeasible(
                f"{self._device.id!r} must keep running (min_on_minutes), but ramp_kw_per_hour does not lead from "
                f"initial_kw ({machine.before_kw:g}) to between min_kw and max_kw. Correct initial_kw."
            )
        return Switching(machine, self._strict)

    @cached_property
    def _footing(self) -> _Footing:
        machine, buffer, switching, steady_kw = self._machine, self._strict, self._switching, self._steady_kw()
        found_kw = self._search(steady_kw, buffer, switching)
        if found_kw is not None:
            return _Footing(buffer, switching, found_kw)
        closest_kw = rounded(least_breach_kw(machine, buffer))
        found_kw = self._fit(steady_kw, closest_kw > 0, buffer)
        if found_kw is not None:
            return _Footing(buffer, switching, found_kw)
        inflow_kwh = closest_kw * machine.kwh_per_kw
        if not (self._recover or buffer.holds(inflow_kwh)):
            raise Infeasible(obstacle(self._device, machine, buffer, inflow_kwh))
        buffer = buffer.widened(inflow_kwh)
        return _Footing(buffer, Switching(machine, buffer), closest_kw)
