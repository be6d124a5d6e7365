import sqlite3
import stat
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gateway.errors import CohdaError, StoreError
from gateway.horizon import Horizon
from gateway.negotiation.ports import Measurement
from gateway.plan import Plan, in_force
from gateway.store.database import Database
from gateway.store.member_store import KEPT_PLANS, KEPT_REPORTS_S, MemberStore

START = datetime(2027, 1, 12, tzinfo=UTC)
NOW_S = int(START.timestamp())


def opened(path, **options):
    return closing(MemberStore(path, lambda: NOW_S, **options))


def plan(negotiation, first_hour=0, hours=2):
    horizon = Horizon(START + timedelta(hours=first_hour), 60, hours)
    return Plan(negotiation, horizon, ("tank", "roof"), np.array([[-1.25] * hours, [negotiation] * hours], float))


def commit(store, each, issued_s=NOW_S):
    store.prepare(each, b"ballot", issued_s)
    assert store.commit(each.negotiation, b"ballot")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.sqlite"


def test_a_committed_plan_survives_a_restart_and_a_prepared_one_is_not_a_plan(path):
    with opened(path) as store:
        commit(store, plan(7))
        store.prepare(plan(8), b"later", NOW_S)
    with opened(path) as store:
        (held,) = store.plans()
        assert (held.negotiation, held.horizon, held.devices) == (7, plan(7).horizon, ("tank", "roof"))
        assert held.schedule_kw.tolist() == [5.75, 5.75]
        assert store.commit(8, b"later")


def test_only_the_owner_can_read_any_of_its_files(path):
    with opened(path) as store:
        store.put(b"key", np.ones((1, 2)))
        assert {stat.S_IMODE(each.stat().st_mode) for each in path.parent.iterdir()} == {0o600}


def test_a_negotiation_is_committed_once_and_only_as_prepared():
    with opened(None) as store:
        store.prepare(plan(1), b"one", NOW_S)
        assert not store.commit(1, b"other")
        assert store.commit(1, b"one")
        store.prepare(plan(1, hours=3), b"other", NOW_S)
        assert not store.commit(1, b"other")
        assert [each.horizon.intervals for each in store.plans()] == [2]


def test_a_newer_plan_rules_only_its_own_horizon():
    plans = [plan(1, hours=4), plan(2, first_hour=1)]
    ruling = [in_force(plans, START + timedelta(hours=hour)) for hour in range(-1, 5)]
    assert [each and each.negotiation for each in ruling] == [None, 1, 2, 2, 1, None]


def test_pruning_keeps_an_old_plan_while_any_of_it_is_to_come():
    with opened(None) as store:
        commit(store, plan(1, first_hour=-5))
        commit(store, plan(2, hours=3))
        for negotiation in range(3, 60):
            commit(store, plan(negotiation))
        commit(store, plan(60), issued_s=NOW_S + 10**8)  # a clock far ahead
        assert [each.negotiation for each in store.plans()] == [2, *range(61 - KEPT_PLANS, 61)]


def test_a_damaged_file_is_kept_and_nothing_earlier_is_reported_again(path):
    for number in (1, 2):
        path.write_bytes(bytes([number]) * 5000)
        with opened(path) as store:
            past, later = (Measurement(NOW_S + at, NOW_S + at + 900, 1.0, False) for at in (-900, 0))
            assert store.claim([past, later], b"roster") == [None, later]
    assert [path.with_name(f"{path.name}.damaged-{n}").read_bytes()[0] for n in (1, 2)] == [1, 2]


def test_a_flipped_bit_in_a_plan_is_never_dispatched(path):
    with opened(path) as store:
        commit(store, plan(1))
    path.write_bytes(path.read_bytes().replace(np.float64(-1.25).tobytes(), np.float64(-2.5).tobytes()))
    with opened(path, writer=False) as reader, pytest.raises(StoreError, match="is damaged"):
        reader.plans()
    with opened(path) as store:
        with pytest.raises(StoreError, match="is kept as"):
            store.plans()
        assert store.plans() == []


def test_a_forgotten_report_cannot_be_made_again():
    old, new = (Measurement(at, at + 900, 1.0, False) for at in (NOW_S, NOW_S + KEPT_REPORTS_S + 900))
    with opened(None) as store:
        assert store.claim([old, new], b"one") == [old, new]
        assert store.claim([old], b"two") == [None]


def test_a_newer_format_is_refused_and_left_alone(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(CohdaError, match="newer release"):
        MemberStore(path, lambda: NOW_S)
    assert path.read_bytes() == before


def test_a_migration_keeps_the_rows_and_a_failed_one_changes_nothing(path):
    first = "CREATE TABLE t (a); INSERT INTO t VALUES (5)"
    Database(path, [first]).close()
    with pytest.raises(StoreError):
        Database(path, [first, "DELETE FROM t; NOT SQL"])
    with closing(Database(path, [first, "ALTER TABLE t ADD b DEFAULT 6"])) as database, database.transaction() as db:
        assert db.execute("SELECT * FROM t").fetchall() == [(5, 6)]
