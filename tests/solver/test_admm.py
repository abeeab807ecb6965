from collections import Counter

import numpy as np
import pytest

import hemsim
from hemsim.solver.planners import solve
from hemsim.stages.states import Start
from tests.support import MISSIONS, case
from verification.common import Solution, plan, problem_of
from verification.random_missions.power_splits import random_mission
from verification.references import conic, nonconvex
from verification.references.physics import Case, fly
from verification.stress.power_split import FAULTS, examine, judge


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_a_slice_of_the_stress_test(first):
    verdicts = [judge(seed, most_steps=120) for seed in range(first, first + 60)]
    assert [each for each in verdicts if each.fault or each.status == "iteration_limit"] == []
    outcomes = Counter(each.reference for each in verdicts)
    assert outcomes["optimal"] > 30 and outcomes["infeasible"] + outcomes["relaxed"] > 0


def test_a_last_arc_that_need_not_charge_does_not():
    """It starts on the floor with no demand, so its price lands exactly on a breakpoint."""
    verdict = judge(878)
    assert (verdict.status, verdict.reference, verdict.fault) == ("optimal", "optimal", "")


def test_the_stress_test_catches_each_kind_of_fault():
    mission = case()
    problem, good = Case.of(mission), plan(mission)
    answer = conic.optimum(problem)
    lazy = np.full(problem.count, 0.08e6)
    wasteful = good._replace(powers=lazy, fuel=fly(problem, lazy).fuel)
    spoilt = [
        good._replace(powers=good.powers * 1.001),
        good._replace(fuel=good.fuel - 0.01),
        wasteful,
        good._replace(gap=-0.01),
        good._replace(status="infeasible"),
        good._replace(gap=np.nan),
    ]
    assert examine(problem, good, answer) == ("optimal", "")
    found = [examine(problem, each, answer)[1] for each in spoilt]
    assert found == [FAULTS[index] for index in (0, 1, 2, 2, 3, 4)]


@pytest.mark.parametrize("name", ["paper-parallel", "curved-series", "land-charged"])
def test_an_unfinished_solve_is_flyable_and_its_gap_is_honest(name):
    mission = case(name, {"solver.max_iterations": 1, "solver.tolerance": 1e-12})
    solution, problem = plan(mission), Case.of(mission)
    assert solution.status == "iteration_limit"
    assert fly(problem, solution.powers).breach < 1e-9
    assert solution.fuel - solution.gap <= conic.optimum(problem).fuel <= solution.fuel + 1e-5


def test_infeasibility_is_found_before_iterating():
    solution = plan(case("battery-below-standing-loss"))
    # 170.6 MJ pays a standing draw of 72.08 kW for 39.45 steps.
    assert (solution.status, solution.iterations, solution.failed_step) == ("infeasible", 0, 39)
    assert solution.shortfall == pytest.approx(0.55 * 72.08e3, rel=0.01)


def test_the_price_is_the_fuel_that_more_energy_would_save():
    mission = case(overrides={"solver.tolerance": 1e-12})
    problem = problem_of(mission)
    starts = (Start(42000.0, 1400e6 + change, 298.15) for change in (-1e6, 1e6))
    less, more = (Solution.of(solve(problem._replace(initial=each))) for each in starts)
    assert (less.fuel - more.fuel) / (4 * 2e6) == pytest.approx(less.prices[0], rel=1e-4)


def test_a_step_that_only_a_lighter_aircraft_can_fly():
    """The optimum would use the battery early, and so reach the peak too heavy."""
    peak = [
        {"time": "0 s", "altitude": "0 m", "tas": "190 m/s"},
        {"time": "2400 s", "altitude": "0 m"},
        {"time": "2700 s", "altitude": "4000 m"},
        {"time": "3600 s", "altitude": "4000 m"},
    ]
    changes = {"flight.waypoints": peak, "flight.interpolation": "linear"}
    changes["powertrain.motor.power_range"] = "[0 MW, 0.5 MW]"
    free = hemsim.simulate(case("full-hour", changes))
    rating = float(np.nanmax(free.trace.drive_power_MW)) - 0.5 - 0.002
    changes["powertrain.turbine.power_range"] = f"[0 MW, {rating} MW]"
    mission = case("full-hour", changes)
    result = hemsim.simulate(mission)
    assert result.status == "ok"
    assert result.trace.mass_kg[40] < free.trace.mass_kg[40] - 20
    assert result.fuel_kg == pytest.approx(conic.optimum(Case.of(mission)).fuel, rel=2e-6)


def test_batteries_just_above_the_smallest_are_certified():
    missions = (random_mission(seed, 200) for seed in range(1000, 1600))
    solutions = [plan(each) for each in missions if "just-above" in each.name]
    assert len(solutions) > 20
    assert {each.status for each in solutions} == {"optimal"}


def test_speed_dependent_losses_match_the_convex_reference():
    for topology in ("parallel", "series"):
        changes = {"powertrain.topology": topology, "powertrain.generator.efficiency": 0.96}
        mission = hemsim.load_mission(MISSIONS / "paper-shaft-speed.yaml", changes)
        problem, result = Case.of(mission), hemsim.simulate(mission)
        assert np.ptp(problem.motor[0]) > 5e3
        assert result.status == "ok"
        assert result.fuel_kg == pytest.approx(conic.optimum(problem).fuel, rel=1e-5)


@pytest.mark.parametrize("name", ["paper-parallel", "curved-series"])
def test_the_original_problem_differs_only_by_thrust_lift(name):
    mission = case(name)
    problem, ours = Case.of(mission), plan(mission).fuel
    assert nonconvex.solve(problem, thrust_lift=False).fuel == pytest.approx(ours, rel=2e-6)
    assert 1e-5 < abs(nonconvex.solve(problem).fuel / ours - 1) < 1e-3


@pytest.mark.parametrize(
    "changes",
    [
        {"powertrain.topology": "conventional"},
        {"powertrain.battery.max_discharge_power": "0 W"},
        {"powertrain.battery.soc_range": "[0.5, 0.5]"},
        {"reserves.final_soc": 0.85},
    ],
)
@pytest.mark.parametrize("strategy", ["admm", "admm-paper", "ecms", "peak-shaving"])
def test_a_battery_with_no_freedom(changes, strategy):
    result = hemsim.simulate(case("lossless-battery", changes), strategy)
    assert result.status == "ok"
    assert result.fuel_kg == pytest.approx(2381.5585, rel=1e-7)


@pytest.mark.parametrize("name", ["paper-parallel", "paper-series", "land-charged"])
@pytest.mark.parametrize(
    "changes",
    [
        {"powertrain.turbine.power_range": "[4 MW, 4 MW]"},
        {"powertrain.turbine.power_range": "[3.3 MW, 3.3 MW]"},
        {"powertrain.motor.power_range": "[0.1 MW, 5 MW]"},
        {"powertrain.battery.initial_soc": 0.2, "powertrain.battery.max_charge_power": "1 C"},
        {"powertrain.turbine.power_range": "[0 MW, 1e6 MW]", "powertrain.battery.mass": "1e6 kg"},
    ],
)
def test_degenerate_limits_agree_with_the_reference(name, changes):
    mission = case(name, changes)
    problem, solution = Case.of(mission), plan(mission)
    assert solution.status != "iteration_limit"
    assert examine(problem, solution, conic.optimum(problem))[1] == ""
