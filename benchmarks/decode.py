"""CPU time of one decode of 96 intervals, by kind of device: `python -m benchmarks.decode`.

The wishes are random and far from the previous schedule, so no decode is spared its search. Exits 1 if a median
exceeds the limit or the referee rejects a schedule.
"""

import argparse
import sys
import time
from collections import defaultdict

import numpy as np

from benchmarks.common import print_table, scenario_of
from benchmarks.tools.referee import device_faults
from gateway.flexibility.decoder import wander
from gateway.flexibility.decoders import decoder_for
from gateway.scenario import Scenario

LIMIT_MS = 5.0
FAMILIES = ("chp-10x96", "consumers-25x96", "candidates-25x96")


def measure(wishes: int) -> tuple[dict[tuple[str, str], list[float]], int]:
    """Milliseconds by kind and operation, and the number of rejected schedules."""
    rng, times_ms, rejected = np.random.default_rng(1), defaultdict(list), 0
    for family in FAMILIES:
        raw = scenario_of(family, 1)
        scenario = Scenario.model_validate(raw)
        minutes, intervals = scenario.interval_minutes, scenario.horizon.intervals
        for device, fields in zip(scenario.devices, raw["devices"], strict=True):
            decoder = decoder_for(device, minutes, intervals)
            for _ in range(wishes):
                previous_kw = decoder.random(rng)
                wish_kw = previous_kw + 0.5 * decoder.weight_kw * wander(rng, intervals)
                for name, operation in (("decode", decoder.decode), ("adjust", decoder.adjust)):
                    began_s = time.thread_time()
                    schedule_kw = operation(wish_kw, previous_kw)
                    times_ms[device.kind, name].append(1e3 * (time.thread_time() - began_s))
                    rejected += bool(device_faults(fields, schedule_kw.tolist(), minutes))
    return times_ms, rejected


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wishes", type=int, default=20, help="for each device")
    times_ms, rejected = measure(max(parser.parse_args().wishes, 1))
    rows = [(*key, *(f"{ms:.2f}" for ms in np.percentile(times, [50, 95]))) for key, times in sorted(times_ms.items())]
    print_table("Decoding 96 intervals", ("Kind", "Operation", "Median, ms", "95th percentile, ms"), rows)
    print(f"\n{rejected} schedules rejected by the referee; the limit on a median is {LIMIT_MS:g} ms.")
    return int(rejected > 0 or any(np.median(times) > LIMIT_MS for times in times_ms.values()))


if __name__ == "__main__":
    sys.exit(main())
