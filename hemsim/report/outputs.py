"""The files that a flight, a comparison or a sweep leaves in its folder."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from hemsim.errors import InputError
from hemsim.files import csv_text, json_text, safe_name, write_files
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import HEADING, resolve
from hemsim.report import PLOT_FORMATS
from hemsim.report.comparison_text import comparison_text
from hemsim.report.page import OPENING, PAGE
from hemsim.report.page.layout import draw
from hemsim.report.sweep_text import Swept, spread_csv
from hemsim.report.units import SI, Units
from hemsim.simulation.result import Result
from hemsim.studies.comparison import Compared, by_mission
from hemsim.studies.sweeps.folder import MANIFEST, TABLE
from hemsim.studies.sweeps.job import Job

log = logging.getLogger("hemsim")

Contents = dict[Path, str | bytes]

_PLOTS = ("profile", "power", "soc", "fuel")
_COMPARISON_PLOTS = ("strategies", "differences")
_ROWS_AT_ONCE = 4096
_SPREADS = "monte-carlo.csv"


def trace_csv(result: Result) -> str:
    columns = vars(result.trace)

    def rows() -> Iterator[Iterable[object]]:
        yield columns
        for start in range(0, len(result.trace.time_s), _ROWS_AT_ONCE):
            parts = (column[start : start + _ROWS_AT_ONCE] for column in columns.values())
            yield from zip(*(p if isinstance(p, tuple) else p.tolist() for p in parts), strict=True)

    return csv_text(rows())


def flight_files(
    folder: Path,
    result: Result,
    document: Document,
    formats: Sequence[str],
    units: Units = SI,
    against: Compared | None = None,
) -> Contents:
    """With no `formats` there are no plots and no page. The page's saving is that of `against`."""
    text, tables = resolve(document)
    files: dict[str, str | bytes] = {
        "trace.csv": trace_csv(result),
        "summary.json": json_text(result.summary()),
        "mission.yaml": HEADING + text,
        **tables,
    }
    if formats:
        from hemsim.report.page.flight import flight_page
        from hemsim.report.plots.flight import flight_figures

        plots, pictures = draw(flight_figures(result, units), formats)
        files |= {**plots, PAGE: flight_page(result, against, document, pictures, units).file()}
    return {folder / name: content for name, content in files.items()}


def comparison_files(
    out: Path,
    rows: Sequence[Compared],
    documents: Sequence[Document],
    formats: Sequence[str],
    units: Units = SI,
) -> Contents:
    """The table and the page, and for each mission a folder with plots and a folder a strategy."""
    files: Contents = {
        out / f"comparison.{suffix}": comparison_text(rows, style)
        for suffix, style in (("csv", "csv"), ("md", "markdown"), ("json", "json"))
    }
    taken, pictures = {PAGE, *(path.name for path in files)}, []
    for document, group in zip(documents, by_mission(rows), strict=True):
        name = stem = safe_name(group[0].result.mission.name)
        copies = 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}-{copies}"
        taken.add(name.casefold())
        for row in group:
            folder = out / name / safe_name(row.result.strategy)
            if folder / "trace.csv" in files:
                raise InputError(f"two strategies would share {folder}; give each its own name")
            files |= flight_files(folder, row.result, document, ())
        if formats:
            from hemsim.report.plots.comparison import comparison_figures

            drawn = draw(comparison_figures(group), formats)
            files |= {out / name / file: data for file, data in drawn.files.items()}
            pictures.append(drawn.pictures)
    if formats:
        from hemsim.report.page.flight import comparison_page

        files[out / PAGE] = comparison_page(rows, documents, pictures, units).file()
    return files


def save(contents: Contents, documents: Sequence[Document], outdated: Iterable[Path] = ()) -> None:
    """Write the files, but never over an input, or over a mission or a page that a user wrote.

    Plots and pages that no longer match are removed, and so are the `outdated` ones.
    """
    inputs = {each.identity for document in documents for each in document.sources.files.values()}
    existing = dict(_existing(contents))
    for path in [each for each in existing if each.name == PAGE and not _is_ours(each)]:
        log.warning("Warning: hemsim did not write %s, so it is kept, and no page is made.", path)
        contents = {each: content for each, content in contents.items() if each != path}
        del existing[path]
    changed = {path: old for path, old in existing.items() if old != _as_bytes(contents[path])}
    for path, old in changed.items():
        by_hand = path.name == "mission.yaml" and not old.startswith(HEADING.encode())
        if by_hand or str(path.resolve()) in inputs:
            what = "a mission of yours" if by_hand else "an input of this run"
            raise InputError(f"{path} is {what}, and would be replaced; choose another --out")
    fresh = {path for path in contents if path in changed or path not in existing}
    stale = {*outdated, *_stale_plots(contents, fresh, existing), *_stale_pages(contents, fresh)}
    write_files(contents, remove=[path for path in stale - contents.keys() if _is_ours(path)])


def _is_ours(path: Path) -> bool:
    """As far as can be told: only a page says who wrote it."""
    with contextlib.suppress(OSError, ValueError):
        return path.is_file() and (
            path.name != PAGE or path.read_bytes().startswith(OPENING.encode())
        )
    return False


def _stale_pages(contents: Contents, fresh: set[Path]) -> set[Path]:
    """Those beside a file that changes, and at the top. JSON holds timings, which always do."""
    top = min((path.parent for path in contents), key=lambda each: len(each.parts), default=Path())
    changes = (path for path in fresh if path.suffix != ".json")
    return {folder / PAGE for path in changes for folder in (path.parent, top)}


def _existing(contents: Mapping[Path, object]) -> Iterator[tuple[Path, bytes]]:
    for path in contents:
        with contextlib.suppress(OSError, ValueError):
            if path.is_file():
                yield path, path.read_bytes()


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _stale_plots(contents: Contents, fresh: set[Path], existing: Mapping[Path, bytes]) -> set[Path]:
    """Plots of an earlier flight or comparison must not sit beside this one's numbers."""
    stems = []
    for flight in (path.parent for path in contents if path.name == "trace.csv"):
        differs = bool(fresh & {flight / "trace.csv", flight / "mission.yaml"})
        # Where nothing of ours was before, a picture of that name is someone else's.
        if differs and flight / "trace.csv" in existing:
            stems += [flight / name for name in _PLOTS]
        table = flight.parent.parent / "comparison.md"
        if table in existing and (differs or table in fresh):
            stems += [flight.parent / name for name in _COMPARISON_PLOTS]
    return {stem.with_suffix(f".{suffix}") for stem in stems for suffix in PLOT_FORMATS}


def left_over(folder: Path) -> list[Path]:
    """What would still describe an earlier sweep, whose table has been taken away."""
    if not os.path.lexists(folder / MANIFEST) or os.path.lexists(folder / TABLE):
        return []
    return [folder / name for name in (PAGE, _SPREADS, *(f"sweep.{each}" for each in PLOT_FORMATS))]


def sweep_files(folder: Path, swept: Swept, job: Job, formats: Sequence[str]) -> Contents:
    files: dict[str, str | bytes] = {}
    if found := swept.spreads:
        files[_SPREADS] = spread_csv(found)
    if formats:
        from hemsim.report.page.sweep import sweep_page
        from hemsim.report.plots.sweep import sweep_figure

        plots, pictures = draw({"sweep": partial(sweep_figure, swept)}, formats)
        files |= {**plots, PAGE: sweep_page(swept, job, pictures).file()}
    return {folder / name: content for name, content in files.items()}
