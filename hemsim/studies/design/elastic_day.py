"""Elastic mode for a day: one relaxed problem over all its legs and turnarounds.

The margins on a leg's charge and heat are those of minimum discharge along the whole day, with
each charger flat out. No plan is anywhere fuller, so they pass through 0 where the day stops being
flyable. They also size each leg's slack (relaxed_legs.py). The objective is that of the day's one
joined problem, as in days/planning.py, on the relaxed stages.

The passes are those of elastic.py. Each moves every load to what its legs need (days/fuel.py).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hemsim.days.fuel import Use, legs_on_one_load, load_for, mass_follows_fuel
from hemsim.days.ground import FLAT_OUT, Ground
from hemsim.days.joining import joined_floors, joined_stages
from hemsim.days.legs import loaded_with
from hemsim.days.planning import CHARGING_REWARD
from hemsim.model.day import Day
from hemsim.model.mission import Mission
from hemsim.planning.departure import departure_need
from hemsim.planning.problems import take_off_state
from hemsim.solver import OPTIMAL
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Problem
from hemsim.stages.cells import Pack
from hemsim.stages.states import Start, state_at
from hemsim.studies.design.elastic import (
    MOST_FUEL,
    ElasticPlan,
    Load,
    WarmStart,
    expected_load,
    expected_states,
    relaxed_mission,
    settle,
)
from hemsim.studies.design.relaxed import SETTLED, Relief
from hemsim.studies.design.relaxed_legs import (
    RelaxedCellLeg,
    RelaxedLeg,
    RelaxedPlainLeg,
    measure_leg,
)

# The fullest departure is this many K cooler than the leg allows. A charger that stops for the heat
# does so by choice, and must not leave the margin on temperature at 0 as if that limit bound.
_COOLER = 0.1


@dataclass(eq=False)
class _Leg:
    """What the passes have so far found of one leg."""

    mission: Mission
    fitted: Mission  # the one whose demand it has
    flight: RelaxedLeg
    ground: Ground | None  # the turnaround before it, if it has a battery
    load: Load  # kg at take-off
    needed: float = 0.0  # kg, by the latest pass

    @property
    def takeoff_mass(self) -> float:
        aircraft = self.mission.aircraft
        if not mass_follows_fuel(self.mission) or math.isinf(aircraft.fuel_mass):
            return aircraft.takeoff_mass
        return aircraft.takeoff_mass - aircraft.fuel_mass + self.load.value

    @property
    def burnt(self) -> float:
        """The kg of fuel that its block burns."""
        masses = self.flight.log["mass"]
        return float(masses[0] - masses[self.mission.steps.block])

    def relax(self, before: Start, error: float) -> tuple[Problem, Start]:
        """Return its block with slack and its fullest arrival, from the last leg's fullest."""
        flight, ground = self.flight, self.ground
        start = state_at(ground.fly(before), -1) if ground else before
        relaxed = flight.relax(start._replace(mass=self.takeoff_mass), error)
        # The most heat with which it may depart is slow to find, and seldom matters.
        if ground and isinstance(flight, RelaxedCellLeg) and flight.kelvin_to_spare < _COOLER:
            start = fullest_departure(loaded_with(self.mission, self.load.value), ground, before)
            return flight.relax(start._replace(mass=self.takeoff_mass), error)
        return relaxed


def plan_elastic_day(
    legs: Sequence[Mission],
    day: Day,
    warm: Sequence[WarmStart],
    relief: Relief,
    least_loads: Sequence[float],
    estimate: bool,
) -> list[ElasticPlan] | None:
    """Return the elastic plan of each leg, or None if one overflows. See `plan_elastic`.

    `warm` has an entry for each leg, or none. `least_loads` are in kg, for each leg.
    """
    relaxed = _RelaxedDay(legs, day, warm, relief, least_loads)
    return relaxed.plans() if settle(relaxed.one_pass, legs[0], estimate) else None


