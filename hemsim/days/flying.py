"""The day in order: settle what each leg owes to the rest, fly it, and turn around.

A rule is told only the least that it must leave. A planner is also given the day's plan, as a
charge to aim for at the end of each leg. If a leg is disturbed, the rest of the day is planned
again from where it really ends.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim.days.fuel import Use, legs_on_one_load, load_for, on_board
from hemsim.days.ground import FLAT_OUT, FlownTurnaround, Ground
from hemsim.days.legs import calm, carrying, departing, handing_over, legs_with_seeds, within_window
from hemsim.days.needs import LegNeeds, needs_of_day
from hemsim.days.planning import DayPlan, DayPlanner
from hemsim.days.proof import proof_of
from hemsim.days.result import DayResult
from hemsim.days.verdict import violations_of_day, with_worst_day
from hemsim.model.mission import Handover, Mission
from hemsim.model.variants import as_flown, foreseen
from hemsim.planning.fuel_needs import greatest_need
from hemsim.simulation import loop
from hemsim.simulation.controller import Controller, Settle
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.loading import Loading
from hemsim.simulation.loop import Progress, closed_loop
from hemsim.simulation.result import Result
from hemsim.simulation.violation import Violation
from hemsim.stages.building import stages_of
from hemsim.stages.equations import Records
from hemsim.stages.states import Start, States, state_at
from hemsim.strategies import assign, is_reference
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Policy, Strategy

# A load for several legs is this share over their need, since each leg's own solve moves its burn.
_LOAD_SLACK = 2e-5
# A worst case's need over several legs gets this share more, for the aircraft on the way to it.
_WORST_PADDING = 0.005
_MOST_LOAD_TRIALS = 10


def simulate(
    mission: Mission,
    strategy: str | Strategy | None = None,
    *,
    progress: Progress | None = None,
    settle: Settle = dispatch,
) -> Result | DayResult:
    """Fly a mission, which may be a day. The arguments are those of `simulation.loop.simulate`."""
    if mission.day is None:
        return loop.simulate(mission, strategy, progress=progress, settle=settle)
    return simulate_day(mission, strategy, progress)


def simulate_day(
    mission: Mission, strategy: str | Strategy | None = None, progress: Progress | None = None
) -> DayResult:
    """Fly every leg and turnaround of a day, with one strategy."""
    _, policy = assign(mission, strategy)
    if is_reference(strategy) and mission.reference:
        mission = mission.reference
    loads = None
    if policy.foresees:  # it has the fuel of `admm`
        loads = [each.mission.aircraft.fuel_mass for each in DayFlight(mission, Admm()).fly().legs]
    return DayFlight(mission, policy, loads).fly(progress)


class _Stop(NamedTuple):
    """The aircraft at the end of a leg."""

    flown: Mission  # the aircraft that really flew it
    state: Start  # the true one
    fuel: float  # kg that are left


class _Flown(NamedTuple):
    """One leg, and the turnaround before it."""

    turnaround: FlownTurnaround | None
    result: Result

    @property
    def stop(self) -> _Stop:
        mission, flight = self.result.mission, self.result.trajectory
        left = max(mission.aircraft.fuel_mass - flight.block_fuel, 0.0)
        return _Stop(mission, state_at(flight.log, mission.steps.block), left)


class DayFlight:
    """One strategy's flight of a day. `loads` are kg for each leg, in place of automatic ones."""

    def __init__(
        self, mission: Mission, policy: Policy, loads: Sequence[float] | None = None
    ) -> None:
        assert mission.day
        self._mission, self._day, self._policy = mission, mission.day, policy
        self._legs, self._refuels = legs_with_seeds(mission), mission.day.refuels
        if loads is not None:
            self._legs = list(map(carrying, self._legs, loads))
        self._models = [self._model_of(each) for each in self._legs]
        is_disturbed = any(each.actual or each.disturbance.active for each in self._legs)
        self._is_calm = policy.foresees or not is_disturbed

        self._needs: list[LegNeeds] = []
        self._planner: DayPlanner | None = None
        if self._models[0].powertrain.battery:
            self._needs = needs_of_day(self._models, self._day)
            if isinstance(policy, Admm) and self._has_choices():
                self._planner = DayPlanner(self._models, self._day, policy, self._needs)
        self._plans: list[DayPlan | None] = []  # all that were made
        self._first_planned = 0  # the leg with which the latest starts

    def _model_of(self, leg: Mission) -> Mission:
        """Return a leg as the strategy knows it before the day starts."""
        if self._policy.foresees:
            return foreseen(leg, leg.aircraft.fuel_mass)
        return calm(self._policy.aircraft_for(leg))

    def _has_choices(self) -> bool:
        """Return whether what is best for one leg can depend on the others."""
        first, turnarounds = self._models[0], self._day.turnarounds
        battery, stage = first.powertrain.battery, stages_of(first)[0]
        assert battery
        if not (turnarounds and first.powertrain.hybrid):
            # With no turbine only the charging can be chosen, which matters only for its heat.
            return bool(turnarounds and battery.thermal)
        if not (battery.is_plain and all(self._refuels)):
            return True
        empty = Start(0.0, float(stage["energy_min"]), battery.initial_temperature)
        logs = (Ground(first, each).fly(empty) for each in set(turnarounds))
        return any(log["energy"][-1] < stage["energy_max"] for log in logs)

    def fly(self, progress: Progress | None = None) -> DayResult:
        """Fly the day. `progress` is called with the steps done and their total."""
        if self._planner:
            self._plans.append(self._planner.plan())
        steps = [(each.actual or each).steps.block for each in self._legs]
        flown: list[_Flown] = []
        for index, leg in enumerate(self._legs):
            stop = flown[-1].stop if flown else None
            if stop and not self._is_calm:
                self._plan_again(index, stop)
            least_fuel = self._fuel_for_later_legs(index, stop)
            of_leg = progress and _part_of(progress, sum(steps[:index]), sum(steps))
            flown.append(self._fly_leg(leg, index, stop, least_fuel, of_leg))

        return self._result(flown)

    def _result(self, flown: Sequence[_Flown]) -> DayResult:
        legs = with_worst_day([each.result for each in flown], self._day, self._needs)
        for index, needs in enumerate(self._needs):
            legs[index] = replace(legs[index], needed_for_day=needs.departure)
        violations: tuple[Violation, ...] = ()
        if any(each.violations for each in legs):
            loads = (each.mission.aircraft.fuel_mass for each in legs)
            known = list(map(foreseen, map(self._policy.aircraft_for, self._legs), loads))
            violations = violations_of_day(legs, self._day, known)
        tolerance = self._planner.tolerance if self._planner else 0.0
        proof = proof_of(legs, self._policy, self._plans, self._is_calm, tolerance)
        turnarounds = tuple(each.turnaround for each in flown if each.turnaround)
        name = self._policy.name
        return DayResult(self._mission, name, violations, tuple(legs), turnarounds, proof)

    def _plan_again(self, index: int, stop: _Stop) -> None:
        """Plan the rest of the day from where a leg has ended, if the strategy uses feedback."""
        battery = self._models[index].powertrain.battery
        if not (self._planner and battery and getattr(self._policy, "uses_feedback", False)):
            return
        reading = np.clip(_gauge(stop.flown, stop.state.energy), *battery.soc_range)
        arrival = stop.state._replace(energy=float(battery.energy_at(reading)))
        self._plans.append(self._planner.plan(index, arrival, stop.fuel))
        self._first_planned = index

    # One leg

    def _fly_leg(
        self,
        leg: Mission,
        index: int,
        stop: _Stop | None,
        least_fuel: float,
        progress: Progress | None = None,
    ) -> _Flown:
        """Turn around after the `stop`, and fly the leg. An automatic load is at least these kg."""
        ground, log = None, None
        if stop:
            if self._needs:
                ground = Ground(stop.flown, self._day.turnarounds[index - 1])
                log = self._charge(ground, index, stop)
                _, energy, temperature = state_at(log, -1)
                leg = departing(leg, _gauge(stop.flown, energy), temperature)
            if self._refuels[index] and leg.aircraft.auto_fuel:
                least_fuel = max(least_fuel, stop.fuel)
            else:
                leg = carrying(leg, on_board(leg.aircraft, self._refuels[index], stop.fuel, 0.0))
        leg = self._with_handover(leg, index, least_fuel)

        def settle(model: Mission, policy: Policy) -> Loading:
            loading = dispatch(within_window(model), policy)
            # Where there is no fuel, the contingency was loaded earlier and may be partly burnt.
            was_loaded = self._policy.foresees or not self._refuels[index]
            return replace(loading, has_contingency=True) if was_loaded else loading

        result = closed_loop(Controller(leg, self._policy, settle), progress)
        if stop is None:
            return _Flown(None, result)
        loaded = result.mission.aircraft.fuel_mass - stop.fuel if math.isfinite(stop.fuel) else 0.0
        return _Flown(
            FlownTurnaround(self._day.turnarounds[index - 1], ground, log, loaded), result
        )

    def _with_handover(self, leg: Mission, index: int, least_fuel: float) -> Mission:
        """Return the leg with all that it owes to the rest of the day."""
        handover, worst, plan = Handover(), None, self._plans[-1] if self._plans else None
        if self._needs:
            handover, worst = self._needs[index].handover, self._needs[index].worst_handover
        if plan:
            # The plan has shown that its own arrival is enough, though the needs may ask for more.
            aim = plan.aims[index - self._first_planned]
            handover = aim._replace(
                least_energy=min(handover.least_energy, aim.aimed_energy),
                most_temperature=max(handover.most_temperature, aim.aimed_temperature),
            )
        handover = handover._replace(least_fuel=least_fuel)
        return handing_over(leg, handover, worst)

    def _charge(self, ground: Ground, index: int, stop: _Stop) -> Records:
        """Return the log of the turnaround before a leg."""
        need = self._needs[index].departure
        own, plan = self._models[index].powertrain.battery, self._plans[-1] if self._plans else None
        assert own
        error = 0.0 if self._policy.foresees else stop.flown.disturbance.soc_error
        fullest = float(
            ground.battery.energy_at(own.soc_range[1] - error)
        )  # where the gauge is full
        if plan is None:
            return ground.fly(stop.state, FLAT_OUT, need.temperature_max, fullest)

        powers = plan.charging[index - self._first_planned]
        hottest = max(need.temperature_max, plan.hottest[index - self._first_planned])
        if len(powers) == len(ground.stages):  # or else the real pack has no use for the charger
            log = ground.fly(stop.state, powers, hottest, fullest)
            reading = own.energy_at(ground.battery.soc_at(log["energy"].item(-1)) + error)
            if (self._is_calm and not self._models[index].worst_case) or reading >= need.energy:
                return log
        return ground.fly(stop.state, FLAT_OUT, hottest, fullest)

    # Fuel for several legs

    def _fuel_for_later_legs(self, index: int, stop: _Stop | None) -> float:
        """Return the kg to load for this leg and those that follow it from airports with no fuel.

        It is 0 where each leg settles its own load. Otherwise trials of those legs settle it.
        """
        group, first = legs_on_one_load(self._refuels, index), self._legs[index]
        if len(group) == 1 or not (self._refuels[index] and first.aircraft.auto_fuel):
            return 0.0
        if stop and not self._is_calm:
            stop = self._as_measured(index, stop)
        load, last = 0.0, None
        for _ in range(_MOST_LOAD_TRIALS):
            results = list(self._trial(group, stop, load, in_worst_case=False))
            needed, _ = load_for([_use_of(each, with_contingency=True) for each in results])
            if first.worst_case:
                in_worst = self._trial(group, stop, load, in_worst_case=True)
                most, _ = load_for([_use_of(each, with_contingency=False) for each in in_worst])
                needed = max(needed, most * (1 + _WORST_PADDING))
            loaded = results[0].mission.aircraft
            spare = loaded.fuel_mass - needed
            if 0 <= spare <= 4 * _LOAD_SLACK * needed or (last and loaded.fuel_mass == last[0]):
                break
            growth = (needed - last[1]) / (loaded.fuel_mass - last[0]) if last else 0.0
            last = loaded.fuel_mass, needed
            load = loaded.fuel_mass + (2 * _LOAD_SLACK * needed - spare) / (
                1 - min(max(growth, 0.0), 0.5)
            )
        return load

    def _as_measured(self, index: int, stop: _Stop) -> _Stop:
        """Return the end of a disturbed leg as the model has it, for trials to start from."""
        model = self._models[index - 1]
        battery = model.powertrain.battery
        if battery is None:
            return stop._replace(flown=model)
        reading = np.clip(_gauge(stop.flown, stop.state.energy), *battery.soc_range)
        return _Stop(
            model, stop.state._replace(energy=float(battery.energy_at(reading))), stop.fuel
        )

    def _trial(
        self, group: range, stop: _Stop | None, load: float, in_worst_case: bool
    ) -> Iterator[Result]:
        """Yield the flights of these legs with this load, by the model or by its worst case."""
        for index in group:
            leg = calm(self._legs[index])
            if in_worst_case:
                leg = leg.twin(actual=leg.worst_case)
                if stop and index == group[0]:
                    stop = _in_worst_case(stop, as_flown(self._policy.aircraft_for(leg)))
            flown = self._fly_leg(leg, index, stop, load if index == group[0] else 0.0)
            stop = flown.stop
            yield flown.result


