"""Helpers that write a track as text and read it back."""

from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tracks import read_track
from hemsim.inputs.tracks.log import Choices
from hemsim.model.atmosphere import Atmosphere


def read(text, leg=None, **columns):
    choices = Choices(tuple(columns.items()), None, leg)
    return read_track(Source("track", "", "", text.encode()), choices, Atmosphere())


def table(header, *columns):
    rows = (",".join(map(str, row)).replace("nan", "") for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def cautions(notes):
    return " ".join(note for note in notes if isinstance(note, Caution))


def kilometres(flight):
    speed = flight.groundspeed or flight.airspeed
    return speed.values.mean() * flight.duration / 1000
