"""A Newton step on the true problem, for a plan on which a cell's limit binds.

Prices alone cannot hold a plan on a limit, since its multiplier is not known. It comes from one
step of sequential quadratic programming. The flown plan is linearised in

    z = (change of mass, of energy, of temperature, of battery power)

at each step, with every limit as a row, and riccati.py solves that program. The heat k·P² is kept
exact in P. Limits have a large but finite weight, so a flight that cannot keep them all is led to
the plan that breaks them least. Costs are in kg for one system.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.cells import riccati
from hemsim.solver.cells.model import CELL_STEP, backed_off, limits_of
from hemsim.solver.cells.riccati import NODE, ROW
from hemsim.solver.rollout import PLAN, state_after
from hemsim.stages.cells import ANY_PACK, ROUNDING, TEMPERATURE_SCALE, Pack, most_charge
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    bus_power,
    evaluate,
    floor_at,
    fuel_slopes,
    power_value,
    rounding,
    slope,
    supply,
)

MASS, ENERGY, TEMPERATURE, POWER = range(4)

# The rows that a step may have, and those of the state after it. They are NumPy's integers, because
# Numba compiles a function again for each literal one.
LEAST, MOST, DUMPING, WEAR, FLOOR, FULL, HOT, HEAVY = np.arange(8)
ELECTRICAL, KINDS = np.int64(8), 12  # the cell's four limits come last
# Beside each row: whose it is, and its slope in the loss ℓ.
LABEL = np.dtype([("step", "i8"), ("kind", "i8"), ("by_loss", "f8")])

# The weights of the limits, in batteries' worth of fuel for each share of their scale. The plant
# never breaks the second kind, so a plan must rather break the first.
_LIMIT, _PHYSICAL = 1e4, 1e5
# The least curvature in P, as a share of (value of power) / (range of power).
_LEAST_CURVATURE = 1e-4
# K below its limit at which a temperature needs no row. The next rollout would find a step too far.
_FAR_BELOW = 10.0

_STAGES, _PLAN, _CELLS = np.empty(0, STAGE), np.empty(0, PLAN), np.empty(0, CELL_STEP)
_NODES, _ROWS, _LABELS = np.empty(0, NODE), np.empty(0, ROW), np.empty(0, LABEL)


class NewtonSteps:
    """Takes steps on a flown plan, in place. They are damped if they start to swing to and fro."""

    def __init__(
        self,
        pack: Pack,
        flown: tuple[Records, Records, Records],
        energy_price: float,
        multipliers: Records | None,
    ) -> None:
        """`flown` is the stages, the plan and its cells. `multipliers` are by step and kind."""
        self._pack, self._flown, self._energy_price = pack, flown, energy_price
        count = len(flown[0])
        self.multipliers = np.zeros((count, KINDS)) if multipliers is None else multipliers
        self._nodes = np.zeros(count + 1, NODE)
        self._rows, self._labels = np.empty(count * KINDS, ROW), np.empty(count * KINDS, LABEL)
        self.restart(keep_multipliers=True)

    def restart(self, keep_multipliers: bool) -> None:
        self._damping = 1.0
        self._last_move: Records | None = None
        if not keep_multipliers:
            self.multipliers[:] = 0.0

    def take(self, clearance: float, distance: float, enough: float) -> float:
        """One step, from a plan that is about `distance` kg from its optimum.

        The program is solved a hundred times closer than that, but no closer than `enough`.
        Returns the violation that it could not avoid.
        """
        flown, worth = self._flown, battery_worth(self._flown[0][0])
        nodes, multipliers, labels = self._nodes, self.multipliers, self._labels
        settings = self._energy_price, clearance, self._damping
        count = _linearise()(self._pack, *flown, nodes, self._rows, labels, multipliers, *settings)
        rows, distance = self._rows[:count], min(max(distance, enough), worth)
        riccati.solve()(nodes, rows, worth, distance, max(enough, 1e-2 * distance))

        move, last = nodes["z"][:-1, POWER].copy(), self._last_move
        if last is not None:
            swings = move @ last < -0.5 * (last @ last)
            self._damping = 2 * self._damping if swings else max(self._damping / 1.5, 1.0)
        self._last_move = move
        return _take_solution()(*flown, nodes, rows, labels, multipliers)


@inlined
def battery_worth(stage: Record) -> float:
    """The kg of fuel that a full battery saves, roughly. It is the scale of every cost here."""
    return float(stage["fuel"]["linear"] * stage["energy_max"])


@kernel(ANY_PACK, _STAGES, _PLAN, _CELLS, _NODES, _ROWS, _LABELS, np.empty((0, 0)), 0.0, 0.0, 0.0)
def _linearise(
    pack: Pack,
    stages: Records,
    plan: Records,
    cells: Records,
    nodes: Records,
    rows: Records,
    labels: Records,
    multipliers: Records,
    energy_price: float,
    clearance: float,
    damping: float,
) -> int:
    """Write the program around a flown plan, and return how many rows it has.

    `multipliers` are the last step's, by step and kind. `damping` multiplies the curvature in P.
    """
    count, reach = 0, 0.0
    for step in plan:
        reach = max(reach, abs(step.demand), abs(step.power))
    for index in range(len(stages) + 1):
        node = nodes[index]
        node.gradient[:], node.curvature[:], node.dynamics[:, :], node.bend = 0.0, 0.0, 0.0, 0.0
        node.first_row = count
        if index > 0:
            count = _limit_state(stages, plan, cells, index - 1, clearance, rows, labels, count)
        if index < len(stages):
            stage, step, cell = stages[index], plan[index], cells[index]
            _put_dynamics(stage, step, cell, node, energy_price, reach, damping)
            first = count
            count = _limit_power(pack, stage, step, cell, reach, clearance, rows, labels, count)
            for number in range(first, count):
                labels[number].step = index
                _through_loss(stage, step, cell, rows[number].slopes, labels[number].by_loss)
        else:
            node.curvature[POWER] = 1.0  # the last node has no input
        node.end_row = count
    for number in range(count):
        rows[number].multiplier = multipliers[labels[number].step, labels[number].kind]
    return count


@inlined
def _through_loss(
    stage: Record, step: Record, cell: Record, slopes: Record, by_loss: float
) -> None:
    """The chain rule through ℓ = k(E − P·δ/2, T)·P²."""
    by_power = 2 * stage.battery_loss * step.power - stage.duration * cell.loss_by_energy / 2
    slopes[ENERGY] += by_loss * cell.loss_by_energy
    slopes[TEMPERATURE] += by_loss * cell.loss_by_temperature
    slopes[POWER] += by_loss * by_power


@inlined
def _dumps(stage: Record, step: Record, cell: Record) -> bool:
    return bool(cell.unmet < -rounding(stage, step.demand))


@inlined
def _bus_for(stage: Record, supplied: float) -> tuple[float, float]:
    """The bus power at which the battery supplies this much, and its slope."""
    if stage.series:
        return supplied, 1.0
    return evaluate(stage.motor, supplied), max(slope(stage.motor, supplied), 1e-9)


@inlined
def _flow_slopes(stage: Record, step: Record) -> tuple[float, float]:
    """The fuel flow that a watt of demand costs, and that a watt at the bus saves."""
    by_demand, _ = fuel_slopes(stage, step.load)
    return by_demand, by_demand / _bus_for(stage, supply(stage, step.power))[1]


@helper
def _put_dynamics(
    stage: Record,
    step: Record,
    cell: Record,
    node: Record,
    energy_price: float,
    reach: float,
    damping: float,
) -> None:
    """The step's cost and its three equations of state."""
    duration, gradient, dynamics = stage.duration, node.gradient, node.dynamics
    fuel_price = 1 + stage.fuel_surcharge
    if not _dumps(stage, step, cell):  # or else the turbine idles, whatever changes
        by_demand, by_bus = _flow_slopes(stage, step)
        gradient[MASS] = duration * by_demand * step.demand_slope
        gradient[POWER] = -duration * by_bus
        _through_loss(stage, step, cell, gradient, duration * by_bus)
    for column in range(4):
        dynamics[MASS, column] = -stage.mass_loss * gradient[column] / duration
        gradient[column] *= fuel_price
    gradient[POWER] += duration * (energy_price + cell.given_price)
    if not stage.ground_mass:  # on the ground the mass is set anew
        dynamics[MASS, MASS] += 1.0
    dynamics[ENERGY, ENERGY], dynamics[ENERGY, POWER] = 1.0, -duration
    dynamics[TEMPERATURE, TEMPERATURE] = cell.retention
    _through_loss(stage, step, cell, dynamics[TEMPERATURE], cell.heating)

    heat_price = cell.heating * cell.temperature_costate
    least = _LEAST_CURVATURE * duration * stage.fuel.linear / reach
    curvature = fuel_price * max(duration * power_value(stage, step.demand, step.power)[1], least)
    if heat_price >= 0:
        node.bend = cell.heating * stage.battery_loss
    else:  # heat that is wanted flattens the cost, and may not be let to make it concave
        curvature = max(curvature + 2 * heat_price * stage.battery_loss, curvature / 4)
    heat_curvature = 2 * max(heat_price, 0.0) * stage.battery_loss
    node.curvature[POWER] = damping * curvature + (damping - 1) * heat_curvature
    node.curvature[ENERGY] = max((duration * cell.bus_value + heat_price) * cell.loss_bend, 0.0)


