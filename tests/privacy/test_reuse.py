import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from benchmarks.common import scenario_of
from gateway.privacy.keys import is_signed, sign
from gateway.privacy.reuse import Results, map_by_two, reused
from gateway.scenario import Scenario
from gateway.simulation.run import negotiate_in, request_of, troubled_world


def counted(**options):
    calls = []
    return calls, reused(**options)(lambda number: calls.append(number) or 2 * number)


def test_outside_a_simulation_every_call_runs():
    calls, double = counted()
    assert Results().during(lambda: [double(1), double(1), double(2)], 10) == [2, 2, 4]
    assert calls == [1, 2]
    assert [double(1), double(1)] == [2, 2]
    assert calls == [1, 2, 1, 1]


def test_results_are_forgotten_after_their_second_use_or_when_old():
    (pair_calls, by_two), (calls, double), results = counted(by_two=True), counted(), Results()
    results.during(lambda: [by_two(1) for _ in range(4)], 10)
    assert pair_calls == [1, 1]
    for number in (*range(30), 29, 0):
        results.during(lambda number=number: double(number), 10)
    assert calls == [*range(30), 0]


@pytest.mark.parametrize(("members", "crash"), [(6, 1), pytest.param(70, 2, marks=pytest.mark.slow)])
def test_reuse_changes_no_byte_of_a_negotiation(members, crash):
    scenario, packets = Scenario.model_validate(scenario_of(f"chp-{members}x96", 7)), []
    for results in (Results(), None):
        with troubled_world(scenario, 7, 0.02, crash) as world:
            world.network.results = results
            packets.append([])
            world.network.on_arrival.append(lambda _, packet: packets[-1].append(packet))
            assert negotiate_in(world, request_of(scenario, "lockstep", 600)).members == members - crash
    assert packets[0] == packets[1]


def test_a_pairs_result_is_reused_only_with_the_same_common_arguments():
    calls, results = [], Results()

    def scaled(key, factor):
        calls.append((key, factor))
        return key * factor

    asked = [([1, 2], 10), ([2, 3], 10), ([1], 20), ([2], 10)]
    found = results.during(lambda: [map_by_two(scaled, keys, factor) for keys, factor in asked], 10)
    assert found == [[10, 20], [20, 30], [20], [20]]
    assert calls == [(1, 10), (2, 10), (3, 10), (1, 20), (2, 10)]


def test_a_signature_that_was_just_made_holds_for_its_key_and_data_alone():
    key, other = Ed25519PrivateKey.generate(), Ed25519PrivateKey.generate()

    def checks():
        signature = sign(key, b"plan")
        asked = [(key, signature, b"plan"), (other, signature, b"plan"), (key, signature, b"plot")]
        return [is_signed(by.public_key(), *rest) for by, *rest in [*asked, (key, signature[::-1], b"plan")]]

    assert Results().during(checks, 10) == checks() == [True, False, False, False]
