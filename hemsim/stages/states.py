"""The aircraft's state: its mass, and its batteries' energy and temperature."""

from __future__ import annotations

from typing import NamedTuple

from hemsim.model.arrays import Array
from hemsim.stages.equations import Records


class Start(NamedTuple):
    """The state from which a plan, a flight or a branch starts."""

    mass: float  # kg
    energy: float  # J per system
    temperature: float  # K


class States(NamedTuple):
    """A flight's state at each of its edges."""

    mass: Array  # kg
    energy: Array  # J per system
    temperature: Array  # K

    @classmethod
    def of(cls, log: Records) -> States:
        return cls(log["mass"].copy(), log["energy"].copy(), log["temperature"].copy())

    def at(self, edge: int) -> Start:
        return Start(self.mass.item(edge), self.energy.item(edge), self.temperature.item(edge))


def state_at(log: Records, edge: int) -> Start:
    """Return the state that a flight's log holds at one edge."""
    row = log[edge]
    return Start(float(row["mass"]), float(row["energy"]), float(row["temperature"]))
