"""The worst case's floor: the least charge at each edge from which it can finish the flight.

From the edge k, with a mass of m kg, the worst case needs W_k(m) J to fly the rest of the block,
the reserves, and every failure from there on. It needs least under minimum discharge, so

    W_k(m) = max( F_k(m),  W_{k+1}(m − b_k) + δ_k·P_k(m) ).

F_k is what the step k and the failures at its edge need by themselves, P_k is the battery's power
in W with the turbines flat out, and b_k is the kg that the step burns. That is one backward pass.
In MPC's terms, E ≥ W_k(m) is the robust controllable set. The same pass gives a cap on the mass,
beyond which the machines are too weak, and a cap on the batteries' temperature.

W_k is convex and rising in m. So it is worked out at three masses, and the straight lines between
them lie above it. They are the lightest and the heaviest that the aircraft can be, and the mass of
a trial flight, where the lines are then exact. A cell whose resistance changes with its temperature
has two temperatures as well: the coldest that it can be, and the trial's.

The aircraft here is `hardest` of model/variants.py. Its charge is then given as the model's gauge
would read it, which is all that a controller can measure.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import Battery
from hemsim.model.mission import Branches, Mission
from hemsim.model.variants import hardest, without_charging
from hemsim.planning.branches import Batch, floors_at, has_floors, needs_of
from hemsim.planning.problems import real_cell_of
from hemsim.stages.building import built_once, stages_of
from hemsim.stages.compiling import inlined, kernel
from hemsim.stages.equations import Records
from hemsim.stages.least_discharge import CHARGING, RESTING, fly_least
from hemsim.stages.states import States

_WEIGHTS = LIGHT, TRIAL, HEAVY = 0, 1, 2  # the three masses
COLD, WARM = range(2)  # the two temperatures


class _Slack(NamedTuple):
    charge: float  # the share of a full battery by which the floor is raised
    kelvin: float  # by which the cap on temperature is lowered


# The first covers rounding. The second is for a cell table or a fitted demand, where W is inexact.
_EXACT_SLACK, _INEXACT_SLACK = _Slack(1e-7, 1e-4), _Slack(2e-4, 0.02)
# A cell's loss depends on the very charge and temperature that are sought, so they are found by
# substitution. An odd count of passes ends on the safe side.
_PASSES = 3
# For its heat, the worst case is taken to have drawn this many times the trial's energy.
_MORE_DRAWN = 1.25


class WorstCaseFloor(NamedTuple):
    """The floor and the two caps, at each edge of the block and the reserves."""

    masses: Array  # kg, by edge and mass
    temperatures: Array  # K, by edge and temperature
    energies: Array  # W in J per system, by edge, mass and temperature
    mass_max: Array  # kg
    temperature_max: Array  # K, by edge and mass


ANY_FLOOR = WorstCaseFloor(
    np.empty((0, 3)), np.empty((0, 2)), np.empty((0, 3, 2)), np.empty(0), np.empty((0, 3))
)


@inlined
def _place(low: float, high: float, value: float) -> float:
    """Return a value's share of the way from `low` to `high`, which is never below 0."""
    return max(value - low, 0.0) / (high - low) if high > low else 0.0


@inlined
def _between_masses(floor: WorstCaseFloor, edge: int, mass: float) -> tuple[int, float]:
    """Return the lighter of the two masses around this one, and the share of the way from it."""
    masses = floor.masses[edge]
    first = TRIAL if mass > masses[TRIAL] and masses[HEAVY] > masses[TRIAL] else LIGHT
    return first, _place(masses[first], masses[first + 1], mass)


@inlined
def temperature_cap(floor: WorstCaseFloor, edge: int, mass: float) -> float:
    """Return the most K at this mass in kg, which is infinite if the pack has no limit."""
    first, along = _between_masses(floor, edge, mass)
    lighter, heavier = floor.temperature_max[edge, first], floor.temperature_max[edge, first + 1]
    return float(lighter if lighter == heavier else lighter + along * (heavier - lighter))


