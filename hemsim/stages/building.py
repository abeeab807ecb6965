"""A mission as stages: one record of coefficients for each step, which is all that is flown.

Each part of the model gives its own coefficients, and they are only put in place here. Every
topology takes the one form of `equations.py`: a missing turbine is one that never runs, and a
missing battery one with no room. A stage is that of one of the aircraft's `count` systems.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from hemsim.model.arrays import Array, PerStep, Quadratics
from hemsim.model.maps import Map
from hemsim.model.mission import Branches, Mission
from hemsim.model.turbine import starts
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import (
    GAINS,
    STAGE,
    Records,
    clip,
    demand,
    derive_limits,
    fuel_flow,
    shaft_demand,
    slope,
    start_flow,
)

_IDENTITY = Map().coefficients
# With no turbine running nothing is burnt, but the solver scales its penalties by this map.
_NO_FUEL = Map(linear=1e-7).coefficients
_TRACE = 1e-9  # a share of a fuel map's slope that is too small to change any mass

Built = TypeVar("Built")


def built_once(build: Callable[[Mission], Built]) -> Callable[[Mission], Built]:
    """Keep what `build` makes of a mission, for it and for its copies with another fuel load."""

    @wraps(build)
    def kept(mission: Mission) -> Built:
        built = mission.cache.built
        if build.__name__ not in built:
            built[build.__name__] = build(mission)
        found: Built = built[build.__name__]
        return found

    return kept


@built_once
def stages_of(mission: Mission) -> Records:
    """The undisturbed flight, built once and shared. Copy it before any change."""
    return stages_with_starts(mission, turbines_running(mission))


def stages_with_starts(mission: Mission, running: Array) -> Records:
    """With `running` turbines at each step, and the fuel that starting them takes."""
    stages, train = build_stages(mission, running), mission.powertrain
    if train.stops:
        add_start_fuel(stages, starts(running, train.count) * train.stops.start_fuel)
    return stages


def branch_stages(branches: Branches) -> Records:
    """The stages of all these branches, one after another, as `branches.offsets` divides them."""
    if branches.mission is None:
        return np.zeros(0, STAGE)
    # As rows of bytes, since NumPy would copy records field by field.
    distinct = stages_of(branches.mission).view(np.uint8).reshape(-1, STAGE.itemsize)
    return distinct.take(branches.rows, axis=0).reshape(-1).view(STAGE)


def turbines_running(mission: Mission) -> Array:
    """The count at each step if none is stopped by choice."""
    train = mission.powertrain
    running = np.empty(len(mission.steps))
    running.fill(train.turbines)
    for part in mission.turbines_off:
        running[part] = 0
    return running


def build_stages(mission: Mission, running: Array) -> Records:
    """With `running` turbines at each step, in the whole aircraft, and no fuel for starts."""
    train, steps = mission.powertrain, mission.steps
    stages = np.zeros(len(steps), STAGE)
    stages["duration"] = steps.durations
    stages["count"] = train.count
    stages["mass_loss"] = train.count * steps.durations
    stages["series"] = train.series
    drive, stages["thrust_gain"], stages["recovery_gain"] = mission.demand
    _put(stages["drive"], tuple(drive))
    if mission.demand_factors:
        for gain, factor in zip(GAINS, mission.demand_factors, strict=True):
            stages[gain][: steps.block] *= factor
    _put_turbines(stages, mission, running)

    motor: Quadratics = _IDENTITY
    if train.motor:
        stages["motor_min"], stages["motor_max"] = train.motor.power_limits(steps)
        by_speed = not isinstance(train.motor.loss_map, Map)
        motor = train.motor.coefficients(mission.shaft_speeds if by_speed else None)
    if train.series:
        motor = (motor[0] + train.accessory_power, *motor[1:])
    elif train.accessory_power:
        stages["accessories"] = train.accessory_power
    _put(stages["motor"], motor)
    if mission.stands_in and not train.battery:
        for part in mission.turbines_off:
            # It is parked on ground power, or gliding, so nothing on board draws any power.
            stages["accessories"][part] = stages["motor"]["constant"][part] = 0.0

    if battery := train.battery:
        low, high = battery.soc_range
        stages["battery_loss"] = battery.loss_factor
        stages["power_min"] = 0.0 - battery.peak_charge_power
        stages["power_max"] = battery.peak_power
        stages["energy_min"] = stages["energy_floor"] = battery.energy_at(low)
        stages["energy_max"] = battery.energy_at(high)
        stages["energy_floor"][-1] = battery.energy_at(max(mission.reserves.final_soc or low, low))
        if wear := mission.accounting.wear_price(train):  # the reserves are flown for least fuel
            stages["battery_cost"]["wear"][: steps.block] = wear
    derive_limits()(stages)
    if mission.slow_burn:
        model, lightest = mission.slow_burn
        _make_monotone()(stages, build_stages(model, running), lightest)
    return stages


@kernel(np.empty(0, STAGE), np.empty(0, STAGE), 0.0)
def _make_monotone(stages: Records, slowest: Records, lightest: float) -> None:
    """Change a worst case's stages, in place, so that more mass and more demand never help it.

    Each step burns a constant: the least that the `slowest` stage can under minimum discharge, at
    any mass from `lightest` kg up and with the weaker of the two turbines. It burns nothing to
    charge, since its battery may be full. Where a heavier aircraft would need less power, as in a
    glide, the drive power no longer falls with the mass.
    """
    for index in range(len(stages)):
        stage, slow = stages[index], slowest[index]
        easiest = lightest  # kg, at which the slowest stage's demand is least
        if slow.drive.quadratic > 0:
            easiest = max(lightest, -slow.drive.linear / (2 * slow.drive.quadratic))
        load = demand(slow, shaft_demand(slow, easiest)[0])[0] - max(slow.supply_min, 0.0)
        if slope(slow.drive, easiest) < 0 and slow.drive.quadratic == 0:
            load = slow.load_min
        load = clip(load, min(slow.load_min, stage.load_min), min(slow.load_max, stage.load_max))
        # The solver scales its penalties by the map's slope, so a trace of that is left.
        trace = _TRACE * stage.fuel.linear
        stage.fuel.constant = fuel_flow(slow, load)
        stage.fuel.linear, stage.fuel.quadratic = trace, 0.0

        falling = min(slope(stage.drive, lightest), 0.0)
        stage.drive.linear -= falling
        stage.drive.constant += falling * lightest


def add_start_fuel(stages: Records, fuel: PerStep) -> None:
    """Add the whole aircraft's `fuel` in kg to each step, in place."""
    stages["fuel"]["constant"] += start_flow(stages["count"], stages["duration"], fuel)


