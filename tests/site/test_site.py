"""A site's threads against simulated devices on real sockets."""

import json
import socket
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gateway.errors import InputError
from gateway.horizon import Horizon
from gateway.plan import Plan
from gateway.site.clock import SystemClock
from gateway.site.config import SiteConfig
from gateway.site.decision import Cause
from gateway.site.pause import set_paused
from gateway.site.site import Site
from tests.support import devices
from tests.support import devices_makers as makers
from tests.support.coalitions import until
from tests.support.sites import BATTERY, BOILER, DAY, HandClock

HOUR = Horizon(DAY, 15, 4)


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def enter():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def battery(enter, clock):
    return enter.enter_context(devices.sunspec_battery(clock=clock))


@pytest.fixture
def start(enter, tmp_path, clock, battery):
    def start(*tables, **settings):
        site = Site(SiteConfig.model_validate({"devices": list(tables), **settings}), tmp_path, clock)
        site.start()
        enter.callback(site.stop)
        until(lambda: site.snapshot().devices[0].cause is not Cause.STARTING, "a first reading")
        return site

    return start


def plan(*powers_kw, device="battery"):
    return [Plan(1, Horizon(DAY, 15, len(powers_kw)), (device,), np.array([powers_kw], float))]


def cause_becomes(site, cause):
    until(lambda: site.snapshot().devices[0].cause is cause, cause)


def power_becomes(served, power_kw):
    until(lambda: (s := served.plant.state()).controlled and abs(s.power_kw - power_kw) < 0.01, f"{power_kw} kW")


def is_released(served):
    until(lambda: not served.plant.state().controlled, "the release")


def test_it_follows_on_the_boundary_and_lets_go_after_the_plan(start, battery, clock, tmp_path):
    site = start(BATTERY | {"adapter": battery.settings}, setpoint_seconds=3600)
    site.set_plans(plan(-2, 3))
    power_becomes(battery, -2)
    assert len(list(tmp_path.glob("held-*.json"))) == 1
    clock.move(899)
    until(lambda: site.snapshot().devices[0].level > 0.54, "charging to raise the level")
    assert site.snapshot().devices[0].setpoint_kw == -2
    clock.move(1)
    power_becomes(battery, 3)
    clock.move(900)
    is_released(battery)
    until(lambda: not list(tmp_path.glob("held-*.json")), "the saved settings to go")


@pytest.mark.parametrize("why", ["pause", "clock", "stop"])
def test_the_device_gets_its_own_control_back(start, battery, clock, tmp_path, why):
    site = start(BATTERY | {"adapter": battery.settings})
    site.set_plans(plan(2))
    power_becomes(battery, 2)
    clock.trouble = "It stepped." if why == "clock" else None
    set_paused(tmp_path, why == "pause")
    if why == "stop":
        site.stop()
    else:
        assert site.portfolio(HOUR).devices == ("battery (forecast)",)
    is_released(battery)


def test_a_dry_run_writes_nothing(start, battery):
    site = start(BATTERY | {"adapter": battery.settings}, dry_run=True)
    site.set_plans(plan(2))
    cause_becomes(site, Cause.DRY_RUN)
    site.stop()
    assert battery.writes == []


