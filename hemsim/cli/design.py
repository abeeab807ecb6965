"""hemsim size and hemsim payload-range"""

from __future__ import annotations

from pathlib import Path

import click

from hemsim.cli import console, options
from hemsim.report.units import Units


@click.command()
@click.argument("paths", metavar="MISSION...", nargs=-1, required=True)
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=LOW:HIGH",
    help="A key to choose, as in 'powertrain.battery.mass=100 kg:900 kg'. May be repeated.",
)
@click.option(
    "--weights",
    metavar="W,W,...",
    help="Each mission's part in the objective. One of weight 0 only has to fly. Default: equal.",
)
@click.option(
    "--minimize",
    "--minimise",
    multiple=True,
    metavar="X",
    help="A varied key, or a figure of summary.json. Default: the mission's objective.",
)
@click.option("--maximize", "--maximise", multiple=True, metavar="X", help="Likewise.")
@click.option(
    "--require",
    multiple=True,
    metavar="X<=VALUE",
    help="A limit of your own, as in 'fuel_kg<=90 kg' or 'saving_percent>=0'. May be repeated.",
)
@click.option(
    "--baseline", metavar="NAME", help="Savings are against it. Default: the reference, or cdcs."
)
@options.outputs("Where to write. Default: results/<mission>/size.")
@click.option("--json", "as_json", is_flag=True, help="Print design.json instead of text.")
def size(
    paths: tuple[str, ...],
    vary: tuple[str, ...],
    weights: str | None,
    minimize: tuple[str, ...],
    maximize: tuple[str, ...],
    require: tuple[str, ...],
    baseline: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    units: Units,
    as_json: bool,
) -> None:
    """Find the best values of some keys that keep every limit of every mission.

    \b
    Try:  hemsim size mission.yaml --vary 'powertrain.battery.mass=100 kg:1500 kg' \\
                                   --vary 'powertrain.turbine.rating=200 kW:800 kW'
    """
    if len(minimize + maximize) > 1:
        raise click.UsageError("Give one --minimize or --maximize, and hold the rest by --require.")
    from hemsim.files import json_text
    from hemsim.inputs.loader import Document
    from hemsim.report import design_files, design_text
    from hemsim.studies.design.sizing import find_design

    documents = [Document.read(path, settings, "--set") for path in paths]
    with console.Progress("% of the search") as progress:
        design = find_design(
            documents,
            vary,
            weights=weights,
            minimize=next(iter(minimize), None),
            maximize=next(iter(maximize), None),
            require=require,
            baseline=baseline,
            progress=progress,
            dashes="--",
        )
    console.note_all((*design.flight_notes, *design.notes))
    folder = options.results_folder(out, documents[0].name, "size")
    design_files.save_design(folder, design, formats, units, options.command())
    console.show(json_text(design.summary()) if as_json else design_text.design_text(design, units))
    console.warn_all(design.warnings)
    if design.broken:
        console.note(f"Infeasible: no design was found. In the nearest: {design.broken[0]}")
    console.note(f"Wrote {folder}")
    raise SystemExit(console.EXIT_CODES[design.status])


@click.command("payload-range")
@click.argument("path", metavar="MISSION")
@click.option(
    "--points",
    type=click.IntRange(2, 1000),
    default=11,
    metavar="N",
    help="Evenly spaced payloads, to which the corners are added. Default: 11.",
)
@options.outputs("Where to write. Default: results/<mission>/payload-range.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of the table.")
def payload_range(
    path: str,
    points: int,
    settings: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    units: Units,
    as_json: bool,
) -> None:
    """Find the longest range at each payload, and the limit that sets it."""
    from hemsim.files import json_text
    from hemsim.inputs.loader import Document
    from hemsim.report import design_files, design_text
    from hemsim.studies.design.payload_range import find_ranges

    document = Document.read(path, settings, "--set")
    with console.Progress("payloads") as progress:
        found = find_ranges(document, points, progress)
    console.note_all((*found.mission.notes, *found.notes))
    folder = options.results_folder(out, document.name, "payload-range")
    design_files.save_ranges(folder, found, formats, units, options.command())
    console.show(json_text(found.summary()) if as_json else design_text.range_text(found, units))
    console.warn_all(found.warnings)
    if found.status == "infeasible":
        console.note(f"Infeasible: no range can be flown, even empty. See {found.points[-1].key}.")
    console.note(f"Wrote {folder}")
    raise SystemExit(console.EXIT_CODES[found.status])
