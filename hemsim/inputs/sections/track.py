"""The keys of a recorded flight."""

from typing import Annotated, Any

from hemsim.inputs.sections.base import CsvPath, Name, Section, column_keys
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values.fields import Whole
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight

_OF_TRACK = "time", "altitude", "tas", "cas", "groundspeed", "temperature", "latitude", "longitude"
FlightColumns: Any = column_keys("FlightColumns", _OF_TRACK, ("power", "speed"))


class TrackKeys(Section):
    track: CsvPath | None = None
    columns: FlightColumns | None = None
    aircraft_id: Name | None = None
    leg: Annotated[int, Whole(1, 10_000)] | None = None


def build_track(spec: TrackKeys, air: Atmosphere, context: Context) -> Flight:
    from hemsim.inputs.tracks import read_track
    from hemsim.inputs.tracks.log import Choices

    choices = Choices(context.named(("flight",), spec.columns).pairs, spec.aircraft_id, spec.leg)
    return context.read_csv(("flight", "track"), spec.track or "", read_track, choices, air)
