"""Lets the members of one simulation reuse each other's results of pure functions. A gateway reuses nothing.

Hundreds of simulated members check the same certificate, and both ends of a pair expand the same mask. The key is all
of a call's arguments, so no outcome changes. Outside `Results.during` every call runs and nothing is kept: these
results include secrets that must not outlive their attempt.
"""

from collections.abc import Callable, Hashable, Iterable
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
Arguments = TypeVarTuple("Arguments")
_MISSING = object()
_KEPT_BRIEFLY = 64


class Results:
    def __init__(self) -> None:
        self.newer: dict[Hashable, Any] = {}
        self.older: dict[Hashable, Any] = {}
        self.briefly: dict[Hashable, Callable[..., Any]] = {}

    def during(self, action: Callable[[], T], kept: int) -> T:
        """First forgets all but the latest `kept` to twice `kept` results."""
        if len(self.newer) >= kept:
            self.older, self.newer = self.newer, {}
        token = _RESULTS.set(self)
        try:
            return action()
        finally:
            _RESULTS.reset(token)


_RESULTS: ContextVar[Results | None] = ContextVar("results", default=None)


def reused(
    key_of: Callable[..., Hashable] | None = None, *, by_two: bool = False
) -> Callable[[Callable[[*Arguments], T]], Callable[[*Arguments], T]]:
    """Marks a pure function whose result nobody changes. A call that raises is not kept.

    `key_of` stands in for arguments that cannot be hashed. `by_two` forgets a result once it has been reused.
    """

    def decorate(function: Callable[[*Arguments], T]) -> Callable[[*Arguments], T]:
        @wraps(function)
        def call(*arguments: *Arguments) -> T:
            results = _RESULTS.get()
            if results is None:
                return function(*arguments)
            key = (call, key_of(*arguments) if key_of else arguments)
            result: T = results.newer.pop(key, _MISSING)
            if result is _MISSING:
                result = results.older.pop(key, _MISSING)
            if result is _MISSING:
                result = function(*arguments)
            elif by_two:
                return result
            results.newer[key] = result
            return result

        return call

    return decorate


def foretell(function: Callable[..., T], key_of: Callable[[], Hashable], result: T) -> None:
    """What a `reused` function gives for that key, where that is certain without running it."""
    if results := _RESULTS.get():
        results.newer[function, key_of()] = result


def map_by_two(function: Callable[[K, *Arguments], T], keys: Iterable[K], *common: *Arguments) -> list[T]:
    """Like `reused(by_two=True)` for each key, with one look-up of the `common` arguments for them all."""
    results = _RESULTS.get()
    if results is None:
        return [function(key, *common) for key in keys]
    place = function, common
    waiting: dict[K, T] = results.newer.pop(place, None) or results.older.pop(place, None) or {}
    found = []
    for key in keys:
        if (result := waiting.pop(key, None)) is None:
            result = waiting[key] = function(key, *common)
        found.append(result)
    if waiting:
        results.newer[place] = waiting
    return found


def reused_briefly(function: Callable[[*Arguments], T]) -> Callable[[*Arguments], T]:
    """Like `reused`, for arguments or results so large that only the latest few can be kept."""

    @wraps(function)
    def call(*arguments: *Arguments) -> T:
        results = _RESULTS.get()
        if results is None:
            return function(*arguments)
        if function not in results.briefly:
            results.briefly[function] = lru_cache(_KEPT_BRIEFLY)(function)
        result: T = results.briefly[function](*arguments)
        return result

    return call
