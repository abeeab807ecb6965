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
    error: float = 0.0  # kg gained by passing constraints: each violation times its multiplier


def optimum(case: Case) -> Answer:
    """The most accurate answer to be had. Interior-point methods can stall just short of 1e-9."""
    for solver, tolerance in (
        ("CLARABEL", 1e-9),
        ("ECOS", 1e-9),
        ("CLARABEL", 1e-8),
        ("ECOS", 1e-8),
    ):
        if (answer := solve(case, solver, tolerance)).status != "failed":
            break
    return answer


def solve(case: Case, solver: str, tolerance: float) -> Answer:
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
        powers = np.minimum(
            power.value * case.power_scale, case.mission.powertrain.battery.peak_power
        )
        gained = sum(np.sum(np.abs(c.dual_value) * c.violation()) for c in problem.constraints)
        unit = case.fuel_scale / case.count
        return Answer("optimal", problem.value * unit, powers, seconds, gained * unit)
    return Answer("infeasible" if problem.status == cp.INFEASIBLE else "failed", seconds=seconds)


def _curve(terms: Any, x: cp.Expression, x_scale: float, y_scale: float) -> cp.Expression:
    """A quadratic between scaled variables. A straight one costs the solver no cone."""
    constant, linear, quadratic = terms
    result = constant / y_scale + cp.multiply(linear * x_scale / y_scale, x)
    if np.any(quadratic):
        result = result + cp.multiply(quadratic * x_scale**2 / y_scale, cp.square(x))
    return result


def _formulate(case: Case) -> tuple[cp.Problem, cp.Variable]:
    """No variable or constraint that the case can do without, since each slows the solver.

    The objective and the running sums count in units of one step's worth. Of the scalings tried,
    that took both solvers the fewest iterations.
    """
    train, step = case.mission.powertrain, case.mission.steps.duration
    battery, fuel_map = train.battery, train.turbine.fuel_map
    count, watts = case.count, case.power_scale

    power, turbine, motor = cp.Variable(count), cp.Variable(count), cp.Variable(count)
    burnt, used = cp.Variable(count + 1), cp.Variable(count + 1)
    low, high, final = ((case.energy - level) / (watts * step) for level in case.window)
    flow = _curve(
        fuel_map.coefficients, turbine, watts, case.fuel_scale / (train.count * step * count)
    )
    limits = [
        burnt[0] == 0,
        cp.diff(burnt) >= flow if fuel_map.quadratic else cp.diff(burnt) == flow,
        used[0] == 0,
        cp.diff(used) == power,
        used[count] <= final,
        power >= -battery.max_charge_power / watts,
        turbine >= case.turbine_min / watts,
        turbine <= case.turbine_max / watts,
        motor >= case.motor_min / watts,
        motor <= train.motor.power_range[1] / watts,
    ]
    if battery.max_charge_power:  # otherwise the energy only falls, and its end is its lowest
        limits += [used[1:] <= low, used[1:] >= high]
    if math.isfinite(battery.max_discharge_power):  # and U²/2R is never worth passing
        limits.append(power <= battery.peak_power / watts)

    bus = -_curve((0.0, -1.0, battery.loss_factor), power, watts, watts)
    drawn = _curve(case.motor, motor, watts, watts)
    if not train.generator:
        limits.append(bus >= drawn)
    elif not train.generator.quadratic:
        limits.append(turbine >= _curve(train.generator.coefficients, drawn - bus, watts, watts))
    else:
        generated = cp.Variable(count)
        limits.append(generated >= drawn - bus)
        limits.append(turbine >= _curve(train.generator.coefficients, generated, watts, watts))
    limits += _demand(case, burnt[:-1] / count, motor if train.generator else motor + turbine)
    objective = burnt[count] if fuel_map.quadratic else cp.sum(flow)
    return cp.Problem(cp.Minimize(objective), limits), power


def _demand(case: Case, burnt: cp.Expression, shaft: cp.Expression) -> list[cp.Constraint]:
    """The shaft meets the drive power, which is expanded about the starting mass."""
    fan = case.mission.powertrain.fan
    constant, linear, quadratic = case.drive
    about_start = (
        constant + case.mass * (linear + case.mass * quadratic),
        -(linear + 2 * case.mass * quadratic),
        quadratic,
    )
    drive = _curve(about_start, burnt, case.fuel_scale, case.power_scale)
    if fan.recovery_efficiency == 0:
        implied = case.motor_min.min() >= 0
        return [shaft >= drive / fan.efficiency, *([] if implied else [shaft >= 0])]
    if fan.efficiency * fan.recovery_efficiency == 1:
        return [shaft >= drive]
    above = cp.Variable(case.count)
    return [
        above >= drive,
        shaft >= above / fan.efficiency,
        shaft >= above * fan.recovery_efficiency,
    ]
