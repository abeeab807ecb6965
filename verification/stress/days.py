"""Part of `make stress`: random days of legs, against IPOPT and against `day_properties`.

python -m verification.stress.days
python -m verification.stress.days --first-seed 17 --count 1 --property ipopt --save FOLDER
"""

from __future__ import annotations

import math
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from hemsim.report.tables import markdown_table
from verification.random_missions.days import day_draft
from verification.stress import day_audit, day_properties
from verification.stress.day_properties import DayCase
from verification.stress.properties import Check
from verification.stress.running import crash_text, exit_on_failure, print_counts


class Property(NamedTuple):
    checks: Callable[[DayCase], Iterator[Check]]
    every: int = 1  # a costly one is checked only on the seeds that this divides


PROPERTIES = {
    "ipopt": Property(day_audit.agrees_with_ipopt),
    "plant": Property(day_audit.flies_on_the_separate_plant),
    "balance": Property(day_properties.every_strategy_balances, 3),
    "one-leg": Property(day_properties.one_leg_is_that_flight, 5),
    "stronger": Property(day_properties.stronger_chargers_do_no_harm),
    "admm": Property(day_properties.no_rule_beats_admm),
    "rules": Property(day_properties.rules_keep_the_charge),
    "factor": Property(day_properties.the_factor_is_the_least),
    "least-charge": Property(day_properties.least_charge_is_the_least),
    "hindsight": Property(day_properties.hindsight_is_not_beaten, 2),
    "worst-case": Property(day_properties.the_worst_case_covers, 3),
    "reference": Property(day_properties.the_reference_flies_the_day, 5),
}


class Verdict(NamedTuple):
    """What one seed showed."""

    features: list[str]
    kind: str  # the status and the proof of the undisturbed day under the default strategy
    outcome: str  # of the comparison with IPOPT
    above_ipopt: float  # as a share of the objective, or NaN if they were not compared
    applied: list[str]  # the properties that had something to compare
    faults: list[str]  # a line for each property that does not hold


def judge(seed: int, names: Sequence[str] = tuple(PROPERTIES), thinned: bool = True) -> Verdict:
    """Check these properties on one seed. If `thinned`, the costly ones skip most seeds."""
    applied, faults = [], []
    with tempfile.TemporaryDirectory() as folder:
        try:
            case = DayCase(seed, Path(folder))
            day = case.day(case.planner)
        except Exception as error:
            return Verdict([], "crashed", "", math.nan, [], [f"Seed {seed}: {crash_text(error)}"])
        for name in names:
            if thinned and seed % PROPERTIES[name].every != 0:
                continue
            try:
                checks = list(PROPERTIES[name].checks(case))
            except Exception as error:
                checks = [Check(False, crash_text(error))]
            if checks:
                applied.append(name)
            broken = [check.fault for check in checks if not check.holds]
            if broken:
                faults.append(f"Seed {seed}, {name}: {'; '.join(broken)}")
    kind = f"ok, with the proof {day_properties.proof(day)}" if day.status == "ok" else day.status
    features = sorted(set(case.draft.features))
    return Verdict(features, kind, case.outcome, case.above_ipopt, applied, faults)


def _table(verdicts: Sequence[Verdict]) -> str:
    """Return a row for each kind of day, with how far its objective is from IPOPT's."""
    by_kind = defaultdict(list)
    for each in verdicts:
        by_kind[each.kind].append(each.above_ipopt)
    rows = []
    for kind, shares in sorted(by_kind.items()):
        known = [each for each in shares if not math.isnan(each)]
        extent = f"{min(known):+.4%} to {max(known):+.4%}" if known else ""
        rows.append((kind, str(len(shares)), str(len(known)), extent))
    return markdown_table(("Undisturbed day", "Days", "Compared", "Above IPOPT"), rows)


@click.command()
@click.option("--count", default=150, type=click.IntRange(min=1), help="How many days.")
@click.option("--first-seed", default=0, type=click.IntRange(min=0))
@click.option(
    "--property",
    "chosen",
    multiple=True,
    type=click.Choice(list(PROPERTIES)),
    help="Check only this one, and on every seed. It may be repeated.",
)
@click.option("--save", type=click.Path(path_type=Path), help="A folder for the first one's files.")
def main(count: int, first_seed: int, chosen: tuple[str, ...], save: Path | None) -> None:
    """Exits 1 on any fault, or if a property applied to no day."""
    if save:
        day_draft(first_seed).draft.save(save)
    names, verdicts = chosen or tuple(PROPERTIES), []
    for seed in range(first_seed, first_seed + count):
        verdicts.append(judge(seed, names, thinned=not chosen))
        for fault in verdicts[-1].faults:
            print(fault, flush=True)

    applied = Counter(name for each in verdicts for name in each.applied)
    for title, counts in (
        ("Days with each feature", Counter(name for each in verdicts for name in each.features)),
        ("Beside IPOPT", Counter(each.outcome for each in verdicts if each.outcome)),
        ("Days to which each property applied", applied),
    ):
        print_counts(title, dict(sorted(counts.items())))
    faults = sum(len(each.faults) for each in verdicts)
    print(f"\n{_table(verdicts)}\n{faults} faults in {count} days")
    exit_on_failure(faults, idle=[name for name in names if not applied[name]])


if __name__ == "__main__":
    main()
