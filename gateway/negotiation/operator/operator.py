"""The operator's side of one negotiation: attempts until one agrees, then the commit, all by the deadline."""

import math
from collections.abc import Callable
from dataclasses import replace

from gateway.errors import CohdaError, InputError, StoreError
from gateway.negotiation.events import Event, Improved, Letter, Notice, Output
from gateway.negotiation.operator.admission import Admission
from gateway.negotiation.operator.commits import book_acks, send_commits, send_withdrawals
from gateway.negotiation.operator.context import OperatorContext
from gateway.negotiation.operator.coordinator import Coordinator
from gateway.negotiation.operator.forming import Forming
from gateway.negotiation.operator.outcome import decision_of, result_of
from gateway.negotiation.operator.questions import Questions
from gateway.negotiation.operator.reports import Reports, lacks_readings
from gateway.negotiation.operator.request import Agreed, Failed, Request, listed
from gateway.negotiation.operator.seating import Seating
from gateway.negotiation.operator.stages import Stages
from gateway.negotiation.operator.tracing import Tracer
from gateway.negotiation.ports import Decision
from gateway.negotiation.wire.channels import Channels
from gateway.negotiation.wire.messages import (
    MAX_ATTEMPTS,
    MAX_GOSSIP_MEMBERS,
    MAX_MEMBERS,
    VERSION_PROBE,
    Acks,
    Answer,
    Consent,
    Decline,
    End,
    Final,
    Join,
    Message,
    OfAttempt,
    Pong,
    RenewalRequest,
    Total,
)
from gateway.negotiation.wire.readings import Delivery
from gateway.privacy.envelope import WIRE_VERSION, Reason, Refused
from gateway.privacy.packet import Packet
from gateway.result import Result

MAX_NOISY_ATTEMPTS = 4
ACK_PATIENCE_S = 5.0
MAX_FORMINGS = 3  # each goes on without those who did not sign the last
_WITNESSES = 2  # so that one member cannot drive the serial numbers up
_WITNESSED_LEAD_S = 12 * 3600  # beyond this it takes most members, as the others would refuse such numbers
_LAST_CLOCK_MS = 220 * 10**12


