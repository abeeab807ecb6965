"""The keys of failures, boosts and turbine laws: what they mean, and what people get wrong."""

import math
import re

import jsonschema
import numpy as np
import pytest
import yaml

import hemsim
from hemsim.inputs.json_schema import json_schema
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.stages.building import stages_of
from tests import parts
from tests.support import OPERATIONS, PLAIN, ROOT, case, operation

FAILURE = """\
  - name: engine out
    lose: system
    after: takeoff
    segments:
      - climb: {to: 1500 ft, gradient: 2.4 %, cas: 110 kt, boost: {turbine: 110 %}}
      - hold: {duration: 7 min, cas: 110 kt}
"""
TEXT = "failures:\n" + FAILURE + (OPERATIONS / "reserves.yaml").read_text()
SERIES = "topology: parallel", "topology: series\n  generator: {efficiency: 0.96}"
TURBINE = "powertrain.turbine."


def load(here, *edits, overrides=None):
    text = TEXT
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    (here / "m.yaml").write_text(text, encoding="utf-8")
    return hemsim.load_mission("m.yaml", overrides)


def said(mission):
    return "\n".join(mission.notes + mission.cautions)


MISTAKES = [
    ([("after: takeoff", "after: takoff")], "4: failures.0.after: no segment .*mean 'takeoff'"),
    ([("after: takeoff", "during: [climb, final]")], "4: failures.0.during: .*'reserve hold'"),
    ([("after: takeoff", "during: []")], "4: failures.0.during: expected a name, or a list"),
    ([("after: takeoff", "after: [climb, cruise]")], "4: failures.0.after: expected a name, as"),
    ([("    after: takeoff\n", "")], "2: failures.0: expected after or during"),
    ([("after: takeoff", "after: climb\n    during: climb")], "5: failures.0.during: clashes"),
    (
        [("{duration: 1500 s,", "{name: takeoff, duration: 1500 s,")],
        "4: failures.0.after: .*ambiguous.*flight.segments.1.takeoff and reserves.segments.2.hold",
    ),
    ([("lose: system", "lose: fan\n    count: 3")], "4: failures.0.count: cannot lose 3, .* is 2"),
    ([("lose: system", "lose: fan\n    count: 2")], "4: failures.0.count: .*no power"),
    ([("count: 2", "count: 1")], "3: failures.0.lose: .*no power"),
    ([("lose: system", "lose: turbine\n    count: 2"), SERIES], "4: .*no power, .*shared_bus"),
    ([("lose: system", "lose: wing")], "3: failures.0.lose: unknown choice"),
    ([("e: system", "e: battery"), ("parallel", "conventional")], "3: .*has no battery to lose"),
    ([("e: system", "e: turbine"), ("parallel", "electric")], "3: .*has no turbine to lose"),
    ([(FAILURE, FAILURE + FAILURE.replace("engine", "Engine"))], "8: failures.1.name: .*also"),
    ([("7 min,", "7 min, turbine: off,")], "7: failures.0.segments.1.hold.turbine: every turbine"),
    ([("hold: {duration: 7 min,", "cruise: {")], "7: .*1.cruise: expected a distance or a dur"),
    ([("hold: {duration: 7 min, cas: 110 kt}", "hover: {duration: 9 s}")], r"\d+: aircraft.rotor"),
    ([("lose: system", "lose: system\n    min_soc: 0.99")], "4: failures.0.min_soc: .*most 0.95"),
    ([("gradient: 2.4 %", "gradient: 2.4")], "6: .*gradient: .*write '2.4 %'"),
    ([("gradient: 2.4 %", "gradient: -2 %")], "6: .*gradient: expected a gradient above 0"),
    ([("gradient: 2.4 %", "gradient: 2 %, rate: 1 m/s")], "6: .*gradient: clashes with rate"),
    ([("gradient: 2.4 %", "rate: 80 m/s")], "6: failures.0.segments.0.climb.rate: .*steeper"),
    ([("{turbine: 110 %}", "110 %")], "6: .*boost: expected a mapping with the keys turbine, mot"),
    ([("{turbine: 110 %}", "{turbine: 110}")], "6: .*boost.turbine: expected at most 500 %"),
    ([("grid: by-segment", "grid: equal")], r"\d+: simulation.grid: .*expected by-segment"),
    (
        [("after: takeoff", "during: cruise"), ("step: 90 s", "step: 0.2 s")],
        r"2: failures.0: this makes 10328 branches of up to 2100 steps",
    ),
    ([("7 min", "9000 h")], "5: failures.0.segments: these make a branch of 360004 steps"),
    ([("failures:", "count: 2\nfailures:")], "1: count: unknown key; .*belongs under powertrain$"),
    ([("sfc: 0.31", "scaling: {}, sfc: 0.31")], r"\d+: powertrain.turbine.scaling.from: missing"),
    ([("sfc: 0.31", "temperature_lapse: 0.8 %, sfc: 0.31")], r"\d+: .*lapse: .*'0.8 %/K'"),
    ([("40 s, power", "40 s, tas: 60 kt, power")], r"\d+: .*a take-off is a duration.*has no tas"),
    ([("rate: 5 m/s", "duration: 9 min")], r"\d+: .*climb.duration: .*a rate, an angle or a grad"),
    ([("190 km,", "190 km, altitude: 9 m,")], r"\d+: .*cruise.altitude: .*at the last altitude"),
    ([("1500 s,", "1500 s, distance: 9 km,")], r"\d+: .*hold.distance: .*speed for a duration"),
]


