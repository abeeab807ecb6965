"""The automatic load for several legs, where the airports between them have no fuel.

What those legs need depends on how the strategy flies them, and so on the load itself. Trials
settle it, as they do for one flight (simulation/trials.py). The need grows slowly with the load, so
the secant method takes one to three of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hemsim.days.arrival import FlownLeg
from hemsim.days.fuel import Use, load_for
from hemsim.planning.fuel_needs import greatest_need
from hemsim.simulation.result import Result
from hemsim.simulation.worst_fuel import fuel_of_one_more_run
from hemsim.stages.states import States
from hemsim.strategies.protocol import Policy

# Flies the legs undisturbed, with at least these kg at the first's take-off.
Trial = Callable[[float], list[FlownLeg]]

# A load aims this share over its need, since each leg's own solve moves its burn. It stands if it
# is no more than twice as far over.
_LOAD_SLACK = 4e-5
# A worst case's need gets this share more, for the aircraft between it and the model.
_WORST_PADDING = 0.005
_MOST_TRIALS = 10
# No aircraft needs more kg of fuel for each kg that it loads, so a steeper secant is not believed.
_MOST_GROWTH = 0.5


class Load(NamedTuple):
    fuel: float  # kg that the first leg must have at least
    trial: list[FlownLeg]  # of the model, with that fuel
    for_worst_case: float | None  # kg that any worst case needs


def settle_load(guess: float, of_model: Trial, of_worst_case: Trial | None, policy: Policy) -> Load:
    """Return the least load for these legs, starting from a `guess` in kg.

    A fixed load, or one that fills the tanks, stays as it is. Its worst case's need is still found.
    If the need jumps so that the trials never settle, the least load that was enough is returned.
    """
    asked, before, growth = guess * (1 + _LOAD_SLACK), None, 0.0
    enough: list[Load] = []
    for _ in range(_MOST_TRIALS):
        legs = of_model(asked)
        needed, _ = load_for([_use_of(each.result, with_contingency=True) for each in legs])
        for_worst_case = _worst_need(of_worst_case(asked), legs, policy) if of_worst_case else None
        load = Load(asked, legs, for_worst_case)
        needed = max(needed, for_worst_case or 0.0)

        aircraft = legs[0].result.mission.aircraft
        loaded, spare = aircraft.fuel_mass, aircraft.fuel_mass - needed
        is_just_enough = 0 <= spare <= 2 * _LOAD_SLACK * needed
        cannot_move = not aircraft.auto_fuel or (before is not None and loaded == before[0])
        if is_just_enough or cannot_move:
            return load
        if spare > 0:
            enough.append(load)
        if before:
            growth = min(max((needed - before[1]) / (loaded - before[0]), 0.0), _MOST_GROWTH)
        before = loaded, needed
        asked = loaded + (_LOAD_SLACK * needed - spare) / (1 - growth)
    return min(enough, key=lambda each: each.fuel, default=load)


def _worst_need(legs: Sequence[FlownLeg], of_model: Sequence[FlownLeg], policy: Policy) -> float:
    """Return the kg to load for the worst case that flew these legs.

    Each leg is judged again as it departs, so what that verdict asks for must still be on board.
    That depends on the charge which the leg is to hold back. The day is planned again after each
    leg of the worst case, and may then hold back more or less than the model's, so both count.
    """
    uses = []
    for leg, calm in zip(legs, of_model, strict=True):
        result = leg.result
        burnt, needed = _use_of(result, with_contingency=False)
        needed = max(needed, _asked_by_verdict(result), _asked_by_verdict(calm.result))
        # The verdict lets the worst case go without a contingency only if the model has its own.
        needed = max(needed, calm.result.trajectory.fuel_needed)
        # A run of the turbines that this leg gains is paid for by all the legs after it.
        if result.loadings:
            _, loading = result.loadings[0]
            burnt += fuel_of_one_more_run(result.mission, policy, loading)
        uses.append(Use(burnt, needed))
    needed, _ = load_for(uses)
    return needed * (1 + _WORST_PADDING)


def _asked_by_verdict(result: Result) -> float:
    """Return the kg, with their padding, that a leg's own worst case needs at its take-off."""
    return result.worst_case.fuel_needed if result.worst_case else 0.0


def _use_of(result: Result, with_contingency: bool) -> Use:
    flight, mission = result.trajectory, result.mission
    needed = flight.fuel_needed
    if not with_contingency:
        needed -= mission.reserves.contingency * flight.block_fuel
    need = greatest_need(mission, States.of(flight.log), flight.running, needed)
    return Use(flight.block_fuel, need.fuel if math.isfinite(need.fuel) else 0.0)
