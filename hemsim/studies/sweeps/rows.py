"""The rows of sweep.csv, read back from the table of any version."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from hemsim.model.accounting import Objective
from hemsim.studies.sweeps.broken_limits import BrokenLimit, from_cell
from hemsim.studies.sweeps.job import FIGURES, LATER_FIGURES, Job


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
    seed: int | None = None  # None for a flight with no noise
    violations: tuple[BrokenLimit, ...] | None = None  # None if its folder does not record them
    regret: float | None = None  # its objective less that of hindsight

    @property
    def flown(self) -> bool:
        return self.status in ("ok", "not_converged")


def read_rows(table: Path, job: Job) -> list[SweepRow]:
    """Return every row of a finished table."""
    with table.open(encoding="utf-8", newline="") as stream:
        lines = csv.reader(stream)
        reader = _Reader(next(lines), job)
        return [reader.row(cells) for cells in lines]


class _Reader:
    """It knows where a table keeps each figure. An older table lacks the later ones."""

    def __init__(self, header: list[str], job: Job) -> None:
        self._points = job.points
        places = {name: index for index, name in enumerate(header)}
        figures = "point", "strategy", "status", *FIGURES, "reason", "warnings", *LATER_FIGURES
        self._places = {
            figure: places[job.heading(figure)]
            for figure in figures
            if job.heading(figure) in places
        }
        # Before there were other objectives, it was always the fuel.
        self._places.setdefault("objective_value", places["fuel_kg"])

    def row(self, cells: list[str]) -> SweepRow:
        def text(figure: str) -> str:
            place = self._places.get(figure)
            return "" if place is None else cells[place]

        def number(figure: str) -> float | None:
            cell = text(figure)
            return float(cell) if cell else None

        point, reason, seed = int(text("point")), text("reason"), text("seed")
        if reason.startswith(("'-", "'+", "'=", "'@")):  # guarded against a spreadsheet
            reason = reason[1:]
        return SweepRow(
            point,
            {key: value for key, value, _ in self._points.at(point)},
            text("strategy"),
            text("status"),
            number("fuel_kg"),
            number("saving_percent"),
            number("battery_energy_MJ"),
            number("final_soc"),
            reason,
            cast("Objective", text("objective") or "fuel"),
            number("objective_value"),
            text("warnings"),
            int(seed) if seed else None,
            from_cell(text("violations")) if "violations" in self._places else None,
            number("regret"),
        )
