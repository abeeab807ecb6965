"""The true rollout of a plan, and the convex model that is built around it.

The model is the constant-cell problem with each step's k as it was flown. What that leaves out is
put back as a cost on battery power, c₁·P + c₂·P², from the adjoint equations of the true problem.
A step's loss ℓ = k(E, T)·P² costs

    v = δ·β + g·θ    kg per W,

where β is what a joule at the bus is worth, g is the warming for each watt, and θ is the costate of
temperature after the step. Going backward, with multipliers y ≥ 0 on the cell's limits h ≤ 0,

    θ ← a·θ + v·∂ℓ/∂T + Σ y·∂h/∂T,        ψ ← ψ + v·∂ℓ/∂E + Σ y·∂h/∂E.

a is the share of its warmth that the pack keeps over the step. ψ is what the cell adds to the cost
of a joule more in store, which is negative where charge props up the voltage. θ is positive in a
pack that is too hot, and negative in one that is too cold. Costs here are for one system.

The same pass gives the model's duality gap at the flown plan, step by step as in certificate.py.
To that it adds multiplier · slack for the cell's limits, which the model has only as prices.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.certificate import Tariff, marginal_cost, step_gap, tariff
from hemsim.solver.rollout import PLAN, state_after
from hemsim.stages.cells import (
    ANY_PACK,
    ROUNDING,
    TEMPERATURE_SCALE,
    Pack,
    cell_current,
    circuit,
    conductance_of,
    has_limits,
    heating,
    loss_factor,
    put_battery,
    settle,
    soc_at,
    temperature_after_step,
    terminal_voltage,
    warmth_factor,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    added_cost,
    clip,
    demand,
    floor_at,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    share,
    supply,
    supply_slopes,
)

# A limit h ≤ 0 on a step, as a share of its scale, with its slopes and its multiplier in kg.
_LIMIT = np.dtype(
    [(name, "f8") for name in ("excess", "by_energy", "by_temperature", "by_power", "multiplier")]
)

# What a real cell adds to a step of a plan.
CELL_STEP = np.dtype(
    [
        # What a branch asks of the step's end: a floor that is higher by floor_per_kelvin for each
        # K over floor_temperature, and a temperature of at most temperature_max.
        ("floor_per_kelvin", "f8"),
        ("floor_temperature", "f8"),
        ("temperature_max", "f8"),
        # What the rollout flew.
        ("temperature", "f8"),  # K, before the step
        ("temperature_after", "f8"),
        ("unmet", "f8"),  # W of demand beyond the turbine's range; negative if power is dumped
        ("floor_excess", "f8"),  # (floor − E) / E_max after the step
        ("heat_excess", "f8"),  # (T − its limit) / TEMPERATURE_SCALE after the step
        ("mass_excess", "f8"),  # kg over a cap, or over what the next step's series motor can fly
        ("sag_at_start", _LIMIT),  # the least voltage
        ("sag_at_end", _LIMIT),
        ("current", _LIMIT),  # at the step's end, where U is lowest
        ("overvoltage", _LIMIT),  # at whichever end is worse
        # The slopes there.
        ("loss_by_energy", "f8"),  # ∂ℓ/∂E at a given P
        ("loss_by_temperature", "f8"),
        ("loss_bend", "f8"),  # ∂²ℓ/∂E²
        ("heating", "f8"),  # g
        ("retention", "f8"),  # a
        # The dual side.
        ("given_price", "f8"),  # the problem's own c₁ in kg/J, before the model adds to it
        ("demand_value", "f8"),  # ν in kg/J, which is read only if all the machines are flat out
        ("floor_multiplier", "f8"),  # kg/J, as is the next
        ("full_multiplier", "f8"),
        ("mass_multiplier", "f8"),  # kg/kg
        ("heat_multiplier", "f8"),  # kg
        ("temperature_costate", "f8"),  # θ in kg/K, after the step
        ("bus_value", "f8"),  # β in kg/J
    ]
)

# Slopes are taken over this much charge either way, which rounds off the corners of a table.
_SOC_SPAN = 0.005
_KELVIN_SPAN = 0.01
# A machine that is within this share of a limit is on it.
_AT_LIMIT = 1e-4
_COVERS = np.True_

_Circuit = tuple[float, float]  # U in V and R in ohm
_STAGES, _PLAN, _CELLS = np.empty(0, STAGE), np.empty(0, PLAN), np.empty(0, CELL_STEP)


@kernel(ANY_PACK, _STAGES, _STAGES, _PLAN, _CELLS, 0.0, 0.0, 0.0)
def roll_out(
    pack: Pack,
    given: Records,
    stages: Records,
    plan: Records,
    cells: Records,
    mass: float,
    energy: float,
    temperature: float,
) -> float:
    """Fly the plan's requests as the plant would, and write `given` into `stages` as flown.

    Returns the violation: the sum of the shares by which limits are broken, or 0 if none is.
    """
    violation = 0.0
    for index in range(len(given)):
        stages[index] = given[index]
        stage, step, cell = stages[index], plan[index], cells[index]
        shaft, shaft_slope = shaft_demand(stage, mass)
        needed, gain = demand(stage, shaft)
        request = min(step.request, (energy - step.required_energy) / stage.duration)
        request = settle(pack, stage, needed, energy, temperature, request, _COVERS)
        step.mass, step.energy, cell.temperature = mass, energy, temperature
        step.demand, step.demand_slope = needed, gain * shaft_slope
        step.power, load = share(stage, needed, request, energy)
        step.load = clip(load, stage.load_min, stage.load_max)
        step.flow, cell.unmet = fuel_flow(stage, step.load), load - step.load
        mass, energy = state_after(stage, step)
        temperature = temperature_after_step(pack, stage, temperature, step.power)

        cell.temperature_after = temperature
        stage.energy_floor += cell.floor_per_kelvin * (temperature - cell.floor_temperature)
        lacking = floor_at(stage, mass) - energy
        cell.floor_excess = lacking / stage.energy_max
        hottest = min(pack.max_temperature, cell.temperature_max)
        cell.heat_excess = (temperature - hottest) / TEMPERATURE_SCALE
        cell.heating = heating(pack, stage)
        _take_slopes(pack, stage, step, cell)

        missing = max(cell.unmet, stage.power_min - step.power, lacking / stage.duration)
        if stage.series:
            missing = max(missing, shaft - stage.motor_max)
        # Half of what the plant forgives, so that a plan accepted here is accepted there.
        if missing > rounding(stage, needed) / 2:
            violation += missing * stage.duration / stage.energy_max
        overweight = (mass - stage.mass_max) / max(mass, 1.0)
        violation += _broken(cell.heat_excess) + _broken(overweight)
        for limit in limits_of(cell):
            violation += _broken(limit.excess)
        put_battery(pack, stage, stage.battery_loss, -math.inf)  # the model has no cell's limit
        step.low = power_for(stage, needed - stage.load_max)
        step.high = max(power_for(stage, needed - stage.load_min), step.low)
        cell.mass_excess = mass - stage.mass_max
        if index > 0 and stage.series and shaft_slope > 0:
            over = (shaft - stage.motor_max) / shaft_slope
            cells[index - 1].mass_excess = max(cells[index - 1].mass_excess, over)
    return violation


@inlined
def _broken(excess: float) -> float:
    return excess if excess > ROUNDING / 2 else 0.0


@inlined
def limits_of(cell: Record) -> tuple[Record, Record, Record, Record]:
    return cell.sag_at_start, cell.sag_at_end, cell.current, cell.overvoltage


@inlined
def _take_slopes(pack: Pack, stage: Record, step: Record, cell: Record) -> None:
    """Differentiate a flown step's loss and limits. The table's slopes are finite differences."""
    temperature, power, duration = cell.temperature, step.power, stage.duration
    first, last = soc_at(pack, step.energy), soc_at(pack, step.energy - power * duration)
    lower, middle, higher, warming, span = _around(pack, (first + last) / 2, temperature)
    less = power * power * (loss_factor(lower[0], lower[1], pack.cells) - stage.battery_loss)
    more = power * power * (loss_factor(higher[0], higher[1], pack.cells) - stage.battery_loss)
    cell.loss_by_energy, cell.loss_bend = (more - less) / (2 * span), (more + less) / span**2
    cell.loss_by_temperature = power * power * loss_factor(middle[0], warming, pack.cells)
    cell.retention = 1 - cell.heating * conductance_of(pack, stage)

    for limit in limits_of(cell):
        limit.excess = -math.inf
    if not has_limits(pack):
        return
    each = power / pack.cells
    for soc, elapsed, sag in ((first, 0.0, cell.sag_at_start), (last, duration, cell.sag_at_end)):
        lower, middle, higher, warming, span = _around(pack, soc, temperature)
        voltage, resistance = middle
        # V = U − R·I and its slopes. At the step's end, more power also leaves less energy.
        terminal, current = terminal_voltage(voltage, resistance, each), cell_current(voltage, each)
        rise = terminal_voltage(higher[0], higher[1], each)
        by_energy = (rise - terminal_voltage(lower[0], lower[1], each)) / (2 * span)
        by_power = -resistance / (voltage * pack.cells) - elapsed * by_energy
        volts = terminal, by_energy, -warming * current, by_power
        if pack.min_voltage > 0:
            _put_limit(sag, volts, pack.min_voltage, -1.0)
        if (
            terminal / pack.max_voltage - 1 >= cell.overvoltage.excess
            and pack.max_voltage < math.inf
        ):
            _put_limit(cell.overvoltage, volts, pack.max_voltage, 1.0)
        if elapsed and pack.max_current < math.inf:
            by_energy = (cell_current(higher[0], each) - cell_current(lower[0], each)) / (2 * span)
            by_power = 1 / (voltage * pack.cells) - elapsed * by_energy
            _put_limit(cell.current, (current, by_energy, 0.0, by_power), pack.max_current, 1.0)


@inlined
def _put_limit(
    limit: Record, terms: tuple[float, float, float, float], bound: float, side: float
) -> None:
    """From a quantity and its slopes in E, T and P. `side` is 1 for a most, and −1 for a least."""
    scale = side / bound
    limit.excess, limit.by_energy = scale * (terms[0] - bound), scale * terms[1]
    limit.by_temperature, limit.by_power = scale * terms[2], scale * terms[3]


@inlined
def _around(
    pack: Pack, soc: float, temperature: float
) -> tuple[_Circuit, _Circuit, _Circuit, float, float]:
    """(U, R) a span below, at and above a state of charge; dR/dT there; and that span in J."""
    factor = warmth_factor(pack, temperature)
    lower = circuit(pack, soc - _SOC_SPAN, temperature, factor)
    middle = circuit(pack, soc, temperature, factor)
    higher = circuit(pack, soc + _SOC_SPAN, temperature, factor)
    warming = 0.0
    if pack.heat_capacity < math.inf:
        warmer = temperature + _KELVIN_SPAN
        resistance = circuit(pack, soc, warmer, warmth_factor(pack, warmer))[1]
        warming = (resistance - middle[1]) / _KELVIN_SPAN
    span = _SOC_SPAN * pack.capacity * middle[0] / pack.integrals[-1]  # dE/ds goes as U
    return lower, middle, higher, warming, span


@inlined
def backed_off(excess: float, clearance: float) -> float:
    """A limit's excess as a model sees it, so that its plan aims `clearance` inside the limit.

    The true flight then keeps the limit in spite of what the model leaves out. A flight that
    already keeps it is asked for only half of the room that it has, since there may be no more.
    """
    if excess > 1e-12:
        return excess + clearance
    return min(excess + clearance, excess / 2, 0.0)


@kernel(_STAGES, _PLAN, _CELLS, 0.0, 0.0)
def price(
    stages: Records, plan: Records, cells: Records, energy_price: float, clearance: float
) -> tuple[float, float, float, float]:
    """The backward pass, which makes the flown `stages` into the convex model.

    Returns four sums in kg: the flown plan's true cost, its gap, the size against which that is
    judged, and its cost in the model plus multiplier · slack of the limits that are only priced.
    """
    theta, psi, costate, weight = 0.0, 0.0, energy_price, 1.0
    fuel, added, used, priced, gap, later_surcharge = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(len(stages) - 1, -1, -1):
        stage, step, cell = stages[index], plan[index], cells[index]
        count, seconds = stage.count, stage.count * stage.duration
        fuel += seconds * step.flow
        added += seconds * added_cost(stage, step.power, step.flow)
        used += seconds * step.power
        step.fuel_to_go, step.added_cost_to_go = fuel, added

        weight += stage.fuel_surcharge - later_surcharge
        if stage.ground_mass:  # fuel that was burnt before this step lightens nothing after it
            weight = 1 + stage.fuel_surcharge
        later_surcharge, cell.given_price = stage.fuel_surcharge, stage.battery_cost.linear

        # The limits on the state after the step.
        mass, energy = state_after(stage, step)
        floor = floor_at(stage, mass)
        sloping = cell.floor_multiplier if floor >= stage.energy_min else 0.0
        by_mass = sloping * stage.floor_slope + cell.mass_multiplier
        costate += cell.floor_multiplier - cell.full_multiplier
        weight -= by_mass * stage.mass_loss / stage.duration
        theta += sloping * cell.floor_per_kelvin + cell.heat_multiplier / TEMPERATURE_SCALE
        gap += count * _product(cell.floor_multiplier, energy - max(floor, stage.energy_min))
        gap += count * _product(cell.full_multiplier, stage.energy_max - energy)
        gap += count * _product(cell.mass_multiplier, -cell.mass_excess)
        cell.temperature_costate = theta
        step.mass_costate, step.energy_costate = weight, costate - psi

        # The step itself.
        slackness = _put_prices(stage, step, cell, costate, psi)
        priced += seconds * added_cost(stage, step.power, step.flow) + count * slackness
        rates = tariff(stage, costate, 1.0, 0.0)
        marginal = marginal_cost(stage, step, weight, rates)
        if step.demand - stage.load_max > (1 - _AT_LIMIT) * stage.supply_max:
            marginal = max(marginal, cell.demand_value)
        optimality = max(step_gap(stage, step, weight, rates, marginal), 0.0)
        gap += seconds * optimality + count * slackness

        # The adjoint equations.
        cell.bus_value = _bus_value(stage, step, rates, marginal)
        loss_price = stage.duration * cell.bus_value + cell.heating * theta
        weight -= stage.mass_loss * step.demand_slope * marginal
        step.mass_value = 1 + stage.fuel_surcharge - weight
        theta = cell.retention * theta + loss_price * cell.loss_by_temperature
        psi += loss_price * cell.loss_by_energy
        for limit in limits_of(cell):
            theta += limit.multiplier * limit.by_temperature
            psi += limit.multiplier * limit.by_energy

        raised = backed_off(cell.floor_excess, clearance) - cell.floor_excess
        stage.energy_floor += clip(raised * stage.energy_max, 0.0, _headroom(stage, step))
    electricity = energy_price * used
    cost, size = fuel + added + electricity, fuel + added + abs(electricity)
    return cost, gap, size, fuel + priced + electricity


@helper
def _put_prices(stage: Record, step: Record, cell: Record, costate: float, psi: float) -> float:
    """Add c₁ and c₂ to a stage. Returns multiplier · slack in kg, of the limits that they price."""
    power, duration = step.power, stage.duration
    heat_price = cell.heating * cell.temperature_costate
    loss_price = duration * cell.bus_value + heat_price
    # The cost of one more watt: its heat, its effect on this step's k, and on later steps.
    slope = 2 * stage.battery_loss * power * heat_price
    slope -= duration * (loss_price * cell.loss_by_energy / 2 + psi)
    slackness = _product(cell.heat_multiplier, -cell.heat_excess)
    for limit in limits_of(cell):
        slope += limit.multiplier * limit.by_power
        slackness += _product(limit.multiplier, -limit.excess)

    # The plant never dumps power by choice, so a reward for drawing it ends where a turbine idles.
    wear = stage.battery_cost.wear if step.high > 0 else 0.0
    reward = -slope - duration * (costate + cell.given_price + wear)
    if reward > 0:
        slope += reward
        slackness += _product(reward, step.high - power)
    # Heat that is wanted would be a concave cost, so then only its tangent is kept.
    quadratic = max(heat_price, 0.0) * stage.battery_loss / duration
    stage.battery_cost.quadratic += quadratic
    stage.battery_cost.linear += slope / duration - 2 * quadratic * power
    return slackness


@inlined
def _bus_value(stage: Record, step: Record, rates: Tariff, marginal: float) -> float:
    """β in kg/J. It is the demand that a joule meets, unless the motor can take no more or less.

    Then it only spares the battery, and is worth the battery's own price.
    """
    supplied, bus_slope = supply(stage, step.power), 1 - 2 * stage.battery_loss * step.power
    nearest = min(stage.motor_max - supplied, supplied - stage.motor_min)
    if not stage.series and nearest <= _AT_LIMIT * stage.motor_max:
        linear, quadratic, wear = rates
        value = linear + 2 * quadratic * step.power + (wear if step.power > 0 else 0.0)
    else:
        value = marginal * supply_slopes(stage, step.power, supplied)[0]
    return float(value / max(bus_slope, 1e-3))


@inlined
def _product(multiplier: float, slack: float) -> float:
    """Of a limit that is kept. One that does not apply has an infinite slack and no multiplier."""
    return multiplier * max(slack, 0.0) if multiplier else 0.0


@inlined
def _headroom(stage: Record, step: Record) -> float:
    """How many J a floor is below the full battery."""
    return max(float(stage.energy_max - floor_at(stage, state_after(stage, step)[0])), 0.0)


def _multipliers(cells: Records) -> list[Records]:
    """Return the columns that hold a multiplier."""
    on_state = [cells[f"{name}_multiplier"] for name in ("floor", "full", "mass", "heat")]
    limits = "sag_at_start", "sag_at_end", "current", "overvoltage"
    return on_state + [cells[name]["multiplier"] for name in limits]


def forget_multipliers(cells: Records) -> None:
    for column in (*_multipliers(cells), cells["bus_value"], cells["demand_value"]):
        column[:] = 0.0


def scale_multipliers(cells: Records, factors: Records) -> None:
    for column in _multipliers(cells):
        column *= factors


@kernel(_STAGES, _PLAN, _PLAN, _CELLS, 0.0)
def adopt(
    stages: Records, solved: Records, plan: Records, cells: Records, energy_price: float
) -> None:
    """Make the convex model's own solution the next plan, and take its multipliers."""
    later = energy_price
    for index in range(len(stages) - 1, -1, -1):
        stage, best, step, cell = stages[index], solved[index], plan[index], cells[index]
        step.request = best.request if math.isinf(best.request) else best.power
        step.required_energy = min(best.required_energy, state_after(stage, best)[1])
        fall, later = best.energy_costate - later, best.energy_costate
        cell.floor_multiplier, cell.full_multiplier = max(fall, 0.0), max(-fall, 0.0)
        cell.demand_value = cell.mass_multiplier = cell.heat_multiplier = 0.0
        for limit in limits_of(cell):
            limit.multiplier = 0.0
