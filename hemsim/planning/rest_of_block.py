"""What the rest of a block needs at each of its edges, for a rule that flies a leg of a day.

A planner foresees the climb or the hover that its battery must help with. A rule does not, and a
leg may depart with no charge to spare. So those needs become floors, by one backward pass under
minimum discharge. With P_k in W the least that step k asks of the battery, and δ_k its length in s,

    E_k = max( F_k,  E_{k+1} + δ_k·max(P_k, 0) ),

where F is what the branches need. The cap on temperature is carried back likewise. If that step
takes a pack from T_k to T'_k, and keeps the share a_k = exp(−H·δ_k/C) of any difference, then

    cap_k = min( its own cap,  T_k + (cap_{k+1} − T'_k) / a_k ).

Each step is flown from the state that a trial had there, so both are exact where it lay on them.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.problems import real_cell_of
from hemsim.stages.building import stages_of
from hemsim.stages.equations import Records
from hemsim.stages.floors import TEMPERATURE_SLACK, Floors
from hemsim.stages.least_discharge import RESTING, fly_least
from hemsim.stages.states import Start

# A pack that keeps less than this share of a difference over one step is taken to keep this much.
_LEAST_KEPT = 1e-9
# The floors are raised by this share of a full battery, since the next trial's masses will differ.
_SLACK = 3e-7
_HALVINGS = 30  # of the search for a power, which leave it within 1e-9 of its range


def carry_back(mission: Mission, floors: Floors, final_energy: float) -> None:
    """Raise the floors and lower the caps, in place. The block must leave `final_energy` J."""
    block, battery = mission.steps.block, mission.powertrain.battery
    assert battery
    stages, states = stages_of(mission)[:block], floors.around
    starts = np.column_stack(states)[:block]
    log = fly_least(real_cell_of(mission), stages, np.arange(block + 1), starts, RESTING)

    draws = (np.maximum(log["power"], 0.0) * stages["duration"]).tolist()
    full = stages["energy_max"].item(0)
    needed = final_energy + _SLACK * full
    for edge in range(block, 0, -1):
        if needed > floors.energy[edge]:
            floors.energy[edge] = min(needed, full)
            floors.slope[edge] = floors.per_kelvin[edge] = 0.0
        needed = floors.energy.item(edge) + draws[edge - 1]

    heat = battery.thermal
    if heat is None or math.isinf(heat.max):
        return
    kept = np.exp(-heat.conductance * stages["duration"] / heat.heat_capacity)
    caps = floors.temperature_max
    for edge in range(block - 1, 0, -1):
        later = min(caps[edge + 1], heat.max - TEMPERATURE_SLACK)
        room = (later - log["temperature"][edge]) / max(kept[edge], _LEAST_KEPT)
        hottest = states.temperature[edge] + room
        if hottest < heat.max:
            caps[edge] = min(caps[edge], hottest)


def cool_enough(mission: Mission, stage: Records, state: Start, asked: float, cap: float) -> float:
    """Return the W nearest to those `asked` that end one `stage` at no more than `cap` K.

    It is 0 if even a pack that gives only what it must is too hot. Heat goes as the square of
    power, so charging is held back too.
    """
    pack = real_cell_of(mission)
    one_run = np.array([0, 1]), np.array([state])

    first = fly_least(pack, stage, *one_run, asked)[0]
    if first["temperature"] <= cap:
        return asked
    cool, hot = 0.0, float(first["power"])
    for _ in range(_HALVINGS):
        middle = (cool + hot) / 2
        if fly_least(pack, stage, *one_run, middle)["temperature"].item() <= cap:
            cool = middle
        else:
            hot = middle
    return cool
