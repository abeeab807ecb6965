"""A hybrid with an engine deck and a propeller map, in CasADi, solved by IPOPT.

It starts from the tables' rows, and fits and interpolates them with SciPy. Each step's power
coefficient is a variable, tied to the thrust at that step's mass, with no fit between them.
It needs tables on full grids, a standard day's deck, a fixed fuel load and no reserve flight.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import lsq_linear

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from verification.references.conic import Answer
from verification.references.physics import quadratic, takeoff_power
from verification.references.program import Program


def solve(mission: Mission) -> Answer:
    train, steps, battery = mission.powertrain, mission.steps, mission.powertrain.battery
    count, watts, kilograms = len(steps), train.turbine.power_range[1], 100.0
    mach = steps.airspeed / np.sqrt(1.4 * 287.05287 * steps.temperature)
    fuel, idle, most = _engine(mission, mach)

    problem = Program(count)
    turbine = watts * problem.variable(idle / watts, most / watts, start=0.5)
    motor = watts * problem.variable(*np.array(train.motor.power_range) / watts, start=0.1)
    power = watts * problem.variable(
        -battery.max_charge_power / watts, battery.peak_power / watts, start=0.1
    )
    burnt = kilograms * problem.variable(0, math.inf, start=np.linspace(0, 1, count))
    soc = problem.variable(*battery.soc_range, start=battery.initial_soc)
    seconds = ca.DM(steps.durations)

    mass = mission.aircraft.takeoff_mass - ca.vertcat(0, burnt)[:count]
    shaft = _shaft_power(mission, problem, mass)
    bus = power - battery.loss_factor * power**2
    drawn = quadratic(train.motor.loss_map.coefficients, motor)
    if train.generator:
        generated = watts * problem.variable(-math.inf, math.inf, start=0.5)
        problem.require((motor - shaft) / watts)
        problem.require((generated + bus - drawn - train.accessory_power) / watts)
        problem.require(
            (turbine - quadratic(train.generator.coefficients, generated)) / watts, at_most=0
        )
    else:
        problem.require((motor + turbine - shaft - train.accessory_power) / watts)
        problem.require((bus - drawn) / watts, at_most=0)
    flow = train.count * quadratic([ca.DM(term) for term in fuel], turbine)
    problem.require((burnt - ca.vertcat(0, burnt)[:count] - flow * seconds) / kilograms, at_most=0)
    before = ca.vertcat(battery.initial_soc, soc)[:count]
    problem.require(before - soc - power * seconds / battery.capacity, at_most=0)

    solved = problem.solver(burnt[count - 1] / kilograms, 1e-10)()
    if solved.status != "optimal":
        return Answer("failed")
    return Answer("optimal", solved.value(burnt)[-1], solved.value(power))


def _interpolated(rows: Array, values: Array, at: Array) -> Array:
    """Linear on the full grid that the rows form, and held beyond it."""
    axes = [np.unique(column) for column in rows]
    table = values[np.lexsort(rows[::-1])].reshape(*map(len, axes), *values.shape[1:])
    held = [np.clip(each, axis[0], axis[-1]) for each, axis in zip(at, axes, strict=True)]
    return RegularGridInterpolator(axes, table)(np.stack(np.broadcast_arrays(*held), -1))


def _engine(mission: Mission, mach: Array) -> tuple[Array, Array, Array]:
    """Each step's fuel coefficients, idle and maximum. It flies below the tropopause."""
    turbine, steps = mission.powertrain.turbine, mission.steps
    deck, fits = turbine.deck, []
    for power, flow in (each.points for each in deck.maps):
        basis = np.vander(power / 1e6, 3, increasing=True) / flow[:, None]
        terms = lsq_linear(basis, np.ones(len(flow)), (0, np.inf), "bvls").x
        fits.append([*terms / 1e6 ** np.arange(3), power.min(), power.max()])
    rows = np.array(deck.conditions[1:])
    *terms, idle, most = _interpolated(rows, np.array(fits), [steps.altitude, mach]).T

    standard = 1 - 0.0065 * steps.altitude / 288.15
    delta = standard**5.255880 * (1 + 0.2 * mach**2) ** 3.5
    real, usual = (
        turbine.scale * delta * np.sqrt(theta * (1 + 0.2 * mach**2))
        for theta in (steps.temperature / 288.15, standard)
    )
    power, limit = (turbine.scale,) * 2 if deck.corrected == "none" else (real, usual)
    flow = real if deck.corrected == "both" else turbine.scale
    fuel = np.array([flow * term / power**order for order, term in enumerate(terms)])
    return turbine.health.fuel_flow * fuel, idle * limit, turbine.health.power * most * limit


def _shaft_power(mission: Mission, problem: Program, mass: ca.SX) -> ca.SX:
    """At least what the thrust needs. More is of no use, so the optimum takes none."""
    steps, wing, train = mission.steps, mission.aircraft.wing, mission.powertrain
    propeller, gravity = train.fan.propeller, mission.atmosphere.gravity
    turns, diameter = propeller.speed / (2 * math.pi), propeller.diameter
    *rows, thrusts = propeller.map.points
    nodes, sound = np.unique(rows[2]), np.sqrt(1.4 * 287.05287 * steps.temperature)
    blade = (propeller.map.mach_radius or 0) * math.pi * turns * diameter
    mach, advance = np.hypot(steps.airspeed, blade) / sound, steps.airspeed / (turns * diameter)
    at = [mach[:, None], advance[:, None], nodes]
    ratios = _interpolated(np.array(rows), rows[2] / thrusts, at)
    ratios *= np.maximum(advance / rows[1].max(), 1)[:, None]

    regimes = {step: regime for regime, part in steps.parts for step in range(len(steps))[part]}
    coefficient = problem.variable(0, np.where(steps.on_wing, math.inf, 0), start=0.05)
    shaft, spare = [], []
    for step, (speed, density) in enumerate(zip(steps.airspeed, steps.density, strict=True)):
        regime = regimes.get(step)
        if not steps.on_wing[step]:
            given = regime.power + regime.power_per_mass * mass[step]
            if regime.runway:
                given = float(takeoff_power(mission, regime.runway, density)) * mass[step] ** 2
            shaft.append(given / train.count)
            spare.append(0)
            continue
        force = density * speed**2 * wing.area / 2
        normal = speed * steps.path_angle_rate[step] + gravity * steps.cos_path_angle[step]
        drag = quadratic(wing.polar, mass[step] * normal / force)
        thrust = force * (drag + (regime.extra_drag if regime else 0))
        thrust += mass[step] * (steps.acceleration[step] + gravity * steps.sin_path_angle[step])
        held = ca.fmin(ca.fmax(coefficient[step], nodes[0]), nodes[-1])
        given = coefficient[step] / ca.pw_lin(held, ca.DM(nodes), ca.DM(ratios[step]))
        spare.append(given - thrust / train.count / (density * turns**2 * diameter**4))
        shaft.append(coefficient[step] * density * turns**3 * diameter**5)
    problem.require(ca.vertcat(*spare))
    return ca.vertcat(*shaft)
