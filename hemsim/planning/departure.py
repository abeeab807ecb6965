"""What a flight needs at departure: the least charge, and the most heat, that it can start with.

The whole flight is then one branch, which leaves the first edge. It has to keep the floors of its
own failures, and it needs least under minimum discharge. See branches.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.branches import Branch, floors_at, has_floors
from hemsim.planning.problems import real_cell_of, settings_of, take_off_state
from hemsim.stages.building import stages_of
from hemsim.stages.floors import TEMPERATURE_SLACK, Floors
from hemsim.stages.least_discharge import CHARGING, RESTING, fly_least
from hemsim.stages.states import Start, States

# The need is raised by this share of a full battery, so that a flight from it is clear of rounding.
_SLACK = 1e-6
# And by this share of `solver.tolerance`, which covers what that flight's trials keep to spare.
_OF_TOLERANCE = 0.05


class DepartureNeed(NamedTuple):
    energy: float  # J per system, or a full battery if even that is too little
    temperature_max: float  # K
    is_flyable: bool


def departure_need(mission: Mission, temperature: float) -> DepartureNeed:
    """Return the need of a mission with a battery, with its present fuel and a pack at these K."""
    stages, start = stages_of(mission), take_off_state(mission)._replace(temperature=temperature)
    full = stages["energy_max"].item(0)
    slack = (_SLACK + _OF_TOLERANCE * mission.solver.tolerance) * full
    # A real cell's loss, and so its heat and its floors, depend on the charge that is sought.
    for _ in range(2 if mission.has_real_cell else 1):
        floors = None
        if has_floors(mission):
            floors = floors_at(mission, least_discharge_states(mission, start), slack)
        whole = Branch(0, stages, 0.0, settings_of(mission), real_cell_of(mission), floors)
        energy, is_flyable = whole.need(start.mass, temperature)
        start = start._replace(energy=min(energy + slack, full))
    return DepartureNeed(start.energy, _hottest_start(mission, start, floors), is_flyable)


def least_discharge_states(mission: Mission, start: Start, request: float = CHARGING) -> States:
    """Return the state at each edge under minimum discharge, from this start."""
    stages = stages_of(mission)
    one_run = np.array([0, len(stages)]), np.array([start])
    log = fly_least(real_cell_of(mission), stages, *one_run, request)
    return States(*(np.append(first, log[name]) for name, first in start._asdict().items()))


def _hottest_start(mission: Mission, start: Start, floors: Floors | None) -> float:
    """Return the most K at departure with which the pack keeps its limit and the floors' caps.

    Of one K more at departure, the share exp(−H·t/C) is left after t seconds. So the cap is the
    least over all edges of T_0 + (cap − T)·exp(H·t/C), where T is that of a pack that is spared.
    """
    battery = mission.powertrain.battery
    heat = battery.thermal if battery else None
    if heat is None or math.isinf(heat.max):
        return math.inf
    caps = heat.max if floors is None else np.minimum(floors.temperature_max, heat.max)
    room = caps - least_discharge_states(mission, start, RESTING).temperature
    left = np.exp(-heat.conductance * mission.steps.edge_time / heat.heat_capacity)
    return start.temperature + float((room / np.maximum(left, 1e-9)).min()) - TEMPERATURE_SLACK
