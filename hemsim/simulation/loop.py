"""The closed loop: measure the state, ask the controller, and fly one step.

The controller is told the undisturbed flight beforehand, and learns of a disturbance only one step
at a time. Where turbines may stop, each step has two decisions: first how many run, and then the
battery's power. After the block, the same loop flies the reserves for least fuel.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hemsim.errors import InputError
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.simulation.branches import Branch, reserves_of
from hemsim.simulation.cell_limits import least_cell_margin
from hemsim.simulation.plant import falls_short, final_deficit, new_log, plant_for
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.validity import stand_in_notes
from hemsim.solver import ITERATION_LIMIT
from hemsim.stages.building import add_start_fuel, stages_of, turbines_running
from hemsim.stages.cells import ROUNDING
from hemsim.stages.equations import GAINS, Records, copy_of
from hemsim.stages.floors import Floors, States
from hemsim.strategies.protocol import Controller, Forecast, Rehearsal, State

Progress = Callable[[int, int], None]
Rule = Callable[[State], float]


def fly(
    mission: Mission,
    controller: Controller,
    floor: float,
    floors: Floors | None = None,
    progress: Progress | None = None,
) -> Trajectory:
    """Fly the block and then the reserves.

    The block is to leave at least `floor` J, and both are to keep the failures' `floors`.
    """
    stages, block = stages_of(mission), mission.steps.block
    log, real = _first_log(mission, len(stages)), mission.has_real_cell
    if real and floors:  # which hold the reserves' need too
        floor = max(floor, floors.highest.item(block))
    controller.start(_forecast(mission, floor, floors, log))

    factors, disturbed = [1.0] * block, mission.disturbance.active
    stops = mission.powertrain.stops and controller.stops_turbines
    if disturbed or stops or real:
        stages = copy_of(stages)
    if disturbed:
        factors = mission.disturbance.demand_factors(mission.steps.durations[:block]).tolist()
        for gain in GAINS:
            stages[gain][:block] *= factors
    flight = Trajectory(mission, stages, log, turbines_running(mission), floor)
    commit = _TurbineCommitment(flight, controller).commit if stops else None

    _loop(mission, stages[:block], log, factors, controller.battery_power, commit, progress)
    if disturbed:
        log["drive"][:block] *= factors
    flight.record, flight.notes = controller.record, controller.notes()
    flight.notes += stand_in_notes(mission)
    flight.warnings = controller.warnings()
    if mission.powertrain.stops and not stops:
        flight.notes.append(f"{controller.name} never stops the turbines by choice.")
    if block < len(stages):
        reserves = reserves_of(mission, stages, floors)
        if gap := fly_branch(mission, reserves, log[block:], stages[block:]):
            flight.unproved.append(
                f"The reserves' plan may burn up to {gap:.3g} kg more than their least. "
                "See solver.max_iterations."
            )
    if not math.isfinite(log["mass"][-1] + log["energy"][-1]):
        raise InputError(f"{mission.name}: the numbers overflow; check the sizes and units given")
    return flight


def fly_branch(mission: Mission, branch: Branch, log: Records, stages: Records) -> float:
    """Fly its `stages` from the state in the log's first row, undisturbed and for least fuel.

    Returns the duality gap in kg if that least is not proved, and otherwise 0.
    """
    powers, unproved = [0.0] * len(branch.stages), 0.0
    if mission.powertrain.battery:
        status, _, _, gap, _, _ = branch.plan(*States.of(log[:1]).at(0))
        powers = branch.planner.plan["power"].tolist()
        unproved = gap if status == ITERATION_LIMIT else 0.0
    _loop(mission, stages, log, [1.0] * len(powers), lambda state: powers[state.step])
    return unproved


def _loop(
    mission: Mission,
    stages: Records,
    log: Records,
    factors: list[float],
    rule: Rule,
    commit: Callable[[State], State] | None = None,
    progress: Progress | None = None,
) -> None:
    """`log` holds the starting state in its first row. `factors` are the disturbance's."""
    plant = plant_for(mission.powertrain.battery)
    count, times = len(stages), mission.steps.edge_time.tolist()
    mass, energy, shaft, least, idle = plant(stages, log, -1, 0.0)
    new = tuple.__new__  # skips the named tuple's own constructor, which costs as much as a step
    for step, factor in enumerate(factors):
        state = new(State, (step, times[step], mass, energy, shaft, least, idle, factor))
        if commit:
            state = commit(state)
        request = float(rule(state))
        if request != request:
            raise InputError(f"the strategy asked for a battery power of NaN at step {step}")
        mass, energy, shaft, least, idle = plant(stages, log, step, request)
        if progress:
            progress(step + 1, count)


