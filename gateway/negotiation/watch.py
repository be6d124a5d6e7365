"""Finds out who holds up a search that has stalled."""

from collections.abc import Sequence

from gateway.negotiation.mail import Mail
from gateway.negotiation.messages import Here, RollCall
from gateway.negotiation.questions import Questions

_STALL_PACES = 2.5


class Watch:
    """A stall brings a roll call. The silent are missing; if all answer and nothing moves, those waited for are."""

    def __init__(self, mail: Mail, attempt: int, pace_s: float) -> None:
        self._mail, self._attempt, self._pace_s = mail, attempt, pace_s
        self._call = 0
        self.note_progress(0.0)

    @property
    def wake_at_s(self) -> float:
        return self._questions.wake_at_s if self._questions and self._questions.open else self._next_call_s

    def note_progress(self, now_s: float) -> None:
        self._questions: Questions | None = None
        self._complaints: dict[str, set[str]] = {}
        self._next_call_s = self._stalled_at_s = now_s + _STALL_PACES * self._pace_s

    def on_here(self, name: str, here: Here, waiting_for: set[str], now_s: float) -> None:
        if self._questions and here.call == self._call and self._questions.answer(name, now_s):
            self._next_call_s = now_s + _STALL_PACES * self._pace_s
            if waiting_for:
                self._complaints[name] = waiting_for

    def tick(self, members: Sequence[str], patience_s: float, now_s: float) -> set[str] | None:
        """None while there is hope; else who is to blame, which may be nobody."""
        if self._questions and self._questions.open:
            return self._questions.tick(now_s) or None
        if now_s < self._next_call_s:
            return None
        if self._questions and now_s - self._stalled_at_s > max(1.5 * patience_s, 8 * self._pace_s):
            accused = set().union(*self._complaints.values()) - self._complaints.keys()
            return accused if 2 * len(accused) < len(members) else set(self._complaints)
        self._call += 1
        self._complaints = {}
        letters = [self._mail.letter(name, RollCall(attempt=self._attempt, call=self._call)) for name in members]
        self._questions = Questions(self._mail, letters, self._pace_s, patience_s, now_s)
        return None
