"""The part of a roster that one member has checked for itself, and the secrets it shares with those seats."""

from collections.abc import Iterable, Set
from datetime import UTC, datetime

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gateway.names import is_member_id
from gateway.negotiation.member.context import Leave, MemberContext
from gateway.negotiation.wire.channels import AttemptKeys
from gateway.negotiation.wire.cohorts import Cohort
from gateway.negotiation.wire.hashes import join_statement, leaf_of, roster_hash, terms_of
from gateway.negotiation.wire.messages import MAX_PICKS, Announce, Close, Lineup, Roster, Seat
from gateway.negotiation.wire.tree import Tree, is_one_group
from gateway.privacy.identity import Peer
from gateway.privacy.keys import agree, derive, is_signed
from gateway.privacy.merkle import MerkleTree, proves
from gateway.privacy.partners import losable, picks_needed
from gateway.privacy.reuse import reused
from gateway.privacy.shares import Masker
from gateway.privacy.trust import Trust, Untrusted

_Tree = tuple[bytes, int]
"""The root and size of a roster whose seats come with proofs."""


@reused(lambda seat, trust, *others: (*vars(seat).values(), trust.state, *others))
def _holder(seat: Seat, trust: Trust, issued: datetime, terms: bytes, tree: _Tree | None) -> Peer:
    """The checks of a seat that come out the same for every member."""
    try:
        peer = trust.verify(seat.certificate, issued)
    except Untrusted as error:
        raise Leave(str(error)) from error
    if not is_member_id(peer.name):
        raise Leave(f"{peer.name} may not have this seat in the roster")
    if not is_signed(peer.keys.signing, seat.signature, join_statement(terms, peer.name, seat.key)):
        raise Leave(f"the key listed for {peer.name} was not signed for this attempt")
    if tree and not proves(*tree, seat.index, leaf_of(peer), seat.proof):
        raise Leave(f"{peer.name} does not hold the seat that the operator claims")
    return peer


