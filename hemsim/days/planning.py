"""The day's plan: how the charge is best shared among the legs, and how to charge between them.

The blocks and the turnarounds are joined into one run of stages, and that is one ordinary problem
for the flight's own planner. Each block keeps the floors of its reserves and failures. A step on
the ground sets the mass to that of the next take-off, and its charging is not paid for, since
electricity is counted as it is drawn in flight.

The take-off masses and the floors depend on the plan, so rounds are repeated until they stand, as
the trials of one flight are. Each round solves, flies each leg's reserves from where its block
ended, and renews the floors, the loads and the prices of planned_legs.py.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hemsim.days.ground import Ground
from hemsim.days.joining import joined_floors, joined_stages
from hemsim.days.legs import departing, handing_over
from hemsim.days.needs import LegNeeds
from hemsim.days.planned_legs import PlannedLeg, prices_of_carrying, renew_loads, renew_mass_prices
from hemsim.model.arrays import Array
from hemsim.model.day import Day
from hemsim.model.mission import Handover, Mission
from hemsim.planning.branches import floors_at, reserves_of
from hemsim.planning.fuel_needs import tangent_of
from hemsim.planning.guard import Guard
from hemsim.planning.problems import real_cell_of, settings_of, take_off_state
from hemsim.planning.worst_case import TRIAL, WARM
from hemsim.simulation.loading import Loading
from hemsim.simulation.run import Run
from hemsim.simulation.trials import finished_trial
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Prices, Problem
from hemsim.stages.building import stages_of
from hemsim.stages.compiling import solver_clock
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start, States
from hemsim.strategies.mpc import Admm

# A day is proved if its gap is within this share of its cost, or a wider `solver.tolerance`.
DAY_TOLERANCE = 1e-4
# The solve gets this share of that. The rest is for the loads, and for the legs' own solves.
_SOLVE_SHARE = 0.05
_MOST_ROUNDS = 12
# The first round keeps no charge for the reserves, which then need more fuel than they will. So the
# loads of this many rounds after it may be too heavy to fly, and are then moved only half as far.
_ROUNDS_THAT_OVERSHOOT = 4
# The rounds end once no take-off mass moves by this share,
_SETTLED_MASS = 3e-6
# and no floor is missed by this share of a full battery.
_SETTLED_CHARGE = 1e-5
# The needs' tangents are taken in this many first rounds, and again if another need is greatest.
_ROUNDS_WITH_TANGENTS = 2
# Charging earns this share of what its energy saves. Where more charge is worth nothing, the plan
# then takes it all the same, as a crew would.
CHARGING_REWARD = 1e-5
# A leg aims this share of a full battery below its planned charge, and these K above its planned
# temperature, so that its own solve has room.
_AIM_CHARGE, _AIM_KELVIN = 1e-6, 2e-3
# A planned charge and this share of a full battery are enough, whatever floor it just missed.
_SURELY_ENOUGH = 3 * _SETTLED_CHARGE
# A limit on temperature matters to a plan that comes within these K of it.
_NEAR_LIMIT = 1.0


class LegPlan(NamedTuple):
    """One leg's part of the day's plan, with the turnaround before it."""

    charging: Array  # the battery's W on each step of that turnaround
    departure_temperature: float  # K, which is not to be passed
    load: float  # kg of fuel at take-off
    aims: Handover  # with limits that the plan shows to be enough for the rest of the day

    def handover(self, needed: Handover) -> Handover:
        """Return its aims, with the `needed` limits unless the plan shows that less will do.

        Those are for the heaviest loads and the hottest arrival, so they can ask too much.
        """
        return self.aims._replace(
            least_energy=min(needed.least_energy, self.aims.least_energy),
            most_temperature=max(needed.most_temperature, self.aims.most_temperature),
        )


class DayPlan(NamedTuple):
    """The plan for the rest of a day."""

    plan: Plan
    legs: dict[int, LegPlan]  # by their place in the whole day
    cost: float  # kg, of the true objective in units of fuel
    gap: float  # kg, by which no day can be better
    size: float  # kg, against which that is judged


def legs_depend_on_each_other(models: Sequence[Mission], day: Day) -> bool:
    """Return whether what is best for one of these legs, with a battery, can depend on the rest."""
    first = models[0]
    battery, stage = first.powertrain.battery, stages_of(first)[0]
    assert battery
    if not day.turnarounds:
        return False
    if not first.powertrain.hybrid:  # only the charging can be chosen, which matters for its heat
        return battery.thermal is not None
    if not (battery.is_plain and all(day.refuels)):
        return True
    empty = Start(0.0, float(stage["energy_min"]), battery.initial_temperature)
    logs = (Ground(first, each).fly(empty) for each in set(day.turnarounds))
    return any(log["energy"][-1] < stage["energy_max"] for log in logs)


class DayPlanner:
    """The planner of one day of these models, which have a battery. It can plan from any stop."""

    def __init__(
        self, models: Sequence[Mission], day: Day, policy: Admm, needs: Sequence[LegNeeds]
    ) -> None:
        grounds = [None, *map(Ground, models[1:], day.turnarounds)]
        self._legs = [
            PlannedLeg(model, ground, need, can_refuel, model.aircraft.fuel_mass)
            for model, ground, need, can_refuel in zip(
                models, grounds, needs, day.refuels, strict=True
            )
        ]
        first = models[0]
        self._policy, self._prices = policy, policy.prices(first)
        self._full = stages_of(first)["energy_max"].item(0)
        self._reward = CHARGING_REWARD * stages_of(first)["fuel"]["linear"].item(0)  # kg/J
        self._prices_fuel = policy.plans_mass and first.powertrain.hybrid
        self.tolerance = max(first.solver.tolerance, DAY_TOLERANCE)

    def plan(
        self, first: int = 0, arrival: Start | None = None, left: float = 0.0
    ) -> DayPlan | None:
        """Return the plan from the leg `first` on, or None if the rest of the day cannot be flown.

        After the first leg it starts at the `arrival` before that leg, with `left` kg of fuel.
        """
        legs = self._legs[first:]
        start = arrival or take_off_state(legs[0].model)
        masses = np.array([each.model.aircraft.takeoff_mass or 1.0 for each in legs])
        renew_loads(legs, left)
        began, guess, iterations = solver_clock(), None, 0
        flown_loads: list[float] = []  # kg, of the last round
        for number in range(_MOST_ROUNDS):
            plan = guess = self._solve(legs, start, guess)
            if not plan.flyable and 0 < number <= _ROUNDS_THAT_OVERSHOOT:
                for leg, flown in zip(legs, flown_loads, strict=True):
                    leg.load = (leg.load + flown) / 2
                plan = guess = self._solve(legs, start, None)
            if not plan.flyable:
                return None
            flown_loads = [each.load for each in legs]
            iterations += plan.iterations

            renews_tangents = number < _ROUNDS_WITH_TANGENTS and first == 0
            floors_stand = self._learn_from(plan, legs, number, renews_tangents)
            moved = renew_loads(legs, left)
            if self._prices_fuel:
                renew_mass_prices(legs, plan.problem.prices.scale * plan.steps["mass_value"])
                renew_loads(legs, left)
            if number and floors_stand and (moved <= _SETTLED_MASS * masses).all():
                break
        plan.solve_time, plan.iterations = solver_clock() - began, iterations
        parts = dict(enumerate(self._by_leg(plan, legs), first))
        cost, size = self._cost_and_size(plan, legs)
        return DayPlan(plan, parts, cost, self._gap(plan, legs, moved), size)

    # One problem

    def _solve(self, legs: Sequence[PlannedLeg], start: Start, guess: Plan | None) -> Plan:
        """Return the plan at the present loads, floors and prices."""
        plan = solve(self._problem(legs, start, with_worst_case=True), guess)
        if not plan.flyable and any(each.for_worst_case for each in legs):
            # Each leg's guard remains, and keeps as much of those floors as it can.
            plan = solve(self._problem(legs, start, with_worst_case=False), guess)
        return plan

    def _problem(self, legs: Sequence[PlannedLeg], start: Start, with_worst_case: bool) -> Problem:
        missions = [leg.mission for leg in legs]
        stages, blocks = joined_stages(
            [stages_of(each)[: each.steps.block] for each in missions],
            [leg.ground for leg in legs],
            [each.aircraft.takeoff_mass for each in missions],
        )
        for leg, block in zip(legs, blocks, strict=True):
            leg.block = block
        floors = [self._floors_to_keep(leg, with_worst_case) for leg in legs]

        first = missions[0]
        return Problem(
            stages,
            start._replace(mass=first.aircraft.takeoff_mass),
            settings_of(first)._replace(tolerance=_SOLVE_SHARE * self.tolerance),
            real_cell_of(first),
            self._day_prices(legs, stages),
            floors=joined_floors(floors, blocks),
            holds_mass=not self._policy.plans_mass,
        )

    def _floors_to_keep(self, leg: PlannedLeg, with_worst_case: bool) -> Floors | None:
        """Return one leg's floors, or None before its first round."""
        floors = leg.floors
        if floors and leg.for_worst_case and with_worst_case:
            floors = floors.joined(leg.for_worst_case)
        if floors and not self._policy.plans_mass:
            floors = floors.level()
        return floors

    def _day_prices(self, legs: Sequence[PlannedLeg], stages: Records) -> Prices:
        """Return the prices of the whole day, scaled so that the cheapest fuel costs 1."""
        own, on_ground = self._prices, stages["ground_mass"] > 0
        fuel, energy = prices_of_carrying(legs)
        energy[on_ground] += self._reward - own.energy
        scale = float(fuel.min())
        fuel[on_ground] = scale
        return Prices(
            own.energy / scale, own.wear_factor / scale, fuel / scale - 1, energy / scale, scale
        )

    # What a round's plan shows

    def _learn_from(
        self, plan: Plan, legs: Sequence[PlannedLeg], number: int, renews_tangents: bool
    ) -> bool:
        """Renew each leg's trial, floors and tangent. Return True if the plan kept every floor."""
        states, all_kept = plan.states, True
        for leg in legs:
            loading = Loading(leg.mission, reserves_of(leg.model).least, leg.floors)
            if not self._fly_leg(leg, loading, plan.steps["power"], states):
                all_kept = False
            assert leg.trial
            mission, trial = loading.mission, leg.trial
            has_worst_case = mission.worst_case and mission.powertrain.hybrid
            if has_worst_case and number and not leg.for_worst_case:
                # These wait for the second round, which is the first with the fuel on board.
                leg.for_worst_case, all_kept = _for_worst_case(leg, trial.states), False
            if self._needs_new_tangent(leg, renews_tangents):
                flown = trial.flight.stages, trial.flight.running
                leg.tangent = tangent_of(trial.need, mission, trial.states, flown, loading.floors)
                leg.tangent_at = trial
        return all_kept

    def _fly_leg(self, leg: PlannedLeg, loading: Loading, powers: Array, states: States) -> bool:
        """Fly a block as planned, and then its reserves. Return True if it kept their floors."""
        mission, block = loading.mission, leg.steps
        run = Run(mission, states.at(block.start))
        run.fly(powers[block], block.stop - block.start)
        trial = leg.trial = finished_trial(run, self._policy, loading, None, by_plan=True)
        floors = leg.floors = _floors_of(mission, trial.states)

        # A trial tops its battery up for the reserves, which the plan has not done.
        planned = trial.states._replace(energy=trial.states.energy.copy())
        planned.energy[mission.steps.block] = states.energy[block.stop]
        if (floors.energy - planned.energy)[1:].max() > _SETTLED_CHARGE * self._full:
            return False
        return floors.allow(planned) or not self._policy.plans_mass

    def _needs_new_tangent(self, leg: PlannedLeg, is_due: bool) -> bool:
        aircraft, before = leg.model.aircraft, leg.tangent_at
        if not (self._prices_fuel and aircraft.auto_fuel and aircraft.masses):
            return False
        assert leg.trial
        return is_due or before is None or before.need[1:] != leg.trial.need[1:]

    # The answer

    def _by_leg(self, plan: Plan, legs: Sequence[PlannedLeg]) -> list[LegPlan]:
        states, prices = plan.states, plan.problem.prices
        assert prices.energy_surcharges is not None
        values = prices.scale * (plan.steps["energy_costate"] + prices.energy_surcharges)  # kg/J
        heat_binds, parts, landing = _heat_binds(plan), [], 0
        for leg in legs:
            departure, end = leg.steps.start, leg.steps.stop
            aims = Handover()
            if leg is not legs[-1]:
                aims = self._aims(leg, states.at(end), values.item(end - 1), heat_binds)
            charging = plan.steps["power"][landing:departure].copy()
            hottest = states.temperature.item(departure) + _AIM_KELVIN
            parts.append(LegPlan(charging, hottest, leg.load, aims))
            landing = end
        return parts

    def _aims(self, leg: PlannedLeg, arrival: Start, price: float, heat_binds: bool) -> Handover:
        """Return the handover of a leg with this planned arrival, whose charge has this price."""
        assert leg.trial and leg.floors
        own_floor = leg.floors.energy.item(leg.model.steps.block)
        own_floor = max(own_floor, leg.trial.loading.final_energy)
        is_held_back = arrival.energy > own_floor + _SETTLED_CHARGE * self._full
        hottest = arrival.temperature + _AIM_KELVIN
        return Handover(
            least_energy=arrival.energy + _SURELY_ENOUGH * self._full,
            most_temperature=hottest,
            aimed_energy=arrival.energy - _AIM_CHARGE * self._full if is_held_back else 0.0,
            aimed_temperature=hottest if heat_binds else math.inf,
            energy_price=price,
        )

    def _cost_and_size(self, plan: Plan, legs: Sequence[PlannedLeg]) -> tuple[float, float]:
        """Return the true objective in kg of fuel, and the same with no part negative."""
        energy, parts = plan.states.energy, []
        for leg in legs:
            assert leg.trial
            drawn = energy.item(leg.steps.start) - energy.item(leg.steps.stop)
            drawn *= leg.model.powertrain.count
            fuel, _, discharged = leg.trial.flight.block_use
            parts += cost_parts(leg.model, self._prices, fuel, drawn, discharged)
        return sum(parts), sum(map(abs, parts))

    def _gap(self, plan: Plan, legs: Sequence[PlannedLeg], moved: Array) -> float:
        """Return the kg by which no day can be better. Each load would still change by `moved`."""
        of_loads = float(moved @ [each.mass_price for each in legs])
        of_tangents = sum(each.load_price * each.need_over_tangent() for each in legs)
        # The reward for charging could have hidden a better plan, by no more than it earned.
        most_charged = legs[0].model.powertrain.count * self._full * len(legs)
        return float(plan.objective_gap + of_loads + of_tangents + self._reward * most_charged)


