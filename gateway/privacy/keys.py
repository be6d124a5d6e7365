"""The one key derivation function, and hashes and signatures over unambiguous fields."""

import hashlib
import struct
from functools import lru_cache
from typing import Literal

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from gateway.privacy.reuse import foretell, reused

Field = bytes | str | int
Purpose = Literal["letter", "pair", "group", "mask", "store", "mate", "blur"]
STORE_KEY_BYTES = 16
_SHA256 = hashes.SHA256()
_INTEGER_FIELD = struct.Struct(">IQ")


def labelled(label: str, *fields: Field) -> bytes:
    """Each field carries its length, so two different lists never give the same bytes."""
    parts = [_head(label)]
    for field in fields:
        if isinstance(field, int):
            parts.append(_INTEGER_FIELD.pack(8, field))
        else:
            raw = field if isinstance(field, bytes) else field.encode()
            parts += (len(raw).to_bytes(4), raw)
    return b"".join(parts)


@lru_cache(maxsize=64)
def _head(label: str) -> bytes:
    raw = label.encode()
    return b"cohda/1" + len(raw).to_bytes(4) + raw


def derive(secret: bytes, purpose: Purpose, *fields: Field) -> bytes:
    """HKDF-SHA256 without a salt."""
    return expand(extract(secret), purpose, *fields)


def extract(secret: bytes) -> bytes:
    """The first half of `derive` (RFC 5869, section 2.2), which many keys from one secret can share."""
    return _hmac(bytes(32), secret)


def expand(extracted: bytes, purpose: Purpose, *fields: Field) -> bytes:
    return HKDFExpand(_SHA256, 32, labelled(purpose, *fields)).derive(extracted)


def digest(label: str, *fields: Field) -> bytes:
    return hashlib.sha256(labelled(label, *fields)).digest()


@reused(id)
def _with_public_half(private: X25519PrivateKey) -> tuple[X25519PrivateKey, bytes]:
    """The result holds the key, so no other object can get its id."""
    return private, private.public_key().public_bytes_raw()


def _both_keys(private: X25519PrivateKey, public_raw: bytes) -> tuple[bytes, bytes]:
    _, own_raw = _with_public_half(private)
    return (own_raw, public_raw) if own_raw < public_raw else (public_raw, own_raw)


@reused(_both_keys, by_two=True)
def agree(private: X25519PrivateKey, public_raw: bytes) -> bytes:
    """Raises ValueError for a key of small order, which would make the secret public."""
    return private.exchange(X25519PublicKey.from_public_bytes(public_raw))


def _signed_parts(key: Ed25519PublicKey, signature: bytes, data: bytes) -> tuple[bytes, ...]:
    return key.public_bytes_raw(), signature, hashlib.sha256(data).digest()


@reused(_signed_parts)
def is_signed(key: Ed25519PublicKey, signature: bytes, data: bytes) -> bool:
    try:
        key.verify(signature, data)
    except InvalidSignature:
        return False
    return True


def sign(key: Ed25519PrivateKey, data: bytes) -> bytes:
    signature = key.sign(data)
    foretell(is_signed, lambda: _signed_parts(key.public_key(), signature, data), True)
    return signature


def keyed_hash(key: bytes, data: bytes) -> bytes:
    """A schedule's name in the store. A bare hash of an on/off schedule could be guessed."""
    return _hmac(key, data)[:STORE_KEY_BYTES]


def _hmac(key: bytes, data: bytes) -> bytes:
    mac = hmac.HMAC(key, _SHA256)
    mac.update(data)
    return mac.finalize()
