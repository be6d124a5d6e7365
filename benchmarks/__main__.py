"""`python -m benchmarks [PART...]` prints the tables of docs/benchmarks.md and draws the paper's plots."""

import argparse
import os
from pathlib import Path

from benchmarks import idle, leaks, money, paper, read_year, release, replay, scale, soak, wire
from benchmarks.common import OUTPUT

PARTS = {
    "paper": paper.main,
    "mango": paper.against_mango,
    "wire": wire.main,
    "scale": scale.main,
    "release": release.main,
    "money": money.main,
    "replay": replay.main,
    "files": read_year.main,
    "idle": idle.main,
    "soak": soak.main,
    "leaks": leaks.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--seeds", type=int, default=paper.SEEDS, help="at most so many per cell")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="simulations at a time")
    parser.add_argument("--resume", action="store_true", help=f"reuse the simulations kept in {OUTPUT}")
    parser.add_argument("--families", nargs="+", metavar="FAMILY", help="in place of those that `release` compares")
    parser.add_argument("--plots", type=Path, default=OUTPUT, metavar="DIR", help="default: %(default)s")
    parser.add_argument("--profiles", type=Path, metavar="DIR", help="homes_winter.csv and homes_summer.csv")
    args = parser.parse_args()
    if set(args.parts) - PARTS.keys() or min(args.seeds, args.jobs) < 1:
        parser.error(f"name any of {', '.join(PARTS)}, and give --seeds and --jobs at least 1")
    for part in args.parts or PARTS:
        PARTS[part](args)


if __name__ == "__main__":
    main()
