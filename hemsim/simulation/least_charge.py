"""The least charge with which a flight could depart.

It is what the block, the reserves and the failures need under minimum discharge, or what the worst
case does if that is more. An emptier battery means more fuel, and so with an automatic load a
heavier aircraft, which needs more again. The limits on mass and the size of the tanks are not
judged here.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.model.variants import with_start, without_charging
from hemsim.planning.branches import floors_at, reserves_of
from hemsim.planning.departure import departure_need, least_discharge_states
from hemsim.planning.problems import take_off_state
from hemsim.planning.worst_case import charging_may_overheat, hardest_of, on_the_gauge
from hemsim.simulation.constraints import most_fuel, violations_of
from hemsim.simulation.failures import checks_of
from hemsim.simulation.loading import Loading
from hemsim.simulation.trials import trial_by_plan
from hemsim.simulation.worst_case import least_discharge_flight
from hemsim.strategies.mpc import PlainPlan

# The load is found in this many trials, by plans that are proved only to this share of their fuel.
_TRIALS, _ROUGH = 2, 1e-3
# Trials approach the load from below. This share of the last one's change covers all that is left.
_STILL_TO_COME = 0.25
# Where heat sets the need, it is found to this share of a full battery.
_CLOSE = 1e-4


def least_departure_energy(flown: Mission) -> float | None:
    """Return the J in each battery, or None if there is none or not even a full one is enough."""
    if flown.powertrain.battery is None:
        return None
    mission = flown.with_disturbance(Disturbance())
    energy = _need_of(mission)
    aircraft = mission.aircraft
    is_heavier = aircraft.auto_fuel and aircraft.masses and mission.powertrain.hybrid
    for trial in range(_TRIALS if is_heavier else 0):
        if energy is None:
            break
        load = _fuel_needed(mission, energy)
        if trial == _TRIALS - 1:
            load += _ROUGH * load + _STILL_TO_COME * abs(load - mission.aircraft.fuel_mass)
        mission = mission.with_fuel(max(min(load, most_fuel(aircraft)), aircraft.fuel_mass))
        energy = _need_of(mission)
    return None if energy is None else _cool_enough(mission, energy)


def _cool_enough(mission: Mission, energy: float) -> float | None:
    """Return the least J from these up with which the pack does not overheat, or None.

    An emptier cell gives the same power with more current, and so with more heat.
    """
    battery = mission.powertrain.battery
    assert battery
    if battery.is_constant or battery.thermal is None or math.isinf(battery.thermal.max):
        return energy

    def flies(energy: float) -> bool:
        soc = float(battery.soc_at(energy))
        return _stays_cool(with_start(mission, soc, mission.initial_temperature))

    too_little, enough = energy, float(battery.energy_at(battery.soc_range[1]))
    if flies(energy):
        return energy
    if not flies(enough):
        return None
    while enough - too_little > _CLOSE * battery.capacity:
        middle = (too_little + enough) / 2
        too_little, enough = (too_little, middle) if flies(middle) else (middle, enough)
    return enough


def _stays_cool(mission: Mission) -> bool:
    """Return whether minimum discharge keeps the pack's temperature, with or without charging."""

    def is_cool(aircraft: Mission) -> bool:
        flight = least_discharge_flight(aircraft)
        in_failures = (one for each in checks_of(flight) for one in each.violations)
        broken = (*violations_of(flight), *in_failures)
        return all(each.limit != "battery_temperature" for each in broken)

    return is_cool(mission) or (
        charging_may_overheat(mission) and is_cool(without_charging(mission))
    )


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
    states = least_discharge_states(started, take_off_state(started))
    floors = floors_at(started, states)
    mass, _, temperature = states.at(started.steps.block)
    final_energy, _ = reserves_of(started, floors=floors).need(mass, temperature)
    loading = Loading(started, final_energy, floors)
    return trial_by_plan(PlainPlan(), loading).need.fuel
