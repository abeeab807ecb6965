"""The forecast: what a strategy is told of its flight, from its model and its loading."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.branches import USUAL_ALLOWANCE, reserves_of
from hemsim.simulation.estimator import Estimator
from hemsim.simulation.loading import Loading
from hemsim.simulation.run import rehearse
from hemsim.simulation.standing import AS_PLANNED
from hemsim.solver.problem import Prices
from hemsim.stages.floors import Floors
from hemsim.stages.states import States
from hemsim.strategies.protocol import Forecast, State


def forecast_for(loading: Loading, is_trial: bool, estimator: Estimator | None = None) -> Forecast:
    """Return what a strategy is told before take-off. `estimator` follows the flight itself."""
    mission, steps = loading.mission, loading.mission.steps
    final_energy_at = _FinalEnergy(loading, estimator)
    final_energy = final_energy_at(mission.aircraft.takeoff_mass)
    floors, kept, fallback = loading.floors, loading.worst_case_floors, loading.fallback
    if kept:
        floors = floors.joined(kept) if floors else kept
        # Where no plan can keep the worst case's floor, the guard keeps as much of it as it can.
        fallback = fallback or replace(loading, worst_case_floors=None)
    handover = mission.handover
    if handover and _has_aims(loading):
        floors = _with_final_cap(floors, mission, handover.aimed_temperature)
        own_price = mission.accounting.energy_price(mission.powertrain)
        prices = Prices(max(handover.energy_price, own_price))
        fallback = replace(loading, keeps_aims=False, prices=prices)
    return Forecast(
        mission,
        steps.block,
        steps.duration,
        mission.initial_energy,
        final_energy,
        steps.durations[: steps.block].copy(),
        final_energy_at,
        partial(rehearse, mission, final_energy),
        partial(_battery_temperature, loading, estimator),
        is_trial,
        partial(_safe_power, loading, estimator),
        kept,
        floors,
        loading.may_stop,
        loading.expects_disturbance,
        loading.prices,
        loading.final_mass,
        forecast_for(fallback, is_trial, estimator) if fallback else None,
    )


def _has_aims(loading: Loading) -> bool:
    """Return whether its plans are to leave more charge, or less heat, than they have to."""
    handover = loading.mission.handover
    if handover is None or not loading.keeps_aims:
        return False
    return bool(handover.aimed_energy or handover.aimed_temperature < math.inf)


def _with_final_cap(floors: Floors | None, mission: Mission, temperature: float) -> Floors | None:
    """Return the floors with a cap of this many K at the end of the block."""
    if temperature == math.inf:
        return floors
    cap = Floors.none_around(
        floors.around if floors else States(*np.zeros((3, len(mission.steps) + 1)))
    )
    cap.temperature_max[mission.steps.block] = temperature
    return floors.joined(cap) if floors else cap


def _battery_temperature(loading: Loading, estimator: Estimator | None, state: State) -> float:
    """Return the K that were measured at this state's step."""
    if estimator is None:
        return loading.mission.initial_temperature
    return float(estimator.model.log["temperature"][state.step])


def _safe_power(loading: Loading, estimator: Estimator | None, power: float) -> float:
    """Return the W nearest to these that leave the worst case able to finish, from the present."""
    if loading.guard is None or estimator is None or estimator.latest is None:
        return power
    now, model = estimator.latest, estimator.model
    least = estimator.state().least_power
    safe = loading.guard.power(model.stages, now.step, now.state, power)
    count = model.running.item(now.step)
    if now.commitment and count and safe > least:
        # Turbines that are stopped may have to stay so, and the charge must last until they run.
        duration = model.stages["duration"].item(now.step)
        poorer = loading.guard.after(now.state, (safe - least) * duration)
        if not loading.guard.allows_count(now.step, poorer, now.commitment, count):
            return least
    return safe


class _FinalEnergy:
    """The J that the block must leave, given the present mass in kg.

    The reserves need more of a heavier aircraft. So this rises above the loading's own figure if
    the flight may end heavier than its trials did. A real cell's need is among the sloping floors.
    """

    def __init__(self, loading: Loading, estimator: Estimator | None) -> None:
        mission, floors = loading.mission, loading.floors
        self._loading, self._estimator, self._least = loading, estimator, loading.final_energy
        if floors and (mission.has_real_cell or loading.expects_disturbance):
            self._least = max(self._least, floors.highest.item(mission.steps.block))
        if mission.handover and loading.keeps_aims:
            self._least = max(self._least, mission.handover.aimed_energy)
        self._reserves = None
        if mission.reserves.flight and not mission.has_real_cell and loading.masses is not None:
            self._reserves = reserves_of(mission, floors=floors)
            # At the usual allowance this is all that could be burnt, so the present mass decides.
            # A solve in flight may also save up to its tolerance.
            share = loading.allowance / USUAL_ALLOWANCE + mission.solver.tolerance
            self._room = share * float(mission.most_fuel.sum())

    def __call__(self, mass: float) -> float:
        masses = self._loading.masses
        if self._reserves is None or masses is None:
            return self._least
        heaviest = masses.item(self._reserves.edge)  # as the last trial ended
        if self._loading.expects_disturbance:
            heaviest += self._room
        else:
            now = self._estimator.latest if self._estimator else None
            heavier = now.state.mass - masses.item(now.step) if now else 0.0
            if heavier <= AS_PLANNED * mass:
                return self._least
            heaviest += heavier
        return max(self._least, self._reserves.plain_need(min(mass, heaviest))[0])
