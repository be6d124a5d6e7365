from dataclasses import replace

import numpy as np
import pytest

from gateway.negotiation.operator import tracing
from gateway.negotiation.operator.coordinator import Coordinator
from gateway.negotiation.operator.seating import Seating
from gateway.negotiation.operator.sums import Sums
from gateway.negotiation.wire import tree
from gateway.negotiation.wire.messages import Final
from gateway.privacy import ring
from tests.support.worlds import Bench, Street


@pytest.fixture
def world():
    world = Bench(4)
    world.negotiate()
    return world


def deliver(world, readings_kw, wanted=(1, 1, 1, 1), without=()):
    """As an operator of wire version 1 asks: without the number of the plan."""
    for name, each in zip(world.names, readings_kw, strict=True):
        world.restart_with(name, {"readings_kw": each})
    world.operator_context = replace(
        world.operator_context, members={n: world.peers[n] for n in world.names if n not in without}
    )
    return world.negotiate("delivery", target_kw=np.array(wanted, float))


def test_only_intervals_that_are_over_everywhere_open(world):
    delivery = deliver(world, [[1, 2, 3], [10, 20, 30], [-0.5, 0], [0, 0, 0]]).delivery
    assert delivery.measured_kw.tolist() == pytest.approx([10.5, 22, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("site", [{"simulated": True}, {"simulated": False, "estimates": True}])
def test_without_a_grid_meter_a_missing_reading_counts_as_planned_and_is_said(site):
    world = Bench(4) if site["simulated"] else Street(4)
    world.negotiate()
    world.restart_with(world.names[0], site)
    delivery = deliver(world, [[np.nan], [1], [1], [1]]).delivery
    assert delivery.measured_kw[0] == pytest.approx(3 + world.stores[world.names[0]].plans()[0].schedule_kw[0])
    assert delivery.estimated_sites[0] == 1


def test_a_site_without_a_grid_meter_gives_its_estimate_and_is_counted(world):
    world.restart_with(world.names[0], {"estimates": True})
    delivery = deliver(world, [[1]] * 4).delivery
    assert (delivery.measured_kw[0], delivery.estimated_sites[0]) == (4, 1)


def negotiate_again(world, at_s, without=(), **options):
    world.network.now_s = (world.scenario.horizon.start - world.founded).total_seconds() + at_s
    world.operator_context = replace(
        world.operator_context, members={n: world.peers[n] for n in world.names if n not in without}
    )
    assert world.negotiate(**options).result.committed


def test_nobody_reports_to_a_part_of_the_plans_roster(world):
    """The plan's total less that sum would be the schedule of the member left out."""
    assert deliver(world, [[np.nan] * 4] * 4, without=world.names[3:]).delivery is None
    assert any("other members than those of the plan" in notice for notice in world.notices)
    assert [member.channels.written["final"] for member in world.members.values()] == [0] * 4


def test_a_late_plan_does_not_open_hours_that_an_older_one_ruled(world):
    negotiate_again(world, at_s=1000, without=world.names[3:])
    delivery = deliver(world, [[1] * 4] * 4, without=world.names[3:]).delivery
    assert delivery.measured_kw.tolist() == pytest.approx([np.nan, np.nan, 3, 3], nan_ok=True)


def test_an_old_plan_does_not_open_hours_that_a_newer_one_took_over(world):
    rest = replace(world.scenario.horizon, start=world.scenario.horizon.start_of(2), intervals=2)
    negotiate_again(world, at_s=0, without=world.names[3:], horizon=rest, target_kw=np.zeros(2))
    delivery = deliver(world, [[1] * 4] * 4).delivery
    assert delivery.measured_kw.tolist() == pytest.approx([4, 4, np.nan, np.nan], nan_ok=True)


def test_members_who_hold_different_plans_yield_no_sum(world, monkeypatch):
    monkeypatch.setattr(world.stores[world.names[0]], "commit", lambda *_: False)
    negotiate_again(world, at_s=-60)
    assert deliver(world, [[np.nan] * 4] * 4).delivery is None and world.said("operator", "noise")


def test_a_tree_reports_without_those_who_dropped_out_of_its_plan(monkeypatch):
    world = tree_with_a_dropout(monkeypatch)
    assert world.negotiate().result.dropped == ["site-005"]
    assert deliver(world, [[1]] * 16, without=["site-005"]).delivery.measured_kw[0] == 15


def test_the_operator_cannot_name_other_participants_than_those_who_sum(monkeypatch):
    world, honest = tree_with_a_dropout(monkeypatch), Seating.without
    monkeypatch.setattr(Seating, "without", lambda seating, gone: honest(seating, {4} if gone else gone))
    world.negotiate()
    assert world.members["site-004"].channels.written["join"] == 2  # it left the first attempt
    assert any(notice.startswith("site-004") and "plan's participants" in notice for notice in world.notices)


def tree_with_a_dropout(monkeypatch):
    monkeypatch.setattr(tree, "ONE_GROUP_MEMBERS", 4)
    monkeypatch.setattr(tree, "FAN_IN", 4)
    world = Bench(16)
    victim = world.start_member("site-005")
    world.network.on_output.append(lambda *_: victim.decisions and world.network.detach("site-005"))
    return world


def test_asking_again_does_not_show_one_sites_correction(world):
    deliver(world, [[1], [2], [4], [8]])
    assert deliver(world, [[1.5], [2], [4], [8]]).delivery.measured_kw[0] == 15


def test_a_plan_does_not_open_the_hours_before_it_came():
    world = Street(4)
    negotiate_again(world, at_s=1000)
    assert deliver(world, [[1] * 4] * 4).delivery.measured_kw.tolist() == pytest.approx(
        [np.nan, np.nan, 4, 4], nan_ok=True
    )


def test_a_newer_plan_leaves_the_hours_before_it_came_to_the_older(world):
    older = world.journal.decisions(1)[0]
    negotiate_again(world, at_s=1000)
    measured_kw = world.deliver([[1] * 4] * 4, plan=older).delivery.measured_kw
    assert measured_kw.tolist() == pytest.approx([4, np.nan, np.nan, np.nan], nan_ok=True)


@pytest.fixture
def street():
    street = Street(10)
    street.negotiate()
    street.network.now_s += 14 * 3600
    return street


@pytest.mark.parametrize("trouble", ["offline", "refuses"])
def test_a_report_covers_the_cohorts_that_answer_and_the_others_report_later(street, trouble):
    others = sorted(set(street.names) - set(street.cohort_of("site-000")))
    street.stop("site-000") if trouble == "offline" else street.restart_with("site-000", report_delivery=False)
    operator = street.deliver([[1] * 4] * len(street.network.nodes.keys() & street.names))
    assert list(operator.participants) == others and operator.delivery.measured_kw.tolist() == [5] * 4
    assert operator.delivery.planned_kw == pytest.approx(street.committed_total_kw(others))
    street.restart_with("site-000", report_delivery=True)
    delivery = street.deliver([[1] * 4] * 10).delivery
    assert delivery.measured_kw.tolist() == [10] * 4 and delivery.planned_kw is None


def test_a_cohort_that_cannot_report_an_interval_does_not_close_it_for_the_others(street):
    delivery = street.deliver([[1] * 2] + [[1] * 4] * 9).delivery
    assert delivery.measured_kw.tolist() == delivery.sites.tolist() == [10, 10, 5, 5]


@pytest.mark.parametrize("gap_kw", [np.nan, np.inf])
def test_a_plan_never_stands_in_for_a_grid_meter(street, gap_kw):
    delivery = street.deliver([[1, gap_kw, 1, 1]] + [[1] * 4] * 9).delivery
    assert delivery.measured_kw.tolist() == delivery.sites.tolist() == [10, 5, 10, 10]
    assert not delivery.estimated_sites.any()


def test_cohorts_are_summed_apart_only_for_the_intervals_that_did_not_open(street, monkeypatch):
    opened, honest = [], Sums.open_readings
    monkeypatch.setattr(Sums, "open_readings", lambda *args: opened.append(honest(*args)) or opened[-1])
    delivery = street.deliver([[1, np.nan, 1, 1]] + [[1] * 4] * 9).delivery
    assert sorted(each.sites.tolist() for each in opened) == [[0, 0, 0, 0], [0, 5, 0, 0], [10, 0, 10, 10]]
    others = sorted(set(street.names) - set(street.cohort_of("site-000")))
    whole_kw, others_kw = street.committed_total_kw(street.names), street.committed_total_kw(others)
    assert delivery.planned_kw == pytest.approx(np.where([1, 0, 1, 1], whole_kw, others_kw), abs=1e-5)


@pytest.mark.parametrize(("demanding", "sites"), [(1, 5), (15, 0)])
def test_a_gap_costs_no_other_interval_of_those_who_cannot_be_summed_apart(monkeypatch, demanding, sites):
    """As gateways of the first release cannot."""
    monkeypatch.setattr(tracing, "LARGEST_MIN_ROSTER", 5)
    street = Street(15)
    for name in street.names[:demanding]:
        street.restart_with(name, min_roster=6)
    street.negotiate()
    street.network.now_s += 14 * 3600
    dead = next(name for name in street.names if name not in street.cohort_of("site-000"))
    operator = street.deliver([[1, np.nan if name == dead else 1, 1, 1] for name in street.names])
    assert (operator.delivery.sites.tolist(), len(operator.participants)) == ([15, sites, 15, 15], 15)
    if sites:  # all have answered, so the routine will stop asking
        assert len(street.deliver([[np.nan if name == dead else 1] * 4 for name in street.names]).participants) == 15


def test_a_report_of_another_length_opens_no_word(monkeypatch):
    """Masks of two lengths begin alike, so one member's planned power would lie beside its mates' head counts."""
    street, finals = Street(5), {}
    street.negotiate()
    victim, honest, receiving = street.names[0], Seating.roster_for, Coordinator.receive

    def roster_for(seating, seat):
        return honest(seating, seat).model_copy(update={"with_plan": seating.names[seat] == victim})

    def receive(coordinator, name, message, now_s):
        if isinstance(message, Final):
            finals.setdefault(name, message.partial_sum[: 8 * (2 * 4 + 1)])
        receiving(coordinator, name, message, now_s)

    monkeypatch.setattr(Seating, "roster_for", roster_for)
    monkeypatch.setattr(Coordinator, "receive", receive)
    street.deliver([[1] * 4] * 5)
    assert len(finals) == 5 and abs(ring.from_ring(ring.add(finals.values()))[-1]) > 1000
