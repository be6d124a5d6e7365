"""Additive secret sharing: shares that are sent (`gossip`), and shares that both ends expand from a key."""

from collections.abc import Iterable, Mapping

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from gateway.privacy import ring
from gateway.privacy.identity import Entropy
from gateway.privacy.keys import expand, extract
from gateway.privacy.reuse import map_by_two
from gateway.privacy.ring import Ring

_ZERO_NONCE = bytes(16)


def split(secret: Ring, count: int, entropy: Entropy) -> list[bytes]:
    """`count` shares that add up to `secret`. Any fewer are uniform."""
    shares = [entropy(secret.nbytes) for _ in range(count - 1)]
    return [*shares, ring.pack(secret - ring.add(shares))]


def masks(seat: int, secrets_by_seat: Mapping[int, bytes], context: bytes, size_bytes: int) -> list[bytes]:
    """One for each partner, in their order, from extracted secrets. Each partner gets the same one for this seat."""
    pairs = ((key, seat, other) if seat < other else (key, other, seat) for other, key in secrets_by_seat.items())
    return map_by_two(_mask, pairs, context, bytes(size_bytes))


def _mask(pair: tuple[bytes, int, int], context: bytes, zeros: bytes) -> bytes:
    secret, lower_seat, higher_seat = pair
    # The key is new for every context, so the nonce can be fixed.
    key = expand(secret, "mask", context, lower_seat, higher_seat)
    return Cipher(algorithms.ChaCha20(key, _ZERO_NONCE), None).encryptor().update(zeros)


class MaskReused(RuntimeError):
    """We misused the protocol: two values under one mask would show their difference."""


class Masker:
    """Turns one member's summands into partial sums. In each pair the lower seat adds and the higher subtracts."""

    def __init__(self, seat: int, secrets_by_seat: Mapping[int, bytes]) -> None:
        if not secrets_by_seat:
            raise ValueError("without a partner a partial sum would be the schedule itself")
        self._seat, self._secrets = seat, {other: extract(secrets_by_seat[other]) for other in sorted(secrets_by_seat)}
        self._lower = sum(other < seat for other in secrets_by_seat)
        self._used: dict[bytes, None] = {}

    def partial_sum(self, summand: Ring, context: bytes) -> bytes:
        """`context` is a hash of everything the members must agree on. Without agreement the masks do not cancel."""
        if context in self._used:
            raise MaskReused
        self._used[context] = None
        rows = ring.unpack(b"".join(masks(self._seat, self._secrets, context, summand.nbytes))).reshape(
            -1, len(summand)
        )
        return ring.pack(summand + rows[self._lower :].sum(axis=0) - rows[: self._lower].sum(axis=0))

    def unmasked(self, words: Ring, seats: Iterable[int], use: int) -> Ring:
        """A sum of those seats' partial sums without the masks they shared with our `use`-th. For the audit."""
        secrets = {other: self._secrets[other] for other in self._secrets.keys() & seats}
        for context in list(self._used)[use : use + 1]:
            for other, shared in zip(secrets, masks(self._seat, secrets, context, words.nbytes), strict=True):
                words = words + ring.unpack(shared) if self._seat < other else words - ring.unpack(shared)
        return words
