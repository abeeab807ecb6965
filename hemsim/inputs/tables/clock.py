"""A column of times in seconds, from numbers or from dates in any common spelling."""

from __future__ import annotations

import math
import re
import warnings
from datetime import UTC, datetime

import numpy as np

from hemsim.errors import quoted
from hemsim.inputs.tables.header_rows import MISSING
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values.numbers import split_number, tidy
from hemsim.model.arrays import Array

DAY = 86400.0
_CLOCK = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([AaPp])\.?[Mm]\.?)?")
_LATE_FRACTION = re.compile(r"Z(\.\d+)\s*$")  # Flightradar24 writes 10:00:00Z.250
_NO_DATE = "00:00:00"


def iso_seconds(text: str) -> float:
    """Unix time. A ValueError if this is not ISO 8601."""
    return _timestamp(datetime.fromisoformat(_regular(text)))


def are_written_out(sheet: Sheet, column: int) -> bool:
    """Whether the times are dates or clock times, and not numbers."""
    cells = sheet.texts(column)
    first = next((tidy(cell) for cell in cells if tidy(cell).lower() not in MISSING), "0")
    if re.fullmatch(r"\d[.,]\d{1,6}E\+(09|12)", first, re.IGNORECASE):
        problem = f"a spreadsheet has rounded the times to {quoted(first)}; use the original file"
        raise sheet.error(problem, column, 0)
    rest = split_number(first.lstrip("'"))[1]
    return bool(rest) and not sheet.headings[column].has_unit(rest)


def from_epoch(values: Array, notes: list[str]) -> Array | None:
    """Numbers with no unit, where they are unmistakable."""
    known = values[np.isfinite(values)]
    if not len(known):
        return values
    typical = float(np.median(known))
    for scale in (1.0, 1e3, 1e6, 1e9):  # Unix time in s, ms, µs or ns
        if 3e8 < typical / scale < 5e9:
            return values / scale
    # Days since 1900, from 1954 to 2119. As seconds or minutes, they would be no flight.
    if 20_000 < typical < 80_000 and 0 < np.ptp(known) < 2:
        notes.append("took the times as a spreadsheet's serial dates, which count days.")
        return np.asarray(np.round((values - known[0]) * DAY, 3))
    return None


def from_text(sheet: Sheet, column: int, date_column: int | None) -> Array:
    """`date_column` gives the day of a clock time that has none."""
    cells = sheet.texts(column)
    try:
        times = np.array([iso_seconds(cell) for cell in cells])
    except ValueError:
        times = _from_any_spelling(sheet, column, None if date_column == column else date_column)
    known = times[np.isfinite(times)]
    if not (known % 60).any() and len(np.unique(known)) < 0.75 * len(known):
        problem = (
            "these times have lost their seconds, as spreadsheets save them; format as hh:mm:ss"
        )
        raise sheet.error(problem, column, 0)
    return times


def zones(sheet: Sheet, column: int) -> Array:
    """Offsets from UTC such as -05:00, in s. A pilot may change the offset in flight."""
    cells, seconds = sheet.texts(column), {}
    for cell in set(cells):
        if found := re.match(r"([-+]?)(\d\d?):(\d\d)", tidy(cell).lstrip("'")):
            seconds[cell] = int(f"{found[1]}1") * (3600.0 * int(found[2]) + 60 * int(found[3]))
    last = next((seconds[cell] for cell in cells if cell in seconds), 0.0)
    return np.array([last := seconds.get(cell, last) for cell in cells])


def join_sessions(times: Array) -> tuple[Array, tuple[float, ...]]:
    """A clock that restarts at each power-up, made to run on, and the times of its restarts."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known], prepend=times[known[:1]])
    restarts = steps < -5  # less is a row out of order
    joined = times.copy()
    joined[known] += np.cumsum(np.where(restarts, 1 - steps, 0.0))
    return joined, tuple(joined[known[restarts]].tolist())


def _regular(text: str) -> str:
    return _LATE_FRACTION.sub(r"\1Z", text) if "Z." in text else text


def _timestamp(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_any_spelling(sheet: Sheet, column: int, date_column: int | None) -> Array:
    """The time of day by pattern, and each of the few different dates by dateutil."""
    cells = [_regular(cell) for cell in sheet.texts(column)]
    clock = np.full(len(cells), math.nan)
    which = np.zeros(len(cells), int)
    dates: dict[str, tuple[int, int]] = {}
    for row, cell in enumerate(cells):
        found = _CLOCK.search(cell[:100])
        if not found:
            if tidy(cell).lower() in MISSING:
                continue
            raise sheet.error(f"expected a date and time, not {quoted(cell)}", column, row)
        hours, minutes, seconds, half = found.groups()
        date = f"{cell[: found.start()]}00:00:00{cell[found.end() :]}".strip()
        if seconds is None and date == _NO_DATE and not half:
            problem = f"{quoted(cell)} could be hours or minutes; write times as hh:mm:ss"
            raise sheet.error(problem, column, row)
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        clock[row] = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
        which[row] = dates.setdefault(date, (len(dates), row))[0]

    known = np.isfinite(clock)
    if list(dates) == [_NO_DATE]:
        days = sheet.texts(date_column) if date_column is not None else [""] * len(cells)
        days = [tidy(day) if has_time else "" for day, has_time in zip(days, known, strict=True)]
        dates = {}
        for row, day in enumerate(days):
            if day.lower() not in MISSING and not day.replace(".", "", 1).isdigit():
                which[row] = dates.setdefault(day, (len(dates), row))[0]
            elif row:
                which[row] = which[row - 1]
        # A large step either way is midnight. A clock that then runs on needs no dates, which
        # may well be those of another time zone.
        running = np.unwrap(clock[known], period=DAY)
        if date_column is None or len(dates) < 2 or (np.abs(np.diff(running)) < 1800).all():
            clock[known] = running
            return clock
        column = date_column
    # 01/02 may be January or February, but only one reading keeps a flight on adjacent days.
    options = []
    for order in ({"dayfirst": False}, {"dayfirst": True}, {"yearfirst": True}):
        midnights = [_midnight(sheet, column, date, row, order) for date, (_, row) in dates.items()]
        options.append(np.array(midnights))
    return np.asarray(clock + min(options, key=np.ptp)[which])


def _midnight(sheet: Sheet, column: int, date: str, row: int, order: dict[str, bool]) -> float:
    from dateutil import parser

    try:
        with warnings.catch_warnings(action="ignore"):  # an unknown zone shifts every row alike
            return _timestamp(parser.parse(tidy(date), default=datetime(2000, 1, 1), **order))
    except (ValueError, OverflowError):
        problem = (
            f"expected a date such as 2024-05-31 14:00:00, not {quoted(sheet.texts(column)[row])}"
        )
        raise sheet.error(problem, column, row) from None
