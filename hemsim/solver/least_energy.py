"""What a branch, such as the reserves or a failure, needs of the flight at its start.

F(m) is the least energy from which the branch can be flown by an aircraft of mass m. It is the
value of a convex program, so it is convex in m, and its tangent is a floor that no plan which can
fly the branch is below.

The minimum-discharge plan needs the least. On each step it draws `low`, the battery power with the
turbine flat out, so

    F(m) = max over k of  (floor_k + Σ_{j≤k} δ_j·low_j(m_j)),    and at least E_min.

One forward pass gives F and dF/dm. It may ignore the top of the battery, since a battery that fills
before the deciding step has forgotten what it started with. A rollout from F then says whether the
branch flies, and how much heavier the aircraft could be.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from hemsim.solver.rollout import (
    MIN_DISCHARGE,
    PLAN,
    mass_margin_of_power,
    roll_out,
    state_after,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    clip,
    demand,
    floor_at,
    fuel_flow,
    fuel_slopes,
    power_for,
    shaft_demand,
    supply_slopes,
)

# What one branch needs, from the mass at which it was asked.
NEED = np.dtype(
    [
        ("energy", "f8"),  # F in J, which is above E_max if a full battery is too little
        ("slope", "f8"),  # dF/dm in J/kg
        ("mass_max", "f8"),  # kg; infinite if there is no limit, and 0 if no mass will do
        ("per_kelvin", "f8"),  # dF/dT in J/K, which only a real cell has
        ("temperature_max", "f8"),  # K; infinite if there is no limit, or if none will do
        ("flyable", "?"),
    ],
    align=True,
)

# Newton steps toward the greatest mass, for an aircraft that is too heavy for its machines.
_NEWTON_STEPS = 8


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0)
def least_energy(stages: Records, plan: Records, mass: float) -> tuple[float, bool]:
    """F(m) in J, or a full battery if that is less, and whether the stages then fly."""
    energy, _, flyable = _fly_from_least_energy(stages, plan, mass)
    return min(energy, stages[0].energy_max), flyable


@kernel(
    np.empty(0, STAGE),
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty(0),
    np.empty(0, PLAN),
    np.empty(0, NEED),
)
def branch_needs(
    stages: Records,
    starts: NDArray[np.int64],
    stops: NDArray[np.int64],
    masses: NDArray[np.float64],
    scratch: Records,
    needs: Records,
) -> None:
    """Fill `needs[i]` for the branch `stages[starts[i]:stops[i]]`, flown from `masses[i]`.

    `scratch` is a plan as long as the longest branch. `mass_max` is one Newton step from the given
    mass, so it is exact where it binds. F does not exist for an aircraft that is too heavy for its
    machines. Further steps then go down to their limit, and the tangent is taken there.
    """
    for index in range(len(needs)):
        branch, need, mass = stages[starts[index] : stops[index]], needs[index], masses[index]
        need_nothing(need)
        plan = scratch[: len(branch)]
        for attempt in range(_NEWTON_STEPS if len(branch) else 0):
            energy, need.slope, flyable = _fly_from_least_energy(branch, plan, mass)
            need.energy = energy + need.slope * (masses[index] - mass)
            need.flyable = flyable if attempt == 0 else need.flyable
            by_power, by_energy = _mass_margins(branch, plan)
            need.mass_max = max(mass + min(by_power, by_energy), 0.0)
            if flyable or not -mass < by_power < -1e-12 * mass:
                break
            mass += by_power


@inlined
def need_nothing(need: Record) -> None:
    """Set a `NEED` to that of a branch with no steps."""
    need.energy, need.slope, need.per_kelvin, need.flyable = 0.0, 0.0, 0.0, True
    need.mass_max = need.temperature_max = math.inf


@helper
def _fly_from_least_energy(
    stages: Records, plan: Records, mass: float
) -> tuple[float, float, bool]:
    """F, dF/dm, and whether the minimum-discharge rollout from F, left in `plan`, flies."""
    least, least_slope = stages[0].energy_min, 0.0
    # Each slope is with respect to the starting mass.
    now, mass_slope, drawn, drawn_slope = mass, 1.0, 0.0, 0.0
    for stage in stages:
        shaft, shaft_slope = shaft_demand(stage, now)
        needed, per_shaft = demand(stage, shaft)
        low = power_for(stage, needed - stage.load_max)
        power_slope, flow_slope = _slopes(stage, needed, per_shaft * shaft_slope * mass_slope, low)
        load = clip(needed - stage.supply_min, stage.load_min, stage.load_max)
        now -= stage.mass_loss * fuel_flow(stage, load)
        mass_slope -= stage.mass_loss * flow_slope
        drawn += stage.duration * low
        drawn_slope += stage.duration * power_slope
        floor, floor_slope = _floor(stage, now)
        if floor + drawn > least:
            least, least_slope = floor + drawn, floor_slope * mass_slope + drawn_slope
    _, failed, _ = roll_out(stages, plan, mass, min(least, stages[0].energy_max), MIN_DISCHARGE)
    return least, least_slope, failed < 0


@helper
def _mass_margins(stages: Records, plan: Records) -> tuple[float, float]:
    """How many kg heavier a minimum-discharge rollout could start, along its tangents.

    The first margin is that of the machines and the caps, and the second that of a full battery.
    """
    by_power, by_energy = math.inf, math.inf
    mass_slope, energy, energy_slope = 1.0, stages[0].energy_max, 0.0
    for index in range(len(stages)):
        stage, step = stages[index], plan[index]
        by_power = min(by_power, mass_margin_of_power(stage, step) / mass_slope)
        if step.demand_slope == 0:  # a given power, which if it is too much is so at any mass
            lacking = step.demand - stage.load_max - stage.supply_max
            if stage.series:
                lacking = max(lacking, shaft_demand(stage, step.mass)[0] - stage.motor_max)
            by_power = -math.inf if lacking > 1e-9 * abs(step.demand) else by_power

        power_slope, flow_slope = _slopes(
            stage, step.demand, step.demand_slope * mass_slope, step.low
        )
        mass, mass_slope = state_after(stage, step)[0], mass_slope - stage.mass_loss * flow_slope
        by_power = min(by_power, (stage.mass_max - mass) / mass_slope)
        energy -= stage.duration * step.low
        energy_slope -= stage.duration * power_slope
        if energy >= stage.energy_max:
            energy, energy_slope = stage.energy_max, 0.0
        floor, floor_slope = _floor(stage, mass)
        closing = floor_slope * mass_slope - energy_slope
        if closing > 0:
            by_energy = min(by_energy, (energy - floor) / closing)
        elif closing == 0 and floor - energy > 1e-11 * stage.energy_max:
            by_energy = -math.inf  # a full battery is too little at any mass
    return by_power, by_energy


@inlined
def _slopes(stage: Record, needed: float, demand_slope: float, low: float) -> tuple[float, float]:
    """The changes in P and φ under minimum discharge, for a change of `demand_slope` in D.

    The turbine takes it, dφ = Φ′·dD, unless it is flat out. Then the battery does, dP = dD/B′.
    """
    load = needed - stage.supply_min
    if load <= stage.load_max:
        return 0.0, demand_slope * fuel_slopes(stage, load)[0] if load > stage.load_min else 0.0
    if low >= stage.power_max and needed - stage.load_max > stage.supply_max * (1 + 1e-6):
        return 0.0, 0.0  # both are flat out, so neither follows the demand
    supply_slope, _ = supply_slopes(stage, low, needed - stage.load_max)
    return demand_slope / max(supply_slope, 1e-6), 0.0


@inlined
def _floor(stage: Record, mass: float) -> tuple[float, float]:
    """The higher of the step's floor and the bottom of the battery in J, and its slope in J/kg."""
    floor = floor_at(stage, mass)
    return (floor, stage.floor_slope) if floor > stage.energy_min else (stage.energy_min, 0.0)
