"""The backward pass: the costates and the duality gap, which bound the optimum from below.

Give the power balance u ≥ D(m) − B(P) a multiplier ν ≥ 0 in kg/J, the marginal cost of demand, and
replace D by its tangent at the flown mass, which lies below it. The Lagrangian is then linear in
the states, and they drop out of it if the costates follow the adjoint equations

    w_{k−1} = w_k − n·δ_k·ν_k·D′_k − n·s·μ − η + σ_{k−1} − σ_k,    w = 1 + σ on the last step,
    λ_{k−1} = λ_k + μ − μ_full,                                    λ = b after the last step.

Here μ, μ_full and η ≥ 0 are the multipliers of the floor, the full battery and the cap between the
two steps. A step on the ground sets the mass anew, so w = 1 + σ there as well. What is left
separates by step. By weak duality no plan costs less than J − gap, where J is the flown plan's cost
and

    gap = n·Σ δ_k·(H_k as flown − min over P and u of (H_k + ν_k·(D_k − B_k(P) − u)))
          + Σ each multiplier · the slack of its limit,

with P and u each within its own limits. The bound holds for any costates and any ν ≥ 0, so a poor
choice loosens it but never breaks it. In the code, n·δ is `mass_loss`.

Prices and costates
-------------------
The projection knows only of energy, so it reports a limit that involves the mass as a fall in its
price p, though in truth a part of that fall is a jump in w. Multiplying a step's Hamiltonian by a
constant does not move its minimum. So the iteration works on H/scale, whose weight ŵ of fuel
(`fuel_weight`) has no such jumps, and the true costates are

    w = scale·ŵ,    λ = scale·(p + offset) − offset,

    H/scale = ŵ·φ + (p + offset)·P + (c(P) − offset·P)/scale.

`scale` is 1 at the end, and is multiplied by a factor κ at each such limit that binds. 1/scale is
`cost_weight`, and the terms in P are the `Tariff`. The constant `offset`, in kg/J, is a typical
slope of c. It keeps the last term small, which matters because the iteration knows only the last
scale. If no limit on mass binds, scale = 1, and then w = ŵ and λ = p.
"""

from __future__ import annotations

import math
from typing import TypeAlias

from hemsim.solver.rollout import mass_margin, state_after
from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import (
    Record,
    Records,
    added_cost,
    clip,
    floor_at,
    fuel_slopes,
    power_value,
    shrink,
    supply,
    supply_slopes,
)

# The battery's part of a Hamiltonian, a₁·P + a₂·P² + a₃·max(P, 0) in kg/s, as (a₁, a₂, a₃).
Tariff: TypeAlias = tuple[float, float, float]

# Below this scale fuel is all but free, and its weight against battery costs is held.
LEAST_SCALE = 1e-3


@helper
def certify(stages: Records, plan: Records, energy_price: float, offset: float) -> float:
    """The duality gap in kg of the flown plan at its prices. Also writes its costates.

    Any `offset` gives a true bound, if no price is below −`offset`.
    """
    weight, later_price, scale, cost_weight = 1.0, energy_price, 1.0, 1.0
    fuel, cost, gap, later_surcharge = 0.0, 0.0, 0.0, 0.0
    for index in range(len(stages) - 1, -1, -1):
        stage, step = stages[index], plan[index]
        if stage.fuel_surcharge != later_surcharge or stage.ground_mass:
            rise, later_surcharge = stage.fuel_surcharge - later_surcharge, stage.fuel_surcharge
            if stage.ground_mass:  # fuel that was burnt before this step lightens nothing after it
                rise = 1 + stage.fuel_surcharge - scale * weight
            if scale >= LEAST_SCALE:
                weight += rise / scale
            else:  # w cannot hold it, so the bound does without the surcharge on this much fuel
                gap += rise * _fuel_up_to(stages, plan, index)
        if step.price != later_price or step.held_floor > 0:
            slackness, factor = _limit_gap(stages, plan, index, weight, later_price, offset)
            gap += scale * slackness
            scale *= factor
            cost_weight = 1 / max(scale, LEAST_SCALE)

        price = step.price + offset
        marginal = marginal_cost(stage, step, weight, tariff(stage, price, cost_weight, offset))
        true_tariff = tariff(stage, scale * price, 1.0, offset)
        system_seconds = stage.count * stage.duration
        gap += system_seconds * step_gap(stage, step, scale * weight, true_tariff, scale * marginal)
        fuel += system_seconds * step.flow
        cost += system_seconds * added_cost(stage, step.power, step.flow)

        step.fuel_weight = weight
        step.mass_costate, step.energy_costate = scale * weight, scale * price - offset
        step.fuel_to_go, step.added_cost_to_go, step.gap_to_go = fuel, cost, gap
        weight -= stage.mass_loss * step.demand_slope * marginal
        step.mass_value = 1 + stage.fuel_surcharge - scale * weight
        later_price = step.price
    return gap


