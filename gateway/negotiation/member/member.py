"""A gateway's side of all negotiations: the owner's policy, one attempt at a time, and commits."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from gateway.errors import CohdaError, StoreError
from gateway.names import OPERATOR
from gateway.negotiation.events import Committed, Event, Letter, Notice, Output, Revocations
from gateway.negotiation.member.attempt import Attempt
from gateway.negotiation.member.balancing import Balancing
from gateway.negotiation.member.cohort import Away, CohortStatus, OwnCohort, cohort_status
from gateway.negotiation.member.context import Leave, MemberContext, Noise
from gateway.negotiation.member.limits import HOUR_S, check_announce, check_number
from gateway.negotiation.wire.channels import MAX_MEMBER_PAYLOAD_BYTES, Channels
from gateway.negotiation.wire.messages import (
    ACK_SLOT,
    MAX_COMMITS,
    VERSION_PROBE,
    Acks,
    Announce,
    Commits,
    Correction,
    Decline,
    End,
    Instruction,
    Lineup,
    Message,
    Ping,
    Pong,
    Renewal,
    Roster,
    SlotRequest,
    ToPeer,
    Withdrawals,
    Withdrawn,
)
from gateway.privacy.envelope import WIRE_VERSION, Reason, Refused
from gateway.privacy.packet import Packet
from gateway.privacy.trust import Untrusted

_EARLY_PACKETS, _EARLY_PER_SENDER = 128, 4


class Member:
    """`now_s` is monotonic. Unix time is needed once, to carry the hourly limit across a restart."""

    def __init__(self, context: MemberContext, now_s: float, unix_s: float) -> None:
        self._context = context
        self.channels = Channels(
            context.identity, context.trust.coalition, {OPERATOR: context.operator}, context.entropy
        )
        self.attempt: Attempt | None = None
        self._balancing = Balancing(context, self.channels)
        self._slot_refusal = ""
        self.decisions = 0
        self._events: list[Event] = []
        self._early: list[Packet] = []
        self._warned_of_version = self._keeps_cohorts = False
        self._decline: Decline | None = None
        self._to_unix_s = unix_s - now_s
        with suppress(StoreError):  # a full disk must not keep the gateway from starting
            context.store.adopt_operator(context.operator.keys.fingerprint)
        self.cohort = CohortStatus("waiting")
        """Replaced as a whole, so any thread may read it."""
        self._review_cohort()
        self._newest_attempt = context.store.newest_attempt()
        self._joined_at_s = {n: min(at - self._to_unix_s, now_s) for n, at in context.store.joined_at_s().items()}
        self._end_attempt()

    @property
    def wake_at_s(self) -> float:
        return self.attempt.wake_at_s if self.attempt else math.inf

    def receive(self, packet: Packet, now_s: float) -> Output:
        return self._guarded(lambda: self._receive(packet, now_s))

    def tick(self, now_s: float) -> Output:
        return self._guarded(lambda: self._tick(now_s))

    def abandon(self, reason: str) -> Output:
        return self._guarded(lambda: self._leave(Leave(reason)))

    def _guarded(self, step: Callable[[], None]) -> Output:
        try:
            step()
        except (Leave, CohdaError) as error:
            self._leave(error)
        events, self._events = self._events, []
        return Output(self.channels.collect(), events)

    def _count_decision(self) -> None:
        self.decisions += 1

    def _leave(self, reason: Exception) -> None:
        self._events.append(Notice(f"Sitting out attempt {self._newest_attempt}: {reason}", warning=True))
        if self._newest_attempt >= 0:
            # An operator of version 1 could not read more than the bare refusal.
            departure = reason.departure if isinstance(reason, Away) and self._keeps_cohorts else None
            noise = isinstance(reason, Noise) and self._keeps_cohorts
            self._decline = Decline(attempt=self._newest_attempt, departure=departure, noise=noise)
            self.channels.letter(OPERATOR, self._decline)
        self._end_attempt()
        if isinstance(reason, Away):
            self._review_cohort()

    def _review_cohort(self, end: End | None = None) -> None:
        with suppress(StoreError):
            before, self.cohort = self.cohort, cohort_status(self._context, end)
            if (end and end.why) or (self.attempt and self.cohort != before):
                self._events.append(Notice(self.cohort.text, warning=self.cohort.state != "active"))

    def _end_attempt(self) -> None:
        self.attempt, self.channels.attempt, self._early = None, None, []
        with suppress(StoreError):  # the next attempt prunes again
            self._context.store.prune_schedules()

    def _tick(self, now_s: float) -> None:
        if self.attempt is None or now_s < self.attempt.wake_at_s:
            return
        if now_s >= self.attempt.expires_at_s:
            self._end_attempt()
        elif self.attempt.search:
            self.attempt.search.tick(now_s)

    def _receive(self, packet: Packet, now_s: float, *, may_wait: bool = True) -> None:
        try:
            self._handle(packet.route.sender, self.channels.open(packet, now_s), now_s)
        except Refused as refusal:
            if may_wait and refusal.reason in (Reason.STALE, Reason.STRANGER):
                self._keep_for_later(packet)
            if may_wait:
                self.channels.count(packet, refusal.reason, now_s)
            if refusal.reason is Reason.NEWER_VERSION and not self._warned_of_version:
                self._warned_of_version = True
                text = (
                    f"{packet.route.sender!r} seems to use a wire version above {WIRE_VERSION}. Upgrade this gateway."
                )
                self._events.append(Notice(text, warning=True))

    def _keep_for_later(self, packet: Packet) -> None:
        """A quick peer's first message can overtake our roster. Keeping it saves waiting for the resend."""
        sender = packet.route.sender
        if self.attempt and sender != OPERATOR and len(packet.payload) <= MAX_MEMBER_PAYLOAD_BYTES:
            if Counter(each.route.sender for each in self._early)[sender] >= _EARLY_PER_SENDER:
                self._early.remove(next(each for each in self._early if each.route.sender == sender))
            self._early = [*self._early[1 - _EARLY_PACKETS :], packet]

    def _handle(self, sender: str, message: Message, now_s: float) -> None:
        match message:
            case _ if sender != OPERATOR:  # first, as these are by far the most
                if self.attempt and isinstance(message, ToPeer):
                    self.attempt.on_peer(sender, message, now_s)
            case Announce():
                self._on_announce(message, now_s)
            case _ if isinstance(message, Instruction | End):
                self._on_attempt_letter(message, now_s)
            case Commits():
                self._on_commits(message)
            case Withdrawals():
                self._on_withdrawals(message)
            case SlotRequest():
                self._on_slot(message, now_s)
            case Correction():
                self._balancing.on_correction(message, now_s)
            case Ping() if message.nonce != VERSION_PROBE:
                self.channels.letter(OPERATOR, Pong(nonce=message.nonce))
            case Renewal():
                self._events.append(Letter(sender, message))

    def _on_attempt_letter(self, letter: Announce | Instruction | End, now_s: float) -> None:
        if letter.attempt != self._newest_attempt:
            raise Refused(Reason.STALE)
        if isinstance(letter, End):
            self._on_end(letter)
        elif self.attempt is None:
            # Declined before, or the keys went with a crash. Saying so spares the others a wait.
            again = self._decline if self._decline and self._decline.attempt == letter.attempt else None
            self.channels.letter(OPERATOR, again or Decline(attempt=letter.attempt))
        elif isinstance(letter, Announce):
            self.attempt.join()
        else:
            self.attempt.on_letter(letter, now_s)
            if self.attempt.balancing:
                self._balancing.begin(self.attempt.balancing)
            if isinstance(letter, Roster):
                self._review_cohort()
            if isinstance(letter, Roster | Lineup) and self.attempt.search:
                early, self._early = self._early, []
                for packet in early:
                    self._receive(packet, now_s, may_wait=False)

    def _on_end(self, end: End) -> None:
        if self.attempt:
            with suppress(StoreError):  # it also expires
                self._context.store.discard_prepared(self.attempt.announce.negotiation)
            own = OwnCohort(self._context) if end.charter else None
            if own and end.charter and end.charter.cohort.id != own.standing.previous:
                own.adopt(end.charter)
            if end.why:
                self._review_cohort(end)
        self._end_attempt()

    def _on_announce(self, announce: Announce, now_s: float) -> None:
        if announce.attempt < self._newest_attempt and self.attempt is None:
            # A replay, or an operator that has lost its journal and must learn how far the numbers have come.
            self.channels.letter(OPERATOR, Decline(attempt=self._newest_attempt))
        if announce.attempt <= self._newest_attempt:
            self._on_attempt_letter(announce, now_s)
            return
        try:
            check_number(self._context, announce)
        except Leave as reason:  # and the number is not remembered
            self._events.append(Notice(f"Sitting out attempt {announce.attempt}: {reason}", warning=True))
            self.channels.letter(OPERATOR, Decline(attempt=announce.attempt))
            return
        self._newest_attempt, self._keeps_cohorts = announce.attempt, announce.cohorts
        self._end_attempt()
        try:
            if self._context.trust.update_revocations(announce.revocations):
                self._events.append(Revocations(announce.revocations))
        except Untrusted as error:
            raise Leave(str(error)) from error
        own = OwnCohort(self._context)
        own.check_announce(announce)
        check_announce(self._context, announce)
        self._check_rate(announce, now_s)
        joined_at_s = self._joined_at_s.setdefault(announce.negotiation, now_s)
        # On the disk before any key is used, so that after a crash we know to sit this attempt out.
        self._context.store.record_attempt(announce.negotiation, announce.attempt, joined_at_s + self._to_unix_s)
        self.attempt = Attempt(self._context, self.channels, announce, own.standing, self._count_decision, now_s)
        self.attempt.join()
        self._events.append(Notice(f"Joined attempt {announce.attempt} ({announce.protocol})."))

    def _check_rate(self, announce: Announce, now_s: float) -> None:
        policy = self._context.policy
        self._joined_at_s = {serial: at for serial, at in self._joined_at_s.items() if now_s - at < HOUR_S}
        if announce.negotiation not in self._joined_at_s and len(self._joined_at_s) >= policy.negotiations_per_hour:
            raise Leave(f"this gateway's limit of {policy.negotiations_per_hour} negotiations_per_hour is reached")

    def _on_slot(self, request: SlotRequest, now_s: float) -> None:
        """Trouble here costs the slot, and not a negotiation that is under way."""
        try:
            self._balancing.on_request(request, now_s)
            self._slot_refusal = ""
        except (Leave, CohdaError) as reason:
            self._balancing.refuse(request)
            if str(reason) != self._slot_refusal:
                self._slot_refusal = str(reason)
                self._events.append(Notice(f"Sitting out a slot of balancing: {reason}", warning=True))

    def _on_withdrawals(self, withdrawals: Withdrawals) -> None:
        try:
            for negotiation in withdrawals.negotiations:
                if self._context.store.withdraw(negotiation):
                    self._events += (Committed(negotiation), Notice(f"The operator has withdrawn plan {negotiation}."))
        except StoreError as error:
            self._events.append(Notice(f"A withdrawn plan is still followed: {error}", warning=True))
        else:
            self.channels.letter(OPERATOR, Withdrawn(negotiations=withdrawals.negotiations))

    def _on_commits(self, commits: Commits) -> None:
        store = self._context.store
        try:
            for negotiation, ballot in commits.ballots:
                if store.commit(negotiation, ballot):
                    self._events.append(Committed(negotiation))
                if self.attempt and self.attempt.announce.negotiation == negotiation:
                    self._end_attempt()
            held = [plan.negotiation for plan in store.plans()]
        except StoreError as error:
            self._events.append(Notice(f"A commit is not acknowledged: {error}", warning=True))
            return
        asked = {negotiation for negotiation, _ in commits.ballots}
        # The newest plans are always named, so that answering a stale letter takes no acknowledgement back.
        named = sorted(held, key=lambda negotiation: (negotiation in asked, negotiation))[-MAX_COMMITS:]
        self.channels.letter(OPERATOR, Acks(negotiations=tuple(named)), ACK_SLOT)
