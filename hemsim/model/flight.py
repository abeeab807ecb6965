"""A flight: its path against time, and its named parts.

The path is altitude and true airspeed, and is the same for any aircraft. Waypoints, segments, a
recorded track and a power profile all become a `Flight`. Wind changes the ground that a path
covers, and not the forces along it. Units are SI.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hemsim.errors import KeyPath
from hemsim.model.arrays import Array, PerStep
from hemsim.model.curve import Curve


class Regime(NamedTuple):
    """What holds throughout a part of the flight, beside its path.

    The shaft power follows from the forces on a `wing` or a `rotor`, or else it is `given`.
    """

    power_from: Literal["wing", "rotor", "given"] = "wing"
    power: PerStep = 0.0  # W for the whole aircraft
    power_per_mass: float = 0.0  # W/kg
    extra_drag: float = 0.0
    cl_max: float | None = None
    turbine: bool | None = None  # pinned on or off
    turbine_boost: float = 1.0  # the factor on its maximum power
    motor_boost: float = 1.0


CLEAN = Regime()


class Leg(NamedTuple):
    """A named part of the flight. One that is `stationary`, as a hold is, gains no distance."""

    name: str
    start: float
    end: float
    stationary: bool = False
    headwind: float | None = None
    regime: Regime = CLEAN
    key: KeyPath = ()  # where the mission file gives it


@dataclass(frozen=True)
class Flight:
    """Only a flight of segments has `legs`."""

    altitude: Curve
    airspeed: Curve
    duration: float
    legs: tuple[Leg, ...] = ()
    # Recorded beside the airspeed, where a track has both.
    groundspeed: Curve | None = None
    # The air temperature less the standard one, where a track has recorded it.
    isa_offset: Curve | None = None
    # The whole aircraft's, where it is given in place of the forces.
    shaft_power: Curve | None = None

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
        for leg in self.legs:
            if leg.stationary or leg.headwind is not None:
                part = (middle > leg.start) & (middle < leg.end)
                gained[part] += (headwind - (leg.headwind or 0.0)) * width[part]
                gained[part] *= not leg.stationary
        covered = np.concatenate(([0.0], np.cumsum(gained)))
        return self._by_wind.setdefault(headwind, (grid, covered))


def ground_covered(duration: Array, rise: Array, airspeed: Array, headwind: float) -> Array:
    """Ground distance in m of straight pieces, each at its mean airspeed v.

    In a time t the aircraft flies v·t through the air, so x = √((v·t)² − rise²) − headwind·t.
    """
    level = np.sqrt(np.maximum((duration * airspeed) ** 2 - rise**2, 0.0))
    return np.asarray(level - headwind * duration)
