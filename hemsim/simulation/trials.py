"""Trials: the undisturbed flights that settle a loading.

The fuel load and the charge to keep are fixed points. More fuel is more mass, which needs more fuel
and more charge. More charge kept is more fuel burnt, which leaves less mass. So trials are
repeated, from the light side,

    fuel ← (1 + contingency) · block fuel + reserve fuel + fixed reserve,     floor ← F(final mass),

until both are just enough. F is that of planning/branches.py. A kg of fuel costs only some 50 g to
carry, so each trial cuts the error about twentyfold, and the secant method does better still.

Failures join the same trials. Their floors are tangents of F at the last trial's masses, which is
Newton's method, and an automatic load is at least what the hungriest of their branches needs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.branches import floors_at, has_floors, reserves_of
from hemsim.planning.fuel_needs import Need, greatest_need
from hemsim.planning.problems import take_off_state
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.forecast import forecast_for
from hemsim.simulation.keeping import Keeper
from hemsim.simulation.loading import Loading
from hemsim.simulation.pilots import PlanPilot, pilot_for, timed_plan
from hemsim.simulation.run import Run
from hemsim.simulation.trajectory import Trajectory
from hemsim.solver import OPTIMAL
from hemsim.solver.problem import Plan
from hemsim.stages.building import stages_of
from hemsim.stages.floors import Floors
from hemsim.stages.states import States
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Estimate, Policy

# After so many trials the floors stand as they are, and a branch that lacks charge is reported.
_MOST_TRIALS = 30
# After so many, a need that jumps about is met with a wider slack.
_PATIENCE = 7
# No aircraft needs more kg of fuel for each kg that it loads, so a steeper secant is not believed.
_MOST_GROWTH = 0.5


class FixedPoint:
    """A value x, such as the fuel load, that must just cover a need f(x) which grows with it.

    The iteration is  x ← x + (f(x) − x) / (1 − growth).  With a growth of 0 that is plain
    substitution, and with the slope of f it is Newton's method. x never passes `most`.

    It aims `slack` times a scale above the need, so that the last trial is on the safe side.
    """

    def __init__(self, value: float, most: float, slack: float = 0.0, growth: float = 0.0) -> None:
        self.value, self.most, self.slack, self.growth = value, most, slack, growth
        self.excess = 0.0  # over the latest need
        self.least_share = 0.0  # of the slack, by which it must be over the need
        self._miss = math.inf
        self._last: tuple[float, float] | None = None

    def move(self, need: float) -> float:
        """One iteration. Returns the change."""
        before = self.value
        self.value = min((need - self.growth * before) / (1 - self.growth), self.most)
        return self.value - before

    def learn_growth(self, need: float, resolution: float, most: float = 0.8) -> None:
        """Take the secant through the last two needs, if x has moved by over `resolution`."""
        moved = self.value - self._last[0] if self._last else 0.0
        if self._last and abs(moved) > resolution:
            self.growth = min(max((need - self._last[1]) / moved, 0.0), most)
        self._last = self.value, need

    def covers(self, need: float, scale: float, impatient: bool) -> bool:
        """Return whether it does, by no more than twice the slack. If not, it moves.

        A rule's fuel can jump as the load changes. So once `impatient`, the slack grows
        whenever the miss does not shrink. One or the other ends the trials.
        """
        need = min(need, self.most)
        self.excess = self.value - need
        least = min(self.least_share * self.slack * scale, self.most - need)
        if least <= self.excess <= 2 * self.slack * scale:
            return True
        miss, self._miss = self._miss, abs(self.excess)
        if impatient and self._miss > 0.9 * miss:
            self.slack *= 4
        self.move(need + self.slack * scale)
        return False


class Trial(NamedTuple):
    """One trial, and what it turned out to need."""

    loading: Loading
    flight: Trajectory
    states: States
    first_plan: Plan | None  # None for a rule
    by_plan: bool  # whether that plan was flown to its end, in place of the closed loop
    need: Need  # of fuel on board
    final_energy: float  # J for the reserves
    flyable: bool  # whether the reserves can be flown at all from the block's final mass

    @property
    def guess(self) -> Plan | None:
        """The plan that the next flight's first solve should start from, if any.

        A solve starts cold, so that its plan changes smoothly with the load. With stops it cannot,
        since trials would never settle if each chose anew among equally good schedules.
        """
        return self.first_plan if self.loading.may_stop else None


def first_plan(policy: Admm, loading: Loading) -> Plan:
    """Return the plan that the policy makes at take-off with this loading."""
    policy.start(forecast_for(loading, is_trial=True))
    guess = loading.guess
    plan = timed_plan(policy, Estimate(0, take_off_state(loading.mission)), guess)
    if guess:  # a warm start hides what the solve costs, so the flight reports the hardest one
        plan.solve_time = max(plan.solve_time, guess.solve_time)
        plan.iterations = max(plan.iterations, guess.iterations)
    if plan.status == OPTIMAL:  # the load is for exactly this plan, so no tail of it may be refined
        plan.stands = len(plan.steps)
    return plan


def trial_by_plan(policy: Policy, loading: Loading) -> Trial:
    """Return the trial that flies the policy's first plan to its end."""
    assert isinstance(policy, Admm)
    return trial_of_plan(policy, loading, first_plan(policy, loading))


