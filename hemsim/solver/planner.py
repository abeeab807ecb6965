"""The solvers as objects that own their work arrays and remember their last solution."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hemsim.solver import INFEASIBLE, STATUS_NAMES, Outcome, admm
from hemsim.solver.rollout import PLAN, final_state, first_failure
from hemsim.solver.search import RUN
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records


class Solution(NamedTuple):
    """If infeasible, `powers` is the sparing plan, and the last two fields say where it fails."""

    status: str
    iterations: int
    fuel: float  # kg, as the planner's model flies the plan
    gap: float  # kg; no plan costs less than this one by more
    powers: NDArray[np.float64]  # W
    prices: NDArray[np.float64]  # kg/J
    failed_step: int | None = None
    shortfall: float = 0.0  # W


@kernel(np.empty(0, STAGE), np.empty(0, PLAN))
def final_state_of(stages: Records, plan: Records) -> tuple[float, float]:
    return final_state(stages, plan)


class Planner:
    """What both solvers share."""

    def __init__(self, stages: Records, plan: Records | None = None) -> None:
        self.stages = stages
        self.plan = np.empty(len(stages), PLAN) if plan is None else plan
        self.warm = False
        self._planned_mass = self.plan["mass"]

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        """Plan the steps from `start` on, into `plan`."""
        raise NotImplementedError

    def revised(self, start: int) -> None:
        """Say that the stages have changed, so the old certificate no longer holds."""
        self._planned_mass[start] = math.nan

    def final_state(self) -> tuple[float, float]:
        """The mass and energy with which the latest plan ends."""
        return final_state_of()(self.stages, self.plan)

    def solve(self, mass: float, energy: float) -> Solution:
        """Plan the whole flight from a cold start."""
        self.warm = False
        status, iterations, fuel, gap, _, _ = self.replan(0, mass, energy)
        powers, prices = self.plan["power"].copy(), self.plan["energy_costate"].copy()
        if status != INFEASIBLE:
            return Solution(STATUS_NAMES[status], iterations, fuel, gap, powers, prices)
        prices[:] = math.nan
        where = first_failure()(self.stages, self.plan, mass, energy)
        return Solution(STATUS_NAMES[status], iterations, fuel, gap, powers, prices, *where)


class AdmmPlanner(Planner):
    def __init__(
        self, stages: Records, tolerance: float, max_iterations: int, energy_price: float = 0.0
    ) -> None:
        super().__init__(stages)
        self._cells = np.empty(len(stages), admm.ITERATE)
        self._run = np.zeros(1, RUN)
        run = self._run[0]
        run["tolerance"], run["max_iterations"] = tolerance, max_iterations
        run["energy_price"] = energy_price
        self._solve = admm.solve()

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        outcome = self._solve(
            self.stages, self.plan, self._cells, self._run, start, mass, energy, self.warm
        )
        self.warm = outcome[0] != INFEASIBLE
        return outcome
