"""Holds the meter at the plan, and shares out the coalition's correction. No I/O and no state."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.site.decision import Cause, is_on
from gateway.site.describe import size_kwh
from gateway.site.devices import BatteryConfig, ConverterConfig
from gateway.site.units import Unit

_UNPROVEN_FRACTION, _UNPROVEN_KW = 0.25, 0.4  # the most that a meter may move a battery before it has passed its test
_BALANCED_KW = 0.05  # a planned meter this near to 0 means that the battery serves the house


@dataclass(frozen=True)
class Aim:
    rest_kw: float  # the meter without the batteries, and with no correction
    planned_kw: float
    catch_up_kw: float  # what makes good the interval's miss so far
    promised: bool
    metered: bool
    proven: bool
    probing: bool


@dataclass(frozen=True)
class Balance:
    """The site's part in a slot of balancing. Positive is more feed-in or less draw than planned."""

    until_s: float  # the end of the plan's interval, in Unix time
    miss_kwh: float = 0.0  # since the interval began
    expected_miss_kwh: float = 0.0  # at its end, if the site has no correction from now on
    # How large a correction the site can hold until then, as magnitudes, and how much of it with batteries.
    up_kw: float = 0.0
    down_kw: float = 0.0
    battery_up_kw: float = 0.0
    battery_down_kw: float = 0.0


def hold(units: Sequence[Unit], aim: Aim) -> None:
    """Curtailed PV gives way first, since that costs nothing. The batteries take up the rest."""
    batteries = _batteries(units)
    for unit in batteries:
        _keep_the_owners_choices(unit, aim.rest_kw / len(batteries))
    if not aim.metered:
        return
    others_kw = aim.rest_kw + sum(unit.now_kw for unit in units if unit.kind == "battery" and unit not in batteries)
    meter_kw = others_kw + sum(unit.power_kw or 0.0 for unit in batteries)
    curtailed = [unit for unit in units if unit.curtailed and unit.obeys]
    if aim.promised:
        lack_kw = aim.planned_kw + aim.catch_up_kw - meter_kw
    else:
        # Nobody is owed a schedule, so the battery only keeps the meter from crossing to the dearer side.
        crossed = abs(aim.planned_kw) <= _BALANCED_KW or meter_kw * aim.planned_kw < 0
        lack_kw = -meter_kw if crossed else (aim.planned_kw - meter_kw) * bool(curtailed)
    for unit in curtailed:
        limit_kw = min(max(unit.now_kw + lack_kw, 0.0), unit.high_kw)
        lack_kw += max(unit.now_kw - limit_kw, 0.0)
        unit.correct(limit_kw, Cause.HOLDING)
    if not aim.proven:
        for unit in batteries:
            reach_kw, planned_kw = max(_UNPROVEN_FRACTION * (unit.high_kw - unit.low_kw) / 2, _UNPROVEN_KW), _set(unit)
            reach_kw -= _UNPROVEN_KW * aim.probing
            unit.withheld_kw = max(planned_kw - reach_kw - unit.low_kw, 0.0)
            unit.low_kw, unit.high_kw = (
                max(unit.low_kw, planned_kw - reach_kw),
                min(unit.high_kw, planned_kw + reach_kw),
            )
    _share(batteries, lack_kw, Cause.HOLDING)


def room_kw(units: Sequence[Unit], seconds: float) -> tuple[float, float, float, float]:
    """Up and down, in all and of the batteries, for this long."""
    rooms_kw = {"battery": [0.0, 0.0], "other": [0.0, 0.0]}
    for unit in (*_batteries(units), *_converters(units), *_roofs(units)):
        low_kw, high_kw = _lasting_range_kw(unit, seconds)
        room = rooms_kw["battery" if unit.kind == "battery" else "other"]
        room[0] += 0.0 if unit.kind == "pv" else max(high_kw - _set(unit), 0.0)
        room[1] += max(unit.next_kw - low_kw, 0.0)
    (battery_up_kw, battery_down_kw), (up_kw, down_kw) = rooms_kw.values()
    return battery_up_kw + up_kw, battery_down_kw + down_kw, battery_up_kw, battery_down_kw


