"""Flights that a full battery can only just carry through a turbine-limited stretch.

There the aircraft must arrive light as well as full, which no projection on energy can ask for.
The plan retreats toward a flyable one until it just flies. Every plan that arrives with that mass
has burnt the same fuel, so it is optimal, and prices that zero the earlier weights prove it.
"""

from __future__ import annotations

from hemsim.solver.certificate import certify
from hemsim.solver.rollout import AS_REQUESTED, roll_out
from hemsim.stages.compiling import helper
from hemsim.stages.equations import Record, Records


@helper
def retreat(stages: Records, plan: Records, cells: Records, run: Record) -> tuple[float, int]:
    """Blend the steps up to the failure with the flyable `best`. Returns the flight's result."""
    mass, energy, failed = run.mass, run.energy, run.failed
    for index in range(len(plan)):
        cells[index].power = plan[index].power
    fuel, outcome = 0.0, failed
    unsafe, safe = 0.0, 1.0
    for attempt in range(41):
        share = (unsafe + safe) / 2 if attempt < 40 else safe
        for index in range(len(plan)):
            cell = cells[index]
            blend = share if index <= failed else 0.0
            plan[index].request = cell.power + blend * (cell.best - cell.power)
        fuel, outcome, _ = roll_out(stages, plan, mass, energy, AS_REQUESTED)
        if outcome < 0:
            safe = share
        elif outcome > failed:
            failed, unsafe, safe = outcome, 0.0, 1.0
        else:
            unsafe = share
    if outcome < 0:
        _price_the_stretch(stages, plan, failed, run.energy_price)
    return fuel, outcome


@helper
def _price_the_stretch(stages: Records, plan: Records, last: int, energy_price: float) -> None:
    """Raise the price since the battery was last full, until fuel burnt before then is free."""
    first = last
    while first > 0 and plan[first].energy < stages[first].energy_max * (1 - 1e-12):
        first -= 1
    while last + 1 < len(plan) and plan[last + 1].power <= plan[last + 1].low > 0:
        last += 1
    if first == 0:
        return
    price, last_price, last_weight = stages[0].fuel.linear, 0.0, 0.0
    for attempt in range(8):
        for index in range(last + 1):
            plan[index].energy_costate = price if index >= first else 0.0
            plan[index].held_floor = 0.0
        certify(stages, plan, energy_price)
        weight = plan[first - 1].mass_costate
        if attempt and (weight == last_weight or abs(weight) < 1e-12):
            return
        secant = price - weight * (price - last_price) / (weight - last_weight)
        last_price, last_weight = price, weight
        price = max(secant, 0.0) if attempt else 10 * price
