"""What the branches ask of the flight: a floor on charge and a cap on mass, at each edge.

A branch needs at least F(m) J of charge from a mass of m kg, and F is convex. So a straight line
stands in for it, and the optimal control problem stays convex:

    E ≥ energy + slope · (m − mass)     and     m ≤ mass_max.

A tangent of F shuts out no plan that can fly the branch, so a lower bound stays a true one. A
chord lets in none that cannot, which suits a disturbed flight, whose masses are not known.

With a real cell F depends on its temperature T too. The line then gains per_kelvin · (T − T̄), where
T̄ is the temperature at which it was drawn, and there is a cap on T as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array, PerStep
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import STAGE, Records
from hemsim.stages.states import States

# A cap on mass is lowered by this share, so that a plan on it is clear of rounding.
MASS_SLACK = 1e-9
# And a cap on temperature by this many K, since it moves a little with the charge.
TEMPERATURE_SLACK = 1e-4


class Floors(NamedTuple):
    """One entry for each edge of the block and the reserves. With no branch, `energy` is 0."""

    energy: Array  # J per system
    slope: Array  # J/kg
    per_kelvin: Array  # J/K
    around: States  # at which the lines were drawn
    mass_max: Array  # kg
    temperature_max: Array  # K
    spread: PerStep = 0.0  # kg by which a disturbance may move the mass
    temperature_spread: PerStep = 0.0  # and K by which it may move the temperature

    @classmethod
    def none_around(cls, states: States) -> Floors:
        """Return floors that ask nothing of a flight with these states."""
        lines = np.zeros((5, len(states.mass)))
        lines[3:] = np.inf
        return cls(lines[0], lines[1], lines[2], states, lines[3], lines[4])

    def at(self, states: States) -> Array:
        """The J that the lines ask of a flight with these states."""
        by_mass = self.slope * (states.mass - self.around.mass)
        by_temperature = self.per_kelvin * (states.temperature - self.around.temperature)
        return self.energy + by_mass + by_temperature

    def allow(self, states: States) -> bool:
        """Whether no mass or temperature is over its cap by more than half of its slack."""
        light = states.mass <= self.mass_max * (1 + MASS_SLACK / 2)
        cool = states.temperature <= self.temperature_max + TEMPERATURE_SLACK / 2
        return bool((light & cool).all())

    @property
    def highest(self) -> Array:
        """Over the states that the flight may have, for a strategy that does not predict them."""
        by_temperature = np.abs(self.per_kelvin) * self.temperature_spread
        return self.energy + np.abs(self.slope) * self.spread + by_temperature

    def level(self) -> Floors:
        """The same with no dependence on mass, and so none on temperature either."""
        flat, any_mass = 0 * self.slope, np.full(len(self.slope), np.inf)
        return self._replace(energy=self.highest, slope=flat, per_kelvin=flat, mass_max=any_mass)

    def joined(self, other: Floors) -> Floors:
        """Return the higher line at each edge, judged at these states, and the lower caps."""
        theirs = other.at(self.around)
        is_higher = (theirs > self.energy) & (other.energy > 0)
        return self._replace(
            energy=np.where(is_higher, theirs, self.energy),
            slope=np.where(is_higher, other.slope, self.slope),
            per_kelvin=np.where(is_higher, other.per_kelvin, self.per_kelvin),
            mass_max=np.minimum(self.mass_max, other.mass_max),
            temperature_max=np.minimum(self.temperature_max, other.temperature_max),
        )

    def impose(self, stages: Records, first: int = 0) -> None:
        """Combine them with stages that start at step `first`: the higher floor, the lower cap."""
        _impose()(stages, first + 1, self.energy, self.slope, self.around.mass, self.mass_max)

    def impose_on_cells(self, cells: Records, stages: Records, first: int = 0) -> None:
        """Write what depends on temperature into a real cell's plan of the `stages` imposed on."""
        ends = slice(first + 1, first + 1 + len(stages))
        cells["floor_per_kelvin"] = self.per_kelvin[ends] * (
            self.energy[ends] == stages["energy_floor"]
        )
        cells["floor_temperature"] = self.around.temperature[ends]
        cells["temperature_max"] = self.temperature_max[ends]


@kernel(np.empty(0, STAGE), 0, *[np.empty(0)] * 4)
def _impose(
    stages: Records, first_edge: int, energy: Array, slope: Array, mass: Array, mass_max: Array
) -> None:
    for edge, stage in enumerate(stages, first_edge):
        if energy[edge] >= stage.energy_floor:
            stage.energy_floor, stage.floor_slope = energy[edge], slope[edge]
            stage.floor_mass = mass[edge]
        stage.mass_max = min(stage.mass_max, mass_max[edge])
