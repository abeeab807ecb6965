"""What the paper prints."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from hemsim.model.arrays import Array

# Table II, and the turbine-only figure of Section VI-B, in kg.
FUEL = {
    "parallel": {"cdcs": 2152, "constant-mass": 2123, "admm": 2115, "conventional": 2403},
    "series": {"cdcs": 2231, "constant-mass": 2192, "admm": 2188, "conventional": 2403},
}


@cache
def _curves() -> Array:
    path = Path(__file__).parents[2] / "tests" / "data" / "figures.csv"
    return np.genfromtxt(path, delimiter=",", names=True)


def curve(name: str) -> Array:
    """A column of the curves read from the paper's figures."""
    return _curves()[name]


def distance(values: Array, name: str) -> float:
    """The largest difference between a trace's column and a printed curve."""
    return float(np.abs(values[:-1] - curve(name)).max())
