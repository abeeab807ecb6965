"""Where a recording is on the ground, and so where its flights start and end.

No terrain is known, so the ground is told from the motion alone. A spell above taxiing speed is a
flight if it climbs, or goes further than any runway. What lies between two such spells is a landing
if it looks like one. Otherwise it is slow flight, such as a glider's in a strong wind.
"""

from __future__ import annotations

import itertools

import numpy as np

from hemsim.inputs.tracks.log import TrackError
from hemsim.inputs.tracks.recording import Recording, is_touchdown
from hemsim.model.arrays import Array, Indices, runs
from hemsim.model.geodesy import distances
from hemsim.model.series import gaps

LONGEST_ROLL = 120.0  # s
_SCREEN_HEIGHT = 10.0  # m above the runway, where the flight starts and ends
_DEEPEST_DIP = 60.0  # m; runways slope, and pressure altitude dips at rotation
_LONGEST_RUNWAY = 6000.0  # m
_SHORTEST_STOP = 1800.0  # s with no rows, near the ground

Span = tuple[int, int]


def without_false_zeros(track: Recording, zero_is_ground: bool, notes: list[str]) -> Recording:
    """Feeds write an altitude of 0 when they have none, and on the ground however high it is."""
    rows = np.flatnonzero(np.isfinite(track.altitude))
    known, altitude, speed = track.rows(rows), track.altitude.copy(), track.speed.copy()
    guessed = False
    for start, stop in runs(known.altitude == 0):
        # Each edge of the run: its own row, the row in the air beside it, and the way onwards.
        edges = [(start, start - 1, -1)] * (start > 0) + [(stop - 1, stop, 1)] * (stop < len(rows))
        if not edges:
            raise TrackError("the aircraft never leaves the ground: every altitude is 0")
        beside = [air for _, air, _ in edges]
        slows = (known.speed[start:stop] < 0.7 * np.fmin.reduce(known.speed[beside])).any()
        run = slice(rows[start], rows[stop - 1] + 1)
        if len(edges) == 2 and known.altitude[beside].min() > 300 and not slows:
            altitude[run] = np.nan
        elif any(_is_leap(known, *edge, stop - start, zero_is_ground) for edge in edges):
            altitude[run] = np.nan
            if slows or known.time[stop - 1] - known.time[start] <= LONGEST_ROLL:
                guessed |= not zero_is_ground
                speed[run] = 0.0
                for ground, air, way in edges:
                    if (height := _runway(known, ground, air, way)) is not None:
                        altitude[rows[ground]], speed[rows[ground]] = height, known.speed[ground]
    if guessed:
        notes.append("took an altitude of 0 to mark the ground, since it leaps from there.")
    return track._replace(altitude=altitude, speed=speed)


def _climb(track: Recording, air: int, way: int) -> float:
    """The rate over the next 20 s or so, going away from the ground."""
    far = int(np.searchsorted(track.time, track.time[air] + 20 * way)) - (way < 0)
    far = min(max(far, 0), len(track.time) - 1)
    span = abs(track.time[far] - track.time[air])
    return float((track.altitude[far] - track.altitude[air]) / span) if span else 0.0


def _is_leap(track: Recording, ground: int, air: int, way: int, zeros: int, marked: bool) -> bool:
    """Whether the step from 0 is more than the aircraft climbed. A lone 0 may be a waypoint."""
    span = abs(track.time[air] - track.time[ground])
    if marked:  # so only a runway near sea level keeps its 0
        runway = track.altitude[air] - max(_climb(track, air, way), 0) * span
        return bool(span > LONGEST_ROLL or runway > 3 * _SCREEN_HEIGHT)
    rate = max(1.5 * _climb(track, air, way), 5.0) if zeros > 1 else 30.0
    return bool(span <= LONGEST_ROLL and track.altitude[air] > _DEEPEST_DIP + rate * span)


def _runway(track: Recording, ground: int, air: int, way: int) -> float | None:
    """The height of a ground row at flying speed, where dropping it would lose much of a climb."""
    span = abs(track.time[air] - track.time[ground])
    gained = min(_climb(track, air, way) * span, track.altitude[air])
    lifting = track.speed[ground] >= 0.8 * track.speed[air] and span <= LONGEST_ROLL
    return float(track.altitude[air] - gained) if lifting and gained > _DEEPEST_DIP else None


