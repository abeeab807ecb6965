"""Turbine stops with a real cell: the schedule and the true power split take turns.

With the schedule fixed, `CellPlanner` finds the split and prices its heat and charge. The scheduler
then searches all schedules on that convex model, with each step's power capped at what a full
battery allows. Its lower bound is the proof, and its best schedule is the next to try.

A limit that does not bind has no price, so that schedule may well break it. The model then learns:

    voltage or current   the charge that a step lacked is a floor on all steps of as much demand,
                         or, if a full battery is too little, the step keeps its cap
    temperature          the hottest step gets a price, which is found by bisection

Those floors and caps may shut out a good plan. So a model that has any gives a bound only where the
best flight is itself on a limit of voltage or current, which they then stand for.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.cells.model import CELL_STEP
from hemsim.solver.cells.planner import CellPlanner, Flight
from hemsim.solver.planner import Planner
from hemsim.solver.rollout import PLAN
from hemsim.solver.schedule.candidates import assemble, copy_to_modes
from hemsim.solver.schedule.planner import SchedulePlanner
from hemsim.solver.schedule.rules import Steps
from hemsim.stages.cells import ANY_PACK, ROUNDING, Pack, power_range, soc_at, warmth_factor
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records, copy_of, limit_battery

# The share of the tolerance that the scheduler may take on the model.
SCHEDULER_SHARE = 0.7
# The most schedules to try in a first search, and in one that starts from a searched schedule.
_FIRST_TURNS, _LATER_TURNS = 12, 3
# A cap is at least this times the power that was flown, so that the flight is inside the model.
_ROOM = 1.001
# A floor is raised by this share of a full battery, since the sag is not straight in the charge.
_CUSHION = 0.002
# The limits that become floors and caps, and the share within which a flight is on one.
_LEARNT, _ON_LIMIT = ("sag_at_end", "current"), 1e-4

Floats = NDArray[np.float64]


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
        self.warm, state = True, (start, mass, energy)
        copy_to_modes(self.stages[start:], self._modes[start:])
        most_running = self.rules.most_running(start, self.position)
        schedule, iterations = self.schedule[start:].copy(), 0
        if not self.rules.is_legal(start, self.position, schedule):
            schedule = most_running
        tried, lessons, lower = set[bytes](), _Lessons(len(schedule)), -math.inf
        best, flight, on_limit = schedule, None, False
        for _ in range(_LATER_TURNS if start or self.share else _FIRST_TURNS):
            iterations += self._solve_split(*state, schedule)
            tried.add(schedule.tobytes())
            latest, rival = self.split.flight, most_running
            if flight is None or latest < flight:
                best, flight = schedule, latest
                lessons.best, cells = copy_of(self.plan[start:]), self.split.cells[start:]
                on_limit = any(cells[name]["excess"].max() > -_ON_LIMIT for name in _LEARNT)
            if not latest.violation:
                bound, rival = self._bound(*state, latest, None)
                lower = max(lower, bound) if bound <= flight.cost + latest.gap else lower
            if self._is_proved(start, flight, lower):
                break
            if not flight.violation and lessons.learn(self.split, start, flight):
                priced = self.split.reprice(*state, *lessons.heat_price)
                bound, rival = self._bound(*state, priced, lessons)
                if (on_limit or not lessons.restricts) and bound <= flight.cost:
                    lower = max(lower, bound)
            if rival.tobytes() in tried and latest.violation:
                rival = self._between(start, schedule, best)
            if rival.tobytes() in tried or self._is_proved(start, flight, lower):
                break
            schedule = rival

        assert flight
        if best is not schedule or not self.split.is_on_plan(*state):
            iterations += self._solve_split(*state, best)
        gap = min(max(flight.cost - lower, 0.0), flight.size)
        self._proof = OPTIMAL if self._is_proved(start, flight, lower) else ITERATION_LIMIT, gap
        if not start:
            self._size, self.share = flight.size, gap / (flight.size or 1.0)
        return iterations

    def _is_proved(self, start: int, flight: Flight, lower: float) -> bool:
        size = max(flight.size, self._size if start else 0.0)
        return not flight.violation and flight.cost - lower <= self._tolerance * size + 1e-9

    def _solve_split(self, start: int, mass: float, energy: float, schedule: Steps) -> int:
        split, rules = self.split, self.rules
        modes, before = self._modes[start:], self.position.mode
        assemble()(split.stages[start:], modes, schedule, rules.counts, before, rules.start_fuel)
        split.warm = split.warm and np.array_equal(schedule, self.schedule[start:])
        self.schedule[start:] = schedule
        split.revised(start)
        return split.replan(start, mass, energy)[1]

    def _bound(
        self, start: int, mass: float, energy: float, flight: Flight, lessons: _Lessons | None
    ) -> tuple[float, Steps]:
        """The least kg that any schedule costs, in the model around `flight`, and the best one."""
        split, scheduler = self.split, self._scheduler
        most = _most_powers(split, start, split.stages["energy_max"][start:])
        most = np.maximum(most, _ROOM * self.plan["power"][start:])
        stages = scheduler.stages[start:]
        _capped()(split.model[start:], np.minimum(most, lessons.caps) if lessons else most, stages)
        if lessons:
            higher = lessons.floors > stages["energy_floor"]
            stages["energy_floor"][higher], stages["floor_slope"][higher] = (
                lessons.floors[higher],
                0,
            )
        scheduler.position, scheduler.schedule[start:] = self.position, self.schedule[start:]
        scheduler.share = self.share
        scheduler.revised(start)
        status, _, _, gap, _, _ = scheduler.replan(start, mass, energy)
        if status == INFEASIBLE:
            return -math.inf, self.schedule[start:].copy()
        saving = flight.priced - (scheduler.cost(start) - gap)
        return flight.cost - saving, scheduler.schedule[start:].copy()

    def _between(self, start: int, broken: Steps, flyable: Steps) -> Steps:
        """`broken`, just flown, with fewer of the stops that come before its first breach.

        Of the steps where only it stops turbines, they run in the later half, or else in all.
        """
        cells = self.split.cells[start:]
        excess = np.maximum(cells["heat_excess"], cells["floor_excess"])
        for name in _LEARNT:
            excess = np.maximum(excess, cells[name]["excess"])
        breaches = np.flatnonzero(excess > ROUNDING)
        stopped = np.flatnonzero((broken < flyable)[: breaches[0] + 1 if len(breaches) else None])
        for restored in (stopped[len(stopped) // 2 :], stopped):
            mixed = broken.copy()
            mixed[restored] = flyable[restored]
            if len(restored) and self.rules.is_legal(start, self.position, mixed):
                return mixed
        return flyable


class _Lessons:
    """What the schedules that broke a cell's limit have shown."""

    def __init__(self, steps: int) -> None:
        self.caps, self.floors = np.full(steps, math.inf), np.full(steps, -math.inf)  # W and J
        self.restricts = False  # whether there are any
        self.best = np.zeros(steps, PLAN)  # the best plan, which no cap may shut out
        self.heat_price = 0, 0.0  # the step whose end is priced, and its multiplier in kg
        self._too_low, self._enough = 0.0, math.inf

    def learn(self, split: CellPlanner, start: int, best: Flight) -> bool:
        """From the split's latest flight. True if there is anything to tell the scheduler."""
        cells, flight = split.cells[start:], split.flight
        for limit in (cells[name] for name in _LEARNT):
            if (broken := np.flatnonzero(limit["excess"] > ROUNDING)).size:
                self._restrict(split, start, limit[broken], broken)
        step, price = self.heat_price
        if (excess := float(cells["heat_excess"].max())) > ROUNDING:
            step, self._too_low = int(cells["heat_excess"].argmax()), price
            # Doubled below, the first price takes back half of what this flight saved.
            saved = max(best.cost - flight.cost, 0.0) / split.stages["count"].item(0)
            price = price or saved / excess / 4
        elif price:
            self._enough = price
        if price:
            price = min(2 * price, (self._too_low + self._enough) / 2)
        self.heat_price = step, price
        return bool(price) or self.restricts

    def _restrict(self, split: CellPlanner, start: int, limit: Records, broken: Steps) -> None:
        plan, stages = split.plan[start:], split.stages[start:]
        lacking = limit["excess"] / np.maximum(-limit["by_energy"], 1e-300)
        left = _energies_after(plan, stages)
        enough = left[broken] + lacking + _CUSHION * split.pack.capacity
        too_much = enough > stages["energy_max"][0]
        capped = broken[too_much]
        most = np.maximum(_most_powers(split, start, left), _ROOM * self.best["power"])
        self.caps[capped] = np.minimum(self.caps, most)[capped]

        # Each step takes the highest floor of any whose demand is less, or only a little more.
        demands, enough = plan["demand"][broken[~too_much]], enough[~too_much]
        order = np.argsort(demands)
        highest = np.append(-math.inf, np.maximum.accumulate(enough[order]))
        floors = highest[np.searchsorted(demands[order], 1.03 * plan["demand"])]
        # But none is beyond the reach of minimum discharge on the best schedule.
        most = self.best["energy"][0] - np.cumsum(self.best["low"] * stages["duration"])
        most -= np.maximum.accumulate(np.maximum(most - stages["energy_max"], 0.0))
        floors = np.minimum(floors, most - _CUSHION / 100 * split.pack.capacity)
        self.floors, self.restricts = np.maximum(self.floors, floors), True


def _energies_after(plan: Records, stages: Records) -> Floats:
    return np.asarray(plan["energy"] - plan["power"] * stages["duration"])


def _most_powers(split: CellPlanner, start: int, energies: Floats) -> Floats:
    """The W that the cell's voltage and current allow with these J, at the flown temperatures."""
    _replace_by_most_power()(split.pack, split.cells[start:], most := energies.copy())
    return most


@kernel(ANY_PACK, np.empty(0, CELL_STEP), np.empty(0))
def _replace_by_most_power(pack: Pack, cells: Records, values: Floats) -> None:
    for index in range(len(cells)):
        soc, temperature = soc_at(pack, values[index]), cells[index].temperature
        values[index] = power_range(pack, soc, temperature, warmth_factor(pack, temperature))[1]


@kernel(np.empty(0, STAGE), np.empty(0), np.empty(0, STAGE))
def _capped(stages: Records, most: Floats, capped: Records) -> None:
    """Copy the stages, with no more battery power than `most` W."""
    for index in range(len(stages)):
        capped[index] = stages[index]
        stage = capped[index]
        stage.power_max = min(stage.power_max, max(most[index], stage.power_min, 0.0))
        limit_battery(stage)
