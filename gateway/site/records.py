"""What a site remembers: power by the minute, series by the quarter-hour, counts of writes, and running states.

Control threads touch only memory here. The disk is reached when someone flushes or asks, so it cannot hold up a device.
"""

import json
import logging
import sqlite3
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gateway.errors import StoreError
from gateway.site.quarters import DAYS_BACK, QUARTER_S, Key, Quarters
from gateway.store.database import Damaged, Database

log = logging.getLogger(__name__)

RECORDS_FILE = "site.sqlite"
DAY_S = 86_400
_MAX_PENDING = 20_000  # minutes kept in memory while the disk fails
_MIGRATIONS = (
    """CREATE TABLE minutes (
        minute INTEGER, device TEXT, planned_kw REAL, energy_kws REAL NOT NULL, measured_s REAL NOT NULL,
        PRIMARY KEY (minute, device)
    ) WITHOUT ROWID;
    CREATE TABLE writes (day INTEGER, device TEXT, count INTEGER NOT NULL, PRIMARY KEY (day, device)) WITHOUT ROWID""",
    """CREATE TABLE quarters (
        quarter INTEGER, quantity TEXT, device TEXT, value REAL NOT NULL, PRIMARY KEY (quarter, quantity, device)
    ) WITHOUT ROWID;
    CREATE TABLE states (
        quantity TEXT, device TEXT, json TEXT NOT NULL, PRIMARY KEY (quantity, device)
    ) WITHOUT ROWID""",
)
_ADD_MINUTE = """INSERT INTO minutes VALUES (?, ?, ?, ?, ?) ON CONFLICT (minute, device) DO UPDATE SET
    planned_kw = excluded.planned_kw, energy_kws = energy_kws + excluded.energy_kws,
    measured_s = measured_s + excluded.measured_s"""

Row = tuple[int, str, float | None, float, float]
"""Unix minute, device, planned kW, measured energy in kW·s, and the seconds that were measured."""


@dataclass
class _Trace:
    until_s: float
    power_kw: float | None = None
    valid_until_s: float = 0.0
    open: bool = False


