"""The forward pass: repair a plan and fly it, which gives the upper bound."""

from __future__ import annotations

import math

import numpy as np

from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    advance,
    clip,
    demand,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
)

# NumPy's booleans, because Numba compiles a function again for each literal True or False.
AS_REQUESTED, MIN_DISCHARGE = np.False_, np.True_

PLAN = np.dtype(
    [
        # Read by the forward pass.
        ("request", "f8"),  # ±inf follows a limit as it moves with the mass
        ("reserve", "f8"),  # the energy that later steps must have
        # Written by it. Mass and energy are those at the start of the step.
        ("mass", "f8"),
        ("energy", "f8"),
        ("power", "f8"),
        ("load", "f8"),
        ("flow", "f8"),
        ("demand", "f8"),
        ("demand_slope", "f8"),  # dD/dm
        ("low", "f8"),  # the battery power with the turbine flat out
        ("high", "f8"),  # and with it idle
        # The dual side, of which the backward pass writes all but the price.
        ("energy_costate", "f8"),  # kg of fuel per J of stored energy
        ("mass_costate", "f8"),  # kg of trip fuel per kg burnt in this step
        ("fuel_to_go", "f8"),
        ("gap_to_go", "f8"),
        ("held_floor", "f8"),  # see mass_limit.py; 0 where there is none
    ]
)


@helper
def roll_out(
    stages: Records, plan: Records, mass: float, energy: float, sparing: np.bool_
) -> tuple[float, int, float]:
    """Fly the requests, each cut to keep its reserve and raised to what the turbine cannot give.

    `sparing` asks for the least power instead. No plan then has more energy or less mass.
    Returns the fuel, the first step that cannot be flown (or -1), and the power missing there.
    """
    fuel = 0.0
    failed, shortfall = -1, 0.0
    for index in range(len(stages)):
        stage, step = stages[index], plan[index]
        if sparing:
            step.request, step.reserve, step.held_floor = -math.inf, 0.0, 0.0
        shaft, shaft_slope = shaft_demand(stage, mass)
        needed, gain = demand(stage, shaft)
        request = min(step.request, (energy - step.reserve) / stage.duration)
        step.low = stage.power_min
        if needed - stage.load_max > stage.supply_min:
            step.low = power_for(stage, needed - stage.load_max)
            request = max(request, step.low)
        power, load = share(stage, needed, request, energy)
        step.mass, step.energy, step.power = mass, energy, power
        step.demand, step.demand_slope = needed, gain * shaft_slope
        step.high = max(power_for(stage, needed - stage.load_min), step.low)
        step.load = clip(load, stage.load_min, stage.load_max)
        step.flow = fuel_flow(stage, step.load)
        fuel += step.flow * stage.duration
        mass, energy = advance(stage, mass, energy, step.flow, power)

        missing = max(load - stage.load_max, stage.power_min - power)
        missing = max(missing, (stage.energy_floor - energy) / stage.duration)
        if stage.series:
            missing = max(missing, shaft - stage.motor_max)
        # Half of what the plant forgives, so that a plan accepted here is accepted there.
        if failed < 0 and missing > 0 and missing > rounding(stage, needed) / 2:
            failed, shortfall = index, missing
    return fuel * stages[0].count, failed, shortfall


@inlined
def final_state(stages: Records, plan: Records) -> tuple[float, float]:
    """The mass and energy with which the flown plan ends."""
    last = plan[-1]
    return advance(stages[-1], last.mass, last.energy, last.flow, last.power)


@inlined
def keep_reserve(stage: Record, step: Record, later: float, duration: float) -> float:
    """Going backward from the final floor, set the energy to leave after this step.

    Returns what it needs before. Any `stage` will do for the window, which spares reading each.
    """
    step.reserve = clip(later, max(stage.energy_min, step.held_floor), stage.energy_max)
    return float(step.reserve + step.low * duration)


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0, 0.0)
def first_failure(stages: Records, plan: Records, mass: float, energy: float) -> tuple[int, float]:
    """The first step that even the sparing plan cannot fly, and the power missing there."""
    _, failed, shortfall = roll_out(stages, plan, mass, energy, MIN_DISCHARGE)
    return failed, shortfall
