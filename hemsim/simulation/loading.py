"""The loading: the fuel to carry, and the charge that the flight must keep for its branches.

Both are fixed points. More fuel is more mass, which needs more fuel and more charge. More charge
kept is more fuel burnt, which leaves less mass. So trials are repeated, from the light side,

    fuel ← (1 + contingency) · block fuel + reserve fuel + fixed reserve,     floor ← F(final mass),

until both are just enough. F is that of branches.py. Each trial cuts the error about twentyfold,
since a kg of fuel costs only some 50 g to carry.

Failures join the same trials. Their floors are tangents of F at the last trial's masses, which is
Newton's method, and an automatic load is at least what the hungriest of their branches needs.

The first trials are plans, which are quick (`plan_loading`). dispatch.py then goes on with flights.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hemsim.model.mission import Mission
from hemsim.simulation.branches import (
    Branch,
    floors_at,
    fuel_for_failures,
    has_floors,
    planned_states,
    reserves_of,
)
from hemsim.simulation.constraints import most_fuel
from hemsim.solver import INFEASIBLE
from hemsim.solver.cells.planner import CellPlanner
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.equations import copy_of
from hemsim.stages.floors import Floors, States
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Controller

# After so many trials the floors stand as they are, and a branch that lacks charge is reported.
_MOST_TRIALS = 30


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

        A rule's fuel can jump as the load changes. So once `impatient`, the slack grows
        whenever the miss does not shrink. One or the other ends the trials.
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


class Trial(NamedTuple):
    """A trial flight or plan, and what it turned out to need."""

    mission: Mission  # whose branches it must fly
    states: States | None  # if it has floors
    fuel: float  # kg
    floor: float  # J, for the reserves
    flyable: bool  # whether the reserves can be flown at all from the block's final mass
    planned: bool  # False if a planner found no split that keeps every limit and floor


class Loading:
    """The fuel load, the reserves' floor and the failures' floors, as trials settle them.

    The reserves' floor is at least `least_floor` J, which may be more than they need.
    """

    def __init__(self, mission: Mission, least_floor: float, floors: Floors | None = None) -> None:
        aircraft, full = mission.aircraft, float(stages_of(mission)[-1]["energy_max"])
        slack = mission.solver.tolerance / 100
        self.fuel = FixedPoint(aircraft.fuel_mass, most_fuel(aircraft), slack)
        self.floor = FixedPoint(least_floor, full, slack)
        self.floors, self.floors_slack = floors, slack * full  # the latter in J
        self._rounding = self.floors_slack / 2
        self.least_floor, self._auto = least_floor, aircraft.auto_fuel
        # Gives the load a scale where the flight burns only rounding.
        self.least_scale = 1e-6 * aircraft.takeoff_mass
        # A floor that is known to leave the aircraft too heavy for its reserves.
        self.too_low: float | None = None

    def settle(self, attempt: Callable[[Loading], Trial], plans_mass: bool = True) -> Trial:
        """Repeat the `attempt` until it had just what it needed, and return that trial."""
        for tries in itertools.count():
            trial, impatient = attempt(self), tries > 5
            if self.too_low is not None and not trial.flyable:
                # A flight may improve on its first plan, and so end a little heavier.
                clearance = self.least_floor - self.too_low
                self.least_floor = min(self.too_low + 3 * clearance, self.floor.most)
            floor = max(trial.floor, self.least_floor)
            charged = self.floor.covers(floor, self.floor.most, impatient)
            scale = trial.fuel + self.least_scale
            fuelled = not self._auto or self.fuel.covers(trial.fuel, scale, impatient)
            if not math.isfinite(trial.fuel):
                break
            safe = self._renew_floors(trial, plans_mass, impatient) or tries > _MOST_TRIALS
            if charged and fuelled and safe:
                break
        return trial

    def _renew_floors(self, trial: Trial, plans_mass: bool, impatient: bool) -> bool:
        """Take the tangents again at this trial's states. True if the trial needs no repeating."""
        if trial.states is None:
            return True
        states, old, slack = trial.states, self.floors, self.floors_slack
        new = self.floors = floors_at(trial.mission, states, slack)
        needed = new.energy - slack + self._rounding  # F itself, however the slack has grown
        kept = (states.energy >= needed).all() and new.allow(states)
        real = trial.mission.has_real_cell

        # Tangents shut out no plan, so a planner's trial stands as soon as its branches fly.
        if kept and plans_mass and not (real and old and _held_back(states, old, new, slack)):
            return True
        if old is None:
            return False
        # A real cell's planner that found nothing will find nothing from nearly the same states.
        if real and not trial.planned and _near(states, old.around, 1e-6, 1e-3):
            return True
        # A rule holds a level floor, which must not be too high either. A trial that breaks its
        # floors stands once it repeats itself, and is then reported as infeasible.
        floors_stand = np.abs(new.energy - old.energy).max() <= slack
        if floors_stand and (kept or _near(states, old.around, 1e-11, 1e-9)):
            return True
        self.floors_slack *= 4 if impatient else 1
        return False


