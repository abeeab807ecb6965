"""Loading a mission, flying it, and comparing strategies on it, from Python."""

from __future__ import annotations

import os
from abc import ABC
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from hemsim.api import common
from hemsim.days import any_mission
from hemsim.days import result as days
from hemsim.days.result import AnyResult
from hemsim.errors import InputError, quoted, suggest
from hemsim.files import safe_name
from hemsim.inputs.documents.compose import Overrides, split_overrides
from hemsim.inputs.loader import Document, PathOrMapping
from hemsim.model.mission import Mission
from hemsim.report import folders, outputs
from hemsim.report.comparison_text import COLUMNS, comparison_cells
from hemsim.report.page.flight import comparison_glance, flight_glance
from hemsim.report.page.layout import Figures
from hemsim.report.units import Units, units_named
from hemsim.simulation import result
from hemsim.simulation.loop import Progress
from hemsim.strategies.protocol import Strategy
from hemsim.studies import comparison
from hemsim.studies.comparison import beside_baseline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MissionLike: TypeAlias = Mission | PathOrMapping


def load_mission(path: PathOrMapping, overrides: Overrides | None = None) -> Mission:
    """Read a mission file, or a mapping of its keys, which is like a file in the working folder.

    `overrides` maps dotted keys to values, or lists 'KEY=VALUE' texts as `--set` takes them.
    Raises `InputError`, with a line for each fault and its key.
    """
    return built(Document.read(path, common.keyed(overrides, "overrides")))


def built(document: Document) -> Mission:
    mission = document.build()
    mission.cache.document = document
    return mission


def loaded(mission: MissionLike, overrides: Overrides | None) -> Mission:
    if not isinstance(mission, Mission):
        return load_mission(mission, overrides)
    if not (changes := split_overrides(common.keyed(overrides, "overrides"))):
        return mission
    document = document_of(mission)
    for key, value in changes:
        document = document.changed(key, value)
    return built(document)


def document_of(mission: Mission) -> Document:
    document: Document | None = mission.cache.document
    if document is None:
        raise InputError(
            f"{mission.name} was changed after it was loaded, so its inputs are not known; "
            "use a mission as load_mission gives it"
        )
    return document


class _Shown(ABC):
    """The tables, plots and files that a user can have of a flight and of a day alike."""

    _given: Mission | None  # before any fuel was loaded, and None for one leg of a day

    @property
    def _flown(self) -> AnyResult:
        return cast(AnyResult, self)

    def to_dataframe(self) -> Any:
        """The trace, with the columns of `trace.csv`."""
        return common.pandas().DataFrame(vars(self._flown.trace), copy=True)

    def plot(self, name: str = "overview", *, units: str = "si") -> Figure:
        """`overview`, `profile`, `power`, `soc`, `battery` or `fuel`."""
        common.import_matplotlib()
        from hemsim.report.plots.results import overview, result_figures

        shown = units_named(units)
        figures: Figures = {
            "overview": partial(overview, self._flown, shown),
            **result_figures(self._flown, shown),
        }
        return common.figure_named(name, figures)

    def save(self, folder: common.Folder, *, plots: common.Plots = True, units: str = "si") -> Path:
        """Write what `hemsim simulate --out` does. `plots` may name their formats."""
        path, formats, shown = common.save_arguments(folder, plots, units)
        if self._given is None:
            raise InputError("one leg of a day has no mission file of its own; save the whole day")
        document, flown = document_of(self._given), self._flown
        against = beside_baseline(flown, self._given) if formats else None
        words = "simulate", folders.MISSION, "--strategy", flown.strategy
        command = common.flight_command(words, shown, [flown.strategy])
        files = outputs.flight_files(path, flown, document, formats, shown, against, command)
        folders.save(path, files, [document])
        return path

    def _repr_html_(self) -> str:
        return flight_glance(self._flown).fragment()


@dataclass(frozen=True, eq=False)
class Result(result.Result, _Shown):
    """One flight or one day. A flight's figures are its block's, and a day's are its legs' sums.

    A flight's trace runs on through the reserves, and a day's through the turnarounds.
    """

    _given: Mission | None = field(repr=False)

    @property
    def legs(self) -> tuple[Result, ...]:
        """A result for each leg of a day, on a clock of its own. A single flight has none."""
        return ()

    @staticmethod
    def _around(plain: AnyResult, given: Mission | None) -> Result:
        """Return the same result, with the methods that draw and save it."""
        parts = {each.name: getattr(plain, each.name) for each in fields(plain) if each.init}
        parts["_given"] = given
        if not isinstance(plain, days.DayResult):
            return Result(**parts)
        parts["legs"] = tuple(Result._around(each, None) for each in plain.legs)
        return cast(Result, DayResult(**parts))


