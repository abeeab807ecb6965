"""A sweep from start to finish: prepare the job, fly it into a folder, and read its rows back."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from hemsim.errors import InputError
from hemsim.inputs.documents.compose import split_overrides
from hemsim.inputs.documents.sources import CSV_LIMIT, is_frame
from hemsim.inputs.loader import Document
from hemsim.simulation.loop import Progress
from hemsim.strategies import REFERENCE, known_name
from hemsim.studies.comparison import strategy_list
from hemsim.studies.sweeps.cases import cases_axis
from hemsim.studies.sweeps.folder import Folder
from hemsim.studies.sweeps.job import Job, own_digests
from hemsim.studies.sweeps.points import Points, grid_axis
from hemsim.studies.sweeps.rows import SweepRow, read_rows
from hemsim.studies.sweeps.workers import Workers, available_cores, batches_in_order, local_workers

log = logging.getLogger("hemsim")

PathLike = str | os.PathLike[str]


def prepare(
    document: Document,
    vary: Mapping[str, Any] | Iterable[str],
    strategies: str | Sequence[str],
    cases: PathLike | None,
    baseline: str | None,
    origin: str = "--vary",
) -> Job:
    """Savings are against `baseline`: by default the reference, any cdcs, or the first.

    `origin` is what messages call `vary`.
    """

    def as_paths(value: Any) -> Any:
        """A DataFrame travels to the workers as a file does."""
        if isinstance(value, list | tuple):
            return [as_paths(each) for each in value]
        return document.sources.add_frame(value) if is_frame(value) else value

    axes = [grid_axis(key, as_paths(values), origin) for key, values in split_overrides(vary)]
    if cases is not None:
        path = os.fspath(as_paths(cases))
        axes.insert(0, cases_axis(document.sources.read(path, CSV_LIMIT)))
    if not axes:
        flags = "--vary 'KEY=VALUES' or --cases FILE.csv"
        raise InputError(f"expected {flags if origin == '--vary' else 'vary or cases'}")
    names = strategy_list(strategies if isinstance(strategies, Iterable) else [strategies])
    if not all(isinstance(name, str) for name in names):
        raise InputError("a sweep takes strategies by name; name your own as 'module:Class'")
    if baseline is None and document.tree.get(REFERENCE):
        baseline = REFERENCE
    if baseline is None:
        baseline = "" if len(names) == 1 else "cdcs" if "cdcs" in names else names[0]
    elif (baseline := known_name(baseline)) not in names:
        names.append(baseline)
    job = Job(document, Points(tuple(axes)), tuple(names), baseline, own_digests(names))
    job.gather_files()
    job.check_mission()
    return job


def run(
    job: Job, path: Path, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> list[SweepRow]:
    if jobs is not None and jobs < 1:
        raise InputError(f"expected jobs to be 1 or more, not {jobs}")
    folder, total = Folder(path, job), len(job.points)
    count = min(jobs or available_cores(), total)
    with _workers(job, count, scheduler) as workers, folder.locked():
        done = folder.resume(workers)
        if done:
            log.info("Found %d of the %d points already flown in %s.", done, total, path)
        for saved, rows in batches_in_order(workers, done, total):
            folder.append(rows)
            if progress:
                progress(saved, total)
        job.designs.clear()  # the caller keeps the job for as long as it keeps the rows
        return read_rows(folder.finish(), job)


def _workers(job: Job, count: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    if scheduler is None:
        return local_workers(job, count)
    from hemsim.studies.sweeps.cluster import cluster_workers

    return cluster_workers(job, scheduler)
