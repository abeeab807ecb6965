"""Saving a study into a folder that may already hold another.

Three rules keep a folder true. One writer works in it at a time. A study that is written over goes
whole, so that no part of it is left to pass for the new one's. Any other study's results stay, as
do the user's files, and an input is never replaced. hemsim knows its own files by their names and
by how they begin, so a folder from an earlier release is treated alike.
"""

from __future__ import annotations

import contextlib
import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hemsim.errors import InputError
from hemsim.files import distinct_names, locked, remove_leftovers, safe_name, write_files
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import HEADING
from hemsim.report import PLOT_FORMATS, PLOT_STAMP
from hemsim.report.page import OPENING, PAGE
from hemsim.studies.sweeps.folder import MANIFEST, PARTIAL, TABLE

log = logging.getLogger("hemsim")

Contents = dict[Path, str | bytes]

TRACE, SUMMARY, MISSION = "trace.csv", "summary.json", "mission.yaml"
DESIGN, RANGES = "design.json", "payload-range.csv"
SPREADS, LIMITS, REGRETS = "monte-carlo.csv", "monte-carlo-limits.csv", "monte-carlo-regret.csv"
COMPARISONS = {"comparison.csv": "csv", "comparison.md": "markdown", "comparison.json": "json"}

_TRACE_OPENING = b"time_s,altitude_m,tas_m_s,mass_kg,"
_OPENINGS = {
    TRACE: _TRACE_OPENING,
    SUMMARY: b'{\n  "format": 1,\n  "mission": ',
    MISSION: HEADING.encode(),
    DESIGN: b'{\n  "format": 1,\n  "status": ',
    RANGES: b"aircraft,payload_kg,range_km,limit,",
    "comparison.csv": b"mission,strategy,status,fuel_kg,",
    "comparison.md": b"| Mission | Strategy | ",
    "comparison.json": b'[\n  {\n    "format": 1,\n    "mission": ',
    PAGE: OPENING.encode(),
}
# These begin with the varied keys, so each is known by a later column.
_STATISTICS = {SPREADS: b",broken_percent,", LIMITS: b",worst_amount,", REGRETS: b",mean_regret,"}
_FLIGHT_PLOTS = ("profile", "power", "soc", "battery", "fuel")


class _Study(NamedTuple):
    """What one earlier command left. Its `plots` are true only while its `data` stand."""

    data: set[Path]
    plots: set[Path]


def mission_folders(names: Iterable[str]) -> list[str]:
    """A folder for each mission of a comparison or a design."""
    return distinct_names(names, taken=(*_OPENINGS, *_STATISTICS, TABLE, MANIFEST))


def failure_files(names: Iterable[str]) -> list[str]:
    """A file for the trace of each failure's critical branch."""
    return [f"failure-{name}.csv" for name in distinct_names(names)]


def save(
    folder: Path,
    contents: Contents,
    documents: Sequence[Document],
    outdated: Iterable[Path] = (),
    check: Callable[[], None] | None = None,
) -> None:
    """Write `contents`, and remove what is then stale, with the `outdated` files, all or nothing.

    `documents` are the study's inputs. `check` may refuse the folder, once it is locked.
    """
    inputs = {each.identity for document in documents for each in document.sources.files.values()}
    with locked(folder):
        if check:
            check()
        page = folder / PAGE
        if page in contents and page.is_file() and not _ours(page):
            log.warning(
                "Warning: hemsim did not write %s, so it is kept and no page is made.", page
            )
            contents = {path: data for path, data in contents.items() if path != page}
        changed = {path for path, data in contents.items() if _read(path) != _as_bytes(data)}
        for path in filter(_read, changed):
            by_hand = path.name == MISSION and not _ours(path)
            if by_hand or str(path.resolve()) in inputs:
                what = "a mission of yours" if by_hand else "an input of this run"
                raise InputError(f"{path} is {what}, and would be replaced; choose another --out")
        # These hold timings, so they change with every run.
        changed = {path for path in changed if path.name not in (SUMMARY, "comparison.json")}
        stale = {*outdated, *_stale(folder, contents, changed)}
        if (changed or stale) and _ours(page):
            stale.add(page)
        stale = {path for path in stale - contents.keys() if str(path.resolve()) not in inputs}
        write_files(contents, remove=stale)
        remove_leftovers({folder, *(path.parent for path in (*contents, *stale))})
        _remove_emptied(folder, stale)
    if names := sorted(str(path.relative_to(folder)) for path in stale):
        listed = ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
        log.info("Removed what an earlier run left in %s: %s", folder, listed)


def abandoned_sweep(folder: Path) -> set[Path]:
    """What would still describe an earlier sweep, whose table has been taken away."""
    if not _read(folder / MANIFEST) or _read(folder / TABLE):
        return set()
    files = _plots(folder, ["sweep"]) | set(filter(_ours, [folder / PAGE]))
    for name, column in _STATISTICS.items():
        if column in _read(folder / name):
            files.add(folder / name)
    return files


