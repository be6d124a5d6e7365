"""When to run, in one pass from the start. It is far quicker than `Switching`, and looks only one spell ahead."""

import numpy as np

from gateway.flexibility.buffer import Buffer
from gateway.flexibility.machine import Machine, Pattern
from gateway.horizon import Vector


def walked(machine: Machine, buffer: Buffer, wish_kw: Vector) -> Pattern:
    """Keeps the minimum on and off times. Whether it can keep the buffer's limits is checked by whoever fits it."""
    count, keep, min_kw, max_kw = len(wish_kw), buffer.keep, machine.min_kw, machine.max_kw
    kwh_per_kw = machine.gains(count)
    gains, drains = kwh_per_kw.tolist(), buffer.drain_kwh.tolist()
    lows, highs = (bound.tolist() for bound in buffer.viable_kwh(np.zeros(count), max_kw * kwh_per_kw))

    def lasts(running: bool, start: int, intervals: int, level_kwh: float) -> bool:
        """A pause must not drain the buffer, and the least power must not overfill it."""
        for t in range(start, min(start + intervals, count)):
            level_kwh = keep * level_kwh + running * gains[t] * min_kw - drains[t]
            if level_kwh > highs[t] if running else level_kwh < lows[t]:
                return False
        return True

    pattern, running, wait, level_kwh = [], machine.before_kw > 0, machine.locked, buffer.initial_kwh
    wanted_kwh = (np.clip(wish_kw, min_kw, max_kw) * kwh_per_kw).tolist()
    for t, wants_to_run in enumerate((wish_kw > min_kw / 2).tolist()):
        if wait <= 0:
            spell, tempted = machine.min_off if running else machine.min_on, running != wants_to_run
            if (tempted and lasts(not running, t, spell, level_kwh)) or not lasts(running, t, 1, level_kwh):
                running, wait = not running, spell
        level_kwh, wait = keep * level_kwh - drains[t], wait - 1
        if running:
            inflow_kwh = wanted_kwh[t]
            if not lows[t] <= level_kwh + inflow_kwh <= highs[t]:
                inflow_kwh = min(max(inflow_kwh, lows[t] - level_kwh), highs[t] - level_kwh)
                inflow_kwh = min(max(inflow_kwh, min_kw * gains[t]), max_kw * gains[t])
            level_kwh += inflow_kwh
        pattern.append(running)
    return np.array(pattern)
