"""The array types that the model computes with."""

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
