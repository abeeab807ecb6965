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

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.planner import AdmmPlanner, Planner, final_state_of
from hemsim.solver.rollout import first_failure
from hemsim.solver.schedule.candidates import Candidates, Problem, Ranked, assemble, copy_to_modes
from hemsim.solver.schedule.dynamic_program import FINEST, ZOOM, DynamicProgram, sweep_labels
from hemsim.solver.schedule.relaxation import (
    choose_prices,
    fuel_to_burn,
    lighten,
    rule_out,
    trace_lines,
)
from hemsim.solver.schedule.rules import Mask, Rules, Steps
from hemsim.stages.equations import Records

# Each round's lines, the points at which its first schedules may change, and its bounds' quanta.
_ROUNDS = ((40, 48, (0, 1, 64, 256)), (96, 144, (0, 1, 16, 128, FINEST)))
_SHAPES, _MANY_CHANGES = 4, 24
# Schedules are polished while their gap is above this share of the tolerance.
_AIM = 0.2
_MOST_NODES = 300
_BRANCHING_WORK = 300_000_000  # in about a nanosecond each

_KERNELS = (
    assemble,
    choose_prices,
    trace_lines,
    fuel_to_burn,
    rule_out,
    lighten,
    sweep_labels,
    first_failure,
    final_state_of,
)


class SchedulePlanner(Planner):
    """`modes` are `stages` by step and mode. `convex` solves each schedule, on stages of its own.

    Each solve takes all but the turbines from `stages`, so floors, caps and battery costs are
    revised there. The bound also covers plans that are `floor_slack` J below a floor.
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
        super().__init__(stages, energy_price, convex.plan)
        self.rules, self.position = rules, rules.start
        self.schedule: Steps = np.full(len(stages), rules.start.mode)
        self._modes, self._convex = modes, convex
        names = "mass", "energy", "fuel_to_go", "power", "energy_costate"
        self._columns = [self.plan[name] for name in names]
        self._tolerance, self._slack = tolerance, floor_slack
        self._proof, self._gave_up = (OPTIMAL, 0.0), False
        self.share = 0.0  # the first plan's gap, as a share of its cost
        for load in _KERNELS:  # now, so that no solve's time includes compiling
            load()
        self._size = 0.0  # of the whole flight's cost, as first planned

    def final_state(self) -> tuple[float, float]:
        return self._convex.final_state()

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        masses, energies, fuels, powers, costates = self._columns
        if self.warm and masses.item(start) == mass and energies.item(start) == energy:
            # Any better end to the flight would make a better whole, so the gap still holds.
            status, gap = self._proof
            return status, 0, fuels.item(start), gap, powers.item(start), costates.item(start)

        modes, rules = self._modes[start:], self.rules
        copy_to_modes(self.stages[start:], modes)
        problem = Problem(
            modes, rules, start, self.position, mass, energy, self.energy_price, self._slack
        )
        tried, lower = Candidates(problem, self._convex), -math.inf
        most_running, known = tried.best, self._size if start else 0.0
        if tried.cost < math.inf or not self._is_hopeless(start, most_running):
            seeded = tried.offer(self.schedule[start:].copy())
            # A schedule that was searched for stands while it is as well proved as it was.
            stands = self._tolerance if start else min(1.02 * self.share, self._tolerance)
            lower = _search(problem, tried, self._tolerance, known, stands * seeded)
        self._gave_up = tried.cost == math.inf  # a search that found nothing is not repeated

        self.schedule[start:] = tried.best if tried.cost < math.inf else most_running
        status, _, fuel, _, power, price = tried.solve(self.schedule[start:])
        self.warm = status != INFEASIBLE
        if not self.warm:
            return INFEASIBLE, tried.iterations, math.nan, math.nan, power, math.nan
        parts = self.cost_parts(start)
        cost, size = sum(parts), sum(map(abs, parts))
        self._size = known or size
        gap = float(max(cost - lower, 0.0)) if tried.cost < math.inf else size
        proved = gap <= self._tolerance * max(size, known) + 1e-12 * abs(mass)
        self.share = self.share if start or not size else gap / size
        self._proof = OPTIMAL if proved else ITERATION_LIMIT, gap
        return self._proof[0], tried.iterations, fuel, gap, power, price

    def _is_hopeless(self, start: int, most_running: Steps) -> bool:
        """Whether any schedule must fail, given that the one with the most turbines does.

        Turbines only add power and burn fuel, and that helps unless a floor falls with the mass.
        """
        helps = self.stages["floor_slope"][start:].min() >= 0
        fullest = self.rules.has_most_power(start, self.position, most_running)
        return self._gave_up or (bool(helps) and fullest)


def _search(
    problem: Problem, tried: Candidates, tolerance: float, least_size: float, stands: float
) -> float:
    """Improve `tried` until its gap is within `tolerance` of its cost, or of `least_size` kg.

    Returns the lower bound in kg. If the best schedule is from an earlier search, no new one is
    made while its gap is within the share `stands`.
    """
    count, lower = len(problem.modes), -math.inf

    def within(share: float, bound: float) -> bool:
        allowed = share * tolerance * max(abs(tried.cost), least_size)
        return bound == math.inf or tried.cost - bound <= allowed < math.inf

    for lines, points, all_quanta in _ROUNDS:
        program, stride = DynamicProgram(problem, tried.flown(), lines), math.ceil(count / points)
        if stands and (found := program.bound(tried.cost, tried.best, 0)):
            if problem.start and not within(_AIM, found[0]):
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
        allowed = problem.rules.allowed[problem.start :]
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
