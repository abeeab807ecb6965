"""The forward pass: fly a plan through the plant's own equations.

A rollout turns requested battery powers into states, powers and fuel flows. If it keeps every
limit, its cost is an upper bound on the optimum. Each request is first repaired: it is cut so as to
leave the energy that later steps require, and raised to cover what the turbine cannot give.

The minimum-discharge rollout asks for the least battery power on every step. No plan reaches a
step with more energy or less mass, so if it fails, all do. The exception is a limit that a heavier
aircraft would find easier, as in a fast descent.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    added_cost,
    advance,
    clip,
    demand,
    floor_at,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
)

# NumPy's booleans, because Numba compiles a function again for each literal True or False.
AS_REQUESTED, MIN_DISCHARGE = np.False_, np.True_

# One step of a plan. The symbols are those of `hemsim.solver`.
PLAN = np.dtype(
    [
        # What the iteration proposes.
        ("request", "f8"),  # W; ±inf follows a limit as it moves with the mass
        ("required_energy", "f8"),  # J that must be left after the step, for it and later ones
        ("held_floor", "f8"),  # J; stands in for a limit on mass, and is 0 where there is none
        ("price", "f8"),  # kg/J, from the projection. It is λ until a limit on mass binds.
        # What the rollout flew.
        ("mass", "f8"),  # m in kg, before the step
        ("energy", "f8"),  # E in J, before the step
        ("power", "f8"),  # P in W
        ("load", "f8"),  # u in W
        ("flow", "f8"),  # φ in kg/s
        ("demand", "f8"),  # D in W
        ("demand_slope", "f8"),  # dD/dm in W/kg
        ("low", "f8"),  # the least P: P_min, or more if the turbine flat out is too weak
        ("high", "f8"),  # the most useful P: P_max, or less if the turbine is idle by then
        # What the certificate found.
        ("fuel_weight", "f8"),  # w on the scale of `price`; see certificate.py
        ("mass_costate", "f8"),  # w
        ("energy_costate", "f8"),  # λ in kg/J
        ("mass_value", "f8"),  # kg of cost for each kg more with which this step starts
        ("fuel_to_go", "f8"),  # kg, from this step to the end, as are the next two
        ("added_cost_to_go", "f8"),
        ("gap_to_go", "f8"),
    ]
)


@helper
def roll_out(
    stages: Records, plan: Records, mass: float, energy: float, min_discharge: np.bool_
) -> tuple[float, int, float]:
    """Fly the plan's requests, or else the minimum-discharge plan, from `mass` and `energy`.

    Returns the fuel in kg, the first step that breaks a limit (or -1), and the power in W that is
    missing there. Missing energy, or fuel that a cap wants burnt, counts as power over the step.
    """
    fuel = 0.0
    failed, shortfall = -1, 0.0
    for index in range(len(stages)):
        stage, step = stages[index], plan[index]
        if min_discharge:
            step.request, step.required_energy, step.held_floor = -math.inf, 0.0, 0.0
        shaft, shaft_slope = shaft_demand(stage, mass)
        needed, per_shaft = demand(stage, shaft)
        request = min(step.request, (energy - step.required_energy) / stage.duration)
        step.low = stage.power_min
        if needed - stage.load_max > stage.supply_min:
            step.low = power_for(stage, needed - stage.load_max)
            request = max(request, step.low)
        # The battery gives what it can of the request, and the turbine is left the rest.
        power, load = share(stage, needed, request, energy)
        step.mass, step.energy, step.power = mass, energy, power
        step.demand, step.demand_slope = needed, per_shaft * shaft_slope
        step.high = max(power_for(stage, needed - stage.load_min), step.low)
        step.load = clip(load, stage.load_min, stage.load_max)
        step.flow = fuel_flow(stage, step.load)
        fuel += step.flow * stage.duration
        mass, energy = advance(stage, mass, energy, step.flow, power)

        missing = max(load - stage.load_max, stage.power_min - power)
        missing = max(missing, (floor_at(stage, mass) - energy) / stage.duration)
        if mass > stage.mass_max:
            fuel_per_watt = stage.count * stage.duration * stage.fuel.linear
            missing = max(missing, (mass - stage.mass_max) / fuel_per_watt)
        if stage.series:
            missing = max(missing, shaft - stage.motor_max)
        # The plant forgives `rounding` W. Half of it here, so that it accepts what this does.
        if failed < 0 and missing > 0 and missing > rounding(stage, needed) / 2:
            failed, shortfall = index, missing
    return fuel * stages[0].count, failed, shortfall


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0, 0.0)
def first_failure(stages: Records, plan: Records, mass: float, energy: float) -> tuple[int, float]:
    """The first step that the minimum-discharge rollout cannot fly (or -1), and the W missing."""
    _, failed, shortfall = roll_out(stages, plan, mass, energy, MIN_DISCHARGE)
    return failed, shortfall


@inlined
def require_energy(
    step: Record, later: float, floor: float, ceiling: float, duration: float
) -> float:
    """One step of the backward recursion for the energy in J that a rollout must leave.

    After this step it is R_k = clip(later, floor, ceiling). Returns R_k + δ·low, which is `later`
    for the step before, since the battery cannot give less than `low`.
    """
    step.required_energy = clip(later, floor, ceiling)
    return float(step.required_energy + step.low * duration)


@helper
def require_flown_floors(stages: Records, plan: Records) -> bool:
    """Set the required energies from the floors at the flown masses. True if one was broken.

    Making up a deficit changes those masses, and so the floors. Each floor is therefore raised by
    its slope times twice the fuel that the largest deficit is worth, which is of second order.
    """
    mass_change = 0.0
    for index in range(len(stages)):
        stage = stages[index]
        mass, energy = state_after(stage, plan[index])
        deficit = floor_at(stage, mass) - energy
        mass_change = max(mass_change, 2 * stage.count * stage.fuel.linear * deficit)
    later = 0.0
    for index in range(len(stages) - 1, -1, -1):
        stage, step = stages[index], plan[index]
        floor = floor_at(stage, state_after(stage, step)[0]) + abs(stage.floor_slope) * mass_change
        floor = max(floor, max(stage.energy_min, step.held_floor))
        later = require_energy(step, later, floor, stage.energy_max, stage.duration)
    return mass_change > 0


@inlined
def state_after(stage: Record, step: Record) -> tuple[float, float]:
    """The mass in kg and the energy in J with which a flown step ends."""
    return advance(stage, step.mass, step.energy, step.flow, step.power)


@inlined
def final_state(stages: Records, plan: Records) -> tuple[float, float]:
    """The mass in kg and the energy in J with which the flown plan ends."""
    return state_after(stages[-1], plan[-1])


@kernel(np.empty(0, STAGE), np.empty(0, PLAN))
def final_state_of(stages: Records, plan: Records) -> tuple[float, float]:
    """`final_state`, for Python to call."""
    return final_state(stages, plan)


@helper
def total_added_cost(stages: Records, plan: Records) -> float:
    """n·Σ δ·(c(P) + σ·φ) of the flown plan, in kg."""
    total = 0.0
    for index in range(len(stages)):
        stage, step = stages[index], plan[index]
        total += stage.duration * added_cost(stage, step.power, step.flow)
    return float(stages[0].count * total)


@inlined
def mass_margin_of_power(stage: Record, step: Record) -> float:
    """How many kg heavier a flown step could start before its machines run out of power.

    With all flat out the limit is D(m) ≤ u_max + B(P_max), and a series motor has one of its own.
    They are taken along the tangent of D, which never understates the margin.
    """
    if step.demand_slope <= 0:
        return math.inf
    margin = (stage.load_max + stage.supply_max - step.demand) / step.demand_slope
    if stage.series:
        shaft, shaft_slope = shaft_demand(stage, step.mass)
        margin = min(margin, (stage.motor_max - shaft) / shaft_slope)
    return float(margin)


@helper
def mass_margin(stages: Records, plan: Records, index: int) -> float:
    """How many kg heavier the aircraft could be after a flown step, whatever its charge.

    The limits are the step's cap, the mass at which its floor reaches a full battery, and the
    power of the next step.
    """
    stage = stages[index]
    mass, _ = state_after(stage, plan[index])
    margin = stage.mass_max - mass
    if stage.floor_slope > 0:
        margin = min(margin, (stage.energy_max - floor_at(stage, mass)) / stage.floor_slope)
    if index + 1 < len(stages):
        margin = min(margin, mass_margin_of_power(stages[index + 1], plan[index + 1]))
    return float(margin)
