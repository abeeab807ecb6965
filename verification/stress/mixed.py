"""Part of `make stress`: random missions that combine every feature, against `properties`.

python -m verification.stress.mixed
python -m verification.stress.mixed --first-seed 17 --count 1 --property size --save FOLDER
"""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click

from verification.random_missions.mixed import mixed_draft
from verification.stress.properties import PROPERTIES, Case, Check
from verification.stress.running import crash_text, exit_on_failure, print_counts, verdicts_of


class Verdict(NamedTuple):
    """What one seed showed."""

    seed: int
    features: list[str]
    status: str  # of the undisturbed flight under the default strategy
    applied: list[str]  # the properties that had something to compare
    faults: list[str]  # a line for each property that does not hold


def judge(seed: int, names: Sequence[str] = tuple(PROPERTIES), thinned: bool = True) -> Verdict:
    """Check these properties on one seed. If `thinned`, the costly ones skip most seeds."""
    applied, faults = [], []
    with tempfile.TemporaryDirectory() as folder:
        case = Case(seed, Path(folder))
        for name in names:
            if thinned and seed % PROPERTIES[name].every != 0:
                continue
            checks = _checks(name, case)
            if checks:
                applied.append(name)
            broken = [check.fault for check in checks if not check.holds]
            if broken:
                faults.append(f"Seed {seed}, {name}: {'; '.join(broken)}")
        try:
            status = case.flight(case.planner).status
        except Exception as error:
            status = "crashed"
            faults.append(f"Seed {seed}: {crash_text(error)}")
    return Verdict(seed, sorted(set(case.draft.features)), status, applied, faults)


def _checks(name: str, case: Case) -> list[Check]:
    """Return a property's checks. Any exception is a fault, a refusal of the mission included."""
    try:
        return list(PROPERTIES[name].checks(case))
    except Exception as error:
        return [Check(False, crash_text(error))]


@click.command()
@click.option("--count", default=1000, type=click.IntRange(min=1), help="How many missions.")
@click.option("--first-seed", default=0, type=click.IntRange(min=0))
@click.option(
    "--property",
    "chosen",
    multiple=True,
    type=click.Choice(list(PROPERTIES)),
    help="Check only this one, and on every seed. It may be repeated.",
)
@click.option(
    "--jobs", type=click.IntRange(min=1), help="How many processes; by default one a core."
)
@click.option("--save", type=click.Path(path_type=Path), help="A folder for the first one's files.")
def main(
    count: int, first_seed: int, chosen: tuple[str, ...], jobs: int | None, save: Path | None
) -> None:
    """Exits 1 on any fault, or if a property applied to no mission."""
    if save:
        mixed_draft(first_seed).save(save)
    names = chosen or tuple(PROPERTIES)
    features: Counter[str] = Counter()
    statuses: Counter[str] = Counter()
    applied = Counter(dict.fromkeys(names, 0))
    faults = 0
    judge_seed = partial(judge, names=names, thinned=not chosen)
    for verdict in verdicts_of(judge_seed, range(first_seed, first_seed + count), jobs):
        features.update(verdict.features)
        statuses[verdict.status] += 1
        applied.update(verdict.applied)
        faults += len(verdict.faults)
        for fault in verdict.faults:
            print(fault, flush=True)

    print_counts("Missions with each feature", dict(sorted(features.items())))
    print_counts("Undisturbed flights", dict(statuses.most_common()))
    print_counts("Missions to which each property applied", applied)
    print(f"{faults} faults in {count} missions")
    exit_on_failure(faults, idle=[name for name in names if not applied[name]])


if __name__ == "__main__":
    main()