def cost_parts(
    leg: Mission, prices: Prices, fuel: float, drawn: float, discharged: float
) -> list[float]:
    """Return a leg's fuel, electricity and wear in kg of fuel, from its kg burnt and its J."""
    wear = prices.wear_factor * leg.accounting.wear_price(leg.powertrain)
    return [fuel, prices.energy * drawn, wear * discharged]


def _floors_of(mission: Mission, states: States) -> Floors:
    """Return the tangents of a leg's failures and of its reserves, at these states."""
    floors = floors_at(mission, states)
    if mission.reserves.flight and not mission.has_real_cell:
        return reserves_of(mission, floors=floors).floors_with(floors)
    return floors


def _for_worst_case(leg: PlannedLeg, states: States) -> Floors:
    """Return a leg's level floors for its worst case, as far as any flight can keep them."""
    best, needs = leg.needs.best, leg.needs
    battery = best.mission.powertrain.battery
    assert battery
    fullest = departing(leg.mission, battery.initial_soc, best.mission.initial_temperature)
    floor = Guard(handing_over(fullest, needs.handover, needs.worst_handover), states).floor
    reachable = best.log["energy"] - _SETTLED_CHARGE * battery.capacity
    floors, block = Floors.none_around(states), slice(0, best.mission.steps.block + 1)
    floors.energy[block] = np.minimum(floor.energies[:, TRIAL, WARM], reachable)[block]
    floors.temperature_max[block] = floor.temperature_max[block, TRIAL]
    return floors


def _heat_binds(plan: Plan) -> bool:
    """Return whether a limit on temperature comes near enough to matter, anywhere in the plan."""
    pack, floors = plan.problem.pack, plan.problem.floors
    if pack is None or floors is None or plan.temperatures is None:
        return False
    caps = np.minimum(floors.temperature_max, pack.max_temperature)
    return bool((caps - plan.temperatures).min() < _NEAR_LIMIT)
