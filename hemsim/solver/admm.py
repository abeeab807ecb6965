"""Two-block ADMM on the battery powers, stopped by the certificate. See docs/solver.md.

    minimise  cost(x) + indicator of the limits(z)   subject to  x = z

Each step has its own penalty, equal to the curvature of its fuel, and its own over-relaxation.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver import OPTIMAL, Outcome
from hemsim.solver.certificate import certify
from hemsim.solver.projection import CELL, project
from hemsim.solver.rollout import AS_REQUESTED, PLAN, keep_reserve, roll_out
from hemsim.solver.search import RUN, begin, conclude, goes_on, is_proved
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import STAGE, Record, Records, clip, power_value

# `cell.power` is z. The multiplier is unscaled, so that penalties may change freely.
ITERATE = np.dtype([*CELL.descr, ("multiplier", "f8"), ("best", "f8")])

_RELAXATION = 1.9
# The least penalty, as a share of (value of power) / (range of power). It keeps a lossless
# battery's projection well posed, and is small enough for that to solve the linear program.
_LEAST_PENALTY = 1e-5


@kernel(
    np.empty(0, STAGE), np.empty(0, PLAN), np.empty(0, ITERATE), np.empty(1, RUN), 0, 0.0, 0.0, True
)
def solve(
    stages: Records,
    plan: Records,
    cells: Records,
    runs: Records,
    start: int,
    mass: float,
    energy: float,
    warm: bool,
) -> Outcome:
    """Plan the steps from `start` on. If `warm`, `plan` and `cells` hold an earlier solution."""
    stages, plan, cells, run = stages[start:], plan[start:], cells[start:], runs[0]
    first = plan[0]
    # While the flight goes to plan, the tail of the last certificate is a certificate.
    as_planned = warm and first.mass == mass and first.energy == energy
    if as_planned and is_proved(stages, plan, run, first.fuel_to_go, first.gap_to_go):
        return (
            OPTIMAL,
            0,
            first.fuel_to_go,
            max(first.gap_to_go, 0.0),
            first.power,
            first.energy_costate,
        )

    run.mass, run.energy = mass, energy
    if begin(stages, plan, cells, run, warm):
        while goes_on(stages, plan, cells, run):
            _update_x_and_relax(stages, plan, cells, run)  # steps 1 and 2, in one pass
            project(cells, energy - stages[0].energy_max, run.energy_price)  # 3
            _update_multipliers(stages, plan, cells)  # 4
            _fly(stages, plan, run)  # 5
            _certify(stages, plan, run)  # 6
    return conclude(stages, plan, cells, run)


@helper
def _update_x_and_relax(stages: Records, plan: Records, cells: Records, run: Record) -> None:
    """One Newton step on each x, at the last flight's masses and weights, and its relaxation.

    A restart takes z from that flight, and the multiplier at which x would stay there.
    """
    energy, restart, improved = run.energy, run.restart, run.improved
    reach = 0.0
    for index in range(0, len(plan), 1 + len(plan) // 64):  # a scale, so a sample will do
        reach = max(reach, abs(plan[index].demand) + plan[index].high - plan[index].low)
    softest = run.caution * _LEAST_PENALTY * stages[0].fuel.linear / max(reach, 1e-9)

    for index in range(len(stages)):
        stage, step, cell = stages[index], plan[index], cells[index]
        if improved:
            cell.best = step.power
        weight = max(step.mass_costate, 1e-3)
        z = clip(step.power if restart else cell.power, step.low, step.high)
        value, curvature = power_value(stage, step.demand, z)
        value, curvature = weight * value, weight * curvature
        multiplier = value if restart else cell.multiplier
        penalty = max(curvature, softest)
        x = z + (value - multiplier) / (curvature + penalty)
        cell.compliance = 1 / penalty
        relaxation = 1 + (_RELAXATION - 1) * curvature * cell.compliance
        cell.target = z + relaxation * (x - z) + multiplier * cell.compliance
        cell.low, cell.high = step.low, step.high
        cell.most = energy - max(stage.energy_floor, step.held_floor)
    cells[0].price = plan[0].energy_costate


@helper
def _update_multipliers(stages: Records, plan: Records, cells: Records) -> None:
    """Also makes z the next flight's requests."""
    reserve = stages[-1].energy_floor
    for index in range(len(stages) - 1, -1, -1):
        step, cell = plan[index], cells[index]
        cell.multiplier = (cell.target - cell.power) / cell.compliance
        step.energy_costate = cell.price
        step.request = _following_limits(cell)
        reserve = keep_reserve(stages[0], step, reserve, cell.duration)


# Numba compiles a function again if a kernel calls it as well as a helper, so these stand between.
@helper
def _fly(stages: Records, plan: Records, run: Record) -> None:
    run.fuel, run.failed, _ = roll_out(stages, plan, run.mass, run.energy, AS_REQUESTED)


@helper
def _certify(stages: Records, plan: Records, run: Record) -> None:
    run.gap = certify(stages, plan, run.energy_price)


@inlined
def _following_limits(cell: Record) -> float:
    if cell.power <= cell.low:
        return -math.inf
    return math.inf if cell.power >= cell.high else float(cell.power)
