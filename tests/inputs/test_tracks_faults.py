"""Tracks that gave a wrong number in silence, and others of their kinds."""

import re

import numpy as np
import pytest

import hemsim
from tests.recordings import cautions, kilometres, read, table
from tests.support import ROOT, recorded_flight

DATA = ROOT / "tests" / "data" / "tracks"
FOOT, KNOT = 0.3048, 1852 / 3600


def load(name, **columns):
    changes = {"flight.track": str(DATA / name), **({"flight.columns": columns} if columns else {})}
    return hemsim.load_mission(DATA / "mission.yaml", changes)


@pytest.mark.parametrize(
    "name",
    [
        "track-g1000.csv",
        "track-g3x.csv",
        "track-blank-headings.csv",
        "track-positions-only.csv",
        "track-readsb.json",
        "track.gpx",
        "track.kml",
    ],
)
def test_each_format_flies_and_its_stored_copy_flies_again(run, here, name):
    flight = load(name).flight
    assert flight.duration == 1200
    assert flight.altitude.values.max() == pytest.approx(5100 * FOOT, abs=1)
    assert kilometres(flight) == pytest.approx(75, abs=2)
    mission, track = str(DATA / "mission.yaml"), f"flight.track={DATA / name}"
    assert run("simulate", mission, "--set", track, "--out", "a", "--no-plots").exit_code == 0
    assert run("simulate", "a/mission.yaml", "--out", "b", "--no-plots").exit_code == 0
    assert (here / "a/trace.csv").read_bytes() == (here / "b/trace.csv").read_bytes()


@pytest.mark.parametrize("name", ["track-date-serial.csv", "track-wrapped-heading.csv"])
def test_an_hour_lasts_an_hour(name):
    assert load(name).flight.duration == 3600


def test_a_whole_track_needs_no_remark():
    mission = load("track-full.csv")
    assert len(mission.notes) == 2
    assert hemsim.simulate(mission).fuel_kg == pytest.approx(52.39, abs=0.01)


def test_a_long_blank_start_is_cut_off_with_a_warning():
    flight, notes = read((DATA / "track-alt-blank-start.csv").read_text())
    assert flight.duration == 3590 - 900
    assert "first 900 s, which have no altitude (before line 92)" in cautions(notes)


@pytest.mark.parametrize(("column", "name"), [(1, "altitude"), (2, "true airspeed")])
@pytest.mark.parametrize(
    ("rows", "said", "warns", "duration"),
    [
        (slice(0, 4), "bridged 4 rows with no", False, 2995),
        (slice(300, 310), "bridged 10 rows with no", False, 2995),
        (slice(300, 400), "bridged 100 rows with no", True, 2995),
        (slice(0, 100), "first 500 s, which have no", True, 2495),
        (slice(500, 600), "last 500 s, which have no", True, 2495),
    ],
)
def test_no_blank_stretch_passes_in_silence(column, name, rows, said, warns, duration):
    columns = [each[100:700] for each in recorded_flight()]
    columns[column][rows] = np.nan
    flight, notes = read(table("time_s,alt_ft,tas_kt", *columns))
    assert flight.duration == duration
    assert f"{said} {name}" in " ".join(notes) and bool(cautions(notes)) == warns


def test_nor_do_rows_that_hold_only_a_time():
    time, altitude, speed = (each[100:700] for each in recorded_flight())
    altitude[:100] = speed[:100] = np.nan
    assert "first 500 s" in cautions(read(table("time_s,alt_ft,tas_kt", time, altitude, speed))[1])


def test_an_airspeed_that_is_blank_on_the_ground_is_no_loss():
    time, altitude, speed = recorded_flight()
    airspeed = np.where(speed > 40, speed, np.nan)
    flight, notes = read(table("time_s,alt_ft,tas_kt,gs_kt", time, altitude, airspeed, speed))
    assert flight.duration == pytest.approx(3600, abs=15) and not cautions(notes)


