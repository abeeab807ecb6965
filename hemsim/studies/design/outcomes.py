"""What one aircraft makes of one mission, as planned or as flown, in the form that sizing reads.

A flight is taken as a day of one leg. As planned, a mission takes up to three elastic plans:

    the worst case's   gives the least fuel load,
    the model's        keeps the worst case's floor, and settles the load,
    the actual's       flies what is really flown, with that load and with hindsight.

The last of them that the mission has gives the figures and the aircraft's own margins.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hemsim.days.ground import Ground
from hemsim.days.legs import calm, handing_over, legs_with_seeds
from hemsim.days.needs import needs_of_day
from hemsim.days.result import AnyResult, flights_of
from hemsim.days.summary import combined
from hemsim.model.day import Day
from hemsim.model.mission import Handover, Mission
from hemsim.model.variants import foreseen
from hemsim.planning.worst_case import hardest_of
from hemsim.simulation.cell_limits import CELL_LIMITS
from hemsim.simulation.constraints import Constraint
from hemsim.simulation.summary import account_figures, block_figures
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.states import state_at
from hemsim.studies.design.elastic import ElasticPlan, WarmStart, plan_elastic
from hemsim.studies.design.elastic_day import fullest_departure, plan_elastic_day
from hemsim.studies.design.elastic_worst import (
    POWER_LIMITS,
    loaded_for,
    spared_flight,
    with_lower_charge,
    worst_case_margins,
)
from hemsim.studies.design.failure_margins import ENERGY_LIMIT
from hemsim.studies.design.relaxed import Relief
from hemsim.studies.design.relaxed_legs import starting_at

# The limits whose margins on a leg depend on the charge or the fuel that the day chose to bring it.
_BROUGHT_BY_CHOICE = frozenset({ENERGY_LIMIT, "battery_power", "fuel", *CELL_LIMITS})
# The limits on which a worst case differs from the aircraft itself only if it is heavier.
_OF_THE_LOADING = ("takeoff_mass", "zero_fuel_mass")
_SAME_MASS = 1e-6  # kg
# The share of its battery that a day's design keeps in hand. A real day finds its loads in rounds
# that overshoot a little, and so may find no plan where there is less to spare.
_CHARGE_IN_HAND = 3e-4


class Eased(NamedTuple):
    """A floor under the charge that is lowered by a share of the battery, to see the gain."""

    failure: str  # its name, or '' for the flight itself
    worst_case: bool
    share: float


class Outcome(NamedTuple):
    """The trajectory and the table of constraints of each leg, and what they came from."""

    flights: Sequence[Trajectory]
    tables: Sequence[list[Constraint]]
    plans: Sequence[ElasticPlan] = ()  # all that were made, if it is only planned
    result: AnyResult | None = None  # if it was flown

    @property
    def mission(self) -> Mission:
        """The first leg's."""
        return self.flights[0].mission

    def figure(self, name: str) -> Any:
        """Return one of the summary's figures, or None if the mission has no such figure."""
        if name == "fuel_kg":
            return sum(each.block_fuel for each in self.flights)
        legs = [block_figures(each) | account_figures(each) for each in self.flights]
        figures = combined(legs, ())
        if name == "fuel_loaded_kg" and figures[name] is not None:
            for before, after in pairwise(self.flights):
                left = before.mission.aircraft.fuel_mass - before.block_fuel
                figures[name] += after.mission.aircraft.fuel_mass - left
        return figures[name]


def planned_outcome(
    mission: Mission,
    warm: Sequence[WarmStart] = (),
    eased: Eased | None = None,
    estimate: bool = False,
) -> Outcome | None:
    """Return the outcome on elastic plans, or None if one overflows.

    `warm` has an entry for each of the `plans` of a similar outcome, or none.
    """
    legs, day = mission.legs or (mission,), mission.day
    relief = {eased.failure: eased.share} if eased and not eased.worst_case else {}
    if eased and eased.worst_case:
        legs = _for_each(legs, lambda leg: with_lower_charge(leg, eased.failure, eased.share))
    made: list[ElasticPlan] = []

    def plan(
        missions: Sequence[Mission], relief: Relief, least_loads: Sequence[float]
    ) -> list[ElasticPlan] | None:
        beside = warm[len(made) : len(made) + len(missions)]
        plans = _plan_legs(missions, day, beside, relief, least_loads, estimate)
        made.extend(plans or ())
        return plans

    no_loads = [0.0] * len(legs)
    for_fuel: list[ElasticPlan] | None = []
    if mission.worst_case and mission.powertrain.turbines:
        for_fuel = plan(_for_each(legs, loaded_for), {}, no_loads)
    if for_fuel is None:
        return None
    if day and mission.worst_case and mission.powertrain.hybrid:
        legs = _owing_to_the_worst_day(legs, day)
    of_model = plan(legs, relief, _loads(for_fuel) or no_loads)
    own = of_model
    if of_model and mission.actual:
        seeded = legs_with_seeds(mission) if day else legs
        own = plan(list(map(_as_foreseen, seeded, _loads(of_model))), relief, no_loads)
    if not (of_model and own):
        return None

    tables = [each.constraints for each in own]
    if mission.worst_case:
        worst = _worst_case_tables(of_model, for_fuel, day)
        tables = [_with_worst_case(a + b, mission) for a, b in zip(tables, worst, strict=True)]
    if day:
        tables = [list(map(_with_charge_in_hand, table)) for table in tables]
    return Outcome([each.trajectory for each in own], tables, made)


