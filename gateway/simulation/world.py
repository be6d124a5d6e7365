"""A seeded coalition: authority, keys, stores and network. Seeded keys are for simulation alone."""

import gc
import random
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Literal

import numpy as np
from cryptography.hazmat.primitives.serialization import Encoding

from gateway.errors import Infeasible, InputError
from gateway.flexibility.models import Device
from gateway.flexibility.planner import SitePlanner
from gateway.flexibility.portfolio import Portfolio
from gateway.flexibility.site import Site
from gateway.horizon import Horizon, Vector
from gateway.names import OPERATOR, wire_names
from gateway.negotiation.member.context import MemberContext
from gateway.negotiation.member.member import Member
from gateway.negotiation.member.policy import Policy
from gateway.negotiation.operator.context import OperatorContext
from gateway.negotiation.operator.operator import Operator
from gateway.negotiation.operator.request import Request
from gateway.negotiation.ports import Imbalance
from gateway.negotiation.wire.cohorts import COHORT_SIZE, MAX_COHORT_SIZE, MIN_COHORT
from gateway.privacy.certificates import Issuer
from gateway.privacy.identity import Identity, Peer, PrivateKeys
from gateway.privacy.trust import Trust
from gateway.scenario import Scenario
from gateway.store.journal import Journal
from gateway.store.member_store import MemberStore
from gateway.transport.simulated import Conditions, Network

_LIFETIME = timedelta(days=365)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


@dataclass(frozen=True)
class ScenarioSite:
    device: Device | Site
    clock: Callable[[], float]
    simulated: bool = True
    clock_trusted: bool = True
    estimates: bool = False

    def unix_s(self) -> float:
        return self.clock()

    def portfolio(self, horizon: Horizon) -> Portfolio:
        if isinstance(self.device, Site):
            raise Infeasible("A scenario's site answers only to a price. Use lockstep.")
        return Portfolio.of([self.device], horizon)

    @property
    def has_tariff(self) -> bool:
        return isinstance(self.device, Site)

    def planner(self, horizon: Horizon) -> SitePlanner:
        site, free = self.device, (0.0,) * horizon.intervals
        if not isinstance(site, Site):
            site = Site(id=site.id, devices=(site,), buy_per_kwh=free, sell_per_kwh=free)
        return SitePlanner(site, horizon.interval_minutes, horizon.intervals)

    def imbalance(self) -> Imbalance | None:
        return None

    def correct(self, power_kw: float) -> None:
        """Nothing is dispatched, so nothing is ever asked."""

    def measured_kw(self, horizon: Horizon) -> Vector:
        return np.empty(0)  # nothing is dispatched in a simulation


def usual_cohort_size(scenario: Scenario) -> int:
    return COHORT_SIZE if scenario.sites else 1


def policy_for(cohort_size: int, protocols: tuple[Literal["lockstep", "gossip"], ...]) -> Policy:
    """Of simulated owners who ask for cohorts as real ones would."""
    if not 1 <= cohort_size <= MAX_COHORT_SIZE:
        raise InputError(f"A cohort size of {cohort_size} cannot be used. Give 1 to {MAX_COHORT_SIZE}.")
    return Policy(protocols=protocols, min_cohort=min(cohort_size, MIN_COHORT))


class World:
    """Nobody runs until `start_member` and `start_operator`. Starting again is a restart: only the store survives."""

    def __init__(
        self, scenario: Scenario, seed: int, conditions: Conditions | None = None, cohort_size: int | None = None
    ) -> None:
        cohort_size = usual_cohort_size(scenario) if cohort_size is None else cohort_size
        parties = (*scenario.devices, *scenario.sites)
        policy = policy_for(cohort_size, ("lockstep", "gossip"))
        self.scenario = scenario
        self.labels = wire_names([party.id for party in parties])
        self._secrets = random.Random(f"secrets/{seed}")
        self.founded = scenario.horizon.start - timedelta(hours=12)
        self.issuer = Issuer(PrivateKeys.generate(self._secrets.randbytes).signing)
        self.authority = self.issuer.root(1, self.founded, _LIFETIME)
        self.revocations_der = self.issuer.revocations([], 1, self.founded, _LIFETIME).public_bytes(Encoding.DER)
        trust = Trust(self.authority, self.revocations_der)
        self.network = Network(trust.coalition, random.Random(f"network/{seed}"), conditions or Conditions())
        self.peers: dict[str, Peer] = {}
        operator, *members = (self._enrol(name) for name in (OPERATOR, *self.labels))
        self.journal = Journal(None)
        admitted = {name: self.peers[name] for name in self.labels}
        self.operator_context = OperatorContext(
            operator, trust, admitted, self.journal, self._secrets.randbytes, cohort_size
        )
        self.stores = {name: MemberStore(None, self.unix_s) for name in self.labels}
        self.contexts = {
            member.name: MemberContext(
                identity=member,
                trust=copy(trust),
                operator=self.peers[OPERATOR],
                policy=policy,
                store=self.stores[member.name],
                site=ScenarioSite(device, self.unix_s),
                entropy=self._secrets.randbytes,
                allow_plain=True,
            )
            for member, device in zip(members, parties, strict=True)
        }
        self.members: dict[str, Member] = {}
        self.operator: Operator | None = None

    def unix_s(self) -> float:
        return self.founded.timestamp() + self.network.now_s

    def start_member(self, name: str) -> Member:
        member = self.members[name] = Member(self.contexts[name], self.network.now_s, self.unix_s())
        self.network.attach(name, member)
        return member

    def start_operator(self, request: Request) -> Operator:
        begin = partial(Operator, self.operator_context, request, self.network.now_s, self.unix_s())
        operator = self.operator = self.network.do(begin)
        self.network.attach(OPERATOR, operator)
        return operator

    def run(self, operator: Operator) -> None:
        thresholds = gc.get_threshold()
        # Little here is garbage in circles, and the usual collections would walk all members' state again and again.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        try:
            while not operator.done and self.network.step():
                pass
        finally:
            gc.set_threshold(*thresholds)

    def close(self) -> None:
        self.journal.close()
        for store in self.stores.values():
            store.close()

    def _enrol(self, name: str) -> Identity:
        keys = PrivateKeys.generate(self._secrets.randbytes)
        certificate = self.issuer.client(name, keys.public, len(self.peers) + 2, self.founded, _LIFETIME)
        self.peers[name] = Peer(name, keys.public, certificate.public_bytes(Encoding.DER))
        return Identity(name, keys)
