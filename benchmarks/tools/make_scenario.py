#!/usr/bin/env python3
"""Write a synthetic benchmark scenario to standard output.

Usage: make_scenario.py FAMILY SEED
The target is the sum of one feasible schedule per device, so an error of zero is reachable,
except in the family "chp-10x96-unsolvable". Standard library only.
"""

import json
import math
import random
import sys
from typing import Any

if __package__:
    from .referee import SIGN, Device, device_faults
else:  # run as a file, also by an interpreter that lacks the project
    from referee import SIGN, Device, device_faults

MINUTES = 15
HOURS = MINUTES / 60
FAMILIES: dict[str, tuple[dict[str, int], int]] = {
    "chp-50x8": ({"chp": 50}, 8),
    "chp-10x96": ({"chp": 10}, 96),
    "chp-100x96": ({"chp": 100}, 96),
    "chp-10x96-unsolvable": ({"chp": 10}, 96),
    "mixed-25x96": ({"chp": 10, "heat_pump": 10, "battery": 3, "cool_storage": 2}, 96),
    "consumers-25x96": ({"boiler": 10, "heat_pump": 10, "battery": 3, "cool_storage": 2}, 96),
    "candidates-25x96": ({"chp": 25}, 96),
    "mixed-1000x96": ({"chp": 500, "heat_pump": 300, "boiler": 80, "battery": 100, "cool_storage": 20}, 96),
    "mixed-10000x96": ({"chp": 5000, "heat_pump": 3000, "boiler": 800, "battery": 1000, "cool_storage": 200}, 96),
}
COLUMNS = ("min_kw", "max_kw", "thermal_per_electric", "ramp_kw_per_hour", "min_on_minutes", "min_off_minutes")
BUFFERED = {  # COLUMNS, then the ranges of buffer size in kWh and of mean demand in kW
    "chp": ((1.3, 4.7, 2.681, 6.0, 60, 30), (18, 30), (3.5, 7.0)),
    "heat_pump": ((0.8, 3.0, 3.2, 6.0, 30, 30), (10, 18), (2.5, 5.0)),
    "boiler": ((3.0, 3.0, 0.98, 12.0, 15, 15), (8, 12), (0.3, 0.6)),
    "cool_storage": ((2.0, 8.0, 2.5, 12.0, 30, 15), (25, 45), (6.0, 10.0)),
}


def demand(rng: random.Random, mean: float, intervals: int) -> list[float]:
    """A daily swing that is highest before dawn, with short draws on top."""
    phase = rng.uniform(2, 6)
    swing = (1 + 0.25 * math.cos((t * HOURS - phase) * math.pi / 12) for t in range(intervals))
    return [round(mean * (s + (rng.uniform(0.3, 1.0) if rng.random() < 0.06 else 0)), 3) for s in swing]


def make_device(rng: random.Random, kind: str, number: int, intervals: int) -> Device:
    device: Device = {"id": f"{kind.replace('_', '-')}-{number}", "kind": kind}
    if kind == "battery":
        capacity, power = rng.choice([(7.5, 3.0), (10.0, 5.0), (13.5, 5.0)])
        device |= {"charge_kw": power, "discharge_kw": power, "efficiency": 0.95}
    else:
        fixed, sizes, means = BUFFERED[kind]
        capacity = round(rng.uniform(*sizes), 1)
        device |= dict(zip(COLUMNS, fixed, strict=True))
        running = rng.random() < (0.15 if kind == "boiler" else 0.6)
        device |= {
            "loss_per_hour": 0.005,
            "initial_kw": round(rng.uniform(fixed[0], fixed[1]), 3) if running else 0.0,
            "minutes_in_state": rng.choice([15, 30, 60, 120]),
            "demand_kw": demand(rng, rng.uniform(*means), intervals),
        }
    level = round(capacity * rng.uniform(0.35, 0.65), 2)
    return device | {"capacity_kwh": capacity, "initial_kwh": level, "final_min_kwh": round(0.25 * capacity, 2)}


