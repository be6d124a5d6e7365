"""How long a year of quarter-hours with 50 columns takes to read."""

import argparse
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

from benchmarks.common import print_table
from gateway.series import read_series

ROWS, COLUMNS, ZONE = 35_040, 50, "Europe/Berlin"


def main(_: argparse.Namespace) -> None:
    values = np.random.default_rng(1).uniform(0, 5000, (ROWS, COLUMNS)).round(2)
    first = datetime(2026, 12, 31, 23, tzinfo=UTC)
    walls = [(first + n * timedelta(minutes=15)).astimezone(ZoneInfo(ZONE)).replace(tzinfo=None) for n in range(ROWS)]
    header, rows = (
        ["Zeit", *(f"Anlage {n} [kW]" for n in range(COLUMNS))],
        list(zip(walls, values.tolist(), strict=True)),
    )
    with tempfile.TemporaryDirectory() as folder:
        text, book = Path(folder, "year.csv"), openpyxl.Workbook(write_only=True)
        lines = (f"{at:%d.%m.%Y %H:%M};" + ";".join(map(str, row)).replace(".", ",") for at, row in rows)
        text.write_text("\n".join([";".join(header), *lines]))
        sheet = book.create_sheet()
        for row in (header, *([at, *row] for at, row in rows)):
            sheet.append(row)
        book.save(text.with_suffix(".xlsx"))
        timed = [_timed(path, values[:, 37]) for path in (text, text.with_suffix(".xlsx"))]
    print_table("Reading a year", ["File", "MB", "Seconds (CPU)"], timed)


def _timed(path: Path, expected_kw: np.ndarray) -> list[str]:
    started_s, cpu_s = time.perf_counter(), time.process_time()
    series = read_series(path, column="Anlage 37", timezone=ZONE)
    spent = f"{time.perf_counter() - started_s:.2f} ({time.process_time() - cpu_s:.2f})"
    np.testing.assert_allclose(series.values_kw, expected_kw)
    return [path.suffix[1:], f"{path.stat().st_size / 1e6:.0f}", spent]
