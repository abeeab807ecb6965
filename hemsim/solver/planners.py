"""Which planner a problem needs.

                        plain battery               real cell
    given turbines      convex.py                   cells/planner.py
    turbines may stop   schedule/planner.py         cells/stops.py

Each is imported only when it is chosen, since most missions need only the first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from hemsim.solver.convex import plan_convex
from hemsim.solver.dwell import Floats
from hemsim.solver.problem import Plan, Problem
from hemsim.stages.compiling import off_the_clock
from hemsim.stages.equations import copy_of

# A planner is given a problem, and perhaps its own plan of a similar one to start from.
Planner = Callable[[Problem, Plan | None], Plan]


def solve(problem: Problem, guess: Plan | None = None) -> Plan:
    """Return the best plan that can be found.

    `guess` is the plan of a problem of the same kind that ends on the same step, and starts no
    later. It makes the solve quicker.
    """
    return planner_for(problem)(problem, guess)


def fly_powers(like: Plan, powers: Floats) -> Plan:
    """Return the plan that asks for these battery powers in W, on the problem of another.

    It is repaired and certified as any first guess is, and not improved. It has no stops.
    """
    guess = replace(like, steps=copy_of(like.steps))
    guess.steps["request"] = powers
    if like.problem.pack and like.memory:
        guess.memory = like.memory._replace(steps=guess.steps)
    settings = like.problem.settings._replace(max_iterations=0)
    return solve(like.problem._replace(settings=settings), guess)


def planner_for(problem: Problem) -> Planner:
    """Return the planner that solves this kind of problem."""
    paper = problem.settings.paper is not None
    return _planner(paper, problem.pack is not None, problem.stops is not None)


@cache
@off_the_clock()
def _planner(paper: bool, real_cell: bool, stops: bool) -> Planner:
    if paper:
        from hemsim.solver.paper.planner import plan_as_in_paper

        return plan_as_in_paper
    if real_cell and stops:
        from hemsim.solver.cells.stops import plan_cell_with_stops

        return plan_cell_with_stops
    if real_cell:
        from hemsim.solver.cells.planner import plan_cell

        return plan_cell
    if stops:
        from hemsim.solver.schedule.planner import plan_stops

        return plan_stops
    return plan_convex
