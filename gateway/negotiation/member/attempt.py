"""A member's way through one attempt."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gateway.flexibility.planner import SitePlanner
from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Parts
from gateway.names import OPERATOR
from gateway.negotiation.member.balancing import Session
from gateway.negotiation.member.cohort import OwnCohort
from gateway.negotiation.member.context import Leave, MemberContext
from gateway.negotiation.member.delivery import check_delivery, delivery_summand
from gateway.negotiation.member.gossip import PrivateGossip
from gateway.negotiation.member.limits import count_sum
from gateway.negotiation.member.lockstep import Lockstep, TracedLockstep
from gateway.negotiation.member.moves import PriceMoves, TargetMoves
from gateway.negotiation.member.plain import Plain
from gateway.negotiation.member.roster import CheckedRoster
from gateway.negotiation.member.search import Epoch, ScheduleStore, Search
from gateway.negotiation.wire.channels import Channels
from gateway.negotiation.wire.cohorts import Cohort, Standing
from gateway.negotiation.wire.hashes import ballot_of, epoch_hash, join_statement, terms_of
from gateway.negotiation.wire.messages import (
    MAX_EPOCHS,
    MAX_PICKS,
    Announce,
    Close,
    Consent,
    Final,
    Here,
    Instruction,
    Join,
    Lineup,
    Partial,
    Picks,
    Proposal,
    Ready,
    RollCall,
    Roster,
    ToPeer,
    Total,
    TracedTotal,
)
from gateway.negotiation.wire.tree import Tree
from gateway.plan import Plan, planned_kw
from gateway.privacy import ring
from gateway.privacy.envelope import Reason, Refused
from gateway.privacy.keys import derive, digest, sign
from gateway.privacy.packet import Packet
from gateway.privacy.shares import Masker


class State(Enum):
    JOINED = auto()  # has signed a fresh key, and knows no roster
    PICKED = auto()  # knows its seat in a tree, and has named its mask partners
    SEATED = auto()  # has checked an epoch's seats, and searches
    PREPARED = auto()  # has its plan on the disk, and has sent its last partial sum


TRANSITIONS: dict[tuple[State, str], State] = {
    (State.JOINED, "got_proposal"): State.JOINED,
    (State.JOINED, "got_whole_roster"): State.SEATED,
    (State.JOINED, "got_own_seat"): State.PICKED,
    (State.PICKED, "got_lineup"): State.SEATED,
    (State.SEATED, "got_lineup"): State.SEATED,
    (State.PREPARED, "got_lineup"): State.SEATED,
    (State.SEATED, "got_close"): State.PREPARED,
}
"""Any other letter is stale or a repeat. From every state, `Member` ends the attempt on a commit, `end` or `Leave`."""


class Attempt:
    """Each answer to the operator is kept, so a repeated question gets the same bytes."""

    def __init__(
        self,
        context: MemberContext,
        channels: Channels,
        announce: Announce,
        standing: Standing,
        count_decision: Callable[[], None],
        now_s: float,
    ) -> None:
        if announce.protocol == "balancing":
            least = max(context.policy.min_roster, context.policy.balancing_min_roster)
            context = replace(context, policy=context.policy.model_copy(update={"min_roster": least}))
        self.balancing: Session | None = None
        self._cohort: Cohort | None = None
        self._searches = announce.protocol not in ("delivery", "balancing")
        self._context, self._channels, self.announce, self._count_decision = context, channels, announce, count_decision
        # Now, as the site is about to plan from the plans that it holds.
        plans = OwnCohort(context).plans_hash(announce) if self._searches else None
        self._standing = standing.model_copy(update={"plans": plans}) if announce.cohorts else None
        self.expires_at_s = now_s + announce.lifetime_s
        self._terms = terms_of(context.trust.coalition, announce)
        self._key = X25519PrivateKey.from_private_bytes(context.entropy(32))
        self._rng = np.random.default_rng(int.from_bytes(context.entropy(32)))
        self._schedules = ScheduleStore(context.store, derive(context.entropy(32), "store", self._terms))
        self.state = State.JOINED
        self._roster: CheckedRoster | None = None
        self._epoch: Epoch | None = None
        self.search: Search | None = None
        self._answers: dict[str, Packet] = {}
        self._flexibility: tuple[Portfolio, Parts] | None = None
        self._planner: SitePlanner | None = None
        self._has_tariff = context.site.has_tariff and announce.cohorts and announce.protocol == "lockstep"
        # Before joining, so that a site that cannot plan holds nobody up. Only the roster says which search it is.
        if announce.protocol == "delivery":
            check_delivery(context, announce)
        elif self._has_tariff:
            self._planner = context.site.planner(announce.horizon)
        elif self._searches:
            self._flexibility = self._random_start()

    @property
    def wake_at_s(self) -> float:
        search = self.search if self.state is State.SEATED else None
        return min(self.expires_at_s, search.wake_at_s if search else math.inf)

    def join(self) -> None:
        if self._answered("join"):
            return
        key, identity = self._key.public_key().public_bytes_raw(), self._context.identity
        signature = sign(identity.keys.signing, join_statement(self._terms, identity.name, key))
        join = Join(
            attempt=self.announce.attempt,
            key=key,
            signature=signature,
            min_roster=self._context.policy.min_roster,
            standing=self._standing,
            has_tariff=self._has_tariff,
        )
        self._answer(join)

    def on_letter(self, letter: Instruction, now_s: float) -> None:
        match letter:
            case Proposal():
                self._on_proposal(letter)
            case TracedTotal() if isinstance(self.search, TracedLockstep) and self.state is State.SEATED:
                self.search.on_traced_total(letter, now_s)
            case Roster():
                self._on_roster(letter, now_s)
            case Lineup():
                self._on_lineup(letter, now_s)
            case RollCall():
                overdue = sorted(self.search.waiting_for())[:MAX_PICKS] if self.search else []
                self._channels.letter(
                    OPERATOR, Here(attempt=letter.attempt, call=letter.call, waiting_for=tuple(overdue))
                )
            case Close():
                self._on_close(letter)

    def on_peer(self, sender: str, message: ToPeer, now_s: float) -> None:
        epoch = self._epoch
        if epoch is None or self.search is None or self.state is not State.SEATED:
            raise Refused(Reason.STALE)
        if isinstance(message, Partial | Total) and message.epoch != epoch.number:
            raise Refused(Reason.STALE)
        self.search.receive(epoch.roster.seats[sender], message, now_s)

    def _advance(self, fact: str) -> None:
        if (self.state, fact) not in TRANSITIONS:
            raise Refused(Reason.STALE)
        self.state = TRANSITIONS[self.state, fact]

    def _answer(self, message: Join | Picks | Ready | Final) -> None:
        self._answers[message.kind] = self._channels.letter(OPERATOR, message)

    def _answered(self, kind: str) -> bool:
        if kind in self._answers:
            self._channels.resend(self._answers[kind])
        return kind in self._answers

    def _on_proposal(self, proposal: Proposal) -> None:
        self._advance("got_proposal")
        signature = OwnCohort(self._context).consent(proposal.charter)
        consent = Consent(attempt=proposal.attempt, cohort=proposal.charter.cohort.id, signature=signature)
        self._channels.letter(OPERATOR, consent)

    def _cohort_for(self, letter: Roster) -> Cohort | None:
        own = OwnCohort(self._context)
        if letter.charter and letter.charter.cohort.id != own.standing.previous:
            own.adopt(letter.charter)
            own = OwnCohort(self._context)
        own.enter(self.announce)
        return own.cohort

    def _on_roster(self, letter: Roster, now_s: float) -> None:
        if self._roster:
            self._answered("ready" if self._roster.one_group else "picks")
            if isinstance(self.search, TracedLockstep):
                self.search.repeat()
            return
        if len(letter.target) != 8 * self.announce.intervals:
            raise Leave("the target does not fit the horizon")
        if letter.traced and self.announce.protocol in ("gossip", "plain"):
            raise Leave(f"{self.announce.protocol} cannot be traced")
        cohort = self._cohort = self._cohort_for(letter)
        plans = self._standing.plans if self._standing and self._standing.cohort == cohort else None
        roster = self._roster = CheckedRoster(self._context, self.announce, letter, self._key, cohort, plans)
        if self.announce.protocol == "plain":
            roster.keys.max_payload_bytes += 2 * letter.size * (len(letter.target) + 64)
        self._channels.attempt = roster.keys
        self._advance("got_whole_roster" if roster.one_group else "got_own_seat")
        if roster.one_group:
            self._open_epoch(roster, 0, *roster.whole_roster(), now_s)
        else:
            self._answer(Picks(attempt=letter.attempt, seats=roster.pick()))

    def _on_lineup(self, lineup: Lineup, now_s: float) -> None:
        roster, epoch = self._roster, self._epoch
        if roster is None or roster.one_group or (epoch and lineup.epoch < epoch.number):
            raise Refused(Reason.STALE)
        if epoch and lineup.epoch == epoch.number:
            self._answered("ready")
            return
        if lineup.epoch >= MAX_EPOCHS or (not self._searches and (epoch or lineup.gone)):
            raise Leave("the operator changed the roster where that is not allowed")
        if epoch and not epoch.tree.gone < set(lineup.gone):
            raise Leave("the operator opened an epoch although nobody has gone")
        self._advance("got_lineup")
        tree, masker = roster.line_up(lineup)
        if self.search and self._flexibility:
            self._flexibility = self._flexibility[0], self._new_start(self.search, self._flexibility[0])
        self._open_epoch(roster, lineup.epoch, tree, masker, now_s)

    def _random_start(self) -> tuple[Portfolio, Parts]:
        portfolio = self._context.site.portfolio(self.announce.horizon)
        return portfolio, portfolio.random(self._rng)

    def _new_start(self, search: Search, portfolio: Portfolio) -> Parts:
        """Every schedule kept would cancel between the totals before and after, and bare those of the members gone."""
        return portfolio.random(self._rng)

    def _open_epoch(self, roster: CheckedRoster, number: int, tree: Tree, masker: Masker, now_s: float) -> None:
        self._epoch = Epoch(
            channels=self._channels,
            roster=roster,
            tree=tree,
            masker=masker,
            number=number,
            hash=epoch_hash(self._terms, roster.letter, number, tree.gone),
            target_kw=ring.from_ring(ring.unpack(roster.letter.target)),
            schedules=self._schedules,
            rng=self._rng,
            entropy=self._context.entropy,
            count_decision=self._count_decision,
            count_sum=lambda: count_sum(self._context),
            blur=_lasting_blur(self._context),
        )
        self._answer(Ready(attempt=self.announce.attempt, epoch=number))
        if self._searches:
            self.search = self._search_in(self._epoch)
            self.search.begin(now_s)
        elif self.announce.protocol == "balancing":
            start, end = self.announce.horizon.start, self.announce.horizon.end
            self.balancing = Session(
                self.announce.attempt, self._epoch, self._cohort, start.timestamp(), end.timestamp()
            )

    def _search_in(self, epoch: Epoch) -> Search:
        letter, protocol, horizon = epoch.roster.letter, self.announce.protocol, self.announce.horizon
        lockstep = TracedLockstep if letter.traced else Lockstep
        if letter.prices and protocol == "lockstep":
            self._planner = self._planner or self._context.site.planner(horizon)
            held_kw = planned_kw(self._context.store.plans(), horizon)
            return lockstep(epoch, PriceMoves(epoch, self._planner, horizon, held_kw))
        self._flexibility = self._flexibility or self._random_start()
        if protocol == "lockstep":
            return lockstep(epoch, TargetMoves(epoch, *self._flexibility))
        return (PrivateGossip if protocol == "gossip" else Plain)(epoch, *self._flexibility)

    def _on_close(self, close: Close) -> None:
        epoch, announce = self._epoch, self.announce
        if epoch is None or close.epoch != epoch.number or self.balancing:
            raise Refused(Reason.STALE)
        if self.state is State.PREPARED:
            self._answered("final")
            return
        self._advance("got_close")
        participants = epoch.roster.participants_hash(close, epoch.tree)
        ballot = ballot_of(participants, epoch.hash, close.choice)
        if self.search:
            chosen, transcript = self.search.chosen(close.choice)
            plan = Plan(announce.negotiation, announce.horizon, chosen.devices, chosen.parts_kw, chosen.settlement)
            # On the disk first: the operator may commit as soon as it has our partial sum.
            self._context.store.prepare(plan, ballot, announce.issued_s)
            summand = ring.summand(chosen.values)
        else:
            summand, transcript = delivery_summand(self._context, announce, epoch.roster.letter, participants)
        partial_sum = epoch.masked(summand, digest("final", ballot, transcript))
        self._answer(Final(attempt=close.attempt, epoch=close.epoch, partial_sum=partial_sum))


def _lasting_blur(context: MemberContext) -> float:
    """Keyed to the member. Drawn afresh, it would average out over many sums."""
    secret = derive(context.identity.keys.sealing.private_bytes_raw(), "blur", context.trust.coalition)
    return int.from_bytes(secret[:6]) / 2**48
