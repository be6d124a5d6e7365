"""Received packets, bounded and served to senders in turn, so that a flood starves only its sender."""

import threading
from collections import Counter, OrderedDict, deque

from gateway.privacy.packet import MAX_PAYLOAD_BYTES, Packet

MAX_SENDER_PACKETS, MAX_SENDER_BYTES = 1024, 2 * 2**20
MAX_PACKETS, MAX_BYTES = 32_768, 24 * 2**20


def size_bytes(packet: Packet) -> int:
    return len(packet.payload) + sum(map(len, packet.route))


class Inbox:
    """Safe to use from several threads. What it drops is counted in `refused`."""

    def __init__(self, refused: Counter[str]) -> None:
        self._refused = refused
        self._queues: OrderedDict[str, deque[Packet]] = OrderedDict()
        self._sender_bytes: dict[str, int] = {}
        self._packets = self._bytes = 0
        self._woken = False
        self._changed = threading.Condition()

    def put(self, packet: Packet) -> None:
        sender, size = packet.route.sender, size_bytes(packet)
        with self._changed:
            held_bytes = self._sender_bytes.get(sender, 0) + size
            if len(packet.payload) > MAX_PAYLOAD_BYTES:
                self._refused["oversized"] += 1
            elif held_bytes > MAX_SENDER_BYTES or len(self._queues.get(sender, ())) >= MAX_SENDER_PACKETS:
                self._refused["flooding"] += 1
            else:
                self._queues.setdefault(sender, deque()).append(packet)
                self._sender_bytes[sender] = held_bytes
                self._packets += 1
                self._bytes += size
                self._shed()
                self._changed.notify()

    def get(self, timeout_s: float | None) -> Packet | None:
        """None once the time is up, or after `wake`."""
        if timeout_s is not None:
            timeout_s = min(max(timeout_s, 0.0), threading.TIMEOUT_MAX)
        with self._changed:
            self._changed.wait_for(lambda: self._queues or self._woken, timeout_s)
            self._woken = False
            if not self._queues:
                return None
            sender = next(iter(self._queues))
            self._queues.move_to_end(sender)
            return self._forget(self._queues[sender].popleft())

    def wake(self) -> None:
        with self._changed:
            self._woken = True
            self._changed.notify_all()

    def _shed(self) -> None:
        """Whoever holds the most of what has run out loses its newest packet."""
        while self._bytes > MAX_BYTES or self._packets > MAX_PACKETS:
            if self._bytes > MAX_BYTES:
                greediest = max(self._sender_bytes, key=self._sender_bytes.__getitem__)
            else:
                greediest = max(self._queues, key=lambda sender: len(self._queues[sender]))
            self._forget(self._queues[greediest].pop())
            self._refused["flooding"] += 1

    def _forget(self, packet: Packet) -> Packet:
        sender, size = packet.route.sender, size_bytes(packet)
        self._packets -= 1
        self._bytes -= size
        self._sender_bytes[sender] -= size
        if not self._queues[sender]:
            del self._queues[sender], self._sender_bytes[sender]
        return packet
