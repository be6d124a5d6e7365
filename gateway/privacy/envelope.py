"""The wire format: version, channel, attempt, nonce, ChaCha20-Poly1305 ciphertext and perhaps an Ed25519 signature.

Coalition, sender, receiver and slot are authenticated but not sent: they come from the topic, so an envelope opens
only where its sender published it. Type and round are inside the ciphertext.
"""

import struct
from enum import IntEnum, StrEnum
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from gateway.privacy.keys import is_signed, labelled, sign
from gateway.privacy.packet import Packet, Route

WIRE_VERSION = 2
NONCE_BYTES = 12
_HEADER = struct.Struct(f">BBQ{NONCE_BYTES}s")
_SIGNATURE_BYTES = 64
UNSIGNED_OVERHEAD_BYTES = _HEADER.size + 16  # with the tag


class Channel(IntEnum):
    LETTER = 0  # operator and one member, under their long-lived keys; signed
    PAIR = 1  # two members, under keys of one attempt that only they hold
    GROUP = 2  # one member to all, under the attempt's common key; signed, as all could forge the seal


_CHANNELS = tuple(Channel)


class Reason(StrEnum):
    OVERSIZED = "oversized"
    MALFORMED = "malformed"
    NEWER_VERSION = "newer_version"
    MISROUTED = "misrouted"
    STRANGER = "stranger"
    FORGED = "forged"
    REPLAYED = "replayed"
    STALE = "stale"
    FLOODING = "flooding"


class Refused(Exception):
    """A peer or the broker sent something invalid."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class Header(NamedTuple):
    channel: Channel
    attempt: int
    nonce: bytes
    version: int = 1
    """The oldest wire version that can read the message."""


def header_of(payload: bytes) -> Header:
    if len(payload) < _HEADER.size:
        raise Refused(Reason.MALFORMED)
    version, channel, attempt, nonce = _HEADER.unpack_from(payload)
    if version > WIRE_VERSION:
        raise Refused(Reason.NEWER_VERSION)
    if not version or channel > Channel.GROUP:
        raise Refused(Reason.MALFORMED)
    return Header(_CHANNELS[channel], attempt, nonce, version)


def seal(
    coalition: str, route: Route, header: Header, key: bytes, body: bytes, signer: Ed25519PrivateKey | None
) -> Packet:
    head = _HEADER.pack(header.version, header.channel, header.attempt, header.nonce)
    bound = labelled("envelope", coalition, *route, head)
    sealed = ChaCha20Poly1305(key).encrypt(header.nonce, body, bound)
    return Packet(route, head + sealed + (sign(signer, bound + sealed) if signer else b""))


def unseal(coalition: str, packet: Packet, header: Header, key: bytes, signer: Ed25519PublicKey | None) -> bytes:
    payload = packet.payload
    end = len(payload) - (_SIGNATURE_BYTES if signer else 0)
    bound = labelled("envelope", coalition, *packet.route, payload[: _HEADER.size])
    sealed = payload[_HEADER.size : max(end, 0)]
    try:
        body = ChaCha20Poly1305(key).decrypt(header.nonce, sealed, bound)  # first, as it is 50 times cheaper
    except InvalidTag:
        raise Refused(Reason.FORGED) from None
    if signer and not is_signed(signer, payload[end:], bound + sealed):
        raise Refused(Reason.FORGED)
    return body
