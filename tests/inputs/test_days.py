"""A day's keys as people write them, and what is said of those that are wrong."""

import pytest

import hemsim
from tests.support import ROOT

BASE = ROOT / "tests" / "data" / "service" / "day-hub-only.yaml"
AIRPORTS = "{hub: {charger: 350 kW}, island: {}}"
OUT, BACK = "{from: hub, to: island}", "{from: island, to: hub}"
TO_SEA_LEVEL = "flight.segments.4.descent.to"


@pytest.fixture
def load(tmp_path):
    """Load a day whose airports are on line 3, its times on 4 and 5, and its legs from 7 on."""
    (tmp_path / "flight.yaml").write_text(BASE.read_text().partition("\nday:")[0])

    def load(airports=AIRPORTS, legs=(OUT, BACK), charging="20 min", more="", overrides=None):
        lines = [
            "extends: flight.yaml",
            "day:",
            f"  airports: {airports}",
            "  turnaround: 25 min",
            f"  charging_time: {charging}",
            "  legs:",
            *(f"    - {each}" for each in legs),
            more,
        ]
        (tmp_path / "day.yaml").write_text("\n".join(lines), encoding="utf-8")
        return hemsim.load_mission(tmp_path / "day.yaml", overrides)

    return load


def back_with(keys):
    return {"legs": (OUT, f"{{from: island, to: hub, {keys}}}")}


def hub_with(keys):
    return {"airports": f"{{hub: {keys}, island: {{}}}}"}


FAULTS = [
    ({"legs": (OUT, "{from: island, to: hbu}")}, ":8: day.legs.1.to: ", "did you mean 'hub'?"),
    ({"legs": (OUT, OUT)}, ":8: day.legs.1.from: ", "but leg 1 ended at 'island'"),
    ({"legs": (OUT, "{to: hub}")}, ":8: day.legs.1.from: ", "missing"),
    ({"legs": ("hub-island",)}, ":7: day.legs.0: ", "expected a mapping"),
    ({"legs": ["{from: hub, to: hub}"] * 201}, ":6: day.legs: ", "expected at most 200"),
    ({"charging": "30 min"}, ":5: day.charging_time: ", "longer than the turnaround"),
    ({"charging": "-1 min"}, ":5: day.charging_time: ", "expected at least 0"),
    (back_with("turnaround: 5 min, charging_time: 1 h"), ":8: day.legs.1.charging_time: ", "5 min"),
    (back_with("range: 20 km"), ":8: day.legs.1.range: ", "the other segments cover 121.4 km"),
    (back_with("rnage: 100 km"), ":8: day.legs.1.rnage: ", "did you mean 'range'?"),
    (back_with("payload: 900"), ":8: day.legs.1.payload: ", "has no unit"),
    (back_with("cruise_altitude: -5 m"), ":8: day.legs.1.cruise_altitude: ", "this climb starts"),
    (back_with("atmosphere: {isa: 5 K}"), ":8: day.legs.1.atmosphere.isa: ", "'isa_offset'?"),
    (back_with("flight: {start_altitude: 9 m}"), ":8: day.legs.1.flight.start_", "day.airports"),
    (hub_with("{chrager: 1 MW}"), ":3: day.airports.hub.chrager: ", "did you mean 'charger'?"),
    (hub_with("{charger: 350 kWh}"), ":3: day.airports.hub.charger: ", "wrong unit"),
    (hub_with("{altitude: 9 m}"), ":3: day.airports.hub.altitude: ", "did you mean 'elevation'?"),
    (hub_with("{isa_offset: 9 K}"), ":3: day.airports.hub.isa_offset: ", "for each leg"),
    (hub_with("{atmosphere: {}}"), ":3: day.airports.hub.atmosphere: ", "for each leg"),
    ({"overrides": {"day.turnaround": None}}, "day.turnaround: missing", "such as '25 min'"),
    (hub_with("350 kW"), ":3: day.airports.hub: ", "elevation, charger, fuel"),
    ({"airports": "[hub, island]"}, ":3: day.airports: ", "a mapping of names to airports"),
    ({"more": "aircraft: {paylod: 1 kg}"}, ":9: aircraft.paylod: ", "did you mean 'payload'?"),
    ({"overrides": {TO_SEA_LEVEL: "90 m"}}, ":7: day.legs.0.to: ", "above 'island' at 0 m"),
    ({"overrides": {TO_SEA_LEVEL: "-90 m"}}, ":7: day.legs.0.to: ", "below 'island' at 0 m"),
    ({"overrides": {"day.legs.1.range": "20 km"}}, "overrides: day.legs.1.range: ", "(leg 2, "),
]


