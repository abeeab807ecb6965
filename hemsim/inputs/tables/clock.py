"""The time column of a track or a power profile, in seconds.

A time may be a number with a unit, Unix time, a spreadsheet's serial date, or a date and time in
any common spelling. A log often has several columns that speak of time, and `choose` goes by what
they hold: it sets aside step sizes, counters and timers that stop, and refuses clocks that
disagree.
"""

from __future__ import annotations

import math
import re
import warnings
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution, InputError, quoted
from hemsim.inputs.tables.columns import Column, Columns, Quantity
from hemsim.inputs.tables.header_rows import MISSING
from hemsim.inputs.tables.headers import Heading, lasts
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import split_number, tidy
from hemsim.inputs.values.units import DAY
from hemsim.model.arrays import Array, Mask, runs

# The usual names of a log's clock, best first. Any other, as `motor_on_time`, may be a timer's.
_USUAL_NAMES = (
    "time t timestamp elapsedtime elapsed flighttime datetime utc timeutc utctime clock gpstime "
    "seconds date"
)
_RANKS = {name: rank for rank, name in enumerate(_USUAL_NAMES.split())}
OF_TIME = (
    r"^(d?t|secs?|seconds|mins?|minutes|millis)$"
    r"|^utc|time(?!ter|zone)|elapsed|clock|epoch|date$|duration"
)
TIME = Quantity(units.TIME, OF_TIME, bare=OF_TIME, never="remain|togo|left|offset|ofst|update")
_STEP = re.compile(r"step|delta|^dt$|interval|duration|period|increment|^(segment|phase|hold)")
_COUNTER = re.compile(r"count|index|frame|tick")
_UNIT_IN_NAME = {"seconds": "s", "millis": "ms"} | {
    name + unit: unit for name in ("time", "timestamp") for unit in ("ms", "us")
}
_TIME_OF_DAY = re.compile(
    r"(\d{1,6}):(\d{1,3}(?=:)|\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([AaPp])\.?[Mm]\.?)?"
)
_LATE_FRACTION = re.compile(r"Z(\.\d+)\s*$")  # Flightradar24 writes 10:00:00Z.250
# Days before the hours of a duration, as pandas, a Maccor, a Landt and .NET write them.
_DAYS_AND_HOURS = re.compile(r"\s*(\d{1,3})(?: ?d(?:ays?)?,? +|[-.])(\d\d?)(?=:)")
_NO_DATE = "00:00:00"
_DATELESS = re.compile(rf"T?{_NO_DATE} ?([A-Za-z]{{1,4}})?([-+]\d\d?(:?\d\d)?)?")  # in any zone
_UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
# From 1992 to 2128, in s. Earlier dates are what .NET's ticks and a GPS week's milliseconds give.
_UNIX_DATES = 7e8, 5e9
_SAYS_UNIX = re.compile(r"unix|posix|epoch|utc")
_TRACKER_STEP = 5.0  # s; a receiver that is left on for days writes at least this often


class Clock(NamedTuple):
    """A column read as times in s. A blank cell is NaN."""

    column: Column
    seconds: Array
    is_calendar: bool = False  # it gives the date or the time of day, so it is no timer
    note: str = ""  # on a unit that was guessed


def choose(columns: Columns) -> Clock | None:
    """Return the best clock, which becomes the table's `time`, or None if it has no known unit."""
    if columns.best["time"][0].is_given:
        best = read(columns, columns.column("time"))
    else:
        clocks = _possible_clocks(columns)
        best = _best_of(columns, clocks) if clocks else None
    if best:
        columns.best["time"] = [best.column]
    if best and best.note:
        columns.note(best.note)
    return best


def _possible_clocks(columns: Columns) -> list[Clock]:
    """Return the candidates that can be read, the usual names first, without any step sizes.

    What may be a timer never stands in for a usual clock that cannot be read. The list is then
    empty, and that clock is left as the table's `time`, so that its unit can be asked for.
    """
    clocks, steps = [], []
    unread: dict[Column, InputError | None] = {}
    for column in sorted(columns.candidates["time"], key=_order):
        try:
            clock = read(columns, column)
        except InputError as error:
            unread[column] = error
            continue
        if _is_step(column.heading, clock):
            steps.append(column)
            name = quoted(columns.sheet.names[column.position])
            columns.note(f"left {name} unused: it is a step size or a counter.")
        elif clock is None or not np.isfinite(clock.seconds).any():
            unread[column] = None
        else:
            clocks.append(clock)
    if _trusted(clocks) or (clocks and not any(map(_is_usual, unread))):
        return clocks
    if not unread:
        problem = "this is a step size or a counter, and not a clock; add the steps up in a column"
        raise columns.sheet.error(f"{problem} 'time [s]'", steps[0].position)
    column, fault = next(iter(unread.items()))
    if fault:
        raise fault
    columns.best["time"] = [column]
    if columns.has_unit("time"):
        raise columns.error("expected a time on two or more rows", "time")
    return []


