"""The least charge with which a flight can be started, as the reserves must be."""

from __future__ import annotations

import numpy as np

from hemsim.solver.rollout import MIN_DISCHARGE, PLAN, roll_out
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0)
def least_energy(stages: Records, plan: Records, mass: float) -> tuple[float, bool]:
    """What the sparing plan needs from this mass, at most a full battery, and whether it flies."""
    full = stages[0].energy_max
    energy = full
    # From less energy it charges for longer, so it is lighter and needs a little less again.
    for _ in range(20):
        _, failed, _ = roll_out(stages, plan, mass, energy, MIN_DISCHARGE)
        needed = stages[-1].energy_floor
        for index in range(len(stages) - 1, -1, -1):
            stage = stages[index]
            needed = max(needed + plan[index].low * stage.duration, stage.energy_min)
        needed = min(needed, full)
        if abs(needed - energy) <= 1e-13 * full:
            break
        energy = needed
    return energy, failed < 0
