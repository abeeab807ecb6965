"""The paper's convex program (Section IV-D) in CVXPY: sparse, and scaled to order one."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hemsim.model.arrays import Array
from verification.references.physics import Case


class Answer(NamedTuple):
    status: str  # optimal, infeasible or failed
    fuel: float = math.nan  # with any battery energy at its price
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
        powers = np.minimum(power.value * case.power_scale, case.battery.peak_power)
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
    train, battery, step = case.mission.powertrain, case.battery, case.durations.mean()
    count, watts = case.count, case.power_scale
    spans = case.durations / step

    power, turbine, motor = cp.Variable(count), cp.Variable(count), cp.Variable(count)
    burnt, used = cp.Variable(count + 1), cp.Variable(count + 1)
    low, high, final = ((case.energy - level) / (watts * step) for level in case.window)
    flow = _curve(case.fuel * spans, turbine, watts, case.fuel_scale / (train.count * step * count))
    curved = case.fuel[2].any()
    limits = [
        burnt[0] == 0,
        cp.diff(burnt) >= flow if curved else cp.diff(burnt) == flow,
        used[0] == 0,
        cp.diff(used) == cp.multiply(spans, power),
        used[count] <= final,
        power >= -battery.max_charge_power / watts,
        turbine >= case.turbine_min / watts,
        turbine <= case.turbine_max / watts,
        motor >= case.motor_min / watts,
        motor <= case.motor_max / watts,
    ]
    if battery.max_charge_power:  # otherwise the energy only falls, and its end is its lowest
        limits += [used[1:] <= low, used[1:] >= high]
    if math.isfinite(battery.max_discharge_power):  # and U²/2R is never worth passing
        limits.append(power <= battery.peak_power / watts)

    bus = -_curve((0.0, -1.0, battery.loss_factor), power, watts, watts)
    drawn, accessories = _curve(case.motor, motor, watts, watts), train.accessory_power / watts
    if not case.series:
        limits.append(bus >= drawn)
    elif not case.generator[2].any():
        limits.append(turbine >= _curve(case.generator, drawn + accessories - bus, watts, watts))
    else:
        generated = cp.Variable(count)
        limits.append(generated >= drawn + accessories - bus)
        limits.append(turbine >= _curve(case.generator, generated, watts, watts))
    shaft = motor if case.series else motor + turbine - accessories
    limits += _demand(case, burnt[:-1] / count, shaft)
    objective = burnt[count] if curved else cp.sum(flow)
    if case.price:
        objective += used[count] * case.price * watts * step * count / case.fuel_scale
    return cp.Problem(cp.Minimize(objective), limits), power


def _demand(case: Case, burnt: cp.Expression, shaft: cp.Expression) -> list[cp.Constraint]:
    """The shaft meets the drive power, which is expanded about the starting mass."""
    constant, linear, quadratic = case.drive
    about_start = (
        constant + case.mass * (linear + case.mass * quadratic),
        -(linear + 2 * case.mass * quadratic),
        quadratic,
    )
    drive = _curve(about_start, burnt, case.fuel_scale, case.power_scale)
    thrust, recovery = case.gains
    if not recovery.any():
        implied = case.motor_min.min() >= 0 and not case.mission.powertrain.accessory_power
        return [shaft >= cp.multiply(thrust, drive), *([] if implied else [shaft >= 0])]
    if (thrust == recovery).all():
        return [shaft >= cp.multiply(thrust, drive)]
    above = cp.Variable(case.count)
    return [
        above >= drive,
        shaft >= cp.multiply(thrust, above),
        shaft >= cp.multiply(recovery, above),
    ]
