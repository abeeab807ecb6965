"""The IPOPT reference and its plant, which judge hemsim, against answers from another program."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

import hemsim
from verification.references import program, sizing
from verification.stress.limits import CLOSE, audit, examine, judge

CASES = Path(__file__).parent / "data" / "design-cases"


def answers(table):
    with (CASES / table).open() as file:
        return {row["case"]: row for row in csv.DictReader(file)}


FLIGHTS = answers("failures.csv") | answers("cells.csv")
DESIGNS = answers("designs.csv")


def load(name, **changes):
    return hemsim.load_mission(CASES / f"{name}.yaml", changes)


@pytest.mark.parametrize("name", FLIGHTS)
def test_ipopt_finds_the_known_optimum(name):
    answer, known = program.solve(load(name)), FLIGHTS[name]
    assert answer.status == {"ok": "optimal", "infeasible": "infeasible"}[known["status"]]
    if known["status"] == "ok":
        assert answer.objective == pytest.approx(float(known["objective"]), rel=1e-4)
        assert answer.takeoff_mass == pytest.approx(float(known["takeoff_mass_kg"]), abs=0.01)


@pytest.mark.parametrize("name", DESIGNS)
def test_ipopt_finds_the_known_design(name):
    known = DESIGNS[name]
    missions = [hemsim.load_mission(CASES / each) for each in known["missions"].split(";")]
    weights = [float(each) for each in known["weights"].split(",")]
    turbine = yaml.safe_load((CASES / f"{name}.yaml").read_text())["powertrain"]["turbine"]
    exponents = {key: value for key, value in turbine.get("scaling", {}).items() if key != "from"}
    scaling = sizing.Scaling(**exponents)
    sized = sizing.prepare(missions, weights, [(30, 1500), (2e5, 1e6), (5e4, 1.1e6)], scaling)()
    assert sized.fuel == pytest.approx(float(known["objective"]), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "left_out", "limit"),
    [
        ("go-around", "failures", "charge at step"),
        ("cell-sag", "powertrain.battery.cell.min_voltage", "voltage at step"),
        ("cell-current", "powertrain.battery.cell.max_current", "current at step"),
        ("cell-hot", "powertrain.battery.thermal.max", "temperature at step"),
    ],
)
def test_the_plant_passes_the_best_plan_and_catches_one_blind_to_a_limit(name, left_out, limit):
    mission = load(name)
    best = audit(mission, None, program.solve(mission, margin=1e-3).powers, mend=True)
    assert best.breach < 1e-9
    assert best.objective == pytest.approx(float(FLIGHTS[name]["objective"]), rel=0.01)
    blind = audit(mission, None, program.solve(load(name, **{left_out: None})).powers)
    assert blind.breach > 1e-3 and blind.limit.startswith(limit)


def test_the_plant_loads_fuel_for_the_hungriest_branch():
    mission = load("fuel-for-a-diversion", **{"simulation.step": "400 s"})
    best = program.solve(mission, margin=1e-6)
    loaded = mission.with_fuel(best.takeoff_mass - sum(dict(mission.aircraft.masses).values()))
    needed = audit(loaded, None, best.powers).fuel_needed
    assert needed == pytest.approx(loaded.aircraft.fuel_mass, rel=1e-4)
    assert audit(replace(loaded, failures=()), None, best.powers).fuel_needed < 0.9 * needed


# Seeds 366 and 538 meet a branch's need by charging just before its edge.
@pytest.mark.parametrize(
    ("kind", "seed"),
    [*(("failures", seed) for seed in (*range(10), 366, 538)), *(("cells", n) for n in range(6))],
)
def test_random_missions_keep_their_limits_and_agree_with_ipopt(kind, seed):
    verdict = judge(kind, seed)
    assert verdict.fault == ""
    assert verdict.status == "infeasible" or abs(verdict.above) < CLOSE


def test_a_flight_blind_to_a_failure_is_found_at_fault():
    mission = load("go-around")
    blind = replace(hemsim.simulate(replace(mission, failures=())), mission=mission)
    assert examine(blind)[2].startswith("breaks a limit: charge")


def test_a_flight_that_keeps_needless_charge_is_found_at_fault():
    mission = load("go-around")
    wasteful = replace(hemsim.simulate(mission), mission=replace(mission, failures=()))
    assert examine(wasteful)[2] == "false bound"


def test_a_wrong_verdict_of_infeasible_is_found_at_fault():
    refused = hemsim.simulate(load("take-off-too-weak"))
    assert examine(refused)[2] == ""
    assert examine(replace(refused, mission=load("go-around")))[2].startswith("flyable but")
