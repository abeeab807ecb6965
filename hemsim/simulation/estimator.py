"""The controller's picture of the aircraft, made from its measurements and its model.

A measurement may come at any time. The estimator finds the step of the grid that holds it, puts
the model in the measured state, and cuts that step to what is left of it. The model then gives
whatever was not measured, and what a command will do.
"""

from __future__ import annotations

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from hemsim.errors import InputError
from hemsim.model.battery import temperature_after
from hemsim.model.mission import Mission
from hemsim.planning.commitment import modes_of
from hemsim.planning.problems import real_cell_of
from hemsim.simulation.run import Run, new_tuple
from hemsim.simulation.signals import Command, CommandStatus, Measurement, checked
from hemsim.solver.dwell import Position, Rules
from hemsim.stages.building import stages_of
from hemsim.stages.equations import clip, evaluate, invert, shorten
from hemsim.stages.states import Start
from hemsim.strategies.protocol import Estimate, State

# A measurement that is within this share of a predicted value differs from it only by rounding.
ROUNDING = 1e-12
# A time that is within this share of a step from one of its edges is on that edge.
_ON_EDGE = 1e-6
# A charge, as a share of a full battery, or a temperature, as a share of itself, that is this far
# beyond its limit has broken it.
_BEYOND = 1e-9
# A mass below this share of the take-off mass is in other units.
_LEAST_MASS = 0.1
# The columns of the model's log that say what a command will do.
_OUTCOMES = ["battery", "bus", "motor", "turbine", "shortfall", "overload", "unpaid"]


class Memory(NamedTuple):
    """What a controller knows of the flight so far. It does not depend on the model's grid."""

    time: float  # s, of the latest measurement
    temperature: float  # K, of the batteries at that time
    loss: float  # W that have warmed each battery since then
    running: int  # the count of turbines that was last commanded
    held_until: float  # s, before which that count may not change


