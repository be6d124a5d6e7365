"""Which limits bind at the grid connection now, and whether they are kept."""

import math
from collections.abc import Mapping, Sequence

from gateway.site import capping
from gateway.site.causes import Cause
from gateway.site.gauge import Gauge
from gateway.site.quarters import SITE
from gateway.site.signals import Signals
from gateway.site.surroundings import Surroundings
from gateway.site.units import Unit

_BREACH_KW, _BREACH_S = 0.2, 60.0
_PROBE_KW = (
    0.4  # what a meter may ease the grid operator's order by, in turns, so that it has a step to prove itself on
)


class Connection:
    """Not safe for several threads."""

    def __init__(self, site: Surroundings, signals: Signals, gauge: Gauge) -> None:
        self._site, self._signals, self._gauge, self._grid = site, signals, gauge, site.config.grid
        self._export_limit_kw = math.inf if self._grid.export_limit_kw is None else self._grid.export_limit_kw
        self._kept_s: float | None = None
        self._doubted = False  # it lasts until the meter is proven, or the roof would go to and fro

    def calls_for_curtailment(self, now_s: float) -> bool:
        """By a negative price, or by a limit on feed-in that the site is at."""
        limit_kw = min(self._signals.limits.feed_in_kw, self._export_limit_kw)
        sell_per_kwh = self._site.records.quarters.at(("sell", SITE), now_s) or 0.0
        return sell_per_kwh < 0 or (limit_kw < math.inf and self._gauge.meter_kw(now_s) >= limit_kw - _BREACH_KW)

    def bound(self, units: Sequence[Unit], other_kw: float, now_s: float) -> None:
        """`other_kw` is the meter without these units."""
        limits, gauge, paused = self._signals.limits, self._gauge, self._site.paused()
        breach_kw = self._dim(units, self._signals.dimmable_kw, now_s) if limits.dimmed_kw < math.inf else 0.0
        if self._grid.import_limit_kw is not None and not paused:
            capping.limit_import(units, other_kw, self._grid.import_limit_kw)
        export_kw = min(limits.feed_in_kw, math.inf if paused else self._export_limit_kw)
        if export_kw < math.inf:
            unseen_kw = self._unseen_feed_in_kw(now_s)
            cause = Cause.FEED_IN_LIMITED if export_kw == limits.feed_in_kw else Cause.CONNECTION
            capping.limit_export(units, other_kw + unseen_kw, export_kw, cause)
            breach_kw = max(breach_kw, gauge.meter_kw(now_s) - export_kw)
        self._watch(breach_kw)

    def _unseen_feed_in_kw(self, now_s: float) -> float:
        """A meter with the wrong sign shows draw while the site feeds in, so no setpoint would ever test it."""
        gauge = self._gauge
        meter_kw = gauge.meter_kw(now_s)
        limit_kw = self._signals.limits.feed_in_kw
        may_be_over = self._doubted or (gauge.metered and -meter_kw > limit_kw)
        self._doubted = may_be_over and not gauge.proven and limit_kw < math.inf
        if self._doubted and gauge.metered:
            return max(gauge.devices_kw(now_s, at_most=True) - meter_kw - _PROBE_KW * gauge.probing, 0.0)
        return gauge.meter_kw(now_s, at_most=True) - meter_kw

    def _dim(self, units: Sequence[Unit], names: Mapping[str, float], now_s: float) -> float:
        """Gives how far the devices are above their budget."""
        drawn_kw = sum(max(-unit.now_kw, 0.0) for unit in units if unit.device.name in names)
        # The budget is for what comes from the grid, so the site's own surplus comes on top.
        surplus_kw = max(self._gauge.meter_kw(now_s) + drawn_kw, 0.0) if self._gauge.metered else 0.0
        if not self._gauge.proven:
            surplus_kw = min(surplus_kw, _PROBE_KW * self._gauge.probing)
        budget_kw = self._signals.limits.dimmed_kw + surplus_kw
        capping.dim(units, names, budget_kw)
        return drawn_kw - budget_kw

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
