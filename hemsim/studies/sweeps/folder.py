"""A sweep's folder, which a stopped sweep can carry on in, even after an upgrade.

Rows are appended in order to sweep.partial.csv, which becomes sweep.csv when it is whole.
sweep.json says which inputs the rows came from. A folder keeps the columns that it began with.
"""

from __future__ import annotations

import contextlib
import csv
import io
import json
import logging
import math
import os
import random
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from hemsim.errors import InputError
from hemsim.files import csv_text, json_text, locked, write_files, writing
from hemsim.studies.sweeps.broken_limits import Identity, from_cell
from hemsim.studies.sweeps.job import FIGURES, LATER_FIGURES, Job
from hemsim.studies.sweeps.workers import Workers

log = logging.getLogger("hemsim")

FORMAT = 1
TABLE, PARTIAL, MANIFEST = "sweep.csv", "sweep.partial.csv", "sweep.json"

_CARRY_ON = ". The finished rows are kept; run the same command to carry on"
_START_AGAIN = "choose another --out, or delete that folder to start again"
SAMPLE = 32

Row = Mapping[str, str]

# The regret is only the difference of two objectives, each of which is compared.
_NOT_RESULTS = ("max_gap_kg", "iterations", "total_solve_s", "regret")
# Near a flat optimum, a plan is settled only to the square root of its tolerance.
_LOOSELY_SETTLED = ("battery_energy_MJ", "final_soc", "total_energy_MJ", "total_co2_kg", "cost")
# These are often near zero, so their error is measured against a whole.
_WHOLES = {"saving_percent": 200.0, "final_soc": 1.0}


