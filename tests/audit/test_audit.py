import json
from collections import Counter

import numpy as np

from gateway.audit.analysis import Analyst
from gateway.audit.recording import Recording
from gateway.audit.run import audit
from gateway.negotiation.member.attempt import Attempt
from gateway.negotiation.operator.request import Request
from gateway.negotiation.wire import channels
from gateway.negotiation.wire.messages import Final, Partial, Total
from gateway.privacy import ring, shares
from gateway.privacy.packet import Packet
from gateway.scenario import Scenario
from gateway.simulation.run import negotiate_in, troubled_world
from gateway.transport.simulated import Conditions
from tests.support.coalitions import cohda
from tests.support.tampering import VICTIM, lie
from tests.support.worlds import Bench, batteries, few_plants


def audited(scenario, protocol="lockstep", victim=None):
    """The victim stops at the very end, when the others have settled and hide it least."""
    with troubled_world(scenario, 1, 0.0, 0) as world:
        world.network.on_output.append(
            lambda name, _: (
                name == victim and world.members[name].channels.written["final"] and world.network.detach(name)
            )
        )
        return audit(world, Request(scenario.horizon, np.array(scenario.target_kw), protocol))


def test_the_command_tells_the_three_protocols_apart(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(few_plants(201)))
    plain, gossip, lockstep = (
        cohda("audit", tmp_path / "s.json", "--protocol", p, "--strategy", "none")
        for p in ("plain", "gossip", "lockstep")
    )
    assert plain["schedules_recovered"] == 4
    assert plain["changes_attributed"] >= 2
    assert (gossip["schedules_recovered"], gossip["changes_attributed"] > 0) == (0, True)
    assert (lockstep["schedules_recovered"], lockstep["changes_attributed"]) == (0, 0)
    for found in (plain, gossip, lockstep):
        assert found["broker"]["schedules_recovered"] == found["operator"]["schedules_recovered"] == 0


def test_a_tree_with_a_dropout_leaks_no_schedule(small_trees):
    found = audited(batteries(16, 24), victim="site-007")
    assert (found.members, found.schedules_recovered, found.changes_attributed) == (15, 0, 0)
    assert (found.smallest_sum, found.operator.smallest_sum) == (14, 15)
    assert found.dropout_noise > 1


def test_missing_masks_are_found(monkeypatch):
    monkeypatch.setattr(shares, "_mask", lambda pair, context, zeros: zeros)
    found = audited(batteries(5))
    assert (found.schedules_recovered, found.operator.schedules_recovered) == (4, 5)


