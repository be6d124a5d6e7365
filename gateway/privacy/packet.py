"""What a transport carries: an opaque payload and its route."""

from typing import NamedTuple

MAX_PAYLOAD_BYTES = 512 * 1024
LIVE = "live"
"""The slot of everything that is not retained."""


class Route(NamedTuple):
    sender: str
    receiver: str
    slot: str = LIVE


class Packet(NamedTuple):
    route: Route
    payload: bytes

    @property
    def retained(self) -> bool:
        """The broker keeps the last packet of every other slot for a receiver that is offline."""
        return self.route.slot != LIVE