def _part_of(progress: Progress, before: int, total: int) -> Progress:
    """Return the progress of one leg, which has this many steps of the day `before` it."""
    return lambda done, _: progress(before + done, total)


def _gauge(flown: Mission, energy: float) -> float:
    """Return the state of charge that an aircraft's gauge shows with these J in each battery."""
    assert flown.powertrain.battery
    return float(flown.powertrain.battery.soc_at(energy)) + flown.disturbance.soc_error


def _in_worst_case(stop: _Stop, worst: Mission) -> _Stop:
    """Return the stop of the worst case, if its gauge reads the same."""
    battery = worst.powertrain.battery
    if battery is None:
        return stop._replace(flown=worst)
    soc = max(
        _gauge(stop.flown, stop.state.energy) - worst.disturbance.soc_error, battery.soc_range[0]
    )
    return _Stop(worst, stop.state._replace(energy=float(battery.energy_at(soc))), stop.fuel)


def _use_of(result: Result, with_contingency: bool) -> Use:
    flight, mission = result.trajectory, result.mission
    needed = flight.fuel_needed
    if not with_contingency:
        needed -= mission.reserves.contingency * flight.block_fuel
    need = greatest_need(mission, States.of(flight.log), flight.running, needed)
    return Use(flight.block_fuel, need.fuel if math.isfinite(need.fuel) else 0.0)
