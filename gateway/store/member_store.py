"""A gateway's store: schedules by keyed hash, prepared and committed plans, and what it has already revealed."""

import json
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path

from gateway.horizon import Parts
from gateway.negotiation.ports import Measurement, Tenure
from gateway.plan import Plan
from gateway.privacy.keys import digest
from gateway.store.database import Damaged, Database
from gateway.store.rows import blob_of, horizon_columns, horizon_from, values_from

MIGRATIONS = (
    """
    CREATE TABLE schedules (key BLOB PRIMARY KEY, devices INTEGER NOT NULL, parts BLOB NOT NULL);
    CREATE TABLE negotiations (negotiation INTEGER PRIMARY KEY, attempt INTEGER NOT NULL, joined_s REAL NOT NULL);
    CREATE TABLE plans (
        negotiation INTEGER NOT NULL, ballot BLOB NOT NULL, committed INTEGER NOT NULL, issued_s INTEGER NOT NULL,
        start_s INTEGER NOT NULL, interval_minutes INTEGER NOT NULL, intervals INTEGER NOT NULL,
        devices TEXT NOT NULL, parts BLOB NOT NULL, checksum BLOB NOT NULL, from_s INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (negotiation, ballot));
    CREATE TABLE reported (
        start_s INTEGER PRIMARY KEY, end_s INTEGER NOT NULL, ballot BLOB NOT NULL,
        power_kw REAL NOT NULL, estimated INTEGER NOT NULL);
    CREATE TABLE reporting (floor_s INTEGER NOT NULL, planned_until_s INTEGER NOT NULL);
    INSERT INTO reporting VALUES (0, 0)
    """,
)
KEPT_PLANS = 32
"""Older plans stay only while some part of them is still to be in force."""
KEPT_PREPARED = 64
KEPT_NEGOTIATIONS = 256
KEPT_REPORTS_S = 40 * 86400
_PLAN_COLUMNS = "negotiation, start_s, interval_minutes, intervals, devices, parts"