@helper
def _add(
    rows: Records,
    labels: Records,
    number: int,
    kind: np.int64,
    weight: float,
    scale: float,
    terms: tuple[float, float, float, float, float, float],
) -> int:
    """Enter a row, from its excess and its slopes in z and in ℓ, which are divided by `scale`."""
    row, label = rows[number], labels[number]
    row.weight, row.excess = weight, terms[0] / scale
    for column in range(4):
        row.slopes[column] = terms[1 + column] / scale
    label.kind, label.by_loss = kind, terms[5] / scale
    return number + 1


@inlined
def _at_least(
    stage: Record, step: Record, bound: float, of_battery: bool, by_mass: float
) -> tuple[float, float, float, float, float, float]:
    """The terms of a lower bound on the battery's own power P, or else on the bus's P − ℓ."""
    if of_battery:
        return bound - step.power, 0.0, 0.0, 0.0, -1.0, 0.0
    return bound - bus_power(stage, step.power), by_mass, 0.0, 0.0, -1.0, 1.0


@helper
def _limit_power(
    pack: Pack,
    stage: Record,
    step: Record,
    cell: Record,
    reach: float,
    clearance: float,
    rows: Records,
    labels: Records,
    count: int,
) -> int:
    """Enter the rows on a step's power. A negative scale turns a lower bound into an upper one."""
    worth, duration = battery_worth(stage), stage.duration
    physical = _PHYSICAL * worth
    if step.demand - stage.load_max > stage.supply_min:  # the turbine flat out
        bus, gain = _bus_for(stage, step.demand - stage.load_max)
        least = _at_least(stage, step, bus, False, gain * step.demand_slope)
    elif stage.power_min > -most_charge(pack, stage):  # the motor's least
        least = _at_least(stage, step, bus_power(stage, stage.power_min), False, 0.0)
    else:
        least = _at_least(stage, step, stage.power_min, True, 0.0)
    count = _add(rows, labels, count, LEAST, physical, reach, least)

    at_idle = step.demand - stage.load_min
    bus, gain = _bus_for(stage, at_idle)
    idle = _at_least(stage, step, bus, False, gain * step.demand_slope)
    fuel = (1 + stage.fuel_surcharge) * duration * _flow_slopes(stage, step)[1] * reach
    if at_idle <= stage.supply_min:  # power is dumped whatever the battery does
        most = least
    elif _dumps(stage, step, cell):  # it is too full or too hot to take more; more would burn fuel
        count = _add(rows, labels, count, DUMPING, fuel, reach, idle)
        most = _at_least(stage, step, max(step.power, 0.0), True, 0.0)
    elif at_idle < stage.supply_max:
        most = idle
    elif stage.power_max < pack.max_discharge_power and not stage.series:  # the motor's most
        most = _at_least(stage, step, bus_power(stage, stage.power_max), False, 0.0)
    else:
        most = _at_least(stage, step, stage.power_max, True, 0.0)
    count = _add(rows, labels, count, MOST, physical, -reach, most)

    if stage.battery_cost.wear > 0:
        wear, drawn = (
            duration * stage.battery_cost.wear * reach,
            (step.power, 0.0, 0.0, 0.0, 1.0, 0.0),
        )
        count = _add(rows, labels, count, WEAR, wear, reach, drawn)
    # In discharge the end of a step sags the more, unless R rises with the charge.
    both_ends = stage.power_min < 0 or cell.sag_at_start.excess > min(cell.sag_at_end.excess, 0.0)
    for number, limit in enumerate(limits_of(cell)):
        if limit.excess > -math.inf and (number or both_ends):
            excess = backed_off(limit.excess, clearance)
            terms = excess, 0.0, limit.by_energy, limit.by_temperature, limit.by_power, 0.0
            count = _add(rows, labels, count, ELECTRICAL + number, _LIMIT * worth, 1.0, terms)
    return count


