"""Turns the limits of the grid operator, the connection and a shared inverter into bounds on devices. No state.

Where it is `wary`, a setpoint that eases a limit counts only as far as the device's reading shows it.
"""

import math
from collections.abc import Collection, Mapping, Sequence

from gateway.site.decision import Cause
from gateway.site.describe import bounds_of
from gateway.site.devices import BatteryConfig, PvConfig, ScenarioConfig
from gateway.site.units import Unit

# Who gets scarce power first.
_RANKS = {"heat_pump": 1, "boiler": 2, "cool_storage": 2, "car": 3, "battery": 4}
_NOISE_KW = 0.2  # a device this near to its setpoint has reached it
_PEEK_KW = 0.1  # a roof that is held at just what it gave could never show that the sun has risen


def consumption_rating_kw(unit: Unit) -> float:
    if isinstance(unit.device, ScenarioConfig) or unit.kind not in _RANKS:
        return 0.0
    return -bounds_of(unit.device).lowest_kw


def dim(units: Sequence[Unit], names: Collection[str], budget_kw: float, *, wary: bool) -> None:
    """The named devices together draw no more than the budget. Each is bounded before it would draw, not after."""
    dimmed = _by_rank([unit for unit in units if unit.device.name in names])
    left_kw = budget_kw - sum(max(-unit.now_kw, 0.0) for unit in dimmed if not unit.live.writable)
    allotted_kw = {unit: 0.0 for unit in dimmed if unit.live.writable}
    for unit in allotted_kw:
        allotted_kw[unit] = _usable_kw(unit, min(max(-unit.next_kw, 0.0), left_kw))
        left_kw -= allotted_kw[unit]
    for unit, own_kw in allotted_kw.items():
        allotted_kw[unit] += (more_kw := max(min(consumption_rating_kw(unit) - own_kw, left_kw), 0.0))
        left_kw -= more_kw
    if wary:
        allotted_kw |= _waiting_kw(allotted_kw, max(left_kw, 0.0))
    for unit, own_kw in allotted_kw.items():
        if own_kw < consumption_rating_kw(unit) - 1e-6:
            unit.bound(-own_kw, math.inf, Cause.DIMMED)


def limit_import(units: Sequence[Unit], other_kw: float, limit_kw: float, *, wary: bool) -> None:
    """`other_kw` is the meter without these units."""
    excess_kw = -(other_kw + sum(unit.next_kw for unit in units)) - limit_kw
    if wary:
        excess_kw += sum(min(unit.below_kw, max(unit.next_kw, 0.0)) for unit in units)
    writable = _by_rank([unit for unit in units if unit.live.writable])
    for unit in reversed(writable):
        if excess_kw > 0 and (drawn_kw := -unit.next_kw) > 0:
            kept_kw = _usable_kw(unit, drawn_kw - excess_kw)
            unit.bound(-kept_kw, math.inf, Cause.CONNECTION)
            excess_kw -= drawn_kw - kept_kw
    if wary:
        allotted_kw = {unit: max(-unit.next_kw, 0.0) for unit in writable}
        for unit, own_kw in _waiting_kw(allotted_kw, max(-excess_kw, 0.0)).items():
            unit.bound(-own_kw, math.inf, Cause.CONNECTION)


