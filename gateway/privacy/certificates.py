"""The X.509 profile of a coalition. The common name is the identity; a URI name carries the X25519 key."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.privacy.identity import PrivateKeys, PublicKeys

_SEALING_URI = "urn:cohda:x25519:"
BACKDATING = timedelta(days=2)  # a box without a clock battery may run behind


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _sealing_name(keys: PublicKeys) -> x509.GeneralName:
    return x509.UniformResourceIdentifier(_SEALING_URI + keys.sealing.public_bytes_raw().hex())


def make_request(name: str, keys: PrivateKeys) -> x509.CertificateSigningRequest:
    builder = x509.CertificateSigningRequestBuilder(_subject(name))
    builder = builder.add_extension(x509.SubjectAlternativeName([_sealing_name(keys.public)]), critical=False)
    return builder.sign(keys.signing, None)


def claims_of(document: x509.Certificate | x509.CertificateSigningRequest) -> tuple[str, PublicKeys]:
    """The name and keys in a certificate or request, unverified. Raises ValueError if it is not of this profile."""
    try:
        (name,) = document.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        alternatives = document.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, x509.DuplicateExtension) as error:
        raise ValueError("it carries no sealing key") from error
    (uri,) = alternatives.get_values_for_type(x509.UniformResourceIdentifier)
    signing = document.public_key()
    if not isinstance(signing, Ed25519PublicKey) or not uri.startswith(_SEALING_URI):
        raise ValueError("its keys are not Ed25519 and X25519")
    sealing = X25519PublicKey.from_public_bytes(bytes.fromhex(uri.removeprefix(_SEALING_URI)))
    return str(name.value), PublicKeys(signing, sealing)


class Issuer:
    """Signs with the authority's key. The caller supplies time and serial numbers."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self._key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key())
        self._name = _subject("authority")

    def root(self, serial: int, now: datetime, lifetime: timedelta) -> x509.Certificate:
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)  # certificates and CRLs
        builder = self._builder("authority", self._key.public_key(), serial, now, lifetime)
        builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        return builder.add_extension(usage, critical=True).sign(self._key, None)

    def client(self, name: str, keys: PublicKeys, serial: int, now: datetime, lifetime: timedelta) -> x509.Certificate:
        builder = self._builder(name, keys.signing, serial, now, lifetime)
        return self._leaf(builder, [_sealing_name(keys)], ExtendedKeyUsageOID.CLIENT_AUTH)

    def server(
        self, hosts: Sequence[x509.GeneralName], key: Ed25519PublicKey, serial: int, now: datetime, lifetime: timedelta
    ) -> x509.Certificate:
        return self._leaf(self._builder("broker", key, serial, now, lifetime), hosts, ExtendedKeyUsageOID.SERVER_AUTH)

    def revocations(
        self, serials: Iterable[int], number: int, now: datetime, lifetime: timedelta
    ) -> x509.CertificateRevocationList:
        builder = x509.CertificateRevocationListBuilder(self._name)
        builder = builder.last_update(now - BACKDATING).next_update(now + lifetime)
        for serial in serials:
            entry = x509.RevokedCertificateBuilder(serial).revocation_date(now - BACKDATING)
            builder = builder.add_revoked_certificate(entry.build())
        builder = builder.add_extension(x509.CRLNumber(number), critical=False)
        return builder.add_extension(self._key_id, critical=False).sign(self._key, None)

    def _builder(
        self, name: str, key: Ed25519PublicKey, serial: int, now: datetime, lifetime: timedelta
    ) -> x509.CertificateBuilder:
        builder = x509.CertificateBuilder(self._name, _subject(name), key, serial)
        builder = builder.not_valid_before(now - BACKDATING).not_valid_after(now + lifetime)
        builder = builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        return builder.add_extension(self._key_id, critical=False)

    def _leaf(
        self, builder: x509.CertificateBuilder, names: Sequence[x509.GeneralName], purpose: x509.ObjectIdentifier
    ) -> x509.Certificate:
        builder = builder.add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        builder = builder.add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
        return builder.add_extension(x509.SubjectAlternativeName(names), critical=False).sign(self._key, None)
