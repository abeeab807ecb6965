"""From a recording, the one flight in it: no spikes, no drop-outs and no ground roll."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from hemsim.inputs.tracks.recording import Recording
from hemsim.model.arrays import Array, runs

_SCREEN_HEIGHT = 10.0  # m above the runway, where the flight starts and ends
_DEEPEST_DIP = 60.0  # m; runways slope, and pressure altitude dips at rotation
_LONGEST_ROLL = 120.0  # s
_TAXI_SPEED = 20.0  # m/s, or less for a slow aircraft
_LONG_GAP = 600.0  # s


class TrackError(Exception):
    def __init__(self, problem: str, line: float | None = None) -> None:
        super().__init__(problem)
        self.line = None if line is None else int(line)


def clean(track: Recording, notes: list[str]) -> Recording:
    """The airborne rows, with NaN in place of each value that cannot be right."""
    if min(np.isfinite(track.altitude).sum(), np.isfinite(track.speed).sum()) < 2:
        raise TrackError("expected two or more rows with different times, an altitude and a speed")
    altitude = _despike(track.time, _without_false_zeros(track), 60.0, 25.0)
    speed = _despike(track.time, track.speed, 8.0, 0.5)
    groundspeed = _despike(track.time, track.groundspeed, 8.0, 0.5)
    bad_heights = np.isnan(altitude).sum() - np.isnan(track.altitude).sum()
    bad_speeds = np.isnan(speed).sum() - np.isnan(track.speed).sum()
    track = track._replace(altitude=altitude, speed=speed, groundspeed=groundspeed)

    height, pace = fill(track.time, altitude), fill(track.time, speed)
    high = height >= (height.min() + height.max()) / 2
    taxi = min(_TAXI_SPEED, float(np.percentile(pace[high], 75)) / 4)
    start, stop = _the_flight(track, height, pace, taxi)
    first = start + _roll(track.time[start:stop], height[start:stop], pace[start:stop], start > 0)
    back = slice(stop - 1, first - 1 if first else None, -1)
    last = stop - _roll(-track.time[back], height[back], pace[back], stop < len(pace))
    if last - first < 2:
        raise TrackError("expected two or more rows in the air", track.line[start])

    flight = track.rows(slice(first, last))
    dropouts = flight.speed <= taxi
    flight = flight._replace(speed=np.where(dropouts, np.nan, flight.speed))
    if first or last < len(pace):
        before, after = flight.time[0] - track.time[0], track.time[-1] - flight.time[-1]
        notes.append(
            f"dropped the ground roll: {first} rows ({before:.0f} s) before take-off and "
            f"{len(pace) - last} rows ({after:.0f} s) after landing."
        )
    if bad_heights or bad_speeds or dropouts.any():
        notes.append(
            f"removed {bad_heights} altitude and {bad_speeds + dropouts.sum()} speed spikes."
        )
    gaps = np.diff(flight.time)
    if gaps.max() > _LONG_GAP:
        line = flight.line[np.argmax(gaps)]
        notes.append(
            f"assumed a straight line over a gap of {gaps.max():.0f} s after line {line:.0f}."
        )
    return flight


def fill(time: Array, values: Array) -> Array:
    """Straight lines through the known values."""
    known = np.isfinite(values)
    if not known.any():
        raise TrackError("expected an altitude and a speed on some row in the air")
    return np.interp(time, time[known], values[known])


def _without_false_zeros(track: Recording) -> Array:
    """Feeds write an altitude of 0 when they have none. A real one comes with slowing down."""
    altitude = track.altitude.copy()
    for start, stop in runs(altitude == 0):
        if start and stop < len(altitude) and min(altitude[start - 1], altitude[stop]) > 300:
            around = min(track.speed[start - 1], track.speed[stop])
            if not (track.speed[start:stop] < 0.7 * around).any():
                altitude[start:stop] = np.nan
    return altitude


def _despike(time: Array, values: Array, allowance: float, rate: float) -> Array:
    """Blank what departs from the running median by more than the aircraft could have moved."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 5:
        return values
    spacing = np.gradient(time[known])
    half = int(np.clip(20 / np.median(spacing), 3, 30))
    median = median_filter(values[known], 2 * half + 1, mode="mirror")
    # Near an end the median lags a steady climb.
    spacing[:half] *= half
    spacing[max(half, len(known) - half) :] *= half
    spikes = np.abs(values[known] - median) > allowance + rate * spacing
    cleaned = values.copy()
    cleaned[known[spikes]] = np.nan
    return cleaned


def _the_flight(track: Recording, height: Array, pace: Array, taxi: float) -> tuple[int, int]:
    """The rows between the last taxiing before the flight and the first after it."""
    moving = pace > taxi
    for start, stop in runs(~moving):
        if start and stop < len(pace):
            sudden = min(pace[start - 1], pace[stop]) > 2 * taxi
            lower = height[start:stop].min() < min(height[start - 1], height[stop]) - _SCREEN_HEIGHT
            aloft = (
                height[start:stop].min() > height.min() + 300
                or track.time[stop] - track.time[start] < 60
            )
            moving[start:stop] = sudden and aloft and not lower
    spells = runs(moving)
    flights = [
        run for run in spells if np.ptp(height[max(run[0] - 1, 0) : run[1]]) > 3 * _SCREEN_HEIGHT
    ]
    if not flights and height.max() > 0 and pace.max() < 2 * pace.min():
        flights = spells  # level flight from end to end
    if not flights:
        raise TrackError("the aircraft never leaves the ground; check the columns and their units")
    flights = [run for run in flights if run[1] - run[0] > 2] or flights[:1]
    start, stop = flights[0]
    # A receiver often loses an aircraft near the ground, so a stop may show only as a gap.
    low = height[start:stop] < height.min() + np.ptp(height) / 4
    stops = np.flatnonzero((np.diff(track.time[start:stop]) > 3 * _LONG_GAP) & low[1:] & low[:-1])
    if len(flights) > 1 or len(stops):
        second = flights[1][0] if len(flights) > 1 else start + stops[0] + 1
        raise TrackError(
            "a second flight starts here; keep the rows of one flight", track.line[second]
        )
    return start, stop


def _roll(time: Array, height: Array, pace: Array, after_taxi: bool) -> int:
    """How many leading rows are a take-off roll. Reversed, it finds the landing roll."""
    airborne = int(np.argmax(height > height[0] + _SCREEN_HEIGHT))
    if not airborne or time[airborne - 1] - time[0] > _LONGEST_ROLL:
        return 0
    if height[:airborne].min() < height[0] - _DEEPEST_DIP:
        return 0
    # A lone first row at flying speed is in the air, unless a feed marks it as ground with a 0.
    rolling = pace[0] < 0.8 * pace[airborne] and (airborne > 1 or after_taxi)
    jump = height[0] == 0 and height[airborne] > 30 * (time[airborne] - time[airborne - 1])
    return airborne if rolling or jump or (after_taxi and airborne > 1) else 0
