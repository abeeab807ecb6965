"""The time column of a track or a power profile, in seconds.

A time may be a number with a unit, Unix time, a spreadsheet's serial date, or a date and time in
any common spelling. A log often has several columns that speak of time, and `choose` goes by what
they hold: it sets aside step sizes, counters and timers that stop, and refuses clocks that
disagree. `gaps` finds where an otherwise steady clock leaps forward.
"""

from __future__ import annotations

import math
import re
import warnings
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution, InputError, quoted
from hemsim.inputs.tables.header_rows import MISSING
from hemsim.inputs.tables.headers import Heading
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import split_number, tidy
from hemsim.model.arrays import Array, Indices, Mask, runs

DAY = 86400.0  # s
_OFFERED = ("s", "min", "h", "ms", "microseconds", "days")  # for a column that has none

# The usual names of a log's clock, best first. Any other, as `motor_on_time`, may be a timer's.
_USUAL_NAMES = (
    "time t timestamp elapsedtime elapsed flighttime datetime utc timeutc utctime clock gpstime "
    "seconds date"
)
_RANKS = {name: rank for rank, name in enumerate(_USUAL_NAMES.split())}
_OF_TIME = re.compile(
    r"^(d?t|secs?|seconds|mins?|minutes|millis)$"
    r"|^utc|time(?!ter|zone)|elapsed|clock|epoch|date$|duration"
)
_NOT_NOW = re.compile(r"remain|togo|left|offset|ofst|update")
_STEP = re.compile(r"step|delta|^dt$|interval|duration|period|increment|^(segment|phase|hold)")
_COUNTER = re.compile(r"count|index|frame|tick")
_UNIT_IN_NAME = {"seconds": "s", "millis": "ms"} | {
    name + unit: unit for name in ("time", "timestamp") for unit in ("ms", "us")
}
_TIME_OF_DAY = re.compile(
    r"(\d{1,6}):(\d{1,3}(?=:)|\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([AaPp])\.?[Mm]\.?)?"
)
_LATE_FRACTION = re.compile(r"Z(\.\d+)\s*$")  # Flightradar24 writes 10:00:00Z.250
_DAYS_AND_HOURS = re.compile(r"(\d{1,3}) days?,? (\d\d?)(?=:)")  # as pandas writes a duration
_NO_DATE = "00:00:00"
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


class Clock(NamedTuple):
    """A column read as times. A blank cell is NaN."""

    column: int
    seconds: Array | None  # None if it holds numbers of no known unit
    is_calendar: bool = False  # it gives the date or the time of day, so it is no timer
    notes: tuple[str, ...] = ()


def candidates(headings: list[Heading]) -> list[int]:
    """The columns whose headings speak of time, with the usual names first.

    The sheet must read all of them, since a bare time of day takes its date from another.
    """
    found = [
        index
        for index, each in enumerate(headings)
        if _OF_TIME.search(each.name)
        and not _NOT_NOW.search(each.name)
        and (each.name.startswith("time") or not each.measures_other(units.TIME))
    ]
    return sorted(found, key=lambda index: _RANKS.get(headings[index].name, len(_RANKS)))