@helper
def _limit_state(
    stages: Records,
    plan: Records,
    cells: Records,
    index: int,
    clearance: float,
    rows: Records,
    labels: Records,
    count: int,
) -> int:
    """Enter the rows on the state after a step."""
    stage, cell, first = stages[index], cells[index], count
    mass, energy = state_after(stage, plan[index])
    worth, full = battery_worth(stage), stage.energy_max
    weight = _LIMIT * worth

    lacking = full * backed_off(cell.floor_excess, clearance)
    lacking = min(lacking, max(full - energy, full * cell.floor_excess))
    floor = lacking, stage.floor_slope, -1.0, cell.floor_per_kelvin, 0.0, 0.0
    if floor_at(stage, mass) < stage.energy_min:
        floor = stage.energy_min - energy, 0.0, -1.0, 0.0, 0.0, 0.0
    if not _is_implied(stages, cells, index):
        count = _add(rows, labels, count, FLOOR, weight, full, floor)
    if stage.power_min < 0:  # or else it cannot rise
        overfull = energy - full, 0.0, 1.0, 0.0, 0.0, 0.0
        count = _add(rows, labels, count, FULL, _PHYSICAL * worth, full, overfull)
    if cell.heat_excess > -_FAR_BELOW / TEMPERATURE_SCALE:
        hot = backed_off(cell.heat_excess, clearance), 0.0, 0.0, 1 / TEMPERATURE_SCALE, 0.0, 0.0
        # Heat goes as P², so the multiplier has no bound on a pack that starts at its limit.
        firmer = 100.0 if cell.heat_excess <= ROUNDING else 1.0
        count = _add(rows, labels, count, HOT, firmer * weight, 1.0, hot)

    burnable = worth * stage.count  # kg, about the most by which the split can change the mass
    if cell.mass_excess > -burnable:
        excess = backed_off(cell.mass_excess / burnable, clearance)
        heavy = excess, 1 / burnable, 0.0, 0.0, 0.0, 0.0
        count = _add(rows, labels, count, HEAVY, weight, 1.0, heavy)
    for number in range(first, count):
        labels[number].step = index
    return count


