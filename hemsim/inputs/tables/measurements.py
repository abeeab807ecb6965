"""A table of measured points, with a number in every cell of the columns that are used."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from hemsim.errors import Caution, quoted
from hemsim.inputs.tables.columns import Columns, listed
from hemsim.inputs.tables.sheet import ABSURD
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, Indices, Mask

_MOST_NODES = 2_000_000
_TRACE = 1e-15  # below which a number is the rounding error of a 0


class Measurements(Columns):
    """The points that are kept, in SI units, and notes on all that was not."""

    def require(self, example: str, *alternatives: str) -> str:
        """Return the quantity to read of these, and refuse a table that has none of them."""
        quantity = self.first_of(*alternatives)
        if quantity is None:
            problem = f"expected one column each, with units, such as {example}"
            raise self.missing(problem, alternatives[0])
        return quantity

    def use(self, *quantities: str | None) -> None:
        """Keep only these quantities, and convert their columns."""
        self.best = {each: [self.column(each)] for each in quantities if each and each in self}
        self.keep(*self.best)
        self.fill(*self.best)

    def keep(self, *quantities: str) -> None:
        """Read those of these quantities that the table has, and note the other columns."""
        self.best = {each: self.best[each] for each in quantities if each in self}
        self.read(range(len(self.sheet.names)))
        self.sheet.refuse_cut_off()
        ignored = self.ignored()
        unnamed = (any(self.sheet.texts(at)) for at in self._unused() if not self.sheet.names[at])
        if self.sheet.has_unnamed_values or any(unnamed):
            ignored.append("those with no heading")
        if ignored:
            self.note(f"ignored these columns: {listed(ignored, 12)}.")

    def fill(self, *quantities: str) -> None:
        """Convert these columns, in which no cell may be empty."""
        self.require_units(*quantities)
        self._values = {quantity: self._filled(quantity) for quantity in quantities}

    def ignored(self) -> list[str]:
        """Return the headings of the columns that are not used, in quotes."""
        return [quoted(self.sheet.names[at]) for at in self._unused() if self.sheet.names[at]]

    def __getitem__(self, quantity: str) -> Array:
        return self._values[quantity][self.rows]

    def put(self, quantity: str, values: Array) -> None:
        """Keep a column that was worked out from the others."""
        self._values[quantity] = np.zeros(len(self.sheet.lines))
        self._values[quantity][self.rows] = values

    def get(self, quantity: str) -> Array:
        """Return a column, or zeros if the table lacks it."""
        return self[quantity] if quantity in self._values else np.zeros(len(self.rows))

    def leave_out(self, rows: Mask, why: str, advice: str | None = None) -> None:
        """Drop rows, with a note. `advice` marks impossible ones, and refuses a table of them."""
        if not rows.any():
            return
        if rows.all() or (advice and rows.mean() > 0.5):
            problem = f"{'all' if rows.all() else 'most'} rows have {why}"
            raise self.error(f"{problem}; {advice}" if advice else problem, row=int(rows.argmax()))
        lines = [str(self.sheet.lines[row]) for row in self.rows[rows]]
        plural = "s" if len(lines) > 1 else ""
        note = f"left out {len(lines)} row{plural} with {why}: line{plural} {listed(lines, 12)}."
        self.note(Caution(note) if advice else note)
        self.rows = self.rows[~rows]

    def refuse_scatter(self, *variables: Array) -> None:
        """Refuse points that share no values, since their grid would be too large to hold."""
        if math.prod(len(np.unique(each)) for each in variables) > _MOST_NODES:
            raise self.error("expected rows on a grid, which take the same few values in turn")

    def varying(self, pattern: str) -> int | None:
        """Return an ignored column with such a name, whose value is not always the same."""
        for index in self._unused():
            if re.search(pattern, self.sheet.headings[index].name):
                cells = {cell.strip() for cell in self.sheet.texts(index)} - {""}
                if len(cells) > 1:
                    return index
        return None

    def warn_of_pooling(self, groups: Iterable[Indices], x: Array) -> None:
        """Warn if an ignored column splits the rows of one fit into curves side by side."""
        groups = list(groups)
        for index in self._unused():
            cells = np.array(self.sheet.texts(index), object)[self.rows]
            if any(_has_overlapping_parts(cells[rows], x[rows]) for rows in groups):
                name = quoted(self.sheet.names[index])
                text = f"rows that differ in {name} are pooled in one fit; keep those of one value."
                self.note(Caution(text))

    def _unused(self) -> list[int]:
        used = {each.position for columns in self.best.values() for each in columns}
        return [position for position in range(len(self.sheet.names)) if position not in used]

    def _filled(self, quantity: str) -> Array:
        _, position, heading = self.column(quantity)
        numbers = self.sheet.numbers(position)
        wrong = np.flatnonzero(~(np.abs(numbers) < ABSURD))
        if len(wrong):
            cell = quoted(self.sheet.texts(position)[wrong[0]])
            raise self.sheet.error(f"expected a number, not {cell}", position, wrong[0])
        numbers[np.abs(numbers) < _TRACE] = 0.0
        factor = heading.factor(self.quantities[quantity].kind or units.NUMBER) or 1.0
        if quantity == "efficiency" and factor == 1:
            numbers /= [100 if "%" in cell else 1 for cell in self.sheet.texts(position)]
        return numbers * factor


def _has_overlapping_parts(cells: Array, x: Array) -> bool:
    parts: dict[object, list[float]] = {}
    for cell, value in zip(cells.tolist(), x.tolist(), strict=True):
        parts.setdefault(cell, []).append(value)
    if len(parts) < 2 or min(map(len, parts.values())) < 2:
        return False
    return max(map(min, parts.values())) < min(map(max, parts.values()))
