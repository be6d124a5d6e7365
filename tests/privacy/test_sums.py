import math
import random
from fractions import Fraction

import numpy as np
import pytest

from gateway.privacy import partners, ring
from gateway.privacy.shares import Masker, MaskReused, split


def maskers(members):
    def secret(a, b):
        return random.Random(f"{min(a, b)}/{max(a, b)}").randbytes(32)

    return [Masker(a, {b: secret(a, b) for b in range(members) if b != a}) for a in range(members)]


def test_milliwatts_survive_the_ring_with_their_sign():
    values_kw = np.array([0.0, 1e-6, -1e-6, -4.7, 123456.789012, -ring.MAX_KW])
    assert ring.from_ring(ring.unpack(ring.pack(ring.to_ring(values_kw)))).tolist() == values_kw.tolist()


@pytest.mark.parametrize("bad_kw", [math.nan, math.inf, 2 * ring.MAX_KW])
def test_what_does_not_fit_the_ring_is_refused(bad_kw):
    with pytest.raises(ValueError, match="not finite or beyond"):
        ring.to_ring(np.array([bad_kw]))


def test_all_shares_give_the_secret_and_fewer_give_noise():
    shares = split(ring.summand(np.array([1.5, -2.25])), 4, random.Random(1).randbytes)
    assert ring.opened(ring.add(shares), 1).tolist() == [1.5, -2.25]
    assert all(ring.opened(ring.add(shares[:n] + shares[n + 1 :]), 1) is None for n in range(4))


def test_masks_cancel_over_the_whole_roster_only():
    schedules_kw = np.random.default_rng(1).uniform(-5, 5, (5, 8)).round(6)
    partials = [each.partial_sum(ring.summand(kw), b"round") for each, kw in zip(maskers(5), schedules_kw, strict=True)]
    assert ring.opened(ring.add(partials), 5) == pytest.approx(schedules_kw.sum(axis=0), abs=1e-9)
    assert all(ring.opened(ring.add(partials[:n]), n) is None for n in range(1, 5))


def test_a_masker_refuses_to_use_a_mask_twice():
    masker = maskers(3)[0]
    masker.partial_sum(ring.summand(np.zeros(2)), b"round")
    with pytest.raises(MaskReused):
        masker.partial_sum(ring.summand(np.ones(2)), b"round")


def test_a_masker_needs_a_partner():
    with pytest.raises(ValueError, match="without a partner"):
        Masker(0, {})


def test_the_number_of_partners_meets_the_bound_in_exact_arithmetic():
    members, honest = 100, 80

    def bound(picks):
        def cut_off(size):
            outside, few = honest - size, range(partners.losable(picks) + 1)
            ways = sum(math.comb(outside, j) * math.comb(members - 1 - outside, picks - j) for j in few)
            return Fraction(ways, math.comb(members - 1, picks))

        return sum(math.comb(honest, size) * cut_off(size) ** size for size in range(1, honest // 2 + 1))

    picks = partners.picks_needed(members)
    assert bound(picks) <= partners.FAILURE_PROBABILITY < bound(picks - 1)
    assert partners.failure_bound(members, picks) == pytest.approx(float(bound(picks)), rel=1e-6)


@pytest.mark.parametrize("members", [100, 300])
def test_asking_for_more_partners_never_weakens_the_bound(members):
    for least in range(15, 32):
        picks = partners.picks_needed(members, least)
        assert picks >= least
        assert partners.failure_bound(members, picks) <= partners.FAILURE_PROBABILITY
