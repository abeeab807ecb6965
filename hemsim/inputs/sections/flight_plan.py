"""Segments joined into a flight: each checked where it starts, and one stretched to the range."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hemsim.errors import BadValueError, Caution
from hemsim.inputs.sections.base import ReportedError
from hemsim.inputs.sections.context import Context
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.failures import Failure
from hemsim.model.flight import Flight
from hemsim.model.mission import Mission
from hemsim.model.segments import Path, Piece, Segment, join
from hemsim.wording import FOOT, format_distance, format_time


def plan_flight(
    segments: Sequence[Segment],
    start: float,
    total: float | None,
    air: Atmosphere,
    context: Context,
) -> Flight:
    """`start` is the first altitude, and `total` the range in m."""
    section = segments[0].key[0]
    fillers = [segment for segment in segments if segment.fills_range]
    if len(fillers) > 1:
        problem = "only one cruise can fill the range; give this one a distance or a duration"
        raise BadValueError(fillers[1].key, problem)
    if fillers and total is None:
        problem = f"expected a distance, a duration, or {section}.range to fill"
        raise BadValueError(fillers[0].key, problem)
    paths = _paths(segments, start, air, context)
    pieces = _fly(segments, paths, air)
    if total is not None:
        covered = _distance(segments, pieces, air)
        _check_range(section, covered, total, bool(fillers))
        # The cruise's final speed moves the distance of what follows, so repeat until it settles.
        fill = 0.0
        for _ in range(50 if fillers else 0):
            fill = max(fill + total - covered, 0.0)
            pieces = _fly(segments, paths, air, fill, pieces[: segments.index(fillers[0])])
            covered = _distance(segments, pieces, air)
            if abs(covered - total) <= 1e-10 * total:
                break
    for segment, path, piece in zip(segments, paths, pieces, strict=True):
        _note_speed_missed(segment, path, piece, context)
    return join(segments, pieces)


def check_branch(failure: Failure, start: float, air: Atmosphere, context: Context) -> list[float]:
    """Check a failure's branch from this altitude, and return the durations of its segments."""
    segments, altitude = [], start
    for segment in failure.segments:
        if segment.is_ahead(np.array([altitude]))[0]:
            segments.append(segment)
            altitude = altitude if segment.to is None else segment.to
    paths = _paths(segments, start, air, context)
    pieces = _fly(segments, paths, air)
    for segment, path, piece in zip(segments, paths, pieces, strict=True):
        _note_speed_missed(segment, path, piece, context)
    return [float(piece.time[0, -1]) for piece in pieces]


def _paths(
    segments: Sequence[Segment], start: float, air: Atmosphere, context: Context
) -> list[Path]:
    paths, altitude, faults = [], np.array([start]), len(context.faults)
    for segment in segments:
        paths.append(path := segment.path(altitude, air))
        context.attempt(_check_path, segment, path.altitude[0], path.target[0], air)
        altitude = path.altitude[:, -1]
    if len(context.faults) > faults:
        raise ReportedError
    return paths


def _fly(
    segments: Sequence[Segment],
    paths: Sequence[Path],
    air: Atmosphere,
    fill: float = 0.0,
    flown: Sequence[Piece] = (),
) -> list[Piece]:
    """`flown` are the pieces of the first segments, where those are known already."""
    pieces = list(flown)
    for segment, path in zip(segments[len(flown) :], paths[len(flown) :], strict=True):
        arriving = pieces[-1].airspeed[:, -1] if pieces else np.zeros(1)
        if segment.on_wing:
            _check_speed(segment, min(arriving[0] or math.inf, path.target.min()), air)
        pieces.append(segment.fly(path, arriving, air, fill))
    return pieces


def _distance(segments: Sequence[Segment], pieces: Sequence[Piece], air: Atmosphere) -> float:
    flown = zip(segments, pieces, strict=True)
    return sum(segment.distance_gained(piece, air) for segment, piece in flown)


def _note_speed_missed(segment: Segment, path: Path, piece: Piece, context: Context) -> None:
    reached, target = piece.airspeed[0, -1], path.target[0, -1]
    if abs(reached - target) > 0.01 * target:
        said = (
            f"never reaches its speed. It ends after {format_time(piece.time[0, -1])} at "
            f"{reached:.4g} m/s TAS, not {target:.4g} m/s; "
            "make it longer, or raise its acceleration."
        )
        context.note(segment.key, Caution(said))


def note_odd_altitudes(mission: Mission, context: Context) -> None:
    """Only a climb, a descent or a hover changes the altitude, and one is easily forgotten.

    No terrain is modelled. The ground is taken to be at 0 m, and wherever the aircraft has taxied.
    """
    grounds = {0.0}

    def follow(flight: Flight, aloft: bool) -> bool:
        """`aloft` is whether the aircraft has climbed or flown level since it last descended."""
        heights = flight.altitude(np.array([0.0, *(leg.end for leg in flight.legs)])).tolist()
        for leg, start, end in zip(flight.legs, heights, heights[1:], strict=False):
            where, grounded = _in_both_units(start), start in grounds
            if end != start:
                aloft = end > start
            elif leg.regime.power_from == "wing":
                aloft = not grounded
                if grounded:
                    context.note(leg.key, f"is flown at {where}, since no climb comes before it.")
            elif leg.regime.power_from == "given":
                if aloft and not grounded:
                    said = f"is on the ground at {where}, since no descent comes before it."
                    context.note(leg.key, said)
                aloft = False
                grounds.add(start)
        return aloft

    aloft = follow(mission.flight, False)
    if mission.reserves.flight:
        follow(mission.reserves.flight, aloft)
    for failure in mission.failures:
        highest = float(mission.steps.edge_altitude[mission.edges(failure)].max())
        if branch := failure.flight_from(highest, mission.atmosphere):
            follow(branch, highest not in grounds)


def _in_both_units(altitude: float) -> str:
    return f"{altitude:.0f} m ({altitude / FOOT:.0f} ft)"


def _check_path(segment: Segment, altitude: Array, target: Array, air: Atmosphere) -> None:
    start, rise = altitude[0], altitude[-1] - altitude[0]
    if (segment.kind == "climb" and rise <= 0) or (segment.kind == "descent" and rise >= 0):
        raise BadValueError(
            (*segment.key, "to"),
            f"expected an altitude {'above' if segment.kind == 'climb' else 'below'} "
            f"{_in_both_units(start)}, where this {segment.kind} starts",
        )
    if segment.speed_kind == "cas" and np.any(target >= air.sound_speed(altitude)):
        problem = "this CAS is supersonic here; expected a subsonic one"
        raise BadValueError((*segment.key, "cas"), problem)


def _check_speed(segment: Segment, slowest: float, air: Atmosphere) -> None:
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


def _check_range(section: str | int, covered: float, total: float, fills: bool) -> None:
    done, whole = format_distance(covered), format_distance(total)
    if covered > total * (1 + 1e-3 * (not fills)):
        problem = f"the {'other ' * fills}segments cover {done}, more than the range of {whole}"
        raise BadValueError((section, "range"), problem)
    if not fills and covered < total * (1 - 1e-3):
        raise BadValueError(
            (section, "range"),
            f"the segments cover {done} of the range of {whole}, "
            "and no cruise is free to fill it; remove range, or one cruise's length",
        )
