"""Heights above the departure and the arrival, and a take-off that is given by its distance."""

import re

import jsonschema
import numpy as np
import pytest
import yaml

import hemsim
from hemsim.inputs.json_schema import json_schema
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.model.arrays import quadratic_at
from hemsim.studies.design.question import read_variables
from hemsim.studies.sweeps.points import grid_axis
from tests import parts
from tests.support import ROOT, read_csv
from verification.references import conic, physics, program
from verification.stress.limits import examine

SERVICE = ROOT / "tests" / "data" / "service"
HIGH = SERVICE / "high-airfield.yaml"  # from 1500 m to 300 m
CLIMB, DESCENT = "flight.segments.2.climb.to", "flight.segments.4.descent.to"
RESERVE_CLIMB = "reserves.segments.0.climb.to"
TAKEOFF = "flight.segments.1.takeoff"
WAYPOINTS = {
    "flight.waypoints": [
        {"time": "0 s", "altitude": "2000 m", "tas": "80 m/s"},
        {"time": "600 s", "altitude": "500 m"},
    ],
    "failures": None,
}


def load(overrides=None):
    return hemsim.load_mission(HIGH, overrides)


def targets(segments):
    return [segment.to for segment in segments if segment.to is not None]


def said(mission):
    return "\n".join(mission.notes + mission.cautions)


@pytest.mark.parametrize("known", read_csv(SERVICE / "airfields.csv"), ids=lambda row: row["case"])
def test_a_flight_agrees_with_ipopt(known):
    summary = hemsim.simulate(SERVICE / f"{known['case']}.yaml").summary()
    assert summary["status"] == known["status"]
    if known["status"] == "ok":
        for name in ("fuel_kg", "battery_energy_MJ", "takeoff_mass_kg"):
            assert summary[name] == pytest.approx(float(known[name]), rel=1e-4)
        assert summary["final_soc"] == pytest.approx(float(known["final_soc"]), abs=5e-4)


# Which airfield a height is above


def test_heights_are_above_the_departure_until_the_cruise_and_then_above_the_arrival():
    mission = load({CLIMB: "1000 m AGL"})
    assert targets(mission.flight.plan.segments) == [2500, 300]
    assert targets(mission.reserves.flight.plan.segments) == [900]
    assert [targets(failure.segments) for failure in mission.failures] == [[1950], [750]]
    assert said(mission) == ""


def test_the_arrival_is_by_default_as_high_as_the_departure():
    mission = load({"flight.arrival_elevation": None})
    assert targets(mission.flight.plan.segments) == [3000, 1500]
    assert targets(mission.reserves.flight.plan.segments) == [2100]
    assert said(mission) == ""


def climb(to):
    return {"climb": {"to": to, "rate": "4 m/s", "tas": "80 m/s"}}


def descent(to):
    return {"descent": {"to": to, "rate": "4 m/s", "tas": "80 m/s"}}


@pytest.mark.parametrize(
    ("segments", "expected"),
    [
        ([climb("100 m AGL"), descent("200 m AGL"), climb("400 m AGL")], [1600, 500, 700]),
        (
            [
                climb("500 m AGL"),
                descent("100 m AGL"),
                {"cruise": {"tas": "80 m/s", "duration": "60 s"}},
                climb("2000 m AGL"),
            ],
            [2000, 1600, 2300],
        ),
        ([climb("100 m AGL"), climb("200 m AGL")], [1600, 1700]),
        ([{"hover": {"duration": "30 s", "to": "15 m AGL"}}, descent("0 AGL")], [1515, 300]),
    ],
    ids=["no cruise", "a descent before the cruise", "neither", "a hover"],
)
def test_where_the_arrival_takes_over(segments, expected):
    changes = {
        "flight.segments": segments,
        "aircraft.rotor": {"disk_area": "200 m^2", "figure_of_merit": 0.7},
        **dict.fromkeys(("flight.range", "reserves", "failures")),
    }
    assert targets(load(changes).flight.plan.segments) == expected


@pytest.mark.parametrize(
    ("during", "elevation"),
    [("[takeoff, climb]", 1500), ("[cruise, takeoff]", 300), ("reserve climb", 300)],
)
def test_a_failure_is_above_the_departure_only_if_all_its_segments_are(during, elevation):
    mission = load({"failures.0.during": during, "failures.0.segments.0.climb.to": "2000 m AGL"})
    assert targets(mission.failures[0].segments) == [elevation + 2000]


def test_the_reserves_of_a_flight_with_no_segments_take_the_arrival_that_is_given():
    mission = load(WAYPOINTS)
    assert targets(mission.reserves.flight.plan.segments) == [900]
    assert "arrival" not in said(mission)
    with pytest.raises(hemsim.InputError, match=r"climb\.to: .*expected flight\.arrival_elevation"):
        load(WAYPOINTS | {"flight.arrival_elevation": None})