class Records:
    """A reading counts from when it is noted until the next one, so the past never changes.

    Without a path, they live in memory.
    """

    def __init__(self, path: Path | None, planned_kw: Callable[[str, float], float | None], keep_days: int) -> None:
        self._path, self._planned_kw, self._keep_days = path, planned_kw, keep_days
        self._memory, self._disk = threading.Lock(), threading.Lock()
        self._database: Database | None = None
        self._traces: dict[str, _Trace] = {}
        self._pending: dict[tuple[int, str], tuple[float | None, float, float]] = {}
        self._writes: Counter[tuple[int, str]] = Counter()
        self.quarters = Quarters()
        self.states: dict[Key, Any] = {}
        """Small values that outlast a restart, as JSON can hold them. Replace a value; never change it in place."""
        self._saved_states: dict[Key, Any] = {}
        self.urgent = False
        """Something is unsaved that a crash must not undo."""
        self.problem: str | None = None

    def open(self) -> None:
        with self._disk:
            try:
                with self._connected().transaction() as connection:
                    rows = connection.execute("SELECT day, device, count FROM writes").fetchall()
                    self._restore(connection)
            except StoreError as error:
                self._report(error)
                return
        with self._memory:
            self._writes.update({(day, device): count for day, device, count in rows})

    def close(self) -> None:
        with self._disk:
            if self._database:
                self._database.close()

    def count_write(self, device: str, now_s: float) -> None:
        with self._memory:
            self._writes[int(now_s // DAY_S), device] += 1
            self.urgent = True

    def writes_today(self, device: str, now_s: float) -> int:
        with self._memory:
            return self._writes[int(now_s // DAY_S), device]

    def note(self, device: str, now_s: float, power_kw: float | None, valid_for_s: float) -> None:
        with self._memory:
            trace = self._advance(device, now_s)
            trace.power_kw, trace.valid_until_s = power_kw, now_s + valid_for_s

    def advance(self, device: str, now_s: float) -> None:
        with self._memory:
            self._advance(device, now_s)

    def interrupt(self) -> None:
        """The clock is in doubt: nothing counts until the next note."""
        with self._memory:
            for trace in self._traces.values():
                trace.open, trace.power_kw = False, None

    def flush(self, now_s: float | None) -> None:
        """Old rows are pruned only when the time is given, which must then be trusted."""
        with self._disk:
            with self._memory:
                pending, writes, self.urgent = dict(self._pending), dict(self._writes), False
            quarters, states = self.quarters.take_unsaved(), dict(self.states)
            changed = [
                (*key, json.dumps(value)) for key, value in states.items() if self._saved_states.get(key) != value
            ]
            try:
                with self._connected().transaction() as connection:
                    connection.executemany(_ADD_MINUTE, [(*key, *value) for key, value in pending.items()])
                    counts = [(*key, count) for key, count in writes.items()]
                    connection.executemany("INSERT OR REPLACE INTO writes VALUES (?, ?, ?)", counts)
                    connection.executemany("INSERT OR REPLACE INTO states VALUES (?, ?, ?)", changed)
                    if self._path:
                        connection.executemany("INSERT OR REPLACE INTO quarters VALUES (?, ?, ?, ?)", quarters)
                    if now_s is not None:
                        oldest = (now_s - self._keep_days * DAY_S) // 60
                        connection.execute("DELETE FROM minutes WHERE minute < ?", (oldest,))
                        connection.execute("DELETE FROM writes WHERE day < ?", (now_s // DAY_S,))
                        oldest = (now_s - min(self._keep_days, DAYS_BACK) * DAY_S) // QUARTER_S
                        connection.execute("DELETE FROM quarters WHERE quarter < ?", (oldest,))
            except StoreError as error:
                self.quarters.give_back(quarters)
                self._report(error)
                return
            self.problem, self._saved_states = None, states
            self._forget(pending, now_s)

    def first_s(self, now_s: float) -> float:
        """No minute before this has a record."""
        with self._disk:
            minutes = [int(now_s // 60)]
            try:
                if self._database:
                    with self._database.transaction() as connection:
                        minutes += connection.execute("SELECT min(minute) FROM minutes").fetchone()
            except StoreError as error:
                self._report(error)
            with self._memory:
                minutes += (minute for minute, _ in self._pending)
        return 60.0 * min(minute for minute in minutes if minute is not None)

    def rows(self, start_s: float, end_s: float) -> list[Row]:
        """The minutes that overlap this span. One minute of one device may come as two rows, which add up."""
        span = (int(start_s // 60), -int(-end_s // 60))
        with self._disk:
            stored: list[Row] = []
            try:
                if self._database:
                    with self._database.transaction() as connection:
                        query = "SELECT * FROM minutes WHERE minute >= ? AND minute < ?"
                        stored = connection.execute(query, span).fetchall()
            except StoreError as error:
                self._report(error)
            with self._memory:
                return stored + [(*key, *value) for key, value in self._pending.items() if span[0] <= key[0] < span[1]]

    def _restore(self, connection: sqlite3.Connection) -> None:
        series: dict[Key, dict[int, float]] = defaultdict(dict)
        for quarter, quantity, device, value in connection.execute("SELECT * FROM quarters ORDER BY quarter"):
            series[quantity, device][quarter] = value
        try:
            for key, values in series.items():
                self.quarters.restore(key, np.array(list(values), int), np.array(list(values.values()), float))
            rows = connection.execute("SELECT * FROM states")
            self._saved_states = {(quantity, device): json.loads(text) for quantity, device, text in rows}
        except (ValueError, TypeError) as error:
            raise Damaged("a value cannot be read") from error
        self.states.update(self._saved_states)

    def _advance(self, device: str, now_s: float) -> _Trace:
        trace = self._traces.setdefault(device, _Trace(now_s))
        if not trace.open or now_s - trace.until_s > DAY_S:
            trace.until_s, trace.open = max(trace.until_s, now_s), True
        while trace.until_s < now_s:
            minute = int(trace.until_s // 60)
            end_s = min(now_s, 60.0 * (minute + 1))
            seconds = 0.0 if trace.power_kw is None else max(min(end_s, trace.valid_until_s) - trace.until_s, 0.0)
            _, energy_kws, measured_s = self._pending.get((minute, device), (None, 0.0, 0.0))
            planned_kw = self._planned_kw(device, 60.0 * minute + 30)
            energy_kws += (trace.power_kw or 0.0) * seconds
            self._pending[minute, device] = (planned_kw, energy_kws, measured_s + seconds)
            trace.until_s = end_s
        while len(self._pending) > _MAX_PENDING:
            del self._pending[next(iter(self._pending))]
        return trace

    def _forget(self, flushed: dict[tuple[int, str], tuple[float | None, float, float]], now_s: float | None) -> None:
        with self._memory:
            for key, value in flushed.items():
                # A minute may have grown while it was being written.
                if (latest := self._pending.pop(key, value)) != value:
                    self._pending[key] = (latest[0], latest[1] - value[1], latest[2] - value[2])
            for key in [key for key in self._writes if now_s is not None and key[0] < now_s // DAY_S]:
                del self._writes[key]

    def _connected(self) -> Database:
        if self._database is None:
            self._database = Database(self._path, _MIGRATIONS)
            for aside in self._database.set_aside:
                log.error("The site's records were damaged and are kept as %s. New ones take their place.", aside)
        return self._database

    def _report(self, error: StoreError) -> None:
        if self.problem != str(error):
            log.error("%s", error)
        self.problem = str(error)
