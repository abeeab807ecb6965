"""Elastic mode: the optimal plan of an aircraft that is given whatever power or energy it lacks.

A real flight changes abruptly where it stops being flyable, and the best design lies just there.
So the search runs on a relaxed problem, with slack variables on the two limits that stop a flight:

    turbine load ≤ load_max + sₖ     at each step k,
    Eₖ + e ≥ floorₖ                  after each step.

Each slack is the least that makes the problem feasible, and is paid for in fuel: s on the turbine's
own fuel curve, and e at the costate of energy. Inside the limits both are 0, and the plan is the
flight. Beyond them the objective carries on smoothly. The margins are always those of the aircraft
without slack, so they pass through 0 where the real flight stops being flyable.

A failure's branches add floors of their own, E ≥ F(m), which e eases too. Where a branch lacks
power, its floor carries on along its tangent, and only its margin shows it.

A real cell has three more slacks, on its least voltage, its most current and its temperature. They
too are the least with which minimum discharge flies, and that flight gives their margins.

A worst case adds one more floor, and a least fuel load (elastic_worst.py).

The slacks, the floors and the fuel load depend on the masses, and the masses on the plan, so all
are iterated together. Elastic mode knows of no disturbance. It stops no turbine by choice, except
in `plan_with_stops`, which is no longer smooth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.planning.commitment import stops_of
from hemsim.planning.problems import settings_of, take_off_state
from hemsim.simulation.constraints import (
    Constraint,
)
from hemsim.simulation.dispatch import WORST_GROWTH
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.trials import FixedPoint
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Settings
from hemsim.stages.building import stages_of
from hemsim.stages.states import States
from hemsim.studies.design.relaxed import SETTLED, RelaxedCellFlight, RelaxedFlight, Relief

_PASSES = 14  # at most
# An estimate ends with the first pass that moves the masses by less than this share. The next would
# move them some thirty times less, and most of that is predicted.
_ESTIMATED = 1e-2
# After a pass the masses are taken to be wrong by this share of their move. A pass leaves a few
# hundredths, and slack for much more than that would itself delay the settling.
_STILL_WRONG = 0.2
# A first pass that moves the masses by less than this share began beside its answer. Then only the
# difference between the two has to be right, to the second share.
_BESIDE, _OF_DIFFERENCE = 1e-4, 0.02
# A worst case's floor follows the last pass's charge, so a pass leaves more of its move undone.
# Both tolerances are then this much tighter.
_CLOSER_WITH_WORST_CASE = 0.1
# A flat optimum leaves the states far less certain than the fuel. So a change in them predicts no
# step that is more than this many times as long.
_MOST_STRETCH = 10.0
# Times the dry mass. On too long a flight, the fuel needed to carry fuel would grow without end.
MOST_FUEL = 3.0
ROUGH = 0.1  # a tolerance at which the first good schedule stands


class ElasticPlan(NamedTuple):
    """The optimal flight of an aircraft with slack, and the margins of the aircraft without it."""

    trajectory: Trajectory  # with only the states, shaft and battery powers and fuel flows logged
    constraints: list[Constraint]
    growth: float  # kg of fuel needed for each further kg loaded
    fitted: Mission  # the one whose demand this has
    plans: list[Plan]  # of the block and of any reserves, until a search has no more use for them


class Drift(NamedTuple):
    """How an elastic plan changes with a small change of the design."""

    load: float  # kg of fuel
    states: Array | None  # a row for each of `States` and a column for each edge, if they are known

    @classmethod
    def between(cls, before: ElasticPlan, after: ElasticPlan) -> Drift:
        """Return the change between two plans with as many steps."""
        old, new = before.trajectory, after.trajectory
        load = new.mission.aircraft.fuel_mass - old.mission.aircraft.fuel_mass
        return cls(load, np.subtract(States.of(new.log), States.of(old.log)))

    @classmethod
    def combined(cls, drifts: Sequence[Drift], factors: Sequence[float]) -> Drift:
        """Return the sum of these changes, each times its factor."""
        load, states = 0.0, []
        for drift, factor in zip(drifts, factors, strict=True):
            load += factor * drift.load
            if drift.states is not None and abs(factor) <= _MOST_STRETCH:
                states.append(factor * drift.states)
        return cls(load, reduce(np.add, states) if len(states) == len(drifts) else None)


class WarmStart(NamedTuple):
    """The plan of nearly the same mission, and the change that is expected from it."""

    near: ElasticPlan
    drift: Drift | None


class Load(FixedPoint):
    """An automatic fuel load in kg, which also covers the `least` kg that a worst case needs.

    Dispatch goes from the model's own need to the worst case's in one Newton step, which may pass
    it. This load is the most that such a step can give, so that no flight is heavier than its plan.
    """

    def __init__(self, least: float, most: float) -> None:
        super().__init__(min(least, most), most)
        self.least = self.value

    def start_from(self, expected: float, growth: float) -> None:
        self.value, self.growth = min(max(expected, self.least), self.most), growth

    def move(self, need: float) -> float:
        before = self.value
        super().move(need)
        if need < self.least:
            self.value = min(need + (self.least - need) / (1 - WORST_GROWTH), self.most)
        return self.value - before


def is_exact(mission: Mission) -> bool:
    """Whether the mission's own flight is as planned here, wherever it keeps its limits."""
    is_disturbed = mission.disturbance.active or mission.actual
    return not (mission.powertrain.stops or is_disturbed or mission.solver.demand_margin)