def choose(sheet: Sheet, rows: Mask, remedy: str) -> Clock:
    """The best of the `candidates`, on these rows. `remedy` says how a user can choose one."""
    clocks: list[Clock] = []
    unread: dict[int, InputError | Clock] = {}
    steps: list[int] = []
    for column in candidates(sheet.headings):
        heading = sheet.headings[column]
        try:
            clock = read(sheet, column, _UNIT_IN_NAME.get(heading.whole, heading.unit), rows)
        except InputError as error:
            unread[column] = error
            continue
        if _is_step(heading, clock):
            steps.append(column)
        elif clock.seconds is None or not np.isfinite(clock.seconds).any():
            unread[column] = clock
        else:
            clocks.append(clock)

    def name(column: int) -> str:
        return quoted(sheet.names[column])

    def is_usual(column: int) -> bool:
        return sheet.headings[column].name in _RANKS

    running = [each for each in clocks if not any(_stops(each, other) for other in clocks)]
    trusted = [each for each in running if is_usual(each.column)]
    trusted = trusted or [each for each in running if each.is_calendar]
    # What may be a timer never stands in for the usual clock that could not be read.
    if not trusted and (not clocks or any(map(is_usual, unread))):
        if not unread:
            problem = "this is a step size or a counter, and not a clock"
            raise sheet.error(f"{problem}; add the steps up in a column 'time [s]'", steps[0])
        first = next(iter(unread.values()))
        if isinstance(first, InputError):
            raise first
        return first
    trusted = trusted or running or clocks
    for rival in trusted[1:]:
        if not _agree(trusted[0], rival):
            lasting = (f"{name(e.column)} ({_lasts(_times(e))})" for e in (trusted[0], rival))
            raise sheet.error(f"the clocks {' and '.join(lasting)} disagree; {remedy}")

    # Of clocks that agree, the finest is the one with the most different values.
    agreeing = [each for each in clocks if each is trusted[0] or _agree(trusted[0], each)]
    best = max(agreeing, key=_count_different) if len(agreeing) > 1 else trusted[0]
    notes = [f"left {name(column)} unused: it is a step size or a counter." for column in steps]
    for other in clocks:
        said = f"took {name(best.column)} as the clock, and not {name(other.column)}"
        if all(other is not each for each in agreeing):
            note = f"{said}, which disagrees with it ({_lasts(_times(other))})."
            notes.append(Caution(note) if other.is_calendar else note)
        elif other is not best:
            notes.append(f"{said}, which agrees with it.")
    return best._replace(notes=(*best.notes, *notes))


def read(sheet: Sheet, column: int, unit: str, rows: Mask) -> Clock:
    """These rows of one column. `unit` is that of its numbers, and may be empty."""
    if _are_written_out(sheet, column):
        return Clock(column, _from_text(sheet, column)[rows], is_calendar=True)
    values = sheet.numbers(column)[rows]
    known, seconds = values[np.isfinite(values)], to_seconds(values, unit)
    if not len(known):
        return Clock(column, values)
    unix = _unix_unit(known)
    if seconds is not None:
        if unix and np.nanmedian(seconds) > 1e11:
            raise sheet.error(f"these are Unix times in {unix}, not in {unit}", column)
        return Clock(column, seconds, is_calendar=bool(_unix_unit(seconds)))
    if unix:
        return Clock(column, values / round(1 / _UNIX_UNITS[unix]), is_calendar=True)
    # Days since 1900, from 1954 to 2119. As seconds or minutes, they would be no flight.
    if 20_000 < np.median(known) < 80_000 and 0 < np.ptp(known) < 2:
        note = "took the times as a spreadsheet's serial dates, which count days."
        return Clock(column, to_seconds(values - known[0], "days"), True, (note,))
    if _are_packed(known):
        seconds = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
        seconds[np.isfinite(seconds)] = np.unwrap(seconds[np.isfinite(seconds)], period=DAY)
        return Clock(column, seconds, True, ("took the times as hhmmss, with no colons.",))
    return Clock(column, None)


def to_seconds(values: Array, unit: str) -> Array | None:
    """None if that is no unit of time."""
    if unit.lower() in ("d", "day", "days"):
        return np.round(values * DAY, 3)  # a spreadsheet keeps no more digits
    factor = Heading("", "", unit).factor(units.TIME)
    return None if factor is None else values * factor


def offers(name: str, values: Array) -> str:
    """Each heading that a column with no unit could have, and what it would mean."""
    meanings = ((unit, to_seconds(values, unit)) for unit in _OFFERED)
    return " or ".join(
        f'"{name} [{unit}]" ({_lasts(seconds)})'
        for unit, seconds in meanings
        if seconds is not None
    )


