"""Keeps the owner's ledger up to date, and holds its days for the page."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from gateway.errors import CohdaError
from gateway.plan import Plan
from gateway.site.clock import Clock
from gateway.site.config import SiteConfig
from gateway.site.describe import fuel_per_kwh
from gateway.site.devices import ConverterConfig
from gateway.site.history import History
from gateway.site.quarters import DAYS_BACK, QUARTER_S
from gateway.site.site import Site
from gateway.store.ledger import KEPT_DAYS, LEDGER_FILE, Bill, Claim, Ledger

log = logging.getLogger(__name__)

_SUPPLYING = ("pv", "chp", "battery")


@dataclass(frozen=True)
class Day:
    day: date
    bill: Bill | None
    claim: Claim


def bill_of(history: History, config: SiteConfig) -> Bill | None:
    """Of one day. A supplier that is not measured counts as idle, so what is saved through it is left out."""
    buy, sell, hours = history.buy_per_kwh, history.sell_per_kwh, history.horizon.interval_hours
    if buy is None or sell is None or not (known := np.isfinite(history.measured_kw + buy + sell)).any():
        return None
    meter_kwh = hours * history.measured_kw[known]
    devices_kwh = {name: hours * np.nan_to_num(each.measured_kw[known]) for name, each in history.devices.items()}
    supplied_kwh = sum(devices_kwh[each.name] for each in config.parts if each.kind in _SUPPLYING)
    fuel = sum(
        fuel_per_kwh(each) * float(np.abs(devices_kwh[each.name]).sum())
        for each in config.parts
        if isinstance(each, ConverterConfig)
    )
    bought_kwh, sold_kwh = np.maximum(-meter_kwh, 0), np.maximum(meter_kwh, 0)
    used_kwh = float(np.maximum(supplied_kwh - meter_kwh, 0).sum())
    return Bill(
        hours=hours * int(known.sum()),
        bought_kwh=float(bought_kwh.sum()),
        sold_kwh=float(sold_kwh.sum()),
        used_kwh=used_kwh,
        cost=float(buy[known] @ bought_kwh - sell[known] @ sold_kwh) + fuel,
        reference_cost=used_kwh * float(np.nanmean(buy)),
        devices_kwh={name: round(float(kwh.sum()), 3) for name, kwh in devices_kwh.items()},
    )


class Bookkeeper:
    """Making one touches nothing. One thread turns it, and any may read `days` and `problem`."""

    def __init__(self, folder: Path, site: Site, config: SiteConfig, clock: Clock) -> None:
        self._path, self._site, self._config, self._clock = folder / LEDGER_FILE, site, config, clock
        self._zone = config.zone or UTC
        self._ledger: Ledger | None = None
        self._plans: Sequence[Plan] = ()
        self._quarter: int | None = None
        self.days: tuple[Day, ...] = ()
        """Oldest first. A claim counts from the start of its interval."""
        self.problem: str | None = None

    def turn(self, plans: Sequence[Plan]) -> None:
        """Cheap, unless a quarter-hour has begun or `plans` is another list than last time."""
        now = self._clock.now()
        quarter = None if self._site.clock_doubt() else int(now.timestamp() // QUARTER_S)
        if quarter == self._quarter and plans is self._plans:
            return
        is_news, self._plans, self._quarter = plans is not self._plans, plans, quarter
        try:
            ledger = self._ledger = self._ledger or Ledger(self._path)
            if is_news or self.problem:
                ledger.book_plans(plans)
            if quarter is not None:
                self._book_bills(ledger, now.astimezone(self._zone).date())
            self.days, self.problem = self._read(ledger, now), None
        except CohdaError as error:
            self._report(str(error))
        except Exception:  # no fault in the books may take the control of the devices down
            log.exception("An unexpected error in the books.")
            self._report("The books could not be kept. Please report the log.")
        else:
            for aside in (path for path in ledger.database.set_aside if path.exists()):
                self.problem = f"The ledger was damaged and began anew. Restore a backup, or delete {aside.name}."

    def close(self) -> None:
        if self._ledger:
            self._ledger.close()

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem

    def _book_bills(self, ledger: Ledger, today: date) -> None:
        """From the last day that has a bill, which may not have been whole, as far back as prices are kept."""
        first = max((day for day in ledger.bills() if day <= today), default=date.min)
        recorded = datetime.fromtimestamp(self._site.recorded_since_s(), self._zone).date()
        day = max(first, recorded, today - timedelta(days=DAYS_BACK - 1))
        while day <= today and not self._config.simulated:
            if bill := bill_of(self._site.history(*self._bounds(day)), self._config):
                ledger.book_bill(day, bill)
            day += timedelta(days=1)

    def _read(self, ledger: Ledger, now: datetime) -> tuple[Day, ...]:
        today, spans_s, first_s = now.astimezone(self._zone).date(), {}, ledger.first_claim_s()
        for day in (today - timedelta(days=age) for age in range(KEPT_DAYS)):
            start, end = self._bounds(day)
            if end.timestamp() <= first_s:
                break
            spans_s[day] = start.timestamp(), min(end.timestamp(), now.timestamp() // 1 + 1)
        bills, claims = ledger.bills(), ledger.claims(spans_s)
        return tuple(Day(day, bills.get(day), claims.get(day, Claim())) for day in sorted({*bills, *claims}))

    def _bounds(self, day: date) -> tuple[datetime, datetime]:
        start, end = (datetime.combine(each, time(), self._zone) for each in (day, day + timedelta(days=1)))
        return start.astimezone(UTC), end.astimezone(UTC)
