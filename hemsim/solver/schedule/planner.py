"""The schedule and the power split, planned together, with a proved gap.

Cheap schedules and bounds come first, and dearer ones only while a gap is left:

1. Solve the schedule that never stops a turbine by choice, and the last solve's.
2. Relax the steps at the better plan's masses, and find schedules that change only at a few points.
   Then move their changes by ever shorter strides.
3. Bound all schedules, with ever more labels. Each bound also suggests schedules to try.
4. Repeat 2 and 3 with more lines and points.
5. Branch and bound.

The dearer steps have a fixed budget of work, so the result does not depend on the machine's speed.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.dwell import Mask, Steps
from hemsim.solver.problem import Plan, Problem
from hemsim.solver.schedule.candidates import Candidates, Modes, Ranked
from hemsim.solver.schedule.dynamic_program import FINEST, ZOOM, DynamicProgram

# Each round's lines, the points at which its first schedules may change, and its bounds' quanta.
_ROUNDS = ((40, 48, (0, 1, 64, 256)), (96, 144, (0, 1, 16, 128, FINEST)))
_SHAPES, _MANY_CHANGES = 4, 24
# Schedules are polished while their gap is above this share of the tolerance.
_AIM = 0.2
_MOST_NODES = 300
_BRANCHING_WORK = 300_000_000  # in about a nanosecond each


class Seed(NamedTuple):
    """What an earlier search found, for a later one to start from."""

    schedule: Steps
    share: float = 0.0  # the gap of the whole flight's plan, as a share of its cost
    gave_up: bool = False  # whether it found no schedule that flies


def plan_stops(problem: Problem, guess: Plan | None) -> Plan:
    """Return the best schedule that is found, with its power split and a global proof."""
    return search_schedules(problem, guess.memory if guess else None)


def search_schedules(problem: Problem, seed: Seed | None) -> Plan:
    """Return the plan of `plan_stops`, from the schedule of an earlier search if there is one."""
    stages, tolerance = problem.assemble(), problem.settings.schedule_tolerance
    modes, in_flight = Modes.of(problem, stages), problem.first_step > 0
    tried, lower = Candidates(problem, modes), -math.inf
    most_running, share = tried.best, seed.share if seed else 0.0
    gave_up = in_flight and seed is not None and seed.gave_up  # a vain search is not repeated
    if tried.cost < math.inf or not (gave_up or _is_hopeless(modes, most_running)):
        stands = 0.0
        if seed and tried.offer(seed.schedule[-len(stages) :].copy()):
            # A schedule that was searched for stands while it is as well proved as it was.
            stands = tolerance if in_flight else min(1.02 * share, tolerance)
        lower = _search(problem, modes, tried, stands)

    found = tried.cost < math.inf
    schedule = tried.best if found else most_running
    status = tried.solve(schedule).status
    planned = tried.convex.stages, tried.convex.plan
    plan = Plan(problem, status, tried.iterations, math.nan, 1, *planned, schedule=schedule)
    if status != INFEASIBLE:
        # Any better end to the flight would make a better whole, so this gap holds for every tail.
        plan.stands, size = len(stages), plan.size
        plan.gap = float(max(plan.cost - lower, 0.0)) if found else size
        allowed = tolerance * max(size, problem.settings.least_size)
        rounding = 1e-12 * abs(problem.initial.mass)
        plan.status = OPTIMAL if plan.gap <= allowed + rounding else ITERATION_LIMIT
        if size and not in_flight:
            share = plan.gap / size
    plan.memory = Seed(schedule, share, gave_up=not found)
    return plan


def _is_hopeless(modes: Modes, most_running: Steps) -> bool:
    """Return whether any schedule must fail, given that the one with the most turbines does.

    Turbines only add power and burn fuel, and that helps unless a floor falls with the mass.
    """
    helps = bool(modes.stages["floor_slope"].min() >= 0)
    return helps and modes.rules.has_most_power(modes.start, modes.position, most_running)


def _search(problem: Problem, modes: Modes, tried: Candidates, stands: float) -> float:
    """Improve `tried` until its gap is within the tolerance, and return the lower bound in kg.

    If the best schedule is from an earlier search, no new one is made while its gap is within the
    share `stands`.
    """
    tolerance, least_size = problem.settings.schedule_tolerance, problem.settings.least_size
    count, lower = len(modes.stages), -math.inf

    def within(share: float, bound: float) -> bool:
        allowed = share * tolerance * max(abs(tried.cost), least_size)
        return bound == math.inf or tried.cost - bound <= allowed < math.inf

    for lines, points, all_quanta in _ROUNDS:
        program = DynamicProgram(problem, modes, tried.flown(), lines)
        stride = math.ceil(count / points)
        if stands and (found := program.bound(tried.cost, tried.best, 0)):
            if modes.start and not within(_AIM, found[0]):
                tried.polish()
            if within(max(stands / tolerance, _AIM), found[0]):
                return found[0]
        _find_schedules(program, tried, count, stride, points // 2)
        for quanta in all_quanta:
            if not (found := program.bound(tried.cost, tried.best, quanta)):
                break
            lower = max(lower, found[0])
            if not within(_AIM, lower):
                if stride == 1 and not quanta:
                    # A short flight can afford to tell schedules apart by its shortest steps.
                    tried.offer_all(program.schedules(1, FINEST, 2 * points))
                tried.offer_all(found[1])
                tried.polish()
            if within(1.0, lower):
                return lower
    if found:
        allowed = modes.rules.allowed[modes.start :]
        return max(
            lower,
            _branch_and_bound(program, tried, allowed, found, lambda bound: within(1.0, bound)),
        )
    return lower


def _find_schedules(
    program: DynamicProgram, tried: Candidates, count: int, stride: int, width: int
) -> None:
    """Find rough schedules, and move their changes by ever shorter strides."""
    plans = program.schedules(stride, 2 * count // stride, width)
    tried.offer_all(plans)
    while stride > 1:
        stride = math.ceil(stride / ZOOM)
        shapes = _one_of_each_shape([*plans, (tried.cost, tried.best)])
        refined = (
            program.schedules(stride, 2 * count // stride, width, around) for around in shapes
        )
        plans = sorted(itertools.chain.from_iterable(refined), key=itemgetter(0))
        tried.offer_all(plans)


def _one_of_each_shape(plans: Ranked) -> list[Steps]:
    """Rough plans rank partly by luck, so the best with each order of modes is worth refining."""
    shapes: dict[tuple[int, ...], Steps] = {}
    for _, schedule in sorted(plans, key=itemgetter(0)):
        shapes.setdefault(tuple(schedule[np.diff(schedule, prepend=-1) != 0]), schedule)
    # Among schedules of very many changes, the order of modes says little.
    return list(shapes.values())[: 1 if len(next(iter(shapes))) > _MANY_CHANGES else _SHAPES]


def _branch_and_bound(
    program: DynamicProgram,
    tried: Candidates,
    allowed: Mask,
    root: tuple[float, Ranked],
    is_enough: Callable[[float], bool],
) -> float:
    """Improve `tried`, and return the lower bound once that is enough or the work has run out.

    The dynamic program's bound is low where a schedule very nearly flies. Fixing the mode of one
    step at a time sets such a schedule apart, until the convex solver can settle it.
    """
    order, limit = itertools.count(), program.work_done + _BRANCHING_WORK
    nodes = [(root[0], next(order), allowed, root[1])]
    settled = np.inf  # the least bound of the schedules that the convex solver has taken
    for _ in range(_MOST_NODES):
        if not nodes or is_enough(nodes[0][0]) or program.work_done > limit:
            break
        lower, _, allowed, found = heapq.heappop(nodes)
        open_steps = allowed.sum(axis=1) > 1
        if not found:
            continue
        suspect = found[0][1]
        if not open_steps.any():
            settled = min(settled, tried.bound_of(suspect))
            continue
        step = int(np.argmax(open_steps * (1 + (suspect != tried.best))))
        chosen = np.arange(allowed.shape[1]) == suspect[step]
        for side in (chosen, ~chosen):
            part = allowed.copy()
            part[step] &= side
            if not (child := program.bound(tried.cost, tried.best, FINEST, part)):
                return float(min(lower, settled))
            tried.offer_all(child[1][:1])
            heapq.heappush(nodes, (max(child[0], lower), next(order), part, child[1]))
    return float(min(settled, tried.cost, nodes[0][0] if nodes else np.inf))
