"""The work of `cohda operate`, without its I/O: what is due when, and what becomes of each outcome."""

from dataclasses import dataclass
from typing import Literal

from gateway.folders.operate_settings import OperateSettings
from gateway.horizon import utc_text
from gateway.negotiation.events import Notice
from gateway.negotiation.operator.balancing import Slot
from gateway.negotiation.operator.context import OperatorContext
from gateway.negotiation.operator.operator import Operator
from gateway.negotiation.operator.request import Request
from gateway.negotiation.ports import Decision
from gateway.operator import routine_deliveries
from gateway.operator.routine_deliveries import Collecting
from gateway.operator.routine_plans import GoalFor, Planning
from gateway.operator.routine_slots import Slots
from gateway.store.journal import Journal

Kind = Literal["replan", "balancing", "tomorrow", "delivery"]
LOOK_BACK = 96
"""Commits: more than members hold, and enough to reach back before the last midnight but one."""
_FIRST_RETRY_S, _LONGEST_RETRY_S = 60.0, 900.0
_NAMES: dict[Kind, str] = {
    "replan": "plan for the next hours",
    "balancing": "balancing slot",
    "tomorrow": "plan for tomorrow",
    "delivery": "collection of a delivery",
}


@dataclass(frozen=True, eq=False)
class Job:
    """Run `node` under the operator's name until it is done, `tick` first, and then call `Routine.finish`."""

    kind: Kind
    node: Operator | Slot
    request: Request | None = None


@dataclass(frozen=True)
class _Failures:
    in_a_row: int
    last_s: float
    retry_s: float


class Routine:
    """One job at a time. The journal may be closed between calls, and other commands may add to it."""

    def __init__(self, settings: OperateSettings, goal_for: GoalFor | None = None) -> None:
        """`goal_for` stands in for the settings' standing goal."""
        self._planning, self._collecting = Planning(settings, goal_for), Collecting(settings.zone)
        self._slots, self._failures = Slots(settings.balancing_slot_minutes), dict[Kind, _Failures]()
        self._latest: list[Decision] = []
        self.lead_s = self._planning.lead_s
        """How long before its hour a re-plan starts."""

    def agenda(self, journal: Journal, unix_s: float) -> dict[Kind, float]:
        """When each kind of job is next due, the most urgent kind first. Infinity is never."""
        planning, decisions = self._planning, self._decisions(journal)
        due_s: dict[Kind, float] = {
            "replan": planning.replan_due_s(decisions, unix_s),
            "balancing": self._slots.due_s(journal.decision_at(unix_s), unix_s),
            "tomorrow": planning.tomorrow_due_s(decisions, unix_s),
            "delivery": self._collecting.due_s(decisions, journal, unix_s),
        }
        for kind, failures in self._failures.items():
            if failures.last_s <= unix_s:  # or the clock has been set back
                due_s[kind] = max(due_s[kind], failures.retry_s)
        # Nothing that can wait may keep a re-plan from being in time for its hour.
        _, next_replan_s = planning.period_s(unix_s)
        takes_s: dict[Kind, float] = {"tomorrow": self.lead_s, "delivery": routine_deliveries.DEADLINE_S}
        for kind, seconds in takes_s.items():
            if next_replan_s - seconds < max(due_s[kind], unix_s) < next_replan_s:
                due_s[kind] = next_replan_s
        return due_s

    def due_s(self, journal: Journal, unix_s: float) -> float:
        return max(min(self.agenda(journal, unix_s).values()), unix_s)

    def start(self, context: OperatorContext, journal: Journal, now_s: float, unix_s: float) -> Job | None:
        """None if nothing is due. If it raises a CohdaError, the job counts as failed and is tried again later."""
        kind = next((kind for kind, at_s in self.agenda(journal, unix_s).items() if at_s <= unix_s), None)
        if kind is None:
            return None
        self._assume_failure(kind, unix_s)
        decisions = self._decisions(journal)
        if kind == "balancing":
            plan = journal.decision_at(unix_s)
            slot = self._slots.start(context, decisions, plan, now_s, unix_s) if plan else None
            return Job(kind, slot) if slot else None
        if kind == "delivery":
            request = self._collecting.request(decisions, journal, unix_s)
        else:
            request = self._planning.request(decisions, unix_s, tomorrow=kind == "tomorrow")
        return Job(kind, Operator(context, request, now_s, unix_s), request) if request else None

    def finish(self, job: Job, journal: Journal, unix_s: float) -> Notice:
        """Books the outcome, and gives a line for the log. A job that was given up before it was done has failed."""
        if (text := self._book(job, journal)) is None:
            cause = job.node.failure or "It was given up."
            return Notice(f"The {_NAMES[job.kind]} failed, and will be tried again. {cause}", warning=True)
        self._failures.pop(job.kind, None)
        return Notice(text)

    def _book(self, job: Job, journal: Journal) -> str | None:
        node, request = job.node, job.request
        if isinstance(node, Slot):
            if (slot := node.outcome) is None:
                return None
            return (
                f"{slot.members} members expect a miss of {slot.miss_kwh:+.2f} kWh; asked {slot.correction_kw:+.2f} kW."
            )
        if (result := node.result) and result.committed:
            span = f"{result.horizon.intervals} intervals from {utc_text(result.start)}"
            return f"Committed {span} for {result.members} members, after {result.rounds} rounds."
        if node.delivery and request and request.plan:
            if not node.cut_short:
                self._collecting.note_answers(request.plan, request.target_kw, node.delivery, len(node.participants))
            rows = self._collecting.rows(self._decisions(journal), request.plan, request.target_kw, node.delivery)
            journal.record_deliveries(rows)
            covered = f"{len(node.participants)} of {len(request.plan.participants)} members"
            return f"Collected the delivery of {len(rows)} intervals from {covered}."
        return None

    def _assume_failure(self, kind: Kind, unix_s: float) -> None:
        """Until `finish` says otherwise, so that no error on the way can make the caller spin."""
        count = self._failures[kind].in_a_row if kind in self._failures else 0
        retry_s = unix_s + min(_FIRST_RETRY_S * 2 ** min(count, 10), _LONGEST_RETRY_S)
        if kind == "replan":
            retry_s = min(retry_s, self._planning.period_s(unix_s)[1])
        self._failures[kind] = _Failures(count + 1, unix_s, retry_s)

    def _decisions(self, journal: Journal) -> list[Decision]:
        """Only the newest commit can change, so the rest is read again only when it does."""

        def mark(decisions: list[Decision]) -> list[tuple[int, int | None]]:
            return [(each.negotiation, each.withdrawn_s) for each in decisions[:1]]

        if mark(journal.decisions(1)) != mark(self._latest):
            self._latest = journal.decisions(LOOK_BACK)
        return self._latest
