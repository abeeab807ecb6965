"""Steps that only a light enough aircraft can fly.

Where turbine and battery are both flat out, or a series motor is, the only cure is to have burnt
more fuel beforehand. The cheapest way to do so is to have used less battery, so the limit on mass
is met by holding a raised energy floor just before the step.
"""

from __future__ import annotations

import math

from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import Record, Records, rounding, shaft_demand


@inlined
def spare_mass(stage: Record, step: Record) -> float:
    """How much heavier the aircraft could be at this step, along the tangent of its demand."""
    if step.demand_slope <= 0:
        return math.inf
    spare = (stage.load_max + stage.supply_max - step.demand) / step.demand_slope
    if stage.series:
        shaft, shaft_slope = shaft_demand(stage, step.mass)
        spare = min(spare, (stage.motor_max - shaft) / shaft_slope)
    return float(spare)


@helper
def hold_floors(stages: Records, plan: Records) -> bool:
    """Move each held floor by one Newton step, and add one before the most overweight step.

    Returns whether any is left.
    """
    worst, least, holding = 0, 0.0, False
    for index in range(1, len(stages)):
        stage, step = stages[index], plan[index]
        spare = spare_mass(stage, step)
        if spare < least and -spare * step.demand_slope > rounding(stage, step.demand) / 2:
            worst, least = index, spare
    for index in range(1, len(stages)):
        stage, step, before = stages[index], plan[index], plan[index - 1]
        if before.held_floor > 0 or index == worst:
            fuel_per_joule = (
                max(before.energy_costate / before.mass_costate, stage.fuel.linear / 2)
                * stage.count
            )
            floor = step.energy - spare_mass(stage, step) / fuel_per_joule
            # Of two neighbouring limits only the tighter binds.
            slack = floor < step.energy and (
                worst > 0 or before.energy_costate <= step.energy_costate
            )
            held = min(floor, stage.energy_max)
            before.held_floor = 0.0 if slack or held <= stage.energy_min else held
            holding = holding or before.held_floor > 0
    return holding
