"""The paper's Tables 1 and 2 and its three plots, for all three protocols, and the comparison with mango-library."""

import argparse
import json
import statistics
import subprocess
import sys
import venv
from collections import defaultdict
from pathlib import Path

from benchmarks import plots
from benchmarks.common import OUTPUT, print_table, scenario_of, spread
from benchmarks.trial import Measured, Trial, measure_all
from gateway.negotiation.wire.messages import Protocol

SEEDS = 20
PAPER = {  # sMAPE in percent and messages: standard COHDA, then privacy COHDA
    "chp-50x8": ((0.46, 109_728), (3.2, 6_992_778)),
    "chp-10x96": ((0.024, 620), (0.78, 35_972)),
    "chp-100x96": ((0.12, 650_752), (0.73, 93_115_417)),
    "chp-10x96-unsolvable": ((36, 260), (37, 6_906)),
    "mixed-25x96": ((0.16, 41_215), (3.7, 3_142_463)),
    "consumers-25x96": ((0.36, 35_795), (2.1, 2_557_552)),
}
FEWER_SEEDS = {"chp-100x96": 3}  # of `plain` and `gossip`, where a run takes minutes
SIZES: dict[Protocol, tuple[int, ...]] = {
    "lockstep": (5, 10, 15, 20, 30, 50, 75),
    "plain": (5, 10, 15, 20, 30, 50),
    "gossip": (5, 10, 15, 20, 30, 50),
}
SIZE_SEEDS = 3
CANDIDATES = "candidates-25x96"
MANGO = ("mango-library==1.1.0", "mango-agents==1.0.0", "numpy==2.4.6")
Runs = dict[tuple[str, Protocol], list[Measured]]


def main(args: argparse.Namespace) -> None:
    seeds = {(f"chp-{size}x96", protocol): SIZE_SEEDS for protocol, sizes in SIZES.items() for size in sizes}
    seeds |= {(family, each): SEEDS for each in SIZES for family in PAPER}
    seeds |= {(family, each): count for each in SIZES if each != "lockstep" for family, count in FEWER_SEEDS.items()}
    trials = [Trial(*cell, seed) for cell, count in seeds.items() for seed in range(1, min(count, args.seeds) + 1)]
    runs: Runs = defaultdict(list)
    for trial, measured in sorted(measure_all(trials, jobs=args.jobs, resume=args.resume).items()):
        runs[trial.family, trial.protocol].append(measured)
    _print_quality(runs)
    _print_cost(runs)
    _print_unsolvable(runs)
    args.plots.mkdir(parents=True, exist_ok=True)
    plots.over_time({each: runs["chp-10x96", each] for each in SIZES}, args.plots)
    plots.over_size({each: {n: runs[f"chp-{n}x96", each] for n in SIZES[each]} for each in SIZES}, args.plots)


def against_mango(args: argparse.Namespace) -> None:
    """Turn by turn and one at a time, so that both meet the same machine."""
    python, ours, theirs = _mango_python(), [], []
    for seed in range(1, min(SEEDS, args.seeds) + 1):
        ours += measure_all([Trial(CANDIDATES, "lockstep", seed)], jobs=1, resume=False).values()
        path = OUTPUT / "candidates.json"
        path.write_text(json.dumps(scenario_of(CANDIDATES, seed)))
        peer = Path(__file__).with_name("tools") / "mango_peer.py"
        theirs.append(json.loads(subprocess.run([python, peer, path], check=True, stdout=subprocess.PIPE).stdout))
    columns = {"smape_percent": ".2f", "messages": ",.0f", "seconds": ".1f", "cpu_seconds": ".1f"}
    rows = [
        [name, len(runs), *(spread([run[column] for run in runs], style) for column, style in columns.items())]
        for name, runs in (("`lockstep`", [vars(run) for run in ours]), ("mango-library 1.1.0", theirs))
    ]
    print_table(CANDIDATES, ["", "Seeds", "sMAPE %", "Messages", "Seconds", "CPU seconds"], rows)


def _mango_python() -> Path:
    home = OUTPUT / "mango"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "-q", *MANGO], check=True, stdout=sys.stderr)
        (home / "ready").touch()
    return home / "bin/python"


def _print_quality(runs: Runs) -> None:
    rows = []
    for family, (standard, private) in PAPER.items():
        for protocol, paper in (("lockstep", None), ("plain", standard), ("gossip", private)):
            cell = runs[family, protocol]
            columns = (("smape_percent", ".4f"), ("decisions", ",.0f"), ("messages", ",.0f"))
            ours = [spread([getattr(run, name) for run in cell], style) for name, style in columns]
            marks = f"{paper[0]}; {paper[1]:,}" if paper else "not in it"
            rows.append([f"`{family}`", f"`{protocol}`", len(cell), *ours, marks])
    header = ["Family", "Protocol", "Seeds", "sMAPE %", "Decisions", "Messages", "The paper: sMAPE %; messages"]
    print_table("Quality", header, rows)
    print("\nThe shares of `gossip`'s joint sums are counted, not sealed and sent.")


def _print_cost(runs: Runs) -> None:
    rows = []
    for family in PAPER:
        cell = runs[family, "lockstep"]
        rows.append(
            [
                f"`{family}`",
                f"{max(run.smape_percent for run in cell):.4f}",
                spread([run.rounds for run in cell], ".0f"),
                f"{max(run.messages / run.members for run in cell):.0f}",
                f"{max(run.bytes / run.members for run in cell) / 1000:.0f}",
                f"{statistics.fmean(run.cpu_seconds for run in cell):.1f}",
                f"{max(run.cpu_seconds for run in cell):.1f}",
            ]
        )
    header = ["Family", "Worst sMAPE %", "Rounds", "Most deliveries per member", "Most kB per member"]
    print_table("Cost of lockstep", [*header, "CPU seconds, mean", "Most"], rows)


def _print_unsolvable(runs: Runs) -> None:
    ours, plain = (runs["chp-10x96-unsolvable", protocol] for protocol in ("lockstep", "plain"))
    ratios = [one.rmse_kw / other.rmse_kw for one, other in zip(ours, plain, strict=False)]
    converged = sum(run.stopped_by == "converged" for run in ours)
    print(
        f"\nOn `chp-10x96-unsolvable`, the RMSE of `lockstep` is {spread(ratios, '.4f')} times that of `plain` "
        f"(at most {max(ratios):.4f}), and {converged} of {len(ours)} runs stop by themselves."
    )
