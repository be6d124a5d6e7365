"""The numerics of `lockstep`, without cryptography or network."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks.tools.make_scenario import make_scenario
from benchmarks.tools.referee import smape_percent
from gateway.horizon import Horizon
from gateway.negotiation.numerics.course import MAX_ROUNDS, Course
from gateway.negotiation.numerics.steering import blend
from gateway.scenario import Scenario
from tests.support.flexibility import BATTERY, CHP, DEVICE, START, best_response, faults, lockstep, portfolios

BOILER = CHP | {"id": "boiler", "kind": "boiler", "min_kw": 3, "max_kw": 3, "demand_kw": [2.0] * 96}


def family(name, seed):
    raw = make_scenario(name, seed)
    scenario = Scenario.model_validate(raw)
    return raw["devices"], portfolios(scenario.devices, scenario.horizon), np.array(scenario.target_kw)


def few(*devices):
    return portfolios(map(DEVICE.validate_python, devices), Horizon(START, 15, 96))


@pytest.mark.parametrize(
    ("name", "percent", "most_rounds"),
    [("chp-50x8", 0.02, 15), ("chp-10x96", 0.024, 90), ("mixed-25x96", 0.02, 20), ("consumers-25x96", 0.05, 90)],
)
def test_reachable_targets_are_met_by_rounds_that_are_all_feasible(name, percent, most_rounds):
    devices, members, target_kw = family(name, 201)
    course, rounds = lockstep(members, target_kw)
    assert smape_percent(target_kw, sum(rounds[course.best_round])[0]) <= percent
    assert course.rounds <= most_rounds
    assert not any(faults(device, parts[0]) for one in rounds for device, parts in zip(devices, one, strict=True))
    for before, after in pairwise(rounds):
        assert sum(not np.array_equal(*pair) for pair in zip(before, after, strict=True)) > 1


def test_lists_of_candidates_do_better_than_by_best_responses():
    _, members, target_kw = family("candidates-25x96", 201)
    errors = [np.linalg.norm(target_kw - lockstep(members, target_kw, seed)[0].best_total_kw) for seed in range(10)]
    assert np.mean(errors) < np.linalg.norm(target_kw - best_response(members, target_kw, 10))


def test_an_unreachable_target_is_given_up_early_and_close_to_the_best():
    _, members, target_kw = family("chp-10x96-unsolvable", 201)
    course, _ = lockstep(members, target_kw)
    least_kw = np.linalg.norm(target_kw - best_response(members, target_kw, 6))
    assert course.rounds <= 30
    assert np.linalg.norm(target_kw - course.best_total_kw) <= 1.02 * least_kw


def test_three_unlike_members():
    """About one search in ten ends in a local optimum."""
    misses_kw = []
    for seed in range(8):
        members, rng = few(BATTERY, CHP, BOILER), np.random.default_rng(seed)
        target_kw = sum(member.random(rng) for member in members)[0]
        misses_kw.append(np.abs(lockstep(members, target_kw, seed)[0].best_total_kw - target_kw).max())
    assert sum(miss_kw < 0.02 for miss_kw in misses_kw) >= 6


def test_a_target_of_zero_is_met_to_the_watt():
    course, _ = lockstep(few(BATTERY, CHP, CHP | {"kind": "heat_pump"}), np.zeros(96))
    assert np.abs(course.best_total_kw).max() <= 1e-3


def test_members_without_flexibility_give_up():
    course, _ = lockstep(few(*[{"id": "load", "kind": "load", "demand_kw": [1.0] * 96}] * 3), np.zeros(96))
    assert course.best_total_kw.tolist() == [-3.0] * 96
    assert course.rounds <= 25


def test_a_restart_with_some_new_starts_is_short():
    _, members, target_kw = family("chp-100x96", 201)
    first, rounds = lockstep(members, target_kw)
    starts = [None if i % 4 == 0 else parts for i, parts in enumerate(rounds[-1][1:])]
    second, _ = lockstep(members[1:], target_kw, 1, starts)
    assert second.rounds <= first.rounds + 2
    assert smape_percent(target_kw, second.best_total_kw) <= 0.02


def test_a_course_depends_on_the_totals_alone_and_always_ends():
    rng, target_kw = np.random.default_rng(0), np.full(6, 10.0)
    courses, totals_kw = [Course(target_kw, 5), Course(target_kw, 5)], []
    while not courses[0].finished:
        totals_kw.append(target_kw + 9 * 0.97 ** len(totals_kw) * rng.choice([-1, 1], 6))
        for course in courses:
            course.observe(totals_kw[-1], 20.0)
        assert courses[0].cue.pull.tobytes() == courses[1].cue.pull.tobytes()
    assert courses[1].rounds == MAX_ROUNDS
    assert courses[1].best_round == MAX_ROUNDS - 1


def test_a_blend_is_the_least_squares_mix():
    miss_kw, *earlier_kw = np.random.default_rng(0).normal(size=(4, 20))
    steps_kw = np.array(earlier_kw) - miss_kw
    shares, left_kw = blend(miss_kw, earlier_kw)
    assert shares == pytest.approx(np.linalg.lstsq(steps_kw.T, -miss_kw, rcond=None)[0], abs=1e-3)
    assert left_kw == pytest.approx(miss_kw + shares @ steps_kw)
    assert blend(miss_kw, [miss_kw, miss_kw])[0] == [0, 0]
