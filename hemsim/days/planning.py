"""The day's plan: how the charge is best shared among the legs, and how to charge between them.

The blocks and the turnarounds are joined into one run of stages, and that is one ordinary problem
for the flight's own planner. Each block keeps the floors of its reserves and failures. A step on
the ground sets the mass to that of the next take-off, and its charging is not paid for, since
electricity is counted as it is drawn in flight.

The take-off masses and the floors depend on the plan, so rounds are repeated until they stand, as
the trials of one flight are. The fuel that is carried also has a price, as in load_prices.py. Let
V_i be what one more kg at the take-off of leg i adds to the day's cost. Then

    fuel that leg i burns, if the next takes on none    costs V_{i+1} less, since it lightens that;
    whatever raises the need that sets a load           costs V more, of the leg that takes it on.

With those prices the plan meets the optimality conditions of the whole day.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemsim.days.fuel import Use, legs_on_one_load, load_for, on_board
from hemsim.days.ground import Ground
from hemsim.days.joining import joined_floors, joined_stages
from hemsim.days.legs import departing, handing_over, loaded_with
from hemsim.days.needs import LegNeeds
from hemsim.model.arrays import Array
from hemsim.model.day import Day
from hemsim.model.mission import Handover, Mission
from hemsim.planning.branches import floors_at, reserves_of
from hemsim.planning.fuel_needs import Tangent, tangent_of
from hemsim.planning.guard import Guard
from hemsim.planning.problems import real_cell_of, settings_of, take_off_state
from hemsim.planning.worst_case import TRIAL, WARM
from hemsim.simulation.loading import Loading
from hemsim.simulation.run import Run
from hemsim.simulation.trials import Trial, finished_trial
from hemsim.solver import OPTIMAL
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Prices, Problem
from hemsim.stages.building import stages_of
from hemsim.stages.compiling import solver_clock
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start, States
from hemsim.strategies.mpc import Admm

# A day is proved if its gap is within this share of its cost, or `solver.tolerance` if that is
# more. The solve gets the second share of it, and the rest is for the loads and the legs' own
# solves.
DAY_TOLERANCE, _SOLVE_SHARE = 1e-4, 0.05
_MOST_ROUNDS = 12
# The rounds end once no take-off mass moves by this share, and no floor is missed by this share of
# a full battery.
_SETTLED_MASS, _SETTLED_CHARGE = 3e-6, 1e-5
# The needs' tangents are taken in this many first rounds, and again only if another need is
# greatest.
_ROUNDS_WITH_TANGENTS = 2
# Charging earns this share of what its energy saves. Where more charge is worth nothing, the plan
# then takes it all the same, as a crew would.
CHARGING_REWARD = 1e-5
# A load is moved by Newton's method with this share of its slope, so as to stay on the light side.
# A slope is believed up to the second figure, and a price of carrying fuel up to the third.
_OF_GROWTH, _MOST_GROWTH, _MOST_MASS_PRICE = 0.9, 0.3, 0.9
# A leg aims this share of a full battery below its planned charge, and these K above its planned
# temperature, so that its own solve has room.
_AIM_CHARGE, _AIM_KELVIN = 1e-6, 2e-3


class DayPlan(NamedTuple):
    """The plan for the rest of a day. Each list starts at its first leg."""

    plan: Plan
    aims: list[Handover]  # of which only the aims and the price are set
    charging: list[Array]  # the battery's W on each step of the turnaround before each leg
    hottest: list[float]  # K, on that turnaround
    cost: float  # kg, of the true objective in units of fuel
    gap: float  # kg, by which no day can be better
    size: float  # kg, against which that is judged

    @property
    def is_proved(self) -> bool:
        return self.plan.status == OPTIMAL


@dataclass(eq=False)
class _Leg:
    """What the rounds have so far found of one leg."""

    model: Mission
    ground: Ground | None  # the turnaround before it
    needs: LegNeeds
    load: float  # kg of fuel at take-off
    floors: Floors | None = None
    for_worst_case: Floors | None = None
    trial: Trial | None = None
    tangent: Tangent | None = None  # of its need of fuel,
    tangent_at: Trial | None = None  # and the trial at which that was taken
    is_carried_on: bool = False  # whether it departs with just the fuel that the last leg left
    load_price: float = 0.0  # μ in kg/kg, if its need or a later leg's sets a load that it carries
    sets_load: bool = False  # whether that need is its own
    own_mass_price: float = 0.0  # kg of priced cost in its block, for each kg more at its take-off
    mass_price: float = 0.0  # V in kg/kg

    @property
    def mission(self) -> Mission:
        return loaded_with(self.model, self.load)


class DayPlanner:
    """The planner of one day of these models, which have a battery. It can plan from any stop."""

    def __init__(
        self, models: Sequence[Mission], day: Day, policy: Admm, needs: Sequence[LegNeeds]
    ) -> None:
        self._policy, self._refuels = policy, day.refuels
        grounds = [None, *map(Ground, models[1:], day.turnarounds)]
        self._all = [
            _Leg(model, ground, need, model.aircraft.fuel_mass)
            for model, ground, need in zip(models, grounds, needs, strict=True)
        ]
        first = models[0]
        self._prices, self._count = policy.prices(first), first.powertrain.count
        self._full = stages_of(first)["energy_max"].item(0)
        self.tolerance = max(first.solver.tolerance, DAY_TOLERANCE)
        self._prices_fuel = policy.plans_mass and first.powertrain.hybrid

    def plan(
        self, first: int = 0, arrival: Start | None = None, left: float = 0.0
    ) -> DayPlan | None:
        """Return the plan from the leg `first` on, or None if the rest of the day cannot be flown.

        After the first leg it starts at the `arrival` before that leg, with `left` kg of fuel.
        """
        self._legs, self._first, self._left = self._all[first:], first, left
        self._start = arrival or take_off_state(self._legs[0].model)
        self._renew_loads()
        began, guess, iterations = solver_clock(), None, 0
        for number in range(_MOST_ROUNDS):
            plan = guess = self._solve(guess)
            if not plan.flyable:
                return None
            iterations += plan.iterations
            floors_stand = self._fly_legs(plan, number)
            loads = np.array([each.load for each in self._legs])
            self._renew_loads()
            moved = np.abs([each.load for each in self._legs] - loads)
            self._renew_mass_prices(plan)
            masses = [each.model.aircraft.takeoff_mass or 1.0 for each in self._legs]
            if number and floors_stand and (moved <= _SETTLED_MASS * np.array(masses)).all():
                break
        plan.solve_time, plan.iterations = solver_clock() - began, iterations
        return self._answer(plan, moved)

    # One problem

    def _solve(self, guess: Plan | None) -> Plan:
        """Return the plan at the present loads, floors and prices."""
        plan = solve(self._problem(with_worst_case=True), guess)
        if not plan.flyable and any(each.for_worst_case for each in self._legs):
            plan = solve(self._problem(with_worst_case=False), guess)  # each leg's guard remains
        return plan

    def _problem(self, with_worst_case: bool) -> Problem:
        missions = [leg.mission for leg in self._legs]
        stages, self._blocks = joined_stages(
            [stages_of(each)[: each.steps.block] for each in missions],
            [leg.ground for leg in self._legs],
            [each.aircraft.takeoff_mass for each in missions],
        )
        floors = [self._floors_to_keep(leg, with_worst_case) for leg in self._legs]

        first = missions[0]
        start = self._start._replace(mass=first.aircraft.takeoff_mass)
        settings = settings_of(first)._replace(tolerance=_SOLVE_SHARE * self.tolerance)
        return Problem(
            stages,
            start,
            settings,
            real_cell_of(first),
            self._day_prices(stages),
            floors=joined_floors(floors, self._blocks),
            holds_mass=not self._policy.plans_mass,
        )

    def _floors_to_keep(self, leg: _Leg, with_worst_case: bool) -> Floors | None:
        """Return one leg's floors, or None before its first round."""
        floors = leg.floors
        if floors and leg.for_worst_case and with_worst_case:
            floors = floors.joined(leg.for_worst_case)
        if floors and not self._policy.plans_mass:
            floors = floors.level()
        return floors

    def _day_prices(self, stages: Records) -> Prices:
        """Return the prices of the module's docstring, scaled so that the cheapest fuel costs 1."""
        own, on_ground = self._prices, stages["ground_mass"] > 0
        fuel, stored = np.ones(len(stages)), np.zeros(len(stages) + 1)
        for index, (leg, block) in enumerate(zip(self._legs, self._blocks, strict=True)):
            fuel[block] -= self._lightened_by(index)
            if leg.sets_load and leg.tangent:
                edge = block.start + leg.tangent.edge
                fuel[block.start : edge] += leg.load_price * leg.tangent.per_burnt
                stored[edge] += leg.load_price * leg.tangent.per_drawn / self._count
            else:
                fuel[block] += leg.load_price
        # A joule that is in store at an edge was not drawn on any step before it.
        energy = np.cumsum(stored[::-1])[::-1][1:]
        reward = CHARGING_REWARD * stages["fuel"]["linear"].item(0)
        energy[on_ground] += reward - own.energy
        scale = float(fuel.min())
        fuel[on_ground] = scale
        return Prices(
            own.energy / scale, own.wear_factor / scale, fuel / scale - 1, energy / scale, scale
        )

    def _lightened_by(self, index: int) -> float:
        """Return the kg that the later legs save for each kg that this one burns."""
        later = self._legs[index + 1 : index + 2]
        return later[0].mass_price if later and later[0].is_carried_on else 0.0

    # What its plan shows

    def _fly_legs(self, plan: Plan, number: int) -> bool:
        """Fly each block of the plan, and its reserves. Return True if it kept every floor."""
        states, all_kept = plan.states, True
        for leg, block in zip(self._legs, self._blocks, strict=True):
            mission, start = leg.mission, states.at(block.start)
            run = Run(mission, start)
            run.fly(plan.steps["power"][block], block.stop - block.start)
            loading = Loading(mission, reserves_of(mission).least, leg.floors)
            trial = leg.trial = finished_trial(run, self._policy, loading, None, by_plan=True)
            planned = trial.states._replace(energy=trial.states.energy.copy())
            planned.energy[mission.steps.block] = states.energy[block.stop]

            floors = leg.floors = _floors_of(mission, trial.states)
            missed = (floors.energy - planned.energy)[1:].max() > _SETTLED_CHARGE * self._full
            all_kept = (
                all_kept and not missed and (floors.allow(planned) or not self._policy.plans_mass)
            )
            if (
                mission.worst_case
                and mission.powertrain.hybrid
                and number
                and not leg.for_worst_case
            ):
                leg.for_worst_case, all_kept = _for_worst_case(leg, trial.states), False
            if self._needs_new_tangent(leg, number):
                flown = trial.flight.stages, trial.flight.running
                leg.tangent = tangent_of(trial.need, mission, trial.states, flown, loading.floors)
                leg.tangent_at = trial
        return all_kept

    def _needs_new_tangent(self, leg: _Leg, number: int) -> bool:
        aircraft, before = leg.model.aircraft, leg.tangent_at
        if not (self._prices_fuel and aircraft.auto_fuel and aircraft.masses):
            return False
        assert leg.trial
        if before is None or (number < _ROUNDS_WITH_TANGENTS and not self._first):
            return True
        return before.need[1:] != leg.trial.need[1:]

    def _renew_loads(self) -> None:
        """Give each leg the fuel that the latest trials need, and note whose need sets it."""
        legs, left, refuels = self._legs, self._left, self._refuels[self._first :]
        index = 0
        while index < len(legs):
            group = [legs[each] for each in legs_on_one_load(refuels, index)]
            uses = [_use_of(each) for each in group]
            needed, hungriest = load_for(uses)
            head, setting = group[0], group[: hungriest + 1]
            growth = sum(each.own_mass_price for each in setting)
            growth += setting[-1].tangent.per_loaded if setting[-1].tangent else 0.0
            growth = min(max(_OF_GROWTH * growth, 0.0), _MOST_GROWTH)
            if head.trial:
                load = head.trial.loading.mission.aircraft.fuel_mass
                needed = load + (needed - load) / (1 - growth)
            fuel = on_board(head.model.aircraft, refuels[index], left, needed)

            is_set_by_need = head.model.aircraft.auto_fuel and fuel == needed > left
            for leg, use in zip(group, uses, strict=True):
                leg.is_carried_on = fuel == left and mass_follows_fuel(leg.model)
                leg.load, leg.sets_load = fuel, is_set_by_need and leg is setting[-1]
                leg.load_price = head.mass_price if is_set_by_need and leg in setting else 0.0
                fuel = left = max(fuel - use.burnt, 0.0)
            index += len(group)

    def _renew_mass_prices(self, plan: Plan) -> None:
        """Work out each leg's V from the plan's mass costates, from the last leg to the first."""
        if not self._prices_fuel:
            return
        for index in reversed(range(len(self._legs))):
            leg, step = self._legs[index], self._blocks[index].start
            if not mass_follows_fuel(leg.model):
                continue
            leg.own_mass_price = plan.problem.prices.scale * plan.steps["mass_value"].item(step)
            price = leg.own_mass_price + self._lightened_by(index)
            if leg.sets_load and leg.tangent:
                price += leg.load_price * leg.tangent.per_loaded
            leg.mass_price = min(max(price, 0.0), _MOST_MASS_PRICE)
        self._renew_loads()

    def _answer(self, plan: Plan, moved: Array) -> DayPlan:
        """Return the plan by leg. `moved` is the kg by which each load would still change."""
        states, powers, prices = plan.states, plan.steps["power"], plan.problem.prices
        values = prices.scale * plan.steps["energy_costate"]
        if prices.energy_surcharges is not None:
            values = values + prices.scale * prices.energy_surcharges
        heat_binds = _heat_binds(plan)
        aims, charging, hottest, cost, size, end = [], [], [], 0.0, 0.0, 0
        gap = plan.objective_gap + float(moved @ [each.mass_price for each in self._legs])
        for leg, block in zip(self._legs, self._blocks, strict=True):
            assert leg.trial and leg.floors
            charging.append(powers[end : block.start].copy())
            hottest.append(states.temperature.item(block.start) + _AIM_KELVIN)
            end, (_, energy, temperature) = block.stop, states.at(block.stop)
            own_floor = max(
                leg.floors.energy.item(block.stop - block.start), leg.trial.loading.final_energy
            )
            is_held_back = energy > own_floor + _SETTLED_CHARGE * self._full
            aims.append(
                Handover(
                    aimed_energy=energy - _AIM_CHARGE * self._full if is_held_back else 0.0,
                    aimed_temperature=temperature + _AIM_KELVIN if heat_binds else math.inf,
                    energy_price=values.item(block.stop - 1),
                )
            )
            drawn = self._count * (states.energy.item(block.start) - energy)
            fuel, _, discharged = leg.trial.flight.block_use
            parts = cost_parts(leg.model, self._prices, fuel, drawn, discharged)
            cost, size = cost + sum(parts), size + sum(map(abs, parts))
            gap += leg.load_price * _need_over_tangent(leg)
        # The reward for charging could have hidden a better plan, by no more than it earned.
        charged = self._count * self._full * len(self._legs)
        gap += CHARGING_REWARD * plan.stages["fuel"]["linear"].item(0) * charged
        return DayPlan(plan, [*aims[:-1], Handover()], charging, hottest, cost, gap, size)


