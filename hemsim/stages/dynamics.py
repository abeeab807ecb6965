"""The plant's dynamics: one step of the aircraft, which flies every strategy alike.

The state is the mass m in kg and each battery's energy E in J. The input is the chemical power P
in W that is asked of each battery, and the turbine makes up the rest of the demand D(m):

    load = clip(D(m) − B(P), idle, maximum),   m⁺ = m − n·Φ(load)·δ,   E⁺ = E − P·δ

with n systems, steps of δ s, the battery's supply B and the fuel flow Φ of stages/equations.py.
These are the paper's dynamics by forward Euler, and the solver plans with the same functions.

A real cell adds its temperature to the state. Before each step stages/cells.py gives the stage
that cell's loss and limits, and the same equations then fly it.

A step never refuses a request. It holds it within the limits, flies on, and logs whatever
power was missing, which simulation/constraints.py then turns into a violation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hemsim.model.arrays import Array
from hemsim.stages.cells import ANY_PACK, Pack, settle, soc_at, temperature_after_step
from hemsim.stages.compiling import helper, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    advance,
    bus_power,
    clip,
    delivered,
    demand,
    evaluate,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
)
from hemsim.stages.states import Start

# One row a step, and a last one for the final state. SI units, per system.
LOG = np.dtype(
    [
        (name, "f8")
        for name in (
            "mass",
            "energy",
            "temperature",  # the battery's, in K
            "request",  # the battery power that was asked for
            "soc",  # only with a real cell, and only where readings were taken
            "drive",  # before any disturbance
            "shaft",
            "turbine",
            "motor",
            "generator",
            "bus",
            "battery",
            "dumped",
            "flow",
            "shortfall",  # demand that the turbine and the battery could not meet
            "overload",  # shaft demand above a series motor's maximum
            "unpaid",  # forced draw that the battery could not meet
            "denied",  # request that an empty battery could not meet
        )
    ]
)

# What can be read at the start of a step: the mass, the energy, the temperature, the shaft demand,
# and the battery powers with the turbine flat out and with it idle. Those three are 0 at the end.
Readings = tuple[float, float, float, float, float, float]
Dynamics = Callable[[Records, Records, int, int], Readings]

# NumPy's booleans, because Numba compiles a function again for each literal True or False.
_COVERS, _AS_ASKED = np.True_, np.False_


def dynamics_for(pack: Pack | None) -> Dynamics:
    """Return `fly_steps` for this battery. With a real cell it changes the stages that it flies."""
    return fly_steps() if pack is None else partial(_fly_steps_with_cell(), pack)


@kernel(np.empty(0, STAGE), np.empty(0, LOG), 0, 0)
def fly_steps(stages: Records, log: Records, first: int, end: int) -> Readings:
    """Fly the log's requests from step `first` up to step `end`, and take the readings there."""
    for index in range(first, end):
        stage, row = stages[index], log[index]
        row.shaft, _ = shaft_demand(stage, row.mass)
        _fly_step(stage, row, log[index + 1], row.request)
    row = log[end]
    if end == len(stages):
        return row.mass, row.energy, row.temperature, 0.0, 0.0, 0.0
    stage = stages[end]
    shaft, _ = shaft_demand(stage, row.mass)
    needed = _demand_within_rating(stage, shaft)
    least = power_for(stage, needed - stage.load_max)
    idle = power_for(stage, needed - stage.load_min)
    return row.mass, row.energy, row.temperature, shaft, least, idle


@kernel(ANY_PACK, np.empty(0, STAGE), np.empty(0, LOG), 0, 0)
def _fly_steps_with_cell(
    pack: Pack, stages: Records, log: Records, first: int, end: int
) -> Readings:
    """`fly_steps` for a real cell. Its limits hold the idle power, and not the least."""
    for index in range(first, end):
        stage, row, following = stages[index], log[index], log[index + 1]
        row.shaft, _ = shaft_demand(stage, row.mass)
        needed = _demand_within_rating(stage, row.shaft)
        request = settle(pack, stage, needed, row.energy, row.temperature, row.request, _AS_ASKED)
        _fly_step(stage, row, following, request)
        following.temperature = temperature_after_step(pack, stage, row.temperature, row.battery)
    row = log[end]
    row.soc = soc_at(pack, row.energy)
    if end == len(stages):
        return row.mass, row.energy, row.temperature, 0.0, 0.0, 0.0
    stage = stages[end]
    shaft, _ = shaft_demand(stage, row.mass)
    needed = _demand_within_rating(stage, shaft)
    most = settle(pack, stage, needed, row.energy, row.temperature, math.inf, _AS_ASKED)
    idle = min(power_for(stage, needed - stage.load_min), most)
    settle(pack, stage, needed, row.energy, row.temperature, -math.inf, _COVERS)
    least = power_for(stage, needed - stage.load_max)
    return row.mass, row.energy, row.temperature, shaft, least, max(idle, least)


