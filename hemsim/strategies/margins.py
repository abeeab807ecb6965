"""Constraint tightening: the planner expects (1 + margin) times the demand on later steps.

That keeps power and charge in hand for a disturbance. Where the whole margin cannot be flown, the
plan keeps as much of it as can be. A plan of stops takes its margin from the demand so far.
"""

from __future__ import annotations

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.problems import real_cell_of
from hemsim.solver.cells.needs import can_fly
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Problem
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records, evaluate, invert
from hemsim.strategies.protocol import Estimate
from hemsim.wording import format_time

# Of a margin that cannot be kept whole. Few, so that a plan is seldom left on the very edge.
_HALVINGS = 6
# A plan of stops expects more than the bias by this share of its size. A small bias gets all of its
# size, up to the second figure, since each new plan may move the mass by its own tolerance.
_CLEARANCE, _SMALL_BIAS = 0.1, 1e-6
# A gauge that falls faster than planned by less than this share shows only a plan's own error.
_LEAST_DRIFT = 1e-3


class BiasEstimate:
    """The share by which a flight has taken more from its batteries than the model says.

    That has two causes. The fans may take 1 + b times the model's power, and the gauge may fall r
    times as fast for each J, as a worn battery's does. With the turbines stopped, the two together
    are a demand that is higher by the share  (1 + b)·r − 1.
    """

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._extra, self._expected = 0.0, 0.0  # W, summed over the measurements
        self._fallen, self._planned_fall = 0.0, 0.0  # J on the gauge, summed likewise

    def after(self, now: Estimate, last_plan: Plan | None) -> float:
        """Take in one more measurement, and return the margin on demand that it calls for.

        That is any positive bias, and a clearance. A bias of either sign moves the mass off its
        plan at every step, so the clearance shrinks at every step to make room for that.
        """
        if now.fan_power > 0:
            self._extra += now.extra_demand
            self._expected += now.fan_power
        if last_plan is not None:
            self._watch_gauge(now, last_plan)

        bias = self._extra / self._expected if self._expected else 0.0
        if self._fallen > (1 + _LEAST_DRIFT) * self._planned_fall:
            bias = (1 + bias) * self._fallen / self._planned_fall - 1
        clearance = max(_CLEARANCE * abs(bias), min(abs(bias), _SMALL_BIAS))
        return max(bias, 0.0) + clearance * (1 - now.step / self._steps)

    def _watch_gauge(self, now: Estimate, last_plan: Plan) -> None:
        """Compare the gauge's fall with that of a plan which was made one step ago.

        Only that plan's first step had a measured demand, so an older plan shows nothing.
        """
        problem = last_plan.problem
        if problem.first_step != now.step - 1 or now.elapsed or not last_plan.flyable:
            return
        before = problem.initial.energy
        planned = before - last_plan.steps["energy"].item(1)
        if planned > 0:
            self._planned_fall += planned
            self._fallen += before - now.state.energy


class DemandMargin:
    """The mission's `solver.demand_margin`, and how much of it one flight's plans have kept."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._wanted = mission, mission.solver.demand_margin
        self._lightest = float(mission.mass_range().lightest[-1])  # kg
        self.eased = 0  # solves with less than the margin wanted
        self._solves = 0
        self._least, self._tightest_step = self._wanted, 0

    def plan(self, problem: Problem, guess: Plan | None) -> Plan:
        """Return the plan with the whole margin, or else with as much as can be flown."""
        self._solves += 1
        margins = np.full(len(problem.stages), self._wanted)
        margins[0] = 0.0  # the present step's demand is measured
        if not self.eased:
            plan = solve(problem._replace(demand_margins=margins), guess)
            if plan.flyable:
                return plan
        return solve(problem._replace(demand_margins=self._eased(problem, margins)), guess)

    def _eased(self, problem: Problem, margins: Array) -> Array:
        """Cut each margin to what its step can fly, and then all to what the charge allows."""
        mass, pack = problem.initial.mass, real_cell_of(self._mission)
        _cap_margins()(problem.stages, margins, mass, min(self._lightest, mass))

        def flies(share: float) -> bool:
            stages = problem._replace(demand_margins=share * margins).assemble()
            return can_fly(pack, stages, *problem.initial)

        share = 1.0
        if not flies(share):
            share = 0.0
            for halving in range(1, _HALVINGS + 1):
                if flies(share + 0.5**halving):
                    share += 0.5**halving
        if len(margins) > 1:
            tightest = 1 + int(margins[1:].argmin())
            self._note(share * margins.item(tightest), problem.first_step + tightest)
        return share * margins

    def _note(self, margin: float, step: int) -> None:
        if margin < self._wanted:
            self.eased += 1
        if margin < self._least:
            self._least, self._tightest_step = margin, step

    def warning(self) -> str:
        when = format_time(self._mission.steps.edge_time.item(self._tightest_step))
        return (
            f"The margin of {self._wanted:.1%} in solver.demand_margin could not be kept on "
            f"{self.eased} of {self._solves} solves, which kept as much of it as could be flown. "
            f"The least was {self._least:.1%}, for the step at {when}."
        )


@kernel(np.empty(0, STAGE), np.empty(0), 0.0, 0.0)
def _cap_margins(stages: Records, margins: Array, mass: float, lightest: float) -> None:
    """Cut each margin to what its step's machines could give flat out, at either mass."""
    for index in range(len(stages)):
        stage = stages[index]
        most = stage.load_max + stage.supply_max
        if stage.series:
            most = min(invert(stage.motor, most), stage.motor_max)
        drive = max(evaluate(stage.drive, mass), evaluate(stage.drive, lightest))
        if drive > 0:
            room = (1 - 1e-6) * (most - stage.accessories) / (stage.thrust_gain * drive) - 1
            margins[index] = max(min(margins[index], room), 0.0)
