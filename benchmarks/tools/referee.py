#!/usr/bin/env python3
"""Check a negotiation result against its scenario, independently of the product.

Usage: referee.py SCENARIO.json RESULT.json
Prints every broken constraint, then the recomputed error. Exits 1 on any fault.
Standard library only. The equations are those of docs/devices.md.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

Device = dict[str, Any]
KW = 1e-3  # one watt
KWH = 1e-2
SIGN = {"chp": 1, "heat_pump": -1, "boiler": -1, "cool_storage": -1}


def buffered_faults(device: Device, schedule: list[float], minutes: int) -> list[str]:
    faults = []
    hours = minutes / 60
    level = device["initial_kwh"]
    before = device["initial_kw"]
    dwell = device["minutes_in_state"]
    for t, signed in enumerate(schedule):
        power = SIGN[device["kind"]] * signed
        on, was_on = abs(power) > KW, before > KW
        if on and not device["min_kw"] - KW <= power <= device["max_kw"] + KW:
            faults.append(f"interval {t}: {signed} kW is outside the power band")
        if on and was_on and abs(power - before) > device["ramp_kw_per_hour"] * hours + 2 * KW:
            faults.append(f"interval {t}: ramp from {before} to {power} kW")
        if on != was_on:
            if dwell < device["min_on_minutes" if was_on else "min_off_minutes"]:
                faults.append(f"interval {t}: switched after only {dwell} minutes")
            dwell = 0
        dwell += minutes
        level *= 1 - device["loss_per_hour"] * hours
        level += (device["thermal_per_electric"] * power - device["demand_kw"][t]) * hours
        if not -KWH <= level <= device["capacity_kwh"] + KWH:
            faults.append(f"interval {t}: buffer at {level:.3f} kWh")
        before = power
    if level < device["final_min_kwh"] - KWH:
        faults.append(f"buffer ends at {level:.3f} kWh")
    return faults


def battery_faults(device: Device, schedule: list[float], minutes: int) -> list[str]:
    faults = []
    level = device["initial_kwh"]
    for t, power in enumerate(schedule):
        if not -device["charge_kw"] - KW <= power <= device["discharge_kw"] + KW:
            faults.append(f"interval {t}: {power} kW is outside the power band")
        drawn = power / device["efficiency"] if power > 0 else power * device["efficiency"]
        level -= drawn * minutes / 60
        if not -KWH <= level <= device["capacity_kwh"] + KWH:
            faults.append(f"interval {t}: charge at {level:.3f} kWh")
    if level < device["final_min_kwh"] - KWH:
        faults.append(f"charge ends at {level:.3f} kWh")
    return faults


def device_faults(device: Device, schedule: list[float], minutes: int) -> list[str]:
    if device["kind"] == "battery":
        return battery_faults(device, schedule, minutes)
    if device["kind"] == "candidates":
        listed = any(
            all(abs(a - b) <= KW for a, b in zip(schedule, candidate, strict=True))
            for candidate in device["schedules_kw"]
        )
        return [] if listed else ["not one of its candidates"]
    return buffered_faults(device, schedule, minutes)


def smape_percent(target: list[float], total: list[float]) -> float:
    """Symmetric mean absolute percentage error; an interval within a watt of zero on both sides is exact."""
    terms = [
        abs(z - x) / (0.5 * (abs(z) + abs(x))) if max(abs(z), abs(x)) > KW else 0.0
        for z, x in zip(target, total, strict=True)
    ]
    return 100 * sum(terms) / len(terms)


def judge(scenario: dict[str, Any], result: dict[str, Any]) -> tuple[list[str], float]:
    """Return the faults found and the sMAPE recomputed from the devices' own schedules."""
    target = scenario["target_kw"]
    schedules = result["schedules_kw"]
    faults = []
    for device in scenario["devices"]:
        schedule = schedules.get(device["id"], [])
        if len(schedule) != len(target) or not all(map(math.isfinite, schedule)):
            return [f"{device['id']}: no complete schedule"], math.inf
        found = device_faults(device, schedule, scenario["interval_minutes"])
        faults += [f"{device['id']}: {fault}" for fault in found]
    own = [schedules[device["id"]] for device in scenario["devices"]]
    total = [sum(column) for column in zip(*own, strict=True)]
    if any(abs(a - b) > KW for a, b in zip(total, result["total_kw"], strict=True)):
        faults.append("total_kw is not the sum of the schedules")
    smape = smape_percent(target, total)
    if abs(smape - result["smape_percent"]) > 0.01 + 0.01 * smape:
        faults.append(f"smape_percent says {result['smape_percent']}, the schedules give {smape}")
    return faults, smape


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with Path(sys.argv[1]).open() as scenario, Path(sys.argv[2]).open() as result:
        faults, smape = judge(json.load(scenario), json.load(result))
    for fault in faults:
        print(fault)
    print(f"{len(faults)} faults, sMAPE {smape:.4f} %")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
