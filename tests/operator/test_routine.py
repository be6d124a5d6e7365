from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from gateway.documents import validate
from gateway.errors import InputError
from gateway.folders.operate_settings import OperateSettings
from gateway.horizon import Horizon
from gateway.names import OPERATOR
from gateway.negotiation.ports import Decision
from gateway.operator import routine_totals as totals
from gateway.operator.routine import Routine
from gateway.operator.routine_plans import Planning
from gateway.store import journal as journal_module
from gateway.store.deliveries import Delivered
from gateway.store.journal import Journal
from tests.support.worlds import Street

BERLIN = {"timezone": "Europe/Berlin"}
MIDNIGHT_S = datetime(2027, 1, 11, 23, tzinfo=UTC).timestamp()


def hours_from(hour, hours):
    return Horizon(datetime.fromtimestamp(MIDNIGHT_S + 3600 * hour, UTC), 15, 4 * hours)


def commit(decided_hour, first_hour, kw, members="abc"):
    """Its number is its power."""
    total_kw = np.full(96, float(kw))
    decided_s = int(MIDNIGHT_S + 3600 * decided_hour)
    return Decision(kw, b"", "lockstep", decided_s, hours_from(first_hour, 24), total_kw, total_kw, tuple(members))


COMMITS = [commit(2.02, 3, 4), commit(0.96, 1, 3), commit(-0.04, 0, 2), commit(-1.04, -1, 1)]


class Operated(Street):
    """It begins at 13:00 in Berlin."""

    def __init__(self, members=3, **settings):
        super().__init__(members, cohort_size=3)
        self.settings = OperateSettings(**BERLIN | {"horizon_hours": 3, "balancing_slot_minutes": 0} | settings)
        self.routine = Routine(self.settings)

    def operate(self, until_hour):
        """Gives the local time and the kind of each job, with a question mark if it failed."""
        jobs, until_s = [], 3600 * (until_hour - 13)
        while (
            wait_s := self.routine.due_s(self.journal, self.unix_s()) - self.unix_s()
        ) + self.network.now_s < until_s:
            self.network.at(self.network.now_s + wait_s + 1e-3, lambda: None)
            self.settle()
            moment = datetime.fromtimestamp(self.unix_s(), self.settings.zone)
            if job := self.routine.start(self.operator_context, self.journal, self.network.now_s, self.unix_s()):
                self.network.attach(OPERATOR, job.node)
                self.run(job.node)
                failed = self.routine.finish(job, self.journal, self.unix_s()).warning
                jobs.append(f"{moment:%H:%M} {job.kind}{'?' * failed}")
        return jobs

    def measure(self, *names):
        for name in names:
            self.restart_with(name, {"readings_kw": [-1.0] * 12})


def test_it_plans_before_each_hour_and_collects_after_it_whatever_restarts():
    street = Operated()
    street.measure(*street.names)
    assert street.operate(14.1) == ["13:00 replan", "13:57 replan", "14:00 tomorrow", "14:02 delivery"]
    street.routine = Routine(street.settings)
    assert street.operate(15.1) == ["14:57 replan", "15:02 delivery"]
    rows = street.journal.deliveries(0, 1e10)
    assert [(row.measured_kw, row.sites) for row in rows] == [(-3, 3)] * 7


def test_it_tries_again_ever_less_often_but_never_misses_an_hour():
    street = Operated(plan_tomorrow_at="never", deadline_seconds=20)
    street.stop(*street.names)
    times = [job.removesuffix(" replan?") for job in street.operate(14.1)]
    assert times == ["13:00", "13:01", "13:03", "13:07", "13:15", "13:30", "13:45", "13:59"]
    street.measure(*street.names)
    assert street.operate(14.5) == ["14:14 replan"]


def test_a_cohort_that_was_late_is_collected_afterwards():
    street = Operated(6, plan_tomorrow_at="never")
    street.measure(*street.names)
    street.operate(14)
    street.stop(street.names[0])
    street.operate(14.5)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [3] * 3
    street.measure(street.names[0])
    street.operate(15.5)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [6] * 7


def test_a_meter_without_readings_costs_its_cohort_and_is_not_asked_for_ever():
    street = Operated(6, plan_tomorrow_at="never")
    street.measure(*street.names)
    street.restart_with(street.names[0], {"readings_kw": [np.nan] * 12})
    street.operate(20)
    assert street.operate(20.9) == ["20:02 delivery"] * 2  # for this hour and the last
    assert [(row.measured_kw, row.sites) for row in street.journal.deliveries(0, 1e10)] == [(-3, 3)] * 27


def test_an_interval_is_asked_for_again_if_the_cohorts_could_not_be_summed_apart():
    street, cuts = Operated(6, replan_minutes=0), []
    street.measure(*street.names)
    street.restart_with(street.names[0], {"readings_kw": [-1.0, np.nan, *[-1.0] * 10]})
    street.operate(13.5)
    street.network.now_s += 2 * 3600

    def cut_off_once(*_):
        if not cuts and street.said(OPERATOR, "came out as noise"):
            cuts.append(street.network.offline.update(street.names))

    street.network.on_output.append(cut_off_once)
    street.operate(15.9)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [6] * 6
    street.network.offline.clear()
    street.operate(16.5)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [6, 3] + [6] * 9


