"""The schedule and the power split, planned together, with a proved gap."""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.planner import AdmmPlanner, Planner, final_state_of
from hemsim.solver.rollout import first_failure
from hemsim.solver.schedule.candidates import Candidates, assemble
from hemsim.solver.schedule.labels import search
from hemsim.solver.schedule.lines import Steps, choose_prices, trace_lines
from hemsim.solver.schedule.passes import lighten, rule_out
from hemsim.solver.schedule.problem import Problem
from hemsim.solver.schedule.rules import Rules
from hemsim.solver.schedule.search import lower_bound
from hemsim.stages.equations import GAINS, Records

# What the master stages may have been told since the last plan.
_REVISED = (*GAINS, "mass_loss", "energy_floor")
_KERNELS = (
    assemble,
    choose_prices,
    trace_lines,
    rule_out,
    lighten,
    search,
    first_failure,
    final_state_of,
)


class SchedulePlanner(Planner):
    """`modes` are `stages` by step and mode. `convex` solves each schedule, on stages of its own.

    The bound also covers plans that end `floor_slack` J below the floor.
    """

    def __init__(
        self,
        stages: Records,
        modes: Records,
        rules: Rules,
        convex: AdmmPlanner,
        tolerance: float,
        energy_price: float,
        floor_slack: float = 0.0,
    ) -> None:
        super().__init__(stages, convex.plan)
        self.rules, self.position = rules, rules.start
        self.schedule: Steps = np.full(len(stages), rules.start.mode)
        self._modes, self._convex = modes, convex
        self._tolerance, self._price, self._slack = tolerance, energy_price, floor_slack
        self._proof, self._gave_up = (OPTIMAL, 0.0), False
        self.share = 0.0  # the first plan's gap, as a share of its cost
        for load in _KERNELS:  # now, so that no solve's time includes compiling
            load()
        self._size = 0.0  # of the whole flight's cost, as first planned

    def final_state(self) -> tuple[float, float]:
        return self._convex.final_state()

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        step = self.plan[start]
        if self.warm and step["mass"] == mass and step["energy"] == energy:
            # Any better end to the flight would make a better whole, so the gap still holds.
            status, gap = self._proof
            return status, 0, step["fuel_to_go"], gap, float(step["power"]), step["energy_costate"]

        for name in _REVISED:
            self._modes[name][start:] = self.stages[name][start:, None]
        rules = self.rules
        problem = Problem(
            self._modes[start:], rules, start, self.position, mass, energy, self._price, self._slack
        )
        tried, lower = Candidates(problem, self._convex), -math.inf
        most_running, known = tried.best, self._size if start else 0.0
        # Turbines only add power, so if running all that may run fails, so does any schedule.
        hopeless = self._gave_up or rules.has_most_power(start, self.position, most_running)
        if tried.cost < math.inf or not hopeless:
            seeded = tried.offer(self.schedule[start:].copy())
            # A schedule that was searched for stands while it is as well proved as it was.
            stands = self._tolerance if start else min(1.02 * self.share, self._tolerance)
            lower = lower_bound(problem, tried, self._tolerance, known, stands * seeded)
        self._gave_up = tried.cost == math.inf  # a search that found nothing is not repeated

        self.schedule[start:] = tried.best if tried.cost < math.inf else most_running
        status, _, fuel, _, power, price = tried.solve(self.schedule[start:])
        self.warm = status != INFEASIBLE
        if not self.warm:
            return INFEASIBLE, tried.iterations, math.nan, math.nan, power, math.nan
        cost = fuel + self._price * rules.counts[-1] * (energy - self.final_state()[1])
        size = fuel + abs(cost - fuel)
        self._size = known or size
        gap = float(max(cost - lower, 0.0)) if tried.cost < math.inf else size
        proved = gap <= self._tolerance * max(size, known) + 1e-12 * abs(mass)
        self.share = self.share if start or not size else gap / size
        self._proof = OPTIMAL if proved else ITERATION_LIMIT, gap
        return self._proof[0], tried.iterations, fuel, gap, power, price