@inlined
def floor_and_slopes(
    floor: WorstCaseFloor, edge: int, mass: float, temperature: float
) -> tuple[float, float, float]:
    """Return W in J at this state, with its slopes in J/kg and J/K.

    A state that is lighter or warmer than the table needs no more than the table's edge.
    """
    masses, energies = floor.masses[edge], floor.energies[edge]
    first, along = _between_masses(floor, edge, mass)
    coldest, warmest = floor.temperatures[edge, COLD], floor.temperatures[edge, WARM]
    warmth = min(_place(coldest, warmest, temperature), 1.0)

    cold_rise = energies[first + 1, COLD] - energies[first, COLD]
    warm_rise = energies[first + 1, WARM] - energies[first, WARM]
    cold = energies[first, COLD] + along * cold_rise
    warm = energies[first, WARM] + along * warm_rise
    per_kg, per_kelvin = 0.0, 0.0
    if along > 0:
        per_kg = (cold_rise + warmth * (warm_rise - cold_rise)) / (
            masses[first + 1] - masses[first]
        )
    if 0 < warmth < 1:
        per_kelvin = (warm - cold) / (warmest - coldest)
    return cold + warmth * (warm - cold), per_kg, per_kelvin


@built_once
def _hardest(model: Mission) -> Mission:
    return hardest(model)


def hardest_of(model: Mission) -> Mission:
    """Return the aircraft that bounds the model's worst case, with the model's fuel on board."""
    aircraft = _hardest(model)
    if aircraft.aircraft.fuel_mass == model.aircraft.fuel_mass:
        return aircraft
    return aircraft.with_fuel(model.aircraft.fuel_mass)


def charging_may_overheat(mission: Mission) -> bool:
    """Return whether the most charge and the least heat are two different flights."""
    battery = mission.powertrain.battery
    if not (battery and battery.thermal and math.isfinite(battery.thermal.max)):
        return False
    return bool((stages_of(mission)["power_min"] < 0).any())


def extra_mass(model: Mission) -> float:
    """Return the kg by which the worst case is heavier than the model, with the same fuel."""
    return max(hardest_of(model).aircraft.takeoff_mass - model.aircraft.takeoff_mass, 0.0)


def worst_case_floor(model: Mission, trial: States, more_fuel: float = 0.0) -> WorstCaseFloor:
    """Return the floor of the model's worst case, in J of the worst case's own batteries.

    It is exact at the states of this `trial` of the model. It also holds if up to `more_fuel` kg
    are added to the load.
    """
    aircraft = hardest_of(model)
    masses = _masses(aircraft, trial.mass + extra_mass(model), more_fuel)
    temperatures = _temperatures(model, aircraft, trial.temperature)
    drawn = _MORE_DRAWN * np.maximum(trial.energy[0] - trial.energy, 0.0)
    if charging_may_overheat(aircraft):
        # The cap is that of a pack at rest, so the floor must not count on charging if it can help.
        floor = _backward_pass(without_charging(aircraft), masses, temperatures, drawn)
        if floor.energies[0, TRIAL, WARM] <= aircraft.initial_energy:
            return floor
    return _backward_pass(aircraft, masses, temperatures, drawn)


def on_the_gauge(model: Mission, energy: Array) -> Array:
    """Return the J that the model's gauge shows when the worst case's battery holds these."""
    worst = model.worst_case
    assert worst and worst.powertrain.battery and model.powertrain.battery
    reading = worst.powertrain.battery.soc_at(energy) + worst.disturbance.soc_error
    return model.powertrain.battery.energy_at(reading)


def _masses(aircraft: Mission, trial: Array, more_fuel: float) -> Array:
    """Return the three masses in kg at each edge."""
    takeoff = aircraft.aircraft.takeoff_mass
    lightest = np.minimum(takeoff - _burnt(stages_of(aircraft)), trial)
    heaviest = np.full(len(trial), max(takeoff, trial.item(0)) + more_fuel)
    return np.column_stack((lightest, trial, heaviest))


def _burnt(stages: Records) -> Array:
    """Return the kg that are burnt up to each edge. The hardest aircraft's flows are constants."""
    return np.append(0.0, np.cumsum(stages["mass_loss"] * stages["fuel"]["constant"]))


def _temperatures(model: Mission, aircraft: Mission, trial: Array) -> Array:
    """Return the two temperatures in K at each edge. They are the same if W depends on neither."""
    coldest = trial
    if _depends_on_temperature(_battery(aircraft)):
        for each in model, aircraft:
            heat = _battery(each).thermal
            if heat:  # a pack that gives no power at all only follows its coolant
                idle = heat.after(np.full(len(trial), heat.initial), 0.0, each.steps.edge_time)
                coldest = np.minimum(coldest, idle)
    return np.column_stack((coldest, trial))


def _battery(mission: Mission) -> Battery:
    assert mission.powertrain.battery
    return mission.powertrain.battery


