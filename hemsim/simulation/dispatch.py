"""Dispatch: load the aircraft, fly it, and say what else might have flown.

The loading (loading.py) depends on the flight, so the strategy flies undisturbed trials until it is
settled. The last of those is the result. A disturbed flight is then flown once with that loading,
since no one knows a disturbance beforehand.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from hemsim import strategies
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.simulation.branches import (
    floors_around,
    fuel_for_failures,
    has_floors,
    reserves_of,
)
from hemsim.simulation.loading import Loading, Trial, level_floor, plan_loading
from hemsim.simulation.loop import Progress, fly
from hemsim.simulation.result import Result
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.floors import States
from hemsim.strategies.mpc import FLOOR_SHARE, FLOOR_SLACK
from hemsim.strategies.protocol import Controller, Strategy
from hemsim.wording import format_amount

# The violations that a split which needs less fuel on board may cure.
_OF_THE_LOAD = {"takeoff_mass", "landing_mass", "fuel_exhausted", "fuel_reserve"}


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


def _dispatch(mission: Mission, controller: Controller, progress: Progress | None) -> Trajectory:
    """Settle the loading on undisturbed flights, and then fly."""
    auto, disturbed = mission.aircraft.auto_fuel, mission.disturbance.active
    # A disturbed flight may burn its contingency, so only a calm one shows that it was loaded.
    needs_calm = auto or has_floors(mission) or (disturbed and mission.reserves.contingency)
    if not (needs_calm or (mission.reserves.flight and mission.powertrain.battery)):
        return fly(mission, controller, reserves_of(mission).least, None, progress)

    loading = plan_loading(mission, controller)
    flights: list[Trajectory] = []
    calm = mission.changed(disturbance=Disturbance()) if disturbed else mission

    def attempt(loading: Loading) -> Trial:
        loaded = calm.with_fuel(loading.fuel.value) if auto else calm
        flight = fly(loaded, controller, loading.floor.value, loading.floors, progress)
        flights[:], fuel, states = [flight], flight.fuel_needed, None
        if has_floors(mission):
            states = States.of(flight.log)
            fuel = fuel_for_failures(loaded, states, flight.running, fuel) if auto else fuel
        reserves = reserves_of(loaded, floors=loading.floors)
        planned = not (flight.record and flight.record.unplanned)
        return Trial(loaded, states, fuel, *level_floor(reserves, flight.block_end[0]), planned)

    if needs_calm or not disturbed:
        loading.settle(attempt, controller.plans_mass)
    if disturbed:
        loaded = mission.with_fuel(loading.fuel.value) if auto else mission
        floors = loading.floors
        if floors:
            floors = floors_around(loaded, floors.around, loading.floors_slack)
        flight = fly(loaded, controller, loading.least_floor, floors, progress)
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


def _count_spare_charge(flight: Trajectory, controller: Controller, loading: Loading) -> None:
    """The plan is proved against its floors, so charge kept beyond the need widens its duality gap.

    The optimum is convex in a floor, and its slope is the fall of the costate λ across that edge.
    So an excess of x J costs at most n·x·(λ_i − λ_{i+1}) kg. After the last step, λ is the
    objective's own price of energy.
    """
    mission, record = flight.mission, flight.record
    # In J: kept to lighten the aircraft, kept at the last edge in all, and kept at each other edge.
    to_lighten = 0.0 if loading.too_low is None else loading.least_floor - loading.too_low
    at_end, at_each = loading.floor.excess + to_lighten, loading.floors_slack * bool(loading.floors)
    if record is None or not (at_end or at_each) or record.unplanned:
        return
    if record.scheduled:  # the bound on a schedule of stops already covers FLOOR_SLACK
        if to_lighten or max(at_end, at_each) > FLOOR_SLACK * flight.stages["energy_max"][0]:
            flight.unproved.append(
                "The schedule is proved only for the charge that it keeps for the reserves and "
                "failures, which is more than they need. See reserves.segments and failures."
            )
        return
    price = controller.energy_price(mission)
    cost_per_system = at_end * max(record.prices[-1] - price, 0.0)
    if at_each:
        cost_per_system += at_each * np.maximum(-np.diff([*record.prices, price]), 0.0).sum()
    gap = float(mission.powertrain.count * cost_per_system)
    record.max_gap += gap
    cost = flight.block_fuel + abs(price * flight.block_energy)
    record.unconverged += gap > FLOOR_SHARE * mission.solver.tolerance * cost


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
