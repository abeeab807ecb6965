"""The plant: one step of the aircraft, which flies every strategy alike.

The state is the mass m in kg and each battery's energy E in J. The input is the chemical power P
in W that is asked of each battery, and the turbine makes up the rest of the demand D(m):

    load = clip(D(m) − B(P), idle, maximum),   m⁺ = m − n·Φ(load)·δ,   E⁺ = E − P·δ

with n systems, steps of δ s, the battery's supply B and the fuel flow Φ of stages/equations.py.
These are the paper's dynamics by forward Euler, and the solver plans with the same functions.

A real cell adds its temperature to the state. Before each step stages/cells.py gives the stage
that cell's loss and limits, and the same equations then fly it.

The plant never refuses a request. It holds it within the limits, flies on, and logs whatever
power was missing, which constraints.py then turns into a violation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import ROOM_TEMPERATURE, Battery
from hemsim.stages.cells import ANY_PACK, Pack, pack_of, settle, temperature_after_step
from hemsim.stages.compiling import helper, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    advance,
    bus_power,
    clip,
    copy_of,
    delivered,
    demand,
    evaluate,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
)

# One row a step, and a last one for the final state. SI units, per system.
LOG = np.dtype(
    [
        (name, "f8")
        for name in (
            "mass",
            "energy",
            "temperature",  # the battery's, in K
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

Measurement = tuple[float, float, float, float, float]
Plant = Callable[[Records, Records, int, float], Measurement]

# NumPy's booleans, because Numba compiles a function again for each literal True or False.
_COVERS, _AS_ASKED = np.True_, np.False_


def plant_for(battery: Battery | None) -> Plant:
    """`step_and_measure` for this battery. With a real cell it changes the stages that it flies."""
    pack = pack_of(battery)
    return partial(_step_and_measure_cell(), pack) if pack else step_and_measure()


@kernel(np.empty(0, STAGE), np.empty(0, LOG), 0, 0.0)
def step_and_measure(stages: Records, log: Records, index: int, request: float) -> Measurement:
    """Fly step `index` unless it is -1, then measure the next one.

    Returns the mass, energy, shaft demand, least battery power and idle battery power.
    """
    if index >= 0:
        _fly_step(stages[index], log[index], log[index + 1], request)
    row = log[index + 1]
    if index + 1 == len(stages):
        return row.mass, row.energy, math.nan, math.nan, math.nan
    stage = stages[index + 1]
    row.shaft, _ = shaft_demand(stage, row.mass)
    needed = _demand_within_rating(stage, row.shaft)
    least = power_for(stage, needed - stage.load_max)
    return row.mass, row.energy, row.shaft, least, power_for(stage, needed - stage.load_min)


@kernel(ANY_PACK, np.empty(0, STAGE), np.empty(0, LOG), 0, 0.0)
def _step_and_measure_cell(
    pack: Pack, stages: Records, log: Records, index: int, request: float
) -> Measurement:
    """The idle power that it measures is held within the cell's limits, and the least is not."""
    row = log[index + 1]
    if index >= 0:
        stage, now = stages[index], log[index]
        needed = _demand_within_rating(stage, now.shaft)
        request = settle(pack, stage, needed, now.energy, now.temperature, request, _AS_ASKED)
        _fly_step(stage, now, row, request)
        row.temperature = temperature_after_step(pack, stage, now.temperature, now.battery)
    if index + 1 == len(stages):
        return row.mass, row.energy, math.nan, math.nan, math.nan
    stage = stages[index + 1]
    row.shaft, _ = shaft_demand(stage, row.mass)
    needed = _demand_within_rating(stage, row.shaft)
    most = settle(pack, stage, needed, row.energy, row.temperature, math.inf, _AS_ASKED)
    idle = min(power_for(stage, needed - stage.load_min), most)
    settle(pack, stage, needed, row.energy, row.temperature, -math.inf, _COVERS)
    least = power_for(stage, needed - stage.load_max)
    return row.mass, row.energy, row.shaft, least, max(idle, least)


def new_log(
    steps: int, mass: float, energy: float, temperature: float = ROOM_TEMPERATURE
) -> Records:
    """An empty log that starts from this state."""
    log = np.zeros(steps + 1, LOG)
    log["mass"][0], log["energy"][0], log["temperature"] = mass, energy, temperature
    return log


def least_powers(stages: Records, shaft: Array) -> Array:
    """The battery power in W that meets each shaft demand with the turbine flat out."""
    stages = copy_of(stages)
    stages["drive"], stages["accessories"] = 0.0, shaft  # the demand no longer follows the mass
    plant, log = step_and_measure(), new_log(len(stages), 0.0, 0.0)
    return np.array([plant(stages, log, step, 0.0)[3] for step in range(-1, len(stages) - 1)])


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
