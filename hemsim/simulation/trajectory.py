"""The states and powers of one flight, before anything is made of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.model.turbine import starts
from hemsim.simulation.cell_limits import CellReadings
from hemsim.simulation.record import SolverRecord
from hemsim.stages.equations import Records


@dataclass(eq=False)
class Trajectory:
    """The block and then the reserves, in SI units."""

    mission: Mission  # with the fuel that was loaded
    stages: Records  # as flown: disturbed, and with the turbines that ran
    log: Records  # see stages/dynamics.py
    running: Array  # how many turbines ran at each step
    floor: float  # J per system that the block was to leave
    record: SolverRecord | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unproved: list[str] = field(default_factory=list)  # warnings that stand in the way of `ok`
    # Contingency fuel is there for a disturbance, provided that it was on board at take-off.
    may_burn_contingency: bool = False
    # Whether an automatic load was found for this very flight, so that only the tanks limit it.
    load_is_settled: bool = True
    # Each step's battery power in W with every turbine flat out, where a plan already has it.
    least_power: Array | None = None
    has_endless_fuel: bool = False  # so that only its other limits are judged

    @cached_property
    def fuel_used(self) -> Array:
        """In kg for the whole aircraft, at each step's edge: n · Σ flow · δ."""
        burnt = np.zeros(len(self.log))
        np.add.accumulate(self.log["flow"][:-1] * self.stages["duration"], out=burnt[1:])
        return burnt * float(self.stages["count"].item(0))

    @property
    def block_fuel(self) -> float:
        return float(self.fuel_used[self.mission.steps.block])

    @property
    def reserve_fuel(self) -> float:
        return float(self.fuel_used[-1]) - self.block_fuel

    @property
    def fuel_needed(self) -> float:
        """The kg that this flight needs on board at take-off, with its contingency."""
        return self.mission.reserves.fuel_needed(self.block_fuel, self.reserve_fuel)

    @property
    def block_end(self) -> tuple[float, float]:
        """The mass in kg, and the energy in J per system."""
        block = self.mission.steps.block
        return self.log["mass"].item(block), self.log["energy"].item(block)

    @property
    def final_soc(self) -> float | None:
        """At the block's end."""
        battery = self.mission.powertrain.battery
        return float(battery.soc_at(self.block_end[1])) if battery else None

    @property
    def block_energy(self) -> float:
        """Net, in J from all the batteries."""
        return (self.mission.initial_energy - self.block_end[1]) * self.mission.powertrain.count

    @cached_property
    def discharged(self) -> Array:
        """The J that have left all the batteries by each edge. Charging wins none of it back."""
        drawn = np.maximum(self.log["battery"][:-1], 0.0) * self.stages["duration"]
        return np.append(0.0, np.cumsum(drawn) * self.mission.powertrain.count)

    @property
    def block_use(self) -> tuple[float, float, float]:
        """What the accounts are made of: kg of fuel, net J, and J of discharge that wear a pack."""
        battery = self.mission.powertrain.battery
        worn = self.discharged.item(self.mission.steps.block) if battery and battery.life else 0.0
        return self.block_fuel, self.block_energy, worn

    @cached_property
    def cell_readings(self) -> CellReadings | None:
        """None unless the batteries' cell is known."""
        battery = self.mission.powertrain.battery
        return CellReadings.of(battery, self.log) if battery and battery.cell else None

    @property
    def turbine_starts(self) -> int:
        """In the block, before which all are running."""
        running, count = self.running[: self.mission.steps.block], self.mission.powertrain.count
        if running[running.argmin()] == count:
            return 0
        return int(starts(running, count).sum())

    @cached_property
    def lift_coefficients(self) -> Array:
        """At each step, and NaN off the wing."""
        mission, wing = self.mission, self.mission.aircraft.wing
        if wing is None:
            return np.full(len(self.stages), np.nan)
        per_mass = wing.lift_per_mass(mission.steps, mission.atmosphere.gravity)
        return np.asarray(per_mass * self.log["mass"][:-1])
