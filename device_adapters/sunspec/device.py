"""Finds a device's models, and reads and writes their points."""

from collections.abc import Mapping

from device_adapters.interface import TryAgain, Unsupported
from device_adapters.modbus.link import Link, Unreachable
from device_adapters.sunspec.points import END, MARKER, MODELS, Block, span

_BASE_ADDRESSES = (40000, 0, 50000)
_MOST_MODELS = 200


class SunSpecDevice:
    def __init__(self, link: Link, base_address: int | None) -> None:
        self._link = link
        self._bases = _BASE_ADDRESSES if base_address is None else (base_address,)
        self._layout: dict[int, tuple[int, int]] | None = None

    def models(self) -> dict[int, tuple[int, int]]:
        """The address and length of each model. Where one is repeated, the first counts."""
        if self._layout is None:
            self._layout = self._walk(self._find_base() + len(MARKER))
        return self._layout

    def block(self, model: int) -> Block:
        """Without registers if the device lacks the model."""
        if model not in self.models():
            return Block(model, [])
        address, length = self.models()[model]
        try:
            registers = self._link.read("holding", address, min(length + 2, span(model)))
        except Unsupported:
            self._layout = None
            raise
        # A firmware update can move the models. Every write follows a read, so none goes to an old address.
        if registers[:2] != [model, length]:
            self._layout = None
            raise TryAgain("The device's SunSpec models have moved and will be looked for again.")
        return Block(model, registers)

    def write(self, block: Block, values: Mapping[str, float]) -> None:
        """Write neighbouring points in one request, scaled by the factors in `block`."""
        address = self.models()[block.model][0] + MODELS[block.model][next(iter(values))].offset
        self._link.write(address, [word for name, value in values.items() for word in block.encode(name, value)])

    def _find_base(self) -> int:
        silence = None
        for base in self._bases:
            try:
                if self._link.read("holding", base, len(MARKER)) == MARKER:
                    return base
            except Unreachable:
                raise
            except Unsupported:
                continue
            except TryAgain as error:  # some devices meet an unknown address with silence or a general failure
                silence = silence or error
        places = ", ".join(map(str, self._bases))
        raise silence or Unsupported(f"No SunSpec marker at address {places}. Enable SunSpec, and check the unit id.")

    def _walk(self, address: int) -> dict[int, tuple[int, int]]:
        layout: dict[int, tuple[int, int]] = {}
        for _ in range(_MOST_MODELS):
            try:
                model, length = self._link.read("holding", address, 2)
            except Unsupported:  # some devices just stop, without the end model
                break
            following = address + 2 + length
            if model in (0, END) or following > 0x10000:
                break
            layout.setdefault(model, (address, length))
            if following > 0xFFFE:
                break
            address = following
        return layout
