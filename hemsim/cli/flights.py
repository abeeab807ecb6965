"""The commands that fly missions as they are given: simulate, compare, check and sweep.

Each reads its missions before it imports the solver, so that bad input is reported at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hemsim.cli import console, options
from hemsim.report.units import Units
from hemsim.strategies import REFERENCE

if TYPE_CHECKING:
    from hemsim.inputs.loader import Document
    from hemsim.model.mission import Mission


@click.command()
@click.argument("path", metavar="MISSION")
@click.option(
    "--strategy",
    metavar="NAME",
    help=f"{options.STRATEGY_HELP}. Default: admm, or conventional for that topology.",
)
@options.outputs("Where to write. Default: results/<mission>/<strategy>.")
@click.option("--json", "as_json", is_flag=True, help="Print summary.json instead of text.")
def simulate(
    path: str,
    strategy: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    units: Units,
    as_json: bool,
) -> None:
    """Fly one strategy, and write its trace, summary, plots and report.html."""
    from hemsim.inputs.loader import Document
    from hemsim.strategies import known_name

    strategy = None if strategy is None else known_name(strategy)
    document = Document.read(path, settings, "--set")
    mission = document.build()
    console.note_all(mission.notes)

    from hemsim.days import any_mission
    from hemsim.days.result import notes_in_flight
    from hemsim.files import json_text
    from hemsim.report import folders, outputs
    from hemsim.report.flight_text import flight_text
    from hemsim.studies.comparison import beside_baseline

    with console.flight_progress() as progress:
        result = any_mission.simulate(mission, strategy, progress=progress)
        against = beside_baseline(result, mission, progress) if formats else None
    folder = options.results_folder(out, mission.name, result.strategy)
    files = outputs.flight_files(
        folder, result, document, formats, units, against, options.command()
    )
    folders.save(folder, files, [document])
    console.show(json_text(result.summary()) if as_json else flight_text(result, units))
    console.note_all(notes_in_flight(result))
    console.warn_all(result.warnings)
    if result.violations:
        console.note(f"Infeasible: {result.violations[0].message}")
    console.note(f"Wrote {folder}")
    raise SystemExit(console.EXIT_CODES[result.status])


@click.command()
@click.argument("paths", metavar="[MISSION]...", nargs=-1)
@click.option(
    "--strategies",
    metavar="LIST",
    help=f"Some of {options.STRATEGY_HELP}. Default: any reference, then cdcs,constant-mass,admm.",
)
@click.option(
    "--baseline",
    metavar="NAME",
    help="Savings are against it. Default: the mission's reference, or else cdcs.",
)
@options.outputs("Also write the table, the traces, the plots and report.html here.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "markdown", "json"], case_sensitive=False),
    default="table",
    help="How to print the table.",
)
def compare(
    paths: Sequence[str | Path],
    strategies: str | None,
    baseline: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    units: Units,
    style: str,
) -> None:
    """Print what each strategy uses and saves.

    With no MISSION it takes mission.yaml in this folder, or else the paper's two missions. Add the
    strategy hindsight, which is told the actual flight beforehand, to see each one's regret.
    """
    from hemsim.inputs.loader import Document

    documents = [Document.read(path, settings, "--set") for path in paths or _default_missions()]
    missions = [document.build() for document in documents]
    for mission in missions:
        console.note_all(f"{mission.name}: {note}" for note in mission.notes)
        console.warn_all(f"{mission.name}: {caution}" for caution in mission.cautions)

    from hemsim.days.result import notes_in_flight
    from hemsim.report import folders, outputs
    from hemsim.report.comparison_text import comparison_text
    from hemsim.studies import comparison

    with console.flight_progress() as progress:
        groups = [
            comparison.compare(each, strategies, baseline, progress=progress) for each in missions
        ]
    rows = [row for group in groups for row in group]
    if out:
        files = outputs.comparison_files(out, rows, documents, formats, units, options.command())
        folders.save(out, files, documents)
    console.show(comparison_text(rows, style))
    for group in groups:
        for result in dict.fromkeys([*(row.result for row in group), group[0].baseline_result]):
            assert result
            run = f"{result.mission.name}, {result.strategy}: "
            console.note_all(f"{result.mission.name}: {note}" for note in notes_in_flight(result))
            console.warn_all(run + text for text in result.warnings[len(result.mission.cautions) :])
            if result.violations:
                console.note(f"Infeasible: {run}{result.violations[0].message}")
    if out:
        console.note(f"Wrote {out}")
    if any(all(row.result.violations for row in group) for group in groups):
        raise SystemExit(console.EXIT_CODES["infeasible"])
    if any(row.result.status == "not_converged" for row in rows):
        raise SystemExit(console.EXIT_CODES["not_converged"])


def _default_missions() -> list[Path]:
    from hemsim.inputs.examples import PAPER_MISSIONS, example_mission

    if (own := Path("mission.yaml")).exists():
        console.note("Comparing mission.yaml, from this folder.")
        return [own]
    console.note("There is no mission.yaml here, so comparing the paper's two missions.")
    return [example_mission(name) for name in PAPER_MISSIONS]


@click.command()
@click.argument("paths", metavar="MISSION...", nargs=-1, required=True)
@options.settings
@options.out("Draw each table over its fit, in this folder. By default nothing is written.")
@options.plots
def check(
    paths: tuple[str, ...],
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
) -> None:
    """Validate missions, and say whether each can be flown.

    It also says what any actual changes, and what any worst_case costs on an ordinary flight.
    """
    from hemsim.inputs.loader import Document
    from hemsim.inputs.resolved import resolve

    documents = [Document.read(path, settings, "--set") for path in paths]
    missions = [document.build() for document in documents]

    from hemsim.days.any_mission import simulate
    from hemsim.report.flight_text import check_text
    from hemsim.report.variant_text import actual_text
    from hemsim.studies.worst_case_cost import worst_case_cost

    codes: set[int] = set()
    for document, mission in zip(documents, missions, strict=True):
        with console.flight_progress() as progress:
            result = simulate(mission, progress=progress)
            reference = simulate(mission, REFERENCE) if mission.reference else None
            cost = worst_case_cost(result)
        resolved, _ = resolve(document, copy_tables=False)
        text = check_text(result, reference, resolved, actual_text(document, mission), cost)
        console.show("\n" * bool(codes) + text)
        codes.add(console.EXIT_CODES[result.status])
    if out and formats:
        _draw_fits(documents, missions, out, formats)
    raise SystemExit(min(codes - {0}, default=0))


def _draw_fits(
    documents: Sequence[Document], missions: Sequence[Mission], out: Path, formats: Sequence[str]
) -> None:
    """With several missions, each gets a numbered folder, since names may repeat."""
    from hemsim.files import safe_name
    from hemsim.report import folders
    from hemsim.report.plots.fits import fit_plots

    files: dict[Path, str | bytes] = {}
    for number, mission in enumerate(missions, 1):
        folder = out / f"{number}-{safe_name(mission.name)}" if len(missions) > 1 else out
        for place, each in ((folder, mission), (folder / REFERENCE, mission.reference)):
            plots = fit_plots(each.powertrain, formats) if each else {}
            files |= {place / name: image for name, image in plots.items()}
    if files or out.is_dir():
        folders.save(out, files, documents)
    console.note(f"Wrote {out}" if files else "No plot: the powertrain has no table.")


@click.command()
@click.argument("path", metavar="MISSION")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="'KEY=1000 kg,1500 kg' lists values, and 'KEY=1000 kg:3000 kg:21' spaces 21 evenly. "
    "Repeat it for a grid.",
)
@click.option("--cases", metavar="FILE", help="A CSV file with a key a column and a case a row.")
@click.option(
    "--strategies",
    default="admm",
    metavar="LIST",
    help=f"Some of {options.STRATEGY_HELP}. Default: admm.",
)
@click.option(
    "--baseline",
    metavar="NAME",
    help="Savings are against it. Default: the reference, cdcs, or the first.",
)
@options.outputs("Where to write. Default: results/<mission>/sweep.")
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Processes. Default: one a core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def sweep(
    path: str,
    vary: tuple[str, ...],
    cases: str | None,
    strategies: str,
    baseline: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    units: Units,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Fly many variants, with one row each in sweep.csv.

    If it is stopped, the same command carries on.
    """
    from hemsim.inputs.loader import Document
    from hemsim.report import folders, outputs
    from hemsim.report.monte_carlo_text import monte_carlo_text
    from hemsim.report.sweep_text import Swept, sweep_text
    from hemsim.studies.sweeps import sweeping

    document = Document.read(path, settings, "--set")
    job = sweeping.prepare(document, vary, strategies, cases, baseline)
    folder = options.results_folder(out, document.name, "sweep")
    console.note_all(job.notes())
    outdated = folders.abandoned_sweep(folder)
    try:
        with console.Progress("points") as progress:
            rows = sweeping.run(job, folder, jobs, scheduler, progress)
    except KeyboardInterrupt as stop:
        stop.add_note("The finished rows are kept; run the same command to carry on.")
        raise

    swept = Swept.of(job, rows, units)
    text = sweep_text(rows) + monte_carlo_text(swept, job.baseline)
    files = outputs.sweep_files(folder, swept, job, formats, options.command())
    folders.save(folder, files, [document], outdated)
    console.show(text)
    console.warn_all(job.cautions())
    if swept.monte_carlo:
        console.warn_all(swept.monte_carlo.warnings)
    console.note(f"Wrote {folder}")
