"""What `size` and `payload-range` claim is true, on inputs where an earlier release was wrong."""

import gc
import re
import weakref

import numpy as np
import pytest

import hemsim
from hemsim.studies.design import payload_range
from tests.support import MASS, ROOT

ANSWERS = ROOT / "tests" / "data" / "faults" / "answers"
COMMUTER, TRAINER = ANSWERS / "commuter.yaml", ANSWERS / "trainer.yaml"
CAPACITY, CD0 = "powertrain.battery.capacity", "aircraft.polar.cd0"


def flies(path, row, factor=1.0, strategy="least-load", **changes):
    at = {"aircraft.payload": f"{row.payload_kg} kg", "flight.range": f"{row.range_km * factor} km"}
    return hemsim.simulate(path, strategy, overrides=changes | at).status == "ok"


@pytest.mark.parametrize("own", ["900 km", "30 km"])
def test_a_range_is_found_between_one_too_short_to_recharge_and_one_too_long(own):
    path = ANSWERS / "recharge-vtol.yaml"
    row = hemsim.payload_range(path, points=2, overrides={"flight.range": own}).points[0]
    assert (row.payload_kg, row.limit) == (450, "fuel")
    assert row.range_km == pytest.approx(766.7, abs=0.1)
    assert flies(path, row) and not flies(path, row, 1.0001) and not flies(path, row, 0.04)


def test_no_range_is_claimed_where_the_recharge_takes_more_fuel_than_the_tanks_hold():
    path, small = ANSWERS / "recharge-vtol.yaml", {"aircraft.fuel_capacity": "15 kg"}
    assert hemsim.payload_range(path, points=2, overrides=small).points[0].range_km is None
    for km in np.geomspace(25, 400, 12):
        assert hemsim.simulate(path, overrides=small | {"flight.range": f"{km} km"}).violations


def test_the_range_is_that_of_the_least_fuel_on_board():
    found = hemsim.payload_range(ANSWERS / "small-tanks.yaml", points=np.int64(2))
    row = found.points[0]
    assert row.range_km >= 148.7 and flies(ANSWERS / "small-tanks.yaml", row)
    assert not flies(ANSWERS / "small-tanks.yaml", row, strategy="admm")
    assert "least-load" in found.notes[0]


def test_so_is_that_of_a_reference_whatever_the_prices():
    roomy = {
        "aircraft.fuel_capacity": "9 t",
        "reference.aircraft.fuel_capacity": "9 t",
    }  # no corner
    found = hemsim.payload_range(ANSWERS / "hybrid-reference.yaml", points=2, overrides=roomy)
    assert found.reference[0].range_km >= 1376.0


def test_a_range_search_keeps_no_flights(monkeypatch):
    flights, held = weakref.WeakSet(), []

    def simulate(*arguments):
        held.append(len(flights))
        flights.add((result := hemsim.simulation.loop.simulate(*arguments)).trajectory)
        return result

    monkeypatch.setattr(payload_range, "simulate", simulate)
    gc.disable()  # the collector seldom runs while only large arrays are made
    try:
        hemsim.payload_range(COMMUTER, points=3, overrides={"simulation.step": "600 s"})
    finally:
        gc.enable()
    assert len(held) > 20 and max(held) == 0


@pytest.mark.parametrize(
    "changes",
    [{}, {"powertrain.battery.initial_soc": "100 %"}, {"reserves": None}],
    ids=["both ends", "full", "no reserve"],
)
def test_more_energy_gains_the_same_range_whatever_part_of_the_battery_is_used(changes):
    path, vary = ANSWERS / "part-charged.yaml", {"flight.range": "10 km:300 km"}
    (binding,) = hemsim.size(path, vary, maximize="flight.range", overrides=changes).binding
    assert (binding.relaxed_by, binding.unit) == (pytest.approx(0.8), "MJ")
    assert binding.gain == pytest.approx(1.465, abs=0.001)