class Folder:
    def __init__(self, path: Path, job: Job) -> None:
        self.path, self.job = path, job
        self._columns = job.header
        self._size = 0  # of the rows so far, in bytes

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        lock = FileLock(file := self.path / ".sweep.lock", timeout=2)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                if _can_lock(file):
                    lock.acquire()
                else:  # a marker file instead would outlive a kill, and bar the way to carrying on
                    log.warning("%s cannot be locked, so run one sweep at a time there.", self.path)
            except Timeout:
                raise InputError(f"another sweep is running in {self.path}") from None
        try:
            yield
        finally:
            lock.release()

    def resume(self, workers: Workers) -> int:
        """The count of points already saved. Anything after the last whole one is cut off."""
        table, partial = self.path / TABLE, self.path / PARTIAL
        inputs = self.job.fingerprint()
        manifest = {
            "format": FORMAT,
            "points": len(self.job.points),
            "keys": self.job.points.keys,
            "strategies": self.job.strategies,
            "inputs": inputs,
        }
        with locked(self.path), writing(self.path):
            if not table.exists() and not partial.exists():
                header = csv_text([self._columns])
                write_files({self.path / MANIFEST: json_text(manifest), partial: header})
                self._size = partial.stat().st_size
                return 0
            version = self._saved_version(inputs)
            finished = table.exists()
            done = self._count_whole_points(table if finished else partial)
        if self._size == 0 or (finished and done < len(self.job.points)):
            name = table if finished else partial
            raise InputError(f"{name} has been edited; move it away, or choose another --out")
        if finished:  # nothing is left to fly, so any version may read it
            return done
        if unknown := [name for name in self._columns if name not in self.job.header]:
            raise InputError(
                f"{partial} has a column, {unknown[0]}, that this hemsim cannot fill; carry on "
                f"with the version that began it, {_START_AGAIN}"
            )
        if version != inputs["hemsim"]:
            self._refuse_other_results(done, workers)
            write_files({self.path / MANIFEST: json_text(manifest)})
        with writing(partial):
            os.truncate(partial, self._size)
        return done

    def append(self, rows: str) -> None:
        if self._columns != self.job.header:
            whole = csv.DictReader(io.StringIO(rows), self.job.header)
            rows = csv_text([row[name] for name in self._columns] for row in whole)
        with writing(self.path / PARTIAL, _CARRY_ON), (self.path / PARTIAL).open("ab") as stream:
            if stream.tell() != self._size:  # the only guard where there are no locks
                raise InputError(f"another sweep is running in {self.path}")
            self._size += stream.write(rows.encode(errors="replace"))

    def finish(self) -> Path:
        table, partial = self.path / TABLE, self.path / PARTIAL
        with writing(table, _CARRY_ON):
            if not table.exists():
                with partial.open("ab") as stream:
                    if stream.tell() != self._size:
                        raise InputError(f"another sweep is running in {self.path}")
                    os.fsync(stream.fileno())
                partial.replace(table)
        return table

    def _saved_version(self, inputs: dict[str, str]) -> object:
        """The digest of the hemsim that wrote the folder. All other inputs must be the same."""
        try:
            saved = dict(json.loads((self.path / MANIFEST).read_bytes())["inputs"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} holds rows with no readable {MANIFEST}; {_START_AGAIN}"
            ) from None
        if changed := [key for key in inputs if key != "hemsim" and saved.get(key) != inputs[key]]:
            raise InputError(
                f"{self.path} holds a sweep whose {' and '.join(changed)} differ from this one's; "
                + _START_AGAIN
            )
        return saved.get("hemsim")

    def _refuse_other_results(self, done: int, workers: Workers) -> None:
        saved: dict[int, list[Row]] = {point: [] for point in sample(done)}
        per_point = len(self.job.strategies)
        with writing(self.path), (self.path / PARTIAL).open("rb") as stream:
            stream.readline()
            for count, line in enumerate(stream):
                if (rows := saved.get(count // per_point)) is not None:
                    rows.append(dict(zip(self._columns, _cells(line), strict=True)))
        if difference := first_difference(self.job, saved, workers):
            raise InputError(
                f"{self.path} was begun by a version of hemsim whose results differ: {difference}; "
                f"carry on with that version, {_START_AGAIN}"
            )
        if saved:
            message = "Another version of hemsim began this sweep; %d points flown again agree."
            log.info(message, len(saved))

    def _count_whole_points(self, path: Path) -> int:
        """Also finds the file's columns, and the bytes that its whole points take."""
        first, per_point = self.job.first_columns, len(self.job.strategies)
        done = 0
        with path.open("rb") as stream:
            found = _cells(stream.readline())
            if csv_text([found[: len(first)]]) != csv_text([first]):
                return 0
            self._columns = (*first, *found[len(first) :])
            self._size = position = stream.tell()
            for count, line in enumerate(stream):
                if not line.startswith(b"%d," % done) or len(_cells(line)) != len(found):
                    break
                position += len(line)
                if (count + 1) % per_point == 0:
                    done, self._size = done + 1, position
        return done


def _cells(line: bytes) -> list[str]:
    """No cells at all, if the line is cut short or damaged."""
    with contextlib.suppress(csv.Error):
        if line.endswith(b"\n") and b"\0" not in line:
            return next(csv.reader([line.decode(errors="replace")]))
    return []


def _can_lock(file: Path) -> bool:
    """Some network and cluster file systems have no flock."""
    if sys.platform != "win32":
        import fcntl

        with file.open("ab") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return isinstance(error, BlockingIOError | PermissionError)  # held by another
    return True


def sample(done: int) -> list[int]:
    """The last point, and one from each equal stretch of the others."""
    if done <= SAMPLE:
        return list(range(done))
    edges = [(done - 1) * each // (SAMPLE - 1) for each in range(SAMPLE)]
    # A fixed stride could fall in step with the grid, and see only one value of its last key.
    return [*map(random.Random(0).randrange, edges, edges[1:]), done - 1]


def first_difference(job: Job, saved: Mapping[int, Sequence[Row]], workers: Workers) -> str | None:
    """Fly the saved points again, and describe the first result that has changed."""
    futures = {point: workers.submit(point, point + 1) for point in saved}
    names = {"status": "status"} | {
        job.heading(name): name for name in (*FIGURES, *LATER_FIGURES) if name not in _NOT_RESULTS
    }
    for point, future in futures.items():
        flown = csv.DictReader(io.StringIO(future.result()[0]), job.header)
        tolerance = job.tolerance_at(point)
        for old, new in zip(saved[point], flown, strict=True):
            for column, name in names.items():
                if column in old and not _agree(name, old[column], new[column], tolerance):
                    return (
                        f"point {point} with {new['strategy']} has {column} "
                        f"{old[column] or 'empty'}, and now gives {new[column] or 'none'}"
                    )
    return None


def _agree(name: str, old: str, new: str, tolerance: float) -> bool:
    if name == "violations":  # an amount may be a few W, which no tolerance settles
        return _limits_in(old) == _limits_in(new)
    # A flight follows many solves, each of which may be off by the tolerance.
    share = max(10 * tolerance, 1e-9)
    if name in _LOOSELY_SETTLED:
        share = max(share, math.sqrt(tolerance))
    if name in ("steps", "duration_s", "distance_km", "seed"):  # no solver has a say in these
        share = 1e-9
    try:
        least = share * _WHOLES.get(name, 1e-3)
        return math.isclose(float(old), float(new), rel_tol=share, abs_tol=least)
    except ValueError:
        return old == new


def _limits_in(cell: str) -> set[Identity]:
    return {each.identity for each in from_cell(cell) or ()}
