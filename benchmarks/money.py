"""Goals at least cost through the real protocol, judged by the referee and set beside the central bound."""

import argparse
import statistics
import time
from collections.abc import Callable
from datetime import UTC
from typing import Any
from unittest.mock import patch
from urllib.request import ProxyHandler, build_opener

import numpy as np

from benchmarks.central_integer import seconds_to_reach
from benchmarks.common import OUTPUT, kept, print_table
from benchmarks.invented_profiles import write_profiles
from benchmarks.replay import PROFILES
from benchmarks.tools import central, community_referee
from benchmarks.tools.make_community import GOALS, make_community
from benchmarks.wire import memory_mb
from broker.launch import free_port
from gateway.asking.requests import horizon_for, request_for
from gateway.asking.wishes import Wishes
from gateway.demo.run import running_demo
from gateway.demo.street import MAX_DRAW_KW_PER_HOME, invented_homes
from gateway.horizon import Vector
from gateway.negotiation.numerics.price_mover import PriceMover
from gateway.negotiation.numerics.pricing import PriceCourse
from gateway.scenario import Scenario
from gateway.simulation.run import simulate

SEEDS = 8
CENTRAL_LIMITS_S = {25: 120, 200: 120, 1000: 600}  # CPU time, by the count of homes
_MEMORY_HOMES = 5

# Each column: its heading, the figure, how the seeds are taken together, and its format.
_COLUMNS: list[tuple[str, str, Callable[[list[float]], float], str]] = [
    ("Cost above the bound", "above_bound", statistics.fmean, ".4f"),
    ("Own plans above theirs, worst seed", "own_above_bound", max, ".4f"),
    ("Faults", "faults", sum, "d"),
    ("Worst miss, W", "miss_w", max, ".1f"),
    ("Rounds", "rounds", statistics.fmean, ".1f"),
    ("Owners who lose", "losers", sum, "d"),
    ("Paid beyond the formula, worst seed", "beyond_formula", max, ".4f"),
    ("Median answer, ms", "answer_ms", statistics.median, ".1f"),
]


def main(args: argparse.Namespace) -> None:
    """Takes `seeds`, `resume` and `profiles`, a folder of the generator's files. Without one, it invents them."""
    profiles, source = args.profiles or PROFILES, "measured"
    if args.profiles is None and not (profiles / "homes_winter.csv").exists():
        profiles, source = write_profiles(OUTPUT / "profiles"), "invented"
    seeds, header = range(1, min(args.seeds, SEEDS) + 1), [heading for heading, *_ in _COLUMNS]

    def measured(family: str, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
        scenario = make_community(family, seed, profiles)
        return scenario, kept("run", scenario, lambda: judged(scenario, seed), reuse=args.resume)

    def goal_row(family: str) -> list[str]:
        return [f"`{family}`", *_cells([measured(family, seed)[1] for seed in seeds])]

    def size_row(homes: int) -> list[str]:
        scenario, run = measured(f"homes-{homes}-peak", 1)
        central_s = kept(
            f"highs-{run['cost']:.4f}",
            scenario,
            lambda: seconds_to_reach(scenario, run["cost"], CENTRAL_LIMITS_S[homes]),
            reuse=args.resume,
        )
        highs = f"not within {CENTRAL_LIMITS_S[homes]}" if central_s is None else f"{central_s:.1f}"
        return [str(homes), *_cells([run]), f"{run['cpu_s']:.1f}", highs]

    print_table(
        f"Money for each home and day, seeds 1 to {seeds[-1]}, on {source} profiles",
        ["Family", *header],
        (goal_row(f"homes-25-{goal}") for goal in GOALS),
    )
    print_table("A home's gateway after a search with prices", ["Resident MB", "Peak MB"], [_memory_row()])
    print_table(
        "`peak` by size, seed 1",
        ["Homes", *header, "CPU s, all parties", "CPU s, HiGHS to the same cost"],
        map(size_row, CENTRAL_LIMITS_S),
    )


def judged(scenario: dict[str, Any], seed: int) -> dict[str, Any]:
    """Money and the miss are for each home. All but the rounds and the times are the referee's figures."""
    answers_s: list[float] = []
    move, homes, hours = PriceMover.move, len(scenario["sites"]), scenario["interval_minutes"] / 60

    def timed(mover: PriceMover, course: PriceCourse) -> Vector:
        started_s = time.process_time()
        summand = move(mover, course)
        answers_s.extend([time.process_time() - started_s] * (mover.weight_kw > 0))
        return summand

    model, started_s = Scenario.model_validate(scenario), time.process_time()
    with patch.object(PriceMover, "move", timed):
        result = simulate(model, seed=seed).as_json()
    cpu_s = time.process_time() - started_s
    faults, figures = community_referee.judge(scenario, result)
    alone = {"device_schedules_kw": result["own_device_schedules_kw"], "total_kw": result["own_total_kw"]}
    own_faults, own = community_referee.judge(scenario, alone)
    if not figures or not own:
        raise RuntimeError(f"{scenario['name']}: {[*faults, *own_faults][0]}")
    bounds, payments = kept("bounds", scenario, lambda: central.bounds(scenario), reuse=True), result["payments"]
    gains = [own["site_costs"][name] - cost + payments[name] for name, cost in figures["site_costs"].items()]
    by_formula = sum(_by_formula(scenario, result, name, hours) for name in payments)
    return {
        "cost": figures["cost"],
        "above_bound": (figures["cost"] - bounds["least_cost"]) / homes,
        "own_above_bound": (sum(own["site_costs"].values()) - bounds["own_cost"]) / homes,
        "faults": len(faults) + len(own_faults),
        "miss_w": 1000 * figures["worst_miss_kw"] / homes,
        "rounds": result["rounds"],
        "losers": sum(gain < -1e-4 for gain in gains),
        "beyond_formula": (sum(payments.values()) - by_formula) / homes,
        "answer_ms": 1000 * statistics.median(answers_s or [0.0]),
        "cpu_s": cpu_s,
    }


def _by_formula(scenario: dict[str, Any], result: dict[str, Any], name: str, hours: float) -> float:
    keys = ("device_schedules_kw", "own_device_schedules_kw")
    meter_kw, own_kw = (np.array(community_referee.meter_kw(result[key][name])) for key in keys)
    bonus = scenario.get("goal", {}).get("sharing_per_kwh", 0.0) * (meter_kw.clip(0) - own_kw.clip(0)).sum()
    return hours * float(np.dot(result["price_per_kwh"], meter_kw - own_kw) + bonus)


def _cells(runs: list[dict[str, Any]]) -> list[str]:
    return [f"{together([run[key] for run in runs]):{style}}" for _, key, together, style in _COLUMNS]


def _memory_row() -> list[str]:
    """Of the demo's first home, which has every kind of device, once its page has been opened."""
    homes, port = invented_homes(_MEMORY_HOMES, "UTC", np.random.default_rng(1)), free_port()
    wishes = Wishes(max_draw_kw=MAX_DRAW_KW_PER_HOME * len(homes))
    with running_demo(homes, "lockstep", len(homes), lambda _: None, page_port=port) as demo:
        demo.negotiate(request_for(wishes, horizon_for(wishes, UTC, None), UTC), lambda _: None)
        build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/", timeout=60).close()
        return [f"{memory_mb(demo.processes[homes[0].id].pid, field):.0f}" for field in ("VmRSS", "VmHWM")]
