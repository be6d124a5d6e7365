"""The public state of `lockstep`'s search: a function of the totals alone, so that every party holds the same.

After each total the course gives a cue, which tells all members how to move. docs/search.md explains the parameters.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.horizon import Vector
from gateway.negotiation.blending import blend, norm

MAX_ROUNDS = 150

_GOOD_ENOUGH = 1e-4  # mean relative miss
_EXACT_KW = 1e-3
_GAIN = 1.5
_MEMORY = 3
_STALL = 0.8
_SETTLING = 3
_OPENING = 2
_LEAPERS = 3.0
_LEAP_SHARE = 3.0
_RETREAT = 1e9
_BIDDERS = 10.0
_MAX_BID_SHARE = 0.4
_BID = 0.35
_GRUDGE = 0.6
_FADING = 0.75
_PROGRESS = 0.98
_PATIENCE = 30
_PLATEAU = 8
_FLAT = 1.03


@dataclass(frozen=True)
class Cue:
    """How to move from one's own schedule of round `base`."""

    base: int
    pull: Vector
    """Everyone's step, per kW of weight."""
    shares: tuple[float, ...] = ()
    """How far to go towards one's schedules of the rounds before `base`, latest first."""
    chance: float = 0.0
    """The chance that a member thinks again about its discrete choices."""
    leap: Vector | None = None
    """If so, it makes them for this larger step, per kW of weight, and then fits its powers to the common one."""
    bid_kw: Vector | None = None
    """Or it takes this step outright."""


class Course:
    def __init__(self, target_kw: Vector, members: int) -> None:
        self._target_kw, self._members = target_kw, members
        nothing = np.zeros(len(target_kw))
        self.rounds = 0
        self.finished = False
        self.best_round = 0
        self.best_total_kw: Vector = nothing
        self.cue = Cue(0, nothing)
        self._errors_kw: list[float] = []
        self._misses_kw: list[Vector] = []  # since the last change of discrete choices, latest first
        self._settled = 0  # rounds since then
        self._progress_round = 0
        self._grudge_kw: Vector | None = None  # the fading sum of misses, once bidding has begun

    def observe(self, total_kw: Vector, weight_kw: float) -> None:
        """Takes the total of round `rounds`, and the sum of the members' weights."""
        miss_kw = self._target_kw - total_kw
        self._score(total_kw, norm(miss_kw))
        self.finished = self.rounds >= MAX_ROUNDS or self._is_met() or self._is_hopeless()
        if not self.finished:
            self.cue = self._next_cue(miss_kw, max(weight_kw, _EXACT_KW))

    def _score(self, total_kw: Vector, error_kw: float) -> None:
        errors_kw = self._errors_kw
        errors_kw.append(error_kw)
        if not self.rounds or error_kw < errors_kw[self.best_round]:
            self.best_round, self.best_total_kw = self.rounds, total_kw.copy()
        if error_kw < _PROGRESS * errors_kw[self._progress_round]:
            self._progress_round = self.rounds
        self.rounds += 1

    def _is_met(self) -> bool:
        size_kw = np.maximum(np.abs(self._target_kw), np.abs(self.best_total_kw))
        relative = np.abs(self._target_kw - self.best_total_kw) / np.maximum(size_kw, _EXACT_KW)
        return math.fsum(relative[size_kw > _EXACT_KW].tolist()) <= _GOOD_ENOUGH * len(size_kw)

    def _is_hopeless(self) -> bool:
        """No progress for long; or for a short while, if not even new discrete choices make a difference."""
        idle = self.rounds - 1 - self._progress_round
        flat = max(self._errors_kw[-_PLATEAU:]) <= _FLAT * self._errors_kw[self.best_round]
        return idle >= _PATIENCE or (idle >= _PLATEAU and flat)

    def _next_cue(self, miss_kw: Vector, weight_kw: float) -> Cue:
        latest = self.rounds - 1
        if not latest:
            return Cue(latest, miss_kw / weight_kw, chance=1.0)
        if self.cue.chance:
            self._misses_kw, self._settled = [], 0
        rigid = bool(self._misses_kw) and np.array_equal(miss_kw, self._misses_kw[0])
        if rigid or self._grudge_kw is not None:
            return self._bidding(miss_kw, weight_kw)
        earlier_kw = self._misses_kw[:_MEMORY]
        self._misses_kw = [miss_kw, *earlier_kw]
        self._settled += 1
        shares, left_kw = blend(miss_kw, earlier_kw)
        pull = left_kw * (_GAIN / weight_kw)
        stalled = self._settled >= _SETTLING and self._errors_kw[-1] > _STALL * self._errors_kw[-2]
        if not stalled and self.rounds > _OPENING:
            return Cue(latest, pull, tuple(shares))
        if self._errors_kw[-1] > _RETREAT * self._errors_kw[self.best_round]:
            latest, miss_kw, shares = self.best_round, self._target_kw - self.best_total_kw, []
            pull = miss_kw * (_GAIN / weight_kw)
        peak_kw = float(np.abs(miss_kw).max())
        chance = max(_LEAPERS / self._members, _LEAP_SHARE * peak_kw / weight_kw)
        return Cue(latest, pull, tuple(shares), min(chance, 1.0), leap=miss_kw / peak_kw)

    def _bidding(self, miss_kw: Vector, weight_kw: float) -> Cue:
        """Nobody can move by small steps, so some members give COHDA's best response, damped and with a memory."""
        self._grudge_kw = miss_kw if self._grudge_kw is None else _FADING * self._grudge_kw + miss_kw
        chance = min(max(_BIDDERS / self._members, float(np.abs(miss_kw).max()) / weight_kw), _MAX_BID_SHARE)
        bid_kw = _BID * (miss_kw + _GRUDGE * self._grudge_kw)
        return Cue(self.rounds - 1, miss_kw / weight_kw, chance=chance, bid_kw=bid_kw)
