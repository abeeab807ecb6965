"""A sweep from start to finish: prepare the job, fly it into a folder, and read its rows back.

Where the seed of a disturbance is varied, `spreads` gives the Monte Carlo statistics of those rows.
"""

from __future__ import annotations

import csv
import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from hemsim.errors import InputError
from hemsim.inputs.documents.compose import split_overrides
from hemsim.inputs.documents.sources import CSV_LIMIT, is_frame
from hemsim.inputs.loader import Document
from hemsim.model.accounting import Objective
from hemsim.simulation.loop import Progress
from hemsim.strategies import REFERENCE, known_name
from hemsim.studies.comparison import strategy_list
from hemsim.studies.sweeps.cases import cases_axis
from hemsim.studies.sweeps.folder import Folder
from hemsim.studies.sweeps.job import Job, own_digests
from hemsim.studies.sweeps.points import SEED, Points, grid_axis
from hemsim.studies.sweeps.workers import Workers, available_cores, batches_in_order, local_workers

log = logging.getLogger("hemsim")

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class SweepRow:
    """The main cells of a row of sweep.csv. `status` may also be `invalid`."""

    point: int
    values: Mapping[str, str]
    strategy: str
    status: str
    fuel_kg: float | None
    saving_percent: float | None
    battery_energy_MJ: float | None
    final_soc: float | None
    reason: str
    objective: Objective = "fuel"
    objective_value: float | None = None
    warnings: str = ""

    @property
    def flown(self) -> bool:
        return self.status in ("ok", "not_converged")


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
        return _read_rows(folder.finish(), job)


def _workers(job: Job, count: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    if scheduler is None:
        return local_workers(job, count)
    from hemsim.studies.sweeps.cluster import cluster_workers

    return cluster_workers(job, scheduler)


def _read_rows(table: Path, job: Job) -> list[SweepRow]:
    with table.open(encoding="utf-8", newline="") as stream:
        lines = csv.reader(stream)
        return list(map(_reader(next(lines), job), lines))


def _reader(header: list[str], job: Job) -> Callable[[list[str]], SweepRow]:
    columns = {name: index for index, name in enumerate(header)}
    texts = ("point", "strategy", "status", "reason", "warnings")
    words = itemgetter(*(columns[name] for name in texts))
    # A folder from before there were other objectives has neither of their columns.
    objective = columns.get(job.heading("objective"))
    figures = [
        columns[name] for name in ("fuel_kg", "saving_percent", "battery_energy_MJ", "final_soc")
    ]
    numbers = itemgetter(*figures, columns.get(job.heading("objective_value"), figures[0]))

    def read(cells: list[str]) -> SweepRow:
        point, strategy, status, reason, warnings = words(cells)
        if reason.startswith(("'-", "'+", "'=", "'@")):  # guarded against a spreadsheet
            reason = reason[1:]
        values = {key: value for key, value, _ in job.points.at(int(point))}
        fuel, saving, energy, charge, spent = [
            float(cell) if cell else None for cell in numbers(cells)
        ]
        measure = cells[objective] if objective and cells[objective] else "fuel"
        return SweepRow(
            int(point),
            values,
            strategy,
            status,
            fuel,
            saving,
            energy,
            charge,
            reason,
            cast("Objective", measure),
            spent,
            warnings,
        )

    return read


class Spread(NamedTuple):
    """One strategy at one setting of the other keys. NaN where there is nothing to average.

    Fuel counts only flights that kept every limit, since one that falls short burns less. Each
    saving pairs a flight with the baseline's under the same seed.
    """

    values: Mapping[str, str]
    strategy: str
    flights: int
    broken_percent: float
    mean_fuel_kg: float
    p5_fuel_kg: float
    p50_fuel_kg: float
    p95_fuel_kg: float
    pairs: int
    mean_saving_percent: float
    saving_standard_error: float
    mean_objective: float
    p5_objective: float
    p50_objective: float
    p95_objective: float

    def of(self, figure: str) -> tuple[float, float, float, float]:
        """The mean, P5, P50 and P95 of `fuel_kg`, or else of the objective."""
        if figure == "fuel_kg":
            return self.mean_fuel_kg, self.p5_fuel_kg, self.p50_fuel_kg, self.p95_fuel_kg
        return self.mean_objective, self.p5_objective, self.p50_objective, self.p95_objective


def spreads(rows: Iterable[SweepRow]) -> list[Spread]:
    groups: dict[tuple[tuple[tuple[str, str], ...], str], list[SweepRow]] = {}
    for row in rows:
        if row.status != "invalid":
            others = tuple(item for item in row.values.items() if item[0] != SEED)
            groups.setdefault((others, row.strategy), []).append(row)
    return [_spread(dict(others), name, group) for (others, name), group in groups.items()]


def _spread(values: Mapping[str, str], strategy: str, rows: list[SweepRow]) -> Spread:
    flown = [row for row in rows if row.flown]
    savings = np.array([row.saving_percent for row in rows if row.saving_percent is not None])
    error = savings.std(ddof=1) / math.sqrt(len(savings)) if len(savings) > 1 else math.nan
    return Spread(
        values,
        strategy,
        len(rows),
        100 * (len(rows) - len(flown)) / len(rows),
        *_mean_and_percentiles([row.fuel_kg for row in flown]),
        len(savings),
        float(savings.mean()) if len(savings) else math.nan,
        float(error),
        *_mean_and_percentiles([row.objective_value for row in flown]),
    )


def _mean_and_percentiles(given: list[float | None]) -> tuple[float, float, float, float]:
    values = np.array(given or [math.nan], float)
    low, middle, high = np.percentile(values, (5, 50, 95)).tolist()
    return float(values.mean()), low, middle, high
