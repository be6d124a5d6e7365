"""The ways in which SunSpec lets power be set, each as the points to write."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from device_adapters.interface import Context, Saved, Unsupported
from device_adapters.sunspec.device import SunSpecDevice
from device_adapters.sunspec.points import Block

_BOTH_LIMITS = 0b11
_WATTS, _PERCENT = 1, 0


@dataclass(frozen=True)
class Wish:
    power_w: float
    block: Block  # the control's model as it is now
    earlier: Saved  # the owner's values of its points, where known
    rating_w: Callable[[], float]
    timed: bool


@dataclass(frozen=True)
class Control:
    model: int
    timer: str
    values: tuple[str, ...]  # neighbours, written in one request
    enable: str
    modes: tuple[str, ...]  # optional points that say how the values are meant
    points: Callable[[Wish], dict[str, float]]


def _storage(wish: Wish) -> dict[str, float]:
    # Model 124 has no setpoint, only a limit in each direction. Closing the window between them leaves one power.
    limit_w = wish.block.get("WChaMax")
    if not limit_w:
        raise Unsupported("The device gives no WChaMax, so its battery is absent or cannot be set.")
    percent = min(max(100 * wish.power_w / limit_w, -100), 100)
    from_grid = {"ChaGriSet": 1} if percent < 0 else {}
    return {"OutWRte": percent, "InWRte": -percent, "StorCtl_Mod": _BOTH_LIMITS, **from_grid}


def _watts(wish: Wish) -> dict[str, float]:
    return {"WSet": wish.power_w, "WSetMod": _WATTS, "WSetEnaRvrt": 0, "WSetEna": 1}


def _percent(wish: Wish) -> dict[str, float]:
    percent = min(max(100 * wish.power_w / wish.rating_w(), -100), 100)
    return {"WSetPct": percent, "WSetMod": _PERCENT, "WSetEnaRvrt": 0, "WSetEna": 1}


def _standing_limit(wish: Wish, enable: str) -> float:
    """A limit that was in force before us may be the grid operator's, so it is never exceeded."""
    return min(float(wish.earlier.get("WMaxLimPct", 100)), 100) if wish.earlier.get(enable) else 100


def _limit(wish: Wish, standing_percent: float) -> float:
    return min(max(100 * wish.power_w / wish.rating_w(), 0), standing_percent)


def _refuse_to_lift(wish: Wish, standing_percent: float) -> None:
    if wish.timed and standing_percent < 100:
        raise Unsupported(
            f"The inverter is limited to {standing_percent:g} %, and its revert timer would lift that limit. "
            "Set revert_timer = false to curtail it without one."
        )


def _limit_123(wish: Wish) -> dict[str, float]:
    standing = _standing_limit(wish, "WMaxLim_Ena")
    _refuse_to_lift(wish, standing)
    return {"WMaxLimPct": _limit(wish, standing), "WMaxLim_Ena": 1}


def _limit_704(wish: Wish) -> dict[str, float]:
    standing = _standing_limit(wish, "WMaxLimPctEna")
    on_expiry = {"WMaxLimPctRvrt": standing, "WMaxLimPctEnaRvrt": int(standing < 100)}
    if any(wish.block.get(name) is None for name in on_expiry):
        _refuse_to_lift(wish, standing)
    return {"WMaxLimPct": _limit(wish, standing), "WMaxLimPctEna": 1, **on_expiry}


# In order of preference.
SETPOINTS = (
    Control(704, "WSetRvrtTms", ("WSet",), "WSetEna", ("WSetMod", "WSetEnaRvrt"), _watts),
    Control(704, "WSetRvrtTms", ("WSetPct",), "WSetEna", ("WSetMod", "WSetEnaRvrt"), _percent),
    Control(124, "InOutWRte_RvrtTms", ("OutWRte", "InWRte"), "StorCtl_Mod", ("ChaGriSet",), _storage),
)
LIMITS = (
    Control(
        704, "WMaxLimPctRvrtTms", ("WMaxLimPct",), "WMaxLimPctEna", ("WMaxLimPctRvrt", "WMaxLimPctEnaRvrt"), _limit_704
    ),
    Control(123, "WMaxLimPct_RvrtTms", ("WMaxLimPct",), "WMaxLim_Ena", (), _limit_123),
)


def usable_controls(device: SunSpecDevice, kind: str | None) -> Iterator[Control]:
    by_kind = {None: SETPOINTS + LIMITS, "battery": SETPOINTS, "pv": LIMITS, "load": ()}
    for control in by_kind.get(kind, SETPOINTS[:2]):
        block = device.block(control.model)
        if all(block.get(name) is not None for name in (*control.values, control.enable)):
            yield control


def rating_w(device: SunSpecDevice, context: Context) -> float:
    """What the device takes as 100 %."""
    for model, name in ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")):
        if found := device.block(model).get(name):
            return found
    if not context.max_generation_kw:
        raise Unsupported("The device does not give its rated power. Add it to the configuration.")
    return 1000 * context.max_generation_kw
