"""A turnaround, as stages that the plant and the planner both take.

The charger stands where a turbine would: it is a source on the bus that burns no fuel. Nothing else
runs. So a step on the ground is an ordinary stage, and the cell's equations and limits hold on it
as they do in flight. With n systems, the chemical power into one pack is at most

    charger · charging_efficiency / n     in W,

or the pack's own `max_ground_charge_power` if that is less.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.day import Turnaround
from hemsim.model.mission import Mission
from hemsim.model.steps import count_steps
from hemsim.planning.problems import real_cell_of
from hemsim.stages.building import stages_of
from hemsim.stages.dynamics import dynamics_for, new_log
from hemsim.stages.equations import STAGE, Records, copy_of, derive_limits
from hemsim.stages.states import Start

FLAT_OUT = -math.inf  # the request that charges as fast as the limits allow

# The charger's fuel flow is this share of a turbine's. The solver needs a map that rises.
_TRACE = 1e-9
# The bus may take this many times the chemical power, which leaves room for any loss.
_BUS_PER_CHARGE = 4.0
# After the charger, the pack only cools. That is exact in one step, and these are for the trace.
_RESTING_STEPS = 10
# A search for the least charge on arrival ends within this share of a full battery.
_ENOUGH, _MOST_TRIES = 1e-7, 12


class Ground:
    """One turnaround of this aircraft. It must have a battery."""

    def __init__(self, aircraft: Mission, turnaround: Turnaround) -> None:
        battery, step = aircraft.powertrain.battery, aircraft.simulation.step
        assert battery
        self.battery, self._pack = battery, real_cell_of(aircraft)
        # The J that the aircraft takes from the grid, for each that one of its batteries stores.
        self.grid_per_stored = aircraft.powertrain.count / aircraft.accounting.charging_efficiency
        limit = min(
            turnaround.airport.charger / self.grid_per_stored, battery.max_ground_charge_power
        )
        charging = turnaround.charging_time if limit else 0.0
        self._resting = turnaround.duration - charging
        durations = [
            _equal_steps(charging, step, math.inf),
            _equal_steps(self._resting, step, _RESTING_STEPS),
        ]
        self.charging_steps = len(durations[0])

        template = stages_of(aircraft)[0]
        stages = self.stages = np.zeros(sum(map(len, durations)), STAGE)
        stages["duration"], stages["series"] = np.concatenate(durations), True
        for name in "count", "battery_loss", "energy_min", "energy_max":
            stages[name] = template[name]
        stages["energy_floor"], stages["fuel"]["linear"] = (
            template["energy_min"],
            template["fuel"]["linear"],
        )
        stages["motor"]["linear"], stages["generator"]["linear"] = 1.0, _TRACE
        stages["ground_mass"] = 1.0  # any mass marks the ground, and the planner gives the true one
        stages["charge_limit"][: self.charging_steps] = limit
        held = replace(battery, max_charge_power=limit).peak_charge_power
        stages["power_min"][: self.charging_steps] = -held
        derive_limits()(stages)
        # No step can take in more than a whole battery, however strong the charger.
        useful = np.minimum(stages["charge_limit"], battery.capacity / stages["duration"])
        stages["load_max"] = _BUS_PER_CHARGE * useful

    def fly(
        self,
        arrival: Start,
        powers: Array | float = FLAT_OUT,
        hottest: float = math.inf,
        fullest: float = math.inf,
    ) -> Records:
        """Return the log of the turnaround, with these battery powers in W where it can have them.

        Charging stops short of `fullest` J, and of whatever would leave the pack over `hottest` K
        at departure.
        """
        stages, log, pack = copy_of(self.stages), new_log(len(self.stages), arrival), self._pack
        log["request"][:-1] = powers
        stages["energy_min"] = np.minimum(stages["energy_min"], arrival.energy)
        stages["energy_max"] = np.maximum(np.minimum(stages["energy_max"], fullest), arrival.energy)
        if pack:
            while_charging = self.hottest_before(hottest, self._resting)
            pack = pack._replace(max_temperature=min(pack.max_temperature, while_charging))
        dynamics_for(pack)(stages, log, 0, len(stages))
        return log

    def hottest_before(self, later: float, duration: float) -> float:
        """Return the most K from which a pack at rest cools to `later` K in this many s.

        By Newton's law of cooling that is  coolant + (later − coolant)·exp(H·t/C).
        """
        if self.battery.thermal is None or math.isinf(later):
            return math.inf
        heat = self.battery.thermal.on_the_ground
        kept = math.exp(-heat.conductance * duration / heat.heat_capacity)
        return heat.coolant + (later - heat.coolant) / max(kept, 1e-9)

    def least_arrival(self, energy: float, hottest: float) -> tuple[float, float]:
        """Return the least J and most K on arrival, to depart with `energy` and under `hottest`.

        A hot pack charges more slowly, so the J are those of the hottest arrival.
        """
        battery = self.battery
        cap = self.hottest_before(hottest, float(self.stages["duration"].sum()))
        temperature = battery.initial_temperature
        if battery.thermal and math.isfinite(battery.thermal.max):
            temperature = min(cap, battery.thermal.max)
        empty, full = battery.energy_at(np.array(battery.soc_range)).tolist()
        arrival, wanted = empty, min(energy, full)
        for _ in range(_MOST_TRIES):
            log = self.fly(Start(0.0, arrival, temperature), hottest=hottest)
            lacking = wanted - log["energy"].item(-1)
            if lacking <= 0:
                return arrival, cap
            arrival = min(arrival + lacking + _ENOUGH * full, wanted)
        return wanted, cap


class FlownTurnaround(NamedTuple):
    """What happened at one stop. Without a battery it has no `ground` and no `log`."""

    given: Turnaround
    ground: Ground | None
    log: Records | None
    fuel_loaded: float  # kg

    @property
    def grid_energy(self) -> float:
        """The J that all the batteries took from the grid."""
        if self.ground is None or self.log is None:
            return 0.0
        stored = self.log["energy"].item(-1) - self.log["energy"].item(0)
        return float(stored * self.ground.grid_per_stored)

    @property
    def hottest(self) -> float | None:
        """The batteries' highest temperature in K, or None if the mission gives them none."""
        if self.ground is None or self.log is None or self.ground.battery.thermal is None:
            return None
        return float(self.log["temperature"].max())


def _equal_steps(duration: float, longest: float, most: float) -> Array:
    """Return the lengths in s of the equal steps that fill a duration, of which 0 has none."""
    if duration <= 0:
        return np.zeros(0)
    count = int(min(int(count_steps(duration, longest)), most))
    return np.full(count, duration / count)
