"""Floors on any step, caps on the mass and battery costs, against independent solutions."""

import itertools
import math

import numpy as np
import pytest

from hemsim.solver import OPTIMAL
from hemsim.solver.dwell import Rules
from hemsim.solver.planners import solve
from hemsim.solver.problem import PaperSettings, Stops
from hemsim.solver.schedule.candidates import Candidates, Modes
from hemsim.solver.schedule.dynamic_program import FINEST, DynamicProgram
from hemsim.stages.building import build_stages, stages_of
from hemsim.stages.equations import copy_of
from tests.solver.stage_problems import (
    Problem,
    add_costs,
    add_limits,
    floors_at,
    optimum,
    random_problem,
    states_after,
)
from tests.support import case
from verification.stress.stops import random_stops


def paper_problem(name="paper-parallel", changes=None):
    mission = case(name, changes or {})
    stages = copy_of(stages_of(mission))
    return Problem(stages, mission.aircraft.takeoff_mass, mission.initial_energy)


def assert_keeps_limits(stages, plan):
    masses, energies = states_after(stages, plan)
    assert (energies >= floors_at(stages, masses) - 1e-8 * stages["energy_max"]).all()
    assert (masses <= stages["mass_max"] * (1 + 1e-10)).all()


@pytest.mark.parametrize(
    ("kinds", "least_proved"),
    [
        ("floors", 0.95),
        ("caps", 0.9),
        ("wear", 1),
        ("smooth", 0.85),
        ("floors caps wear", 0.8),
        ("surcharge", 0.95),
        ("floors surcharge", 0.9),
    ],
)
def test_random_problems_match_an_interior_point(kinds, least_proved):
    proved = []
    for problem in filter(None, (random_problem(seed, kinds, 25) for seed in range(24))):
        (plan, solution), best = problem.solved(), optimum(problem)
        if not math.isfinite(best):
            continue
        assert solution.status != "infeasible"
        assert_keeps_limits(problem.stages, plan.steps)
        slack = 2e-6 * (plan.size + 1e-6 * problem.mass)
        assert plan.cost - solution.gap - slack <= best <= plan.cost + slack
        proved.append(solution.status == "optimal")
    assert len(proved) > 12 and np.mean(proved) >= least_proved


@pytest.mark.parametrize("slope", [0.0, 0.05e6, -0.05e6, 2e6])
def test_a_floor_above_the_present_charge_is_recharged_for(slope):
    changes = {"powertrain.battery.max_charge_power": "1 C"}
    problem = paper_problem(changes={**changes, "powertrain.motor.power_range": "[-1 MW, 2 MW]"})
    stages = problem.stages
    problem = problem._replace(energy=0.5 * stages["energy_max"][0])
    stages["energy_floor"][25], stages["floor_slope"][25] = 0.7 * stages["energy_max"][0], slope
    stages["floor_mass"][25] = problem.mass - 1500
    plan, solution = problem.solved()
    assert solution.status == "optimal" and solution.iterations <= 6
    masses, energies = states_after(stages, plan.steps)
    assert energies[25] == pytest.approx(floors_at(stages, masses)[25], rel=1e-4)
    assert energies[25] > problem.energy
    assert solution.fuel == pytest.approx(optimum(problem), rel=2e-6)


def test_the_costates_before_a_sloping_floor_are_the_optimums_slopes():
    problem = paper_problem()
    stages = problem.stages
    stages["energy_floor"][20], stages["floor_slope"][20] = 0.9 * problem.energy, 0.5e6
    stages["floor_mass"][20] = problem.mass - 1000
    problem = problem._replace(energy=0.99 * problem.energy)
    plan, _ = problem.solved(1e-11)
    less, more = (
        problem._replace(energy=problem.energy + change).solved(1e-11)[1].fuel
        for change in (-1e6, 1e6)
    )
    assert plan.steps["energy_costate"][0] == pytest.approx((less - more) / 8e6, rel=1e-4)
    # One more kg/s of flow on a step costs w times the fuel that it burns.
    for step in (20, 21):
        dearer = copy_of(stages)
        dearer["fuel"]["constant"][step] += 1e-3
        extra = problem._replace(stages=dearer).solved(1e-11)[1].fuel - plan.cost
        burnt = 1e-3 * stages["mass_loss"][step]
        assert plan.steps["mass_costate"][step] == pytest.approx(extra / burnt, rel=1e-5)
    assert plan.steps["energy_costate"][20] > plan.steps["energy_costate"][21]


@pytest.mark.parametrize("field", ["energy_floor", "mass_max"])
def test_a_limit_that_no_plan_can_keep_is_found_before_iterating(field):
    problem = paper_problem()
    beyond = {"energy_floor": 1.01 * problem.stages["energy_max"][0], "mass_max": 30_000.0}
    problem.stages[field][17] = beyond[field]
    solution = problem.solved()[1]
    assert (solution.status, solution.iterations, solution.failed_step) == ("infeasible", 0, 17)


