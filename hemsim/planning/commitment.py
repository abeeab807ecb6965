"""Turbine commitment: a mission's stops, in the form that the scheduler and the plant read.

A mode is a count of running turbines. Each step has one convex stage for each mode, and rules say
which modes are allowed when. This is unit commitment, as in a power system, with a fuel cost for
each start and a dwell time between changes. solver/schedule/ solves it.
"""

from __future__ import annotations

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.branches import reserves_of
from hemsim.solver.dwell import Rules
from hemsim.solver.problem import Stops
from hemsim.stages.building import build_stages, built_once, stages_of, turbines_running
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors

# The bound on a schedule holds for floors that are lower by this share of a full battery.
FLOOR_SLACK = 1e-4


@built_once
def modes_of(mission: Mission) -> tuple[Rules, Records]:
    """Return the block's rules, and its stages by step and mode. Copy those before any change."""
    steps, stops = mission.steps, mission.powertrain.stops
    assert stops
    counts, block = stops.counts(mission.powertrain.count), steps.block
    allowed = stops.free_steps(steps)[:, None] | (turbines_running(mission)[:, None] == counts)
    times = steps.edge_time[: block + 1]
    rules = Rules(counts, allowed[:block], times, stops.least_gap, stops.start_fuel)
    columns = [build_stages(mission, np.full(len(steps), count))[:block] for count in counts]
    return rules, np.stack(columns, axis=1)


def stops_of(mission: Mission, floors: Floors | None = None) -> Stops:
    """Return the choice of turbines as it stands before take-off."""
    rules, modes = modes_of(mission)
    return Stops(rules, modes, rules.start, _floor_slack(mission, floors))


def _floor_slack(mission: Mission, floors: Floors | None) -> float:
    """Return how many J less than its floor a branch may need under another schedule.

    Starting the turbines makes a branch lighter, and trial flights leave each floor a little high.
    """
    start_fuel, slack = mission.powertrain.most_start_fuel, 0.0
    left_high = FLOOR_SLACK * stages_of(mission)["energy_max"].item(0)
    if mission.reserves.flight:
        reserves, mass = reserves_of(mission), mission.aircraft.takeoff_mass
        heavy, light = (reserves.plain_need(each)[0] for each in (mass, mass - start_fuel))
        slack = abs(heavy - light) + left_high
    if mission.failures:
        steepest = float(np.abs(floors.slope).max()) if floors else 0.0
        slack = max(slack, steepest * start_fuel + left_high)
    return slack
