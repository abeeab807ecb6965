"""The shaft power S that one propeller needs to give a thrust T at an airspeed v.

There are three models: Froude's actuator disc, the map of a constant-speed propeller, and the curve
of a fixed-pitch one. The last two use the usual coefficients, for a diameter D at n turns a second:

    J = v / (n·D),   CT = T / (ρ·n²·D⁴),   CP = S / (ρ·n³·D⁵),   efficiency = J·CT / CP

Units are SI. See docs/engines.md#propellers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.atmosphere import sound_speed
from hemsim.model.maps import Grid, Use
from hemsim.model.steps import Steps

_BISECTIONS = 50  # which narrow a bracket to rounding


class Inflow(NamedTuple):
    """The true airspeed, density and speed of sound at each step."""

    speed: Array
    density: Array
    sound_speed: Array

    @classmethod
    def of(cls, steps: Steps) -> Inflow:
        """On the wing alone, since no other step has a thrust."""
        wing = steps.on_wing
        return cls(steps.airspeed[wing], steps.density[wing], sound_speed(steps.temperature[wing]))


@dataclass(frozen=True)
class ActuatorDisc:
    """Froude's ideal propeller, with one efficiency for the drag of its blades."""

    diameter: float
    profile_efficiency: float

    @property
    def best_efficiency(self) -> float:
        return self.profile_efficiency

    def shaft_power(self, thrust: Array, air: Inflow) -> Array:
        """In W, for T ≥ 0: S = T·(v/2 + √(v²/4 + T/(2·ρ·A))) / profile_efficiency.

        The bracket is the air's speed through the disc of area A, by momentum theory.
        """
        loading = thrust / (2 * air.density * math.pi * self.diameter**2 / 4)
        through_disc = air.speed / 2 + np.sqrt(air.speed**2 / 4 + loading)
        return np.asarray(thrust * through_disc / self.profile_efficiency)


@dataclass(frozen=True, eq=False)
class PropellerMap:
    """CP/CT against Mach number, advance ratio J and power coefficient CP.

    CT falls as 1/J, so straight lines between a map's few J would overstate it. CP/CT is J over
    the efficiency, which is close to straight and stays finite at rest.

    The map's Mach number is that of the blade at `mach_radius` of its length: 0 for the flight's,
    and None if the map has none. `points` holds the table's Mach, J, CP and CT.
    """

    grid: Grid
    mach_radius: float | None
    points: tuple[Array, Array, Array, Array]

    @property
    def efficiencies(self) -> Array:
        """At each of the table's points."""
        _, advance, power, thrust = self.points
        return advance * thrust / power

    def power_coefficient(self, mach: Array, advance: Array, thrust: Array) -> Array:
        """The least CP that solves CP = CT·r(Mach, J, CP), where r is the tabled CP/CT.

        r is straight between the map's CP, so the first of them that gives enough thrust brackets
        a linear equation. Efficiency is held beyond the map's CP and above its J.
        """
        nodes = self.grid.axes[2]
        beyond = np.maximum(advance / self.grid.axes[1][-1], 1.0)
        ratios = self.grid.lines(mach, advance) * beyond[:, None]
        enough = nodes >= thrust[..., None] * ratios
        above = np.where(enough.any(axis=-1), enough.argmax(axis=-1), len(nodes))
        low, high = np.maximum(above - 1, 0), np.minimum(above, len(nodes) - 1)
        steps = np.arange(len(advance))
        start = ratios[steps, low]
        slope = (ratios[steps, high] - start) / np.where(high > low, nodes[high] - nodes[low], 1.0)
        # CP = CT·(start + slope·(CP − nodes[low])), solved for CP.
        return np.asarray(thrust * (start - slope * nodes[low]) / (1 - slope * thrust))


