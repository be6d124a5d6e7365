"""Strategies that keep a cohort whole, and look in its sums for the steps that one member takes alone.

What they find carries no name. It is scored as if the attacker could tell whose it is.
"""

from collections.abc import Sequence

import numpy as np

from gateway.audit import price_sweep as sweep
from gateway.audit.dishonest import DishonestOperator, Probe
from gateway.audit.fleet import Fleet, filled
from gateway.audit.scoring import Guesses, Score
from gateway.horizon import Parts, Vector
from gateway.negotiation.numerics.goal import Goal
from gateway.negotiation.wire.prices import PriceTerms
from gateway.privacy.ring import MAX_KW
from gateway.simulation.run import MIN_MEMBERS

SWEPT_SITES, SWEPT_DEVICES = 10, 3  # at least; a device has no tariff, so a price finds little in it
_BLOCK_MINUTES = 120
_BIDDING_FROM, _STEPS_FROM, _STEP_ROUNDS = 4, 9, 85
_CLAIMED_SIZE = 350  # a member then bids in one round of 25
_MISS_KW, _FADING = 1e4, 0.995  # a search ends unless its miss keeps falling


def price_sweep(fleet: Fleet) -> Score:
    """Many goals, each with another highest price. The guess is at the members' own plans."""
    guesses, horizon = Guesses(), fleet.scenario.horizon
    tariffs = [np.array(site.buy_per_kwh[: horizon.intervals]) for site in fleet.scenario.sites]
    spot_per_kwh = max(tariffs, key=lambda tariff: float(tariff.std()), default=None)
    with fleet.taken_over() as (operator, cohorts):
        swept: set[str] = set()
        for roster in _smallest_rosters(cohorts):
            own = operator.sum_of(roster, Probe(PriceTerms(goal=Goal()), 1))
            if not own.totals:
                continue
            guesses.note_roster("own", own.truth_kw[0])
            if len(swept) < (SWEPT_SITES if tariffs else SWEPT_DEVICES):
                swept.update(roster)
                seen = [end for goal in sweep.goals(horizon.intervals) for end in _last_round(operator, roster, goal)]
                guess = sweep.estimate(own.totals_kw[0], seen, len(roster), spot_per_kwh)
                guesses.add_nearest("own", guess.schedules_kw, own.truth_kw[0])
    return guesses.score()


def lone_steps(fleet: Fleet) -> Score:
    """Under a bare target, forged totals drive all to one extreme, and then one member at a time to the other.

    A total that does not move makes members bid, each with a chance that falls with the roster's claimed size. The
    greatest weight sum keeps the others still.
    """
    guesses, horizon = Guesses(), fleet.scenario.horizon
    block = min(max(_BLOCK_MINUTES // horizon.interval_minutes, 1), max(horizon.intervals // 2, 1))
    miss_kw = _MISS_KW * (-1.0) ** (np.arange(horizon.intervals) // block)

    def forge(_: str, number: int, total: Vector) -> Vector:
        if number == 0:
            return np.append(-2 * miss_kw, MAX_KW)
        if number < _STEPS_FROM:  # with a small weight sum, most members bid at once
            return np.append(-miss_kw, MAX_KW if number < _BIDDING_FROM else 1.0)
        return np.append(miss_kw * _FADING ** (number - _STEPS_FROM), MAX_KW)

    probe = Probe(np.zeros(horizon.intervals), _STEP_ROUNDS, forge, _CLAIMED_SIZE)
    with fleet.taken_over() as (operator, cohorts):
        for roster in _smallest_rosters(cohorts):
            seen = operator.sum_of(roster, probe)
            if len(seen.totals) > _STEPS_FROM + 1:
                guesses.note_roster("last", seen.truth_kw[-1])
                steps_kw = np.diff(seen.totals_kw[_STEPS_FROM:], axis=0)
                guesses.add_nearest("last", _schedules_kw(steps_kw, seen.totals_kw[-1], len(roster)), seen.truth_kw[-1])
    return guesses.score()


def _schedules_kw(steps_kw: Parts, total_kw: Vector, members: int) -> Parts:
    """Each large step is one member's. It ended on what rose if it generates, on what fell if it consumes, or halfway
    if it stores. The kinds are chosen so that the members add up to the total, and the rest is spread evenly."""
    largest_kw = np.zeros((members, len(total_kw)))
    order = np.argsort(-np.linalg.norm(steps_kw, axis=1))[:members]
    largest_kw[: len(order)] = steps_kw[order]
    kinds_kw = np.stack([largest_kw / 2, np.maximum(largest_kw, 0.0), np.minimum(largest_kw, 0.0)], axis=1)
    rows_kw = kinds_kw[:, 0].copy()
    for first, second in 2 * [(one, other) for one in range(members) for other in range(one)]:
        left_kw = total_kw - rows_kw.sum(axis=0) + rows_kw[first] + rows_kw[second]
        misses_kw = np.linalg.norm(left_kw - kinds_kw[first][:, None] - kinds_kw[second], axis=2)
        one, other = np.unravel_index(misses_kw.argmin(), misses_kw.shape)
        rows_kw[first], rows_kw[second] = kinds_kw[first, one], kinds_kw[second, other]
    return np.asarray(rows_kw + (total_kw - rows_kw.sum(axis=0)) / members)


def _smallest_rosters(cohorts: Sequence[Sequence[str]]) -> list[list[str]]:
    """They cover all members, and overlap as little as they can."""
    rosters: list[list[str]] = []
    for index, cohort in enumerate(cohorts):
        if not any(cohort[0] in roster for roster in rosters):
            rosters.append(filled(cohort, [*cohorts[index:], *cohorts], MIN_MEMBERS))
    return rosters


def _last_round(operator: DishonestOperator, roster: Sequence[str], goal: Goal) -> list[tuple[Vector, Vector]]:
    """Its price and its total, if any sum opened."""
    terms, horizon = PriceTerms(goal=goal), operator.horizon
    course = terms.course(horizon.interval_minutes, horizon.intervals, len(roster))
    for total in operator.sum_of(roster, Probe(terms, sweep.ROUNDS)).totals:
        course.observe(total)
    return [(outcome.price_per_kwh, outcome.total_kw) for outcome in course.outcomes[-1:]]