def limit_export(units: Sequence[Unit], other_kw: float, limit_kw: float, cause: Cause, *, wary: bool) -> None:
    """Batteries give way first, then PV, then a CHP, whose heat is needed. Each stands in for those who are late."""
    excess_kw = other_kw + sum(unit.next_kw for unit in units) - limit_kw
    writable = [unit for unit in units if unit.live.writable]
    batteries, chps = ([unit for unit in writable if unit.kind == kind] for kind in ("battery", "chp"))
    if wary:
        excess_kw += sum(unit.above_kw for unit in writable if unit.kind not in ("battery", "pv"))
    can_give_way = False
    for unit in batteries:
        # An unproven meter cannot abuse this: it is not believed if it shows more feed-in than the devices explain.
        low_kw = unit.low_kw - unit.withheld_kw * (wary or cause is Cause.FEED_IN_LIMITED)
        lowest_kw = 0.0 if unit.power_kw is None else max(low_kw, unit.least_kw)
        if (cut_kw := min(excess_kw, unit.next_kw - lowest_kw)) > 0:
            unit.bound(-math.inf, unit.next_kw - cut_kw, cause)
            excess_kw -= cut_kw
        can_give_way |= unit.next_kw - lowest_kw > _PEEK_KW
    if wary:
        excess_kw += sum(unit.above_kw for unit in batteries)
    roofs = [(unit, unit.device.peak_kw) for unit in writable if isinstance(unit.device, PvConfig)]
    giving_kw, peak_kw = sum(unit.next_kw for unit, _ in roofs), sum(peak_kw for _, peak_kw in roofs)
    # The sun can rise faster than a poll, so the limit is set a little before it is needed, and lifted well after.
    is_limited = any(unit.live.setpoint_kw is not None for unit, _ in roofs)
    if roofs and excess_kw > -peak_kw * (0.2 if is_limited else 0.1):
        allowed_kw = max(giving_kw - excess_kw, 0.0)
        peek_kw = _PEEK_KW if wary and can_give_way and excess_kw < _PEEK_KW / 4 else 0.0
        for unit, own_peak_kw in roofs:
            share = unit.next_kw / giving_kw if giving_kw else own_peak_kw / peak_kw
            if (most_kw := (allowed_kw + peek_kw) * share) < own_peak_kw:
                unit.bound(-math.inf, most_kw, cause)
        excess_kw -= giving_kw - allowed_kw
    if wary:  # or a slow CHP would be cut again for its own delay
        excess_kw -= sum(unit.above_kw for unit in chps)
    for unit in chps:
        if (cut_kw := min(excess_kw, unit.next_kw)) > 1e-6:
            unit.bound(-math.inf, unit.next_kw - cut_kw, cause)
            excess_kw -= cut_kw


def share_inverters(units: Sequence[Unit]) -> None:
    """A battery discharges only with what the sun leaves of their inverter."""
    for unit in units:
        device = unit.device
        if isinstance(device, BatteryConfig) and device.pv and device.inverter_kw:
            sun_kw = next(other.next_kw for other in units if other.device.name == device.pv.name)
            unit.high_kw = min(unit.high_kw, max(device.inverter_kw - sun_kw, 0.0))
            if unit.power_kw is not None and unit.power_kw > unit.high_kw:
                unit.correct(unit.high_kw, Cause.CONNECTION)


def _waiting_kw(allotted_kw: Mapping[Unit, float], spare_kw: float) -> dict[Unit, float]:
    """The allotments, given by rank, that must be smaller while other devices still draw more than theirs.

    Nobody begins to draw what is not free yet. If that is not enough they draw less, but no running machine stops.
    """
    drawn_kw = {unit: max(-(unit.live.measured_kw or 0.0), 0.0) for unit in allotted_kw}
    late = [unit for unit, own_kw in allotted_kw.items() if drawn_kw[unit] > own_kw + _NOISE_KW]
    lack_kw = sum(drawn_kw[unit] - allotted_kw[unit] for unit in late) - spare_kw
    others = [unit for unit in reversed(list(allotted_kw)) if unit not in late and unit.live.measured_kw is not None]
    floors_kw = [(unit, drawn_kw[unit]) for unit in others]
    floors_kw += [(unit, 0.0 if unit.kind in ("battery", "car") else _least_kw(unit)) for unit in others]
    waiting_kw: dict[Unit, float] = {}
    for unit, floor_kw in floors_kw:
        own_kw = waiting_kw.get(unit, allotted_kw[unit])
        if lack_kw > 1e-6 and own_kw > floor_kw:
            kept_kw = _usable_kw(unit, max(own_kw - lack_kw, floor_kw))
            if kept_kw or floor_kw <= _NOISE_KW:
                waiting_kw[unit], lack_kw = kept_kw, lack_kw - (own_kw - kept_kw)
    return waiting_kw


def _by_rank(units: Sequence[Unit]) -> list[Unit]:
    def rank(unit: Unit) -> int:
        is_cold = unit.kind != "battery" and unit.live.limit is Cause.TOO_LOW
        return 0 if is_cold else _RANKS[unit.kind]

    return sorted((unit for unit in units if unit.kind in _RANKS), key=rank)


def _usable_kw(unit: Unit, offered_kw: float) -> float:
    """Nothing, if the device cannot run on so little."""
    return offered_kw if offered_kw >= _least_kw(unit) - 1e-6 else 0.0


def _least_kw(unit: Unit) -> float:
    traits = unit.live.sensed.traits
    if isinstance(unit.device, ScenarioConfig) or traits is None:
        return math.inf
    if traits.on_off:
        return consumption_rating_kw(unit)
    return max(bounds_of(unit.device).least_running_kw, traits.min_running_kw)