def narrow(units: Sequence[Unit], up_kw: float, down_kw: float, dimmed: Sequence[Unit], draw_kw: float) -> None:
    """Leaves corrections this much room in all, and of it `draw_kw` for more draw by the `dimmed`."""
    up_kw, down_kw, draw_kw = max(up_kw, 0.0), max(down_kw, 0.0), max(draw_kw, 0.0)
    for unit in (*_batteries(units), *_converters(units), *_roofs(units)):
        power_kw = unit.next_kw
        if unit.kind != "pv":
            unit.high_kw = min(unit.high_kw, power_kw + up_kw)
            up_kw -= max(unit.high_kw - power_kw, 0.0)
        unit.low_kw = max(unit.low_kw, power_kw - down_kw)
        if unit in dimmed:
            unit.low_kw = max(unit.low_kw, min(power_kw, 0.0) - draw_kw)
            draw_kw -= max(min(power_kw, 0.0) - unit.low_kw, 0.0)
        down_kw -= max(power_kw - unit.low_kw, 0.0)


def take_correction(units: Sequence[Unit], correction_kw: float) -> None:
    """Batteries first, then plants that are running, and curtailment last."""
    left_kw = _share(_batteries(units), correction_kw, Cause.BALANCING)
    left_kw = _share(_converters(units), left_kw, Cause.BALANCING)
    for unit in _roofs(units):
        if (cut_kw := min(-left_kw, unit.next_kw - unit.low_kw)) > 0.01:
            left_kw += cut_kw
            unit.correct(unit.next_kw - cut_kw, Cause.BALANCING)


def _share(units: Sequence[Unit], change_kw: float, cause: Cause) -> float:
    """In proportion to their room. Gives what they cannot take."""
    rooms_kw = [max(unit.high_kw - _set(unit) if change_kw > 0 else _set(unit) - unit.low_kw, 0.0) for unit in units]
    total_kw = sum(rooms_kw)
    taken_kw = min(max(change_kw, -total_kw), total_kw)
    for unit, own_kw in zip(units, rooms_kw, strict=True):
        unit.correct(_set(unit) + (taken_kw * own_kw / total_kw if total_kw else 0.0), cause)
    return change_kw - taken_kw


def _keep_the_owners_choices(unit: Unit, surplus_kw: float) -> None:
    if not isinstance(unit.device, BatteryConfig):
        return
    if not unit.device.feed_in:
        unit.high_kw = min(unit.high_kw, max(-surplus_kw, 0.0))
    if not unit.device.grid_charging:
        unit.low_kw = max(unit.low_kw, -max(surplus_kw, 0.0))
    if not unit.low_kw <= _set(unit) <= unit.high_kw:
        unit.correct(min(max(_set(unit), unit.low_kw), unit.high_kw), Cause.OWNERS_CHOICE)


def _lasting_range_kw(unit: Unit, seconds: float) -> tuple[float, float]:
    device = unit.device
    if not isinstance(device, BatteryConfig) or unit.level is None:
        return unit.low_kw, unit.high_kw
    kw_per_level = size_kwh(device) * 3600 / seconds
    above, below = device.limits.max_percent / 100 - unit.level, unit.level - device.limits.min_percent / 100
    return max(unit.low_kw, -above * kw_per_level), min(unit.high_kw, below * kw_per_level * device.efficiency)


def _set(unit: Unit) -> float:
    return unit.power_kw or 0.0


def _batteries(units: Sequence[Unit]) -> list[Unit]:
    return [unit for unit in units if unit.kind == "battery" and unit.obeys and unit.power_kw is not None]


def _converters(units: Sequence[Unit]) -> list[Unit]:
    modulating = (unit for unit in units if isinstance(unit.device, ConverterConfig) and unit.low_kw < unit.high_kw)
    return [unit for unit in modulating if unit.obeys and is_on(_set(unit))]


def _roofs(units: Sequence[Unit]) -> list[Unit]:
    return [unit for unit in units if unit.kind == "pv" and unit.obeys and unit.high_kw > 0]