@pytest.mark.parametrize("missing", [0.0, np.nan])
def test_a_dead_airspeed_gives_way_to_the_ground_speed(missing):
    time, altitude, speed = recorded_flight()
    airspeed = np.where(time < 900, speed, missing)
    flight, notes = read(table("time_s,alt_ft,tas_kt,gs_kt", time, altitude, airspeed, speed))
    assert flight.duration == pytest.approx(3600, abs=15)
    assert "left the true airspeed unused" in " ".join(notes)


def test_lost_coverage_is_a_warning():
    columns = [np.delete(each, slice(200, 400)) for each in recorded_flight()]
    assert "gap of 1005 s" in cautions(read(table("time_s,alt_ft,tas_kt", *columns))[1])


def offers(error):
    """Each key's suggested values, with what the hint says that they mean."""
    parts = re.findall(r"flight\.columns\.(\w+) to ([^;]*)", str(error.value))
    return {key: dict(re.findall(r'"([^"]*)" \(([^)]*)\)', text)) for key, text in parts}


def test_the_hint_offers_each_unit_with_its_range():
    with pytest.raises(hemsim.InputError) as error:
        load("track-metric-unlabelled.csv")
    hint = offers(error)
    assert hint["altitude"] == {"altitude [ft]": "28 to 474 m", "altitude [m]": "91 to 1554 m"}
    assert hint["tas"]["true_airspeed [m/s]"] == "51 to 72 m/s" and len(hint["tas"]) == 4
    flight = load("track-metric-unlabelled.csv", altitude="altitude [m]", tas="true_airspeed [m/s]")
    assert flight.flight.airspeed.values.max() == pytest.approx(72, abs=0.1)


def test_each_unit_of_time_that_is_offered_does_as_it_says_or_is_refused():
    text = table("time,alt_ft,tas_kt", [0.5, 0.51, 0.53, 0.55], [300, 8000, 8000, 500], [120] * 4)
    with pytest.raises(hemsim.InputError) as error:
        read(text)
    hint = offers(error)["time"]
    assert hint["time [days]"] == "it lasts 72 min" and hint["time [s]"] == "it lasts 0.05 s"
    assert read(text, time="time [days]")[0].duration == 4320
    for unit in ("s", "ms", "min", "h"):
        with pytest.raises(hemsim.InputError, match="check the units"):
            read(text, time=f"time [{unit}]")


@pytest.mark.parametrize("unit", ["s", "min"])
def test_serial_dates_in_a_wrong_unit_are_refused(unit):
    with pytest.raises(hemsim.InputError, match="the flight lasts only"):
        load("track-date-serial.csv", time=f"time [{unit}]")


def test_a_clock_that_cannot_be_seconds_is_asked_about():
    time, altitude, speed = recorded_flight(60.0)
    with pytest.raises(hemsim.InputError, match=r'"clock \[min\]" \(it lasts 69 min\)'):
        read(table("clock,alt_ft,tas_kt", time / 60, altitude, speed))


def test_an_opensky_table_that_shows_no_unit_is_asked_about():
    with pytest.raises(hemsim.InputError) as error:
        load("track-opensky-metric.csv")
    assert offers(error)["altitude"]["altitude [m]"] == "138 to 3100 m"
    columns = {"altitude": "altitude [m]", "groundspeed": "groundspeed [m/s]"}
    assert kilometres(load("track-opensky-metric.csv", **columns).flight) == pytest.approx(
        284, abs=1
    )


