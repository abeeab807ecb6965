"""The margins of a failure's branches, as elastic mode measures them.

Every branch is flown under minimum discharge. Branches share steps, so each step is measured once,
at the greatest mass with which any branch flies it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import Batch, batches
from hemsim.simulation.cell_limits import CELL_LIMITS
from hemsim.simulation.constraints import (
    LIMITS,
    Constraint,
    margins_of,
)
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.dynamics import LOG
from hemsim.stages.equations import (
    copy_of,
)
from hemsim.stages.least_discharge import fly_least
from hemsim.stages.states import States

ENERGY_LIMIT = "battery_energy"  # the row of the table that a floor under the charge sets


def failure_margins(
    mission: Mission, failure: Failure, starts: States, own: Mapping[str, Constraint]
) -> dict[str, Constraint]:
    """Return a row for each limit, by name, with its least margin in any branch of this failure.

    The branches leave from the `starts` at their edges. `own` holds the rows of the flight itself,
    whose battery has the same limits as those that are left.
    """
    least: dict[str, Constraint] = {}
    at_edges = np.column_stack(starts)
    for batch in batches(mission, failure):
        if batch.steps.mission is None:
            continue
        shared, by_state = _fly_branches(batch, at_edges[batch.edges])
        found = [(row, row.least) for row in margins_of(shared, LIMITS.keys() - by_state)]
        if shared.mission.powertrain.battery:
            found += [(own[name], margin) for name, margin in by_state.items() if name in own]
        for row, margin in found:
            name = row.limit.name
            if name not in least or margin < least[name].least:
                least[name] = Constraint(
                    row.limit, row.key, row.scale, np.array([margin]), failure.name
                )
    return least


def _fly_branches(batch: Batch, starts: Array) -> tuple[Trajectory, dict[str, float]]:
    """Fly each branch under minimum discharge, from its mass, energy and temperature in `starts`.

    Return the batch's distinct steps, each at its greatest mass. Those are no one flight, so also
    return the least margin of each limit that follows the battery's state.
    """
    after, rows, offsets = batch.steps
    assert after
    pack, steps = batch.pack, copy_of(stages_of(after))
    least = fly_least(pack, batch.stages, offsets, starts)
    lightest_first = np.argsort(least["mass_before"], kind="stable")
    heaviest = np.zeros(len(steps), np.intp)
    heaviest[rows[lightest_first]] = lightest_first  # the last row written for a step stands

    log = np.zeros(len(steps) + 1, LOG)
    log["mass"][:-1], log["shaft"][:-1] = least["mass_before"][heaviest], least["shaft"][heaviest]
    steps["battery_loss"] = least["battery_loss"][heaviest]
    energies = np.minimum(least["energy_before"], least["energy"])
    margins = {ENERGY_LIMIT: float((energies - batch.stages["energy_min"]).min())}
    if pack is None:
        log["battery"][:-1] = np.maximum(least["power"][heaviest], 0.0)
    else:
        # Charging stops at the limit on temperature of its own accord.
        hottest = least["temperature"].max(where=least["power"] >= 0, initial=starts[:, 2].max())
        volts = least["voltage"].min() - pack.min_voltage
        amps = pack.max_current - least["current"].max()
        margins.update(zip(CELL_LIMITS, (volts, amps, pack.max_temperature - hottest), strict=True))
    shared = Trajectory(after, steps, log, turbines_running(after), 0.0)
    shared.least_power = np.zeros(len(steps))
    return shared, margins
