"""The paper's iteration, its residuals and its penalty update, in MW, MJ and kg.

It solves the convex relaxation of the problem in `hemsim.solver`, with the masses as variables.
P_b is the battery power, φ the fuel flow, and f_φ(m, P_b) = Φ(D(m) − B(P_b)) the least flow that
meets the demand. ξ and ζ are copies of φ and P_b, χ ≥ 0 is a slack, and Ψ sums duration·x over
the steps so far:

    minimise    Σ δ·(ξ + b·ζ + c(P_b))
    subject to  χ = ξ − f_φ(m, P_b),   m = m₀ − n·Ψξ,   E = E₀ − Ψζ,   ξ = φ,   ζ = P_b,

with bounds on E, φ and P_b. Each of the five constraints has a penalty σ and a scaled multiplier,
in that order. An iteration minimises the augmented Lagrangian in χ, then in ξ and ζ by a banded
solve each, in E and φ by clipping, and in P_b and m by Newton's method, and then updates the
multipliers. A floor that slopes with the mass is taken at the iteration's own masses.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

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
    fuel_slopes,
    power_for,
    shaft_demand,
    shrink,
    supply,
    supply_slopes,
)

Vector: TypeAlias = NDArray[np.float64]

MEGA = 1e6

# One step's variables. `flow` is f_φ at its mass and power.
POINT = np.dtype(
    [(name, "f8") for name in ("chi", "xi", "zeta", "energy", "phi", "power", "mass")]
    + [("flow", "f8"), ("power_max", "f8"), ("multipliers", "f8", (5,))]
)

_IMBALANCE = 5.0  # μ
_LARGEST_CHANGE = 2.0  # τ_max


class Settings(NamedTuple):
    eps_rel: float
    eps_abs: float
    penalty_update_interval: int
    max_iterations: int
    # The authors' program gates on absolute residuals and balances relative ones; the paper
    # prints the reverse.
    balance_relative: bool
    energy_price: float


@kernel(
    np.empty(0, STAGE),
    np.empty(0, POINT),
    np.empty(0),
    0.0,
    0.0,
    Settings(0.0, 0.0, 0, 0, True, 0.0),
    True,
    0,
    0,
)
def iterate(
    stages: Records,
    points: Records,
    sigma: Vector,
    mass: float,
    energy: float,
    settings: Settings,
    warm: bool,
    done: int,
    until: int,
) -> tuple[int, bool]:
    """Carry on from iteration `done`, updating `points` and the penalties `sigma`.

    Returns the iterations done by the end, and whether the residual test was met.
    """
    count = len(stages)
    energy /= MEGA
    if not warm:
        _start(stages, points, mass, energy)
    xi, zeta = np.empty(count), np.empty(count)
    xi_pivots, zeta_pivots = np.empty(count), np.empty(count)
    primal, rates = np.empty(5), np.empty(count)
    for index in range(count):
        rates[index] = 1 / stages[index].duration
    stale = True
    for iteration in range(done + 1, until + 1):
        if stale:
            mass_weight = sigma[1] * (stages[0].mass_loss * rates[0]) ** 2
            factorise(xi_pivots, rates, sigma[0] + sigma[3], mass_weight, 0.0)
            factorise(zeta_pivots, rates, sigma[4], sigma[2], sigma[2])
        _right_hand_sides(stages, points, sigma, mass, energy, settings.energy_price, xi, zeta)
        solve_in_place(xi_pivots, rates, sigma[0] + sigma[3], xi)
        solve_in_place(zeta_pivots, rates, sigma[4], zeta)
        r_scale, s, s_scale = _sweep(stages, points, sigma, mass, energy, xi, zeta, primal)
        r = math.sqrt(primal[0] + primal[1] + primal[2] + primal[3] + primal[4])

        primal_limit = math.sqrt(5 * count) * settings.eps_abs + settings.eps_rel * r_scale
        dual_limit = math.sqrt(2 * count) * settings.eps_abs + settings.eps_rel * s_scale
        if r <= primal_limit and s <= dual_limit:
            return iteration, True
        stale = iteration % settings.penalty_update_interval == 0
        if stale and settings.balance_relative and max(r, s) > 10:
            _rebalance(points, sigma, primal, r_scale, r / r_scale, s / s_scale)
        elif stale and not settings.balance_relative and max(r / r_scale, s / s_scale) > 10:
            _rebalance(points, sigma, primal, 1.0, r, s)
    return until, False


@helper
def _start(stages: Records, points: Records, mass: float, energy: float) -> None:
    """The paper's first iterate: the battery flat out, and the turbine idle."""
    for index in range(len(stages)):
        stage, point = stages[index], points[index]
        most = stage.power_max
        if stage.series:
            most = power_for(stage, demand(stage, stage.motor_max)[0] - stage.load_min)
        point.power = point.zeta = point.power_max = most / MEGA
        point.xi = point.phi = fuel_flow(stage, stage.load_min)
        energy -= stage.duration * point.zeta
        point.mass = mass
        mass -= stage.mass_loss * point.xi
        point.energy = _within_bounds(stage, energy, mass)
        point.flow = fuel_function(stage, point.mass, point.power)[0]
        point.chi = max(point.xi - point.flow, 0.0)
        for row in range(5):
            point.multipliers[row] = 0.0


