"""A flight plan of climbs, cruises, descents and holds, turned into a profile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hemsim.errors import BadValueError, KeyPath
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import Atmosphere, SpeedKind
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight, Leg, ground_covered

SegmentKind = Literal["climb", "cruise", "descent", "hold"]

# TAS is straight between points this far apart in height, to about 1e-6 of itself.
_POINT_SPACING = 25.0  # m
_NAUTICAL_MILE = 1852.0


@dataclass(frozen=True)
class Segment:
    """A cruise with neither `distance` nor `duration` fills the range."""

    kind: SegmentKind
    name: str
    speed_kind: SpeedKind
    speed: float
    acceleration: float
    to: float = 0.0
    rate: float = 0.0
    distance: float | None = None
    duration: float | None = None

    @property
    def fills_range(self) -> bool:
        return self.kind == "cruise" and self.distance is None and self.duration is None


class _Piece(NamedTuple):
    """One segment as flown, with time counted from its start."""

    time: Array
    altitude: Array
    airspeed: Array
    distance: float


def plan_flight(
    segments: Sequence[Segment], start_altitude: float, total: float | None, air: Atmosphere
) -> Flight:
    """Join the segments. `total` is the range in m. Faults name keys under `flight`."""
    fillers = [index for index, segment in enumerate(segments) if segment.fills_range]
    if len(fillers) > 1:
        raise BadValueError(
            _key(segments, fillers[1]),
            "only one cruise can fill the range; give this one a distance or a duration",
        )
    if fillers and total is None:
        raise BadValueError(
            _key(segments, fillers[0]), "expected a distance, a duration, or flight.range to fill"
        )
    pieces = _fly(segments, start_altitude, air, 0.0)
    if total is not None:
        covered = sum(piece.distance for piece in pieces)
        if covered > total * (1 + 1e-3 * (not fillers)):
            raise BadValueError(
                ("flight", "range"),
                f"the {'other ' * bool(fillers)}segments cover {_both_units(covered)}, "
                f"more than the range of {_both_units(total)}",
            )
        if not fillers and covered < total * (1 - 1e-3):
            raise BadValueError(
                ("flight", "range"),
                f"the segments cover {_both_units(covered)} of the range of {_both_units(total)}, "
                "and no cruise is free to fill it; remove range, or one cruise's length",
            )
        # The cruise's final speed moves the distance of what follows, so repeat until it settles.
        fill = 0.0
        for _ in range(50 if fillers else 0):
            fill = max(fill + total - covered, 0.0)
            pieces = _fly(segments, start_altitude, air, fill)
            covered = sum(piece.distance for piece in pieces)
            if abs(covered - total) <= 1e-10 * total:
                break
    return _join(segments, pieces)


def _key(segments: Sequence[Segment], index: int) -> KeyPath:
    return ("flight", "segments", index, segments[index].kind)


def _both_units(distance: float) -> str:
    return f"{distance / 1e3:.1f} km ({distance / _NAUTICAL_MILE:.1f} NM)"


def _fly(
    segments: Sequence[Segment], altitude: float, air: Atmosphere, fill: float
) -> list[_Piece]:
    pieces: list[_Piece] = []
    for index, segment in enumerate(segments):
        entry = float(pieces[-1].airspeed[-1]) if pieces else None
        pieces.append(_fly_one(segment, _key(segments, index), altitude, entry, air, fill))
        altitude = float(pieces[-1].altitude[-1])
    return pieces


def _fly_one(
    segment: Segment, key: KeyPath, start: float, entry: float | None, air: Atmosphere, fill: float
) -> _Piece:
    level = segment.kind in ("cruise", "hold")
    rise = 0.0 if level else segment.to - start
    if not level and (rise <= 0 if segment.kind == "climb" else rise >= 0):
        side = "above" if segment.kind == "climb" else "below"
        raise BadValueError(
            (*key, "to"),
            f"expected an altitude {side} {start:.0f} m ({start / 0.3048:.0f} ft), "
            f"where this {segment.kind} starts",
        )
    altitude = np.linspace(start, start + rise, 2 + int(abs(rise) / _POINT_SPACING))
    target = air.true_airspeed(segment.speed_kind, segment.speed, altitude)
    if segment.speed_kind == "cas" and np.any(target >= air.sound_speed(altitude)):
        raise BadValueError((*key, "cas"), "this CAS is supersonic here; expected a subsonic one")
    entry = float(target[0]) if entry is None else entry
    slowest = min(entry, float(target.min()))
    if segment.rate >= slowest:
        raise BadValueError(
            (*key, "rate"),
            f"a {segment.kind} of {segment.rate:.4g} m/s is steeper than the airspeed of "
            f"{slowest:.4g} m/s allows; expected a rate below the airspeed",
        )
    if segment.kind != "hold" and air.headwind >= math.sqrt(slowest**2 - segment.rate**2):
        raise BadValueError(
            ("atmosphere", "headwind"),
            f"expected less than the airspeed, which is {slowest:.4g} m/s in '{segment.name}'",
        )
    if not level:
        duration = abs(rise) / segment.rate
    elif segment.duration is not None:
        duration = segment.duration
    else:
        distance = fill if segment.distance is None else segment.distance
        speeds = entry - air.headwind, float(target[0]) - air.headwind
        duration = _time_to_cover(distance, *speeds, segment.acceleration)
    even = np.linspace(0.0, duration, len(altitude))
    time, airspeed = _ramp(even, target, entry, segment.acceleration)
    altitude = np.interp(time, even, altitude)
    gained = 0.0
    if segment.kind != "hold":
        gained = float(ground_covered(time, altitude, airspeed, air.headwind).sum())
    return _Piece(time, altitude, airspeed, gained)


def _time_to_cover(distance: float, entry: float, final: float, acceleration: float) -> float:
    ramp_time = abs(final - entry) / acceleration
    ramp_distance = ramp_time * (entry + final) / 2
    if distance >= ramp_distance:
        return ramp_time + (distance - ramp_distance) / final
    reached = math.sqrt(entry**2 + 2 * math.copysign(acceleration, final - entry) * distance)
    return 2 * distance / (entry + reached)


def _ramp(time: Array, target: Array, entry: float, acceleration: float) -> tuple[Array, Array]:
    """Change speed steadily from `entry` until it meets the target, then follow the target."""
    direction = 1.0 if target[0] >= entry else -1.0
    ramp = entry + direction * acceleration * time
    behind = direction * (target - ramp)
    if behind[0] <= 1e-9:
        return time, target
    if behind.min() >= 0:
        return time, ramp
    met = int(np.argmax(behind < 0))
    share = behind[met - 1] / (behind[met - 1] - behind[met])
    moment = time[met - 1] + share * (time[met] - time[met - 1])
    speeds = (ramp[:met], [entry + direction * acceleration * moment], target[met:])
    return np.insert(time, met, moment), np.concatenate(speeds)


def _join(segments: Sequence[Segment], pieces: Sequence[_Piece]) -> Flight:
    legs: list[Leg] = []
    for segment, piece in zip(segments, pieces, strict=True):
        start = legs[-1].end if legs else 0.0
        legs.append(Leg(segment.name, start, start + float(piece.time[-1]), segment.kind == "hold"))
    time = np.concatenate([leg.start + piece.time for leg, piece in zip(legs, pieces, strict=True)])
    time, distinct = np.unique(time, return_index=True)
    return Flight(
        altitude=Curve(time, np.concatenate([piece.altitude for piece in pieces])[distinct]),
        airspeed=Curve(time, np.concatenate([piece.airspeed for piece in pieces])[distinct]),
        duration=legs[-1].end,
        legs=tuple(legs),
    )
