"""The secure sum of what the sites measured. It has no search, only the final partial sum.

A member that may not report an interval sends noise for it. Sending zero would leave a sum over fewer members.
"""

from dataclasses import dataclass

import numpy as np

from gateway.horizon import Horizon, Vector
from gateway.negotiation.kit import Kit, Leave
from gateway.negotiation.ports import Measurement
from gateway.plan import Plan, in_force
from gateway.privacy import ring
from gateway.privacy.ring import Ring

_ESTIMATED = 2**24  # above any head count, so one word counts both reports and estimates


@dataclass(frozen=True, eq=False)
class Delivery:
    measured_kw: Vector
    """NaN where the interval is not over, was not asked for, or was summed over another roster before."""
    estimated_sites: Vector
    """How many sites had no reading and gave their planned power instead."""


def check_delivery(kit: Kit, horizon: Horizon) -> None:
    if not kit.policy.report_delivery:
        raise Leave("report_delivery is off in this gateway's policy")
    if not any(plan.horizon == horizon for plan in kit.store.plans()):
        raise Leave("this gateway holds no plan for the horizon whose delivery was asked for")


def delivery_summand(kit: Kit, horizon: Horizon, wanted: Vector, roster_root: bytes) -> Ring:
    plans, measured_kw = kit.store.plans(), kit.site.measured_kw(horizon)
    indices = [index for index in range(len(measured_kw)) if wanted[index]]
    claimed = kit.store.claim([_measurement(horizon, i, measured_kw[i], plans) for i in indices], roster_root)
    words = ring.unpack(kit.entropy(16 * horizon.intervals)).reshape(2, -1).copy()
    for index, measurement in zip(indices, claimed, strict=True):
        if measurement:
            words[0, index] = ring.to_ring(np.array([measurement.power_kw]))[0]
            words[1, index] = 1 + _ESTIMATED * measurement.estimated
    return np.append(words, np.uint64(1))


def open_delivery(total: Ring, members: int) -> Delivery | None:
    if total[-1] != members:
        return None
    power, counts = total[:-1].reshape(2, -1)
    power_kw, (estimates, reports) = ring.from_ring(power), np.divmod(counts, np.uint64(_ESTIMATED))
    valid = (reports == members) & (estimates <= members) & (abs(power_kw) <= ring.MAX_KW)
    return Delivery(np.where(valid, power_kw, np.nan), np.where(valid, estimates, np.nan))


def _measurement(horizon: Horizon, index: int, power_kw: float, plans: list[Plan]) -> Measurement:
    start, estimated = horizon.start_of(index), not abs(power_kw) <= ring.MAX_KW
    if estimated:
        plan = in_force(plans, start)
        power_kw = plan.schedule_kw[plan.horizon.index_at(start) or 0] if plan else 0.0
    start_s = int(start.timestamp())
    return Measurement(start_s, start_s + 60 * horizon.interval_minutes, float(power_kw), estimated)