def buffered_walk(rng: random.Random, device: Device, urge: list[float]) -> list[float]:
    """A random run that leans towards output where `urge` is high; it may be infeasible."""
    level, power, dwell = device["initial_kwh"], device["initial_kw"], device["minutes_in_state"]
    low, high, step = device["min_kw"], device["max_kw"], device["ramp_kw_per_hour"] * HOURS
    sign, schedule = SIGN[device["kind"]], []
    for lean, drawn in zip(urge, device["demand_kw"], strict=True):
        need = drawn / device["thermal_per_electric"]
        wish = need + high * (0.5 * sign * lean + 0.9 * (0.55 - level / device["capacity_kwh"]) + rng.gauss(0, 0.15))
        was_on = power > 0
        locked = dwell < device["min_on_minutes" if was_on else "min_off_minutes"]
        on = was_on if locked else wish > 0.6 * low
        if on and was_on:
            wish = min(max(wish, power - step), power + step)
        power = round(min(max(wish, low), high), 3) if on else 0.0
        dwell = (dwell if on == was_on else 0) + MINUTES
        level = level * (1 - device["loss_per_hour"] * HOURS) + (device["thermal_per_electric"] * power - drawn) * HOURS
        schedule.append(sign * power + 0.0)
    return schedule


def battery_walk(rng: random.Random, device: Device, urge: list[float]) -> list[float]:
    level, schedule = device["initial_kwh"], []
    for lean in urge:
        share = 0.5 * lean + 0.9 * (level / device["capacity_kwh"] - 0.55) + rng.gauss(0, 0.15)
        power = round(device["charge_kw"] * min(max(share, -1), 1), 3)
        level -= HOURS * (power / device["efficiency"] if power > 0 else power * device["efficiency"])
        schedule.append(power)
    return schedule


def feasible_schedule(rng: random.Random, device: Device, urge: list[float]) -> list[float]:
    walk = battery_walk if device["kind"] == "battery" else buffered_walk
    for attempt in range(400):
        schedule = walk(rng, device, [lean * 0.99**attempt for lean in urge])
        if not device_faults(device, schedule, MINUTES):
            return schedule
    raise RuntimeError(f"no feasible schedule found for {device['id']}")


def market_shape(rng: random.Random, intervals: int) -> list[float]:
    """Hourly blocks between -1 and 1, like a day-ahead position."""
    phase = rng.uniform(0, 12)
    blocks = [0.5 * math.sin((hour - phase) * math.pi / 6) + rng.uniform(-0.5, 0.5) for hour in range(24)]
    return [blocks[int(t * HOURS)] for t in range(intervals)]


def as_candidates(rng: random.Random, device: Device, urge: list[float]) -> Device:
    """The device as a list of 100 schedules, each leaning half to `urge` and half to a shape of its own."""
    shapes = (market_shape(rng, len(urge)) for _ in range(100))
    blends = ([(a + b) / 2 for a, b in zip(urge, shape, strict=True)] for shape in shapes)
    options = [feasible_schedule(rng, device, blend) for blend in blends]
    return {"id": device["id"], "kind": "candidates", "schedules_kw": options}


def make_scenario(family: str, seed: int) -> dict[str, Any]:
    rng = random.Random(f"{family}/{seed}")
    counts, intervals = FAMILIES[family]
    devices = [make_device(rng, kind, i, intervals) for kind, count in counts.items() for i in range(count)]
    urge = market_shape(rng, intervals)
    if family.startswith("candidates"):
        devices = [as_candidates(rng, device, urge) for device in devices]
        witness = [rng.choice(device["schedules_kw"]) for device in devices]
    else:
        witness = [feasible_schedule(rng, device, urge) for device in devices]
    target = [sum(column) for column in zip(*witness, strict=True)]
    if family.endswith("unsolvable"):
        target = [1.45 * kw for kw in target]
    return {
        "name": f"{family}/{seed}",
        "start": "2027-01-12T00:00:00+01:00",
        "interval_minutes": MINUTES,
        "target_kw": [round(kw, 3) for kw in target],
        "devices": devices,
    }


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in FAMILIES:
        sys.exit(f"{__doc__}Families: {', '.join(FAMILIES)}")
    json.dump(make_scenario(sys.argv[1], int(sys.argv[2])), sys.stdout)