@pytest.mark.parametrize(("edits", "message"), MISTAKES)
def test_a_mistake_gets_its_line_its_key_and_its_cause(here, edits, message):
    with pytest.raises(hemsim.InputError) as caught:
        load(here, *edits)
    (problem,) = caught.value.problems
    assert re.match("m.yaml:" + message, problem)


def test_failures_need_a_flight_of_segments():
    with pytest.raises(hemsim.InputError, match=r"failures: expected a flight of segments"):
        case(overrides={"failures": yaml.safe_load(FAILURE)})


NOTES = [
    ([("lose: system", "lose: turbine"), SERIES], "failures.0.lose: the whole system is lost"),
    ([("after: takeoff", "after: taxi")], "'taxi' is only the first .* 'taxi 2'"),
    ([("lose: system", "lose: battery\n    count: 2\n    min_soc: 0")], "min_soc: unused"),
    ([("110 %}", "10 %}")], "boost.turbine: lowers the maximum.* write 110%"),
    ([("turbine: 110 %", "motor: 110 %"), ("parallel", "conventional")], "boost.motor: unused"),
    (
        [("after: takeoff", "after: cruise"),
         ("      - hold: {duration: 7 min, cas: 110 kt}\n", "")],
        "failures.0: checks nothing",
    ),
    ([("after: takeoff", "after: cruise")], "segments.0.climb: is left out of every branch"),
    ([("sfc: 0.31 kg/kWh", "sfc: 0.12 kg/kWh")], "turbine.sfc: makes the turbine 70% efficient"),
    ([("320 Wh/kg", "1.2 kWh/kg")], "specific_energy: makes a pack of 1200 Wh/kg"),
    ([("specific_energy: 320 Wh/kg", "capacity: 1.1 MWh")], "mass: makes a pack of 2000 Wh/kg"),
    (
        [("- climb: {to: 1500 m, rate: 6.5 m/s,", "- cruise: {duration: 45 min,"),
         ("- descent: {to: 0 m, rate: 4 m/s,", "- hold: {duration: 1 min,")],
        r"reserves.segments.0.cruise: is flown at 0 m \(0 ft\), since no climb",
    ),
    (
        [("- descent: {to: 0 m, rate: 4.5 m/s,", "- hold: {duration: 1 min,"),
         ("to: 1500 m", "to: 4 km")],
        r"flight.segments.5.taxi: is on the ground at 3000 m \(9843 ft\), since no descent",
    ),
    (
        [("climb: {to: 1500 ft, gradient: 2.4 %,", "hold: {duration: 1 min,")],
        "failures.0.segments.0.hold: is flown at 0 m",
    ),
]  # fmt: skip


@pytest.mark.parametrize(("edits", "note"), NOTES)
def test_what_is_doubtful_is_said(here, edits, note):
    assert re.search(note, said(load(here, *edits)))


def test_a_sound_file_gets_no_note_even_between_high_airfields(here):
    assert said(load(here)) == ""
    high = {"flight.start_altitude": "200 m", "flight.segments.4.descent.to": "1200 m"}
    assert said(load(here, overrides=high)) == ""
    # The reserves cruise at the height of the airfield that the flight left.
    high = {"flight.start_altitude": "1500 m", "failures.0.segments.0.climb.to": "2000 m"}
    assert said(load(here, overrides=high)) == ""
    assert load(here, ("after: takeoff", "after: Take-off")).failures[0].spans == (1,)


def test_the_reference_flies_the_failures_that_it_can_have():
    lost = {"a": ("turbine", 1), "b": ("battery", 1), "c": ("turbine", 2)}
    (entry,) = yaml.safe_load(FAILURE)
    entries = [
        entry | {"name": name, "lose": lose, "count": count, "after": "cruise"}
        for name, (lose, count) in lost.items()
    ]
    mission = hemsim.load_mission(PLAIN / "starter.yaml", {"failures": entries})
    assert [each.name for each in mission.failures] == ["a", "b", "c"]
    assert [each.name for each in mission.reference.failures] == ["a"]
    assert re.search("'b' is left out.*no battery.*\n.*'c' is left out.*no power", said(mission))


