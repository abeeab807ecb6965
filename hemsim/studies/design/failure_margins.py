"""The margins of a failure's branches, as elastic mode measures them.

Every branch is flown under minimum discharge. Branches share steps, so each step is measured once,
at the greatest mass with which any branch flies it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from hemsim.model.arrays import Array, Indices
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import Batch, batches
from hemsim.simulation.cell_limits import CELL_LIMITS
from hemsim.simulation.constraints import LIMITS, Constraint, margins_of
from hemsim.simulation.trajectory import Trajectory
from hemsim.stages.building import stages_of, turbines_running
from hemsim.stages.compiling import kernel
from hemsim.stages.dynamics import LOG
from hemsim.stages.equations import STAGE, Records, copy_of
from hemsim.stages.least_discharge import LEAST_LOG, fly_least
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
    at_edges = np.array(starts).T
    for batch in batches(mission, failure):
        if batch.steps.mission is None:
            continue
        shared, by_state = _fly_branches(batch, at_edges.take(batch.edges, axis=0))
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
    log = np.zeros(len(steps) + 1, LOG)
    energy, volts, amps, hottest = _log_heaviest()(least, rows.astype(np.int64), steps, log)
    margins = {ENERGY_LIMIT: energy}
    if pack:
        hottest = max(hottest, starts[:, 2].max())
        spare = volts - pack.min_voltage, pack.max_current - amps, pack.max_temperature - hottest
        margins.update(zip(CELL_LIMITS, spare, strict=True))
    shared = Trajectory(after, steps, log, turbines_running(after), 0.0)
    shared.least_power = np.zeros(len(steps))
    return shared, margins


@kernel(np.empty(0, LEAST_LOG), np.empty(0, np.int64), np.empty(0, STAGE), np.empty(0, LOG))
def _log_heaviest(
    least: Records, rows: Indices, steps: Records, log: Records
) -> tuple[float, float, float, float]:
    """Write each distinct step into `steps` and `log`, as the heaviest of its branches flew it.

    `least` is the log of all the branches, and `rows` says which step each of its rows is. Return
    the least J above empty, and a cell's least V, most A and most K, in any of them.
    """
    energy, volts, amps, hottest = math.inf, math.inf, -math.inf, -math.inf
    for index in range(len(least)):
        flown, stage, row = least[index], steps[rows[index]], log[rows[index]]
        if flown.mass_before >= row.mass:
            row.mass, row.shaft, row.battery = flown.mass_before, flown.shaft, max(flown.power, 0.0)
            stage.battery_loss = flown.battery_loss
        energy = min(energy, min(flown.energy_before, flown.energy) - stage.energy_min)
        volts, amps = min(volts, flown.voltage), max(amps, flown.current)
        if flown.power >= 0:  # charging stops at the limit on temperature of its own accord
            hottest = max(hottest, flown.temperature)
    return energy, volts, amps, hottest
