"""A leg's mission as it departs: with its own noise, its charge and heat, and its fuel on board."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Handover, Mission
from hemsim.model.variants import with_fuel_on_board, with_start

# Each leg's seed is this far on from the last one's, modulo 2³². It is the golden ratio of that
# range, so that the legs of one seed share no noise with those of the seeds beside it.
_SEED_STRIDE, _SEEDS = 0x9E3779B9, 2**32


def legs_with_seeds(day: Mission) -> list[Mission]:
    """Return a day's legs, each with noise of its own. The first has the day's own seed."""
    seed = (day.actual or day).disturbance.seed

    def seeded(leg: Mission, index: int) -> Mission:
        actual = leg.actual and seeded(leg.actual, index)
        if not (actual or leg.disturbance.demand_noise):
            return leg
        own = replace(leg.disturbance, seed=(seed + index * _SEED_STRIDE) % _SEEDS)
        return leg.twin(disturbance=own, actual=actual)

    return [seeded(leg, index) for index, leg in enumerate(day.legs)]


def calm(leg: Mission) -> Mission:
    """Return the leg's model alone, with no `actual`, no reference and no disturbance."""
    return leg.twin(actual=None, reference=None, disturbance=Disturbance())


def departing(leg: Mission, soc: float, temperature: float) -> Mission:
    """Return the leg with a gauge that reads `soc`, and with batteries at this many K."""
    return _in_every_variant(leg, lambda mission: with_start(mission, soc, temperature))


def within_window(model: Mission) -> Mission:
    """Return the model with its initial charge inside `soc_range`. A gauge may read beyond."""
    battery = model.powertrain.battery
    if battery is None or battery.soc_range[0] <= battery.initial_soc <= battery.soc_range[1]:
        return model
    soc = min(max(battery.initial_soc, battery.soc_range[0]), battery.soc_range[1])
    return departing(model, soc, battery.initial_temperature)


def carrying(leg: Mission, fuel: float) -> Mission:
    """Return the leg with exactly these kg of fuel on board, whatever it would have loaded."""

    def changed(mission: Mission) -> Mission:
        if mission.aircraft.auto_fuel:
            return with_fuel_on_board(mission, fuel)
        return loaded_with(mission, fuel)

    return _in_every_variant(leg, changed)


def loaded_with(leg: Mission, fuel: float) -> Mission:
    """Return the leg with these kg of fuel. An automatic load stays one, with this as its guess."""
    aircraft = leg.aircraft
    if fuel == aircraft.fuel_mass or math.isinf(aircraft.fuel_mass):
        return leg
    if aircraft.auto_fuel or aircraft.masses:
        return leg.with_fuel(fuel)
    mass = aircraft.takeoff_mass + fuel - aircraft.fuel_mass
    return leg.changed(aircraft=replace(aircraft, fuel_mass=fuel, takeoff_mass=mass))


def handing_over(leg: Mission, own: Handover, worst: Handover | None = None) -> Mission:
    """Return the leg with what it owes to the rest of the day, and what its worst case does."""
    handed = leg.twin(handover=own, actual=leg.actual and leg.actual.twin(handover=own))
    if leg.worst_case is None:
        return handed
    return _with_own_cache(handed.twin(worst_case=leg.worst_case.twin(handover=worst)))


def _in_every_variant(leg: Mission, change: Callable[[Mission], Mission]) -> Mission:
    """Return the leg with one change made to its model, to its `actual` and to its worst case."""
    changed = change(leg)
    if leg.actual:
        changed = changed.twin(actual=change(leg.actual))
    if leg.worst_case:
        changed = _with_own_cache(changed.twin(worst_case=change(leg.worst_case)))
    return changed


def _with_own_cache(leg: Mission) -> Mission:
    """Return a copy that builds its worst case anew, since that has changed."""
    return leg.with_demand_of(leg)
