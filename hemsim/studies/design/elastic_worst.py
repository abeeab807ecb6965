"""A worst case in elastic mode: its floor under the plan, the fuel that it needs, and its margins.

Each is the smooth counterpart of a part of the real flight.

    the floor     W of planning/worst_case.py, with the guard's allowance for the step before it.
    the fuel      that of the worst case's own optimal plan, which the closed loop comes close to.
    the margins   those of simulation/worst_case.py, on a battery that never runs out.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import DemandFactors, Mission
from hemsim.model.variants import as_flown
from hemsim.planning.problems import real_cell_of, take_off_state
from hemsim.planning.worst_case import HEAVY, LIGHT, TRIAL, WARM, on_the_gauge, worst_case_floor
from hemsim.simulation.cell_limits import log_of_least_discharge
from hemsim.simulation.constraints import Constraint, energy_under_min_discharge, margins_of
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.worst_case import BY_MASS, heaviest_flight
from hemsim.simulation.worst_fuel import PADDING
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.dynamics import new_log, shaft_demands
from hemsim.stages.equations import copy_of
from hemsim.stages.floors import Floors
from hemsim.stages.least_discharge import fly_least
from hemsim.stages.states import States
from hemsim.studies.design.failure_margins import failure_margins

POWER_LIMITS = frozenset({"motor_power", "battery_power"})  # those of a hybrid
# The floor's slope is taken over at least this many kg, so that it is 0 where no fuel is burnt.
_LEAST_SPAN = 1e-3


def worst_case_lines(model: Mission, states: States) -> Floors:
    """Return the worst case's floor on the model's block, as straight lines at these states.

    Each passes through W at the state's own mass, with the slope of W across all its masses.
    A smaller pack falls r times as fast on the gauge, so the guard asks of a step that discharges

        E_k − r·(E_k − E_{k+1}) ≥ W,     which is     E_{k+1} ≥ W + (1 − 1/r)·(E_k − W).

    E_k is taken from the states. In the second form an error in it shrinks with every pass.
    """
    aircraft, takeoff_mass = model.aircraft, states.mass.item(0)
    fuel = aircraft.fuel_mass + takeoff_mass - aircraft.takeoff_mass
    loaded = model.twin(aircraft=replace(aircraft, fuel_mass=fuel, takeoff_mass=takeoff_mass))
    floor = worst_case_floor(loaded, states)

    ends = slice(1, model.steps.block + 1)
    energies, masses = on_the_gauge(model, floor.energies[ends, :, WARM]), floor.masses[ends]
    span = np.maximum(masses[:, HEAVY] - masses[:, LIGHT], _LEAST_SPAN)
    above = np.maximum(states.energy[: model.steps.block] - energies[:, TRIAL], 0.0)
    lines = Floors.none_around(states)
    lines.energy[ends] = energies[:, TRIAL] + _share_of_capacity_lost(model) * above
    lines.slope[ends] = (energies[:, HEAVY] - energies[:, LIGHT]) / span
    lines.temperature_max[ends] = floor.temperature_max[ends, TRIAL]
    return lines


def _share_of_capacity_lost(model: Mission) -> float:
    """Return 1 − 1/r, where the model's battery is r times as large as its worst case's."""
    assert model.worst_case
    own, worst = model.powertrain.battery, model.worst_case.powertrain.battery
    assert own and worst
    return max(1 - worst.capacity / own.capacity, 0.0)


def loaded_for(model: Mission) -> Mission:
    """Return the model's worst case as the mission whose need of fuel the load must cover.

    Its demand is at the top of its bound. It has dispatch's padding in place of a contingency.
    """
    assert model.worst_case
    worst = as_flown(model.worst_case)
    factor = 1 + worst.disturbance.demand_bias
    return worst.with_demand_of(worst).twin(
        demand_factors=DemandFactors(factor, factor),
        disturbance=Disturbance(),
        reserves=replace(worst.reserves, contingency=PADDING),
    )


def with_lower_charge(model: Mission, failure: str, share: float) -> Mission:
    """Return the model with a worst case that may go this share of its battery lower.

    That is after the `failure` of this name, or in the flight itself if the name is empty.
    """
    worst = model.worst_case
    assert worst and worst.powertrain.battery
    battery, reserves = worst.powertrain.battery, worst.reserves
    low, high = battery.soc_range
    failures = []
    for each in worst.failures:
        least = low if each.min_soc is None else each.min_soc
        failures.append(replace(each, min_soc=least - share if each.name == failure else least))
    if not failure:
        battery = replace(battery, soc_range=(low - share, high))
        if reserves.final_soc is not None:
            reserves = replace(reserves, final_soc=reserves.final_soc - share)
    powertrain = replace(worst.powertrain, battery=battery)
    eased = worst.changed(powertrain=powertrain, reserves=reserves, failures=tuple(failures))
    return model.with_demand_of(model).twin(worst_case=eased)


def spared_flight(aircraft: Mission) -> Trajectory:
    """Return a flight under minimum discharge, which carries on smoothly beyond its limits."""
    stages, pack = copy_of(stages_of(aircraft)), real_cell_of(aircraft)
    start = take_off_state(aircraft)
    least = fly_least(pack, stages, np.array([0, len(stages)]), np.array([start]))
    if pack:
        log = log_of_least_discharge(pack, stages, start)
        stages["battery_loss"] = least["battery_loss"]
    else:
        log = new_log(len(stages), start)
        for name in "mass", "energy", "temperature":
            log[name][1:] = least[name]
        log["battery"][:-1] = np.maximum(least["power"], 0.0)
    log["shaft"][:-1] = least["shaft"]
    return Trajectory(aircraft, stages, log, turbines_running(aircraft), 0.0, has_endless_fuel=True)


def worst_case_margins(spared: Trajectory, plan: Trajectory) -> list[Constraint]:
    """Return the worst case's rows, but for its fuel, from its `spared` flight.

    Minimum discharge burns fuel flat out, and no good plan does. So a hybrid's limits on power are
    judged at the masses of the model's `plan`, and the limits that only the mass decides at those
    which that plan has when its demand is least.
    """
    own = {row.limit.name: row for row in margins_of(spared)}
    starts = States.of(spared.log)
    if not spared.mission.has_real_cell:
        starts = starts._replace(energy=energy_under_min_discharge(spared))
    rows = {(name, ""): row for name, row in own.items()}
    rows |= _of_failures(spared.mission, starts, own)

    def judge_at(masses: Array, names: Container[str]) -> None:
        heavy = _at_masses(spared, masses)
        heavier = {(row.limit.name, ""): row for row in margins_of(heavy, names)}
        heavier |= _of_failures(spared.mission, starts._replace(mass=heavy.log["mass"]), own)
        for (name, failure), row in heavier.items():
            if name in names:
                least = np.minimum(row.margin, rows[name, failure].margin)
                rows[name, failure] = row._replace(margin=least)

    if spared.mission.powertrain.hybrid:
        masses = plan.log["mass"]
        judge_at(masses - masses[0] + starts.mass[0], POWER_LIMITS)
    if any(name in BY_MASS for name, _ in rows):
        judge_at(heaviest_flight(plan, spared).log["mass"], BY_MASS)
    return [row._replace(worst_case=True) for row in rows.values()]


def _at_masses(flight: Trajectory, masses: Array) -> Trajectory:
    """Return the flight with these kg at its edges, and with the demand that goes with them."""
    log = copy_of(flight.log)
    log["mass"] = masses
    log["shaft"][:-1] = shaft_demands(flight.stages, masses[:-1])
    return replace(flight, log=log)


def _of_failures(
    aircraft: Mission, starts: States, own: Mapping[str, Constraint]
) -> Iterator[tuple[tuple[str, str], Constraint]]:
    """Yield the rows of the failures' branches, each with its limit's and its failure's name."""
    for failure in aircraft.failures:
        for name, row in failure_margins(aircraft, failure, starts, own).items():
            if name != "fuel":
                yield (name, failure.name), row
