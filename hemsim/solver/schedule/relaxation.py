"""The Lagrangian relaxation of each step, in each mode, at many energy costates.

A line is one energy costate λ in kg/J. Let g be the cost so far in kg, and x the energy in J that
is left in all batteries above the bottom of their window. Along a line,

    w[k+1]·g[k+1] − λ·x[k+1]  ≥  w[k]·g[k] − λ·x[k] + (total[k+1] − total[k])

for every way of flying step k in that mode, at any mass. The step's share of `total` is the least
of its Hamiltonian, by the terms of `solver/certificate.py`. Demand is convex in mass, so its
tangent at a reference plan bounds it from below, and the mass costates w take up the tangent's
slope.

Without battery costs, g is the fuel burnt, f. With them, the part that is the same on every joule
drawn joins the price of electricity. The rest, C, costs but does not lighten the aircraft, so
g = f + C/ω, where ω is the reference plan's mass costate. A line whose w is not ω then errs by a
small multiple of C, which is bounded by the least and the most that C can be.

A surcharge on fuel joins C at the edge where it ends. If it falls there by Δσ, then C grows by Δσ·f
and ω falls by Δσ. So g is only multiplied by the ratio of the two ω, and w is divided by it.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver.certificate import Tariff, marginal_cost, newton_power, step_gap, tariff
from hemsim.solver.dwell import Floats, Mask, Steps
from hemsim.solver.rollout import PLAN, mass_margin_of_power
from hemsim.stages.compiling import helper, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    clip,
    demand,
    fuel_flow,
    power_for,
    rounding,
    shaft_demand,
    supply,
)

# At each edge: ω, and the least and the most that C can be by then, in kg.
# `weight` is ω as a step arrives at the edge, and `weight_after` as the next one leaves it.
BATTERY_COSTS = np.dtype([(name, "f8") for name in ("weight", "weight_after", "least", "most")])

# Below this mass costate a line would reward burning fuel to lose mass, so ν is held back instead.
_LEAST_WEIGHT = 1e-3
# The first prices, as multiples of the fuel map's slope. The highest stand for "cannot be had".
_FIRST = (0.0, 0.5, 1.0, 1.5, 2.5, 5.0, 10.0, 20.0, 40.0, 100.0, 1000.0)
_SAMPLES = 32


def split_battery_costs(
    stages: Records, reference: Records, most_burnt: Floats
) -> tuple[float, Records]:
    """Return the battery cost in kg/J that every joule drawn pays, and the range of the rest, C.

    `most_burnt` is the most kg that any schedule can have burnt by the end of each step.
    """
    edges, costs = np.zeros(len(stages) + 1, BATTERY_COSTS), stages["battery_cost"]
    edges["weight"] = edges["weight_after"] = 1.0
    linear, quadratic, wear = costs["linear"], costs["quadratic"], costs["wear"]
    surcharges = stages["fuel_surcharge"]
    if not (linear.any() or quadratic.any() or wear.any() or surcharges.any()):
        return 0.0, edges
    offset = max(float((linear + wear).min()), 0.0)
    widest = (stages["energy_max"] - stages["energy_min"]) / stages["duration"]
    lowest, highest = (stages[name].clip(-widest, widest) for name in ("power_min", "power_max"))
    powers = np.array([lowest, np.clip(0.0, lowest, highest), highest])
    system_seconds = stages["count"] * stages["duration"]

    def extremes(price: Floats | float) -> tuple[Floats, Floats]:
        """The least and the most that each step can add to C, summed, if c₁ were this price."""
        # The cost is convex, and straight on each side of zero but for its square.
        straight = (price - offset) * powers + wear * np.maximum(powers, 0.0)
        least, most = straight.min(axis=0), (straight + quadratic * powers**2).max(axis=0)
        return np.cumsum(system_seconds * least), np.cumsum(system_seconds * most)

    # Summed by parts, Σ c₁·δ·P is also within the battery's window times all the changes of c₁.
    changes = np.abs(linear) + np.cumsum(np.abs(np.diff(linear, prepend=linear[0])))
    swing = changes * stages["count"] * (stages["energy_max"] - stages["energy_min"])
    (least, most), (least_of_rest, most_of_rest) = extremes(linear), extremes(0.0)
    edges["least"][1:] = np.maximum(least, least_of_rest - swing)
    edges["most"][1:] = np.minimum(most, most_of_rest + swing)

    falls = -np.diff(surcharges, append=0.0)  # at the end of each step
    edges["most"][1:] += np.cumsum(falls * most_burnt)
    edges["weight_after"][1:-1] = np.maximum(reference["fuel_weight"] - falls, 0.1)[:-1]
    edges["weight_after"][0] += surcharges[0]
    edges["weight"] = edges["weight_after"] + np.append(0.0, falls)
    return offset, edges


@helper
def _minimise(stage: Record, step: Record, needed: float, weight: float, rates: Tariff) -> float:
    """Move `step` near to the least of w·φ + the tariff, by Newton's method. Returns that sum."""
    step.demand = needed
    step.low = power_for(stage, needed - stage.load_max)
    step.high = max(power_for(stage, needed - stage.load_min), step.low)
    power = clip(step.power, step.low, step.high)
    for _ in range(6 if step.low < step.high else 0):
        last, power = power, newton_power(stage, step, power, weight, rates)
        if abs(power - last) <= 0.02 * (step.high - step.low):
            break
    step.power = power
    step.load = clip(needed - supply(stage, power), stage.load_min, stage.load_max)
    step.flow = fuel_flow(stage, step.load)
    linear, quadratic, wear = rates
    return float(weight * step.flow + power * (linear + quadratic * power) + wear * max(power, 0.0))


