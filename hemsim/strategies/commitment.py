"""Turbine commitment: a mission's stops, in the form that the scheduler and the loop read.

A mode is a count of running turbines. Each step has one convex stage for each mode, and rules say
which modes are allowed when. This is unit commitment, as in a power system, with a fuel cost for
each start and a dwell time between changes. solver/schedule/ solves it.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from hemsim.model.mission import Mission
from hemsim.solver.cells.planner import CellPlanner
from hemsim.solver.cells.stops import SCHEDULER_SHARE, CellSchedulePlanner
from hemsim.solver.least_energy import least_energy
from hemsim.solver.planner import AdmmPlanner
from hemsim.solver.rollout import PLAN
from hemsim.solver.schedule.candidates import assemble
from hemsim.solver.schedule.planner import SchedulePlanner
from hemsim.solver.schedule.rules import Rules
from hemsim.stages.building import build_stages, stages_of, turbines_running
from hemsim.stages.equations import Records, copy_of

__all__ = ["Scheduler", "assemble", "modes_of", "schedule_planner"]

Scheduler = SchedulePlanner | CellSchedulePlanner

_BUILT: WeakKeyDictionary[Mission, tuple[Rules, Records]] = WeakKeyDictionary()


def modes_of(mission: Mission) -> tuple[Rules, Records]:
    """The block's rules, and its stages by step and mode. Copy those before any change."""
    if mission not in _BUILT:
        steps, stops = mission.steps, mission.powertrain.stops
        assert stops
        counts, block = stops.counts(mission.powertrain.count), steps.block
        allowed = stops.free_steps(steps)[:, None] | (turbines_running(mission)[:, None] == counts)
        rules = Rules(
            counts, allowed[:block], steps.edge_time[: block + 1], stops.least_gap, stops.start_fuel
        )
        columns = [build_stages(mission, np.full(len(steps), count))[:block] for count in counts]
        _BUILT[mission] = rules, np.stack(columns, axis=1)
    return _BUILT[mission]


def schedule_planner(
    stages: Records, mission: Mission, price: float, floor_slack: float, split: CellPlanner | None
) -> Scheduler:
    """`price` is the objective's, in kg/J. `floor_slack` is a share of a full battery.

    With a real cell, `split` is its planner, which is taken over to plan each schedule.
    """
    (rules, modes), settings = modes_of(mission), mission.solver
    convex = AdmmPlanner(copy_of(stages), settings.tolerance, settings.max_iterations, price)
    tolerance, slack = settings.schedule_tolerance, _floor_slack(mission, rules, floor_slack)
    if mission.failures:  # likewise, a start lightens each of their branches
        lighter = np.abs(stages["floor_slope"]).max() * mission.powertrain.most_start_fuel
        slack = max(slack, lighter + floor_slack * stages["energy_max"][0])
    if split is None:
        return SchedulePlanner(stages, copy_of(modes), rules, convex, tolerance, price, slack)
    on_model = SchedulePlanner(
        copy_of(stages), copy_of(modes), rules, convex, SCHEDULER_SHARE * tolerance, price, slack
    )
    split.stages = copy_of(stages)
    return CellSchedulePlanner(stages, modes, split, on_model, tolerance)


def _floor_slack(mission: Mission, rules: Rules, share: float) -> float:
    """How many J less than the floor the reserves may need.

    Starting the turbines makes them lighter, and trial flights leave the floor a little high.
    """
    reserves, mass = stages_of(mission)[mission.steps.block :], mission.aircraft.takeoff_mass
    if not len(reserves):
        return 0.0
    plan, burnt = np.empty(len(reserves), PLAN), rules.counts[-1] * rules.start_fuel
    heavy, light = (least_energy()(reserves, plan, each)[0] for each in (mass, mass - burnt))
    return float(abs(heavy - light) + share * reserves["energy_max"][0])
