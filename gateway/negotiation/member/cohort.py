"""A member's own cohort: which one it signs, adopts and sums under. Its rules hold whatever the operator says."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from gateway.horizon import utc_text
from gateway.negotiation.member.context import Leave, MemberContext
from gateway.negotiation.wire.cohorts import (
    IDLE_DAYS,
    Charter,
    Cohort,
    Departure,
    Standing,
    consent_statement,
    departure_statement,
)
from gateway.negotiation.wire.messages import CLOCK_SLACK_S, Announce, End
from gateway.privacy.identity import Identity
from gateway.privacy.keys import digest, sign

State = Literal["alone", "waiting", "active", "idled", "changed", "spoiled", "away"]


@dataclass(frozen=True)
class CohortStatus:
    """For the owner. Why a cohort was left out is the operator's word."""

    state: State
    mates: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        cohort = f"In a cohort with {', '.join(self.mates)}"
        return {
            "alone": "In a cohort of one: the operator can single out this gateway's values.",
            "waiting": "Waiting for a cohort, which forms once enough newcomers are online at a negotiation.",
            "active": f"{cohort}.",
            "idled": f"{cohort}, which is idled until {', '.join(self.missing) or 'every mate'} takes part with the "
            f"same plans, leaves, or has been away for {IDLE_DAYS} days.",
            "changed": f"{cohort}, which takes part once the hours that its mates had already planned are over.",
            "spoiled": f"{cohort}, which was left out because one of them sent a wrong sum. Tell the operator."
            if self.mates
            else "Left out because of a wrong sum. Tell the operator.",
            "away": "Has left its cohort. Run `cohda gateway rejoin` to wait for a new one.",
        }[self.state]


class Away(Leave):
    """The owner has left the cohort. The operator gets the consent that lets its mates go on."""

    def __init__(self, departure: Departure | None) -> None:
        super().__init__("this gateway has left its cohort. Run `cohda gateway rejoin` to wait for a new one")
        self.departure = departure


def departure_from(cohort: Cohort, identity: Identity) -> Departure:
    signature = sign(identity.keys.signing, departure_statement(cohort.id))
    return Departure(cohort=cohort.id, keys=identity.keys.public.raw, signature=signature)


def cohort_status(context: MemberContext, end: End | None = None) -> CohortStatus:
    own = OwnCohort(context)
    if own.membership.away:
        return CohortStatus("away")
    if own.cohort is None:
        spoiled = end is not None and end.why == "spoiled"
        return CohortStatus("spoiled" if spoiled else "alone" if own.standing.min_cohort == 1 else "waiting")
    mates = tuple(name for name in own.cohort.names if name != context.identity.name)
    if end is None or end.why is None or end.why == "waiting":
        return CohortStatus("active", mates)
    return CohortStatus(end.why, mates, tuple(name for name in end.missing if name in mates))


