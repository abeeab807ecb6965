"""The `flight` section, which is the block: what is flown every day."""

from collections.abc import Collection

from hemsim.inputs.sections.base import Acceleration, Altitude, CsvPath, Distance, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.flight_plan import plan_flight
from hemsim.inputs.sections.segments import Segments, build_segments
from hemsim.inputs.sections.track import TrackKeys, build_track
from hemsim.inputs.sections.waypoints import WaypointKeys, build_waypoints
from hemsim.inputs.tables.power_profile import read_power_profile
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight

_KEY = ("flight",)
# The ways of giving a flight, with the keys that go with each.
_FORMS = {
    "waypoints": ("interpolation", "speed_interpolation", "duration"),
    "segments": ("range", "start_altitude", "acceleration"),
    "track": ("columns", "aircraft_id", "leg"),
    "power_profile": (),
}


class FlightKeys(TrackKeys, WaypointKeys):
    """Give waypoints, segments, track or power_profile."""

    segments: Segments | None = None
    range: Distance | None = None
    start_altitude: Altitude = default("0 m")
    acceleration: Acceleration = default("0.3 m/s^2")
    power_profile: CsvPath | None = None

    @classmethod
    def rivals(cls, key: str) -> list[str]:
        others = [form for form in _FORMS if form != key] if key in _FORMS else []
        return [rival for form in others for rival in (form, *_FORMS[form])]

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        return [key for form, keys in _FORMS.items() if form not in given for key in keys]


def build_flight(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    form = spec.one_of(_KEY, *_FORMS)
    for other, settings in _FORMS.items():
        if other != form:
            context.attempt(spec.only_with, _KEY, other, *settings)
    context.spellings["flight.waypoints"] = f"flight.{form}"
    if spec.track:
        return build_track(spec, air, context)
    if spec.power_profile:
        return context.read_csv((*_KEY, form), spec.power_profile, read_power_profile)
    build = build_waypoints if form == "waypoints" else _from_segments
    return context.once((spec, air), lambda apart: build(spec, air, apart))


def _from_segments(spec: FlightKeys, air: Atmosphere, context: Context) -> Flight:
    segments = build_segments(spec.segments or (), _KEY, spec.acceleration, context)
    return plan_flight(segments, spec.start_altitude, spec.range, air, context)
