"""Large coalitions in the simulator: quality, time and traffic by size, in cohorts, and with 2 % dropping out."""

import argparse

from benchmarks.common import print_table
from benchmarks.trial import Trial, measure_all

ALONE = Trial("mixed-1000x96", "lockstep", 1)
IN_COHORTS = ALONE._replace(cohort_size=5)
TRIALS = [
    Trial("mixed-100x96", "lockstep", 1),
    ALONE,
    IN_COHORTS,
    IN_COHORTS._replace(crash=20),
]


def main(args: argparse.Namespace) -> None:
    runs = measure_all(TRIALS, jobs=args.jobs, resume=args.resume)
    rows = [
        [
            f"`{trial.family}`" + (f", {trial.crash} crash" if trial.crash else ""),
            trial.cohort_size,
            run.members,
            f"{run.smape_percent:.4f}",
            run.rounds,
            f"{run.seconds:.0f} ({run.cpu_seconds:.0f})",
            f"{run.network_seconds:.0f}",
            f"{run.peak_mb:.0f}",
            f"{run.member_bytes / 1000:.0f}",
            f"{run.member_bytes / run.rounds / 1000:.1f}",
            f"{run.busiest_bytes / run.rounds / 1000:.1f}",
        ]
        for trial, run in ((trial, runs[trial]) for trial in TRIALS)
    ]
    header = ["Family", "Cohort", "Committed", "sMAPE %", "Rounds", "Seconds (CPU)", "Simulated seconds", "Peak MB"]
    print_table("Scale in simulation", [*header, "kB per member", "kB per member and round", "Busiest member"], rows)
    alone, together = runs[ALONE], runs[IN_COHORTS]
    print(
        f"\nCohorts of five, formed in this negotiation, change CPU time by "
        f"{together.cpu_seconds / alone.cpu_seconds - 1:+.1%} and bytes by {together.bytes / alone.bytes - 1:+.1%}, "
        f"in {together.rounds} rounds against {alone.rounds}."
    )
