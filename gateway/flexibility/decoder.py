"""What every decoder offers. The idea of a decoder is Bremer and Lehnhoff's: search freely, then map to feasible."""

from abc import ABC, abstractmethod

import numpy as np

from gateway.horizon import Vector

DECIMALS = 6  # schedules are whole milliwatts, as on the wire
_STEPS_PER_KW = float(10**DECIMALS)
_FARTHEST_WISH = 1e3  # in rated powers; beyond it only a wish's direction matters, and solvers lose precision


class Decoder(ABC):
    """One device's feasible schedules over one horizon. Every result depends on the arguments alone."""

    weight_kw: float
    """About the power that the device can shift."""

    @abstractmethod
    def decode(self, wish_kw: Vector, previous_kw: Vector | None = None) -> Vector:
        """The feasible schedule nearest to the wish, and never further than the feasible schedule `previous_kw`."""

    def adjust(self, wish_kw: Vector, previous_kw: Vector) -> Vector:
        """Like `decode`, but with the discrete choices of `previous_kw` kept."""
        return self.decode(wish_kw, previous_kw)

    def sketch(self, wish_kw: Vector, previous_kw: Vector) -> Vector:
        """Like `decode`, but it may be quick and rough."""
        return self.decode(wish_kw, previous_kw)

    @abstractmethod
    def random(self, rng: np.random.Generator) -> Vector:
        """A random feasible schedule."""


def rounded(schedule_kw: Vector) -> Vector:
    return np.rint(schedule_kw * _STEPS_PER_KW) / _STEPS_PER_KW + 0.0  # adding zero turns -0.0 into 0.0


def distance(one_kw: Vector, other_kw: Vector) -> float:
    """The square of the L2 distance."""
    gap_kw = one_kw - other_kw
    return float(gap_kw @ gap_kw)


def nearest(wish_kw: Vector, first_kw: Vector, *others_kw: Vector | None) -> Vector:
    """The nearest of some schedules. The earlier one wins a tie."""
    for other_kw in others_kw:
        # The difference of the two distances, in a form that keeps its precision for a wish that is far away.
        if other_kw is not None and (other_kw - first_kw) @ (other_kw + first_kw - 2 * wish_kw) < 0:
            first_kw = other_kw
    return first_kw


def within_reach(wish_kw: Vector, rated_kw: float) -> Vector:
    peak_kw = float(np.abs(wish_kw).max())
    return wish_kw * (_FARTHEST_WISH * rated_kw / peak_kw) if peak_kw > _FARTHEST_WISH * rated_kw else wish_kw


def wander(rng: np.random.Generator, intervals: int) -> Vector:
    """Noise of about unit size with a random pace. No interval of it follows from its neighbours."""
    knots = 2 + int(intervals / rng.uniform(2, 12))
    slow = np.interp(np.arange(intervals), np.linspace(-1, intervals, knots), rng.normal(size=knots))
    return np.asarray(slow + 0.4 * rng.normal(size=intervals))
