"""Turns a recorded flight, in any of several formats, into a smooth profile that can be flown.

1. `formats` reads the file into a `Log`: one aircraft's rows, in SI units.
2. `recording` puts the rows in order, mends the clock, and picks the best speed.
3. `ground` tells the rows on the ground from those in the air.
4. `cleaning` keeps one flight, removes its spikes, bridges its gaps and smooths it.

Each stage adds to `notes` what it dropped or assumed. docs/tracks.md gives the rules.
"""

from __future__ import annotations

from hemsim.errors import InputError, Place
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tracks.cleaning import clean, smooth
from hemsim.inputs.tracks.formats import read_log
from hemsim.inputs.tracks.ground import without_false_zeros
from hemsim.inputs.tracks.log import SPEEDS, Choices, TrackError
from hemsim.inputs.tracks.recording import arrange
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight

__all__ = ["Choices", "read_track"]


def read_track(source: Source, choices: Choices, air: Atmosphere) -> tuple[Flight, list[str]]:
    """The flight, and notes on what was dropped and assumed."""
    notes: list[str] = []
    try:
        log = read_log(source, choices, notes)
        track = arrange(log, next((kind for kind in SPEEDS if kind in choices.named), None), notes)
        track = without_false_zeros(track, log.zero_is_ground, notes)
        return smooth(clean(track, choices.leg, notes), air, notes), notes
    except TrackError as error:
        raise InputError(str(error), Place(source.name, error.line)) from None
