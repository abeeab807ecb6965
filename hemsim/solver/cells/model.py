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
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.certificate import marginal_cost, tariff
from hemsim.solver.rollout import PLAN, state_after
from hemsim.stages.cells import (
    ANY_PACK,
    ROUNDING,
    TEMPERATURE_SCALE,
    Pack,
    circuit,
    excesses,
    has_limits,
    heating,
    loss_factor_at,
    put_battery,
    settle,
    soc_at,
    temperature_after_step,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    battery_cost,
    clip,
    demand,
    floor_at,
    fuel_flow,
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
        ("discharge", _LIMIT),  # least voltage and most current, at the worse end of the step
        ("charge", _LIMIT),  # most voltage
        # The slopes there.
        ("loss_by_energy", "f8"),  # ∂ℓ/∂E at a given P
        ("loss_by_temperature", "f8"),
        ("loss_bend", "f8"),  # ∂²ℓ/∂E²
        ("heating", "f8"),  # g
        ("retention", "f8"),  # a
        # The dual side.
        ("bus_value", "f8"),  # β in kg/J
        ("floor_multiplier", "f8"),  # kg/J
        ("heat_multiplier", "f8"),  # kg
        ("temperature_costate", "f8"),  # θ in kg/K, after the step
        ("charge_costate", "f8"),  # ψ in kg/J, after the step
    ]
)

# Slopes are taken over this much charge either way, which rounds off the corners of a table.
_SOC_SPAN = 0.005
_KELVIN_SPAN = 0.01
_COVERS = np.True_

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
        _take_slopes(pack, stage, step, cell)

        missing = max(cell.unmet, stage.power_min - step.power, lacking / stage.duration)
        if stage.series:
            missing = max(missing, shaft - stage.motor_max)
        # Half of what the plant forgives, so that a plan accepted here is accepted there.
        if missing > rounding(stage, needed) / 2:
            violation += missing * stage.duration / stage.energy_max
        overweight = (mass - stage.mass_max) / max(mass, 1.0)
        for excess in (cell.discharge.excess, cell.charge.excess, cell.heat_excess, overweight):
            if excess > ROUNDING / 2:
                violation += excess
        put_battery(pack, stage, stage.battery_loss, -math.inf)  # the model has no cell's limit
    return violation


@helper
def _take_slopes(pack: Pack, stage: Record, step: Record, cell: Record) -> None:
    """Differentiate a flown step's loss and limits, by finite differences."""
    temperature, power, duration = cell.temperature, step.power, stage.duration
    first, last = soc_at(pack, step.energy), soc_at(pack, step.energy - power * duration)
    mean = (first + last) / 2
    span = _SOC_SPAN * _energy_per_soc(pack, mean)
    lower = loss_factor_at(pack, mean - _SOC_SPAN, temperature) - stage.battery_loss
    higher = loss_factor_at(pack, mean + _SOC_SPAN, temperature) - stage.battery_loss
    warmer = loss_factor_at(pack, mean, temperature + _KELVIN_SPAN) - stage.battery_loss
    cell.loss_by_energy = power * power * (higher - lower) / (2 * span)
    cell.loss_bend = power * power * (higher + lower) / (span * span)
    cell.loss_by_temperature = power * power * warmer / _KELVIN_SPAN
    cell.heating = heating(pack, duration)
    cell.retention = 1 - cell.heating * pack.conductance

    cell.discharge.excess = cell.charge.excess = -math.inf
    if not has_limits(pack):
        return
    at_first = excesses(pack, first, temperature, power)
    at_last = excesses(pack, last, temperature, power)
    for side in range(2 if pack.max_voltage < math.inf else 1):
        limit = cell.charge if side else cell.discharge
        # At rest the two ends are one, and it is the last that any power would make worse.
        soc, elapsed = (last, duration) if at_last[side] >= at_first[side] else (first, 0.0)
        limit.excess = max(at_first[side], at_last[side])
        lower = excesses(pack, soc - _SOC_SPAN, temperature, power)[side]
        higher = excesses(pack, soc + _SOC_SPAN, temperature, power)[side]
        warmer = excesses(pack, soc, temperature + _KELVIN_SPAN, power)[side]
        watts = 1e-8 * pack.capacity
        harder = excesses(pack, soc, temperature, power + watts)[side]
        limit.by_energy = (higher - lower) / (2 * _SOC_SPAN * _energy_per_soc(pack, soc))
        limit.by_temperature = (warmer - limit.excess) / _KELVIN_SPAN
        limit.by_power = (harder - limit.excess) / watts - elapsed * limit.by_energy


