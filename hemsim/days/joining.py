"""A day's blocks and turnarounds, joined into the stages and the floors of one problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hemsim.days.ground import Ground
from hemsim.model.arrays import Array
from hemsim.stages.equations import STAGE, Records, copy_of
from hemsim.stages.floors import Floors
from hemsim.stages.states import States

_LEAST_MASS = 1e-9  # kg, since only a mass above 0 marks a step as one on the ground


def joined_stages(
    blocks: Sequence[Records], grounds: Sequence[Ground | None], takeoff_masses: Sequence[float]
) -> tuple[Records, list[slice]]:
    """Return the stages of the whole day, and where each block lies among them.

    Each of `grounds` comes before its block, and sets the mass to that take-off's kg.
    """
    parts, places, count = [], [], 0
    for block, ground, mass in zip(blocks, grounds, takeoff_masses, strict=True):
        if ground:
            on_ground = copy_of(ground.stages)
            on_ground["ground_mass"] = max(mass, _LEAST_MASS)
            parts.append(on_ground)
            count += len(on_ground)
        parts.append(block)
        places.append(slice(count, count + len(block)))
        count += len(block)
    return np.concatenate([each.view(np.uint8) for each in parts]).view(STAGE), places


def joined_floors(floors: Sequence[Floors | None], places: Sequence[slice]) -> Floors:
    """Return the floors of every block, on the edges of the whole day."""
    whole = Floors.none_around(States(*np.zeros((3, places[-1].stop + 1))))
    for own, place in zip(floors, places, strict=True):
        if own is None:
            continue
        edges = slice(place.start, place.stop + 1)
        for ours, theirs in zip(_columns(whole), _columns(own), strict=True):
            ours[edges] = theirs[: place.stop + 1 - place.start]
    return whole


def _columns(floors: Floors) -> tuple[Array, ...]:
    caps = floors.mass_max, floors.temperature_max
    return floors.energy, floors.slope, floors.per_kelvin, *caps, *floors.around
