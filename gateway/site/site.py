"""The site as the rest of the gateway sees it.

It runs in one of two ways. `start` gives each device a thread, and then no method waits for a device, except `stop`.
Or the caller calls `step`, which does the same work in one thread, and gives the same result on every run.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from device_adapters.interface import Context
from device_adapters.registry import open_adapter
from gateway.flexibility.models import SiteDevice
from gateway.flexibility.planner import SitePlanner
from gateway.flexibility.portfolio import Portfolio
from gateway.horizon import Horizon, Vector
from gateway.plan import Plan
from gateway.site import questions, showing, wiring
from gateway.site.clock import Clock
from gateway.site.config import SiteConfig
from gateway.site.devices import DeviceConfig, ScenarioConfig
from gateway.site.dispatch import Dispatch
from gateway.site.feeds import ConfiguredFeeds, Feeds
from gateway.site.forecasts import Forecasts
from gateway.site.history import History
from gateway.site.holding import Balance
from gateway.site.keeper import Keeper
from gateway.site.offers import Offers
from gateway.site.outlook import Outlook
from gateway.site.pause import is_paused
from gateway.site.prices import Prices
from gateway.site.problems import Problems
from gateway.site.records import RECORDS_FILE, Records
from gateway.site.running import STOP_S, Runner
from gateway.site.status import SiteStatus
from gateway.site.surroundings import Surroundings
from gateway.site.timetable import Timetable
from gateway.site.wiring import Opener, Wiring
from gateway.site.wishes import Wishes


class Site:
    """Making one checks the devices' settings, and neither connects nor writes. Any thread may use it.

    Without a folder, nothing is kept on disk. `opener` gives the adapters, and `feeds` stands in for the files and
    sources of the configuration.
    """

    def __init__(
        self,
        config: SiteConfig,
        folder: Path | None,
        clock: Clock,
        coalition_brokers: Sequence[tuple[str, int]] = (),
        *,
        opener: Opener = open_adapter,
        feeds: Feeds | None = None,
    ) -> None:
        self._config, self._clock, self._timetable = config, clock, Timetable()
        records = Records(folder / RECORDS_FILE if folder else None, self._planned_kw, config.keep_days)
        paused = partial(is_paused, folder) if folder else lambda: False
        site = self._site = Surroundings(
            config, folder, clock, records, Problems(), Wishes(), lambda: self._timetable, paused, self.clock_doubt
        )
        self._context = Context(
            folder=folder or Path(),
            coalition_brokers=coalition_brokers,
            monotonic=clock.monotonic,
            unix_time=site.unix_s,
            sleep=self._sleep,
        )
        self.feeds = feeds or ConfiguredFeeds(config, self._context.folder, site.unix_s)
        self.sources = self.feeds.sources if isinstance(self.feeds, ConfiguredFeeds) else {}
        self.forecasts, self.prices = Forecasts(site, self.feeds), Prices(site, self.feeds)
        self.questions = (*questions.odd_ratings(config), *questions.defaults(config, has_prices=feeds is not None))
        self._scenario: dict[str, SiteDevice] = {}
        self.wirings = [each for device in config.parts if (each := self._wire(device, opener))]
        sensors = [(wiring.METER, "meter", config.grid_meter.adapter)] if config.grid_meter else []
        sensors += [(name, "signal", signal.adapter) for name, signal in config.grid.signals.items()]
        self.wirings += [wiring.wire_sensor(*sensor, self._context, opener) for sensor in sensors]
        self._dispatch, self._keeper = Dispatch(site), Keeper(site, self.forecasts, self.prices)
        self._offers = Offers(site, self.prices, self._scenario, self.outlook)
        self._plans: tuple[Plan, ...] | None = None
        self._own_plan: tuple[Plan, ...] = ()
        self._changing_plans = threading.Lock()
        self._runner, self._opened = Runner(site, self._keeper, self._turn), False

    @property
    def simulated(self) -> bool:
        """It has scenario devices alone."""
        return self._config.simulated

    @property
    def metered(self) -> bool:
        """It has a grid meter. Otherwise `measured_kw` is an estimate from its devices."""
        return self._config.grid_meter is not None

    def start(self) -> None:
        """Only while holding the folder's lock."""
        try:
            self._open()
        finally:  # records that are refused must not keep the last run's devices from being released
            self._runner.start_devices()
        for source in dict.fromkeys(self.sources.values()):
            source.start()
        self._runner.start_keeping()

    def step(self) -> float:
        """In place of `start`: reads every device, does what is due, and sets every device.

        Gives the seconds until it should be called again. Calling it sooner or somewhat later is fine.
        """
        self._open()
        return self._runner.step()

    def stop(self, timeout_s: float = STOP_S) -> None:
        """Releases every device. One that cannot be reached in time is released at the next start."""
        for source in self.sources.values():
            source.stop()
        self._runner.stop(timeout_s)

    def healthy(self) -> bool:
        """False if a control thread is stuck or has died. A device that does not answer leaves it true."""
        return self._runner.healthy()

    def set_plans(self, plans: Sequence[Plan]) -> None:
        """All the committed plans, and no others."""
        with self._changing_plans:
            if not self.simulated:
                self._offers.ledger.update(self._plans, plans)
            self._plans = tuple(plans)
            self._timetable = Timetable((*self._plans, *self._own_plan))
        self._runner.wake()

    def clock_doubt(self) -> str | None:
        """A site of scenario devices has nothing that a wrong time could harm."""
        return None if self._config.simulated or not self._config.parts else self._clock.doubt()

    def planner(self, horizon: Horizon) -> SitePlanner:
        """What the site can offer for a price, within the owner's settings and what is left of the daily limits.

        If it is paused, in a dry run or doubts its clock, that is the forecast of its meter as a fixed schedule. So it
        is for a device that cannot be planned. Raises Infeasible only for a site without devices or a meter.
        """
        return self._offers.planner(horizon)

    def portfolio(self, horizon: Horizon) -> Portfolio:
        """Like `planner`, for a bare target."""
        return self._offers.portfolio(horizon)

    def outlook(self) -> Outlook:
        sensed = {name: controller.sensed for name, controller in self._runner.devices.items()}
        return Outlook(self._site, self.forecasts, self._dispatch, sensed)

    def balance(self) -> Balance:
        """The miss in the present interval of the coalition's plan, and the room for a correction."""
        return self._dispatch.balance()

    def correct(self, power_kw: float, until: datetime) -> None:
        """Feed in this much more, or draw this much less, in place of any earlier correction.

        It ends with the plan's interval at the latest.
        """
        self._dispatch.correct(power_kw if math.isfinite(power_kw) else 0.0, until.timestamp())
        self._runner.wake()

    def load_history(self, horizon: Horizon, observed_kw: Mapping[str, Vector]) -> None:
        """Past demand of loads and converters, and power of roofs, as magnitudes by device. The future is left out."""
        self._open()
        self._keeper.load_history(horizon, observed_kw)

    def measured_kw(self, horizon: Horizon) -> Vector:
        """The mean power of each interval that is over, which then never changes. NaN where unknown or not over."""
        return showing.recorded(self._site, horizon, self._keeper.advance_records(), by_device=False).measured_kw

    def recorded_since_s(self) -> float:
        return self._site.records.first_s(self._site.unix_s())

    def history(self, start: datetime, end: datetime, interval_minutes: int = 15) -> History:
        """Planned against measured power. What is not recorded, such as the future, comes from the plans in force."""
        horizon = Horizon(start, interval_minutes, math.ceil((end - start) / timedelta(minutes=interval_minutes)))
        return showing.recorded(self._site, horizon, self._keeper.advance_records(), by_device=True)

    def snapshot(self) -> SiteStatus:
        shown = [*self._runner.devices.values(), *(each for each in self._runner.leftovers if each.holds)]
        return showing.status_of(self._site, self._dispatch, self.forecasts, [each.status() for each in shown])

    def _open(self) -> None:
        if self._opened:
            return
        site, self._opened = self._site, True
        self._runner.open(self.wirings, self._dispatch, self._context)
        for number, question in enumerate(self.questions):
            site.problems.report(question.subject, f"question {number}", question.text, notice=question.notice)
        site.records.open()
        self._dispatch.signals.restore()

    def _turn(self) -> bool:
        """True if the devices should act on it."""
        is_news = self._keeper.turn(self._runner.devices)
        if plan := self._offers.own_plan():
            with self._changing_plans:
                self._own_plan = (plan,)
                self._timetable = Timetable((*(self._plans or ()), plan))
        return is_news or plan is not None

    def _wire(self, device: DeviceConfig, opener: Opener) -> Wiring | None:
        if isinstance(device, ScenarioConfig):
            model = self._scenario[device.name] = wiring.read_scenario_device(device, self._context.folder)
            return wiring.wire_scenario(device, model, self._context, self._horizon_in_force)
        today = Horizon(self._clock.now().replace(hour=0, minute=0, second=0), 15, 96)
        return wiring.wire_real(device, self._context, self.forecasts.power_kw, today, opener)

    def _horizon_in_force(self) -> Horizon | None:
        plan = self._timetable.at(self._site.unix_s()).plan
        return plan.horizon if plan else None

    def _planned_kw(self, device: str, unix_s: float) -> float | None:
        return self._timetable.at(unix_s).expected_kw.get(device)

    def _sleep(self, seconds: float) -> None:
        self._clock.wait(threading.Event(), seconds)
