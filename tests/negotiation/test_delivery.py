from dataclasses import dataclass, replace

import numpy as np
import pytest

from gateway.negotiation.policy import Policy
from tests.support.worlds import Bench


@dataclass
class MeteredSite:
    readings_kw: list

    def measured_kw(self, horizon):
        return np.array(self.readings_kw)


@pytest.fixture
def world():
    world = Bench(4)
    world.negotiate()
    return world


def deliver(world, readings_kw, wanted=(1, 1, 1, 1), without=()):
    for name, each in zip(world.names, readings_kw, strict=True):
        world.change_kit(name, site=MeteredSite(each))
        world.start_member(name)
    world.office = replace(world.office, members={n: world.peers[n] for n in world.names if n not in without})
    return world.negotiate("delivery", target_kw=np.array(wanted, float))


def test_only_intervals_that_are_over_everywhere_open(world):
    delivery = deliver(world, [[1, 2, 3], [10, 20, 30], [-0.5, 0], [0, 0, 0]]).delivery
    assert delivery.measured_kw.tolist() == pytest.approx([10.5, 22, np.nan, np.nan], nan_ok=True)


def test_a_missing_reading_counts_as_planned_and_is_said(world):
    delivery = deliver(world, [[np.nan], [1], [1], [1]]).delivery
    assert delivery.measured_kw[0] == pytest.approx(3 + world.stores[world.names[0]].plans()[0].schedule_kw[0])
    assert delivery.estimated_sites[0] == 1


def test_an_interval_never_opens_over_a_second_roster(world):
    readings_kw = [[1, 1], [2, 2], [4, 4], [8, 8]]
    assert deliver(world, readings_kw, wanted=(1, 0, 0, 0)).delivery.measured_kw[0] == 15
    second = deliver(world, readings_kw, without=world.names[3:]).delivery
    assert second.measured_kw[:2].tolist() == pytest.approx([np.nan, 7], nan_ok=True)


def test_asking_again_does_not_show_one_sites_correction(world):
    deliver(world, [[1], [2], [4], [8]])
    assert deliver(world, [[1.5], [2], [4], [8]]).delivery.measured_kw[0] == 15


def test_one_refusal_stops_the_delivery_before_anyone_reports(world):
    world.change_kit(world.names[0], policy=Policy(report_delivery=False))
    assert "Declined: site-000" in deliver(world, [[1]] * 4).failure
    assert not any(member.mail.written["final"] for member in world.members.values())
