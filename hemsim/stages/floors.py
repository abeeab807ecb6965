"""What the failures ask of the flight: a floor on charge and a cap on mass, at each edge.

A branch needs at least F(m) J of charge from a mass of m kg, and F is convex. So a straight line
stands in for it, and the optimal control problem stays convex:

    E ≥ energy + slope · (m − mass)     and     m ≤ mass_max.

A tangent of F shuts out no plan that can fly the branch, so a lower bound stays a true one. A
chord lets in none that cannot, which suits a disturbed flight, whose masses are not known.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hemsim.model.arrays import Array, PerStep
from hemsim.stages.equations import Records

# A cap on mass is lowered by this share, so that a plan on it is clear of rounding.
MASS_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Floors:
    """One entry for each edge of the block and the reserves. With no branch, `energy` is 0."""

    energy: Array  # J per system
    slope: Array  # J/kg
    mass: Array  # kg
    mass_max: Array  # kg
    spread: PerStep = 0.0  # kg by which a disturbance may move the mass

    def allow(self, masses: Array) -> bool:
        """Whether no mass is over its cap by more than rounding."""
        return bool((masses <= self.mass_max * (1 + MASS_SLACK / 2)).all())

    @property
    def highest(self) -> Array:
        """Over the masses that the flight may have, for a strategy that does not predict them."""
        return self.energy + np.abs(self.slope) * self.spread

    def level(self) -> Floors:
        """The same with no dependence on mass."""
        return Floors(self.highest, 0 * self.slope, self.mass, np.full(len(self.mass), np.inf))

    def impose(self, stages: Records, first: int = 0) -> None:
        """Write them into stages that start at step `first`, wherever they are the higher."""
        ends = slice(first + 1, first + 1 + len(stages))
        higher = self.energy[ends] > stages["energy_floor"]
        np.copyto(stages["energy_floor"], self.energy[ends], where=higher)
        np.copyto(stages["floor_slope"], self.slope[ends], where=higher)
        np.copyto(stages["floor_mass"], self.mass[ends], where=higher)
        stages["mass_max"] = self.mass_max[ends]
