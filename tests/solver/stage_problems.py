"""Random stages with floors, caps and battery costs, and their optimum by an interior point."""

import math
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from hemsim.solver import problem as posed
from hemsim.solver.planners import solve
from hemsim.solver.rollout import PLAN, first_failure
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from hemsim.stages.states import Start
from verification.common import Solution
from verification.random_missions.power_splits import random_mission


class Problem(NamedTuple):
    stages: np.ndarray
    mass: float
    energy: float
    price: float = 0.0

    def posed(self, tolerance=1e-6, **settings):
        start = Start(self.mass, self.energy, 298.15)
        chosen = posed.Settings(tolerance, 200, **settings)
        return posed.Problem(self.stages, start, chosen, prices=posed.Prices(self.price))

    def solved(self, tolerance=1e-6, **settings):
        plan = solve(self.posed(tolerance, **settings))
        return plan, Solution.of(plan)


def states_after(stages, plan):
    mass = plan["mass"] - stages["mass_loss"] * plan["flow"]
    return mass, plan["energy"] - stages["duration"] * plan["power"]


def floors_at(stages, masses):
    return stages["energy_floor"] + stages["floor_slope"] * (masses - stages["floor_mass"])


def random_problem(seed, kinds, most_steps=40):
    """None if the flight cannot be flown even without these `kinds` of addition."""
    mission, dice = random_mission(seed, most_steps), np.random.default_rng(seed)
    stages = copy_of(stages_of(mission))
    usual = stages["fuel"]["linear"][0]
    price = usual * dice.uniform(0, 1.2) * (dice.random() < 0.3)
    problem = Problem(stages, mission.aircraft.takeoff_mass, mission.initial_energy, price)
    add_costs(stages, dice, kinds)
    plan, solution = problem.solved()
    if solution.status == "infeasible":
        return None
    add_limits(problem, plan.steps, dice, kinds)
    return problem


def add_costs(stages, dice, kinds):
    usual, costs, count = stages["fuel"]["linear"][0], stages["battery_cost"], len(stages)
    if "wear" in kinds:
        costs["wear"] = usual * 10 ** dice.uniform(-2, 0.2)
    if "surcharge" in kinds:  # as a need at some edge puts on the fuel and the energy before it
        edge, price = int(dice.integers(count)), 10 ** dice.uniform(-2, 0.5)
        stages["fuel_surcharge"][:edge] = price
        costs["linear"][:edge] = price * usual * dice.uniform(0, 1) * (dice.random() < 0.5)
    if "smooth" in kinds:
        costs["linear"] = usual * dice.uniform(-0.05, 0.1) * np.linspace(1, 0, count)
        typical = np.minimum(stages["power_max"], stages["load_max"].max()).clip(1.0)
        costs["quadratic"] = usual / typical * dice.uniform(0, 0.3) * dice.random(count)


def add_limits(problem, free_plan, dice, kinds):
    """Limits between the free optimum and the minimum-discharge plan, so that they bind."""
    stages, count = problem.stages, len(problem.stages)
    lightest = np.empty(count, PLAN)
    first_failure()(stages, lightest, problem.mass, problem.energy)
    heavy, low = states_after(stages, free_plan)
    light, high = states_after(stages, lightest)
    # A plan that cycles its battery for a price can waste fuel, and no limit may ask for that.
    heavy = np.maximum(heavy, light)
    share = dice.uniform(0.05, 0.98)
    masses = heavy + share * (light - heavy)
    if "floors" in kinds:
        first, last = np.sort(dice.integers(0, count, 2))
        where = np.arange(first, last + 1) if dice.random() < 0.5 else np.array([first, last])
        # Keeping one more joule is worth `gain` joules of floor, through the fuel that is burnt.
        gain = dice.choice([0.0, 0.01, 0.05, -0.03, 0.5])
        stages["floor_slope"][where] = gain / (stages["count"] * stages["fuel"]["linear"])[0]
        stages["floor_mass"][where] = masses[where]
        stages["energy_floor"][where] = (low + share * (high - low))[where]
    if "caps" in kinds:
        where = dice.integers(0, count, 2)
        stages["mass_max"][where] = masses[where] + 1e-7 * problem.mass


