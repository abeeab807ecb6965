"""The gas turbine: the shaft power that it can give at each step, and the fuel that this burns.

A `Turbine` is described by its figures at rest at sea level on a standard day, and by laws that
carry them to other air. A `DeckTurbine` looks both up in an engine deck. Either gives each step a
range of power in W, and a fuel flow in kg/s that is a convex quadratic in that power.
docs/engines.md compares the laws with published engines. `Stops` says when turbines may be stopped.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array, Mask, PerStep, Quadratics
from hemsim.model.atmosphere import SEA_LEVEL_DENSITY, Atmosphere, standard_temperature
from hemsim.model.deck import SEA_LEVEL, Condition, Deck
from hemsim.model.maps import Map
from hemsim.model.steps import Steps


class TurbineHealth(NamedTuple):
    """Factors on a new turbine's maximum power, and on its fuel flow at any one power."""

    power: float = 1.0
    fuel_flow: float = 1.0


@dataclass(frozen=True)
class Turbine:
    """A turbine that is described by its figures at rest at sea level, on a standard day.

    `power_range` and `fuel_map` are those of a new engine. `power_limits` and `fuel_coefficients`
    carry them to each step's air, and allow for `health`.
    """

    power_range: tuple[float, float]
    fuel_map: Map
    lapse_exponent: float = 0.0
    critical_altitude: float | None = None  # m, the top of a flat rating
    corrected: bool = False
    temperature_lapse: float | None = None  # the share of power lost for each K above standard
    health: TurbineHealth = field(default_factory=TurbineHealth)

    def power_limits(self, steps: Steps) -> tuple[PerStep, PerStep]:
        """Idle and maximum shaft power in W. The maximum includes a segment's `boost`."""
        idle, most = self._limits_when_new(steps)
        most = most * steps.turbine_boost * self.health.power
        return np.minimum(idle, most), most

    def _limits_when_new(self, steps: Steps) -> tuple[PerStep, PerStep]:
        idle, rating = self.power_range
        return idle, rating * self.lapse(steps)

    def lapse(self, steps: Steps) -> PerStep:
        """The maximum power as a share of the rating.

            (ρ/ρc)ⁿ,   or with a temperature lapse l,   (ρs/ρc)ⁿ · (1 − l·ΔT)

        ρs is the standard day's density, and ΔT the offset from that day in K. ρc is the standard
        density at sea level, or at the critical altitude. A flat rating caps the share at 1.
        """
        if not self.lapse_exponent and self.temperature_lapse is None:
            return 1.0
        return _lapse(steps, self.lapse_exponent, self.critical_altitude, self.temperature_lapse)

    def fuel_coefficients(self, steps: Steps) -> Quadratics:
        """Fuel flow in kg/s, as a quadratic in shaft power in W."""
        return tuple(self.health.fuel_flow * term for term in self._fuel_when_new(steps))

    def _fuel_when_new(self, steps: Steps) -> Quadratics:
        """At a shaft power P the flow is k·f(P/k), where f is `fuel_map` and k the `correction`."""
        constant, linear, quadratic = self.fuel_map.coefficients
        factor = self.correction(steps)
        return constant * factor, linear, quadratic / factor

    def correction(self, steps: Steps) -> PerStep:
        """k, which is 1, or under the corrected law δ·√θ.

        δ and θ are the static air's pressure and temperature over those at standard sea level.
        """
        if not self.corrected:
            return 1.0
        return Condition.of(steps)._replace(mach=np.zeros(len(steps))).correction()


@lru_cache(maxsize=16)  # sizing asks about the same steps for one rating after another
def _lapse(
    steps: Steps, exponent: float, critical_altitude: float | None, per_kelvin: float | None
) -> Array:
    """Return `Turbine.lapse`. The array is shared, so it must not be changed."""
    density, reference = steps.density, SEA_LEVEL_DENSITY
    if critical_altitude is not None:
        reference = float(Atmosphere().density(np.array(critical_altitude)))
    if per_kelvin is None:
        share = (density / reference) ** exponent
    else:
        standard = standard_temperature(steps.altitude)
        density = density * steps.temperature / standard  # at one pressure, ρ·T is constant
        hot_day = _hot_day(per_kelvin, steps.temperature - standard)
        share = (density / reference) ** exponent * hot_day
    return np.asarray(share if critical_altitude is None else np.minimum(share, 1.0))


def _hot_day(per_kelvin: float, isa_offset: PerStep) -> Array:
    """1 − l·ΔT, and never below 0."""
    return np.asarray(np.maximum(1 - per_kelvin * isa_offset, 0.0))


@dataclass(frozen=True, kw_only=True)
class DeckTurbine(Turbine):
    """A deck's engine at `scale` times its size, which burns `fuel_factor` times as much.

    An `idle` in W replaces the deck's own. A temperature lapse is for a deck of only one day.
    """

    deck: Deck
    scale: float
    idle: float | None
    fuel_factor: float = 1.0

    @classmethod
    def of(
        cls,
        deck: Deck,
        rating: float,
        idle: float | None,
        fuel_factor: float = 1.0,
        temperature_lapse: float | None = None,
    ) -> DeckTurbine:
        scale = rating / deck.rating
        lowest = deck.power_range(SEA_LEVEL, scale)[0].item() if idle is None else idle
        constant, linear, quadratic = (
            fuel_factor * each.item() for each in deck.fuel_coefficients(SEA_LEVEL, scale)
        )
        return cls(
            (lowest, rating),
            Map(constant, linear, quadratic),
            temperature_lapse=temperature_lapse,
            deck=deck,
            scale=scale,
            idle=idle,
            fuel_factor=fuel_factor,
        )

    def _limits_when_new(self, steps: Steps) -> tuple[PerStep, PerStep]:
        condition = Condition.of(steps)
        idle, most = self.deck.power_range(condition, self.scale)
        if self.temperature_lapse:
            tabled = float(self.deck.conditions.isa_offset[0])
            most = most * _hot_day(self.temperature_lapse, condition.isa_offset - tabled)
        return idle if self.idle is None else self.idle, most

    def _fuel_when_new(self, steps: Steps) -> Quadratics:
        terms = self.deck.fuel_coefficients(Condition.of(steps), self.scale)
        return tuple(self.fuel_factor * term for term in terms)


def starts(running: Array, turbines: int) -> Array:
    """How many turbines start at each step. All are running before the first."""
    return np.maximum(np.diff(running, prepend=turbines), 0.0)


@dataclass(frozen=True)
class Stops:
    """The rules for stopping turbines. All stop or run together, unless they share a bus."""

    start_fuel: float = 0.0  # kg for each start of one turbine
    min_time: float = 0.0  # s between two changes of the count
    above: float | None = None  # in the air below this altitude, all run
    shared_bus: bool = False

    @property
    def least_gap(self) -> float:
        """`min_time`, less the rounding in the steps' times."""
        return self.min_time * (1 - 1e-9)

    def counts(self, turbines: int) -> Array:
        """The counts that may run, rising."""
        return np.arange(0.0, turbines + 1, 1 if self.shared_bus else turbines)

    def free_steps(self, steps: Steps) -> Mask:
        """Where the count is a choice. It is not in the reserves, or where a segment pins it."""
        free = np.full(len(steps), True) if self.above is None else steps.altitude >= self.above
        for regime, part in steps.parts:
            if regime.power_from == "given":  # on the ground, which for a profile is its lowest
                free[part] |= steps.altitude[part] <= steps.altitude[part].min()
            if regime.turbine is not None:
                free[part] = False
        free[steps.block :] = False
        return free