@Result.register
@dataclass(frozen=True, eq=False)
class DayResult(days.DayResult, _Shown):
    """A day's `Result`. It has every public member of one, and inherits none of a flight's."""

    _given: Mission | None = field(repr=False)


def simulate(
    mission: MissionLike,
    strategy: str | Strategy | None = None,
    *,
    overrides: Overrides | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fly a mission, its file or its mapping, with a named strategy or an object of your own.

    The default is `admm`, or `conventional` for a conventional powertrain. `overrides` are as for
    `load_mission`. `progress` is called with the steps done and their total.
    """
    given = loaded(mission, overrides)
    return Result._around(any_mission.simulate(given, strategy, progress=progress), given)


@dataclass(frozen=True)
class Compared(comparison.Compared):
    """`saving_percent` is in the mission's objective, and None where either run is infeasible."""

    result: Result


class Comparison(list[Compared]):
    """A row for each mission and strategy."""

    def to_dataframe(self) -> Any:
        """With the columns of `comparison.csv`."""
        return common.frame(COLUMNS, *comparison_cells(self))

    def plot(self, name: str = "strategies", *, mission: str | int = 0) -> Figure:
        """`strategies` or `differences`, of one mission by its name or its place."""
        common.import_matplotlib()
        from hemsim.report.plots.comparison import comparison_figures

        groups = comparison.by_mission(self)
        names = [group[0].result.mission.name for group in groups]
        if mission not in (*names, *range(len(names))):
            raise InputError(f"no mission {quoted(mission)} here; {suggest(str(mission), names)}")
        rows = groups[names.index(mission) if isinstance(mission, str) else mission]
        return common.figure_named(name, comparison_figures(rows))

    def save(self, folder: common.Folder, *, plots: common.Plots = True, units: str = "si") -> Path:
        """Write what `hemsim compare --out` does. `plots` may name their formats."""
        if not self:
            raise InputError("this comparison has no rows to save")
        path, formats, shown = common.save_arguments(folder, plots, units)
        given = {row.baseline_result: row.result._given for row in self}
        documents = [document_of(each) for each in given.values() if each]
        files = outputs.comparison_files(
            path, self, documents, formats, shown, self._command(shown)
        )
        folders.save(path, files, documents)
        return path

    def _command(self, units: Units) -> str:
        firsts = [group[0].result for group in comparison.by_mission(self)]
        places = zip(
            folders.mission_folders(each.mission.name for each in firsts), firsts, strict=True
        )
        paths = (f"{name}/{safe_name(each.strategy)}/{folders.MISSION}" for name, each in places)
        names = [*dict.fromkeys(row.result.strategy for row in self)]
        baselines = {row.baseline for row in self}  # several are each mission's own default
        words = "compare", *paths, "--strategies", ",".join(names), "--out", "again"
        words += ("--baseline", *baselines) * (len(baselines) == 1)
        return common.flight_command(words, units, names)

    def _repr_html_(self) -> str | None:
        return comparison_glance(self).fragment() if self else None


def compare(
    missions: MissionLike | Iterable[MissionLike],
    strategies: str | Strategy | Sequence[str | Strategy] | None = None,
    baseline: str | None = None,
    *,
    overrides: Overrides | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fly each mission with each strategy. A baseline that is not among them is flown unlisted.

    The default strategies are cdcs, constant-mass and admm where there is power to split, after any
    reference. The default baseline is that reference, or else cdcs. `overrides` apply to every
    mission.
    """
    several = (
        [missions] if isinstance(missions, Mission | Mapping | str | os.PathLike) else missions
    )
    changes = split_overrides(common.keyed(overrides, "overrides"))
    given, rows = [loaded(each, dict(changes)) for each in several], Comparison()
    if strategies is not None and not isinstance(strategies, Iterable):
        strategies = [strategies]
    chosen = None if strategies is None else comparison.strategy_list(strategies)
    for mission in given:
        rows += with_methods(comparison.compare(mission, chosen, baseline, progress), mission)
    return rows


def with_methods(plain: Sequence[comparison.Compared], given: Mission) -> list[Compared]:
    """The rows of one mission, with results that can be drawn and saved."""
    runs = {each: Result._around(each, given) for each in comparison.runs_of(plain)}
    return [
        Compared(runs[row.result], row.baseline, row.saving_percent, runs[base], row.regret)
        for row in plain
        if (base := row.baseline_result)
    ]