def gaps(seconds: Array, brief_too: bool = False) -> Indices:
    """The rows after which a rising clock leaps: by over 60 s, and 6 times any step near by.

    With `brief_too`, 1% of the log is enough, if that is over 10 s. Only a log has gaps. In a short
    or uneven table, the author meant the long steps.
    """
    steps = np.diff(seconds)
    moving = np.flatnonzero(steps > 0)
    steps = steps[moving]
    if len(steps) < 20:
        return moving[:0]
    usual = np.median(steps)
    if len(steps) < 100 and ((steps > usual / 2) & (steps < 2 * usual)).mean() < 0.8:
        return moving[:0]
    shortest = np.clip(0.01 * usual * len(steps), 10, 60) if brief_too else 60
    padded = np.pad(steps, 5)
    near = np.max([padded[at : at + len(steps)] for at in range(11) if at != 5], axis=0)
    return np.asarray(moving[(steps > shortest) & (steps >= 6 * near)])


def iso_seconds(text: str) -> float:
    """Unix time. A ValueError if this is not ISO 8601."""
    return _timestamp(datetime.fromisoformat(_regular(text)))


def _are_packed(values: Array) -> bool:
    """Whether they are hhmmss, as GPS receivers write: they skip from 59 to the next hundred."""
    minutes, seconds = values // 100 % 100, values % 100
    fits = (values >= 0) & (values < 240_000) & (minutes < 60) & (seconds < 60)
    rollovers = np.diff(values // 100) == 1
    return bool(
        fits.all() and rollovers.sum() >= 3 and len(np.unique(values)) > 5 * rollovers.sum()
    )


def _is_step(heading: Heading, clock: Clock) -> bool:
    """Whether it is a step size or a counter. Some head a clock `time step`: it counts from 0."""
    if clock.seconds is None:
        return bool(_STEP.search(heading.whole) or _COUNTER.search(heading.whole))
    if not _STEP.search(heading.whole):
        return False
    steps = np.diff(clock.seconds)
    is_even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01)
    return not (is_even and clock.seconds[0] == 0) and not _unix_unit(clock.seconds)


def _times(clock: Clock) -> Array:
    assert clock.seconds is not None
    return clock.seconds


def _count_different(clock: Clock) -> int:
    return len(np.unique(_times(clock)[np.isfinite(_times(clock))]))


def _on_shared_rows(first: Clock, second: Clock) -> tuple[Array, Array]:
    both = np.isfinite(_times(first)) & np.isfinite(_times(second))
    return _times(first)[both], _times(second)[both]


def _tick(seconds: Array) -> float:
    """The resolution of a clock too coarse to change on most rows. Otherwise 0."""
    steps = np.abs(np.diff(seconds))
    changes = np.flatnonzero(steps)
    is_coarse = len(changes) > 1 and np.median(np.diff(changes)) > 1
    return float(np.median(steps[changes])) if is_coarse else 0.0


def _agree(first: Clock, second: Clock) -> bool:
    """Whether they keep in step, to 2 s, a tick, and a drift of 0.5%."""
    one, other = _on_shared_rows(first, second)
    if len(one) < 2:
        return False
    allowed = 2 + 1.5 * max(_tick(one), _tick(other)) + 0.005 * min(np.ptp(one), np.ptp(other))
    return bool(np.ptp(one - other) <= allowed)


def _stops(clock: Clock, other: Clock) -> bool:
    """Whether `clock` stands still or starts again while `other` runs on, as a timer does."""
    if clock is other or _agree(clock, other):
        return False
    own, others = (np.diff(each) for each in _on_shared_rows(clock, other))
    newest_first = (own < 0).sum() > len(own) / 2
    if newest_first or (others < 0).any() or not others.any():
        return False
    usual = np.median(others[others > 0])
    allowed = 2 + 3 * _tick(np.cumsum(own))
    return any(
        usual * (stop - start) - own[start:stop].sum() > allowed
        for start, stop in runs((own <= 0) & (others > 0))
    )


def _lasts(seconds: Array) -> str:
    known = seconds[np.isfinite(seconds)]
    span = np.ptp(known) if len(known) else 0.0
    lengths = (DAY, "days"), (3600, "h"), (60, "min")
    size, unit = next((each for each in lengths if span >= 2 * each[0]), (1, "s"))
    return f"it lasts {span / size:.3g} {unit}"


