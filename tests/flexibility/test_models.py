import pytest
from pydantic import ValidationError

from benchmarks.tools.make_scenario import make_scenario
from gateway.flexibility.models import next_level_kwh
from gateway.scenario import Scenario
from tests.support.flexibility import BATTERY, CHP, DEVICE, START

SCENARIO = {"name": "s", "start": START, "interval_minutes": 15, "target_kw": [1.0] * 96, "devices": [CHP, BATTERY]}


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (CHP | {"min_kw": 5}, "above max_kw"),
        (CHP | {"min_kw": 0, "max_kw": 0}, "under 2 W"),
        (CHP | {"final_min_kwh": 21}, "above capacity_kwh"),
        (CHP | {"max_kw": float("nan")}, "finite"),
        (CHP | {"demand_kw": [1, float("inf")]}, "finite"),
        (CHP | {"demand_kw": [-1]}, "greater than or equal to 0"),
        (CHP | {"max_kw": True}, "number"),
        (CHP | {"max_kW": 3}, "Extra inputs"),
        (CHP | {"id": ""}, "at least 1"),
        (CHP | {"kind": "turbine"}, "heat_pump"),
        (BATTERY | {"efficiency": 95}, "less than or equal to 1"),
        ({"id": "c", "kind": "candidates", "schedules_kw": [[1], [1, 2]]}, "1 to 2 values"),
        ({"id": "c", "kind": "candidates", "schedules_kw": []}, "at least 1"),
    ],
)
def test_bad_devices_are_refused(device, words):
    with pytest.raises(ValidationError, match=words):
        DEVICE.validate_python(device)


def test_one_step_of_level():
    chp, pump, battery = map(DEVICE.validate_python, (CHP, CHP | {"kind": "heat_pump"}, BATTERY))
    assert next_level_kwh(chp, 10, 2, 0.5, demand_kw=4) == pytest.approx(10.675)
    assert next_level_kwh(pump, 10, -2, 0.5, demand_kw=4) == pytest.approx(10.675)
    assert next_level_kwh(battery, 5, 1.8, 0.5) == pytest.approx(4.0)
    assert next_level_kwh(battery, 5, -2, 0.5) == pytest.approx(5.9)


def test_a_generated_scenario_is_read_and_survives_a_round_trip():
    scenario = Scenario.model_validate(make_scenario("consumers-25x96", 1))
    assert scenario.horizon.end.isoformat() == "2027-01-12T23:00:00+00:00"
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"devices": [CHP, CHP]}, "id 'chp'"),
        ({"devices": []}, "at least 1"),
        ({"target_kw": [1.0] * 97}, "covers 96 intervals"),
        ({"start": "2027-01-12T00:00:00"}, "timezone"),
        ({"start": "9999-01-12T00:00:00Z"}, "out of range"),
        ({"interval_minutes": 0}, "greater than"),
    ],
)
def test_bad_scenarios_are_refused(change, words):
    with pytest.raises(ValidationError, match=words):
        Scenario.model_validate(SCENARIO | change)
