"""A clean recording as a profile that is smooth enough for any step."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hemsim.inputs.tracks.cleaning import TrackError, fill
from hemsim.inputs.tracks.recording import Recording
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import HIGHEST_ALTITUDE, LOWEST_ALTITUDE
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight

# Quantised altitudes and gusts would read as bursts of power that a long step averages away
# and a short one does not. Half the default step removes them.
_WIDTH = 30.0  # s, the Gaussian's standard deviation
_LONGEST_FLIGHT = 30 * 86400.0  # s
_FASTEST = 450.0  # m/s


def smooth(track: Recording, headwind: float, notes: list[str]) -> Flight:
    time = track.time - track.time[0]
    duration = float(time[-1])
    if duration > _LONGEST_FLIGHT:
        line = track.line[np.argmax(np.diff(time)) + 1]
        raise TrackError(f"the flight lasts {duration / 86400:.0f} days; check the times", line)
    width = min(_WIDTH, duration / 20)
    grid = np.linspace(0, duration, int(duration / width * 15) + 1)

    def curve(values: Array) -> Curve:
        return Curve(grid, _blur(time, values, grid, width))

    altitude, airspeed, groundspeed = curve(track.altitude), curve(track.speed), None
    if not track.has_airspeed:
        groundspeed, airspeed = airspeed, Curve(grid, airspeed.values + headwind)
        wind = f"plus the headwind of {headwind:.3g} m/s" if headwind else "as in still air"
        notes.append(f"assumed that true airspeed is the ground speed, {wind}.")
    elif np.isfinite(track.groundspeed).any():
        groundspeed = curve(track.groundspeed)
    notes.append(
        f"smoothed over {width:.3g} s, leaving {duration:.0f} s in the air, "
        f"up to {altitude.values.max():.0f} m."
    )

    heights, speeds = altitude.values, airspeed.values
    for wrong, problem in (
        (
            (heights < LOWEST_ALTITUDE) | (heights > HIGHEST_ALTITUDE),
            "the altitude is outside -2 to 20 km",
        ),
        (speeds > _FASTEST, f"the speed is above {_FASTEST:.0f} m/s"),
        (
            np.abs(np.gradient(heights, grid)) >= 0.9 * speeds,
            "the climb is steeper than the airspeed",
        ),
    ):
        if wrong.any():
            row = min(int(np.searchsorted(time, grid[np.argmax(wrong)])), len(time) - 1)
            raise TrackError(f"{problem}; check the units, in flight.columns", track.line[row])
    return Flight(altitude, airspeed, duration, groundspeed=groundspeed)


def _blur(time: Array, values: Array, grid: Array, width: float) -> Array:
    """A Gaussian mean. Mirroring about each end point keeps its value and its slope."""
    spacing = grid[1]
    # Average each cell of the grid first, or a fast logger's noise would alias onto it.
    known = fill(time, values)
    area = np.concatenate(([0.0], np.cumsum(np.diff(time) * (known[1:] + known[:-1]) / 2)))
    edges = np.clip(np.append(grid, grid[-1] + spacing) - spacing / 2, 0, time[-1])
    left = np.clip(np.searchsorted(time, edges, side="right") - 1, 0, len(time) - 2)
    swept = area[left] + (edges - time[left]) * (known[left] + np.interp(edges, time, known)) / 2
    even = np.diff(swept) / np.diff(edges)
    even[[0, -1]] = known[[0, -1]]

    margin = int(4 * width / spacing) + 1
    padded = np.pad(even, margin, mode="reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, width / spacing)[margin:-margin])
