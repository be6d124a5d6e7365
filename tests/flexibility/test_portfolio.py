import numpy as np
import pytest

from gateway.errors import InputError
from gateway.flexibility.decoder import distance
from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Horizon
from tests.support.flexibility import BATTERY, CHP, DEVICE, START, faults

DAY = Horizon(START, 15, 96)
LOAD = {"id": "house", "kind": "load", "demand_kw": [1.5] * 96}


def portfolio(*devices):
    return Portfolio.of([DEVICE.validate_python(device) for device in devices], DAY)


def test_devices_meet_together_what_none_can_alone():
    site, wish_kw = portfolio(CHP, BATTERY, LOAD), np.tile([6.0] * 2 + [-2.0] * 6, 12)
    parts = site.decode(wish_kw)
    assert site.devices == ("chp", "battery", "house")
    assert faults(CHP, parts[0]) == faults(BATTERY, parts[1]) == []
    assert parts[2].tolist() == [-1.5] * 96
    assert np.abs(parts.sum(axis=0) - wish_kw).mean() < 0.05


def test_decoding_never_moves_away_and_leaves_its_input_alone():
    site, rng = portfolio(CHP, BATTERY, LOAD), np.random.default_rng(0)
    for _ in range(10):
        previous, wish_kw = site.random(rng), rng.normal(0, 4, 96)
        previous.flags.writeable = wish_kw.flags.writeable = False
        for parts in (site.decode(wish_kw, previous), site.adjust(wish_kw, previous)):
            assert distance(parts.sum(axis=0), wish_kw) < distance(previous.sum(axis=0), wish_kw)


def test_a_member_without_flexibility_still_takes_part():
    site = portfolio(LOAD)
    assert site.weight_kw > 0
    assert site.decode(np.zeros(96)).tolist() == [[-1.5] * 96]


@pytest.mark.parametrize(("devices", "words"), [((), "at least one"), ((CHP, CHP), "id 'chp'")])
def test_unusable_sets_of_devices(devices, words):
    with pytest.raises(InputError, match=words):
        portfolio(*devices)