def _best_of(columns: Columns, clocks: list[Clock]) -> Clock:
    """Return the finest of the clocks that agree with the most trusted. Rivals must agree."""

    def name(clock: Clock) -> str:
        return quoted(columns.sheet.names[clock.column.position])

    first, *rivals = _trusted(clocks) or _running(clocks) or clocks
    for rival in rivals:
        apart = _rows_apart(first, rival)
        # A logger may write a wrong stamp on a row or two, as it does beside a gap.
        if apart.sum() > max(1, len(apart) / 100) or (apart[1:] & apart[:-1]).any():
            both = " and ".join(f"{name(each)} ({lasts(each.seconds)})" for each in (first, rival))
            problem = f"the clocks {both} disagree on {apart.sum()} rows. For the first"
            raise columns.ask(problem, {"time": columns.spelling(first.column)})
    if not all(_agree(first, rival) for rival in rivals):
        first = min([first, *rivals], key=lambda each: (np.diff(each.seconds) < 0).sum())
    agreeing = [each for each in clocks if each is first or _agree(first, each)]
    best = max(agreeing, key=_count_different)
    for other in clocks:
        said = f"took {name(best)} as the clock, and not {name(other)}"
        if all(other is not each for each in agreeing):
            where = f"on {_rows_apart(best, other).sum()} of the rows"
            note = f"{said}, which disagrees with it {where} ({lasts(other.seconds)})."
            is_denial = other.is_calendar and all(other is not each for each in rivals)
            columns.note(Caution(note) if is_denial else note)
        elif other is not best:
            columns.note(f"{said}, which agrees with it.")
    return best


def read(columns: Columns, column: Column, usual_step: float = _TRACKER_STEP) -> Clock | None:
    """Return one column as a clock, or None if it holds numbers of no known unit.

    `usual_step` is the longest step, in s, at which such a log commonly runs for days on end.
    """
    sheet, position, heading = columns.sheet, column.position, column.heading
    if _are_written_out(sheet, position):
        return Clock(column, _from_text(sheet, position)[columns.rows], is_calendar=True)
    if not column.is_given or not heading.unit:
        heading = heading._replace(unit=_UNIT_IN_NAME.get(heading.whole, heading.unit))
    values = sheet.numbers(position)[columns.rows]
    known = values[np.isfinite(values)]
    if not len(known):
        return Clock(column, values)
    unix = _unix_unit(known)
    if heading.factor(units.TIME):
        seconds = heading.to_si(values, units.TIME)
        if unix and np.nanmedian(seconds) > 1e11:
            raise sheet.error(f"these are Unix times in {unix}, not in {heading.unit}", position)
        return Clock(column, seconds, is_calendar=bool(_unix_unit(seconds)))
    if unix:
        seconds = values / round(1 / _UNIX_UNITS[unix])
        is_stated = columns.layout.name or _SAYS_UNIX.search(heading.whole)
        if not is_stated and _may_be_uptime(seconds, usual_step):
            return None
        day = datetime.fromtimestamp(np.nanmedian(seconds), UTC).date()
        note = f"took the times as Unix time in {unix}, so it is on {day} and {lasts(seconds)}."
        is_long = np.ptp(np.nanpercentile(seconds, [25, 75])) > DAY
        return Clock(column, seconds, True, Caution(note) if is_long else note)
    # Days since 1900, from 1954 to 2119. As seconds or minutes, they would be no flight.
    if 20_000 < np.median(known) < 80_000 and 0 < np.ptp(known) < 2:
        seconds = heading._replace(unit="days").to_si(values - known[0], units.TIME)
        note = "took the times as a spreadsheet's serial dates, which count days."
        return Clock(column, seconds, True, note)
    if _are_packed(known):
        seconds = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
        seconds[np.isfinite(seconds)] = np.unwrap(seconds[np.isfinite(seconds)], period=DAY)
        return Clock(column, seconds, True, "took the times as hhmmss, with no colons.")
    return None


def iso_seconds(text: str) -> float:
    """Unix time. A ValueError if this is not ISO 8601."""
    return _timestamp(datetime.fromisoformat(_regular(text)))