def plan_elastic(
    mission: Mission,
    near: ElasticPlan | None = None,
    relief: Relief | None = None,
    running: Array | None = None,
    drift: Drift | None = None,
    estimate: bool = False,
    least_load: float = 0.0,
) -> ElasticPlan | None:
    """Return the mission's elastic plan, or None if it overflows.

    `near` is the plan of nearly the same mission, for a warm start, and `drift` is the change that
    is expected from it. `running` counts the turbines at each step, where not all run that may.
    An `estimate` is good enough to compare designs that lie far apart, but not to take differences.
    An automatic load is at least `least_load` kg.
    """
    mission, fitted = relaxed_mission(mission, near, relief or {})
    aircraft, flight = mission.aircraft, _kind_of(mission)(mission, relief or {}, running)
    carried = aircraft.auto_fuel and bool(aircraft.masses)  # whether the load changes the mass
    dry = aircraft.takeoff_mass - (aircraft.fuel_mass if carried else 0.0)
    load = Load(least_load if carried else 0.0, MOST_FUEL * dry)
    if near and carried:
        load.start_from(expected_load(near, drift, dry), near.growth)
    # From the heavy side: with too little slack, a plan would burn fuel just to be light enough.
    flight.log["mass"] = dry + load.value
    needed, moved = 0.0, 0.0
    if near and len(near.trajectory.log) == len(flight.log):
        flight.start_from(expected_states(mission, near, drift, dry + load.value), near.plans)
    elif mission.has_real_cell and carried:
        # The first pass is flown without its fuel, so the cell's detail would be wasted on it.
        needed, moved = flight.sketch(dry + load.value)
        if not math.isfinite(needed):
            return None
        _move_load(flight, load, dry, needed)

    def one_pass(error: float) -> tuple[float, float]:
        nonlocal needed
        start = dry + load.value
        needed, moved = flight.plan(start, error)
        if not math.isfinite(needed):
            return math.inf, math.inf
        change = _move_load(flight, load, dry, needed) if carried else 0.0
        return moved, abs(change) / (start or 1.0)

    if not settle(one_pass, mission, estimate, moved):
        return None
    if aircraft.auto_fuel:
        tanks = min(aircraft.fuel_capacity, load.most)
        fuel, mass = load.value if carried else max(needed, least_load), dry + load.value
        loaded = replace(aircraft, fuel_capacity=tanks, fuel_mass=fuel, takeoff_mass=mass)
        mission = mission.changed(aircraft=loaded)
    return ElasticPlan(*flight.measure(mission), load.growth, fitted, flight.plans)


def relaxed_mission(
    mission: Mission, near: ElasticPlan | None, relief: Relief
) -> tuple[Mission, Mission]:
    """Return the undisturbed mission that elastic mode plans, and the one whose demand that has."""
    fitted = near.fitted if near and _shares_demand(mission, near.fitted) else mission
    if mission.failures:
        mission = _with_relaxed_failures(mission, relief, _kind_of(mission).settings)
    if fitted is not mission:
        mission = mission.with_demand_of(fitted)
    if mission.disturbance.active or mission.actual:
        mission = mission.twin(disturbance=Disturbance(), actual=None)
    return mission, fitted


def _kind_of(mission: Mission) -> type[RelaxedFlight]:
    return RelaxedCellFlight if mission.has_real_cell else RelaxedFlight


