"""The solvers as objects that own their work arrays and remember their last solution.

planner = AdmmPlanner(stages, tolerance=1e-6, max_iterations=100)
solution = planner.solve(mass, energy)           # the whole flight, from cold
outcome = planner.replan(step, mass, energy)     # in closed loop, from the measured state
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hemsim.solver import INFEASIBLE, STATUS_NAMES, Outcome, admm
from hemsim.solver.rollout import PLAN, final_state, first_failure
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records


class Solution(NamedTuple):
    """If infeasible, `powers` are of minimum discharge, and the last two fields say what fails."""

    status: str
    iterations: int
    fuel: float  # kg, as the planner's model flies the plan
    gap: float  # the duality gap in kg: no plan costs less than this one by more
    powers: NDArray[np.float64]  # W
    prices: NDArray[np.float64]  # the energy costates, in kg/J
    failed_step: int | None = None
    shortfall: float = 0.0  # W


class Tail(NamedTuple):
    """A plan as lists, by step. From a step that is `proved`, the rest of it is optimal too."""

    proved: list[bool]
    masses: list[float]
    energies: list[float]
    powers: list[float]
    prices: list[float]


@kernel(np.empty(0, STAGE), np.empty(0, PLAN))
def final_state_of(stages: Records, plan: Records) -> tuple[float, float]:
    return final_state(stages, plan)


class Planner:
    """What the solvers share. `energy_price` is b, in kg/J."""

    def __init__(self, stages: Records, energy_price: float, plan: Records | None = None) -> None:
        self.stages, self.energy_price = stages, energy_price
        self.plan = np.empty(len(stages), PLAN) if plan is None else plan
        self.warm = False
        self._planned_mass = self.plan["mass"]

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        """Plan the steps from `start` on, into `plan`."""
        raise NotImplementedError

    def revised(self, start: int) -> None:
        """Say that the stages have changed, so the old certificate no longer holds."""
        self._planned_mass[start] = math.nan  # which equals no measured mass, so no plan stands

    def tail(self) -> Tail | None:
        """Of the latest plan, for a controller that would rather not ask again on every step."""
        return None

    def final_state(self) -> tuple[float, float]:
        """The mass and energy with which the latest plan ends."""
        return final_state_of()(self.stages, self.plan)

    def cost_parts(self, start: int) -> tuple[float, float, float]:
        """The fuel, battery cost and electricity in kg of the flyable plan made at `start`."""
        first, count = self.plan[start], self.stages[start]["count"]
        used = first["energy"] - self.final_state()[1]
        electricity = self.energy_price * count * used
        return float(first["fuel_to_go"]), float(first["battery_cost_to_go"]), float(electricity)

    def cost(self, start: int) -> float:
        """J in kg of the flyable plan made at `start`."""
        return sum(self.cost_parts(start))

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
    """Iterates until the duality gap is within `tolerance` of the cost."""

    def __init__(
        self, stages: Records, tolerance: float, max_iterations: int, energy_price: float = 0.0
    ) -> None:
        super().__init__(stages, energy_price)
        self._terms = np.empty(len(stages), admm.ITERATE)
        self._progress = np.zeros(1, admm.PROGRESS)
        settings = self._progress[0]
        settings["tolerance"], settings["max_iterations"] = tolerance, max_iterations
        settings["energy_price"] = energy_price
        self._solve, self._tolerance = admm.solve(), tolerance

    def tail(self) -> Tail:
        """The duality gap is a sum over steps, so each tail of the plan has a gap of its own."""
        plan = self.plan
        proved = plan["gap_to_go"] <= self._tolerance * plan["fuel_to_go"]
        columns = proved, plan["mass"], plan["energy"], plan["power"], plan["energy_costate"]
        return Tail(*(each.tolist() for each in columns))

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        outcome = self._solve(
            self.stages, self.plan, self._terms, self._progress, start, mass, energy, self.warm
        )
        while outcome[0] == admm.STUCK:
            stages, plan, terms, progress = self.stages, self.plan, self._terms, self._progress
            admm.recover()(stages[start:], plan[start:], terms[start:], progress)
            outcome = self._solve(stages, plan, terms, progress, start, mass, energy, self.warm)
        self.warm = outcome[0] != INFEASIBLE
        return outcome
