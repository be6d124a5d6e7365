"""A target and a fleet to meet it, with one member for each device."""

from typing import Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from gateway.errors import InputError
from gateway.flexibility.models import Device, SignedKw, repeated_id, series_lengths
from gateway.horizon import MAX_INTERVAL_MINUTES, MAX_INTERVALS, Horizon


class Scenario(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = ""
    start: AwareDatetime
    interval_minutes: int = Field(ge=1, le=MAX_INTERVAL_MINUTES)
    target_kw: tuple[SignedKw, ...] = Field(min_length=1, max_length=MAX_INTERVALS)
    devices: tuple[Device, ...] = Field(min_length=1)

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.start, self.interval_minutes, len(self.target_kw))

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        try:
            intervals = self.horizon.intervals
        except InputError as error:
            raise ValueError(str(error)) from None
        if repeated := repeated_id(self.devices):
            raise ValueError(f"Several devices have the id {repeated!r}. Give each its own.")
        for device in self.devices:
            for field, length in series_lengths(device).items():
                if length < intervals:
                    raise ValueError(
                        f"{field} of {device.id!r} covers {length} intervals, but target_kw has {intervals}. "
                        "Give one value for each interval."
                    )
        return self
