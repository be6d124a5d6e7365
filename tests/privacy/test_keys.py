import hashlib
import hmac

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from gateway.privacy.keys import agree, derive, digest, keyed_hash, labelled
from gateway.privacy.merkle import MerkleTree, proves


def test_the_label_format_is_pinned():
    assert labelled("mask", b"\x01", "ab", 5).hex() == (
        b"cohda/1".hex() + "000000046d61736b" + "0000000101" + "000000026162" + "000000080000000000000005"
    )


def test_derivation_is_hkdf_sha256_as_in_rfc_5869():
    secret, info = bytes(range(32)), labelled("pair", "coalition", 7)
    extracted = hmac.digest(bytes(32), secret, "sha256")
    assert derive(secret, "pair", "coalition", 7) == hmac.digest(extracted, info + b"\x01", "sha256")


def test_fields_cannot_slide_into_each_other():
    lists = [("ab", "c"), ("a", "bc"), ("abc",), ("abc", ""), ("", "abc")]
    keys = {derive(bytes(32), purpose, *fields) for purpose in ("pair", "mask") for fields in lists}
    assert len(keys) == 2 * len(lists)


def test_a_store_key_cannot_be_found_by_hashing_a_guess():
    schedule = bytes(768)
    keys = {keyed_hash(bytes([n]) * 32, schedule) for n in range(5)}
    assert len(keys) == 5
    assert hashlib.sha256(schedule).digest()[:16] not in keys


def test_a_key_of_small_order_is_refused():
    with pytest.raises(ValueError):
        agree(X25519PrivateKey.generate(), bytes(32))


@pytest.mark.parametrize("size", [1, 2, 3, 5, 8, 13, 33])
def test_a_proof_holds_for_its_own_seat_alone(size):
    leaves = [digest("leaf", n) for n in range(size)]
    tree = MerkleTree(leaves)
    for seat, leaf in enumerate(leaves):
        proof = tree.proof(seat)
        assert [n for n in range(-1, size + 2) if proves(tree.root, size, n, leaf, proof)] == [seat]
        assert not proves(tree.root, size, seat, digest("leaf", size), proof)
        assert not proves(tree.root, size, seat, leaf, proof + bytes(32))


def test_the_two_halves_of_the_derivation_are_the_librarys_hkdf():
    assert derive(b"secret", "mask", 7) == HKDF(SHA256(), 32, None, labelled("mask", 7)).derive(b"secret")
