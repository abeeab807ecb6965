"""The backward pass: a Lagrangian lower bound on the cost of every plan.

The cost is the fuel, plus `energy_price` kg for each joule by which the batteries end lower.

The bound is written as the flown plan's cost less one gap for each step. It holds for any prices
and for any marginal costs ν ≥ 0, so a poor choice of them loosens it but never breaks it.
"""

from __future__ import annotations

import math

from hemsim.solver.mass_limit import spare_mass
from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import (
    Record,
    Records,
    advance,
    clip,
    fuel_slopes,
    power_value,
    supply,
    supply_slopes,
)


@helper
def certify(stages: Records, plan: Records, energy_price: float) -> float:
    """The gap in kg between the flown plan and the bound at its prices. Also sets the weights."""
    weight, later_price = 1.0, energy_price
    fuel, gap = 0.0, 0.0
    scale = 1.0  # what a mass limit further on leaves of this step's dual variables
    for index in range(len(stages) - 1, -1, -1):
        stage, step = stages[index], plan[index]
        drop = step.energy_costate - later_price
        if drop > 0 and step.held_floor > 0:
            # Here the price falls because of the next step's mass limit, not an empty battery.
            kept = later_price / step.energy_costate
            gap += scale * (1 - kept) * weight * spare_mass(stages[index + 1], plan[index + 1])
            scale *= kept
        elif drop != 0:
            _, left = advance(stage, step.mass, step.energy, step.flow, step.power)
            limit = stage.energy_floor if drop > 0 else stage.energy_max
            gap += scale * stage.count * drop * (left - limit)

        marginal = marginal_cost(stage, step, weight)
        loss = step_gap(stage, step, weight, marginal)
        gap += scale * stage.count * stage.duration * loss
        fuel += stage.count * stage.duration * step.flow
        step.mass_costate, step.fuel_to_go, step.gap_to_go = weight, fuel, gap
        weight -= stage.mass_loss * step.demand_slope * marginal
        later_price = step.energy_costate
    return gap


@inlined
def marginal_cost(stage: Record, step: Record, weight: float) -> float:
    """ν, the cost of one more watt of demand, where one Newton step puts the step's optimum."""
    if step.demand - stage.supply_min <= stage.load_min:
        return 0.0  # power is dumped whatever the battery does
    power = clip(step.power, step.low, step.high)
    value, curvature = power_value(stage, step.demand, power)
    excess = weight * value - step.energy_costate
    if weight * curvature > 0:
        power = clip(power + excess / (weight * curvature), step.low, step.high)
    else:
        power = step.high if excess > 0 else step.low

    supplied = supply(stage, power)
    gain, droop = supply_slopes(stage, power, supplied)
    load = clip(step.demand - supplied, stage.load_min, stage.load_max)
    marginal, bend = fuel_slopes(stage, load)
    by_turbine = max(weight * marginal, 0.0)
    by_battery: float = step.energy_costate / gain if gain > 0 else by_turbine
    # A machine on a limit cannot set the margin. If neither is on one, the flatter cost does.
    if stage.power_max <= stage.power_min:
        return by_turbine
    if power <= stage.power_min:
        return min(by_turbine, by_battery) if step.high <= power else by_turbine
    if power >= stage.power_max:
        return max(by_turbine, by_battery) if step.low >= power else by_turbine
    if power <= step.low or power >= step.high or bend * gain * gain > marginal * droop:
        return by_battery
    return by_turbine


@inlined
def step_gap(stage: Record, step: Record, weight: float, marginal: float) -> float:
    """By how much w·flow + λ·power, as flown, can be above the least that the step allows."""
    return _turbine_gap(stage, step, weight, marginal) + _battery_gap(stage, step, marginal)


@inlined
def _turbine_gap(stage: Record, step: Record, weight: float, marginal: float) -> float:
    """At least  w·Φ(load) − ν·D − min over u of (w·Φ(u) − ν·u)."""
    down, up = stage.load_min - step.load, stage.load_max - step.load
    tangent, bend = fuel_slopes(stage, step.load)
    tilt = weight * tangent - marginal
    # Φ'' only rises with the load, so its least value bounds Φ from below and its most from above.
    if stage.series and (tilt > 0 or weight < 0):
        bend = fuel_slopes(stage, stage.load_min if weight >= 0 else stage.load_max)[1]
    bend *= weight
    move = down if tilt > 0 else up
    if bend > 0:
        move = clip(-tilt / bend, down, up)
    return float(marginal * (step.load - step.demand) - move * (tilt + bend * move / 2))


@inlined
def _battery_gap(stage: Record, step: Record, marginal: float) -> float:
    """λ·power − min over p of (λ·p − ν·B(p)), with the minimiser in closed form."""
    price, loss = step.energy_costate, stage.battery_loss
    quadratic, slope_squared = 0.0, 1.0  # of the motor's map, the latter at zero bus power
    if not stage.series:
        motor = stage.motor
        quadratic = motor.quadratic
        slope_squared = motor.linear * motor.linear - 4 * quadratic * motor.constant
    pull = marginal * marginal - price * price * slope_squared
    stiffness = marginal * marginal * loss + price * price * quadratic
    if stiffness > 0:
        bus_slope = price * math.sqrt(max(slope_squared * loss + quadratic, 0.0) / stiffness)
        best = clip(pull / (2 * stiffness * (1 + bus_slope)), stage.power_min, stage.power_max)
    else:
        best = stage.power_max if pull > 0 else stage.power_min
    return float(price * (step.power - best) + marginal * supply(stage, best))
