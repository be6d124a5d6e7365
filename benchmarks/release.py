"""Time and memory of `cohda simulate` beside the first release, which is taken from this repository's history."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import OUTPUT, print_table, scenario_of
from benchmarks.tools import referee

RELEASE = "823faf337fb26e1fed8388d200c1fd8e12ee2656"
CHECKOUT = Path(__file__).parents[1]
FAMILIES = ("mixed-1000x96", "mixed-10000x96")


class Run(NamedTuple):
    smape_percent: float
    rounds: int
    received_mb: float
    seconds: float
    cpu_seconds: float
    peak_mb: float


def main(args: argparse.Namespace) -> None:
    """Turn by turn, each the whole command in a process of its own."""
    roots, rows = {"The first release": _unpacked_release(), "Today": CHECKOUT}, []
    for family in args.families or FAMILIES:
        path = (OUTPUT / f"{family}.json").resolve()
        path.write_text(json.dumps(scenario_of(family, 1)))
        then, now = runs = [_simulated(root, path) for root in roots.values()]
        for name, run in zip(roots, runs, strict=True):
            rows.append([f"`{family}`", name, f"{run.smape_percent:.4f}", run.rounds, *(f"{x:,.0f}" for x in run[2:])])
        rows.append(["", "Ratio", "", "", *(f"{ours / old:.2f}" for ours, old in zip(now[2:], then[2:], strict=True))])
    print_table(
        "Against the first release",
        ["Family", "", "sMAPE %", "Rounds", "MB delivered", "Seconds", "CPU", "Peak MB"],
        rows,
    )


def _unpacked_release() -> Path:
    root = (OUTPUT / "release").resolve()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(root, filter="data")
    return root


def _simulated(root: Path, scenario: Path) -> Run:
    command = [sys.executable, "-m", "gateway", "simulate", str(scenario), "--json"]
    environment = os.environ | {"PYTHONPATH": str(root), "OPENBLAS_NUM_THREADS": "1"}
    output, started_s = scenario.with_suffix(".result"), time.perf_counter()
    with output.open("wb") as file:
        process = subprocess.Popen(command, cwd=root, env=environment, stdout=file, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started_s
    if status:
        sys.exit(f"`{' '.join(command)}` failed in {root}.")
    result = json.loads(output.read_text())
    if faults := referee.judge(json.loads(scenario.read_text()), result)[0]:
        sys.exit(f"{scenario.stem} fails the referee in {root}: {faults[0]}")
    run = Run(
        result["smape_percent"],
        result["rounds"],
        result["bytes"] / 1e6,
        seconds,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / 1024,
    )
    print(scenario.stem, root.name, run, file=sys.stderr, flush=True)
    return run
