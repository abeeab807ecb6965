"""Flying many variants of a mission, from Python."""

from __future__ import annotations

import contextlib
import csv
import io
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hemsim.api import common
from hemsim.errors import InputError
from hemsim.files import writing
from hemsim.inputs.documents.compose import Overrides
from hemsim.inputs.loader import Document, PathOrMapping
from hemsim.report import folders
from hemsim.report.labels import numbers_of
from hemsim.report.outputs import sweep_files
from hemsim.report.page.sweep import sweep_glance
from hemsim.report.sweep_text import Swept
from hemsim.report.units import SI, Units, units_named
from hemsim.simulation.loop import Progress
from hemsim.studies.sweeps import sweeping
from hemsim.studies.sweeps.folder import MANIFEST, PARTIAL, TABLE
from hemsim.studies.sweeps.job import Job
from hemsim.studies.sweeps.monte_carlo import MonteCarlo, monte_carlo
from hemsim.studies.sweeps.points import EvenRows
from hemsim.studies.sweeps.rows import SweepRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VARY = "vary"  # what messages call that argument


class Sweep(list[SweepRow]):
    """A row for each point and strategy."""

    _job: Job
    _flown: tuple[SweepRow, ...]  # whatever becomes of the list
    _files: dict[str, bytes]

    def to_dataframe(self) -> Any:
        """The columns of `sweep.csv`, and then the numbers of each key with a unit."""
        header, *lines = csv.reader(io.StringIO(self._files[TABLE].decode()))
        always_text = "warnings", self._job.heading("violations")
        columns: dict[str, Sequence[object]] = {
            name: cells if name in always_text else _typed(cells)
            for name, *cells in zip(header, *lines, strict=True)
        }
        for key in self._job.points.keys:
            # From the rows, since the file guards some texts against a spreadsheet.
            columns[key] = texts = [row.values[key] for row in self._flown]
            with contextlib.suppress(ValueError):
                numbers, unit = numbers_of(key, texts, SI)
                if key not in self._job.points.labels:
                    columns[f"{key} [{unit}]" if unit else key] = numbers
        frame = common.pandas().DataFrame(columns | {"reason": [row.reason for row in self._flown]})
        places = {(row.point, row.strategy): place for place, row in enumerate(self._flown)}
        return frame.iloc[[places[row.point, row.strategy] for row in self]].reset_index(drop=True)

    def monte_carlo(self) -> MonteCarlo:
        """The statistics over seeds, whose `spreads`, `limits` and `regrets` are the CSV files'."""
        if not self:
            raise InputError("this sweep has no rows to take statistics of")
        found = monte_carlo(self)
        if found is None:
            raise InputError("these statistics need a sweep that varies disturbance.seed")
        return found

    def plot(self, *, units: str = "si") -> Figure:
        common.import_matplotlib()
        from hemsim.report.plots.sweep import sweep_figure

        if not self:
            raise InputError("this sweep has no rows to plot")
        return sweep_figure(self._swept(self, units_named(units)))

    def save(self, folder: common.Folder, *, plots: common.Plots = True, units: str = "si") -> Path:
        """Write the whole sweep as `hemsim sweep --out` does. `plots` may name their formats."""
        path, formats, shown = common.save_arguments(folder, plots, units)
        files = sweep_files(
            path,
            self._swept(self._flown, shown),
            self._job,
            formats,
            common.command(self._arguments(), shown),
        )
        files |= {path / name: data for name, data in self._files.items()}
        refuse = partial(self._refuse_another, path)
        folders.save(path, files, [self._job.document], folders.abandoned_sweep(path), refuse)
        return path

    def _arguments(self) -> list[str]:
        job, words = self._job, ["sweep", folders.MISSION]
        for origin, keys, rows, _ in job.points.axes:
            if origin != _VARY:
                words += "--cases", origin
            elif isinstance(rows, EvenRows):
                words += "--vary", f"{keys[0]}={rows[0][0]}:{rows[len(rows) - 1][0]}:{len(rows)}"
            else:
                words += "--vary", f"{keys[0]}={','.join(value for (value,) in rows)}"
        words += "--strategies", ",".join(job.strategies)
        return words + ["--baseline", job.baseline] * bool(job.baseline)

    def _refuse_another(self, path: Path) -> None:
        with writing(path):
            manifest = path / MANIFEST
            same = manifest.exists() and manifest.read_bytes() == self._files[MANIFEST]
            if (path / PARTIAL).exists() or ((path / TABLE).exists() and not same):
                raise InputError(f"{path} holds another sweep; choose another folder, or delete it")

    def _swept(self, rows: Sequence[SweepRow], units: Units) -> Swept:
        return Swept.of(self._job, rows, units)

    def _repr_html_(self) -> str | None:
        return sweep_glance(self._swept(self, SI), self._job).fragment() if self else None


def _typed(cells: Sequence[str]) -> Sequence[object]:
    try:
        return [int(cell) if cell.isdigit() else float(cell or "nan") for cell in cells]
    except ValueError:
        return cells


def sweep(
    mission: PathOrMapping,
    vary: Mapping[str, Any] | Iterable[str] = (),
    strategies: str | Sequence[str] = "admm",
    *,
    cases: sweeping.PathLike | None = None,
    overrides: Overrides | None = None,
    baseline: str | None = None,
    out: sweeping.PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Fly a mission's file or mapping at every point of a grid, as `hemsim sweep` does.

    `vary` maps keys to lists of values, to one value, or to texts such as '1000 kg:3000 kg:21'.
    With `out`, the rows are kept in that folder, and a stopped sweep carries on there.
    """
    document = Document.read(mission, common.keyed(overrides, "overrides"))
    jobs = None if jobs is None else common.whole(jobs, "jobs")
    job = sweeping.prepare(document, common.keyed(vary, "vary"), strategies, cases, baseline, _VARY)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        rows = Sweep(sweeping.run(job, Path(folder), jobs, scheduler, progress))
        rows._files = {name: Path(folder, name).read_bytes() for name in (TABLE, MANIFEST)}
    rows._job, rows._flown = job, tuple(rows)
    return rows
