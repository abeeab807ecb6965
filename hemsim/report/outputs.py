"""The files that a flight, a comparison or a sweep leaves in its folder.

Each function gives the files' contents, and `folders.save` writes them. With no `formats` there are
no plots and no page. `command` is what the page gives for making them again.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from hemsim.days.result import AnyResult
from hemsim.errors import InputError
from hemsim.files import csv_text, json_text, safe_name
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import HEADING, resolve
from hemsim.report.comparison_text import comparison_text
from hemsim.report.folders import (
    COMPARISONS,
    LIMITS,
    MISSION,
    REGRETS,
    SPREADS,
    SUMMARY,
    TRACE,
    Contents,
    failure_files,
    mission_folders,
)
from hemsim.report.monte_carlo_text import lines_csv
from hemsim.report.page import PAGE
from hemsim.report.page.layout import draw
from hemsim.report.sweep_text import Swept
from hemsim.report.units import SI, Units
from hemsim.simulation.trace import Trace, trace_of
from hemsim.studies.comparison import Compared, by_mission
from hemsim.studies.sweeps.job import Job

_ROWS_AT_ONCE = 4096


def trace_csv(trace: Trace) -> str:
    columns = vars(trace)

    def rows() -> Iterator[Iterable[object]]:
        yield columns
        for start in range(0, len(trace.time_s), _ROWS_AT_ONCE):
            parts = (column[start : start + _ROWS_AT_ONCE] for column in columns.values())
            yield from zip(*(p if isinstance(p, tuple) else p.tolist() for p in parts), strict=True)

    return csv_text(rows())


def flight_files(
    folder: Path,
    result: AnyResult,
    document: Document,
    formats: Sequence[str],
    units: Units = SI,
    against: Compared | None = None,
    command: str = "",
) -> Contents:
    """The page's saving is that of `against`."""
    text, tables = resolve(document)
    files: dict[str, str | bytes] = {
        TRACE: trace_csv(result.trace),
        SUMMARY: json_text(result.summary()),
        MISSION: HEADING + text,
        **tables,
    }
    names = failure_files(check.failure.name for check in result.failures)
    for name, check in zip(names, result.failures, strict=True):
        if check.critical:
            files[name] = trace_csv(trace_of(check.critical.trajectory))
    if formats:
        from hemsim.report.page.flight import flight_page
        from hemsim.report.plots.results import result_figures

        plots, pictures = draw(result_figures(result, units), formats)
        files |= {
            **plots,
            PAGE: flight_page(result, against, document, pictures, units).file(command),
        }
    return {folder / name: content for name, content in files.items()}


def comparison_files(
    out: Path,
    rows: Sequence[Compared],
    documents: Sequence[Document],
    formats: Sequence[str],
    units: Units,
    command: str,
) -> Contents:
    """The table and the page, and for each mission a folder with plots and a folder a strategy."""
    files: Contents = {out / name: comparison_text(rows, COMPARISONS[name]) for name in COMPARISONS}
    groups, pictures = by_mission(rows), []
    names = mission_folders(group[0].result.mission.name for group in groups)
    for document, group, name in zip(documents, groups, names, strict=True):
        for row in group:
            folder = out / name / safe_name(row.result.strategy)
            if folder / TRACE in files:
                raise InputError(f"two strategies would share {folder}; give each its own name")
            files |= flight_files(folder, row.result, document, ())
        if formats:
            from hemsim.report.plots.comparison import comparison_figures

            drawn = draw(comparison_figures(group), formats)
            files |= {out / name / file: data for file, data in drawn.files.items()}
            pictures.append(drawn.pictures)
    if formats:
        from hemsim.report.page.flight import comparison_page

        files[out / PAGE] = comparison_page(rows, documents, pictures, units).file(command)
    return files


def sweep_files(
    folder: Path, swept: Swept, job: Job, formats: Sequence[str], command: str
) -> Contents:
    files: dict[str, str | bytes] = {}
    statistics = swept.monte_carlo
    if statistics:
        files[SPREADS] = lines_csv(statistics.spreads)
        files[LIMITS] = lines_csv(statistics.limits)
        if statistics.regrets:
            files[REGRETS] = lines_csv(statistics.regrets)
    if formats:
        from hemsim.report.page.sweep import sweep_page
        from hemsim.report.plots.sweep import sweep_figure

        plots, pictures = draw({"sweep": partial(sweep_figure, swept)}, formats)
        files |= {**plots, PAGE: sweep_page(swept, job, pictures).file(command)}
    return {folder / name: content for name, content in files.items()}
