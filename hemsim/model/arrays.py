"""The array types that the model computes with, and a few plain operations on them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
# One value for every step, or a value for each.
PerStep: TypeAlias = float | Array
# The constant, linear and quadratic coefficients at each step.
Quadratics: TypeAlias = tuple[PerStep, ...]


def quadratic_at(coefficients: Quadratics | Array, x: PerStep) -> Array:
    """constant + linear·x + quadratic·x²."""
    constant, linear, quadratic = coefficients
    return np.asarray(constant + x * (linear + x * quadratic))


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and stop of each run of true entries."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def groups_of(*columns: Array) -> list[Indices]:
    """Return the rows that share each combination of values, in rising order of them."""
    order = np.lexsort(columns[::-1])
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def levels(values: Array, gap: float) -> Array:
    """Return the values, with those within `gap` of the next replaced by their middle one."""
    order = np.argsort(values, kind="stable")
    snapped = values.copy()
    for rows in np.split(order, np.flatnonzero(np.diff(values[order]) > gap) + 1):
        if np.ptp(values[rows]) <= 4 * gap:
            snapped[rows] = values[rows[len(rows) // 2]]
    return snapped
