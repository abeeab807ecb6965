"""Measures the groups of rows, and prints them all and then the tables of docs/performance.md."""

from __future__ import annotations

from time import perf_counter

import click

from benchmarks.speed import commands, days, design, releases, solves, worst_case
from benchmarks.speed.timing import Figure, WrongAnswerError
from hemsim.files import write_files
from hemsim.report.tables import markdown_table
from verification.common import RESULTS, announce

GROUPS = {
    "cold": solves.cold_solves,
    "scaling": solves.scaling,
    "loops": solves.closed_loops,
    "stops": solves.schedules,
    "parts": solves.stage_building,
    "starter": design.starter,
    "reserves": design.reserves,
    "failures": design.failures,
    "cells": design.cells,
    "worst-case": worst_case.worst_cases,
    "sizing": design.sizings,
    "days": days.eight_legs,
    "long-days": days.growth,
    "sizing-days": design.sizing_days,
    "start-up": commands.start_up,
    "memory": commands.memory,
    "sweeps": commands.sweeps,
    "page": commands.page,
    "release-flights": releases.flights,
    "release-seeds": releases.seed_sweeps,
    "release-start-up": releases.start_up,
    "release-sizing": releases.sizings,
}

# The rows that docs/performance.md shows: what it calls each, and how it words the ratio.
HEADLINES = {
    "Cold solve, parallel, N = 360": ("One solve, 360 steps", "{} as fast as a conic solver"),
    "N = 36000 over 3600, parallel": ("One solve, 36,000 steps", "{} the time of 3600 steps"),
    "Perturbed loop, parallel, N = 360": (
        "A disturbed closed loop, 360 steps",
        "{} as fast as a conic solver",
    ),
    "Schedule, stops-series": ("A schedule of turbine stops", "{} as fast as SCIP"),
    "A flight against IPOPT, go-around": ("A flight with one branch", "{} as fast as IPOPT"),
    "A flight against IPOPT, both-turbines-out": (
        "A flight with a branch at each cruising step",
        "{} as fast as IPOPT",
    ),
    "A flight against IPOPT, cell-hot": ("A flight with a real cell", "{} as fast as IPOPT"),
    "Sizing for failures against IPOPT, engine-out": (
        "Sizing three keys for an engine failure",
        "{} as fast as IPOPT",
    ),
    "Sizing for eight legs, over one, two routes": (
        "Sizing for a day of eight legs",
        "{} the time of one leg",
    ),
    "A real cell, N = 36000 over 3600, cell-hot": (
        "A flight with a real cell, 36,000 steps",
        "{} the time of 3600 steps",
    ),
    "The starter's flight, against the release": (
        "The starter's flight",
        "{} as fast as release 3",
    ),
    "Sizing the starter, against the release": ("Sizing the starter", "{} as fast as release 3"),
    "A sweep of the starter over seeds, against the release": (
        "A sweep of the starter over seeds",
        "{} as fast as release 3",
    ),
    "Two jobs against one, 30,000 runs": (
        "A sweep of 30,000 flights on two jobs",
        "{} as fast as on one",
    ),
    "hemsim compare, over importing Numba": ("hemsim compare", "{} the time to import Numba"),
    "The first hemsim compare, over the release": (
        "The first hemsim compare, which compiles",
        "{} the time of release 3",
    ),
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(GROUPS)))
def main(names: tuple[str, ...]) -> None:
    """Measure the named groups, or all. Exits 1 if a target is missed or an answer is wrong."""
    figures: dict[str, Figure] = {}
    wrong = []
    for name in names or GROUPS:
        began = perf_counter()
        try:
            for figure in GROUPS[name]():
                figures[figure.name] = figure
                announce(f"{figure.name}: {figure.result} {figure.verdict}")
        except WrongAnswerError as error:
            wrong.append(f"NOT MEASURED, the rest of {name}: {error}\n")
        announce(f"[{name} took {perf_counter() - began:.0f} s]")

    header = "Measure", "From", "Median (quartiles)", "Must reach", "Aim", "Verdict"
    parts = [markdown_table(header, [figure.row() for figure in figures.values()])]
    if headlines := [_headline(figures[name]) for name in HEADLINES if name in figures]:
        parts.append(markdown_table(("Task", "Time", "Ratio"), headlines))
    if missed := [each.row()[:4] for each in figures.values() if each.verdict == "MISSED"]:
        parts.append(markdown_table(("Target missed", *header[1:4]), missed))
    text = "\n".join((*parts, *wrong))
    write_files({RESULTS / "bench" / "tables.md": text})
    print(text)
    raise SystemExit(bool(wrong or missed))


def _headline(figure: Figure) -> tuple[str, str, str]:
    task, wording = HEADLINES[figure.name]
    ratio, bracket, spread = figure.result.partition(" (")
    return task, figure.detail.partition(" against ")[0], wording.format(ratio) + bracket + spread


if __name__ == "__main__":
    main()
