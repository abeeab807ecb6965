"""The `flight` and `reserves` sections.

The flight is the block, which is what is flown every day. It is given as waypoints, as segments, as
a recorded track or as a power profile. The reserves follow on from its end.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np

from hemsim.errors import BadValueError, Caution
from hemsim.inputs.sections.base import (
    FEW_FAULTS,
    Acceleration,
    Altitude,
    CsvPath,
    Distance,
    Duration,
    Fraction,
    Load,
    Name,
    Section,
    Time,
    Ways,
    column_keys,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.segments import (
    SPEED_KEYS,
    Airspeed,
    SegmentKeys,
    Segments,
    build_segments,
    plan_flight,
)
from hemsim.inputs.tables.power_profile import read_power_profile
from hemsim.inputs.values.fields import Choice, Whole
from hemsim.model.aircraft import Aircraft
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import Atmosphere, SpeedKind
from hemsim.model.curve import Curve
from hemsim.model.flight import Airfields, Flight
from hemsim.model.mission import Reserves
from hemsim.model.powertrain import Powertrain
from hemsim.model.segments import Airfield

_FLIGHT, _RESERVES = ("flight",), ("reserves",)
_WAYPOINTS = ("flight", "waypoints")
# The ways of giving a flight, with the keys that go with each.
_FORMS = {
    "waypoints": ("interpolation", "speed_interpolation", "duration"),
    "segments": ("range", "start_altitude", "acceleration"),
    "track": ("aircraft_id", "leg"),
    "power_profile": (),
}
_OF_TRACK = "time", "altitude", "tas", "cas", "groundspeed", "temperature", "latitude", "longitude"
FlightColumns: Any = column_keys("FlightColumns", _OF_TRACK, ("power", "speed"))
# Between two waypoints whose speed is held as given, TAS passes through this many points.
_HELD_POINTS = 64


class Waypoint(Airspeed):
    """A time, with an altitude, a speed or both."""

    time: Time
    altitude: Altitude | None = None


class FlightKeys(Section):
    """Give waypoints, segments, track or power_profile."""

    ways: ClassVar[Ways] = (tuple(_FORMS),)

    waypoints: Annotated[tuple[Waypoint, ...], FEW_FAULTS] | None = None
    interpolation: Annotated[str, Choice("linear", "pchip")] = default("linear")
    speed_interpolation: Annotated[str, Choice("tas", "as-given")] | None = None
    duration: Duration | None = None
    track: CsvPath | None = None
    columns: FlightColumns | None = None
    aircraft_id: Name | None = None
    leg: Annotated[int, Whole(1, 10_000)] | None = None
    segments: Segments | None = None
    range: Distance | None = None
    start_altitude: Altitude = default("0 m")
    arrival_elevation: Altitude | None = None
    acceleration: Acceleration = default("0.3 m/s^2")
    power_profile: CsvPath | None = None

    @classmethod
    def rivals(cls, key: str, given: Collection[str]) -> set[str]:
        """A form replaces the others, and the keys that go with them."""
        settings = cls.unused([key]) if key in _FORMS else ()
        return super().rivals(key, given) | {name for name in settings if name in given}

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        return [key for form, keys in _FORMS.items() if form not in given for key in keys]


def build_waypoints(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    points = spec.waypoints or ()
    if len(points) < 2:
        raise BadValueError(_WAYPOINTS, "expected at least two waypoints")
    points[0].required((*_WAYPOINTS, 0), "altitude", "on the first waypoint")
    heights, speeds = [], {}
    for index, point in enumerate(points):
        if index and point.time <= points[index - 1].time:
            before = points[index - 1].time
            problem = f"out of order; expected a time after the previous waypoint's {before:.6g} s"
            raise BadValueError((*_WAYPOINTS, index, "time"), problem)
        if point.altitude is not None:
            heights.append(index)
        if index == 0 or point.at_most_one((*_WAYPOINTS, index), *SPEED_KEYS):
            speeds[index] = point.airspeed((*_WAYPOINTS, index), context)
        elif point.altitude is None:
            raise BadValueError((*_WAYPOINTS, index), "expected an altitude, a speed or both")

    times = np.array([point.time for point in points]) - points[0].time
    smooth = spec.interpolation == "pchip"
    altitude = Curve(times[heights], np.array([points[i].altitude for i in heights]), smooth)
    end = float(times[-1])
    if spec.duration and spec.duration > end * (1 + 1e-12):
        problem = f"expected at most {end:.6g} s, where the waypoints end"
        raise BadValueError(("flight", "duration"), problem)
    airspeed = _airspeed(times, speeds, altitude, air, spec.speed_interpolation, context)
    flight = Flight(altitude, airspeed, spec.duration or end)
    _check_path(flight, times, heights, air, context)
    return flight


def _airspeed(
    times: Array,
    speeds: dict[int, tuple[SpeedKind, float]],
    altitude: Curve,
    air: Atmosphere,
    interpolation: str | None,
    context: Context,
) -> Curve:
    levels = altitude(times)
    true = [air.true_airspeed(*speed, levels[i : i + 1]) for i, speed in speeds.items()]
    plain = Curve(times[list(speeds)], np.concatenate(true), altitude.smooth)
    moments, values = [plain.times], [plain.values]
    for (first, (kind, low)), (last, (other, high)) in itertools.pairwise(speeds.items()):
        if kind == other != "tas" and interpolation != "tas":
            shares = np.arange(1, _HELD_POINTS) / _HELD_POINTS
            between = times[first] + shares * (times[last] - times[first])
            moments.append(between)
            values.append(air.true_airspeed(kind, low + shares * (high - low), altitude(between)))
            drift = float(np.abs(plain(between) / values[-1] - 1).max())
            if interpolation is None and drift > 0.005:
                context.note(
                    (*_WAYPOINTS, last),
                    f"TAS is interpolated up to here, so the {kind.upper()} strays by {drift:.1%}. "
                    "To hold it, set flight.speed_interpolation: as-given.",
                )
                break
    if interpolation != "as-given":
        return plain
    order = np.argsort(np.concatenate(moments))
    return Curve(np.concatenate(moments)[order], np.concatenate(values)[order], altitude.smooth)


def _check_path(
    flight: Flight, times: Array, heights: list[int], air: Atmosphere, context: Context
) -> None:
    altitude = flight.altitude
    shares = np.linspace(0, 1 - 1e-6, 33 if altitude.smooth else 2)
    probes = (times[:-1, None] + np.diff(times)[:, None] * shares).ravel()
    probes = probes[probes <= flight.duration]
    climb, airspeed = np.abs(altitude.rates(probes)[0]), flight.airspeed(probes)
    if (climb >= airspeed).any():
        worst = int(np.argmax(climb / airspeed))
        target = heights[int(np.searchsorted(altitude.times, probes[worst], side="right"))]
        raise BadValueError(
            (*_WAYPOINTS, target, "altitude"),
            f"reaching it takes a climb or descent of {climb[worst]:.4g} m/s, steeper than the "
            f"airspeed of {airspeed[worst]:.4g} m/s allows; expected more time or less height",
        )
    if air.headwind >= (slowest := float(np.sqrt(airspeed**2 - climb**2).min())):
        said = (
            f"is above the airspeed, which falls to {slowest:.4g} m/s, so the aircraft is blown "
            "backwards and its distance means nothing. Fuel is not affected."
        )
        context.note(("atmosphere", "headwind"), Caution(said))


def build_flight(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    """Return the block, in whichever form it is given."""
    flight = _from_any_form(spec, air, context)
    if flight.airfields is None and spec.arrival_elevation is not None:
        # A flight with no segments has an arrival only for the sake of its reserves.
        start = float(flight.altitude(np.zeros(1))[0])
        return replace(flight, airfields=_airfields(start, spec.arrival_elevation, ()))
    return flight


def _from_any_form(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    form = spec.one_of(_FLIGHT, *_FORMS)
    for other, settings in _FORMS.items():
        if other != form:
            context.attempt(spec.only_with, _FLIGHT, other, *settings)
    context.spellings["flight.waypoints"] = f"flight.{form}"
    named = context.named(_FLIGHT, spec.columns)
    if spec.track:
        from hemsim.inputs.tracks import Choices, read_track  # which few missions need

        choices = Choices(named.pairs, spec.aircraft_id, spec.leg)
        return context.read_csv((*_FLIGHT, form), spec.track, read_track, choices, air)
    if spec.power_profile:
        return context.read_csv((*_FLIGHT, form), spec.power_profile, read_power_profile, named)
    spec.only_with(_FLIGHT, "track or power_profile", "columns")
    build = build_waypoints if form == "waypoints" else _from_segments
    return context.once((spec, air), lambda apart: build(spec, air, apart))


def _from_segments(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    entries = spec.segments or ()
    airfields = context.attempt(
        lambda: _airfields(spec.start_altitude, spec.arrival_elevation, entries)
    )

    def airfield_of(index: int) -> Airfield:
        return airfields.of_segment(index)  # asked late, so that other faults are still found

    segments = build_segments(entries, _FLIGHT, spec.acceleration, airfield_of, context)
    flight = plan_flight(segments, spec.start_altitude, spec.range, air, context)
    return replace(flight, airfields=airfields)


def _airfields(start: float, arrival: float | None, entries: Sequence[SegmentKeys]) -> Airfields:
    """Return a block's two ends. The arrival is by default as high as the departure."""
    return Airfields(
        departure=Airfield("departure", start),
        arrival=Airfield("arrival", start if arrival is None else arrival),
        outbound=_count_outbound(entries),
        is_arrival_given=arrival is not None,
    )


