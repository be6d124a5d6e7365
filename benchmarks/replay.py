"""Promise against delivery over replayed weeks, judged by the referee; outages; and a month's memory and stores."""

import argparse
import gc
import logging
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import kept, print_table
from benchmarks.made_up_homes import DAY, made_up_homes
from benchmarks.tools import week_referee
from benchmarks.tools.make_week import make_week
from gateway.negotiation.member.policy import Policy
from gateway.replay.recording import Recording
from gateway.replay.result import ReplayResult
from gateway.replay.run import Replay
from gateway.store.database import Database

PROFILES = Path("../shared/data")
SEEDS = 4
_FAMILIES = ("week-10-winter", "week-10-summer")
_WRITES_PER_DAY = 200


def main(args: argparse.Namespace) -> None:
    profiles = getattr(args, "profiles", None) or PROFILES
    if (profiles / "homes_winter.csv").exists():
        weeks(profiles, min(args.seeds, SEEDS), args.jobs, resume=args.resume)
        outages(make_week("week-10-winter", 1, profiles))
    else:
        print(f"The weeks are left out: {profiles} has no homes_winter.csv.")
    month()


def weeks(profiles: Path, seeds: int, jobs: int, *, resume: bool) -> None:
    cases = [(family, seed, True) for family in _FAMILIES for seed in range(1, seeds + 1)]
    cases += [*((family, 1, False) for family in _FAMILIES), ("week-50-winter", 1, True)]
    recordings = [
        make_week(family, seed, profiles) | ({} if balancing else {"operate": {"balancing_slot_minutes": 0}})
        for family, seed, balancing in cases
    ]
    results = {}
    with ProcessPoolExecutor(jobs) as pool:
        for case, figures in zip(cases, pool.map(partial(judged_once, resume=resume), recordings), strict=True):
            results[case] = figures
            print(*case, *(f"{value:.2f}" for value in figures), file=sys.stderr, flush=True)
    rows = [(family, str(seed), balancing, figures) for (family, seed, balancing), figures in results.items()]
    for family in _FAMILIES:
        columns = zip(*(results[family, seed, True] for seed in range(1, seeds + 1)), strict=True)
        rows.append((family, "mean", True, [statistics.fmean(column) for column in columns]))
    header = ("Error, %", "Day-ahead error, %", "Saved per home and day", "Cold minutes a day", "Faults", "CPU minutes")
    print_table(
        "Replayed weeks",
        ("Family", "Seed", "Balancing", *header),
        ((*case, "yes" if on else "no", *(f"{value:.2f}" for value in figures)) for *case, on, figures in rows),
    )


def judged_once(recording: dict[str, Any], *, resume: bool) -> list[float]:
    return kept("replay", recording, lambda: judged(recording), reuse=resume)


def judged(recording: dict[str, Any]) -> list[float]:
    started_s = time.process_time()
    faults, figures = week_referee.judge(recording, replayed(recording).model_dump(mode="json"))
    return [*figures.values(), len(faults), (time.process_time() - started_s) / 60]


def replayed(recording: dict[str, Any]) -> ReplayResult:
    logging.getLogger("gateway.site").setLevel(logging.CRITICAL)
    with closing(Replay(Recording.model_validate(recording))) as replay:
        return replay.run()


def outages(recording: dict[str, Any]) -> None:
    """Of 32 hours, the first home is dead from hour 3 to 27, and the broker down from hour 9 to 11."""
    first = recording["replay_from_interval"]
    dead = {"site": recording["sites"][0]["id"], "from_interval": first + 12, "until_interval": first + 12 + DAY}
    broker = {"from_interval": first + 36, "until_interval": first + 44}
    recording = recording | {"replay_until_interval": first + 128, "outages": [dead, broker]}
    result = replayed(recording)
    faults, _ = week_referee.judge(recording, result.model_dump(mode="json"))
    reported_kw, covered_kw = np.array([result.reported_kw, result.covered_kw], float)
    off_percent = 100 * np.nansum(np.abs(reported_kw - covered_kw)) / np.nansum(np.abs(covered_kw))
    print_table(
        "A home dead for a day, and the broker down for two hours",
        ("Faults", "Cold minutes", "Intervals reported", "Report against its meters, %", "Promised, %", "Error, %"),
        [
            (
                len(faults),
                f"{sum(home.cold_minutes for home in result.homes.values()):.0f}",
                f"{np.isfinite(reported_kw).sum()} of {len(reported_kw)}",
                f"{off_percent:.3f}",
                f"{result.promised_percent:.0f}",
                f"{result.error_percent:.2f}",
            )
        ],
    )


def month() -> None:
    """Two homes whose every write wears, at a coarse setting."""
    document = made_up_homes(2, 0, 30 * DAY)
    document["operate"] = {"replan_minutes": 360, "horizon_hours": 8, "balancing_slot_minutes": 15}
    for device in (device for site in document["sites"] for device in site["devices"] if device["kind"] != "load"):
        device["writes_per_day"] = _WRITES_PER_DAY
    recording, rows = Recording.model_validate(document), []
    policy = Policy(min_roster=2, min_cohort=2, balancing_min_roster=2)
    logging.getLogger("gateway.site").setLevel(logging.CRITICAL)
    with closing(Replay(recording, poll_s=300, policy=policy)) as replay:
        for day in range(5, 31, 5):
            replay.run_until(recording.horizon.start_of(day * DAY).timestamp())
            gc.collect()
            plants = [plant for gateway in replay.gateways.values() for plant in gateway.house.plants.values()]
            writes = max(count for plant in plants for count in plant.writes.values())
            member_kb = max(_used_kb(store.database) for store in replay.world.stores.values())
            sizes = (sys.getallocatedblocks(), _resident_mb(), member_kb, _used_kb(replay.world.journal.database))
            rows.append((day, *(f"{size:,.0f}" for size in sizes), writes))
        result = replay.run()
    header = ("Day", "Python's blocks", "Resident, MB", "A member's store, kB", "Journal, kB")
    print_table("Thirty days", (*header, f"Most writes in a day, of {_WRITES_PER_DAY}"), rows)
    print(f"\nError {result.error_percent:.2f} %, cold minutes a day {result.cold_minutes_per_day:.0f}.")


def _used_kb(database: Database) -> float:
    with database.transaction() as db:
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
    return float((pages - free) * size / 1000)


def _resident_mb() -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmRSS"))
    return int(line.split()[1]) / 1000
