"""Real flights, which correct a search that ran on plans, and have the last word.

Defect correction. Where a flight's margins differ from its plan's, the difference is added to the
planned margins as an offset, and the descent is repeated from there.

Pattern search. Plans do not see turbine stops or a disturbance, and a rule's fuel is not smooth.
So a compass search by real flights follows: a step each way along each key, with ever shorter
steps. Each step is first projected back inside the corrected planned constraints, so that the
search can slide along a limit.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from hemsim.days.planning import DAY_TOLERANCE
from hemsim.model.arrays import Array, Mask
from hemsim.optimize.multistart import Solution
from hemsim.optimize.problem import CLEARANCE, Problem
from hemsim.optimize.sqp import descend, project
from hemsim.simulation.constraints import LIMITS
from hemsim.studies.design.program import Candidate, Program

# A planned margin within this share of its limit binds, and a flown one may differ by as much.
BINDS = 1e-4
# If a flight's cost differs from its plan's by more than this share, the plans may have misled.
_AGREES = 1e-3
_STEPS = (0.2 / 2.5 ** np.arange(7)).tolist()  # of the pattern search, in each value's scale
_GRID_LEVELS, _MOST_GRID_POINTS = {1: 9, 2: 5, 3: 3}, 27  # the levels are by the count of keys
_ROUNDS = 8  # at most, with one length of step


def verify(
    program: Program, solution: Solution[Candidate], report: Callable[[float], None]
) -> Candidate | None:
    """The best flown design from this planned one, or the nearest to flying.

    `report` is told roughly what share of the work is done.
    """
    planned = solution.point
    if not program.space.box.free.any():
        return program.flown(planned.x)
    if _schedule_tolerance(planned):
        return _search_with_stops(program, solution, report)
    flown = _correct(program, Problem(program.model), planned)
    if flown is None:
        return None
    as_planned = solution.converged and abs(flown.cost - planned.cost) <= _AGREES * abs(flown.cost)
    if program.is_exact(flown) and (as_planned or not flown.ok):
        return flown
    found = _pattern_search(program, [flown, *solution.others], _STEPS, report)
    return min(flown, found or flown, key=program.rank)


def defect(planned: Candidate, flown: Candidate) -> Array:
    """How much more of each margin the flight has than its plan, as a share."""
    both = np.isfinite(planned.margins) & np.isfinite(flown.margins)
    return np.subtract(flown.shares, planned.shares, out=np.zeros(len(both)), where=both)


def _schedule_tolerance(design: Candidate) -> float:
    """The share to which its fuel is known because of turbine stops, or 0 with none."""
    stopping = [each for each in design.missions if each.powertrain.stops]
    return max((each.solver.schedule_tolerance for each in stopping), default=0.0)


def _capability_rows(program: Program, unit: str | None = None) -> Mask:
    """The design's own limits on power and energy, or those of them in this unit."""
    names = {
        each.name
        for each in LIMITS.values()
        if each.kind == "capability" and unit in (None, each.unit)
    }
    return np.array([row.limit in names and not row.baseline for row in program.rows])


def _correct(program: Program, problem: Problem[Candidate], planned: Candidate) -> Candidate | None:
    """Fly it, and move the planned margins by what the flight shows, until the two agree."""
    best, failed, clearance, powers = None, None, CLEARANCE, _capability_rows(program)
    first, first_cost = planned.x, planned.cost
    for _ in range(10):
        if (flown := program.flown(planned.x)) is None:
            break
        if best and best.ok and flown.ok and flown.cost >= best.cost:
            break
        best = min(best or flown, flown, key=program.rank)
        failed = failed if flown.ok else flown
        binding = problem.shares(planned) < BINDS
        if flown.ok and (failed or flown.shares[binding].max(initial=0.0) < BINDS):
            break
        if problem.violation(planned) and program.is_exact(planned):
            return best
        if flown.violation and _schedule_tolerance(flown):
            # Each flight has a schedule of its own, so the defect is noisy and may only tighten.
            clearance *= 4
            offsets = np.minimum(problem.offsets, defect(planned, flown)) - clearance * binding
        elif flown.shares[powers].min() < 0 or not (flown.ok or flown.violation):
            # The margins of a flight that falls short say little of how near it came.
            clearance *= 4
            offsets = problem.offsets - clearance * (powers if flown.violation else binding)
        else:
            offsets = defect(planned, flown)
        problem = Problem(program.model, offsets)
        before = planned
        if _schedule_tolerance(flown) and program.objective.index is None:
            # The plan's cost is without stops and would mislead, so it moves as little as it must.
            planned = project(problem, planned, first, np.ones(len(first)))
        else:
            planned = descend(problem, planned).point
        if planned is before and (flown.ok or problem.violation(planned)):
            break
    if failed and program.has_day and planned.cost - first_cost <= DAY_TOLERANCE * abs(first_cost):
        return best  # a day is slow to fly, and what is left to gain is within its tolerance
    if best and best.ok and (bolder := failed or _beyond_power(program, problem, planned)):
        return _bisect(program, best, bolder)
    return best


