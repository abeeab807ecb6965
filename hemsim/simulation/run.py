"""A run: one aircraft flown step by step through its stages, with its log.

Everything that is flown is a run. The plant is one, and so are a trial flight, a rehearsal, a
failure's branch, and the model that a controller keeps of the aircraft.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hemsim.errors import InputError
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.model.variants import Clearance
from hemsim.planning.branches import Branch, floors_at, reserves_of
from hemsim.planning.commitment import modes_of
from hemsim.planning.problems import real_cell_of, take_off_state
from hemsim.simulation.cell_limits import least_cell_margin
from hemsim.simulation.signals import Measurement, as_number, shown
from hemsim.simulation.trajectory import Trajectory
from hemsim.solver import ITERATION_LIMIT
from hemsim.solver.problem import Plan
from hemsim.stages.building import add_start_fuel, built_once, stages_of, turbines_running
from hemsim.stages.cells import ROUNDING
from hemsim.stages.dynamics import Readings, dynamics_for, falls_short, final_deficit, new_log
from hemsim.stages.equations import GAINS, TURBINE_FIELDS, Records, copy_of
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start, States, state_at
from hemsim.strategies.protocol import Rehearsal, State

# A named tuple's own constructor takes a third as long as a whole step, so the loops go round it.
new_tuple = tuple.__new__
# The floors in the reserves are drawn this often, and raised by this share of a full battery.
_RESERVES_PASSES, _RESERVES_SLACK = 3, 1e-6


class _Grid(NamedTuple):
    """What every run of one mission reads at each step, as lists, which are quick to index."""

    times: list[float]  # s, of the edges
    usual_counts: list[float]  # of turbines, with none stopped by choice
    running: Array  # the same counts


@built_once
def _grid_of(mission: Mission) -> _Grid:
    running = turbines_running(mission)
    return _Grid(mission.steps.edge_time.tolist(), running.tolist(), running)


class Run:
    """The mission's aircraft at the edge `step` of its flight.

    It starts at take-off on the mission's own stages, unless it is given another state or stages.
    """

    def __init__(
        self, mission: Mission, start: Start | None = None, stages: Records | None = None
    ) -> None:
        self.mission, self.step = mission, 0
        self.stages = copy_of(stages_of(mission) if stages is None else stages)
        self.log = new_log(len(self.stages), start or take_off_state(mission))
        grid = _grid_of(mission)
        self.times, self.usual_counts = grid.times, grid.usual_counts
        self.running = grid.running.copy()  # how many turbines run at each step
        self.factors = [1.0] * len(self.times)  # each step's demand over the undisturbed one
        self.gauge_error = 0.0  # what its gauge reads above the true state of charge
        self.has_inner_loop = False  # whether the battery covers what the turbines cannot, unasked
        self.clearance: Clearance | None = None  # the news that its measurements carry
        self._connect()
        # Where the voltage is constant, the state of charge is just a share of these J.
        battery = mission.powertrain.battery
        self._capacity = battery.capacity if battery and battery.is_constant else 0.0

    @classmethod
    def in_service(cls, mission: Mission, has_inner_loop: bool) -> Run:
        """Return the run of a plant, which meets the mission's disturbance."""
        run, disturbance = cls(mission), mission.disturbance
        run.has_inner_loop = has_inner_loop
        if mission.powertrain.battery:
            run.gauge_error = disturbance.soc_error
        if disturbance.active:
            run.disturb(disturbance.demand_factors(mission.steps.durations[: mission.steps.block]))
        return run

    def _connect(self) -> None:
        """Take the columns and the compiled function that every step uses."""
        self._requests, self._socs = self.log["request"], self.log["soc"]
        self._fly = dynamics_for(real_cell_of(self.mission))

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes those anew, since a copied column would be no part of the copied log."""
        return {**vars(self), "_requests": None, "_socs": None, "_fly": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect()

    def disturb(self, factors: Array) -> None:
        """Multiply the drive power of each step of the block by its factor."""
        self.factors[: len(factors)] = factors.tolist()
        for gain in GAINS:
            self.stages[gain][: len(factors)] *= factors

    # One step at a time

    def read(self) -> Readings:
        """Return the readings at the start of the present step."""
        return self._fly(self.stages, self.log, self.step, self.step)

    def advance(self, power: float) -> Readings:
        """Fly the present step with this battery power in W, and return the next readings."""
        step = self.step
        self._requests[step] = power
        self.step = step + 1
        return self._fly(self.stages, self.log, step, step + 1)

    def measure(self, power: float | None = None) -> Measurement:
        """Return what sensors read now. Given a battery power in W, fly the present step first."""
        first = step = self.step
        if power is not None:
            self._requests[first] = max(power, self.read()[4]) if self.has_inner_loop else power
            step = self.step = first + 1
        mass, energy, temperature, shaft, _, _ = self._fly(self.stages, self.log, first, step)
        soc = energy / self._capacity if self._capacity else self._socs.item(step)
        gauge, factor = soc + self.gauge_error, self.factors[step]
        readings = self.times[step], mass, gauge, shaft, temperature, factor, self.clearance
        return new_tuple(Measurement, readings)

    def allows(self, count: int) -> bool:
        """Return whether the mission lets this many turbines run on the present step."""
        if not self.mission.powertrain.stops:
            return count == self.usual_counts[self.step]
        rules = modes_of(self.mission)[0]
        return count in rules.counts and bool(rules.allowed[self.step, rules.mode_of(count)])

    def commit(self, count: int) -> None:
        """Run this many turbines on the present step, and burn the fuel of any that must start."""
        step, (rules, modes) = self.step, modes_of(self.mission)
        stage, chosen = self.stages[step], modes[step, rules.mode_of(count)]
        for name in TURBINE_FIELDS:
            stage[name] = chosen[name]
        before = self.running[step - 1] if step else rules.counts[-1]
        if count > before:
            add_start_fuel(self.stages[step : step + 1], (count - before) * rules.start_fuel)
        self.running[step] = count

    # Many steps at once

    def fly(self, powers: Array | float, steps: int) -> None:
        """Fly this many steps with these battery powers in W."""
        first, self.step = self.step, self.step + steps
        self._requests[first : self.step] = powers
        self._fly(self.stages, self.log, first, self.step)

    def cover(self, steps: int) -> None:
        """Fly this many steps under minimum discharge: the battery gives only what it has to."""
        least = self.read()[4]
        for _ in range(steps):
            least = self.advance(least)[4]

    def follow(self, plan: Plan) -> None:
        """Fly a plan that starts at the present step, with its stops."""
        if plan.problem.stops:
            first = self.step
            for count in plan.turbines_running.tolist():
                self.commit(int(count))
                self.step += 1
            self.step = first
        self.fly(plan.steps["power"], len(plan.steps))

    def fly_branch(self, branch: Branch) -> float:
        """Fly a branch that starts at the present step, for least fuel.

        Return the duality gap in kg if that least is not proved, and otherwise 0.
        """
        if not self.mission.powertrain.battery:
            self.fly(0.0, len(branch.stages))
            return 0.0
        plan = branch.plan(state_at(self.log, self.step))
        self.follow(plan)
        return plan.gap if plan.status == ITERATION_LIMIT else 0.0

    def floors_for_reserves(self) -> Floors | None:
        """Return the floors of the failures that leave the reserves, for this run's own aircraft.

        They depend on the masses in the reserves, and those on them, so they are drawn a few times.
        """
        mission, edge = self.mission, self.step
        if not (mission.powertrain.battery and mission.reserves.flight):
            return None
        if all(mission.edges(each)[-1] <= edge for each in mission.failures):
            return None
        states, floors = States.of(self.log), None
        slack = _RESERVES_SLACK * self.stages["energy_max"].item(0)
        for _ in range(_RESERVES_PASSES):
            plan = reserves_of(mission, self.stages, floors).plan(state_at(self.log, edge))
            for whole, planned in zip(states, plan.states, strict=True):
                whole[edge:] = planned
            floors = floors_at(mission, States(*np.array(states)), slack)
        return floors

    def finish(self, final_energy: float, floors: Floors | None) -> Trajectory:
        """Fly the reserves after the block, and return the whole flight.

        The block was to leave `final_energy` J. The reserves keep the failures' `floors`.
        """
        mission, log = self.mission, self.log
        flight = Trajectory(mission, self.stages, log, self.running, final_energy)
        if mission.disturbance.active:
            log["drive"] *= self.factors
        if mission.reserves.flight:
            self._start_for_reserves()
            gap = self.fly_branch(reserves_of(mission, self.stages, floors))
            if gap:
                flight.unproved.append(
                    f"The reserves' plan may burn up to {gap:.3g} kg more than their least. "
                    "See solver.max_iterations."
                )
        if not math.isfinite(log["mass"].item(-1) + log["energy"].item(-1)):
            raise overflow(mission)
        return flight

    def _start_for_reserves(self) -> None:
        """Start the turbines that the block left stopped by choice, on the reserves' first step."""
        stops, edge = self.mission.powertrain.stops, self.step
        if stops is None:
            return
        usual_before, needed = self.usual_counts[edge - 1 : edge + 1]
        counted = max(needed - usual_before, 0)  # the stage already burns the fuel of these
        starts = max(needed - self.running[edge - 1], 0)
        add_start_fuel(self.stages[edge : edge + 1], (starts - counted) * stops.start_fuel)


