"""The plant: the actual aircraft, flown one step of the block at a time, and then judged.

It takes commands from anyone. It never refuses a battery power or a count of turbines, but holds
each within the aircraft's limits and flies on. Whatever was missing becomes a violation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hemsim.errors import InputError
from hemsim.model.mission import Mission
from hemsim.model.variants import as_flown, clearance_of
from hemsim.planning.fuel_needs import greatest_need
from hemsim.planning.problems import take_off_state
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.controller import Controller, refuse_a_day
from hemsim.simulation.loading import Loading, count_spare_charge
from hemsim.simulation.pilots import Pilot
from hemsim.simulation.result import Result
from hemsim.simulation.run import Run
from hemsim.simulation.signals import Command, Measurement, as_number, shown
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.validity import stand_in_notes
from hemsim.simulation.worst_case import WorstCaseCheck
from hemsim.stages.building import stages_of
from hemsim.stages.equations import DEMAND_ROUNDING
from hemsim.stages.states import States

# The name of the strategy in a result whose commands did not all come from the plant's controller.
EXTERNAL = "external"
# News that comes within this share of a step from its end belongs to the next step.
_ON_EDGE = 1e-6


class Plant:
    """The aircraft of a mission, with the fuel that `controller` loads."""

    def __init__(self, mission: Mission, controller: Controller | None = None) -> None:
        refuse_a_day(mission)
        self._controller = controller or Controller(mission)
        self._mission, policy = mission, self._controller.policy
        if self._controller.flies_reference and mission.reference:
            mission = mission.reference
        mission = policy.aircraft_for(mission)
        self._aircraft, self._has_actual = as_flown(mission), mission.actual is not None
        self._clearance = None if policy.foresees else clearance_of(mission)
        if policy.foresees:
            self._aircraft = self._aircraft.twin(worst_case=None)
        self.steps = self._aircraft.steps.block
        self._has_stops = bool(self._aircraft.powertrain.stops)
        self._run: Run | None = None
        self.done = False  # whether the whole block has been flown

    def reset(self, seed: int | None = None) -> Measurement:
        """Go back to the start, and return the first measurement. `seed` draws other noise."""
        self._loading = self._controller.next_loading()
        mission = self._aircraft
        if mission.aircraft.auto_fuel:
            mission = mission.with_fuel(self._fuel_to_load())
        if seed is not None:
            mission = mission.with_disturbance(replace(mission.disturbance, seed=seed))
        run = self._run = Run.in_service(mission, has_inner_loop=self._has_actual)
        if self._controller.policy.foresees:  # it knows its gauge's error too
            run.gauge_error = 0.0
        self.done, self._overruled = False, 0
        self._asked: list[float] = []  # the battery power of each step, in W
        self._result: Result | None = None
        self._news_step = self._step_of_news()
        if self._news_step == 0:
            run.clearance = self._clearance
        return run.measure()

    def _step_of_news(self) -> int | None:
        """Return the first step whose measurement tells of the actual flight, if any does."""
        if self._clearance is None:
            return None
        steps = self._aircraft.steps
        ends = steps.edge_time[1:] - _ON_EDGE * steps.durations
        return int(ends.searchsorted(self._clearance.time))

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
        if run.step + 1 == self._news_step:
            run.clearance = self._clearance
        self._asked.append(power)
        measurement = run.measure(power)
        if run.step == self.steps:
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
                f"only {flown} of the block's {self.steps} steps have been flown; "
                "call step() until done is true"
            )
        if self._result is None:
            self._result = self._judge(run, self._loading)
        return self._result

    def _judge(self, run: Run, loading: Loading) -> Result:
        pilot, name = self._pilot, EXTERNAL
        floors = loading.floors if self._floors_fit(run, loading) else run.floors_for_reserves()
        flight = run.finish(loading.final_energy, floors)
        if _gave_every_command(pilot, run, self._asked):
            name = pilot.policy.name
            _add_account_of(pilot, flight, self._knew_the_flight(pilot, run.mission))
        else:
            flight.notes += stand_in_notes(run.mission)
        flight.warnings += loading.warnings
        if self._overruled:
            flight.warnings.append(
                f"On {self._overruled} steps the mission does not allow the count of turbines that "
                "was commanded, so the usual count ran. See powertrain.turbine.shutdown."
            )

        flight.notes += _beyond_the_bound(run)
        if self._clearance and self._worst_case(loading):
            flight.notes.append(
                "The worst case's verdict and margins are those of the flight as it was planned. "
                "Its floor was drawn again for the actual one."
            )

        as_loaded = not self._has_actual and self._flew_as_loaded(flight, loading)
        flight.load_is_settled = as_loaded or (not self._has_actual and _is_covered(flight))
        # A flight that is not the one that was loaded for may burn its contingency.
        flight.may_burn_contingency = not as_loaded and loading.has_contingency
        if as_loaded or pilot.policy.foresees:
            count_spare_charge(flight, loading, pilot.policy)
        result = Result.of(flight, name, self._worst_case(loading))
        worst = result.worst_case
        if self._has_actual and result.own_violations and worst and not worst.violations:
            flight.notes.append(
                "The worst case can be flown, and this flight cannot. It vouches only for the "
                "planned flight, and for aircraft between it and the model. Check whether actual "
                "is harder than worst_case in some key."
            )
        return replace(result, loadings=self._loadings(loading)) if result.worst_case else result

    def _floors_fit(self, run: Run, loading: Loading) -> bool:
        """Return whether dispatch drew its floors for this aircraft, and for such masses."""
        if self._controller.policy.foresees:
            return True
        is_disturbed = run.mission.disturbance.likely_share > DEMAND_ROUNDING
        is_surprise = is_disturbed and not loading.expects_disturbance
        return not is_surprise and _is_the_model(run.mission, loading.mission)

    def _loadings(self, first: Loading) -> tuple[tuple[float, Loading], ...]:
        """Return the loading at take-off and any that news then brought, each with its time."""
        if self._clearance is None or self._pilot.loading is first:
            return ((0.0, first),)
        return (0.0, first), (self._clearance.time, self._pilot.loading)

    def _knew_the_flight(self, pilot: Pilot, flown: Mission) -> bool:
        """Return whether the pilot's model was this very flight, from take-off on."""
        if pilot.policy.foresees:
            return True
        was_surprised = self._clearance is not None and self._clearance.time > 0
        return not was_surprised and _is_the_model(flown, pilot.loading.mission)

    def _worst_case(self, loading: Loading) -> WorstCaseCheck | None:
        """Return the verdict on the mission's worst case, if the controller has settled one."""
        return loading.worst_case if self._aircraft.worst_case else None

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


