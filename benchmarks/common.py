"""Scenarios, the referee's verdict and table printing."""

import hashlib
import json
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.tools import make_scenario, referee
from gateway.result import Result

OUTPUT = Path("build/benchmarks")
_MIXED_FRACTIONS = {"chp": 0.5, "heat_pump": 0.3, "boiler": 0.08, "battery": 0.1, "cool_storage": 0.02}


def scenario_of(family: str, seed: int) -> dict[str, Any]:
    """Also `chp-Nx96` and `mixed-Nx96` at sizes that the generator does not list, mixed as `mixed-1000x96` is."""
    if family not in make_scenario.FAMILIES and (match := re.fullmatch(r"(chp|mixed)-(\d+)x96", family)):
        shares = _MIXED_FRACTIONS if match[1] == "mixed" else {"chp": 1.0}
        make_scenario.FAMILIES[family] = ({kind: round(share * int(match[2])) for kind, share in shares.items()}, 96)
    return make_scenario.make_scenario(family, seed)


def faults_of(scenario: dict[str, Any], result: Result) -> list[str]:
    """Members that dropped out owe no schedule; everyone else does."""
    devices = [device for device in scenario["devices"] if device["id"] not in result.dropped]
    return referee.judge(scenario | {"devices": devices}, result.as_json())[0]


def kept(what: str, document: dict[str, Any], work: Callable[[], Any], *, reuse: bool) -> Any:
    """The result of long work on a scenario or a recording, saved so that `--resume` can go on from there."""
    path = OUTPUT / "kept" / f"{hashlib.sha256(json.dumps(document).encode()).hexdigest()[:16]}-{what}.json"
    if not (reuse and path.exists()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(work()))
    return json.loads(path.read_text())


def spread(values: Sequence[float], style: str) -> str:
    """Mean and standard deviation."""
    mean = f"{statistics.fmean(values):{style}}"
    return f"{mean} ± {statistics.stdev(values):{style}}" if len(values) > 1 else mean


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
