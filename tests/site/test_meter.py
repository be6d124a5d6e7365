"""The battery holds the meter, whatever the meter's lag, and a bad meter moves it but little."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from device_adapters.interface import TryAgain
from gateway.horizon import Horizon
from gateway.site.causes import Cause
from tests.support.sites import BATTERY, DAY, HEAT_PUMP, METER, ROOF, Home


def holding(**settings):
    home = Home(BATTERY, **METER, **settings)
    home.plan(24, battery=0.5, household=-0.5)
    return home


def test_an_unforeseen_load_is_taken_up_within_a_poll_and_the_interval_is_made_good():
    home = holding()
    home.run(60)
    home.household_kw = 1.0
    home.run(60)
    home.household_kw = 3.0
    meter_kw = home.run(780)["meter"]
    assert np.abs(meter_kw[11:]).max() < 0.1
    assert home.status("battery").cause is Cause.HOLDING
    home.run(60)
    assert home.site.measured_kw(Horizon(DAY, 15, 1))[0] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize(("lag_s", "follow_s"), [(10, 0), (0, 20), (10, 20), (14, 60)])
@pytest.mark.parametrize("poll_s", [2, 10])
def test_a_late_meter_and_a_slow_battery_do_not_fight(lag_s, follow_s, poll_s):
    home = holding(poll_seconds=poll_s)
    home.meter_lag_s, home["battery"].follow_s = lag_s, follow_s
    before_kw = home.run(120)["meter"]
    home.household_kw = 2.5
    trace = home.run(600)
    assert trace["battery"].max() < 2.5 + 0.5
    assert np.abs(np.diff(trace["battery"], prepend=0.5)).sum() < 2 + 1.0  # it goes there, not to and fro
    interval_kw = np.concatenate([before_kw, trace["meter"], home.run(180)["meter"]])
    assert interval_kw.mean() == pytest.approx(0, abs=0.05)
    assert not home.problem("grid meter")


@pytest.mark.parametrize("planned_kw", [0.5, -2, 3])
def test_a_meter_with_the_wrong_sign_is_named_and_moves_the_battery_but_little(planned_kw):
    home = Home(BATTERY, **METER)
    home.plan(battery=planned_kw, household=-0.3)
    home.meter_sign = -1
    battery_kw = home.run(600)["battery"]
    assert np.abs(battery_kw - planned_kw).max() <= 1.25
    assert battery_kw[300:] == pytest.approx(planned_kw)
    assert "wrong sign" in home.problem("grid meter")
    assert home.site.snapshot().meter_estimated


def test_a_meter_that_does_not_see_the_battery_is_named():
    home, rng = holding(), np.random.default_rng(1)
    for _ in range(120):
        home["grid meter"].values["power_kw"] = rng.normal(-2, 0.01)
        assert home.run(10, 10)["battery"].max() <= 1.75
    assert "does not show" in home.problem("grid meter")
    assert home["battery"].power_kw == 0.5


def test_invert_cures_it():
    home = Home(BATTERY, meter={"adapter": {}, "invert": True})
    home.plan(battery=0, household=0)
    home.meter_sign = -1
    assert home.run(300)["meter"][-1] == pytest.approx(0, abs=0.05)


def test_a_wrong_sign_is_noticed_without_any_device():
    home = Home(**METER)
    home.meter_sign = -1
    home.run(200, 10)
    assert "wrong sign" in home.problem("grid meter")


@pytest.mark.parametrize("is_righted", [False, True])
def test_sunrise_does_not_clear_a_meter_with_the_wrong_sign(is_righted):
    home = Home(ROOF, **METER, grid={"export_limit_kw": 3})
    home.meter_sign, home["roof"].demand_kw = -1, 0.01
    home.run(200, 10)
    assert "wrong sign" in home.problem("grid meter")
    home.meter_sign = 1 if is_righted else -1
    home.run(20, 10)
    home["roof"].demand_kw = 2
    home.run(200, 10)
    assert bool(home.problem("grid meter")) != is_righted
    home["roof"].demand_kw = 9
    assert home.run(200, 10)["meter"][2:].max() <= 3.01


def test_a_frozen_meter_is_named_and_moves_the_battery_but_little():
    home = holding()
    home.run(30)
    home.household_kw = 1.0
    home.run(120)
    home["grid meter"].values["power_kw"] = -1.0
    battery_kw = home.run(1800, 5)["battery"]
    assert battery_kw.max() < 2.2
    assert battery_kw[30:] == pytest.approx(0.5)
    assert "frozen" in home.problem("grid meter")
    assert np.isnan(home.site.measured_kw(Horizon(DAY, 15, 2))).all()
    del home["grid meter"].values["power_kw"]
    assert home.run(120)["battery"][-1] == pytest.approx(1.0, abs=0.1)


def test_a_meter_that_a_batterys_own_control_holds_at_zero_is_not_frozen():
    home = Home(BATTERY, ROOF, **METER, when_alone="own_control")
    home["grid meter"].values["power_kw"] = 0.0  # as one with coarse steps shows
    for home.household_kw, home["roof"].demand_kw in ((0.5, 2), (3, 2), (3, 0), (0, 0), (1, 4)):
        assert np.abs(home.run(120, 10)["meter"]).max() < 0.01
        assert not home.problem("grid meter")
    home["battery"].level, home["roof"].demand_kw = 1.0, 4
    home.run(120, 10)
    home["roof"].demand_kw = 6
    home.run(120, 10)
    assert "frozen" in home.problem("grid meter")


def test_a_meter_that_the_inverter_holds_at_the_limit_is_not_frozen():
    home = Home(ROOF | {"curtailable": False}, **METER, grid={"export_limit_kw": 7})
    for home.household_kw in (0.5, 2, 1):
        home["roof"].demand_kw = 7 + home.household_kw
        home.run(120, 10)
        assert not home.problem("grid meter")


def test_with_a_dead_meter_the_battery_returns_to_the_plan():
    home = holding()
    home.household_kw = 1.0
    home.run(120)
    home["grid meter"].error = TryAgain("No answer.")
    assert home.run(120)["battery"][[25, -1]] == pytest.approx([1.0, 0.5], abs=0.05)
    assert "No answer." in home.problem("grid meter")


def test_a_meter_that_never_changes_is_frozen_after_six_hours():
    home = Home(**METER, poll_seconds=60, when_alone="own_control")
    home.run(5.5 * 3600, 60)
    assert not home.problem("grid meter")
    home.run(3600, 60)
    assert "frozen" in home.problem("grid meter")


def test_a_meter_whose_poll_hangs_is_not_believed():
    home = holding()
    home.run(30)
    assert not home.site.snapshot().meter_estimated
    home.clock.move(40)
    assert home.site.snapshot().meter_estimated


def test_a_meter_that_was_dead_must_prove_its_sign_again():
    home = Home(BATTERY, ROOF, **METER)
    home.plan(battery=0, roof=6, household=-0.5)
    home.run(30)
    home.household_kw = 2.5
    assert home.run(180)["battery"][-1] > 1.9
    home["grid meter"].error = TryAgain("No answer.")
    home.run(60)
    home["grid meter"].error, home.meter_sign = None, -1
    assert np.abs(home.run(300)["battery"]).max() <= 1.25


@pytest.mark.slow
def test_corrections_keep_the_write_budget_and_leave_enough_for_the_plan():
    home, rng = Home(BATTERY | {"capacity_kwh": 100}, **METER, poll_seconds=60), np.random.default_rng(1)
    home["battery"].offers = replace(home["battery"].offers, writes_wear=True)
    home.commit(home.horizon(), ("battery", "household"), [np.resize([2, 0], 96), np.full(96, -1)])
    misses_kw, loads_kw = [], np.repeat(rng.uniform(0, 2, 48), 2)
    for planned_kw, home.household_kw in zip(np.resize([1, -1], 96), loads_kw, strict=True):
        misses_kw.append(home.run(900, 60)["meter"].mean() - planned_kw)
        assert home.status("battery").controlled
    assert len(home["battery"].writes) <= 200
    assert np.abs(misses_kw).mean() < 0.2 * np.abs(loads_kw - 1).mean()


def test_the_meter_alone_says_what_was_delivered():
    home = Home(HEAT_PUMP, **METER)
    home.plan(heating=-1.5, household=-0.5)
    home.household_kw = 2.0
    home.run(960, 10)
    history = home.site.history(DAY, DAY + timedelta(minutes=15))
    assert (history.planned_kw[0], history.measured_kw[0]) == pytest.approx((-2, -3.5), abs=0.03)
    assert history.devices["household"].measured_kw[0] == pytest.approx(-2, abs=0.01)
    assert history.devices["heating"].level[0] == pytest.approx(0.5, abs=0.01)


def test_the_miss_and_the_room_of_a_site_without_a_battery():
    home = Home(**METER)
    home.plan(household=-0.5)
    home.household_kw = 2.5
    home.run(300, 10)
    balance = home.site.balance()
    assert (balance.miss_kwh, balance.expected_miss_kwh) == pytest.approx((-2 / 12, -2 / 4))
    assert (balance.up_kw, balance.down_kw, balance.until_s) == (0, 0, DAY.timestamp() + 900)


@pytest.mark.parametrize(
    ("correction_kw", "powers_kw"), [(3, (3, -2, 6)), (5.5, (5, -1.5, 6)), (-7, (-5, -4, 6)), (-10, (-5, -5, 4))]
)
def test_a_correction_goes_to_the_battery_first_and_ends_on_time(correction_kw, powers_kw):
    home = Home(BATTERY, HEAT_PUMP, ROOF, **METER)
    home.plan(battery=1, heating=-2, roof=6, household=-0.5)
    home.run(60)
    home.plan(battery=0, heating=-2, roof=6, household=-0.5)  # a step, which proves the meter
    home.run(60)
    balance = home.site.balance()
    rooms_kw = (balance.battery_up_kw, balance.battery_down_kw, balance.up_kw, balance.down_kw)
    assert rooms_kw == pytest.approx((5, 5, 6, 14), abs=0.1)
    home.site.correct(correction_kw, home.clock.now() + timedelta(seconds=180))
    trace = home.run(300)
    assert [trace[name][170] for name in ("battery", "heating", "roof")] == pytest.approx(powers_kw, abs=0.2)
    assert trace["meter"][200:] == pytest.approx(3.5, abs=0.2)
    assert home.site.balance().expected_miss_kwh == pytest.approx(correction_kw * 180 / 3600, abs=0.01)


def test_corrections_end_at_the_owners_limit_on_cost():
    home = Home(ROOF | {"max_curtailed_percent": 100}, max_extra_cost_per_day=0.2, **METER)
    home.plan(roof=6, household=-0.5)
    curtailed_kwh = 0.0
    for _ in range(4):
        home.site.correct(-5, home.clock.now() + timedelta(hours=1))
        curtailed_kwh += (6 - home.run(900, 10)["roof"]).sum() / 360
    assert 0.08 * curtailed_kwh == pytest.approx(0.2, abs=0.005)
    home.plan(roof=6, household=-0.5)
    assert home.site.balance().down_kw == 0


def test_the_same_inputs_give_the_same_run():
    def run():
        home = Home(BATTERY, HEAT_PUMP, ROOF, **METER, tariff={"buy_per_kwh": {"00:00": 0.2, "00:30": 0.4}})
        return home.run(3600, 30)["meter"].tolist()

    assert run() == run()