def _unix_unit(values: Array) -> str:
    """The unit in which these are Unix times, from 1979 to 2128, or an empty string.

    Microseconds since power-up can be as large, but as Unix times they would cover months.
    """
    known = np.sort(values[np.isfinite(values)])
    for unit, factor in _UNIX_UNITS.items():
        if len(known) and 3e8 < np.median(known) * factor < 5e9:
            middle = known[[len(known) // 4, 3 * len(known) // 4]] * factor
            if np.ptp(middle) < 7 * DAY or np.median(np.diff(known)) * factor <= 60:
                return unit
    return ""


def _are_written_out(sheet: Sheet, column: int) -> bool:
    """Whether the times are dates or times of day, and not numbers."""
    cells = sheet.texts(column)
    first = next((tidy(cell) for cell in cells if tidy(cell).lower() not in MISSING), "0")
    if re.fullmatch(r"\d[.,]\d{1,6}E\+(09|12|15)", first, re.IGNORECASE):
        problem = f"a spreadsheet has rounded the times to {quoted(first)}; use the original file"
        raise sheet.error(problem, column, 0)
    rest = split_number(first.lstrip("'"))[1]
    return bool(rest) and not sheet.headings[column].has_unit(rest)


def _from_text(sheet: Sheet, column: int) -> Array:
    cells = sheet.texts(column)
    if re.fullmatch(r"\d+:\d\d ?(h|min)", tidy(cells[0])):
        return np.array([_duration(sheet, column, row) for row in range(len(cells))])
    try:
        times = np.array([iso_seconds(cell) for cell in cells])
    except ValueError:
        names = [each.name for each in sheet.headings]
        days = [at for at, name in enumerate(names) if name in ("date", "lcldate") and at != column]
        times = _from_any_spelling(sheet, column, days[0] if days else None)
    known = times[np.isfinite(times)]
    # A power profile may give each time twice, for a jump.
    fewest = 0.5 if re.search(r":\d\d:\d\d", cells[0]) else 0.75
    if not (known % 60).any() and len(np.unique(known)) < fewest * len(known):
        problem = (
            "these times have lost their seconds, as spreadsheets save them; format as hh:mm:ss"
        )
        raise sheet.error(problem, column, 0)
    return times


def _duration(sheet: Sheet, column: int, row: int) -> float:
    try:
        return units.parse_quantity(sheet.texts(column)[row], units.TIME)
    except ValueError as error:
        raise sheet.error(str(error), column, row) from None


def _regular(text: str) -> str:
    if "day" in text and (found := _DAYS_AND_HOURS.match(text)):
        return f"{24 * int(found[1]) + int(found[2])}{text[found.end() :]}"
    return _LATE_FRACTION.sub(r"\1Z", text) if "Z." in text else text


def _timestamp(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_any_spelling(sheet: Sheet, column: int, day_column: int | None) -> Array:
    """The time of day by pattern, and each of the few different dates by dateutil."""
    cells = [_regular(cell) for cell in sheet.texts(column)]
    if re.search(r"(?i)(?<!:)\bmm?:ss\b", f"{sheet.names[column]} {sheet.headings[column].unit}"):
        cells = [f"0:{cell.strip()}" if cell.count(":") == 1 else cell for cell in cells]
    clock = np.full(len(cells), math.nan)
    which = np.zeros(len(cells), int)
    dates: dict[str, tuple[int, int]] = {}
    for row, cell in enumerate(cells):
        found = _TIME_OF_DAY.search(cell[:100])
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
        days = sheet.texts(day_column) if day_column is not None else [""] * len(cells)
        days = [tidy(day) if has_time else "" for day, has_time in zip(days, known, strict=True)]
        dates = {}
        for row, day in enumerate(days):
            if day.lower() not in MISSING and not day.replace(".", "", 1).isdigit():
                which[row] = dates.setdefault(day, (len(dates), row))[0]
            elif row:
                which[row] = which[row - 1]
        # A large step either way is midnight. A clock that then runs on needs no dates, which
        # may well be those of another time zone.
        running = clock[known]
        if (np.diff(running) < 0).any():
            running = np.unwrap(running, period=DAY)
        if day_column is None or len(dates) < 2 or (np.abs(np.diff(running)) < 1800).all():
            clock[known] = running
            return clock
        column = day_column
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
