"""One self-contained page: no script, no font and no request to anywhere."""

from datetime import UTC, tzinfo
from html import escape
from importlib.resources import files

import numpy as np

from gateway.horizon import Horizon
from gateway.report.figures import figure, sketch
from gateway.report.reach import misses, power_text, time_text
from gateway.report.terminal import outsiders
from gateway.result import Result

MOST_SCHEDULES = 100
POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"


def document(title: str, body: str, head: str = "") -> str:
    """`body` and `head` are markup; `title` is text."""
    style = files("gateway.report").joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">{head}<title>{escape(title)}</title>'
        f"<style>{style}</style></head><body><h1>{escape(title)}</h1>{body}</body></html>\n"
    )


def facts(values: dict[str, str]) -> str:
    cards = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in values.items())
    return f'<dl class="facts">{cards}</dl>'


def section(title: str, content: str, css_class: str = "") -> str:
    return f'<section class="{css_class}"><h2>{escape(title)}</h2>{content}</section>'


def time_axis(horizon: Horizon, zone: tzinfo) -> list[str]:
    length = horizon.end - horizon.start
    style = "%H:%M" if length.total_seconds() <= 26 * 3600 else "%d %b"
    return [f"{(horizon.start + length * n / 4).astimezone(zone):{style}}" for n in range(5)]


def report_page(result: Result, source: str = "", zone: tzinfo = UTC) -> str:
    horizon, target_kw, total_kw = result.horizon, np.array(result.target_kw), np.array(result.total_kw)
    times = time_axis(horizon, zone)
    about = f"{time_text(horizon.start, zone)} to {time_text(horizon.end, zone)}, in {horizon.intervals} intervals."
    numbers = {
        "Plan": "Committed" if result.committed else "Not committed",
        "sMAPE": f"{result.smape_percent:.4f} %",
        "RMSE": power_text(result.rmse_kw),
        "Members": f"{result.members:,}",
        f"Rounds of {result.protocol}": str(result.rounds),
        "Converged in" if result.stopped_by == "converged" else "Stopped by deadline": f"{result.seconds:.1f} s",
    }
    legend = '<p><b class="orange">Target</b> and <b class="blue">total</b> in kW; generation is positive.</p>'
    gap = "<p>Total less target, in kW.</p>" + figure({"total": total_kw - target_kw}, times, "Gap to the target")
    parts = [
        f"<p>{escape(about)} {escape(f'Target: {source}.' if source else '')}</p>",
        facts(numbers),
        _misses(result, zone),
        section("Target against total", legend + figure({"target": target_kw, "total": total_kw}, times, "Power")),
        f'<div class="pair">{section("The gap", gap)}{_convergence(result)}</div>',
        _members(result),
    ]
    return document("Negotiated power profile", "".join(parts))


def _misses(result: Result, zone: tzinfo) -> str:
    if not (lines := misses(result, zone)):
        return ""
    return section(lines[0], f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines[1:])}</ul>", "warning")


def _convergence(result: Result) -> str:
    errors_kw = np.array(result.convergence_rmse_kw or [result.rmse_kw])
    chart = figure({"total": errors_kw}, ["1", str(len(errors_kw))], "Error by round", logarithmic=True)
    return section("Convergence", f"<p>RMSE in kW, round by round.</p>{chart}")


def _members(result: Result) -> str:
    groups = [("In the plan", result.participants), *outsiders(result)]
    content = "".join(f"<p><b>{label}:</b> {escape(', '.join(names))}</p>" for label, names in groups)
    if result.schedules_kw:
        shown = list(result.schedules_kw.items())[:MOST_SCHEDULES]
        rows = "".join(_member(name, kw, (result.broker_saw_hex or {}).get(name, "")) for name, kw in shown)
        content += (
            "<p>Here all gateways are yours, so their stores can be read. In the field a schedule never leaves its "
            "gateway. On the right are the bytes that carried its last partial sum across the broker.</p>"
            '<table class="members"><tr><th>Member</th><th>Private schedule</th><th>What the broker saw</th></tr>'
            f"{rows}</table>"
        )
        if len(shown) < len(result.schedules_kw):
            content += f"<p>The first {len(shown)} are shown; --json gives all.</p>"
    return section("Who took part", content)


def _member(name: str, schedule_kw: list[float], saw_hex: str) -> str:
    span = f"{power_text(min(schedule_kw))} to {power_text(max(schedule_kw))}"
    sealed = np.frombuffer(bytes.fromhex(saw_hex)[-160:-64], np.uint8).astype(float)
    seen = f"{sketch(sealed, 'noise', 'Sealed bytes')}<code>{saw_hex[-152:-128]}...</code>" if len(sealed) else ""
    own = f"{sketch(np.array(schedule_kw), 'total', 'Schedule')}<small>{span}</small>"
    return f"<tr><td>{escape(name)}</td><td>{own}</td><td>{seen}</td></tr>"