@helper
def _fuel_up_to(stages: Records, plan: Records, last: int) -> float:
    """The kg that the plan has burnt by the end of step `last`."""
    fuel = 0.0
    for index in range(last + 1):
        fuel += stages[index].count * stages[index].duration * plan[index].flow
    return fuel


@helper
def _limit_gap(
    stages: Records, plan: Records, index: int, weight: float, later_price: float, offset: float
) -> tuple[float, float]:
    """Multiplier · slack in kg for the limit after a step, and the factor κ on earlier costates.

    With p + offset written p before the limit and p′ after it, the adjoint equations read
    κ·p = p′ + μ − μ_full and κ·w = w − n·s·μ − η. So

        on a floor   κ = (w + n·s·p′) / (w + n·s·p),   which is 1 if the floor is flat;
        on a cap     κ = p′/p and η = (1 − κ)·w,       or κ = 0 if the battery is full as well.
    """
    stage, step = stages[index], plan[index]
    mass, energy = state_after(stage, step)
    before, after = step.price + offset, later_price + offset
    if step.held_floor > 0 and weight > 0:
        if step.held_floor >= stage.energy_max:
            unfilled = stage.count * after * (stage.energy_max - energy)
            return weight * mass_margin(stages, plan, index) + unfilled, 0.0
        if before > after:
            factor = after / before
            return (1 - factor) * weight * mass_margin(stages, plan, index), factor
    if before <= after:
        return stage.count * (after - before) * (stage.energy_max - energy), 1.0

    # `coupling` is n·s. A floor that would make κ negative gets no multiplier, and E_min takes it.
    floor, coupling = floor_at(stage, mass), stage.floor_slope * stage.mass_loss / stage.duration
    if floor < stage.energy_min or (coupling != 0 and min(weight, weight + coupling * before) <= 0):
        floor, coupling = stage.energy_min, 0.0
    factor = (weight + coupling * after) / (weight + coupling * before) if coupling != 0 else 1.0
    return stage.count * (factor * before - after) * (energy - floor), factor


@inlined
def tariff(stage: Record, price: float, cost_weight: float, offset: float) -> Tariff:
    """price·P + cost_weight·(c(P) − offset·P)."""
    cost = stage.battery_cost
    linear = price + cost_weight * (cost.linear - offset)
    return linear, cost_weight * cost.quadratic, cost_weight * cost.wear


@inlined
def newton_power(stage: Record, step: Record, power: float, weight: float, rates: Tariff) -> float:
    """One Newton step from `power` toward the P in W that minimises w·φ + the tariff."""
    linear, quadratic, wear = rates
    value, curvature = power_value(stage, step.demand, power)
    saving = weight * value - linear - 2 * quadratic * power
    curvature = weight * curvature + 2 * quadratic
    if curvature > 0:
        best = power + saving / curvature
        if wear > 0:
            best = shrink(best, wear / curvature)
    else:
        best = step.high if saving > wear else 0.0 if saving > 0 else step.low
    return clip(best, step.low, step.high)


@inlined
def marginal_cost(stage: Record, step: Record, weight: float, rates: Tariff) -> float:
    """ν in kg/J: the cost of one more watt of demand, where the step's Hamiltonian is least.

    The turbine gives it for w·Φ′, and the battery for (the tariff's slope)/B′. The two are equal
    unless a machine is on a limit, and then the other sets the margin.
    """
    if step.demand - stage.supply_min <= stage.load_min:
        return 0.0  # power is dumped whatever the battery does
    linear, quadratic, wear = rates
    power = newton_power(stage, step, clip(step.power, step.low, step.high), weight, rates)
    supplied = supply(stage, power)
    supply_slope, supply_bend = supply_slopes(stage, power, supplied)  # B′ and −B″
    load = clip(step.demand - supplied, stage.load_min, stage.load_max)
    fuel_slope, fuel_bend = fuel_slopes(stage, load)  # Φ′ and Φ″
    by_turbine = max(weight * fuel_slope, 0.0)
    slope = linear + 2 * quadratic * power + (wear if power > 0 or stage.power_min >= 0 else 0.0)
    by_battery: float = max(slope, 0.0) / supply_slope if supply_slope > 0 else by_turbine

    # A machine on its lower limit needs ν ≤ its own cost, and one on its upper limit ν ≥ that.
    if stage.power_max <= stage.power_min:  # the battery has no choice
        return by_turbine
    if power <= stage.power_min:  # and if `high` is here too, the turbine is idle as well
        return min(by_turbine, by_battery) if step.high <= power else by_turbine
    if power >= stage.power_max:  # and if `low` is here too, the turbine is flat out as well
        return max(by_turbine, by_battery) if step.low >= power else by_turbine
    if power <= step.low or power >= step.high:  # only the turbine is on a limit
        return by_battery
    if wear > 0 and power == 0:  # the kink holds the battery as a limit would
        return by_turbine
    # Both are free, so either ν is valid. An error costs least if the flatter cost sets it.
    turbine_curvature = weight * fuel_bend * supply_slope * supply_slope
    battery_curvature = weight * fuel_slope * supply_bend + 2 * quadratic
    return by_battery if turbine_curvature > battery_curvature else by_turbine


