"""Puts a log in order of time, mends its clock, and picks the best speed that it holds.

A clock may be set while the logger runs, by a first GPS fix or a change of time zone. The positions
show it, since they run on from row to row while the time leaps. Such a leap is closed, with a
warning. One that the file cannot settle is refused at its line.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.tracks.log import SPEEDS, Log, TrackError
from hemsim.model import geodesy
from hemsim.model.arrays import Array, Indices, runs
from hemsim.model.series import coverage, gaps, is_near

ENOUGH = 0.8  # the share of a flight that a quantity must cover, if there is another to use
_NEAR = 5  # rows on either side of a leap of the clock, which show how the flight was going
_LONGEST_CIRCLING = 900.0  # s; a longer gap is not taken for one turn
_HUGE = 1e7  # keeps arithmetic on a corrupt value finite, until it is removed or refused


class Recording(NamedTuple):
    """NaN where a value is missing. `speed` is 0 on the rows that are marked as on the ground."""

    line: Array
    time: Array
    altitude: Array
    speed: Array
    groundspeed: Array
    temperature: Array
    points: Array  # the positions, as unit vectors
    session: Array  # rises wherever the file says that a new flight starts
    speed_kind: str  # a key of SPEEDS

    def rows(self, which: Indices | slice) -> Recording:
        return Recording._make([*(column[which] for column in self[:-1]), self.speed_kind])


def arrange(log: Log, named_speed: str | None, notes: list[str]) -> Recording:
    """`named_speed` is the kind that the user asked for, if any."""
    notes.insert(0, f"read {len(log.time)} rows {log.described}.")
    session = np.searchsorted(np.sort(log.breaks), log.time, side="right").astype(float)
    values = {name: np.clip(column, -_HUGE, _HUGE) for name, column in log.values.items()}
    log, blank = log._replace(values=values), np.full(len(log.time), np.nan)
    points = geodesy.unit_vectors(values.get("latitude", blank), values.get("longitude", blank))
    log = log._replace(time=_without_wild_times(log, notes))
    log = log._replace(time=_without_steps_back(log, points, notes))
    order = _in_order(log, notes)
    line, points, blank = log.line[order], points[order], blank[order]
    values = {name: column[order] for name, column in values.items()}
    time = _without_leaps(line, log.time[order], values["altitude"], points, notes)
    speeds = {kind: values.get(kind, blank) for kind in SPEEDS}
    from_positions = geodesy.speed_from_positions(time, points)

    for kind in (each for each in SPEEDS if each != named_speed):
        speeds[kind] = _without_stuck(kind, time, speeds[kind], from_positions, notes)

    fastest = np.nan_to_num(np.fmax.reduce([*speeds.values(), from_positions]))
    flying = fastest >= 0.4 * np.percentile(fastest, 95, method="lower")

    def share(speed: Array) -> float:
        return coverage(time, speed > 0, flying)

    ratio = geodesy.ratio_to_positions(speeds["groundspeed"], from_positions)
    is_patchy = share(speeds["groundspeed"]) < ENOUGH * share(from_positions)
    if is_patchy and named_speed != "groundspeed":
        speeds["groundspeed"] = from_positions
        notes.append("took the ground speed from the positions.")
    elif ratio and not 0.8 < ratio < 1.4:  # rows far apart cut corners, so allow more above 1
        problem = f"the ground speed is {ratio:.2f} times what the positions and times give"
        notes.append(Caution(f"{problem}; check its unit."))

    shares = {kind: share(speed) for kind, speed in speeds.items()}
    kind = named_speed or next(k for k in SPEEDS if shares[k] >= ENOUGH * max(shares.values()))
    if not np.isfinite(speeds[kind]).any() and not shares[kind]:
        raise TrackError("expected a speed, or positions that give one, on two or more rows")
    for passed in list(SPEEDS)[: list(SPEEDS).index(kind)]:
        if not named_speed and np.isfinite(speeds[passed]).any():
            reason = f"it covers {shares[passed]:.0%} of the flight"
            notes.append(f"left the {SPEEDS[passed]} unused: {reason}.")
    speed, groundspeed = speeds[kind], speeds["groundspeed"]
    if log.on_ground is not None:
        speed = np.where(log.on_ground[order], 0, speed)
    altitude, temperature = values["altitude"], values.get("temperature", blank)
    return Recording(
        line, time, altitude, speed, groundspeed, temperature, points, session[order], kind
    )


def _without_stuck(
    kind: str, time: Array, speed: Array, from_positions: Array, notes: list[str]
) -> Array:
    """Blank a speed where it holds one value for two minutes, and the positions deny it."""
    least_change = 1.3 if kind == "groundspeed" else 3.0  # a wind may explain less
    cleaned = speed.copy()
    for start, last in runs((np.diff(speed) == 0) & (speed[1:] > 0)):
        if time[last] - time[start] >= 120:
            seen = from_positions[start : last + 1]
            if np.isfinite(seen).sum() >= 10:
                low, high = np.nanpercentile(seen, [10, 90])
                if high > least_change * low + 5:
                    cleaned[start : last + 1] = np.nan
    if stuck := np.isnan(cleaned).sum() - np.isnan(speed).sum():
        notes.append(f"dropped {stuck} rows' {SPEEDS[kind]}, which the positions show to be stuck.")
    return cleaned


def _in_order(log: Log, notes: list[str]) -> Indices:
    """The rows to keep."""
    for name, column in (("a time", log.time), ("an altitude", log.values["altitude"])):
        if np.isfinite(column).sum() < 2:
            raise TrackError(f"expected {name} on two or more rows")
    timed = np.abs(log.time) < 1e13
    filled = np.isfinite([log.values[name] for name in ("altitude", *SPEEDS) if name in log.values])
    usable = timed & (filled.any(axis=0) | (False if log.on_ground is None else log.on_ground))
    # Empty rows far from any other are a blank stretch, and stay so that it gets reported.
    usable[timed] |= ~is_near(np.sort(log.time[usable]), log.time[timed])
    order = np.flatnonzero(usable)[np.argsort(log.time[usable], kind="stable")]
    _refuse_interleaved(log, order)
    fresh = np.diff(log.time[order], prepend=-np.inf) > 1e-6
    if log.fix_time is not None:
        fresh &= np.diff(log.fix_time[order], prepend=np.nan) != 0
    if fresh.sum() < 2:
        raise TrackError("expected two or more rows with different times, an altitude and a speed")

    dropped = {
        "a cut-off last line": log.cut_off,
        f"{(~timed).sum()} rows with no time": not timed.all(),
        f"{(timed & ~usable).sum()} empty rows": (timed & ~usable).any(),
        f"{(~fresh).sum()} repeated rows": not fresh.all(),
    }
    if any(dropped.values()):
        notes.append(f"dropped {', '.join(what for what, present in dropped.items() if present)}.")
    if (np.diff(order) < 0).any():
        notes.append("sorted the rows by time.")
    return order[fresh]


def _refuse_interleaved(log: Log, order: Indices) -> None:
    """With no identifier, a second aircraft shows as altitudes that jump to and fro."""
    change = np.diff(log.values["altitude"][order])
    jumps = np.abs(change) > 300 + 60 * np.diff(log.time[order])
    jumps[1:] &= change[1:] * change[:-1] < 0
    if jumps.sum() > max(10, 0.25 * len(order)):
        problem = "the altitude jumps from row to row, as if the file held several aircraft"
        raise TrackError(f"{problem}; keep the rows of one", log.line[order[np.argmax(jumps) + 1]])


def _without_wild_times(log: Log, notes: list[str]) -> Array:
    """Blank a time that is far outside the flight, on one row between two that are close."""
    rows = np.flatnonzero(np.abs(log.time) < 1e13)
    time, mended = log.time[rows], log.time.copy()
    is_between_close = np.abs(time[2:] - time[:-2]) < 60
    strays = 1 + np.flatnonzero(is_between_close & (np.abs(np.diff(time))[1:] > 600))
    if len(strays):
        others = np.delete(time, strays)
        outside = np.abs(time[strays] - time[strays].clip(others.min(), others.max()))
        wild = rows[strays[outside > 600]]
        mended[wild] = np.nan
        if len(wild):
            first = f"the first at line {log.line[wild[0]]:.0f}"
            notes.append(f"blanked {len(wild)} times that are far outside the flight, {first}.")
    return mended


def _without_steps_back(log: Log, points: Array, notes: list[str]) -> Array:
    """The times, made to run on where the clock was set back.

    Rows that are only out of order, or given twice, are left for sorting.
    """
    rows = np.flatnonzero((np.abs(log.time) < 1e13) & np.isfinite(log.values["altitude"]))
    time, altitude, points = log.time[rows], log.values["altitude"][rows], points[rows]
    steps, mended = np.diff(time), log.time.copy()
    for at in np.flatnonzero(steps < -5).tolist():
        near = np.delete(steps[max(at - 3, 0) : at + 4], min(at, 3))
        if len(near) < 6 or near.min() < 0 or not 0 < near.max() < -steps[at] / 2:
            continue  # a stray row, with no steady clock on both sides
        runs_on = _runs_on(at, altitude, points)
        later, earlier = _overlap(at, time, altitude, near.max())
        overlaps = len(later) > 2
        agrees = not overlaps or np.percentile(np.abs(later - earlier), 90) < 30
        is_copy = overlaps and np.ptp(later) > 0 and np.array_equal(later, earlier)
        is_low = altitude[at] < altitude.min() + min(60, np.ptp(altitude) / 4)
        if is_copy or (agrees and not runs_on) or (is_low and not overlaps):
            continue  # pieces of one log that overlap, or flights in another order
        line = log.line[rows[at + 1]]
        if not runs_on or not (is_low or np.isfinite(points[at : at + 2]).all()):
            advice = "correct the times, or keep the rows of one flight"
            raise TrackError(f"the clock steps back by {-steps[at]:.0f} s here; {advice}", line)
        mended[rows[at] + 1 :] += near.mean() - steps[at]
        notes.append(_closed("steps back", -steps[at], line))
    return mended


def _overlap(at: int, time: Array, altitude: Array, spacing: float) -> tuple[Array, Array]:
    """At the times that occur both after row `at` and up to it, the altitudes of each part."""
    order = np.argsort(time[: at + 1], kind="stable")
    earlier, later = time[order], time[at + 1 :]
    shared = earlier.searchsorted(later + spacing) > earlier.searchsorted(later - spacing, "right")
    shared &= later <= earlier[-1]
    return altitude[at + 1 :][shared], np.interp(later[shared], earlier, altitude[order])


def _without_leaps(
    line: Array, time: Array, altitude: Array, points: Array, notes: list[str]
) -> Array:
    """Rising times, made to run on where the clock was set forward in flight."""
    mended, steps = time.copy(), np.diff(time)
    for at in gaps(time, brief_too=True).tolist():
        near = slice(max(at - _NEAR, 0), at + _NEAR + 2)
        if not _runs_on(at, altitude, points) or is_touchdown(at, time, altitude):
            continue
        usual = float(np.median(steps[near.start : near.stop - 1]))
        legs = geodesy.distances(points[near])
        if np.isfinite(legs).all():
            if np.median(legs) <= 5 * usual:  # so slow, it may well have stood still
                continue
            if steps[at] < _LONGEST_CIRCLING and geodesy.may_circle(at, time, points):
                gap = f"a gap of {steps[at]:.0f} s at line {line[at + 1]:.0f} ends where it began"
                notes.append(Caution(f"{gap}. Took it for a full turn; check the clock."))
            else:
                mended[at + 1 :] -= steps[at] - usual
                notes.append(_closed("leaps forward", steps[at], line[at + 1]))
        elif steps[at] > 3600 and abs((steps[at] - usual + 1800) % 3600 - 1800) < 1:
            problem = "the clock leaps by whole hours here, as at a change of time zone"
            raise TrackError(f"{problem}; correct the times", line[at + 1])
    return mended


def _runs_on(at: int, altitude: Array, points: Array) -> bool:
    """Whether the aircraft moves no further from row `at` to the next than between those near by.

    The rows next to it count too, since a receiver may repeat its last position for one row.
    """
    start = max(at - _NEAR, 0)
    near, middle = slice(start, at + _NEAR + 2), at - start
    for moves, noise in (
        (np.abs(np.diff(altitude[near])), 10),
        (geodesy.distances(points[near]), 30),
    ):
        across = np.abs(np.arange(len(moves)) - middle) <= 1
        beside = moves[~across & np.isfinite(moves)]
        if len(beside) and (moves[across] > 2.5 * beside.mean() + noise).any():
            return False
    return True


def is_touchdown(at: int, time: Array, altitude: Array) -> bool:
    """Whether a gap after row `at` is at the lowest height, or between a descent and a climb."""
    before = altitude[min(time.searchsorted(time[at] - 120), max(at - 2, 0)) : at + 1]
    after = altitude[at + 1 : max(time.searchsorted(time[at + 1] + 120), at + 4)]
    descent, climb = np.fmax.reduce(before) - before[-1], np.fmax.reduce(after) - after[0]
    lowest, highest = np.fmin.reduce(altitude), np.fmax.reduce(altitude)
    is_low = max(before[-1], after[0]) < lowest + min(30, (highest - lowest) / 4)
    return bool(is_low or min(descent, climb) > 30)


def _closed(how: str, seconds: float, line: float) -> Caution:
    return Caution(
        f"the clock {how} by {seconds:.0f} s at line {line:.0f}, where the flight runs on without "
        "a break. Took it to have been set, and joined the times up."
    )
