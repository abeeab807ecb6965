"""The keys of a recorded flight."""

from typing import Annotated

from hemsim.inputs.sections.base import CsvPath, Name, Section
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values.fields import Whole, Words
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight

Column = Annotated[str, Words("a column's name and unit, such as 'ALT [ft]'")]


class Columns(Section):
    """Which columns of the track hold what."""

    time: Column | None = None
    altitude: Column | None = None
    tas: Column | None = None
    cas: Column | None = None
    groundspeed: Column | None = None
    temperature: Column | None = None
    latitude: Column | None = None
    longitude: Column | None = None


class TrackKeys(Section):
    track: CsvPath | None = None
    columns: Columns | None = None
    aircraft_id: Name | None = None
    leg: Annotated[int, Whole(1, 10_000)] | None = None


def build_track(spec: TrackKeys, air: Atmosphere, context: Context) -> Flight:
    from hemsim.inputs.tracks import read_track
    from hemsim.inputs.tracks.log import Choices

    given = {name: getattr(spec.columns or Columns(), name) for name in Columns.model_fields}
    named = tuple((name, heading) for name, heading in given.items() if heading)
    choices = Choices(named, spec.aircraft_id, spec.leg)
    return context.read_csv(("flight", "track"), spec.track or "", read_track, choices, air)
