"""An owner's money: what each interval earns from the coalition, and each day's bill. It outlasts the plans."""

import json
import math
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from gateway import claims
from gateway.plan import Plan
from gateway.store.database import Damaged, Database

LEDGER_FILE = "ledger.sqlite"
MIGRATIONS = (
    """
    CREATE TABLE plans (negotiation INTEGER PRIMARY KEY, from_s REAL NOT NULL, until_s REAL NOT NULL);
    CREATE TABLE claims (
        start_s INTEGER PRIMARY KEY, negotiation INTEGER NOT NULL, owed REAL NOT NULL, extra_cost REAL NOT NULL);
    CREATE TABLE bills (
        day TEXT PRIMARY KEY, hours REAL NOT NULL, bought_kwh REAL NOT NULL, sold_kwh REAL NOT NULL,
        used_kwh REAL NOT NULL, cost REAL NOT NULL, reference_cost REAL NOT NULL, devices_kwh TEXT NOT NULL)
    """,
)
KEPT_DAYS, KEPT_CLAIMS, KEPT_PLANS = 800, 250_000, 4096


@dataclass(frozen=True)
class Bill:
    """For the hours of one day in which the meter and the prices are known."""

    hours: float
    bought_kwh: float
    sold_kwh: float
    used_kwh: float
    cost: float
    """What was bought less what was sold, at the tariff, and fuel."""
    reference_cost: float
    """Of buying all that was used at the day's average price."""
    devices_kwh: Mapping[str, float]

    @property
    def saved(self) -> float:
        return self.reference_cost - self.cost


@dataclass(frozen=True)
class Claim:
    owed: float = 0.0
    extra_cost: float = 0.0
    """Planned, beyond the site's own cheapest plan."""


class Ledger:
    """Every method raises StoreError."""

    def __init__(self, path: Path | None) -> None:
        self.database = Database(path, MIGRATIONS)

    def close(self) -> None:
        self.database.close()

    def book_plans(self, plans: Sequence[Plan]) -> None:
        """In any order, and as often as they are seen."""
        with self.database.transaction(durable=True) as db:
            for plan in plans:
                span_s = claims.span_s(plan.negotiation, plan.horizon)
                if db.execute("INSERT OR IGNORE INTO plans VALUES (?, ?, ?)", (plan.negotiation, *span_s)).rowcount:
                    _book(db, plan, span_s)
                if plan.withdrawn_s is not None:
                    withdrawn = (plan.negotiation, plan.withdrawn_s)
                    db.execute("DELETE FROM claims WHERE negotiation = ? AND start_s >= ?", withdrawn)
            _keep_latest(db, "plans", "negotiation", KEPT_PLANS)
            _keep_latest(db, "claims", "start_s", KEPT_CLAIMS)

    def book_bill(self, day: date, bill: Bill) -> None:
        """One for fewer hours replaces nothing: records are kept for less long than bills."""
        sums = (bill.hours, bill.bought_kwh, bill.sold_kwh, bill.used_kwh, bill.cost, bill.reference_cost)
        with self.database.transaction() as db:
            db.execute("DELETE FROM bills WHERE day = ? AND hours <= ?", (day.isoformat(), bill.hours))
            row = (day.isoformat(), *sums, json.dumps(bill.devices_kwh))
            db.execute("INSERT OR IGNORE INTO bills VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
            _keep_latest(db, "bills", "day", KEPT_DAYS)

    def bills(self) -> dict[date, Bill]:
        with self.database.transaction() as db:
            try:
                return {
                    date.fromisoformat(day): Bill(hours, bought, sold, used, cost, reference, json.loads(devices))
                    for day, hours, bought, sold, used, cost, reference, devices in db.execute("SELECT * FROM bills")
                }
            except (ValueError, TypeError) as error:
                raise Damaged("a bill cannot be read") from error

    def first_claim_s(self) -> float:
        """Infinity if there is none."""
        with self.database.transaction() as db:
            (start_s,) = db.execute("SELECT min(start_s) FROM claims").fetchone()
        return math.inf if start_s is None else float(start_s)

    def claims(self, spans_s: Mapping[date, tuple[float, float]]) -> dict[date, Claim]:
        """The sum of the intervals that start in each span, where there are any."""
        query = "SELECT sum(owed), sum(extra_cost) FROM claims WHERE start_s >= ? AND start_s < ?"
        with self.database.transaction() as db:
            sums = {day: db.execute(query, span_s).fetchone() for day, span_s in spans_s.items()}
        return {day: Claim(*row) for day, row in sums.items() if row[0] is not None}


def _book(db: sqlite3.Connection, plan: Plan, span_s: tuple[float, float]) -> None:
    """A plan without prices earns nothing, but it still ends the claims of older ones."""
    number, horizon, money = plan.negotiation, plan.horizon, plan.settlement
    db.execute("DELETE FROM claims WHERE negotiation < ? AND start_s >= ? AND start_s < ?", (number, *span_s))
    if money is None:
        return
    change_kw = plan.schedule_kw - money.own_parts_kw.sum(axis=0)
    owed = claims.by_interval(horizon, money.price_per_kwh, change_kw, money.payment)
    newer = db.execute("SELECT from_s, until_s FROM plans WHERE negotiation > ?", (number,)).fetchall()
    counted = claims.counted(number, horizon, plan.withdrawn_s, newer)
    rows = [
        (int(start_s), number, amount, money.extra_cost / horizon.intervals)
        for start_s, amount in zip(claims.starts_s(horizon)[counted].tolist(), owed[counted].tolist(), strict=True)
    ]
    db.executemany("REPLACE INTO claims VALUES (?, ?, ?, ?)", rows)


def _keep_latest(db: sqlite3.Connection, table: str, key: str, count: int) -> None:
    db.execute(f"DELETE FROM {table} WHERE {key} <= (SELECT {key} FROM {table} ORDER BY 1 DESC LIMIT 1 OFFSET {count})")
