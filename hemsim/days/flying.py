"""The day in order: settle what each leg owes to the rest, fly it, and turn around.

A rule is told only the least that it must leave. A planner is also given the day's plan, as a
charge to aim for at the end of each leg. If a leg is disturbed, the rest of the day is planned
again from where it really ends.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from hemsim.days.arrival import Arrival, FlownLeg
from hemsim.days.chargers import OF_CHARGE
from hemsim.days.fuel import legs_on_one_load, on_board
from hemsim.days.ground import FLAT_OUT, FlownTurnaround, Ground
from hemsim.days.legs import calm, carrying, departing, handing_over, legs_with_seeds, within_window
from hemsim.days.needs import LegNeeds, needs_of_day
from hemsim.days.planning import DayPlan, DayPlanner, LegPlan, legs_depend_on_each_other
from hemsim.days.proof import proof_of
from hemsim.days.result import DayResult
from hemsim.days.tankering import Load, settle_load
from hemsim.days.verdict import violations_of_day, with_worst_day
from hemsim.model.mission import Handover, Mission
from hemsim.model.variants import as_flown, foreseen
from hemsim.simulation.controller import Controller
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.loading import Loading
from hemsim.simulation.loop import Progress, closed_loop
from hemsim.simulation.result import Result
from hemsim.simulation.violation import Violation
from hemsim.stages.equations import Records
from hemsim.stages.states import state_at
from hemsim.strategies import assign, is_reference
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Policy, Strategy

_OF_FUEL = "fuel_exhausted", "fuel_reserve"


def simulate_day(
    mission: Mission, strategy: str | Strategy | None = None, progress: Progress | None = None
) -> DayResult:
    """Fly every leg and turnaround of a day, with one strategy."""
    _, policy = assign(mission, strategy)
    if is_reference(strategy) and mission.reference:
        mission = mission.reference
    if policy.foresees:
        return _in_hindsight(mission, policy, progress)
    return DayFlight(mission, policy).fly(progress)


def _in_hindsight(mission: Mission, policy: Policy, progress: Progress | None) -> DayResult:
    """Fly a day with everything known beforehand, and with the fuel that `admm` loads."""
    if all(each.has_nothing_to_foresee for each in mission.legs):
        untold = DayFlight(mission, Admm()).fly(progress)
        legs = tuple(replace(each, strategy=policy.name) for each in untold.legs)
        return replace(untold, strategy=policy.name, legs=legs)

    loads = [each.mission.aircraft.fuel_mass for each in DayFlight(mission, Admm()).fly().legs]
    flight = DayFlight(mission, policy, loads)
    day = flight.fly(progress)
    if any(each.limit in _OF_FUEL for each in day.violations) and flight.spare_the_fuel():
        return flight.fly()
    return day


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

        self._needs: list[LegNeeds] = []  # none without a battery
        self._planner: DayPlanner | None = None
        if self._models[0].powertrain.battery:
            self._needs = needs_of_day(self._models, self._day)
            if isinstance(policy, Admm) and legs_depend_on_each_other(self._models, self._day):
                self._planner = DayPlanner(self._models, self._day, policy, self._needs)
        self._plans: list[DayPlan | None] = []  # all that were made, with None where none was found
        # The kg that the worst case needs for several legs, by the first of them.
        self._worst_loads: dict[int, float] = {}
        self._bound: DayPlan | None = None  # the plan that ignored the tanks, if it was given up

    def _model_of(self, leg: Mission) -> Mission:
        """Return a leg as the strategy knows it before the day starts."""
        if self._policy.foresees:
            return foreseen(leg, leg.aircraft.fuel_mass)
        return calm(self._policy.aircraft_for(leg))

    def spare_the_fuel(self) -> bool:
        """Plan the next flight as if its given loads were automatic. Return False if it cannot be.

        A plan does not see the tanks, so it may hold charge back from a leg that needs it to make
        its fuel last. The loads were settled by a plan that priced each leg's need of fuel, and
        this one does the same. The first plan remains the lower bound on the day.
        """
        if not (self._planner and self._plans[0] and self._mission.aircraft.auto_fuel):
            return False
        assert isinstance(self._policy, Admm)
        models = [
            each.twin(aircraft=replace(each.aircraft, auto_fuel=True)) for each in self._models
        ]
        self._planner = DayPlanner(models, self._day, self._policy, self._needs)
        self._bound, self._plans = self._plans[0], []
        return True

    def fly(self, progress: Progress | None = None) -> DayResult:
        """Fly the day. `progress` is called with the steps done and their total."""
        steps = [(each.actual or each).steps.block for each in self._legs]
        flown: list[FlownLeg] = []
        while len(flown) < len(self._legs):
            index = len(flown)
            arrival = flown[-1].arrival if flown else None
            if arrival is None or not self._is_calm:
                self._plan(index, arrival)
            load = self._load_for_several_legs(index, arrival)
            if load and self._is_calm:  # so its last trial was this very flight
                flown += load.trial
                if progress:
                    progress(sum(steps[: len(flown)]), sum(steps))
            else:
                of_leg = progress and _part_of(progress, sum(steps[:index]), sum(steps))
                least_fuel = load.fuel if load else 0.0
                flown.append(self._fly_leg(self._legs[index], index, arrival, least_fuel, of_leg))
        return self._result(flown)

    def _result(self, flown: Sequence[FlownLeg]) -> DayResult:
        results = [each.result for each in flown]
        legs = with_worst_day(results, self._day, self._needs, self._worst_loads)
        for index, needs in enumerate(self._needs_to_show(legs)):
            legs[index] = replace(legs[index], needed_for_day=needs.shown_on(legs[index].mission))
        violations: tuple[Violation, ...] = ()
        if any(each.violations for each in legs):
            loads = (each.mission.aircraft.fuel_mass for each in legs)
            known = list(map(foreseen, map(self._policy.aircraft_for, self._legs), loads))
            violations = violations_of_day(legs, self._day, known)
        tolerance = self._planner.tolerance if self._planner else 0.0
        proof = proof_of(legs, self._policy, self._plans, self._is_calm, tolerance, self._bound)
        turnarounds = tuple(each.turnaround for each in flown if each.turnaround)
        name = self._policy.name
        return DayResult(self._mission, name, violations, tuple(legs), turnarounds, proof)

    def _needs_to_show(self, legs: Sequence[Result]) -> list[LegNeeds]:
        """Return the needs of the aircraft that really flew, which may not be the model."""
        if not self._needs:
            return []
        lacks_charge = any(each.limit in OF_CHARGE for leg in legs for each in leg.violations)
        if self._mission.actual and not self._policy.foresees:
            flown = [calm(as_flown(self._policy.aircraft_for(each))) for each in self._legs]
            return needs_of_day(flown, self._day, in_full=lacks_charge)
        return needs_of_day(self._models, self._day, in_full=True) if lacks_charge else self._needs

    # The day's plan

    def _plan(self, index: int, arrival: Arrival | None) -> None:
        """Plan the day before its first leg, or the rest of it after a leg that was disturbed."""
        if self._planner is None:
            return
        if arrival is None:
            self._plans.append(self._planner.plan())
        elif isinstance(self._policy, Admm) and self._policy.uses_feedback:
            measured = arrival.of_aircraft(self._models[index - 1])
            self._plans.append(self._planner.plan(index, measured.state, measured.fuel))

    def _plan_of(self, index: int) -> LegPlan | None:
        """Return the latest plan's part for a leg, if there is one."""
        latest = self._plans[-1] if self._plans else None
        return latest.legs[index] if latest else None

    # One leg

    def _fly_leg(
        self,
        leg: Mission,
        index: int,
        arrival: Arrival | None,
        least_fuel: float,
        progress: Progress | None = None,
    ) -> FlownLeg:
        """Turn around after the `arrival`, and fly a leg that loads at least these kg if it can."""
        if arrival is None:
            return FlownLeg(None, self._closed_loop(leg, index, least_fuel, progress))

        given, ground, log = self._day.turnarounds[index - 1], None, None
        if self._needs:
            ground = Ground(arrival.flown, given)
            log = self._charge(ground, index, arrival)
            _, energy, temperature = state_at(log, -1)
            leg = departing(leg, arrival.reading(energy), temperature)
        if self._refuels[index] and leg.aircraft.auto_fuel:
            least_fuel = max(least_fuel, arrival.fuel)
        else:
            leg = carrying(leg, on_board(leg.aircraft, self._refuels[index], arrival.fuel, 0.0))

        result = self._closed_loop(leg, index, least_fuel, progress)
        loaded = 0.0
        if math.isfinite(arrival.fuel):
            loaded = result.mission.aircraft.fuel_mass - arrival.fuel
        return FlownLeg(FlownTurnaround(given, ground, log, loaded), result)

    def _closed_loop(
        self, leg: Mission, index: int, least_fuel: float, progress: Progress | None
    ) -> Result:
        """Fly a leg that is ready to depart, with all that it owes to the rest of the day."""
        handover = self._handover(index)._replace(least_fuel=least_fuel)
        worst = self._needs[index].worst_handover if self._needs else None

        def settle(model: Mission, policy: Policy) -> Loading:
            loading = dispatch(within_window(model), policy)
            # Where there is no fuel, the contingency was loaded earlier and may be partly burnt.
            was_loaded = self._policy.foresees or not self._refuels[index]
            return replace(loading, has_contingency=True) if was_loaded else loading

        controller = Controller(handing_over(leg, handover, worst), self._policy, settle)
        return closed_loop(controller, progress)

    def _handover(self, index: int) -> Handover:
        """Return the charge and the temperature that a leg must leave, and any that it aims for."""
        if not self._needs:
            return Handover()
        needed, plan = self._needs[index].handover, self._plan_of(index)
        if plan:
            return plan.handover(needed)
        is_rule = not isinstance(self._policy, Admm)
        has_choice = self._models[index].powertrain.hybrid and len(self._legs) > 1
        return needed._replace(binds_whole_block=is_rule and has_choice)

    def _charge(self, ground: Ground, index: int, arrival: Arrival) -> Records:
        """Return the log of the turnaround before a leg.

        It charges as fast as it can. Only heat is a reason for a plan to charge more slowly.
        """
        need, plan, model = self._needs[index].departure, self._plan_of(index), self._models[index]
        battery = model.powertrain.battery
        assert battery
        error = 0.0 if self._policy.foresees else arrival.flown.disturbance.soc_error
        gauge_is_full = float(ground.battery.energy_at(battery.soc_range[1] - error))
        if plan is None or battery.thermal is None:
            return ground.fly(arrival.state, FLAT_OUT, need.temperature_max, gauge_is_full)

        hottest = max(need.temperature_max, plan.departure_temperature)
        if len(plan.charging) == len(ground.stages):  # or else the real pack cannot use the charger
            log = ground.fly(arrival.state, plan.charging, hottest, gauge_is_full)
            reading = battery.energy_at(ground.battery.soc_at(log["energy"].item(-1)) + error)
            went_as_planned = self._is_calm and not model.worst_case
            if went_as_planned or reading >= need.energy:
                return log
        return ground.fly(arrival.state, FLAT_OUT, hottest, gauge_is_full)

    # Fuel for several legs

    def _load_for_several_legs(self, index: int, arrival: Arrival | None) -> Load | None:
        """Return the load for this leg and those that follow it from airports with no fuel.

        It is None where no trial is needed, as when each leg settles its own load.
        """
        group, model = legs_on_one_load(self._refuels, index), self._models[index]
        has_fuel = model.powertrain.turbines and math.isfinite(model.aircraft.fuel_mass)
        if len(group) == 1 or not (self._refuels[index] and has_fuel):
            return None
        if not (model.aircraft.auto_fuel or model.worst_case):
            return None
        if arrival and not self._is_calm:
            arrival = arrival.of_aircraft(self._models[index - 1])
        plan = self._plan_of(index)
        of_worst_case = partial(self._worst_trial, group, arrival) if model.worst_case else None
        of_model = partial(self._trial, group, arrival)
        load = settle_load(plan.load if plan else 0.0, of_model, of_worst_case, self._policy)
        if load.for_worst_case is not None:
            self._worst_loads[index] = load.for_worst_case
        return load

    def _trial(
        self, group: range, arrival: Arrival | None, load: float, in_worst_case: bool = False
    ) -> list[FlownLeg]:
        """Return the undisturbed flights of these legs, with at least these kg for the first."""
        flown: list[FlownLeg] = []
        for index in group:
            leg = calm(self._legs[index])
            if in_worst_case:
                assert leg.worst_case
                # Like any `actual` it keeps the worst case, so that the leg has a verdict on it.
                leg = leg.twin(actual=leg.worst_case.twin(worst_case=leg.worst_case))
                if flown:  # the real day would be planned again after such a leg
                    self._plan(index, arrival)
            flown.append(self._fly_leg(leg, index, arrival, 0.0 if flown else load))
            arrival = flown[-1].arrival
        return flown

    def _worst_trial(self, group: range, arrival: Arrival | None, load: float) -> list[FlownLeg]:
        """Return the same flights by the worst case, of which the strategy is not told."""
        worst = self._models[group[0]].worst_case
        assert worst
        arrival, plans_so_far = arrival and arrival.of_aircraft(as_flown(worst)), len(self._plans)
        flown = self._trial(group, arrival, load, in_worst_case=True)
        del self._plans[plans_so_far:]
        return flown


def _part_of(progress: Progress, before: int, total: int) -> Progress:
    """Return the progress of one leg, which has this many steps of the day `before` it."""
    return lambda done, _: progress(before + done, total)
