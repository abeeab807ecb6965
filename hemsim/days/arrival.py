"""The aircraft at the end of a leg, and how another aircraft stands in for it."""

from __future__ import annotations

from typing import NamedTuple

from hemsim.days.ground import FlownTurnaround
from hemsim.model.mission import Mission
from hemsim.simulation.result import Result
from hemsim.stages.states import Start, state_at


class Arrival(NamedTuple):
    """Where a leg has left the aircraft."""

    flown: Mission  # the aircraft that really flew it
    state: Start  # the true one
    fuel: float  # kg that are left

    def reading(self, energy: float) -> float:
        """Return the state of charge that its gauge shows with these J in each battery."""
        assert self.flown.powertrain.battery
        true_soc = float(self.flown.powertrain.battery.soc_at(energy))
        return true_soc + self.flown.disturbance.soc_error

    def of_aircraft(self, other: Mission) -> Arrival:
        """Return the arrival of another aircraft whose gauge reads the same, within its window."""
        battery = other.powertrain.battery
        if battery is None:
            return self._replace(flown=other)
        empty, full = battery.soc_range
        soc = self.reading(self.state.energy) - other.disturbance.soc_error
        energy = float(battery.energy_at(min(max(soc, empty), full)))
        return Arrival(other, self.state._replace(energy=energy), self.fuel)


class FlownLeg(NamedTuple):
    """One leg, and the turnaround before it."""

    turnaround: FlownTurnaround | None
    result: Result

    @property
    def arrival(self) -> Arrival:
        mission, flight = self.result.mission, self.result.trajectory
        left = max(mission.aircraft.fuel_mass - flight.block_fuel, 0.0)
        return Arrival(mission, state_at(flight.log, mission.steps.block), left)