def _count_outbound(entries: Sequence[SegmentKeys]) -> int:
    """Return how many segments come before the first cruise, or with none the first descent."""
    for kind in ("cruise", "descent"):
        for index, entry in enumerate(entries):
            if getattr(entry, kind) is not None:
                return index
    return len(entries)


class ReservesKeys(Section):
    """What must be flyable after the block, and what must be left after that."""

    segments: Segments | None = None
    range: Distance | None = None
    contingency: Fraction = default("0")
    fuel: Load = default("0 kg")
    final_soc: Fraction | None = None


def build_reserves(
    spec: ReservesKeys, block: Flight, acceleration: float, air: Atmosphere, context: Context
) -> Reserves:
    flight = None
    if spec.segments is None:
        spec.only_with(_RESERVES, "reserves.segments", "range")
    else:
        entries = spec.segments
        if context.faults:  # the block may be among them, and these faults do not depend on it
            build_segments(entries, _RESERVES, 1.0, lambda _: Airfield("arrival", 0.0), context)
        start = float(block.altitude(np.array([block.duration]))[0])
        arrival = block.airfields.arrival if block.airfields else None

        def build(apart: Context) -> Flight:
            segments = build_segments(entries, _RESERVES, acceleration, lambda _: arrival, apart)
            return plan_flight(segments, start, spec.range, air, apart)

        flight = context.once((entries, spec.range, start, arrival, acceleration, air), build)
    return Reserves(spec.fuel, spec.final_soc, spec.contingency, flight)


def reserves_of(reserves: Reserves, aircraft: Aircraft, train: Powertrain, whose: str) -> Reserves:
    """The reserves as one aircraft keeps them. `whose` names it in a message."""
    if train.battery and (reserves.final_soc or 0) > (top := train.battery.soc_range[1]):
        problem = f"expected at most {top:g}, the top of {whose}powertrain.battery.soc_range"
        raise BadValueError((*_RESERVES, "final_soc"), problem)
    if train.turbine is None:
        return replace(reserves, fuel=0.0, contingency=0.0)
    if reserves.fuel > aircraft.fuel_mass and not aircraft.auto_fuel:
        problem = f"expected at most the {aircraft.fuel_mass:.6g} kg of {whose}aircraft.fuel_mass"
        raise BadValueError((*_RESERVES, "fuel"), problem)
    return reserves
