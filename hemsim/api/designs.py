"""The best design, and the longest range at each payload."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from hemsim.api import common
from hemsim.api.flights import Result, built, with_methods
from hemsim.inputs.documents.compose import Overrides
from hemsim.inputs.loader import Document, PathOrMapping
from hemsim.report.design_files import save_design, save_ranges
from hemsim.report.design_text import range_cells
from hemsim.report.folders import MISSION, mission_folders
from hemsim.report.page.design import design_glance, range_glance
from hemsim.report.units import SI, units_named
from hemsim.simulation.loop import Progress
from hemsim.studies.design import payload_range as ranging
from hemsim.studies.design import sizing
from hemsim.studies.design.question import Ranges, Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Design(sizing.Design):
    """The best design that was found, or else the nearest. It is not proved to be the best."""

    @property
    def result(self) -> Result:
        """The first mission's flight."""
        return self.results[0]

    @property
    def results(self) -> tuple[Result, ...]:
        """Each mission's flight, in the order given."""
        return tuple(cast(Result, each.result) for each in self.missions)

    def to_dataframe(self) -> Any:
        """A row for each varied key."""
        rows = (
            (each.key, each.read(self.values[each.key]), each.low, each.high, each.unit)
            for each in self.variables
        )
        return common.frame(("key", "value", "low", "high", "unit"), *rows)

    def plot(self, *, units: str = "si") -> Figure:
        """The objective along each key."""
        common.import_matplotlib()
        from hemsim.report.plots.design import design_figure

        return design_figure(self, units_named(units))

    def save(self, folder: common.Folder, *, plots: common.Plots = True, units: str = "si") -> Path:
        """Write what `hemsim size --out` does. `plots` may name their formats."""
        path, formats, shown = common.save_arguments(folder, plots, units)
        save_design(path, self, formats, shown, common.flight_command(self._arguments(), shown, ()))
        return path

    def _arguments(self) -> list[str]:
        summary = self.summary()
        further = mission_folders(each.mission.name for each in self.results)[1:]
        words = ["size", MISSION, *(f"{name}/{MISSION}" for name in further), "--out", "again"]
        words += ["--weights", ",".join(map(str, summary["weights"]))] * bool(further)
        words += f"--{summary['objective']['sense']}", self.objective.name
        for key, ends in summary["ranges"].items():
            words += "--vary", f"{key}={':'.join(ends)}"
        for text in summary["requirements"]:
            words += "--require", text
        return words + (["--baseline", self.compared.baseline] if self.compared else [])

    def _repr_html_(self) -> str:
        return design_glance(self, SI).fragment()


@dataclass(frozen=True, eq=False)
class PayloadRange(ranging.PayloadRange):
    """`points` and `reference` run from the mission's payload down to 0, corners included."""

    _asked: int = field(repr=False, kw_only=True)  # points

    def to_dataframe(self) -> Any:
        """With the columns of `payload-range.csv`."""
        return common.frame(*range_cells(self))

    def plot(self, *, units: str = "si") -> Figure:
        common.import_matplotlib()
        from hemsim.report.plots.design import range_figure

        return range_figure(self, units_named(units))

    def save(self, folder: common.Folder, *, plots: common.Plots = True, units: str = "si") -> Path:
        """Write what `hemsim payload-range --out` does. `plots` may name their formats."""
        path, formats, shown = common.save_arguments(folder, plots, units)
        words = "payload-range", MISSION, "--points", str(self._asked)
        save_ranges(path, self, formats, shown, common.command(words, shown))
        return path

    def _repr_html_(self) -> str:
        return range_glance(self, SI).fragment()


def size(
    mission: PathOrMapping | Sequence[PathOrMapping],
    vary: Ranges,
    *,
    weights: Weights | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Iterable[str] = (),
    baseline: str | None = None,
    overrides: Overrides | None = None,
    progress: Progress | None = None,
) -> Design:
    """Find the best values of some keys of one mission or a list of them, as `hemsim size` does.

    A mission is a file or a mapping. `weights` are their parts in the objective, equal by default.
    `vary` maps keys to pairs, or to texts such as '100 kg:900 kg'. `minimize` and `maximize` name
    a varied key or a figure of the summary, and `require` holds texts such as 'fuel_kg<=90 kg'.
    """
    given = mission if isinstance(mission, Mapping) else common.plain(mission)
    changes = common.keyed(overrides, "overrides")
    found = sizing.find_design(
        [Document.read(each, changes) for each in (given if isinstance(given, list) else [given])],
        common.keyed(vary, "vary"),
        weights=common.plain(weights),
        minimize=minimize,
        maximize=maximize,
        require=common.plain(require),
        baseline=baseline,
        progress=progress,
    )
    return Design(**vars(replace(found, missions=tuple(map(_with_methods, found.missions)))))


def _with_methods(flown: sizing.SizedMission) -> sizing.SizedMission:
    given = built(flown.document)
    compared = with_methods([flown.compared], given)[0] if flown.compared else None
    result = compared.result if compared else Result._around(flown.result, given)
    return flown._replace(result=result, compared=compared)


def payload_range(
    mission: PathOrMapping,
    *,
    points: int = ranging.POINTS,
    overrides: Overrides | None = None,
    progress: Progress | None = None,
) -> PayloadRange:
    """The longest range at `points` payloads, as `hemsim payload-range` gives."""
    points = common.whole(points, "points")
    found = ranging.find_ranges(
        Document.read(mission, common.keyed(overrides, "overrides")), points, progress
    )
    return PayloadRange(**vars(found), _asked=points)
