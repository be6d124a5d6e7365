"""The status as a page."""

from html import escape
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gateway.horizon import Horizon
from gateway.report.figures import figure
from gateway.report.page import document, facts, section, time_axis
from gateway.service.status.view import View, device_facts, start_of

WHAT_STAYS = (
    "Everything is sealed, so the broker learns only who sends when. No schedule, forecast, reading, device kind or "
    "rating leaves except inside a masked sum."
)


def status_page(view: View) -> str:
    cards = {
        "Broker": "Connected" if view.connected else "Offline",
        "Dispatch": view.mode,
        "Healthy devices": f"{sum(each['healthy'] for each in view.devices)} of {len(view.devices)}",
        "Certificate until": view.certificate_expires[:10],
    }
    sent = [(escape(row["what"]), f"{row['messages']:,}", escape(row["meaning"])) for row in view.sent]
    parts = [
        f"<p>{escape(view.connection)}</p>",
        facts(cards),
        *(section(warning, "", "warning") for warning in view.warnings),
        section("Today", _today(view)),
        section("Devices", _table(("Device", "State", "Readings"), list(map(_device, view.devices)))),
        section(
            "What has left this gateway since it started",
            f"<p>{WHAT_STAYS}</p>{_table(('What', 'Messages', 'What it tells'), sent)}",
        ),
    ]
    return document(f"Gateway {view.id}", "".join(parts), '<meta http-equiv="refresh" content="30">')


def _today(view: View) -> str:
    lines = {"target": np.array(view.planned_kw, float), "total": np.array(view.measured_kw, float)}
    if not (lines := {name: values for name, values in lines.items() if not np.isnan(values).all()}):
        return "<p>There is no plan for today, and nothing has been measured yet.</p>"
    times = time_axis(Horizon(start_of(view), 15, len(view.planned_kw)), ZoneInfo(view.timezone))
    legend = (
        f'<b class="orange">Plan</b> and <b class="blue">measured power</b> in kW, times in {escape(view.timezone)}'
    )
    return f"<p>{legend}. Generation is positive.</p>{figure(lines, times, 'Plan and measured power')}"


def _device(device: dict[str, Any]) -> tuple[str, str, str]:
    problem = f'<br><b class="orange">{escape(device["problem"])}</b>' if device["problem"] else ""
    notes = "".join(f"<br><small>{escape(note)}</small>" for note in device["notes"])
    name = f"{escape(device['name'])}<br><small>{escape(device['kind'])}</small>"
    return name, f"{escape(device['state'])}{problem}{notes}", escape(device_facts(device))


def _table(header: tuple[str, str, str], rows: list[tuple[str, str, str]]) -> str:
    """The cells are markup."""
    if not rows:
        return "<p>None.</p>"
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{''.join(f'<th>{name}</th>' for name in header)}</tr>{body}</table>"
