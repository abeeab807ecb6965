"""What is proved of a whole day.

Each leg's own solves prove it the best flight between the charge with which it departs and the one
that it must leave. That is the whole proof where the legs do not depend on each other. Otherwise
the day's plan gives a lower bound on every day, and the gap is from there to the day as it was
flown.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hemsim.days.planning import DayPlan, cost_parts
from hemsim.simulation.record import SolverRecord
from hemsim.simulation.result import Result
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Policy

_WEAKEST_FIRST = (None, "local", "global")


class DayProof(NamedTuple):
    record: SolverRecord | None  # of all the day's solves, or None for a rule
    notes: tuple[str, ...] = ()
    unproved: tuple[str, ...] = ()  # warnings that stand in the way of `ok`


def proof_of(
    legs: Sequence[Result],
    policy: Policy,
    plans: Sequence[DayPlan | None],
    is_calm: bool,
    tolerance: float,
    bound: DayPlan | None = None,
) -> DayProof:
    """Return the proof of these legs. `plans` are the day's own, with None where none was found.

    `bound` is the best plan for their loads, where the legs followed another to spare their fuel.
    """
    records = [each.trajectory.record for each in legs if each.trajectory.record]
    if not (records and isinstance(policy, Admm)):
        return DayProof(None)
    found = [each for each in plans if each]
    record = _sum_of(records, found)
    if not plans:
        return DayProof(record)

    if len(found) < len(plans):
        record.proof = None
        if any(each.violations for each in legs):
            return DayProof(record)
        warning = (
            "No plan was found for the rest of the day, so a leg kept only the charge that the "
            "later ones need. The day kept its limits, but is not proved to be the best."
        )
        return DayProof(record, unproved=(warning,))

    bounds = [bound] if bound else found
    first, worst = bounds[0], max(bounds, key=lambda each: each.gap - tolerance * each.size)
    gap, size = worst.gap, worst.size
    if is_calm:
        prices = policy.prices(legs[0].mission)
        flown = sum(
            sum(cost_parts(each.mission, prices, *each.trajectory.block_use)) for each in legs
        )
        gap += max(flown - first.cost, 0.0)
    why = _why_unproved(legs[0], policy)
    if bound and not why:
        why = "The charge was shared among the legs so that each one's fuel would last"
    if why and (gap > tolerance * size or legs[0].mission.powertrain.stops):
        record.proof = None
        return DayProof(record, notes=(f"{why}, so another share of it could do a little better.",))

    record.max_gap = max(record.max_gap, gap)
    if record.proof and any(each.plan.problem.pack for each in found):
        record.proof = _weakest(record.proof, policy.proof(first.plan))
    if gap <= tolerance * size or not legs[0].mission.powertrain.hybrid:
        return DayProof(record)
    warning = (
        f"The day's share of the charge among its legs is proved only to {gap:.3g} kg, which is "
        f"over {tolerance:.2%} of its objective. See solver.max_iterations and solver.tolerance."
    )
    return DayProof(record, unproved=(warning,))


def _why_unproved(leg: Result, policy: Admm) -> str:
    """Return how the day's plan differs from what its legs then fly, or nothing if it does not."""
    mission, shared = leg.mission, "The charge was shared among the legs"
    if mission.powertrain.stops and policy.stops_turbines:
        return f"{shared} as if no turbine stopped"
    if mission.worst_case:
        return f"{shared} without the fuel and the allowance that each keeps for its worst case"
    if policy.minimises_load:
        return f"{shared} for the least fuel burnt"
    if not policy.flies_its_plan(mission):
        return f"{shared} by a plan that {policy.name} does not follow exactly"
    return ""


def _weakest(*proofs: str | None) -> str | None:
    return min(proofs, key=_WEAKEST_FIRST.index)


def _sum_of(records: Sequence[SolverRecord], plans: Sequence[DayPlan]) -> SolverRecord:
    """Return one record of the legs' solves and of the day's own plans."""
    total = SolverRecord(records[0].settings_key, proof=_weakest(*(each.proof for each in records)))
    for name in "solves", "on_plan", "iterations", "total_solve_time", "unconverged", "unplanned":
        setattr(total, name, sum(getattr(each, name) for each in records))
    times = [each.plan.solve_time for each in plans]
    total.solves += len(plans)
    total.iterations += sum(each.plan.iterations for each in plans)
    total.total_solve_time += sum(times)
    total.first_solve_time = times[0] if times else records[0].first_solve_time
    total.slowest_solve_time = max([*times, *(each.slowest_solve_time for each in records)])
    gaps = [each.max_gap for each in records]
    total.max_gap = max(gaps) if plans else sum(gaps)
    predicted = [each.predicted_fuel for each in records if each.predicted_fuel is not None]
    total.predicted_fuel = sum(predicted) if len(predicted) == len(records) else None
    return total
