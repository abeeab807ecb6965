"""The kinds of segment."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, cast, get_args

from hemsim.errors import BadValueError, Caution, KeyPath
from hemsim.inputs.sections.airspeed import Airspeed
from hemsim.inputs.sections.base import (
    FEW_FAULTS,
    Acceleration,
    Altitude,
    Distance,
    Duration,
    Name,
    NotNegative,
    Positive,
    Section,
    Ways,
    Wind,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values import units
from hemsim.inputs.values.amounts import Amount, Either
from hemsim.inputs.values.fields import Measure, Switch
from hemsim.model.flight import Regime
from hemsim.model.segments import Segment, SegmentKind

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


class Leg(Section):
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


class Ground(Leg):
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


class Hover(Leg):
    """On the rotors, at one height or on the way to another."""

    summary: ClassVar[str] = (
        "a hover is a duration on the rotors, with an optional altitude in `to`"
    )

    duration: Duration
    to: Altitude | None = None

    def fields(self, key: KeyPath, context: Context) -> dict[str, Any]:
        regime = Regime("rotor", **self.machines(key, context))
        return {"regime": regime, "duration": self.duration, "to": self.to}


class OnWing(Leg, Airspeed):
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
        leg: Leg = getattr(entry, kind)
        name = leg.name or (f"reserve {kind}" if owner == ("reserves",) else kind)
        seen[name] = seen.get(name, 0) + 1
        fields = {"acceleration": acceleration, **leg.fields((*at, kind), context)}
        name = name if seen[name] == 1 else f"{name} {seen[name]}"
        return Segment(kind, name, (*at, kind), **fields)

    return [
        context.attempt(build, entry, (*owner, "segments", index))
        for index, entry in enumerate(entries)
    ]
