"""What a cell went through in a flight, and how far that was from its limits.

The readings are worked out from the log with the equations of model/battery.py. So every verdict on
a cell is a check of the plant, and never only a planner's word.

A plan runs a cell up to its limits by choice, and that is no limit on the aircraft. So a design or
a failure's branch is measured by what the cell has to spare under minimum discharge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import Battery, Cell, cell_current, terminal_voltage
from hemsim.model.mission import Mission
from hemsim.stages.cells import TEMPERATURE_SCALE, Pack
from hemsim.stages.dynamics import new_log
from hemsim.stages.equations import Records
from hemsim.stages.least_discharge import RESTING, fly_least
from hemsim.stages.states import Start


class CellReadings(NamedTuple):
    """In V and A. Row 0 is at the start of each step, and row 1 at its end."""

    cell: Cell
    voltage: Array
    current: Array

    @classmethod
    def of(cls, battery: Battery, log: Records) -> CellReadings:
        assert battery.cell
        soc, power = battery.soc_at(log["energy"]), log["battery"][:-1]
        ends, per_cell = np.array((soc[:-1], soc[1:])), power / battery.cells
        open_circuit, resistance = battery.circuit(ends, log["temperature"][:-1])
        voltage = np.asarray(terminal_voltage(open_circuit, resistance, per_cell))
        return cls(battery.cell, voltage, np.asarray(cell_current(open_circuit, per_cell)))

    @property
    def voltage_margins(self) -> tuple[Array, Array]:
        """Of each step, above `min_voltage` and below `max_voltage`. Infinite with no limit."""
        least, most = self.cell.min_voltage or -np.inf, self.cell.max_voltage
        return self.voltage.min(axis=0) - least, most - self.voltage.max(axis=0)

    @property
    def current_margin(self) -> Array:
        return np.asarray(self.cell.max_current - self.current.max(axis=0))


# The names of these limits in the table of constraints.
CELL_LIMITS = ("cell_voltage", "cell_current", "battery_temperature")


def temperature_margins(battery: Battery, log: Records) -> Array:
    """In K, at the end of each step."""
    return np.asarray((battery.thermal.max if battery.thermal else np.inf) - log["temperature"][1:])


def log_of_least_discharge(pack: Pack, stages: Records, start: Start) -> Records:
    """Return the states and battery powers of minimum discharge, as a flight's log.

    Charging is by choice too. So only its energy is counted, and not its heat or its voltage.
    """
    run = pack, stages, np.array([0, len(stages)]), np.array([start])
    least, log = fly_least(*run), new_log(len(stages), start)
    log["mass"][1:], log["energy"][1:] = least["mass"], least["energy"]
    log["battery"][:-1] = np.maximum(least["power"], 0.0)
    if pack.max_charge_power and pack.max_temperature < math.inf:
        least = fly_least(*run, RESTING)
    log["temperature"][1:] = least["temperature"]
    return log


def least_cell_margin(mission: Mission, log: Records) -> float:
    """The least margin on voltage, current or temperature, as a share of its scale."""
    battery = mission.powertrain.battery
    assert battery
    shares = [temperature_margins(battery, log).min() / TEMPERATURE_SCALE]
    if (cell := battery.cell) and cell.has_limits:
        readings = CellReadings.of(battery, log)
        shares.append(np.min(readings.voltage_margins) / cell.table.mean_voltage)
        shares.append(1 - readings.current.max() / cell.max_current)
    return float(min(shares))