def _beyond_power(
    program: Program, problem: Problem[Candidate], planned: Candidate
) -> Candidate | None:
    """A design to try beyond a limit on power, which a hybrid can also meet by burning fuel first.

    That costs fuel, so it is worth trying only for another objective.
    """
    tight = _capability_rows(program, "MW") & (problem.shares(planned) < BINDS)
    hybrid = any(each.powertrain.hybrid for each in planned.missions)
    if not (hybrid and tight.any()) or program.objective.name == "fuel_kg":
        return None
    return descend(Problem(program.model, problem.offsets + 0.1 * tight), planned).point


def _bisect(program: Program, good: Candidate, bolder: Candidate) -> Candidate:
    """The best flown design on the line from `good` to one that may not fly."""
    first, low, high = good, 0.0, 1.0
    enough = max(_schedule_tolerance(good) / 2, 1e-5) * abs(good.cost)
    least = max(enough / max(good.cost - bolder.cost, 1e-300), 1e-6)
    share = least  # most often the first small step already fails
    while share < 1 and high - low > least:
        trial = program.flown(first.x + share * (bolder.x - first.x))
        if trial and trial.ok and trial.cost < good.cost:
            good, low = trial, share
        else:
            high = share
        share = (low + high) / 2
    return good


def _search_with_stops(
    program: Program, solution: Solution[Candidate], report: Callable[[float], None]
) -> Candidate | None:
    """Proving a schedule of stops takes far longer than finding it, so that is left to the end.

    Fuel is known only to the schedule's tolerance, so steps far shorter than that are left out.
    """
    steps = [size for size in _STEPS if size >= _schedule_tolerance(solution.point)] or _STEPS[:1]
    starts = [*solution.others, *_coarse_grid(program, solution.point)]
    rough = _pattern_search(program, starts, steps, report)
    flown = None
    if rough and (planned := program.planned(rough.x)):
        flown = _correct(program, Problem(program.model, defect(planned, rough)), planned)
    if flown and flown.ok:
        return flown
    found = filter(None, (flown, program.flown(solution.point.x)))
    return min(found, key=program.rank, default=None)


def _coarse_grid(program: Program, near: Candidate) -> list[Candidate]:
    """Return the designs on a coarse grid over the ranges that keep their planned limits.

    A stop saves fuel in a jump, at the size where it first can be flown. No plan shows where that
    is, and short steps from the planned optimum may never reach it.
    """
    box = program.space.box
    keys = np.flatnonzero(box.free)
    levels = np.linspace(0.0, 1.0, _GRID_LEVELS.get(len(keys), 2)).tolist()
    designs = []
    for shares in itertools.islice(itertools.product(levels, repeat=len(keys)), _MOST_GRID_POINTS):
        x = near.x.copy()
        x[keys] = box.low[keys] + np.array(shares) * (box.high - box.low)[keys]
        design = program.planned(x)
        if design and not design.violation:
            designs.append(design)
    return designs


def _pattern_search(
    program: Program,
    starts: Sequence[Candidate],
    steps: Sequence[float],
    report: Callable[[float], None],
) -> Candidate | None:
    """From the best of these starts. Its flights are rough where turbines stop."""
    box, distinct = program.space.box, list[Candidate]()
    for start in starts:
        distinct += [start] * all(box.distance(start.x, each.x) > 1e-4 for each in distinct)
    flown = filter(None, (program.flown(each.x, rough=True) for each in distinct))
    if (point := min(flown, key=program.rank, default=None)) is None:
        return None
    for level, size in enumerate(steps, 1):
        worthwhile = max(1e-4 * size, _schedule_tolerance(point) / 5)
        for _ in range(_ROUNDS):
            before, point = point, _poll(program, point, size)
            if point.ok == before.ok and point.cost >= before.cost - worthwhile * abs(before.cost):
                break
        report(level / (len(steps) + 1))
    return point


def _poll(program: Program, best: Candidate, size: float) -> Candidate:
    """A step along each key, and the other way if that fails."""
    box, planned = program.space.box, program.planned(best.x)
    for index in np.flatnonzero(box.free).tolist():
        for step in size, -size:
            trial = _step(program, best, planned, index, step) if planned else None
            if trial and program.rank(trial) < program.rank(best):
                best, planned = trial, program.planned(trial.x)
                break
    return best


def _step(
    program: Program, flown: Candidate, planned: Candidate, index: int, step: float
) -> Candidate | None:
    """Fly a design with one key moved, and the others moved to keep within the limits."""
    box, target, weights = program.space.box, flown.x.copy(), np.ones(len(flown.x))
    target[index] += step * box.scales(target)[index]
    target, weights[index] = box.clip(target), 30.0
    if target[index] == flown.x[index] or (near := program.planned(target, planned)) is None:
        return None
    falls_short = any(each.violations for each in flown.results)
    problem = Problem(program.model, 0.0 if falls_short else defect(planned, flown))
    if problem.violation(near) and not flown.violation:
        near = project(problem, near, target, weights)
    hopeless = program.objective.index is not None and flown.ok and near.cost >= flown.cost
    if hopeless or box.distance(near.x, flown.x) < 1e-5:
        return None
    trial = program.flown(near.x, rough=True)
    if trial and trial.violation and not flown.violation and trial.cost < flown.cost:
        problem = Problem(program.model, np.minimum(problem.offsets, defect(near, trial)))
        trial = program.flown(project(problem, near, target, weights).x, rough=True)
    return trial
