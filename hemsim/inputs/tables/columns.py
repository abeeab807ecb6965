"""Which column of a table holds which quantity, and in what unit. Every table is matched here.

A reader lists its quantities. A column can hold one if its name fits and its unit is of the right
kind. Where several columns can, these come first, in order:

1. The column that the mission file names, under `columns`.
2. The column that a known layout has for it, such as a Garmin's or an Arbin's.
3. A column with a unit.
4. A column with a name that the quantity prefers.

Columns that are still equal are rivals. Rivals, or a lack of a unit, refuse the file only when that
quantity is read, and the message then ends with the line that settles it.
"""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from hemsim.errors import InputError, quoted, suggest
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.headers import Heading, is_unit, squeeze, unit_offers
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.model.arrays import Array, Indices, Mask

IGNORE = "ignore"  # in place of a column's name
_BY_USER, _BY_LAYOUT, _BY_HEADING, _WITH_NO_UNIT = range(4)
_NOTHING = "(?!)"  # a pattern that no name holds
_SPREAD = ".(std(ev)?|err(or)?|uncertainty|sigma)$"  # of a measurement, and so in its unit


class Quantity(NamedTuple):
    """How the column of one quantity is known. Each pattern is searched for in a heading's name."""

    kind: units.Kind | None  # None if the unit does not matter
    pattern: str = _NOTHING
    prefers: str = ""  # patterns with spaces between, the weightiest first
    bare: str = _NOTHING  # names that mean this quantity even with no unit
    never: str = _NOTHING
    takes_first: bool = False  # whether the first of several rivals will do

    @classmethod
    def called(cls, kind: units.Kind | None, names: str) -> Quantity:
        """Return a quantity that has exactly one of these names, the best first."""
        exact = [f"^{name}$" for name in names.split()]
        pattern = "|".join(exact)
        return cls(kind, pattern, " ".join(exact), bare=pattern, takes_first=True)

    def rank(self, heading: Heading) -> tuple[int, ...] | None:
        """Return how well a heading fits, with the lowest best, or None if it does not fit."""
        # A pure number has no unit, so what looks like one in C_T or Mach (tip) is its name.
        has_long_unit = len(heading.unit) > 1 and is_unit(heading.unit)
        is_number = self.kind is units.NUMBER and not has_long_unit
        tier = _BY_HEADING
        if self.kind is None or is_number:
            fits = re.search(self.pattern, heading.name) or re.search(self.pattern, heading.whole)
        elif heading.factor(self.kind):
            fits = re.search(self.pattern, heading.name)
        else:
            tier = _WITH_NO_UNIT
            fits = None if heading.measures_other(self.kind) else re.search(self.bare, heading.name)
        if not fits or re.search(f"{self.never}|{_SPREAD}", heading.name):
            return None
        return tier, *(not re.search(each, heading.name) for each in self.prefers.split())


class Layout(NamedTuple):
    """The columns of a known program's files, which often leave their units out."""

    name: str
    marks: str  # headings that it always has
    # For each quantity, its headings with the best first, and their unit unless they give one.
    columns: Mapping[str, tuple[str, str]]


class Named(NamedTuple):
    """The columns that a mission file names, as pairs of a quantity and a heading."""

    key: str = "the table's section"  # which holds `columns`
    pairs: tuple[tuple[str, str], ...] = ()
    is_shared: bool = False  # by several files, so that each may lack some of them


UNNAMED = Named()


class Column(NamedTuple):
    """A column that can hold a quantity. Its heading has the unit in which it would be read."""

    rank: tuple[int, ...]
    position: int
    heading: Heading

    @property
    def is_given(self) -> bool:
        return self.rank[0] <= _BY_LAYOUT