def test_nothing_is_written_unless_the_earlier_settings_are_saved(start, battery, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("gateway.site.saved.write_file", full)
    site = start(BATTERY | {"adapter": battery.settings})
    site.set_plans(plan(2))
    until(lambda: "No space" in (site.snapshot().devices[0].problem or ""), "the failure")
    assert battery.writes == []


def test_the_write_budget_ends_control_and_outlasts_a_restart(start, battery, clock):
    table = BATTERY | {"adapter": battery.settings | {"persistent": True}, "writes_per_day": 1}
    site = start(table, setpoint_seconds=3600)
    site.set_plans(plan(1, 2, 3))
    power_becomes(battery, 1)
    clock.move(900)
    is_released(battery)
    site.stop()
    site = start(table)
    site.set_plans(plan(1, 2, 3))
    cause_becomes(site, Cause.BUDGET)


def test_a_dead_device_stalls_neither_the_others_nor_planning(start, battery, enter):
    mute = enter.enter_context(socket.create_server(("127.0.0.1", 0)))
    dead = {"type": "sunspec", "host": "127.0.0.1", "port": mute.getsockname()[1], "timeout_s": 1}
    site = start(BATTERY | {"adapter": battery.settings}, BATTERY | {"name": "dead", "adapter": dead})
    assert site.portfolio(HOUR).devices == ("battery", "dead (forecast)")
    site.set_plans(plan(2))
    power_becomes(battery, 2)
    assert site.healthy()


def test_planning_carries_the_measured_state_along_the_plan_in_force(start, battery):
    site = start(BATTERY | {"adapter": battery.settings}, max_extra_cost_per_day=100)
    later, flat_out_kw = Horizon(HOUR.end, 15, 8), np.full(8, 5.0)
    assert site.portfolio(later).decode(flat_out_kw).sum() / 4 == pytest.approx(4.8 * 0.95, abs=0.01)
    site.set_plans(plan(2, 2, 2, 2))
    assert site.portfolio(later).decode(flat_out_kw).sum() / 4 == pytest.approx(4.8 * 0.95 - 2, abs=0.01)


def test_a_battery_below_its_floor_plans_a_way_back(start, enter, clock):
    low = enter.enter_context(devices.sunspec_battery(devices.BATTERY | {"initial_kwh": 1.4}, clock=clock))
    site = start(BATTERY | {"adapter": low.settings, "limits": {"min_percent": 15}})
    (schedule_kw,) = site.portfolio(HOUR).decode(np.full(4, 5.0))
    assert 1.4 - schedule_kw[0] * 0.95 / 4 >= 1.5


def test_a_cold_tank_is_heated_at_once(start, enter, clock):
    boiler = enter.enter_context(devices.mqtt_boiler(clock=clock))  # at 55 °C
    site = start(BOILER | {"adapter": boiler.settings, "buffer": {"litres": 300, "min_c": 60, "max_c": 80}})
    until(lambda: site.snapshot().devices[0].level is not None, "a reading")
    assert site.portfolio(HOUR).decode(np.zeros(4))[0, :2].tolist() == [-3, -3]


@pytest.mark.parametrize(("first", "intervals"), [("2027-03-27T23:00Z", 92), ("2027-10-30T22:00Z", 100)])
def test_pv_and_load_follow_local_time_across_a_clock_change(start, tmp_path, first, intervals):
    horizon = Horizon(datetime.fromisoformat(first), 15, intervals)
    hours = (horizon.start + timedelta(hours=n) for n in range(25))
    (tmp_path / "weather.csv").write_text("\n".join(["time;outside", *(f"{at.isoformat()};16" for at in hours)]))
    site = start(
        {"name": "roof", "kind": "pv", "peak_kw": 9, "forecast": {"daily_kw": {"00:00": 0, "23:00": 4}}},
        {"name": "house", "kind": "load", "demand": {"file": "weather.csv", "heat_loss_kw_per_k": 0.25}},
        timezone="Europe/Berlin",
    )
    roof_kw, house_kw = site.portfolio(horizon).decode(np.zeros(intervals))
    assert (roof_kw.tolist(), set(house_kw)) == ([0] * (intervals - 4) + [4] * 4, {-1})


def test_a_battery_holds_a_modbus_meter_from_its_own_thread(start, battery, enter, clock):
    household_kw = [-0.5]
    meter = enter.enter_context(devices.modbus_meter(battery, other_kw=lambda: household_kw[0]))
    site = start(BATTERY | {"adapter": battery.settings}, meter={"adapter": meter.settings, "delay_seconds": 0})
    site.set_plans([Plan(1, HOUR, ("battery", "household"), np.array([[0.5] * 4, [-0.5] * 4]))])
    power_becomes(battery, 0.5)
    household_kw[0] = -2.5  # 1 kW more could pass for a backwards answer to the battery's step

    def is_held():
        clock.move(0.1)
        return abs(battery.plant.state().power_kw - 2.5) < 0.15

    until(is_held, "the correction")


def test_a_hybrid_inverter_is_one_entry(start, enter, clock):
    adapter = enter.enter_context(makers.Kostal(clock).serve()) | {"product": "kostal-plenticore"}
    hybrid = BATTERY | {"adapter": adapter, "pv": {"peak_kw": 9, "forecast": {"daily_kw": 4}}, "meter": True}
    site = start(hybrid | {"inverter_kw": 6}, when_alone="own_control", max_extra_cost_per_day=100)
    until(lambda: not site.snapshot().meter_estimated and site.snapshot().devices[1].power_kw, "all three parts")
    assert site.snapshot().devices[1].power_kw == pytest.approx(makers.PV_W / 1000)
    portfolio = site.portfolio(HOUR)
    assert portfolio.devices == ("battery", "roof", "household")
    assert portfolio.decode(np.full(4, 100.0))[:2].sum(axis=0) == pytest.approx(6, abs=1e-3)


def test_a_site_of_scenario_devices_is_simulated_and_gives_its_forecast_when_paused(tmp_path, clock):
    (tmp_path / "chp.json").write_text(json.dumps(devices.CHP))
    scenario = {"name": "chp", "kind": "scenario", "file": "chp.json"}
    house = {"name": "house", "kind": "load", "demand": {"daily_kw": 1}}
    alone, mixed = (Site(SiteConfig(devices=each), tmp_path, clock) for each in ([scenario], [scenario, house]))
    assert (alone.simulated, mixed.simulated) == (True, False)
    assert (alone.planner(HOUR).devices, mixed.portfolio(HOUR).devices) == (("chp",), ("chp", "house"))
    set_paused(tmp_path, True)
    assert alone.portfolio(HOUR).decode(np.zeros(4))[0] == pytest.approx(5 / 2.7)


def test_devices_are_kept_off_the_coalitions_broker(tmp_path, clock):
    adapter = {"type": "mqtt", "broker": {"host": "127.0.0.1", "port": 2}, "switch": {"topic": "t", "released": "on"}}
    with pytest.raises(InputError, match="coalition's broker"):
        Site(
            SiteConfig.model_validate({"devices": [BOILER | {"adapter": adapter}]}), tmp_path, clock, [("127.0.0.1", 2)]
        )


def test_the_clock_is_doubted_until_synchronised_after_a_step_and_before_a_known_time(tmp_path):
    times = {"unix": datetime(2027, 1, 1, tzinfo=UTC).timestamp(), "monotonic": 0.0, "synchronised": False}

    def boot():
        sources = {"unix_time": lambda: times["unix"], "monotonic": lambda: times["monotonic"]}
        return SystemClock(tmp_path, synchronised=lambda: times["synchronised"], **sources)

    clock = boot()
    assert "not synchronised" in clock.doubt()
    times["synchronised"] = True
    assert clock.trusted
    times["unix"] += 600
    assert "stepped" in clock.doubt()
    times["unix"], times["monotonic"] = times["unix"] + 61, 61.0
    assert clock.trusted
    times["unix"] -= 86400
    assert "has passed" in boot().doubt()
