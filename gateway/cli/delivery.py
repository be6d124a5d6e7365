"""`cohda delivery`."""

import argparse
import math

import numpy as np

from gateway.cli.coalition import add_folder_argument
from gateway.cli.negotiating import shown_by
from gateway.cli.outcome import Progress
from gateway.cli.output import print_json
from gateway.folders.coalition_folder import CoalitionFolder
from gateway.horizon import utc_text
from gateway.negotiation.operator.request import listed
from gateway.operator.delivery import DeliveryReport, measure_delivery
from gateway.result import rmse_kw, smape_percent


def delivery_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument("--negotiation", type=int, metavar="NUMBER", help="default: the latest commit that has begun")
    parser.add_argument("--deadline", type=float, default=60.0, metavar="SECONDS", help="default: %(default)g")


def delivery(args: argparse.Namespace) -> None:
    with Progress() as progress:
        report = measure_delivery(CoalitionFolder(args.dir), args.negotiation, args.deadline, shown_by(progress))
    decision, measured_kw = report.decision, report.delivery.measured_kw
    known = ~np.isnan(measured_kw)
    planned_kwh = float(report.planned_kw[known].sum()) * decision.horizon.interval_hours
    measured_kwh = float(measured_kw[known].sum()) * decision.horizon.interval_hours
    compared = report.planned_kw[known], measured_kw[known]
    if args.json:
        print_json(
            {
                "negotiation": decision.negotiation,
                "members": len(report.reporters),
                "missing": report.missing,
                "sites": report.delivery.sites.astype(int).tolist(),
                "start": utc_text(decision.horizon.start),
                "interval_minutes": decision.horizon.interval_minutes,
                "planned_kw": report.planned_kw.tolist(),
                "measured_kw": [None if math.isnan(kw) else kw for kw in measured_kw.tolist()],
                "estimated_sites": [None if math.isnan(n) else int(n) for n in report.delivery.estimated_sites],
                "planned_kwh": planned_kwh,
                "measured_kwh": measured_kwh,
                "smape_percent": smape_percent(*compared) if known.any() else None,
                "rmse_kw": rmse_kw(*compared) if known.any() else None,
            }
        )
    elif known.any():
        _print_intervals(report)
        print(f"{known.sum()} of {len(known)} intervals: {planned_kwh:.2f} kWh planned, {measured_kwh:.2f} measured.")
    else:
        print(
            f"Plan {decision.negotiation}, from {utc_text(decision.horizon.start)}, has no interval to report. Each "
            "must be over on every gateway's trusted clock, have been under this plan alone from its start, and have "
            "been recorded by all grid meters of a cohort."
        )


def _print_intervals(report: DeliveryReport) -> None:
    decision, delivery = report.decision, report.delivery
    print(f"Plan {decision.negotiation}, summed over {len(report.reporters)} of {len(decision.participants)} members.")
    if report.missing:
        print(f"Not covered: {listed(report.missing)}. Run this again once their cohorts are whole.")
    print(f"{'From':20} {'Planned kW':>12} {'Measured kW':>12} {'Gap kW':>10} {'Sites':>6} {'Estimating':>11}")
    for index in np.flatnonzero(~np.isnan(delivery.measured_kw)).tolist():
        planned_kw, measured_kw = report.planned_kw[index], delivery.measured_kw[index]
        figures = f"{planned_kw:12.3f} {measured_kw:12.3f} {measured_kw - planned_kw:+10.3f}"
        counts = f"{delivery.sites[index]:6.0f} {delivery.estimated_sites[index]:11.0f}"
        print(f"{utc_text(decision.horizon.start_of(index))} {figures} {counts}")
