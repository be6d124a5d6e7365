"""The site's power at its connection, from the meter or else from its devices, and its miss of the plan."""

import math
from collections.abc import Iterable

from gateway.site.decision import OFF_KW
from gateway.site.devices import LoadConfig, PvConfig
from gateway.site.metering import MeterWatch
from gateway.site.quarters import SITE
from gateway.site.sensing import Live
from gateway.site.surroundings import Surroundings
from gateway.site.timetable import Stretch
from gateway.site.wiring import METER

_NEWS_KW = 0.2
_INSTEAD = "Until then the devices follow the plan uncorrected, and what was delivered is not known."


class Gauge:
    """Not safe for several threads."""

    def __init__(self, site: Surroundings) -> None:
        self._site, self._meter, parts = site, site.config.grid_meter, site.config.parts
        delay_s = self._meter.delay_seconds if self._meter else 0.0
        has_battery, limit_kw = any(each.kind == "battery" for each in parts), site.config.grid.export_limit_kw
        limit_kw = math.inf if limit_kw is None else limit_kw
        self._watch = MeterWatch(delay_s, site.config.poll_seconds, limit_kw, has_battery=has_battery)
        self._unwired = [each for each in parts if isinstance(each, PvConfig | LoadConfig) and each.adapter is None]
        self._steered_kw: dict[str, float] = {}
        self._unsteered_kw: dict[str, float] = {}
        self._sun_kw = 0.0  # the changes of roofs that have counted as steered
        self._read_s = -math.inf
        self._interval_s, self._counted_s, self._off_plan_kw = (0.0, 0.0), 0.0, 0.0
        self.miss_kws = self.asked_kws = 0.0
        """In the plan's interval so far: the meter less the plan, and how much of that the coalition asked for."""
        self.correction = (0.0, 0.0)
        """In kW, and until which Unix time."""

    @property
    def metered(self) -> bool:
        return self._watch.believed and self._site.clock.monotonic() - self._read_s <= self._site.reading_life_s

    @property
    def proven(self) -> bool:
        return self._watch.proven

    @property
    def probing(self) -> bool:
        return self._watch.is_probing(self._site.clock.monotonic())

    def meter_kw(self, now_s: float, *, at_most: bool = False) -> float:
        """With `at_most`, a load that is only forecast is not counted on."""
        if self.metered:
            return (self._watch.rest_kw or 0.0) + sum(self._steered_kw.values()) + self._sun_kw
        return self.devices_kw(now_s, at_most=at_most)

    def devices_kw(self, now_s: float, *, at_most: bool = False) -> float:
        """The power at the connection, as far as it is known without the meter."""
        stretch = self._site.timetable().at(now_s)
        unwired_kw = [self._expected_kw(device, stretch, now_s) for device in self._unwired]
        known_kw = sum(self._steered_kw.values()) + sum(self._unsteered_kw.values())
        return known_kw + sum(kw for kw in unwired_kw if kw > 0 or not at_most)

    def correction_kw(self, now_s: float) -> float:
        return self.correction[0] if now_s < self.correction[1] else 0.0

    def device(self, name: str, steered_kw: float, unsteered_kw: float, *, as_one: bool = False) -> None:
        """A device's power, as the part that setpoints change and the part that they do not.

        With `as_one` only their sum is known, so a change of either must not pass for one of the household.
        """
        if as_one:
            self._sun_kw += unsteered_kw - self._unsteered_kw.get(name, unsteered_kw)
        self._steered_kw[name], self._unsteered_kw[name] = steered_kw, unsteered_kw
        self._watch.steered(self._site.clock.monotonic(), sum(self._steered_kw.values()) + self._sun_kw)

    def meter(self, live: Live, now_s: float, batteries: Iterable[Live]) -> bool:
        """Takes in a poll of the meter. True if the site has changed enough for its devices to act at once."""
        site, watch, reading = self._site, self._watch, live.reading
        before_kw, meter_kw = watch.rest_kw, live.measured_kw
        if meter_kw is not None and self._meter and self._meter.invert:
            meter_kw = -meter_kw
        if reading and meter_kw is not None and live.sensed.problem is None:
            self._read_s = live.sensed.read_s
            measured_kw = sum(self._steered_kw.values()) + sum(self._unsteered_kw.values())
            unseen_kw, alone = self._unseen_generation_kw(now_s), any(map(_serves_the_house_alone, batteries))
            watch.read(reading.acquired_s, meter_kw, measured_kw, unseen_kw, battery_alone=alone)
        if site.clock_doubt() is None:
            site.note(SITE, live, None if watch.problem else meter_kw)
        is_dead = site.clock.monotonic() - self._read_s > site.reading_life_s
        if is_dead:
            watch.lost()
        problem = (live.sensed.problem or "Its reading is too old. Check its connection.") if is_dead else watch.problem
        site.problems.report(METER, "reading", problem and f"{problem} {_INSTEAD}")
        return abs((watch.rest_kw or 0.0) - (before_kw or 0.0)) > _NEWS_KW

    def count(self, now_s: float) -> None:
        """Adds the time since the last call to the miss, at the power of then, and notes the power of now."""
        stretch = self._site.timetable().at(now_s)
        off_plan_kw = self.meter_kw(now_s) - stretch.total_kw if stretch.promised else 0.0
        since_s = max(self._counted_s, now_s - self._site.reading_life_s)
        if stretch.interval_s != self._interval_s:
            self._interval_s, self.miss_kws, self.asked_kws = stretch.interval_s, 0.0, 0.0
            since_s, self._off_plan_kw = max(since_s, stretch.start_s), off_plan_kw
        self.miss_kws += self._off_plan_kw * max(now_s - since_s, 0.0)
        self.asked_kws += self.correction[0] * max(min(now_s, self.correction[1]) - since_s, 0.0)
        self._counted_s, self._off_plan_kw = now_s, off_plan_kw

    def _expected_kw(self, device: PvConfig | LoadConfig, stretch: Stretch, now_s: float) -> float:
        if (planned_kw := stretch.expected_kw.get(device.name)) is not None:
            return planned_kw
        forecast_kw = self._site.records.quarters.at(("nowcast", device.name), now_s) or 0.0
        return forecast_kw if isinstance(device, PvConfig) else -forecast_kw

    def _unseen_generation_kw(self, now_s: float) -> float:
        """The most that roofs without a reading can be giving."""
        roofs = (each for each in self._site.config.parts if isinstance(each, PvConfig))
        unseen = (roof for roof in roofs if not self._unsteered_kw.get(roof.name))
        return sum(
            roof.peak_kw for roof in unseen if self._site.records.quarters.at(("nowcast", roof.name), now_s) != 0
        )


def _serves_the_house_alone(battery: Live) -> bool:
    """It is under its own control, and is working or has room both ways."""
    has_room = 0.1 < (battery.sensed.level or 0.0) < 0.9
    return battery.setpoint_kw is None and (abs(battery.measured_kw or 0.0) > OFF_KW or has_room)
