"""One member's private moves in `lockstep`. Every schedule that it returns is feasible."""

from collections.abc import Callable

import numpy as np

from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Parts
from gateway.negotiation.numerics.course import Course

_BLUR = 0.3
_CROWD = 64  # when more members than this choose anew at once, the flaws of rough choices average out
_ROUGH_ROUNDS = 2  # a crowd that leaps later is near the fleet's limit, where only the best choices help
_LEAP = (0.5, 1.5)  # in weights; members differ, so that they do not all switch at once


def weight_factor(blur: float) -> float:
    """What hides a member's rating in the sum of weights. `blur` runs from 0 to 1."""
    return 1 + _BLUR * (2 * blur - 1)


class Mover:
    def __init__(self, portfolio: Portfolio, rng: np.random.Generator, blur: float, start: Parts | None = None) -> None:
        self._portfolio, self._rng = portfolio, rng
        self.weight_kw = portfolio.weight_kw * weight_factor(blur)
        self.start = portfolio.random(rng) if start is None else start
        self._latest = self.start

    def move(self, course: Course, recall: Callable[[int], Parts]) -> Parts:
        """The schedule for round `course.rounds`. `recall` fetches this member's schedule of an earlier round."""
        cue, portfolio, parts = course.cue, self._portfolio, self._latest
        own_kw = parts.sum(axis=0)
        wish_kw = own_kw + self.weight_kw * cue.pull
        for age, coefficient in enumerate(cue.coefficients, 2):
            wish_kw += coefficient * (recall(course.rounds - age).sum(axis=0) - own_kw)
        is_crowded = course.rounds <= _ROUGH_ROUNDS and cue.chance * course.members > _CROWD
        choose = portfolio.sketch if is_crowded else portfolio.decode
        if self._rng.random() >= cue.chance:
            self._latest = portfolio.adjust(wish_kw, parts)
        elif cue.leap is not None:
            reach_kw = self.weight_kw * float(np.exp(self._rng.uniform(*np.log(_LEAP))))
            self._latest = portfolio.adjust(wish_kw, choose(own_kw + reach_kw * cue.leap, parts))
        elif cue.bid_kw is not None:
            self._latest = portfolio.decode(own_kw + cue.bid_kw, parts)
        else:
            self._latest = choose(wish_kw, parts)
        return self._latest
