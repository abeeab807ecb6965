"""From a flight plan to its path: each segment flown in turn, with a cruise stretched to the range.

model/segments.py has the kinematics of one segment. A plan that has no path, such as a climb to an
altitude below its start, raises `BadValueError` with the key of the segment.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hemsim.errors import BadValueError
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight, Span
from hemsim.model.segments import FlightPlan, Path, Piece, Segment
from hemsim.wording import format_altitude, format_distance

# A cruise has filled the range once the flight is within this share of it.
_FILLED = 1e-10
_MOST_STRETCHES = 50
# With no cruise to stretch, the segments may miss a given range by this share.
_RANGE_MISS = 1e-3


class FlownSegment(NamedTuple):
    """One segment, as flown from one start."""

    segment: Segment
    piece: Piece
    distance: float  # m over the ground
    speed: float  # m/s at its end
    target: float  # m/s, which it should have there


def flight_of(plan: FlightPlan, flown: Sequence[FlownSegment]) -> Flight:
    """Return the flight that the segments of `fly_plan` make, end to end."""
    flight = join(plan.segments, [each.piece for each in flown])
    return replace(flight, plan=plan)


def fly_plan(plan: FlightPlan, air: Atmosphere) -> list[FlownSegment]:
    """Return each segment as flown. A cruise with no length of its own fills the range."""
    flown = _fly_segments(plan, air, 0.0)
    if plan.range is None:
        return flown

    covered = sum(each.distance for each in flown)
    fills = any(segment.fills_range for segment in plan.segments)
    _check_range(plan, plan.range, covered, fills)
    if not fills:
        return flown

    # The cruise's final speed moves the distance of what follows, so repeat until it settles.
    fill = 0.0
    for _ in range(_MOST_STRETCHES):
        fill = max(fill + plan.range - covered, 0.0)
        flown = _fly_segments(plan, air, fill)
        covered = sum(each.distance for each in flown)
        if abs(covered - plan.range) <= _FILLED * plan.range:
            break
    return flown


def _fly_segments(plan: FlightPlan, air: Atmosphere, fill: float) -> list[FlownSegment]:
    """Fly each segment from where the last ended. `fill` is the stretched cruise's length in m."""
    flown: list[FlownSegment] = []
    altitude, speed = plan.start_altitude, 0.0
    for segment in plan.segments:
        distance = fill if segment.fills_range else 0.0
        flown.append(_fly_segment(segment, altitude, speed, air, distance))
        altitude, speed = segment.end(altitude), flown[-1].speed
    return flown


# Filling a range, and a study of ranges, fly the same segments again with only the cruise changed.
@lru_cache(maxsize=64)
def _fly_segment(
    segment: Segment, altitude: float, speed: float, air: Atmosphere, fill: float
) -> FlownSegment:
    path = path_of(segment, altitude, air)
    if segment.on_wing:
        _check_speed(segment, min(speed or math.inf, path.target.min()), air)
    piece = segment.fly(path, np.array([speed]), air, fill)
    return FlownSegment(
        segment,
        piece,
        distance=segment.distance_gained(piece, air),
        speed=float(piece.airspeed[0, -1]),
        target=float(path.target[0, -1]),
    )


@lru_cache(maxsize=64)
def path_of(segment: Segment, start: float, air: Atmosphere) -> Path:
    """Return the points of one segment from the altitude `start` in m, once they prove sound."""
    rise = segment.end(start) - start
    if (segment.kind == "climb" and rise <= 0) or (segment.kind == "descent" and rise >= 0):
        side = "above" if segment.kind == "climb" else "below"
        problem = (
            f"expected an altitude {side} {format_altitude(start)}, "
            f"where this {segment.kind} starts"
        )
        if segment.airfield:
            name, elevation = segment.airfield
            problem += f". This height is above the {name}, at {format_altitude(elevation)}"
        raise BadValueError((*segment.key, "to"), problem)
    path = segment.path(np.array([start]), air)
    if segment.speed_kind == "cas" and np.any(path.target >= air.sound_speed(path.altitude)):
        problem = "this CAS is supersonic here; expected a subsonic one"
        raise BadValueError((*segment.key, "cas"), problem)
    return path


def check_one_cruise_fills(plan: FlightPlan) -> None:
    """Refuse a plan with two cruises of no length, or with one and no range."""
    fillers = [segment for segment in plan.segments if segment.fills_range]
    if len(fillers) > 1:
        problem = "only one cruise can fill the range; give this one a distance or a duration"
        raise BadValueError(fillers[1].key, problem)
    if fillers and plan.range is None:
        problem = f"expected a distance, a duration, or {fillers[0].key[0]}.range to fill"
        raise BadValueError(fillers[0].key, problem)


def _check_speed(segment: Segment, slowest: float, air: Atmosphere) -> None:
    """Refuse a rate of climb, or a headwind, that is more than the `slowest` airspeed in m/s."""
    if segment.rate >= slowest:
        raise BadValueError(
            (*segment.key, "rate"),
            f"a {segment.kind} of {segment.rate:.4g} m/s is steeper than the airspeed of "
            f"{slowest:.4g} m/s allows; expected a rate below the airspeed",
        )
    level = math.sqrt(slowest**2 - segment.rate**2) * math.cos(segment.angle)
    if not segment.stationary and segment.wind(air) >= level:
        owner = ("atmosphere",) if segment.headwind is None else segment.key
        problem = f"expected less than the airspeed, which is {slowest:.4g} m/s in '{segment.name}'"
        raise BadValueError((*owner, "headwind"), problem)


def _check_range(plan: FlightPlan, total: float, covered: float, fills: bool) -> None:
    """Refuse a range that the segments cannot match. They cover `covered` m before any stretch."""
    key = plan.segments[0].key[0], "range"
    done, whole = format_distance(covered), format_distance(total)
    if fills and covered > total:
        raise BadValueError(key, f"the other segments cover {done}, more than the range of {whole}")
    if not fills and covered > total * (1 + _RANGE_MISS):
        raise BadValueError(key, f"the segments cover {done}, more than the range of {whole}")
    if not fills and covered < total * (1 - _RANGE_MISS):
        raise BadValueError(
            key,
            f"the segments cover {done} of the range of {whole}, "
            "and no cruise is free to fill it; remove range, or one cruise's length",
        )


def join(segments: Sequence[Segment], pieces: Sequence[Piece]) -> Flight:
    """One flight from these pieces, end to end. A piece's rows also follow one another."""
    spans: list[Span] = []
    times, clock = [], 0.0
    for segment, piece in zip(segments, pieces, strict=True):
        starts = row_starts(piece, clock)
        times.append((starts[:-1, None] + piece.time).ravel())
        start, clock = clock, float(starts[-1])
        how = segment.stationary, segment.headwind, segment.regime
        spans.append(Span(segment.name, start, clock, *how, segment.key))
    time = np.concatenate(times)
    altitude = np.concatenate([piece.altitude.ravel() for piece in pieces])
    airspeed = np.concatenate([piece.airspeed.ravel() for piece in pieces])
    # A time stands twice only at a jump: in speed from or to 0, or from one row to the next.
    jumps = (np.abs(np.diff(airspeed)) > 1e-6) | (np.diff(altitude) != 0)
    kept = np.append(True, (np.diff(time) > 0) | jumps)
    time = time[kept]
    return Flight(Curve(time, altitude[kept]), Curve(time, airspeed[kept]), clock, (*spans,))


def row_starts(piece: Piece, start: float) -> Array:
    """The time at which `join` starts each row of a piece, and then the end of the last."""
    return np.concatenate(([start], piece.time[:, -1])).cumsum()