@pytest.mark.parametrize(
    "text",
    [
        "1500 ft AGL",
        "1500ft agl",
        "1500ftAGL",
        "1 500 ft (AGL)",
        "1500 feet a.g.l.",
        "1500 ft AAL",
        "1500 ft above ground",
        "457.2 m above ground level",
        "757.2 m MSL",
        "757.2 m above sea level",
    ],
)
def test_a_height_is_read_as_people_write_it(text):
    reserves = load({RESERVE_CLIMB: text}).reserves.flight
    assert targets(reserves.plan.segments) == pytest.approx([757.2])


# What people get wrong


ONLY_TO = "a height above an airfield, which only a segment's `to` can be"
MISTAKES = [
    ("to: 3000 m", "to: FL100 AGL", "climb.to: .*mixes a flight level"),
    ("to: 3000 m", "to: 3000 AGL", "climb.to: '3000' has no unit; expected a height"),
    ("to: 3000 m", "to: AGL", "climb.to: has no value; expected a height"),
    ("to: 3000 m", "to: 3000 kg AGL", "climb.to: .*wrong unit"),
    ("to: 3000 m", "to: 19 km AGL", "climb.to: this is 20500 m .*at most 20000 m"),
    ("to: 0 m AGL", "to: -10 m AGL", "descent.to: .*below the ground"),
    ("to: 0 m AGL", "to: 2800 m AGL", "descent.to: .*below 3000 m .*the arrival, at 300 m"),
    ("start_altitude: 1500 m", "start_altitude: 0 ft AGL", f"start_altitude: .*{ONLY_TO}"),
    ("elevation: 300 m", "elevation: 300 m AGL", f"arrival_elevation: .*{ONLY_TO}"),
    ("elevation: 300 m", "elevation: 300", "arrival_elevation: '300' has no unit"),
    ("idle: 5 %", "shutdown: {above: 500 m AGL}", f"shutdown.above: .*{ONLY_TO}"),
    (", cl_max: 1.9", "", "takeoff.cl_max: missing, and needed with distance"),
    (", distance: 1.2 km, cl_max: 1.9", "", "takeoff: expected power or distance"),
    ("distance: 1.2 km", "power: 1 MW", "takeoff.cl_max: applies only with distance"),
    ("distance: 1.2 km", "power: 1 MW, distance: 1 km", "takeoff.distance: clashes with power"),
    ("distance: 1.2 km", "distance: 1200 NM", "takeoff.distance: expected at most 10 km"),
    ("distance: 1.2 km", "distance: 1200", "takeoff.distance: .*no unit; .*'800 m'"),
    ("cl_max: 1.9", "cl_max: 0", "takeoff.cl_max: expected at least 0.1"),
    ("300 s, power: 90 kW", "300 s, distance: 1 km", "taxi.distance: .*has no distance"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_a_mistake_gets_its_file_line_and_key(here, run, old, new, message):
    text = HIGH.read_text(encoding="utf-8")
    line = text[: text.index(old)].count("\n") + 1
    (here / "m.yaml").write_text(text.replace(old, new, 1), encoding="utf-8")
    done = run("check", "m.yaml")
    assert done.exit_code == 2
    assert re.search(rf"m\.yaml:{line}: \S*{message}", done.stderr)


def test_a_waypoint_has_no_airfield():
    with pytest.raises(hemsim.InputError, match=rf"waypoints\.1\.altitude: .*{ONLY_TO}"):
        load(WAYPOINTS | {"flight.waypoints.1.altitude": "500 m AGL"})


def test_a_faulty_arrival_does_not_hide_a_fault_in_a_later_segment():
    changes = {"flight.arrival_elevation": "high", "reserves.segments.0.climb.rate": "0 m/s"}
    with pytest.raises(hemsim.InputError, match=r"(?s)arrival_elevation.*a rate above 0"):
        load(changes)


def test_a_takeoff_by_distance_needs_a_wing():
    changes = {
        "flight.segments": [{"takeoff": {"duration": "30 s", "distance": "1 km", "cl_max": 2}}],
        **dict.fromkeys(("aircraft.wing_area", "aircraft.polar")),
        **dict.fromkeys(("flight.range", "reserves", "failures")),
    }
    with pytest.raises(hemsim.InputError, match=r"aircraft\.wing_area: missing"):
        load(changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({DESCENT: "0 m"}, "ends at 0 m .*below the arrival at 300 m .*descend to 0 AGL"),
        ({DESCENT: "400 m"}, "ends at 400 m .*above the arrival at 300 m"),
        (
            {DESCENT: "300 m", "flight.arrival_elevation": None},
            "below the arrival at 1500 m .*by default is as high as start_altitude",
        ),
        ({"failures.0.after": "cruise"}, "left out .* at 3000 m, .*only 750 m, from the arrival"),
        ({"failures.0.segments.0.climb.to": "450 m"}, "left out .*For a height, add AGL"),
    ],
)
def test_a_flight_that_misses_its_airfield_gets_a_warning(changes, warning):
    assert re.search(warning, "\n".join(load(changes).cautions))


def test_a_block_that_ends_in_the_air_gets_a_note_unless_it_asked_for_that_height():
    hold = {"duration": "60 s", "tas": "80 m/s"}
    aloft = {"flight.segments.5.taxi": None, "flight.segments.5.hold": hold}
    assert said(load(aloft | {DESCENT: "100 m AGL"})) == ""
    mission = load(aloft | {DESCENT: "400 m"})
    assert "above the arrival" in mission.notes[0] and not mission.cautions


def test_an_arrival_that_nothing_uses_gets_a_note():
    assert "arrival_elevation: unused" in said(load(WAYPOINTS | {RESERVE_CLIMB: "900 m"}))


# Studies and saved missions


def test_the_resolved_mission_keeps_its_heights_and_fits_the_schema():
    document = Document.read(HIGH, {DESCENT: "0 AGL"})
    mission = document.build()
    resolved = yaml.safe_load(resolve(document)[0])
    jsonschema.validate(resolved, json_schema())
    assert hemsim.load_mission(resolved).flight.plan == mission.flight.plan
    moved = hemsim.load_mission(resolved, {"flight.arrival_elevation": "50 m"})
    assert targets(moved.flight.plan.segments) == [3000, 50]


def test_reserves_that_were_built_for_one_arrival_are_not_kept_for_another():
    document = Document.read(HIGH, {DESCENT: "300 m"})
    document.build()
    moved = document.changed("flight.arrival_elevation", "200 m").build()
    assert targets(moved.reserves.flight.plan.segments) == [800]


@pytest.mark.parametrize(
    "ends",
    ["0 ft AGL:2000 ft AGL", "0 AGL:2000 ft agl", "0:2000 ft AGL", "0 ft AGL:609.6 m AGL"],
)
def test_a_range_of_heights_is_a_range_in_one_unit(ends):
    rows = grid_axis(DESCENT, f"{ends}:3", "--vary").rows
    assert [rows[index][0] for index in range(3)] == ["0 ft AGL", "1000 ft AGL", "2000 ft AGL"]
    (variable,) = read_variables({DESCENT: ends}, "--vary")
    assert (variable.low, variable.text(variable.high)) == (0, "2000 ft AGL")


def test_a_range_from_an_altitude_to_a_height_is_refused():
    with pytest.raises(hemsim.InputError, match="AGL after both ends, or after neither"):
        grid_axis(DESCENT, "1000 ft:2000 ft AGL:3", "--vary")
    with pytest.raises(hemsim.InputError, match="AGL after both ends, or after neither"):
        read_variables({DESCENT: "1000 ft AGL:FL100"}, "--vary")


# The take-off


@pytest.mark.parametrize("mass", [5000.0, 7500.0])
def test_the_takeoff_power_gives_back_its_distance(mass):
    mission = load()
    (step,) = np.flatnonzero(mission.steps.edge_time[:-1] == 300)
    horsepower = 2 * quadratic_at(mission.demand.quadratic, mass)[step] / parts.HP
    pounds, square_feet = mass / 0.45359237, 32 / parts.FOOT**2
    sigma = np.divide(*parts.air(1500, 15))
    parameter = (pounds / square_feet) * (pounds / horsepower) / (sigma * 1.9)
    feet = 8.134 * parameter + 0.0149 * parameter**2
    assert feet * parts.FOOT == pytest.approx(1200, rel=1e-6)


def test_a_power_replaces_an_inherited_distance_and_the_path_stays():
    by_distance, by_power = load(), load({f"{TAKEOFF}.power": "1 MW"})
    assert by_power.spans[1].regime.runway is None
    assert by_power.flight.duration == by_distance.flight.duration


def test_a_study_of_wings_works_out_each_takeoff_again():
    document = Document.read(HIGH)
    first = document.build().drive_power[2, 2]
    second = document.changed("aircraft.wing_area", "64 m^2").build().drive_power[2, 2]
    assert second == pytest.approx(first / 2)


def test_the_independent_program_knows_the_takeoff_the_health_and_the_price_of_time():
    prices = {"fuel_price": "1 /kg", "electricity_price": "0.1 /kWh", "time_price": "60 /h"}
    changes = {
        "powertrain.turbine.health": {"power": "92 %", "fuel_flow": "104 %"},
        "accounting": prices | {"objective": "cost"},
    }
    result = hemsim.simulate(load(changes))
    assert program.solve(load(changes)).objective == pytest.approx(result.objective_value, rel=1e-5)
    assert examine(result)[2] == ""


def test_the_conic_reference_knows_the_takeoff_and_the_health():
    changes = {
        "powertrain.turbine.health": {"power": "80 %", "fuel_flow": "104 %"},
        "aircraft.fuel_mass": "400 kg",
        **dict.fromkeys(("reserves", "failures")),
    }
    answer = conic.solve(physics.Case.of(load(changes)), "CLARABEL", 1e-9)
    assert answer.fuel == pytest.approx(hemsim.simulate(load(changes)).fuel_kg, rel=1e-5)
