"""Each mode's steps, minimised at many prices of battery energy.

A line is one price λ. Along it, with f the fuel burnt and x the energy left in all batteries,

    w[i+1]·f[i+1] − λ·x[i+1]  ≥  w[i]·f[i] − λ·x[i] + (total[i+1] − total[i])

for every way of flying step i in that mode, at any mass. Demand is convex in mass, so its tangent
bounds it from below, and the weights w take up the tangent's slope. These are the certificate's
terms, which hold for any marginal cost ν ≥ 0.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hemsim.solver.certificate import marginal_cost, step_gap
from hemsim.solver.rollout import PLAN
from hemsim.stages.compiling import helper, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    clip,
    fuel_flow,
    power_for,
    power_value,
    supply,
)

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Steps: TypeAlias = NDArray[np.int64]

# Below this weight a line would reward burning fuel to lose mass, so ν is held back instead.
_LEAST_WEIGHT = 1e-3
# The first prices, as multiples of the usual one. The highest stand for "cannot be had".
_FIRST = (0.0, 0.5, 1.0, 1.5, 2.5, 5.0, 10.0, 20.0, 40.0, 100.0, 1000.0)
_SAMPLES = 32


@helper
def _respond(stage: Record, step: Record, needed: float, weight: float, price: float) -> float:
    """Move `step` to the least of w·flow + λ·power, starting from its power. Returns ν there."""
    step.demand, step.energy_costate = needed, price
    step.low = power_for(stage, needed - stage.load_max)
    step.high = max(power_for(stage, needed - stage.load_min), step.low)
    power = clip(step.power, step.low, step.high)
    for _ in range(6 if step.low < step.high else 0):
        value, curvature = power_value(stage, needed, power)
        excess, last = weight * value - price, power
        move = excess / (weight * curvature) if curvature > 0 else math.copysign(math.inf, excess)
        power = clip(power + move, step.low, step.high)
        if abs(power - last) <= 0.02 * (step.high - step.low):
            break
    step.power = power
    step.load = clip(needed - supply(stage, power), stage.load_min, stage.load_max)
    step.flow = fuel_flow(stage, step.load)
    return marginal_cost(stage, step, weight)


@helper
def _draws(
    modes: Records, near: Records, until: Steps, step: Record, price: float, draws: Floats
) -> None:
    """The energy that sampled steps draw at this price in each mode, and last in the cheapest."""
    count, kinds = modes.shape
    stride = 1 + count // _SAMPLES
    for kind in range(kinds + 1):
        draws[kind] = 0.0
    for index in range(stride // 2, count, stride):
        least, best, weight = math.inf, 0.0, max(near[index].mass_costate, 0.1)
        for kind in range(kinds):
            stage = modes[index, kind]
            if until[index, kind] > index:
                _respond(stage, step, near[index].demand, weight, price)
                drawn = step.power * stage.duration * stride
                draws[kind] += drawn / (kinds - 1)
                cost = weight * step.flow + price * step.power
                if cost < least:
                    least, best = cost, drawn
        draws[kinds] += best


@kernel(np.empty((0, 0), STAGE), np.empty(0, PLAN), np.empty((0, 0), np.int64), 0.0, np.empty(0))
def choose_prices(modes: Records, near: Records, until: Steps, own: float, prices: Floats) -> None:
    """Fill `prices`, unsorted, by halving wherever the price and the energy drawn change most.

    `near` is a flown plan, and `own` a price that must be among them.
    """
    first = modes[0, -1]
    usual, window = first.fuel.linear, first.energy_max - first.energy_min
    scratch = np.zeros(1, PLAN)
    draws = np.empty((len(prices), modes.shape[1] + 1))
    above = np.empty(len(prices), np.int64)  # the index of the next higher price
    for line in range(len(prices) - 1):
        if line < len(_FIRST):
            prices[line], above[line] = (
                usual * _FIRST[line],
                line + 1 if line < len(_FIRST) - 1 else -1,
            )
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
        _draws(modes, near, until, scratch[0], prices[line], draws[line])
    prices[-1] = own


@kernel(
    np.empty((0, 0), STAGE),
    np.empty(0, PLAN),
    np.empty(0),
    np.empty((0, 0, 0)),
    np.empty((0, 0, 0)),
)
def trace_lines(
    modes: Records, near: Records, prices: Floats, weights: Floats, totals: Floats
) -> None:
    """Fill `weights` and `totals`, by edge, mode and line. Tangents are at the masses of `near`."""
    count, kinds = modes.shape
    scratch = np.zeros(len(prices), PLAN)
    for kind in range(kinds):
        for line in range(len(prices)):
            weights[count, kind, line], totals[count, kind, line] = 1.0, 0.0
        for index in range(count - 1, -1, -1):
            stage, flown = modes[index, kind], near[index]
            tilt, burnt = stage.mass_loss * flown.demand_slope, near[0].mass - flown.mass
            for line in range(len(prices)):
                step, weight = scratch[line], weights[index + 1, kind, line]
                marginal = _respond(stage, step, flown.demand, weight, prices[line])
                if tilt > 0:
                    marginal = min(marginal, max(weight - _LEAST_WEIGHT, 0.0) / tilt)
                least = weight * step.flow + step.energy_costate * step.power
                least -= step_gap(stage, step, weight, marginal)
                gained = stage.count * stage.duration * least + marginal * tilt * burnt
                weights[index, kind, line] = weight - marginal * tilt
                totals[index, kind, line] = totals[index + 1, kind, line] - gained
