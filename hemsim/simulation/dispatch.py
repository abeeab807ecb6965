"""Dispatch: the fuel to load, and the charge that the block must leave for its branches.

Both are fixed points. More fuel is more mass, which needs more fuel and more charge. More charge
kept is more fuel burnt, which leaves less mass. So trial flights are repeated, from the light side,

    fuel ← (1 + contingency) · block fuel + reserve fuel + fixed reserve,     floor ← F(final mass),

until both are just enough. Each trial cuts the error about twentyfold, since a kg of fuel costs
only some 50 g to carry. Plans come first, because they are quick and `admm` flies as planned.

Failures join the same trials. Their floors are tangents of F at the last trial's masses, which is
Newton's method, and an automatic load is at least what the hungriest of their branches needs.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim import strategies
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.simulation.branches import (
    Branch,
    floors_around,
    floors_at,
    fuel_for_failures,
    has_floors,
    planned_states,
    reserves_of,
)
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.loop import Progress, fly
from hemsim.simulation.result import Result
from hemsim.simulation.trajectory import Trajectory
from hemsim.solver import INFEASIBLE
from hemsim.solver.cells.planner import CellPlanner
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.equations import copy_of
from hemsim.stages.floors import Floors, States
from hemsim.strategies.mpc import FLOOR_SHARE, FLOOR_SLACK, Admm
from hemsim.strategies.protocol import Controller, Strategy
from hemsim.wording import format_amount

# The violations that a split which needs less fuel on board may cure.
_OF_THE_LOAD = {"takeoff_mass", "landing_mass", "fuel_exhausted", "fuel_reserve"}
# After so many trials the floors stand as they are, and a branch that lacks charge is reported.
_MOST_TRIALS = 30


def simulate(
    mission: Mission, strategy: str | Strategy | None = None, *, progress: Progress | None = None
) -> Result:
    """Fly a mission with a named strategy, or with an object of your own.

    The default is `admm`, or `conventional` for a conventional powertrain. `progress` is called
    with the steps done and their total.
    """
    mission, controller = strategies.assign(mission, strategy)
    result = Result.of(_dispatch(mission, controller, progress), controller.name)
    if not result.violations:
        return result
    if result.trajectory.record and result.trajectory.record.scheduled:
        result = _without_stops(result, mission, controller, progress)
    if mission.powertrain.hybrid and controller.name != strategies.LEAST_LOAD:
        result = _with_another_split(result, mission)
    return result


def _without_stops(
    stopping: Result, mission: Mission, controller: Controller, progress: Progress | None
) -> Result:
    """Stops save fuel, which can leave the aircraft too heavy for some limit."""
    if mission.disturbance.active:  # a second try would know the disturbance
        return stopping
    controller = copy.copy(controller)
    controller.stops_turbines = False
    flight = _dispatch(mission, controller, progress)
    flight.notes.clear()
    flight.unproved.append(
        "The turbines never stop by choice, since the best schedule found breaks a limit. A better "
        f"one that keeps it may exist. {stopping.violations[0].message}"
    )
    result = Result.of(flight, controller.name)
    return stopping if result.violations else result


def _with_another_split(result: Result, mission: Mission) -> Result:
    """No strategy sees the tanks or the mass limits. So say if the lightest load keeps them."""
    broken = {each.limit for each in result.violations}
    if not (broken and broken <= _OF_THE_LOAD):
        return result
    other = simulate(mission, strategies.LEAST_LOAD)
    if other.violations:
        return result
    words = (
        f" Another power split keeps every limit: the strategy {other.strategy} flies it, "
        f"and needs {format_amount(other.trajectory.fuel_needed, 'kg')} of fuel on board."
    )
    accounting, train = mission.accounting, mission.powertrain
    if result.trajectory.record and (
        accounting.energy_price(train) or accounting.wear_price(train)
    ):
        words += f" This plan is for least {mission.accounting.objective}, not objective: fuel."
    violations = (replace(each, message=each.message + words) for each in result.violations)
    return replace(result, violations=tuple(violations), flown_by=other.strategy)


class FixedPoint:
    """A value x, such as the fuel load, that must just cover a need f(x) which grows with it.

    The iteration is  x ← x + (f(x) − x) / (1 − growth).  With a growth of 0 that is plain
    substitution, and with the slope of f it is Newton's method. x never passes `most`.

    It aims `slack` times a scale above the need, so that the last trial is on the safe side.
    """

    def __init__(self, value: float, most: float, slack: float = 0.0, growth: float = 0.0) -> None:
        self.value, self.most, self.slack, self.growth = value, most, slack, growth
        self.excess = 0.0  # over the latest need
        self._miss = math.inf
        self._last: tuple[float, float] | None = None

    def move(self, need: float) -> float:
        """One iteration. Returns the change."""
        before = self.value
        self.value = min((need - self.growth * before) / (1 - self.growth), self.most)
        return self.value - before

    def learn_growth(self, need: float, resolution: float) -> None:
        """Take the secant through the last two needs, if x has moved by over `resolution`."""
        if self._last and abs(moved := self.value - self._last[0]) > resolution:
            self.growth = min(max((need - self._last[1]) / moved, 0.0), 0.8)
        self._last = self.value, need

    def covers(self, need: float, scale: float, impatient: bool) -> bool:
        """Whether it does, by no more than twice the slack. If not, it moves.

        A rule's fuel can jump as the load changes. The slack then grows, or trials would not end.
        """
        need = min(need, self.most)
        self.excess = self.value - need
        if 0 <= self.excess <= 2 * self.slack * scale:
            return True
        miss, self._miss = self._miss, abs(self.excess)
        if impatient and self._miss > 0.9 * miss:
            self.slack *= 4
        self.move(need + self.slack * scale)
        return False


class _Trial(NamedTuple):
    """A trial flight or plan, and what it turned out to need."""

    mission: Mission  # whose branches it must fly
    states: States | None  # if it has floors
    fuel: float  # kg
    floor: float  # J
    flyable: bool  # whether the reserves can be flown at all from the block's final mass
    planned: bool = True  # False if a planner found no split that keeps every limit and floor


class _Loading:
    """The fuel load and the floors, as trials settle them. The last floor is at least `raised`."""

    def __init__(self, mission: Mission, raised: float, floors: Floors | None = None) -> None:
        aircraft, full = mission.aircraft, float(stages_of(mission)[-1]["energy_max"])
        slack = mission.solver.tolerance / 100
        self.fuel = FixedPoint(aircraft.fuel_mass, most_fuel(aircraft), slack)
        self.floor = FixedPoint(raised, full, slack)  # for the reserves
        self.floors, self.floors_slack = floors, slack * full  # for the failures, and theirs in J
        self._rounding = self.floors_slack / 2
        self.raised, self._auto = raised, aircraft.auto_fuel
        # Gives the load a scale where the flight burns only rounding.
        self.least_scale = 1e-6 * aircraft.takeoff_mass
        self.too_low: float | None = None  # a floor known to leave the aircraft too heavy

    def settle(self, attempt: Callable[[_Loading], _Trial], plans_mass: bool = True) -> _Trial:
        for tries in itertools.count():
            trial, impatient = attempt(self), tries > 5
            if self.too_low is not None and not trial.flyable:
                # The loop may improve on its first plan, and so end a little heavier.
                self.raised = min(3 * self.raised - 2 * self.too_low, self.floor.most)
            charged = self.floor.covers(max(trial.floor, self.raised), self.floor.most, impatient)
            scale = trial.fuel + self.least_scale
            fuelled = not self._auto or self.fuel.covers(trial.fuel, scale, impatient)
            if not math.isfinite(trial.fuel):
                break
            safe = self._renew_floors(trial, plans_mass, impatient) or tries > _MOST_TRIALS
            if charged and fuelled and safe:
                break
        return trial

    def _renew_floors(self, trial: _Trial, plans_mass: bool, impatient: bool) -> bool:
        """Take the failures' tangents at this trial's masses. True if it needs no repeating.

        Tangents shut out no plan, so a planner's trial stands as soon as it can fly its branches.
        Any other strategy holds a level floor, which must not be too high either. And nothing more
        can be learnt from a trial whose masses are those of the last.
        """
        if trial.states is None:
            return True
        states, old, slack = trial.states, self.floors, self.floors_slack
        new = self.floors = floors_at(trial.mission, states, slack)
        needed = new.energy - slack + self._rounding  # F itself, however the slack has grown
        kept = (states.energy >= needed).all() and new.allow(states)
        real = trial.mission.has_real_cell
        if kept and plans_mass and not (real and old and _held_back(states, old, new, slack)):
            return True
        if old is None:
            return False
        # A branch's propeller is fitted to the load, so its floor can move while the masses stay.
        moved = np.abs(np.subtract(states, old.around)).max(axis=1)
        if real and not trial.planned and moved[0] <= 1e-6 * states.mass[0] and moved[2] <= 1e-3:
            return True
        same = moved[0] <= 1e-11 * states.mass[0] and moved[2] <= 1e-9
        if (kept or same) and np.abs(new.energy - old.energy).max() <= slack:
            return True
        self.floors_slack *= 4 if impatient else 1
        return False


def _held_back(states: States, old: Floors, new: Floors, slack: float) -> bool:
    """Whether a plan lay on a line that has since eased, as a real cell's may: F is not convex."""
    floor = old.at(states)
    too_high = (states.energy <= floor + 100 * slack) & (new.energy < floor - 100 * slack)
    cap = old.temperature_max
    too_low = (states.temperature >= cap - 1e-3) & (new.temperature_max > cap + 1e-3)
    return bool(too_high.any() or too_low.any())