def _stale(folder: Path, contents: Contents, changed: set[Path]) -> Iterator[Path]:
    """What is left of any study that `contents` write over. The others are noted, and stay."""
    same_data = all(path.suffix[1:] in (*PLOT_FORMATS, "html") for path in changed)
    for data, plots in (_flight(folder), _comparison(folder), _ranges(folder), _fits(folder)):
        if not contents.keys().isdisjoint(data or plots):
            yield from () if data and same_data else data | plots
        elif others := sorted(path.name for path in data if path.parent == folder):
            log.info("%s still holds an earlier run's %s.", folder, ", ".join(others))
    # A sweep's rows may have taken hours, and sweep.json says whose they are.
    if _read(folder / MANIFEST) and any((folder / name).is_file() for name in (TABLE, PARTIAL)):
        return
    yield from abandoned_sweep(folder)


def _flight(folder: Path, may_be_design: bool = True) -> _Study:
    """A design is a flight with `design.json`, and with a folder for each further mission."""
    data = set(filter(_ours, (folder / name for name in (TRACE, SUMMARY, MISSION))))
    if folder / MISSION in data:
        names = re.findall(
            r"\binput-[\w.-]+\.csv", _read(folder / MISSION).decode(errors="replace")
        )
        data |= set(filter(Path.is_file, (folder / name for name in names)))
    traces = (
        folder / name for name in failure_files(_listed(folder / SUMMARY, "failures", "name"))
    )
    data |= {path for path in traces if _read(path).startswith(_TRACE_OPENING)}
    plots = _plots(folder, _FLIGHT_PLOTS, folder / SUMMARY) if data else set()
    if may_be_design and _ours(folder / DESIGN):
        data.add(folder / DESIGN)
        plots |= _plots(folder, ["design"], folder / DESIGN)
        for name in mission_folders(_listed(folder / DESIGN, "summaries", "mission"))[1:]:
            further = _flight(folder / name, may_be_design=False)
            data, plots = data | further.data, plots | further.plots
    return _Study(data, plots)


def _comparison(folder: Path) -> _Study:
    record, plots = folder / "comparison.json", set()
    data = set(filter(_ours, (folder / name for name in COMPARISONS)))
    strategies = set(map(safe_name, _listed(record, None, "strategy")))
    for name in filter(lambda each: (folder / each).is_dir(), mission_folders(_listed(record))):
        plots |= _plots(folder / name, ["strategies", "differences"], record)
        for strategy in strategies:
            flight = _flight(folder / name / strategy, may_be_design=False)
            data, plots = data | flight.data, plots | flight.plots
    return _Study(data, plots)


def _ranges(folder: Path) -> _Study:
    if not _ours(folder / RANGES):
        return _Study(set(), set())
    return _Study({folder / RANGES}, _plots(folder, ["payload-range"]))


def _fits(folder: Path) -> _Study:
    """Those of `hemsim check`, which numbers the folders of several missions."""
    places = ("", "reference/", "[1-9]*-*/", "[1-9]*-*/reference/")
    found = (path for place in places for path in folder.glob(f"{place}fit-*"))
    stamped = (path for path in found if PLOT_STAMP.format(path.stem).encode() in _read(path))
    return _Study(set(), set(stamped))


def _plots(folder: Path, names: Iterable[str], record: Path | None = None) -> set[Path]:
    """hemsim stamps its plots. Releases that did not had no `not_checked` in their `record`."""
    maker = PLOT_STAMP if record and b'"not_checked"' in _read(record) else "Matplotlib"
    paths = (folder / f"{name}.{suffix}" for name in names for suffix in PLOT_FORMATS)
    return {
        path
        for path in filter(Path.is_file, paths)
        if not path.stat().st_size or maker.format(path.stem).encode() in _read(path)
    }


def _listed(record: Path, part: str | None = None, key: str = "mission") -> list[str]:
    """One key of each entry of a list in one of hemsim's JSON files."""
    with contextlib.suppress(ValueError, LookupError, TypeError):
        found: Any = json.loads(_read(record)) if _ours(record) else []
        return [str(each[key]) for each in (found[part] if part else found)]
    return []


def _ours(path: Path) -> bool:
    return _read(path).startswith(_OPENINGS[path.name])


def _read(path: Path) -> bytes:
    """Empty where there is no such file."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            return path.read_bytes()
    return b""


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _remove_emptied(folder: Path, removed: Iterable[Path]) -> None:
    inside = {each for path in removed for each in path.parents if folder in each.parents}
    for each in sorted(inside, reverse=True):
        with contextlib.suppress(OSError):
            each.rmdir()
