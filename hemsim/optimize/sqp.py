"""Descent to a local optimum by sequential quadratic programming, with SciPy's SLSQP.

One routine, `_Slsqp`, solves three problems in the scaled variables z = x / scales:

    descent       minimise f(z)                 subject to g(z) ≥ 0
    restoration   minimise t                    subject to gᵢ(z) + t ≥ 0 in the relaxed rows
    projection    minimise ½·Σ wⱼ(zⱼ − zⱼ*)²    subject to g(z) ≥ 0

Restoration is the usual phase one. Where nothing is feasible, its answer is the nearest point.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np

from hemsim.optimize.problem import (
    CLEARANCE,
    FIGURES,
    ROUNDING,
    Array,
    Gradient,
    Mask,
    P,
    Problem,
    violation_of,
)

_TOLERANCE = 2e-7
_FIRST_STEP = 3.0  # its length in scales, which sets the unit of the cost
_FAR = 1e3  # stands for a margin or a cost that is not known
_NEAR = 0.2  # in scales: within this an iterate is a good warm start
_LEAST_STEP = 10.0**-FIGURES  # in scales: a shorter one is lost when the answer is rounded
_FAR_OUTSIDE = 0.1  # a violation beside which the error of an estimate does not count


class Descent(NamedTuple, Generic[P]):
    point: P
    converged: bool
    abandoned: bool = False  # because it leads to an optimum that is already known


def descend(problem: Problem[P], start: P, known: Callable[[P], bool] | None = None) -> Descent[P]:
    """The least cost within every constraint, or else the point that comes nearest to that.

    It is abandoned at any iterate that is `known` to lead nowhere new.
    """
    found = _with_restarts(problem, start, known=known)
    if not problem.violation(found.point) or found.abandoned:
        return found
    point, soft = min(start, found.point, key=problem.violation), problem.model.soft
    if problem.violation(point, ~soft):
        point = _with_restarts(problem, point, relaxed=~soft, ignored=soft).point
    if problem.violation(point) and not problem.violation(point, ~soft):
        point = _with_restarts(problem, point, relaxed=soft).point
    return Descent(point, False) if problem.violation(point) else _with_restarts(problem, point)


def project(problem: Problem[P], start: P, target: Array, weights: Array) -> P:
    """The feasible point that is closest to `target`."""
    box = problem.model.box
    return _Slsqp(problem, start, (box.low, box.high), (target, weights)).solve().point


def _with_restarts(problem: Problem[P], start: P, **options: Any) -> Descent[P]:
    """Scales, and the bounds within which the model is defined, hold only near the start."""
    model, box, found = problem.model, problem.model.box, Descent(start, False)
    for attempt in range(5):
        start, misses = found.point, model.misses
        low, high = model.bounds(start.x)
        found = _Slsqp(problem, start, (low, high), **options).solve()
        x = found.point.x
        walled = ((x == low) & (x > box.low)) | ((x == high) & (x < box.high))
        ratio = box.scales(x) / box.scales(start.x)
        rescaled = max(ratio.max(), 1 / ratio.min()) > 5
        stalled = not (found.converged or problem.violation(found.point))
        again = (walled.any() or rescaled or stalled) and box.distance(start.x, x) > 1e-5
        if found.abandoned or not (again or (model.misses > misses and not attempt)):
            break
    return found


class _StopError(Exception):
    """Ends SLSQP from inside one of its callbacks."""


class _Slsqp(Generic[P]):
    """One call of SLSQP. A `target` and weights make it a projection, and `relaxed` rows make it a
    restoration, whose t is a last variable.
    """

    def __init__(
        self,
        problem: Problem[P],
        start: P,
        bounds: tuple[Array, Array],
        target: tuple[Array, Array] | None = None,
        relaxed: Mask | None = None,
        ignored: Mask | None = None,
        known: Callable[[P], bool] | None = None,
    ) -> None:
        self._problem, self._start, self._bounds = problem, start, bounds
        self._target, self._known = target, known
        self._free = problem.model.box.free
        self._scales = problem.model.box.scales(start.x)[self._free]
        self._rows = np.isfinite(start.margins) & (True if ignored is None else ~ignored)
        self._relaxed = None if relaxed is None else relaxed[self._rows]
        self._sizes = start.sizes[self._rows]
        gradient = problem.model.gradient(start)
        # A constraint that no variable moves cannot be given a clearance.
        self._clearance = CLEARANCE * gradient.margins[self._rows].any(axis=1)
        steepness = float(np.linalg.norm(gradient.cost[self._free] * self._scales))
        self._cost_unit = max(steepness / _FIRST_STEP, 1e-3 * abs(start.cost)) or 1.0
        self._seen: dict[bytes, P | None] = {self._scaled(start.x).tobytes(): start}
        self._iterate = self._best = start
        self._slopes, self._trials = gradient, 0  # the iterate's, and the points tried from it
        self._converged, self._abandoned, self._fruitless = False, False, 0

    def solve(self) -> Descent[P]:
        from scipy.optimize import minimize

        first = self._scaled(self._start.x)
        bounds = list(zip(*map(self._scaled, self._bounds), strict=True))
        if self._relaxed is not None:
            first = np.append(first, self._problem.violation(self._start, self._rows))
            bounds.append((-10 * CLEARANCE, None))
        with warnings.catch_warnings(), contextlib.suppress(_StopError):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            answer = minimize(
                self._cost,
                first,
                jac=self._cost_gradient,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": self._constraints, "jac": self._jacobian},
                options={"ftol": _TOLERANCE, "maxiter": 25 + 5 * len(first)},
            )
            last = self._at(answer.x)
            self._converged = bool(answer.success)
            if last and answer.success and self._rank(last)[0] == 0:
                return Descent(last, True)
        best = self._problem.model.refined(self._best)
        return Descent(best, self._converged, self._abandoned)

    # What SLSQP calls

    def _cost(self, z: Array) -> float:
        if (point := self._at(z)) is None:
            return abs(self._objective(self._start)) + _FAR
        return self._objective(point) if self._relaxed is None else float(z[-1])

    def _cost_gradient(self, z: Array) -> Array:
        if self._relaxed is not None:
            return np.append(np.zeros(len(self._scales)), 1.0)
        if self._target is not None:
            target, weights = self._target
            return np.asarray(weights[self._free] * (z - self._scaled(target)))
        return np.asarray(self._gradient(z).cost[self._free] * self._scales / self._cost_unit)

    def _constraints(self, z: Array) -> Array:
        if (point := self._at(z)) is None:
            return np.full(len(self._sizes), -1.0)
        margins = point.margins + self._problem.offsets * point.sizes
        shares = np.minimum(margins[self._rows] / self._sizes - self._clearance, _FAR)
        shares += ROUNDING  # SLSQP would count a margin that is 0 but for rounding as broken
        return shares if self._relaxed is None else shares + self._relaxed * z[-1]

    def _jacobian(self, z: Array) -> Array:
        slopes = self._gradient(z).margins[self._rows][:, self._free]
        slopes = slopes * self._scales / self._sizes[:, None]
        return slopes if self._relaxed is None else np.column_stack((slopes, self._relaxed))

    # Evaluating, and keeping the best point

    def _scaled(self, x: Array) -> Array:
        return np.asarray(x[self._free] / self._scales)

    def _objective(self, point: P) -> float:
        if self._target is None:
            return point.cost / self._cost_unit
        target, weights = self._target
        return float(weights[self._free] @ self._scaled(point.x - target) ** 2) / 2

    def _at(self, z: Array) -> P | None:
        z = z[: len(self._scales)]
        if (key := z.tobytes()) not in self._seen:
            x, (low, high) = self._start.x.copy(), self._bounds
            x[self._free] = z * self._scales
            for end in (low, high):
                x = np.where(self._free & (np.abs(x - end) <= 1e-9 * (high - low)), end, x)
            if not np.isfinite(x).all():
                raise _StopError
            step = np.abs(self._scaled(x - self._iterate.x)).max()
            if step < _LEAST_STEP and not self._rank(self._iterate)[0]:
                self._converged = True
                raise _StopError
            x = x.clip(low, high)
            point = self._problem.model.at(x, self._iterate) if step < _NEAR else self._far_point(x)
            self._seen[key] = point
            self._trials += 1
            if point:
                self._record(point)
        return self._seen[key]

    def _far_point(self, x: Array) -> P | None:
        """Evaluate the end of a long step. An estimate will do if it is far from feasible."""
        model = self._problem.model
        if self._relaxed is not None:  # a restoration may well end at such a point
            return model.at(x)
        point = model.estimate(x)
        if point and self._problem.violation(point) < _FAR_OUTSIDE:
            return model.refined(point)
        return point

    def _gradient(self, z: Array) -> Gradient:
        """SLSQP asks for one only at the iterates that it accepts."""
        point = self._at(z)
        if point is None:
            raise _StopError
        if point is self._iterate:
            return self._slopes
        if self._known and self._known(point):
            self._abandoned = True
            raise _StopError
        model = self._problem.model
        # A step that the line search had to cut short may have met a ridge, where gradients jump.
        gradient_of = model.gradient_near if self._trials == 1 else model.gradient
        self._iterate, self._trials = point, 0
        self._slopes = gradient_of(model.refined(point))
        return self._slopes

    def _rank(self, point: P) -> tuple[float, float]:
        """The violation and the cost, in the problem that this call solves."""
        shares = self._problem.shares(point)[self._rows]
        if self._relaxed is None:
            return violation_of(shares), self._objective(point)
        return violation_of(shares[~self._relaxed]), -shares[self._relaxed].min(initial=0.0)

    def _record(self, point: P) -> None:
        """On a ridge the line search would go on failing for long, so it is stopped."""
        (violation, cost), (least, best) = self._rank(point), self._rank(self._best)
        close = np.abs(self._scaled(point.x - self._best.x)).max() < 0.05
        gained = violation < 0.99 * least or (violation == least and cost < best - 10 * _TOLERANCE)
        self._fruitless += not gained and (close or least > 0)
        if (violation, cost) < (least, best):
            self._best = point
        patience = max(len(self._scales), 3) * (4 if least or self._relaxed is not None else 1)
        if self._fruitless >= patience:
            self._converged = not least
            raise _StopError