def find_flights(track: Recording, height: Array, pace: Array, taxi: float) -> list[Span]:
    """The rows between the last taxiing before each flight and the first after it.

    `height` and `pace` are the altitude and a speed with no blanks. `taxi` is a speed in m/s.
    """
    time, moving = track.time, pace > taxi
    for start, stop in runs(~moving):  # a speed that drops out is no stop
        if start and stop < len(pace):
            sudden = min(pace[start - 1], pace[stop]) > 2 * taxi
            lower = height[start:stop].min() < min(height[start - 1], height[stop]) - _SCREEN_HEIGHT
            lasted, above = time[stop] - time[start], height[start:stop].min() - height.min()
            went = distances(track.points[[start - 1, stop]])[0]
            stood = went < 0.3 * pace[stop] * lasted and above < _SCREEN_HEIGHT
            aloft = above > 300 or (lasted < 60 and not stood)
            moving[start:stop] = sudden and aloft and not lower
    new_sessions = np.flatnonzero(np.diff(track.session)) + 1
    cuts = np.union1d(_unseen_stops(track, height, pace), new_sessions)
    spells: list[Span] = []
    for start, stop in runs(moving):
        inside = cuts[(cuts > start) & (cuts < stop)].tolist()
        spells += itertools.pairwise([start, *inside, stop])
    flights: list[Span] = []
    for start, stop in spells:
        if not _is_flight(start, stop, time, height, pace, taxi):
            continue
        if flights:
            is_cut = ((cuts >= flights[-1][1]) & (cuts <= start)).any()
            if not is_cut and not _is_landing(flights[-1][1], start, time, height, pace):
                start = flights.pop()[0]
        flights.append((start, stop))
    if not flights and height.max() > 0 and pace.max() < 2 * pace.min():
        flights = spells  # a short level flight from end to end
    if not flights:
        raise TrackError("the aircraft never leaves the ground; check the columns and their units")
    if np.ptp(height) < 3 and min(pace[0], pace[-1]) <= taxi:
        raise TrackError(
            f"the altitude is stuck at {height[0]:.0f} m from taxiing to {pace.max():.0f} m/s, so "
            "the aircraft never leaves the ground; name another column in flight.columns.altitude"
        )
    long = [(start, stop) for start, stop in flights if stop - start > 2]
    # In a table of a few waypoints, two rows may be a whole flight.
    return flights if not long or len(time) < 10 else long


def _unseen_stops(track: Recording, height: Array, pace: Array) -> Indices:
    """The rows that follow a stop which shows only as a gap.

    A receiver loses an aircraft near the ground, and a logger may be off between flights.
    """
    time = track.time
    low = height < height.min() + np.ptp(height) / 4
    stops = (np.diff(time) > _SHORTEST_STOP) & low[1:] & low[:-1]
    for at in gaps(time).tolist():
        if is_touchdown(at, time, height):
            distance = distances(track.points[at : at + 2])[0]
            if np.isnan(distance):
                stops[at] |= height[at : at + 2].max() < height.min() + 3 * _SCREEN_HEIGHT
            else:
                stops[at] |= distance < 0.3 * pace[at : at + 2].min() * (time[at + 1] - time[at])
    return np.flatnonzero(stops) + 1


def _is_flight(start: int, stop: int, time: Array, height: Array, pace: Array, taxi: float) -> bool:
    """Whether a spell of motion climbs 30 m, flies low, or is fast for longer than a roll."""
    if np.ptp(height[max(start - 1, 0) : stop]) > 3 * _SCREEN_HEIGHT:
        return True
    fast = pace[start:stop] > 2.4 * taxi  # 60% of a slow aircraft's cruise
    field = max(height[max(start - 1, 0)], height[min(stop, len(height) - 1)])
    if fast.sum() > 10 and np.median(height[start:stop][fast]) > field + _SCREEN_HEIGHT:
        return True
    spans = np.diff(time[start:stop]) * (fast & (pace[start:stop] > 10))[1:]
    # Only a file that climbs somewhere shows what the flying speed is.
    if np.ptp(height) > 3 * _SCREEN_HEIGHT and spans.sum() > LONGEST_ROLL:
        return True
    return bool(spans @ pace[start + 1 : stop] > _LONGEST_RUNWAY)


def _is_landing(start: int, stop: int, time: Array, height: Array, pace: Array) -> bool:
    """Whether the slow rows between two spells of flight are on the ground.

    They must be level, and two of these must hold: they follow a descent, they are at the lowest
    height of the file, and they last 90 s. A standstill, or half an hour, settles it alone.
    """
    heights, duration = height[start:stop], time[stop] - time[start - 1]
    if np.median(pace[start:stop]) == 0 or duration > _SHORTEST_STOP:
        return True
    low, high = np.percentile(heights, [10, 90])
    is_level = high - low < max(3 * _SCREEN_HEIGHT, 0.05 * duration)
    approach = height[min(time.searchsorted(time[start] - 300), max(start - 5, 0)) : start]
    descended = approach.max() > low + _SCREEN_HEIGHT
    is_lowest = low < height.min() + min(3 * _SCREEN_HEIGHT, np.ptp(height) / 4)
    return bool(is_level and sum(map(bool, (descended, is_lowest, duration > 90))) >= 2)


def roll(time: Array, height: Array, pace: Array, after_taxi: bool) -> int:
    """How many leading rows are a take-off roll. Reversed, it finds the landing roll."""
    airborne = int(np.argmax(height > height[0] + _SCREEN_HEIGHT))
    if not airborne or time[airborne - 1] - time[0] > LONGEST_ROLL:
        return 0
    if height[:airborne].min() < height[0] - _DEEPEST_DIP:
        return 0
    # A lone first row at flying speed is in the air.
    rolling = pace[0] < 0.8 * pace[airborne] and (airborne > 1 or after_taxi)
    return airborne if rolling or (after_taxi and airborne > 1) else 0
