"""The closed loop: measure the aircraft, ask the controller, and fly one step.

This is the same loop that a user writes, over the same two objects. The controller is told the
undisturbed flight beforehand, and learns of a disturbance only from its measurements.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hemsim.model.mission import Mission
from hemsim.simulation.controller import Controller, Settle
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.plant import EXTERNAL, Plant
from hemsim.simulation.result import Result
from hemsim.strategies import LEAST_LOAD, REFERENCE
from hemsim.strategies.protocol import Strategy
from hemsim.wording import format_amount

Progress = Callable[[int, int], None]

# The violations that a split which needs less fuel on board may cure.
_OF_THE_LOAD = {"takeoff_mass", "landing_mass", "fuel_exhausted", "fuel_reserve"}


def simulate(
    mission: Mission,
    strategy: str | Strategy | None = None,
    *,
    progress: Progress | None = None,
    settle: Settle = dispatch,
) -> Result:
    """Fly a mission with a named strategy, or with an object of your own.

    The default is `admm`, or `conventional` for a conventional powertrain. `progress` is called
    with the steps done and their total. `settle` gives the loading before take-off.
    """
    flown = closed_loop(Controller(mission, strategy, settle), progress)
    return with_another_split(flown, mission, settle)


def closed_loop(controller: Controller, progress: Progress | None = None) -> Result:
    """Fly a controller's own mission from take-off, and return the verdict."""
    plant = Plant(controller.given, controller)

    measurement, steps = plant.reset(), 0
    while not plant.done:
        measurement = plant.step(controller.step(measurement))
        if progress:
            steps += 1
            progress(steps, plant.steps)
    return plant.result()


def with_another_split(result: Result, given: Mission, settle: Settle = dispatch) -> Result:
    """Return the result, which says so if the lightest load would keep the limits that it breaks.

    No strategy sees the tanks or the mass limits, so one that breaks them proves nothing.
    """
    mission, broken = result.mission, {each.limit for each in result.violations}
    may_help = mission.powertrain.hybrid and result.strategy not in (LEAST_LOAD, EXTERNAL)
    if not (may_help and broken and broken <= _OF_THE_LOAD):
        return result
    if result.strategy == REFERENCE and given.reference:
        given = given.reference
    other = simulate(given, LEAST_LOAD, settle=settle)
    if other.violations:
        return result
    words = (
        f" Another power split keeps every limit: the strategy {other.strategy} flies it, "
        f"and needs {format_amount(other.trajectory.fuel_needed, 'kg')} of fuel on board."
    )
    accounting, train = mission.accounting, mission.powertrain
    has_prices = accounting.energy_price(train) or accounting.wear_price(train)
    if result.trajectory.record and has_prices:
        words += f" This plan is for least {accounting.objective}, not objective: fuel."
    violations = (replace(each, message=each.message + words) for each in result.violations)
    return replace(result, violations=tuple(violations), flown_by=other.strategy)
