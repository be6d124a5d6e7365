"""The site as a whole: from the plan and every device's latest reading to what each device is to do.

It only computes, so whichever device's thread has news runs it, and a slow device holds up no other.
"""

import math
import threading
from dataclasses import dataclass

from gateway.site import capping
from gateway.site.balancing import Corrections
from gateway.site.batteries import Battery
from gateway.site.cars import Car
from gateway.site.connection import Connection
from gateway.site.decision import Cause
from gateway.site.devices import BatteryConfig, CarConfig, ConverterConfig, DeviceConfig, PvConfig
from gateway.site.gauge import Gauge
from gateway.site.holding import Aim, Balance, hold, room_kw
from gateway.site.roofs import Roof
from gateway.site.sensing import Live
from gateway.site.signals import Signals
from gateway.site.surroundings import Surroundings
from gateway.site.tanks import Tank
from gateway.site.timetable import Stretch
from gateway.site.units import Unit
from gateway.site.wiring import Wiring

_LEAST_CATCH_UP_S = 60.0  # a miss is made good over no less than this, which is slower than meter and battery
_NO_PLAN = Stretch(-math.inf, math.inf)


@dataclass(frozen=True)
class _Pass:
    valid_until_s: float
    stretch: Stretch
    units: dict[str, Unit]


