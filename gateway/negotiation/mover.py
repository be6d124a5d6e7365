"""One member's private moves in `lockstep`."""

from collections.abc import Callable

import numpy as np

from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Parts
from gateway.negotiation.course import Course


class Mover:
    def __init__(self, portfolio: Portfolio, rng: np.random.Generator, start: Parts | None = None) -> None:
        self._portfolio, self._rng = portfolio, rng
        self.weight_kw = portfolio.weight_kw * rng.uniform(0.7, 1.3)
        self.start = self._latest = portfolio.random(rng) if start is None else start

    def move(self, course: Course, recall: Callable[[int], Parts]) -> Parts:
        self._latest = self._portfolio.decode(self._latest.sum(axis=0) + self.weight_kw * course.pull, self._latest)
        return self._latest
