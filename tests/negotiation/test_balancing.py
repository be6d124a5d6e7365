"""Private balancing between negotiations."""

import os
from dataclasses import replace

import numpy as np
import pytest

from gateway.names import OPERATOR
from gateway.negotiation.operator.balancing import Balancer, fractions
from gateway.negotiation.operator.cohorts import CohortBook
from gateway.negotiation.operator.request import Unit
from gateway.negotiation.ports import Imbalance
from gateway.negotiation.wire.messages import Close, Correction, SlotAnswer, SlotRequest
from gateway.privacy import ring
from tests.support.tampering import VICTIM, lie, tamper, written
from tests.support.worlds import Street

BATTERY = Imbalance(0.0, 2.0, 3.0, 0.0, 0.0)
SURPRISED = Imbalance(-0.5, 0.0, 0.0, 1.0, 0.0)


class Balanced(Street):
    """The victim has no battery, and an unforeseen load. The plan has just begun, and lasts four hours."""

    def __init__(self, members=10, **policy):
        super().__init__(members)
        self.negotiate(horizon=replace(self.scenario.horizon, interval_minutes=60), target_kw=np.zeros(4))
        self.settle()
        self.network.now_s, self.balancer = 12 * 3600, Balancer(1)
        for name in self.names:
            self.restart_with(name, {"miss": SURPRISED if name == VICTIM else BATTERY}, **policy)

    def slot(self, after_s=60):
        self.network.now_s += after_s
        slot = self.balancer.slot(self.operator_context, self.network.now_s, self.unix_s(), self.unix_s() + 900)
        self.network.attach(OPERATOR, slot)
        self.run(slot)
        ended_s = self.network.now_s
        self.network.at(ended_s + 0.1, lambda: None)
        while self.network.now_s < ended_s + 0.1:
            self.network.step()
        return slot

    def corrections_kw(self, name):
        return self.contexts[name].site.corrections_kw

    def answer_to(self, message, name=VICTIM):
        channels = self.balancer.session.channels
        packet = channels.letter(name, message)
        channels.collect()
        return [channels.open(each, 0) for each in self.members[name].receive(packet, self.network.now_s).packets]

    def request(self, **changes):
        fields = {"session": self.balancer.session.seating.common.attempt, "at_s": int(self.unix_s())}
        return SlotRequest(**fields | {"plan": self.journal.decisions(1)[0].negotiation} | changes)


@pytest.fixture
def street():
    street = Balanced()
    assert street.slot().outcome
    return street


@pytest.mark.parametrize("members", [10, pytest.param(70, marks=pytest.mark.slow)])
def test_the_batteries_of_the_others_take_up_a_miss(members):
    street = Balanced(members)
    outcome = street.slot().outcome
    assert (outcome.members, outcome.miss_kwh) == (members, -0.5) and outcome.correction_kw == pytest.approx(
        2, rel=0.01
    )
    assert street.corrections_kw(VICTIM) == [0]
    assert sum(street.corrections_kw(name)[0] for name in street.names) == pytest.approx(outcome.correction_kw)


def test_other_devices_help_only_once_the_batteries_are_spent():
    room = Imbalance(0, battery_up_kw=4, battery_down_kw=0, other_up_kw=2, other_down_kw=8)
    assert [fractions(room, kw) for kw in (2, 5, 9, -2)] == [(0.5, 0, 2), (1, 0.5, 5), (1, 1, 6), (0, -0.25, -2)]


def test_the_keys_outlast_a_negotiation(street):
    assert street.negotiate(horizon=street.journal.decisions(1)[0].horizon).result.committed
    joins = written(street)["join"]
    assert street.slot().outcome and written(street)["join"] == joins


@pytest.mark.parametrize("policy", [{"balancing": False}, {"balancing_min_roster": 11}])
def test_one_owners_no_leaves_too_few(policy):
    street = Balanced()
    street.restart_with(VICTIM, **policy)
    assert street.slot().failure and not any(written(street, name)["slot_answer"] for name in street.names)


def test_a_member_holds_its_smallest_roster_against_the_operator(monkeypatch):
    street = Balanced(5)
    monkeypatch.setattr(CohortBook, "units", lambda book, _: [Unit((name,), 3) for name in book._joins])
    assert street.slot().failure and street.said(VICTIM, "a roster of 5 is below")


def test_a_lost_slot_costs_nothing_more_and_a_dead_member_only_its_cohort():
    street = Balanced(15)
    street.slot()
    street.start_member("site-001")
    assert "site-001" in street.slot().failure and street.slot().outcome.members == 15
    street.stop("site-001")
    assert street.slot().failure and street.slot().outcome.members == 10
    street.start_member("site-001")
    assert street.slot(after_s=900).outcome.members == 15


@pytest.mark.parametrize("words", [b"", None], ids=["refusing", "garbage"])
def test_a_spoiler_costs_only_its_cohort(words):
    street = Balanced(15)
    lie(street.members[VICTIM], SlotAnswer, lambda _: {"partial_sum": os.urandom(48) if words is None else words})
    assert [street.slot().outcome for _ in range(12)][-1].members == 10


def test_one_sum_a_slot(street):
    first = street.request(at_s=int(street.balancer.last_sum_s))
    assert street.answer_to(first) == street.answer_to(first) and written(street)["slot_answer"] == 1
    assert not street.answer_to(street.request(at_s=first.at_s + 60))[0].partial_sum  # by the monotonic clock
    street.network.now_s += 45
    assert not street.answer_to(street.request())[0].partial_sum  # by the slots' times
    assert not street.answer_to(street.request(at_s=first.at_s + 600))[0].partial_sum  # by the wall clock
    street.network.now_s += 13
    assert street.answer_to(street.request(at_s=first.at_s + 60))[0].partial_sum


def test_no_zeros_without_the_plan(street):
    street.network.now_s += 60
    assert not street.answer_to(street.request(plan=7))[0].partial_sum
    street.stores[VICTIM].withdraw(street.request().plan)
    assert not street.answer_to(street.request())[0].partial_sum


def test_no_sum_after_leaving_the_cohort(street):
    street.stores[VICTIM].set_away(True)
    assert VICTIM in street.slot().failure


def test_one_correction_a_sum(street):
    request = street.request(at_s=int(street.balancer.last_sum_s))
    street.answer_to(Correction(session=request.session, at_s=request.at_s, of_batteries=-1, of_the_rest=0), "site-001")
    assert len(street.corrections_kw("site-001")) == 1


def test_members_who_got_different_corrections_yield_no_sum(street):
    tamper(street.members["site-001"], Correction, lambda _: {"of_batteries": 1.0})
    assert street.slot().outcome and "noise" in street.slot().failure


@pytest.mark.parametrize("late_s", [1, 5])
def test_answers_from_both_sides_of_an_intervals_end_yield_no_sum(street, late_s):
    street.network.now_s = 13 * 3600 - 3
    request = street.request()
    answers = [street.answer_to(request, name)[0] for name in street.names if name != VICTIM]
    street.network.now_s += late_s
    words = ring.add(answer.partial_sum for answer in (*answers, *street.answer_to(request)))
    assert (ring.opened(words, 10) is None) == (late_s > 3)


def test_a_session_gives_no_final_sum(street):
    close = Close(attempt=street.request().session, epoch=0, choice=b"", root=bytes(32), proof=b"")
    assert street.answer_to(close) == []
