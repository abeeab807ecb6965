"""The whole search: sample the box, and descend from several starts.

It is deterministic and local. Several starts make a better optimum unlikely, and prove nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Generic, NamedTuple

from hemsim.optimize.cutting_planes import Multipliers, follow_ridge
from hemsim.optimize.problem import Array, Model, P, Problem
from hemsim.optimize.sqp import descend

STARTS = 3  # or one for each free variable, if that is more


class Solution(NamedTuple, Generic[P]):
    point: P  # the best, or else the nearest to feasible
    converged: bool
    multipliers: Multipliers | None  # at that point, if the cutting planes ended there
    others: list[P]  # where each descent ended, and then the samples, as estimates


def minimize(
    model: Model[P],
    first: Array,
    polish: bool = True,
    report: Callable[[float], None] = lambda share: None,
) -> Solution[P] | None:
    """None if no point was found at which the model is defined. See `Box.samples` for `first`.

    Without `polish`, no cutting planes follow SQP. `report` is told the share of the work done.
    """
    problem, free = Problem(model), int(model.box.free.sum())
    tried = itertools.islice(model.box.samples(first), 400 if free else 1)
    defined = filter(None, map(model.estimate if free else model.at, tried))
    samples = sorted(itertools.islice(defined, 4 + 2 * free), key=problem.rank)
    if not (samples and free):
        return Solution(samples[0], True, None, samples) if samples else None
    found: list[Solution[P]] = []

    def known(point: P) -> bool:
        return any(each.converged and _leads_to(model, point, each.point) for each in found)

    for start in (starts := _spread(model, samples, max(STARTS, free))):
        point, converged, abandoned = descend(problem, model.refined(start), known)
        rough = Solution(point, converged, None, [])
        found.append(_polish(problem, point) if polish and not abandoned else rough)
        report(len(found) / len(starts))
    best = min(found, key=lambda each: problem.rank(each.point))
    converged = any(each.converged and _ties(each.point, best.point) for each in found)
    return best._replace(converged=converged, others=[*(each.point for each in found), *samples])


def _polish(problem: Problem[P], point: P) -> Solution[P]:
    """Cutting planes follow a ridge, and SQP is quicker where it is smooth, so they take turns."""
    for _ in range(4 if point.violation < 0.1 else 0):
        before, (point, multipliers) = point, follow_ridge(problem, point)
        if point.violation:
            break
        if multipliers or _ties(before, point):
            return Solution(point, True, multipliers, [])
        point = min(point, descend(problem, point).point, key=lambda p: (p.violation, p.cost))
    return Solution(point, False, None, [])


def _ties(one: P, other: P) -> bool:
    return not one.violation and one.cost <= other.cost + 1e-4 * abs(other.cost)


def _spread(model: Model[P], samples: list[P], count: int) -> list[P]:
    """The best sample, and then those of the better half that are furthest from the ones before."""
    taken, others = samples[:1], samples[1 : max(count, len(samples) // 2)]
    while others and len(taken) < count:
        gaps = [min(model.box.distance(other.x, each.x) for each in taken) for other in others]
        taken.append(others.pop(gaps.index(max(gaps))))
    return taken


def _leads_to(model: Model[P], point: P, optimum: P) -> bool:
    """The hill-valley test: whether it is worse than the optimum, with no hill between them."""
    if point.cost < optimum.cost and point.violation < 0.01:
        return model.box.distance(point.x, optimum.x) < 0.02
    middle = model.estimate((point.x + optimum.x) / 2)
    return bool(
        middle
        and middle.cost <= (point.cost + optimum.cost) / 2 + 0.1 * abs(point.cost - optimum.cost)
        and middle.violation <= point.violation + 0.01
    )