def _level_floor(reserves: Branch, mass: float) -> tuple[float, bool]:
    """The reserves' need, and whether they fly. A real cell's is among the sloping floors."""
    return (reserves.least, True) if reserves.pack else reserves.need(mass)


def _dispatch(mission: Mission, controller: Controller, progress: Progress | None) -> Trajectory:
    """Settle the loading on undisturbed flights, and then fly."""
    auto, disturbed = mission.aircraft.auto_fuel, mission.disturbance.active
    # A disturbed flight may burn its contingency, so only a calm one shows that it was loaded.
    needs_calm = auto or has_floors(mission) or (disturbed and mission.reserves.contingency)
    if not (needs_calm or (mission.reserves.flight and mission.powertrain.battery)):
        return fly(mission, controller, reserves_of(mission).least, None, progress)

    loading = _plan_loading(mission, controller)
    flights: list[Trajectory] = []
    calm = mission.changed(disturbance=Disturbance()) if disturbed else mission

    def attempt(loading: _Loading) -> _Trial:
        loaded = calm.with_fuel(loading.fuel.value) if auto else calm
        flight = fly(loaded, controller, loading.floor.value, loading.floors, progress)
        flights[:], fuel, states = [flight], flight.fuel_needed, None
        if has_floors(mission):
            states = States.of(flight.log)
            fuel = fuel_for_failures(loaded, states, flight.running, fuel) if auto else fuel
        reserves = reserves_of(loaded, floors=loading.floors)
        planned = not (flight.record and flight.record.unplanned)
        return _Trial(loaded, states, fuel, *_level_floor(reserves, flight.block_end[0]), planned)

    if needs_calm or not disturbed:
        loading.settle(attempt, controller.plans_mass)
    if disturbed:
        loaded = mission.with_fuel(loading.fuel.value) if auto else mission
        floors = (near := loading.floors) and floors_around(
            loaded, near.around, loading.floors_slack
        )
        flight = fly(loaded, controller, loading.raised, floors, progress)
        flight.may_burn_contingency = all(
            each.fuel_needed <= loaded.aircraft.fuel_mass for each in flights
        )
    else:
        (flight,) = flights
        _count_spare_charge(flight, controller, loading)
    if loading.fuel.excess > 1e-4 * (loading.fuel.value + loading.least_scale):
        flight.warnings.append(
            f"aircraft.fuel_mass: auto loads {format_amount(loading.fuel.excess, 'kg')} more than "
            "is needed, since the fuel that this strategy burns jumps as the load changes."
        )
    return flight