class Columns:
    """A table's columns by quantity: all `candidates` in order of rank, and the `best` of them."""

    def __init__(
        self,
        source: Source,
        quantities: Mapping[str, Quantity],
        named: Named,
        layouts: Sequence[Layout] = (),
        respell: Callable[[Heading], Heading] = lambda heading: heading,
    ) -> None:
        """Find the header. `respell` takes out of a heading what is no part of its name."""
        self.quantities = quantities
        self.named = named
        self.notes: list[str] = []
        self._layouts = (*layouts, Layout("", "", {}))
        self._respell = respell
        self._numbers: dict[int, Array] = {}
        self.sheet = Sheet(source, self._rate_header)
        self.layout, self.candidates = self._match(self.sheet.headings)
        self.best = {
            quantity: [each for each in columns if each.rank == columns[0].rank]
            for quantity, columns in self.candidates.items()
        }
        for quantity, text in named.pairs:
            self._check_name(quantity, text)

    def __contains__(self, quantity: str | None) -> bool:
        return quantity in self.best

    def is_named(self, quantity: str) -> bool:
        return quantity in self and self.best[quantity][0].rank[0] == _BY_USER

    def has_unit(self, quantity: str) -> bool:
        kind = self.quantities[quantity].kind
        if kind is None or kind is units.NUMBER:
            return True
        return self.best[quantity][0].heading.factor(kind) is not None

    def first_of(self, *alternatives: str) -> str | None:
        """Return the quantity to read: one that is named, or else the first that has a unit."""
        found = [each for each in alternatives if each in self]
        return min(found, key=lambda each: self.best[each][0].rank[0], default=None)

    def column(self, quantity: str) -> Column:
        """Return a quantity's column, and refuse the file if it has a rival."""
        first, *rivals = self.best[quantity]
        for rival in rivals:
            is_same_name = rival.heading.name == first.heading.name
            is_same_unit = first.heading.unit == rival.heading.unit
            is_conversion = is_same_name and not is_same_unit
            is_copy = rival.heading.whole == first.heading.whole
            if is_copy or not (is_conversion or self.quantities[quantity].takes_first):
                both = " and ".join(quoted(self.sheet.names[at.position]) for at in (first, rival))
                problem = f"{both} are read as the same quantity, the {quantity}. For the first"
                raise self.ask(problem, {quantity: self.spelling(first)})
        return first

    def name(self, quantity: str) -> str:
        """Return the heading of a quantity's column, in quotes."""
        return quoted(self.sheet.names[self.column(quantity).position])

    def texts(self, quantity: str) -> list[str]:
        """Return the cells of a quantity's first column, on the rows that are kept."""
        cells = self.sheet.texts(self.best[quantity][0].position)
        return [cells[row] for row in self.rows.tolist()]

    def narrowed(self, chosen: Mapping[str, Column]) -> Self:
        """Return the same table with these columns chosen. The two share their notes."""
        other = copy.copy(self)
        other.best = self.best | {quantity: [column] for quantity, column in chosen.items()}
        return other

    def assume(self, quantity: str, unit: str) -> None:
        """Give a column the unit that its heading leaves out."""
        column = self.column(quantity)
        self.best[quantity] = [column._replace(heading=column.heading._replace(unit=unit))]

    def read(self, others: Iterable[int] = ()) -> None:
        """Read the rows of every candidate, and of the columns at these other positions."""
        wanted = {each.position for columns in self.candidates.values() for each in columns}
        self.sheet.read(sorted({*wanted, *others}))
        self.rows: Indices = np.arange(len(self.sheet.lines))  # those that are kept

    def numbers(self, quantity: str) -> Array:
        """Return a column as it is written, with NaN in an empty cell."""
        position = self.column(quantity).position
        if position not in self._numbers:
            self._numbers[position] = self.sheet.numbers(position)
        return self._numbers[position][self.rows]

    def values(self, quantity: str) -> Array:
        """Return a column in SI units, with NaN in an empty cell."""
        self.require_units(quantity)
        kind = self.quantities[quantity].kind
        numbers = self.numbers(quantity)
        return self.column(quantity).heading.to_si(numbers, kind) if kind else numbers

    def spare(self, quantity: str, read: Callable[[], Array] | None = None) -> Array | None:
        """Return the values of a column that is not needed. One at fault is dropped with a note."""
        if quantity not in self:
            return None
        try:
            return read() if read else self.values(quantity)
        except InputError as error:
            if self.is_named(quantity):
                raise
            reason = str(error)
            if not (read or self.has_unit(quantity)):
                reason = f"it has no unit. See {self.named.key}.columns.{quantity}."
        name = quoted(self.sheet.names[self.best.pop(quantity)[0].position])
        self.note(f"left {name} unused: {reason}")
        return None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def described(self, quantities: Iterable[str]) -> str:
        """Say which column gave each of these quantities, and any unit that it did not state."""
        parts = []
        for quantity in [each for each in quantities if each in self]:
            _, position, heading = self.best[quantity][0]
            parts.append(f"{quantity} from {quoted(self.sheet.names[position])}")
            if heading.unit != self._respell(self.sheet.headings[position]).unit:
                parts[-1] += f" in {heading.unit}"
        return ", ".join(parts)

    def error(
        self, problem: str, quantity: str | None = None, row: int | None = None
    ) -> InputError:
        position = None if quantity is None else self.best[quantity][0].position
        return self.sheet.error(problem, position, None if row is None else int(self.rows[row]))

    def refuse(self, rows: Mask, problem: str, quantity: str) -> None:
        """Refuse the file at the first of these rows, if there are any."""
        if rows.any():
            raise self.error(problem, quantity, int(rows.argmax()))

    def ask(self, problem: str, names: Mapping[str, str], at: str | None = None) -> InputError:
        """Return a refusal that ends with the line which gives these names."""
        pairs = {**dict(self.named.pairs), **names}.items()
        line = ", ".join(f"{key}: {json.dumps(text, ensure_ascii=False)}" for key, text in pairs)
        return self.error(f"{problem}, write this under {self.named.key}: columns: {{{line}}}", at)

    def missing(self, problem: str, quantity: str, hint: str = "") -> InputError:
        """Return the refusal of a table in which a quantity that is needed was not found."""
        if any(each.unit == "mW" for each in self.sheet.headings):
            hint += " Note that mW is milliwatts, and MW is megawatts."
        kind = self.quantities[quantity].kind
        example = f"NAME [{kind.unit}]" if kind and kind.unit else "NAME"
        found = ", ".join(self.sheet.names)[:200]
        return self.ask(f"{problem}; found {found}.{hint} To name a column", {quantity: example})

    def require_units(self, *quantities: str) -> None:
        """Refuse columns with no unit. A wrong one may well give a result, so none is guessed."""
        questions, names = [], {}
        for quantity in [each for each in quantities if not self.has_unit(each)]:
            column = self.column(quantity)
            kind = self.quantities[quantity].kind or units.NUMBER
            offers = unit_offers(kind, self.numbers(quantity))
            names[quantity] = self.spelling(column, next(iter(offers)))
            shown = (f'"{self.spelling(column, unit)}"{said}' for unit, said in offers.items())
            questions.append(f"{self.named.key}.columns.{quantity} to {' or '.join(shown)}")
        if questions:
            problem = f"expected a unit, and found no known unit; set {'; and '.join(questions)}"
            raise self.ask(f"{problem}. If the first is right", names, next(iter(names)))

    def spelling(self, column: Column, unit: str = "") -> str:
        """Return the text that names this column and no other, in this unit or else in its own."""
        name = self.sheet.headings[column.position].text
        suffix = ""
        if unit:
            name = re.sub(r"\s*\[[^\[]*\]$", "", name)
            suffix = f" [{unit}]"
        is_plain = name.isprintable() and len(name) <= 60
        if not is_plain or _positions_of(name + suffix, self.sheet.headings) != [column.position]:
            name = f"column {column.position + 1}"
        return name + suffix

    def _rate_header(self, headings: list[Heading]) -> int:
        """Count the quantities that a row would give, their units, and any conditions they name."""
        _, candidates = self._match(headings)
        with_unit = [each for each in candidates.values() if each[0].rank[0] != _WITH_NO_UNIT]
        conditions = [each for each in headings if candidates and self._respell(each) != each]
        return len(candidates) + len(with_unit) + len(conditions[:1])

    def _match(self, written: list[Heading]) -> tuple[Layout, dict[str, list[Column]]]:
        """Return the layout, and each quantity's candidates. A column goes to the best fit."""
        spelt = {name for each in written for name in (each.name, each.whole)}
        layout = next(each for each in self._layouts if spelt >= {*each.marks.split()})
        names = {key: text for key, text in self.named.pairs if key in self.quantities}
        found: dict[str, list[Column]] = {}
        for position, heading in enumerate(map(self._respell, written)):
            fits = self._fits(position, heading, layout)
            owners = [
                key for key, text in names.items() if position in _positions_of(text, written)
            ]
            for key in owners:
                unit = _unit_in(names[key], written[position])
                own = fits[key].heading if key in fits else heading
                fits[key] = Column((_BY_USER,), position, own._replace(unit=unit or own.unit))
            if fits and not owners:
                owners = [min(fits, key=lambda key: fits[key].rank[0])]
            for key in owners:
                found.setdefault(key, []).append(fits[key])
        kept = [key for key in found if names.get(key, "").lower() != IGNORE]
        return layout, {key: sorted(found[key]) for key in kept}

    def _fits(self, position: int, heading: Heading, layout: Layout) -> dict[str, Column]:
        """Return this column as each quantity that it could hold."""
        fits = {}
        for key, quantity in self.quantities.items():
            rank = quantity.rank(heading)
            if rank:
                fits[key] = Column(rank, position, heading)
        for key, (names, unit) in layout.columns.items():
            for order, name in enumerate(names.split()):
                if name in (heading.name, heading.whole):
                    own_unit = "" if name == heading.whole else heading.unit
                    with_unit = heading._replace(unit=own_unit or unit)
                    fits[key] = Column((_BY_LAYOUT, order), position, with_unit)
        return fits

    def _check_name(self, quantity: str, text: str) -> None:
        """Refuse a name that would have no effect, unless it may be meant for another file."""
        if self.is_named(quantity) or text.lower() == IGNORE:
            return
        name = text.rsplit("[", 1)[0].strip()
        problem = f"no column {quoted(name)} for {self.named.key}.columns.{quantity}"
        if not self.named.is_shared:
            is_known = quantity in self.quantities
            advice = suggest(name, self.sheet.names) if is_known else "this table has no such thing"
            raise self.error(f"{problem}; {advice}")
        if quantity in self.quantities:
            self.note(f"this file has {problem}.")


def notes_of(tables: Sequence[Columns]) -> list[str]:
    """Return the notes of all these tables. If there are several, each note names its file."""
    if len(tables) == 1:
        return tables[0].notes
    return [type(note)(f"{at.sheet.source.name}: {note}") for at in tables for note in at.notes]


def listed(items: Sequence[str], most: int) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def _positions_of(text: str, headings: list[Heading]) -> list[int]:
    """Return the columns that a mission file means by 'ALT [ft]', 'ALT' or 'column 3 [ft]'."""
    name = squeeze(text.rpartition("[")[0] or text)
    wholes = [each.whole for each in headings]
    names = [each.name for each in headings]
    numbers = [f"column{position + 1}" for position in range(len(headings))]
    for wanted, spelt in (squeeze(text), wholes), (name, wholes), (name, names), (name, numbers):
        if wanted and wanted in spelt:
            return [position for position, each in enumerate(spelt) if each == wanted]
    return []


def _unit_in(text: str, heading: Heading) -> str:
    """Return the unit that a mission file adds to a heading, or an empty string."""
    if "[" not in text or text == heading.text:
        return ""
    return text.rpartition("[")[2].strip("] ")
