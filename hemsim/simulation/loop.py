"""The closed loop: measure, ask the strategy, fly one step."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.simulation.flown import Flown
from hemsim.simulation.plant import LOG, falls_short, final_deficit, step_and_measure
from hemsim.simulation.reserves import ReserveFlight
from hemsim.solver import ITERATION_LIMIT
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.equations import GAINS, Records, copy_of
from hemsim.strategies.pilot import Pilot
from hemsim.strategies.protocol import Forecast, Rehearsal, State

Progress = Callable[[int, int], None]
Rule = Callable[[State], float]


def fly(mission: Mission, pilot: Pilot, floor: float, progress: Progress | None = None) -> Flown:
    """Fly the block, which is to leave at least `floor` J, and then the reserves."""
    steps, stages = mission.steps, stages_of(mission)
    count, reserves = steps.block, ReserveFlight(mission)
    disturbed = mission.disturbance.active

    def final_energy_at(mass: float) -> float:
        # Disturbed, the final mass is not known, but it is no more than the present one.
        return max(floor, reserves.need(mass)[0]) if disturbed else floor

    final = final_energy_at(mission.aircraft.takeoff_mass)
    durations = steps.durations[:count].copy()
    rehearse = partial(_rehearse, mission, final)
    pilot.start(
        Forecast(
            mission,
            count,
            steps.duration,
            mission.initial_energy,
            final,
            durations,
            final_energy_at,
            rehearse,
        )
    )

    factors = [1.0] * count
    if disturbed:
        factors = mission.disturbance.demand_factors(steps.durations[:count]).tolist()
        stages = copy_of(stages)
        for gain in GAINS:
            stages[gain][:count] *= factors
    log = _new_log(mission, len(stages))
    rule, running = pilot.battery_power, turbines_running(mission)
    if mission.powertrain.stops and pilot.stops_turbines:
        from hemsim.simulation.switchgear import Switchgear

        stages = copy_of(stages)
        rule = Switchgear(mission, pilot, stages, log, running).battery_power
        reserves.stages = stages[count:]
    _loop(mission, stages[:count], log, factors, rule, progress)
    if disturbed:
        log["drive"][:count] *= factors
    flown = Flown(mission, stages, log, running, floor, pilot.record)
    flown.notes, flown.warnings = pilot.notes(), pilot.warnings()
    if mission.powertrain.stops and not pilot.stops_turbines:
        flown.notes.append(f"{pilot.name} never stops the turbines by choice.")
    if count < len(stages):
        _fly_reserves(flown, reserves)
    if not math.isfinite(log["mass"][-1] + log["energy"][-1]):
        raise InputError(f"{mission.name}: the numbers overflow; check the sizes and units given")
    return flown


def _loop(
    mission: Mission,
    stages: Records,
    log: Records,
    factors: list[float],
    rule: Rule,
    progress: Progress | None = None,
) -> None:
    """`log` holds the starting mass and energy in its first row."""
    plant, count, times = step_and_measure(), len(stages), mission.steps.edge_time.tolist()
    mass, energy, shaft, least, idle = plant(stages, log, -1, 0.0)
    new = tuple.__new__  # skips the named tuple's own constructor, which costs as much as a step
    for step, factor in enumerate(factors):
        state = new(State, (step, times[step], mass, energy, shaft, least, idle, factor))
        request = float(rule(state))
        if request != request:
            raise InputError(f"the strategy asked for a battery power of NaN at step {step}")
        mass, energy, shaft, least, idle = plant(stages, log, step, request)
        if progress:
            progress(step + 1, count)


def _new_log(mission: Mission, steps: int) -> Records:
    log = np.zeros(steps + 1, LOG)
    log["mass"][0], log["energy"][0] = mission.aircraft.takeoff_mass, mission.initial_energy
    return log


def _fly_reserves(flown: Flown, reserves: ReserveFlight) -> None:
    """For least fuel and undisturbed, whatever flew the block."""
    mission, count = flown.mission, len(reserves.stages)
    powers = [0.0] * count
    if mission.powertrain.battery:
        status, _, _, gap, _, _ = reserves.plan(*flown.block_end)
        powers = reserves.planner.plan["power"].tolist()
        if status == ITERATION_LIMIT:
            flown.doubts.append(
                f"The reserves' plan may burn up to {gap:.3g} kg more than their least. "
                "See solver.max_iterations."
            )
    first = mission.steps.block
    stages, log = flown.stages[first:], flown.log[first:]
    _loop(mission, stages, log, [1.0] * count, lambda state: powers[state.step])


def _rehearse(mission: Mission, final: float, rule: Rule) -> Rehearsal:
    count = mission.steps.block
    stages, log = stages_of(mission)[:count], _new_log(mission, count)
    _loop(mission, stages, log, [1.0] * count, rule)
    return Rehearsal(
        flyable=not (falls_short(log) or final_deficit(stages, log, final)),
        fuel=float(log["mass"][0] - log["mass"][-1]),
        energy=log["energy"][1:],
        denied=float(log["denied"][:-1] @ stages["duration"]),
    )
