"""The record of one flight's solves."""

from __future__ import annotations

from dataclasses import dataclass, field

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT
from hemsim.solver.problem import Plan


@dataclass(slots=True)
class SolverRecord:
    """The solves of one flight. Times are in s and leave out compiling, and fuel is in kg.

    A step on which the last plan still stood counts as a solve that took no time.
    """

    settings_key: str  # the key to change if a solve does not converge
    scheduled: bool = False  # whether turbine stops were planned too
    # "global", "local" where the bound is a convex model's around the plan, or None for no bound.
    proof: str | None = "global"
    solves: int = 0
    on_plan: int = 0  # those of the solves at which the last plan still stood
    iterations: int = 0
    first_solve_time: float = 0.0
    slowest_solve_time: float = 0.0
    total_solve_time: float = 0.0
    max_gap: float = 0.0  # the widest duality gap
    unconverged: int = 0
    unplanned: int = 0  # solves that found no flyable plan
    guarded: int = 0  # commands that were changed for the worst case's sake
    predicted_fuel: float | None = None  # None if the first did not
    prices: list[float] = field(default_factory=list)  # the costate of energy, in kg/J

    @property
    def solved_again(self) -> int:
        """How many times the solver ran after the first."""
        return max(self.solves - self.on_plan - 1, 0)

    def add_solve(self, plan: Plan) -> None:
        if not self.solves:
            self.first_solve_time = plan.solve_time
            self.predicted_fuel = plan.fuel if plan.flyable else None
        self.iterations += plan.iterations
        self.total_solve_time += plan.solve_time
        self.slowest_solve_time = max(self.slowest_solve_time, plan.solve_time)
        if plan.flyable:
            self.max_gap = max(self.max_gap, plan.objective_gap)
        self._count(plan, 1)

    def add_steps_on_plan(self, plan: Plan, steps: int) -> None:
        self.on_plan += steps
        self._count(plan, steps)

    def _count(self, plan: Plan, solves: int) -> None:
        self.solves += solves
        if plan.status == ITERATION_LIMIT:
            self.unconverged += solves
        elif plan.status == INFEASIBLE:
            self.unplanned += solves