class CheckedRoster:
    """Every method raises Leave if the operator's word does not hold or the owner's policy forbids it."""

    def __init__(
        self,
        context: MemberContext,
        announce: Announce,
        roster: Roster,
        key: X25519PrivateKey,
        cohort: Cohort | None,
        plans: bytes | None,
    ) -> None:
        self._context, self._key, self.letter = context, key, roster
        self._terms = terms_of(context.trust.coalition, announce)
        # The operator's time, so that a box with a wrong clock does not take good certificates for expired.
        self._issued = datetime.fromtimestamp(announce.issued_s, UTC)
        self._cohort, self._plans = cohort, plans or b""
        self._whole = is_one_group(announce.protocol, roster.size) and not roster.traced
        self._tree = None if self._whole else (roster.root, roster.size)
        self.one_group = self._whole or roster.traced
        """The letter lists every seat that this member masks with."""
        self.names: dict[int, str] = {}
        self.seats: dict[str, int] = {}
        self._peers: dict[str, Peer] = {}
        self._secrets: dict[str, bytes] = {}
        self._picker_secrets: dict[int, bytes] = {}
        self._picks: tuple[int, ...] = ()
        self.keys = AttemptKeys(announce.attempt, roster.group_key, self._peers, self._secrets)

        self._learn(roster.seats)
        own_key = key.public_key().public_bytes_raw()
        self.seat = self.seats.get(context.identity.name, -1)
        if not any(seat.index == self.seat and seat.key == own_key for seat in roster.seats):
            raise Leave("the roster does not list this gateway with its key")
        self._require_roster(roster.size)
        if self._whole:
            self._check_whole_roster()
        if roster.traced:
            self._require_roster(len(self.names))

    def pick(self) -> tuple[int, ...]:
        """Drawn in private after the roster is fixed, so the operator cannot choose a victim's partners."""
        others = self.letter.size - 1
        count = min(picks_needed(self.letter.size, self._context.policy.min_roster * 5 // 4), MAX_PICKS)
        # The operator sees the picks, so they must not come from the generator behind the random starts.
        drawn = np.random.default_rng(int.from_bytes(self._context.entropy(32))).choice(others, count, replace=False)
        self._picks = tuple(sorted(int(seat) + int(seat >= self.seat) for seat in drawn))
        return self._picks

    def whole_roster(self) -> tuple[Tree, Masker]:
        self._mates(frozenset())
        secrets = {seat: self._secrets[name] for seat, name in self.names.items() if seat != self.seat}
        return Tree(self.letter.size), Masker(self.seat, secrets)

    def line_up(self, lineup: Lineup) -> tuple[Tree, Masker]:
        gone = frozenset(lineup.gone)
        if self.seat in gone or any(seat >= self.letter.size for seat in gone):
            raise Leave("the operator has left this gateway out")
        self._learn(lineup.seats)
        tree, picks = Tree(self.letter.size, gone), [seat for seat in self._picks if seat not in gone]
        if len(self._picks) - len(picks) > losable(len(self._picks)):
            raise Leave("too many of this gateway's mask partners have gone")
        self._require_roster(len(picks) + 1)
        if not self.names.keys() >= {*picks, *tree.contacts(self.seat)}:
            raise Leave("the operator did not send all seats that this gateway needs")
        # Those who picked us need no check: one more mask can only hide more.
        self._picker_secrets.update({seat: self._agree(key) for seat, key in lineup.pickers if seat != self.seat})
        secrets = {seat: secret for seat, secret in self._picker_secrets.items() if seat not in gone}
        secrets.update({seat: self._secrets[self.names[seat]] for seat in (*picks, *self._mates(gone))})
        return tree, Masker(self.seat, secrets)

    def participants_hash(self, close: Close, tree: Tree) -> bytes:
        """Each member checks its own place, so a sum opens only if the hash covers all who are in it."""
        place = self.seat - sum(seat < self.seat for seat in tree.gone)
        leaf = leaf_of(self._peers[self._context.identity.name])
        if tree.gone and not proves(close.root, tree.members, place, leaf, close.proof):
            raise Leave("the operator has left this gateway out of the plan's participants")
        return roster_hash(tree.members, close.root if tree.gone else self.letter.root)

    def _mates(self, gone: Set[int]) -> list[int]:
        """Their seats. This member always masks with each, so a sum with a part of its cohort is noise."""
        seats = []
        for mate in self._cohort.mates if self._cohort else ():
            peer = self._peers.get(mate.name)
            if peer is None or peer.keys.fingerprint != mate.fingerprint or self.seats[mate.name] in gone:
                raise Leave(f"the roster lacks this gateway's mate {mate.name}")
            seats.append(self.seats[mate.name])
        return [seat for seat in seats if seat != self.seat]

    def _secret_with(self, peer: Peer, key: bytes) -> bytes:
        """Between mates it is bound to their cohort and its plans, so masks cancel only if both hold the same."""
        secret = self._agree(key)
        if self._cohort and self._cohort.mate(peer.name):
            return derive(secret, "mate", self._cohort.id, self._plans)
        return secret

    def _require_roster(self, members: int) -> None:
        if members < self._context.policy.min_roster:
            raise Leave(
                f"a roster of {members} is below this gateway's min_roster of {self._context.policy.min_roster}"
            )

    def _check_whole_roster(self) -> None:
        complete = len(self.names) == self.letter.size and max(self.names) < self.letter.size
        leaves = [leaf_of(self._peers[name]) for _, name in sorted(self.names.items())]
        if not complete or MerkleTree(leaves).root != self.letter.root:
            raise Leave("the roster's seats do not match its hash")

    def _learn(self, seats: Iterable[Seat]) -> None:
        for seat in seats:
            if seat.index not in self.names:
                peer = self._verify(seat)
                self.names[seat.index], self.seats[peer.name] = peer.name, seat.index
                self._peers[peer.name], self._secrets[peer.name] = peer, self._secret_with(peer, seat.key)

    def _verify(self, seat: Seat) -> Peer:
        peer = _holder(seat, self._context.trust, self._issued, self._terms, self._tree)
        if peer.name in self.seats:
            raise Leave(f"{peer.name} may not have this seat in the roster")
        pinned = self._context.policy.peer_fingerprints
        if pinned and peer.name != self._context.identity.name and peer.keys.fingerprint not in pinned:
            raise Leave(f"{peer.name} ({peer.keys.fingerprint}) is not in this gateway's peer_fingerprints")
        return peer

    def _agree(self, public_raw: bytes) -> bytes:
        try:
            return agree(self._key, public_raw)
        except ValueError as error:
            raise Leave("the roster holds an unusable key") from error