def _near(one: States, other: States, share: float, kelvin: float) -> bool:
    """Whether their masses differ by at most this share, and their temperatures by these K."""
    by_mass = np.abs(one.mass - other.mass).max() <= share * one.mass[0]
    return bool(by_mass and np.abs(one.temperature - other.temperature).max() <= kelvin)


def _held_back(states: States, old: Floors, new: Floors, slack: float) -> bool:
    """Whether a plan lay on a line that has since eased, as a real cell's may: F is not convex."""
    floor = old.at(states)
    too_high = (states.energy <= floor + 100 * slack) & (new.energy < floor - 100 * slack)
    cap = old.temperature_max
    too_low = (states.temperature >= cap - 1e-3) & (new.temperature_max > cap + 1e-3)
    return bool(too_high.any() or too_low.any())


def level_floor(reserves: Branch, mass: float) -> tuple[float, bool]:
    """The reserves' need, and whether they fly. A real cell's is among the sloping floors."""
    return (reserves.least, True) if reserves.pack else reserves.need(mass)


class _Planning:
    """Trials by the optimal plan alone, without flying it."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._reserves = mission, reserves_of(mission)
        self._plain = stages_of(mission)[: mission.steps.block]
        self._planner = Admm().make_planner(copy_of(self._plain), mission)

    def takeoff_mass(self, loading: Loading) -> float:
        aircraft = self._mission.aircraft
        more = loading.fuel.value - aircraft.fuel_mass
        return aircraft.takeoff_mass + more * bool(aircraft.masses)

    def attempt(self, loading: Loading) -> Trial:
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
        need, flyable = level_floor(reserves, mass)

        later, auto = 0.0, mission.aircraft.auto_fuel
        states = planned_states(planner) if has_floors(mission) else None
        if len(reserves.stages) and (auto or states):
            temperature = states.temperature.item(-1) if states else mission.initial_temperature
            later = reserves.fuel(mass, max(energy, need), temperature)
            states = states and states.then(planned_states(reserves.planner))
        fuel = mission.reserves.fuel_needed(start - mass, later)
        if auto and states:
            fuel = fuel_for_failures(mission, states, turbines_running(mission), fuel)
        return Trial(mission, states, fuel, need, flyable, status != INFEASIBLE)


def plan_loading(mission: Mission, controller: Controller) -> Loading:
    """As the optimal plan needs it, with any further charge that the controller wants to keep."""
    planning, least = _Planning(mission), reserves_of(mission).least
    loading = Loading(mission, least)
    trial = loading.settle(planning.attempt)
    mass = planning.takeoff_mass(loading)
    if wanted := controller.charge_for_reserves(mission, mass, loading.floors):
        keeping = Loading(mission, max(wanted, least), loading.floors)
        kept = keeping.settle(planning.attempt)
        # It may not pay, where a failure's branch and not the reserves sets the load.
        if not mission.failures or kept.fuel <= trial.fuel:
            loading, trial = keeping, kept
    return loading if trial.flyable else _lighten(mission, planning, loading)


def _lighten(mission: Mission, planning: _Planning, heavy: Loading) -> Loading:
    """For reserves that only a lighter aircraft can fly, so that the block must burn more fuel.

    It does so by keeping more charge. Bisection finds the least floor that is enough. If not even a
    full battery is, `heavy` stands, and its flight will be reported as infeasible.
    """

    def flyable_with(floor: float) -> Loading | None:
        loading = Loading(mission, floor, heavy.floors)
        return loading if loading.settle(planning.attempt).flyable else None

    too_low, full = heavy.floor.value, heavy.floor.most
    if not (best := flyable_with(full)):
        return heavy
    while best.least_floor - too_low > heavy.floor.slack * full:
        middle = (too_low + best.least_floor) / 2
        if found := flyable_with(middle):
            best = found
        else:
            too_low = middle
    best.too_low = too_low
    return best
