"""Turbine stops with a real cell: the schedule and the true power split take turns.

With the schedule fixed, `CellSolver` finds the split and prices its heat and charge. The scheduler
then searches all schedules on that convex model, with each step's power capped at what a full
battery allows. Its lower bound is the proof, and its best schedule is the next to try.

A limit that does not bind has no price, so that schedule may well break it. The model then learns:

    voltage or current   the charge that a step lacked is a floor on all steps of as much demand,
                         or, if a full battery is too little, the step keeps its cap
    temperature          the hottest step gets a price, which is found by bisection

Those floors and caps may shut out a good plan. So a model that has any gives a bound only where the
best flight is itself on a limit of voltage or current, which they then stand for.

The model can also misjudge a schedule that is next to the flown one. So where a step is long enough
for that to matter, or there is no proof, the best schedule's neighbours are tried on the true cell.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.cells.model import CELL_STEP
from hemsim.solver.cells.planner import CellMemory, CellSolver, Flight
from hemsim.solver.dwell import Steps
from hemsim.solver.problem import Plan, Prices, Problem
from hemsim.solver.rollout import PLAN
from hemsim.solver.schedule.candidates import MOST_STEPS, Modes, neighbours, with_one_more_stop
from hemsim.solver.schedule.planner import Seed, search_schedules
from hemsim.stages.cells import ANY_PACK, ROUNDING, Pack, power_range, soc_at, warmth_factor
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records, copy_of, limit_battery

# The share of the tolerance that the scheduler may take on the model.
_SCHEDULER_SHARE = 0.7
# The most schedules to try in a first search, and in one that starts from a searched schedule.
_FIRST_TURNS, _LATER_TURNS = 12, 3
# A neighbour must be better by this share of the tolerance.
_WORTH_A_CHANGE = 0.01
# A cap is at least this times the power that was flown, so that the flight is inside the model.
_ROOM = 1.001
# A floor is raised by this share of a full battery, since the sag is not straight in the charge.
_CUSHION = 0.002
# The limits that become floors and caps, and the share within which a flight is on one.
_LEARNT, _ON_LIMIT = ("sag_at_end", "current"), 1e-4

Floats = NDArray[np.float64]


class _Memory(NamedTuple):
    """What a later solve starts from."""

    seed: Seed
    split: CellMemory


def plan_cell_with_stops(problem: Problem, guess: Plan | None) -> Plan:
    """Return the best schedule of stops that is found, with its split through the real cell."""
    return _Turns(problem, guess.memory if guess else None).plan()


class _Turns:
    """The search for one problem's schedule."""

    def __init__(self, problem: Problem, memory: _Memory | None) -> None:
        self._problem = problem
        # A trial of the whole flight keeps the last one's schedule, but plans its split afresh.
        in_flight = memory is not None and problem.first_step > 0
        self._split = CellSolver(problem, memory.split if memory and in_flight else None)
        self._modes = Modes.of(problem, self._split.stages)
        self._seed = memory.seed if memory else Seed(self._modes.most_running())
        self._schedule = self._seed.schedule[-len(problem.stages) :]  # the one that `_split` holds
        self._is_seeded, self._iterations = memory is not None, 0

    def plan(self) -> Plan:
        split, seed = self._split, self._seed
        best, flight, lower = self._search()
        if self._is_worth_polishing(best, flight, lower):
            polished = self._polish(best, flight, add_stops=not self._is_proved(flight, lower))
            if polished is not best:  # the old bound was the old model's, so it is found again
                self._schedule, split.warm = polished, False
                best, flight, lower = self._search()
        if best is not self._schedule or not split.warm:
            self._solve_split(best)
        gap = min(max(flight.cost - lower, 0.0), flight.size)
        status = OPTIMAL if self._is_proved(flight, lower) else ITERATION_LIMIT
        if split.status == INFEASIBLE:
            status = INFEASIBLE
        share = seed.share if self._problem.first_step else gap / (flight.size or 1.0)
        memory = _Memory(Seed(best, share), split.memory())
        plan = split.answer(status, self._iterations, gap, memory)
        plan.schedule = best
        return plan

    def _search(self) -> tuple[Steps, Flight, float]:
        """Return the best schedule, its flight, and a lower bound in kg on every schedule."""
        split, most_running = self._split, self._modes.most_running()
        schedule = self._schedule if self._modes.is_legal(self._schedule) else most_running
        tried, lessons, lower = set[bytes](), _Lessons(len(schedule)), -math.inf
        best, flight, on_limit = schedule, None, False
        searched_before = self._problem.first_step or self._seed.share
        for _ in range(_LATER_TURNS if searched_before else _FIRST_TURNS):
            self._solve_split(schedule)
            tried.add(schedule.tobytes())
            latest, rival = split.flight, most_running
            if flight is None or latest < flight:
                best, flight = schedule, latest
                lessons.best = copy_of(split.plan)
                on_limit = any(split.cells[name]["excess"].max() > -_ON_LIMIT for name in _LEARNT)
            if not latest.violation:
                bound, rival = self._bound(latest, None)
                if bound <= flight.cost + latest.gap:
                    lower = max(lower, bound)
            if self._is_proved(flight, lower):
                break
            if not flight.violation and lessons.learn(split, flight):
                bound, rival = self._bound(split.reprice(*lessons.heat_price), lessons)
                if (on_limit or not lessons.restricts) and bound <= flight.cost:
                    lower = max(lower, bound)
            if rival.tobytes() in tried and latest.violation:
                rival = self._between(schedule, best)
            if rival.tobytes() in tried or self._is_proved(flight, lower):
                break
            schedule = rival
        assert flight
        return best, flight, lower

    def _is_worth_polishing(self, best: Steps, flight: Flight, lower: float) -> bool:
        """Return whether a neighbour of a new schedule for the whole flight could be better."""
        is_new = not (self._is_seeded and np.array_equal(best, self._seed.schedule))
        if self._problem.first_step or flight.violation or not is_new:
            return False
        most_in_a_step = (self._split.plan["flow"] * self._split.stages["mass_loss"]).max()
        allowed = self._problem.settings.schedule_tolerance * flight.size
        return bool(most_in_a_step > 2 * allowed) or not self._is_proved(flight, lower)

    def _polish(self, best: Steps, flight: Flight, add_stops: bool) -> Steps:
        """Return the best schedule that a local search finds on the true cell."""
        tried, gain = {best.tobytes()}, _WORTH_A_CHANGE * self._problem.settings.schedule_tolerance

        def rivals_of(schedule: Steps) -> Iterator[Steps]:
            more = with_one_more_stop(schedule, self._modes) if add_stops else ()
            for rival in itertools.chain(neighbours(schedule, self._modes.position), more):
                if rival.tobytes() not in tried and self._modes.is_legal(rival):
                    tried.add(rival.tobytes())
                    yield rival

        rivals = rivals_of(best)
        for _ in range(MOST_STEPS // (2 * len(best))):
            rival = next(rivals, None)
            if rival is None:
                break
            self._solve_split(rival)
            latest = self._split.flight
            if not latest.violation and latest.cost < flight.cost - gain * flight.size:
                best, flight, rivals = rival, latest, rivals_of(rival)
        return best

    def _is_proved(self, flight: Flight, lower: float) -> bool:
        settings = self._problem.settings
        allowed = settings.schedule_tolerance * max(flight.size, settings.least_size) + 1e-9
        return not flight.violation and flight.cost - lower <= allowed

    def _solve_split(self, schedule: Steps) -> None:
        split = self._split
        self._modes.put(schedule, split.stages)
        split.warm = split.warm and np.array_equal(schedule, self._schedule)
        self._schedule = schedule
        self._iterations += split.solve()

    def _bound(self, flight: Flight, lessons: _Lessons | None) -> tuple[float, Steps]:
        """The least kg that any schedule costs, in the model around `flight`, and the best one."""
        seed = Seed(self._schedule, self._seed.share)
        found = search_schedules(self._model(lessons), seed)
        if not found.flyable or found.schedule is None:
            return -math.inf, self._schedule
        saving = flight.priced - (found.cost - found.gap)
        return flight.cost - saving, found.schedule

    def _model(self, lessons: _Lessons | None) -> Problem:
        """Return the problem with a plain battery that stands for the cell around its flight."""
        split, problem = self._split, self._problem
        most = _most_powers(split, split.stages["energy_max"])
        most = np.maximum(most, _ROOM * split.plan["power"])
        stages = np.empty(len(most), STAGE)
        _capped()(split.model, np.minimum(most, lessons.caps) if lessons else most, stages)
        if lessons:
            higher = lessons.floors > stages["energy_floor"]
            stages["energy_floor"][higher] = lessons.floors[higher]
            stages["floor_slope"][higher] = 0.0
        tolerance = _SCHEDULER_SHARE * problem.settings.schedule_tolerance
        return Problem(
            stages,
            problem.initial,
            problem.settings._replace(schedule_tolerance=tolerance),
            prices=Prices(problem.prices.energy),
            first_step=problem.first_step,
            stops=problem.stops,
        )

    def _between(self, broken: Steps, flyable: Steps) -> Steps:
        """`broken`, just flown, with fewer of the stops that come before its first breach.

        Of the steps where only it stops turbines, they run in the later half, or else in all.
        """
        cells = self._split.cells
        excess = np.maximum(cells["heat_excess"], cells["floor_excess"])
        for name in _LEARNT:
            excess = np.maximum(excess, cells[name]["excess"])
        breaches = np.flatnonzero(excess > ROUNDING)
        stopped = np.flatnonzero((broken < flyable)[: breaches[0] + 1 if len(breaches) else None])
        for restored in (stopped[len(stopped) // 2 :], stopped):
            mixed = broken.copy()
            mixed[restored] = flyable[restored]
            if len(restored) and self._modes.is_legal(mixed):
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

    def learn(self, split: CellSolver, best: Flight) -> bool:
        """From the split's latest flight. True if there is anything to tell the scheduler."""
        cells, flight = split.cells, split.flight
        for limit in (cells[name] for name in _LEARNT):
            if (broken := np.flatnonzero(limit["excess"] > ROUNDING)).size:
                self._restrict(split, limit[broken], broken)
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

    def _restrict(self, split: CellSolver, limit: Records, broken: Steps) -> None:
        plan, stages = split.plan, split.stages
        lacking = limit["excess"] / np.maximum(-limit["by_energy"], 1e-300)
        left = _energies_after(plan, stages)
        enough = left[broken] + lacking + _CUSHION * split.pack.capacity
        too_much = enough > stages["energy_max"][0]
        capped = broken[too_much]
        most = np.maximum(_most_powers(split, left), _ROOM * self.best["power"])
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


def _most_powers(split: CellSolver, energies: Floats) -> Floats:
    """The W that the cell's voltage and current allow with these J, at the flown temperatures."""
    _replace_by_most_power()(split.pack, split.cells, most := energies.copy())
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
