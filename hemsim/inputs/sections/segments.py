"""A list of segments, under `flight`, `reserves` or a failure.

First come the keys of each kind of segment, which become a `Segment` of the model. `plan_flight`
then joins those into a flight: it checks each where it starts, and stretches one to the range.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple, cast, get_args

import numpy as np

from hemsim.errors import BadValueError, Caution, KeyPath
from hemsim.inputs.sections.base import (
    FEW_FAULTS,
    Acceleration,
    Altitude,
    Distance,
    Duration,
    Name,
    NotNegative,
    Positive,
    ReportedError,
    Section,
    Ways,
    Wind,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Amount, Either, Knots, MarkedSpeed, Measure, Switch
from hemsim.model.atmosphere import Atmosphere, SpeedKind
from hemsim.model.failures import Failure
from hemsim.model.flight import Flight, Regime
from hemsim.model.mission import Mission
from hemsim.model.segments import Path, Piece, Segment, SegmentKind, join
from hemsim.wording import FOOT, format_distance, format_time

_SPEED = Measure(units.SPEED, least="0.1 m/s", most="1000 m/s")
_USUAL = ("tas", "eas", "cas", "mach")
SPEED_KEYS = (*_USUAL, "ias", "speed", "ktas", "keas", "kcas", "kias")


class Airspeed(Section):
    ways: ClassVar[Ways] = (SPEED_KEYS,)
    aliases: ClassVar[dict[str, str]] = {key.upper(): key for key in SPEED_KEYS} | {"Mach": "mach"}

    tas: Annotated[MarkedSpeed, Knots("tas", _SPEED)] | None = None
    eas: Annotated[MarkedSpeed, Knots("eas", _SPEED)] | None = None
    cas: Annotated[MarkedSpeed, Knots("cas", _SPEED)] | None = None
    mach: Annotated[float, Measure(units.NUMBER, least="0.001", most="3")] | None = None
    ias: Annotated[MarkedSpeed, Knots("ias", _SPEED)] | None = None
    speed: Annotated[MarkedSpeed, Knots("", _SPEED)] | None = None
    ktas: Annotated[MarkedSpeed, Knots("tas", _SPEED, bare=True)] | None = None
    keas: Annotated[MarkedSpeed, Knots("eas", _SPEED, bare=True)] | None = None
    kcas: Annotated[MarkedSpeed, Knots("cas", _SPEED, bare=True)] | None = None
    kias: Annotated[MarkedSpeed, Knots("ias", _SPEED, bare=True)] | None = None

    def speed_key(self, key: KeyPath) -> str:
        return self.at_most_one(key, *SPEED_KEYS) or self.one_of(key, *_USUAL)

    def airspeed(self, key: KeyPath, context: Context) -> tuple[SpeedKind, float]:
        name = self.speed_key(key)
        kind, value = ("mach", self.mach) if name == "mach" else getattr(self, name)
        if kind == "ias":
            context.note(key[:1], "IAS is taken as CAS, with no instrument or position error.")
        return cast(SpeedKind, "cas" if kind == "ias" else kind), cast(float, value)


_GROUND_POWER = Either(Measure(units.POWER, least="0"), Measure(units.SPECIFIC_POWER, least="0"))


_BOOST = Measure(units.Kind("a factor", "110 %"), least="10 %", most="500 %")
# Each way of giving a slope, with the least that is not level flight, and an example.
_SLOPES = {
    "rate": (1e-3, "a rate above 0, such as '1500 ft/min'"),
    "angle": (1e-5, "an angle above 0, such as '3 deg'"),
    "gradient": (1e-5, "a gradient above 0, such as '2.4 %'"),
}


class Boost(Section):
    """Factors on the machines' maximum power, for a reserve or short-time rating."""

    turbine: Annotated[float, _BOOST] | None = None
    motor: Annotated[float, _BOOST] | None = None


class AnySegment(Section):
    """Each kind turns its keys into the fields of a `Segment`."""

    name: Name | None = None
    turbine: Annotated[bool, Switch()] | None = None
    boost: Boost | None = None

    # What this kind is made of, for whoever gives it a key of another kind.
    summary: ClassVar[str] = ""

    @classmethod
    def hint(cls, key: str) -> str:
        kinds = Ground, Hover, Slope, Cruise, Hold
        known = key == "altitude" or any(key in kind.model_fields for kind in kinds)
        return f"{cls.summary}, and has no {key}" if known else ""

    def machines(self, key: KeyPath, context: Context) -> dict[str, Any]:
        """The fields of a `Regime` that any kind of segment may set."""
        fields: dict[str, Any] = {"turbine": self.turbine}
        for name in Boost.model_fields if self.boost else ():
            fields[f"{name}_boost"] = factor = getattr(self.boost, name) or 1.0
            if factor < 1:
                said = f"lowers the maximum. To add {factor:.0%} to it, write {1 + factor:.0%}."
                context.note((*key, "boost", name), Caution(said))
        return fields

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        raise NotImplementedError