def test_overrides_the_resolved_mission_and_the_schema_follow(here):
    load(here)
    changes = {
        "failures.0.during": "[climb, taxi 2]",
        "failures.0.segments.0.climb.rate": "2 m/s",
        TURBINE + "scaling.from": "400 kW",
    }
    document = Document.read("m.yaml", changes)
    failure = document.build().failures[0]
    assert failure.during and failure.spans == (2, 5) and failure.segments[0].rate == 2
    resolved = yaml.safe_load(resolve(document)[0])
    again = hemsim.load_mission(resolved).failures[0]
    assert (again.spans, again.segments) == (failure.spans, failure.segments)
    jsonschema.validate(resolved, json_schema())
    del resolved["failures"][0]["lose"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(resolved, json_schema())


def test_the_manuals_missions_load(here):
    page = (ROOT / "docs" / "mission-file.md").read_text(encoding="utf-8")
    files = re.findall(r"```yaml\n# (.*?)\n(.*?)```", page, re.S)
    for name, text in files:
        (here / name).write_text(text, encoding="utf-8")
        assert hemsim.simulate(name).status == "ok"
    assert len(files) == 2


def test_a_gradient_is_height_over_distance_in_still_air():
    steps = operation(overrides={"flight.segments.2.climb.gradient": "30 %"}).steps
    climbing = steps.climb[: steps.block] > 0
    assert steps.durations[: steps.block][climbing].sum() == pytest.approx(
        math.hypot(3000, 10000) / 92
    )


def test_a_boost_raises_the_maxima_of_its_own_steps_and_nothing_else():
    boost = {"flight.segments.1.takeoff.boost": {"turbine": "110 %", "motor": "1.2"}}
    plain, boosted = (stages_of(operation(overrides=each)) for each in (None, boost))
    takeoff = np.arange(len(plain)) == 5
    assert boosted["load_max"] == pytest.approx(plain["load_max"] * np.where(takeoff, 1.1, 1))
    assert boosted["motor_max"] == pytest.approx(np.where(takeoff, 480e3, 400e3))
    for name in ("fuel", "motor", "load_min", "drive"):
        assert (boosted[name] == plain[name]).all()


def test_a_boosted_motor_may_pass_its_rating(here):
    weak = ("rating: 400 kW", "rating: 600 kW"), SERIES, ("failures:\n" + FAILURE, "")
    assert hemsim.simulate(load(here, *weak)).status == "infeasible"
    boost = "160 W/kg", "160 W/kg, boost: {motor: 110 %}"
    assert hemsim.simulate(load(here, *weak, boost)).status == "ok"


@pytest.mark.parametrize("offset", [-20, 0, 25])
@pytest.mark.parametrize("critical", [None, 1200])
def test_a_temperature_lapse_replaces_the_effect_through_density(offset, critical):
    changes = {
        "atmosphere.isa_offset": f"{offset} K",
        TURBINE + "temperature_lapse": "0.5 %/degF",
        TURBINE + "critical_altitude": critical and f"{critical} m",
    }
    mission = operation(overrides=changes)
    delta, theta = parts.air(mission.steps.altitude)
    ratio = delta / theta / np.divide(*parts.air(critical or 0))
    lapse = np.minimum(ratio**0.7 * (1 - 0.009 * offset), 1 if critical else 2)
    assert stages_of(mission)["load_max"] == pytest.approx(560e3 * lapse, rel=1e-6)


def test_a_deck_of_one_day_takes_a_temperature_lapse_and_a_scaling(here):
    (here / "deck.csv").write_text(parts.csv(parts.DECK_HEADER, parts.deck_rows()))
    deck = {"deck": {"table": "deck.csv", "corrected": "both"}, "rating": "600 kW"}
    laws = {"temperature_lapse": "1 %/K", "scaling": {"from": "300 kW", "sfc_exponent": "-1"}}
    plain, changed = (
        stages_of(operation(overrides={TURBINE[:-1]: each, "atmosphere.isa_offset": "20 K"}))
        for each in (deck, deck | laws)
    )
    assert changed["load_max"] == pytest.approx(0.8 * plain["load_max"])
    assert changed["fuel"]["linear"] == pytest.approx(plain["fuel"]["linear"] / 2)


@pytest.mark.parametrize(
    "figures",
    [
        {"sfc": "0.3 kg/kWh", "no_load_fuel": "20 %", "specific_power": "4 kW/kg"},
        {"fuel_map": {"constant": "24 kg/h", "linear": "0.24 kg/kWh"}, "mass": "100 kg"},
    ],
)
def test_a_scaled_turbine_follows_its_exponents_however_it_is_given(figures):
    scaling = {"from": "400 kW", "sfc_exponent": "-0.1", "mass_exponent": "0.8"}
    turbine = figures | {"rating": "600 kW", "scaling": scaling}
    mission = operation(overrides={TURBINE[:-1]: turbine})
    flow = mission.powertrain.turbine.fuel_map(np.array([0, 600e3])) * 3600
    assert flow == pytest.approx(np.array([0.2, 1]) * 0.3 * 600 * 1.5**-0.1)
    assert dict(mission.aircraft.masses)["turbines"] == pytest.approx(2 * 100 * 1.5**0.8)
