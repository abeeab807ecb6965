"""The paper's iteration as a planner.

Its residual test proves nothing about the cost, and its iterate may break a limit a little. So its
battery powers are rolled out like any other plan's, and its gap is their cost less the lower bound
of the main solver.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.convex import ConvexSolver
from hemsim.solver.paper.iteration import MEGA, POINT, Settings, iterate
from hemsim.solver.problem import Plan, Problem, cost_parts, tail_of
from hemsim.solver.rollout import (
    AS_REQUESTED,
    PLAN,
    require_flown_floors,
    roll_out,
    total_added_cost,
)
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records

_COSTS = ("linear", "quadratic", "wear")


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0, 0.0)
def _repair(stages: Records, plan: Records, mass: float, energy: float) -> bool:
    """Fly the requests against required energies that settle as the masses do. True if it flies."""
    for step in plan:
        step.required_energy, step.held_floor = 0.0, 0.0
    fuel, failed, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
    for _ in range(20):
        if failed < 0:
            break
        require_flown_floors(stages, plan)
        fuel, failed, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
    plan[0].fuel_to_go, plan[0].added_cost_to_go = fuel, total_added_cost(stages, plan)
    return failed < 0


class _Iterate(NamedTuple):
    """Where the paper's iteration stands, which is also where a later solve starts."""

    points: Records
    penalties: Records


def plan_as_in_paper(problem: Problem, guess: Plan | None) -> Plan:
    """Return the plan of the paper's iteration, which knows of no real cell and no stops.

    Its status says whether the paper's residual test was met, and its gap what that was worth.
    """
    stages, price = problem.assemble(), problem.prices.energy
    mass, energy, _ = problem.initial
    # The judge gives feasibility and the lower bound. None of its plan reaches the iteration.
    judge = ConvexSolver(stages, 1e-9, 50, price)
    verdict = judge.solve(mass, energy)
    if verdict.status == INFEASIBLE:
        return Plan(problem, *verdict, stages, judge.plan)

    # The trivial solution: all the battery power that the turbine's idle leaves room for.
    steps = np.empty(len(stages), PLAN)
    steps["request"], steps["energy_costate"] = math.inf, 0.0
    flyable = _repair()(stages, steps, mass, energy)
    iterations, converged, memory = 0, True, None
    forced = np.all(steps["low"] >= steps["high"])
    priced = price or any(stages["battery_cost"][name].any() for name in _COSTS)
    free = not priced and np.all(steps["power"] >= steps["high"])
    if not (flyable and (forced or free)):
        memory, iterations, converged = _converge(problem, stages, guess.memory if guess else None)
        unscaled = memory.penalties[4] * memory.points["multipliers"][:, 4]
        steps["energy_costate"] = -unscaled / (stages["duration"] * MEGA)
        steps["request"] = memory.points["power"] * MEGA
        if not np.isfinite(steps["request"]).all():  # the iteration diverged
            steps["request"], memory = -math.inf, None
        flyable = _repair()(stages, steps, mass, energy)
    if not flyable:
        # Minimum discharge flies wherever any plan does, unless a heavier aircraft is needed.
        steps["request"], converged = -math.inf, False
        _repair()(stages, steps, mass, energy)

    lower_bound = judge.cost() - verdict.gap
    gap = max(sum(cost_parts(stages, steps, price)) - lower_bound, 0.0)
    status = OPTIMAL if converged else ITERATION_LIMIT
    return Plan(problem, status, iterations, gap, 1, stages, steps, memory=memory)


def _converge(
    problem: Problem, stages: Records, earlier: _Iterate | None
) -> tuple[_Iterate, int, bool]:
    """Return the last iterate, the iterations taken, and whether the residual test was met.

    It iterates in slices of about a tenth of a second, so that Ctrl-C is heard.
    """
    paper, count = problem.settings.paper, len(stages)
    assert paper
    settings = Settings(
        paper.eps_rel,
        paper.eps_abs,
        paper.penalty_update_interval,
        paper.max_iterations,
        paper.balance_relative,
        problem.prices.energy,
    )
    if earlier is None:
        now = _Iterate(np.zeros(count, POINT), np.array(paper.penalties))
    else:
        now = _Iterate(tail_of(earlier.points, count), earlier.penalties.copy())
    mass, energy, _ = problem.initial
    done, converged = 0, False
    while done < settings.max_iterations and not converged:
        until = min(done + 1_000_000 // count, settings.max_iterations)
        warm = earlier is not None or done > 0
        done, converged = iterate()(stages, *now, mass, energy, settings, warm, done, until)
    return now, done, converged
