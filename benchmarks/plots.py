"""The paper's Figures 3, 4 and 5 for our three protocols."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from benchmarks.trial import TICK_S, Measured

_COLOURS = {"lockstep": "#0072b2", "plain": "#777777", "gossip": "#d55e00"}


def over_time(runs: Mapping[str, Sequence[Measured]], folder: Path) -> None:
    ticks = max(len(run.messages_by_tick) for each in runs.values() for run in each)
    times_s = np.arange(ticks) * TICK_S
    errors, traffic = (_axes("Simulated seconds", label) for label in ("Best RMSE so far, kW", "Deliveries per second"))
    for protocol, each in runs.items():
        _band(errors, protocol, times_s, [_best_so_far(run, times_s) for run in each])
        padded = [np.pad(run.messages_by_tick, (0, ticks - len(run.messages_by_tick))) / TICK_S for run in each]
        _band(traffic, protocol, times_s, padded)
    _save(errors, folder / "convergence.png")
    _save(traffic, folder / "messages-over-time.png")


def over_size(runs: Mapping[str, Mapping[int, Sequence[Measured]]], folder: Path) -> None:
    axes = _axes("CHP plants", "Deliveries per negotiation")
    for protocol, by_size in runs.items():
        seeds = min(map(len, by_size.values()))
        rows = [[each[seed].messages for each in by_size.values()] for seed in range(seeds)]
        _band(axes, protocol, list(by_size), rows, marker="o")
    _save(axes, folder / "messages-by-size.png")


def _best_so_far(run: Measured, times_s: ArrayLike) -> ArrayLike:
    seen_s, errors_kw = np.transpose(run.errors_kw)
    return np.minimum.accumulate(errors_kw)[np.maximum(np.searchsorted(seen_s, times_s, "right") - 1, 0)]


def _axes(across: str, up: str) -> Axes:
    axes = Figure(figsize=(6.4, 3.4), layout="constrained").add_subplot(xlabel=across, ylabel=up, yscale="log")
    axes.grid(alpha=0.3)
    return axes


def _band(axes: Axes, protocol: str, across: ArrayLike, rows: ArrayLike, marker: str = "") -> None:
    """The mean, in a band from the least to the most."""
    axes.plot(across, np.mean(rows, axis=0), color=_COLOURS[protocol], label=protocol, marker=marker)
    axes.fill_between(across, np.min(rows, axis=0), np.max(rows, axis=0), color=_COLOURS[protocol], alpha=0.15, lw=0)


def _save(axes: Axes, path: Path) -> None:
    axes.legend()
    axes.figure.savefig(path, dpi=110, metadata={"Software": None})
