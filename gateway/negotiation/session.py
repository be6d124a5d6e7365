"""A member's way through one attempt: joined, seated, searching, prepared."""

import math
from collections.abc import Callable

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Parts
from gateway.names import OPERATOR
from gateway.negotiation.circle import Circle
from gateway.negotiation.delivery import check_delivery, delivery_summand
from gateway.negotiation.gossip import PrivateGossip
from gateway.negotiation.kit import Kit, Leave
from gateway.negotiation.lockstep import Lockstep
from gateway.negotiation.mail import Mail
from gateway.negotiation.messages import (
    MAX_PICKS,
    Announce,
    Close,
    Final,
    Here,
    Join,
    Lineup,
    Partial,
    Picks,
    Ready,
    RollCall,
    Roster,
    ToPeer,
    Total,
)
from gateway.negotiation.plain import Plain
from gateway.negotiation.search import Desk, Search, Shelf
from gateway.negotiation.terms import ballot_of, epoch_hash, join_statement, terms_of
from gateway.negotiation.tree import Tree
from gateway.plan import Plan
from gateway.privacy import ring
from gateway.privacy.envelope import Reason, Refused
from gateway.privacy.keys import derive, digest
from gateway.privacy.packet import Packet
from gateway.privacy.shares import Masker

SEARCHES: dict[str, type[Search]] = {"lockstep": Lockstep, "gossip": PrivateGossip, "plain": Plain}
MAX_EPOCHS = 64


