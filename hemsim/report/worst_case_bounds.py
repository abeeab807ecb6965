"""The worst case's floor and cap along one flight, in the terms in which that flight is plotted.

A controller keeps the floor on its gauge, and the floor depends on the mass. Here it is taken at
the masses that were flown, and turned into the true state of charge of the flown battery.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.planning.guard import Guard
from hemsim.planning.worst_case import floor_and_slopes, temperature_cap
from hemsim.simulation.loading import Loading
from hemsim.simulation.result import Result
from hemsim.stages.states import States


class Bounds(NamedTuple):
    """What the worst case allows at each edge of the block. News of the flight is a jump."""

    time: Array  # s
    least_soc: Array
    most_temperature: Array  # K, and infinite where the pack has no limit


def worst_case_bounds(result: Result) -> Bounds | None:
    """Return the bounds that were in force in this flight, or None if it had no such floor."""
    if not result.loadings:
        return None
    ends = [*(time for time, _ in result.loadings[1:]), result.mission.flight.duration]
    pieces = [
        _bounds_of(result, loading, start, end)
        for (start, loading), end in zip(result.loadings, ends, strict=True)
        if loading.mission.powertrain.battery and end > start
    ]
    return Bounds(*map(np.concatenate, zip(*pieces, strict=True))) if pieces else None


def _bounds_of(result: Result, loading: Loading, start: float, end: float) -> Bounds:
    """Return the bounds of one loading, at its own edges between these two times in s."""
    flown, model = result.mission, loading.mission
    assert model.powertrain.battery
    times = model.steps.edge_time
    own = States.of(result.trajectory.log)
    states = States(*(np.interp(times, flown.steps.edge_time, each) for each in own))
    # An electric aircraft has no split to choose, and so its controller has drawn no floor.
    guard = loading.guard or Guard(model, states)

    is_within = (times >= start) & (times <= end)
    edges = np.flatnonzero(is_within | np.isclose(times, start) | np.isclose(times, end))
    masses, temperatures = states.mass[edges], states.temperature[edges]
    # The worst case may be heavier than the model, and this aircraft may be some of the way there.
    already_heavier = flown.aircraft.takeoff_mass - model.aircraft.takeoff_mass
    masses += np.clip(guard.extra_mass - already_heavier, 0.0, guard.extra_mass)

    energies, caps = np.empty(len(edges)), np.empty(len(edges))
    for index, edge in enumerate(edges.tolist()):
        mass, temperature = masses.item(index), temperatures.item(index)
        energies[index], _, _ = floor_and_slopes(guard.floor, edge, mass, temperature)
        caps[index] = temperature_cap(guard.floor, edge, mass)
    readings = model.powertrain.battery.soc_at(energies)
    return Bounds(times[edges], readings - flown.disturbance.soc_error, caps)