def optimum(problem, least_energy=False):
    """The least cost in kg of the convex relaxation, or else the least energy in J to start with.

    Infinite if there is no plan, and NaN if the solver is unsure.
    """
    stages, mass, energy, price = problem
    count, systems, seconds = len(stages), stages["count"][0], stages["duration"]
    drive = stages["drive"]
    start = drive["constant"] + mass * (drive["linear"] + mass * drive["quadratic"])
    watts = np.abs(start * stages["thrust_gain"]).max()
    joules = watts * seconds.sum()
    kilograms = systems * joules * stages["fuel"]["linear"][0]

    def curve(terms, x):
        square = cp.multiply(terms["quadratic"] * watts, cp.square(x))
        return terms["constant"] / watts + cp.multiply(terms["linear"], x) + square

    power, thrust, motor, load, turbine, flow = (cp.Variable(count) for _ in range(6))
    burnt = cp.hstack([np.zeros(1), cp.cumsum(cp.multiply(seconds / seconds.sum(), flow))])
    first = cp.Variable() if least_energy else energy / joules
    left = first - cp.cumsum(cp.multiply(seconds / seconds.sum(), power))
    slope = (drive["linear"] + 2 * mass * drive["quadratic"]) * kilograms / watts
    bend = drive["quadratic"] * kilograms**2 / watts
    bus = power - cp.multiply(stages["battery_loss"] * watts, cp.square(power))
    shaft = motor if stages["series"][0] else motor + load
    fuel = stages["fuel"].copy()
    for name in fuel.dtype.names:
        fuel[name] /= stages["fuel"]["linear"][0]
    floor_by_fuel = stages["floor_slope"] * kilograms / joules
    limits = [
        thrust
        >= start / watts - cp.multiply(slope, burnt[:-1]) + cp.multiply(bend, burnt[:-1] ** 2),
        shaft >= cp.multiply(stages["thrust_gain"], thrust) + stages["accessories"] / watts,
        shaft >= cp.multiply(stages["recovery_gain"], thrust) + stages["accessories"] / watts,
        curve(stages["motor"], motor) <= (bus + load if stages["series"][0] else bus),
        turbine >= curve(stages["generator"], load),
        flow >= curve(fuel, turbine),
        left >= stages["energy_min"] / joules,
        left <= stages["energy_max"] / joules,
        left >= floors_at(stages, mass) / joules - cp.multiply(floor_by_fuel, burnt[1:]),
        burnt[1:] >= np.maximum((mass - stages["mass_max"]) / kilograms, -1),
    ]
    for name, variable in (("power", power), ("load", load), ("motor", motor)):
        limits.append(variable >= np.maximum(stages[f"{name}_min"] / watts, -50))
        limits.append(variable <= np.minimum(stages[f"{name}_max"] / watts, 50))
    rates, weights = stages["battery_cost"], systems * seconds * watts / kilograms
    cost = burnt[count] + price * systems * joules / kilograms * (first - left[count - 1])
    cost += (weights * rates["linear"]) @ power + (weights * rates["wear"]) @ cp.pos(power)
    cost += (weights * rates["quadratic"] * watts) @ cp.square(power)
    cost += (stages["fuel_surcharge"] * seconds / seconds.sum()) @ flow
    if least_energy:
        # Fuel may not be wasted to lose mass, which a small price on it sees to.
        cost = first + 0.2 * burnt[count]
        limits += [first >= stages["energy_min"][0] / joules]
    program = cp.Problem(cp.Minimize(cost), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
        except cp.SolverError:
            return math.nan
    if program.status != "optimal":
        return math.inf if program.status == "infeasible" else math.nan
    return float(first.value) * joules if least_energy else program.value * kilograms
