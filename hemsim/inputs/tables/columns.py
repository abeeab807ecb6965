"""A table of measurements as columns in SI units, each found by what it is for."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Set
from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution, InputError, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.headers import Heading, is_unit
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, Indices, Mask

_MOST_NODES = 2_000_000


class Role(NamedTuple):
    """A column has a role if its unit is of this kind and its name holds `pattern`.

    One whose name holds `telling` is surely meant to, so it is refused without such a unit.
    Of several with the role, those whose names hold `preferred` push out the others.
    """

    kind: units.Kind
    pattern: str = ""
    telling: str | None = None
    preferred: str = ""


class Columns:
    """The rows that are kept, and notes on all that was not."""

    def __init__(
        self,
        source: Source,
        roles: Mapping[str, Role],
        choose: Callable[[Set[str]], Iterable[str] | None],
        example: str,
    ) -> None:
        """`choose` picks the roles to use from those found, or gives None if they are too few."""
        self.sheet = sheet = Sheet(source, lambda headings: len(_assign(headings, roles)))
        self.notes: list[str] = []
        found = _assign(sheet.headings, roles)
        for index, heading in enumerate(sheet.headings):
            if heading.unit == "mW":
                raise sheet.error("mW is milliwatts; did you mean MW?", index)
        chosen = [role for role in choose(found.keys()) or () if role in found]
        rivals = next((found[role] for role in chosen if len(found[role]) > 1), [])
        if not chosen or rivals:
            seen = f"found {', '.join(sheet.names)[:200]}"
            if rivals:
                both = " and ".join(quoted(sheet.names[index]) for index in rivals[:2])
                seen += f". {both} are read as the same quantity; keep one"
            raise sheet.error(f"expected one column each, with units, such as {example}; {seen}")
        self._positions = {role: found[role][0] for role in chosen}
        self._ignored = [i for i in range(len(sheet.names)) if i not in self._positions.values()]
        for name, role in roles.items():
            for index in self._ignored if role.telling and name not in found else ():
                is_free = not any(index in each for each in found.values())
                if is_free and re.search(role.telling or "", sheet.headings[index].name):
                    unit = role.kind.example.partition(" ")[2]
                    shown = f"{sheet.headings[index].name} [{unit}]"
                    raise sheet.error(f"expected a unit, as in {quoted(shown)}", index)

        sheet.read(range(len(sheet.names)))
        sheet.refuse_cut_off()
        self.rows: Indices = np.arange(len(sheet.lines))
        self._values = {role: self._numbers(role, roles[role].kind) for role in chosen}
        ignored = [quoted(sheet.names[index]) for index in self._ignored if sheet.names[index]]
        unnamed = (any(sheet.texts(index)) for index in self._ignored if not sheet.names[index])
        if sheet.has_unnamed_values or any(unnamed):
            ignored.append("those with no heading")
        if ignored:
            self.notes.append(f"ignored these columns: {listed(ignored, 12)}.")

    def __contains__(self, role: str) -> bool:
        return role in self._values

    def __getitem__(self, role: str) -> Array:
        return self._values[role][self.rows]

    def put(self, role: str, values: Array) -> None:
        """A column that was worked out from the others, with a value for each row that is kept."""
        self._values[role] = np.zeros(len(self.sheet.lines))
        self._values[role][self.rows] = values

    def get(self, role: str) -> Array:
        """Zeros for a column that the table lacks."""
        return self[role] if role in self else np.zeros(len(self.rows))

    def absolute_temperature(self, role: str) -> Array:
        """In K, where the column itself would be a difference of temperatures."""
        return self[role] + units.scale_zero(self.heading(role).unit)

    def heading(self, role: str) -> Heading:
        return self.sheet.headings[self._positions[role]]

    def name(self, role: str) -> str:
        return self.sheet.names[self._positions[role]]

    def error(self, problem: str, role: str | None = None, row: int | None = None) -> InputError:
        column = None if role is None else self._positions[role]
        return self.sheet.error(problem, column, None if row is None else int(self.rows[row]))

    def leave_out(self, rows: Mask, why: str, advice: str | None = None) -> None:
        """With `advice` the rows are impossible, and a table that has mostly such is refused."""
        if not rows.any():
            return
        if rows.all() or (advice and rows.mean() > 0.5):
            problem = f"{'all' if rows.all() else 'most'} rows have {why}"
            raise self.error(problem + f"; {advice}" * bool(advice), row=int(np.argmax(rows)))
        lines = [str(self.sheet.lines[row]) for row in self.rows[rows]]
        count = "1 row" if len(lines) == 1 else f"{len(lines)} rows"
        note = f"left out {count} with {why}: line{'s' * (len(lines) > 1)} {listed(lines, 12)}."
        self.notes.append(Caution(note) if advice else note)
        self.rows = self.rows[~rows]

    def refuse_scatter(self, *variables: Array) -> None:
        """Points that share no values would need a grid too large to hold."""
        if math.prod(len(np.unique(each)) for each in variables) > _MOST_NODES:
            raise self.error("expected rows on a grid, which take the same few values in turn")

    def varying(self, pattern: str) -> int | None:
        """An ignored column with such a name, whose value is not always the same."""
        for index in self._ignored:
            if re.search(pattern, self.sheet.headings[index].name):
                cells = {cell.strip() for cell in self.sheet.texts(index)} - {""}
                if len(cells) > 1:
                    return index
        return None

    def warn_of_pooling(self, groups: Iterable[Indices], x: Array) -> None:
        """An ignored column may split the rows of one fit into curves that lie side by side."""
        groups = list(groups)
        for index in self._ignored:
            cells = np.array(self.sheet.texts(index), object)[self.rows]
            if any(_has_overlapping_parts(cells[rows], x[rows]) for rows in groups):
                name = quoted(self.sheet.names[index])
                text = f"rows that differ in {name} are pooled in one fit; keep those of one value."
                self.notes.append(Caution(text))

    def _numbers(self, role: str, kind: units.Kind) -> Array:
        index, cells = self._positions[role], self.sheet.texts(self._positions[role])
        values, factor = self.sheet.all_numbers(index), self.heading(role).factor(kind) or 1.0
        values = np.where(np.abs(values) < 1e-15, 0.0, values)
        if role == "efficiency" and factor == 1:
            values /= [100 if "%" in cell else 1 for cell in cells]
        return values * factor


def groups_of(*columns: Array) -> list[Indices]:
    """The rows that share each combination of values, in rising order of them."""
    order = np.lexsort(columns[::-1])
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def levels(values: Array, gap: float) -> Array:
    """Values that lie within `gap` of the next, each replaced by the middle one of them."""
    order = np.argsort(values, kind="stable")
    snapped = values.copy()
    for rows in np.split(order, np.flatnonzero(np.diff(values[order]) > gap) + 1):
        if np.ptp(values[rows]) <= 4 * gap:
            snapped[rows] = values[rows[len(rows) // 2]]
    return snapped


def listed(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _assign(headings: list[Heading], roles: Mapping[str, Role]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        for name, role in roles.items():
            if _has_role(heading, role):
                found.setdefault(name, []).append(index)
                break
    return {
        name: [i for i in indices if re.search(roles[name].preferred, headings[i].name)] or indices
        for name, indices in found.items()
    }


def _has_role(heading: Heading, role: Role) -> bool:
    """A pure number has no unit, so what looks like one in C_T or Mach (tip) is its name."""
    if heading.factor(role.kind):
        return bool(re.search(role.pattern, heading.name))
    if role.kind is not units.NUMBER or (len(heading.unit) > 1 and is_unit(heading.unit)):
        return False
    return any(re.search(role.pattern, each) for each in (heading.name, heading.whole))


def _has_overlapping_parts(cells: Array, x: Array) -> bool:
    parts: dict[object, list[float]] = {}
    for cell, value in zip(cells.tolist(), x.tolist(), strict=True):
        parts.setdefault(cell, []).append(value)
    if len(parts) < 2 or min(map(len, parts.values())) < 2:
        return False
    return max(map(min, parts.values())) < min(map(max, parts.values()))
