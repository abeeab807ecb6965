"""Failures, and the paths of the branches that they start.

A failure takes parts from the powertrain at an edge between two steps of the flight. Its branch is
what must then be flown, from the altitude that the flight has there. `Failure.flight_from` gives
one branch's path. `sample_branches` gives the steps of many, and works each out only once: all
branches from one cruising level are the same, and so are all after they level off at one altitude.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hemsim.errors import KeyPath
from hemsim.model.arrays import Array, Indices
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight
from hemsim.model.flight_plan import join, row_starts
from hemsim.model.powertrain import Loss
from hemsim.model.segments import Piece, Segment
from hemsim.model.steps import Simulation, Steps, count_steps, sample_spans


@dataclass(frozen=True, eq=False)
class Failure:
    """The loss of `count` parts of the kind `lose`, after which `segments` must be flyable.

    `spans` index `Mission.spans`. A branch starts at every step edge of those if `during`, and else
    at their end. `min_soc` is None where the branch keeps to the battery's own `soc_range`.
    """

    name: str
    key: KeyPath  # where the mission file gives it
    lose: Loss
    count: int
    min_soc: float | None
    segments: tuple[Segment, ...]
    spans: tuple[int, ...]
    during: bool
    duration: float = 0.0  # s, of the longer of the branches from its highest and lowest edges
    # The names of the segments that no branch flies although they should: its climbs, or all.
    left_out: tuple[str, ...] = ()

    def walk(self, altitude: float) -> Iterator[tuple[Segment, float, bool]]:
        """Yield each segment, the altitude before it, and whether the branch from here flies it."""
        for segment in self.segments:
            is_flown = bool(segment.is_ahead(np.array([altitude]))[0])
            yield segment, altitude, is_flown
            if is_flown:
                altitude = segment.end(altitude)

    def flight_from(self, altitude: float, air: Atmosphere) -> Flight | None:
        """The path of the branch that starts at this altitude, or None if nothing is left of it."""
        return _flight_from(self, altitude, air)


@lru_cache(maxsize=16)  # a sweep over seeds flies the same critical branches for every seed
def _flight_from(failure: Failure, altitude: float, air: Atmosphere) -> Flight | None:
    segments, pieces, _ = _fly(failure.segments, np.array([altitude]), air)
    return join(segments, pieces) if pieces else None


class SampledBranches(NamedTuple):
    """Branch i is made of the steps `rows[offsets[i]:offsets[i + 1]]`.

    `steps` are all the distinct ones, segment by segment, and `flight` is their paths end to end.
    It is no path that an aircraft could fly, but its spans name each step's segment.
    """

    flight: Flight
    steps: Steps
    rows: Indices
    offsets: Indices


@lru_cache(maxsize=8)  # sizing asks for the same branches of one aircraft after another
def sample_branches(
    failure: Failure, altitudes: tuple[float, ...], air: Atmosphere, settings: Simulation
) -> SampledBranches | None:
    """The steps of the branches from these altitudes, or None if not one of them has any."""
    segments, pieces, choices = _fly(failure.segments, np.array(altitudes), air)
    if not pieces:
        return None
    flight = join(segments, pieces)
    # Here a span is one row of a piece: a segment, as flown from one start.
    firsts = [span.start for span in flight.spans]
    starts = [row_starts(piece, first) for piece, first in zip(pieces, firsts, strict=True)]
    lengths = np.concatenate([piece.time[:, -1] for piece in pieces])
    counts = count_steps(lengths, settings.step)
    first_step = np.append(0, np.cumsum(counts))
    first_span = np.cumsum([0, *(len(piece.time) for piece in pieces)])
    bounds = first_step[first_span].tolist()
    parts = [(each.regime, slice(*bounds[at : at + 2])) for at, each in enumerate(segments)]
    span_starts = np.concatenate([each[:-1] for each in starts])
    steps = sample_spans(flight, span_starts, lengths, counts, parts, air, settings.sampling)

    choice = np.column_stack(choices)  # a row for each branch, and a column for each segment
    spans = choice + first_span[:-1]
    sizes = np.where(choice >= 0, counts[spans], 0)
    ends = np.cumsum(sizes)
    rows = np.repeat(first_step[spans].ravel() - (ends - sizes.ravel()), sizes.ravel())
    offsets = np.append(0, np.cumsum(sizes.sum(axis=1)))
    return SampledBranches(flight, steps, rows + np.arange(len(rows)), offsets)


def _fly(
    segments: tuple[Segment, ...], starts: Array, air: Atmosphere
) -> tuple[list[Segment], list[Piece], list[Indices]]:
    """Fly the segments from each starting altitude.

    Returns the segments that any branch flies, their pieces with a row for each distinct start,
    and for each segment the row that each branch flies. That is −1 where it leaves the segment out.
    """
    flown, pieces, choices = [], [], []
    # Altitude + i·airspeed, since np.unique is quick on complex numbers and slow on pairs.
    state = starts.astype(complex)
    for segment in segments:
        ahead = segment.is_ahead(state.real)
        if not ahead.any():
            continue
        choice = np.full(len(state), -1)
        distinct, choice[ahead] = np.unique(state[ahead], return_inverse=True)
        piece = segment.fly(segment.path(distinct.real, air), distinct.imag, air)
        state[ahead] = (piece.altitude[:, -1] + 1j * piece.airspeed[:, -1])[choice[ahead]]
        flown.append(segment)
        pieces.append(piece)
        choices.append(choice)
    return flown, pieces, choices
