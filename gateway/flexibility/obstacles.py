"""Tells an owner why a converter has no feasible schedule."""

import numpy as np

from gateway.flexibility.buffer import TOLERANCE_KWH, Buffer
from gateway.flexibility.machine import Machine
from gateway.flexibility.models import Converter
from gateway.horizon import Vector


def obstacle(device: Converter, machine: Machine, buffer: Buffer, inflow_kwh: Vector) -> str:
    """Names the first limit that even the best inflow breaks, and what forces it to."""
    t = int(np.argmax(buffer.excess_kwh(inflow_kwh) > TOLERANCE_KWH))
    level_kwh = buffer.levels_kwh(inflow_kwh)[t]
    if level_kwh > device.capacity_kwh:
        fault = f"its buffer exceeds capacity_kwh ({device.capacity_kwh:g}) in interval {t}"
    elif level_kwh < -TOLERANCE_KWH:
        fault = f"its buffer runs empty in interval {t}"
    else:
        fault = f"its buffer ends at {level_kwh:.3f} kWh, below final_min_kwh ({device.final_min_kwh:g})"
    if t == 0 and not 0 <= device.initial_kwh <= device.capacity_kwh:
        cause = f"initial_kwh ({device.initial_kwh:g}) is outside the buffer. Correct it"
    elif _is_too_weak(machine, buffer):
        cause = f"max_kw ({device.max_kw:g}) cannot supply enough. Check it, demand_kw and initial_kwh"
    elif t < machine.locked:
        rule = "min_on_minutes" if machine.before_kw else "min_off_minutes"
        cause = f"{rule} forbids a switch until then. Check it and minutes_in_state"
    else:
        cause = "the buffer is too small for min_kw, ramp_kw_per_hour, min_on_minutes and min_off_minutes. Ease one"
    return f"{device.id!r} has no feasible schedule: {fault}, because {cause}."


def _is_too_weak(machine: Machine, buffer: Buffer) -> bool:
    """Whether even a buffer that is kept as full as can be falls short."""
    level_kwh, most_kwh = buffer.initial_kwh, machine.max_kw * machine.kwh_per_kw
    for drain_kwh, floor_kwh, ceiling_kwh in zip(buffer.drain_kwh, buffer.floor_kwh, buffer.ceiling_kwh, strict=True):
        level_kwh = min(buffer.keep * level_kwh + most_kwh - drain_kwh, ceiling_kwh)
        if level_kwh < floor_kwh - TOLERANCE_KWH:
            return True
    return False
