import json
import math

import numpy as np
import pytest

import hemsim
from hemsim.studies.design.elastic import plan_elastic
from tests.support import MASS, OPERATIONS, PAPER, PLAIN, operation, read_csv
from verification.references import sizing

TURBINE, MOTOR = "powertrain.turbine.rating", "powertrain.motor.rating"
ENERGY = "powertrain.battery.specific_energy"
BOX = {MASS: "30 kg:1500 kg", TURBINE: "200 kW:1000 kW", MOTOR: "50 kW:1000 kW"}
PARALLEL, STARTER = OPERATIONS / "size-parallel.yaml", PLAIN / "starter.yaml"
CASES = read_csv(OPERATIONS / "designs.csv")


def number(design, key):
    return float(design.values[key].split()[0])


def flown(path, overrides):
    return hemsim.simulate(hemsim.load_mission(path, overrides))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_the_design_is_ipopts(case):
    path = OPERATIONS / f"{case['case']}.yaml"
    design = hemsim.size(path, case["vary"].split(";"))
    assert design.status == "ok"
    assert design.objective_value == pytest.approx(float(case["fuel_kg"]), rel=1e-4)
    again = flown(path, design.values)
    assert (again.status, again.fuel_kg) == ("ok", design.objective_value)


@pytest.mark.parametrize("seed", [*range(6), 100, 106, 117, 123, 129, 133])
def test_so_is_that_of_a_random_aircraft_in_a_wide_box(seed):
    """From 100 on, the optimum lies along a ridge, on which SLSQP alone stops short."""
    dice, path = np.random.default_rng(seed), OPERATIONS / f"{CASES[seed % 2]['case']}.yaml"
    changes = {
        ENERGY: f"{dice.uniform(120, 600)} Wh/kg",
        "aircraft.max_takeoff_mass": f"{dice.uniform(7200, 9500)} kg",
        "flight.segments.3.cruise.distance": f"{dice.uniform(60, 600)} km",
        "powertrain.battery.max_discharge_power": f"{dice.uniform(1.2, 6)} C",
    }
    wide = {MASS: ("1 kg", "20 t"), TURBINE: "10 kW:10 MW", MOTOR: "1:10000 kW"}
    best = sizing.solve(hemsim.load_mission(path, changes), [(1, 2e4), (1e4, 1e7), (1e3, 1e7)])
    design = hemsim.size(path, wide, overrides=changes)
    assert design.status == "ok" and design.objective_value == pytest.approx(best.fuel, rel=1e-3)


def test_a_gain_is_what_sizing_again_gains():
    design = hemsim.size(PARALLEL, BOX)
    mass, power = design.binding
    assert (mass.limit, mass.key, mass.relaxed_by) == (
        "takeoff_mass",
        "aircraft.max_takeoff_mass",
        82,
    )
    assert (power.limit, power.segment) == ("motor_power", "takeoff")
    heavier = hemsim.size(PARALLEL, BOX, overrides={mass.key: "8282 kg"})
    assert mass.gain == pytest.approx(design.objective_value - heavier.objective_value, rel=0.05)


def test_so_is_that_of_an_edge_and_of_more_energy():
    path, vary = OPERATIONS / "electric.yaml", {"flight.segments.1.cruise.distance": "1:2000 km"}
    design = hemsim.size(path, vary | {MASS: "500:1300 kg"}, maximize="distance_km")
    gains = {each.limit: each.gain for each in design.binding}
    assert design.values[MASS] == "1300 kg"
    for limit, change in (
        ("range", {MASS: "1313 kg"}),
        ("battery_energy", {"powertrain.battery.soc_range": "[0.14, 0.95]"}),
    ):
        relaxed = hemsim.size(path, vary, maximize="distance_km", overrides=change)
        assert gains[limit] == pytest.approx(
            relaxed.objective_value - design.objective_value, rel=0.02
        )


