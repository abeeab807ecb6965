"""The planner of the convex problem: a plain battery, and a given count of turbines.

`ConvexSolver` runs the iteration of admm.py. The planners of real cells and of turbine stops call
it many times, each time on stages that they have rewritten, so it owns its work arrays.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, admm
from hemsim.solver.problem import Plan, Problem, cost_parts, tail_of
from hemsim.solver.rollout import PLAN
from hemsim.stages.equations import Records


class Outcome(NamedTuple):
    """How one convex solve ended."""

    status: int
    iterations: int
    gap: float  # kg
    stands: int  # see `Plan`


class ConvexSolver:
    """ADMM on these stages, until the duality gap is within `tolerance` of the cost.

    `energy_price` is b in kg/J. The first solve starts from the plan `guess`, which it takes over,
    and a later one from the last solution unless `warm` is set to False.
    """

    def __init__(
        self,
        stages: Records,
        tolerance: float,
        max_iterations: int,
        energy_price: float = 0.0,
        guess: Records | None = None,
    ) -> None:
        self.stages, self.energy_price = stages, energy_price
        self.warm = guess is not None
        self.plan = np.empty(len(stages), PLAN) if guess is None else guess
        self._terms = np.empty(len(stages), admm.ITERATE)
        progress = self._progress = np.zeros(1, admm.PROGRESS)
        progress["tolerance"] = tolerance
        progress["max_iterations"] = max_iterations
        progress["energy_price"] = energy_price

    def solve(self, mass: float, energy: float) -> Outcome:
        """Leave in `plan` the best plan from this mass in kg and this energy in J."""
        arrays = self.stages, self.plan, self._terms, self._progress
        outcome = Outcome(*admm.solve()(*arrays, mass, energy, self.warm))
        while outcome.status == admm.STUCK:
            admm.recover()(*arrays)
            outcome = Outcome(*admm.solve()(*arrays, mass, energy, self.warm))
        self.warm = outcome.status != INFEASIBLE
        return outcome

    def cost(self) -> float:
        """Return J in kg of the latest plan, which must be flyable."""
        return sum(cost_parts(self.stages, self.plan, self.energy_price))


def plan_convex(problem: Problem, guess: Plan | None) -> Plan:
    """Return the optimal plan, with a global proof."""
    stages, settings = problem.assemble(), problem.settings
    first = tail_of(guess.steps, len(stages)) if guess and guess.flyable else None
    tolerance = settings.tolerance
    solver = ConvexSolver(stages, tolerance, settings.max_iterations, problem.prices.energy, first)
    outcome = solver.solve(problem.initial.mass, problem.initial.energy)
    return Plan(problem, *outcome, stages, solver.plan)
