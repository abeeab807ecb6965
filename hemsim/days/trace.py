"""A day as the columns of `trace.csv`: every block and every turnaround, without the reserves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import ZERO_CELSIUS
from hemsim.simulation.cell_limits import CellReadings
from hemsim.simulation.result import Result
from hemsim.simulation.trace import Trace

if TYPE_CHECKING:
    from hemsim.days.ground import FlownTurnaround

CHARGING, TURNAROUND = "charging", "turnaround"  # what the column `segment` says on the ground

_Columns: TypeAlias = dict[str, Any]
_NAMES = tuple(each.name for each in fields(Trace))
# The columns that hold a state at the start of a row, and not a rate over its step.
_STATES = (
    "time_s",
    "altitude_m",
    "tas_m_s",
    "mass_kg",
    "fuel_used_kg",
    "soc",
    "battery_energy_MJ",
    "distance_km",
    "battery_temperature_C",
)
_RUNNING_TOTALS = ("fuel_used_kg", "distance_km")


@dataclass(frozen=True, eq=False)
class DayTrace(Trace):
    """A flight's columns, and the leg counted from 1. A turnaround belongs to the leg before it."""

    leg: Array


def trace_of_day(
    legs: Sequence[Result], turnarounds: Sequence[FlownTurnaround], starts: Sequence[float]
) -> DayTrace:
    """Return the trace of these legs, whose blocks start at these times in s."""
    parts: list[_Columns] = []
    before = dict.fromkeys(_RUNNING_TOTALS, 0.0)
    for index, leg in enumerate(legs):
        block, own = leg.mission.steps.block, dict(vars(leg.trace))
        for name, offset in (*before.items(), ("time_s", starts[index])):
            own[name] = own[name] + offset
        arrival = {name: own[name].item(block) for name in _STATES}
        # The leg's own row there is the first of its reserves, which start at their own speed.
        flight = leg.mission.flight
        arrival["tas_m_s"] = flight.airspeed(np.array([flight.duration])).item()
        before = {name: arrival[name] for name in _RUNNING_TOTALS}

        flown = {name: own[name][:block] for name in _NAMES}
        if index < len(turnarounds):
            after = _on_the_ground(turnarounds[index], arrival)
        else:
            after = _rows_at(arrival, 1) | {"segment": own["segment"][block - 1 : block]}
        parts += [
            part | {"leg": np.full(len(part["time_s"]), index + 1.0)} for part in (flown, after)
        ]

    columns: _Columns = {"segment": tuple(name for part in parts for name in part["segment"])}
    for name in (*_NAMES, "leg"):
        if name != "segment":
            columns[name] = np.concatenate([part[name] for part in parts])
    return DayTrace(**columns)


def _rows_at(state: dict[str, float], count: int) -> _Columns:
    """Return this many rows that hold a state, and nothing else."""
    rows = {name: np.full(count, state.get(name, math.nan)) for name in _NAMES}
    return rows | {"reserve": np.zeros(count)}


def _on_the_ground(turnaround: FlownTurnaround, arrival: dict[str, float]) -> _Columns:
    """Return a turnaround's rows. The mass stays that of the arrival until the next leg."""
    ground, log = turnaround.ground, turnaround.log
    durations = np.array([turnaround.given.duration])
    if ground:
        durations = ground.stages["duration"]
    durations = durations[durations > 0]
    rows, charging = _rows_at(arrival, len(durations)), ground.charging_steps if ground else 0
    rows["time_s"] += np.cumsum(durations) - durations
    rows["segment"] = (CHARGING,) * charging + (TURNAROUND,) * (len(durations) - charging)
    rows["tas_m_s"][:] = rows["fuel_flow_kg_s"][:] = rows["turbines_running"][:] = 0.0
    if ground is None or log is None:
        return rows

    battery, steps = ground.battery, log[:-1]
    rows["soc"], rows["battery_energy_MJ"] = battery.soc_at(steps["energy"]), steps["energy"] / 1e6
    rows["battery_power_MW"], rows["bus_power_MW"] = steps["battery"] / 1e6, steps["bus"] / 1e6
    if battery.thermal:
        rows["battery_temperature_C"] = steps["temperature"] - ZERO_CELSIUS
    if battery.cell:
        readings = CellReadings.of(battery, log)
        rows["cell_voltage_V"], rows["cell_current_A"] = readings.voltage[0], readings.current[0]
    return rows
