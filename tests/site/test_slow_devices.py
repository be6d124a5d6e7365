"""A limit holds although the meter is late and the devices take their time."""

import pytest

from tests.support.sites import BATTERY, CAR, HEAT_PUMP, METER, ROOF, Home

ORDERED = {"feed_in_limits": [{"adapter": {}, "limit_kw": 3}]}
DIMMING = {"dimming": {"adapter": {}, "limit_kw": 6}}


def sunny(battery_kw, grid=ORDERED, inverter_s=0, sun_kw=6):
    home = Home(BATTERY, ROOF, grid=grid, **METER)
    home.meter_lag_s, home["battery"].follow_s, home["roof"].follow_s = 10, 20, inverter_s
    home["roof"].demand_kw = sun_kw
    home.plan(battery=battery_kw, roof=6, household=-0.5)
    return home


def order_feed_in(home):
    home.run(60)
    home["feed-in signal 1"].values["signal"] = 1.0


@pytest.mark.parametrize("battery_kw", [0, 3])
def test_the_roof_stands_in_until_a_slow_battery_has_arrived(battery_kw):
    home = sunny(battery_kw)
    order_feed_in(home)
    trace = home.run(240)
    assert trace["meter"][10:].max() < 3.1
    assert trace["roof"][90:] == pytest.approx(6, abs=0.15)
    assert len(home["roof"].writes) < 20


@pytest.mark.parametrize("battery_kw", [0, 3])
def test_the_battery_does_not_take_the_place_of_a_slow_inverter(battery_kw):
    home = sunny(battery_kw, inverter_s=20)
    order_feed_in(home)
    trace = home.run(400)
    assert trace["meter"][25:].max() < 3.15
    assert trace["battery"][40:].max() < 0
    assert (trace["roof"][-1], trace["meter"][-1]) == pytest.approx((6, 3), abs=0.05)


@pytest.mark.parametrize("inverter_s", [0, 20])
def test_the_battery_gives_way_to_the_sun_after_a_cloud(inverter_s):
    home = sunny(3, inverter_s=inverter_s, sun_kw=1)
    order_feed_in(home)
    home.run(200)
    home["roof"].demand_kw = 6
    trace = home.run(400)
    assert trace["meter"].max() < 3.15
    assert (trace["roof"][-1], trace["meter"][-1]) == pytest.approx((6, 3), abs=0.05)


def test_a_late_meter_is_not_suspected_when_the_roof_is_turned_down():
    home = sunny(3)
    order_feed_in(home)
    for _ in range(30):
        home.run(1)
        assert not home.site.snapshot().meter_estimated


def test_a_load_that_has_yet_to_start_lifts_no_feed_in_limit():
    home = Home(HEAT_PUMP, ROOF, grid=ORDERED, **METER)
    home["heating"].follow_s = 60
    home.plan(heating=0, roof=6, household=-0.5)
    order_feed_in(home)
    home.run(60)
    home.plan(heating=-4, roof=6, household=-0.5)
    trace = home.run(180)
    assert trace["meter"].max() < 3.1
    assert trace["roof"][-1] == 6


def test_the_connections_export_limit_waits_for_no_slow_battery():
    home = sunny(0, grid={"export_limit_kw": 3})
    trace = home.run(240)
    assert trace["meter"][12:].max() < 3.2
    assert trace["roof"][-1] == pytest.approx(6, abs=0.05)


def test_a_tank_that_has_just_filled_does_not_pass_for_slow():
    home = Home(BATTERY, HEAT_PUMP, ROOF, grid={"export_limit_kw": 3}, **METER)
    home.plan(battery=1, heating=-3, roof=6, household=-0.5)
    home.run(30)
    home.plan(battery=0, heating=-3, roof=6, household=-0.5)  # a step, which proves the meter
    home.run(30)
    home["heating"].level, home["heating"].demand_kw = 1.0, 0
    home.run(120)
    home.plan(battery=-2.5, heating=0, roof=6, household=-0.5)
    home.run(30)
    home.household_kw, home["roof"].writes = 0.0, []
    home.run(60)
    assert min(home["roof"].writes, default=6) > 5.95


@pytest.mark.parametrize("grid", [DIMMING, {"import_limit_kw": 6.5}], ids=["dimming", "import"])
def test_nothing_draws_what_a_slow_device_has_yet_to_give_up(grid):
    home = Home(HEAT_PUMP | {"min_on_minutes": 0, "min_off_minutes": 0}, CAR, grid=grid, **METER)
    home["car"].follow_s = 20
    home.plan(heating=0, car=-6, household=-0.5)
    home.run(1)
    if grid is DIMMING:
        home["dimming signal"].values["signal"] = 1.0
    home.run(120)
    home.plan(heating=-4, car=-6, household=-0.5)
    trace = home.run(180)
    assert (trace["heating"] + trace["car"])[12:].min() > -6.25
    assert (trace["heating"][-1], trace["car"][-1]) == pytest.approx((-4, -2), abs=0.05)


@pytest.mark.parametrize("grid", [{"dimming": {"adapter": {}, "limit_kw": 5.5}}, {"import_limit_kw": 6}])
def test_a_discharge_counts_once_it_is_measured(grid):
    home = Home(BATTERY, CAR, grid=grid, **METER)
    home.plan(battery=0, car=-4, household=-0.5)
    home.run(30)
    home.plan(battery=0, car=-5, household=-0.5)  # a step, which proves the meter
    if "dimming" in grid:
        home["dimming signal"].values["signal"] = 1.0
    home.run(90)
    home["battery"].follow_s = 20
    home.plan(battery=5, car=-9, household=-0.5)
    trace = home.run(240)
    assert trace["meter"][12:].min() > -6.2
    assert trace["car"][-1] == pytest.approx(-9, abs=0.05)
