"""Drives any Modbus device that a product file describes."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from device_adapters.control import NO_TIMER, attempt_all
from device_adapters.interface import Context, InvalidReading, Reading, Saved, Traits, TryAgain, Unsupported
from device_adapters.modbus import words
from device_adapters.modbus.link import Link, LinkSettings
from device_adapters.modbus.product import Register, Writable, load_product
from device_adapters.quantities import Scaled, checked_reading, whole_seconds, within_rating
from device_adapters.settings import parse


class ModbusSettings(LinkSettings):
    product: str


class ModbusAdapter:
    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        parsed = parse(ModbusSettings, settings, context.name)
        self._context = context
        self._product = load_product(parsed.product, context.folder)
        self._controls = self._product.controls()
        self._applied: dict[str, float] = {}
        self._link = Link(parsed, context)

    def traits(self) -> Traits:
        product, controls = self._product, self._controls
        return Traits(
            controllable=bool(controls),
            expires=product.timeout is not None,
            writes_wear=product.switch is not None or any(register.persistent for register in controls.values()),
            refresh_wears=any(controls[name].persistent for name in self._refreshed()),
            on_off=product.switch is not None and product.setpoint is None,
            notes=(NO_TIMER,) if controls and product.timeout is None else (),
        )

    def read(self) -> Reading:
        product, acquired_s = self._product, self._context.monotonic()
        dormant = False
        if product.status:
            status = self._get(product.status)
            if status in product.status.fault:
                raise InvalidReading(f"The device reports a fault (status {status:g}). Look at its display.")
            dormant = status in product.status.asleep
        offered = {
            "power_kw": product.power,
            "state_of_charge": product.state_of_charge,
            "temperature_c": product.temperature,
        }
        values = {name: self._measure(register, register) for name, register in offered.items() if register}
        return checked_reading(self._context, acquired_s, values, dormant)

    def capture(self) -> Saved:
        # As words, which survive JSON even where the register holds a NaN.
        return {name: self._words(register) for name, register in self._controls.items() if _readable(register)}

    def apply(self, power_kw: float, valid_for_s: float) -> None:
        product = self._product
        if not self._controls:
            raise Unsupported(f"The product {product.name!r} has no setpoint or switch. Add one to its file.")
        wanted = self._timeout(valid_for_s)
        if product.setpoint:
            wanted["setpoint"] = product.setpoint.raw(power_kw, self._context)
        if product.switch:
            wanted["switch"] = product.switch.on if within_rating(power_kw, self._context) else product.switch.off
        if product.enable:
            wanted["enable"] = product.enable.on
        encoded = {name: self._encode(self._controls[name], number) for name, number in wanted.items()}
        self._applied = {}
        for name, register in self._controls.items():
            # Volatile registers are always written, since on many devices that is what restarts the timer.
            if not (register.persistent and _readable(register) and self._words(register) == encoded[name]):
                self._put(name, encoded[name])
        self._applied = wanted

    def refresh(self, valid_for_s: float) -> None:
        if self._product.timeout is None:
            return
        held = (self._holds(name, self._encode(self._controls[name], raw)) for name, raw in self._applied.items())
        if not self._applied or not all(held):
            raise TryAgain("The device no longer holds the setpoint.")
        wanted = self._applied | self._timeout(valid_for_s)
        for name in self._refreshed():
            self._put(name, self._encode(self._controls[name], wanted[name]))
        self._applied = wanted

    def release(self, saved: Saved) -> None:
        self._applied = {}
        self._link.insist()
        attempt_all(partial(self._restore, name, saved) for name in reversed(self._controls))

    def close(self) -> None:
        self._link.close()

    def _refreshed(self) -> list[str]:
        """The timer, and the volatile values in case it is their write that restarts it."""
        if self._product.timeout is None:
            return []
        return [name for name, register in self._controls.items() if name == "timeout" or not register.persistent]

    def _timeout(self, valid_for_s: float) -> dict[str, float]:
        timeout = self._product.timeout
        return {"timeout": math.ceil(whole_seconds(valid_for_s) / timeout.scale)} if timeout else {}

    def _restore(self, name: str, saved: Saved) -> None:
        register = self._controls[name]
        if register.release_value is not None:
            self._put(name, self._encode(register, register.release_value))
        elif len(saved.get(name, ())) != words.size(register.type):
            raise Unsupported(f"The earlier {name} was saved for another product file. Set it on the device by hand.")
        elif self._words(register) != saved[name]:
            self._put(name, saved[name])

    def _put(self, name: str, values: list[int]) -> None:
        register = self._controls[name]
        function = register.function or (5 if register.table == "coil" else 16)
        self._link.write(self._product.wire_address(register), values, function)
        if not self._holds(name, values):
            raise TryAgain(f"The device did not keep the {name} written to it. Check that it allows remote control.")

    def _holds(self, name: str, values: list[int]) -> bool:
        register = self._controls[name]
        if not _readable(register) or (found := self._words(register)) == values:
            return True
        number, wanted = self._decode(register, found), self._decode(register, values)
        if name == "timeout":  # it may count down
            return 0 < number <= wanted
        return name == "setpoint" and math.isclose(number, wanted, rel_tol=0.01)  # devices round to their own steps

    def _measure(self, register: Register, quantity: Scaled) -> float | None:
        found = self._words(register)
        # Manuals give markers as bit patterns, such as 0x8000, also for signed registers.
        pattern = words.decode(found, _UNSIGNED[len(found)], register.word_order or self._product.word_order)
        return None if pattern in quantity.invalid else quantity.measured(self._decode(register, found))

    def _get(self, register: Register) -> float:
        return self._decode(register, self._words(register))

    def _words(self, register: Register) -> list[int]:
        return self._link.read(register.table, self._product.wire_address(register), words.size(register.type))

    def _decode(self, register: Register, found: list[int]) -> float:
        return words.decode(found, register.type, register.word_order or self._product.word_order)

    def _encode(self, register: Register, number: float) -> list[int]:
        return words.encode(number, register.type, register.word_order or self._product.word_order)


_UNSIGNED: dict[int, words.NumberType] = {1: "uint16", 2: "uint32", 4: "uint64"}


def _readable(register: Writable) -> bool:
    return register.release_value is None
