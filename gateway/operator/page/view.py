"""What the operator's page and metrics show, read from the journal and the folder."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from gateway.errors import CohdaError
from gateway.folders.accounts import Offers, read_claims, read_offers
from gateway.folders.coalition_folder import CoalitionFolder
from gateway.folders.expiry import Validity
from gateway.horizon import Horizon, Vector
from gateway.negotiation.ports import Decision
from gateway.operator import routine_totals as totals
from gateway.operator.cohorts import Place, places
from gateway.operator.payments import Month, months
from gateway.site.local_time import day_around
from gateway.site.quarters import Span
from gateway.store.deliveries import Delivered
from gateway.store.journal import KEPT_DECISIONS, Journal


@dataclass(frozen=True, eq=False)
class Days:
    """Today and tomorrow by the quarter-hour. NaN is where nothing is known."""

    horizon: Horizon
    forecast_kw: Vector
    """The homes' own plans, as of the plan in force."""
    planned_kw: Vector
    declared_kw: Vector
    delivered_kw: Vector
    """Only where all of a plan's members have reported."""
    price_per_kwh: Vector
    partial: list[Delivered]
    """The reports that cover only some of a plan's members."""

    @property
    def partial_s(self) -> int:
        return sum(row.end_s - row.start_s for row in self.partial)

    @property
    def partial_error_percent(self) -> float | None:
        """Against the plan of those sites, as a declared total is known only for all."""
        size_kw = sum(abs(row.planned_kw) for row in self.partial)
        return 100 * sum(abs(row.measured_kw - row.planned_kw) for row in self.partial) / size_kw if size_kw else None

    @property
    def error_percent(self) -> float | None:
        known = np.isfinite(self.delivered_kw + self.declared_kw)
        size_kw = float(abs(self.declared_kw[known]).sum())
        return 100 * float(abs(self.delivered_kw - self.declared_kw)[known].sum()) / size_kw if size_kw else None


@dataclass(frozen=True, eq=False)
class View:
    now: datetime
    days: Days
    in_force: Decision | None
    history: list[Decision]
    months: list[Month]
    places: dict[str, Place]
    offers: Offers | None
    warnings: list[str] = field(default_factory=list)

    @property
    def cohorts(self) -> list[tuple[tuple[str, ...], list[str]]]:
        """Each with the members that idle it, the idled first."""
        missing: dict[tuple[str, ...], set[str]] = {}
        for place in self.places.values():
            if place.cohort:
                missing.setdefault(place.cohort, set()).update(place.idled_by)
        return sorted(((names, sorted(away)) for names, away in missing.items()), key=lambda each: (not each[1], each))

    def in_state(self, state: str) -> list[str]:
        return sorted(name for name, place in self.places.items() if place.state == state)


def view_of(folder: CoalitionFolder, zone: tzinfo, unix_s: float) -> View:
    """Raises CohdaError if the journal cannot be read."""
    today_s = day_around(unix_s, zone)
    horizon = Span.between(today_s[0], day_around(today_s[1], zone)[1]).horizon
    with closing(
        Journal(folder.journal_path, writer=False) if folder.journal_path.exists() else Journal(None)
    ) as journal:
        decisions, in_force = journal.decisions(KEPT_DECISIONS), journal.decision_at(unix_s)
        delivered = journal.deliveries(horizon.start.timestamp(), horizon.end.timestamp())
    now = datetime.fromtimestamp(unix_s, UTC)
    warnings = _expiry_warnings(folder, now)
    try:
        claimed, offers = read_claims(folder).by_month, read_offers(folder)
    except CohdaError as error:
        claimed, offers = {}, None
        warnings.append(str(error))
    days = _days(horizon, [each for each in decisions if each.horizon.end > horizon.start], delivered)
    return View(
        now, days, in_force, decisions, months(decisions, claimed, zone, unix_s), places(folder, None), offers, warnings
    )


def _days(horizon: Horizon, decisions: list[Decision], delivered: list[Delivered]) -> Days:
    starts_s, delivered_kw = totals.starts_s(horizon), np.full(horizon.intervals, np.nan)
    for row in delivered:
        if row.sites == row.participants:
            delivered_kw[(row.start_s <= starts_s) & (starts_s < row.end_s)] = row.measured_kw
    # A plan for a bare target has neither a price nor own plans.
    unknown = [np.full(each.horizon.intervals, np.nan) for each in decisions]
    pricings = [(each.pricing, nothing) for each, nothing in zip(decisions, unknown, strict=True)]
    forecast_kw = _in_force(decisions, [p.own_total_kw if p else nothing for p, nothing in pricings], horizon)
    price_per_kwh = _in_force(decisions, [p.price_per_kwh if p else nothing for p, nothing in pricings], horizon)
    planned_kw, declared_kw = totals.planned_kw(decisions, horizon), totals.declared_kw(decisions, horizon)
    partial = [row for row in delivered if row.sites < row.participants]
    return Days(horizon, forecast_kw, planned_kw, declared_kw, delivered_kw, price_per_kwh, partial)


def _in_force(decisions: list[Decision], series: list[Vector], horizon: Horizon) -> Vector:
    return totals.planned_kw(
        [replace(d, total_kw=values) for d, values in zip(decisions, series, strict=True)], horizon
    )


def _expiry_warnings(folder: CoalitionFolder, now: datetime) -> list[str]:
    admitted = (
        (entry.peer.name, Validity.of(entry.certificate)) for entry in folder.register.entries() if not entry.revoked
    )
    return folder.expiry_warnings(now) + [
        f"The certificate of {name} {validity.in_words(now)}. Run `cohda coalition renew` while it is online."
        for name, validity in admitted
        if validity.is_near_end(now)
    ]