@dataclass(frozen=True)
class MappedPropeller:
    """A constant-speed propeller. `speed` is in rad/s."""

    map: PropellerMap
    diameter: float
    speed: float

    @property
    def best_efficiency(self) -> float:
        return float(self.map.efficiencies.max())

    def shaft_power(self, thrust: Array, air: Inflow) -> Array:
        """In W, for T ≥ 0: S = CP·ρ·n³·D⁵, at the CP that gives this CT."""
        force = self._force(air)
        power = self.map.power_coefficient(*self._mach_and_advance(air), thrust / force)
        return power * force * self._turns_by_diameter

    def uses(self, shaft_power: Array, air: Inflow) -> list[Use]:
        """Where each step falls in the map."""
        at = (
            *self._mach_and_advance(air),
            shaft_power / (self._force(air) * self._turns_by_diameter),
        )
        mach = "the blades' Mach number" if self.map.mach_radius else "the Mach number"
        names = mach, "the advance ratio", "the power coefficient"
        rows = zip(names, at, self.map.grid.ranges(*at), strict=True)
        uses = [Use(what, values, low, high) for what, values, (low, high) in rows]
        return uses[1:] if self.map.mach_radius is None else uses

    @property
    def _turns_by_diameter(self) -> float:
        """n·D, with n in turns a second."""
        return self.speed / (2 * math.pi) * self.diameter

    def _force(self, air: Inflow) -> Array:
        """ρ·n²·D⁴, the thrust at CT = 1."""
        return air.density * (self._turns_by_diameter * self.diameter) ** 2

    def _mach_and_advance(self, air: Inflow) -> tuple[Array, Array]:
        """The helical Mach number √(v² + (x·π·n·D)²) / a at a share x of the radius, and J."""
        blade = (self.map.mach_radius or 0.0) * math.pi * self._turns_by_diameter
        return np.hypot(air.speed, blade) / air.sound_speed, air.speed / self._turns_by_diameter


@dataclass(frozen=True, eq=False)
class PropellerCurve:
    """CT and CP at rising J, joined by straight lines and held beyond them."""

    advance: Array
    thrust: Array
    power: Array

    @property
    def efficiencies(self) -> Array:
        return self.advance * self.thrust / self.power


@dataclass(frozen=True)
class FixedPitchPropeller:
    """A propeller that has one CT and one CP at each J, so its speed follows from its load."""

    curve: PropellerCurve
    diameter: float

    @property
    def best_efficiency(self) -> float:
        return float(self.curve.efficiencies.max())

    def shaft_power(self, thrust: Array, air: Inflow) -> Array:
        """In W, for T ≥ 0: S = T·n·D·CP/CT. Efficiency is held above the curve's J."""
        curve, turns = self.curve, self.turns_for_thrust(thrust, air)
        advance = air.speed / (turns * self.diameter)
        power, force = (np.interp(advance, curve.advance, c) for c in (curve.power, curve.thrust))
        return np.asarray(thrust * turns * self.diameter * power / force)

    def turns_for_thrust(self, thrust: Array, air: Inflow) -> Array:
        """The n that solves T = CT(J)·ρ·n²·D⁴, but at least that of the curve's highest J."""
        turns = self._turns(self.curve.thrust, 2, thrust / self.diameter**4, air)
        return np.asarray(np.maximum(turns, air.speed / (self.curve.advance[-1] * self.diameter)))

    def turns_for_power(self, shaft_power: Array, air: Inflow) -> Array:
        """The n that solves S = CP(J)·ρ·n³·D⁵."""
        return self._turns(self.curve.power, 3, shaft_power / self.diameter**5, air)

    def uses(self, shaft_power: Array, air: Inflow) -> list[Use]:
        """Where each step falls on the curve."""
        advance = air.speed / (self.turns_for_power(shaft_power, air) * self.diameter)
        ends = (np.full_like(advance, end) for end in self.curve.advance[[0, -1]])
        return [Use("the advance ratio", advance, next(ends), next(ends))]

    def _turns(self, coefficients: Array, exponent: int, load: Array, air: Inflow) -> Array:
        """Solves C(J)·ρ·n^exponent = load by bisection. The least and greatest C bracket n."""
        wanted = np.maximum(load, 1e-30) / air.density
        low, high = (
            (wanted / c) ** (1 / exponent) for c in (coefficients.max(), coefficients.min())
        )
        for _ in range(_BISECTIONS):
            turns = np.sqrt(low * high)
            at = np.interp(air.speed / (turns * self.diameter), self.curve.advance, coefficients)
            is_enough = at * turns**exponent >= wanted
            low, high = np.where(is_enough, low, turns), np.where(is_enough, turns, high)
        return np.asarray(high)


Propeller = ActuatorDisc | MappedPropeller | FixedPitchPropeller