def fullest_departure(leg: Mission, ground: Ground, arrival: Start) -> Start:
    """Return the state after a turnaround that charges as fast as the leg after it allows."""
    heat, hottest = ground.battery.thermal, math.inf
    if heat and math.isfinite(heat.max):
        hottest = departure_need(leg, arrival.temperature).temperature_max - _COOLER
    return state_at(ground.fly(arrival, FLAT_OUT, hottest), -1)


class _RelaxedDay:
    """The legs of one day with slack, and the passes that settle them."""

    def __init__(
        self,
        legs: Sequence[Mission],
        day: Day,
        warm: Sequence[WarmStart],
        relief: Relief,
        least_loads: Sequence[float],
    ) -> None:
        self._legs = _relaxed_legs(legs, day, warm, relief, least_loads)
        refuels = day.refuels
        firsts = [index for index, has_fuel in enumerate(refuels) if has_fuel]
        # The legs that fly on each load.
        self._groups = [[self._legs[i] for i in legs_on_one_load(refuels, each)] for each in firsts]
        self._guess: Plan | None = None
        self._start_from(warm)

    def _start_from(self, warm: Sequence[WarmStart]) -> None:
        """Take the loads and the states that the plans of a similar day lead one to expect."""
        for leg in self._legs:
            leg.flight.log["mass"] = leg.takeoff_mass
        for leg, (near, drift) in zip(self._legs, warm, strict=False):
            aircraft = leg.mission.aircraft
            if aircraft.auto_fuel:
                dry = aircraft.takeoff_mass - aircraft.fuel_mass
                leg.load.start_from(expected_load(near, drift, dry), near.growth)
            leg.flight.log["mass"] = leg.takeoff_mass
            if len(near.trajectory.log) == len(leg.flight.log):
                states = expected_states(leg.mission, near, drift, leg.takeoff_mass)
                leg.flight.start_from(states, near.plans)
        self._carry_fuel_on()
        if warm and warm[0].near.plans:
            self._guess = warm[0].near.plans[0]

    def one_pass(self, error: float) -> tuple[float, float]:
        """Plan every leg and move the loads. It is the pass that `settle` repeats."""
        before = [leg.takeoff_mass for leg in self._legs]
        if self._legs[0].mission.powertrain.battery:
            passes = self._plan_together(error)
        else:
            passes = [leg.flight.plan(leg.takeoff_mass, error) for leg in self._legs]
        if not np.isfinite(passes).all():
            return math.inf, math.inf
        for leg, (needed, _) in zip(self._legs, passes, strict=True):
            leg.needed = needed
        self._move_loads()
        changes = (
            abs(leg.takeoff_mass - mass) / (mass or 1.0)
            for leg, mass in zip(self._legs, before, strict=True)
        )
        return max(moved for _, moved in passes), max(changes)

    def _plan_together(self, error: float) -> list[tuple[float, float]]:
        """Solve the joined problem. Return each leg's need in kg, and how far its masses moved."""
        blocks: list[Problem] = []
        state = take_off_state(self._legs[0].mission)
        for leg in self._legs:
            block, state = leg.relax(state, error)
            blocks.append(block)
        problem, places = _joined(blocks, [leg.ground for leg in self._legs])
        guess = self._guess
        if guess and (guess.status != OPTIMAL or len(guess.steps) != len(problem.stages)):
            guess = None
        plan = self._guess = solve(problem, guess)
        return [leg.flight.follow(plan, at) for leg, at in zip(self._legs, places, strict=True)]

    def _move_loads(self) -> None:
        """Move each automatic load toward what the legs that fly on it needed."""
        for group in self._groups:
            first = group[0]
            if first.mission.aircraft.auto_fuel:
                needed, _ = load_for([Use(leg.burnt, leg.needed) for leg in group])
                first.load.learn_growth(needed, 10 * SETTLED * first.takeoff_mass)
                change = first.load.move(needed)
                more_burnt = first.load.growth * change / needed if needed > 0 else 0.0
                for leg in group:
                    leg.flight.add_load(0.0, more_burnt)
        self._carry_fuel_on()

    def _carry_fuel_on(self) -> None:
        """Give each leg what the last one left, or more where it refuels, and log its new mass."""
        left = -math.inf
        for group in self._groups:
            aircraft = group[0].mission.aircraft
            left = max(group[0].load.value if aircraft.auto_fuel else aircraft.fuel_mass, left)
            for leg in group:
                leg.load.value = left
                leg.flight.add_load(leg.takeoff_mass - leg.flight.log["mass"].item(0), 0.0)
                left -= leg.burnt

    def plans(self) -> list[ElasticPlan]:
        """Return the latest pass. The tanks of an automatic load must hold all its legs' fuel."""
        plans = []
        for group in self._groups:
            tanks = min(group[0].mission.aircraft.fuel_capacity, group[0].load.most)
            for leg in group:
                aircraft = replace(
                    leg.mission.aircraft, fuel_mass=leg.load.value, takeoff_mass=leg.takeoff_mass
                )
                if aircraft.auto_fuel:
                    aircraft = replace(aircraft, fuel_capacity=tanks)
                loaded = leg.mission.with_demand_of(leg.mission).twin(aircraft=aircraft)
                measured = measure_leg(leg.flight, loaded)
                plans.append(ElasticPlan(*measured, leg.load.growth, leg.fitted, leg.flight.plans))
                tanks -= leg.burnt
        return plans


