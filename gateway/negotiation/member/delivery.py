"""The secure sum of what the sites measured. It has no search, only the final partial sum.

A member that may not report an interval sends noise for it. Sending zero would leave a sum over fewer members. So does
one whose grid meter has no record of it: its gateway may have been dead, and its plan would then hide the miss.

Sites follow their plans, whose total is known, so a delivery over some of a plan's members shows the plan of the rest.
Cohorts make that harmless. An operator without them gets readings over the plan's whole roster or not at all.
"""

import numpy as np

from gateway.negotiation.member.context import Leave, MemberContext
from gateway.negotiation.ports import Measurement
from gateway.negotiation.wire.messages import Announce, Roster
from gateway.negotiation.wire.readings import ESTIMATED, rows_of
from gateway.plan import Plan, ruled_intervals
from gateway.privacy import ring
from gateway.privacy.keys import digest
from gateway.privacy.ring import Ring


def check_delivery(context: MemberContext, announce: Announce) -> None:
    if not context.policy.report_delivery:
        raise Leave("report_delivery is off in this gateway's policy")
    _check_clock(context)
    fitting = (plan for plan in context.store.plans() if plan.horizon == announce.horizon)
    if not any(announce.plan in (0, plan.negotiation) for plan in fitting):
        raise Leave("this gateway holds no plan for the horizon whose delivery was asked for")


def delivery_summand(
    context: MemberContext, announce: Announce, roster: Roster, roster_hash: bytes
) -> tuple[Ring, bytes]:
    """With the ballot of the plan reported on. The masks are bound to it, so members must hold the same plan."""
    _check_clock(context)
    horizon, wanted = announce.horizon, ring.unpack(roster.target)
    plans, tenures = {plan.negotiation: plan for plan in context.store.plans()}, context.store.tenures()
    fitting = (each for each in tenures if plans[each.negotiation].horizon == horizon)
    if announce.plan:
        tenure = next((each for each in fitting if each.negotiation == announce.plan), None)
    else:
        tenure = next((each for each in fitting if each.ballot.startswith(roster_hash)), None)
    if tenure is None:
        raise Leave("a delivery was asked of other members than those of the plan")
    plan, measured_kw = plans[tenure.negotiation], context.site.measured_kw(horizon)
    newer = [(each.from_s, plans[each.negotiation].horizon) for each in tenures if each.negotiation > plan.negotiation]
    newer += [(plan.withdrawn_s, horizon)] if plan.withdrawn_s else []
    from_s = tenure.from_s
    if context.site.simulated:  # its readings hide nothing, so a rehearsal may report hours that no plan had covered
        older_ends_s = (each.horizon.end.timestamp() for each in plans.values() if each.negotiation < plan.negotiation)
        from_s = min(from_s, int(max(older_ends_s, default=0)))
    ruled = ruled_intervals(horizon, from_s, newer)
    indices = [index for index in range(len(measured_kw)) if wanted[index] and ruled[index]]
    if not (context.site.estimates or context.site.simulated):
        indices = [index for index in indices if _is_reading(measured_kw[index])]
    measurements = [_measurement(plan, index, measured_kw[index], context.site.estimates) for index in indices]
    claimed = context.store.claim(measurements, tenure.ballot)
    rows = rows_of(roster.with_plan)
    words = ring.unpack(context.entropy(8 * rows * horizon.intervals)).reshape(rows, -1).copy()
    for index, measurement in zip(indices, claimed, strict=True):
        if measurement:
            measured, planned = ring.to_ring(np.array([measurement.power_kw, plan.schedule_kw[index]]))
            words[:, index] = (measured, np.uint64(1 + ESTIMATED * measurement.estimated), planned)[:rows]
    # Masks of two lengths begin alike. Unbound, one member's planned power would open beside its mates' head counts.
    return np.append(words, np.uint64(1)), digest("with plan", tenure.ballot) if roster.with_plan else tenure.ballot


def _check_clock(context: MemberContext) -> None:
    """Noise would tell the operator that there are no readings. These only have to wait."""
    if not (context.site.clock_trusted or context.site.simulated):
        raise Leave("this gateway does not trust its clock, and so cannot tell which intervals are over")


def _is_reading(power_kw: float) -> bool:
    return abs(power_kw) <= ring.MAX_KW


def _measurement(plan: Plan, index: int, power_kw: float, unmetered: bool) -> Measurement:
    start_s, estimated = int(plan.horizon.start_of(index).timestamp()), not _is_reading(power_kw)
    given_kw = plan.schedule_kw[index] if estimated else power_kw
    return Measurement(start_s, start_s + 60 * plan.horizon.interval_minutes, float(given_kw), estimated or unmetered)