def trial_of_plan(policy: Policy, loading: Loading, plan: Plan) -> Trial:
    """Return the trial that flies this plan to its end."""
    run = Run(loading.mission)
    run.follow(plan)
    return finished_trial(run, policy, loading, plan, by_plan=True)


def trial_in_closed_loop(policy: Policy, loading: Loading) -> Trial:
    """Return the trial in which the policy flies the model, one measurement at a time."""
    run = Run(loading.mission)
    plan = fly_in_closed_loop(run, policy, loading)
    return finished_trial(run, policy, loading, plan, by_plan=False)


def fly_in_closed_loop(run: Run, policy: Policy, loading: Loading) -> Plan | None:
    """Fly a run's block as a trial of this policy, and return its first plan, if it makes any."""
    pilot = pilot_for(policy, loading, is_trial=True)
    measurement = run.measure()
    while run.step < loading.mission.steps.block:
        command = pilot.step(measurement)
        if loading.may_stop and run.allows(command.turbines_running or 0):
            run.commit(command.turbines_running or 0)
        measurement = run.measure(command.battery_power)
    return pilot.first_plan if isinstance(pilot, PlanPilot) else None


def finished_trial(
    run: Run, policy: Policy, loading: Loading, plan: Plan | None, by_plan: bool
) -> Trial:
    """Fly the reserves after a trial's block, and work out what that flight needed."""
    mission, edge = loading.mission, run.step
    reserves = reserves_of(mission, floors=loading.floors)
    if reserves.pack:  # a real cell's need is among the sloping floors
        final_energy, flyable = reserves.least, True
    else:
        final_energy, flyable = reserves.plain_need(run.log["mass"].item(edge))
    if by_plan and final_energy > loading.final_energy:
        # This trial will be repeated with more charge. Without it the reserves would run their
        # turbines flat out, and so misstate the fuel that the next trial needs.
        run.log["energy"][edge] = max(run.log["energy"][edge], final_energy)

    flight = run.finish(loading.final_energy, loading.floors)
    states, need = States.of(flight.log), Need(flight.fuel_needed)
    if mission.aircraft.auto_fuel or policy.minimises_load:
        need = greatest_need(mission, states, flight.running, need.fuel)
    return Trial(loading, flight, states, plan, by_plan, need, final_energy, flyable)


Flyer = Callable[[Policy, Loading], Trial]


