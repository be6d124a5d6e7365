"""A series as CSV or JSON, in forms that the reader takes without options."""

import json
from datetime import timedelta
from pathlib import Path

from gateway.errors import InputError
from gateway.horizon import utc_text
from gateway.series.model import Series


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"The format of {path} is not known. Give a name that ends in .csv or .json.")


def series_text(path: Path, series: Series) -> str:
    check_suffix(path)
    values_kw = series.values_kw.round(6) + 0.0
    if path.suffix.lower() == ".json":
        grid = {"start": utc_text(series.start), "interval_minutes": series.interval_minutes}
        return json.dumps(grid | {"values_kw": values_kw.tolist()}) + "\n"
    step = timedelta(minutes=series.interval_minutes)
    edges = [utc_text(series.start + n * step) for n in range(len(values_kw) + 1)]
    return "start,end,power_kw\n" + "".join(f"{edges[n]},{edges[n + 1]},{kw:.6f}\n" for n, kw in enumerate(values_kw))
