"""A short cut for a cell whose voltage and resistance are constant.

Such a cell differs from a plain battery only by its limits on temperature, voltage and current. So
the plain problem is a relaxation of its own. If the plain optimum keeps those limits, as it does in
a pack that is cooled well enough, it is the optimum, and the outer iteration is not needed.
"""

from __future__ import annotations

import numpy as np

from hemsim.solver import OPTIMAL
from hemsim.solver.convex import plan_convex
from hemsim.solver.dwell import Floats
from hemsim.solver.problem import Plan, Problem
from hemsim.solver.rollout import PLAN
from hemsim.stages.cells import ANY_PACK, Pack, power_range, temperature_after_step
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records

_NO_CAPS = np.zeros(0)


def plan_as_plain(problem: Problem, guess: Plan | None) -> Plan | None:
    """Return the plain battery's optimum with its temperatures, or None if it breaks a limit."""
    assert problem.pack
    plan, floors = plan_convex(problem, guess), problem.floors
    if not plan.flyable or (plan.status != OPTIMAL and problem.settings.max_iterations):
        return None
    caps = floors.temperature_max[problem.first_step :] if floors else _NO_CAPS
    plan.temperatures = np.empty(len(plan.steps) + 1)
    plan.temperatures[0] = problem.initial.temperature
    is_kept = _warm_up()(problem.pack, plan.stages, plan.steps, caps, plan.temperatures)
    return plan if is_kept else None


@kernel(ANY_PACK, np.empty(0, STAGE), np.empty(0, PLAN), _NO_CAPS, np.empty(0))
def _warm_up(
    pack: Pack, stages: Records, plan: Records, caps: Floats, temperatures: Floats
) -> bool:
    """Fill in a plan's temperatures in K from the first. Return whether it keeps the cell's limits.

    `caps` are the most K at each edge, if there are any beside the pack's own.
    """
    least, most = power_range(pack, 0.5, temperatures[0], 1.0)
    for index in range(len(stages)):
        power = plan[index].power
        after = temperature_after_step(pack, stages[index], temperatures[index], power)
        temperatures[index + 1] = after
        cap = caps[index + 1] if len(caps) else pack.max_temperature
        if after > min(cap, pack.max_temperature) or not min(least, 0.0) <= power <= most:
            return False
    return True
