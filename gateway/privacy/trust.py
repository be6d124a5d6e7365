"""Whom a coalition's authority vouches for."""

import hashlib
from datetime import datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding

from gateway.privacy.certificates import claims_of
from gateway.privacy.identity import Peer, fingerprint_of
from gateway.privacy.reuse import reused

_UNREADABLE = (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion)


class Untrusted(Exception):
    """A certificate or revocation list does not hold."""


class _Issued(NamedTuple):
    peer: Peer
    serial_number: int
    not_valid_after_utc: datetime


class Trust:
    def __init__(self, authority: x509.Certificate, revocations_der: bytes) -> None:
        key = authority.public_key()
        if not isinstance(key, Ed25519PublicKey):
            raise Untrusted("the authority's key is not Ed25519")
        self._authority, self._key = authority, key
        self._authority_der = authority.public_bytes(Encoding.DER)
        self.coalition = hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]
        self.fingerprint = fingerprint_of(key.public_bytes_raw())
        self.revocations_der = b""
        self._number = -1
        self._revoked: frozenset[int] = frozenset()
        self.update_revocations(revocations_der)

    @property
    def state(self) -> tuple[bytes, bytes]:
        """Two with the same state vouch for the same certificates."""
        return self._authority_der, self.revocations_der

    def update_revocations(self, der: bytes) -> bool:
        """Adopt a newer list and say so. An older one is ignored, so nobody can take a revocation back."""
        if der and der == self.revocations_der:
            return False
        try:
            revocations = x509.load_der_x509_crl(der)
            if not revocations.is_signature_valid(self._key):
                raise InvalidSignature
            number = revocations.extensions.get_extension_for_class(x509.CRLNumber).value.crl_number
        except (*_UNREADABLE, x509.ExtensionNotFound) as error:
            raise Untrusted("the revocation list is not from this coalition's authority") from error
        if number <= self._number:
            return False
        self.revocations_der, self._number = der, number
        self._revoked = frozenset(entry.serial_number for entry in revocations)
        return True

    def verify(self, certificate_der: bytes, at: datetime | None) -> Peer:
        """Check issuer and revocation, and expiry if a time is given."""
        certificate = self._issued(certificate_der)
        name = certificate.peer.name
        if certificate.serial_number in self._revoked:
            raise Untrusted(f"the certificate of {name} is revoked")
        if at is not None and at > certificate.not_valid_after_utc:
            raise Untrusted(f"the certificate of {name} has expired")
        return certificate.peer

    @reused(lambda trust, certificate_der: (trust._authority_der, certificate_der))
    def _issued(self, certificate_der: bytes) -> _Issued:
        try:
            certificate = x509.load_der_x509_certificate(certificate_der)
            certificate.verify_directly_issued_by(self._authority)
            name, keys = claims_of(certificate)
        except _UNREADABLE as error:
            raise Untrusted("a certificate is not from this coalition's authority") from error
        return _Issued(Peer(name, keys, certificate_der), certificate.serial_number, certificate.not_valid_after_utc)