class MemberStore:
    """Implements `StorePort`. `unix_s` serves only to bound what may be reported."""

    def __init__(self, path: Path | None, unix_s: Callable[[], float], *, writer: bool = True) -> None:
        self._unix_s = unix_s
        # With a damaged file goes the record of what was reported, so nothing before that moment may be.
        self.database = Database(
            path, MIGRATIONS, writer=writer, after_loss=lambda: f"UPDATE reporting SET floor_s = {int(unix_s())}"
        )

    def close(self) -> None:
        self.database.close()

    def newest_attempt(self) -> int:
        with self.database.transaction() as db:
            return int(db.execute("SELECT coalesce(max(attempt), -1) FROM negotiations").fetchone()[0])

    def joined_at_s(self) -> dict[int, float]:
        with self.database.transaction() as db:
            return dict(db.execute("SELECT negotiation, joined_s FROM negotiations"))

    def record_attempt(self, negotiation: int, attempt: int, at_s: float) -> None:
        with self.database.transaction(durable=True) as db:
            db.execute("REPLACE INTO negotiations VALUES (?, ?, ?)", (negotiation, attempt, at_s))
            db.execute(
                "DELETE FROM negotiations WHERE attempt NOT IN"
                " (SELECT attempt FROM negotiations ORDER BY attempt DESC LIMIT ?)",
                (KEPT_NEGOTIATIONS,),
            )

    def put(self, key: bytes, parts_kw: Parts) -> None:
        with self.database.transaction() as db:
            db.execute("INSERT OR IGNORE INTO schedules VALUES (?, ?, ?)", (key, len(parts_kw), blob_of(parts_kw)))

    def get(self, key: bytes) -> Parts | None:
        with self.database.transaction() as db:
            row = db.execute("SELECT devices, parts FROM schedules WHERE key = ?", (key,)).fetchone()
        return values_from(row[1]).reshape(row[0], -1) if row else None

    def prune_schedules(self) -> None:
        with self.database.transaction() as db:
            db.execute("DELETE FROM schedules")

    def prepare(self, plan: Plan, ballot: bytes, issued_s: int) -> None:
        row = (plan.negotiation, *horizon_columns(plan.horizon), json.dumps(plan.devices), blob_of(plan.parts_kw))
        with self.database.transaction(durable=True) as db:
            db.execute(
                f"INSERT OR IGNORE INTO plans ({_PLAN_COLUMNS}, checksum, ballot, issued_s, committed)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0)",
                (*row, digest("plan", *row), ballot, issued_s),
            )
            db.execute(
                "DELETE FROM plans WHERE rowid IN"
                " (SELECT rowid FROM plans WHERE NOT committed ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (KEPT_PREPARED,),
            )

    def commit(self, negotiation: int, ballot: bytes) -> bool:
        with self.database.transaction(durable=True) as db:
            db.create_function("as_committed", 1, _as_committed)
            changed = db.execute(
                "UPDATE plans SET committed = 1, checksum = as_committed(checksum)"
                " WHERE negotiation = ?1 AND ballot = ?2"
                " AND NOT EXISTS (SELECT 1 FROM plans WHERE negotiation = ?1 AND committed)",
                (negotiation, ballot),
            ).rowcount
            if changed:
                db.execute("DELETE FROM plans WHERE negotiation = ? AND NOT committed", (negotiation,))
                self._note_tenure(db, negotiation)
                self._prune_plans(db)
        return bool(changed)

    def plans(self) -> list[Plan]:
        query = f"SELECT checksum, {_PLAN_COLUMNS} FROM plans WHERE committed ORDER BY negotiation"
        with self.database.transaction() as db:
            return [_plan_from(*row) for row in db.execute(query).fetchall()]

    def tenures(self) -> list[Tenure]:
        query = "SELECT negotiation, ballot, from_s FROM plans WHERE committed ORDER BY negotiation DESC LIMIT ?"
        with self.database.transaction() as db:
            return [Tenure(*row) for row in db.execute(query, (KEPT_PLANS,))]

    def claim(self, measurements: Sequence[Measurement], ballot: bytes) -> list[Measurement | None]:
        with self.database.transaction(durable=True) as db:
            (floor_s,) = db.execute("SELECT floor_s FROM reporting").fetchone()
            claimed = [_claim(db, each, ballot) if each.start_s >= floor_s else None for each in measurements]
            # What is forgotten lies below the floor, and can never be reported again.
            (newest_s,) = db.execute("SELECT coalesce(max(end_s), 0) FROM reported").fetchone()
            floor_s = max(floor_s, newest_s - KEPT_REPORTS_S)
            db.execute("UPDATE reporting SET floor_s = ?", (floor_s,))
            db.execute("DELETE FROM reported WHERE end_s <= ?", (floor_s,))
        return claimed

    def _note_tenure(self, db: sqlite3.Connection, negotiation: int) -> None:
        """A plan that comes late cannot lay claim to hours that an older one may have ruled, even a pruned one."""
        db.execute(
            "UPDATE plans SET from_s = min(?, (SELECT planned_until_s FROM reporting)) WHERE negotiation = ?",
            (int(self._unix_s()), negotiation),
        )
        db.execute(
            "UPDATE reporting SET planned_until_s = max(planned_until_s,"
            " (SELECT start_s + 60 * interval_minutes * intervals FROM plans WHERE negotiation = ?))",
            (negotiation,),
        )

    @staticmethod
    def _prune_plans(db: sqlite3.Connection) -> None:
        rows = db.execute(
            "SELECT negotiation, issued_s, start_s, start_s + 60 * interval_minutes * intervals"
            " FROM plans WHERE committed ORDER BY negotiation DESC"
        ).fetchall()
        # The earliest of the operator's recent times: no single wrong clock can make a live plan look past.
        past_s = min(issued_s for _, issued_s, _, _ in rows[:KEPT_PLANS])
        for age, (negotiation, _, start_s, end_s) in enumerate(rows[KEPT_PLANS:], KEPT_PLANS):
            reached_s = max(start_s, past_s)
            for newer_start_s, newer_end_s in sorted(row[2:] for row in rows[:age]):
                if newer_start_s <= reached_s:
                    reached_s = max(reached_s, newer_end_s)
            if reached_s >= end_s:
                db.execute("DELETE FROM plans WHERE negotiation = ?", (negotiation,))


def _as_committed(checksum: bytes) -> bytes:
    """One flipped bit must not turn a prepared plan into a committed one."""
    return digest("committed", checksum)


def _plan_from(checksum: bytes, *row: int | str | bytes) -> Plan:
    # SQLite checks its structure but not the values, and these go to a device.
    match row:
        case (int(negotiation), int(start_s), int(minutes), int(intervals), str(devices), bytes(parts)) if (
            min(negotiation, start_s, minutes, intervals) >= 0 and _as_committed(digest("plan", *row)) == checksum
        ):
            horizon = horizon_from(start_s, minutes, intervals)
            return Plan(negotiation, horizon, tuple(json.loads(devices)), values_from(parts).reshape(-1, intervals))
    raise Damaged("a plan does not match its checksum")


def _claim(db: sqlite3.Connection, measurement: Measurement, ballot: bytes) -> Measurement | None:
    span = (measurement.start_s, measurement.end_s)
    earlier = db.execute(
        "SELECT start_s, end_s, ballot, power_kw, estimated FROM reported"
        " WHERE start_s BETWEEN ?1 - 86400 AND ?2 - 1 AND end_s > ?1",
        span,
    ).fetchone()
    if earlier is None:
        values = (*span, ballot, measurement.power_kw, measurement.estimated)
        db.execute("INSERT INTO reported VALUES (?, ?, ?, ?, ?)", values)
        return measurement
    # The first value again: a corrected one would show this site's correction.
    return Measurement(*span, earlier[3], bool(earlier[4])) if earlier[:3] == (*span, ballot) else None
