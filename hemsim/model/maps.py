"""Maps: what a machine takes in for what it gives out, and tables against several variables.

A `Map` is a convex, rising quadratic, which is what keeps the power split a convex problem. It is a
turbine's fuel flow in kg/s, or a motor's or generator's input in W, against its output in W. A
`Grid` interpolates a table multilinearly, to give each step such coefficients or an efficiency.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array, PerStep, quadratic_at


@dataclass(frozen=True)
class Map:
    """constant + linear·x + quadratic·x², with linear > 0 and quadratic ≥ 0.

    `measured` is the range of x in the table that the map was fitted to, if any, and `points`
    holds that table's x and y.
    """

    constant: float = 0.0
    linear: float = 1.0
    quadratic: float = 0.0
    measured: tuple[float, float] | None = None
    points: tuple[Array, Array] | None = field(default=None, compare=False, repr=False)

    def __call__(self, x: Array) -> Array:
        return quadratic_at(self.coefficients, x)

    def least_loss(self, low: float, high: float) -> tuple[float, float]:
        """Return the output in this range at which input less output is least, and that loss."""
        output = low if self.linear > 1 else high
        if self.quadratic:
            output = min(max((1 - self.linear) / (2 * self.quadratic), low), high)
        return output, self.constant + output * (self.linear - 1 + output * self.quadratic)

    def relative_errors(self) -> Array:
        """At each of the table's points, as a share of its y."""
        assert self.points
        return self(self.points[0]) / self.points[1] - 1

    @property
    def coefficients(self) -> tuple[float, float, float]:
        return self.constant, self.linear, self.quadratic


@dataclass(frozen=True)
class SpeedMaps:
    """One map for each of several rising shaft speeds, in rad/s."""

    speeds: tuple[float, ...]
    maps: tuple[Map, ...]

    def coefficients_at(self, speed: Array) -> tuple[Array, ...]:
        """Interpolated between speeds, which keeps them convex, and held beyond the ends."""
        columns = zip(*(each.coefficients for each in self.maps), strict=True)
        return tuple(np.interp(speed, self.speeds, column) for column in columns)

    def measured_at(self, speed: Array) -> tuple[Array, ...]:
        """The lowest and highest measured power at each speed."""
        columns = zip(*(each.measured or (0.0, 0.0) for each in self.maps), strict=True)
        return tuple(np.interp(speed, self.speeds, column) for column in columns)


class Use(NamedTuple):
    """A variable of a table at each step, and the range that the table has there."""

    what: str
    values: Array
    lowest: PerStep
    highest: PerStep
    unit: str = ""
    slack: float = 0.0  # how far outside is still only rounding


@dataclass(frozen=True, eq=False)
class Grid:
    """Linear between the table's points in each variable, and held beyond them.

    SciPy has this for full grids alone, and importing it would double the time of a run.
    `nodes` has one dimension an axis. Its last holds the values, and then for each axis the
    lowest and highest point that the table really has there.
    """

    axes: tuple[Array, ...]
    nodes: Array

    @classmethod
    def through(cls, points: Sequence[Array], values: Sequence[Array]) -> Grid:
        """Holes are filled along the last variable first. Repeated points are averaged."""
        axes = tuple(np.unique(each) for each in points)
        return cls(axes, _filled(np.array(points), np.array(values), axes))

    def __call__(self, *where: Array) -> Array:
        """One row for each kind of value."""
        return self._at(where)[: -2 * len(self.axes)]

    def ranges(self, *where: Array) -> Array:
        """For each variable, a row of its lowest and a row of its highest tabled value."""
        bounds = self._at(where)[-2 * len(self.axes) :]
        return bounds.reshape(len(self.axes), 2, -1)[::-1]

    def lines(self, *where: Array) -> Array:
        """The first value at every point of the last axis, given the other variables."""
        return _interpolate(self.axes[:-1], self.nodes[..., 0], where)

    def _at(self, where: Sequence[Array]) -> Array:
        return _interpolate(self.axes, self.nodes, where).T


def _interpolate(axes: Sequence[Array], nodes: Array, where: Sequence[Array]) -> Array:
    """The sum over the surrounding corners, each weighted by the product of its linear shares."""
    sides = []
    for axis, value in zip(axes, where, strict=True):
        position = np.interp(value, axis, np.arange(len(axis)))
        below = position.astype(int)
        above, share = np.minimum(below + 1, len(axis) - 1), position - below
        sides.append([(below, 1 - share), (above, share)][: len(axis)])
    total = np.zeros((len(where[0]), nodes.shape[-1]))
    for corner in itertools.product(*sides):
        indices, weights = zip(*corner, strict=True)
        total += np.prod(weights, axis=0)[:, None] * nodes[indices]
    return total


def _filled(points: Array, values: Array, axes: Sequence[Array]) -> Array:
    """The nodes: each level of the first variable is filled alone, then those between them."""
    own, which = np.unique(points[0], return_inverse=True)
    if len(axes) == 1:
        parts = np.array([np.bincount(which, each) / np.bincount(which) for each in values]).T
    else:
        masks = (which == level for level in range(len(own)))
        parts = np.array([_filled(points[1:, at], values[:, at], axes[1:]) for at in masks])
    filled = _interpolate([own], parts.reshape(len(own), -1), [axes[0]])
    filled = filled.reshape(len(axes[0]), *parts.shape[1:])
    return np.concatenate([filled, np.broadcast_to(own[[0, -1]], (*filled.shape[:-1], 2))], -1)
