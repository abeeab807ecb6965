"""`make stress`: random problems, each checked against the conic reference and flown apart."""

from __future__ import annotations

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common import RESULTS, plan, save_table, tracked
from benchmarks.problems import random_mission
from benchmarks.references import conic
from benchmarks.references.physics import Case, fly
from hemsim.report.tables import markdown_table
from hemsim.solver.planner import Solution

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
    reference, fault = examine(case, solution, conic.optimum(case))
    gap = solution.gap / solution.fuel if solution.fuel else 0.0
    return Verdict(
        seed, mission.name, case.count, solution.status, solution.iterations, gap, reference, fault
    )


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
    tolerance = (
        case.mission.solver.tolerance * ours.fuel if solution.status == "optimal" else math.inf
    )
    # The bound is the fuel less the gap, so a false gap and a false bound are one fault.
    if max(ours.fuel, solution.fuel) - answer.fuel > min(solution.gap, tolerance) + error:
        return "optimal", FAULTS[2]
    return "optimal", ""


@click.command()
@click.option("--count", default=10_000, help="How many problems.")
@click.option("--first-seed", default=0)
def main(count: int, first_seed: int) -> None:
    judge(first_seed, 2)  # compile once, before the workers start
    with ProcessPoolExecutor() as pool:
        judged = pool.map(judge, range(first_seed, first_seed + count), chunksize=10)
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
