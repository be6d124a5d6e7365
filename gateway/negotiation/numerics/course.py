"""The public state of `lockstep`'s search: a function of the totals alone, so that every party holds the same."""

import math
from collections.abc import Hashable
from copy import copy
from typing import Self

import numpy as np

from gateway.horizon import Vector
from gateway.negotiation.numerics.steering import STILL, Cue, Steering, norm
from gateway.privacy.reuse import reused

MAX_ROUNDS = 150

_GOOD_ENOUGH = 1e-4  # mean relative miss
_WATT_KW = 1e-3
_ROUNDING_KW = 2e-5  # schedules are whole milliwatts, so a smaller miss cannot be steered
_PROGRESS = 0.98  # a round counts as progress if it leaves less of the error than this
_NEAR = 0.02  # error over target, both as L2 norms
# Rounds without progress before giving up: when nothing changes the error any more, and in any case.
_PATIENCE_NEAR = (25, 60)
_PATIENCE_FAR = (8, 30)
_PATIENCE_BIDDING = (20, 20)


class Course:
    def __init__(self, target_kw: Vector, members: int) -> None:
        self._target_kw, self.members = target_kw, members
        self._steering = Steering(members, len(target_kw))
        self._errors_kw: tuple[float, ...] = ()
        self._history: Hashable = (target_kw.tobytes(), members)  # equal only for courses that saw the same
        self._progress_round = 0
        self.rounds = 0
        self.finished = False
        self.best_round = 0
        self.best_total_kw: Vector = np.zeros(len(target_kw))
        self.cue = Cue(np.zeros(len(target_kw)))

    def observe(self, total_kw: Vector, weight_kw: float) -> None:
        """Takes the total of round `rounds` and the sum of the members' weights, and gives the next `cue`."""
        vars(self).update(vars(self._after(total_kw, weight_kw)))

    @reused(lambda course, total_kw, weight_kw: (course._history, total_kw.tobytes(), weight_kw))
    def _after(self, total_kw: Vector, weight_kw: float) -> Self:
        later = copy(self)
        later._steering, later._history = copy(self._steering), object()
        later._advance(total_kw, weight_kw)
        return later

    def _advance(self, total_kw: Vector, weight_kw: float) -> None:
        miss_kw = self._target_kw - total_kw
        error_kw = norm(miss_kw)
        self._errors_kw += (error_kw,)
        if not self.rounds or error_kw < self._errors_kw[self.best_round]:
            self.best_round, self.best_total_kw = self.rounds, total_kw.copy()
        if error_kw < _PROGRESS * self._errors_kw[self._progress_round]:
            self._progress_round = self.rounds
        self.rounds += 1
        self.finished = self.rounds >= MAX_ROUNDS or self._is_met() or self._is_hopeless()
        if not self.finished:
            self.cue = self._steering.cue(miss_kw, max(weight_kw, _WATT_KW))

    def _is_met(self) -> bool:
        size_kw = np.maximum(np.abs(self._target_kw), np.abs(self.best_total_kw))
        miss_kw = np.abs(self._target_kw - self.best_total_kw)
        counted = (size_kw > _WATT_KW) & (miss_kw > _ROUNDING_KW)
        relative = miss_kw[counted] / size_kw[counted]
        return math.fsum(relative.tolist()) <= _GOOD_ENOUGH * len(size_kw)

    def _is_hopeless(self) -> bool:
        best_kw = self._errors_kw[self.best_round]
        if self._steering.bidding:
            when_flat, at_most = _PATIENCE_BIDDING
        else:
            when_flat, at_most = _PATIENCE_NEAR if best_kw <= _NEAR * norm(self._target_kw) else _PATIENCE_FAR
        idle = self.rounds - 1 - self._progress_round
        flat = max(self._errors_kw[-when_flat:]) <= (1 + STILL) * best_kw
        return idle >= (when_flat if flat else at_most)