class Ground(AnySegment):
    """A time at the whole aircraft's shaft power, or at that per kg of its mass."""

    summary: ClassVar[str] = "a taxi or take-off is a duration at a power"

    duration: Duration
    power: Annotated[Amount, _GROUND_POWER]

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        value, per_mass = self.power.value, self.power.kind is units.SPECIFIC_POWER
        regime = Regime(
            "given", value * (not per_mass), value * per_mass, **self.machines(key, context)
        )
        return {"regime": regime, "duration": self.duration}


class Hover(AnySegment):
    """On the rotors, at one height or on the way to another."""

    summary: ClassVar[str] = (
        "a hover is a duration on the rotors, with an optional altitude in `to`"
    )

    duration: Duration
    to: Altitude | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        regime = Regime("rotor", **self.machines(key, context))
        return {"regime": regime, "duration": self.duration, "to": self.to}


class OnWing(AnySegment, Airspeed):
    acceleration: Acceleration | None = None
    headwind: Wind | None = None
    extra_drag: NotNegative | None = None
    cl_max: Positive | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        kind, speed = self.airspeed(key, context)
        regime = Regime(
            extra_drag=self.extra_drag or 0.0, cl_max=self.cl_max, **self.machines(key, context)
        )
        own = {"acceleration": self.acceleration} if self.acceleration else {}
        return {
            "regime": regime,
            "speed_kind": kind,
            "speed": speed,
            "headwind": self.headwind,
            **own,
        }


class Slope(OnWing):
    """A climb or descent at a steady rate, or at a steady angle or gradient to the air."""

    summary: ClassVar[str] = (
        "a climb or descent goes `to` an altitude at a speed, with a rate, an angle or a gradient"
    )
    ways: ClassVar[Ways] = (*OnWing.ways, tuple(_SLOPES))

    to: Altitude
    rate: Annotated[float, Measure(units.CLIMB_RATE)] | None = None
    angle: Annotated[float, Measure(units.ANGLE, least="-80 deg", most="80 deg")] | None = None
    gradient: Annotated[float, Measure(units.FRACTION, least="-1", most="1")] | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        name = self.one_of(key, *_SLOPES)
        # Flight plans write a descent with either sign.
        value = abs(getattr(self, name)) if key[-1] == "descent" else getattr(self, name)
        least, example = _SLOPES[name]
        if value < least:
            raise BadValueError((*key, name), f"expected {example}")
        if name == "gradient":
            name, value = "angle", math.atan(value)
        return {**super().fields(key, context), "to": self.to, name: value}


class Cruise(OnWing):
    """Level flight. With no distance or duration it fills the range."""

    summary: ClassVar[str] = (
        "a cruise is a speed for a distance or a duration, at the last altitude"
    )
    ways: ClassVar[Ways] = (*OnWing.ways, ("distance", "duration"))

    distance: Distance | None = None
    duration: Duration | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        self.at_most_one(key, "distance", "duration")
        return {
            **super().fields(key, context),
            "distance": self.distance,
            "duration": self.duration,
        }


class Hold(OnWing):
    """Level flight that gains no distance."""

    summary: ClassVar[str] = "a hold is a speed for a duration, at the last altitude"

    duration: Duration

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        return {**super().fields(key, context), "duration": self.duration}


class SegmentKeys(Section):
    """Exactly one of these."""

    aliases: ClassVar[dict[str, str]] = {"take-off": "takeoff", "take_off": "takeoff"}

    taxi: Ground | None = None
    takeoff: Ground | None = None
    hover: Hover | None = None
    climb: Slope | None = None
    cruise: Cruise | None = None
    descent: Slope | None = None
    hold: Hold | None = None


Segments = Annotated[tuple[SegmentKeys, ...], FEW_FAULTS]


