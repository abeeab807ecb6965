"""Cutting planes in a trust region, which follow a ridge and give the Lagrange multipliers.

f and g have ridges, where their gradients jump. An optimum often lies along one, and SQP stops
short on it, because one gradient describes only one side. So every gradient taken nearby, at a
point xₖ, is kept as a plane, and the step d from x solves the linear program

    minimise     v + M·t
    subject to   v ≥ ∇f(xₖ)·d − eₖ                    for each plane k
                 gᵢ(x) + ∇gᵢ(xₖ)·d + eᵢₖ + t ≥ 0       for each plane k and constraint i
                 t ≥ 0,   |dⱼ| ≤ Δ·scaleⱼ,   x + d in the box.

v is the change in cost, t the violation, and Δ the trust region's radius. e is the size of a
plane's linearisation error at x. Taking its size, as bundle methods do for functions that are not
convex, keeps a plane from cutting off x itself. A step is judged by the exact penalty function
f + ρ·violation. If it gains less than was predicted, a plane is added there.
"""

from __future__ import annotations

from typing import Generic, NamedTuple

import numpy as np

from hemsim.optimize.problem import CLEARANCE, Array, Gradient, Model, P, Problem

# A point is stationary when no step within this radius promises this share of its cost.
_RADIUS, _STATIONARY = 0.02, 1e-5
# Gradients are taken this far aside, in scales, since on a ridge they would mix its two sides.
_ASIDE = 3e-4
_LEAST_PENALTY, _BIG_M = 50.0, 1e5  # ρ and M, for a cost of size 1


class Multipliers(NamedTuple):
    """What the cost falls by, for each unit by which a constraint or a bound is relaxed."""

    constraints: Array
    low: Array
    high: Array
    cost_size: float  # beside which a very small gain is only rounding


class _Step(NamedTuple, Generic[P]):
    x: Array
    predicted: float  # the fall in the penalty function, as a share of the cost's size
    penalty: float  # ρ
    multipliers: Multipliers
    planes: list[P]  # on whose gradients it rests


def follow_ridge(problem: Problem[P], point: P) -> tuple[P, Multipliers | None]:
    """From a point that is feasible or nearly so. There are multipliers if it ends stationary."""
    model, best, radius = problem.model, point, _RADIUS
    for turn in range(12 + 4 * len(point.x)):
        if not _planes_near(model, point, radius):
            _add_plane(model, point, turn)
        if (step := _best_step(problem, point, radius)) is None:
            break
        violation, size = problem.violation(point), step.multipliers.cost_size
        if violation and step.predicted < 0.01 * step.penalty * violation:
            break
        if step.predicted < _STATIONARY and not violation:
            if all(model.confirm(each, size, step.multipliers.constraints) for each in step.planes):
                return best, step.multipliers
            continue
        if (trial := _take(problem, step, point, radius)) is None:
            radius /= 2
            continue
        gained = (point.cost - trial.cost) / size
        gained += step.penalty * (violation - problem.violation(trial))
        if gained < 0.7 * step.predicted:
            _add_plane(model, trial, turn)
        if gained > 0:
            point = trial
            if not problem.violation(point) and (problem.violation(best) or point.cost < best.cost):
                best = point
        radius *= 2.5 if gained > 0.7 * step.predicted else 1.0 if gained > 0 else 0.6
        # Only the edge of the model's domain calls for a very small region.
        radius = min(max(radius, 0.0 if model.misses else _RADIUS / 4), 0.3)
    return best, None


def multipliers_at(problem: Problem[P], point: P) -> Multipliers | None:
    """None unless the point is stationary, since they would then mean nothing."""
    model = problem.model
    for turn in range(3 + len(point.x)):
        if not _planes_near(model, point, _RADIUS / 4):
            _add_plane(model, point, turn)
        if (step := _best_step(problem, point, _RADIUS / 4)) is None:
            break
        if step.predicted < 5 * _STATIONARY:
            return step.multipliers
        if trial := model.at(step.x, point):
            _add_plane(model, trial, turn)
    return None


