import re
from datetime import UTC, datetime, timedelta

import pytest

from gateway.errors import InputError
from gateway.replay.exports import read_recording

DESCRIPTION = """
replay_days = 1
[operate]
timezone = "Europe/Berlin"
[tariff]
buy_per_kwh = { "00:00" = 0.2, "06:00" = 0.35 }

[[homes]]
id = "miller"
draw = { file = "miller.csv", column = "Import" }
feed_in = { file = "miller.csv", column = "Export" }
devices = [{ kind = "battery", capacity_kwh = 10, max_kw = 5 }]

[[homes]]
id = "smith"
draw = { file = "smith.csv", column = "Meter" }
[[homes.devices]]
kind = "heat_pump"
consumption = { file = "smith.csv", column = "Pump" }
max_kw = 3
buffer_kwh = 15
"""


def export(header, cells, days=3, without=()):
    moments = (
        datetime(2027, 1, 5, tzinfo=UTC) + timedelta(minutes=15 * t) for t in range(96 * days) if t not in without
    )
    return "\n".join([f"Time;{header}", *(f"{moment:%d.%m.%Y %H:%M};{cells(moment)}" for moment in moments)])


@pytest.fixture
def folder(tmp_path):
    miller = export("Import kWh;Export kWh", lambda moment: "0,0;0,5" if moment.hour == 12 else "0,1;0,0")
    (tmp_path / "miller.csv").write_text(miller)
    (tmp_path / "smith.csv").write_text(export("Meter W;Pump W", lambda moment: "1500;1200"))
    (tmp_path / "homes.toml").write_text(DESCRIPTION)
    return tmp_path


def test_the_household_is_the_meter_less_its_devices(folder):
    recording = read_recording(folder)
    assert recording.horizon.start.isoformat() == "2027-01-06T23:00:00+00:00"
    assert (recording.replay_from_interval, recording.replay_until_interval) == (192, 288)
    (battery, household, roof), (pump, rest) = (home.devices for home in recording.sites)
    assert battery.capacity_kwh == 10
    assert (household.demand_kw[47:49], roof.available_kw[47:49]) == ((0.4, 0), (0, 2))
    assert (set(pump.demand_kw), set(rest.demand_kw)) == ({3.6}, {0.3})
    assert recording.sites[1].buy_per_kwh[23:25] == (0.2, 0.35)


def test_a_gap_shortens_the_history_and_is_refused_in_the_replay(folder):
    (folder / "smith.csv").write_text(export("Meter W;Pump W", lambda moment: "1500;1200", without=range(20, 40)))
    assert read_recording(folder).replay_from_interval == 152
    (folder / "smith.csv").write_text(export("Meter W;Pump W", lambda moment: "1500;1200", without=range(200, 220)))
    with pytest.raises(InputError, match=r"smith\.csv has no value for 2027-01-07T01:00"):
        read_recording(folder)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('timezone = "Europe/Berlin"', "", "local time"),
        ("replay_days = 1", "replay_from = 2026-01-01", "Choose other days"),
        ("buffer_kwh", "buffer_kw", "Did you mean 'buffer_kwh'"),
        ('column = "Meter"', 'column = "Meter", unit = "kW"', "unit"),
        ('"smith.csv", column = "Pump"', '"nothing.csv"', r"nothing\.csv"),
        (', column = "Import"', "", "Choose one with `column`"),
        ('column = "Pump"', 'column = "Tank"', "Give `column` one of"),
        ('column = "Pump"', 'column = "Pump", unit = "kW"', r"smith\.csv shows 1,200 kW"),
        ('{ "00:00" = 0.2, "06:00" = 0.35 }', '{ file = "smith.csv", column = "Pump" }', r"no price\. Change `column`"),
        ('{ file = "smith.csv", column = "Pump" }', '"prices.csv"', r"not power\. Change `column`"),
        ('{ file = "smith.csv", column = "Pump" }', '"bare.csv"', "names no unit. Give `unit`"),
        ("max_kw = 3", "max_kw = 3\nmin_kw = 4", r"homes\[1\]\.devices\[0\]: `min_kw` is above"),
        ("max_kw = 3", "max_kw = 0.001\nratings_checked = true", r"homes\[1\]\.devices\[0\]: max_kw"),
        ('id = "smith"', 'id = "miller"', "Several homes"),
        ("capacity_kwh = 10,", "capacity_kwh = 10000,", r"homes\[0\]\.devices\[0\]: .* looks like watt-hours"),
        ("max_kw = 3", "max_kw = 3000", "looks like watts"),
        ("buffer_kwh = 15", "buffer_kwh = 15000", "hours to fill"),
        ("max_kw = 5 }", 'max_kw = 5 }, { kind = "pv", generation = "a.csv", peak_kw = 9000 }', "looks like watts"),
    ],
)
def test_a_description_that_cannot_be_used(folder, old, new, words):
    (folder / "homes.toml").write_text(DESCRIPTION.replace(old, new))
    (folder / "prices.csv").write_text(export("Price EUR/MWh", lambda moment: "80"))
    (folder / "bare.csv").write_text(export("Value", lambda moment: "1"))
    with pytest.raises(InputError, match=words) as refusal:
        read_recording(folder)
    assert not re.search(r" --|sites", str(refusal.value))


def test_unusual_ratings_load_once_they_are_checked(folder):
    checked = "capacity_kwh = 10000, ratings_checked = true,"
    (folder / "homes.toml").write_text(DESCRIPTION.replace("capacity_kwh = 10,", checked) + "ratings_checked = true")
    assert read_recording(folder).sites[0].devices[0].capacity_kwh == 10000
