"""Sets up the stages of an attempt: who is asked to join, who to form cohorts, and who is seated on what terms."""

from collections.abc import Callable, Sequence, Set

from gateway.negotiation.events import Event, Notice
from gateway.negotiation.operator.admission import Admission
from gateway.negotiation.operator.context import OperatorContext
from gateway.negotiation.operator.coordinator import Coordinator
from gateway.negotiation.operator.forming import Forming
from gateway.negotiation.operator.joining import Joining
from gateway.negotiation.operator.request import RECONNECT_S, Request, Unit, names_in
from gateway.negotiation.operator.seating import RosterTerms, Seating
from gateway.negotiation.operator.sums import Sums
from gateway.negotiation.operator.tracing import TracingCoordinator
from gateway.negotiation.wire.channels import Channels
from gateway.negotiation.wire.cohorts import Charter
from gateway.negotiation.wire.hashes import terms_of
from gateway.negotiation.wire.messages import Announce
from gateway.privacy import ring


class Stages:
    """Each call takes the request anew, as a failed attempt may change it."""

    def __init__(
        self, context: OperatorContext, channels: Channels, admission: Admission, tell: Callable[[Event], None]
    ) -> None:
        self._context, self._channels, self._admission = context, channels, admission
        self._tell = tell

    def joining(
        self,
        request: Request,
        negotiation: int,
        attempt: int,
        awaited: Set[str],
        deadline_s: float,
        now_s: float,
        unix_s: float,
    ) -> Joining:
        context, remaining_s = self._context, deadline_s - now_s
        announce = Announce(
            attempt=attempt,
            negotiation=negotiation,
            protocol=request.protocol,
            start_s=int(request.horizon.start.timestamp()),
            interval_minutes=request.horizon.interval_minutes,
            intervals=request.horizon.intervals,
            issued_s=max(int(unix_s), 365 * 86400),
            lifetime_s=min(max(remaining_s, 0.01), request.deadline_s),
            revocations=context.trust.revocations_der,
            cohorts=True,
            plan=request.plan.negotiation if request.plan else 0,
        )
        admission, invited = self._admission, self._admission.invited(announce.issued_s)
        terms, wait_s = terms_of(context.trust.coalition, announce), min(request.join_wait_s, remaining_s / 5)
        joining = Joining(
            self._channels,
            context.identity,
            announce,
            terms,
            invited,
            awaited,
            admission.outdated,
            admission.admits_outdated,
            wait_s,
            now_s,
        )
        self._tell(Notice(f"Asking {len(invited)} members to join, and waiting up to {wait_s:.0f} s for stragglers."))
        return joining

    def forming(self, joining: Joining, proposed: Sequence[Charter], deadline_s: float, now_s: float) -> Forming:
        self._tell(Notice(f"Proposing cohorts to {sum(len(each.cohort.mates) for each in proposed)} members."))
        left_s = deadline_s - now_s
        pace_s = joining.pace_s(left_s)
        patience_s = max(min(RECONNECT_S, left_s / 8), 2 * pace_s)
        return Forming(self._channels, joining.announce.attempt, proposed, joining.invited, pace_s, patience_s, now_s)

    def coordinator(
        self, request: Request, joining: Joining, groups: list[list[Unit]], deadline_s: float, now_s: float
    ) -> Coordinator:
        admission = self._admission
        names, traced = names_in([unit for group in groups for unit in group]), admission.tracer.active
        prices = admission.prices_for(joining, names)
        terms = RosterTerms(
            target=ring.pack(ring.to_ring(request.target_kw)),
            group_key=self._context.entropy(32),
            pace_s=joining.pace_s(deadline_s - now_s),
            traced=traced,
            with_plan=request.protocol == "delivery" and not admission.is_whole_plan(names),
            prices=prices.encoded() if prices else b"",
        )
        charters = {name: charter for name in names if (charter := admission.book.charter_for(name))}
        seating = Seating(joining, groups, charters, terms)
        self._tell(Notice(f"{len(names)} members are in the roster. {admission.explanation()}".strip()))
        return (TracingCoordinator if traced else Coordinator)(
            self._channels,
            request,
            joining.terms,
            seating,
            Sums(request, prices, terms.with_plan),
            self._tell,
            admission.can_trace(names),
            deadline_s,
            now_s,
        )
