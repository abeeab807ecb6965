"""Minimum discharge: the flight that asks the least of its battery on every step.

The turbines give all that they can, and charge the battery where they have power to spare. No other
split arrives anywhere with more charge, or lighter. So this flight shows what an aircraft can do,
whatever its strategy does.

It is flown on a battery that never runs out, and that gives any power which the machines lack. A
flight beyond its limits then carries on smoothly, and its margins pass through 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array, Indices
from hemsim.stages.cells import (
    ANY_PACK,
    Pack,
    cell_current,
    circuit,
    has_limits,
    settle,
    soc_at,
    temperature_after_step,
    terminal_voltage,
    warmth_factor,
)
from hemsim.stages.compiling import inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    advance,
    clip,
    demand,
    fuel_flow,
    power_for,
    shaft_demand,
    share,
)


class LeastStep(NamedTuple):
    """One step of minimum discharge, in SI units. The three states are those after it."""

    mass: float
    energy: float
    temperature: float
    shaft: float
    power: float
    lacking: float  # the share of the demand by which the machines fall short, or below 0
    voltage: float  # a cell's, at the worse end; like the current, only if it has any limit
    current: float
    battery_loss: float  # R/U² in 1/W


# A row of the log holds one `LeastStep`, and the mass and the energy with which that step began.
LEAST_LOG = np.dtype(
    [(name, "f8") for name in (*LeastStep._fields, "mass_before", "energy_before")]
)

# The battery power in W that a real cell is asked for, which says whether it is to be charged.
CHARGING, RESTING = -math.inf, 0.0

_COVERS = np.True_  # NumPy's, because Numba compiles a function again for each literal boolean
_RUNS = np.empty(0, STAGE), np.empty(0, np.int64), np.empty((0, 3)), np.empty(0, LEAST_LOG)


def fly_least(
    pack: Pack | None, stages: Records, offsets: Indices, starts: Array, request: float = CHARGING
) -> Records:
    """Return the log of several runs of minimum discharge, with one row for each stage.

    Run i flies `stages[offsets[i]:offsets[i + 1]]` from the mass, energy and temperature in
    `starts[i]`. `pack` is None for a plain battery.
    """
    log = np.empty(len(stages), LEAST_LOG)
    runs = stages, offsets.astype(np.int64), starts, log
    if pack is None:
        _fly_plain()(*runs)
    else:
        _fly_cell()(*runs, pack, request)
    return log


@kernel(*_RUNS)
def _fly_plain(stages: Records, offsets: Indices, starts: Array, log: Records) -> None:
    for run in range(len(starts)):
        mass, energy, temperature = starts[run, 0], starts[run, 1], starts[run, 2]
        for index in range(offsets[run], offsets[run + 1]):
            step = _plain_step(stages[index], mass, energy, temperature)
            _log_step(log[index], step, mass, energy)
            mass, energy = step.mass, step.energy


@kernel(*_RUNS, ANY_PACK, 0.0)
def _fly_cell(
    stages: Records, offsets: Indices, starts: Array, log: Records, pack: Pack, request: float
) -> None:
    scratch = np.empty(1, STAGE)
    for run in range(len(starts)):
        mass, energy, temperature = starts[run, 0], starts[run, 1], starts[run, 2]
        for index in range(offsets[run], offsets[run + 1]):
            scratch[0] = stages[index]
            step = cell_step(pack, scratch[0], mass, energy, temperature, request)
            _log_step(log[index], step, mass, energy)
            mass, energy, temperature = step.mass, step.energy, step.temperature


@inlined
def _log_step(row: Record, step: LeastStep, mass: float, energy: float) -> None:
    row.mass_before, row.energy_before = mass, energy
    row.mass, row.energy, row.temperature = step.mass, step.energy, step.temperature
    row.shaft, row.power, row.lacking = step.shaft, step.power, step.lacking
    row.voltage, row.current, row.battery_loss = step.voltage, step.current, step.battery_loss


@inlined
def least_power(stage: Record, needed: float) -> float:
    """Return the battery's power in W with the turbine flat out, even beyond its own limit."""
    beyond = needed - stage.load_max
    return float(power_for(stage, beyond) + max(beyond - stage.supply_max, 0.0))


@inlined
def _share_lacking(stage: Record, shaft: float, needed: float) -> float:
    """Return the share of the demand by which the machines fall short, which may be below 0."""
    lacking = needed - stage.load_max - stage.supply_max
    if stage.series:
        lacking = max(lacking, shaft - stage.motor_max)
    return float(lacking / max(abs(needed), 1.0))


@inlined
def _plain_step(stage: Record, mass: float, energy: float, temperature: float) -> LeastStep:
    shaft, _ = shaft_demand(stage, mass)
    needed, _ = demand(stage, shaft)
    power = least_power(stage, needed)
    load = clip(needed - stage.supply_min, stage.load_min, stage.load_max)
    lighter = mass - stage.mass_loss * fuel_flow(stage, load)
    left = min(energy - power * stage.duration, stage.energy_max)
    lacking = _share_lacking(stage, shaft, needed)
    return LeastStep(
        lighter, left, temperature, shaft, power, lacking, math.inf, 0.0, stage.battery_loss
    )


@inlined
def cell_step(
    pack: Pack, stage: Record, mass: float, energy: float, temperature: float, request: float
) -> LeastStep:
    """Settle a stage, in place, on a real cell under minimum discharge, and fly it."""
    shaft, _ = shaft_demand(stage, mass)
    needed, _ = demand(stage, shaft)
    empty, stage.energy_min = stage.energy_min, min(stage.energy_min, energy) - pack.capacity
    request = settle(pack, stage, needed, energy, temperature, request, _COVERS)
    power, load = share(stage, needed, request, energy)
    power += max(needed - stage.load_max - stage.supply_max, 0.0)
    flow = fuel_flow(stage, clip(load, stage.load_min, stage.load_max))
    lighter, left = advance(stage, mass, energy, flow, power)
    stage.energy_min = empty

    voltage, current = math.inf, 0.0
    if has_limits(pack):
        warmth = warmth_factor(pack, temperature)
        for stored in (energy, left):
            open_circuit, resistance = circuit(pack, soc_at(pack, stored), temperature, warmth)
            voltage = min(voltage, terminal_voltage(open_circuit, resistance, power / pack.cells))
            current = cell_current(open_circuit, power / pack.cells)
    warmer = temperature_after_step(pack, stage, temperature, power)
    lacking = _share_lacking(stage, shaft, needed)
    return LeastStep(
        lighter, left, warmer, shaft, power, lacking, voltage, current, stage.battery_loss
    )
