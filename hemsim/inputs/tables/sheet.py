"""A CSV file as spreadsheets and loggers save it: any delimiter, titles, gaps and padding."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter

import numpy as np

from hemsim.errors import InputError, Place, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.header_rows import (
    MISSING,
    SPREADSHEET_ERROR,
    TITLE_ROWS,
    find_header,
    heading_cells,
    is_under,
    without_padding,
)
from hemsim.inputs.tables.headers import Heading
from hemsim.inputs.values.numbers import readings, split_number, tidy
from hemsim.model.arrays import Array

_TOTAL = re.compile(r"(?i)\s*(grand )?(totals?|sum|average|mean):?\s*")
_SAMPLE_ROWS = 200
ABSURD = 1e15  # beyond any measurement, as is a logger's mark for no reading


class Sheet:
    """Finds the header on opening. `read` then takes the wanted columns in one pass."""

    def __init__(
        self, source: Source, score: Callable[[list[Heading]], int], numeric: bool = True
    ) -> None:
        """The header is the first row of those near the top that `score` rates highest.

        Only in a `numeric` file is a row that starts with a word taken for a total or a footer.
        """
        self.source, self._numeric = source, numeric
        self.cut_off = False
        self.has_unnamed_values = False  # under blank headings at the right, once read
        self.lines = array("l")
        self._sample: list[str] = []
        self._columns: dict[int, Sequence[str]] = {}
        self._mark: str | None = None

        with source.open() as stream:
            top = [line[:100_000] for line in itertools.islice(stream, TITLE_ROWS + 1)]
        header = find_header(top[:TITLE_ROWS], score, numeric)
        self._limit = ""
        if len(top) > TITLE_ROWS and not (header and header.rating and is_under(header, top[-2])):
            self._limit = f" (the header must be within the first {TITLE_ROWS} lines)"
        if not header:
            problem = f"expected a header row that names the columns{self._limit}"
            raise InputError(problem, Place(source.name, 1))
        self.header_line, self.delimiter = header.line, header.delimiter
        self.names, self.headings = header.names, header.headings
        self.preamble = top[: header.line - 1]  # titles and comments
        self._skipped = header.rows[-1].last_line
        self._padded_width = max(len(row.cells) for row in header.rows)
        self._header_rows = [without_padding(row.cells) for row in header.rows]

    def error(self, problem: str, column: int | None = None, row: int | None = None) -> InputError:
        place = Place(self.source.name, self.header_line if row is None else self.lines[row])
        if column is None:
            return InputError(problem + (self._limit if row is None else ""), place)
        return InputError(problem, place, self.names[column])

    def read(self, columns: Sequence[int]) -> None:
        pick, stride = itemgetter(*columns, columns[0]), len(columns) + 1  # so always a tuple
        flat: list[str] = []
        for line, cells in self._rows():
            flat += pick(cells)
            self.lines.append(line)
            if line <= self._skipped + _SAMPLE_ROWS:
                self._sample += cells
        if flat and self._numeric and _TOTAL.fullmatch(cells[0]):
            del flat[-stride:], self.lines[-1]
        if not flat:
            raise self.error("expected rows of values under this header")
        for position, column in enumerate(columns):
            self._columns[column] = flat[position::stride]

    def refuse_cut_off(self) -> None:
        """For a file in which every row counts. A track can spare its last."""
        if self.cut_off:
            raise self.error("the row after this one is cut short", row=len(self.lines) - 1)

    def texts(self, column: int) -> Sequence[str]:
        return self._columns[column]

    def numbers(self, column: int) -> Array:
        """NaN where a cell is empty. Any other cell that is not a number is an error."""
        cells = self._columns[column]
        # Nearly every column is plain once its decimal mark is known, and skips the checks below.
        with contextlib.suppress(ValueError):
            joined = "\0".join(cells)
            marks = {mark for mark in ".," if mark in joined}
            has_points = marks == {"."} and self.delimiter == ","
            if not marks or has_points or marks == {self._decimal_mark()}:
                plain = joined.replace(",", ".").split("\0") if "," in marks else cells
                values = np.array([float(cell or "nan") for cell in plain])
                if len(values) == len(cells) and not np.isinf(values).any():
                    return values
        known: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._number(cell, column, row)
        return np.array([known[cell] for cell in cells])

    def with_unit(self, column: int, row: int, unit: str) -> str:
        """A bare number as a mission file would write it. Any other cell stays as it is."""
        cell = tidy(self._columns[column][row])
        number, rest = split_number(cell)
        if not number or rest:
            return cell
        return f"{self._number(cell, column, row):.15g} {unit}".strip()

    def _number(self, cell: str, column: int, row: int) -> float:
        if cell.isascii() and cell.isdigit() and len(cell) < 30:
            return float(cell)
        text = tidy(cell).lstrip("'")
        if text.lower() in MISSING:
            return np.nan
        number, rest = split_number(text)
        own_unit = rest in ("", "%") or self.headings[column].has_unit(rest)
        found = readings(number) if number and own_unit else {}
        if not found or not all(np.isfinite(value) for value in found.values()):
            raise self.error(f"expected a number, not {quoted(cell)}", column, row)
        if len(set(found.values())) > 1:
            if not (mark := self._decimal_mark()):
                values = " or ".join(f"{value:.12g}" for value in found.values())
                problem = f"{quoted(cell)} could be {values}; save without thousands separators"
                raise self.error(problem, column, row)
            return found[mark]
        return next(iter(found.values()))

    def _decimal_mark(self) -> str:
        """The mark that the file's unambiguous numbers agree on, or else an empty string."""
        if self._mark is None:
            marks = _marks_in(self._sample) or _marks_in(itertools.chain(*self._columns.values()))
            if not marks and self.delimiter == ",":
                marks = {"."}
            self._mark = marks.pop() if len(marks) == 1 else ""
        return self._mark

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row below the header that holds anything, with the line on which it starts."""
        line, width = self._skipped + 1, len(self.names)
        with self.source.open() as stream:
            lines: Iterator[str] = itertools.islice(stream, self._skipped, None)
            if self.delimiter == " ":
                lines = (" ".join(each.split()) for each in lines)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    following = self._skipped + reader.line_num + 1
                    is_long = following > line + 1
                    if is_long and "".join(cells).count(self.delimiter) >= width - 1 > 0:
                        raise csv.Error("a quote here is never closed")
                    if cells and (cells[0][:1].isdigit() or not self._is_filler(cells)):
                        if len(cells) > width and "".join(cells[width:]).strip():
                            if len(cells) > self._padded_width:
                                problem = f"this row has {len(cells)} cells under {width} headings"
                                raise csv.Error(problem)
                            self.has_unnamed_values = True
                        yield line, cells
                    line = following
            except csv.Error as error:
                problem = f"{error}; check the quotes and separators"
                raise InputError(problem, Place(self.source.name, line)) from None

    def _is_filler(self, cells: list[str]) -> bool:
        """An empty row, a ruled line, a comment, or the header again."""
        lead = cells[0].strip("\ufeff ")
        says_nothing = lead.startswith("```") or not lead.strip("\t\0\x1a\xa0")
        if says_nothing and not "".join(cells[1:]).strip():
            return True
        if self._numeric and not lead.strip("-=: ") and not "".join(cells).strip("-=: "):
            return True
        for row in self._header_rows:
            if row[0][:2] == lead[:2] and row == without_padding(heading_cells([lead, *cells[1:]])):
                return True
        comment = lead.startswith("#") and not SPREADSHEET_ERROR.fullmatch(lead)
        return comment and (self._numeric or lead.startswith("# "))

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The records, padded to the header's width, without a footer or a cut-off last line."""
        width = len(self.names)
        short: list[tuple[int, list[str]]] = []
        for record in self._records():
            cells = record[1]
            if len(cells) < width or (width > 1 and not cells[1] and not any(cells[2:])):
                short.append(record)
                continue
            if short:
                yield from self._padded(short)
            yield record
        while self._numeric and short and _is_footer(short[-1][1]):
            short.pop()
        if short and self.source.data.rstrip(b"\0")[-1:] not in (b"\n", b"\r"):
            self.cut_off = len(short[-1][1]) < width
            del short[len(short) - self.cut_off :]
        yield from self._padded(short)

    def _padded(self, short: list[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        for line, cells in short:
            if self.delimiter == " " and len(cells) < len(self.names):
                problem = (
                    f"this row has {len(cells)} values under {len(self.names)} headings, and "
                    "spaces do not show which is missing; write nan in its place"
                )
                raise InputError(problem, Place(self.source.name, line))
            yield line, cells + [""] * (len(self.names) - len(cells))
        short.clear()


def _is_footer(cells: list[str]) -> bool:
    return not any(cells[1:]) and not split_number(cells[0])[0]


def _marks_in(cells: Iterable[str]) -> set[str]:
    marks: set[str] = set()
    for cell in set(cells):
        number, rest = split_number(tidy(cell)) if "," in cell or "." in cell else ("", "")
        if number and not rest and len(found := readings(number)) == 1:
            marks.update(found)
    return marks
