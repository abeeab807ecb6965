"""A sweep's whole definition, small enough to send to a worker that has no files."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from hemsim.days.any_mission import simulate
from hemsim.days.messages import violation_messages
from hemsim.days.result import AnyResult, DayResult, flights_of, solver_record
from hemsim.days.summary import combined
from hemsim.errors import InputError, quoted
from hemsim.files import csv_text
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.documents.sources import CSV_LIMIT
from hemsim.inputs.documents.tree import Items, Table, Text
from hemsim.inputs.loader import Document
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values.fields import CSV_PATH, CSV_PATHS
from hemsim.model.mission import Mission
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.not_checked import CHECKS, not_checked, not_checked_in_study
from hemsim.simulation.summary import account_figures, block_figures, record_figures, seed_of
from hemsim.stages.building import stages_of
from hemsim.stages.compiling import PACKAGE_DIGEST
from hemsim.strategies import HINDSIGHT, REFERENCE, own
from hemsim.studies.comparison import regret, saving_percent
from hemsim.studies.reference import LastReference
from hemsim.studies.sweeps.broken_limits import to_cell
from hemsim.studies.sweeps.designs import Design, KeptDesigns
from hemsim.studies.sweeps.points import LABEL, Points, seed_key

# Columns of sweep.csv that come from a run's summary, and from its solver's.
FIGURES = (
    "fuel_kg",
    "saving_percent",
    "co2_kg",
    "battery_energy_MJ",
    "final_soc",
    "takeoff_mass_kg",
    "steps",
    "duration_s",
    "distance_km",
    "predicted_fuel_kg",
    "max_gap_kg",
    "iterations",
    "total_solve_s",
)
# Columns after `warnings`, where an older folder's end. Add new ones here, at the end.
LATER_FIGURES = (
    "objective",
    "objective_value",
    "total_energy_MJ",
    "total_co2_kg",
    "cost",
    "reserve_fuel_kg",
    "reserve_energy_MJ",
    "fuel_loaded_kg",
    "block_time_s",
    "turbine_starts",
    "seed",
    "violations",
    "regret",
)
# Points that go through each stage together, which keeps its code in the processor's caches.
_GROUP = 32

Value = TypeVar("Value")
Settings = list[tuple[str, str, str]]  # as `Points.at` gives them


@dataclass(frozen=True)
class Job:
    document: Document
    points: Points
    strategies: tuple[str, ...]
    baseline: str
    own_code: tuple[str, ...] = ()  # a digest of each strategy that is the user's own
    designs: KeptDesigns = field(default_factory=KeptDesigns, repr=False, compare=False)

    def __post_init__(self) -> None:
        if clash := next((key for key in self.points.keys if self.header.count(key) > 1), None):
            raise InputError("sweep.csv has its own column of this name; rename yours", key=clash)

    @property
    def first_columns(self) -> tuple[str, ...]:
        """Those that every version's table starts with."""
        return ("point", *self.points.keys, "strategy", "status", *FIGURES, "reason", "warnings")

    @property
    def header(self) -> tuple[str, ...]:
        return (*self.first_columns, *map(self.heading, LATER_FIGURES))

    def heading(self, figure: str) -> str:
        """A label in a cases file may be older than the figure of that name, and keeps the name."""
        taken = figure in LATER_FIGURES and figure.lower() in self.points.keys
        return f"summary.{figure}" if taken else figure

    def tolerance_at(self, index: int) -> float:
        try:
            return self.document_at(index).build().solver.tolerance
        except InputError:
            return 0.0

    def gather_files(self) -> None:
        """Read every file that any point could need, and let nothing be read after that."""
        self._read_tables(self.document.tree, ())
        for axis in self.points.axes:
            for column, key in enumerate(axis.keys):
                entry = entry_at(key_path(key))
                if entry in (CSV_PATH, CSV_PATHS) or isinstance(entry, type):
                    for value in dict.fromkeys(
                        axis.rows[row][column] for row in range(len(axis.rows))
                    ):
                        with contextlib.suppress(InputError):  # that point's row will say why
                            self._read_tables(self.document.changed(key, value).tree, ())
        self.document.sources.sealed = True

    def _read_tables(self, node: Any, path: tuple[str, ...]) -> None:
        if isinstance(node, Table) and len(path) < 5:
            for key, child in node.items():
                self._read_tables(child, (*path, key))
        elif isinstance(node, Items) and entry_at(path) is CSV_PATHS:
            for item in node:
                self._read_tables(item, path)
        elif isinstance(node, Text) and entry_at(path) in (CSV_PATH, CSV_PATHS):
            with contextlib.suppress(InputError):
                self.document.sources.read(node.path, CSV_LIMIT)

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that the rows depend on."""

        def digest(value: object) -> str:
            return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()

        return {
            "input files": self.document.sources.digest(),
            "settings": digest(self.document.tree),
            "varied values": digest([(axis.keys, axis.rows) for axis in self.points.axes]),
            "strategies": digest([self.strategies, self.baseline, *self.own_code]),
            "hemsim": PACKAGE_DIGEST,
        }

    def check_mission(self) -> None:
        """A fault in the mission itself, which no varied value mends, is not worth a sweep."""
        faults = []
        for index in (None, 0, len(self.points) - 1):
            try:
                (self.document if index is None else self.document_at(index)).build()
                return
            except InputError as error:
                faults.append(error)
        if len({str(fault) for fault in faults}) == 1:
            raise faults[0]

    def notes(self) -> list[str]:
        """What the loader says of the first point, and what may not do as it was meant to."""
        try:
            first = self.document_at(0).build()
        except InputError:
            return []
        notes = [*first.notes]
        if labels := [each for each in self.points.labels if each != LABEL]:
            notes.append(
                f"copied {', '.join(map(quoted, labels))} to the table as labels, not keys."
            )
        if self.points.labels and any(
            each.is_code_page for each in self.document.sources.files.values()
        ):
            notes.append("read a file as Windows-1252. If a label looks wrong, save it as UTF-8.")
        seed, flown = seed_key(self.points.keys), first.actual or first
        varied = {key for key in self.points.keys if "disturbance" in key_path(key)}
        if varied == {seed} and not flown.disturbance.demand_noise:
            notes.append("every seed gives the same flight; set disturbance.demand_noise.")
        return notes

    def cautions(self) -> list[str]:
        """The loader's warnings at both ends, since one may be the mission as it is."""
        return [*dict.fromkeys(text for _, mission in self._ends() for text in mission.cautions)]

    def not_checked(self) -> tuple[str, ...]:
        """What the first or the last point leaves unchecked, and what varying its keys does."""
        names: set[str] = set()
        for document, mission in self._ends():
            names.update(not_checked_in_study(self.points.keys, document.tree))
            for leg in mission.legs or [mission]:
                names.update(not_checked(leg))
            if mission.day:
                names.discard("day")
        return tuple(name for name in CHECKS if name in names)

    def _ends(self) -> Iterator[tuple[Document, Mission]]:
        """The first point and the last, if they are valid."""
        for index in (0, len(self.points) - 1):
            with contextlib.suppress(InputError):
                document = self.document_at(index)
                yield document, document.build()

    def run(self, start: int, stop: int) -> str:
        """The lines of sweep.csv for these points."""
        if own_digests(self.strategies) != self.own_code:  # as it may be on a cluster's worker
            raise InputError(
                "a worker has another version of your strategy's file; give each the same one"
            )
        groups = (range(at, min(at + _GROUP, stop)) for at in range(start, stop, _GROUP))
        return csv_text([row for group in groups for row in self._rows(group)])

    def document_at(self, index: int) -> Document:
        return self._changed(self.points.at(index))

    def _changed(self, settings: Settings) -> Document:
        document = self.document
        for key, value, origin in settings:
            if value and key not in self.points.labels:
                document = document.changed(key, value, origin)
        return document

    def _rows(self, group: range) -> Iterator[tuple[object, ...]]:
        points = [self.points.at(index) for index in group]
        built = _each(self._build, points)
        if {*self.strategies} - {REFERENCE, "conventional"}:  # which fly other aircraft
            _each(lambda point: stages_of(point.mission), built)
        runs = {name: self._runs(built, name) for name in self.strategies}
        columns = "status", *FIGURES, "reason", "warnings", *LATER_FIGURES
        for at, (index, settings) in enumerate(zip(group, points, strict=True)):
            values = [value for _, value, _ in settings]
            base = runs[self.baseline][at].result if self.baseline in runs else None
            hindsight = runs[HINDSIGHT][at].result if HINDSIGHT in runs else None
            for name in self.strategies:
                result, cells = runs[name][at]
                cells["saving_percent"] = result and base and saving_percent(result, base)
                cells["regret"] = result and hindsight and regret(result, hindsight)
                yield index, *values, name, *map(cells.get, columns)

    def _build(self, settings: Settings) -> _Point:
        """Return a point's mission, and in a sweep over seeds the design that it shares."""
        document, seed = self._changed(settings), seed_key(self.points.keys)
        if seed is None:
            return _Point(document.build(), None)
        ignored = (seed, *self.points.labels)
        others = tuple(value for key, value, _ in settings if key not in ignored)
        design = self.designs.design_of(others, document)
        return _Point(design.mission_of(document), design)

    def _runs(self, points: list[_Point | InputError], strategy: str) -> list[_Run]:
        fly: Callable[..., AnyResult] = simulate
        if strategy == REFERENCE:
            fly = self.document.sources.remember(LastReference, partial(LastReference, simulate))

        def flown(point: _Point) -> AnyResult:
            settle = point.design.settle_for(strategy) if point.design else dispatch
            return fly(point.mission, strategy=strategy, settle=settle)

        return [*map(_run, _each(flown, points))]