def _take(problem: Problem[P], step: _Step[P], point: P, radius: float) -> P | None:
    """Constraints are curved, so a step that breaks one gets a second-order correction."""
    trial = problem.model.at(step.x, point)
    if trial and (violation := problem.violation(trial)):
        short = min(radius, 20 * violation + 1e-4)
        if correction := _best_step(problem, trial, 2 * radius, short):
            return problem.model.at(correction.x, trial) or trial
    return trial


def _add_plane(model: Model[P], point: P, turn: int) -> None:
    """Beside the point, in a direction that turns by the golden angle each time."""
    box = model.box
    aside = np.cos(2.4 * (turn + np.arange(len(point.x)))) * box.free
    x = box.clip(point.x + _ASIDE * aside * box.scales(point.x))
    model.gradient(model.at(x, point) or point)


def _planes_near(model: Model[P], point: P, radius: float) -> list[tuple[P, Gradient]]:
    reach = 1.5 * radius * model.box.scales(point.x)
    return [each for each in model.gradients.items() if (abs(each[0].x - point.x) <= reach).all()]


def _best_step(
    problem: Problem[P], point: P, radius: float, longest: float | None = None
) -> _Step[P] | None:
    """The linear program over (d, t, v), with the planes within `radius`.

    Δ is that radius too, or `longest`.
    """
    from scipy.optimize import linprog

    box, count, longest = problem.model.box, len(point.x), longest or radius
    scales, shares = box.scales(point.x), problem.shares(point)
    if not (planes := _planes_near(problem.model, point, radius)):
        return None
    steepest = max(float(np.linalg.norm(gradient.cost * scales)) for _, gradient in planes)
    size = max(abs(point.cost), 0.1 * steepest) or 1.0

    matrix, limits, owners = [], [], []  # a row's owner is its constraint, or -1 for the cost
    for other, gradient in planes:
        offset = point.x - other.x
        error = abs(point.cost - other.cost - gradient.cost @ offset)
        matrix.append(np.append(gradient.cost * scales / size, (0.0, -1.0))[None])
        limits.append(np.array([error / size]))
        normals = gradient.margins * scales / point.sizes[:, None]
        rows = np.flatnonzero(shares < longest * np.abs(normals).sum(axis=1))  # that d can reach
        rows = rows[np.isfinite(other.margins[rows]) & normals[rows].any(axis=1)]
        errors = np.abs(other.margins[rows] + gradient.margins[rows] @ offset - point.margins[rows])
        matrix.append(np.column_stack((-normals[rows], -np.ones(len(rows)), np.zeros(len(rows)))))
        limits.append(shares[rows] + errors / point.sizes[rows] - CLEARANCE)
        owners += [-1, *rows.tolist()]
    low, high = problem.model.bounds(point.x)
    ends = np.array([low - point.x, high - point.x]) / scales * box.free
    bounds = [*ends.clip(-longest, longest).T, (0, None), (None, None)]
    costs = np.append(np.zeros(count), (_BIG_M, 1.0))
    answer = linprog(costs, np.vstack(matrix), np.concatenate(limits), bounds=bounds)
    if not answer.success:
        return None

    move, (violation, change) = answer.x[:count], answer.x[count:]
    x = np.where(move <= ends[0], low, np.where(move >= ends[1], high, point.x + move * scales))
    duals = np.zeros(len(shares) + 1)
    np.add.at(duals, owners, -answer.ineqlin.marginals)
    # The penalty function is exact once ρ is above the sum of the multipliers.
    penalty = max(_LEAST_PENALTY, 2 * duals[:-1].sum())
    mended = problem.violation(point) - max(violation - CLEARANCE, 0.0)
    multipliers = Multipliers(
        duals[:-1] * size / point.sizes,
        answer.lower.marginals[:count] * size / scales,
        -answer.upper.marginals[:count] * size / scales,
        size,
    )
    active = answer.ineqlin.marginals[np.array(owners) < 0] < 0
    used = [other for (other, _), counts in zip(planes, active, strict=True) if counts]
    x = np.where(box.free, x, point.x)
    return _Step(x, penalty * mended - change, penalty, multipliers, used)
