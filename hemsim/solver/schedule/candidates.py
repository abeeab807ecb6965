"""Upper bounds: schedules solved as convex problems, and a local search among their neighbours.

A schedule picks one convex stage for each step, and the convex solver then plans its power split.
The local search moves one change of mode by a step, or two at once, for as long as that helps.
Schedules that cannot be flown are ranked by how far they get, so it can also mend one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from hemsim.solver import INFEASIBLE
from hemsim.solver.convex import ConvexSolver, Outcome
from hemsim.solver.dwell import Floats, Position, Rules, Steps
from hemsim.solver.problem import Problem
from hemsim.solver.rollout import first_failure
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, TURBINE_FIELDS, Records, copy_of, start_flow

# Schedules, cheapest first, each with a cost in kg that it is above.
Ranked: TypeAlias = list[tuple[float, Steps]]
# Lower is better: 0 and the cost if it flies, or else how early and how badly it fails.
Merit: TypeAlias = tuple[int, float]
# A rival must be better by this share, or rounding would pick among equals.
_WORTH_A_CHANGE = 2e-6
# Steps solved in trying one batch of schedules, so that a long flight gets fewer tries.
MOST_STEPS = 8000
_PLACES_FOR_A_STOP = 30
# Which 8-byte words of a stage are the same in every mode: all but those of the turbines.
_SHARED = np.array(
    [
        name not in TURBINE_FIELDS
        for name in STAGE.names or ()
        for _ in range(STAGE[name].itemsize // 8)
    ]
)


class Modes(NamedTuple):
    """The stages of a problem in every mode, and the rules for passing between them."""

    stages: Records  # by step and mode
    rules: Rules  # of the whole block
    start: int  # the step of the block at which `stages` start
    position: Position  # before that step

    @classmethod
    def of(cls, problem: Problem, assembled: Records) -> Modes:
        """Each mode has its own turbines, and all else from the problem's `assembled` stages."""
        assert problem.stops
        rules, stages, position, _ = problem.stops
        stages = copy_of(stages[problem.first_step :])
        words = stages.view(np.int64).reshape(*stages.shape, -1)
        np.copyto(words, assembled.view(np.int64).reshape(len(assembled), 1, -1), where=_SHARED)
        return cls(stages, rules, problem.first_step, position)

    def most_running(self) -> Steps:
        """Return the schedule that never stops a turbine by choice."""
        return self.rules.most_running(self.start, self.position)

    def is_legal(self, schedule: Steps) -> bool:
        return self.rules.is_legal(self.start, self.position, schedule)

    def put(self, schedule: Steps, stages: Records) -> None:
        """Fill `stages` with those of a schedule, and with the fuel of its starts."""
        counts, start_fuel = self.rules.counts, self.rules.start_fuel
        assemble()(stages, self.stages, schedule, counts, self.position.mode, start_fuel)


@kernel(np.empty(0, STAGE), np.empty((0, 0), STAGE), np.empty(0, np.int64), np.empty(0), 0, 0.0)
def assemble(
    stages: Records, modes: Records, schedule: Steps, counts: Floats, before: int, start_fuel: float
) -> None:
    """Fill `stages` with a schedule's, and with the fuel of its starts from the mode `before`."""
    for index, mode in enumerate(schedule):
        stages[index] = modes[index, mode]
        stage, burnt = stages[index], max(counts[mode] - counts[before], 0.0) * start_fuel
        stage.fuel.constant += start_flow(stage.count, stage.duration, burnt)
        before = mode


