"""`make stress`: random problems, each checked against the conic reference and flown apart."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import click
import numpy as np

import hemsim
from hemsim.report.tables import markdown_table
from verification.common import RESULTS, Solution, plan, save_table, tracked
from verification.random_missions.power_splits import random_mission
from verification.random_missions.whole_flights import random_operation
from verification.references import conic
from verification.references.physics import Case, fly

# A plan may pass a limit by this share of the power or energy scale, which is rounding.
BREACH = 1e-8
# The reference, solved to 1e-8 or better, is trusted to this share of the fuel scale.
REFERENCE_ERROR = 1e-7
MUST_CERTIFY = 0.999

FAULTS = (
    "plan breaks a limit",
    "fuel misreported",
    "outside its stated gap, or its bound above the optimum",
    "flyable but called infeasible",
    "not a number",
    "fuel load other than what is needed",
)


class Verdict(NamedTuple):
    seed: int
    features: str
    steps: int
    status: str
    iterations: int
    relative_gap: float
    reference: str  # optimal, infeasible, failed, or relaxed: feasible only by wasting fuel
    fault: str


def judge(seed: int, most_steps: int = 3600) -> Verdict:
    mission = random_mission(seed, most_steps)
    case, solution = Case.of(mission), plan(mission)
    return _verdict(seed, mission, solution, *examine(case, solution, conic.optimum(case)))


def judge_operation(seed: int, most_steps: int = 400) -> Verdict:
    """Through the whole of `simulate`, since reserves and the fuel load are settled there."""
    result = hemsim.simulate(random_operation(seed, most_steps))
    solution = as_solution(result)
    return _verdict(seed, result.mission, solution, *examine_operation(result.mission, solution))


def _verdict(
    seed: int, mission: hemsim.Mission, found: Solution, reference: str, fault: str
) -> Verdict:
    gap, steps = found.gap / found.fuel if found.fuel else 0.0, len(mission.steps)
    return Verdict(seed, mission.name, steps, found.status, found.iterations, gap, reference, fault)


def as_solution(result: hemsim.Result) -> Solution:
    """The powers of block and reserves, and the block's fuel. Tanks are no part of the program."""
    record, status = result.trajectory.record, "optimal"
    if any(not each.limit.startswith("fuel") for each in result.violations):
        status = "infeasible"
    elif record.unconverged or record.unplanned or result.trajectory.unproved:
        status = "iteration_limit"
    gap = result.fuel_kg if record.unplanned else record.max_gap
    powers = result.trajectory.log["battery"][:-1]
    return Solution(status, record.iterations, result.fuel_kg, gap, powers, 0 * powers)


def examine_operation(mission: hemsim.Mission, solution: Solution) -> tuple[str, str]:
    """One program for both parts would waste reserve fuel to lose mass, so each has its own."""
    whole, count = Case.of(mission), mission.steps.block
    if solution.status == "infeasible":
        return examine(whole, solution, conic.optimum(whole))
    ours, block = fly(whole, solution.powers), fly(whole.block(0.0), solution.powers[:count])
    if ours.breach > BREACH:
        return "", FAULTS[0]
    needed = ours.fuel + mission.reserves.contingency * block.fuel + mission.reserves.fuel
    # A flight on the battery alone needs only rounding, which differs between the two plants.
    spare, noise = mission.aircraft.fuel_mass - needed, 1e-13 * whole.mass
    if mission.aircraft.auto_fuel and not -1e-9 * needed - noise <= spare <= 1e-4 * needed + noise:
        return "", FAULTS[5]
    solution = solution._replace(powers=solution.powers[:count])
    if count == whole.count:
        return examine(whole, solution, conic.optimum(whole))

    def reserves_fly(fuel: float, energy: float) -> bool:
        rest = whole.rest(count, whole.mass - fuel, energy)
        return fly(rest, np.full(rest.count, -np.inf), mend=True).breach <= BREACH / 100

    short, least = whole.window[0], block.energy
    for _ in range(40):
        middle = (short + least) / 2
        short, least = (short, middle) if reserves_fly(block.fuel, middle) else (middle, least)
    found = examine(whole.block(least), solution, conic.optimum(whole.block(least)))
    if found[1] == FAULTS[2] and block.energy - least > 1e-6 * whole.window[1]:
        # More was kept than this mass needs. That is right only if any less leaves it too heavy.
        halfway = whole.block((least + block.energy) / 2)
        answer = conic.optimum(halfway)
        if answer.status != "optimal":
            return "failed", ""
        rival = fly(halfway, answer.powers, mend=True)
        if not reserves_fly(rival.fuel, rival.energy):
            halfway = whole.block(block.energy)
            return examine(halfway, solution, conic.optimum(halfway))
    return found