class Trials:
    """The fuel load, the reserves' floor and the failures' floors, as trials settle them.

    The reserves' floor is at least `least_floor` J, which may be more than they need. They go on
    from the floors of any `earlier` trials.
    """

    def __init__(self, mission: Mission, least_floor: float, earlier: Trials | None = None) -> None:
        aircraft, full = mission.aircraft, stages_of(mission)["energy_max"].item(-1)
        slack = mission.solver.tolerance / 100
        self.fuel = FixedPoint(aircraft.fuel_mass, most_fuel(aircraft), slack)
        self.fuel.least_share = 0.3  # so that rounding in the demand cannot empty the tanks
        self.floor = FixedPoint(least_floor, full, slack)
        self.floors: Floors | None = earlier.floors if earlier else None
        self.floors_slack = slack * full  # J
        self.keeper: Keeper | None = earlier.keeper if earlier else None
        if self.keeper is None and mission.worst_case and mission.powertrain.hybrid:
            self.keeper = Keeper()
        # The kg that an automatic load must be, whatever the model needs.
        self.least_fuel = mission.handover.least_fuel if mission.handover else 0.0
        self.worst_case_fuel: float | None = None  # kg that the worst case needs, once known
        self._last_flyer: Flyer = trial_by_plan
        self._rounding = self.floors_slack / 2
        self.least_floor, self._mission = least_floor, mission
        # Gives the load a scale where the flight burns only rounding.
        self.least_scale = 1e-6 * aircraft.takeoff_mass
        # A floor that is known to leave the aircraft too heavy for its reserves.
        self.too_low: float | None = None
        self._last_flown: float | None = None  # kg that the latest flyable plan needed
        self._trusts_secant = True

    def settle(
        self,
        policy: Policy,
        fly: Flyer = trial_by_plan,
        may_stop: bool = False,
        guess: Plan | None = None,
    ) -> Trial:
        """Repeat trials until one had just what it needed, and return that one."""
        auto, keeper, self._last_flyer = self._mission.aircraft.auto_fuel, self.keeper, fly
        for count in itertools.count():
            loaded = self._mission.with_fuel(self.fuel.value) if auto else self._mission
            loading = Loading(loaded, self.floor.value, self.floors, may_stop, guess=guess)
            loading = self.with_guard(loading)
            trial, impatient = fly(policy, loading), count > _PATIENCE
            if not math.isfinite(trial.need.fuel):
                break
            if self._has_overshot(trial):
                continue
            charged = self._renew_floor(trial, impatient)
            fuelled = not auto or self._renew_fuel(trial, impatient)
            safe = self._renew_floors(trial, policy.plans_mass, impatient) or count > _MOST_TRIALS
            is_rule = trial.first_plan is None
            guarded = not keeper or keeper.renew(
                trial.flight, trial.need.fuel, trial.by_plan, is_rule
            )
            if charged and fuelled and safe and guarded:
                break
            guess = trial.guess
        return trial._replace(loading=self.with_guard(trial.loading)) if keeper else trial

    def with_guard(self, loading: Loading) -> Loading:
        """Return the loading with what these trials have so far kept for the worst case."""
        if self.keeper is None:
            return loading
        return replace(loading, guard=self.keeper.guard, worst_case_floors=self.keeper.floors)

    def settle_with(self, fuel: float, policy: Policy, last: Trial) -> Trial:
        """Settle them again after their `last` trial, with a load of at least these kg."""
        self.least_fuel, self.fuel.growth = fuel, 0.0
        self.fuel.covers(fuel, fuel + self.least_scale, impatient=False)
        return self.settle(policy, self._last_flyer, last.loading.may_stop, last.guess)

    def _has_overshot(self, trial: Trial) -> bool:
        """Return whether a secant step has made the aircraft too heavy to fly, and take it back.

        Such a trial burns more, and would hold the load on the heavy side. From then on the load is
        found by substitution, which stays on the light side.
        """
        plan, before = trial.first_plan, self._last_flown
        if trial.flyable and plan and plan.flyable:
            self._last_flown = trial.need.fuel
        elif before is not None and self.fuel.growth:
            self.fuel.value, self.fuel.growth, self._trusts_secant = before, 0.0, False
            return True
        return False

    def _renew_floor(self, trial: Trial, impatient: bool) -> bool:
        """Move the reserves' floor toward this trial's need. Return True if it was just enough."""
        if self.too_low is not None and not trial.flyable:
            # A flight may improve on its first plan, and so end a little heavier.
            clearance = self.least_floor - self.too_low
            self.least_floor = min(self.too_low + 3 * clearance, self.floor.most)
        need = max(trial.final_energy, self.least_floor)
        return self.floor.covers(need, self.floor.most, impatient)

    def _renew_fuel(self, trial: Trial, impatient: bool) -> bool:
        """Move the fuel load toward this trial's need. Return True if it was just enough."""
        need = max(trial.need.fuel, self.least_fuel)
        scale = need + self.least_scale
        if trial.by_plan and self._trusts_secant and not (impatient or trial.loading.may_stop):
            # The need of a convex plan is smooth in the load, so a secant can be trusted.
            self.fuel.learn_growth(need, 100 * self.fuel.slack * scale, _MOST_GROWTH)
        else:
            self.fuel.growth = 0.0
        return self.fuel.covers(need, scale, impatient)

    def _renew_floors(self, trial: Trial, plans_mass: bool, impatient: bool) -> bool:
        """Take the tangents again at this trial's states. Return True if the old ones will do."""
        mission = trial.loading.mission
        if not has_floors(mission):
            return True
        states, old, slack = trial.states, self.floors, self.floors_slack
        new = self.floors = floors_at(mission, states, slack)
        needed = new.energy - slack + self._rounding  # F itself, however the slack has grown
        kept = bool((states.energy >= needed).all()) and new.allow(states)

        # Tangents shut out no plan, so a planner's trial stands as soon as its branches fly.
        held_back = mission.has_real_cell and old and _held_back(states, old, new, slack)
        if kept and plans_mass and not held_back:
            return True
        if old is None:
            return False
        # A real cell's planner that found nothing will find nothing from nearly the same states.
        in_vain = mission.has_real_cell and trial.first_plan and not trial.first_plan.flyable
        if in_vain and _near(states, old.around, 1e-6, 1e-3):
            return True
        # A rule holds a level floor, which must not be too high either. A trial that breaks its
        # floors stands once it repeats itself, and is then reported as infeasible.
        floors_stand = np.abs(new.energy - old.energy).max() <= slack
        if floors_stand and (kept or _near(states, old.around, 1e-11, 1e-9)):
            return True
        if impatient:
            self.floors_slack *= 4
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
