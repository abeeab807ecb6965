"""Sizing for several missions, failures and mass limits, and payload-range with them."""

import json

import numpy as np
import pytest

import hemsim
from tests.support import MASS, OPERATIONS, PLAIN, ROOT, read_csv
from verification.references import sizing

FOLDER = ROOT / "tests" / "data" / "design-cases"
CASES = read_csv(FOLDER / "designs.csv")
SHORT, LONG = FOLDER / "size-two-routes.yaml", FOLDER / "size-two-routes-b.yaml"
ENGINE_OUT = FOLDER / "size-engine-out.yaml"
TURBINE, MOTOR = "powertrain.turbine.rating", "powertrain.motor.rating"
BOX = {MASS: "30 kg:1500 kg", TURBINE: "200 kW:1000 kW", MOTOR: "50 kW:1100 kW"}
HOLD = "failures.1.segments.1.hold.duration"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_the_design_is_ipopts(case):
    paths = [FOLDER / name for name in case["missions"].split(";")]
    design = hemsim.size(paths, case["vary"].split(";"), weights=case["weights"])
    assert design.status == "ok"
    assert design.objective_value == pytest.approx(float(case["objective"]), rel=1e-4)
    for path, result in zip(paths, design.results, strict=True):
        again = hemsim.simulate(path, overrides=design.values)
        assert (again.status, again.fuel_kg) == ("ok", result.fuel_kg)


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_so_is_that_of_a_random_aircraft_whose_failures_bind(seed):
    dice, path = np.random.default_rng(seed), FOLDER / f"{CASES[seed % 2]['case']}.yaml"
    changes = {
        "powertrain.battery.specific_energy": f"{dice.uniform(150, 500)} Wh/kg",
        "aircraft.max_takeoff_mass": f"{dice.uniform(7600, 9500)} kg",
        "flight.segments.3.cruise.distance": f"{dice.uniform(60, 600)} km",
        "powertrain.battery.max_discharge_power": f"{dice.uniform(1.2, 6)} C",
        HOLD: f"{dice.uniform(5, 60)} min",
        "failures.1.segments.0.climb.gradient": f"{dice.uniform(2, 6)} %",
    }
    best = sizing.solve(hemsim.load_mission(path, changes), [(30, 3e3), (1e5, 2e6), (2e4, 2e6)])
    wide = {MASS: "30:3000 kg", TURBINE: "100:2000 kW", MOTOR: "20:2000 kW"}
    design = hemsim.size(path, wide, overrides=changes)
    assert design.status == "ok" and design.objective_value == pytest.approx(best.fuel, rel=1e-4)
    assert any(each.failure for each in design.binding)


def test_a_mission_of_weight_0_only_has_to_fly():
    design = hemsim.size([SHORT, LONG], BOX, weights=[1, 0])
    assert design.objective_value == design.results[0].fuel_kg
    assert design.objective_value > 1.1 * hemsim.size(SHORT, BOX).objective_value
    assert design.results[1].status == "ok"
    assert (design.binding[0].limit, design.binding[0].mission) == ("takeoff_mass", LONG.stem)


def test_another_figure_is_weighted_and_a_requirement_holds_in_each():
    design = hemsim.size(
        [SHORT, LONG], BOX, weights="75 %, 25 %", minimize="takeoff_mass_kg", require="fuel_kg<=400"
    )
    short, long = (each["takeoff_mass_kg"] for each in design.summary()["summaries"])
    assert design.objective_value == pytest.approx(0.75 * short + 0.25 * long)
    assert design.results[1].fuel_kg == pytest.approx(400, abs=0.01)
    assert [each.mission for each in design.binding if each.limit == "requirement"] == [LONG.stem]


def test_a_failure_that_binds_is_named_and_its_gain_is_what_sizing_again_gains():
    vary, longer = {TURBINE: "100:1000 kW"}, {MASS: "700 kg", MOTOR: "600 kW", HOLD: "30 min"}
    design = hemsim.size(ENGINE_OUT, vary, minimize=TURBINE, overrides=longer)
    (binding,) = design.binding
    assert (binding.limit, binding.failure) == ("battery_energy", "go-around")
    lower = longer | {"failures.1.min_soc": "14 %"}
    relaxed = hemsim.size(ENGINE_OUT, vary, minimize=TURBINE, overrides=lower)
    assert binding.gain == pytest.approx(design.objective_value - relaxed.objective_value, rel=0.03)
    smaller = longer | {TURBINE: f"{0.999 * design.objective_value} kW"}
    assert hemsim.simulate(ENGINE_OUT, overrides=smaller).violations[0].failure == "go-around"


