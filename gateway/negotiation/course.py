"""The public state of `lockstep`'s search: a function of the totals alone, so that every party holds the same."""

import math

import numpy as np

from gateway.horizon import Vector

MAX_ROUNDS = 150


def _dot(one: Vector, other: Vector) -> float:
    return math.fsum((one * other).tolist())


class Course:
    def __init__(self, target_kw: Vector, members: int) -> None:
        self.target_kw, self.members = target_kw, members
        self.rounds = self.best_round = 0
        self.finished = False
        self.best_total_kw: Vector = np.zeros(len(target_kw))
        self.pull: Vector = np.zeros(len(target_kw))
        self._price = self._gap = self.pull
        self._best, self._step = math.inf, 1.0

    def observe(self, total_kw: Vector, weight_kw: float) -> None:
        miss_kw = self.target_kw - total_kw
        error = _dot(miss_kw, miss_kw)
        if error < self._best:
            self._best, self.best_round, self.best_total_kw = error, self.rounds, total_kw
        self.rounds += 1
        gap = miss_kw / max(weight_kw, 1e-3)
        steady = _dot(gap, self._gap) > 0.9 * math.sqrt(_dot(gap, gap) * _dot(self._gap, self._gap))
        self._step = min(1.5 * self._step, 20) if steady else 1.0
        self._gap, self._price = gap, self._price + self._step * gap
        self.pull = gap + self._price
        close = self._best <= 1e-8 * _dot(self.target_kw, self.target_kw)
        self.finished = close or self.rounds >= MAX_ROUNDS or self.rounds - self.best_round > 20
