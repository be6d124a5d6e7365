"""The time grid of a plan. Intervals are counted in UTC, so a clock change is only a longer or shorter day."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from gateway.errors import InputError

Vector = NDArray[np.float64]
"""One value per interval. Power is in kW, positive when generated and negative when consumed."""

Parts = NDArray[np.float64]
"""A site's schedule in kW with one row per device and one column per interval."""

MAX_INTERVALS = 2976  # 31 days of quarter-hours
MAX_INTERVAL_MINUTES = 1440


@dataclass(frozen=True)
class Horizon:
    start: datetime
    interval_minutes: int
    intervals: int

    def __post_init__(self) -> None:
        if self.start.tzinfo is None:
            raise InputError(f"The start {self.start} has no time zone. Add an offset such as +01:00.")
        if not 1970 < self.start.year < 9000:
            raise InputError(f"The start {self.start} is out of range. Give a year from 1971 to 8999.")
        if not 1 <= self.interval_minutes <= MAX_INTERVAL_MINUTES:
            raise InputError(f"An interval of {self.interval_minutes} minutes is not supported. Use 1 to 1440 minutes.")
        if not 1 <= self.intervals <= MAX_INTERVALS:
            raise InputError(
                f"A plan covers 1 to {MAX_INTERVALS} intervals, not {self.intervals}. Pick one day with --day."
            )
        object.__setattr__(self, "start", self.start.astimezone(UTC).replace(microsecond=0))

    @property
    def interval(self) -> timedelta:
        return timedelta(minutes=self.interval_minutes)

    @property
    def interval_hours(self) -> float:
        return self.interval_minutes / 60

    @property
    def end(self) -> datetime:
        return self.start_of(self.intervals)

    def start_of(self, index: int) -> datetime:
        return self.start + index * self.interval

    def index_at(self, moment: datetime) -> int | None:
        """The interval that holds `moment`, or None outside the horizon."""
        return (moment - self.start) // self.interval if self.start <= moment < self.end else None


def utc_text(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