def _depends_on_temperature(battery: Battery) -> bool:
    cell = battery.cell
    has_law = cell and (cell.activation_energy or len(cell.table.temperatures) > 1)
    return bool(battery.thermal and has_law)


def _backward_pass(
    aircraft: Mission, masses: Array, temperatures: Array, drawn: Array
) -> WorstCaseFloor:
    """Return the floor and the caps. `drawn` is the most J that a flight has drawn by each edge."""
    battery, edges = _battery(aircraft), len(masses)
    warmths = (COLD, WARM) if _depends_on_temperature(battery) else (WARM,)
    floor = WorstCaseFloor(
        masses, temperatures, np.empty((edges, 3, 2)), np.empty(edges), np.empty((edges, 3))
    )
    mass_caps = np.empty((edges, 3))
    for warmth, weight in itertools.product(warmths, _WEIGHTS):
        states = States(masses[:, weight].copy(), np.zeros(edges), temperatures[:, warmth].copy())
        energy, mass_caps[:, weight], hottest = _own_needs(aircraft, states)
        floor.energies[:, weight, warmth], floor.temperature_max[:, weight] = energy, hottest

    _settle_energies(aircraft, floor, warmths)
    floor.mass_max[:] = _mass_cap(aircraft, floor, mass_caps)
    if battery.thermal and math.isfinite(battery.thermal.max):
        _settle_temperature_caps(aircraft, floor, drawn)

    is_fitted = aircraft.aircraft.rotor or aircraft.powertrain.fan.propeller
    slack = _EXACT_SLACK if battery.is_constant and not is_fitted else _INEXACT_SLACK
    floor.energies[:] += slack.charge * battery.capacity
    floor.temperature_max[:] -= slack.kelvin
    return floor


def _settle_energies(aircraft: Mission, floor: WorstCaseFloor, warmths: tuple[int, ...]) -> None:
    """Turn each edge's own need F into W, in place. F is given at these of the two temperatures."""
    stages = stages_of(aircraft)
    floor.energies[..., COLD] = floor.energies[..., warmths[0]]
    needs, full = floor.energies.copy(), stages["energy_max"].item(0)
    steps = np.empty((3, len(stages), 3, 2))  # the J that each draws, and its final kg and K
    for _ in range(1 if _battery(aircraft).is_constant else _PASSES):
        for warmth, weight in itertools.product(warmths, _WEIGHTS):
            energy = np.minimum(floor.energies[:, weight, warmth], full)
            states = States(floor.masses[:, weight], energy, floor.temperatures[:, warmth])
            log = _each_step(aircraft, states, CHARGING)
            flown = log["power"] * stages["duration"], log["mass"], log["temperature"]
            steps[:, :, weight, warmth] = flown
        steps[..., COLD] = steps[..., warmths[0]]
        floor.energies[:] = needs
        _carry_floor_back()(floor, steps)


def _own_needs(aircraft: Mission, states: States) -> tuple[Array, Array, Array]:
    """Return what each edge's own step and failures need: F in J, and the caps in kg and K."""
    stages = stages_of(aircraft)
    edges = np.arange(len(stages) + 1)
    one_step_each = Branches(aircraft, edges[:-1], edges)
    steps = needs_of(Batch(edges[:-1], one_step_each, stages, real_cell_of(aircraft)), states)
    energy = np.append(steps["energy"], stages["energy_floor"][-1])
    mass_max = np.append(steps["mass_max"], np.inf)
    if not has_floors(aircraft):
        return energy, mass_max, np.full(len(edges), np.inf)
    failures = floors_at(aircraft, states, with_reserves=False)
    lowest_cap = np.minimum(mass_max, failures.mass_max)
    return np.maximum(energy, failures.energy), lowest_cap, failures.temperature_max


def _each_step(aircraft: Mission, states: States, request: float) -> Records:
    """Return the log of every step under minimum discharge, each from the state at its own edge."""
    stages, starts = stages_of(aircraft), np.column_stack(states)[:-1]
    return fly_least(real_cell_of(aircraft), stages, np.arange(len(stages) + 1), starts, request)


@kernel(ANY_FLOOR, np.empty((3, 0, 3, 2)))
def _carry_floor_back(floor: WorstCaseFloor, steps: Array) -> None:
    """Turn each edge's own need F into W, in place, from the last edge to the first."""
    drawn, masses, temperatures = steps[0], steps[1], steps[2]
    for edge in range(len(drawn) - 1, -1, -1):
        for weight in range(3):
            for warmth in range(2):
                node = edge, weight, warmth
                later, _, _ = floor_and_slopes(floor, edge + 1, masses[node], temperatures[node])
                floor.energies[node] = max(floor.energies[node], later + drawn[node])


