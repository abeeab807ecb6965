"""The files that `hemsim size` and `hemsim payload-range` leave in their folders."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hemsim.files import csv_text, json_text
from hemsim.report import folders, outputs
from hemsim.report.design_text import range_cells
from hemsim.report.page import PAGE
from hemsim.report.page.design import design_page, range_page
from hemsim.report.page.layout import draw
from hemsim.report.units import Units
from hemsim.studies.comparison import beside_baseline
from hemsim.studies.design.payload_range import PayloadRange
from hemsim.studies.design.sizing import Design


def save_design(
    folder: Path, design: Design, formats: Sequence[str], units: Units, command: str
) -> None:
    """The first mission's flight folder, with design.json and the plot along each key.

    Each further mission has a flight folder of its own inside it.
    """
    files = outputs.flight_files(folder, design.result, design.document, ())
    names = folders.mission_folders(each.result.mission.name for each in design.missions)
    for name, each in zip(names[1:], design.missions[1:], strict=True):
        files |= outputs.flight_files(folder / name, each.result, each.document, ())
    files[folder / folders.DESIGN] = json_text(design.summary())
    if formats:
        from hemsim.report.plots.design import design_figure
        from hemsim.report.plots.results import result_figures

        along = draw({"design": partial(design_figure, design, units)}, formats)
        drawn = [draw(result_figures(each.result, units), formats) for each in design.missions]
        places = folder, folder, *(folder / name for name in names[1:])
        for place, plots in zip(places, (along, *drawn), strict=True):
            files |= {place / name: data for name, data in plots.files.items()}
        against = design.compared or beside_baseline(design.result, design.document.build())
        page = design_page(
            design, against, along.pictures, [each.pictures for each in drawn], units
        )
        files[folder / PAGE] = page.file(command)
    folders.save(folder, files, [each.document for each in design.missions])


def save_ranges(
    folder: Path, found: PayloadRange, formats: Sequence[str], units: Units, command: str
) -> None:
    files: folders.Contents = {folder / folders.RANGES: csv_text(range_cells(found))}
    if formats:
        from hemsim.report.plots.design import range_figure

        plots, pictures = draw({"payload-range": partial(range_figure, found, units)}, formats)
        plots[PAGE] = range_page(found, pictures, units).file(command)
        files |= {folder / name: data for name, data in plots.items()}
    folders.save(folder, files, [found.document])
