"""The problem as the optimiser sees it: a box, and a function that evaluates points in it.

Everything is scaled before it is compared. A change in x counts in `Box.scales`, and each
constraint gᵢ as a share of its own size, so that kilograms and watts can meet in one norm.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

FIGURES = 7  # of a value in an answer
ROUNDING = 1e-12  # a constraint that is below 0 by this share of its size still holds
CLEARANCE = 2e-6  # the share of each constraint that is kept in hand, for rounding the answer
_DIFFERENCE = 2e-5  # the step of a finite difference, in scales
# Over this many scales a gradient changes by less than the noise in its differences.
_SAME_GRADIENT = 10 * _DIFFERENCE
_WIDE = 10.0  # a range whose ends differ by this factor is sampled by its logarithm as well


@dataclass(frozen=True, eq=False)
class Box:
    """low ≤ x ≤ high. An entry that is not `free` stays as the search is given it."""

    low: Array
    high: Array
    free: Mask

    def scales(self, x: Array) -> Array:
        """How large a change in each entry is a large one near x: its own size, within limits."""
        width = self.high - self.low
        return np.asarray(np.where(self.low < 0, width, np.clip(x, 0.01 * width, width)))

    def distance(self, x: Array, origin: Array) -> float:
        """The largest difference in an entry, in the scales at `origin`."""
        return float(np.abs((x - origin) / self.scales(origin)).max())

    def clip(self, x: Array) -> Array:
        return x.clip(self.low, self.high)

    def rounded(self, x: Array) -> Array:
        """To `FIGURES` significant figures, except at an end of a range."""
        short = self.clip(np.array([float(f"{each:.{FIGURES}g}") for each in x]))
        return np.where((x == self.low) | (x == self.high) | ~self.free, x, short)

    def samples(self, first: Array) -> Iterator[Array]:
        """`first`, with the centre for any NaN, and then an endless, even spread from the centre.

        It is the additive recurrence  u = frac(½ + k·α),  αⱼ = φ⁻ʲ,  where φ is the generalised
        golden ratio that solves φⁿ⁺¹ = φ + 1. Entries that are not free stay as in `first`.
        """
        count, ratio = len(first), 2.0
        for _ in range(30):
            ratio = (1 + ratio) ** (1 / (count + 1))
        stride, width = ratio ** -np.arange(1.0, count + 1), self.high - self.low
        least = np.maximum(self.low, 1e-4 * width)
        wide = (self.low >= 0) & (self.high > _WIDE * least)
        if np.isfinite(first[self.free]).any():
            yield np.where(np.isnan(first), self.low + width / 2, first)
        for index in itertools.count():
            share = (0.5 + index * stride) % 1
            x = self.low + share * width
            if index % 2:
                x[wide] = least[wide] * (self.high[wide] / least[wide]) ** share[wide]
            yield np.where(self.free, x, first)


@dataclass(frozen=True, eq=False)
class Point:
    """x with f(x) and g(x). A caller may subclass it, and gets its own points back."""

    x: Array
    cost: float  # f
    margins: Array  # g, which is infinite in the rows that do not apply here
    sizes: Array  # of each constraint, in the unit of its margin
    piece: Hashable  # f and g may jump between two points that differ in this

    @property
    def shares(self) -> Array:
        return self.margins / self.sizes

    @property
    def violation(self) -> float:
        return violation_of(self.shares)


P = TypeVar("P", bound=Point)


def violation_of(shares: Array) -> float:
    """max(0, −min gᵢ), with rounding forgiven."""
    worst = -float(shares.min(initial=0.0))
    return worst if worst > ROUNDING else 0.0


class Gradient(NamedTuple):
    cost: Array  # ∇f
    margins: Array  # the Jacobian of g, with a row for each constraint


class Model(Generic[P]):
    """f and g over a box, with every gradient that has been taken of them.

    `evaluate(x, near)` gives a point, or None where there is none. `near` is a point close by, for
    a warm start. `defined(x)` is a quicker way to tell whether there is one. `soft` marks the
    constraints to give up first, if not all can be kept. `estimate(x)` may give a point more
    quickly and less exactly, for comparing points that lie far apart.
    """

    def __init__(
        self,
        box: Box,
        evaluate: Callable[[Array, P | None], P | None],
        defined: Callable[[Array], bool],
        soft: Mask,
        estimate: Callable[[Array], P | None] | None = None,
    ) -> None:
        self.box, self.soft, self._evaluate, self._defined = box, soft, evaluate, defined
        self._estimate = estimate
        self._exact: dict[P, P | None] = {}  # for each estimate, once it has been refined
        self.gradients: dict[P, Gradient] = {}
        self.misses = 0  # evaluations that gave no point
        self._confirmed: set[P] = set()

    def at(self, x: Array, near: P | None = None) -> P | None:
        point = self._evaluate(x, near)
        self.misses += point is None
        return point

    def estimate(self, x: Array) -> P | None:
        """Return a point that can be ranked, but that must be refined before any other use."""
        if self._estimate is None:
            return self.at(x)
        point = self._estimate(x)
        if point is None:
            self.misses += 1
        else:
            self._exact[point] = None
        return point

    def refined(self, point: P) -> P:
        """Return the exact point for an estimate. Any other point is returned as it is."""
        if point not in self._exact:
            return point
        exact = self._exact[point] or self.at(point.x, point) or point
        self._exact[point] = exact
        return exact

    def gradient(self, point: P) -> Gradient:
        """By one-sided differences, on the side that is defined and in the same smooth piece."""
        if point in self.gradients:
            return self.gradients[point]
        box, known = self.box, np.isfinite(point.margins)
        cost, margins = np.zeros(len(point.x)), np.zeros((len(known), len(point.x)))
        steps = _DIFFERENCE * box.scales(point.x)
        for index in np.flatnonzero(box.free):
            upward = point.x[index] + steps[index] <= box.high[index]
            for step in (steps[index], -steps[index]) if upward else (-steps[index],):
                x = point.x.copy()
                x[index] += step
                if other := self.at(x, point):
                    cost[index] = (other.cost - point.cost) / step
                    margins[known, index] = (other.margins[known] - point.margins[known]) / step
                    if other.piece == point.piece:
                        break
        self.gradients[point] = Gradient(cost, np.where(np.isfinite(margins), margins, 0.0))
        return self.gradients[point]

    def gradient_near(self, point: P) -> Gradient:
        """Return its gradient, or one that was taken so close by that it is as good."""
        if point not in self.gradients:
            reach = _SAME_GRADIENT * self.box.scales(point.x) * self.box.free
            for other in reversed(self.gradients):
                if other.piece == point.piece and (abs(other.x - point.x) <= reach).all():
                    return self.gradients[other]
        return self.gradient(point)

    def confirm(self, point: P, cost_size: float, multipliers: Array) -> bool:
        """Whether its gradient also predicts the Lagrangian a step behind it. If not, drop it.

        Differences that span a ridge mix the slopes of its two sides, and are those of neither.
        """
        if point in self._confirmed:
            return True
        box, gradient, rows = self.box, self.gradients[point], multipliers > 0
        back = _DIFFERENCE * box.scales(point.x) * box.free
        back *= (point.x - back >= box.low) & (point.x + back <= box.high)
        if behind := self.at(point.x - back, point):
            weights = np.append(1.0, multipliers[rows])
            slopes = np.vstack((gradient.cost, gradient.margins[rows]))
            changes = np.append(
                point.cost - behind.cost, point.margins[rows] - behind.margins[rows]
            )
            error, whole = weights @ abs(changes - slopes @ back), weights @ (abs(slopes) @ back)
            if error > 0.005 * whole + 5e-8 * cost_size:
                del self.gradients[point]
                return False
        self._confirmed.add(point)
        return True

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """How far each entry can go by itself from x, and leave the model defined.

        That is the box, until an evaluation has missed. Then each end is found by bisection.
        """
        box = self.box
        ends = box.low.copy(), box.high.copy()
        for end, index in itertools.product(ends, np.flatnonzero(box.free) if self.misses else ()):
            good, bad, trial = x[index], end[index], x.copy()
            trial[index] = bad
            if self._defined(trial):
                continue
            while abs(bad - good) > 1e-7 * max(abs(good), 1e-3 * abs(end[index] - x[index])):
                trial[index] = middle = float(f"{(good + bad) / 2:.{FIGURES}g}")
                if not min(good, bad) < middle < max(good, bad):
                    break
                good, bad = (middle, bad) if self._defined(trial) else (good, middle)
            end[index] = good
        return ends


@dataclass(frozen=True, eq=False)
class Problem(Generic[P]):
    """A model whose constraints are  gᵢ / sizeᵢ + offsetᵢ ≥ 0.

    Offsets correct a model that only approximates the truth. They leave its gradients as they are,
    so problems with different offsets share one model and all its work.
    """

    model: Model[P]
    offsets: Array | float = 0.0

    def shares(self, point: P) -> Array:
        return point.shares + self.offsets

    def violation(self, point: P, rows: Mask | slice = slice(None)) -> float:
        return violation_of(self.shares(point)[rows])

    def rank(self, point: P) -> tuple[float, float, float]:
        """Less is better: the hard constraints first, then the soft ones, and then the cost."""
        soft = self.model.soft
        return self.violation(point, ~soft), self.violation(point, soft), point.cost
