"""Two-block ADMM on the battery powers, which stops on a duality gap.

The problem of `hemsim.solver` is split as

    minimise  smooth cost(x) + wear and the limits(z)   subject to  x = z,

with a multiplier y in kg/J and a penalty ρ for each step. The masses and the mass costates are
those of the last rollout, which makes the smooth cost separate by step. One iteration is:

    1. x ← one Newton step from z on  w·φ(x) + c₁·x + c₂·x² + y·x + ρ·(x − z)²/2
    2. x ← z + α·(x − z), the over-relaxation
    3. z ← the projection of x + y/ρ onto the limits, which also gives the prices
    4. y ← y + ρ·(x − z)
    5. roll z out, for an upper bound on the optimum
    6. certify that flight, for a lower bound and new mass costates

With h the curvature of a step's cost, ρ = max(h, a small least value) and α = 1 + 0.9·h/ρ. That
makes an iteration nearly a projected Newton step, so two or three are usually enough, and nothing
is tuned to the aircraft. certificate.py says how the weights and prices here relate to w and λ.
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.certificate import LEAST_SCALE, certify, tariff
from hemsim.solver.mass_limits import (
    backtrack,
    equivalent_floor,
    hold_floors,
    make_earlier_fuel_free,
)
from hemsim.solver.projection import TERM, project
from hemsim.solver.rollout import (
    AS_REQUESTED,
    MIN_DISCHARGE,
    PLAN,
    final_state,
    require_energy,
    require_flown_floors,
    roll_out,
    total_added_cost,
)
from hemsim.stages.compiling import helper, inlined, kernel
from hemsim.stages.equations import STAGE, Record, Records, clip, power_value, shaft_demand

# The projection's `power` is z. The multiplier y is unscaled, so that penalties may change freely.
# `best` is the battery power in the cheapest flyable plan so far.
ITERATE = np.dtype([*TERM.descr, ("multiplier", "f8"), ("best", "f8")])

# The settings and the progress of one solve. Costs and gaps are in kg.
PROGRESS = np.dtype(
    [
        ("tolerance", "f8"),  # on the duality gap, as a share of the cost
        ("max_iterations", "i8"),
        ("energy_price", "f8"),  # b in kg/J
        # The problem.
        ("mass", "f8"),  # m_0
        ("energy", "f8"),  # E_0
        ("has_costs", "?"),  # whether any step has a battery cost or a surcharge
        ("charge_reward", "f8"),  # the largest c₁, or 0: the most that charging can earn
        ("offset", "f8"),  # the largest c₁ + wear, or 0; see certificate.py
        # The latest rollout.
        ("fuel", "f8"),
        ("failed", "i8"),  # its first step that breaks a limit, or -1
        ("gap", "f8"),
        ("improved", "?"),  # it is the best so far, and `best` does not hold it yet
        # The iteration.
        ("iterations", "i8"),
        ("upper", "f8"),  # the best bounds on the optimum so far
        ("lower", "f8"),
        ("last_gap", "f8"),
        ("damping", "f8"),  # multiplies the least penalty, and rises while the gap stalls
        ("holding", "?"),  # whether any floor may be held for a limit on mass
        ("restart", "?"),  # the next iteration starts from the rollout, and not from z and y
        ("stuck", "?"),  # iterating has not mended a plan that fails
    ],
    align=True,
)

# Beside the statuses of `hemsim.solver`, and seen only by the planner.
STUCK = -1

_RELAXATION = 1.9
# The least penalty, as a share of (value of power) / (range of power). It keeps a lossless
# battery's projection well posed, and is small enough for that to solve the linear program.
_LEAST_PENALTY = 1e-5
# Iterations spent looking for a flyable plan if the minimum-discharge rollout is not conclusive.
_FEASIBILITY_ITERATIONS = 20
# Iterations after which a plan that still cannot be flown is blended with one that can.
_PATIENCE = 12
# Further rollouts that one plan gets to settle on a floor that slopes with the mass.
_REPAIRS = 4


@kernel(
    np.empty(0, STAGE),
    np.empty(0, PLAN),
    np.empty(0, ITERATE),
    np.empty(1, PROGRESS),
    *(0.0, 0.0, True),  # like the arrays, these only give the types of the arguments
)
def solve(
    stages: Records,
    plan: Records,
    terms: Records,
    progresses: Records,
    mass: float,
    energy: float,
    warm: bool,
) -> tuple[int, int, float, int]:
    """Plan the stages, and return the four figures of a `convex.Outcome`.

    If `warm`, `plan` holds an earlier solution to start from. If the status is `STUCK`, call
    `recover`, and then this again, which carries on where it was.
    """
    progress = progresses[0]
    progress.mass, progress.energy = mass, energy
    resumes, progress.stuck = progress.stuck, False
    if resumes or _begin(stages, plan, terms, progress, warm):
        while _goes_on(stages, plan, progress):
            if progress.stuck:
                return STUCK, progress.iterations, math.nan, 1
            if progress.holding or progress.failed >= 0:  # limits on mass, as floors on energy
                clearance = 0.1 * progress.tolerance * progress.fuel
                progress.holding = hold_floors(
                    stages, plan, progress.energy_price, progress.offset, clearance
                )
            _update_x_and_relax(stages, plan, terms, progress)  # steps 1 and 2, in one pass
            _update_z(stages, terms, progress)  # 3
            _update_multipliers(stages, plan, terms, progress)  # 4
            _roll_out(stages, plan, progress)  # 5
            _certify(stages, plan, progress)  # 6
    return _conclude(stages, plan, terms, progress)


@helper
def _update_x_and_relax(stages: Records, plan: Records, terms: Records, progress: Record) -> None:
    """Set the projection's targets x + y/ρ, and its limits at the last rollout's masses.

    A restart takes z from that rollout, and the multiplier at which x would stay there. The cost
    is H/scale of certificate.py, but for its price and wear, which are the projection's. That
    price is p + `charge_reward`, so what is left here of the linear term is offset − charge_reward.
    """
    restart, improved, offset = progress.restart, progress.improved, progress.offset
    power_scale = 0.0
    for index in range(0, len(plan), 1 + len(plan) // 64):  # only a scale, so a sample will do
        step = plan[index]
        power_scale = max(power_scale, abs(step.demand) + step.high - step.low)
    softest = progress.damping * _LEAST_PENALTY * stages[0].fuel.linear / max(power_scale, 1e-9)

    for index in range(len(stages)):
        stage, step, term = stages[index], plan[index], terms[index]
        if improved:
            term.best = step.power
        weight, cost_weight = max(step.fuel_weight, 1e-3), 1.0
        if step.mass_costate != step.fuel_weight:  # a limit on mass binds later
            cost_weight = 1 / max(step.mass_costate / step.fuel_weight, LEAST_SCALE)
        linear, quadratic, wear = tariff(
            stage, offset - progress.charge_reward, cost_weight, offset
        )
        z = clip(step.power if restart else term.power, step.low, step.high)
        value, curvature = power_value(stage, step.demand, z)
        value = weight * value - linear - 2 * quadratic * z
        curvature = weight * curvature + 2 * quadratic

        multiplier = value if restart else term.multiplier
        penalty = max(curvature, softest)
        x = z + (value - multiplier) / (curvature + penalty)
        term.compliance = 1 / penalty
        relaxation = 1 + (_RELAXATION - 1) * curvature * term.compliance
        term.target = z + relaxation * (x - z) + multiplier * term.compliance
        term.threshold, term.low, term.high = wear * term.compliance, step.low, step.high
        term.floor = _flat_floor(stage, step, step.price + offset, weight)
    terms[0].price = plan[0].price + progress.charge_reward


@inlined
def _flat_floor(stage: Record, step: Record, price: float, weight: float) -> float:
    """The one floor in J that stands for all lower limits after a flown step."""
    floor = stage.energy_floor
    if stage.floor_slope != 0:
        floor = equivalent_floor(stage, step, price / weight)
    return clip(max(floor, step.held_floor), stage.energy_min, stage.energy_max)


@helper
def _update_z(stages: Records, terms: Records, progress: Record) -> None:
    """Where charging earns, p can be negative. The projection's own prices cannot, so they are
    p + `charge_reward`.
    """
    final_price = progress.energy_price + progress.charge_reward
    project(terms, progress.energy, stages[0].energy_min, stages[0].energy_max, final_price)


@helper
def _update_multipliers(stages: Records, plan: Records, terms: Records, progress: Record) -> None:
    """Also hands z, the prices and the required energies to the next rollout."""
    later, ceiling = 0.0, stages[0].energy_max
    for index in range(len(stages) - 1, -1, -1):
        step, term = plan[index], terms[index]
        term.multiplier = (term.target - term.power) / term.compliance
        step.price = term.price - progress.charge_reward
        step.request = term.power
        if term.power <= term.low:
            step.request = -math.inf
        elif term.power >= term.high:
            step.request = math.inf
        later = require_energy(step, later, term.floor, ceiling, term.duration)


@helper
def _roll_out(stages: Records, plan: Records, progress: Record) -> None:
    """Fly the requests, and again if the new masses have moved a floor above the plan."""
    for repairs in range(_REPAIRS + 1):
        fuel, failed, _ = roll_out(stages, plan, progress.mass, progress.energy, AS_REQUESTED)
        progress.fuel, progress.failed = fuel, failed
        if failed < 0 or stages[failed].floor_slope == 0 or repairs == _REPAIRS:
            return
        if not require_flown_floors(stages, plan):
            return


@helper
def _certify(stages: Records, plan: Records, progress: Record) -> None:
    progress.gap = certify(stages, plan, progress.energy_price, progress.offset)


@kernel(np.empty(0, STAGE), np.empty(0, PLAN), np.empty(0, ITERATE), np.empty(1, PROGRESS))
def recover(stages: Records, plan: Records, terms: Records, progresses: Records) -> None:
    """In place of an iteration, go back toward the best flyable plan until this one just flies.

    Few missions ever need this, and it would be a quarter of the compiling. So it stands apart.
    """
    progress = progresses[0]
    progress.fuel, progress.failed, limit = backtrack(stages, plan, terms, progress.failed)
    if progress.failed < 0:
        make_earlier_fuel_free(stages, plan, limit, progress.energy_price, progress.offset)
    progress.holding = True
    _certify(stages, plan, progress)


# The start, the stopping rule and the verdict.


@helper
def _begin(stages: Records, plan: Records, terms: Records, progress: Record, warm: bool) -> bool:
    """Roll out and certify a first plan: the last one, if it still flies. False if no plan can."""
    progress.iterations, progress.upper, progress.lower = 0, math.inf, -math.inf
    progress.damping, progress.last_gap, progress.holding = 1.0, math.inf, warm
    progress.has_costs, progress.charge_reward, progress.offset = False, 0.0, 0.0
    for index in range(len(stages)):
        terms[index].duration = stages[index].duration
        cost = stages[index].battery_cost
        if cost.linear or cost.quadratic or cost.wear or stages[index].fuel_surcharge:
            progress.has_costs = True
            progress.charge_reward = max(progress.charge_reward, cost.linear)
            progress.offset = max(progress.offset, cost.linear + cost.wear)

    if warm:
        _roll_out(stages, plan, progress)
    if not warm or progress.failed >= 0:
        fuel, failed, _ = roll_out(stages, plan, progress.mass, progress.energy, MIN_DISCHARGE)
        if failed < 0:
            added = total_added_cost(stages, plan) if progress.has_costs else 0.0
            progress.upper = fuel + added + _electricity(stages, plan, progress)
        elif not _more_mass_could_help(stages, plan, failed):
            return False
        _start_evenly(stages, plan, terms, progress)
        _roll_out(stages, plan, progress)
    _certify(stages, plan, progress)
    return True


@helper
def _more_mass_could_help(stages: Records, plan: Records, failed: int) -> bool:
    """Whether a limit up to step `failed` eases with mass, as in a fast descent.

    The minimum-discharge rollout is the lightest plan, so its failure then proves nothing.
    """
    for index in range(1, failed + 1):
        stage, step = stages[index], plan[index]
        limited = step.demand - stage.supply_min > stage.load_max
        if stage.series:
            limited = limited or shaft_demand(stage, step.mass)[0] > stage.motor_max
        if limited and step.demand_slope < 0:
            return True
    return bool(stages[failed].floor_slope < 0)


@helper
def _start_evenly(stages: Records, plan: Records, terms: Records, progress: Record) -> None:
    """Spread the energy evenly over the flight, and price it at the fuel that it saves halfway."""
    count, duration = len(stages), 0.0
    for index in range(count):
        terms[index].best = plan[index].power
        duration += stages[index].duration
    middle = stages[count // 2]
    final_floor = _flat_floor(stages[-1], plan[-1], middle.fuel.linear, 1.0)
    even = (progress.energy - final_floor) / duration
    typical = clip(even, middle.power_min, middle.power_max)
    value, _ = power_value(middle, plan[count // 2].demand, typical)
    later = 0.0
    for index in range(count - 1, -1, -1):
        stage, step = stages[index], plan[index]
        step.request, step.price = even, max(value - progress.offset, 0.0)
        floor = _flat_floor(stage, step, value, 1.0)
        later = require_energy(step, later, floor, stage.energy_max, stage.duration)


@helper
def _goes_on(stages: Records, plan: Records, progress: Record) -> bool:
    """Take in the latest bounds, and say whether another iteration is due."""
    cost = progress.fuel + plan[0].added_cost_to_go + _electricity(stages, plan, progress)
    flyable = progress.failed < 0
    progress.lower = max(progress.lower, cost - progress.gap)
    proved = flyable and _is_proved(stages, plan, progress, progress.fuel, cost - progress.lower)
    progress.improved = proved or (flyable and cost < progress.upper)
    if progress.improved:
        progress.upper = cost
    found = progress.upper < math.inf
    limit = progress.max_iterations if found else _FEASIBILITY_ITERATIONS
    if proved or progress.iterations >= limit:
        return False

    if progress.iterations > 2 and flyable and progress.gap > progress.last_gap / 2:
        progress.damping = min(progress.damping * 2, 1e3)
    progress.last_gap = progress.gap
    progress.iterations += 1
    # The first iteration has no z or y yet, and a recovery, every `_PATIENCE`, leaves them stale.
    progress.restart = progress.iterations % _PATIENCE == 1
    progress.stuck = found and not flyable and progress.iterations % _PATIENCE == 0
    return True


@helper
def _conclude(
    stages: Records, plan: Records, terms: Records, progress: Record
) -> tuple[int, int, float, int]:
    """Leave the best plan in `plan`, or the minimum-discharge rollout if none can be flown."""
    if progress.upper == math.inf:
        roll_out(stages, plan, progress.mass, progress.energy, MIN_DISCHARGE)
        return INFEASIBLE, progress.iterations, math.nan, 1
    if not progress.improved:
        for index in range(len(plan)):
            plan[index].request, plan[index].required_energy = terms[index].best, 0.0
        _roll_out(stages, plan, progress)
        _certify(stages, plan, progress)
    gap = max(progress.upper - progress.lower, 0.0)
    if not _is_proved(stages, plan, progress, progress.fuel, gap):
        return ITERATION_LIMIT, progress.iterations, gap, 1
    return OPTIMAL, progress.iterations, gap, _steps_that_stand(stages, plan, progress)


@helper
def _steps_that_stand(stages: Records, plan: Records, progress: Record) -> int:
    """The steps before the first tail of the plan that is not itself proved.

    The duality gap is a sum over steps, so each tail has a gap of its own.
    """
    for index in range(1, len(plan)):
        fuel, gap = plan[index].fuel_to_go, plan[index].gap_to_go
        plainly = gap <= progress.tolerance * fuel
        if not (plainly or _is_proved(stages[index:], plan[index:], progress, fuel, gap)):
            return index
    return len(plan)


@inlined
def _electricity(stages: Records, plan: Records, progress: Record) -> float:
    """n·b·(E_0 − E_N) of the flown plan, in kg."""
    used = plan[0].energy - final_state(stages, plan)[1]
    return float(progress.energy_price * stages[0].count * used)


@inlined
def _is_proved(stages: Records, plan: Records, progress: Record, fuel: float, gap: float) -> bool:
    """Whether `gap` is within the tolerance of the sizes of the cost's three parts."""
    first = stages[0]
    size = fuel + abs(plan[0].added_cost_to_go) + abs(_electricity(stages, plan, progress))
    # Rounding, which lets a flight that burns no fuel at all be proved optimal.
    noise = 1e-14 * (abs(plan[0].mass) + first.fuel.linear * first.energy_max * first.count)
    return bool(gap <= progress.tolerance * size + noise)
