"""PV runs free unless something asks for less. While it is limited, what it could give has to be estimated."""

import math

from gateway.site.decision import Cause
from gateway.site.devices import PvConfig
from gateway.site.quarters import QUARTER_S
from gateway.site.sensing import Live
from gateway.site.surroundings import Surroundings
from gateway.site.units import Unit

_AT_ITS_LIMIT_KW, _NEAR_ITS_LIMIT_KW = 0.05, 0.2
_RAMP_S = 30.0  # an inverter that has not risen for this long gives all that it has
_MORE_SUN = 0.1  # of the peak: what is tried next when a roof outgrows its estimate


class Roof:
    def __init__(self, device: PvConfig, site: Surroundings) -> None:
        self._device, self._site, self._name = device, site, device.name
        self.power_kw = self.available_kw = 0.0
        self._forecast_kw: float | None = None
        self._counted_s: float | None = None
        self._called_for = self._wary = False
        self._ramps_until_s, self._risen_from_kw, self._outgrown = -math.inf, math.inf, False

    def observe(self, live: Live, now_s: float) -> None:
        site, since_s, self._counted_s = self._site, self._counted_s or now_s, now_s
        seconds = min(max(now_s - since_s, 0.0), site.config.stale_seconds)
        if not self._called_for and self.available_kw > self.power_kw:
            site.use_today(("curtailed", self._name), now_s, (self.available_kw - self.power_kw) * seconds / 3600)
        before_kw, self._forecast_kw = self._forecast_kw, site.records.quarters.at(("nowcast", self._name), now_s)
        measured_kw, limit_kw = live.measured_kw, live.setpoint_kw
        if measured_kw is None:
            self.available_kw = self._forecast_kw or 0.0
            return
        operator_kw = live.reading.operator_limit_kw if live.reading else None
        is_held_back = limit_kw is not None and measured_kw >= limit_kw - _AT_ITS_LIMIT_KW
        if is_held_back or (operator_kw is not None and measured_kw >= operator_kw - _AT_ITS_LIMIT_KW):
            site.records.quarters.put(("limited", self._name), int(now_s // QUARTER_S), [1.0], now_s)
        if self._wary and limit_kw is not None:
            self._follow_ramp(measured_kw, limit_kw, now_s)
        if not is_held_back:
            is_ramping = now_s < self._ramps_until_s
            self.available_kw = max(self.available_kw, measured_kw) if is_ramping else measured_kw
            return
        # The last free reading stands, and moves as the forecast does.
        drift_kw = 0.0 if before_kw is None or self._forecast_kw is None else self._forecast_kw - before_kw
        self.available_kw = max(min(self.available_kw + drift_kw, self._device.peak_kw), measured_kw)

    def acted(self, live: Live) -> None:
        if live.just_set or live.measured_kw is None:
            self.power_kw = self.available_kw if live.setpoint_kw is None else min(live.setpoint_kw, self.available_kw)
        else:
            self.power_kw = live.measured_kw
            self.available_kw = max(self.available_kw, self.power_kw)

    def steer(self, unit: Unit, now_s: float, called_for: bool, *, promised: bool, wary: bool) -> None:
        """`called_for` says that the grid or the price wants less, which the owner's daily limit does not count."""
        self._called_for, self._wary, planned_kw = called_for, wary, unit.planned_kw
        unit.now_kw = unit.stand_in_kw = self.available_kw
        if planned_kw is None:
            return
        may_curtail = called_for or self._has_allowance(now_s)
        unit.high_kw = self._device.peak_kw if may_curtail else 0.0
        if not self._is_curtailed_in_plan(planned_kw, now_s, promised=promised):
            unit.power_kw, unit.cause = None, Cause.RUNS_FREE
        elif may_curtail:
            unit.curtailed = True
        else:
            unit.power_kw, unit.cause = None, Cause.WORKED_ENOUGH

    def _follow_ramp(self, measured_kw: float, limit_kw: float, now_s: float) -> None:
        """If a slow inverter passed for a dull sky, a battery would take its place under a limit, and keep it."""
        has_risen = measured_kw > self._risen_from_kw + _AT_ITS_LIMIT_KW
        self._risen_from_kw = measured_kw if has_risen else min(self._risen_from_kw, measured_kw)
        is_ramping = now_s < self._ramps_until_s
        outgrows = has_risen and measured_kw > max(self.available_kw, limit_kw - _NEAR_ITS_LIMIT_KW)
        self._outgrown = outgrows or (self._outgrown and is_ramping)
        if outgrows or (has_risen and is_ramping) or measured_kw >= limit_kw - _AT_ITS_LIMIT_KW:
            self._ramps_until_s = now_s + _RAMP_S
        if has_risen and self._outgrown:
            peak_kw = self._device.peak_kw
            self.available_kw = max(self.available_kw, min(measured_kw + _MORE_SUN * peak_kw, peak_kw))

    def _has_allowance(self, now_s: float) -> bool:
        forecast_kwh = self._site.used_today(("day's forecast", self._name), now_s)
        used_kwh = self._site.used_today(("curtailed", self._name), now_s)
        return used_kwh < forecast_kwh * self._device.max_curtailed_percent / 100

    def _is_curtailed_in_plan(self, planned_kw: float, now_s: float, *, promised: bool) -> bool:
        quarters = self._site.records.quarters
        curtailed_kw = quarters.at(("plan curtails" if promised else "own plan curtails", self._name), now_s)
        if curtailed_kw is None or curtailed_kw < 0:  # the plan was offered by an earlier run
            forecast_kw = (
                quarters.at(("supplied", self._name), now_s) or quarters.at(("nowcast", self._name), now_s) or 0.0
            )
            curtailed_kw = 0.95 * min(forecast_kw, self._device.peak_kw) - planned_kw
        return curtailed_kw > 0.01