def test_masks_that_stay_within_a_group_are_found(monkeypatch, small_trees):
    real = shares._mask
    monkeypatch.setattr(shares, "_mask", lambda *a: real(*a) if a[0][1] // 4 == a[0][2] // 4 else a[2])
    assert audited(batteries(9)).schedules_recovered == 1  # the last group has one member
    assert audited(batteries(12)).smallest_sum in (3, 4)  # a group, which the tally above may belong to


def test_masks_that_one_tally_can_take_off_are_found(monkeypatch):
    real = shares._mask
    monkeypatch.setattr(shares, "_mask", lambda *a: real(*a) if 0 in a[0] else a[2])
    found = audited(batteries(5))
    assert (found.schedules_recovered, found.operator.schedules_recovered) == (4, 0)


def test_a_dropout_without_new_starts_is_found(monkeypatch, small_trees):
    monkeypatch.setattr(Attempt, "_new_start", lambda _, search, portfolio: search.latest_kw)
    assert audited(batteries(16, 24), victim="site-007").dropout_noise < 1


def test_a_broker_that_could_read_is_found(monkeypatch):
    seal, unseal = channels.seal, channels.unseal

    def leaky(*arguments):
        route, payload = seal(*arguments)
        return Packet(route, payload + arguments[4] + len(arguments[4]).to_bytes(4))

    def opening(coalition, packet, *rest):
        return unseal(
            coalition, packet._replace(payload=packet.payload[: -4 - int.from_bytes(packet.payload[-4:])]), *rest
        )

    monkeypatch.setattr(channels, "seal", leaky)
    monkeypatch.setattr(channels, "unseal", opening)
    assert audited(batteries(3), "plain").broker.schedules_recovered == 3


def test_lone_changes_are_counted_where_only_one_member_can_move():
    scenario = batteries(3).model_dump()
    scenario["devices"] = [scenario["devices"][0], *({"id": n, "kind": "load", "demand_kw": [1] * 4} for n in "ab")]
    assert audited(Scenario.model_validate(scenario)).lone_changes > 0


def loads(*demands_kw):
    devices = [{"id": f"load-{n}", "kind": "load", "demand_kw": kw} for n, kw in enumerate(demands_kw)]
    return Scenario.model_validate(batteries(3).model_dump() | {"devices": devices})


def test_a_total_that_is_one_members_schedule_is_reported():
    house, other, flat = [1, 0.2, 0.7, 0], [0.3, 0.4, 0, 2], [0] * 4
    found = audited(loads(house, flat, flat, flat))
    assert (found.schedules_recovered, found.operator.schedules_recovered) == (1, 1)
    found = audited(loads(house, other, flat, flat))
    assert (found.schedules_recovered, found.operator.schedules_recovered) == (1, 0)  # each subtracts its own
    assert audited(loads(house, other, other, flat)).schedules_recovered == 0


def test_a_crash_among_devices_at_their_limits_is_reported():
    scenario = batteries(6, 8).model_copy(update={"target_kw": (1e4, -1e4) * 4})
    found = audited(scenario, victim="site-002")
    assert (found.schedules_recovered, found.operator.schedules_recovered) == (1, 1)
    assert found.dropout_noise < 0.01


def test_a_traced_attempt_shows_the_operator_each_cohorts_sum():
    world = Bench(15, cohort_size=5)
    recording = Recording(world)
    lie(world.start_member(VICTIM), Final, lambda final: {"partial_sum": final.partial_sum[::-1]})
    assert len(world.negotiate().result.spoilers) == 5
    recording.finish()
    for view in recording.views.values():
        for each in view.sums.values():
            assert np.allclose(each.value_kw, sum(recording.truth_kw[unknown] for unknown in each.unknowns))
    analyst, honest = Analyst(recording.truth_kw), world.operator.result.participants[0]
    assert analyst.findings("operator", recording.views["operator"]).smallest_sum == 5
    assert analyst.findings(honest, recording.views[honest]).smallest_sum == 9


def test_with_prices_the_truth_is_what_went_into_each_sum():
    scenario = Scenario.model_validate(few_plants(201))
    with troubled_world(scenario, 1, 0.0, 0) as world:
        recording = Recording(world)
        negotiate_in(world, Request.for_goal(scenario.horizon, scenario.aim))
    totals = recording.views["operator"].totals.values()
    assert len(totals) > 3
    assert all(np.allclose(each.value_kw, sum(map(recording.truth_kw.get, each.unknowns))) for each in totals)


def overheard(world, kind):
    seen = []
    for name in world.names:
        world.start_member(name).channels.observer = lambda _, message: (
            isinstance(message, kind) and seen.append(message)
        )
    return seen


def test_partial_sums_look_uniform():
    world = Bench(12)
    partials = overheard(world, Partial)
    for _ in range(8):
        world.negotiate()
    words = np.frombuffer(b"".join({each.words for each in partials}), np.uint8).reshape(-1, 8)
    assert len(words) > 1500
    for byte in words.T:  # chi-square with 15 degrees of freedom exceeds 55 once in a million
        counts = np.bincount(byte >> 4, minlength=16)
        assert ((counts - counts.mean()) ** 2 / counts.mean()).sum() < 55


def test_no_mask_repeats_even_when_messages_are_lost(monkeypatch):
    made, real, partial_sum, maskers = Counter(), shares.masks, shares.Masker.partial_sum, []

    def counted(*arguments):
        found = real(*arguments)
        made.update((mask[:16], maskers[-1]) for mask in found)
        return found

    monkeypatch.setattr(shares, "masks", counted)
    monkeypatch.setattr(shares.Masker, "partial_sum", lambda own, *rest: maskers.append(own) or partial_sum(own, *rest))
    world = Bench(5, conditions=Conditions(loss=0.2, duplication=0.2))
    for _ in range(3):
        assert world.negotiate().result.committed
    assert set(made.values()) == {1}
    assert set(Counter(prefix for prefix, _ in made).values()) == {2}  # once at each end


def test_members_who_were_sent_different_totals_yield_no_sum():
    world = Bench(4)
    totals = overheard(world, Total)
    victim = world.members["site-003"].channels
    real_open = victim.open

    def lied_to(packet, now_s):
        message = real_open(packet, now_s)
        if isinstance(message, Total) and message.round == 0:
            return message.model_copy(update={"words": bytes([message.words[0] ^ 1]) + message.words[1:]})
        return message

    victim.open = lied_to
    world.negotiate()
    assert world.said("operator", "noise")
    assert {each.round: ring.opened(ring.unpack(each.words), 4) is not None for each in totals} == {0: True, 1: False}


def test_message_sizes_do_not_depend_on_the_device():
    plants = few_plants(201)
    plants["devices"][1] = {"id": "chp-1", "kind": "load", "demand_kw": [0] * 8}
    plants["devices"][2] = batteries(3).devices[0].model_dump() | {"id": "chp-2"}
    scenario, sizes = Scenario.model_validate(plants), {}
    with troubled_world(scenario, 1, 0.0, 0) as world:
        world.network.on_arrival.append(lambda _, p: sizes.setdefault(p.route.sender, set()).add(len(p.payload)))
        audit(world, Request(scenario.horizon, np.array(scenario.target_kw)))
    assert sizes["chp-0"] == sizes["chp-1"] == sizes["chp-2"]