def test_a_key_at_an_optimum_inside_its_range_is_not_said_to_change_nothing():
    vary = {"flight.segments.0.climb.cas": "80 kt:140 kt"}
    design = hemsim.size(ANSWERS / "mission.yaml", vary)
    assert not design.binding and not design.notes
    idle = hemsim.size(ANSWERS / "mission.yaml", vary | {"accounting.fuel_price": "0.5:2 EUR/kg"})
    assert [note.split()[0] for note in idle.notes] == ["accounting.fuel_price"]


def test_size_says_when_another_split_would_fly(run):
    path, vary = ANSWERS / "dear-power.yaml", f"{MASS}=499 kg:501 kg"
    done = run("size", path, "--vary", vary, "--no-plots")
    assert done.exit_code == 3 and "The strategy least-load flies the nearest" in done.stdout
    design = hemsim.size(path, {"aircraft.payload": "1:2 t"}, maximize="aircraft.payload")
    (note,) = design.notes
    assert design.status == "ok" and "least-load flies this design with" in note


@pytest.mark.parametrize(
    ("path", "changes", "words"),
    [
        (TRAINER, {MASS: "20 kg"}, "capacity does not follow it.*battery.specific_energy"),
        (TRAINER, {CAPACITY: "90 kWh"}, "mass does not follow it.*battery.specific_energy"),
        (COMMUTER, {CAPACITY: "900 kWh"}, "mass does not follow it"),
        (
            ANSWERS / "part-charged.yaml",
            {"powertrain.motor.power": "90 kW"},
            "rating: the motor's mass does not follow it.*motor.specific_power",
        ),
        (COMMUTER, {CD0: 0.022}, f"reference shared this value.*set reference.{CD0} too"),
        (COMMUTER, {"aircraft.polar": "{cd0: 0.02, k: 0.04}"}, "set reference.aircraft.polar too"),
        (COMMUTER, {"aircraft.max_landing_mass": "8 t"}, "reference shared this value"),
        (COMMUTER, {"powertrain.turbine.sfc": "0.3 kg/kWh"}, "reference.powertrain.turbine.sfc"),
    ],
)
def test_a_change_that_leaves_a_key_behind_says_so(path, changes, words):
    assert re.search(words, hemsim.load_mission(path, changes).cautions[0])


@pytest.mark.parametrize(
    ("path", "changes"),
    [
        (TRAINER, {MASS: "70 kg", CAPACITY: "12 kWh"}),
        (TRAINER, {MASS: "70 kg", "powertrain.battery.specific_energy": "170 Wh/kg"}),
        (TRAINER, {MASS: "140 kg", "powertrain.motor.rating": "90 kW"}),
        (COMMUTER, {CD0: 0.022, f"reference.{CD0}": 0.022}),
        (COMMUTER, {"aircraft.payload": "1 t", "powertrain.turbine.rating": "500 kW", MASS: "1 t"}),
    ],
)
def test_one_that_leaves_none_does_not(path, changes):
    assert not hemsim.load_mission(path, changes).cautions


@pytest.mark.parametrize(
    ("command", "option", "span"),
    [("compare", "--set", "{0}"), ("size", "--vary", "{0}:{1}"), ("sweep", "--vary", "{0},{1}")],
)
@pytest.mark.parametrize(
    ("path", "key", "values", "words"),
    [
        (TRAINER, MASS, ("100 kg", "150 kg"), "capacity does not follow"),
        (COMMUTER, CD0, (0.022, 0.025), "keeps the old one"),
    ],
    ids=["capacity", "reference"],
)
def test_each_command_shows_that_warning(run, command, option, span, path, key, values, words):
    jobs = ("--jobs", "1") * (command == "sweep")
    done = run(command, path, option, f"{key}={span.format(*values)}", "--no-plots", *jobs)
    assert done.exit_code == 0 and words in " ".join(done.output.split())