@helper
def _right_hand_sides(
    stages: Records,
    points: Records,
    sigma: Vector,
    mass: float,
    energy: float,
    energy_price: float,
    xi: Vector,
    zeta: Vector,
) -> None:
    """Write the right-hand sides of the ξ and ζ systems. Products with Ψᵀ are sums from the end."""
    later_mass, later_energy = 0.0, 0.0
    for index in range(len(stages) - 1, -1, -1):
        stage, point = stages[index], points[index]
        dual = point.multipliers
        chi = max(point.xi - point.flow - dual[0], 0.0)
        xi[index] = (
            sigma[0] * (chi + point.flow + dual[0])
            - sigma[1] * stage.mass_loss * later_mass
            + sigma[3] * (point.phi - dual[3])
            - stage.duration
        )
        later_mass += point.mass - mass + dual[1]
        later_energy += point.energy - energy + dual[2]
        pull = sigma[2] * later_energy + energy_price * MEGA
        zeta[index] = sigma[4] * (point.power - dual[4]) - stage.duration * pull


@helper
def _sweep(
    stages: Records,
    points: Records,
    sigma: Vector,
    mass: float,
    energy: float,
    xi: Vector,
    zeta: Vector,
    primal: Vector,
) -> tuple[float, float, float]:
    """Every update but the two solves. Writes each ‖r_n‖²; returns r's scale, ‖s‖ and its scale."""
    for row in range(5):
        primal[row] = 0.0
    burnt = burnt_change = used = 0.0
    b_size = bx_size = s_size = s_scale = 0.0
    for index in range(len(stages)):
        stage, point = stages[index], points[index]
        dual = point.multipliers
        chi = max(point.xi - point.flow - dual[0], 0.0)
        slack = chi - xi[index]
        slack_change = point.chi - point.xi - slack
        xi_change, zeta_change = point.xi - xi[index], point.zeta - zeta[index]
        point.chi, point.xi, point.zeta = chi, xi[index], zeta[index]

        used += stage.duration * point.zeta
        left = energy - used - dual[2]
        point.energy = _within_bounds(stage, left, mass - burnt - stage.mass_loss * point.xi)
        offset = slack + dual[0]
        centre = point.zeta + dual[4]
        point.power = minimise(stage, point, False, offset, sigma[0], sigma[4], centre)
        idle, full = fuel_flow(stage, stage.load_min), fuel_flow(stage, stage.load_max)
        point.phi = clip(point.xi + dual[3], idle, full)
        centre = mass - burnt - dual[1]
        point.mass = minimise(stage, point, True, offset, sigma[0], sigma[1], centre)
        point.flow, mass_slope, power_slope, _ = fuel_function(stage, point.mass, point.power)

        residuals = (
            slack + point.flow,
            point.mass - mass + burnt,
            point.energy - energy + used,
            point.xi - point.phi,
            point.zeta - point.power,
        )
        for row in range(5):
            dual[row] += residuals[row]
            primal[row] += residuals[row] ** 2
        b_size += point.flow**2 + point.mass**2 + point.power**2
        bx_size += slack**2 + burnt**2 + (point.energy + used) ** 2
        bx_size += residuals[3] ** 2 + point.zeta**2
        s_size += (mass_slope * sigma[0] * slack_change + sigma[1] * burnt_change) ** 2
        s_size += (power_slope * sigma[0] * slack_change - sigma[4] * zeta_change) ** 2
        s_scale += (mass_slope * dual[0] + dual[1]) ** 2 + (power_slope * dual[0] - dual[4]) ** 2
        burnt += stage.mass_loss * point.xi
        burnt_change += stage.mass_loss * xi_change
    c_size = len(stages) * (mass**2 + energy**2)
    return math.sqrt(max(b_size, bx_size, c_size)), math.sqrt(s_size), math.sqrt(s_scale)


@helper
def _rebalance(
    points: Records,
    sigma: Vector,
    primal: Vector,
    r_scale: float,
    r: float,
    s: float,
) -> None:
    """Scale each penalty by τ = min(√(r/s), τ_max) if its residual is μ times s, or the reverse."""
    ratio = math.sqrt(r / s)
    tau = min(max(ratio, 1 / ratio), _LARGEST_CHANGE)
    for row in range(5):
        own = math.sqrt(primal[row]) / r_scale
        change = tau if own > _IMBALANCE * s else 1 / tau if s > _IMBALANCE * own else 1.0
        sigma[row] *= change
        for point in points:
            point.multipliers[row] /= change


