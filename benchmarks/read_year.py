"""How long a year of quarter-hours takes to read."""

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

ROWS, COLUMNS, FEW_COLUMNS, ZONE = 35_040, 50, 5, "Europe/Berlin"


def main(_: argparse.Namespace) -> None:
    values = np.random.default_rng(1).uniform(0, 5000, (ROWS, COLUMNS)).round(2)
    first = datetime(2026, 12, 31, 23, tzinfo=UTC)
    walls = [(first + n * timedelta(minutes=15)).astimezone(ZoneInfo(ZONE)).replace(tzinfo=None) for n in range(ROWS)]
    header, rows = (
        ["Zeit", *(f"Anlage {n} [kW]" for n in range(COLUMNS))],
        list(zip(walls, values.tolist(), strict=True)),
    )
    with tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "year.csv")
        lines = (f"{at:%d.%m.%Y %H:%M};" + ";".join(map(str, row)).replace(".", ",") for at, row in rows)
        text.write_text("\n".join([";".join(header), *lines]))
        timed = [[COLUMNS, *_timed(text, values[:, 3])]]
        for columns in (FEW_COLUMNS, COLUMNS):
            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in (header, *([at, *row] for at, row in rows)):
                sheet.append(row[: 1 + columns])
            book.save(text.with_suffix(".xlsx"))
            timed.append([columns, *_timed(text.with_suffix(".xlsx"), values[:, 3])])
    print_table("Reading a year", ["Columns", "File", "MB", "Seconds (CPU)"], timed)


def _timed(path: Path, expected_kw: np.ndarray) -> list[str]:
    started_s, cpu_s = time.perf_counter(), time.process_time()
    series = read_series(path, column="Anlage 3", timezone=ZONE)
    spent = f"{time.perf_counter() - started_s:.2f} ({time.process_time() - cpu_s:.2f})"
    np.testing.assert_allclose(series.values_kw, expected_kw)
    return [path.suffix[1:], f"{path.stat().st_size / 1e6:.0f}", spent]