class _Planning:
    """Trials by the optimal plan alone, without flying it."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._reserves = mission, reserves_of(mission)
        self._plain = stages_of(mission)[: mission.steps.block]
        self._planner = Admm().make_planner(copy_of(self._plain), mission)

    def takeoff_mass(self, loading: _Loading) -> float:
        aircraft = self._mission.aircraft
        more = loading.fuel.value - aircraft.fuel_mass
        return aircraft.takeoff_mass + more * bool(aircraft.masses)

    def attempt(self, loading: _Loading) -> _Trial:
        mission, planner, reserves = self._mission, self._planner, self._reserves
        if loading.floors:
            planner.stages[:] = self._plain
            reserves = reserves_of(mission, floors=loading.floors)
        planner.stages["energy_floor"][-1] = loading.floor.value
        cells = planner.cells if isinstance(planner, CellPlanner) else None
        planner.warm = planner.warm and cells is not None
        planner.revised(0)
        if loading.floors:
            loading.floors.impose(planner.stages)
            if cells is not None:
                loading.floors.impose_on_cells(cells, planner.stages)
        start = self.takeoff_mass(loading)
        status = planner.replan(0, start, mission.initial_energy)[0]
        mass, energy = planner.final_state()
        need, flyable = _level_floor(reserves, mass)

        later, auto = 0.0, mission.aircraft.auto_fuel
        states = planned_states(planner) if has_floors(mission) else None
        if len(reserves.stages) and (auto or states):
            temperature = states.temperature.item(-1) if states else mission.initial_temperature
            later = reserves.fuel(mass, max(energy, need), temperature)
            states = states and states.then(planned_states(reserves.planner))
        fuel = mission.reserves.fuel_needed(start - mass, later)
        if auto and states:
            fuel = fuel_for_failures(mission, states, turbines_running(mission), fuel)
        return _Trial(mission, states, fuel, need, flyable, status != INFEASIBLE)


def _plan_loading(mission: Mission, controller: Controller) -> _Loading:
    """As the optimal plan needs it."""
    planning, least = _Planning(mission), reserves_of(mission).least
    plain = _Loading(mission, least)
    flyable = (first := plain.settle(planning.attempt)).flyable
    if wanted := controller.charge_for_reserves(
        mission, planning.takeoff_mass(plain), plain.floors
    ):
        keeping = _Loading(mission, max(wanted, least), plain.floors)
        trial = keeping.settle(planning.attempt)
        # It may not pay, where a failure's branch and not the reserves sets the load.
        if not mission.failures or trial.fuel <= first.fuel:
            plain, flyable = keeping, trial.flyable

    def settled(raised: float) -> _Loading | None:
        loading = _Loading(mission, raised, plain.floors)
        return loading if loading.settle(planning.attempt).flyable else None

    if flyable or not (best := settled(plain.floor.most)):
        return plain
    # Only a lighter aircraft can fly the reserves, so the block must use less of the battery.
    low = plain.floor.value
    while best.raised - low > plain.floor.slack * plain.floor.most:
        middle = (low + best.raised) / 2
        found = settled(middle)
        low, best = (low, found) if found else (middle, best)
    best.too_low = low
    return best


def _count_spare_charge(flight: Trajectory, controller: Controller, loading: _Loading) -> None:
    """The plan is proved against its floors, so charge kept beyond the need widens its duality gap.

    The optimum is convex in a floor, and its slope is the fall of the costate λ across that edge.
    So an excess of x J costs at most n·x·(λ_i − λ_{i+1}) kg. After the last step, λ is the
    objective's own price of energy.
    """
    mission, record = flight.mission, flight.record
    beyond = 0.0 if loading.too_low is None else loading.raised - loading.too_low
    last, each = loading.floor.excess + beyond, loading.floors_slack * bool(loading.floors)
    if record is None or not (last or each) or record.unplanned:
        return
    if record.scheduled:
        if beyond or max(last, each) > FLOOR_SLACK * flight.stages["energy_max"][0]:
            flight.unproved.append(
                "The schedule is proved only for the charge that it keeps for the reserves and "
                "failures, which is more than they need. See reserves.segments and failures."
            )
        return
    price = controller.energy_price(mission)
    cost_per_system = last * max(record.prices[-1] - price, 0.0)
    if each:
        cost_per_system += each * np.maximum(-np.diff([*record.prices, price]), 0.0).sum()
    gap = float(mission.powertrain.count * cost_per_system)
    record.max_gap += gap
    cost = flight.block_fuel + abs(price * flight.block_energy)
    record.unconverged += gap > FLOOR_SHARE * mission.solver.tolerance * cost
