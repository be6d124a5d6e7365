"""Arithmetic that gives the same bits on every machine, and the blend of earlier rounds that misses the target least.

Only correctly rounded operations are used: no BLAS, whose order of summation depends on the processor.
"""

import math
from collections.abc import Sequence

from gateway.horizon import Vector

_RIDGE = 1e-3  # keeps the shares small when the rounds hardly differ


def dot(one: Vector, other: Vector) -> float:
    return math.fsum((one * other).tolist())


def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


def blend(miss_kw: Vector, earlier_kw: Sequence[Vector]) -> tuple[list[float], Vector]:
    """Shares `c` that make `miss + sum(c·(earlier - miss))` shortest, and that vector (Anderson acceleration)."""
    steps_kw = [other_kw - miss_kw for other_kw in earlier_kw]
    rows = [[*(dot(step, other) for other in steps_kw), -dot(step, miss_kw)] for step in steps_kw]
    for i, row in enumerate(rows):
        row[i] += _RIDGE * dot(miss_kw, miss_kw) + 1e-9 * row[i] + 1e-18
    for i in range(len(rows)):  # Gauss-Jordan; a positive definite matrix needs no pivoting
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[value - row[i] * unit for value, unit in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    shares = [row[-1] for row in rows]
    return shares, sum((share * step for share, step in zip(shares, steps_kw, strict=True)), miss_kw)
