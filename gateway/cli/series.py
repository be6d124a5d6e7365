"""`cohda series`."""

import argparse
import shutil
from datetime import tzinfo
from pathlib import Path

from gateway.cli.output import print_json
from gateway.cli.target import add_reading_arguments, display_zone, series_from
from gateway.horizon import utc_text
from gateway.report.reach import power_text
from gateway.report.terminal import chart, printable
from gateway.series import Series


def series_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="CSV, text, xlsx, JSON or ENTSO-E XML")
    add_reading_arguments(parser)


def series(args: argparse.Namespace) -> None:
    read = series_from(args.file, args)
    if args.json:
        grid = {"start": utc_text(read.start), "interval_minutes": read.interval_minutes}
        print_json(grid | {"values_kw": read.values_kw.tolist(), "column": read.column, "notes": read.notes})
    else:
        print(*map(printable, read.notes), sep="\n")
        print_series(read, display_zone(args))


def print_series(shown: Series, zone: tzinfo) -> None:
    values_kw = shown.values_kw
    print(chart({"*": values_kw}, shown.start, shown.end, shutil.get_terminal_size().columns, zone))
    print(
        f"{len(values_kw)} intervals of {shown.interval_minutes} minutes from {utc_text(shown.start)}: "
        f"{power_text(values_kw.min())} to {power_text(values_kw.max())}, mean {power_text(values_kw.mean())}, "
        f"{values_kw.sum() * shown.interval_minutes / 60:,.2f} kWh."
    )