class Operator:
    """When `done`, exactly one of `result`, `delivery`, `session` and `failure` is set. Call `tick` first."""

    def __init__(
        self, context: OperatorContext, request: Request, now_s: float, unix_s: float, tracer: Tracer | None = None
    ) -> None:
        most = MAX_GOSSIP_MEMBERS if request.protocol in ("gossip", "plain") else MAX_MEMBERS
        if len(context.members) > most:
            raise InputError(f"{request.protocol} takes at most {most} members. Use lockstep or a smaller coalition.")
        if len(context.members) < 2:
            raise CohdaError(f"The coalition has {len(context.members)} members. Admit more with `coalition admit`.")
        self._context, self._request, self._to_unix_s = context, request, unix_s - now_s
        self._started_s, self._deadline_s = now_s, now_s + request.deadline_s
        self.channels = Channels(context.identity, context.trust.coalition, context.members, context.entropy)
        self.negotiation = context.journal.next_negotiation(int(unix_s * 1000), MAX_ATTEMPTS)
        self._attempt = self.negotiation - 1
        self._events: list[Event] = []
        self._admission = Admission(context, request, self._tell, tracer or Tracer())
        self._stages = Stages(context, self.channels, self._admission, self._tell)
        self._forming: Forming | None = None
        self._refusers: set[str] = set()
        self._formings = 0
        self._caught_up = False
        self._newer: set[str] = set()
        self._unheard = set(request.plan.participants if request.plan else context.members)
        self._ahead: dict[str, int] = {}
        self._final_envelopes: dict[str, bytes] = {}
        self._errors_kw: list[float] = []
        self._rounds = self._noisy_attempts = self._refusals_in_a_row = 0
        self._last_failure = ""
        self._coordinator: Coordinator | None = None
        self._acks: Questions | None = None
        self._reports = Reports(request)
        self.result: Result | None = None
        self.delivery: Delivery | None = None
        self.cut_short = False
        """The delivery lacks intervals that another try may bring."""
        self.session: Seating | None = None
        self.participants: tuple[str, ...] = ()
        self.failure: str | None = None
        self.done = False
        send_commits(self.channels, context.journal, context.members)  # what a predecessor left unsent
        send_withdrawals(self.channels, context.journal, context.members, unix_s)  # a broker may have lost them
        self._announce(set(context.members), now_s)

    @property
    def wake_at_s(self) -> float:
        stage = self._acks or self._coordinator or self._forming or self._joining
        return math.inf if self.done else min(stage.wake_at_s, self._deadline_s)

    def receive(self, packet: Packet, now_s: float) -> Output:
        def step() -> None:
            try:
                message = self.channels.open(packet, now_s)
                self._handle(packet.route.sender, message, now_s)
                if isinstance(message, Final):
                    self._final_envelopes[packet.route.sender] = packet.payload
            except Refused as refusal:
                self._count(packet, refusal.reason, now_s)

        return self._run(step, now_s)

    def tick(self, now_s: float) -> Output:
        return self._run(lambda: self._tick(now_s), now_s)

    def _run(self, step: Callable[[], None], now_s: float) -> Output:
        if not self.done and now_s >= self._deadline_s:
            self._on_deadline(now_s)
        elif not self.done:
            try:
                step()
                if self._coordinator and self._coordinator.ending:
                    self._on_ending(self._coordinator, self._coordinator.ending, now_s)
            except StoreError as error:
                self._fail(str(error))
        events, self._events = self._events, []
        return Output(self.channels.collect(), events)

    def _tell(self, event: Event) -> None:
        if isinstance(event, Improved):
            self._errors_kw.append(event.rmse_kw)
        self._events.append(event)

    def _count(self, packet: Packet, reason: Reason, now_s: float) -> None:
        self.channels.count(packet, reason, now_s)
        name = packet.route.sender
        if reason is Reason.NEWER_VERSION and name in self._context.members and name not in self._newer:
            self._newer.add(name)
            self._tell(Notice(f"{name} seems to use a wire version above {WIRE_VERSION}. Upgrade the operator.", True))

    def _handle(self, name: str, message: Message, now_s: float) -> None:
        if isinstance(message, OfAttempt):
            if isinstance(message, Decline) and self._attempt < message.attempt < _LAST_CLOCK_MS:
                self._catch_up(name, message.attempt, now_s)
                return
            if message.attempt != self._attempt:
                raise Refused(Reason.STALE)
            self._unheard.discard(name)
        match message:
            case Pong() if message.nonce == VERSION_PROBE:
                self._unheard.discard(name)
                if self._is_joining:
                    self._joining.on_outdated(name, now_s)
            case Pong() | RenewalRequest():
                self._tell(Letter(name, message))
            case Acks():
                book_acks(self._context.journal, name, message)
                if self._acks and self.negotiation in message.negotiations:
                    self._acks.answer(name, now_s)
                    if not self._acks.open:
                        self._finish(now_s)
            case _ if self._acks:
                raise Refused(Reason.STALE)
            case Join() if self._is_joining:
                self._joining.on_join(name, message, now_s)
            case Join() if name not in self._joining.joins:
                self.channels.letter(name, End(attempt=self._attempt))
            case Consent() if self._forming:
                self._forming.on_consent(name, message, now_s)
            case Decline() if self._coordinator is None:
                self._joining.on_decline(name, message, now_s)
                if self._forming:
                    self._forming.on_decline(name, now_s)
            case _ if self._coordinator and isinstance(message, Answer | Total):
                self._coordinator.receive(name, message, now_s)

    @property
    def _is_joining(self) -> bool:
        return self._coordinator is None and self._forming is None and self._acks is None

    def _catch_up(self, name: str, attempt: int, now_s: float) -> None:
        """Members know higher numbers if the clock was once ahead and the journal has since been lost or restored."""
        if not self._is_joining or self._caught_up:
            raise Refused(Reason.STALE)
        self._ahead[name] = attempt
        near = attempt / 1000 <= now_s + self._to_unix_s + _WITNESSED_LEAD_S
        witnesses = sum(each >= attempt for each in self._ahead.values())
        if witnesses < (_WITNESSES if near else max(len(self._context.members) // 2 + 1, _WITNESSES)):
            return
        self._caught_up = True
        self.negotiation = self._context.journal.next_negotiation(attempt + MAX_ATTEMPTS, MAX_ATTEMPTS)
        self._attempt = self.negotiation - 1
        self._tell(Notice("Members have seen later negotiations than this journal. Going on above those.", True))
        self._announce(set(self._context.members), now_s)

    def _tick(self, now_s: float) -> None:
        if self._acks:
            if self._acks.tick(now_s):
                self._finish(now_s)
        elif self._coordinator:
            self._coordinator.tick(now_s)
        elif self._forming:
            if self._forming.is_over(now_s):
                self._admission.book.note_signed(self._forming.signed())
                self._refusers |= self._forming.refusers
                self._form_or_seat(now_s)
        elif self._joining.is_over(now_s):
            self._form_or_seat(now_s)

    def _announce(self, awaited: set[str], now_s: float) -> None:
        self._attempt += 1
        self._coordinator = self._forming = self.channels.attempt = None
        self._formings = 0
        unix_s = now_s + self._to_unix_s
        self._joining = self._stages.joining(
            self._request, self.negotiation, self._attempt, awaited, self._deadline_s, now_s, unix_s
        )

    def _form_or_seat(self, now_s: float) -> None:
        joining, book, unix_s = self._joining, self._admission.book, int(now_s + self._to_unix_s)
        reporting = not self._request.searches
        missing = set() if reporting else self._context.members.keys() - joining.joins.keys()
        book.note_answers(dict(joining.joins), joining.departures, missing, unix_s)
        self._forming, self._formings = None, self._formings + 1
        proposed = book.proposals(self._refusers, unix_s, may_change=not reporting)
        if not proposed or self._formings > MAX_FORMINGS:
            self._seat(now_s)
            return
        self._forming = self._stages.forming(joining, proposed, self._deadline_s, now_s)

    def _seat(self, now_s: float) -> None:
        joining, admission = self._joining, self._admission
        groups = admission.groups(joining)
        for name, end in admission.left_out.items():
            self.channels.letter(name, end)
        if not groups:
            self._refusals_in_a_row = 0 if joining.silent else self._refusals_in_a_row + 1
            admission.strikes.clear()  # better an unreliable member than no plan
            self._refusers.clear()
            reason = f"{joining.shortfall()} {admission.explanation()}".strip()
            self._retry(reason, set(joining.invited), self._refusals_in_a_row < 2, now_s)
            return
        self._refusals_in_a_row = 0
        self._coordinator = self._stages.coordinator(self._request, joining, groups, self._deadline_s, now_s)

    def _retry(self, reason: str, awaited: set[str], hopeful: bool, now_s: float) -> None:
        self._last_failure = reason
        if hopeful and self._attempt + 1 < self.negotiation + MAX_ATTEMPTS:
            self._tell(Notice(f"{reason} Starting again with new keys.", warning=True))
            self._announce(awaited, now_s)
        else:
            self._fail(reason)

    def _on_ending(self, coordinator: Coordinator, ending: Agreed | Failed, now_s: float) -> None:
        self._coordinator, self._rounds = None, self._rounds + coordinator.rounds
        seating, tracer = coordinator.seating, self._admission.tracer
        if isinstance(ending, Agreed) and ending.total is not None and tracer.active and len(tracer.benched) > 1:
            tracer.clear_the_seated()
            ending = Failed("Several suspects had no seat.")
        elif (
            isinstance(ending, Agreed)
            and isinstance(ending.total, Delivery)
            and self._needs_cohorts_apart(ending.total, seating, now_s)
        ):
            self._request = self._reports.keep(self._request, ending.total, ending.participants)
            ending = Failed("Some intervals came out as noise.", spoiled=True)
        if isinstance(ending, Agreed):
            self._on_agreed(ending, coordinator, now_s)
            return
        suspects, convicted = self._admission.note_failure(ending, seating.names)
        for name in convicted:
            self.channels.letter(name, End(attempt=self._attempt, why="spoiled"))
        if tracer.active and self._request.protocol == "gossip":  # whose sums cannot be traced
            self._request = replace(self._request, protocol="lockstep")
        self._noisy_attempts += ending.spoiled and not tracer.active
        reason = f"{ending.reason} It came from {listed(convicted)}, now left out." if convicted else ending.reason
        hopeful = self._noisy_attempts < MAX_NOISY_ATTEMPTS and len(seating.names) - len(convicted) >= 2
        self._retry(reason, set(self._joining.joins) - suspects, hopeful, now_s)

    def _needs_cohorts_apart(self, delivery: Delivery, seating: Seating, now_s: float) -> bool:
        """One cohort that cannot report an interval closes it for all, unless the cohorts are summed apart."""
        admission = self._admission
        can_part = not admission.tracer.active and len(seating.units) >= 2 and admission.can_trace(seating.names)
        return can_part and lacks_readings(self._request, delivery, now_s + self._to_unix_s)

    def _on_agreed(self, agreed: Agreed, coordinator: Coordinator, now_s: float) -> None:
        self.participants = agreed.participants
        if agreed.total is None:  # members keep their keys for balancing
            self.session, self.done = coordinator.seating, True
            return
        if isinstance(agreed.total, Delivery):
            self.delivery, self.participants = self._reports.with_earlier(agreed.total, agreed.participants)
            self._end(None)
            return
        request = self._request
        decision = decision_of(self.negotiation, request, coordinator, agreed, agreed.total, now_s + self._to_unix_s)
        over_all_attempts = {
            "rounds": self._rounds,
            "seconds": round(now_s - self._started_s, 3),
            "convergence_rmse_kw": self._errors_kw,
            "broker_saw_hex": {name: self._final_envelopes[name].hex() for name in agreed.participants},
        }
        result = result_of(decision, agreed, coordinator, self._admission).model_copy(update=over_all_attempts)
        limit = math.inf if request.max_smape_percent is None else request.max_smape_percent
        if request.dry_run or result.smape_percent > limit or not request.acceptable(result):
            self.result = result
            self._end(None)
        else:
            self._commit(decision, result, coordinator.seating.common.pace_s, now_s)

    def _commit(self, decision: Decision, result: Result, pace_s: float, now_s: float) -> None:
        journal = self._context.journal
        journal.record(decision)  # the moment of commit: from here on, any later run sends it
        self.result = result.model_copy(update={"committed": True, "unacknowledged": list(decision.participants)})
        try:
            letters = send_commits(self.channels, journal, set(decision.participants))
        except StoreError as error:
            self._tell(Notice(f"The commit could not be sent: {error}", warning=True))
            self.done = True
            return
        self._acks = Questions(self.channels, letters, pace_s, max(ACK_PATIENCE_S, 2 * pace_s), now_s)

    def _on_deadline(self, now_s: float) -> None:
        if self._acks:
            self._finish(now_s)
            return
        silent = self._coordinator.unanswered if self._coordinator else self._joining.silent
        now = f"No answer from {listed(silent)}." if silent else ""
        if self._coordinator is None and not self._joining.has_quorum():
            now = self._joining.shortfall()
        before = f"Before that: {self._last_failure}" if self._last_failure not in now else ""
        self._fail(" ".join(filter(None, ("The deadline passed.", now, before))))

    def _finish(self, now_s: float) -> None:
        if self.result and self._acks:
            update = {"unacknowledged": sorted(self._acks.open), "seconds": round(now_s - self._started_s, 3)}
            self.result = self.result.model_copy(update=update)
        self.done = True

    def _fail(self, reason: str) -> None:
        if opened := self._reports.opened:
            (self.delivery, self.participants), self.cut_short = opened, True
            self._tell(Notice(f"Some intervals are left out. {reason}", warning=True))
            self._end(None)
            return
        self._end(f"Nothing was committed. {reason}" if self._request.searches else reason)

    def _end(self, failure: str | None) -> None:
        if failure and self._unheard and f"No answer from {listed(self._unheard)}." not in failure:
            failure += f" Never heard from {listed(self._unheard)}."
        for name in self._joining.joins:
            self.channels.letter(name, End(attempt=self._attempt))
        self._coordinator, self.failure, self.done = None, failure, True