class OwnCohort:
    """As the store holds it at this moment. Every method raises Leave where the owner's terms forbid going on."""

    def __init__(self, context: MemberContext) -> None:
        self._context, policy, site = context, context.policy, context.site
        held = context.store.membership()
        self.membership = held
        # A rehearsal with simulated devices binds no real ones, and the other way round.
        fits = held.cohort is None or held.cohort.simulated == site.simulated
        self.standing = Standing(
            cohort=held.cohort if fits else None,
            departure=self._departure() if fits else None,
            idle=site.clock_trusted and site.unix_s() - held.last_active_s >= IDLE_DAYS * 86400,
            summed_until_s=held.summed_until_s if fits else 0,
            simulated=site.simulated,
            min_cohort=policy.smallest_cohort(simulated=site.simulated),
            mates=policy.mates,
            join_old_cohort=policy.join_old_cohort,
        )
        self.cohort = None if self.standing.departure else self.standing.cohort

    def check_announce(self, announce: Announce) -> None:
        if self.membership.away:
            raise Away(self._departure())
        if not announce.cohorts and (self.cohort or self.standing.min_cohort > 1):
            raise Leave(
                "the operator's release knows no cohorts, so it could single out this home. Ask for its upgrade, or "
                "accept that with min_cohort = 1"
            )
        if self.cohort and (objection := self.standing.objection(self.cohort.mates)):
            raise Leave(f"{objection}. Run `cohda gateway leave` and `cohda gateway rejoin` to get another")
        if self.cohort is None and self.standing.min_cohort == 1:  # any other joins in order to get a cohort
            self._check_time(announce)

    def plans_hash(self, announce: Announce) -> bytes | None:
        """A plan that one mate alone holds changes what it offers, so the sums before and after would show it."""
        now_s = min(announce.issued_s, int(self._context.site.unix_s()) + CLOCK_SLACK_S)
        ballots = self._context.store.cohort_ballots(now_s) if self.cohort else []
        return digest("plans", *(ballot + bytes([withdrawn]) for ballot, withdrawn in ballots)) if ballots else None

    def consent(self, charter: Charter) -> bytes:
        self._check_terms(charter.cohort)
        self._check_change(charter)
        return sign(self._context.identity.keys.signing, consent_statement(charter.cohort.id))

    def adopt(self, charter: Charter) -> None:
        """On the disk before the first sum under it."""
        if not charter.is_signed:
            raise Leave("not every mate has signed the cohort")
        self._check_terms(charter.cohort)
        # A store that was lost or never used knows no better than this member's own signature.
        if self.membership.summed_at_s:
            self._check_change(charter)
        self._context.store.adopt_cohort(charter.cohort, self.standing.summed_until_s)

    def enter(self, announce: Announce) -> None:
        """The last check before this member's values go into sums over that horizon."""
        if self.membership.away or (self.cohort is None and self.standing.min_cohort > 1):
            raise Leave("this gateway is waiting for a cohort")
        self._check_time(announce)
        if self.cohort or not self.standing.simulated:
            self._context.store.note_horizon(int(announce.horizon.end.timestamp()))

    def _check_time(self, announce: Announce) -> None:
        """Alone, a member that has left would show its old mates' sum without it."""
        left_until_s = self.membership.left_until_s if self.standing.departure else 0
        if announce.start_s < (since_s := self.cohort.since_s if self.cohort else left_until_s):
            since = utc_text(datetime.fromtimestamp(min(since_s, 2**37), UTC))
            raise Leave(f"the time before {since} was summed under another cohort")

    def _departure(self) -> Departure | None:
        held = self.membership
        return departure_from(held.cohort, self._context.identity) if held.cohort and held.departed else None

    def _check_terms(self, cohort: Cohort) -> None:
        identity, held = self._context.identity, self.membership.cohort
        own = cohort.mate(identity.name)
        if own is None or own.fingerprint != identity.keys.public.fingerprint:
            raise Leave("the cohort does not list this gateway with its keys")
        if cohort.simulated != self.standing.simulated or (cohort.simulated and held and not held.simulated):
            raise Leave("simulated and real devices are never in one cohort")
        if objection := self.standing.objection(cohort.mates):
            raise Leave(objection)
        pinned = self._context.policy.peer_fingerprints
        if pinned and not cohort.fingerprints <= {*pinned, own.fingerprint}:
            raise Leave("a mate is not in this gateway's peer_fingerprints")

    def _check_change(self, charter: Charter) -> None:
        standing, new = self.standing, charter.cohort
        own = new.mate(self._context.identity.name)
        if own is None or own.previous != standing.previous:
            raise Leave("the cohort misstates which one this gateway comes from")
        if new.since_s < standing.summed_until_s:
            raise Leave("the cohort would sum intervals that were summed under another")
        if standing.would_stand_out(new.mates):
            raise Leave("this gateway would stand out in an old cohort. Set join_old_cohort if you accept that")
        if self.cohort is None or standing.idle:
            return
        for mate in self.cohort.mates:
            consented = any(departure.releases(mate, self.cohort) for departure in charter.departures)
            if mate.fingerprint not in new.fingerprints and not consented:
                raise Leave(
                    f"{mate.name} would be taken out of the cohort without consent, and within {IDLE_DAYS} days"
                )
