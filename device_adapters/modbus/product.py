"""A product's register map, as its data file states it."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from device_adapters.modbus import words
from device_adapters.modbus.link import Table
from device_adapters.quantities import Charge, Power, Setpoint, Temperature
from device_adapters.settings import Settings, parse, read_toml
from gateway.errors import InputError

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "products"


class Register(Settings):
    table: Table
    address: int = Field(ge=0)
    type: words.NumberType = "uint16"
    address_base: int | None = Field(default=None, ge=0)  # these two override the product's
    word_order: words.Order | None = None

    @model_validator(mode="after")
    def _bits_have_no_type(self) -> Self:
        if self.table in ("coil", "discrete") and self.type != "uint16":
            raise ValueError(f"a {self.table} is one bit, so leave out type")
        return self


class Writable(Register):
    persistent: bool  # no default: a wrong guess wears the device out
    function: Literal[5, 6, 15, 16] | None = None
    # For a register that cannot be read back: what hands control back, in place of a captured value.
    release_value: float | None = None

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table not in ("holding", "coil"):
            raise ValueError(f"the {self.table} table cannot be written; use holding or coil")
        allowed = (5, 15) if self.table == "coil" else (16, 6) if words.size(self.type) == 1 else (16,)
        if self.function not in (None, *allowed):
            raise ValueError(f"this register is written with function {' or '.join(map(str, allowed))}")
        return self


class PowerRegister(Register, Power):
    pass


class ChargeRegister(Register, Charge):
    pass


class TemperatureRegister(Register, Temperature):
    pass


class StatusRegister(Register):
    asleep: list[int] = Field(default_factory=list)
    fault: list[int] = Field(default_factory=list)


class SetpointRegister(Writable, Setpoint):
    pass


class SwitchRegister(Writable):
    on: int = 1
    off: int = 0


class EnableRegister(Writable):
    on: int = 1


class TimeoutRegister(Writable):
    scale: float = Field(default=1.0, gt=0)  # seconds per count


class Product(Settings):
    version: int
    name: str
    address_base: int = Field(ge=0)  # how the manual writes the address that is 0 on the wire: 0, 1 or 40001
    word_order: words.Order
    power: PowerRegister | None = None
    state_of_charge: ChargeRegister | None = None
    temperature: TemperatureRegister | None = None
    status: StatusRegister | None = None
    setpoint: SetpointRegister | None = None
    switch: SwitchRegister | None = None
    enable: EnableRegister | None = None
    timeout: TimeoutRegister | None = None

    def wire_address(self, register: Register) -> int:
        return register.address - (self.address_base if register.address_base is None else register.address_base)

    def controls(self) -> dict[str, Writable]:
        """In the order of writing: a timer must stand before the value that it guards takes effect."""
        ordered = {"timeout": self.timeout, "setpoint": self.setpoint, "switch": self.switch, "enable": self.enable}
        return {name: register for name, register in ordered.items() if register}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.enable or self.timeout) and not (self.setpoint or self.switch):
            raise ValueError("enable and timeout need a setpoint or a switch")
        if not (self.power or self.state_of_charge or self.temperature or self.controls()):
            raise ValueError("the product has no register to read or write")
        for name, register in self:
            if isinstance(register, Register):
                last = 65536 - words.size(register.type)
                if not 0 <= self.wire_address(register) <= last:
                    raise ValueError(f"{name}.address less address_base must be 0 to {last}")
        return self


def load_product(name: str, folder: Path) -> Product:
    """`name` is a shipped product, or the path of a product file."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.toml")}
    path = shipped.get(name, folder / name)
    if not path.is_file():
        raise InputError(f"There is no product file {path}. Give a file, or one of: {', '.join(sorted(shipped))}.")
    document = read_toml(path)
    version = document.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has version {version}, but this release reads {FORMAT_VERSION}. Upgrade the gateway.")
    return parse(Product, document, str(path))
