"""One member's devices, decoded as one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np

from gateway.errors import InputError
from gateway.flexibility.decoder import Decoder, distance
from gateway.flexibility.decoders import decoder_for
from gateway.flexibility.models import Device, repeated_id
from gateway.horizon import Horizon, Parts, Vector

_LEAST_WEIGHT_KW = 1e-3
_MAX_SWEEPS = 4


class Portfolio:
    def __init__(self, decoders: Mapping[str, Decoder]) -> None:
        if not decoders:
            raise InputError("A member needs at least one device. Add one.")
        self.devices = tuple(decoders)
        self._decoders = tuple(decoders.values())
        self.weight_kw = max(sum(decoder.weight_kw for decoder in self._decoders), _LEAST_WEIGHT_KW)

    @classmethod
    def of(cls, devices: Sequence[Device], horizon: Horizon, *, recover: bool = False) -> Self:
        if repeated := repeated_id(devices):
            raise InputError(f"Several devices have the id {repeated!r}. Give each its own.")
        minutes, intervals = horizon.interval_minutes, horizon.intervals
        return cls({device.id: decoder_for(device, minutes, intervals, recover=recover) for device in devices})

    def random(self, rng: np.random.Generator) -> Parts:
        return np.array([decoder.random(rng) for decoder in self._decoders])

    def decode(self, wish_kw: Vector, previous: Parts | None = None) -> Parts:
        """Feasible schedules whose sum is near the wish, and never further from it than the sum of `previous`."""
        if previous is None:
            fractions = [decoder.weight_kw / self.weight_kw for decoder in self._decoders] if self._is_mixed else [1.0]
            previous = np.array(
                [one.decode(fraction * wish_kw) for one, fraction in zip(self._decoders, fractions, strict=True)]
            )
            if not self._is_mixed:
                return previous
        return self._take_turns(wish_kw, previous, [decoder.decode for decoder in self._decoders])

    def sketch(self, wish_kw: Vector, previous: Parts) -> Parts:
        """Like `decode`, but quick and rough."""
        return self._take_turns(wish_kw, previous, [decoder.sketch for decoder in self._decoders])

    def adjust(self, wish_kw: Vector, previous: Parts) -> Parts:
        """Like `decode`, but no device changes when it runs or which candidate it takes."""
        return self._take_turns(wish_kw, previous, [decoder.adjust for decoder in self._decoders])

    @property
    def _is_mixed(self) -> bool:
        return len(self._decoders) > 1

    def _take_turns(self, wish_kw: Vector, previous: Parts, steps: list[Callable[[Vector, Vector], Vector]]) -> Parts:
        """Each device in turn answers what the others leave, until a sweep gains little."""
        parts = previous.copy()
        if not self._is_mixed:
            parts[0] = steps[0](wish_kw, parts[0])
            return parts
        for _ in range(_MAX_SWEEPS):
            before = distance(parts.sum(axis=0), wish_kw)
            for row, step in enumerate(steps):
                parts[row] = step(wish_kw - (parts.sum(axis=0) - parts[row]), parts[row])
            if distance(parts.sum(axis=0), wish_kw) >= 0.9 * before:
                break
        return parts
