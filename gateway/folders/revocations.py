"""The revocation lists that a folder holds. A revocation that it has once seen is never taken back.

An authority that was restored from a backup signs lists with higher numbers and fewer entries. So the newest list does
not replace the others: each is kept for as long as it alone names some certificate.
"""

import re
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from cryptography import x509

from gateway.files import locked, write_file
from gateway.folders import stored
from gateway.privacy.identity import Peer
from gateway.privacy.trust import Trust, Untrusted

EARLIER_FILE = "revocations-earlier.crl"
_PEM_LIST = re.compile(rb"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", re.DOTALL)


def number_of(der: bytes) -> int:
    return x509.load_der_x509_crl(der).extensions.get_extension_for_class(x509.CRLNumber).value.crl_number


def serials_in(der: bytes) -> set[int]:
    return {entry.serial_number for entry in x509.load_der_x509_crl(der)}


def lists_in(pem: bytes) -> list[bytes]:
    """In DER. Raises ValueError if there is none."""
    lists = [stored.der(x509.load_pem_x509_crl(block)) for block in _PEM_LIST.findall(pem)]
    if not lists:
        raise ValueError("it holds no revocation list")
    return lists


class LastingTrust(Trust):
    def __init__(self, authority: x509.Certificate, revocations_der: bytes) -> None:
        self.authority = authority
        self.lists: list[bytes] = []
        """Newest first."""
        self.revoked: set[int] = set()
        super().__init__(authority, revocations_der)

    def update_revocations(self, der: bytes) -> bool:
        """Also says yes to an older list that names a certificate which no other does."""
        if der in self.lists:
            return False
        if not super().update_revocations(der) and serials_in(der) <= self.revoked:
            return False
        needed: list[bytes] = []
        named: set[int] = set()
        for each in sorted([*self.lists, der], key=number_of, reverse=True):
            if not needed or serials_in(each) - named:
                needed.append(each)
                named |= serials_in(each)
        self.lists, self.revoked = needed, named
        return True

    def verify(self, certificate_der: bytes, at: datetime | None) -> Peer:
        peer = super().verify(certificate_der, at)
        if self.is_revoked(certificate_der):
            raise Untrusted(f"the certificate of {peer.name} is revoked")
        return peer

    def is_revoked(self, certificate_der: bytes) -> bool:
        return _serial_of(certificate_der) in self.revoked


@lru_cache(maxsize=256)  # a gateway asks before each message
def _serial_of(certificate_der: bytes) -> int:
    return x509.load_der_x509_certificate(certificate_der).serial_number


def read_trust(folder: Path) -> LastingTrust:
    authority = stored.read_certificate(folder / stored.AUTHORITY_FILE)
    trust = stored.read_part(folder / stored.REVOCATIONS_FILE, lambda pem: LastingTrust(authority, lists_in(pem)[0]))
    if (folder / EARLIER_FILE).exists():
        stored.read_part(folder / EARLIER_FILE, lambda pem: [trust.update_revocations(der) for der in lists_in(pem)])
    return trust


def write_lists(folder: Path, trust: LastingTrust) -> None:
    """The newest has a file to itself, as that is what Mosquitto and the first release read."""
    texts = [stored.pem(x509.load_der_x509_crl(der)) for der in trust.lists]
    if len(texts) > 1 or (folder / EARLIER_FILE).exists():
        write_file(folder / EARLIER_FILE, "".join(texts))  # all of them, so that a power cut here loses none
    write_file(folder / stored.REVOCATIONS_FILE, texts[0])


def learn(folder: Path, der: bytes) -> bool:
    """Keep a list if it holds news, and say so. Raises Untrusted if it is not the authority's."""
    with locked(folder / "revocations.lock", None):
        trust = read_trust(folder)
        news = trust.update_revocations(der)
        if news:
            write_lists(folder, trust)
    return news