@inlined
def _is_implied(stages: Records, cells: Records, index: int) -> bool:
    """Whether a floor is only the bottom of a battery that the next step cannot charge."""
    stage = stages[index]
    level = stage.floor_slope == 0 and cells[index].floor_per_kelvin == 0
    at_bottom = level and stage.energy_floor <= stage.energy_min
    return bool(at_bottom and index + 1 < len(stages) and stages[index + 1].power_min >= 0)


@kernel(_STAGES, _PLAN, _CELLS, _NODES, _ROWS, _LABELS, np.empty((0, 0)))
def _take_solution(
    stages: Records,
    plan: Records,
    cells: Records,
    nodes: Records,
    rows: Records,
    labels: Records,
    multipliers: Records,
) -> float:
    """Make the program's solution the next plan, and take its multipliers.

    Returns the violation that the program could not avoid.
    """
    multipliers[:, :] = 0.0
    for index in range(len(stages)):
        stage, step, cell, node = stages[index], plan[index], cells[index], nodes[index]
        step.request, step.required_energy = step.power + node.z[POWER], -math.inf
        if stage.floor_slope == 0 and cell.floor_per_kelvin == 0:
            step.required_energy = (
                state_after(stage, step)[1] + cell.floor_excess * stage.energy_max
            )
        lightening = node.costates[MASS] * stage.mass_loss / stage.duration
        mass_costate = 1 + stage.fuel_surcharge - lightening
        cell.demand_value = mass_costate * _flow_slopes(stage, step)[0]
    unavoided = 0.0
    for number in range(len(rows)):
        row, label = rows[number], labels[number]
        multipliers[label.step, label.kind] = row.multiplier
        cell, per_second = cells[label.step], row.multiplier / stages[label.step].duration
        if label.kind == LEAST and row.slopes[MASS]:
            cell.demand_value += per_second * row.slopes[MASS] / plan[label.step].demand_slope
        if label.kind != DUMPING and label.kind != WEAR and row.multiplier > row.spare:
            unavoided += row.violation
    for index in range(len(stages)):
        stage, cell, found = stages[index], cells[index], multipliers[index]
        # On a step with no choice these two cancel, and would grow from one guess to the next.
        shared = min(found[LEAST], found[MOST])
        found[LEAST], found[MOST] = found[LEAST] - shared, found[MOST] - shared
        cell.floor_multiplier = found[FLOOR] / stage.energy_max
        cell.full_multiplier = found[FULL] / stage.energy_max
        cell.mass_multiplier = found[HEAVY] / (battery_worth(stage) * stage.count)
        cell.heat_multiplier = found[HOT]
        for number, limit in enumerate(limits_of(cell)):
            limit.multiplier = found[ELECTRICAL + number]
    return unavoided