@pytest.mark.parametrize(("changes", "place", "cause"), FAULTS, ids=[each[1] for each in FAULTS])
def test_a_fault_has_its_line_its_key_and_its_cause(load, changes, place, cause):
    with pytest.raises(hemsim.InputError) as raised:
        load(**changes)
    first = raised.value.problems[0]
    assert place in first
    assert cause in first


def test_a_fault_in_the_route_is_reported_beside_one_in_the_aircraft(load):
    with pytest.raises(hemsim.InputError) as raised:
        load(legs=(OUT, OUT), more="aircraft: {paylod: 1 kg}")
    assert len(raised.value.problems) == 2


def test_a_recorded_track_has_no_day(load):
    track = "flight: {track: any.csv, segments: null, range: null}"
    with pytest.raises(hemsim.InputError, match=r":2: day: cannot be flown on a recorded track"):
        load(more=track)


@pytest.mark.parametrize("name", ["007", "NO", "Tromsø", "東京", "St. Mary"])
def test_an_airport_may_have_any_name(load, name):
    day = load(f"{{{name}: {{fuel: no}}}}", [f"{{from: {name}, to: {name}}}"] * 2).day
    assert (day.first.name, day.refuels) == (name, (True, False))


def test_an_override_sets_one_segment_of_one_leg(load):
    first, second = load(overrides={"day.legs.1.flight.segments.3.cruise.tas": "80 m/s"}).legs
    assert first.flight.duration == load().legs[0].flight.duration < second.flight.duration


def test_a_file_may_extend_one_airport_of_a_day(tmp_path):
    path = tmp_path / "more.yaml"
    path.write_text(f"extends: {BASE}\nday: {{airports: {{island: {{charger: 90 kW}}}}}}")
    assert [each.charger for each in hemsim.load_mission(path).day.airports[:2]] == [550e3, 90e3]


def test_what_a_day_does_not_use_is_pointed_out(load):
    mission = load(overrides={"day.airports.hbu.charger": "1 MW", "flight.start_altitude": "9 m"})
    assert "did you mean 'hub'?" in mission.cautions[0]
    assert mission.notes[0].startswith("flight.start_altitude: unused")


def test_the_controller_and_the_plant_refuse_a_day(load):
    day, controller = load(), hemsim.Controller(load(overrides={"day": None}))
    for refuses in hemsim.Controller, hemsim.Plant, controller.update:
        with pytest.raises(hemsim.InputError, match="fly one leg"):
            refuses(day)


@pytest.mark.parametrize(
    ("own", "key", "value"),
    [
        ("range: 200 km", "actual.flight.range", "250 km"),
        ("atmosphere: {isa_offset: 25 K}", "actual.atmosphere.isa_offset", "10 K"),
        ("payload: 900 kg", "actual.aircraft.payload", "1500 kg"),
        ("payload: 900 kg", "worst_case.aircraft.payload", "2500 kg"),
    ],
)
def test_a_variant_that_replaces_a_value_of_a_leg_gets_a_warning(load, own, key, value):
    (caution,) = load(**back_with(own), overrides={key: value}).cautions
    assert caution.startswith(f"{key}: ")
    assert caution.endswith("that is given for leg 2.")
    assert load(overrides={key: value}).cautions == ()


def test_actual_segments_that_replace_a_cruise_altitude_get_a_warning(load):
    slower = {"actual.flight.segments.3.cruise.tas": "80 m/s"}
    (caution,) = load(**back_with("cruise_altitude: 2000 m"), overrides=slower).cautions
    assert "replaces the cruise_altitude that is given for leg 2" in caution


def test_an_override_that_every_leg_replaces_gets_a_warning(load):
    legs, farther = ["{from: hub, to: hub, range: 200 km}"] * 2, {"flight.range": "300 km"}
    (caution,) = load(legs=legs, overrides=farther).cautions
    assert caution.startswith("flight.range: unused, since every leg gives its own")
    assert load(legs=legs).cautions == ()
    assert load(**back_with("range: 200 km"), overrides=farther).cautions == ()


def test_the_shipped_day_has_no_warning():
    assert hemsim.load_mission(ROOT / "missions" / "day.yaml").cautions == ()


def test_a_cruise_below_the_arrival_names_the_cruise_altitude(load):
    legs = ["{from: hub, to: peak, cruise_altitude: 1500 m}"]
    with pytest.raises(hemsim.InputError, match=r"check day.legs.0.cruise_altitude, which is"):
        load("{hub: {}, peak: {elevation: 2000 m}}", legs)


def test_a_missing_lift_at_take_off_has_a_likely_example(load):
    takeoff = {"flight.segments.1.takeoff": {"duration": "40 s", "distance": "900 m"}}
    with pytest.raises(hemsim.InputError, match=r"cl_max: missing.* such as '1.9'"):
        load(overrides=takeoff)