def _beyond_the_bound(run: Run) -> Iterator[str]:
    """Yield a note if the demand strayed further than the worst case allows for."""
    worst = run.mission.worst_case
    if worst is None:
        return
    bound, strays = worst.disturbance.demand_bias, np.abs(np.array(run.factors) - 1)
    beyond = np.count_nonzero(strays > bound + DEMAND_ROUNDING)
    if beyond:
        yield (
            f"On {beyond} of {run.mission.steps.block} steps the demand strayed beyond the "
            f"{bound:.1%} of worst_case.disturbance.demand_bias, and reached {strays.max():.1%}. "
            "The worst case does not cover this flight."
        )


def _gave_every_command(pilot: Pilot, run: Run, asked: list[float]) -> bool:
    """Return whether the block was flown on this pilot's commands, one for each step."""
    pilot.catch_up()
    block = run.mission.steps.block
    commands = pilot.commands[:block]
    if [each.battery_power for each in commands] != asked:
        return False
    if not run.mission.powertrain.stops:
        return True
    return bool([each.turbines_running for each in commands] == run.running[:block].tolist())


def _add_account_of(pilot: Pilot, flight: Trajectory, knew_the_flight: bool) -> None:
    """Add what the pilot and its strategy have to say of the flight."""
    policy, loading = pilot.policy, pilot.loading
    if pilot.record:  # a copy, since the pilot may be stepped again
        prices = pilot.record.prices[: flight.mission.steps.block]
        flight.record = replace(pilot.record, prices=prices)
    flight.notes += [*policy.notes(), *stand_in_notes(flight.mission)]
    flight.warnings += policy.warnings()
    flight.unproved += loading.unproved
    if flight.record and not knew_the_flight:
        flight.record.proof = None
        flight.notes.append(
            "The controller's model is another aircraft or another flight. Its plans are proved "
            "for that model, so this flight may not be the best."
        )
    if flight.record and flight.record.guarded:
        flight.record.proof = None
        flight.notes.append(
            f"On {flight.record.guarded} steps the plan was changed, to keep what the worst case "
            "needs. A plan that foresaw that could do a little better."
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
