"""Meter readings as words of a secure sum: a row of powers, one of counts, perhaps one of plans, and the head count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.horizon import Vector
from gateway.privacy import ring
from gateway.privacy.ring import Ring

ESTIMATED = 2**24  # above any head count, so one word counts both reports and estimates


@dataclass(frozen=True, eq=False)
class Delivery:
    measured_kw: Vector
    """NaN where the interval is not over, was not asked for, or belongs to another plan."""
    estimated_sites: Vector
    """How many sites have no grid meter. They give their devices' readings, or else their planned power."""
    sites: Vector
    """How many sites each interval covers."""
    planned_kw: Vector | None
    """Of those sites. None if they are all the plan's."""


def rows_of(with_plan: bool) -> int:
    return 3 if with_plan else 2


def open_delivery(total: Ring, members: int, with_plan: bool, most_kw: float = ring.MAX_KW) -> Delivery | None:
    if total[-1] != members:
        return None
    power, counts, *planned = total[:-1].reshape(rows_of(with_plan), -1)
    estimates, reports = np.divmod(counts, np.uint64(ESTIMATED))
    powers_kw = [ring.from_ring(row) for row in (power, *planned)]
    valid = (reports == members) & (estimates <= members) & np.all(np.abs(powers_kw) <= most_kw, axis=0)
    measured_kw, *planned_kw = (np.where(valid, row, np.nan) for row in powers_kw)
    return Delivery(
        measured_kw, np.where(valid, estimates, np.nan), valid * float(members), next(iter(planned_kw), None)
    )


def combined(parts: Sequence[Delivery]) -> Delivery:
    """Each interval over the groups that reported it."""
    sites = np.sum([part.sites for part in parts], axis=0)

    def total(rows: Sequence[Vector]) -> Vector:
        return np.where(sites > 0, np.nansum(rows, axis=0), np.nan)

    planned = [part.planned_kw for part in parts if part.planned_kw is not None]
    measured_kw, estimated = total([p.measured_kw for p in parts]), total([p.estimated_sites for p in parts])
    return Delivery(measured_kw, estimated, sites, total(planned) if planned else None)