def drawn_later(stages: Records, powers: Array) -> Array:
    """After each step, the energy that these battery powers have yet to draw."""
    return np.append(np.cumsum((powers * stages["duration"])[:0:-1])[::-1], 0.0)


def _put_turbines(stages: Records, mission: Mission, running: Array) -> None:
    """Per system, where `running` turbines share the load equally."""
    train, steps = mission.powertrain, mission.steps
    fuel = train.turbine.fuel_coefficients(steps) if train.turbine else _NO_FUEL
    idle, most = train.turbine.power_limits(steps) if train.turbine else (0.0, 0.0)
    generator: Quadratics = train.generator.coefficients if train.generator else _IDENTITY
    if np.count_nonzero(running != train.count):
        share = running / train.count
        fuel, generator = _shared(fuel, share), _shared(generator, share)
        idle, most = idle * share, most * share
    _put(stages["fuel"], fuel)
    _put(stages["generator"], generator)
    stages["load_min"], stages["load_max"] = idle, most


def _shared(curve: Quadratics, share: Array) -> Quadratics:
    """s·f(x/s), for s running machines to a system. A stopped machine has no loss."""
    constant, linear, quadratic = curve
    return constant * share, linear, quadratic / np.where(share > 0, share, np.inf)


def _put(field: Records, terms: tuple[PerStep, ...]) -> None:
    field["constant"], field["linear"], field["quadratic"] = terms
