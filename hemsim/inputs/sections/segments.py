"""A list of segments, under `flight`, `reserves` or a failure.

First come the keys of each kind of segment, which become a `Segment` of the model. `plan_flight`
then has the model work out their path, and reports whatever is wrong or odd about it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, cast, get_args

import numpy as np

from hemsim.errors import BadValueError, Caution, KeyPath
from hemsim.inputs.sections.base import (
    FEW_FAULTS,
    Acceleration,
    Distance,
    Duration,
    Level,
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
from hemsim.inputs.values.fields import Amount, Either, Height, Knots, MarkedSpeed, Measure, Switch
from hemsim.model.atmosphere import HIGHEST_ALTITUDE, Atmosphere, SpeedKind
from hemsim.model.failures import Failure
from hemsim.model.flight import Airfields, Flight
from hemsim.model.flight_plan import (
    FlownSegment,
    check_one_cruise_fills,
    flight_of,
    fly_plan,
    path_of,
)
from hemsim.model.mission import Mission
from hemsim.model.segments import Airfield, FlightPlan, Regime, Runway, Segment, SegmentKind
from hemsim.wording import format_altitude, format_time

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

    def airspeed(self, key: KeyPath, context: Context) -> tuple[SpeedKind, float]:
        name = self.at_most_one(key, *SPEED_KEYS) or self.one_of(key, *_USUAL)
        kind, value = ("mach", self.mach) if name == "mach" else getattr(self, name)
        if kind == "ias":
            context.note(key[:1], "IAS is taken as CAS, with no instrument or position error.")
        return cast(SpeedKind, "cas" if kind == "ias" else kind), cast(float, value)


_GROUND_POWER = Either(Measure(units.POWER, least="0"), Measure(units.SPECIFIC_POWER, least="0"))
_RUNWAY_LENGTH = Measure(units.RUNWAY_LENGTH, least="20 m", most="10 km")
_RUNWAY_LIFT = Measure(units.NUMBER, least="0.1", most="10", example="1.9")
_BOOST = Measure(units.Kind("a factor", "110 %"), least="10 %", most="500 %")
# Each way of giving a slope, with the least that is not level flight, and an example.
_SLOPES = {
    "rate": (1e-3, "a rate above 0, such as '1500 ft/min'"),
    "angle": (1e-5, "an angle above 0, such as '3 deg'"),
    "gradient": (1e-5, "a gradient above 0, such as '2.4 %'"),
}
# An elevation in feet and an altitude in metres may be rounded forms of one level.
_SAME_LEVEL = 1.0  # m
_AS_GIVEN = ("distance", "duration", "acceleration", "headwind")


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
        kinds = Ground, Takeoff, Hover, Slope, Cruise, Hold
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
        """Return the fields of a `Segment`, starting with those that are given as they are."""
        return {name: value for name, value in self if name in _AS_GIVEN and value is not None}


class Ground(AnySegment):
    """A time at the whole aircraft's shaft power, or at that per kg of its mass."""

    summary: ClassVar[str] = "a taxi is a duration at a power"

    duration: Duration
    power: Annotated[Amount, _GROUND_POWER]

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        regime = _at_power(self.power)._replace(**self.machines(key, context))
        return super().fields(key, context) | {"regime": regime}


class Takeoff(AnySegment):
    """A time at a shaft power, or at the one that clears 50 ft within a distance."""

    summary: ClassVar[str] = "a take-off is a duration, with a power or a distance and cl_max"
    ways: ClassVar[Ways] = (("power", "distance cl_max"),)

    duration: Duration
    power: Annotated[Amount, _GROUND_POWER] | None = None
    distance: Annotated[float, _RUNWAY_LENGTH] | None = None
    cl_max: Annotated[float, _RUNWAY_LIFT] | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        self.one_of(key, "power", "distance")
        if self.power is not None:
            self.only_with(key, "distance, not power", "cl_max")
            regime = _at_power(self.power)
        else:
            assert self.distance is not None
            cl_max = self.required(key, "cl_max", "with distance, for the flaps at take-off")
            regime = Regime("given", runway=Runway(self.distance, cl_max))
        # The distance sets only the power. A take-off covers none of the range.
        return {"duration": self.duration, "regime": regime._replace(**self.machines(key, context))}


