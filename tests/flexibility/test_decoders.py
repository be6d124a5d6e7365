"""Decoded schedules are judged by the referee, which shares no code with the decoders."""

from itertools import product

import daqp
import numpy as np
import pytest

from gateway.errors import Infeasible, InputError
from gateway.flexibility.decoder import distance, wander
from gateway.flexibility.models import next_level_kwh
from gateway.flexibility.switching import Switching
from tests.support.flexibility import BATTERY, CHP, DEVICE, decoder, faults, random_battery, random_converter


def odd_horizon(rng):
    return int(rng.choice([1, 7, 15, 60, 1440])), int(rng.choice([1, 2, 5, 24, 92, 230]))


def check_decoding(device, minutes, intervals, rng):
    subject = decoder(device, minutes, intervals)
    start_kw = subject.random(rng)
    wish_kw = subject.weight_kw * wander(rng, intervals) * rng.choice([0.3, 1, 1e9])
    warm_kw, adjusted_kw = subject.decode(wish_kw, start_kw), subject.adjust(wish_kw, start_kw)
    rough_kw = subject.sketch(wish_kw, start_kw)
    for schedule_kw in (start_kw, warm_kw, adjusted_kw, rough_kw, subject.decode(wish_kw)):
        assert faults(device, schedule_kw, minutes) == []
        assert np.array_equal(schedule_kw, np.rint(schedule_kw * 1e6) / 1e6)
    for schedule_kw in (warm_kw, adjusted_kw, rough_kw):
        assert distance(schedule_kw, wish_kw) <= distance(start_kw, wish_kw) * (1 + 1e-12)
    assert np.array_equal(decoder(device, minutes, intervals).decode(wish_kw, start_kw), warm_kw)


@pytest.mark.parametrize("slack", [0.3, 0.02, 0.0])
def test_converters_that_have_a_schedule_always_get_a_feasible_one(slack):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        minutes, intervals = odd_horizon(rng)
        check_decoding(random_converter(rng, minutes, intervals, slack), minutes, intervals, rng)


def test_batteries_that_have_a_schedule_always_get_a_feasible_one():
    for seed in range(120):
        rng = np.random.default_rng(seed)
        minutes, intervals = odd_horizon(rng)
        check_decoding(random_battery(rng, minutes, intervals), minutes, intervals, rng)


@pytest.mark.parametrize("minutes", [1, 15])
@pytest.mark.parametrize("device", [CHP | {"demand_kw": [5.0] * 2976}, BATTERY], ids=["chp", "battery"])
def test_the_longest_horizon_follows_the_wish(device, minutes):
    subject, rng = decoder(device, minutes, 2976), np.random.default_rng(1)
    wish_kw = subject.random(rng)
    found_kw = subject.decode(wish_kw + 0.1)
    assert faults(device, found_kw, minutes) == []
    assert distance(found_kw, wish_kw) < 0.05 * distance(subject.random(rng), wish_kw)


def fitted(device, minutes, wish_kw, low_kw, high_kw, linked):
    """The nearest schedule within the bounds. The level, linear there, is probed from the device's equation."""
    model, count = DEVICE.validate_python(device), len(wish_kw)

    def levels(power_kw):
        path = [model.initial_kwh]
        for power, demand in zip(power_kw, device.get("demand_kw", [0] * count), strict=True):
            path.append(next_level_kwh(model, path[-1], power, minutes / 60, demand))
        return np.array(path[1:])

    unit, sides = np.eye(count), np.where(low_kw < 0, -1, 1)
    idle = levels(np.zeros(count))
    rows = np.array([side * (levels(side * probe) - idle) for side, probe in zip(sides, unit, strict=True)]).T
    floor = np.append(np.zeros(count - 1), model.final_min_kwh)
    ramp = np.full(len(linked), device.get("ramp_kw_per_hour", 0) * minutes / 60)
    matrix = np.vstack([rows, *(unit[t] - unit[t - 1] for t in linked)])
    upper, lower = np.r_[high_kw, model.capacity_kwh - idle, ramp], np.r_[low_kw, floor - idle, -ramp]
    return daqp.solve(unit, -wish_kw, np.ascontiguousarray(matrix), upper, lower)[0]


def least_distance(device, minutes, wish_kw):
    """By trying every pattern of on and off, or of charging and discharging."""
    schedules = []
    for on in map(np.array, product([False, True], repeat=len(wish_kw))):
        if device["kind"] == "battery":
            bounds = ~on * -device["charge_kw"], on * device["discharge_kw"], []
        else:
            bounds = on * device["min_kw"], on * device["max_kw"], np.flatnonzero(on[1:] & on[:-1]) + 1
        schedules.append(fitted(device, minutes, wish_kw, *bounds))
    return min(distance(one, wish_kw) for one in schedules if not faults(device, one, minutes))


@pytest.mark.parametrize(
    "device",
    [
        CHP | {"demand_kw": [5.0] * 7, "capacity_kwh": 8, "initial_kwh": 4, "final_min_kwh": 2, "min_on_minutes": 30},
        CHP | {"demand_kw": [5.0] * 7, "min_kw": 4.7, "capacity_kwh": 12, "min_on_minutes": 15},
        BATTERY | {"capacity_kwh": 2.0, "initial_kwh": 1.0, "final_min_kwh": 0.5},
    ],
    ids=["modulating", "on-off", "battery"],
)
def test_decoding_comes_close_to_brute_force(device):
    subject, rng = decoder(device, 15, 7), np.random.default_rng(0)
    wishes_kw = rng.normal(0 if device["kind"] == "battery" else 2, 2.5, (25, 7))
    ratios = [(distance(subject.decode(kw), kw) + 0.01) / (least_distance(device, 15, kw) + 0.01) for kw in wishes_kw]
    assert 0.99 < min(ratios) <= np.median(ratios) < 1.001
    assert np.mean(ratios) < 1.03
    assert max(ratios) < 1.3