def _relaxed_legs(
    legs: Sequence[Mission],
    day: Day,
    warm: Sequence[WarmStart],
    relief: Relief,
    least_loads: Sequence[float],
) -> list[_Leg]:
    """Return the legs before any pass. Those that are alike share their stages and turnarounds."""
    shared: dict[Mission, tuple[Mission, Mission]] = {}
    grounds: dict[object, Ground] = {}
    relaxed = []
    for index, leg in enumerate(legs):
        if leg not in shared:
            shared[leg] = relaxed_mission(leg, warm[index].near if warm else None, relief)
        mission, fitted = shared[leg]
        ground = None
        if index and mission.powertrain.battery:
            turnaround = day.turnarounds[index - 1]
            if (leg, turnaround) not in grounds:
                grounds[leg, turnaround] = Ground(mission, turnaround)
            ground = grounds[leg, turnaround]
        kind = RelaxedCellLeg if mission.has_real_cell else RelaxedPlainLeg
        load = Load(least_loads[index], MOST_FUEL * mission.aircraft.takeoff_mass)
        relaxed.append(_Leg(mission, fitted, kind(mission, relief, None), ground, load))
    return relaxed


def _joined(
    blocks: Sequence[Problem], grounds: Sequence[Ground | None]
) -> tuple[Problem, list[slice]]:
    """Return the day's one problem, and where each of these blocks lies in it."""
    first, masses = blocks[0], [each.initial.mass for each in blocks]
    stages, places = joined_stages([each.stages for each in blocks], grounds, masses)
    # Each leg's floors hold its own slack, and the battery may go as low as any of them.
    on_ground, lowest = stages["ground_mass"] > 0, stages["energy_min"].min()
    stages["energy_min"] = lowest
    stages["energy_floor"][on_ground] = lowest
    # Electricity is paid for as it is drawn in flight, and a crew charges whenever it can.
    reward = CHARGING_REWARD * stages["fuel"]["linear"].item(0)
    surcharges = np.where(on_ground, reward - first.prices.energy, 0.0)
    problem = first._replace(
        stages=stages, prices=first.prices._replace(energy_surcharges=surcharges)
    )
    if first.pack:
        floors = joined_floors([each.floors for each in blocks], places)
        pack = _loosest([each.pack for each in blocks if each.pack])
        # The joined plan of a real cell stalls at about one flight's gap for each of its legs.
        settings = first.settings._replace(tolerance=len(blocks) * first.settings.tolerance)
        problem = problem._replace(floors=floors, pack=pack, settings=settings)
    return problem, places


def _loosest(packs: Sequence[Pack]) -> Pack:
    """Return the pack with the widest of these packs' limits."""
    return packs[0]._replace(
        min_voltage=min(each.min_voltage for each in packs),
        max_voltage=max(each.max_voltage for each in packs),
        max_current=max(each.max_current for each in packs),
        max_temperature=max(each.max_temperature for each in packs),
    )
