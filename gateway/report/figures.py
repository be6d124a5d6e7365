"""Charts as inline SVG. The lines stretch with the page; the labels are HTML, so they stay legible when narrow."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from gateway.horizon import Vector

_SIZE = 1000


def figure(lines: dict[str, Vector], across: Sequence[str], description: str, *, logarithmic: bool = False) -> str:
    """`lines` maps a CSS class to its values. `across` is spread evenly under the chart."""
    if logarithmic:
        lines = {name: np.log10(np.maximum(values, 1e-6)) for name, values in lines.items()}
    ticks = _ticks(min(map(np.nanmin, lines.values())), max(map(np.nanmax, lines.values())), whole=logarithmic)
    labels = "".join(f"<span>{10**tick if logarithmic else tick:,.10g}</span>" for tick in reversed(ticks))
    rules = "".join(f"M0 {_SIZE * n / (len(ticks) - 1):.0f}H{_SIZE}" for n in range(len(ticks)))
    paths = "".join(
        f'<path class="{name}" d="{_steps(values, ticks[0], ticks[-1])}"/>' for name, values in lines.items()
    )
    below = "".join(f"<span>{escape(label)}</span>" for label in across)
    picture = _svg(f'<path class="rule" d="{rules}"/>{paths}', description)
    return f'<div class="figure"><div class="up">{labels}</div>{picture}<div class="across">{below}</div></div>'


def sketch(values: Vector, css_class: str, description: str) -> str:
    low, high = min(values.min(), 0.0), max(values.max(), 0.0)
    return _svg(f'<path class="{css_class}" d="{_steps(values, low, high)}"/>', description)


def _svg(content: str, description: str) -> str:
    frame = f'viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none" role="img"'
    return f'<svg {frame} aria-label="{escape(description)}">{content}</svg>'


def _steps(values: Vector, low: float, high: float) -> str:
    heights = _SIZE * (high - values) / max(high - low, 1e-9)
    width, path, drawing = _SIZE / len(values), "", False
    for n, y in enumerate(heights):
        if not math.isnan(y):  # the pen lifts where a value is unknown
            path += (f"V{y:.0f}" if drawing else f"M{width * n:.1f} {y:.0f}") + f"H{width * (n + 1):.1f}"
        drawing = not math.isnan(y)
    return path


def _ticks(low: float, high: float, *, whole: bool) -> list[float]:
    least = max((high - low) / 4, 1.0 if whole else 1e-4, 1e-6 * abs(high))
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]
