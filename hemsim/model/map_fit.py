"""Least-squares fits of a machine's measured points, as the convex maps that the solver needs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.maps import Map, SpeedMaps

_SCATTER_SPEEDS = 40  # close enough for straight lines between them to follow 1/ω²


def fit_convex(x: Array, y: Array, weights: Array | None = None, slope: float = 0.0) -> Map | None:
    """y ≈ c₀ + c₁·x + c₂·x² by least squares with no c below 0, or None if y does not rise.

    The linear one is at least `slope` times the largest y over the largest x.
    """
    from scipy.optimize import nnls

    size, height = np.abs(x).max() or 1.0, np.abs(y).max() or 1.0
    weights = np.ones(len(x)) if weights is None else weights / weights.max()
    basis = np.vander(x / size, min(len(np.unique(x)), 3), increasing=True)
    rest = y / height - slope * x / size
    scaled = np.append(nnls(basis * weights[:, None], rest * weights)[0], [0.0, 0.0])[:3]
    scaled[scaled < 1e-12] = 0.0
    if not (scaled[1] or (slope and scaled[2])):  # also where all x are the same
        return None
    scaled[1] += slope
    constant, linear, quadratic = (height * scaled / size ** np.arange(3)).tolist()
    return Map(constant, linear, quadratic, (float(x.min()), float(x.max())), (x, y))


def fit_loss_surface(speed: Array, output: Array, taken: Array) -> tuple[SpeedMaps, float]:
    """Return a motor's maps from points that share no speed, and the RMS of their relative errors.

    One surface is fitted to them all, for the least error as a share of each point's power:

        loss = Σ c_ij·Q^i·ω^j,   i ≤ 2, j ≤ 3, every c_ij ≥ 0

    Q² is the windings' loss, and the powers of ω are friction, the iron's loss and windage. With
    Q = P/ω, the surface is a convex quadratic in P at each speed.
    """
    from scipy.optimize import nnls

    torque = output / speed
    top_torque, top_speed = np.abs(torque).max(), speed.max()
    basis = np.polynomial.polynomial.polyvander2d(torque / top_torque, speed / top_speed, (2, 3))
    weights = 1 / np.maximum(np.abs(taken), 0.01 * np.abs(taken).max())
    terms = nnls(basis * weights[:, None], (taken - output) * weights, maxiter=1000)[0]
    misses = taken - output - basis @ terms

    speeds, maps = np.geomspace(speed.min(), top_speed, _SCATTER_SPEEDS), []
    nearest = np.abs(np.log(speed[:, None] / speeds)).argmin(axis=1)
    for index, each in enumerate(speeds):
        by_torque = terms.reshape(3, 4) @ (each / top_speed) ** np.arange(4)
        constant, linear, quadratic = (by_torque / (top_torque * each) ** np.arange(3)).tolist()
        fitted = Map(constant, 1 + linear, quadratic)
        # The table is known at the torques of the points around, and each is shown at one speed.
        around = torque[np.argsort(np.abs(speed - each))[: max(len(speed) // 4, 6)]] * each
        shown = torque[nearest == index] * each
        points = shown, fitted(shown) + misses[nearest == index]
        maps.append(replace(fitted, measured=(around.min(), around.max()), points=points))
    error = float(np.sqrt(np.mean((misses * weights) ** 2)))
    return SpeedMaps(tuple(speeds.tolist()), tuple(maps)), error