def settle(
    one_pass: Callable[[float], tuple[float, float]],
    mission: Mission,
    estimate: bool,
    moved: float = 0.0,
) -> bool:
    """Repeat passes until the masses stand still. Return False if one overflows.

    A pass is told the share by which the masses may be wrong. It returns the shares by which it
    moved them and the take-off mass, which are infinite if it overflows. `moved` is the share by
    which any earlier pass moved them.
    """
    closer = _CLOSER_WITH_WORST_CASE if mission.worst_case else 1.0
    tolerance, is_warm = _ESTIMATED if estimate else closer * SETTLED, not moved
    for count in range(_PASSES):
        moved, loaded = one_pass(_STILL_WRONG * moved)
        if math.isinf(loaded):
            return False
        error = max(loaded, moved)
        if error <= tolerance:
            break
        if is_warm and count == 0 and error < _BESIDE:
            tolerance = max(tolerance, closer * _OF_DIFFERENCE * error)
    return True


def _move_load(flight: RelaxedFlight, load: Load, dry: float, needed: float) -> float:
    """Move the load toward the kg that the last pass needed, and return its change in kg."""
    load.learn_growth(needed, 10 * SETTLED * (dry + load.value))
    change = load.move(needed)
    flight.add_load(change, load.growth * change / needed if needed > 0 else 0.0)
    return change


def expected_load(near: ElasticPlan, drift: Drift | None, dry: float) -> float:
    """Return the kg of fuel that an aircraft of `dry` kg should need, judging by `near`."""
    aircraft = near.trajectory.mission.aircraft
    if drift:
        change = drift.load
    else:
        heavier = dry - (aircraft.takeoff_mass - aircraft.fuel_mass)
        change = heavier * near.growth / (1 - near.growth)
    return max(aircraft.fuel_mass + change, 0.0)


def expected_states(
    mission: Mission, near: ElasticPlan, drift: Drift | None, start: float
) -> States:
    """Return the states that the mission should have from `start` kg, judging by `near`."""
    mass, energy, temperature = States.of(near.trajectory.log)
    if drift and drift.states is not None:
        mass, energy, temperature = np.array((mass, energy, temperature)) + drift.states
    elif mission.has_real_cell or (mission.worst_case and mission.powertrain.hybrid):
        full = stages_of(mission)["energy_max"].item(0)
        energy *= full / near.trajectory.stages["energy_max"].item(0)
    return States(mass - mass[0] + start, energy, temperature)


def plan_with_stops(mission: Mission, plan: ElasticPlan) -> ElasticPlan | None:
    """From its elastic `plan`: search once for a schedule of stops, and settle the rest on that.

    A real flight searches again at each trial of its fuel load, and proves what it finds.
    """
    flight, relaxed = plan.trajectory, plan.plans[0].problem
    fitted = mission.with_demand_of(plan.fitted)
    problem = relaxed._replace(
        stages=flight.stages[: mission.steps.block],
        settings=settings_of(mission)._replace(schedule_tolerance=ROUGH),
        stops=stops_of(fitted, relaxed.floors),
    )
    # Stops save fuel, so an aircraft that is too heavy without them may fly with them.
    for saved in 0.0, 0.05, 0.4:
        mass = flight.log["mass"].item(0) - saved * flight.block_fuel
        found = solve(problem._replace(initial=take_off_state(mission)._replace(mass=mass)))
        if found.flyable:
            running = flight.running.copy()
            running[: mission.steps.block] = found.turbines_running
            return plan_elastic(mission, plan, running=running)
    return plan


def _with_relaxed_failures(mission: Mission, relief: Relief, settings: Settings) -> Mission:
    """Its branches are planned as closely as its flight, and any `relief` lowers their charge."""
    failures, battery = list(mission.failures), mission.powertrain.battery
    for index, failure in enumerate(failures):
        if battery and failure.name in relief:
            least = battery.soc_range[0] if failure.min_soc is None else failure.min_soc
            failures[index] = replace(failure, min_soc=least - relief[failure.name])
    solver = replace(
        mission.solver, tolerance=settings.tolerance, max_iterations=settings.max_iterations
    )
    relaxed = mission.changed(failures=tuple(failures), solver=solver)
    relaxed.reuse(mission)
    return relaxed


def _shares_demand(mission: Mission, other: Mission) -> bool:
    """Fitting a propeller's demand takes as long as planning, and holds for similar masses."""
    similar = abs(mission.aircraft.takeoff_mass - other.aircraft.takeoff_mass)
    return (
        mission.drive_power is other.drive_power
        and mission.powertrain.fan == other.powertrain.fan
        and similar <= 0.05 * other.aircraft.takeoff_mass
    )