def _at_power(power: Amount) -> Regime:
    """Return the regime of a shaft power that is given in W, or in W for each kg."""
    if power.kind is units.SPECIFIC_POWER:
        return Regime("given", power_per_mass=power.value)
    return Regime("given", power=power.value)


class Hover(AnySegment):
    """On the rotors, at one height or on the way to another."""

    summary: ClassVar[str] = (
        "a hover is a duration on the rotors, with an optional altitude in `to`"
    )

    duration: Duration
    to: Level | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        regime = Regime("rotor", **self.machines(key, context))
        return super().fields(key, context) | {"regime": regime}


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
        return super().fields(key, context) | {"regime": regime, "speed_kind": kind, "speed": speed}


class Slope(OnWing):
    """A climb or descent at a steady rate, or at a steady angle or gradient to the air."""

    summary: ClassVar[str] = (
        "a climb or descent goes `to` an altitude at a speed, with a rate, an angle or a gradient"
    )
    ways: ClassVar[Ways] = (*OnWing.ways, tuple(_SLOPES))

    to: Level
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
        return super().fields(key, context) | {name: value}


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
        return super().fields(key, context)


class Hold(OnWing):
    """Level flight that gains no distance."""

    summary: ClassVar[str] = "a hold is a speed for a duration, at the last altitude"

    duration: Duration


class SegmentKeys(Section):
    """Exactly one of these."""

    aliases: ClassVar[dict[str, str]] = {"take-off": "takeoff", "take_off": "takeoff"}

    taxi: Ground | None = None
    takeoff: Takeoff | None = None
    hover: Hover | None = None
    climb: Slope | None = None
    cruise: Cruise | None = None
    descent: Slope | None = None
    hold: Hold | None = None


Segments = Annotated[tuple[SegmentKeys, ...], FEW_FAULTS]


def build_segments(
    entries: Sequence[SegmentKeys],
    owner: KeyPath,
    acceleration: float,
    airfield_of: Callable[[int], Airfield | None],
    context: Context,
) -> list[Segment]:
    """Return the segments under `owner`, which is the flight, the reserves or a failure.

    No two get the same name. `airfield_of` gives the airfield of the segment at an index, and is
    asked only about those that have a height AGL.
    """
    if not entries:
        raise BadValueError((*owner, "segments"), "expected at least one segment")
    seen: dict[str, int] = {}

    def build(entry: SegmentKeys, index: int) -> Segment:
        at = (*owner, "segments", index)
        kind = cast(SegmentKind, entry.one_of(at, *get_args(SegmentKind)))
        keys: AnySegment = getattr(entry, kind)
        name = keys.name or (f"reserve {kind}" if owner == ("reserves",) else kind)
        seen[name] = seen.get(name, 0) + 1
        fields = {"acceleration": acceleration, **keys.fields((*at, kind), context)}
        if isinstance(keys, Slope | Hover) and keys.to is not None:
            airfield = airfield_of(index) if keys.to.above_ground else None
            fields["to"] = _above_sea_level(keys.to, airfield, (*at, kind, "to"))
            fields["airfield"] = airfield
        name = name if seen[name] == 1 else f"{name} {seen[name]}"
        return Segment(kind, name, (*at, kind), **fields)

    return [context.attempt(build, entry, index) for index, entry in enumerate(entries)]


def _above_sea_level(height: Height, airfield: Airfield | None, key: KeyPath) -> float:
    """Return the altitude in m that a segment's `to` comes to."""
    if not height.above_ground:
        return height.metres
    if airfield is None:
        problem = (
            "a height AGL needs the arrival's elevation, and only a flight of segments has a "
            "default for it; expected flight.arrival_elevation, or an altitude above sea level"
        )
        raise BadValueError(key, problem)
    altitude = airfield.elevation + height.metres
    if altitude > HIGHEST_ALTITUDE:
        problem = (
            f"this is {format_altitude(altitude)} above sea level; "
            f"expected at most {HIGHEST_ALTITUDE:g} m"
        )
        raise BadValueError(key, problem)
    return altitude


def plan_flight(
    segments: Sequence[Segment],
    start: float,
    total: float | None,
    air: Atmosphere,
    context: Context,
) -> Flight:
    """Return the flight of these segments, from the altitude `start` over `total` m."""
    plan = FlightPlan(tuple(segments), start, total)
    check_one_cruise_fills(plan)
    return flight_of(plan, _flown(plan, air, context))


