"""The plant: the actual aircraft, flown one step of the block at a time, and then judged.

It takes commands from anyone. It never refuses a battery power or a count of turbines, but holds
each within the aircraft's limits and flies on. Whatever was missing becomes a violation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.planning.fuel_needs import greatest_need
from hemsim.planning.problems import take_off_state
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.controller import Controller
from hemsim.simulation.loading import Loading, count_spare_charge
from hemsim.simulation.pilots import Pilot
from hemsim.simulation.result import Result
from hemsim.simulation.run import Run
from hemsim.simulation.signals import Command, Measurement, as_number, shown
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.validity import stand_in_notes
from hemsim.stages.building import stages_of
from hemsim.stages.states import States

# The name of the strategy in a result whose commands did not all come from the plant's controller.
EXTERNAL = "external"


class Plant:
    """The aircraft of a mission, with the fuel that `controller` loads."""

    def __init__(self, mission: Mission, controller: Controller | None = None) -> None:
        self._controller = controller or Controller(mission)
        self._mission, policy = mission, self._controller.policy
        if self._controller.flies_reference and mission.reference:
            mission = mission.reference
        self._aircraft = policy.aircraft_for(mission)
        self._block, self._has_stops = mission.steps.block, bool(mission.powertrain.stops)
        self._run: Run | None = None
        self.done = False  # whether the whole block has been flown

    def reset(self, seed: int | None = None) -> Measurement:
        """Go back to the start, and return the first measurement. `seed` draws other noise."""
        self._loading = self._controller.next_loading()
        mission, disturbance = self._aircraft, self._aircraft.disturbance
        if mission.aircraft.auto_fuel:
            mission = mission.with_fuel(self._fuel_to_load())
        if seed is not None:
            disturbance = replace(disturbance, seed=seed)
            mission = mission.with_disturbance(disturbance)
        run = self._run = Run(mission)
        if disturbance.active:
            run.disturb(disturbance.demand_factors(mission.steps.durations[: self._block]))
        self.done, self._overruled = False, 0
        self._result: Result | None = None
        return run.measure()

    def _fuel_to_load(self) -> float:
        """Return the kg that the controller loads, or as much of that as these tanks hold."""
        return min(self._loading.mission.aircraft.fuel_mass, most_fuel(self._aircraft.aircraft))

    def step(self, command: Command | float) -> Measurement:
        """Fly one step with a command, or with a bare battery power in W, and measure again."""
        run = self._run
        if run is None or self.done:
            state = "has not started" if run is None else "is over"
            raise InputError(f"the block {state}; reset() starts a flight")
        if isinstance(command, Command):
            power, count = command.battery_power, command.turbines_running
        else:
            power, count = command, None
        if type(power) is not float or power != power:
            power = _battery_power(power, run.step)
        if self._has_stops or count != run.usual_counts[run.step]:
            self._commit(run, count)
        measurement = run.measure(power)
        if run.step == self._block:
            self.done, self._pilot = True, self._controller.pilot
        return measurement

    def _commit(self, run: Run, asked: object) -> None:
        """Run the turbines that were asked for, or the usual ones if the mission forbids that."""
        usual, train = run.usual_counts[run.step], run.mission.powertrain
        count = usual if asked is None else as_number(asked)
        if count is None or count not in range(train.count + 1):
            raise InputError(
                f"Command.turbines_running: expected a count from 0 to {train.count} "
                f"at step {run.step}, and got {shown(asked)}"
            )
        if count != usual and not run.allows(int(count)):
            count, self._overruled = usual, self._overruled + 1
        if self._has_stops:
            run.commit(int(count))

    def result(self) -> Result:
        """Fly the reserves, check the failures, and return the verdict on the whole flight."""
        run = self._run
        if run is None or not self.done:
            flown = run.step if run else 0
            raise InputError(
                f"only {flown} of the block's {self._block} steps have been flown; "
                "call step() until done is true"
            )
        if self._result is None:
            self._result = self._judge(run, self._loading)
        return self._result

    def _judge(self, run: Run, loading: Loading) -> Result:
        same_grid = len(loading.mission.steps) == len(run.stages)
        flight = run.finish(loading.final_energy, loading.floors if same_grid else None)
        pilot, name = self._pilot, EXTERNAL
        if _gave_every_command(pilot, run):
            name = pilot.policy.name
            _add_account_of(pilot, flight)
        else:
            flight.notes += stand_in_notes(run.mission)
        flight.warnings += loading.warnings
        if self._overruled:
            flight.warnings.append(
                f"On {self._overruled} steps the mission does not allow the count of turbines that "
                "was commanded, so the usual count ran. See powertrain.turbine.shutdown."
            )

        as_loaded = self._flew_as_loaded(flight, loading)
        flight.load_is_settled = as_loaded or _is_covered(flight)
        # A flight that is not the one that was loaded for may burn its contingency.
        flight.may_burn_contingency = not as_loaded and loading.has_contingency
        if as_loaded:
            count_spare_charge(flight, loading, pilot.policy)
        return Result.of(flight, name)

    def _flew_as_loaded(self, flight: Trajectory, loading: Loading) -> bool:
        """Return whether this flight is the one that the controller's trials foresaw."""
        if flight.mission.disturbance.active or loading.expects_disturbance:
            return False
        if loading.masses is None:  # there were no trials, since no load depends on the flight
            return True
        masses = flight.log["mass"]
        same_burn = len(masses) == len(loading.masses) and np.allclose(
            masses, loading.masses, rtol=1e-11, atol=1e-9
        )
        return same_burn and (self._mission is self._controller.given or _is_covered(flight))