def build_segments(
    entries: Sequence[SegmentKeys], owner: KeyPath, acceleration: float, context: Context
) -> list[Segment]:
    """Those under `owner`: the flight, the reserves or a failure. No two get the same name."""
    if not entries:
        raise BadValueError((*owner, "segments"), "expected at least one segment")
    seen: dict[str, int] = {}

    def build(entry: SegmentKeys, at: KeyPath) -> Segment:
        kind = cast(SegmentKind, entry.one_of(at, *get_args(SegmentKind)))
        leg: AnySegment = getattr(entry, kind)
        name = leg.name or (f"reserve {kind}" if owner == ("reserves",) else kind)
        seen[name] = seen.get(name, 0) + 1
        fields = {"acceleration": acceleration, **leg.fields((*at, kind), context)}
        name = name if seen[name] == 1 else f"{name} {seen[name]}"
        return Segment(kind, name, (*at, kind), **fields)

    return [
        context.attempt(build, entry, (*owner, "segments", index))
        for index, entry in enumerate(entries)
    ]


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
    _check_paths(segments, start, air, context)
    flown = _fly(segments, start, air, 0.0)
    if total is not None:
        covered = sum(each.distance for each in flown)
        _check_range(section, covered, total, bool(fillers))
        # The cruise's final speed moves the distance of what follows, so repeat until it settles.
        fill = 0.0
        for _ in range(50 if fillers else 0):
            fill = max(fill + total - covered, 0.0)
            flown = _fly(segments, start, air, fill)
            covered = sum(each.distance for each in flown)
            if abs(covered - total) <= 1e-10 * total:
                break
    _note_speeds_missed(flown, context)
    return join(segments, [each.piece for each in flown])


def check_branch(failure: Failure, start: float, air: Atmosphere, context: Context) -> list[float]:
    """Check a failure's branch from this altitude, and return the durations of its segments."""
    segments, altitude = [], start
    for segment in failure.segments:
        if segment.is_ahead(np.array([altitude]))[0]:
            segments.append(segment)
            altitude = segment.end(altitude)
    _check_paths(segments, start, air, context)
    flown = _fly(segments, start, air, 0.0)
    _note_speeds_missed(flown, context)
    return [float(each.piece.time[0, -1]) for each in flown]


class _Flown(NamedTuple):
    """One segment from one start."""

    segment: Segment
    piece: Piece
    distance: float  # m over the ground
    speed: float  # m/s at its end
    target: float  # m/s, which it should have there


def _fly(
    segments: Sequence[Segment], altitude: float, air: Atmosphere, fill: float
) -> list[_Flown]:
    flown, speed = [], 0.0
    for segment in segments:
        flown.append(_fly_one(segment, altitude, speed, air, fill * segment.fills_range))
        altitude, speed = segment.end(altitude), flown[-1].speed
    return flown


# Filling a range, and a study of ranges, fly the same segments again with only the cruise changed.
@lru_cache(maxsize=64)
def _fly_one(segment: Segment, start: float, speed: float, air: Atmosphere, fill: float) -> _Flown:
    path = _path(segment, start, air)
    if segment.on_wing:
        _check_speed(segment, min(speed or math.inf, path.target.min()), air)
    piece = segment.fly(path, np.array([speed]), air, fill)
    speeds = float(piece.airspeed[0, -1]), float(path.target[0, -1])
    return _Flown(segment, piece, segment.distance_gained(piece, air), *speeds)


@lru_cache(maxsize=64)
def _path(segment: Segment, start: float, air: Atmosphere) -> Path:
    rise = segment.end(start) - start
    if (segment.kind == "climb" and rise <= 0) or (segment.kind == "descent" and rise >= 0):
        raise BadValueError(
            (*segment.key, "to"),
            f"expected an altitude {'above' if segment.kind == 'climb' else 'below'} "
            f"{_in_both_units(start)}, where this {segment.kind} starts",
        )
    path = segment.path(np.array([start]), air)
    if segment.speed_kind == "cas" and np.any(path.target >= air.sound_speed(path.altitude)):
        problem = "this CAS is supersonic here; expected a subsonic one"
        raise BadValueError((*segment.key, "cas"), problem)
    return path


def _check_paths(
    segments: Sequence[Segment], altitude: float, air: Atmosphere, context: Context
) -> None:
    """These faults do not depend on one another, so all are reported."""
    faults = len(context.faults)
    for segment in segments:
        context.attempt(_path, segment, altitude, air)
        altitude = segment.end(altitude)
    if len(context.faults) > faults:
        raise ReportedError


def _note_speeds_missed(flown: Sequence[_Flown], context: Context) -> None:
    for segment, piece, _, speed, target in flown:
        if abs(speed - target) > 0.01 * target:
            said = (
                f"never reaches its speed. It ends after {format_time(piece.time[0, -1])} at "
                f"{speed:.4g} m/s TAS, not {target:.4g} m/s; "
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
        climbed = False
        for leg, start, end in zip(flight.legs, heights, heights[1:], strict=False):
            # A level that was climbed to is in the air, though an airfield may be as high.
            where, grounded = _in_both_units(start), start in grounds and not climbed
            climbed = end > start or (climbed and end == start and leg.regime.power_from == "wing")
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