def cost_parts(
    leg: Mission, prices: Prices, fuel: float, drawn: float, discharged: float
) -> tuple[float, float, float]:
    """Return a leg's fuel, electricity and wear in kg of fuel, from its kg burnt and its J."""
    wear = prices.wear_factor * leg.accounting.wear_price(leg.powertrain)
    return fuel, prices.energy * drawn, wear * discharged


def _floors_of(mission: Mission, states: States) -> Floors:
    """Return the tangents of a leg's failures and of its reserves, at these states."""
    floors = floors_at(mission, states)
    if mission.reserves.flight and not mission.has_real_cell:
        return reserves_of(mission, floors=floors).floors_with(floors)
    return floors


def _for_worst_case(leg: _Leg, states: States) -> Floors:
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


def _use_of(leg: _Leg) -> Use:
    return Use(leg.trial.flight.block_fuel, leg.trial.need.fuel) if leg.trial else Use(0.0, 0.0)


def mass_follows_fuel(mission: Mission) -> bool:
    """Return whether more fuel on board makes it heavier. A given take-off mass may not change."""
    aircraft = mission.aircraft
    return bool(aircraft.masses or (aircraft.takeoff_mass and not aircraft.auto_fuel))


def _need_over_tangent(leg: _Leg) -> float:
    """Return the kg by which a leg needs more fuel than the line that priced its need says."""
    if not (leg.sets_load and leg.trial and leg.tangent and leg.tangent_at):
        return 0.0
    # The line counts the energy that is drawn, so it is moved to this trial's own departure.
    fuller = leg.trial.states.energy[0] - leg.tangent_at.states.energy[0]
    line = leg.tangent.at(leg.trial.states) - leg.tangent.per_drawn * float(fuller)
    return max(leg.trial.need.fuel - line, 0.0)


def _heat_binds(plan: Plan) -> bool:
    """Return whether a limit on temperature comes near enough to matter, anywhere in the plan."""
    pack, floors = plan.problem.pack, plan.problem.floors
    if pack is None or floors is None or plan.temperatures is None:
        return False
    caps = np.minimum(floors.temperature_max, pack.max_temperature)
    return bool((caps - plan.temperatures).min() < 1.0)