@pytest.mark.parametrize(
    ("name", "key", "span", "limit"),
    [
        ("take-off-too-weak", TURBINE, "100:2000 kW", "battery_power"),
        ("rotor-out", MOTOR, "10:900 kW", "motor_power"),
        ("both-turbines-out", MASS, "50:3000 kg", "battery_"),
        ("fuel-for-a-diversion", "aircraft.fuel_capacity", "10:2000 kg", "fuel"),
    ],
)
def test_nothing_smaller_than_the_smallest_part_survives(name, key, span, limit):
    path = FOLDER / f"{name}.yaml"
    design = hemsim.size(path, {key: span}, minimize=key)
    assert design.status == "ok" and design.binding[0].limit.startswith(limit)
    smaller = {key: f"{0.999 * design.objective_value} {span.split()[-1]}"}
    assert (
        design.binding[0].failure == hemsim.simulate(path, overrides=smaller).violations[0].failure
    )
    assert design.binding[0].failure


def test_the_command_writes_a_folder_for_each_mission(run, here):
    vary = [word for key, span in BOX.items() for word in ("--vary", f"{key}={span}")]
    done = run("size", SHORT, LONG, "--weights", "4,1", *vary, "--no-plots", "--out", "best")
    assert done.exit_code == 0 and "weighted mean of fuel_kg = 147.71" in done.stdout
    stored = json.loads((here / "best/design.json").read_text())
    assert stored["summary"] == stored["summaries"][0] and stored["weights"] == [0.8, 0.2]
    assert (stored["binding"][0]["mission"], stored["binding"][0]["failure"]) == (LONG.stem, None)
    again = hemsim.simulate(here / "best" / LONG.stem / "mission.yaml")
    assert again.fuel_kg == stored["summaries"][1]["fuel_kg"]


def test_the_mission_that_cannot_be_flown_is_named():
    far = {"extends": str(LONG), "name": "far", "aircraft": {"fuel_capacity": "50 kg"}}
    design = hemsim.size([SHORT, far], {MASS: "300:600 kg"})
    assert design.status == "infeasible" and design.broken[0].startswith("far: The fuel")


@pytest.mark.parametrize(
    ("second", "words", "message"),
    [
        (LONG, ["--weights", "1"], "--weights: expected 2, one for each mission in order, not 1"),
        (LONG, ["--weights", "0,5;0,5"], "expected 2, one for each mission"),
        (LONG, ["--weights", "1,-1"], "expected numbers of 0 or more, as in 4,1, not '-1'"),
        (LONG, ["--weights", "1,nan"], "expected numbers of 0 or more"),
        (LONG, ["--weights", "0,0"], "at least one weight above 0"),
        (LONG, ["--weights", "80%,0.2"], "% on every weight or on none"),
        (
            OPERATIONS / "conventional.yaml",
            [],
            "conventional.yaml:7: powertrain.battery.mass: is varied, but this mission has no "
            "powertrain.battery, unlike",
        ),
        (OPERATIONS / "least-cost.yaml", [], "differ in their objective, fuel in size-two-routes"),
        (PLAIN / "starter.yaml", ["--minimize", "cost"], "differ in their currency"),
        (LONG, ["--require", "total_co2_kg<=1 t"], "accounting.grid_co2 in size-two-routes"),
    ],
)
def test_bad_input_is_named(run, here, second, words, message):
    done = run("size", SHORT, second, "--vary", f"{MASS}=100:900 kg", *words)
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("changes", "limit", "failure"),
    [
        ({"aircraft.max_landing_mass": "7300 kg"}, "landing_mass", None),
        ({HOLD: "60 min", TURBINE: "400 kW", MOTOR: "500 kW"}, "battery_energy", "go-around"),
    ],
)
def test_a_range_ends_at_a_mass_limit_or_a_failure(changes, limit, failure):
    changes = changes | {"simulation.step": "900 s"}
    row = hemsim.payload_range(ENGINE_OUT, points=2, overrides=changes).points[0]
    assert (row.limit, row.failure) == (limit, failure)
    for factor in 1, 1.001:
        stretched = {
            "flight.segments.3.cruise.distance": None,
            "flight.range": f"{row.range_km * factor} km",
        }
        result = hemsim.simulate(ENGINE_OUT, "least-load", overrides=changes | stretched)
        assert result.status == ("ok" if factor == 1 else "infeasible")


def test_no_payload_above_the_zero_fuel_mass_has_a_range():
    changes = {"aircraft.max_zero_fuel_mass": "7000 kg", "simulation.step": "900 s"}
    dry = hemsim.load_mission(SHORT).aircraft.takeoff_mass - 1700
    full, corner, *_ = hemsim.payload_range(SHORT, points=2, overrides=changes).points
    assert (full.range_km, full.limit) == (None, "zero_fuel_mass")
    assert corner.payload_kg == pytest.approx(7000 - dry, abs=0.5) and corner.range_km > 1000
