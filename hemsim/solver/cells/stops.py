"""Turbine stops with a real cell: the schedule and the true power split take turns.

With the schedule fixed, `CellPlanner` finds the split and prices its heat and charge. The scheduler
then searches all schedules on that convex model, with each step's power capped at what the cell
allowed there. Its lower bound is the proof, and its best schedule is the next to try.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.cells.model import CELL_STEP
from hemsim.solver.cells.planner import CellPlanner, Flight
from hemsim.solver.planner import Planner
from hemsim.solver.rollout import PLAN
from hemsim.solver.schedule.candidates import assemble, copy_to_modes
from hemsim.solver.schedule.planner import SchedulePlanner
from hemsim.solver.schedule.rules import Steps
from hemsim.stages.cells import ANY_PACK, Pack, power_range, soc_at, warmth_factor
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records, copy_of, limit_battery

# The share of the tolerance that the scheduler may take on the model.
SCHEDULER_SHARE = 0.7
_MOST_TURNS = 8


class CellSchedulePlanner(Planner):
    """`modes` are `stages` by step and mode. `split` and `scheduler` have stages of their own."""

    def __init__(
        self,
        stages: Records,
        modes: Records,
        split: CellPlanner,
        scheduler: SchedulePlanner,
        tolerance: float,
    ) -> None:
        super().__init__(stages, split.energy_price, split.plan)
        self.rules, self.position = scheduler.rules, scheduler.position
        self.schedule: Steps = scheduler.schedule.copy()
        self.share = 0.0  # the first plan's gap, as a share of its cost
        self.split, self._scheduler = split, scheduler
        self._modes, self._tolerance = copy_of(modes), tolerance
        self._proof, self._size = (OPTIMAL, 0.0), 0.0

    def final_state(self) -> tuple[float, float]:
        return self.split.final_state()

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        iterations = 0
        if not (self.warm and self.split.is_on_plan(start, mass, energy)):
            iterations = self._search(start, mass, energy)
        status, _, fuel, _, power, price = self.split.replan(start, mass, energy)
        if status == INFEASIBLE:
            return INFEASIBLE, iterations, fuel, math.nan, power, price
        return self._proof[0], iterations, fuel, self._proof[1], power, price

    def _search(self, start: int, mass: float, energy: float) -> int:
        """Leave the best schedule in `schedule` and its plan in `split`. Returns the iterations."""
        self.warm = True
        copy_to_modes(self.stages[start:], self._modes[start:])
        most_running = self.rules.most_running(start, self.position)
        schedule, iterations = self.schedule[start:].copy(), 0
        if not self.rules.is_legal(start, self.position, schedule):
            schedule = most_running
        tried: dict[bytes, tuple[Flight, Steps]] = {}
        for _ in range(_MOST_TURNS):
            iterations += self._solve_split(start, mass, energy, schedule)
            flight, rival = self.split.flight, most_running
            if not flight.violation:
                bound, rival = self._bound(start, mass, energy, schedule)
                flight = flight._replace(gap=min(abs(flight.priced - bound), flight.size))
            tried[schedule.tobytes()] = flight, schedule
            if self._is_proved(start, flight):
                break
            if flight.violation:  # it stops too much, so go half of the way back
                rival = self._between(start, schedule, min(tried.values(), key=lambda x: x[0])[1])
            if rival.tobytes() in tried:
                rival = most_running
            if rival.tobytes() in tried:
                break
            schedule = rival

        # A proof holds for any plan that costs less.
        flight, best = min(tried.values(), key=lambda each: each[0])
        gaps = [each.gap - (each.cost - flight.cost) for each, _ in tried.values() if not each[0]]
        flight = flight._replace(gap=min((gap for gap in gaps if gap >= 0), default=flight.gap))
        if best is not schedule:
            iterations += self._solve_split(start, mass, energy, best)
        self.schedule[start:] = best
        self._proof = OPTIMAL if self._is_proved(start, flight) else ITERATION_LIMIT, flight.gap
        if not start:
            self._size, self.share = flight.size, flight.gap / (flight.size or 1.0)
        return iterations

    def _is_proved(self, start: int, flight: Flight) -> bool:
        size = max(flight.size, self._size if start else 0.0)
        return not flight.violation and flight.gap <= self._tolerance * size + 1e-9

    def _solve_split(self, start: int, mass: float, energy: float, schedule: Steps) -> int:
        split, rules = self.split, self.rules
        modes, before = self._modes[start:], self.position.mode
        assemble()(split.stages[start:], modes, schedule, rules.counts, before, rules.start_fuel)
        split.warm = split.warm and np.array_equal(schedule, self.schedule[start:])
        self.schedule[start:] = schedule
        split.revised(start)
        return split.replan(start, mass, energy)[1]

    def _bound(self, start: int, mass: float, energy: float, flown: Steps) -> tuple[float, Steps]:
        """The least that any schedule costs in the model, in kg, and the best one found."""
        split, scheduler = self.split, self._scheduler
        model = split.model[start:], split.plan[start:], split.cells[start:]
        _capped()(split.pack, *model, scheduler.stages[start:])
        scheduler.position, scheduler.schedule[start:] = self.position, flown
        scheduler.share = self.share
        scheduler.revised(start)
        status, _, _, gap, _, _ = scheduler.replan(start, mass, energy)
        if status == INFEASIBLE:
            return -math.inf, flown
        return scheduler.cost(start) - gap, scheduler.schedule[start:].copy()

    def _between(self, start: int, broken: Steps, flyable: Steps) -> Steps:
        """`broken`, with its turbines running for the later half of where only it stops them."""
        stopped = np.flatnonzero(broken < flyable)
        mixed = broken.copy()
        mixed[stopped[len(stopped) // 2 :]] = flyable[stopped[len(stopped) // 2 :]]
        return mixed if self.rules.is_legal(start, self.position, mixed) else flyable


@kernel(ANY_PACK, np.empty(0, STAGE), np.empty(0, PLAN), np.empty(0, CELL_STEP), np.empty(0, STAGE))
def _capped(pack: Pack, model: Records, plan: Records, cells: Records, capped: Records) -> None:
    """The model, with no more power than the cell allows at each flown state."""
    for index in range(len(model)):
        capped[index] = model[index]
        stage, step = capped[index], plan[index]
        soc = soc_at(pack, step.energy - step.power * stage.duration)
        temperature = cells[index].temperature
        most = power_range(pack, soc, temperature, warmth_factor(pack, temperature))[1]
        stage.power_max = min(stage.power_max, max(most, 1.001 * step.power, 0.0))
        limit_battery(stage)
