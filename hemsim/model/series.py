"""Filters for a quantity that was sampled at uneven times, with NaN where a sample is missing.

`gaps` and `coverage` say where the samples are lacking. `despike` blanks those that are wild, by a
running median, and `blur` smooths the rest onto an even grid.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hemsim.model.arrays import Array, Indices, Mask
from hemsim.model.curve import Curve

_REACH = 60.0  # s either side of a value, which it covers


def by_time(time: Array) -> Indices:
    """Return the rows that have a time, in order of it."""
    timed = np.flatnonzero(np.isfinite(time))
    return timed[np.argsort(time[timed], kind="stable")]


def gaps(seconds: Array, brief_too: bool = False) -> Indices:
    """The rows after which a rising clock leaps: by over 60 s, and 6 times any step near by.

    With `brief_too`, 1% of the log is enough, if that is over 10 s. Only a log has gaps. In a short
    or uneven table, the author meant the long steps.
    """
    steps = np.diff(seconds)
    moving = np.flatnonzero(steps > 0)
    steps = steps[moving]
    if len(steps) < 20:
        return moving[:0]
    usual = np.median(steps)
    if len(steps) < 100 and ((steps > usual / 2) & (steps < 2 * usual)).mean() < 0.8:
        return moving[:0]
    shortest = np.clip(0.01 * usual * len(steps), 10, 60) if brief_too else 60
    padded = np.pad(steps, 5)
    near = np.max([padded[at : at + len(steps)] for at in range(11) if at != 5], axis=0)
    return np.asarray(moving[(steps > shortest) & (steps >= 6 * near)])


def coverage(time: Array, known: Mask, counted: Mask | None = None) -> float:
    """The share of the counted rows that have a known value near them."""
    return float(is_near(time[known], time if counted is None else time[counted]).mean())


def is_near(moments: Array, wanted: Array) -> Mask:
    """Which of the wanted times have one of `moments`, which must rise, within a minute."""
    after = np.searchsorted(moments, wanted + _REACH, side="right")
    return np.asarray(after > np.searchsorted(moments, wanted - _REACH))


def running_median(values: Array, half: int) -> Array:
    """The median of each value and the `half` on either side, mirrored about the ends.

    SciPy's `median_filter` fails on arrays shorter than the window in versions 1.15 and 1.16.
    """
    windows = sliding_window_view(np.pad(values, half, mode="reflect"), 2 * half + 1)
    blocks = (windows[at : at + 10_000] for at in range(0, len(values), 10_000))  # bounds memory
    return np.concatenate([np.partition(block, half, axis=1)[:, half].copy() for block in blocks])


def despike(time: Array, values: Array, allowance: float, rate: float) -> Array:
    """Blank what departs from the running median by more than the aircraft could have moved."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 5:
        return values
    spacing = np.gradient(time[known])
    half = int(np.clip(20 / np.median(spacing), 3, 30))
    median = running_median(values[known], half)
    # Near an end the median lags a steady climb.
    spacing[:half] *= half
    spacing[max(half, len(known) - half) :] *= half
    spikes = np.abs(values[known] - median) > allowance + rate * spacing
    cleaned = values.copy()
    cleaned[known[spikes]] = np.nan
    return cleaned


def blur(time: Array, values: Array, grid: Array, width: float) -> Array:
    """Return the Gaussian mean, on an even grid, of values that have no blanks.

    Mirroring about each end point keeps its value and its slope.
    """
    from scipy.ndimage import gaussian_filter1d

    spacing = grid[1]
    # Average each cell of the grid first, or a fast logger's noise would alias onto it.
    edges = np.clip(np.append(grid, grid[-1] + spacing) - spacing / 2, 0, time[-1])
    even = Curve(time, values).means(edges)
    even[[0, -1]] = values[[0, -1]]

    margin = int(4 * width / spacing) + 1
    padded = np.pad(even, margin, mode="reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, width / spacing)[margin:-margin])
