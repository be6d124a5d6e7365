"""What the operator knows of one epoch's search: the best solution so far, and whether the members have settled."""

from collections import Counter
from typing import NamedTuple

from gateway.negotiation.messages import Status


class Offer(NamedTuple):
    choice: bytes
    rmse_kw: float | None


RANDOM_STARTS = Offer(b"", None)
"""Feasible from the first moment, so there is an answer at any deadline."""


class Standings:
    def __init__(self, votes_needed: int) -> None:
        self._votes_needed = votes_needed
        self._latest: dict[str, Status] = {}
        self._votes: Counter[tuple[bytes, Offer]] = Counter()
        self.best = RANDOM_STARTS
        self.settled: Offer | None = None
        self.rounds = 0

    def consider(self, offer: Offer) -> bool:
        """True if it is the best so far."""
        if offer.rmse_kw is None or (self.best.rmse_kw is not None and offer.rmse_kw >= self.best.rmse_kw):
            return False
        self.best = offer
        return True

    def update(self, name: str, status: Status) -> bool:
        """True if the status is news."""
        earlier = self._latest.get(name)
        if earlier and earlier.number >= status.number:
            return False
        if earlier and earlier.settled:
            self._votes -= Counter([_vote(earlier)])
        self._latest[name] = status
        if status.settled:
            self._votes[_vote(status)] += 1
            if self._votes[_vote(status)] >= self._votes_needed:
                self.settled = Offer(status.choice, status.rmse_kw)
        return True


def _vote(status: Status) -> tuple[bytes, Offer]:
    return status.state, Offer(status.choice, status.rmse_kw)
