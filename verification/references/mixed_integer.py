"""The choice of when turbines run, as a mixed-integer convex program in SCIP."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from verification.references.physics import Case, quadratic


class Answer(NamedTuple):
    status: str  # optimal, infeasible or failed
    cost: float = math.nan
    running: Array | None = None
    seconds: float = math.nan  # inside the solver, without modelling


def choices(mission: Mission) -> list[list[int]]:
    """The counts that may run at each step."""
    steps, train, stops = mission.steps, mission.powertrain, mission.powertrain.stops
    every = list(range(train.count + 1)) if stops.shared_bus else [0, train.count]
    low = steps.altitude < (-math.inf if stops.above is None else stops.above)
    counts = [[train.count] if below else every for below in low]
    for regime, part in steps.parts:
        if regime.power_from == "given":  # such a part is on the ground only where it is lowest
            heights = steps.altitude[part]
            for index in np.flatnonzero(heights == heights.min()):
                counts[part.start + index] = every
        if regime.turbine is not None:
            counts[part] = [[train.count * regime.turbine]] * (part.stop - part.start)
    return counts


def solve(mission: Mission, gap: float = 1e-6, seconds: float = 300) -> Answer:
    """For a mission with no reserve segments. Each mode has its own variables, for a tight root."""
    train, stops, allowed = mission.powertrain, mission.powertrain.stops, choices(mission)
    case = Case.of(mission)
    by_count = {
        count: Case.of(mission, np.full(case.count, count)) for count in set().union(*allowed)
    }
    watts, kilograms = case.power_scale, case.fuel_scale
    joules, battery, (low, high, final) = watts * case.durations.mean(), case.battery, case.window
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": seconds})

    def variable(least: float | None = 0.0, most: float | None = None) -> Any:
        return model.addVar(lb=least, ub=most)

    def curve(terms: Any, x: Any, on: Any = 1.0) -> Any:
        """Between powers, both in units of `watts`."""
        straight = terms[0] / watts * on + terms[1] * x
        return straight + terms[2] * watts * x * x if terms[2] else straight

    burnt, energy, before = variable(0, 0), case.energy / joules, {train.count: 1}
    picks, changes = [], []
    for index, step in enumerate(case.durations):
        pick = {count: model.addVar(vtype="B") for count in allowed[index]}
        model.addCons(pyscipopt.quicksum(pick.values()) == 1)
        supplied, flow = 0, 0
        for count, on in pick.items():
            if count:
                mode, turbine = by_count[count], variable()
                model.addCons(turbine >= on * (mode.turbine_min[index] / watts))
                model.addCons(turbine <= on * (mode.turbine_max[index] / watts))
                flow += watts * curve(mode.fuel[:, index], turbine, on)
                output = turbine
                if case.series:
                    output = variable(None)
                    model.addCons(output >= -on * (mode.generator[0, index] / watts) * 2)
                    model.addCons(curve(mode.generator[:, index], output, on) <= turbine)
                supplied += output

        most = min(battery.peak_power, (high - low) / step)
        power = variable(-battery.max_charge_power / watts, most / watts)
        motor = variable(case.motor_min[index] / watts, case.motor_max / watts)
        bus = -curve((0.0, -1.0, battery.loss_factor), power)
        drawn, accessories = curve(case.motor[:, index], motor), train.accessory_power / watts
        model.addCons(drawn + accessories <= bus + supplied if case.series else drawn <= bus)
        shaft = motor if case.series else motor + supplied - accessories
        drive = variable(None)
        model.addCons(
            quadratic((case.drive[:, index] / watts).tolist(), case.mass - kilograms * burnt)
            <= drive
        )
        for gain in set(case.gains[:, index]):
            model.addCons(shaft >= gain * drive)

        starts, change = variable(), variable(0, 1)
        model.addCons(
            starts
            >= sum(k * on for k, on in pick.items()) - sum(k * on for k, on in before.items())
        )
        for count, on in pick.items():
            model.addCons(change >= on - before.get(count, 0))
        # Turbines that are pinned off from the first step have not been stopped.
        changes.append(change if index or train.count in pick else 0)
        since = mission.steps.edge_time[index] - mission.steps.edge_time[: index + 1]
        recent = np.flatnonzero(since < stops.min_time * (1 - 1e-9))
        if len(recent) > 1:
            model.addCons(pyscipopt.quicksum(changes[each] for each in recent) <= 1)

        total, left = (
            variable(),
            variable((final if index == case.count - 1 else low) / joules, high / joules),
        )
        model.addCons(
            total >= burnt + (train.count * step * flow + stops.start_fuel * starts) / kilograms
        )
        model.addCons(left == energy - power * (watts * step / joules))
        burnt, energy, before = total, left, pick
        picks.append(pick)

    model.setObjective(burnt + (case.energy - joules * energy) * (case.price / kilograms))
    try:
        model.optimize()
    except Exception:  # PySCIPOpt has no class of its own for a fault inside SCIP
        return Answer("failed")
    if model.getStatus() not in ("optimal", "gaplimit"):
        return Answer("infeasible" if model.getStatus() == "infeasible" else "failed")
    running = [max(pick, key=lambda count, pick=pick: model.getVal(pick[count])) for pick in picks]
    return Answer(
        "optimal", model.getObjVal() * kilograms, np.array(running), model.getSolvingTime()
    )
