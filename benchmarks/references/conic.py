"""The paper's convex program (Section IV-D) in CVXPY: sparse, and scaled to order one."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.references.physics import Case
from hemsim.model.arrays import Array


class Answer(NamedTuple):
    status: str  # optimal, infeasible or failed
    fuel: float = math.nan
    powers: Array | None = None
    seconds: float = math.nan  # inside the solver, without modelling


def solve(case: Case, solver: str = "CLARABEL", tolerance: float = 1e-9) -> Answer:
    problem, power = _formulate(case)
    names = {
        "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
        "ECOS": ("abstol", "reltol", "feastol"),
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver, **dict.fromkeys(names[solver], tolerance))
    except cp.SolverError:
        return Answer("failed")
    seconds = problem.solver_stats.solve_time
    if problem.status == cp.OPTIMAL:
        return Answer(
            "optimal", problem.value * case.fuel_scale, power.value * case.power_scale, seconds
        )
    return Answer("infeasible" if problem.status == cp.INFEASIBLE else "failed", seconds=seconds)


def _curve(terms: Any, x: cp.Expression, x_scale: float, y_scale: float) -> cp.Expression:
    """A quadratic between scaled variables. A straight one costs the solver no cone."""
    constant, linear, quadratic = terms
    result = constant / y_scale + cp.multiply(linear * x_scale / y_scale, x)
    if np.any(quadratic):
        result = result + cp.multiply(quadratic * x_scale**2 / y_scale, cp.square(x))
    return result


def _formulate(case: Case) -> tuple[cp.Problem, cp.Variable]:
    train, step = case.mission.powertrain, case.mission.steps.duration
    battery, fan, fuel_map = train.battery, train.fan, train.turbine.fuel_map
    count, watts = case.count, case.power_scale
    flow_scale = case.fuel_scale / (train.count * step * count)

    power, turbine, shaft = cp.Variable(count), cp.Variable(count), cp.Variable(count)
    # Running sums in units of one step's worth keep the recursions' coefficients at one.
    burnt, used = cp.Variable(count + 1), cp.Variable(count + 1)
    low, high, final = ((case.energy - level) / (watts * step) for level in case.window)
    limits = [
        burnt[0] == 0,
        used[0] == 0,
        cp.diff(used) == power,
        used[1:] <= low,
        used[count] <= final,
        power >= -battery.max_charge_power / watts,
        turbine >= case.turbine_min / watts,
        turbine <= case.turbine_max / watts,
    ]
    if battery.max_charge_power:
        limits.append(used[1:] >= high)
    if math.isfinite(battery.peak_power):
        limits.append(power <= battery.peak_power / watts)

    flow = _curve(fuel_map.coefficients, turbine, watts, flow_scale)
    limits.append(cp.diff(burnt) >= flow if fuel_map.quadratic else cp.diff(burnt) == flow)

    # Drive power, expanded about the starting mass.
    constant, linear, quadratic = case.drive
    about_start = (
        constant + case.mass * (linear + case.mass * quadratic),
        -(linear + 2 * case.mass * quadratic),
        quadratic,
    )
    drive = _curve(about_start, burnt[:-1] / count, case.fuel_scale, watts)
    limits.append(shaft >= drive / fan.efficiency)
    recovery = fan.efficiency * fan.recovery_efficiency
    if recovery == 0:
        limits.append(shaft >= 0)
    elif recovery < 1:
        limits.append(shaft >= drive * fan.recovery_efficiency)

    bus = -_curve((0.0, -1.0, battery.loss_factor), power, watts, watts)
    motor = shaft if train.generator else cp.Variable(count)
    limits += [motor >= case.motor_min / watts, motor <= train.motor.power_range[1] / watts]
    drawn = _curve(case.motor, motor, watts, watts)
    if train.generator:
        generated = cp.Variable(count)
        limits.append(generated + bus >= drawn)
        limits.append(turbine >= _curve(train.generator.coefficients, generated, watts, watts))
    else:
        limits += [bus >= drawn, turbine + motor >= shaft]
    return cp.Problem(cp.Minimize(burnt[count] / count), limits), power
