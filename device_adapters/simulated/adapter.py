"""A plant inside the gateway's own process."""

from collections.abc import Mapping
from typing import Any

from device_adapters.interface import Context, Reading, Saved, Traits, TryAgain
from device_adapters.quantities import within_rating
from device_adapters.settings import Settings, parse
from device_adapters.simulated.plant import Plant
from gateway.errors import InputError


class SimulatedSettings(Settings):
    """There are none: the physics come from the device's description."""


class SimulatedAdapter:
    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        parse(SimulatedSettings, settings, context.name)
        if context.model is None:
            raise InputError(f"{context.name}: this device has no model to simulate. Choose another adapter type.")
        self._context = context
        self._plant = Plant(context.model, context.interval_minutes, context.unix_time, context.model_start)
        self._applied_kw = 0.0

    def traits(self) -> Traits:
        return Traits(expires=True, writes_wear=False)

    def read(self) -> Reading:
        state = self._plant.state()
        return Reading(self._context.monotonic(), state.power_kw, state.state_of_charge)

    def capture(self) -> Saved:
        return {}

    def apply(self, power_kw: float, valid_for_s: float) -> None:
        self._applied_kw = within_rating(power_kw, self._context)
        self._plant.command(self._applied_kw, valid_for_s)

    def refresh(self, valid_for_s: float) -> None:
        if not self._plant.state().controlled:
            raise TryAgain("The device no longer holds the setpoint.")
        self._plant.command(self._applied_kw, valid_for_s)

    def release(self, saved: Saved) -> None:
        self._plant.release()

    def close(self) -> None:
        """There is no connection to drop."""
