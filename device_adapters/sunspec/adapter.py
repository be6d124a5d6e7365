"""Drives a SunSpec inverter or battery."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

from pydantic import Field

from device_adapters.control import NO_TIMER, attempt_all
from device_adapters.interface import Context, Reading, Saved, Traits, TryAgain, Unsupported
from device_adapters.modbus.link import Link, LinkSettings
from device_adapters.quantities import Positive, sign, whole_seconds, within_rating
from device_adapters.settings import parse
from device_adapters.sunspec.controls import LIMITS, SETPOINTS, Control, Wish, rating_w, usable_controls
from device_adapters.sunspec.device import SunSpecDevice
from device_adapters.sunspec.points import Block
from device_adapters.sunspec.readings import PowerSource, Reader

_CONTROLS = {f"{control.model}.{control.values[0]}": control for control in SETPOINTS + LIMITS}


class SunSpecSettings(LinkSettings):
    base_address: int | None = Field(default=None, ge=0, le=65530)
    control_model: Literal[123, 124, 704] | None = None
    power_from: PowerSource = "any"
    power_positive: Positive = "generation"
    setpoint_positive: Positive = "generation"  # of WSet and WSetPct
    revert_timer: bool = True
    persistent: bool = False  # the device keeps even its setpoints in flash


class SunSpecAdapter:
    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        self._settings, self._context = parse(SunSpecSettings, settings, context.name), context
        self._link = Link(self._settings, context)
        self._device = SunSpecDevice(self._link, self._settings.base_address)
        self._reader = Reader(self._device, context, self._settings.power_from, sign(self._settings.power_positive))
        self._control: Control | None = None
        self._timed = False
        self._earlier: Saved = {}
        self._applied: dict[str, float] = {}

    def models(self) -> list[int]:
        return list(self._device.models())

    def traits(self) -> Traits:
        if self._find_control() is None:
            return Traits(controllable=False, writes_wear=False)
        wears = self._timed and self._settings.persistent
        return Traits(expires=self._timed, refresh_wears=wears, notes=() if self._timed else (NO_TIMER,))

    def read(self) -> Reading:
        return self._reader.read()

    def capture(self) -> Saved:
        control = self._find_control()
        if control is None:
            return {}
        block = self._device.block(control.model)
        names = (control.enable, *control.values, *control.modes, control.timer)
        # As values rather than registers, since the factors may differ by the time they are restored.
        self._earlier = {name: value for name in names if (value := block.get(name)) is not None}
        return {"control": f"{control.model}.{control.values[0]}", "points": self._earlier}

    def apply(self, power_kw: float, valid_for_s: float) -> None:
        control = self._find_control()
        if control is None:
            raise Unsupported("The device offers no usable control in SunSpec model 123, 124 or 704.")
        power_w = 1000 * within_rating(power_kw, self._context)
        if control.enable == "WSetEna":
            power_w *= sign(self._settings.setpoint_positive)
        block = self._device.block(control.model)
        rating = partial(rating_w, self._device, self._context)
        wanted = control.points(Wish(power_w, block, self._earlier, rating, self._timed))
        wanted = {name: value for name, value in wanted.items() if name not in control.modes or _has(block, name)}
        self._applied = {}
        block = self._arm(control, block, valid_for_s)
        self._device.write(block, {name: wanted[name] for name in control.values})
        for name in control.modes:
            if name in wanted and not block.holds(name, wanted[name]):
                self._device.write(block, {name: wanted[name]})
        self._device.write(block, {control.enable: wanted[control.enable]})
        self._verify(control, wanted)
        self._applied = wanted

    def refresh(self, valid_for_s: float) -> None:
        control = self._find_control()
        if control is None or not self._timed:
            return
        if not self._applied:
            raise TryAgain("The device no longer holds the setpoint.")
        # The value too, in case it is that write which restarts the timer. Never the mode, which may be in flash.
        block = self._arm(control, self._verify(control, self._applied), valid_for_s)
        self._device.write(block, {name: self._applied[name] for name in control.values})

    def release(self, saved: Saved) -> None:
        self._applied = {}
        if not saved:
            return
        control = _CONTROLS.get(saved.get("control", ""))
        if control is None:
            raise Unsupported("The earlier settings were saved by another adapter. Check the device by hand.")
        self._earlier = earlier = saved["points"]
        self._link.insist()
        block = self._device.block(control.model)
        # The timer comes last, so that it still ends our setpoint if this is cut short or fails.
        groups = [(control.enable,), control.values, *((name,) for name in control.modes)]
        attempt_all(partial(self._restore, block, group, earlier) for group in groups)
        self._restore(block, (control.timer,), earlier)
        self._verify(control, earlier)

    def close(self) -> None:
        self._link.close()

    def _find_control(self) -> Control | None:
        if self._control is None:
            usable = usable_controls(self._device, self._context.kind)
            found = next((each for each in usable if self._settings.control_model in (None, each.model)), None)
            if found:
                self._timed = self._settings.revert_timer and _has(self._device.block(found.model), found.timer)
                self._control = found
        return self._control

    def _arm(self, control: Control, block: Block, valid_for_s: float) -> Block:
        """Set the revert timer and read it back. Returns the model as it is afterwards."""
        if not self._timed:
            return block
        seconds = whole_seconds(valid_for_s)
        cure = "Set revert_timer = false to drive it without one."
        try:
            self._device.write(block, {control.timer: seconds})
        except Unsupported as error:
            raise Unsupported(f"The device refuses a revert timer of {seconds} s. {cure}") from error
        block = self._device.block(control.model)
        # Some devices count down in the same register.
        if not max(seconds - 10, 0) < (block.get(control.timer) or 0) <= seconds:
            raise Unsupported(f"The device did not keep a revert timer of {seconds} s. {cure}")
        return block

    def _restore(self, block: Block, names: tuple[str, ...], earlier: Saved) -> None:
        values = {name: earlier[name] for name in names if name in earlier}
        if not all(block.holds(name, value) for name, value in values.items()):
            self._device.write(block, values)

    def _verify(self, control: Control, wanted: Mapping[str, float]) -> Block:
        block = self._device.block(control.model)
        for name, value in wanted.items():
            found = block.get(name)
            rounded = name in control.values and found is not None and abs(found - value) <= 0.01 * abs(value)
            if name != control.timer and not rounded and not block.holds(name, value):
                raise TryAgain(f"The device does not hold {name} = {value:g}. Check that it allows remote control.")
        return block


def _has(block: Block, name: str) -> bool:
    return block.get(name) is not None