def check_branch(failure: Failure, start: float, air: Atmosphere, context: Context) -> list[float]:
    """Check a failure's branch from this altitude, and return the durations of its segments."""
    segments = tuple(segment for segment, _, is_flown in failure.walk(start) if is_flown)
    flown = _flown(FlightPlan(segments, start), air, context)
    return [float(each.piece.time[0, -1]) for each in flown]


def _flown(plan: FlightPlan, air: Atmosphere, context: Context) -> Sequence[FlownSegment]:
    """Return the plan as it is flown. Its segments' faults are independent, so all are reported."""
    faults, altitude = len(context.faults), plan.start_altitude
    for segment in plan.segments:
        context.attempt(path_of, segment, altitude, air)
        altitude = segment.end(altitude)
    if len(context.faults) > faults:
        raise ReportedError
    flown = fly_plan(plan, air)
    for segment, piece, _, speed, target in flown:
        if abs(speed - target) > 0.01 * target:
            said = (
                f"never reaches its speed. It ends after {format_time(piece.time[0, -1])} at "
                f"{speed:.4g} m/s TAS, not {target:.4g} m/s; "
                "make it longer, or raise its acceleration."
            )
            context.note(segment.key, Caution(said))
    return flown


def note_odd_altitudes(mission: Mission, context: Context) -> None:
    """Only a climb, a descent or a hover changes the altitude, and one is easily forgotten.

    No terrain is modelled. The ground is taken to be at 0 m, wherever the aircraft has taxied,
    and at the arrival if the mission refers to it.
    """
    grounds = {0.0}
    airfields = mission.flight.airfields
    if airfields and (airfields.is_arrival_given or _has_height_above_arrival(mission)):
        grounds.add(airfields.arrival.elevation)
        _note_missed_arrival(mission, airfields, context)

    def follow(flight: Flight, aloft: bool) -> bool:
        """`aloft` is whether the aircraft has climbed or flown level since it last descended."""
        heights = flight.altitude(np.array([0.0, *(span.end for span in flight.spans)])).tolist()
        climbed = False
        for span, start, end in zip(flight.spans, heights, heights[1:], strict=False):
            # A level that was climbed to is in the air, though an airfield may be as high.
            where, grounded = format_altitude(start), start in grounds and not climbed
            climbed = end > start or (climbed and end == start and span.regime.power_from == "wing")
            if end != start:
                aloft = end > start
            elif span.regime.power_from == "wing":
                aloft = not grounded
                if grounded:
                    context.note(span.key, f"is flown at {where}, since no climb comes before it.")
            elif span.regime.power_from == "given":
                if aloft and not grounded:
                    said = f"is on the ground at {where}, since no descent comes before it."
                    context.note(span.key, said)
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


def _has_height_above_arrival(mission: Mission) -> bool:
    """Return whether a segment of the block, the reserves or a failure has such a height."""
    segments = [segment for failure in mission.failures for segment in failure.segments]
    for flight in (mission.flight, mission.reserves.flight):
        if flight and flight.plan:
            segments += flight.plan.segments
    return any(each.airfield and each.airfield.name == "arrival" for each in segments)


def _note_missed_arrival(mission: Mission, airfields: Airfields, context: Context) -> None:
    """Tell the user if the block does not end at the elevation of its arrival."""
    key = ("flight", "arrival_elevation")
    block = mission.flight
    if block.plan is None:  # a recorded or tabled path need not end on the ground
        if not _has_height_above_arrival(mission):
            context.note(key, "unused, since no segment of the reserves has a height AGL.")
        return

    elevation = airfields.arrival.elevation
    end = float(block.altitude(np.array([block.duration]))[0])
    if abs(end - elevation) <= _SAME_LEVEL:
        return
    has_landed = block.plan.segments[-1].kind == "taxi"
    is_possible = end > elevation and not has_landed
    moves = [segment for segment in block.plan.segments if segment.to is not None]
    if is_possible and moves and moves[-1].airfield == airfields.arrival:
        return  # it was asked to end at a height above the arrival

    side = "above" if end > elevation else "below"
    said = f"the block ends at {format_altitude(end)}, {side} the arrival at "
    if airfields.is_arrival_given:
        said += f"{format_altitude(elevation)}. To land there, descend to 0 AGL."
    else:
        said += f"{format_altitude(elevation)}, which by default is as high as start_altitude."
    context.note(key, said if is_possible else Caution(said))
