"""One member's private moves in `lockstep`. Every schedule that it returns is feasible."""

from collections.abc import Callable

import numpy as np

from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Parts
from gateway.negotiation.course import Course

_BLUR = 0.3
_LEAP = (0.5, 1.5)  # in weights; members differ, so that they do not all switch at once


class Mover:
    def __init__(self, portfolio: Portfolio, rng: np.random.Generator, start: Parts | None = None) -> None:
        self._portfolio, self._rng = portfolio, rng
        self.weight_kw = portfolio.weight_kw * rng.uniform(1 - _BLUR, 1 + _BLUR)
        self.start = portfolio.random(rng) if start is None else start
        self._recent: dict[int, Parts] = {0: self.start}

    def move(self, course: Course, recall: Callable[[int], Parts]) -> Parts:
        """The schedule for round `course.rounds`. `recall` fetches this member's schedule of an earlier round."""
        cue, portfolio = course.cue, self._portfolio
        numbers = range(cue.base, cue.base - len(cue.shares) - 1, -1)
        self._recent = {
            number: self._recent[number] if number in self._recent else recall(number) for number in numbers
        }
        parts, *earlier = self._recent.values()
        own_kw = parts.sum(axis=0)
        wish_kw = own_kw + self.weight_kw * cue.pull
        for share, other in zip(cue.shares, earlier, strict=True):
            wish_kw += share * (other.sum(axis=0) - own_kw)
        if self._rng.random() >= cue.chance:
            parts = portfolio.adjust(wish_kw, parts)
        elif cue.leap is not None:
            reach_kw = self.weight_kw * float(np.exp(self._rng.uniform(*np.log(_LEAP))))
            parts = portfolio.adjust(wish_kw, portfolio.decode(own_kw + reach_kw * cue.leap, parts))
        else:
            parts = portfolio.decode(wish_kw if cue.bid_kw is None else own_kw + cue.bid_kw, parts)
        self._recent[course.rounds] = parts
        return parts