@inlined
def step_gap(stage: Record, step: Record, weight: float, rates: Tariff, marginal: float) -> float:
    """By how many kg/s the flown w·φ + tariff can exceed the least that the step allows."""
    return _turbine_gap(stage, step, weight, marginal) + _battery_gap(stage, step, rates, marginal)


@inlined
def _turbine_gap(stage: Record, step: Record, weight: float, marginal: float) -> float:
    """At least  w·Φ(load) − ν·D − min over u of (w·Φ(u) − ν·u), from a parabola below w·Φ."""
    down, up = stage.load_min - step.load, stage.load_max - step.load
    tangent, bend = fuel_slopes(stage, step.load)
    gradient = weight * tangent - marginal
    # In series Φ is quartic, and Φ″ rises with the load. So its least value bounds Φ from below,
    # and its most from above.
    if stage.series and (gradient > 0 or weight < 0):
        bend = fuel_slopes(stage, stage.load_min if weight >= 0 else stage.load_max)[1]
    bend *= weight
    move = down if gradient > 0 else up
    if bend > 0:
        move = clip(-gradient / bend, down, up)
    return float(marginal * (step.load - step.demand) - move * (gradient + bend * move / 2))


@inlined
def _battery_gap(stage: Record, step: Record, rates: Tariff, marginal: float) -> float:
    """At least  T(power) − min over p of (T(p) − ν·B(p)), where T is the tariff."""
    linear, quadratic, wear = rates
    if quadratic > 0 or wear > 0:
        return _curved_battery_gap(stage, step, rates, marginal)
    best = _cheapest_power(stage, linear, marginal)
    return float(linear * (step.power - best) + marginal * supply(stage, best))


@helper
def _curved_battery_gap(stage: Record, step: Record, rates: Tariff, marginal: float) -> float:
    """`_battery_gap` for a tariff with a kink or a square.

    With both a₂·p² and B curved the minimum has no closed form. Either one's tangent at the flown
    power gives a bound that has, and the better of the two is taken.
    """
    linear, quadratic, wear = rates
    power, least, most = step.power, stage.power_min, stage.power_max
    slope = linear + 2 * quadratic * power
    best = _cheapest_power(stage, slope + wear, marginal)
    if best <= 0:
        best = min(_cheapest_power(stage, slope, marginal), clip(0.0, least, most))
    worn = wear * (max(power, 0.0) - max(best, 0.0))
    gap = slope * (power - best) + worn + marginal * supply(stage, best)
    if quadratic > 0 and least <= power <= most:
        supplied = supply(stage, power)
        slope -= marginal * supply_slopes(stage, power, supplied)[0]
        best = clip(shrink(power - slope / (2 * quadratic), wear / (2 * quadratic)), least, most)
        move, worn = best - power, wear * (max(power, 0.0) - max(best, 0.0))
        gap = min(gap, worn - move * (slope + quadratic * move) + marginal * supplied)
    return float(gap)


@inlined
def _cheapest_power(stage: Record, price: float, marginal: float) -> float:
    """The p in W that minimises price·p − ν·B(p) within the battery's limits.

    It solves ν·B′(p) = price. Let r be the battery's resistance over its voltage squared, and
    a + b·x + q·x² a parallel motor's map (the identity in series), with d = b² − 4·q·a. Then

        B′ = (1 − 2·r·p) / √(d + 4·q·(p − r·p²)).

    Squaring gives 1 − 2·r·p = price·√((d·r + q)/K), with K = ν²·r + price²·q. In a form that holds
    for r = 0 too, p = (ν² − price²·d) / (2·K·(1 + (1 − 2·r·p))). If K = 0, B is straight.
    """
    if price < 0:
        return float(stage.power_max)
    loss = stage.battery_loss
    quadratic, slope_squared = 0.0, 1.0  # q and d
    if not stage.series:
        motor = stage.motor
        quadratic = motor.quadratic
        slope_squared = motor.linear * motor.linear - 4 * quadratic * motor.constant
    pull = marginal * marginal - price * price * slope_squared
    stiffness = marginal * marginal * loss + price * price * quadratic
    if stiffness > 0:
        bus_slope = price * math.sqrt(max(slope_squared * loss + quadratic, 0.0) / stiffness)
        return clip(pull / (2 * stiffness * (1 + bus_slope)), stage.power_min, stage.power_max)
    return float(stage.power_max if pull > 0 else stage.power_min)