@pytest.mark.parametrize(
    ("path", "key", "span"),
    [
        (PAPER, "powertrain.turbine.power_range.1", "0.1 MW:50 MW"),
        (OPERATIONS / "conventional.yaml", TURBINE, "0:3000 hp"),
        (OPERATIONS / "reserves.yaml", MOTOR, "1 kW:2 MW"),
        (OPERATIONS / "stops-parallel.yaml", TURBINE, "100 kW:1 MW"),
    ],
)
def test_nothing_smaller_than_the_smallest_part_flies(path, key, span):
    design = hemsim.size(path, {key: span}, minimize=key)
    value, unit = design.values[key].split()
    assert flown(path, design.values).status == "ok"
    assert flown(path, {key: f"{float(value) * 0.999} {unit}"}).status == "infeasible"


def test_at_the_break_even_there_is_no_saving():
    fixed = {"flight.range": "400 NM"}
    design = hemsim.size(
        STARTER,
        {ENERGY: "60:900 Wh/kg"},
        minimize=ENERGY,
        require="saving_percent >= 0 %",
        overrides=fixed,
    )
    (row,) = hemsim.compare(hemsim.load_mission(STARTER, fixed | dict(design.values)), "admm")
    assert row.baseline == "reference" and 0 <= row.saving_percent < 0.01
    assert design.summary()["summary"]["saving_percent"] == row.saving_percent
    assert [each.limit for each in design.binding] == ["requirement"]


def test_a_requirement_takes_any_unit():
    design = hemsim.size(PARALLEL, BOX, minimize="takeoff_mass_kg", require=["fuel_kg<=250 lb"])
    assert design.status == "ok" and 0 <= 250 * 0.45359237 - design.result.fuel_kg < 0.01


def test_the_search_stops_where_the_mission_stops_loading():
    vary = {"flight.range": "1 NM:5000 NM", "aircraft.fuel_mass": "100 kg:20 t"}
    light = {"aircraft.payload": "500 kg", "simulation.step": "300 s"}
    design = hemsim.size(STARTER, vary, maximize="flight.range", overrides=light)
    assert design.status == "ok" and number(design, "aircraft.fuel_mass") == pytest.approx(1900)
    assert {each.name for each in design.binding} == {"Fuel", "Highest value allowed"}


def test_each_whole_number_is_tried():
    path, counts = OPERATIONS / "conventional.yaml", range(1, 5)
    results = {count: flown(path, {"powertrain.count": count}) for count in counts}
    best = min(
        (each for each in counts if results[each].status == "ok"), key=lambda n: results[n].fuel_kg
    )
    assert hemsim.size(path, {"powertrain.count": (1, 4)}).values == {"powertrain.count": str(best)}


def test_stops_are_sized_as_well_as_on_a_grid():
    path, limit = OPERATIONS / "stops-series.yaml", {"aircraft.max_takeoff_mass": "8200 kg"}
    design = hemsim.size(path, {MASS: "100:1500 kg", TURBINE: "200:1000 kW"}, overrides=limit)
    grid = [flown(path, {MASS: "750 kg", TURBINE: f"{kw} kW"}) for kw in range(280, 460, 10)]
    assert design.status == "ok"
    assert design.objective_value < 1.005 * min(
        each.fuel_kg for each in grid if each.status == "ok"
    )


def test_a_disturbed_design_is_ok_as_disturbed():
    path, bias = OPERATIONS / "conventional.yaml", {"disturbance.demand_bias": "2 %"}
    calm, rough = (
        hemsim.size(path, {TURBINE: "300:900 kW"}, overrides=each) for each in ({}, bias)
    )
    assert flown(path, bias | dict(rough.values)).status == "ok"
    assert number(rough, TURBINE) / number(calm, TURBINE) == pytest.approx(1.02, abs=0.002)


@pytest.mark.parametrize(
    "name", ["reserves-series", "auto-fuel", "electric", "least-cost", "hover"]
)
def test_within_its_limits_an_elastic_plan_is_the_flight(name):
    result, plan = hemsim.simulate(operation(name)), plan_elastic(operation(name)).trajectory
    assert plan.block_fuel == pytest.approx(result.fuel_kg, rel=1e-4)
    assert plan.block_energy == pytest.approx(result.trajectory.block_energy, rel=1e-3)