class Estimator:
    """The estimator of one flight. `model` is the aircraft as the latest measurement found it."""

    def __init__(self, mission: Mission) -> None:
        self.model, self._mission = Run(mission), mission
        self.memory = Memory(0.0, mission.initial_temperature, 0.0, mission.powertrain.count, 0.0)
        self.latest: Estimate | None = None
        self._battery, self._pack = mission.powertrain.battery, real_cell_of(mission)
        self._edges = self.model.times[: mission.steps.block + 1]
        self._forecast = stages_of(mission)
        self._connect()
        self._window = self._forecast["energy_min"].item(0), self._forecast["energy_max"].item(0)
        self.time = 0.0  # s, of `latest`
        self._changed_step: int | None = None  # the one whose stage is not as forecast

    def _connect(self) -> None:
        """Take the model's columns that every call reads or writes."""
        log = self.model.log
        self._masses, self._energies = log["mass"], log["energy"]
        self._temperatures, self._accessories = log["temperature"], self.model.stages["accessories"]
        self._outcomes = log[_OUTCOMES]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy takes them anew, since a copied column is no part of the copied log."""
        vars(self).update(state)
        self._connect()

    @property
    def is_past_the_end(self) -> bool:
        """Whether the latest measurement was taken after the block."""
        return self.time >= self._edges[-1]

    def take(self, measurement: Measurement) -> Estimate:
        """Move the model to this measurement, and return the estimate that it gives."""
        time, mass, soc, shaft, temperature, factor, _ = checked(measurement, bool(self._battery))
        self._check_against_flight(time, mass)
        step, self.time = self._locate(time)
        elapsed = 0.0 if self.is_past_the_end else self.time - self._edges[step]
        energy = self._energy(soc, step)
        temperature = self._temperature(temperature, step)
        within_limits = self._is_within_limits(energy, temperature)
        state = Start(mass, clip(energy, *self._window), temperature)

        self._move_model(step, elapsed, state)
        demand = self._measure_demand(shaft, factor)
        commitment = self._commitment(step) if self._mission.powertrain.stops else None
        self.latest = Estimate(step, state, elapsed, *demand, commitment, within_limits)
        return self.latest

    def state(self) -> State:
        """Return the latest estimate as a rule sees it, with the turbines that now run."""
        assert self.latest
        mass, energy, _, shaft, least, idle = self.model.read()
        step, factor = self.latest.step, self.latest.demand_factor
        return new_tuple(State, (step, self.time, mass, energy, shaft, least, idle, factor))

    def is_overloaded(self) -> bool:
        """Return whether the measured demand is beyond a series motor's rating."""
        stage = self.model.stages[self.model.step]
        return bool(stage["series"] and self.model.read()[3] > stage["motor_max"])

    def command(
        self, power: float, status: CommandStatus, gap: float, solve_time: float, planned: bool
    ) -> Command:
        """Return the command that asks for this many W, as the model holds them within its limits.

        A `planned` command is infeasible if the model then falls short of power.
        """
        assert self.latest
        step = self.latest.step
        self.model.advance(power)
        battery, bus, motor, turbine, shortfall, overload, unpaid = self._outcomes[step].item()
        if shortfall or overload or unpaid:
            motor = self._motor_power_with_what_there_is(step)
            if planned:
                status, gap = "infeasible", math.nan
        count = int(self.model.running.item(step))
        command = new_tuple(Command, (battery, count, bus, motor, turbine, status, gap, solve_time))
        self.remember(self.time, self.latest.state.temperature, command)
        return command

    def _motor_power_with_what_there_is(self, step: int) -> float:
        """Return the W that the motor gives. The log has what a series motor was asked for."""
        row, stage = self.model.log[step], self.model.stages.view(np.recarray)[step]
        if not (stage.series and row["shortfall"]):
            return float(row["motor"])
        supplied = evaluate(stage.motor, row["motor"]) - row["shortfall"]
        return max(invert(stage.motor, supplied), 0.0)

    def remember(self, time: float, temperature: float, command: Command) -> None:
        """Note a command that was given at this time in s and this temperature in K."""
        count, stops = command.turbines_running or 0, self._mission.powertrain.stops
        held_until = self.memory.held_until
        if stops and count != self.memory.running:
            # Turbines that a segment pins off from the start have not been stopped.
            never_ran = time < self._edges[1] and not self.model.usual_counts[0]
            held_until = time if never_ran else time + stops.least_gap
        loss = command.battery_power - command.bus_power
        self.memory = new_tuple(Memory, (time, temperature, loss, count, held_until))

    def _check_against_flight(self, time: float, mass: float) -> None:
        earliest = self.memory.time - _ON_EDGE * self._edges[-1] / (len(self._edges) - 1)
        if time < earliest:
            raise InputError(
                f"Measurement.time: {time:g} s is before {self.memory.time:g} s, and time cannot "
                "run backward; it counts from the start of the block, and reset() starts again"
            )
        # A model can lose any mass on an impossible flight, and one with no aircraft has none.
        takeoff_mass = self._mission.aircraft.takeoff_mass
        least = _LEAST_MASS * takeoff_mass
        if mass < least and takeoff_mass - self._mission.most_fuel.sum() > least:
            raise InputError(
                f"Measurement.mass: {mass:g} is too light for this aircraft; expected kilograms, "
                f"as {takeoff_mass:.6g} at take-off"
            )

    def _locate(self, time: float) -> tuple[int, float]:
        """Return the step that holds a time, and that time, moved to any edge that it is on.

        The last step stands for every time after the block.
        """
        edges = self._edges
        step = bisect.bisect_right(edges, time, 1, len(edges) - 1) - 1
        first, last = edges[step], edges[step + 1]
        near = _ON_EDGE * (last - first)
        if time < first + near:
            return step, first
        if time <= last - near:
            return step, time
        return (step, max(time, last)) if last == edges[-1] else (step + 1, last)

    def _energy(self, soc: float, step: int) -> float:
        """Return the J in each battery. The model's own figure is spared the gauge's rounding."""
        if self._battery is None:
            return 0.0
        energy, predicted = float(self._battery.energy_at(soc)), self._energies.item(step)
        return predicted if abs(energy - predicted) <= ROUNDING * self._window[1] else energy

    def _temperature(self, measured: float | None, step: int) -> float:
        """Return the K that were measured, or else what the last command has warmed the pack to."""
        if measured is not None:
            return measured
        pack, (then, temperature, loss, _, _) = self._pack, self.memory
        if pack is None:
            return temperature
        cooling = pack.heat_capacity, pack.conductance, pack.coolant
        warmed = float(temperature_after(temperature, loss, self.time - then, *cooling))
        predicted = self._temperatures.item(step)
        return predicted if abs(warmed - predicted) <= ROUNDING * warmed else warmed

    def _is_within_limits(self, energy: float, temperature: float) -> bool:
        empty, full = self._window
        hottest = self._pack.max_temperature if self._pack else math.inf
        return energy >= empty - _BEYOND * full and temperature <= hottest * (1 + _BEYOND)

    def _move_model(self, step: int, elapsed: float, state: Start) -> None:
        model = self.model
        if self._changed_step == step:
            model.stages[step] = self._forecast[step]
        model.step, self._changed_step = step, step
        self._masses[step], self._energies[step], self._temperatures[step] = state
        if elapsed:
            shorten(model.stages[step], elapsed)

    def _measure_demand(
        self, shaft: float | None, factor: float | None
    ) -> tuple[float, float, float]:
        """Give the model the measured demand, and return the three figures that `Estimate` has."""
        if shaft is None:
            return 0.0, 0.0, 1.0
        step, expected = self.model.step, self.model.read()[3]
        accessories, extra = self._accessories.item(step), shaft - expected
        if abs(extra) <= ROUNDING * abs(shaft):
            extra = 0.0
        self._accessories[step] = accessories + extra
        fan_power = expected - accessories
        if not fan_power:  # the shaft cannot show the factor
            return extra, 0.0, 1.0 if factor is None else factor
        return extra, fan_power, 1 + extra / fan_power

    def _commitment(self, step: int) -> tuple[Rules, Position]:
        """Return the rules for the turbines from now on, and where the count stands under them."""
        rules = modes_of(self._mission)[0]
        if not self.is_past_the_end:
            rules = rules.from_time(step, self.time)
        return rules, rules.position(self.memory.running, self.memory.held_until)
