"""What the state machines need from the world. The service and the simulator supply it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Horizon, Parts, Vector
from gateway.plan import Plan


class SitePort(Protocol):
    def portfolio(self, horizon: Horizon) -> Portfolio:
        """Raises a CohdaError whose message is for the owner alone."""

    def measured_kw(self, horizon: Horizon) -> Vector:
        """Mean power of the intervals that are over, so it may be shorter than the horizon. NaN where unknown."""


@dataclass(frozen=True)
class Measurement:
    start_s: int
    end_s: int
    power_kw: float
    estimated: bool


@dataclass(frozen=True)
class Tenure:
    negotiation: int
    ballot: bytes
    from_s: int
    """Before this Unix time the site may have followed an older plan."""


class StorePort(Protocol):
    """Every method may raise StoreError."""

    def newest_attempt(self) -> int: ...

    def joined_at_s(self) -> dict[int, float]:
        """When this member joined each recent negotiation, in Unix time."""

    def record_attempt(self, negotiation: int, attempt: int, at_s: float) -> None: ...

    def put(self, key: bytes, parts_kw: Parts) -> None: ...

    def get(self, key: bytes) -> Parts | None: ...

    def prune_schedules(self) -> None: ...

    def prepare(self, plan: Plan, ballot: bytes, issued_s: int) -> None: ...

    def commit(self, negotiation: int, ballot: bytes) -> bool:
        """True if that made a prepared plan a committed one."""

    def plans(self) -> list[Plan]:
        """The committed plans, oldest first."""

    def tenures(self) -> list[Tenure]:
        """Of the newest committed plans, newest first and with none missing in between."""

    def claim(self, measurements: Sequence[Measurement], ballot: bytes) -> list[Measurement | None]:
        """Tie each interval to this plan for good. Gives the value first claimed, or None if it is another's."""


@dataclass(frozen=True, eq=False)
class Decision:
    """A commit, as the operator keeps it."""

    negotiation: int
    ballot: bytes
    protocol: str
    decided_s: int
    horizon: Horizon
    target_kw: Vector
    total_kw: Vector
    participants: tuple[str, ...]


class JournalPort(Protocol):
    def next_negotiation(self, at_least: int, stride: int) -> int:
        """A serial number at least `stride` above every earlier one, whatever the clock says."""

    def record(self, decision: Decision) -> None: ...

    def unacknowledged(self) -> dict[str, dict[int, bytes]]:
        """For each member that owes an acknowledgement, the ballots by negotiation."""

    def acknowledge(self, member: str, negotiations: Sequence[int]) -> None: ...