def overflow(mission: Mission) -> InputError:
    return InputError(f"{mission.name}: the numbers overflow; check the sizes and units given")


def asked_power(answer: Any, step: int) -> float:
    """Return a strategy's answer as a battery power in W, or raise `InputError` if it is none."""
    power = as_number(answer)
    if power is None:
        raise InputError(
            f"the strategy asked for a battery power of {shown(answer)} at step {step}; "
            "expected a number of watts"
        )
    return power


def rehearse(mission: Mission, final_energy: float, rule: Callable[[State], float]) -> Rehearsal:
    """Fly a rule through the undisturbed block, which is to leave `final_energy` J."""
    run = Run(mission, stages=stages_of(mission)[: mission.steps.block])
    stages, log, readings = run.stages, run.log, run.read()
    for step, time in enumerate(run.times[: len(stages)]):
        mass, energy, _, shaft, least, idle = readings
        power = rule(new_tuple(State, (step, time, mass, energy, shaft, least, idle, 1.0)))
        if type(power) is not float or power != power:
            power = asked_power(power, step)
        readings = run.advance(power)

    cell_margin = least_cell_margin(mission, log) if mission.has_real_cell else math.inf
    harmful = cell_margin < -ROUNDING / 2
    rehearsal = Rehearsal(
        flyable=not (harmful or falls_short(log) or final_deficit(stages, log, final_energy)),
        fuel=float(log["mass"][0] - log["mass"][-1]),
        energy=log["energy"][1:],
        denied=float(log["denied"][:-1] @ stages["duration"]),
    )
    rehearsal.discharged = float(np.maximum(log["battery"][:-1], 0.0) @ stages["duration"])
    rehearsal.cell_margin = cell_margin
    return rehearsal