def test_a_gateway_that_doubts_its_clock_is_collected_once_it_trusts_it():
    street = Operated(6, plan_tomorrow_at="never")
    street.measure(*street.names)
    street.operate(14)
    street.restart_with(street.names[0], {"clock_trusted": False, "readings_kw": []})
    street.operate(15.5)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [3] * 7
    street.restart_with(street.names[0], {"clock_trusted": True, "readings_kw": [-1.0] * 12})
    street.operate(17.5)
    assert [row.sites for row in street.journal.deliveries(0, 1e10)][:7] == [6] * 7


@pytest.mark.parametrize("dead", ["meter", "gateway"])
def test_without_replanning_one_dead_site_delays_no_other_cohorts_delivery(dead):
    street = Operated(6, replan_minutes=0)
    for name in street.names:
        street.restart_with(name, {"readings_kw": [-1.0] * 43})
    street.operate(14.01)
    if dead == "meter":
        street.restart_with(street.names[0], {"readings_kw": [np.nan] * 43})
    else:
        street.stop(street.names[0])
    assert street.operate(19.5) == [f"{hour}:02 delivery" for hour in range(14, 20)]
    assert [row.sites for row in street.journal.deliveries(0, 1e10)] == [3] * 23


def test_without_replanning_each_day_is_planned_once():
    street = Operated(replan_minutes=0)
    assert [job for job in street.operate(38.5) if "delivery" not in job] == [
        "13:00 replan",
        "14:00 tomorrow",
        "14:00 tomorrow",
    ]
    assert [each.horizon.intervals for each in street.journal.decisions(3)] == [96, 96, 43]


def test_the_declared_and_the_day_ahead_total():
    assert totals.declared_kw(COMMITS, hours_from(-2, 6))[4:].tolist() == [1] * 8 + [2] * 4 + [3] * 5 + [4] * 3
    assert np.isnan(totals.declared_kw(COMMITS, hours_from(-2, 1))).all()
    assert set(totals.day_ahead_kw(COMMITS, hours_from(0, 24), OperateSettings(**BERLIN).zone)) == {2}
    withdrawn = [replace(COMMITS[0], withdrawn_s=int(MIDNIGHT_S + 5 * 3600)), *COMMITS[1:]]
    assert np.isnan(totals.declared_kw(withdrawn, hours_from(4, 2))).tolist() == [False] * 4 + [True] * 4


def test_a_plan_is_held_to_what_its_own_members_have_promised():
    planning, unix_s = Planning(OperateSettings(**BERLIN), None), MIDNIGHT_S + 2 * 3600 - 135
    request = planning.request(COMMITS[1:], unix_s, tomorrow=False)
    assert request.horizon == hours_from(2, 24)
    assert request.prices.goal.declared_kw == (3,) * 4 + (None,) * 92
    assert request.prices.goal.day_ahead_kw == (2,) * 88 + (None,) * 8
    fewer = planning.request([replace(COMMITS[1], participants=("a", "b")), *COMMITS[2:]], unix_s, tomorrow=False)
    assert (fewer.promised_by, fewer.prices.goal.day_ahead_kw[0]) == ({"a", "b"}, 3)


@pytest.mark.parametrize(("day", "intervals"), [("2027-03-27", 92), ("2027-10-30", 100)])
def test_limits_follow_the_local_clock_through_its_changes(day, intervals):
    settings = OperateSettings(**BERLIN, goal={"max_draw_kw": {"17:00": 20, "19:05": "none"}, "max_feed_in_kw": 5})
    request = Planning(settings, None).request([], datetime.fromisoformat(f"{day}T13:00Z").timestamp(), tomorrow=True)
    assert request.prices.goal.high_kw == (5,) * intervals
    assert request.prices.goal.low_kw == (None,) * (intervals - 28) + (-20,) * 9 + (None,) * 19


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"timezone": "Berlin"}, "not a time zone"),
        ({"plan_tomorrow_at": "2pm"}, "not a time of day"),
        ({"plan_tomorrow_at": "never", "replan_minutes": 0}, "nothing would ever be planned"),
        ({"replan_minutes": 720, "horizon_hours": 12}, "end too soon"),
        ({"goal": {"deviation_per_kwh": 30}}, "looks like cents"),
        ({"goal": {"max_draw_kw": -20}}, "greater than or equal to 0"),
    ],
)
def test_settings_that_cannot_be_used(table, words):
    with pytest.raises(InputError, match=words):
        validate(table, OperateSettings, "coalition.toml")


def test_the_journal_is_bounded_and_keeps_the_fuller_delivery(monkeypatch):
    monkeypatch.setattr(journal_module, "KEPT_DECISIONS", 2)
    monkeypatch.setattr(journal_module, "KEPT_DELIVERIES", 3)
    journal = Journal(None)
    for each in reversed(COMMITS):
        journal.record(each)
    assert [each.negotiation for each in journal.decisions(9)] == [4, 3]
    with journal.database.transaction() as db:
        assert db.execute("SELECT count(*) FROM owed").fetchone() == (6,)
    rows = [Delivered(900 * t, 900 * t + 900, 1, 6, 6, 0, 1.0, 2.0, None, None) for t in range(5)]
    journal.record_deliveries(rows)
    journal.record_deliveries([rows[-1]._replace(sites=3)])
    assert journal.deliveries(0, 1e10) == rows[2:]
