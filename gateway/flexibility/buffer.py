"""A level that must stay between limits: `level = keep·level + inflow - drain` in each interval."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gateway.horizon import Vector

TOLERANCE_KWH = 1e-3  # what rounding a schedule may cost
_ROOM_KWH = 1e-5  # left around a schedule that is the only one possible, so that a solver still finds it


@dataclass(frozen=True)
class Buffer:
    """The limits apply at the end of each interval."""

    initial_kwh: float
    keep: float
    drain_kwh: Vector
    floor_kwh: Vector
    ceiling_kwh: Vector

    @classmethod
    def of(cls, initial_kwh: float, keep: float, drain_kwh: Vector, capacity_kwh: float, final_kwh: float) -> Self:
        floor_kwh = np.zeros(len(drain_kwh))
        floor_kwh[-1] = final_kwh
        return cls(initial_kwh, keep, drain_kwh, floor_kwh, np.full(len(drain_kwh), capacity_kwh))

    def levels_kwh(self, inflow_kwh: Vector | float) -> Vector:
        keep, level = self.keep, self.initial_kwh
        return np.array([level := keep * level + net for net in (inflow_kwh - self.drain_kwh).tolist()])

    @cached_property
    def idle_kwh(self) -> Vector:
        return self.levels_kwh(0.0)

    def excess_kwh(self, inflow_kwh: Vector) -> Vector:
        """How far each level lies outside its limits; negative inside them."""
        levels_kwh = self.levels_kwh(inflow_kwh)
        return np.maximum(self.floor_kwh - levels_kwh, levels_kwh - self.ceiling_kwh)

    def holds(self, inflow_kwh: Vector) -> bool:
        return bool(self.excess_kwh(inflow_kwh).max() <= TOLERANCE_KWH)

    def widened(self, inflow_kwh: Vector) -> Self:
        """The same buffer with limits that give way just where this inflow breaks them."""
        levels_kwh = self.levels_kwh(inflow_kwh)
        return replace(
            self,
            floor_kwh=np.minimum(self.floor_kwh, levels_kwh - _ROOM_KWH),
            ceiling_kwh=np.maximum(self.ceiling_kwh, levels_kwh + _ROOM_KWH),
        )

    def viable_kwh(self, least_kwh: Vector, most_kwh: Vector) -> tuple[Vector, Vector]:
        """The lowest and highest levels from which all later limits can be met with inflows in this range."""
        lows, highs = self.floor_kwh.tolist(), self.ceiling_kwh.tolist()
        rises, falls = (most_kwh - self.drain_kwh).tolist(), (least_kwh - self.drain_kwh).tolist()
        keep, low, high = self.keep, lows[-1], highs[-1]
        for t in range(len(lows) - 1, 0, -1):  # without calls of min and max, which would take most of the time
            floor, ceiling = lows[t - 1], highs[t - 1]
            low, high = (low - rises[t]) / keep, (high - falls[t]) / keep
            low, high = floor if floor > low else low, ceiling if ceiling < high else high
            low, high = ceiling if ceiling < low else low, floor if floor > high else high
            lows[t - 1], highs[t - 1] = low, high
        return np.array(lows), np.array(highs)

    def corridor_kwh(self, least_kwh: Vector, most_kwh: Vector) -> tuple[Vector, Vector]:
        """The viable levels that can also be reached from the start."""
        lows, highs = (bound.tolist() for bound in self.viable_kwh(least_kwh, most_kwh))
        rises, falls = (most_kwh - self.drain_kwh).tolist(), (least_kwh - self.drain_kwh).tolist()
        low = high = self.initial_kwh
        for t, (floor, ceiling) in enumerate(zip(lows, highs, strict=True)):
            low = lows[t] = min(max(floor, self.keep * low + falls[t]), ceiling)
            high = highs[t] = max(min(ceiling, self.keep * high + rises[t]), low)
        return np.array(lows), np.array(highs)
