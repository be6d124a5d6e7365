"""Collects each plan's delivery once its intervals are over, and again for the cohorts that were late."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from gateway.horizon import Vector
from gateway.negotiation.operator.reports import DUE_AFTER_S
from gateway.negotiation.operator.request import Request
from gateway.negotiation.ports import Decision
from gateway.negotiation.wire.readings import Delivery
from gateway.operator import routine_totals as totals
from gateway.plan import ruled_intervals
from gateway.store.deliveries import Delivered
from gateway.store.journal import Journal
from gateway.store.member_store import KEPT_PLANS

DEADLINE_S = 45.0
_HOUR_S, _LONGEST_WAIT_HOURS = 3600, 6
_AFTER_THE_HOUR_S = DUE_AFTER_S + 5
_MOST_PER_HOUR = 12  # each counts towards the owners' negotiations_per_hour


class _Tries(NamedTuple):
    in_vain: int = 0
    next_round_s: float = 0.0
    newest_start_s: float = -math.inf  # of the intervals asked for; later ones do not wait for the next try


class Collecting:
    """It works in rounds, shortly after each full hour. A restart forgets only what not to ask again."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._tries: dict[int, _Tries] = {}  # by negotiation
        self._round_s, self._asked = -math.inf, 0
        self._finished_round_s = -math.inf
        self._unrecorded_s: set[int] = set()  # starts of intervals that some meter will never have a reading of

    def due_s(self, decisions: Sequence[Decision], journal: Journal, unix_s: float) -> float:
        return unix_s if self._wanted(decisions, journal, unix_s) else _round_s(unix_s) + _HOUR_S + _AFTER_THE_HOUR_S

    def request(self, decisions: Sequence[Decision], journal: Journal, unix_s: float) -> Request | None:
        if (wanted := self._wanted(decisions, journal, unix_s)) is None:
            return None
        (decision, lacking), round_s = wanted, _round_s(unix_s)
        self._round_s, self._asked = round_s, 1 + (self._asked if round_s == self._round_s else 0)
        held = {each.negotiation for each in decisions[:KEPT_PLANS]}
        self._tries = {negotiation: tried for negotiation, tried in self._tries.items() if negotiation in held}
        tries = self._tries.get(decision.negotiation, _Tries())
        newest_s = float(totals.starts_s(decision.horizon)[lacking > 0].max())
        count = 0 if newest_s > tries.newest_start_s else tries.in_vain
        next_round_s = round_s + _HOUR_S * min(2**count, _LONGEST_WAIT_HOURS)
        self._tries[decision.negotiation] = _Tries(count + 1, next_round_s, max(newest_s, tries.newest_start_s))
        return Request(decision.horizon, lacking, "delivery", DEADLINE_S, plan=decision)

    def note_answers(self, plan: Decision, asked: Vector, delivery: Delivery, reporters: int) -> None:
        """Asking costs every owner sums, so it ends once all have answered for an interval that is an hour old."""
        short = (asked > 0) & (delivery.sites < len(plan.participants))
        if reporters == len(plan.participants):
            starts_s = totals.starts_s(plan.horizon)
            given_up = short & (starts_s < self._round_s - _HOUR_S)
            self._unrecorded_s.update(starts_s[given_up].astype(int).tolist())
            short &= ~given_up
        if not short.any():
            self._tries.pop(plan.negotiation, None)

    def rows(self, decisions: Sequence[Decision], plan: Decision, asked: Vector, delivery: Delivery) -> list[Delivered]:
        horizon, step_s = plan.horizon, 60 * plan.horizon.interval_minutes
        own = totals.of_members_of(plan, decisions)
        declared_kw, day_ahead_kw = totals.declared_kw(own, horizon), totals.day_ahead_kw(own, horizon, self._zone)
        planned_kw = plan.total_kw if delivery.planned_kw is None else delivery.planned_kw
        return [
            Delivered(
                start_s=int(start_s),
                end_s=int(start_s) + step_s,
                negotiation=plan.negotiation,
                participants=len(plan.participants),
                sites=int(delivery.sites[t]),
                estimated_sites=int(delivery.estimated_sites[t]),
                measured_kw=float(delivery.measured_kw[t]),
                planned_kw=float(planned_kw[t]),
                declared_kw=_or_none(declared_kw[t]),
                day_ahead_kw=_or_none(day_ahead_kw[t]),
            )
            for t, start_s in enumerate(totals.starts_s(horizon))
            if asked[t] and delivery.sites[t]
        ]

    def _wanted(self, decisions: Sequence[Decision], journal: Journal, unix_s: float) -> tuple[Decision, Vector] | None:
        """The newest plan that lacks readings, and its intervals that do."""
        round_s = _round_s(unix_s)
        if round_s == self._finished_round_s or (round_s == self._round_s and self._asked >= _MOST_PER_HOUR):
            return None
        oldest_s = min((each.horizon.start.timestamp() for each in decisions[:KEPT_PLANS]), default=round_s)
        self._unrecorded_s = {start_s for start_s in self._unrecorded_s if start_s >= oldest_s}
        complete = {row.start_s for row in journal.deliveries(oldest_s, round_s) if row.sites == row.participants}
        for decision, starts_s in _ruled_until(decisions, round_s):
            tries = self._tries.get(decision.negotiation, _Tries())
            lacking = set(starts_s) - complete - self._unrecorded_s
            is_waiting = 0 < tries.next_round_s - round_s <= _HOUR_S * _LONGEST_WAIT_HOURS
            if lacking and (max(lacking) > tries.newest_start_s or not is_waiting):
                return decision, np.isin(totals.starts_s(decision.horizon), list(lacking)).astype(float)
        self._finished_round_s = round_s
        return None


def _round_s(unix_s: float) -> float:
    """The last full hour before which all sites have closed their records."""
    return (unix_s - _AFTER_THE_HOUR_S) // _HOUR_S * _HOUR_S


def _ruled_until(decisions: Sequence[Decision], until_s: float) -> Iterator[tuple[Decision, list[int]]]:
    """Each plan that members still hold, with the starts of the past intervals that it had to itself."""
    for age, decision in enumerate(decisions[:KEPT_PLANS]):
        horizon, step_s = decision.horizon, 60 * decision.horizon.interval_minutes
        first_s = int(horizon.start.timestamp())
        newer = [(each.decided_s, each.horizon) for each in reversed(decisions[:age])]
        end_s = min(until_s, decision.withdrawn_s or math.inf)
        if (over := min(int(end_s - first_s) // step_s, horizon.intervals)) > 0:
            ruled = ruled_intervals(replace(horizon, intervals=over), decision.decided_s, newer)
            yield decision, [first_s + t * step_s for t in range(over) if ruled[t]]


def _or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
