"""One delivery, collected over several attempts: first from the whole roster, then from each cohort apart."""

from dataclasses import replace

import numpy as np

from gateway.negotiation.operator.request import Request
from gateway.negotiation.wire.readings import Delivery, combined

DUE_AFTER_S = 120  # a site closes its records by the minute

Report = tuple[Delivery, tuple[str, ...]]
"""With the members that gave it."""


def lacks_readings(request: Request, delivery: Delivery, unix_s: float) -> bool:
    """An interval that was asked for, and that every site should have a record of, has not opened."""
    horizon = request.horizon
    starts_s = horizon.start.timestamp() + horizon.interval.total_seconds() * np.arange(horizon.intervals)
    over = starts_s + horizon.interval.total_seconds() + DUE_AFTER_S <= unix_s
    due = over & (starts_s >= (request.plan.decided_s if request.plan else 0))
    return bool((due & (request.target_kw > 0) & (delivery.sites == 0)).any())


class Reports:
    def __init__(self, request: Request) -> None:
        self._plan = request.plan
        self._earlier: Report | None = None

    @property
    def opened(self) -> Report | None:
        """What earlier attempts have brought, if anything."""
        return self._earlier if self._earlier and self._earlier[0].sites.any() else None

    def keep(self, request: Request, delivery: Delivery, reporters: tuple[str, ...]) -> Request:
        """Gives the request for what has not opened.

        Asking for all again would show each cohort's part, and by subtraction that of those who cannot be traced.
        """
        self._earlier = self.with_earlier(delivery, reporters)
        return replace(request, target_kw=request.target_kw * (delivery.sites == 0))

    def with_earlier(self, delivery: Delivery, reporters: tuple[str, ...]) -> Report:
        if self._earlier is None:
            return delivery, reporters
        earlier, names = self._earlier
        whole_kw = self._plan.total_kw if self._plan else np.full(len(delivery.sites), np.nan)
        parts = [
            replace(each, planned_kw=np.where(each.sites > 0, whole_kw, np.nan)) if each.planned_kw is None else each
            for each in (earlier, delivery)
        ]
        return combined(parts), tuple(sorted({*names, *reporters}))
