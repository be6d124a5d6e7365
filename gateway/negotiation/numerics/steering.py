"""How `lockstep`'s members are told to move, given the misses so far. docs/search.md has the reason for each number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.horizon import Vector

_GAIN = 1.5
_RIDGE = 1e-3  # keeps the coefficients small when the rounds hardly differ
BLENDED_ROUNDS = 3  # earlier ones
_SETTLING = 3  # rounds that a leap gets before it is judged
_STALL = 0.8  # a round that leaves more of the error than this has stalled
STILL = 0.03  # a relative change of the error that counts as none

_LEAPERS = 3.0
_MAX_LEAP_CHANCE = 0.4
_CHANCE_PER_MISS = 3.0
_CROWDING = 2.0
_JOLT = 1.5  # a leap that multiplies the error by more than this had too many takers
_HABIT = 0.5
_BOLDER, _MEEKER = 1.4, 0.6
_BOLDNESS = (0.25, 4.0)

_BIDDERS = 14.0
_MAX_BID_CHANCE = 0.6
_BID = 0.3
_BACKLOG = 0.6
_FADING = 0.75


@dataclass(frozen=True)
class Cue:
    """What every member does with its latest schedule."""

    pull: Vector  # the common step, per kW of weight
    coefficients: tuple[float, ...] = ()  # how far to go towards one's own schedules of the rounds before, latest first
    chance: float = 0.0  # that a member makes its discrete choices anew
    leap: Vector | None = None  # it makes them for this larger step, per kW of weight, but fits powers to `pull`
    bid_kw: Vector | None = None  # it takes this step in place of `pull`


class Steering:
    """It replaces its fields and changes none in place, so a shallow copy goes its own way."""

    def __init__(self, members: int, intervals: int) -> None:
        self._members = members
        self._rounds = 0
        self._error_kw = self._stalled_at_kw = math.inf
        self._misses_kw: list[Vector] = []  # since discrete choices were last made, latest first
        self._pliant = False  # whether small steps have ever moved the total
        self._boldness = self._crowd = 1.0
        self._heading: Vector = np.zeros(intervals)
        self._backlog_kw: Vector = np.zeros(intervals)
        self.bidding = False

    def cue(self, miss_kw: Vector, weight_kw: float) -> Cue:
        """The next move after a total that falls short of the target by `miss_kw`, which is not all zero."""
        self._rounds += 1
        before_kw, self._error_kw = self._error_kw, norm(miss_kw)
        if self._rounds == 1:
            return Cue(miss_kw / weight_kw, chance=1.0)
        if self._misses_kw and not (self._pliant or self.bidding):
            self.bidding = np.array_equal(miss_kw, self._misses_kw[0])
            self._pliant = not self.bidding
        if self.bidding:
            return self._bid(miss_kw, weight_kw)
        if self._rounds > 3 and not self._misses_kw:
            self._size_crowd(before_kw)
        earlier_kw = self._misses_kw[:BLENDED_ROUNDS]
        self._misses_kw = [miss_kw, *earlier_kw]
        coefficients, left_kw = blend(miss_kw, earlier_kw)
        pull = left_kw * (_GAIN / weight_kw)
        slow = len(self._misses_kw) >= _SETTLING and self._error_kw > _STALL * before_kw
        if self._rounds > 2 and not slow and not (self._pliant and self._is_still(before_kw)):
            return Cue(pull, tuple(coefficients))
        self._misses_kw = []
        chance = min(self._crowd * self._chance(_LEAPERS, miss_kw, weight_kw), _MAX_LEAP_CHANCE)
        return Cue(pull, tuple(coefficients), chance, leap=self._leap(miss_kw))

    def _is_still(self, before_kw: float) -> bool:
        return abs(self._error_kw - before_kw) < STILL * self._error_kw

    def _chance(self, least: float, miss_kw: Vector, weight_kw: float) -> float:
        """A few members, or as many as it takes to close the largest miss."""
        return max(least / self._members, _CHANCE_PER_MISS * float(np.abs(miss_kw).max()) / weight_kw)

    def _size_crowd(self, before_kw: float) -> None:
        """Near a fleet's limit few members are able to help, so more are asked until a leap overshoots."""
        if self._error_kw <= (1 + STILL) * before_kw:
            self._crowd = min(self._crowd * _CROWDING, max(_MAX_LEAP_CHANCE * self._members / _LEAPERS, 1.0))
        elif self._error_kw > _JOLT * before_kw:
            self._crowd = max(self._crowd / _CROWDING, 1.0)

    def _leap(self, miss_kw: Vector) -> Vector:
        """The miss at the size of a whole device: larger if the last leap did nothing, smaller if it did harm."""
        if self._is_still(self._stalled_at_kw):
            self._boldness = min(self._boldness * _BOLDER, _BOLDNESS[1])
        elif self._error_kw > self._stalled_at_kw:
            self._boldness = max(self._boldness * _MEEKER, _BOLDNESS[0])
        self._stalled_at_kw = self._error_kw
        self._heading = _HABIT * self._heading + miss_kw / float(np.abs(miss_kw).max())
        return self._heading * (self._boldness / max(float(np.abs(self._heading).max()), 1e-9))

    def _bid(self, miss_kw: Vector, weight_kw: float) -> Cue:
        """Nobody can take small steps, so some give COHDA's best response, damped and with a memory of old misses."""
        self._backlog_kw = _FADING * self._backlog_kw + miss_kw
        chance = min(self._chance(_BIDDERS, miss_kw, weight_kw), _MAX_BID_CHANCE)
        fraction = _BID * min(_BIDDERS / (chance * self._members), 1.0)
        return Cue(miss_kw / weight_kw, chance=chance, bid_kw=fraction * (miss_kw + _BACKLOG * self._backlog_kw))


# Only correctly rounded operations, so that every machine gets the same bits: BLAS sums in an order of its own.
def dot(one: Vector, other: Vector) -> float:
    return math.fsum((one * other).tolist())


def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


def blend(miss_kw: Vector, earlier_kw: Sequence[Vector]) -> tuple[list[float], Vector]:
    """Coefficients `c` that make `miss + sum(c·(earlier - miss))` shortest, and that vector (Anderson acceleration)."""
    steps_kw = [other_kw - miss_kw for other_kw in earlier_kw]
    rows = [[*(dot(step, other) for other in steps_kw), -dot(step, miss_kw)] for step in steps_kw]
    for i, row in enumerate(rows):
        row[i] += _RIDGE * dot(miss_kw, miss_kw) + 1e-9 * row[i] + 1e-18
    for i in range(len(rows)):  # Gauss-Jordan; a positive definite matrix needs no pivoting
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[value - row[i] * unit for value, unit in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    coefficients = [row[-1] for row in rows]
    return coefficients, sum((c * step for c, step in zip(coefficients, steps_kw, strict=True)), miss_kw)
