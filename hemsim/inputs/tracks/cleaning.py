"""Turns a recording into one flight that is smooth enough to fly at any step.

`clean` blanks the spikes, picks the flight, drops its ground rolls and reports what is missing.
`smooth` draws straight lines through the blanks, applies a Gaussian filter, and works out the true
airspeed.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.tables.columns import listed
from hemsim.inputs.tracks import ground
from hemsim.inputs.tracks.log import SPEEDS, TrackError
from hemsim.inputs.tracks.recording import ENOUGH, Recording
from hemsim.model.arrays import Array, Mask, runs
from hemsim.model.atmosphere import Atmosphere, is_outside, standard_temperature
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight
from hemsim.model.geodesy import distances, longest_path
from hemsim.model.series import blur, coverage, despike, gaps

_TAXI_SPEED = 20.0  # m/s, or less for a slow aircraft
_SHORTEST_FLIGHT = 10.0  # s
_LONGEST_HELD = 60.0  # s at an end of the flight, where there is nothing to draw a line to
_LONG_BLANK = 180.0  # s
_LONG_GAP = 600.0  # s
_STEEPEST_FIELD = 100.0  # m of height that taxiing and a sensor's drift may explain
_CIRCUIT_HEIGHT = 300.0  # m; an end that is lower passes for a runway
# Quantised altitudes and gusts would read as bursts of power that a long step averages away
# and a short one does not. Half the default step removes them.
_WIDTH = 30.0  # s, the Gaussian's standard deviation
_LONGEST_FLIGHT = 30 * 86400.0  # s
_FASTEST = 450.0  # m/s
_ODDEST_DAY = 60.0  # K from the standard temperature; beyond it the probe has failed


def clean(track: Recording, leg: int | None, notes: list[str]) -> Recording:
    """The airborne rows, with NaN in place of each value that cannot be right."""
    if min(np.isfinite(track.altitude).sum(), np.isfinite(track.speed).sum()) < 2:
        raise TrackError("expected two or more rows with different times, an altitude and a speed")
    _refuse_absurd(track)
    raw, time = track, track.time
    track = track._replace(
        altitude=despike(time, track.altitude, 60.0, 25.0),
        speed=despike(time, track.speed, 8.0, 0.5),
        groundspeed=despike(time, track.groundspeed, 8.0, 0.5),
    )
    height = fill(time, track.altitude)
    # An airspeed is often blank on and near the ground.
    pace = fill(time, np.where(np.isnan(raw.speed), track.groundspeed, track.speed))
    high = height >= (height.min() + height.max()) / 2
    taxi = min(_TAXI_SPEED, float(np.percentile(pace[high], 75)) / 4)

    flights = ground.find_flights(track, height, pace, taxi)
    index = _choose(track, height, flights, leg, notes)
    start, stop = flights[index]
    # The rows on the ground reach as far as the flights either side.
    begin = flights[index - 1][1] if index else 0
    end = flights[index + 1][0] if index + 1 < len(flights) else len(time)
    ahead = slice(start, stop)
    first = start + ground.roll(time[ahead], height[ahead], pace[ahead], start > begin)
    back = slice(stop - 1, first - 1 if first else None, -1)
    last = stop - ground.roll(-time[back], height[back], pace[back], stop < end)
    if last - first < 2:
        raise TrackError("expected two or more rows in the air", track.line[start])
    if first > begin or last < end:
        before, after = time[first] - time[begin], time[end - 1] - time[last - 1]
        notes.append(
            f"dropped the ground roll: {first - begin} rows ({before:.0f} s) before take-off and "
            f"{end - last} rows ({after:.0f} s) after landing."
        )
    for dropped in (height[begin:start], height[stop:end]):
        change = np.ptp(np.percentile(dropped, [5, 95])) if len(dropped) else 0
        if change > _STEEPEST_FIELD and len(flights) == 1:
            problem = f"the altitude changes by {change:.0f} m in slow rows at an end of the track"
            notes.append(Caution(f"{problem}. They are taken as on the ground, and are not flown."))

    flight, raw = track.rows(slice(first, last)), raw.rows(slice(first, last))
    bad_heights = np.isnan(flight.altitude).sum() - np.isnan(raw.altitude).sum()
    bad_speeds = np.isnan(flight.speed).sum() - np.isnan(raw.speed).sum()
    if bad_heights or bad_speeds:
        notes.append(f"removed {bad_heights} altitude and {bad_speeds} speed spikes.")
    flight = _without_slow_rows(flight, taxi, notes)
    flight = _without_blank_ends(flight, notes)
    _refuse_absurd(flight)
    _report_gaps(flight, notes)
    _report_ends(flight, np.concatenate((time[begin:first], time[last:end])), notes)
    return _across_gaps(flight, notes)


def _without_slow_rows(flight: Recording, taxi: float, notes: list[str]) -> Recording:
    """Blank the speeds at which no wing flies, and the slowing and speeding up beside them."""
    speed = flight.speed.copy()
    for start, stop in runs(flight.speed <= taxi):
        while start > 1 and flight.speed[start - 1] < 0.97 * flight.speed[start - 2]:
            start -= 1
        while stop < len(speed) - 1 and flight.speed[stop] < 0.97 * flight.speed[stop + 1]:
            stop += 1
        speed[start:stop] = np.nan
    slow = np.flatnonzero(np.isnan(speed) & np.isfinite(flight.speed))
    if len(slow):
        notes.append(
            f"dropped the speed of {len(slow)} rows in the air that are too slow to fly, the first "
            f"at line {flight.line[slow[0]]:.0f}."
        )
    return flight._replace(speed=speed)


def _across_gaps(flight: Recording, notes: list[str]) -> Recording:
    """Give each long gap the mean ground speed that the positions on either side of it show.

    Two rows go in, a twentieth of the gap from each end. Between them the speeds are k times those
    of a straight line, whose mean is v, so that the gap's mean is v·(1 + 0.95·(k − 1)).
    """
    known = np.flatnonzero(np.isfinite(flight.speed))
    for at in gaps(flight.time[known])[::-1].tolist():
        ends = flight.rows(known[at : at + 2])
        span, distance = ends.time[1] - ends.time[0], distances(ends.points)[0]
        beside = np.where(ends.groundspeed > 0, ends.groundspeed, np.nan).mean()
        share = distance / span / beside
        if span <= _LONG_BLANK or not abs(share - 1) > 0.02:
            continue
        shown = (
            f"the positions are {distance / 1000:.1f} km apart over the gap of {span:.0f} s after "
            f"line {ends.line[0]:.0f}"
        )
        if not 0.5 < share < 2.5:  # it circled, or the clock is wrong
            problem = f"{shown}, but the speeds beside it give {beside * span / 1000:.1f} km"
            notes.append(Caution(f"{problem}. Flew those speeds; check the clock."))
            continue
        # Round a turn the path is longer than the chord, and may well fit the speeds beside it.
        around = known[np.clip([at - 5, at, at + 1, at + 6], 0, len(known) - 1)]
        distance = max(distance, min(beside * span, longest_path(flight.points[around])))
        share = distance / span / beside
        notes.append(f"{shown}, and it is flown at {distance / span:.0f} m/s over the ground.")
        times, factor = ends.time + np.array([span, -span]) / 20, 1 + (share - 1) / 0.95
        added = ends._replace(
            time=times,
            altitude=np.interp(times, flight.time, fill(flight.time, flight.altitude)),
            speed=factor * np.interp(times, ends.time, ends.speed),
            groundspeed=factor * np.interp(times, ends.time, ends.groundspeed),
        )
        places = flight.time.searchsorted(times)
        columns = zip(flight[:-1], added[:-1], strict=True)
        merged = [np.insert(column, places, new, axis=0) for column, new in columns]
        flight = Recording._make([*merged, flight.speed_kind])
    return flight


def _refuse_absurd(track: Recording) -> None:
    """Times in the wrong unit. Left alone, the climb would be removed as spikes."""
    duration, advice = track.time[-1] - track.time[0], "check the units, in flight.columns"
    if duration < _SHORTEST_FLIGHT:
        raise TrackError(f"the flight lasts only {duration:.3g} s; {advice}", track.line[0])
    known = track.rows(np.flatnonzero(np.isfinite(track.altitude)))
    fastest = max(fill(track.time, track.speed).max(), 50.0)
    steep = np.abs(np.diff(known.altitude)) > 60 + fastest * np.diff(known.time)
    if steep.sum() > max(1, 0.25 * len(steep)):
        line = known.line[np.argmax(steep) + 1]
        raise TrackError(f"the climb is steeper than the airspeed; {advice}", line)


def _choose(
    track: Recording, height: Array, flights: list[ground.Span], leg: int | None, notes: list[str]
) -> int:
    """Which of the flights to fly."""
    described = [
        f"{number} (from line {track.line[start]:.0f}, "
        f"{track.time[stop - 1] - track.time[start]:.0f} s, up to {height[start:stop].max():.0f} m)"
        for number, (start, stop) in enumerate(flights, 1)
    ]
    if leg is None and len(flights) > 1:
        problem = "a second flight starts here; choose one with flight.leg"
        raise TrackError(f"{problem}: {listed(described, 12)}", track.line[flights[1][0]])
    if leg is None:
        return 0
    if leg > len(flights):
        problem = f"there is no flight {leg} for flight.leg"
        raise TrackError(f"{problem}; expected {listed(described, 12)}")
    notes.append(f"chose flight {described[leg - 1]} of {len(flights)}.")
    return leg - 1


def fill(time: Array, values: Array) -> Array:
    """Straight lines through the known values."""
    known = np.isfinite(values)
    if not known.any():
        raise TrackError("expected an altitude and a speed on some row in the air")
    return np.interp(time, time[known], values[known])


def _without_blank_ends(flight: Recording, notes: list[str]) -> Recording:
    for field, name in (("altitude", "altitude"), ("speed", SPEEDS[flight.speed_kind])):
        time, known = flight.time, np.flatnonzero(np.isfinite(getattr(flight, field)))
        if not len(known):
            raise TrackError(f"no row in the air has the {name}", flight.line[0])
        kept = [0, len(time) - 1]
        for end, which, word in ((0, "first", "before"), (-1, "last", "after")):
            blank = abs(time[known[end]] - time[end])
            if blank > _LONGEST_HELD:
                kept[end] = known[end]
                where = f"{word} line {flight.line[known[end]]:.0f}"
                said = f"cut off the {which} {blank:.0f} s, which have no {name} ({where})"
                notes.append(Caution(f"{said}. The results leave that part out."))
        flight = flight.rows(slice(kept[0], kept[1] + 1))
    if len(flight.time) < 2:
        raise TrackError("expected two or more rows in the air with an altitude and a speed")
    return flight


def _report_gaps(flight: Recording, notes: list[str]) -> None:
    """Say where the flight is a straight line for want of data."""
    spacing = np.diff(flight.time)
    for values, name in ((flight.altitude, "altitude"), (flight.speed, SPEEDS[flight.speed_kind])):
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < len(values):
            marks = np.union1d(known, [0, len(values) - 1])
            blank = (np.diff(marks) > 1) | np.isnan(values[marks[1:]] + values[marks[:-1]])
            spans = np.diff(flight.time[marks]) * blank
            note = (
                f"bridged {len(values) - len(known)} rows with no {name}; the longest stretch is "
                f"{spans.max():.0f} s, after line {flight.line[marks[np.argmax(spans)]]:.0f}."
            )
            notes.append(Caution(note) if spans.max() > _LONG_BLANK else note)
    # Rows that are all far apart are waypoints, and their author meant the lines between them.
    unusual = spacing.max() > 10 * np.median(spacing) and len(spacing) > 20
    if spacing.max() > (_LONG_BLANK if unusual else _LONG_GAP):
        line = flight.line[np.argmax(spacing)]
        note = f"assumed a straight line over a gap of {spacing.max():.0f} s after line {line:.0f}."
        notes.append(Caution(note) if unusual and spacing.max() > _LONG_GAP else note)


def _report_ends(flight: Recording, grounded: Array, notes: list[str]) -> None:
    """Say if a take-off or a landing is missing. `grounded` are the times seen on the ground."""
    height = fill(flight.time, flight.altitude)
    for end, verb, part in ((0, "starts", "take-off"), (-1, "ends", "landing")):
        beyond = grounded[(grounded > flight.time[0]) == bool(end)]
        seen = (np.abs(beyond - flight.time[end]) <= ground.LONGEST_ROLL).any()
        if not seen and height[end] > _CIRCUIT_HEIGHT:
            note = (
                f"the track {verb} in the air, at {height[end]:.0f} m: it shows no {part}, so the "
                "results may cover only part of a flight."
            )
            # With rows on the ground further off, the file looks whole and is not.
            notes.append(Caution(note) if len(beyond) else note)


def smooth(track: Recording, air: Atmosphere, notes: list[str]) -> Flight:
    time = track.time - track.time[0]
    duration = float(time[-1])
    if duration > _LONGEST_FLIGHT:
        line = track.line[np.argmax(np.diff(time)) + 1]
        raise TrackError(f"the flight lasts {duration / 86400:.0f} days; check the times", line)
    width = min(_WIDTH, duration / 20)
    grid = np.linspace(0, duration, int(duration / width * 15) + 1)

    def curve(values: Array) -> Curve:
        return Curve(grid, blur(time, fill(time, values), grid, width))

    def refuse(wrong: Mask, problem: str) -> None:
        if wrong.any():
            row = min(int(np.searchsorted(time, grid[np.argmax(wrong)])), len(time) - 1)
            raise TrackError(f"{problem}; check the units, in flight.columns", track.line[row])

    altitude, speeds = curve(track.altitude), curve(track.speed).values
    heights = altitude.values
    refuse(is_outside(heights), "the altitude is outside -2 to 20 km")
    offsets = _isa_offsets(track, notes)
    offset = None if offsets is None else curve(offsets)

    groundspeed = None
    if track.speed_kind == "groundspeed":
        groundspeed, speeds = Curve(grid, speeds), speeds + air.headwind
        wind = f"plus the headwind of {air.headwind:.3g} m/s" if air.headwind else "as in still air"
        notes.append(f"assumed that true airspeed is the ground speed, {wind}.")
    elif coverage(time, track.groundspeed > 0) >= ENOUGH:
        groundspeed = curve(track.groundspeed)
    elif np.isfinite(track.groundspeed).any():
        notes.append("took the distance from the airspeed, since the ground speed has long gaps.")
    if track.speed_kind == "cas":
        # The pitot pressure fixes the Mach number, so the temperature acts through sound's speed.
        warmth = 1 + (offset.values if offset else air.isa_offset) / standard_temperature(heights)
        speeds = Atmosphere().true_airspeed("cas", cast(float, speeds), heights) * np.sqrt(warmth)
        source = "the recorded temperature" if offset else "atmosphere.isa_offset"
        notes.append(f"took the indicated airspeed as calibrated, and made it true with {source}.")
    notes.append(
        f"smoothed over {width:.3g} s, leaving {duration:.0f} s in the air, "
        f"up to {heights.max():.0f} m."
    )

    refuse(speeds > _FASTEST, f"the speed is above {_FASTEST:.0f} m/s")
    if groundspeed:
        refuse(groundspeed.values > _FASTEST, f"the ground speed is above {_FASTEST:.0f} m/s")
    steep = np.abs(np.gradient(heights, grid)) >= 0.9 * speeds
    if air.headwind < 0 and track.speed_kind == "groundspeed" and (speeds <= 0).any():
        raise TrackError("the tailwind in atmosphere.headwind is above the track's ground speed")
    refuse(steep, "the climb is steeper than the airspeed")
    airspeed = Curve(grid, speeds)
    return Flight(altitude, airspeed, duration, groundspeed=groundspeed, isa_offset=offset)


def _isa_offsets(track: Recording, notes: list[str]) -> Array | None:
    """The recorded temperature less the standard one, if there is enough of it to use."""
    if not np.isfinite(track.temperature).any():
        return None
    offsets = track.temperature - standard_temperature(fill(track.time, track.altitude))
    odd = np.abs(offsets) > _ODDEST_DAY
    offsets[odd] = np.nan
    share = coverage(track.time, np.isfinite(offsets))
    if odd.any():
        note = f"dropped {odd.sum()} air temperatures more than {_ODDEST_DAY:.0f} K from standard."
        notes.append(Caution(f"{note} Check their unit.") if share < ENOUGH else note)
    if share < ENOUGH:
        notes.append(f"left the air temperature unused: it covers {share:.0%} of the flight.")
        return None
    notes.append(
        f"the recorded air temperature, {np.nanmin(offsets):+.0f} to {np.nanmax(offsets):+.0f} K "
        "from standard, replaces atmosphere.isa_offset."
    )
    return offsets