def _are_packed(values: Array) -> bool:
    """Whether they are hhmmss, as GPS receivers write: they skip from 59 to the next hundred."""
    minutes, seconds = values // 100 % 100, values % 100
    fits = (values >= 0) & (values < 240_000) & (minutes < 60) & (seconds < 60)
    rollovers = np.sum(np.diff(values // 100) == 1)
    return bool(fits.all() and 3 <= rollovers < len(np.unique(values)) / 5)


def _order(column: Column) -> tuple[int, int]:
    return _RANKS.get(column.heading.name, len(_RANKS)), column.position


def _is_usual(column: Column) -> bool:
    return column.heading.name in _RANKS


def _running(clocks: list[Clock]) -> list[Clock]:
    return [each for each in clocks if not any(_stops(each, other) for other in clocks)]


def _trusted(clocks: list[Clock]) -> list[Clock]:
    """Return the running clocks that have a usual name, or else those that give the date."""
    running = _running(clocks)
    usual = [each for each in running if _is_usual(each.column)]
    return usual or [each for each in running if each.is_calendar]


def _is_step(heading: Heading, clock: Clock | None) -> bool:
    """Return whether it is a step size or a counter. A clock headed `time step` counts from 0."""
    if clock is None:
        return bool(_STEP.search(heading.whole) or _COUNTER.search(heading.whole))
    if not _STEP.search(heading.whole):
        return False
    steps = np.diff(clock.seconds)
    is_even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01)
    return not (is_even and clock.seconds[0] == 0) and not _unix_unit(clock.seconds)


def _count_different(clock: Clock) -> int:
    return len(np.unique(clock.seconds[np.isfinite(clock.seconds)]))


def _on_shared_rows(first: Clock, second: Clock) -> tuple[Array, Array]:
    both = np.isfinite(first.seconds + second.seconds)
    return first.seconds[both], second.seconds[both]


def _tick(seconds: Array) -> float:
    """The resolution of a clock too coarse to change on most rows. Otherwise 0."""
    steps = np.abs(np.diff(seconds))
    changes = np.flatnonzero(steps)
    is_coarse = len(changes) > 1 and np.median(np.diff(changes)) > 1
    return float(np.median(steps[changes])) if is_coarse else 0.0


def _rows_apart(first: Clock, second: Clock) -> Mask:
    """Return the rows on which two clocks differ by over 2 s, a tick and 0.5% of drift."""
    one, other = _on_shared_rows(first, second)
    if len(one) < 2:
        return np.ones(2, bool)
    allowed = 2 + 1.5 * max(_tick(one), _tick(other)) + 0.005 * min(np.ptp(one), np.ptp(other))
    lead = one - other
    if np.ptp(lead) <= allowed:
        return np.zeros(len(lead), bool)
    return np.asarray(np.abs(lead - np.median(lead)) > allowed / 2)


def _agree(first: Clock, second: Clock) -> bool:
    return not _rows_apart(first, second).any()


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


def _unix_unit(values: Array) -> str:
    """Return the unit in which these are Unix times, or an empty string.

    Microseconds since power-up can be as large, but as Unix times they would cover months.
    """
    known = np.sort(values[np.isfinite(values)])
    for unit, factor in _UNIX_UNITS.items():
        if len(known) and _UNIX_DATES[0] < np.median(known) * factor < _UNIX_DATES[1]:
            middle = known[[len(known) // 4, 3 * len(known) // 4]] * factor
            if np.ptp(middle) < 7 * DAY or np.median(np.diff(known)) * factor <= 60:
                return unit
    return ""


def _may_be_uptime(seconds: Array, usual_step: float) -> bool:
    """Return whether these Unix times may be a count since power-up, read 1000 times too slow.

    Such a count runs for over a day without a break, in long steps. A step of whole minutes is a
    true clock's, unless it would be whole seconds too.
    """
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    step = round(np.median(steps)) if len(steps) else 0
    if step <= usual_step or (step % 60 == 0 and step % 1000 != 0):
        return False
    return any(steps[start:stop].sum() > DAY for start, stop in runs(steps < 10 * step))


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
        times = _from_any_spelling(sheet, column, _day_column(sheet, column))
    known = times[np.isfinite(times)]
    # A power profile may give each time twice, for a jump.
    fewest = 0.5 if re.search(r":\d\d:\d\d", cells[0]) else 0.75
    if not (known % 60).any() and len(np.unique(known)) < fewest * len(known):
        problem = "these times have lost their seconds, as spreadsheets save them"
        raise sheet.error(f"{problem}; format as hh:mm:ss", column, 0)
    return times


def _day_column(sheet: Sheet, column: int) -> int | None:
    """Return the column that has the dates of this one's times of day. A duration has none."""
    if re.search("total|test|step|run|prog|relative|elapsed", sheet.headings[column].name):
        return None
    for position, heading in enumerate(sheet.headings):
        if heading.name in ("date", "lcldate") and position != column:
            has_times = re.search(r":(?!00)\d\d", " ".join(sheet.texts(position)[:100]))
            return None if has_times else position
    return None


def _duration(sheet: Sheet, column: int, row: int) -> float:
    try:
        return units.parse_quantity(sheet.texts(column)[row], units.TIME)
    except ValueError as error:
        raise sheet.error(str(error), column, row) from None


def _regular(text: str) -> str:
    found = _DAYS_AND_HOURS.match(text)
    if found:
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
    if len(dates) == 1 and _DATELESS.fullmatch(next(iter(dates))):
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
        cell = quoted(sheet.texts(column)[row])
        problem = f"expected a date such as 2024-05-31 14:00:00, not {cell}"
        raise sheet.error(problem, column, row) from None
