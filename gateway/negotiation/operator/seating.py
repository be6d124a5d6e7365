"""The operator's letters that put members into a roster: all of it for one group, a few seats for a tree."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from gateway.negotiation.operator.joining import Joining
from gateway.negotiation.operator.request import Unit, names_in
from gateway.negotiation.wire.cohorts import Charter
from gateway.negotiation.wire.hashes import leaf_of
from gateway.negotiation.wire.messages import Lineup, Picks, Roster, Seat
from gateway.negotiation.wire.tree import Tree, is_one_group
from gateway.privacy.envelope import Reason, Refused
from gateway.privacy.merkle import MerkleTree


class RosterTerms(NamedTuple):
    target: bytes
    group_key: bytes
    pace_s: float
    traced: bool
    with_plan: bool
    prices: bytes


class Seating:
    """`groups` has one entry unless the attempt is `traced`."""

    def __init__(
        self, joining: Joining, groups: Sequence[Sequence[Unit]], charters: Mapping[str, Charter], terms: RosterTerms
    ) -> None:
        self.groups, self._charters = groups, charters
        self.units = [unit for group in groups for unit in group]
        self.names = names_in(self.units)
        self.index = {name: seat for seat, name in enumerate(self.names)}
        self.peers = {name: joining.invited[name] for name in self.names}
        self._mates = {self.index[name]: self._seats_of([unit]) for unit in self.units for name in unit.names}
        self._group: dict[int, list[int]] = {}
        for seats in map(self._seats_of, groups):
            self._group.update(dict.fromkeys(seats, seats))
        whole = is_one_group(joining.announce.protocol, len(self.names)) and not terms.traced
        self.one_group = whole or terms.traced
        hashes = MerkleTree([leaf_of(peer) for peer in self.peers.values()])
        self._seats = [
            Seat(
                index=seat,
                certificate=self.peers[name].certificate_der,
                key=joining.joins[name].key,
                signature=joining.joins[name].signature,
                proof=b"" if whole else hashes.proof(seat),
            )
            for seat, name in enumerate(self.names)
        ]
        self.common = Roster(
            attempt=joining.announce.attempt,
            size=len(self.names),
            root=hashes.root,
            seats=tuple(self._seats[:1]),
            **terms._asdict(),
        )
        # No sets: they would take ten times the memory.
        self._picks: dict[int, tuple[int, ...]] = {}
        self._pickers: dict[int, list[int]] = {}
        self._offered: dict[int, tuple[int, ...]] = {}
        self._known: dict[int, tuple[int, ...]] = {}

    def roster_for(self, seat: int) -> Roster:
        seats = tuple(self._seats[each] for each in (self._group[seat] if self.one_group else [seat]))
        return self.common.model_copy(update={"seats": seats, "charter": self._charters.get(self.names[seat])})

    def with_mates(self, names: Set[str]) -> set[int]:
        return {seat for name in names for seat in self._mates[self.index[name]]}

    def add_picks(self, seat: int, picks: Picks) -> None:
        if any(other >= len(self.names) or other == seat for other in picks.seats):
            raise Refused(Reason.MALFORMED)
        self._picks[seat] = tuple(set(picks.seats))
        for other in self._picks[seat]:
            self._pickers.setdefault(other, []).append(seat)

    def lineup_for(self, seat: int, epoch: int, tree: Tree) -> Lineup:
        needed = {*self._picks[seat], *self._mates[seat], *tree.contacts(seat)}
        new = self._offered[seat] = tuple(sorted(needed.difference([seat], tree.gone, self._known.get(seat, ()))))
        pickers = [] if seat in self._known else self._pickers.get(seat, [])
        return Lineup(
            attempt=self.common.attempt,
            epoch=epoch,
            gone=tuple(sorted(tree.gone)),
            seats=tuple(self._seats[other] for other in new),
            pickers=tuple((other, self._seats[other].key) for other in pickers),
        )

    def confirm(self, seat: int) -> None:
        """The member has its last lineup, so later ones need to carry only what is new."""
        self._known[seat] = self._known.get(seat, ()) + self._offered.pop(seat, ())

    def without(self, gone: Set[int]) -> tuple[bytes, dict[int, bytes]]:
        """The root of the roster that a delivery will have, with a proof for each seat if it is a new one."""
        if not gone:
            return self.common.root, {}
        seats = [seat for seat in range(len(self.names)) if seat not in gone]
        hashes = MerkleTree([leaf_of(self.peers[self.names[seat]]) for seat in seats])
        return hashes.root, {seat: hashes.proof(place) for place, seat in enumerate(seats)}

    def names_of(self, seats: Set[int]) -> set[str]:
        return {self.names[seat] for seat in seats if seat < len(self.names)}

    def _seats_of(self, units: Sequence[Unit]) -> list[int]:
        return [self.index[name] for name in names_in(units)]
