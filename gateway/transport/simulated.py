"""A broker and its links on a virtual clock. All chance comes from one seeded generator, so a run can be replayed."""

import heapq
import math
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Protocol, TypeVar

from gateway.names import EVERYONE
from gateway.negotiation.events import Output
from gateway.privacy.packet import Packet, Route
from gateway.privacy.reuse import Results
from gateway.transport.topics import topic_of

T = TypeVar("T")
_REUSED_RESULTS = 2000
_REUSED_RESULTS_PER_NODE = 20  # about the keys that it agrees


class Node(Protocol):
    @property
    def wake_at_s(self) -> float: ...

    def receive(self, packet: Packet, now_s: float) -> Output: ...

    def tick(self, now_s: float) -> Output: ...


@dataclass
class Conditions:
    """Each applies to every receiver of a message on its own, so messages also overtake each other."""

    least_delay_s: float = 0.01
    most_delay_s: float = 0.04
    loss: float = 0.0
    duplication: float = 0.0
    steady_links: bool = False
    """One delay for all messages from one sender to one receiver, however many others there are."""


class Network:
    def __init__(self, coalition: str, rng: random.Random, conditions: Conditions) -> None:
        self._coalition, self._rng, self.conditions = coalition, rng, conditions
        self.now_s = 0.0
        self.nodes: dict[str, Node] = {}
        self.offline: set[str] = set()
        """These nodes run on, but neither send nor receive."""
        self.retained: dict[str, dict[Route, Packet]] = {}
        self.messages = 0
        self.bytes_sent: Counter[str] = Counter()
        self.bytes_received: Counter[str] = Counter()
        self.on_output: list[Callable[[str, Output], None]] = []
        """Called before a node's packets leave. If one detaches the node, they never do."""
        self.on_arrival: list[Callable[[str, Packet], None]] = []
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self.results: Results | None = Results()
        """What the nodes reuse of each other's pure functions. Without it, each does all of its own work."""
        self._alarms_s: dict[str, float] = {}
        self._steady_delays_s: dict[tuple[str, str], float] = {}

    def attach(self, name: str, node: Node, *, online: bool = True) -> None:
        self.nodes[name] = node
        if online:
            self.reconnect(name)
        self.poll(name)

    def poll(self, name: str) -> None:
        """Sends what the node has to send."""
        node = self.nodes[name]
        self._emit(name, node, node.tick(self.now_s))

    def detach(self, name: str) -> None:
        self.nodes.pop(name, None)

    def reconnect(self, name: str) -> None:
        self.offline.discard(name)
        for packet in self.retained.get(name, {}).values():
            self._carry(name, packet, self.size_of(packet))

    def at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (max(time_s, self.now_s), next(self._order), action))

    def step(self) -> bool:
        """Do the next thing. False if nothing is left to happen."""
        if not self._agenda:
            return False
        self.now_s, _, action = heapq.heappop(self._agenda)
        self.do(action)
        return True

    def do(self, action: Callable[[], T]) -> T:
        """Now, with the nodes' shared results."""
        kept = _REUSED_RESULTS + _REUSED_RESULTS_PER_NODE * len(self.nodes)
        return self.results.during(action, kept) if self.results else action()

    def publish(self, packet: Packet) -> None:
        sender, receiver, _ = packet.route
        size_bytes = self.size_of(packet)
        self.bytes_sent[sender] += size_bytes
        if packet.retained:
            self.retained.setdefault(receiver, {})[packet.route] = packet
        for name in [each for each in self.nodes if each != sender] if receiver == EVERYONE else [receiver]:
            self._carry(name, packet, size_bytes)

    def size_of(self, packet: Packet) -> int:
        return len(packet.payload) + len(topic_of(self._coalition, packet.route))

    def steady_delay_s(self, sender: str, receiver: str) -> float:
        if (sender, receiver) not in self._steady_delays_s:
            rng = random.Random(f"{self._coalition}/{sender}/{receiver}")  # a coalition's name follows from its seed
            delay_s = rng.uniform(self.conditions.least_delay_s, self.conditions.most_delay_s)
            self._steady_delays_s[sender, receiver] = delay_s
        return self._steady_delays_s[sender, receiver]

    def _carry(self, name: str, packet: Packet, size_bytes: int) -> None:
        rng, conditions = self._rng, self.conditions
        for _ in range(1 + (rng.random() < conditions.duplication)):
            if rng.random() >= conditions.loss:
                delay_s = rng.uniform(conditions.least_delay_s, conditions.most_delay_s)
                if conditions.steady_links:
                    delay_s = self.steady_delay_s(packet.route.sender, name)
                self.at(self.now_s + delay_s, partial(self._arrive, name, packet, size_bytes))

    def _arrive(self, name: str, packet: Packet, size_bytes: int) -> None:
        node = self.nodes.get(name)
        if node is None or name in self.offline:
            return
        self.messages += 1
        self.bytes_received[name] += size_bytes
        for listener in self.on_arrival:
            listener(name, packet)
        self._emit(name, node, node.receive(packet, self.now_s))

    def _emit(self, name: str, node: Node, output: Output) -> None:
        for listener in self.on_output:
            listener(name, output)
        if self.nodes.get(name) is not node:
            return
        if name not in self.offline:
            for packet in output.packets:
                self.publish(packet)
        self._set_alarm(name, node)

    def _set_alarm(self, name: str, node: Node) -> None:
        wake_at_s = node.wake_at_s
        if wake_at_s < self._alarms_s.get(name, math.inf):
            self._alarms_s[name] = wake_at_s
            self.at(wake_at_s, lambda: self._ring(name, wake_at_s))

    def _ring(self, name: str, set_for_s: float) -> None:
        if self._alarms_s.get(name) != set_for_s:
            return
        del self._alarms_s[name]
        node = self.nodes.get(name)
        if node and node.wake_at_s <= self.now_s:
            self._emit(name, node, node.tick(self.now_s))
        elif node:
            self._set_alarm(name, node)
