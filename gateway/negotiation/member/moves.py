"""What one member puts into each round of `lockstep`: towards a bare target, or in answer to a price."""

from collections import deque
from typing import Protocol

import numpy as np

from gateway.errors import InputError
from gateway.flexibility.planner import SitePlanner
from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Horizon, Parts, Vector
from gateway.negotiation.member.context import Leave
from gateway.negotiation.member.search import Chosen, Epoch
from gateway.negotiation.numerics.course import Course
from gateway.negotiation.numerics.mover import Mover, weight_factor
from gateway.negotiation.numerics.price_mover import PriceMover
from gateway.negotiation.numerics.pricing import EXTRA_VALUES
from gateway.negotiation.numerics.steering import BLENDED_ROUNDS
from gateway.negotiation.wire.prices import EXACT_ROUND, PricedSum, PriceTerms
from gateway.plan import Settlement
from gateway.result import rmse_kw


class Moves(Protocol):
    """Every member takes the same round for a choice, even one that has missed the last total."""

    latest_kw: Parts

    @property
    def values(self) -> Vector:
        """For this round's sum: the meter, the weight, and whatever else the search needs."""

    def observe(self, totals: Vector) -> tuple[int, float] | None:
        """Moves on to the next round, or returns the best choice and its error if the search is over."""

    def chosen(self, choice: int) -> Chosen: ...


class TargetMoves:
    def __init__(self, epoch: Epoch, portfolio: Portfolio, start_kw: Parts) -> None:
        self._epoch, self._devices, self.latest_kw = epoch, portfolio.devices, start_kw
        self._course = Course(epoch.target_kw, epoch.tree.members)
        self._mover = Mover(portfolio, epoch.rng, epoch.blur, start_kw)
        self._keys = [epoch.schedules.put(start_kw)]
        self._recent_kw = deque([start_kw], maxlen=1 + BLENDED_ROUNDS)  # spares each move three reads of the store

    @property
    def values(self) -> Vector:
        return np.append(self.latest_kw.sum(axis=0), self._mover.weight_kw)

    def observe(self, totals: Vector) -> tuple[int, float] | None:
        course, schedules = self._course, self._epoch.schedules
        course.observe(totals[:-1], float(totals[-1]))
        if course.finished:
            return course.best_round, rmse_kw(self._epoch.target_kw, course.best_total_kw)
        self.latest_kw = self._mover.move(course, lambda number: self._recent_kw[number - course.rounds])
        self._recent_kw.append(self.latest_kw)
        self._keys.append(schedules.put(self.latest_kw))
        return None

    def chosen(self, choice: int) -> Chosen:
        """The round that followed those totals."""
        if choice >= len(self._keys):
            raise Leave("the operator chose a round that never was")
        return Chosen.of(self._devices, self._epoch.schedules.get(self._keys[choice]))


class PriceMoves:
    def __init__(self, epoch: Epoch, planner: SitePlanner, horizon: Horizon, planned_kw: Vector) -> None:
        try:
            terms = PriceTerms.model_validate_json(epoch.roster.letter.prices)
            self._course = terms.course(horizon.interval_minutes, horizon.intervals, epoch.tree.members)
        except (ValueError, InputError):
            raise Leave("the goal cannot be read, or does not fit the horizon. Is this gateway up to date?") from None
        self._epoch, self._planner = epoch, planner
        self._mover = PriceMover(planner, terms.goal, weight_factor(epoch.blur), int(epoch.blur * 2**48), planned_kw)
        self._keys: list[bytes] = []
        self._money: list[tuple[Vector, float, float, float]] = []  # by round: price, payment, top-up, extra cost
        self._best_rounds = [0]  # by the count of totals
        self._keep()

    @property
    def values(self) -> Vector:
        return self._mover.summand

    def observe(self, totals: Vector) -> tuple[int, float] | None:
        course = self._course
        course.observe(totals)
        self._best_rounds.append(course.best_round)
        if course.finished:
            return EXACT_ROUND + course.best_round, rmse_kw(course.goal.miss_kw(course.best.total_kw), np.zeros(1))
        self._mover.move(course)
        self._keep()
        return None

    def chosen(self, choice: int) -> Chosen:
        """Before the first total, the best round is the site's own plan."""
        number = self._best_rounds[choice] if choice < len(self._best_rounds) else choice - EXACT_ROUND
        if not 0 <= number < len(self._keys):
            raise Leave("the operator chose a round that never was")
        if not self._mover.committable[number]:
            raise Leave("a forged total passed this site's estimate off as a feasible plan")
        parts_kw, own = self._epoch.schedules.get(self._keys[number]), self._planner.own
        price, payment, top_up, extra_cost = self._money[number]
        values = PricedSum(parts_kw.sum(axis=0), own.meter_kw, price, payment, top_up, number).values()
        return Chosen(self._planner.devices, parts_kw, values, Settlement(price, own.parts, payment, extra_cost))

    def _keep(self) -> None:
        plan = self._mover.plan
        self.latest_kw = plan.parts
        self._keys.append(self._epoch.schedules.put(plan.parts))
        _, _, payment, top_up, _ = self._mover.summand[-EXTRA_VALUES:].tolist()
        self._money.append((self._course.cue.price_per_kwh, payment, top_up, plan.cost - self._planner.own.cost))