def examine(case: Case, solution: Solution, answer: conic.Answer) -> tuple[str, str]:
    """What the reference found, and the solution's fault if it has one."""
    if solution.status == "infeasible":
        # The relaxation may burn fuel only to lose weight, so only a flight can settle this.
        plans = [
            np.full(case.count, -np.inf),
            *([answer.powers] if answer.status == "optimal" else []),
        ]
        if any(fly(case, powers, mend=True).breach <= BREACH / 100 for powers in plans):
            return answer.status, FAULTS[3]
        return "relaxed" if answer.status == "optimal" else answer.status, ""

    if not np.isfinite([solution.fuel, solution.gap, *solution.powers, *solution.prices]).all():
        return answer.status, FAULTS[4]
    ours = fly(case, solution.powers)
    if ours.breach > BREACH:
        return answer.status, FAULTS[0]
    scale = max(ours.fuel, case.fuel_scale)
    if abs(ours.fuel - solution.fuel) > 1e-10 * scale:
        return answer.status, FAULTS[1]
    error = REFERENCE_ERROR * scale
    # Our plan has just been flown, so "infeasible" is a failure of the reference too.
    if answer.status != "optimal" or answer.error > error / 2:
        return "failed", ""
    size = ours.fuel + abs(ours.cost - ours.fuel)
    tolerance = case.mission.solver.tolerance * size if solution.status == "optimal" else math.inf
    # The bound is the fuel less the gap, so a false gap and a false bound are one fault.
    if (
        ours.cost + max(solution.fuel - ours.fuel, 0) - answer.fuel
        > min(solution.gap, tolerance) + error
    ):
        return "optimal", FAULTS[2]
    return "optimal", ""


@click.command()
@click.option("--plain", default=5000, help="How many problems of equal steps and least fuel.")
@click.option("--operations", default=5000, help="How many with segments, reserves and the rest.")
@click.option("--first-seed", default=0)
@click.option("--jobs", type=int, help="How many processes; by default one a core.")
def main(plain: int, operations: int, first_seed: int, jobs: int | None) -> None:
    judge(first_seed, 2)  # compile once, before the workers start
    count, seeds = plain + operations, range(first_seed, first_seed + plain + operations)
    with ProcessPoolExecutor(jobs) as pool:
        judged = itertools.chain(
            pool.map(judge, seeds[:plain], chunksize=10),
            pool.map(judge_operation, seeds[plain:], chunksize=10),
        )
        verdicts = list(tracked(judged, count, "problems"))
    save_table(RESULTS / "stress.csv", Verdict._fields, verdicts)

    feasible = [each for each in verdicts if each.status != "infeasible"]
    certified = sum(each.status == "optimal" for each in feasible)
    faults = Counter(each.fault for each in verdicts)
    references = Counter(each.reference for each in verdicts)
    rows = [
        ("Problems", count),
        ("Feasible", len(feasible)),
        ("Certified optimal", f"{certified} ({certified / len(feasible):.2%})"),
        *((f"Fault: {fault}", faults[fault]) for fault in FAULTS),
        ("Reference failed, so checked by flying only", references["failed"]),
        (
            "Infeasible, though the relaxation has a plan that cannot be flown",
            references["relaxed"],
        ),
    ]
    print(markdown_table(("Outcome", "Count"), [(name, str(value)) for name, value in rows]))
    header = ("Feature", "Feasible", "Certified", "Median iterations", "99th percentile", "Worst")
    features = sorted({word for each in feasible for word in each.features.split()})
    groups = {
        word: [each for each in feasible if word in each.features.split()] for word in features
    }
    print(markdown_table(header, [_row(*item) for item in {"all": feasible, **groups}.items()]))
    if len(verdicts) > faults[""] or certified < MUST_CERTIFY * len(feasible):
        raise SystemExit(f"FAILED: see {RESULTS / 'stress.csv'}")


def _row(name: str, verdicts: list[Verdict]) -> list[str]:
    counts = np.percentile([each.iterations for each in verdicts], (50, 99, 100), method="higher")
    certified = sum(each.status == "optimal" for each in verdicts)
    return [name, *map(str, (len(verdicts), certified, *counts))]


if __name__ == "__main__":
    main()
