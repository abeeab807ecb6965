"""Limits that involve the mass, turned into floors on energy, which the projection can keep.

To be lighter after some step, the aircraft must have burnt more fuel before it. The cheapest way is
to have used less battery. Near a flown plan, keeping ΔE more joules in each battery changes the
mass by

    Δm = −n·(λ/w)·ΔE,

where λ/w is the equivalence factor in kg/J. So one Newton step turns a limit on mass into a floor
on energy, and each iteration of the solver takes another. There are three cases:

- A floor that slopes with the mass is always in the projection (`equivalent_floor`).
- A cap on the mass gets a floor once it is broken, and keeps it while it binds (`hold_floors`). A
  step on which all machines are flat out is such a cap, and so is a floor at a full battery.
- If the battery is full before the limit, no floor can help (`backtrack`).
"""

from __future__ import annotations

from hemsim.solver.certificate import certify
from hemsim.solver.rollout import AS_REQUESTED, mass_margin, roll_out, state_after
from hemsim.stages.compiling import helper
from hemsim.stages.equations import Record, Records, clip, floor_at, rounding

_BISECTIONS = 40


@helper
def equivalent_floor(stage: Record, step: Record, equivalence: float) -> float:
    """The flat floor in J that stands for a sloping one near the flown plan.

    It is the E that solves E = floor(m − n·(λ/w)·(E − E_flown)). The flown plan is above it exactly
    if it is above the true floor, so a rough `equivalence` factor only slows the convergence.
    The factor is kept near the fuel map's slope, since a price can be 0 or huge on a limit, and a
    steeply falling floor may at most double the step.
    """
    mass, energy = state_after(stage, step)
    equivalence = clip(equivalence, stage.fuel.linear / 2, 4 * stage.fuel.linear)
    feedback = stage.floor_slope * stage.mass_loss / stage.duration * equivalence
    return float(energy + (floor_at(stage, mass) - energy) / max(1 + feedback, 0.5))


@helper
def hold_floors(
    stages: Records, plan: Records, final_price: float, offset: float, clearance: float
) -> bool:
    """Move each held floor by one Newton step, and add one at the most overweight step.

    They aim at `clearance` kg below a cap. `offset` is that of `certify`. True if any is left.
    """
    count, worst, least, holding = len(stages), -1, 0.0, False
    for index in range(count):
        margin = mass_margin(stages, plan, index)
        if margin < least and _is_overweight(stages, plan, index, margin):
            worst, least = index, margin
    for index in range(count):
        stage, step = stages[index], plan[index]
        if step.held_floor > 0 or index == worst:
            mass, energy = state_after(stage, step)
            margin = min(mass_margin(stages, plan, index), stage.mass_max - clearance - mass)
            equivalence = max((step.price + offset) / step.fuel_weight, stage.fuel.linear / 2)
            floor = min(energy - margin / (stage.count * equivalence), stage.energy_max)
            binds = step.price > (plan[index + 1].price if index + 1 < count else final_price)
            released = margin > 0 and not binds
            covered = floor <= max(stage.energy_min, floor_at(stage, mass))
            step.held_floor = 0.0 if released or covered else floor
            holding = holding or step.held_floor > 0
    return holding


@helper
def _is_overweight(stages: Records, plan: Records, index: int, margin: float) -> bool:
    """Whether a negative margin after this step is more than the rollout forgives."""
    if (
        index + 1 == len(stages)
        or state_after(stages[index], plan[index])[0] > stages[index].mass_max
    ):
        return True
    stage, step = stages[index + 1], plan[index + 1]
    return bool(-margin * step.demand_slope > rounding(stage, step.demand) / 2)


@helper
def backtrack(
    stages: Records, plan: Records, terms: Records, failed: int
) -> tuple[float, int, int]:
    """Blend a plan that fails with the flyable `terms.best`, by bisection, until it just flies.

    This is for an aircraft that must arrive somewhere both light and full, as before a long climb
    on which the turbine alone is too weak. Every plan that arrives with that mass has burnt the
    same fuel. So without battery costs the blend is optimal, and costates that make the earlier
    fuel free prove it. With them, the certificate shows what may be lost.
    Returns the blend's fuel in kg, the step at which it fails (or -1), and the limit's step.
    """
    mass, energy = plan[0].mass, plan[0].energy
    for index in range(len(plan)):
        terms[index].power = plan[index].power
    fuel, outcome = 0.0, failed
    unsafe, safe = 0.0, 1.0
    for attempt in range(_BISECTIONS + 1):
        share = (unsafe + safe) / 2 if attempt < _BISECTIONS else safe
        for index in range(len(plan)):
            term = terms[index]
            blend = share if index <= failed else 0.0
            plan[index].request = term.power + blend * (term.best - term.power)
        fuel, outcome, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
        if outcome < 0:
            safe = share
        elif outcome > failed:
            failed, unsafe, safe = outcome, 0.0, 1.0
        else:
            unsafe = share
    return fuel, outcome, failed


@helper
def make_earlier_fuel_free(
    stages: Records, plan: Records, last: int, energy_price: float, offset: float
) -> None:
    """Set the prices up to the limit at step `last` so that w = 0 until the battery was last full.

    The price since then is raised by the secant method, and the price before then is zero.
    """
    stage, step = stages[last], plan[last]
    mass, energy = state_after(stage, step)
    full, capped = stage.energy_max * (1 - 1e-12), mass > stage.mass_max * (1 - 1e-9)
    if energy >= full and mass_margin(stages, plan, last) < 1e-9 * mass:
        step.held_floor = stage.energy_max  # which tells the certificate that both limits bind
        return
    first = last
    while first > 0 and plan[first].energy < full:
        first -= 1
    # The discharge that a weak turbine forces may go on past the step that failed.
    while not capped and last + 1 < len(plan) and plan[last + 1].power <= plan[last + 1].low > 0:
        last += 1
    if first == 0:
        return
    # The secant's first two points are the usual price and ten times that.
    price, last_price, last_weight = stages[0].fuel.linear, 0.0, 0.0
    for attempt in range(8):
        for index in range(last + 1):
            plan[index].price = price if index >= first else 0.0
            plan[index].held_floor = energy if capped and index == last else 0.0
        certify(stages, plan, energy_price, offset)
        weight = plan[first - 1].fuel_weight
        if attempt and (weight == last_weight or abs(weight) < 1e-12):
            return
        secant = price - weight * (price - last_price) / (weight - last_weight)
        last_price, last_weight = price, weight
        price = max(secant, 0.0) if attempt else 10 * price
