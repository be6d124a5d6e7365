import copy

import numpy as np
import pytest

from benchmarks.made_up_homes import DAY, made_up_homes
from benchmarks.tools import week_referee
from tests.support.replays import replayed

FIRST, NOON, UNTIL = 40, 48, 56


@pytest.fixture(scope="module")
def morning():
    document = made_up_homes(3, FIRST, UNTIL)
    return document, replayed(document)


def test_the_promise_is_kept_and_the_referee_agrees(morning):
    document, result = morning
    faults, figures = week_referee.judge(document, result.model_dump(mode="json"))
    assert faults == []
    assert figures == pytest.approx({name: getattr(result, name) for name in figures}, abs=1e-3)
    assert result.error_percent < 2
    assert result.jobs_failed == {}
    assert result.reported_kw == pytest.approx(result.total_kw, abs=0.01)


def test_balancing_is_what_keeps_it(morning):
    document, result = morning
    assert replayed(document, balancing_slot_minutes=0).error_percent > 2 + 3 * result.error_percent


def test_no_planner_sees_the_future(morning):
    document, result = copy.deepcopy(morning[0]), morning[1]
    noon, midnight = 2 * DAY + NOON, 3 * DAY
    for site in document["sites"]:
        for device in site["devices"]:
            for key, factor in (("demand_kw", 1.5), ("available_kw", 0.3)):
                if key in device:
                    device[key][noon:] = [kw * factor for kw in device[key][noon:]]
        site["buy_per_kwh"][midnight:] = [0.9] * len(site["buy_per_kwh"][midnight:])
    changed, before = replayed(document), NOON - FIRST
    for series in ("device_schedules_kw", "levels_kwh"):
        for home, devices in getattr(result, series).items():
            for name, values in devices.items():
                assert getattr(changed, series)[home][name][:before] == values[:before]
    assert changed.declared_kw[: before + 8] == result.declared_kw[: before + 8]
    assert changed.total_kw[before:] != result.total_kw[before:]


@pytest.mark.slow
def test_a_home_dead_for_a_day_and_the_broker_down_for_two_hours():
    document, first = made_up_homes(4, 0, 120), 2 * DAY
    document["outages"] = [
        {"site": "home-0", "from_interval": first + 10, "until_interval": first + 10 + DAY},
        {"from_interval": first + 30, "until_interval": first + 38},
    ]
    result = replayed(document, cohort_size=2)
    assert week_referee.judge(document, result.model_dump(mode="json"))[0] == []
    assert [home.cold_minutes for home in result.homes.values()] == [0] * 4
    reported_kw, covered_kw = np.array([result.reported_kw, result.covered_kw], float)
    assert np.abs(reported_kw - covered_kw).sum() < 0.002 * np.abs(covered_kw).sum()
    assert not any(result.estimated_sites)
    assert result.reported_sites[:8] + result.reported_sites[-4:] == [4] * 12
    assert set(result.reported_sites[10:104]) == {2}  # also the two intervals that the dead home's last plan ruled
    assert 2 <= result.jobs_failed["replan"] <= 12  # only while the broker is down
    # The cohort that is left keeps its own promise, and not that of all four.
    misses_kw = np.array(result.delivered_kw[48:104]) - result.declared_kw[48:104]
    assert np.abs(misses_kw).sum() < 0.05 * np.abs(result.declared_kw[48:104]).sum()


@pytest.mark.slow
def test_a_car_sg_ready_and_write_budgets():
    document, first = made_up_homes(3, 64, 64 + DAY), 2 * DAY
    visit = {"from_interval": first + 72, "until_interval": first + DAY + 28, "need_kwh": 12, "room_kwh": 20}
    car = {"id": "car", "kind": "car", "min_kw": 1.4, "max_kw": 11, "visits": [visit]}
    document["sites"][1]["devices"].append(car | {"energy_kwh": 12, "departure": "07:00", "arrival": "18:00"})
    document["sites"][2]["devices"][-1]["sg_ready"] = True
    for device in (each for site in document["sites"] for each in site["devices"] if each["kind"] != "load"):
        device["writes_per_day"] = 120
    result = replayed(document, replan_minutes=120, horizon_hours=12)
    for home in result.homes.values():
        assert (home.cold_minutes, home.overloaded_minutes) == (0, 0)
        assert home.car_short_kwh < 0.1
        assert 0 < max(home.most_writes_per_day.values()) <= 120
    assert sum(result.device_schedules_kw["home-1"]["car"][:20]) == 0  # the evening's price is high
    assert result.error_percent < 10
