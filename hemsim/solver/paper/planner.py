"""The paper's iteration as a planner.

Its residual test proves nothing about the cost, and its iterate may break a limit a little. So its
battery powers are rolled out like any other plan's, and its gap is their cost less the lower bound
of the main solver.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.paper.iteration import MEGA, POINT, Settings, iterate
from hemsim.solver.planner import AdmmPlanner, Planner, final_state_of
from hemsim.solver.rollout import (
    AS_REQUESTED,
    PLAN,
    require_flown_floors,
    roll_out,
    total_battery_cost,
)
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records

_COSTS = ("linear", "quadratic", "wear")


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), 0.0, 0.0)
def _repair(stages: Records, plan: Records, mass: float, energy: float) -> tuple[float, bool]:
    """Fly the requests against required energies that settle as the masses do."""
    for step in plan:
        step.required_energy, step.held_floor = 0.0, 0.0
    fuel, failed, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
    for _ in range(20):
        if failed < 0:
            break
        require_flown_floors(stages, plan)
        fuel, failed, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
    plan[0].fuel_to_go, plan[0].battery_cost_to_go = fuel, total_battery_cost(stages, plan)
    return fuel, failed < 0


class PaperPlanner(Planner):
    """Its status says if the paper's residual test was met, and its gap what that was worth."""

    def __init__(self, stages: Records, settings: Settings, penalties: Sequence[float]) -> None:
        super().__init__(stages, settings.energy_price)
        self._settings = settings
        self._first_penalties = penalties
        self._penalties = np.array(penalties)
        self._points = np.zeros(len(stages), POINT)
        # For feasibility and the lower bound. None of its plan reaches the paper's iteration.
        self._judge = AdmmPlanner(stages, 1e-9, 50, settings.energy_price)
        self._iterate, self._repair = iterate(), _repair()
        final_state_of()  # now, so that no solve's time includes compiling

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        stages, plan, points = self.stages[start:], self.plan[start:], self._points[start:]
        self._judge.warm = False
        verdict = self._judge.replan(start, mass, energy)
        if verdict[0] == INFEASIBLE:
            self.warm = False
            plan[:] = self._judge.plan[start:]
            return verdict

        # The trivial solution: all the battery power that the turbine's idle leaves room for.
        plan["request"], plan["energy_costate"] = math.inf, 0.0
        fuel, flyable = self._repair(stages, plan, mass, energy)
        iterations, converged = 0, True
        forced = np.all(plan["low"] >= plan["high"])
        priced = self.energy_price or any(stages["battery_cost"][name].any() for name in _COSTS)
        free = not priced and np.all(plan["power"] >= plan["high"])
        if flyable and (forced or free):
            self.warm = False
        else:
            iterations, converged = self._converge(stages, points, mass, energy)
            self.warm = bool(np.isfinite(points["power"]).all())
            plan["request"] = points["power"] * MEGA if self.warm else -math.inf
            unscaled = self._penalties[4] * points["multipliers"][:, 4]
            plan["energy_costate"] = -unscaled / (stages["duration"] * MEGA)
            fuel, flyable = self._repair(stages, plan, mass, energy)
        if not flyable:
            # Minimum discharge flies wherever any plan does, unless a heavier aircraft is needed.
            plan["request"] = -math.inf
            fuel, flyable = self._repair(stages, plan, mass, energy)
            converged = False
        gap = max(self.cost(start) - (self._judge.cost(start) - verdict[3]), 0.0)
        status = OPTIMAL if converged else ITERATION_LIMIT
        return (
            status,
            iterations,
            fuel,
            gap,
            float(plan["power"][0]),
            float(plan["energy_costate"][0]),
        )

    def _converge(
        self, stages: Records, points: Records, mass: float, energy: float
    ) -> tuple[int, bool]:
        """Iterate in slices of about a tenth of a second, so that Ctrl-C is heard."""
        if not self.warm:
            self._penalties[:] = self._first_penalties
        settings, done, converged = self._settings, 0, False
        while done < settings.max_iterations and not converged:
            until = min(done + 1_000_000 // len(stages), settings.max_iterations)
            warm = self.warm or done > 0
            done, converged = self._iterate(
                stages, points, self._penalties, mass, energy, settings, warm, done, until
            )
        return done, converged
