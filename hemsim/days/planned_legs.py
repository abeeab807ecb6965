"""The legs of a day's plan, and the fuel that each carries: how much, and at what price.

The fuel that is carried has a price, as in simulation/load_prices.py. Let V_i be the kg that one
more kg at the take-off of leg i adds to the day's cost. Then

    fuel that leg i burns, if the next takes on none    costs V_{i+1} less, since it lightens that;
    whatever raises the need that sets a load           costs V more, of the leg that takes it on.

With those prices the plan meets the optimality conditions of the whole day.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemsim.days.fuel import Use, legs_on_one_load, load_for, mass_follows_fuel, on_board
from hemsim.days.ground import Ground
from hemsim.days.legs import loaded_with
from hemsim.days.needs import LegNeeds
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.fuel_needs import Tangent
from hemsim.simulation.trials import Trial
from hemsim.stages.floors import Floors

# A load is moved by Newton's method with this share of its slope, so as to stay on the light side.
_OF_GROWTH = 0.9
# No flight needs more kg than this for each kg that it loads, so a steeper slope is not believed.
_MOST_GROWTH = 0.3
# V is held below 1 kg/kg, since burning fuel must never have a negative price.
_MOST_MASS_PRICE = 0.9


@dataclass(eq=False)
class PlannedLeg:
    """What the rounds of planning have so far found of one leg."""

    model: Mission
    ground: Ground | None  # the turnaround before it
    needs: LegNeeds
    can_refuel: bool
    load: float  # kg of fuel at take-off
    block: slice | None = None  # its steps among those of the whole problem
    floors: Floors | None = None
    for_worst_case: Floors | None = None
    trial: Trial | None = None
    tangent: Tangent | None = None  # of its need of fuel
    tangent_at: Trial | None = None  # the trial at which that was taken
    is_carried_on: bool = False  # whether it departs with just the fuel that the last leg left
    load_price: float = 0.0  # μ in kg/kg, if its need or a later leg's sets a load that it carries
    sets_load: bool = False  # whether that need is its own
    own_mass_price: float = 0.0  # kg of priced cost in its block, for each kg more at its take-off
    mass_price: float = 0.0  # V in kg/kg

    @property
    def mission(self) -> Mission:
        return loaded_with(self.model, self.load)

    @property
    def steps(self) -> slice:
        assert self.block
        return self.block

    @property
    def use(self) -> Use:
        """What its latest trial did with fuel."""
        if self.trial is None:
            return Use(0.0, 0.0)
        return Use(self.trial.flight.block_fuel, self.trial.need.fuel)

    def need_over_tangent(self) -> float:
        """Return the kg by which it needs more fuel than the line that priced its need says."""
        if not (self.sets_load and self.trial and self.tangent and self.tangent_at):
            return 0.0
        # The line counts the energy that is drawn, so it is moved to this trial's own departure.
        fuller = self.trial.states.energy[0] - self.tangent_at.states.energy[0]
        line = self.tangent.at(self.trial.states) - self.tangent.per_drawn * float(fuller)
        return max(self.trial.need.fuel - line, 0.0)


def renew_loads(legs: Sequence[PlannedLeg], left: float) -> Array:
    """Give each leg the fuel that the latest trials need, and return the kg by which each moved.

    The aircraft arrives before the first of them with `left` kg.
    """
    before, refuels = [each.load for each in legs], [each.can_refuel for each in legs]
    index = 0
    while index < len(legs):
        group = [legs[each] for each in legs_on_one_load(refuels, index)]
        left = _load_group(group, left)
        index += len(group)
    # A mission that counts no fuel has an infinite load, which never moves.
    pairs = zip(before, (each.load for each in legs), strict=True)
    return np.array([0.0 if old == new else abs(new - old) for old, new in pairs])


def _load_group(group: Sequence[PlannedLeg], left: float) -> float:
    """Load the legs that fly on one load, and note whose need sets it. Return the kg they leave."""
    head = group[0]
    needed, hungriest = load_for([each.use for each in group])
    setting = group[: hungriest + 1]  # the legs whose burn adds to that need
    if head.trial and head.model.aircraft.auto_fuel:
        load = head.trial.loading.mission.aircraft.fuel_mass
        needed = load + (needed - load) / (1 - _growth(setting))
    fuel = on_board(head.model.aircraft, head.can_refuel, left, needed)

    is_set_by_need = head.model.aircraft.auto_fuel and fuel == needed and needed > left
    for leg in group:
        leg.is_carried_on = fuel == left and mass_follows_fuel(leg.model)
        leg.load = fuel
        leg.sets_load = is_set_by_need and leg is setting[-1]
        leg.load_price = head.mass_price if is_set_by_need and leg in setting else 0.0
        fuel = left = max(fuel - leg.use.burnt, 0.0)
    return left


def _growth(setting: Sequence[PlannedLeg]) -> float:
    """Return the kg more that these legs need, for each kg more that the first of them loads."""
    growth = sum(each.own_mass_price for each in setting)
    if setting[-1].tangent:
        growth += setting[-1].tangent.per_loaded
    return min(max(_OF_GROWTH * growth, 0.0), _MOST_GROWTH)


def renew_mass_prices(legs: Sequence[PlannedLeg], mass_values: Array) -> None:
    """Work out each V from the plan's mass costates in kg/kg, from the last leg to the first."""
    for index in reversed(range(len(legs))):
        leg = legs[index]
        if not mass_follows_fuel(leg.model):
            continue
        leg.own_mass_price = mass_values.item(leg.steps.start)
        price = leg.own_mass_price + _lightening(legs, index)
        if leg.sets_load and leg.tangent:
            price += leg.load_price * leg.tangent.per_loaded
        leg.mass_price = min(max(price, 0.0), _MOST_MASS_PRICE)


def _lightening(legs: Sequence[PlannedLeg], index: int) -> float:
    """Return the kg that the later legs save for each kg that this one burns."""
    if index + 1 < len(legs) and legs[index + 1].is_carried_on:
        return legs[index + 1].mass_price
    return 0.0


def prices_of_carrying(legs: Sequence[PlannedLeg]) -> tuple[Array, Array]:
    """Return each step's price of fuel in kg/kg, and what it adds to that of energy in kg/J."""
    steps, systems = legs[-1].steps.stop, legs[0].model.powertrain.count
    fuel, stored = np.ones(steps), np.zeros(steps + 1)
    for index, leg in enumerate(legs):
        fuel[leg.steps] -= _lightening(legs, index)
        if leg.sets_load and leg.tangent:
            edge = leg.steps.start + leg.tangent.edge
            fuel[leg.steps.start : edge] += leg.load_price * leg.tangent.per_burnt
            stored[edge] += leg.load_price * leg.tangent.per_drawn / systems
        else:
            fuel[leg.steps] += leg.load_price
    # A joule that is in store at an edge was not drawn on any step before it.
    return fuel, np.cumsum(stored[::-1])[::-1][1:]
