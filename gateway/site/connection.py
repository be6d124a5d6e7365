"""Which limits bind at the grid connection now, and whether they are kept."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gateway.site import capping
from gateway.site.causes import Cause
from gateway.site.decision import OFF_KW, is_on
from gateway.site.gauge import Gauge
from gateway.site.holding import narrow
from gateway.site.quarters import SITE
from gateway.site.signals import Signals
from gateway.site.surroundings import Surroundings
from gateway.site.units import Unit

_BREACH_KW, _BREACH_S = 0.2, 60.0
# What a meter may ease a limit by, in turns, so that it has a step to prove itself on.
_PROBE_KW = 0.4
_WARY_S = 600.0


class Connection:
    """Not safe for several threads."""

    def __init__(self, site: Surroundings, signals: Signals, gauge: Gauge) -> None:
        self._site, self._signals, self._gauge, self._grid = site, signals, gauge, site.config.grid
        self._export_limit_kw = math.inf if self._grid.export_limit_kw is None else self._grid.export_limit_kw
        self._kept_s: float | None = None
        self._doubted = False  # it lasts until the meter is proven, or the roof would go to and fro
        self._wary_until_s = -math.inf

    @property
    def wary(self) -> bool:
        """Devices count as they are read, not as they are set: under an order, or once a late one broke a limit."""
        return self._is_ordered or self._site.clock.monotonic() < self._wary_until_s

    def calls_for_curtailment(self, now_s: float) -> bool:
        """By a negative price, or by a limit on feed-in that the site is at."""
        limit_kw = min(self._signals.limits.feed_in_kw, self._export_limit_kw)
        sell_per_kwh = self._site.records.quarters.at(("sell", SITE), now_s) or 0.0
        return sell_per_kwh < 0 or (limit_kw < math.inf and self._gauge.meter_kw(now_s) >= limit_kw - _BREACH_KW)

    def bound(self, units: Sequence[Unit], other_kw: float, now_s: float) -> None:
        """`other_kw` is the meter without these units."""
        limits, meter_kw = self._signals.limits, self._gauge.meter_kw(now_s)
        import_kw, export_kw = self._limits_kw()
        is_over = not -import_kw - _BREACH_KW <= meter_kw <= export_kw + _BREACH_KW
        if self._is_ordered or ((is_over or self.wary) and any(map(_is_late, units))):
            self._wary_until_s = self._site.clock.monotonic() + _WARY_S
        self._note_doubt(now_s)
        self._limit(units, other_kw, now_s, wary=self.wary)
        breach_kw = meter_kw - export_kw
        if limits.dimmed_kw < math.inf:
            drawn_kw = sum(max(-unit.now_kw, 0.0) for unit in self._dimmable(units))
            breach_kw = max(breach_kw, drawn_kw - self._budget_kw(meter_kw + drawn_kw))
        self._watch(breach_kw)

    def leave_room(self, units: Sequence[Unit], other_kw: float, now_s: float) -> None:
        """Puts the devices where an order will hold them, and narrows their ranges to what it leaves for balancing."""
        if not self._is_ordered:
            return
        limited = [replace(unit) for unit in units]
        self._limit(limited, other_kw, now_s, wary=False)
        for unit, each in zip(units, limited, strict=True):
            if each.bound_cause and abs(each.next_kw - unit.next_kw) > OFF_KW:
                unit.settle(each.next_kw, each.bound_cause)
        import_kw, export_kw = self._limits_kw()
        meter_kw = other_kw + sum(unit.next_kw for unit in units)
        drawn_kw = sum(max(-unit.next_kw, 0.0) for unit in self._dimmable(units))
        down_kw, spare_kw = meter_kw + import_kw, self._signals.limits.dimmed_kw - drawn_kw
        if spare_kw < -OFF_KW:  # the dimmed devices live on the surplus, which any correction downwards takes from them
            down_kw = min(down_kw, self._budget_kw(meter_kw + drawn_kw) - drawn_kw)
        narrow(units, export_kw - meter_kw - self._unseen_feed_in_kw(now_s), down_kw, self._dimmable(units), spare_kw)

    @property
    def _is_ordered(self) -> bool:
        limits = self._signals.limits
        return min(limits.dimmed_kw, limits.feed_in_kw) < math.inf

    def _limits_kw(self) -> tuple[float, float]:
        """On draw and on feed-in."""
        feed_in_kw = self._signals.limits.feed_in_kw
        if self._site.paused():
            return math.inf, feed_in_kw
        return self._grid.import_limit_kw or math.inf, min(feed_in_kw, self._export_limit_kw)

    def _limit(self, units: Sequence[Unit], other_kw: float, now_s: float, *, wary: bool) -> None:
        limits, (import_kw, export_kw) = self._signals.limits, self._limits_kw()
        if limits.dimmed_kw < math.inf:
            budget_kw = self._budget_kw(self._surplus_kw(units, other_kw, wary=wary))
            capping.dim(units, self._signals.dimmable_kw, budget_kw, wary=wary)
        if import_kw < math.inf:
            capping.limit_import(units, other_kw, import_kw, wary=wary)
        if export_kw < math.inf:
            cause = Cause.FEED_IN_LIMITED if export_kw == limits.feed_in_kw else Cause.CONNECTION
            capping.limit_export(units, other_kw + self._unseen_feed_in_kw(now_s), export_kw, cause, wary=wary)

    def _note_doubt(self, now_s: float) -> None:
        """A meter with the wrong sign shows draw while the site feeds in, so no setpoint would ever test it."""
        gauge, (_, export_kw) = self._gauge, self._limits_kw()
        if gauge.proven or export_kw == math.inf:
            self._doubted = False
        elif gauge.metered and not self._doubted:
            drawn_kw = -gauge.meter_kw(now_s)
            # The connection's own limit always stands, so it takes more: that the devices give enough for such feed-in.
            fits_either_sign = export_kw + _PROBE_KW < drawn_kw <= gauge.devices_kw(now_s, at_most=True) + _BREACH_KW
            self._doubted = fits_either_sign or drawn_kw > self._signals.limits.feed_in_kw

    def _unseen_feed_in_kw(self, now_s: float) -> float:
        gauge = self._gauge
        meter_kw = gauge.meter_kw(now_s)
        if self._doubted and gauge.metered:
            return max(gauge.devices_kw(now_s, at_most=True) - meter_kw - _PROBE_KW * gauge.probing, 0.0)
        return gauge.meter_kw(now_s, at_most=True) - meter_kw

    def _dimmable(self, units: Sequence[Unit]) -> list[Unit]:
        return [unit for unit in units if unit.device.name in self._signals.dimmable_kw]

    def _surplus_kw(self, units: Sequence[Unit], other_kw: float, *, wary: bool) -> float:
        """The meter without the draw of the dimmed devices."""
        powers_kw = {unit: unit.next_kw - unit.below_kw * wary for unit in units}
        return other_kw + sum(powers_kw.values()) - sum(min(powers_kw[unit], 0.0) for unit in self._dimmable(units))

    def _budget_kw(self, surplus_kw: float) -> float:
        """It is for what comes from the grid, so the site's own surplus comes on top."""
        gauge = self._gauge
        most_kw = (math.inf if gauge.proven else _PROBE_KW * gauge.probing) if gauge.metered else 0.0
        return self._signals.limits.dimmed_kw + min(max(surplus_kw, 0.0), most_kw)

    def _watch(self, breach_kw: float) -> None:
        now_s, text = self._site.clock.monotonic(), None
        if breach_kw <= _BREACH_KW or self._kept_s is None:
            self._kept_s = now_s
        if now_s - self._kept_s > _BREACH_S:
            text = (
                f"A limit on feed-in or draw is exceeded by {breach_kw:.1f} kW. Check that the devices can be set: "
                "PV must be curtailable, and dry_run must be off."
            )
        self._site.problems.report("grid", "breach", text)


def _is_late(unit: Unit) -> bool:
    """It has been read since it was set, and is not there. A roof may give less."""
    set_kw, measured_kw = unit.live.setpoint_kw, unit.live.measured_kw
    if set_kw is None or measured_kw is None or unit.live.just_set:
        return False
    if (unit.level is not None and not 0.001 < unit.level < 0.999) or (unit.kind == "car" and not measured_kw):
        return False  # it is not slow: its storage has ended, or no car takes the power
    if (traits := unit.live.sensed.traits) and traits.on_off:
        return (abs(measured_kw) > _BREACH_KW) != is_on(set_kw)
    return measured_kw - set_kw > _BREACH_KW or (unit.kind != "pv" and set_kw - measured_kw > _BREACH_KW)
