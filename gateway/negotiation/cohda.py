"""COHDA's perceive, decide and act (Bremer and Lehnhoff, ICAART 2025, section 3.1), on store keys.

`plain` and `gossip` differ only in how they get the sum of the schedules behind those keys.
"""

from abc import abstractmethod

import numpy as np

from gateway.horizon import Parts, Vector
from gateway.negotiation.kit import Leave
from gateway.negotiation.messages import Candidate, Gossip
from gateway.negotiation.search import Search
from gateway.privacy.envelope import Reason, Refused
from gateway.privacy.keys import STORE_KEY_BYTES, digest
from gateway.privacy.packet import Packet
from gateway.result import rmse_kw

RING_REACH = 2
SHORTCUT_SHARE = 0.25
LEAST_GAIN = 2e-3  # a candidate must beat the last by this share, or the search would creep on for ever
GOOD_ENOUGH = 1e-4  # error relative to the target


def neighbours(seat: int, size: int, seed: bytes) -> list[int]:
    """A small world after Newman and Watts: a ring with a few shortcuts, which every member derives alike."""
    found = {(seat + step) % size for step in range(-RING_REACH, RING_REACH + 1)}
    for origin in range(size):
        draw = digest("shortcut", seed, origin)
        ends = {origin, int.from_bytes(draw[1:9]) % size}
        if draw[0] < 256 * SHORTCUT_SHARE and seat in ends:
            found |= ends
    return sorted(found - {seat})


def _rank(candidate: Candidate) -> tuple[float, tuple[bytes, ...]]:
    """A total order, so that all members end on the same candidate."""
    return candidate.rmse_kw, candidate.keys


class Cohda(Search):
    def begin(self, now_s: float) -> None:
        desk = self.desk
        self._neighbours = neighbours(desk.seat, desk.tree.size, desk.epoch_hash)
        self._good_enough_kw = GOOD_ENOUGH * float(np.sqrt(np.mean(desk.target_kw**2)))
        self._start_key = self._own_key = desk.shelf.put(self.latest_kw)
        self.selections: list[tuple[int, bytes] | None] = [None] * desk.tree.size
        self.selections[desk.seat] = (0, self._own_key)
        self.candidate: Candidate | None = None
        self._summing: list[bytes] | None = None
        self._decided_on: list[bytes] = []
        self._news = True
        self._told: list[Packet] = []
        self._reported: tuple[bool, bytes] | None = None
        self._status: list[Packet] = []
        self._act(now_s)

    @abstractmethod
    def start_sum(self, keys: list[bytes], now_s: float) -> None:
        """Find the total of the schedules behind one key per seat, and pass it to `decide`, now or later."""

    @abstractmethod
    def resume_sum(self, now_s: float) -> None:
        """Called when the timer fires while a sum is under way."""

    def disclosed(self) -> tuple[tuple[bytes, bytes], ...]:
        return ()

    def tick(self, now_s: float) -> None:
        self.wake_at_s = now_s + self.desk.pace_s
        if self._summing is not None:
            self.resume_sum(now_s)
            self._report()
        else:
            self.desk.mail.resend(*self._told, *self._status)

    def chosen(self, choice: bytes) -> tuple[Parts, bytes]:
        if choice and len(choice) != STORE_KEY_BYTES * self.desk.tree.size:
            raise Leave("the operator chose a candidate that does not fit the roster")
        key = choice[STORE_KEY_BYTES * self.desk.seat :][:STORE_KEY_BYTES]
        return self.desk.shelf.get(key or self._start_key), b""

    def perceive(self, gossip: Gossip, now_s: float) -> None:
        desk, offered = self.desk, gossip.candidate
        if len(gossip.selections) != desk.tree.size or (offered and len(offered.keys) != desk.tree.size):
            raise Refused(Reason.MALFORMED)
        if offered and (self.candidate is None or _rank(offered) < _rank(self.candidate)):
            if desk.shelf.store.get(offered.keys[desk.seat]) is None:
                raise Refused(Reason.MALFORMED)
            self.candidate, self._news = offered, True
        for seat, (known, heard) in enumerate(zip(self.selections, gossip.selections, strict=True)):
            if heard and seat != desk.seat and (known is None or heard > known):
                self.selections[seat], self._news = heard, True
        if self._news and self._summing is None:
            self._think(now_s)

    def decide(self, total_kw: Vector, now_s: float) -> None:
        desk, keys, self._summing = self.desk, self._summing, None
        if keys is None:
            raise RuntimeError("no sum was under way")
        own_kw = desk.shelf.get(keys[desk.seat])
        others_kw = total_kw - own_kw.sum(axis=0)
        response_kw = self.portfolio.decode(desk.target_kw - others_kw, own_kw)
        error_kw = rmse_kw(desk.target_kw, others_kw + response_kw.sum(axis=0))
        desk.count_decision()
        self._decided_on = self._of_others(keys)
        if self.candidate is None or error_kw < (1 - LEAST_GAIN) * self.candidate.rmse_kw:
            keys[desk.seat] = desk.shelf.put(response_kw)
            self.candidate = Candidate(keys=tuple(keys), rmse_kw=error_kw)
        self._act(now_s)
        if self._news:
            self._think(now_s)

    def _of_others(self, keys: list[bytes]) -> list[bytes]:
        return keys[: self.desk.seat] + keys[self.desk.seat + 1 :]

    def _think(self, now_s: float) -> None:
        keys = [selection[1] for selection in self.selections if selection]
        solved = self.candidate is not None and self.candidate.rmse_kw <= self._good_enough_kw
        # Only whole rosters are summed: a sum over the first few members would be close to one schedule.
        if len(keys) < self.desk.tree.size or solved or self._of_others(keys) == self._decided_on:
            self._news = False
            self._act(now_s)
        else:
            self._news, self._summing = False, keys
            self.wake_at_s = now_s + self.desk.pace_s
            self.start_sum(list(keys), now_s)

    def _act(self, now_s: float) -> None:
        desk = self.desk
        if self.candidate and self.candidate.keys[desk.seat] != self._own_key:
            self._own_key = self.candidate.keys[desk.seat]
            counter, _ = self.selections[desk.seat] or (0, b"")
            self.selections[desk.seat] = (counter + 1, self._own_key)
        gossip = Gossip(selections=tuple(self.selections), candidate=self.candidate, schedules=self.disclosed())
        self._told = [desk.send(seat, gossip) for seat in self._neighbours]
        self.wake_at_s = now_s + desk.pace_s
        if not self._news:
            self._report()

    def _report(self) -> None:
        """Once all members have been idle in one same state, no message under way can teach anyone anything."""
        choice = b"".join(self.candidate.keys) if self.candidate else b""
        fields = (field for selection in self.selections for field in selection or (0, b""))
        settled = self._summing is None and self.candidate is not None
        report = (settled, digest("memory", choice, *fields))
        if report != self._reported:
            self._reported = report
            self._status = [self.desk.report(*report, choice, self.candidate.rmse_kw if self.candidate else None)]
