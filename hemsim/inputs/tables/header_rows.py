"""Which rows at the top of a CSV file name its columns, and which give their units."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from hemsim.inputs.tables.headers import Heading, is_unit, plain_text
from hemsim.inputs.tables.rates import RATE
from hemsim.inputs.values.numbers import split_number, tidy

TITLE_ROWS = 5000
MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "?"))
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")

Score = Callable[[list[Heading]], int]

_DELIMITERS = ",;\t| "
_BLOCK, _CONTEXT = 200, 8  # lines that are searched together, and that are seen around them
_SPACED_VALUE = re.compile(r"[-+]?\.?\d[-+\d.:eETZ]*(,\d[-+\deE]*)?")
# What may divide headings: a wide gap, a gap between quotes, one after a unit, or any at all.
_GAPS = (r"\s{2,}|\t", r'"\s+"', r"\s+(?![\s(\[])", r"(?<=[)\]])\s+", r"\s+")
_OTHER_DELIMITER = re.compile(r"[,;](?=[^\W\d])(?![^(\[]*[)\]])")  # and not inside brackets
_VALUE = re.compile(r"(?i)(fl ?|[^\w(\[]*)\d")


class Row(NamedTuple):
    """A record, which a line break inside quotes spreads over several lines."""

    first_line: int
    last_line: int
    cells: list[str]
    is_comment: bool


class Header(NamedTuple):
    rating: int
    delimiter: str
    line: int
    names: list[str]
    headings: list[Heading]
    rows: list[Row]  # all that belong to it, in order


def find_header(lines: list[str], score: Score, numeric: bool) -> Header | None:
    """The reading that `score` rates highest. Of equals, the plainest and then the first.

    The search goes on, a block of lines at a time, until one ends in the best header's values.
    """
    rank: tuple[int, ...] = ()
    best = None
    for first in range(0, len(lines), _BLOCK):
        start = max(first - _CONTEXT, 0)
        block = lines[start : first + _BLOCK + _CONTEXT]
        text = "".join(block)
        for delimiter in _DELIMITERS:
            if delimiter == " " and numeric:
                rows = _spaced_rows(block, start)
            elif delimiter == "," or (delimiter != " " and delimiter in text):
                rows = _rows(block, delimiter, start)
            else:
                continue
            for its_rank, header in _readings(rows, delimiter, score, numeric):
                if its_rank > rank and first < header.line <= first + _BLOCK:
                    rank, best = its_rank, header
        if best and best.rating and (not numeric or is_under(best, block[-1])):
            break
    return best


def is_under(header: Header, line: str) -> bool:
    """Whether a line could be one of this header's rows of values."""
    cells = line.split(None if header.delimiter == " " else header.delimiter)
    values = sum(bool(_VALUE.match(cell)) for cell in cells)
    return values > 1 and len(cells) >= len(header.names) and not line.startswith("#")


def heading_cells(cells: list[str]) -> list[str]:
    """Each on one line, and whole again where a separator inside brackets had split it."""
    cells = [plain_text(re.sub(r" ?\n\s*", " ", tidy(cell))) for cell in cells]
    whole, start = [], 0
    while start < len(cells):
        stop = start + 1
        if _open_brackets(cells[start]) > 0:
            depths = itertools.accumulate(map(_open_brackets, cells[start : start + 4]))
            stop += next((count for count, depth in enumerate(depths) if depth == 0), 0)
        whole.append(", ".join(cells[start:stop]))
        start = stop
    return whole


def carried_on(cells: Iterable[str]) -> list[str]:
    """Return the cells with each blank one filled from the one before it."""
    filled: Iterator[str] = itertools.accumulate(cells, lambda last, cell: cell or last)
    return list(filled)


