"""The least charge with which a flight could depart.

It is what the block, the reserves and the failures need under minimum discharge, or what the worst
case does if that is more. An emptier battery means more fuel, and so with an automatic load a
heavier aircraft, which needs more again. The limits on mass and the size of the tanks are not
judged here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.model.variants import with_start
from hemsim.planning.branches import floors_at, reserves_of
from hemsim.planning.departure import departure_need, least_discharge_states
from hemsim.planning.problems import take_off_state
from hemsim.planning.worst_case import hardest_of, on_the_gauge
from hemsim.simulation.constraints import most_fuel
from hemsim.simulation.loading import Loading
from hemsim.simulation.trials import trial_by_plan
from hemsim.strategies.mpc import PlainPlan

# The load is found in this many trials, by plans that are proved only to this share of their fuel.
_TRIALS, _ROUGH = 2, 1e-3


def least_departure_energy(flown: Mission) -> float | None:
    """Return the J in each battery, or None if there is none or not even a full one is enough."""
    if flown.powertrain.battery is None:
        return None
    mission = flown.with_disturbance(Disturbance())
    energy = _need_of(mission)
    aircraft = mission.aircraft
    is_heavier = aircraft.auto_fuel and aircraft.masses and mission.powertrain.hybrid
    for _ in range(_TRIALS if is_heavier else 0):
        if energy is None:
            break
        load = min(_fuel_needed(mission, energy), most_fuel(aircraft))
        mission = mission.with_fuel(max(load, aircraft.fuel_mass))
        energy = _need_of(mission)
    return energy


def _need_of(mission: Mission) -> float | None:
    """Return the need in J, with the fuel that the mission has on board."""
    need = departure_need(mission, mission.initial_temperature)
    if not (need.is_flyable and mission.worst_case):
        return need.energy if need.is_flyable else None
    aircraft = hardest_of(mission)
    worst = departure_need(aircraft, aircraft.initial_temperature)
    reading = float(on_the_gauge(mission, np.array([worst.energy]))[0])
    return max(need.energy, reading) if worst.is_flyable else None


def _fuel_needed(mission: Mission, energy: float) -> float:
    """Return the kg that the mission needs on board, if each battery starts with these J."""
    battery = mission.powertrain.battery
    assert battery
    rough = mission.twin(solver=replace(mission.solver, tolerance=_ROUGH))
    started = with_start(rough, float(battery.soc_at(energy)), mission.initial_temperature)
    floors = floors_at(started, least_discharge_states(started, take_off_state(started)))
    loading = Loading(started, reserves_of(started).least, floors)
    return trial_by_plan(PlainPlan(), loading).need.fuel
