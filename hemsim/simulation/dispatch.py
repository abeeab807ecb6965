"""Dispatch: the fuel to load, and the charge that the block must leave for its branches.

Both are fixed points. More fuel is more mass, which needs more fuel and more charge. More charge
kept is more fuel burnt, which leaves less mass. So trial flights are repeated, from the light side,

    fuel ← (1 + contingency) · block fuel + reserve fuel + fixed reserve,     floor ← F(final mass),

until both are just enough. Each trial cuts the error about twentyfold, since a kg of fuel costs
only some 50 g to carry. Plans come first, because they are quick and `admm` flies as planned.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from hemsim import strategies
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.simulation.branches import reserves_of
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.loop import Progress, fly
from hemsim.simulation.result import Result
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from hemsim.strategies.mpc import FLOOR_SHARE, FLOOR_SLACK, Admm
from hemsim.strategies.protocol import Controller, Strategy
from hemsim.wording import format_amount

# The violations that a split which needs less fuel on board may cure.
_OF_THE_LOAD = {"takeoff_mass", "fuel_exhausted", "fuel_reserve"}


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
    if result.trajectory.record and mission.accounting.energy_price(mission.powertrain):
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


class _Needs(NamedTuple):
    """What a trial flight turned out to need."""

    fuel: float  # kg
    floor: float  # J
    flyable: bool = True  # whether the reserves can be flown at all from the block's final mass


class _Loading:
    """The fuel load and the floor, as trial flights settle them. The floor is at least `raised`."""

    def __init__(self, mission: Mission, raised: float) -> None:
        aircraft, full = mission.aircraft, float(stages_of(mission)[-1]["energy_max"])
        slack = mission.solver.tolerance / 100
        self.fuel = FixedPoint(aircraft.fuel_mass, most_fuel(aircraft), slack)
        self.floor = FixedPoint(raised, full, slack)
        self.raised, self._auto = raised, aircraft.auto_fuel
        # Gives the load a scale where the flight burns only rounding.
        self.least_scale = 1e-6 * aircraft.takeoff_mass
        self.too_low: float | None = None  # a floor known to leave the aircraft too heavy
        self.needed = 0.0  # kg of fuel, by the last trial

    def settle(self, attempt: Callable[[float, float], _Needs]) -> _Needs:
        for tries in itertools.count():
            needs, impatient = attempt(self.fuel.value, self.floor.value), tries > 5
            if self.too_low is not None and not needs.flyable:
                # The loop may improve on its first plan, and so end a little heavier.
                self.raised = min(3 * self.raised - 2 * self.too_low, self.floor.most)
            charged = self.floor.covers(max(needs.floor, self.raised), self.floor.most, impatient)
            scale, self.needed = needs.fuel + self.least_scale, needs.fuel
            fuelled = not self._auto or self.fuel.covers(needs.fuel, scale, impatient)
            if (charged and fuelled) or not math.isfinite(needs.fuel):
                break
        return needs


def _dispatch(mission: Mission, controller: Controller, progress: Progress | None) -> Trajectory:
    """Settle the loading on undisturbed flights, and then fly."""
    auto, disturbed = mission.aircraft.auto_fuel, mission.disturbance.active
    # A disturbed flight may burn its contingency, so only a calm one shows that it was loaded.
    checks_fuel = auto or (disturbed and mission.reserves.contingency > 0)
    if not (checks_fuel or (mission.reserves.flight and mission.powertrain.battery)):
        return fly(mission, controller, reserves_of(mission).least, progress)

    loading = _plan_loading(mission, controller)
    flights: list[Trajectory] = []
    calm = mission.changed(disturbance=Disturbance()) if disturbed else mission

    def attempt(fuel: float, floor: float) -> _Needs:
        flight = fly(calm.with_fuel(fuel) if auto else calm, controller, floor, progress)
        flights[:] = [flight]
        return _Needs(flight.fuel_needed, *reserves_of(flight.mission).need(flight.block_end[0]))

    if checks_fuel or not disturbed:
        loading.settle(attempt)
    if disturbed:
        loaded = mission.with_fuel(loading.fuel.value) if auto else mission
        flight = fly(loaded, controller, loading.raised, progress)
        flight.may_burn_contingency = loading.needed <= loaded.aircraft.fuel_mass
    else:
        (flight,) = flights
        beyond = 0.0 if loading.too_low is None else loading.raised - loading.too_low
        _count_spare_charge(flight, controller, loading.floor.excess + beyond, bool(beyond))
    if loading.fuel.excess > 1e-4 * (loading.fuel.value + loading.least_scale):
        flight.warnings.append(
            f"aircraft.fuel_mass: auto loads {format_amount(loading.fuel.excess, 'kg')} more than "
            "is needed, since the fuel that this strategy burns jumps as the load changes."
        )
    return flight


def _plan_loading(mission: Mission, controller: Controller) -> _Loading:
    """As the optimal plan needs it."""
    aircraft, reserves = mission.aircraft, reserves_of(mission)
    stages = copy_of(stages_of(mission)[: reserves.edge])
    planner, floors = Admm().make_planner(stages, mission), stages["energy_floor"]

    def takeoff_mass(fuel: float) -> float:
        return aircraft.takeoff_mass + (fuel - aircraft.fuel_mass) * bool(aircraft.masses)

    def attempt(fuel: float, floor: float) -> _Needs:
        start = takeoff_mass(fuel)
        floors[-1], planner.warm = floor, False
        planner.replan(0, start, mission.initial_energy)
        mass, energy = planner.final_state()
        need, flyable = reserves.need(mass)
        later = 0.0
        if aircraft.auto_fuel and len(reserves.stages):
            reserves.plan(mass, max(energy, need))
            later = mass - reserves.planner.final_state()[0]
        return _Needs(mission.reserves.fuel_needed(start - mass, later), need, flyable)

    def settled(raised: float) -> _Loading | None:
        loading = _Loading(mission, raised)
        return loading if loading.settle(attempt).flyable else None

    plain = _Loading(mission, reserves.least)
    flyable = plain.settle(attempt).flyable
    if wanted := controller.charge_for_reserves(mission, takeoff_mass(plain.fuel.value)):
        plain = _Loading(mission, max(wanted, reserves.least))
        flyable = plain.settle(attempt).flyable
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


def _count_spare_charge(
    flight: Trajectory, controller: Controller, excess: float, raised: bool
) -> None:
    """The plan is proved against its floor, so charge kept beyond the need widens its duality gap.

    The optimum is convex in the floor, with the last costate λ as its slope. So `excess` J cost
    at most n · excess · (λ − b) kg, where b is the objective's own price of energy.
    """
    mission, record = flight.mission, flight.record
    if record is None or not excess or record.unplanned:
        return
    if record.scheduled:
        if raised or excess > FLOOR_SLACK * flight.stages["energy_max"][0]:
            flight.unproved.append(
                "The schedule is proved only for the charge that it keeps for the reserves, "
                "which is more than they need. See reserves.segments."
            )
        return
    price = controller.energy_price(mission)
    gap = excess * mission.powertrain.count * max(record.prices[-1] - price, 0.0)
    record.max_gap += gap
    cost = flight.block_fuel + abs(price * flight.block_energy)
    record.unconverged += gap > FLOOR_SHARE * mission.solver.tolerance * cost