def _first_log(mission: Mission, steps: int) -> Records:
    mass = mission.aircraft.takeoff_mass
    return new_log(steps, mass, mission.initial_energy, mission.initial_temperature)


def _forecast(mission: Mission, floor: float, floors: Floors | None, log: Records) -> Forecast:
    steps, temperatures = mission.steps, log["temperature"]
    moves = mission.disturbance.active and not mission.has_real_cell
    reserves = reserves_of(mission, floors=floors) if moves else None
    if reserves and floors:
        floor = max(floor, floors.highest.item(steps.block))

    def final_energy_at(mass: float) -> float:
        # Disturbed, the final mass is not known, but it is no more than the present one.
        return max(floor, reserves.need(mass)[0]) if reserves else floor

    final = final_energy_at(mission.aircraft.takeoff_mass)
    return Forecast(
        mission,
        steps.block,
        steps.duration,
        mission.initial_energy,
        final,
        steps.durations[: steps.block].copy(),
        final_energy_at,
        partial(_rehearse, mission, final),
        floors,
        lambda state: temperatures.item(state.step),
    )


def _rehearse(mission: Mission, final: float, rule: Rule) -> Rehearsal:
    stages = stages_of(mission)[: mission.steps.block]
    log, real = _first_log(mission, len(stages)), mission.has_real_cell
    if real:
        stages = copy_of(stages)
    _loop(mission, stages, log, [1.0] * len(stages), rule)
    cell_margin = least_cell_margin(mission, log) if real else math.inf
    harmful = cell_margin < -ROUNDING / 2
    rehearsal = Rehearsal(
        flyable=not (harmful or falls_short(log) or final_deficit(stages, log, final)),
        fuel=float(log["mass"][0] - log["mass"][-1]),
        energy=log["energy"][1:],
        denied=float(log["denied"][:-1] @ stages["duration"]),
    )
    rehearsal.discharged = float(np.maximum(log["battery"][:-1], 0.0) @ stages["duration"])
    rehearsal.cell_margin = cell_margin
    return rehearsal


class _TurbineCommitment:
    """Lets the controller choose how many turbines run, among the counts that the rules allow."""

    def __init__(self, flight: Trajectory, controller: Controller) -> None:
        from hemsim.strategies.commitment import assemble, modes_of

        self._flight, self._controller, self._assemble = flight, controller, assemble()
        self._rules, modes = modes_of(flight.mission)
        self._plant = plant_for(flight.mission.powertrain.battery)
        self._modes, self._position = copy_of(modes), self._rules.start
        for name in GAINS:  # as disturbed
            self._modes[name] = flight.stages[name][: len(modes), None]
        self._counts = [int(count) for count in self._rules.counts]

    def commit(self, state: State) -> State:
        """Put the chosen step in place, and return the state as measured on it."""
        step, rules, counts, flight = state.step, self._rules, self._counts, self._flight
        choices = tuple(counts[mode] for mode in rules.choices(step, self._position))
        count = self._controller.turbines_running(state, choices)
        if count not in choices:
            raise InputError(
                f"the strategy asked for {count} turbines at step {step}; expected one of {choices}"
            )
        before, mode, stages = self._position.mode, counts.index(count), flight.stages[step:]
        # The planner assembles its steps with the same kernel, so the two agree to the bit.
        chosen = np.array([mode])
        self._assemble(stages, self._modes[step:], chosen, rules.counts, before, rules.start_fuel)
        self._position = rules.after(step, self._position, mode)
        if step + 1 == len(self._modes) < len(flight.stages):
            self._start_for_reserves(stages[1:2], flight.running[step : step + 2], count)
        flight.running[step] = count
        measured = self._plant(stages, flight.log[step:], -1, 0.0)
        return State(step, state.time, *measured, state.demand_factor)

    def _start_for_reserves(self, first: Records, usual: Array, count: int) -> None:
        """Their `first` stage has the starts that the `usual` counts would need, and no more."""
        extra = max(usual[1] - count, 0) - max(usual[1] - usual[0], 0)
        add_start_fuel(first, extra * self._rules.start_fuel)
