"""The optimal plan of an aircraft that is lent whatever power or energy it lacks.

A real flight changes abruptly where it stops being flyable, and the best design lies just there.
This one is the same inside the limits, and carries on smoothly beyond them. Its margins are still
those of the aircraft as it is. It knows of no disturbance, and stops no turbine by choice.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.simulation.flown import Flown
from hemsim.simulation.margins import Room, rooms
from hemsim.simulation.plant import LOG
from hemsim.solver.least_energy import least_energy
from hemsim.solver.planner import AdmmPlanner
from hemsim.solver.rollout import PLAN, final_state
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import (
    STAGE,
    Records,
    copy_of,
    demand,
    power_for,
    power_value,
    shaft_demand,
)

# Lending starts this share of the demand short of a limit, so that there is no corner on it.
_EARLY = 6e-5
# A search takes differences between plans, so they are settled far beyond what a flight needs.
_TOLERANCE, _ITERATIONS, _SETTLED, _PASSES = 1e-10, 40, 1e-8, 14
# Times the dry mass. On too long a flight, the fuel needed to carry fuel would grow without end.
_MOST_FUEL = 3.0


class Planned(NamedTuple):
    flown: Flown  # with only the masses, energies, shaft powers and fuel flows logged
    rooms: list[Room]
    growth: float  # kg of fuel needed for each further kg loaded
    fitted: Mission  # the one whose demand this has


def is_exact(mission: Mission) -> bool:
    """Whether the mission's own flight is as planned here, wherever it keeps its limits."""
    return not (
        mission.powertrain.stops or mission.disturbance.active or mission.solver.demand_margin
    )


def plan_elastic(mission: Mission, near: Planned | None = None) -> Planned | None:
    """None if it overflows. `near` is the plan of nearly the same mission, to start from."""
    fitted = near.fitted if near and _shares_demand(mission, near.fitted) else mission
    if fitted is not mission:
        mission = mission.with_demand_of(fitted)
    aircraft, stages, block = mission.aircraft, stages_of(mission), mission.steps.block
    lent = copy_of(stages)
    lent["motor_max"] = math.inf
    price = mission.accounting.energy_price(mission.powertrain)
    paid = price if mission.powertrain.hybrid else math.inf
    first = AdmmPlanner(lent[:block], _TOLERANCE, _ITERATIONS, price)
    later = AdmmPlanner(lent[block:], _TOLERANCE, _ITERATIONS) if block < len(lent) else None
    log, least = np.zeros(len(lent) + 1, LOG), np.empty(len(lent))
    lend, log_plan, need = _lend(), _log_plan(), least_energy()
    reserves = stages[block:], log[block:], least[block:]
    masses, floors, scratch = log["mass"], lent["energy_floor"], np.empty(len(lent) - block, PLAN)

    carried = aircraft.auto_fuel and bool(aircraft.masses)  # whether the load changes the mass
    dry, fuel, growth = aircraft.takeoff_mass - (aircraft.fuel_mass if carried else 0.0), 0.0, 0.0
    if near and carried:
        fuel, growth = near.flown.mission.aircraft.fuel_mass, near.growth
    # From the heavy side: with too little lent, a plan would burn fuel just to be light enough.
    masses[:] = dry + fuel
    if near and len(near.flown.log) == len(log):
        masses += near.flown.log["mass"] - near.flown.log["mass"][0]
    moved, before, enough = 0.0, None, None
    for _ in range(_PASSES):
        start = dry + fuel
        loan = lend(stages, lent, log, 2 * moved, mission.initial_energy, block, paid)
        if later:
            floors[block - 1] = need(later.stages, scratch, masses[block])[0]
        first.revised(0)
        first.replan(0, start, mission.initial_energy + loan)
        moved, mass, energy = log_plan(first.plan, stages, log, least, loan)
        end = mass
        if later:
            later.revised(0)
            later.replan(0, mass, max(energy, need(later.stages, scratch, mass)[0]))
            also, end, _ = log_plan(later.plan, *reserves, loan)
            moved = max(moved, also)
        needed = mission.reserves.fuel_needed(start - mass, mass - end)
        if not math.isfinite(needed):
            return None
        change = 0.0
        if carried:
            if before and abs(fuel - before[0]) > 10 * _SETTLED * start:
                growth = min(max((needed - before[1]) / (fuel - before[0]), 0.0), 0.8)
            before = fuel, needed
            change = min(fuel + (needed - fuel) / (1 - growth), _MOST_FUEL * dry) - fuel
        moved = moved / start if start else 0.0
        masses += change
        fuel += change
        error = max(abs(change) / (start or 1.0), moved)
        if error <= (enough or _SETTLED):
            break
        # Beside `near`, only the difference between the two has to be right.
        enough = enough or max(0.02 * error * (error < 1e-4), _SETTLED)

    if aircraft.auto_fuel:
        room, load = min(aircraft.fuel_capacity, _MOST_FUEL * dry), fuel if carried else needed
        loaded = replace(aircraft, fuel_capacity=room, fuel_mass=load, takeoff_mass=dry + fuel)
        mission = mission.changed(aircraft=loaded)
    if mission.disturbance.active:
        mission = mission.changed(disturbance=Disturbance())
    flown = Flown(mission, stages, log, turbines_running(mission), float(floors[block - 1]))
    return Planned(flown, list(rooms(flown, stages, least)), growth, fitted)


