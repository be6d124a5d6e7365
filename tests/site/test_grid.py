"""The grid operator's orders and the connection's limits outrank the plan."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from device_adapters.interface import TryAgain
from gateway.site.causes import Cause
from gateway.site.grid import dimming_budget_kw
from gateway.site.pause import set_paused
from tests.support.sites import BATTERY, CAR, HEAT_PUMP, METER, ROOF, Home

DIMMING = {"dimming": {"adapter": {}}}
RIPPLE = {"feed_in_limits": [{"adapter": {}, "limit_percent": percent} for percent in (60, 30, 0)]}


@pytest.mark.parametrize(
    ("ratings_kw", "budget_kw"), [([11], 4.2), ([11, 3], 4.2), ([11, 5], 7.56), ([5] * 3, 10.5), ([5] * 10, 21.21)]
)
def test_the_budget_under_dimming(ratings_kw, budget_kw):
    assert dimming_budget_kw(ratings_kw) == pytest.approx(budget_kw)


def test_dimming_acts_within_a_poll_with_heat_first_and_is_logged():
    home = Home(BATTERY, HEAT_PUMP, CAR, grid=DIMMING)
    home.plan(battery=-5, heating=-4, car=-11)
    home.run(33)
    home["dimming signal"].values["signal"] = 1.0
    trace = home.run(60)
    assert [trace[name][10] for name in ("heating", "car", "battery")] == pytest.approx([-4, -6.5, 0])
    assert (home.status("car").cause, home.site.snapshot().dimmed_to_kw) == (Cause.DIMMED, pytest.approx(10.5))
    home["dimming signal"].values["signal"] = 0.0
    assert home.run(11)["car"][-1] == -11
    began, ended = (text for _, text in home.site.snapshot().grid_log)
    assert "10.5 kW" in began
    assert "no longer" in ended


@pytest.mark.parametrize("state", ["no plan", "paused", "clock", "budget", "just switched", "signal lost", "restart"])
def test_dimming_outranks_everything(tmp_path, state):
    home = Home(HEAT_PUMP | {"max_kw": 9, "writes_per_day": 1}, grid=DIMMING, folder=tmp_path)
    pump = home["heating"]
    pump.level = 0.1
    pump.offers = replace(pump.offers, writes_wear=state == "budget", min_change_s=600 * (state == "just switched"))
    if state != "no plan":
        home.plan(heating=-9)
    set_paused(tmp_path, state == "paused")
    home.clock.trouble = "It stepped." if state == "clock" else None
    assert home.run(30)["heating"][-1] == -9
    home["dimming signal"].values["signal"] = 1.0
    home.run(10)
    if state in ("signal lost", "restart"):
        home["dimming signal"].error = TryAgain("No answer.")
    if state == "restart":
        home.restart()
    assert home.run(900, 5)["heating"] == pytest.approx(-4.2)
    assert bool(home.problem("dimming signal")) == (state in ("signal lost", "restart"))


def test_the_sites_own_surplus_comes_on_top_of_the_budget():
    home = Home(CAR, ROOF, grid={"dimming": {"adapter": {}, "signal": "kw"}}, when_alone="own_control", **METER)
    home["dimming signal"].values["signal"] = 3.0
    trace = home.run(120)
    assert (trace["car"][-1], trace["meter"][-1]) == pytest.approx((-8.5, -3), abs=0.03)


def test_a_device_that_only_switches_is_kept_off_if_it_would_exceed_the_budget():
    home = Home(HEAT_PUMP, grid=DIMMING)
    home["heating"].offers = replace(home["heating"].offers, on_off=True)
    home["dimming signal"].values["signal"] = 1.0
    home.plan(heating=-5)
    assert not home.run(60)["heating"].any()


def test_the_strictest_feed_in_limit_is_kept_at_the_connection_also_when_paused(tmp_path):
    home = Home(ROOF, grid=RIPPLE, folder=tmp_path, **METER)
    set_paused(tmp_path, True)
    assert home.run(30)["roof"][-1] == 6
    for number in (1, 2):
        home[f"feed-in signal {number}"].values["signal"] = 1.0
    assert home.run(60)["meter"][10:] == pytest.approx(3, abs=0.03)
    assert home.status("roof").cause is Cause.FEED_IN_LIMITED
    home.household_kw = 2.5  # what the home uses itself is free
    assert home.run(60)["roof"][-1] == pytest.approx(5.5, abs=0.03)


def test_without_a_meter_no_forecast_load_is_counted_on():
    house = {"name": "house", "kind": "load", "demand": {"daily_kw": 2}}
    home = Home(ROOF, house, grid={"export_limit_kw": 3})
    assert home.run(60)["roof"][-1] == pytest.approx(3)


def test_a_limit_that_cannot_be_kept_is_a_problem():
    home = Home(ROOF | {"curtailable": False}, grid=RIPPLE, **METER)
    home["feed-in signal 3"].values["signal"] = 1.0
    home.run(120, 10)
    assert "exceeded by 5.5 kW" in home.problem("grid")


def test_the_connections_limits_bind_plan_and_dispatch():
    grid = {"import_limit_kw": 6, "export_limit_kw": 4}
    home = Home(BATTERY, ROOF | {"forecast": {"daily_kw": 1}}, CAR, grid=grid, max_extra_cost_per_day=100, **METER)
    home.site.step()
    meter_kw = sum(home.negotiate(home.horizon(), [100] * 2 + [-100] * 2 + [0] * 92).values())
    assert (meter_kw.min(), meter_kw.max()) == pytest.approx((-6, 4), abs=1e-3)
    home["roof"].demand_kw = 0
    home.plan(battery=-5, roof=6, car=-11, household=-0.5)
    assert home.run(90)["meter"][30:] == pytest.approx(-6, abs=0.05)
    home["roof"].demand_kw, home["battery"].level = 10, 1.0
    home.plan(battery=5, roof=1, car=0, household=-0.5)
    assert home.run(90)["meter"][40:] == pytest.approx(4, abs=0.05)


def test_a_limit_in_the_inverter_is_logged_and_planned_with():
    home = Home(ROOF)
    home["roof"].values["operator_limit_kw"] = 3.0
    home.site.step()
    assert np.max(home.negotiate(home.horizon(), 100)["roof"]) == pytest.approx(3)
    assert "roof to 3 kW" in home.site.snapshot().grid_log[0][1]


def test_a_frozen_meter_does_not_hide_the_rising_sun_from_a_feed_in_limit():
    home = Home(ROOF, grid=RIPPLE, **METER)
    home["roof"].demand_kw, home["feed-in signal 2"].values["signal"] = 0, 1.0
    home["grid meter"].values["power_kw"] = -0.5
    home.run(60, 10)
    home["roof"].demand_kw = 9
    assert home.run(300, 10)["roof"][6:] == pytest.approx(3)
    assert "frozen" in home.problem("grid meter")


def test_a_frozen_meter_gives_no_surplus_once_the_sun_has_gone():
    home = Home(CAR, ROOF, grid=DIMMING, when_alone="own_control", **METER)
    home["dimming signal"].values["signal"] = 1.0
    assert home.run(300, 10)["car"][-1] == pytest.approx(-9.7)
    home["grid meter"].values["power_kw"], home["roof"].demand_kw = home["grid meter"].power_kw, 0
    assert home.run(300, 10)["car"][6:] == pytest.approx(-4.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_meter_must_prove_its_sign_before_it_lifts_a_feed_in_limit(sign):
    home = Home(ROOF, grid=RIPPLE, **METER)
    home.meter_sign, home.household_kw = sign, 2.0
    home["roof"].demand_kw, home["feed-in signal 2"].values["signal"] = 6, 1.0
    meter_kw = home.run(300, 10)["meter"]
    assert meter_kw.max() <= 3.01
    assert meter_kw[-1] == pytest.approx(3 if sign > 0 else 1)


def test_own_use_becomes_free_also_if_the_sun_rises_slowly_to_the_limit():
    home = Home(ROOF, grid=RIPPLE, **METER)
    home.household_kw, home["feed-in signal 2"].values["signal"] = 2.0, 1.0
    for home["roof"].demand_kw in np.arange(2, 6, 0.1):
        home.run(20, 10)
    assert home.run(300, 10)["meter"][-1] == pytest.approx(3)


def test_a_meter_with_the_wrong_sign_gives_no_surplus_to_dimmed_devices():
    home = Home(CAR, ROOF, grid=DIMMING, when_alone="own_control", **METER)
    home.meter_sign, home["roof"].demand_kw = -1, 6
    home.run(30, 10)
    home["dimming signal"].values["signal"] = 1.0
    assert home.run(600, 10)["car"][1:].min() >= -4.61


def test_a_feed_in_limit_outranks_balancing_and_is_logged():
    home = Home(BATTERY, ROOF, grid=RIPPLE, **METER)
    home.plan(battery=0, roof=6, household=-0.5)
    home.run(30, 10)
    home["feed-in signal 2"].values["signal"] = 1.0
    home.site.correct(4, home.clock.now() + timedelta(minutes=10))
    assert home.run(180, 10)["meter"][1:].max() <= 3.03
    assert "limits feed-in to 3 kW" in home.site.snapshot().grid_log[0][1]


def test_balancing_never_raises_a_draw_beyond_the_connections_limit():
    home = Home(BATTERY, grid={"import_limit_kw": 1}, **METER)
    home.plan(battery=0, household=-0.5)
    home.run(30, 10)
    home.site.correct(-4, home.clock.now() + timedelta(minutes=10))
    assert home.run(180, 10)["meter"].min() == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize(("household_kw", "battery_kw"), [(0.5, 0), (0.5, 3), (10, 0), (10, 3)])
def test_a_feed_in_limit_settles_with_a_late_meter_and_a_slow_battery(household_kw, battery_kw):
    home = Home(BATTERY, ROOF, grid=RIPPLE, **METER)
    home.meter_lag_s, home["battery"].follow_s, home.household_kw = 10, 20, household_kw
    home.plan(battery=battery_kw, roof=6, household=-household_kw)
    home.run(60)
    home["feed-in signal 2"].values["signal"] = 1.0
    assert home.run(600)["meter"][360:].max() < 3.2
    assert len(home["roof"].writes) < 40


def test_a_meter_with_the_wrong_sign_does_not_defeat_the_connections_export_limit():
    home = Home(ROOF, grid={"export_limit_kw": 3}, **METER)
    home.meter_sign = -1
    assert home.run(600, 5)["meter"].max() <= 3.01


@pytest.mark.parametrize(("household_kw", "most_lost_kwh"), [(4, 0), (9, 0), (10, 0.03), (13, 0)])
def test_a_rightly_wired_home_pays_for_that_with_one_step_at_most(household_kw, most_lost_kwh):
    home = Home(ROOF, grid={"export_limit_kw": 3}, **METER)
    home.household_kw = household_kw
    assert (6 - home.run(600)["roof"]).sum() / 3600 <= most_lost_kwh


def ordered(*tables, grid, signal, **powers_kw):
    home = Home(*tables, grid=grid, **METER)
    home.plan(**powers_kw | {"battery": powers_kw["battery"] + 1}, household=-0.5)
    home.run(30, 10)
    home.plan(**powers_kw, household=-0.5)  # a step, which proves the meter
    home[signal].values["signal"] = 1.0
    home.run(90, 2)
    return home


FEED_IN = {"grid": RIPPLE, "signal": "feed-in signal 2"}
DIMMED = {"grid": {"dimming": {"adapter": {}, "limit_kw": 4.2}}, "signal": "dimming signal"}


@pytest.mark.parametrize(
    ("tables", "settings", "meter_kw", "up_kw", "down_kw"),
    [
        ((BATTERY, ROOF), FEED_IN | {"battery": 0, "roof": 6}, 3, 0, 8.5),
        ((BATTERY, ROOF), FEED_IN | {"battery": -4, "roof": 6}, 1.5, 1.5, 7),
        ((BATTERY | {"charge_kw": 1}, ROOF), FEED_IN | {"battery": -1, "roof": 6}, 3, 0, 4.5),
        ((BATTERY, HEAT_PUMP), DIMMED | {"battery": 0, "heating": -3}, -3.5, 7, 1.2),
        ((BATTERY, HEAT_PUMP), DIMMED | {"battery": -4, "heating": -3}, -4.7, 8.2, 0),
        ((BATTERY, CAR, ROOF), DIMMED | {"battery": 0, "car": -8, "roof": 6}, -2.5, 5, 1.7),
    ],
)
def test_balancing_is_offered_what_an_order_leaves(tables, settings, meter_kw, up_kw, down_kw):
    home = ordered(*tables, **settings)
    balance, planned_kw = home.site.balance(), home.site.snapshot().planned_kw
    assert (balance.up_kw, balance.down_kw) == pytest.approx((up_kw, down_kw), abs=0.15)
    to_come_kwh = balance.expected_miss_kwh - balance.miss_kwh
    assert planned_kw + to_come_kwh * 3600 / (balance.until_s - home.clock()) == pytest.approx(meter_kw, abs=0.15)
    for correction_kw in (up_kw, -down_kw / 4, -down_kw):
        home.site.correct(correction_kw, home.clock.now() + timedelta(minutes=5))
        assert home.run(30, 2)["meter"][-1] == pytest.approx(meter_kw + correction_kw, abs=0.2)
