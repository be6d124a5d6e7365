"""One account of a gateway's state, from which the page, the terminal and the metrics are made."""

import math
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from gateway.horizon import Vector, utc_text
from gateway.report.reach import power_text

if TYPE_CHECKING:
    from gateway.service.gateway import Gateway

_WHAT_LEAVES = {
    "Masked sums": (("partial", "final", "partial_sum"), "Your schedule or meter under masks: alone, random numbers."),
    "Shares": (("partial_schedule",), "Random parts of a schedule, one for each member (gossip only)."),
    "Totals": (("total",), "The whole coalition's sum, when it was this gateway's turn to add up."),
    "Store keys": (("gossip", "split_request"), "Names of schedules that say nothing of them (gossip only)."),
    "Joins": (("join", "picks"), "A fresh public key, your min_roster, and whom you mask with."),
    "Declines": (("decline",), "That this gateway sits out, never why."),
}
_THE_REST = ("Housekeeping", "Signs of life, the coalition's progress, acknowledgements and certificate requests.")


@dataclass(frozen=True)
class View:
    """Plain values only, so that it can cross the status socket as JSON."""

    id: str
    healthy: bool
    connected: bool
    connection: str
    certificate_expires: str
    paused: bool
    dry_run: bool
    warnings: list[str]
    plan: int | None
    start: str
    timezone: str
    planned_kw: list[float | None]
    measured_kw: list[float | None]
    """Today, in quarter-hours from `start`."""
    devices: list[dict[str, Any]]
    sent: list[dict[str, Any]]
    refused: dict[str, int] = field(default_factory=dict)

    @property
    def mode(self) -> str:
        return "Paused" if self.paused else "Dry run" if self.dry_run else "Active"


def view_of(gateway: "Gateway") -> View:
    """Any thread may call it."""
    site, link, now = gateway.site.snapshot(), gateway.link, gateway.clock.now()
    zone, validity = gateway.config.site.zone or UTC, gateway.renewer.validity
    midnight = now.astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0)
    today = gateway.site.history(midnight.astimezone(UTC), (midnight + timedelta(days=1)).astimezone(UTC))
    expiry = f"The certificate {validity.in_words(now)}." if validity.is_near_end(now) else None
    mail = gateway.member.mail
    refused = dict(link.refused)
    for reason, count in dict(mail.refused).items():
        refused[reason.value] = refused.get(reason.value, 0) + count
    return View(
        id=gateway.name,
        healthy=gateway.healthy(),
        connected=link.connected,
        connection=gateway.connection() or "Connecting to the broker.",
        certificate_expires=utc_text(validity.expires),
        paused=site.paused,
        dry_run=site.dry_run,
        warnings=list(filter(None, (site.clock_doubt, site.records_problem, expiry))),
        plan=max((plan.negotiation for plan in gateway.plans), default=None),
        start=utc_text(today.horizon.start),
        timezone=str(zone),
        planned_kw=_known(today.planned_kw),
        measured_kw=_known(today.measured_kw),
        devices=[asdict(each) | {"state": each.cause.text, "healthy": each.healthy} for each in site.devices],
        sent=_account(dict(mail.written)),
        refused=refused,
    )


def device_facts(device: dict[str, Any]) -> str:
    """Its readings in one line."""
    powers = (("power_kw", "measured"), ("planned_kw", "planned"), ("setpoint_kw", "set"))
    facts = [f"{power_text(device[key])} {word}" for key, word in powers if device[key] is not None]
    facts += [f"{100 * device['level']:.0f} % full"] if device["level"] is not None else []
    facts += [f"read {device['reading_age_s']:.0f} s ago"] if device["reading_age_s"] is not None else []
    facts += [f"{device['writes_today']} of {device['writes_per_day']} writes today"] if device["writes_today"] else []
    return ", ".join(facts)


def start_of(view: View) -> datetime:
    return datetime.fromisoformat(view.start)


def _known(values_kw: Vector) -> list[float | None]:
    return [None if math.isnan(kw) else kw for kw in values_kw.tolist()]


def _account(written: dict[str, int]) -> list[dict[str, Any]]:
    rows = [(what, sum(written.pop(kind, 0) for kind in kinds), means) for what, (kinds, means) in _WHAT_LEAVES.items()]
    rows.append((_THE_REST[0], sum(written.values()), _THE_REST[1]))
    return [{"what": what, "messages": count, "meaning": meaning} for what, count, meaning in rows if count]