class Candidates:
    """The schedules that have been tried for one problem, and the best of them."""

    def __init__(self, problem: Problem, modes: Modes) -> None:
        settings, count = problem.settings, len(modes.stages)
        self.convex = ConvexSolver(
            np.empty(count, STAGE),
            settings.tolerance,
            settings.max_iterations,
            problem.prices.energy,
        )
        self._modes, self._state = modes, (problem.initial.mass, problem.initial.energy)
        self._tried: dict[bytes, Merit] = {}
        self.best = modes.most_running()
        self.merit: Merit = (count + 2, 0.0)
        self.iterations = 0
        self.offer(self.best)

    @property
    def cost(self) -> float:
        return math.inf if self.merit[0] else self.merit[1]

    def solve(self, schedule: Steps) -> Outcome:
        """Leave this schedule's plan in the convex solver."""
        self._modes.put(schedule, self.convex.stages)
        self.convex.warm = False
        outcome = self.convex.solve(*self._state)
        self.iterations += outcome.iterations
        return outcome

    def flown(self) -> Records:
        """The best schedule's plan, or its minimum-discharge rollout if it has none."""
        status, plan = self.solve(self.best).status, copy_of(self.convex.plan)
        if status == INFEASIBLE:
            plan["fuel_weight"] = 1.0
        return plan

    def bound_of(self, schedule: Steps) -> float:
        """The least that this one schedule can cost."""
        if not self._modes.is_legal(schedule):
            return math.inf
        self.offer(schedule)
        status, _, gap, _ = self.solve(schedule)
        return math.inf if status == INFEASIBLE else self._judge(schedule)[1] - gap

    def offer(self, schedule: Steps) -> bool:
        """Try a schedule, and say whether it is the best so far."""
        if (merit := self._judge(schedule)) < _beaten_by(self.merit):
            self.best, self.merit = schedule, merit
        return self.best is schedule

    def offer_all(self, ranked: Ranked) -> None:
        """Try those that could beat the best. The first is mended if it narrowly fails."""
        for rank, (least, schedule) in enumerate(ranked):
            if least < self.cost and not self.offer(schedule):
                if not rank and self._judge(schedule)[0]:
                    self.polish(schedule)
                elif rank >= MOST_STEPS // len(schedule):
                    break

    def polish(self, schedule: Steps | None = None) -> None:
        """Move a schedule's changes, by default the best's, a step at a time while that helps."""
        schedule = self.best if schedule is None else schedule
        merit, moves = self._judge(schedule), neighbours(schedule, self._modes.position)
        for _ in range(MOST_STEPS // len(schedule)):
            if (moved := next(moves, None)) is None:
                break
            if (rival := self._judge(moved)) < _beaten_by(merit):
                schedule, merit, moves = moved, rival, neighbours(moved, self._modes.position)
        self.offer(schedule)

    def _judge(self, schedule: Steps) -> Merit:
        key = schedule.astype(np.int8).tobytes()
        if key not in self._tried:
            if not self._modes.is_legal(schedule):
                return len(schedule) + 1, 0.0
            convex = self.convex
            if self.solve(schedule).status == INFEASIBLE:
                step, short = first_failure()(convex.stages, convex.plan, *self._state)
                self._tried[key] = len(schedule) - step, short
            else:
                self._tried[key] = 0, convex.cost()
        return self._tried[key]


def _beaten_by(merit: Merit) -> Merit:
    return merit[0], merit[1] - _WORTH_A_CHANGE * abs(merit[1])


def neighbours(schedule: Steps, position: Position) -> Iterator[Steps]:
    """Yield the schedule with one change of mode moved by a step either way, then with two."""
    changes = position.changes(schedule).tolist()
    singles = [(at, way) for at in changes for way in (1, -1)]
    pairs = (pair for pair in itertools.combinations(singles, 2) if pair[0][0] != pair[1][0])
    for shifts in itertools.chain(zip(singles), pairs):
        moved = schedule.copy()
        for at, way in shifts:
            if way > 0:
                moved[at : at + way] = schedule[at - 1] if at else position.mode
            else:
                moved[max(at + way, 0) : at] = schedule[at]
        yield moved


def with_one_more_stop(schedule: Steps, modes: Modes) -> Iterator[Steps]:
    """Yield the schedule with a stop of the least length put in, at each of several places."""
    free_after = modes.rules.free_after[modes.start :] - modes.start
    for first in range(0, len(schedule), 1 + len(schedule) // _PLACES_FOR_A_STOP):
        if schedule[first]:
            stopped = schedule.copy()
            stopped[first : free_after[first]] = 0
            yield stopped