def test_the_command_writes_a_folder_that_runs_as_it_is(run, here):
    options = [word for key, span in BOX.items() for word in ("--vary", f"{key}={span}")]
    done = run("size", PARALLEL, *options, "--json", "--no-plots", "--out", "best")
    printed = json.loads(done.stdout)
    assert done.exit_code == 0 and printed == json.loads((here / "best/design.json").read_text())
    assert (
        printed["status"] == "ok"
        and printed["evaluations"] > 0
        and list(printed["values"]) == [*BOX]
    )
    again = json.loads(run("simulate", "best/mission.yaml", "--json", "--no-plots").stdout)
    assert (again["status"], again["fuel_kg"]) == ("ok", printed["summary"]["fuel_kg"])


def test_if_nothing_flies_the_nearest_design_is_shown(run):
    small = "--vary", f"{MASS}=30 kg:100 kg", "--vary", f"{TURBINE}=100 kW:200 kW"
    done = run("size", PARALLEL, *small, "--no-plots")
    assert done.exit_code == 3 and "power falls short" in done.stderr
    assert "Nearest" in done.stdout and "100 kg" in done.stdout and "200 kW" in done.stdout


def test_the_nearest_design_flies_if_only_a_requirement_cannot_be_met():
    design = hemsim.size(PARALLEL, BOX, require="fuel_kg<=20")
    assert (design.status, design.result.status) == ("infeasible", "ok")
    assert design.broken == ("fuel_kg<=20 is not met: it is 80.37 kg.",)


def test_a_slice_is_of_real_flights_and_names_what_breaks():
    design = hemsim.size(PARALLEL, {MASS: "0:1500 kg"})
    (along,) = design.slices
    for value, fuel, broken in zip(
        along.values[::9], along.figures[::9], along.broken[::9], strict=True
    ):
        result = flown(PARALLEL, {MASS: f"{value} kg"})
        assert bool(broken) == bool(result.violations)
        assert broken or math.isclose(fuel, result.fuel_kg, rel_tol=1e-6)
    assert along.broken[-1] == "Take-off mass"
    assert design.plot().axes[0].get_xlabel() == "Battery mass (kg)"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--vary: expected a range such as"),
        (["--vary", f"{MASS}=1 kg:2 kg:5"], "with no count"),
        (["--vary", f"{MASS}=2 t:100 kg"], "the lower end first"),
        (["--vary", f"{MASS}=100:200"], "has no unit"),
        (["--vary", f"{MASS}=-5 kg:200 kg"], "more than 0"),
        (["--vary", f"{MASS}=100 kg:200 kW"], "wrong unit"),
        (["--vary", "powertrain.batery.mass=1 kg:2 kg"], "did you mean 'battery'"),
        (["--vary", "powertrain.topology=1:2"], "is not a number"),
        (["--vary", "powertrain.battery.soc_range=0:1"], "soc_range.1"),
        (["--vary", "powertrain.count=1:100"], "at most 32"),
        (["--vary", "powertrain.count=1.5:3"], "a whole number"),
        (["--vary", "flight.segments.2.climb.rate=100:200 m/s"], "could not be loaded anywhere"),
        (["--vary", f"{MASS}=1:2 t", "--vary", f"{MASS}=1:3 t"], "varied twice"),
        (["--vary", f"{MASS}=1:2 t", "--minimize", "fuel_kgs"], "did you mean 'fuel_kg'"),
        (["--vary", f"{MASS}=1:2 t", "--minimize", TURBINE], "is not varied"),
        (["--vary", f"{MASS}=1:2 t", "--minimize", "cost"], "accounting.fuel_price"),
        (["--vary", f"{MASS}=1:2 t", "--minimize", "co2_kg", "--maximize", MASS], "Give one"),
        (["--vary", f"{MASS}=1:2 t", "--require", "fuel_kg"], "in quotes in a shell"),
        (["--vary", f"{MASS}=1:2 t", "--require", "fuel_kg<=5 km"], "wrong unit"),
        (["--vary", f"{MASS}=1:2 t", "--require", f"{MASS}<=1500"], "has no unit"),
        (["--vary", f"{MASS}=1:2 t", "--baseline", "reference"], "no reference aircraft"),
    ],
)
def test_bad_input_is_named(run, here, words, message):
    done = run("size", PARALLEL, *words)
    assert done.exit_code == 2 and message in done.stderr
    assert not list(here.iterdir())
