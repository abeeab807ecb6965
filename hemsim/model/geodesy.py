"""What latitudes and longitudes say of a flight: its ground speed, and how far it went in a gap.

Distances are great circles on a sphere of the Earth's mean radius. Positions are held as unit
vectors, so the poles and the date line need no special care.
"""

from __future__ import annotations

import numpy as np

from hemsim.model.arrays import Array, runs
from hemsim.model.series import gaps, running_median

_EARTH_RADIUS = 6371008.8  # m
_SHORTEST_LEG = 3.0  # s; shorter ones add up the fixes' jitter, and longer ones cut corners
_WINDOW = 10.0  # s either side of a row
_STALE = 30.0  # s; a position that stands for less is a repeat, and for more a stop


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """A row of x, y and z for each position, or of NaN where there is none."""
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    known &= (latitude != 0) | (longitude != 0)  # receivers write 0, 0 when they have no fix
    north, east = (np.radians(np.where(known, each, np.nan)) for each in (latitude, longitude))
    x, y = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east)
    return np.column_stack([x, y, np.sin(north)])


def distances(points: Array) -> Array:
    """From each unit vector to the next, in m: 2·R·arcsin(chord / 2)."""
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.asarray(2 * _EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1.0)))


def speed_from_positions(time: Array, points: Array) -> Array:
    """The ground speed in m/s, and NaN on the rows with no position. `time` must not fall."""
    speed = np.full(len(time), np.nan)
    known = np.flatnonzero(np.isfinite(points[:, 0]))
    moments, points = time[known], points[known]
    fresh, lost = np.ones(len(moments), bool), np.zeros(len(moments), bool)
    for start, last in runs((np.diff(points, axis=0) == 0).all(axis=1)):
        stood = moments[last] - moments[start]
        if stood > _STALE and last + 1 < len(moments):
            # A receiver that had lost its fix catches up in one leap, which no stop ends in.
            leap, step = distances(points[last : last + 2])[0], moments[last + 1] - moments[last]
            lost[start + 1 : last + 1] = leap > 10 * stood and step < stood / 3
        fresh[start + 1 : last + 1] = stood > _STALE and not lost[last]
    rows, due = [], -np.inf
    for row, moment in zip(np.flatnonzero(fresh).tolist(), moments[fresh].tolist(), strict=True):
        if moment >= due:
            rows.append(row)
            due = moment + _SHORTEST_LEG
    if len(rows) < 2:
        return speed

    knots = moments[rows]
    legs = distances(points[rows]) / np.diff(knots)
    usual = running_median(legs, 4)
    # A wild fix adds a leg out and a leg back. The usual speed stands in for both.
    legs = np.where(legs > 3 * usual + 20, usual, legs)
    path = np.concatenate(([0.0], np.cumsum(legs * np.diff(knots))))
    # No window reaches into a gap, whose own mean speed may be quite another.
    before = gaps(knots)
    before = before[(before > 0) & (before < len(knots) - 2)]
    piece = np.searchsorted(knots[before + 1], moments, side="right")
    first, last = knots[np.append(0, before + 1)][piece], knots[np.append(before, -1)][piece]
    centre = np.clip(moments, first, last)
    early, late = (np.clip(centre + side, first, last) for side in (-_WINDOW, _WINDOW))
    speed[known] = (np.interp(late, knots, path) - np.interp(early, knots, path)) / (late - early)
    speed[known[lost]] = np.nan
    return speed


def longest_path(points: Array) -> float:
    """How far it is from the second of four positions to the third, if the course turned once.

    The first and the last give the courses on either side. With θ the larger angle between those
    and the chord c, two equal straight legs have the length c / cos θ.
    """
    before, chord, after = np.diff(points, axis=0)
    sizes = np.linalg.norm([before, after], axis=1) * np.linalg.norm(chord)
    cosines = np.divide([before @ chord, after @ chord], sizes, out=np.ones(2), where=sizes > 0)
    return float(distances(points[1:3])[0] / max(cosines.min(), 1e-3))


def ratio_to_positions(speed: Array, from_positions: Array) -> float | None:
    """How many times the positions' speed `speed` is, if the positions move enough to tell."""
    both = (speed > 0) & (from_positions > 10)
    return float(np.median(speed[both] / from_positions[both])) if both.sum() >= 5 else None


def may_circle(at: int, time: Array, points: Array) -> bool:
    """Whether the turn beside the gap after row `at`, if kept up, would nearly close a circle."""
    # Over 10 s or more, so that the jitter of the fixes is not taken for a turn.
    first = time.searchsorted(time[at] - 10, "right") - 1
    last = time.searchsorted(time[at + 1] + 10)
    rows = np.clip([first, at, at + 1, last], 0, len(time) - 1)
    (before, _, after), (early, gap, late) = np.diff(points[rows], axis=0), np.diff(time[rows])
    turn = np.arctan2(np.linalg.norm(np.cross(before, after)), before @ after)
    return bool(turn * gap > 1.5 * np.pi * (early + late) / 2)