def without_padding(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _open_brackets(text: str) -> int:
    return text.count("(") + text.count("[") - text.count(")") - text.count("]")


def _rows(lines: list[str], delimiter: str, skipped: int) -> list[Row]:
    rows, start = [], 0
    while start < len(lines):
        first = lines[start].lstrip("#% \ufeff")
        cells, taken = _record([first, *lines[start + 1 :]], delimiter, strict=True)
        if not taken:  # a stray quote in a title must not swallow the header
            cells, taken = _record([first], delimiter, strict=False)[0], 1
        line, is_comment = skipped + start + 1, lines[start][:1] == "#"
        rows.append(Row(line, line + taken - 1, heading_cells(cells), is_comment))
        start += taken
    return rows


def _spaced_rows(lines: list[str], skipped: int) -> list[Row]:
    """The rows of words that spaces divide into one cell for each of the numbers below them.

    A heading may itself hold spaces, so only that count can tell how a line is divided.
    """
    rows: list[Row] = []
    width = 0
    for index, line in reversed(list(enumerate(lines))):
        text = line.strip("#% \t\n\ufeff")
        cells = text.split()
        if sum(bool(_SPACED_VALUE.fullmatch(cell)) for cell in cells) > max(len(cells) / 2, 1):
            width = len(cells)
        elif width and text.strip("-= ") and not _OTHER_DELIMITER.search(text):
            ways = (re.split(gap, text) for gap in _GAPS)
            cells = next((way for way in ways if len(way) == width), [])
            cells = heading_cells([cell.strip('"') for cell in cells])
            rows.append(Row(skipped + index + 1, skipped + index + 1, cells, line[:1] == "#"))
    return rows[::-1]


def _record(lines: list[str], delimiter: str, strict: bool) -> tuple[list[str], int]:
    """The first record's cells, and how many lines it takes: 0 if it is malformed."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 0


def _readings(
    rows: list[Row], delimiter: str, score: Score, numeric: bool
) -> Iterator[tuple[tuple[int, ...], Header]]:
    """Each row of words as the header: by its own names, and joined to those above."""
    for index, row in enumerate(rows):
        names = without_padding(row.cells)
        words = sum(
            bool(RATE.match(cell) or (cell and not split_number(cell)[0])) for cell in names
        )
        lone = len(row.cells) == 1
        if not words or (lone and (delimiter != "," or set(names[0]) & set(";|"))):
            continue
        above, below = [], []
        if _is_wording(names):
            above = [each for each in rows[max(index - 1, 0) : index] if _stands_over(each, row)]
            below = _rows_under(names, rows[index + 1 : index + 4], score, numeric)
        block = [*above, row, *below]
        spellings = [names]
        if above and not _holds_units(above[0].cells):
            spellings.append(_joined(above[0].cells, names))
        for is_joined, spelt in enumerate(spellings):
            headings, borrowed = _with_units(spelt, [*below, *above])
            rating = score(headings)
            plain = (any(each.name for each in headings), not borrowed, not is_joined)
            # With nothing recognised, the widest row of words makes the best message.
            rank: tuple[int, ...] = (0, words, -row.first_line, not is_joined)
            if rating:
                rank = (rating, *plain, not row.is_comment, -row.first_line, words)
            yield rank, Header(rating, delimiter, row.first_line, spelt, headings, block)


def _is_wording(cells: list[str]) -> bool:
    """Whether a row could be part of a header: it has words, and not a single value."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(filled) and not any(
        (_VALUE.match(cell) and not is_unit(cell) and not RATE.match(cell))
        or SPREADSHEET_ERROR.fullmatch(cell)
        for cell in filled
    )


def _holds_units(cells: list[str]) -> bool:
    """Loggers mix in words such as `enum` and `hh:mm`, so a third is enough."""
    filled = [cell for cell in cells if cell]
    count = sum(is_unit(_as_unit(cell)) for cell in filled)
    return count == len(filled) > 0 or count >= max(2, len(filled) / 3)


def _as_unit(cell: str) -> str:
    return Heading.of(cell if cell[:1] in "[(" else f"[{cell}]").unit


def _stands_over(above: Row, row: Row) -> bool:
    """Whether the row above has an entry for each column, as a title has not."""
    filled = without_padding(above.cells)
    return (
        len(filled) <= len(row.cells)
        and len(without_padding(row.cells)) <= len(above.cells)
        and _is_wording(filled)
        and (sum(map(bool, filled)) > 1 or _holds_units(filled))
    )


def _rows_under(names: list[str], rows: list[Row], score: Score, numeric: bool) -> list[Row]:
    """The rows of units, or of other names, between the header and the values."""

    def belongs(row: Row) -> bool:
        if _holds_units(row.cells) and _is_wording([cell for cell in row.cells if cell != "1"]):
            return True
        # Other names may leave gaps, but then must fill over half the columns.
        fewest = 2 if all(row.cells[:2]) else 2 + len(names) // 2
        return not row.is_comment and sum(map(bool, row.cells)) >= fewest and _is_wording(row.cells)

    if numeric:
        return list(itertools.takewhile(belongs, rows[:2]))
    if not rows:
        return []
    cells = rows[0].cells
    is_label = cells[:1] in (["a"], ["A"])  # of a first case, and no ampere
    if any(cells[1:]) and not is_label and all(is_unit(cell) for cell in cells if cell):
        return rows[:1]
    # Values may be words here, so it takes a unit between a known heading and a number.
    columns = zip(names, cells, rows[1].cells if len(rows) > 1 else (), strict=False)
    if _is_wording(cells) and any(
        split_number(value)[0]
        and cell not in MISSING
        and (is_unit(cell) or is_unit(Heading.of(cell).unit))
        and score([Heading.of(name)])
        for name, cell, value in columns
    ):
        return rows[:1]
    return []


def _joined(above: list[str], names: list[str]) -> list[str]:
    """A merged cell is saved in its first column alone, so it carries on to the right."""
    return [
        f"{group if name else own} {name}".strip()
        for group, own, name in zip(carried_on(above), above, names, strict=False)
    ]


def _with_units(names: list[str], others: list[Row]) -> tuple[list[Heading], bool]:
    """The headings, and whether any took its unit from another row's heading."""
    headings, borrowed = [Heading.of(name) for name in names], False
    for row in others:
        bare = _holds_units(row.cells)
        for column, (name, cell) in enumerate(zip(names, row.cells, strict=False)):
            if cell and not headings[column].unit:
                is_bare = bare or (len(cell) > 1 and is_unit(cell))
                if unit := _as_unit(cell) if is_bare else Heading.of(cell).unit:
                    headings[column] = Heading(f"{name} [{unit}]", headings[column].name, unit)
                    borrowed |= not is_bare
    return headings, borrowed