def own_digests(strategies: Iterable[str]) -> tuple[str, ...]:
    """Return a digest of the code of each strategy that is named as module:Class."""
    return tuple(own.source_digest(name) for name in strategies if own.is_own(name))


class _Point(NamedTuple):
    mission: Mission
    design: Design | None  # None unless a seed is varied


class _Run(NamedTuple):
    result: AnyResult | None
    cells: dict[str, Any]


def _each(work: Callable[[Any], Value], items: Iterable[Any]) -> list[Value | InputError]:
    """A fault takes the place of its item from then on."""
    done: list[Value | InputError] = []
    for item in items:
        try:
            done.append(item if isinstance(item, InputError) else work(item))
        except InputError as error:
            done.append(error)
    return done


def _run(result: AnyResult | InputError) -> _Run:
    """With only those parts of the summary that the table has."""
    if isinstance(result, InputError):
        return _Run(None, {"status": "invalid", "reason": str(result)})
    record = solver_record(result)
    solver = record_figures(record) if record else {}
    flights = [each.trajectory for each in flights_of(result)]
    figures = [block_figures(each) | account_figures(each) for each in flights]
    totals = combined(figures, result.turnarounds) if isinstance(result, DayResult) else figures[0]
    cells = {
        "status": result.status,
        "reason": " ".join(violation_messages(result.violations)),
        "warnings": " ".join(result.warnings),
        "seed": seed_of(result.mission),
        "violations": to_cell(result.violations),
        **totals,
        **solver,
        **solver.get("solver", {}),
    }
    return _Run(result, cells)
