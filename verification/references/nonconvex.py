"""The paper's original problem (Section III) in CasADi, solved by IPOPT.

Angle of attack is a variable, thrust helps to carry the weight, and the battery and fuel equations
hold with equality. Only the power balance is an inequality, since a descent dumps power.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from verification.references.conic import Answer
from verification.references.physics import Case, quadratic
from verification.references.program import Program


def solve(case: Case, thrust_lift: bool = True, tolerance: float = 1e-9) -> Answer:
    """Without `thrust_lift` the T·sin α term is dropped, which should give hemsim's optimum."""
    mission, count, watts = case.mission, case.count, case.power_scale
    aircraft, train, steps = mission.aircraft, mission.powertrain, mission.steps
    battery, curve, step = train.battery, aircraft.wing.lift_curve, steps.duration
    gravity, speed = mission.atmosphere.gravity, ca.DM(steps.airspeed)
    force = ca.DM(steps.density * steps.airspeed**2 * aircraft.wing.area / 2)
    low, high, final = case.window
    flow_scale = quadratic(train.turbine.fuel_map.coefficients, watts)
    per_step = flow_scale * train.count * step

    problem = Program(count)
    degrees = problem.variable(*np.degrees(curve.alpha_range), start=0.0)
    turbine = problem.variable(case.turbine_min / watts, case.turbine_max / watts, start=1.0)
    motor = problem.variable(case.motor_min / watts, train.motor.power_range[1] / watts, start=0.1)
    power = problem.variable(-battery.max_charge_power / watts, battery.peak_power / watts, 0.1)
    burnt = problem.variable(0, math.inf, start=np.arange(1, count + 1))
    floors = np.append(np.full(count - 1, low), final)
    used = problem.variable(
        *((case.energy - e) / (watts * step) for e in (high, floors)), start=0.0
    )

    def before(running: ca.SX) -> ca.SX:
        return ca.vertcat(0, running)[:count]

    mass, alpha = case.mass - per_step * before(burnt), degrees * math.pi / 180
    lift = curve.constant + curve.slope * alpha
    along = mass * ca.DM(steps.acceleration + gravity * steps.sin_path_angle)
    along += force * quadratic(aircraft.wing.polar, lift)  # T·cos α
    normal = mass * ca.DM(steps.airspeed * steps.path_angle_rate + gravity * steps.cos_path_angle)
    carried = force * lift + (along * ca.tan(alpha) if thrust_lift else 0)
    problem.require((carried - normal) / (case.mass * gravity), at_most=0)

    drive = along * speed / (train.count * watts)
    shaft = motor if train.generator else motor + turbine
    problem.require(shaft - drive / train.fan.efficiency)
    if train.fan.recovery_efficiency * train.fan.efficiency < 1:
        problem.require(shaft - drive * train.fan.recovery_efficiency)
    bus = power - battery.loss_factor * watts * power**2
    drawn = quadratic([ca.DM(term) for term in case.motor], watts * motor) / watts
    if train.generator:
        generated = problem.variable(-math.inf, math.inf, start=1.0)
        problem.require(generated + bus - drawn)
        problem.require(
            turbine - quadratic(train.generator.coefficients, watts * generated) / watts, at_most=0
        )
    else:
        problem.require(bus - drawn, at_most=0)
    flow = quadratic(train.turbine.fuel_map.coefficients, watts * turbine) / flow_scale
    flow *= train.turbine.health.fuel_flow
    problem.require(burnt - before(burnt) - flow, at_most=0)
    problem.require(used - before(used) - power, at_most=0)

    solved = problem.solver(burnt[count - 1], tolerance)()
    if solved.status != "optimal":
        return Answer("failed")
    fuel, powers = per_step * solved.value(burnt)[-1], watts * solved.value(power)
    return Answer("optimal", fuel, powers, solved.seconds)