def test_wear_dearer_than_fuel_leaves_the_battery_alone():
    problem = paper_problem("lossless-battery")
    problem.stages["battery_cost"]["wear"] = 2 * problem.stages["fuel"]["linear"]
    plan, solution = problem.solved()
    assert solution.status == "optimal"
    assert solution.powers == pytest.approx(plan.steps["low"], abs=1e-3)


@pytest.mark.parametrize("kinds", ["floors", "wear", "smooth"])
def test_the_papers_iteration_honours_them(kinds):
    problem = paper_problem()
    stages, plain = problem.stages, problem.solved()[0].steps["power"]
    if kinds == "floors":
        stages["energy_floor"][20], stages["floor_slope"][20] = 0.9 * problem.energy, 0.05e6
        stages["floor_mass"][20] = problem.mass - 1000
    elif kinds == "wear":
        stages["battery_cost"]["wear"] = (
            0.7 * np.linspace(0, 1, len(stages)) * stages["fuel"]["linear"]
        )
    else:
        stages["battery_cost"]["linear"] = np.linspace(5e-9, -5e-9, len(stages))
        stages["battery_cost"]["quadratic"] = 2e-15
    paper = PaperSettings(5e-6, 0.0, 500, 100_000, True, (50, 3.69e-7, 6.96e-7, 20.29, 0.83))
    (plan, solution), best = problem.solved(paper=paper), optimum(problem)
    assert solution.status == "optimal" and np.abs(solution.powers - plain).max() > 3e4
    assert_keeps_limits(stages, plan.steps)
    assert plan.cost == pytest.approx(best, rel=1e-4)
    assert plan.cost - solution.gap == pytest.approx(best, rel=1e-6)


def scheduled_problem(seed, kinds, most_steps=6):
    """A problem whose limits bind on the schedule that is best without them, and its stops."""
    mission, dice = random_stops(seed, most_steps), np.random.default_rng(seed)
    train, count = mission.powertrain, len(mission.steps)
    counts, stages = np.array([0.0, train.count]), copy_of(stages_of(mission))
    modes = np.stack([build_stages(mission, np.full(count, each)) for each in counts], axis=1)
    allowed, times = np.ones((count, 2), bool), mission.steps.edge_time
    rules = Rules(counts, allowed, times, train.stops.min_time, train.stops.start_fuel)
    price = mission.accounting.energy_price(train)
    problem = Problem(stages, mission.aircraft.takeoff_mass, mission.initial_energy, price)

    stops = Stops(rules, modes, rules.start)
    add_costs(stages, dice, kinds)
    free = solve(problem.posed()._replace(stops=stops))
    if not free.flyable:
        return None
    add_limits(problem, free.steps, dice, kinds)
    return problem, stops


def least_by_enumeration(problem, modes, rules):
    """The convex solver is checked apart."""
    least, steps = math.inf, np.arange(len(modes))
    for schedule in map(np.array, itertools.product((0, 1), repeat=len(modes))):
        changes = np.diff(schedule, prepend=1)
        if (np.diff(rules.times[np.flatnonzero(changes)]) < rules.dwell_time).any():
            continue
        stages = copy_of(problem.stages)
        for name in ("fuel", "generator", "load_min", "load_max"):
            stages[name] = modes[name][steps, schedule]
        stages["fuel"]["constant"] += (changes > 0) * rules.start_fuel / stages["duration"]
        plan, solution = problem._replace(stages=stages).solved()
        least = least if solution.status == "infeasible" else min(least, plan.cost)
    return least


@pytest.mark.parametrize(
    "kinds", ["floors", "caps", "wear", "smooth", "floors wear", "surcharge", "floors surcharge"]
)
def test_the_schedule_search_matches_enumeration(kinds):
    proved = []
    for problem, stops in filter(None, (scheduled_problem(s, kinds) for s in range(60))):
        least = least_by_enumeration(problem, stops.modes, stops.rules)
        whole = problem.posed()._replace(stops=stops)
        plan = solve(whole)
        assert plan.flyable == (least < math.inf)
        if plan.flyable:
            assert_keeps_limits(problem.stages, plan.steps)
            slack = 1e-5 * plan.size + 1e-9
            assert plan.cost - plan.gap - slack <= least <= plan.cost + slack
            proved.append(plan.status == OPTIMAL)
            # With no known cost to cap it, and with its tangents at a poor plan.
            modes = Modes.of(whole, whole.assemble())
            poor = Candidates(whole, modes)
            program = DynamicProgram(whole, modes, poor.flown(), 40)
            bound, _ = program.bound(math.inf, poor.best, FINEST)
            assert bound <= least + slack
    assert len(proved) > 40 and np.mean(proved) >= 0.9
