"""A flight: its path against time, and its named parts.

The path is altitude and true airspeed, and is the same for any aircraft. Waypoints, segments, a
recorded track and a power profile all become a `Flight`. Wind changes the ground that a path
covers, and not the forces along it. Units are SI.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemsim.errors import KeyPath
from hemsim.model.arrays import Array
from hemsim.model.curve import Curve
from hemsim.model.segments import CLEAN, Airfield, FlightPlan, Regime, ground_covered


class Span(NamedTuple):
    """The time that one segment takes in a flight, from `start` to `end` in s.

    A span that is `stationary`, as a hold's is, gains no distance.
    """

    name: str
    start: float
    end: float
    stationary: bool = False
    headwind: float | None = None
    regime: Regime = CLEAN
    key: KeyPath = ()  # where the mission file gives it


class Airfields(NamedTuple):
    """The two ends of a block, from which heights are measured.

    The block's first `outbound` segments belong to the departure. The rest of them, and those of
    the reserves, belong to the arrival.
    """

    departure: Airfield
    arrival: Airfield
    outbound: int
    is_arrival_given: bool  # and not just taken to be as high as the departure

    def of_segment(self, index: int) -> Airfield:
        """Return the airfield of a segment, counting through the block and then the reserves."""
        return self.departure if index < self.outbound else self.arrival


@dataclass(frozen=True)
class Flight:
    """A path: altitude in m and true airspeed in m/s against time.

    Only a flight of segments has `spans`, and the `plan` from which it was worked out. A block has
    `airfields` if it is one of segments, or if its arrival's elevation is given.
    """

    altitude: Curve
    airspeed: Curve
    duration: float
    spans: tuple[Span, ...] = ()
    # Recorded beside the airspeed, where a track has both.
    groundspeed: Curve | None = None
    # The air temperature less the standard one, where a track has recorded it.
    isa_offset: Curve | None = None
    # The whole aircraft's, where it is given in place of the forces.
    shaft_power: Curve | None = None
    plan: FlightPlan | None = None
    airfields: Airfields | None = None

    def distance(self, headwind: float, time: Array) -> Array:
        """Ground distance in m at each time, from a fine grid so that the step does not matter."""
        return np.interp(time, *self._covered(headwind))

    def length(self, headwind: float) -> float:
        """The same at its end."""
        return float(np.interp(self.duration, *self._covered(headwind)))

    @cached_property
    def _by_wind(self) -> dict[float, tuple[Array, Array]]:
        return {}

    def _covered(self, headwind: float) -> tuple[Array, Array]:
        """Times, and the ground distance at each."""
        if known := self._by_wind.get(headwind):
            return known
        grid = np.union1d(self.altitude.times, self.airspeed.times)
        if self.altitude.smooth:
            grid = np.union1d(grid, np.linspace(0, self.duration, 513))
        width, middle = np.diff(grid), (grid[1:] + grid[:-1]) / 2
        if self.groundspeed is not None:
            speed = self.groundspeed(grid)
            gained = width * (speed[1:] + speed[:-1]) / 2
        else:
            speed = (self.airspeed(grid[:-1]) + self.airspeed.before(grid[1:])) / 2
            gained = ground_covered(width, np.diff(self.altitude(grid)), speed, headwind)
        for span in self.spans:
            if span.stationary or span.headwind is not None:
                part = (middle > span.start) & (middle < span.end)
                gained[part] += (headwind - (span.headwind or 0.0)) * width[part]
                gained[part] *= not span.stationary
        covered = np.concatenate(([0.0], np.cumsum(gained)))
        return self._by_wind.setdefault(headwind, (grid, covered))