@inlined
def _within_bounds(stage: Record, energy: float, mass: float) -> float:
    """The nearest energy in MJ that a step may end with, if it ends at this mass."""
    floor = max(floor_at(stage, mass), stage.energy_min)
    return clip(energy, floor / MEGA, stage.energy_max / MEGA)


# The scalar updates of P_b and m.


@inlined
def fuel_function(stage: Record, mass: float, power: float) -> tuple[float, float, float, float]:
    """f_φ in kg/s, its slopes in mass (kg) and power (MW), and its curvature in power."""
    shaft, shaft_slope = shaft_demand(stage, mass)
    needed, chain = demand(stage, shaft)
    supplied = supply(stage, power * MEGA)
    gain, droop = supply_slopes(stage, power * MEGA, supplied)
    # Below idle a curved map would turn upward again, so follow its tangent there.
    load = max(needed - supplied, stage.load_min)
    marginal, bend = fuel_slopes(stage, load)
    below_idle = needed - supplied - load
    curvature = marginal * droop + (bend * gain * gain if below_idle == 0 else 0.0)
    return (
        fuel_flow(stage, load) + marginal * below_idle,
        marginal * chain * shaft_slope,
        -marginal * gain * MEGA,
        curvature * MEGA * MEGA,
    )


@helper
def minimise(
    stage: Record,
    point: Record,
    in_mass: bool,
    offset: float,
    fuel_penalty: float,
    own_penalty: float,
    centre: float,
) -> float:
    """The mass or battery power x that minimises σ₁·(offset + f_φ)²/2 + σ·(x − centre)²/2 + δ·c.

    The first square need not be convex, so negative curvature is dropped, and a step that does not
    descend is halved.
    """
    low, high = (0.0, 1e300) if in_mass else (stage.power_min / MEGA, point.power_max)
    pull, cost_weight = (
        own_penalty / fuel_penalty,
        0.0 if in_mass else stage.duration / fuel_penalty,
    )
    rates, per_megawatt = stage.battery_cost, cost_weight * MEGA
    linear, wear = per_megawatt * rates.linear, per_megawatt * rates.wear
    cost_bend = 2 * per_megawatt * MEGA * rates.quadratic
    x: float = point.mass if in_mass else point.power
    best, least = x, 1e300
    for _ in range(40):
        mass, power = (x, point.power) if in_mass else (point.mass, x)
        flow, mass_slope, power_slope, curvature = fuel_function(stage, mass, power)
        residual = offset + flow
        cost = residual * residual + pull * (x - centre) * (x - centre)
        cost += 2 * cost_weight * battery_cost(stage, power * MEGA)
        if cost > least:
            x = (x + best) / 2
        else:
            best, least = x, cost
            slope = mass_slope if in_mass else power_slope
            bend = 0.0 if in_mass else max(residual * curvature, 0.0)
            gradient = residual * slope + pull * (x - centre) + (linear + cost_bend * x)
            hessian = slope * slope + bend + pull + cost_bend
            x = clip(shrink(x - gradient / hessian, wear / hessian), low, high)
        if abs(x - best) <= 1e-7 * (1 + abs(x)):
            return x
    return best


# The banded solves of (a·I + b·ΨᵀΨ)x = c, in O(N). With y = Ψx and D = Ψ⁻¹, which takes
# differences over durations, (a·DᵀD + b·I)y = Dᵀc is tridiagonal.


@helper
def factorise(pivots: Vector, rates: Vector, a: float, b: float, last_b: float) -> None:
    """Store the reciprocal pivots of LDLᵀ. `rates` are the reciprocal durations.

    `last_b` weighs the total: 0 leaves it out of Ψ.
    """
    count = len(pivots)
    previous = 0.0
    for index in range(count):
        link = a * rates[index] ** 2
        rest = a * rates[index + 1] ** 2 + b if index < count - 1 else last_b
        previous = pivots[index] = 1 / (link + rest - link * link * previous)


@helper
def solve_in_place(pivots: Vector, rates: Vector, a: float, c: Vector) -> None:
    """Replace c by x, by forward and back substitution."""
    count = len(pivots)
    carried = 0.0
    for index in range(count):
        following = c[index + 1] * rates[index + 1] if index < count - 1 else 0.0
        link = a * rates[index] ** 2
        carried = c[index] = (c[index] * rates[index] - following + link * carried) * pivots[index]
    for index in range(count - 2, -1, -1):
        c[index] += a * rates[index + 1] ** 2 * pivots[index] * c[index + 1]
    for index in range(count - 1, 0, -1):
        c[index] = (c[index] - c[index - 1]) * rates[index]
    c[0] *= rates[0]