@inlined
def _energy_per_soc(pack: Pack, soc: float) -> float:
    """dE/ds in J, which is in proportion to U."""
    return float(pack.capacity * circuit(pack, soc, pack.coolant)[0] / pack.integrals[-1])


@inlined
def backed_off(excess: float, clearance: float) -> float:
    """A limit's excess as a model sees it, so that its plan aims `clearance` inside the limit.

    The true flight then keeps the limit in spite of what the model leaves out. A flight that
    already keeps it is never asked for more room, since there may be none.
    """
    return excess + clearance if excess > ROUNDING / 2 else min(excess + clearance, 0.0)


@kernel(_STAGES, _PLAN, _CELLS, 0.0, 0.0)
def price(
    stages: Records, plan: Records, cells: Records, energy_price: float, clearance: float
) -> tuple[float, float, float]:
    """The backward pass, which makes the flown `stages` into the convex model.

    Returns three sums in kg: the flown plan's true cost, the size against which a gap is judged,
    and what the plan costs in the model plus Σ multiplier · slack of the cell's limits.
    """
    theta, psi = 0.0, 0.0
    fuel, wear, used, priced = 0.0, 0.0, 0.0, 0.0
    for index in range(len(stages) - 1, -1, -1):
        stage, step, cell = stages[index], plan[index], cells[index]
        power, duration, count = step.power, stage.duration, stage.count
        fuel += count * duration * step.flow
        wear += count * duration * battery_cost(stage, power)
        used += count * duration * power
        step.fuel_to_go, step.battery_cost_to_go = fuel, wear

        theta += cell.floor_multiplier * cell.floor_per_kelvin
        theta += cell.heat_multiplier / TEMPERATURE_SCALE
        cell.temperature_costate, cell.charge_costate = theta, psi
        heat_price = cell.heating * theta
        loss_price = duration * cell.bus_value + heat_price
        # The cost of one more watt: its heat, its effect on this step's k, and on later steps.
        slope = 2 * stage.battery_loss * power * heat_price
        slope -= duration * (loss_price * cell.loss_by_energy / 2 + psi)
        theta = cell.retention * theta + loss_price * cell.loss_by_temperature
        psi += loss_price * cell.loss_by_energy
        slack = -cell.heat_multiplier * cell.heat_excess if cell.heat_multiplier else 0.0
        for limit in (cell.discharge, cell.charge):
            if limit.multiplier:
                slope += limit.multiplier * limit.by_power
                theta += limit.multiplier * limit.by_temperature
                psi += limit.multiplier * limit.by_energy
                slack -= limit.multiplier * limit.excess

        # Heat that is wanted would be a concave cost, so then only its tangent is kept.
        quadratic = max(heat_price, 0.0) * stage.battery_loss / duration
        stage.battery_cost.quadratic += quadratic
        stage.battery_cost.linear += slope / duration - 2 * quadratic * power
        priced += count * (duration * battery_cost(stage, power) + max(slack, 0.0))
        raised = backed_off(cell.floor_excess, clearance) - cell.floor_excess
        stage.energy_floor += clip(raised * stage.energy_max, 0.0, _headroom(stage, step))
    electricity = energy_price * used
    return fuel + wear + electricity, fuel + wear + abs(electricity), fuel + priced + electricity


@inlined
def _headroom(stage: Record, step: Record) -> float:
    """How many J a floor is below the full battery."""
    return max(float(stage.energy_max - floor_at(stage, state_after(stage, step)[0])), 0.0)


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
        rates = tariff(stage, best.energy_costate, 1.0, 0.0)
        gain, _ = supply_slopes(stage, best.power, supply(stage, best.power))
        bus_slope = max(1 - 2 * stage.battery_loss * best.power, 1e-9)
        cell.bus_value = marginal_cost(stage, best, best.mass_costate, rates) * gain / bus_slope
        cell.floor_multiplier, later = max(best.energy_costate - later, 0.0), best.energy_costate
        cell.heat_multiplier = cell.discharge.multiplier = cell.charge.multiplier = 0.0
