"""The path of a flight plan: altitude and true airspeed against time, from a list of segments.

This is kinematics alone, and no aircraft takes part. Each segment starts at the altitude and speed
at which the last one ended, and changes speed at a steady acceleration until it meets its own:

    v(t) = v₀ ± a·t                 on the level, or at a given rate of climb
    v(x)²/2 = v₀²/2 ± a·x           along a slope of a given angle, x being the path flown

A segment can be flown from many starts at once, as a failure's branches need. So the arrays here
have a row for each start and a column for each point, and a short row repeats its last point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from hemsim.errors import KeyPath
from hemsim.model.arrays import Array, Mask, PerStep
from hemsim.model.atmosphere import Atmosphere, SpeedKind

SegmentKind = Literal["taxi", "takeoff", "hover", "climb", "cruise", "hold", "descent"]

# TAS is straight between points this far apart in height, to about 1e-6 of itself.
_POINT_SPACING = 25.0  # m
_REACHED = 1e-3  # m; an altitude this close is the same one


class Runway(NamedTuple):
    """A take-off that must clear 50 ft within `distance` m, with flaps that give `cl_max`."""

    distance: float
    cl_max: float


class Regime(NamedTuple):
    """What holds throughout a part of the flight, beside its path.

    The shaft power follows from the forces on a `wing` or a `rotor`, or else it is `given`. It is
    given in W, for each kg of mass, or by the `runway` that a take-off has.
    """

    power_from: Literal["wing", "rotor", "given"] = "wing"
    power: PerStep = 0.0  # W for the whole aircraft
    power_per_mass: float = 0.0  # W/kg
    extra_drag: float = 0.0
    cl_max: float | None = None
    turbine: bool | None = None  # pinned on or off
    turbine_boost: float = 1.0  # the factor on its maximum power
    motor_boost: float = 1.0
    runway: Runway | None = None


CLEAN = Regime()


class Airfield(NamedTuple):
    """One end of a flight, with its elevation in m above sea level."""

    name: Literal["departure", "arrival"]
    elevation: float


class Path(NamedTuple):
    """Evenly spaced points of a segment, before they are given times."""

    progress: Array  # from 0 at the segment's start to 1 at its end
    altitude: Array  # m
    target: Array  # the true airspeed asked for, in m/s


class Piece(NamedTuple):
    """A segment as flown, with time in s counted from its start."""

    time: Array
    altitude: Array
    airspeed: Array


@dataclass(frozen=True)
class Segment:
    """One line of a flight plan, in SI units.

    A climb or descent has a `rate` or an `angle` to the air, both positive. A cruise with neither
    `distance` nor `duration` fills the range. `to` is always above sea level. If it was given as a
    height, `airfield` is the one that it was measured from.
    """

    kind: SegmentKind
    name: str
    key: KeyPath
    regime: Regime = CLEAN
    speed_kind: SpeedKind = "tas"
    speed: float = 0.0
    acceleration: float = 1.0
    headwind: float | None = None
    to: float | None = None
    rate: float = 0.0
    angle: float = 0.0
    distance: float | None = None
    duration: float | None = None
    airfield: Airfield | None = field(default=None, compare=False)

    @property
    def on_wing(self) -> bool:
        return self.regime.power_from == "wing"

    @property
    def stationary(self) -> bool:
        return self.kind == "hold" or not self.on_wing

    @property
    def fills_range(self) -> bool:
        return self.kind == "cruise" and self.distance is None and self.duration is None

    def wind(self, air: Atmosphere) -> float:
        return air.headwind if self.headwind is None else self.headwind

    def end(self, start: float) -> float:
        """The altitude that it leaves, if it starts at this one."""
        return start if self.to is None else self.to

    def is_ahead(self, altitude: Array) -> Mask:
        """Whether it can start at each altitude. A climb or descent cannot once at its `to`."""
        if self.to is None or self.kind == "hover":
            return np.full(len(altitude), True)
        return (self.to - altitude) * (1 if self.kind == "climb" else -1) > _REACHED

    def path(self, start: Array, air: Atmosphere) -> Path:
        """From each of these altitudes."""
        start = start[:, None]
        if self.to is None:
            progress, altitude = np.arange(2.0) + 0 * start, start.repeat(2, axis=1)
        else:
            intervals = 1 + np.floor(np.abs(self.to - start) / _POINT_SPACING)
            progress = np.minimum(np.arange(intervals.max() + 1) / intervals, 1.0)
            altitude = np.where(progress < 1, start + progress * (self.to - start), self.to)
        return Path(progress, altitude, air.true_airspeed(self.speed_kind, self.speed, altitude))

    def fly(self, path: Path, arriving: Array, air: Atmosphere, fill: float = 0.0) -> Piece:
        """Give the path its times. `fill` is the distance of a cruise that fills the range.

        It starts at the `arriving` speed of the last segment if both are on the wing, and else at
        its own.
        """
        target, entry = path.target, path.target[:, :1]
        if self.on_wing:
            entry = np.where(arriving[:, None] > 0, arriving[:, None], entry)
        rise = np.abs(path.altitude[:, -1:] - path.altitude[:, :1])
        if self.angle:
            flown, altitude, kinetic = _ramp(
                path.progress * rise / math.sin(self.angle),
                path.altitude,
                target**2 / 2,
                entry**2 / 2,
                self.acceleration,
            )
            airspeed, time = np.sqrt(2 * kinetic), np.zeros_like(flown)
            time[:, 1:] = np.cumsum(_steps_in(flown) / _means(airspeed), axis=1)
            return Piece(time, altitude, airspeed)

        duration: PerStep
        if self.rate:
            duration = rise / self.rate
        elif self.duration is not None:
            duration = self.duration
        else:
            distance, wind = fill if self.distance is None else self.distance, self.wind(air)
            speeds = entry - wind, target[:, :1] - wind
            duration = _time_to_cover(distance, *speeds, self.acceleration)
        time = path.progress * duration
        return Piece(*_ramp(time, path.altitude, target, entry, self.acceleration))

    def distance_gained(self, piece: Piece, air: Atmosphere) -> float:
        """In m over the ground, by a piece that was flown from one start."""
        if self.stationary:
            return 0.0
        moves = _steps_in(piece.time), _steps_in(piece.altitude), _means(piece.airspeed)
        return float(ground_covered(*moves, self.wind(air)).sum())


class FlightPlan(NamedTuple):
    """Segments to be flown in turn. model/flight_plan.py works out their path."""

    segments: tuple[Segment, ...]
    start_altitude: float  # m
    range: float | None = None  # m over the ground, which one cruise is stretched to fill


def _steps_in(values: Array) -> Array:
    return values[:, 1:] - values[:, :-1]


def _means(values: Array) -> Array:
    return (values[:, 1:] + values[:, :-1]) / 2


def _time_to_cover(distance: float, entry: Array, final: Array, acceleration: float) -> Array:
    """In s, while the ground speed changes steadily from `entry` to `final`, and then holds.

    The change takes t = |v₁ − v₀| / a, and covers t·(v₀ + v₁)/2. A shorter distance x ends at
    the speed √(v₀² ± 2·a·x).
    """
    ramp_time = np.abs(final - entry) / acceleration
    ramp_distance = ramp_time * (entry + final) / 2
    change = 2 * np.copysign(acceleration, final - entry) * np.minimum(distance, ramp_distance)
    reached = np.sqrt(np.maximum(entry**2 + change, 0.0))
    whole = ramp_time + (distance - ramp_distance) / final
    return np.where(distance >= ramp_distance, whole, 2 * distance / (entry + reached))


def _ramp(
    x: Array, altitude: Array, target: Array, entry: Array, slope: float
) -> tuple[Array, Array, Array]:
    """Follow y = entry ± slope·x until it meets `target`, and then follow that.

    Returns x, the altitude and y, with one more point where the two meet.
    """
    gap = target[:, :1] - entry
    if np.abs(gap).max() <= 1e-9:
        return x, altitude, target
    rate = np.copysign(slope, gap)
    line = entry + rate * x
    behind = np.where(np.abs(gap) > 1e-9, np.sign(gap) * (target - line), -1.0)
    met = np.logical_or.accumulate(behind < 0, axis=1)
    points = np.stack((x, altitude, np.where(met, target, line)))

    # A row that starts at its target, or never meets it, only repeats its first or last point.
    rows, size = np.arange(len(x)), x.shape[1]
    place = size - met.sum(axis=1)
    before, after = np.maximum(place - 1, 0), np.minimum(place, size - 1)
    lead, lag = behind[rows, before], behind[rows, after]
    share = lead / np.where(after > before, lead - lag, np.inf)
    meeting = points[:, rows, before] + share * (points[:, rows, after] - points[:, rows, before])
    meeting[2] = np.where(after > before, entry[:, 0] + rate[:, 0] * meeting[0], meeting[2])
    columns = np.arange(size + 1)
    points = points[:, rows[:, None], np.minimum(columns - (columns > place[:, None]), size - 1)]
    points[:, rows, place] = meeting
    return points[0], points[1], points[2]


def ground_covered(duration: Array, rise: Array, airspeed: Array, headwind: float) -> Array:
    """Ground distance in m of straight pieces, each at its mean airspeed v.

    In a time t the aircraft flies v·t through the air, so x = √((v·t)² − rise²) − headwind·t.
    """
    level = np.sqrt(np.maximum((duration * airspeed) ** 2 - rise**2, 0.0))
    return np.asarray(level - headwind * duration)