class Dispatch:
    """Any thread may use it."""

    def __init__(self, site: Surroundings) -> None:
        self._site, self._lock = site, threading.Lock()
        self._devices = {device.name: device for device in site.config.parts}
        self._lives: dict[str, Live] = {}
        self.signals, self._gauge, self._corrections = Signals(site), Gauge(site), Corrections(site)
        self._connection, parts = Connection(site, self.signals, self._gauge), site.config.parts
        self.tanks = {each.name: Tank(each, site) for each in parts if isinstance(each, ConverterConfig)}
        self.cars = {each.name: Car(each, site) for each in parts if isinstance(each, CarConfig)}
        self.roofs = {each.name: Roof(each, site) for each in parts if isinstance(each, PvConfig)}
        self._batteries = {each.name: Battery(each, site) for each in parts if isinstance(each, BatteryConfig)}
        self._trackers: dict[str, Battery | Tank | Car | Roof] = {
            **self._batteries,
            **self.tanks,
            **self.cars,
            **self.roofs,
        }
        self._pass: _Pass | None = None

    def observe(self, wiring: Wiring, live: Live) -> bool:
        """Takes in a poll. True if the devices should act on it at once."""
        name, kind, site = wiring.context.name, wiring.context.kind, self._site
        with self._lock:
            now_s, self._pass = site.unix_s(), None
            if kind == "signal":
                return self.signals.observe(name, live)
            if kind == "meter":
                batteries = [each for device, each in self._lives.items() if self._devices[device].kind == "battery"]
                is_news = self._gauge.meter(live, now_s, batteries)
                self._gauge.count(now_s)
                return is_news
            if site.clock_doubt():
                site.records.interrupt()
            else:
                site.note(name, live, live.measured_kw)
                if tracker := self._trackers.get(name):
                    tracker.observe(live, now_s)
            if live.writable and live.reading and self._devices[name].kind != "scenario":
                site.problems.report(name, "planning", None)
            if kind == "pv" and live.reading:
                self.signals.observe_inverter(name, live.reading.operator_limit_kw)
            self._take(name, live, now_s)
            return False

    def acted(self, wiring: Wiring, live: Live) -> None:
        with self._lock:
            if wiring.is_device:
                self._pass = None
                self._take(wiring.context.name, live, self._site.unix_s())

    def unit(self, wiring: Wiring) -> Unit | None:
        """What a device is to do now."""
        if not wiring.is_device:
            return None
        with self._lock:
            now_s = self._site.unix_s()
            stretch, last = self._site.timetable().at(now_s), self._pass
            if last is None or now_s > last.valid_until_s or last.stretch is not stretch:
                last = self._pass = _Pass(now_s + 0.05, stretch, self._steer(now_s))
            return last.units.get(wiring.context.name)

    def meter(self) -> tuple[float | None, bool]:
        """The power at the connection, and whether it is measured."""
        with self._lock:
            metered = self._gauge.metered
            known = metered or any(live.measured_kw is not None for live in self._lives.values())
            return (round(self._gauge.meter_kw(self._site.unix_s()), 6) if known else None), metered

    def balance(self) -> Balance:
        with self._lock:
            now_s, gauge = self._site.unix_s(), self._gauge
            stretch = self._site.timetable().at(now_s)
            if not stretch.promised:
                return Balance(now_s)
            gauge.count(now_s)
            units, other_kw = self._held_units(now_s)
            self._connection.leave_room(units, other_kw, now_s)
            left_s = stretch.interval_s[1] - now_s
            # Only what corrections can move is taken to do as it is told. The rest goes on as it does now.
            meter_kw = other_kw + sum(unit.next_kw if unit.corrected else _uncorrected_kw(unit) for unit in units)
            expected_kws = gauge.miss_kws + (meter_kw - stretch.total_kw) * left_s
            takes_part = self._may_drive() and self._corrections.are_affordable(now_s)
            rooms_kw = room_kw(units, left_s) if takes_part else (0.0, 0.0, 0.0, 0.0)
            return Balance(stretch.interval_s[1], gauge.miss_kws / 3600, expected_kws / 3600, *rooms_kw)

    def correct(self, power_kw: float, until_s: float) -> None:
        with self._lock:
            now_s, self._pass = self._site.unix_s(), None
            self._gauge.count(now_s)
            self._gauge.correction = (power_kw, min(until_s, self._site.timetable().at(now_s).interval_s[1]))

    def _take(self, name: str, live: Live, now_s: float) -> None:
        self._lives[name] = live
        if tracker := self._trackers.get(name):
            tracker.acted(live)
        if roof := self.roofs.get(name):
            as_one = self._connection.wary and live.measured_kw is not None
            self._gauge.device(name, roof.power_kw - roof.available_kw, roof.available_kw, as_one=as_one)
        elif self._devices[name].kind == "load":
            self._gauge.device(name, 0.0, live.power_kw)
        else:
            self._gauge.device(name, live.power_kw, 0.0)
        self._gauge.count(now_s)

    def _may_drive(self) -> bool:
        return not self._site.paused() and self._site.clock_doubt() is None

    def _steer(self, now_s: float) -> dict[str, Unit]:
        units, other_kw = self._held_units(now_s)
        if correction_kw := self._gauge.correction_kw(now_s):
            self._connection.leave_room(units, other_kw, now_s)
        self._corrections.take(units, other_kw, correction_kw, now_s)
        self._connection.bound(units, other_kw, now_s)
        for unit in units:
            # The dead band never keeps a battery at a power that its level or its owner rules out.
            low_kw = unit.low_kw - unit.withheld_kw * (unit.most_kw < unit.low_kw - 0.01)
            if unit.kind == "battery" and not low_kw - 0.2 <= (unit.live.setpoint_kw or 0.0) <= unit.high_kw + 0.2:
                unit.corrected = False
        return {unit.device.name: unit for unit in units}

    def _held_units(self, now_s: float) -> tuple[list[Unit], float]:
        """The devices with the meter held at the plan, and the meter without them."""
        gauge, may_drive, config = self._gauge, self._may_drive(), self._site.config
        stretch = self._site.timetable().at(now_s) if may_drive else _NO_PLAN
        units = [self._unit(self._devices[name], live, stretch, now_s, may_drive) for name, live in self._lives.items()]
        other_kw = gauge.meter_kw(now_s) - sum(self._present_kw(unit) for unit in units)
        rest_kw = other_kw + sum(_uncorrected_kw(unit) for unit in units if unit.kind != "battery")
        for unit in units:
            if battery := self._batteries.get(unit.device.name):
                battery.face(unit, rest_kw, metered=gauge.metered)
        capping.share_inverters(units)
        if stretch.plan:
            # A plan from before the site had its meter leaves the household out.
            is_whole = config.household is not None and config.household.name in stretch.expected_kw
            left_s = max(stretch.interval_s[1] - now_s, _LEAST_CATCH_UP_S, config.poll_seconds)
            catch_up_kw = (gauge.asked_kws - gauge.miss_kws) / left_s
            metered = gauge.metered and is_whole
            aim = Aim(rest_kw, stretch.total_kw, catch_up_kw, stretch.promised, metered, gauge.proven, gauge.probing)
            hold(units, aim)
        return units, other_kw

    def _present_kw(self, unit: Unit) -> float:
        return self.roofs[unit.device.name].power_kw if unit.kind == "pv" else unit.now_kw

    def _unit(self, device: DeviceConfig, live: Live, stretch: Stretch, now_s: float, may_drive: bool) -> Unit:
        name, planned_kw = device.name, stretch.setpoints_kw.get(device.name)
        if planned_kw is None:
            cause = Cause.FORECAST if name in stretch.expected_kw else Cause.NO_PLAN
        else:
            cause = Cause.FOLLOWING if stretch.promised else Cause.OWN_PLAN
        unit = Unit(device, live, live.power_kw, planned_kw, planned_kw, cause, live.sensed.level)
        unit.stand_in_kw = unit.now_kw
        if name in self._batteries:
            self._batteries[name].steer(unit, now_s)
        elif name in self.tanks:
            self.tanks[name].steer(unit, now_s, may_drive=may_drive)
        elif name in self.cars:
            self.cars[name].steer(unit)
        elif name in self.roofs:
            called_for = self._connection.calls_for_curtailment(now_s)
            self.roofs[name].steer(unit, now_s, called_for, promised=stretch.promised, wary=self._connection.wary)
        return unit


def _uncorrected_kw(unit: Unit) -> float:
    """What it does, less what balancing has asked of it."""
    set_kw = unit.live.setpoint_kw
    if unit.kind not in ("pv", "battery") and unit.low_kw < unit.high_kw and set_kw and unit.power_kw:
        return unit.now_kw - set_kw + unit.power_kw
    return unit.now_kw