@pytest.mark.parametrize("metric", [False, True])
@pytest.mark.parametrize("sign", ["positions", "vertical rates", "steps of 25 ft"])
def test_an_opensky_table_shows_its_units(metric, sign):
    time, feet, knots = recorded_flight()
    feet = feet / 2 + 3.3 if sign != "steps of 25 ft" else feet
    north = np.cumsum(knots * 5 / 3600 / 60) * (sign == "positions") + 50
    climb = np.gradient(feet, time) * (FOOT if metric else 60) * (sign == "vertical rates")
    values = (np.round(feet * FOOT, 2), knots * KNOT) if metric else (feet, knots)
    header = "timestamp,icao24,altitude,groundspeed,latitude,longitude,vertical_rate"
    same = ["abc"] * len(time), *values, north, [1] * len(time), climb
    flight, notes = read(table(header, time + 1.7e9, *same))
    assert flight.altitude.values.max() == pytest.approx(feet.max() * FOOT, abs=1)
    assert flight.airspeed.values.max() == pytest.approx(260 * KNOT, abs=0.1)
    assert sign in " ".join(notes)


def test_a_speed_that_the_positions_deny_is_a_warning():
    time, feet, knots = recorded_flight()
    north = np.cumsum(knots * 5 / 3600 / 60) + 50
    text = table("time_s,alt_ft,gs_kt,lat,lon", time, feet, knots * KNOT, north, north * 0)
    assert "0.51 times what the positions" in cautions(read(text)[1])


def test_a_high_airfield_is_not_flown_from_sea_level():
    heights = load("track-high-airfield.csv").flight.altitude.values
    assert heights[[0, -1]] == pytest.approx(500, abs=75) and heights.min() > 450


@pytest.mark.parametrize("header", ["snapshot_id,altitude,speed", "time,alt_ft,gs_kt"])
@pytest.mark.parametrize("spacing", [1.0, 5.0, 30.0])
@pytest.mark.parametrize("field", [1600, 5400])
def test_a_ground_altitude_of_zero_is_never_flown(header, spacing, field):
    time, altitude, speed = recorded_flight(spacing)
    flight, _ = read(table(header, time + 1.7e9, altitude + field * (altitude > 0), speed))
    # The flight starts at the runway, or at the first row above it.
    assert -5 < flight.altitude.values.min() - field * FOOT < 35
    assert flight.duration == pytest.approx(3600, abs=20)


def test_a_waypoint_at_sea_level_is_flown():
    text = table("time_s,alt_m,tas_kt", [0, 60, 120, 900, 1000], [0, 400, 400, 400, 0], [120] * 5)
    flight, _ = read(text)
    assert flight.duration == 1000 and flight.altitude.values[[0, -1]] == pytest.approx(0, abs=1e-6)


def test_a_missing_take_off_or_landing_is_noted():
    notes = " ".join(load("track-partial.csv").notes)
    assert "ends in the air, at 1554 m" in notes and "starts in the air" not in notes
    time, altitude, speed = recorded_flight()
    whole = table("time_s,alt_ft,tas_kt", time, altitude + 5400, speed)
    assert "in the air, at" not in " ".join(read(whole)[1])
    # Seen at the gate, and next a quarter of an hour later.
    late = (np.delete(each, slice(20, 200)) for each in (time + 1.7e9, altitude, speed))
    assert "starts in the air" in cautions(read(table("snapshot_id,altitude,speed", *late))[1])


def test_one_flight_of_several_can_be_chosen():
    time, altitude, speed = recorded_flight()
    columns = np.append(time, time + 4200), np.append(altitude, altitude / 2), np.tile(speed, 2)
    text = table("time_s,alt_ft,tas_kt", *columns)
    with pytest.raises(hemsim.InputError, match=r"flight.leg: 1 .* 6096 m\), 2 .* 3048 m\)"):
        read(text)
    assert read(text, leg=2)[0].altitude.values.max() == pytest.approx(3048)
    with pytest.raises(hemsim.InputError, match="there is no flight 3"):
        read(text, leg=3)
    chosen = {"flight.track": DATA / "track-full.csv", "flight.leg": 1}
    assert hemsim.load_mission(DATA / "mission.yaml", chosen).flight.duration == 3590