def _battery_power(value: object, step: int) -> float:
    power = as_number(value)
    if power is None:
        raise InputError(
            f"expected a hemsim.Command or a battery power in W at step {step}, "
            f"and got {shown(value)}"
        )
    return power


def _gave_every_command(pilot: Pilot, run: Run) -> bool:
    """Return whether the block was flown on this pilot's commands, one for each step."""
    pilot.catch_up()
    block = run.mission.steps.block
    commands = pilot.commands[:block]
    if [each.battery_power for each in commands] != run.log["request"][:block].tolist():
        return False
    if not run.mission.powertrain.stops:
        return True
    return bool([each.turbines_running for each in commands] == run.running[:block].tolist())


def _add_account_of(pilot: Pilot, flight: Trajectory) -> None:
    """Add what the pilot and its strategy have to say of the flight."""
    policy, loading = pilot.policy, pilot.loading
    if pilot.record:  # a copy, since the pilot may be stepped again
        prices = pilot.record.prices[: flight.mission.steps.block]
        flight.record = replace(pilot.record, prices=prices)
    flight.notes += [*policy.notes(), *stand_in_notes(flight.mission)]
    flight.warnings += policy.warnings()
    flight.unproved += loading.unproved
    if flight.record and not _is_the_model(flight.mission, loading.mission):
        flight.record.proof = None
        flight.notes.append(
            "The controller's model is another aircraft or another flight. Its plans are proved "
            "for that model, so this flight may not be the best."
        )
    if loading.ignores_load:
        flight.notes.append(
            f"Here the plans of {policy.name} do not count the fuel that they need on board. A "
            "split that needs less, and so takes off lighter, could do a little better."
        )
    if flight.mission.powertrain.stops and not policy.stops_turbines:
        flight.notes.append(f"{policy.name} never stops the turbines by choice.")


def _is_the_model(flown: Mission, model: Mission) -> bool:
    """Return whether two missions have the same undisturbed flight, from the same state."""
    ours, theirs = stages_of(flown), stages_of(model)
    same_stages = ours is theirs or ours.tobytes() == theirs.tobytes()
    return same_stages and take_off_state(flown) == take_off_state(model)


def _is_covered(flight: Trajectory) -> bool:
    """Return whether a calm flight's automatic load is all that it needs, or all that fits."""
    mission, aircraft = flight.mission, flight.mission.aircraft
    if mission.disturbance.active or not aircraft.auto_fuel:
        return False
    need = greatest_need(mission, States.of(flight.log), flight.running, flight.fuel_needed)
    return min(need.fuel, most_fuel(aircraft)) <= aircraft.fuel_mass