def _shares_demand(mission: Mission, other: Mission) -> bool:
    """Fitting a propeller's demand takes as long as planning, and holds for similar masses."""
    similar = abs(mission.aircraft.takeoff_mass - other.aircraft.takeoff_mass)
    return (
        mission.drive_power is other.drive_power
        and mission.powertrain.fan == other.powertrain.fan
        and similar <= 0.05 * other.aircraft.takeoff_mass
    )


@kernel(np.empty(0, STAGE), np.empty(0, STAGE), np.empty(0, LOG), 0.0, 0.0, 0, 0.0)
def _lend(
    stages: Records,
    lent: Records,
    log: Records,
    doubt: float,
    energy: float,
    block: int,
    paid: float,
) -> float:
    """Raise the turbine's maximum by what these masses need, and return the energy that they lack.

    `doubt` is the share by which they may be too low. The sparing plan is lighter than any, so
    that matters only for power. Lent energy costs the block the fuel that it is worth, beyond the
    `paid` kg/J that the objective already counts. A gift would draw a search on to this limit.
    """
    missing, worth, duration = 0.0, 0.0, 0.0
    for index in range(len(stages)):
        stage = stages[index]
        shaft, _ = shaft_demand(stage, log[index].mass)
        needed, _ = demand(stage, shaft + (_EARLY + doubt) * abs(shaft))
        lent[index].load_max = max(stage.load_max, needed - stage.supply_max)
        needed, _ = demand(stage, shaft + _EARLY * abs(shaft))
        least = power_for(stage, needed - stage.load_max)
        if index < block:
            worth = max(worth, power_value(stage, needed, max(least, 0.0))[0] - paid)
            duration += stage.duration
        energy -= least * stage.duration
        missing = max(missing, stage.energy_floor - energy)
        energy = min(energy, stage.energy_max)
    for index in range(len(stages)):
        lent[index].energy_max = stages[index].energy_max + missing
        repaid = missing * worth / duration if index < block else 0.0
        lent[index].fuel.constant = stages[index].fuel.constant + repaid
    return missing


@kernel(np.empty(0, PLAN), np.empty(0, STAGE), np.empty(0, LOG), np.empty(0), 0.0)
def _log_plan(
    plan: Records, stages: Records, log: Records, least: Array, loan: float
) -> tuple[float, float, float]:
    """Returns the most by which a logged mass has changed, and the final mass and energy."""
    moved = 0.0
    for index in range(len(plan)):
        stage, step, row = stages[index], plan[index], log[index]
        moved = max(moved, abs(row.mass - step.mass))
        row.mass, row.energy, row.flow = step.mass, step.energy - loan, step.flow
        row.shaft, _ = shaft_demand(stage, step.mass)
        beyond = step.demand - stage.load_max
        least[index] = power_for(stage, beyond) + max(beyond - stage.supply_max, 0.0)
    last, row = plan[-1], log[len(plan)]
    mass, _ = final_state(stages[: len(plan)], plan)
    moved = max(moved, abs(row.mass - mass))
    row.mass = mass
    row.energy = min(last.energy - last.power * stage.duration - loan, stage.energy_max)
    return moved, mass, row.energy + loan