class Session:
    """Each answer to the operator is kept, so a repeated question gets the same bytes."""

    def __init__(
        self, kit: Kit, mail: Mail, announce: Announce, count_decision: Callable[[], None], now_s: float
    ) -> None:
        self._kit, self._mail, self.announce, self._count_decision = kit, mail, announce, count_decision
        self.expires_at_s = now_s + announce.lifetime_s
        self._terms = terms_of(kit.trust.coalition, announce)
        self._key = X25519PrivateKey.from_private_bytes(kit.entropy(32))
        self._rng = np.random.default_rng(int.from_bytes(kit.entropy(32)))
        self._shelf = Shelf(kit.store, derive(kit.entropy(32), "store", self._terms))
        self._circle: Circle | None = None
        self._desk: Desk | None = None
        self.search: Search | None = None
        self._answers: dict[str, Packet] = {}
        self._flexibility: tuple[Portfolio, Parts] | None = None
        if announce.protocol == "delivery":
            check_delivery(kit, announce.horizon)
        else:
            portfolio = kit.site.portfolio(announce.horizon)
            self._flexibility = portfolio, portfolio.random(self._rng)

    @property
    def wake_at_s(self) -> float:
        search = None if "final" in self._answers else self.search
        return min(self.expires_at_s, search.wake_at_s if search else math.inf)

    def join(self) -> None:
        if self._answered("join"):
            return
        key, identity = self._key.public_key().public_bytes_raw(), self._kit.identity
        signature = identity.keys.signing.sign(join_statement(self._terms, identity.name, key))
        least = self._kit.policy.min_roster
        self._answer(Join(attempt=self.announce.attempt, key=key, signature=signature, min_roster=least))

    def on_letter(self, letter: Roster | Lineup | RollCall | Close, now_s: float) -> None:
        match letter:
            case Roster():
                self._on_roster(letter, now_s)
            case Lineup():
                self._on_lineup(letter, now_s)
            case RollCall():
                overdue = sorted(self.search.waiting_for())[:MAX_PICKS] if self.search else []
                self._mail.letter(OPERATOR, Here(attempt=letter.attempt, call=letter.call, waiting_for=tuple(overdue)))
            case Close():
                self._on_close(letter)

    def on_peer(self, sender: str, message: ToPeer, now_s: float) -> None:
        desk = self._desk
        if desk is None or self.search is None or "final" in self._answers:
            raise Refused(Reason.STALE)
        if isinstance(message, Partial | Total) and message.epoch != desk.epoch:
            raise Refused(Reason.STALE)
        self.search.receive(desk.circle.seats[sender], message, now_s)

    def _answer(self, message: Join | Picks | Ready | Final) -> None:
        self._answers[message.kind] = self._mail.letter(OPERATOR, message)

    def _answered(self, kind: str) -> bool:
        if kind in self._answers:
            self._mail.resend(self._answers[kind])
        return kind in self._answers

    def _on_roster(self, roster: Roster, now_s: float) -> None:
        if self._circle:
            self._answered("ready" if self._circle.one_group else "picks")
            return
        if len(roster.target) != 8 * self.announce.intervals:
            raise Leave("the target does not fit the horizon")
        circle = self._circle = Circle(self._kit, self.announce, roster, self._key)
        if self.announce.protocol == "plain":
            circle.keys.max_payload_bytes += 2 * roster.size * (len(roster.target) + 64)
        self._mail.attempt = circle.keys
        if circle.one_group:
            self._open_epoch(circle, 0, *circle.whole_roster(), now_s)
        else:
            self._answer(Picks(attempt=roster.attempt, seats=circle.pick()))

    def _on_lineup(self, lineup: Lineup, now_s: float) -> None:
        circle, desk = self._circle, self._desk
        if circle is None or circle.one_group or (desk and lineup.epoch < desk.epoch):
            raise Refused(Reason.STALE)
        if desk and lineup.epoch == desk.epoch:
            self._answered("ready")
            return
        if lineup.epoch >= MAX_EPOCHS or (self.announce.protocol == "delivery" and (desk or lineup.gone)):
            raise Leave("the operator changed the roster where that is not allowed")
        if desk and not desk.tree.gone < set(lineup.gone):
            raise Leave("the operator opened an epoch although nobody has gone")
        tree, masker = circle.line_up(lineup)
        if self.search:
            self._flexibility = self.search.portfolio, self._new_start(self.search)
        self._open_epoch(circle, lineup.epoch, tree, masker, now_s)

    def _new_start(self, search: Search) -> Parts:
        """Every schedule kept would cancel between the totals before and after, and bare those of the members gone."""
        return search.portfolio.random(self._rng)

    def _open_epoch(self, circle: Circle, epoch: int, tree: Tree, masker: Masker, now_s: float) -> None:
        self._desk = Desk(
            mail=self._mail,
            circle=circle,
            tree=tree,
            masker=masker,
            epoch=epoch,
            epoch_hash=epoch_hash(self._terms, circle.roster, epoch, tree.gone),
            target_kw=ring.from_ring(ring.unpack(circle.roster.target)),
            shelf=self._shelf,
            rng=self._rng,
            entropy=self._kit.entropy,
            count_decision=self._count_decision,
        )
        self._answers.pop("final", None)
        self._answer(Ready(attempt=self.announce.attempt, epoch=epoch))
        if self._flexibility:
            self.search = SEARCHES[self.announce.protocol](self._desk, *self._flexibility)
            self.search.begin(now_s)

    def _on_close(self, close: Close) -> None:
        desk, announce = self._desk, self.announce
        if desk is None or close.epoch != desk.epoch:
            raise Refused(Reason.STALE)
        if self._answered("final"):
            return
        participants = desk.circle.participants_hash(close, desk.tree)
        ballot = ballot_of(participants, desk.epoch_hash, close.choice)
        if self.search:
            parts_kw, transcript = self.search.chosen(close.choice)
            plan = Plan(announce.negotiation, announce.horizon, self.search.portfolio.devices, parts_kw)
            # On the disk first: the operator may commit as soon as it has our partial sum.
            self._kit.store.prepare(plan, ballot, announce.issued_s)
            summand = ring.summand(parts_kw.sum(axis=0))
        else:
            summand, transcript = delivery_summand(self._kit, announce.horizon, desk.target_kw, participants)
        partial_sum = desk.masker.partial_sum(summand, digest("final", ballot, transcript))
        self._answer(Final(attempt=close.attempt, epoch=close.epoch, partial_sum=partial_sum))
