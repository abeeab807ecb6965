"""The fuel that the worst case needs on board, when a strategy flies it without being told.

No plan can say that, since the controller plans for the model and is surprised at every step. So it
is one more trial, in closed loop, with the worst case as the plant. It needs no contingency.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hemsim.model.arrays import quadratic_at
from hemsim.model.mission import Mission
from hemsim.model.variants import as_flown
from hemsim.planning.branches import batches
from hemsim.planning.fuel_needs import greatest_need
from hemsim.simulation.forecast import forecast_for
from hemsim.simulation.loading import Loading
from hemsim.simulation.run import Run
from hemsim.simulation.signals import Measurement
from hemsim.simulation.trials import fly_in_closed_loop
from hemsim.stages.states import Start, States
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Estimate, Policy

# A planner solves about this many times in the trial, so that its time grows only as the steps do.
# A schedule of stops gains or loses whole runs of the turbines between solves, and so gets more.
_SOLVES, _SOLVES_WITH_STOPS = 8, 64
# This share of the block's fuel is added. It covers a flight that solves at every step instead.
PADDING = 0.005


def fuel_for_worst_case(policy: Policy, loading: Loading) -> tuple[float, float]:
    """Return the kg that the worst case needs with this loading, and the padding among them."""
    model = loading.mission
    assert model.worst_case
    worst = as_flown(model.worst_case)
    if worst.aircraft.auto_fuel:
        worst = worst.with_fuel(model.aircraft.fuel_mass)
    run = Run.in_service(worst, has_inner_loop=True)
    if isinstance(policy, Admm) and policy.uses_feedback and not loading.may_stop:
        _fly_on_few_plans(run, policy, loading)
    else:
        interval = model.simulation.replan_interval
        if model.steps.block > _SOLVES_WITH_STOPS:
            interval = max(interval or 0.0, model.flight.duration / _SOLVES_WITH_STOPS)
        fly_in_closed_loop(run, policy, replace(loading, replan_interval=interval))

    flight = run.finish(loading.final_energy, run.floors_for_reserves())
    padding = PADDING * flight.block_fuel + fuel_of_one_more_run(worst, policy, loading)
    for_reserves = flight.fuel_used.item(-1) + worst.reserves.fuel
    need = greatest_need(worst, States.of(flight.log), flight.running, for_reserves)
    return need.fuel + padding, padding


def _fly_on_few_plans(run: Run, policy: Admm, loading: Loading) -> None:
    """Fly a run's block on a few plans, each from the measured state and held by the guard.

    It is the closed loop of a planner that solves now and then, without its checks of each reading.
    """
    model, guard, block = loading.mission, loading.guard, loading.mission.steps.block
    battery, measured = model.powertrain.battery, Run(model)
    measured.disturb(np.array(run.factors[:block]))  # the demand that the guard would measure
    policy.start(forecast_for(loading, is_trial=True))

    def state_of(reading: Measurement) -> Start:
        assert reading.temperature is not None
        if battery is None:
            return Start(reading.mass, 0.0, reading.temperature)
        soc = min(max(reading.soc, battery.soc_range[0]), battery.soc_range[1])
        return Start(reading.mass, float(battery.energy_at(soc)), reading.temperature)

    plan, state, length = loading.plan, state_of(run.measure()), math.ceil(block / _SOLVES)
    for first in range(0, block, length):
        plan = policy.plan(Estimate(first, state), plan)
        for step, power in enumerate(plan.steps["power"][:length].tolist(), first):
            safe = guard.power(measured.stages, step, state, power) if guard else power
            state = state_of(run.measure(safe))


def fuel_of_one_more_run(mission: Mission, policy: Policy, loading: Loading) -> float:
    """Return the kg that it takes to start the turbines, and to idle them until they may stop.

    A schedule of stops jumps as the state changes. So a flight that solves at other moments than
    the trial did, or whose aircraft is a little better, may fly one such run more. It is 0 unless
    the policy plans such a schedule.
    """
    if not (loading.may_stop and isinstance(policy, Admm)):
        return 0.0
    train, steps = mission.powertrain, mission.steps
    assert train.turbine and train.stops
    idle, _ = train.turbine.power_limits(steps)
    flows = train.turbines * quadratic_at(train.turbine.fuel_coefficients(steps), idle)  # kg/s
    durations = np.maximum(steps.durations, train.stops.min_time)
    return train.most_start_fuel + float((flows * durations)[: steps.block].max())


def cannot_run_dry(model: Mission) -> bool:
    """Return whether the worst case has fuel enough even with its turbines always flat out."""
    worst = model.worst_case
    assert worst
    train = worst.powertrain
    if not train.turbines:
        return True
    if model.aircraft.auto_fuel:
        return False
    starts = len(worst.steps) * train.most_start_fuel
    in_branches = (
        batch.most_fuel.max() for failure in worst.failures for batch in batches(worst, failure)
    )
    most = worst.most_fuel.sum() + starts + max([worst.reserves.fuel, *in_branches])
    return bool(most <= model.aircraft.fuel_mass)