def test_a_sketch_needs_no_search_and_gets_most_of_the_way(monkeypatch):
    subject, rng = decoder(CHP), np.random.default_rng(0)
    cases = [(2 + 2 * wander(rng, 96), subject.random(rng)) for _ in range(10)]
    best = sum(distance(start, wish) - distance(subject.decode(wish, start), wish) for wish, start in cases)
    monkeypatch.delattr(Switching, "pattern")
    rough = sum(distance(start, wish) - distance(subject.sketch(wish, start), wish) for wish, start in cases)
    assert 0.9 * best < rough <= best


def test_adjusting_keeps_the_running_times():
    subject = decoder(CHP)
    start_kw = subject.random(np.random.default_rng(0))
    adjusted_kw = subject.adjust(np.full(96, 2.0), start_kw)
    assert np.array_equal(adjusted_kw > 0, start_kw > 0)
    assert not np.array_equal(adjusted_kw, start_kw)


@pytest.mark.parametrize("device", [CHP, CHP | {"min_kw": 4.7}, BATTERY])
def test_random_schedules_spread_in_every_interval(device):
    subject, rng = decoder(device), np.random.default_rng(0)
    assert np.std([subject.random(rng) for _ in range(40)], axis=0).min() > 0.12 * subject.weight_kw


def test_devices_without_a_state():
    wish_kw = np.array([2.0, 2.0, -1.0])
    options = {"id": "c", "kind": "candidates", "schedules_kw": [[0, 0, 0, 9], [2, 1, 0, 9], [3, 3, 3, 9]]}
    assert decoder(options, 15, 3).decode(wish_kw).tolist() == [2, 1, 0]
    assert decoder({"id": "p", "kind": "pv", "available_kw": [1, 3, 3]}, 15, 3).decode(wish_kw).tolist() == [1, 2, 0]
    assert decoder({"id": "l", "kind": "load", "demand_kw": [1, 0, 3]}, 15, 3).decode(wish_kw).tolist() == [-1, 0, -3]


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (CHP | {"demand_kw": [20.0] * 96}, "runs empty.*max_kw"),
        (CHP | {"demand_kw": [12.7] * 96, "final_min_kwh": 19}, "final_min_kwh.*max_kw"),
        (CHP | {"initial_kwh": 0.1, "minutes_in_state": 0}, "runs empty in interval 0.*min_off_minutes"),
        (CHP | {"initial_kwh": 20, "initial_kw": 4.7, "minutes_in_state": 0}, "capacity_kwh.*min_on_minutes"),
        (CHP | {"initial_kwh": 30}, "initial_kwh"),
        (CHP | {"initial_kw": 9, "minutes_in_state": 0}, "ramp_kw_per_hour.*initial_kw"),
        (CHP | {"min_kw": 4.7, "capacity_kwh": 3, "initial_kwh": 2, "final_min_kwh": 0}, "too small"),
        (BATTERY | {"charge_kw": 0.1, "final_min_kwh": 10}, "charge_kw.*final_min_kwh"),
        (BATTERY | {"initial_kwh": -3}, "initial_kwh"),
    ],
)
def test_a_refusal_names_the_constraint_and_recovery_never_refuses(device, words):
    with pytest.raises(Infeasible, match=words):
        decoder(device).decode(np.zeros(96))
    assert np.abs(decoder(device, recover=True).decode(np.zeros(96))).max() <= 5


def test_unusable_horizons_are_bad_input():
    with pytest.raises(InputError, match="covers 96 intervals"):
        decoder(CHP, 15, 97)
    with pytest.raises(InputError, match="loss_per_hour"):
        decoder(CHP | {"loss_per_hour": 0.5}, 120)


@pytest.mark.parametrize(
    ("device", "first_kw"),
    [
        (CHP | {"initial_kwh": -7}, [4.7] * 3),
        (CHP | {"initial_kwh": -7, "min_kw": 4.7}, [4.7] * 3),
        (CHP | {"initial_kwh": -1, "minutes_in_state": 0}, [0, 0, 4.7]),
        (CHP | {"initial_kwh": 25, "initial_kw": 3}, [0] * 3),
        (BATTERY | {"initial_kwh": -3}, [-4] * 3),
        (BATTERY | {"initial_kwh": 15}, [5] * 3),
    ],
)
def test_recovery_comes_first_and_leaves_the_rest_flexible(device, first_kw):
    subject, rng = decoder(device, recover=True), np.random.default_rng(0)
    schedules_kw = [subject.decode(np.full(96, kw)) for kw in (-9.0, 9.0)] + [subject.random(rng) for _ in range(8)]
    for schedule_kw in schedules_kw:
        assert schedule_kw[:3] == pytest.approx(first_kw, abs=1e-3)
        assert all(fault.startswith(tuple(f"interval {t}:" for t in range(4))) for fault in faults(device, schedule_kw))
    assert len({np.sign(schedule_kw).tobytes() for schedule_kw in schedules_kw}) >= 9


@pytest.mark.parametrize(
    ("device", "power_kw"),
    [
        (CHP | {"demand_kw": [20.0] * 96, "initial_kwh": 0}, 4.7),
        (BATTERY | {"charge_kw": 0.1, "final_min_kwh": 10}, -0.1),
    ],
)
def test_a_device_that_is_too_weak_does_all_it_can(device, power_kw):
    assert decoder(device, recover=True).decode(np.zeros(96)) == pytest.approx([power_kw] * 96, abs=1e-3)
