"""One device in one pass of dispatch. Each stage of the pass narrows what it is to do."""

import math
from dataclasses import dataclass

from gateway.site.decision import Cause, Order
from gateway.site.devices import DeviceConfig
from gateway.site.sensing import Live


@dataclass(slots=True, eq=False)
class Unit:
    device: DeviceConfig
    live: Live
    now_kw: float  # for PV, what it would give without a limit
    planned_kw: float | None
    power_kw: float | None  # what to set; None leaves it to its own control
    cause: Cause
    level: float | None = None
    # The range in which corrections may move it. For PV it is that of the limit.
    low_kw: float = 0.0
    high_kw: float = 0.0
    withheld_kw: float = 0.0  # how much lower a battery could go, were the meter proven
    corrected: bool = False  # its power follows the meter, so small changes are not worth a write
    curtailed: bool = False  # PV of which the plan asks for less than its forecast
    stand_in_kw: float = 0.0  # what it would do under its own control
    least_kw: float = -math.inf
    most_kw: float = math.inf
    bound_cause: Cause | None = None
    fall_per_s: float = 0.0
    need: tuple[float, float] | None = None  # of a car: the missing kWh, and the Unix time of its departure

    @property
    def kind(self) -> str:
        return self.device.kind

    @property
    def obeys(self) -> bool:
        return self.live.writable and self.live.reading is not None

    @property
    def next_kw(self) -> float:
        """What it will do once it is set."""
        if not self.live.writable:
            return self.now_kw
        power_kw = self.stand_in_kw if self.power_kw is None or not self.obeys else self.power_kw
        if self.kind == "pv":
            power_kw = min(power_kw, self.now_kw)
        elif self.kind != "battery" and self.live.limit is Cause.TOO_LOW:
            power_kw = self.stand_in_kw
        return min(max(power_kw, self.least_kw), self.most_kw)

    @property
    def above_kw(self) -> float:
        """How far its reading is still above what it will do."""
        measured_kw = self.live.measured_kw
        return 0.0 if measured_kw is None else max(measured_kw - self.next_kw, 0.0)

    @property
    def below_kw(self) -> float:
        measured_kw = self.live.measured_kw
        return 0.0 if measured_kw is None else max(self.next_kw - measured_kw, 0.0)

    def correct(self, power_kw: float, cause: Cause) -> None:
        if self.power_kw is None or abs(power_kw - self.power_kw) > 0.05:
            self.cause = cause
        self.power_kw, self.corrected = power_kw, True

    def bound(self, least_kw: float, most_kw: float, cause: Cause) -> None:
        self.least_kw, self.most_kw = max(self.least_kw, least_kw), min(self.most_kw, most_kw)
        self.corrected = True
        if self.bound_cause in (None, Cause.CONNECTION):
            self.bound_cause = cause

    def settle(self, power_kw: float, cause: Cause) -> None:
        """A limit holds it at this power. Corrections start from there, and cannot move it back."""
        if power_kw < self.next_kw:
            self.bound(-math.inf, power_kw, cause)
            if self.kind != "pv":
                self.low_kw, self.high_kw = min(self.low_kw, power_kw), power_kw
        else:
            self.bound(power_kw, math.inf, cause)
            self.low_kw, self.high_kw = power_kw, max(self.high_kw, power_kw)
        if self.power_kw is not None:
            self.power_kw, self.cause = power_kw, cause

    def order(self) -> Order:
        stand_in_kw = self.most_kw if self.kind == "pv" and self.most_kw < math.inf else self.stand_in_kw
        return Order(self.cause, self.least_kw, self.most_kw, self.bound_cause, stand_in_kw, self.fall_per_s)