@helper
def _sample_draws(
    modes: Records,
    reference: Records,
    until: Steps,
    step: Record,
    price: float,
    offset: float,
    draws: Floats,
) -> None:
    """Estimate the energy in J drawn at this price in each mode, and last in the cheapest."""
    count, kinds = modes.shape
    stride = 1 + count // _SAMPLES
    for kind in range(kinds + 1):
        draws[kind] = 0.0
    for index in range(stride // 2, count, stride):
        least, best, weight = math.inf, 0.0, max(reference[index].fuel_weight, 0.1)
        for kind in range(kinds):
            stage = modes[index, kind]
            if until[index, kind] > index:
                rates = tariff(stage, price, 1.0, offset)
                cost = _minimise(stage, step, reference[index].demand, weight, rates)
                drawn = step.power * stage.duration * stride
                draws[kind] += drawn / (kinds - 1)
                if cost < least:
                    least, best = cost, drawn
        draws[kinds] += best


@kernel(
    np.empty((0, 0), STAGE), np.empty(0, PLAN), np.empty((0, 0), np.int64), 0.0, 0.0, np.empty(0)
)
def choose_prices(
    modes: Records, reference: Records, until: Steps, final: float, offset: float, prices: Floats
) -> None:
    """Fill `prices` with the lines' λ, unsorted. The `final` costate must be among them.

    The error between two lines grows as the change in price times the change in energy drawn, so
    each new line halves the interval in which that product is largest.
    """
    first = modes[0, -1]
    usual = (1 + first.fuel_surcharge) * first.fuel.linear
    window = first.energy_max - first.energy_min
    scratch = np.zeros(1, PLAN)
    draws = np.empty((len(prices), modes.shape[1] + 1))
    above = np.empty(len(prices), np.int64)  # the index of the next higher price
    for line in range(len(prices) - 1):
        if line < len(_FIRST):
            prices[line] = usual * _FIRST[line]
            above[line] = line + 1 if line < len(_FIRST) - 1 else -1
        else:
            worst, most = 0, -1.0
            for low in range(line):
                high, change = above[low], 0.1 * window + 1e-9
                if high >= 0:
                    for kind in range(draws.shape[1]):
                        change += abs(draws[low, kind] - draws[high, kind])
                    error = change * (prices[high] - prices[low]) / max(prices[high], usual) ** 2
                    if error > most:
                        worst, most = low, error
            prices[line] = (prices[worst] + prices[above[worst]]) / 2
            above[line], above[worst] = above[worst], line
        _sample_draws(modes, reference, until, scratch[0], prices[line], offset, draws[line])
    prices[-1] = final


@kernel(
    np.empty((0, 0), STAGE),
    np.empty(0, PLAN),
    np.empty(0),
    0.0,
    np.empty(0, BATTERY_COSTS),
    np.empty((0, 0, 0)),
    np.empty((0, 0, 0)),
)
def trace_lines(
    modes: Records,
    reference: Records,
    prices: Floats,
    offset: float,
    costs: Records,
    weights: Floats,
    totals: Floats,
) -> None:
    """Fill `weights` (w) and `totals` (kg), by edge, mode and line, going backward from the end.

    `offset` and `costs` are from `split_battery_costs`.
    """
    count, kinds = modes.shape
    scratch = np.zeros(len(prices), PLAN)
    for kind in range(kinds):
        for line in range(len(prices)):
            weights[count, kind, line], totals[count, kind, line] = 1.0, 0.0
        for index in range(count - 1, -1, -1):
            stage, flown, cost = modes[index, kind], reference[index], costs[index]
            tilt, burnt = stage.mass_loss * flown.demand_slope, reference[0].mass - flown.mass
            per_weight, per_later_weight = 1 / cost.weight_after, 1 / costs[index + 1].weight
            jump = costs[index + 1].weight / costs[index + 1].weight_after
            for line in range(len(prices)):
                step, weight = scratch[line], jump * weights[index + 1, kind, line]
                rates = tariff(stage, prices[line], weight * per_later_weight, offset)
                least = _minimise(stage, step, flown.demand, weight, rates)
                marginal = marginal_cost(stage, step, weight, rates)
                if marginal * tilt > weight - _LEAST_WEIGHT and tilt > 0:
                    marginal = max(weight - _LEAST_WEIGHT, 0.0) / tilt
                least -= step_gap(stage, step, weight, rates, marginal)
                gained = stage.count * stage.duration * least + marginal * tilt * burnt
                earlier = weight - marginal * tilt
                drift = weight * per_later_weight - earlier * per_weight
                gained += min(drift * cost.least, drift * cost.most)
                weights[index, kind, line] = earlier
                totals[index, kind, line] = totals[index + 1, kind, line] - gained


@kernel(np.empty((0, 0), STAGE), np.empty(0, PLAN), np.empty((0, 0)))
def fuel_to_burn(modes: Records, reference: Records, fuel: Floats) -> None:
    """Fill `fuel`, by step and mode, with the kg that must have been burnt by the step's end.

    The aircraft must be light enough for the step's cap, and for the machines of the mode. A line
    cannot tell that, since its step would rather be a little short of power than pay for it.
    """
    mass = reference[0].mass
    for index in range(len(modes)):
        flown = reference[index]
        for kind in range(modes.shape[1]):
            stage = modes[index, kind]
            forgiven = 2 * rounding(stage, flown.demand) / max(flown.demand_slope, 1e-300)
            heaviest = flown.mass + mass_margin_of_power(stage, flown) + forgiven
            heaviest = min(heaviest, stage.mass_max)
            fuel[index, kind] = mass - heaviest if stage.mass_loss > 0 else -math.inf


@kernel(np.empty((0, 0), STAGE), np.empty((0, 2)), np.empty((0, 0), np.bool_))
def rule_out(modes: Records, masses: Floats, allowed: Mask) -> None:
    """Forbid each mode where its machines cannot meet the demand at any mass in the range."""
    for index in range(len(modes)):
        drive = modes[index, 0].drive
        vertex = -drive.linear / (2 * drive.quadratic) if drive.quadratic else -drive.linear * 1e30
        mass = clip(vertex, masses[index, 0], masses[index, 1])
        for kind in range(modes.shape[1]):
            stage = modes[index, kind]
            needed, _ = demand(stage, shaft_demand(stage, mass)[0])
            if needed - stage.load_max - stage.supply_max > 2 * rounding(stage, needed):
                allowed[index, kind] = False


@kernel(np.empty((0, 0), STAGE), np.empty((0, 2)), np.empty(0))
def lighten(modes: Records, masses: Floats, start_fuel: Floats) -> None:
    """From the first row on, lower the least mass by the most that any mode can burn."""
    for index in range(len(modes) - 1):
        most = 0.0
        for kind in range(modes.shape[1]):
            stage = modes[index, kind]
            for end in range(2):
                needed, _ = demand(stage, shaft_demand(stage, masses[index, end])[0])
                load = clip(needed - stage.supply_min, stage.load_min, stage.load_max)
                most = max(most, stage.mass_loss * fuel_flow(stage, load))
        masses[index + 1, 0] = masses[index, 0] - most - start_fuel[index]
