"""What surrounds the iteration: its start, when it stops, and its fall-backs."""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.certificate import certify
from hemsim.solver.mass_limit import hold_floors
from hemsim.solver.retreat import retreat
from hemsim.solver.rollout import AS_REQUESTED, MIN_DISCHARGE, final_state, keep_reserve, roll_out
from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import Record, Records, clip, power_value, shaft_demand

# One solve. A plan's cost is in kg: its fuel, and its battery energy at `energy_price`.
RUN = np.dtype(
    [
        # The settings.
        ("tolerance", "f8"),
        ("max_iterations", "i8"),
        ("energy_price", "f8"),
        # Where the plan starts.
        ("mass", "f8"),
        ("energy", "f8"),
        # The latest flight.
        ("fuel", "f8"),
        ("failed", "i8"),  # its first step that cannot be flown, or -1
        ("gap", "f8"),
        ("improved", "?"),  # it is the best so far, and `cells.best` is not yet
        # The search so far.
        ("iterations", "i8"),
        ("upper", "f8"),
        ("lower", "f8"),
        ("last_gap", "f8"),
        ("caution", "f8"),  # multiplies the least penalty
        ("holding", "?"),  # whether any floor may be held
        ("restart", "?"),  # the next iteration starts from the flight, and not from z
    ],
    align=True,
)

# Iterations spent looking for a flyable plan where the direct pass is not conclusive.
_SEARCH_ITERATIONS = 20
# Iterations after which a plan that still cannot be flown retreats to one that can.
_PATIENCE = 12


@inlined
def _electricity(stages: Records, plan: Records, run: Record) -> float:
    """What the flown plan's battery energy adds to its cost."""
    used = plan[0].energy - final_state(stages, plan)[1]
    return float(run.energy_price * stages[0].count * used)


@inlined
def is_proved(stages: Records, plan: Records, run: Record, fuel: float, gap: float) -> bool:
    first = stages[0]
    # Rounding, which lets a flight that burns no fuel at all be proved optimal.
    noise = 1e-14 * (abs(plan[0].mass) + first.fuel.linear * first.energy_max * first.count)
    return bool(gap <= run.tolerance * (fuel + abs(_electricity(stages, plan, run))) + noise)


@helper
def begin(stages: Records, plan: Records, cells: Records, run: Record, warm: bool) -> bool:
    """Fly a first plan: the last one if it still flies. False if no plan can."""
    run.iterations, run.upper, run.lower = 0, math.inf, -math.inf
    run.caution, run.last_gap, run.holding = 1.0, math.inf, warm
    if warm:
        run.fuel, run.failed, _ = roll_out(stages, plan, run.mass, run.energy, AS_REQUESTED)
    if not warm or run.failed >= 0:
        fuel, failed, _ = roll_out(stages, plan, run.mass, run.energy, MIN_DISCHARGE)
        if failed < 0:
            run.upper = fuel + _electricity(stages, plan, run)
        elif not _mass_could_help(stages, plan, failed):
            return False
        _start_evenly(stages, plan, cells, run)
        run.fuel, run.failed, _ = roll_out(stages, plan, run.mass, run.energy, AS_REQUESTED)
    run.gap = certify(stages, plan, run.energy_price)
    return True


@helper
def goes_on(stages: Records, plan: Records, cells: Records, run: Record) -> bool:
    """Take in the latest flight and its gap, and make ready for another iteration if one is due."""
    while True:
        cost, flyable = run.fuel + _electricity(stages, plan, run), run.failed < 0
        run.lower = max(run.lower, cost - run.gap)
        run.improved = flyable and is_proved(stages, plan, run, run.fuel, cost - run.lower)
        if run.improved:
            run.upper = cost
            return False
        run.improved = flyable and cost < run.upper
        if run.improved:
            run.upper = cost
        if run.iterations >= (_SEARCH_ITERATIONS if run.upper == math.inf else run.max_iterations):
            return False
        if run.iterations > 2 and flyable and run.gap > run.last_gap / 2:
            run.caution = min(run.caution * 2, 1e3)
        run.last_gap = run.gap
        run.iterations += 1
        run.restart = run.iterations % _PATIENCE == 1
        if flyable or run.iterations % _PATIENCE or run.upper == math.inf:
            if run.holding or not flyable:
                run.holding = hold_floors(stages, plan)
            return True
        run.fuel, run.failed = retreat(stages, plan, cells, run)
        run.gap = certify(stages, plan, run.energy_price)


@helper
def conclude(stages: Records, plan: Records, cells: Records, run: Record) -> Outcome:
    """Leave the best plan in `plan`, or the sparing one if none can be flown."""
    first = plan[0]
    if run.upper == math.inf:
        roll_out(stages, plan, run.mass, run.energy, MIN_DISCHARGE)
        return INFEASIBLE, run.iterations, math.nan, math.nan, first.power, math.nan
    if not run.improved:
        for index in range(len(plan)):
            plan[index].request, plan[index].reserve = cells[index].best, 0.0
        run.fuel, _, _ = roll_out(stages, plan, run.mass, run.energy, AS_REQUESTED)
        certify(stages, plan, run.energy_price)
    gap = max(run.upper - run.lower, 0.0)
    status = OPTIMAL if is_proved(stages, plan, run, run.fuel, gap) else ITERATION_LIMIT
    return status, run.iterations, run.fuel, gap, first.power, first.energy_costate


@helper
def _mass_could_help(stages: Records, plan: Records, failed: int) -> bool:
    """Whether a power-limited step wants a heavier aircraft, as a fast descent can."""
    for index in range(1, failed + 1):
        stage, step = stages[index], plan[index]
        limited = step.demand - stage.supply_min > stage.load_max
        if stage.series:
            limited = limited or shaft_demand(stage, step.mass)[0] > stage.motor_max
        if limited and step.demand_slope < 0:
            return True
    return False


@helper
def _start_evenly(stages: Records, plan: Records, cells: Records, run: Record) -> None:
    """Spread the energy over the flight, and price it at its value in fuel halfway."""
    count, duration = len(stages), 0.0
    for index in range(count):
        cell = cells[index]
        cell.duration, cell.best = stages[index].duration, plan[index].power
        duration += cell.duration
    even = (run.energy - stages[-1].energy_floor) / duration
    middle = stages[count // 2]
    typical = clip(even, middle.power_min, middle.power_max)
    price, _ = power_value(middle, plan[count // 2].demand, typical)
    reserve = stages[-1].energy_floor
    for index in range(count - 1, -1, -1):
        step = plan[index]
        step.request, step.energy_costate = even, price
        reserve = keep_reserve(stages[0], step, reserve, cells[index].duration)