def _mass_cap(aircraft: Mission, floor: WorstCaseFloor, own_caps: Array) -> Array:
    """Return the most kg at each edge:  M_k = min(its own cap, M_{k+1} + b_k).

    `own_caps` has one Newton step toward each edge's own cap, from each of the three masses.
    """
    masses, stages = floor.masses, stages_of(aircraft)
    if real_cell_of(aircraft):  # the step from the nearest mass is the most exact
        nearest = np.abs(own_caps - masses).argmin(axis=1)
        caps = own_caps[np.arange(len(masses)), nearest]
    else:  # each step errs on the heavy side
        caps = own_caps.min(axis=1)

    # Nor may the aircraft be so heavy that it needs more than a full battery.
    excess = floor.energies[:, :, WARM] - stages["energy_max"].item(0)
    for lighter, heavier in (TRIAL, HEAVY), (LIGHT, TRIAL):
        crosses = (excess[:, lighter] <= 0) & (excess[:, heavier] > 0)
        below, above = excess[crosses, lighter], excess[crosses, heavier]
        first, last = masses[crosses, lighter], masses[crosses, heavier]
        caps[crosses] = np.minimum(caps[crosses], first + (last - first) * below / (below - above))
    caps[excess[:, LIGHT] > 0] = 0.0

    burnt = _burnt(stages)
    return np.asarray(np.minimum.accumulate((caps + burnt)[::-1])[::-1] - burnt)


def _settle_temperature_caps(aircraft: Mission, floor: WorstCaseFloor, drawn: Array) -> None:
    """Turn the failures' caps on temperature into those of the whole flight, in place.

    A step takes the temperature T to a·T + r, where a = exp(−H·δ/C) and r includes the heat of the
    power that the turbines cannot give. So the cap is  C_k = min(its own, (C_{k+1} − r_k)/a_k).
    """
    battery, stages, caps = _battery(aircraft), stages_of(aircraft), floor.temperature_max
    heat, full = battery.thermal, stages["energy_max"].item(0)
    assert heat
    kept = np.exp(-heat.conductance * stages["duration"] / heat.heat_capacity)
    steps = np.empty((2, len(stages), 3))  # each one's r in K, and its final kg
    temperatures = np.repeat(floor.temperatures[:, WARM:], 3, axis=1)
    if not battery.is_constant:
        drawn = drawn + _forced_draws(aircraft, floor)
    for _ in range(_PASSES if _depends_on_temperature(battery) else 1):
        for weight in _WEIGHTS:
            emptiest = np.maximum(floor.energies[:, weight, WARM], aircraft.initial_energy - drawn)
            columns = floor.masses[:, weight], np.minimum(emptiest, full), temperatures[:, weight]
            states = States(*np.array(columns))
            if not battery.is_constant:  # its heat depends on its charge, which is now known
                caps[:, weight] = floors_at(aircraft, states, with_reserves=False).temperature_max
            log = _each_step(aircraft, states, RESTING)
            steps[:, :, weight] = log["temperature"] - kept * states.temperature[:-1], log["mass"]
        np.minimum(caps, heat.max, out=caps)
        _carry_cap_back()(floor, kept, steps)
        temperatures = np.maximum(caps, min(heat.coolant, heat.initial))


def _forced_draws(aircraft: Mission, floor: WorstCaseFloor) -> Array:
    """Return the J that the worst case must draw by each edge, beside any that a strategy asks."""
    energies = np.full(len(floor.masses), aircraft.initial_energy)
    states = States(floor.masses[:, TRIAL], energies, floor.temperatures[:, WARM])
    powers = np.maximum(_each_step(aircraft, states, RESTING)["power"], 0.0)
    return np.append(0.0, np.cumsum(powers * stages_of(aircraft)["duration"]))


@kernel(ANY_FLOOR, np.empty(0), np.empty((2, 0, 3)))
def _carry_cap_back(floor: WorstCaseFloor, kept: Array, steps: Array) -> None:
    rises, masses, caps = steps[0], steps[1], floor.temperature_max
    for edge in range(len(kept) - 1, -1, -1):
        for weight in range(3):
            later = temperature_cap(floor, edge + 1, masses[edge, weight])
            cap = max(later - rises[edge, weight], 0.0) / kept[edge]
            caps[edge, weight] = min(caps[edge, weight], cap)