def as_it_was_flown(mission: Mission, result: AnyResult) -> Outcome:
    """Return the outcome of this flight of the mission in closed loop, with its own margins."""
    flown = flights_of(result)
    tables = [each.constraints for each in flown]
    if mission.worst_case:
        tables = [_with_worst_case(each, mission) for each in tables]
    return Outcome([each.trajectory for each in flown], tables, result=result)


def flown_outcome(mission: Mission, result: AnyResult) -> Outcome:
    """Return the same, with margins that can be compared with those of `planned_outcome`.

    Some flown margins say little of the design, as `_is_judged_by_plan` explains. If the flight
    kept its limits, those are replaced by the planned ones.
    """
    flown = as_it_was_flown(mission, result)
    if result.violations or not (mission.day or mission.worst_case):
        return flown
    with np.errstate(all="ignore"):
        planned = planned_outcome(mission)
    if planned is None:
        return flown
    tables = []
    for own, of_plan in zip(flown.tables, planned.tables, strict=True):
        kept = [row for row in own if not _is_judged_by_plan(row, mission)]
        taken = [row for row in of_plan if _is_judged_by_plan(row, mission)]
        tables.append(kept + [row._replace(margin=np.maximum(row.margin, 0.0)) for row in taken])
    return flown._replace(tables=tables)


def _is_judged_by_plan(row: Constraint, mission: Mission) -> bool:
    """Return whether a row's margin in a flight that keeps its limits would mislead the search.

    A day brings each leg just the charge and the fuel that it needs, and that is no limit. And a
    worst case's margin on power counts on burning fuel to be lighter, which no good design does.
    """
    if row.worst_case and row.limit.name in POWER_LIMITS and mission.powertrain.hybrid:
        return True
    return mission.day is not None and row.limit.name in _BROUGHT_BY_CHOICE


def without_repeats(table: list[Constraint]) -> list[Constraint]:
    """Return the table without the worst case's limits on mass, unless it is any heavier."""
    own = {row.limit.name: row.least for row in table if not (row.worst_case or row.failure)}

    def is_repeat(row: Constraint) -> bool:
        if not (row.worst_case and row.limit.name in _OF_THE_LOADING):
            return False
        return abs(row.least - own.get(row.limit.name, math.inf)) < _SAME_MASS

    return [row for row in table if not is_repeat(row)]


def _plan_legs(
    legs: Sequence[Mission],
    day: Day | None,
    warm: Sequence[WarmStart],
    relief: Relief,
    least_loads: Sequence[float],
    estimate: bool,
) -> list[ElasticPlan] | None:
    """Return the elastic plans of a day's legs, or else of the one flight."""
    if day:
        return plan_elastic_day(legs, day, warm, relief, least_loads, estimate)
    near, drift = warm[0] if warm else (None, None)
    plan = plan_elastic(legs[0], near, relief, None, drift, estimate, least_loads[0])
    return [plan] if plan else None


def _for_each(legs: Sequence[Mission], change: Callable[[Mission], Mission]) -> tuple[Mission, ...]:
    """Return the legs with one change made to each. Those that were one object still are."""
    changed = {leg: change(leg) for leg in set(legs)}
    return tuple(changed[leg] for leg in legs)


def _loads(plans: Sequence[ElasticPlan]) -> list[float]:
    return [each.trajectory.mission.aircraft.fuel_mass for each in plans]


def _as_foreseen(leg: Mission, load: float) -> Mission:
    """Return a leg's actual flight with these kg on board, of which it may burn the contingency."""
    flown = foreseen(leg, load)
    return flown.twin(reserves=replace(flown.reserves, contingency=0.0))


def _owing_to_the_worst_day(legs: Sequence[Mission], day: Day) -> tuple[Mission, ...]:
    """Return the legs with worst cases that must leave enough for the rest of their own day."""
    needs = needs_of_day(_for_each(legs, calm), day)
    pairs = zip(legs, needs, strict=True)
    return tuple(handing_over(leg, Handover(), need.worst_handover) for leg, need in pairs)


def _worst_case_tables(
    of_model: Sequence[ElasticPlan], for_fuel: Sequence[ElasticPlan], day: Day | None
) -> Iterator[list[Constraint]]:
    """Yield the worst case's rows on each leg. It starts each as full as its own day allows."""
    arrival = None
    for index, plan in enumerate(of_model):
        aircraft = hardest_of(plan.trajectory.mission)
        if day and arrival and aircraft.powertrain.battery:
            ground = Ground(aircraft, day.turnarounds[index - 1])
            aircraft = starting_at(aircraft, fullest_departure(aircraft, ground, arrival))
        spared = spared_flight(aircraft)
        arrival = state_at(spared.log, aircraft.steps.block)
        rows = worst_case_margins(spared, plan.trajectory)
        needs = for_fuel[index].constraints if for_fuel else []
        of_fuel = [row for row in needs if row.limit.name == "fuel"]
        if of_fuel:
            least = min(of_fuel, key=lambda row: row.least)
            rows.append(least._replace(failure="", worst_case=True))
        yield rows


def _with_charge_in_hand(row: Constraint) -> Constraint:
    if row.limit.name != ENERGY_LIMIT or row.worst_case:
        return row
    return row._replace(margin=row.margin - _CHARGE_IN_HAND * row.scale)


def _with_worst_case(table: list[Constraint], mission: Mission) -> list[Constraint]:
    """Return a table that has a worst case's rows, in the form that the program needs.

    An actual flight may have other steps than the worst case, so each row is then its least.
    """
    table = without_repeats(table)
    if mission.actual is None:
        return table
    return [row._replace(margin=np.array([row.least])) if row.worst_case else row for row in table]
