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

from hemsim.model.arrays import Array, Mask
from hemsim.optimize.multistart import Solution
from hemsim.optimize.problem import CLEARANCE, Problem
from hemsim.optimize.sqp import descend, project
from hemsim.simulation.constraints import LIMITS
from hemsim.studies.design.program import Candidate, Program

# A planned margin within this share of its limit binds, and a flown one may differ by as much.
BINDS = 1e-4
_STEPS = (0.2 / 2.5 ** np.arange(7)).tolist()  # of the pattern search, in each value's scale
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
        flown = program.flown(planned.x)
    else:
        flown = _correct(program, Problem(program.model), planned)
    if flown is None or (program.is_exact(flown) and (solution.converged or not flown.ok)):
        return flown
    return _pattern_search(program, flown, solution.others, report)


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
        if flown.shares[powers].min() < 0 or not (flown.ok or flown.violation):
            # The margins of a flight that falls short say little of how near it came.
            clearance *= 4
            offsets = problem.offsets - clearance * (powers if flown.violation else binding)
        else:
            offsets = defect(planned, flown)
        problem = Problem(program.model, offsets)
        before, planned = planned, descend(problem, planned).point
        if planned is before and problem.violation(planned):
            break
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
    enough = max(_schedule_tolerance(good) / 5, 1e-5) * abs(good.cost)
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


def _pattern_search(
    program: Program, best: Candidate, others: Sequence[Candidate], report: Callable[[float], None]
) -> Candidate:
    """Proving a schedule of stops takes far longer than finding it, so that is left to the end."""
    rough = bool(_schedule_tolerance(best))
    starts = (program.flown(each.x, rough) for each in (best, *others))
    point = min(filter(None, starts), key=program.rank, default=best)
    for level, size in enumerate(_STEPS, 1):
        for _ in range(_ROUNDS):
            before, point = point, _poll(program, point, size, rough)
            if point.ok == before.ok and point.cost >= before.cost - 1e-4 * size * abs(before.cost):
                break
        report(level / (len(_STEPS) + 2 * rough))
    if not rough:
        return min(best, point, key=program.rank)
    if planned := program.planned(point.x):
        corrected = Problem(program.model, defect(planned, point))
        best = min(best, _correct(program, corrected, planned) or best, key=program.rank)
    report((len(_STEPS) + 1) / (len(_STEPS) + 2))
    return _poll(program, best, _STEPS[-3], False)


def _poll(program: Program, best: Candidate, size: float, rough: bool) -> Candidate:
    """A step each way along each key, which the other keys bring back within the limits."""
    box = program.space.box
    for index, sign in itertools.product(np.flatnonzero(box.free), (1, -1)):
        target: Array = best.x.copy()
        target[index] += sign * size * box.scales(target)[index]
        target, weights = box.clip(target), np.ones(len(target))
        if target[index] == best.x[index]:
            continue
        planned, near = program.planned(best.x), program.planned(target)
        if planned is None or near is None:
            continue
        falls_short = any(each.violations for each in best.results)
        problem = Problem(program.model, 0.0 if falls_short else defect(planned, best))
        weights[index] = 30.0
        if problem.violation(near) and not best.violation:
            near = project(problem, near, target, weights)
        hopeless = program.objective.index is not None and best.ok and near.cost >= best.cost
        if hopeless or box.distance(near.x, best.x) < 1e-5:
            continue
        trial = program.flown(near.x, rough)
        if trial and trial.violation and not best.violation and trial.cost < best.cost:
            problem = Problem(program.model, np.minimum(problem.offsets, defect(near, trial)))
            trial = program.flown(project(problem, near, target, weights).x, rough)
        best = min(best, trial or best, key=program.rank)
    return best