def new_log(steps: int, start: Start) -> Records:
    """Return an empty log that starts from this state."""
    log = np.zeros(steps + 1, LOG)
    log["mass"][0], log["energy"][0], log["temperature"] = start
    return log


def least_powers(stages: Records, shaft: Array) -> Array:
    """Return the battery power in W that meets each shaft demand with the turbine flat out."""
    powers = np.array(shaft, float)
    _replace_by_least_power()(stages, powers)
    return powers


@kernel(np.empty(0, STAGE), np.empty(0))
def _replace_by_least_power(stages: Records, values: Array) -> None:
    for index in range(len(stages)):
        stage = stages[index]
        values[index] = power_for(
            stage, _demand_within_rating(stage, values[index]) - stage.load_max
        )


def shaft_demands(stages: Records, masses: Array) -> Array:
    """Return each step's shaft demand in W at its own mass in kg."""
    demands = np.array(masses, float)
    _replace_by_shaft_demand()(stages, demands)
    return demands


@kernel(np.empty(0, STAGE), np.empty(0))
def _replace_by_shaft_demand(stages: Records, values: Array) -> None:
    for index in range(len(stages)):
        values[index] = shaft_demand(stages[index], values[index])[0]


def falls_short(log: Records) -> bool:
    return any(np.count_nonzero(log[name]) for name in ("shortfall", "overload", "unpaid"))


def final_deficit(stages: Records, log: Records, floor: float) -> float:
    """By how many J the flight ends below `floor`, or 0 if that is only rounding."""
    deficit = floor - float(log["energy"][-1])
    if deficit <= 0:
        return 0.0
    last = stages.view(np.recarray)[-1]
    return deficit if deficit > 2 * last.duration * rounding(last, log["shaft"][-2]) else 0.0


@helper
def _demand_within_rating(stage: Record, shaft: float) -> float:
    """D. A series motor draws no more than at its rating, however much the fan asks."""
    return demand(stage, min(shaft, stage.motor_max) if stage.series else shaft)[0]


@helper
def _fly_step(stage: Record, row: Record, following: Record, request: float) -> None:
    """Advance the state from `row` to `following`, and log where the power went."""
    needed = _demand_within_rating(stage, row.shaft)
    power, asked = share(stage, needed, request, row.energy)
    load = clip(asked, stage.load_min, stage.load_max)
    row.flow = fuel_flow(stage, load)
    following.mass, following.energy = advance(stage, row.mass, row.energy, row.flow, power)

    noise = rounding(stage, needed)
    supplied = delivered(stage, power)
    row.drive = evaluate(stage.drive, row.mass)
    row.battery, row.bus = power, bus_power(stage, power)
    row.turbine = _beyond(evaluate(stage.generator, load), 1e-12 * stage.load_max)
    row.dumped = _beyond(load - asked, noise)
    row.shortfall = _beyond(asked - load, noise)
    row.unpaid = _beyond(stage.power_min - power, noise)
    useful = max(min(request, power_for(stage, needed - stage.load_min)), stage.power_min)
    row.denied = _beyond(useful - power, noise)
    row.generator, row.motor, row.overload = math.nan, supplied, 0.0
    if stage.series:
        row.generator = load
        row.motor = clip(row.shaft, stage.motor_min, stage.motor_max)
        row.dumped += max(row.motor - row.shaft, 0.0)
        row.overload = _beyond(row.shaft - row.motor, noise)
    elif abs(supplied) < noise:
        row.motor = 0.0


@helper
def _beyond(amount: float, noise: float) -> float:
    return amount if amount > noise else 0.0
