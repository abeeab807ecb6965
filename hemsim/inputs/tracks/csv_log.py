"""Reads a CSV track: a flight tracker's download, an avionics log, or someone's own table.

`layouts` says which columns could hold each quantity. This module reads them, keeps the rows of
one aircraft, lets the values decide among several clocks or altitudes, and converts to SI units.
"""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from hemsim.errors import InputError, quoted, suggest
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables import clock
from hemsim.inputs.tables.header_rows import MISSING
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.tracks.layouts import (
    DYNON,
    FLIGHT_TABLE,
    FOREFLIGHT,
    GARMIN,
    Column,
    ask_for_units,
    choose_columns,
    counts_seconds,
    other_altitudes,
    rate_header,
    settle_units,
    to_si,
)
from hemsim.inputs.tracks.log import GPS_HEIGHT, SPEEDS, Choices, Log, best_altitude
from hemsim.inputs.values.numbers import tidy
from hemsim.model import atmosphere
from hemsim.model.arrays import Array, Mask

# Columns that tell aircraft apart, best first.
_IDENTIFIERS = ("icao24", "flightid", "hex", "icao", "registration", "tail", "callsign")
# Columns that bear on how the others are read.
_EXTRAS = {
    "aircraft": _IDENTIFIERS,
    "fix_time": ("lastposupdate",),
    "on_ground": ("onground",),
    "zone": ("utcofst", "utcoffset"),
    "altimeter": ("baroa",),
    "position": ("position",),
    "climb": ("verticalrate",),
}
_FROM_GPS = re.compile(r"gps|gnss|geo|(alt|altitude|height|^h)msl|^msl|^ele$")
_INCH_OF_MERCURY = 3386.389  # Pa


def read_csv_log(source: Source, choices: Choices, notes: list[str]) -> Log:
    sheet = Sheet(source, lambda headings: rate_header(headings, choices))
    layout, columns = choose_columns(sheet, choices, notes)
    spelt = {name: at for at, each in enumerate(sheet.headings) for name in (each.name, each.whole)}
    extras = {
        role: spelt[name]
        for role, names in _EXTRAS.items()
        for name in names[::-1]
        if name in spelt
    }
    spares = other_altitudes(sheet.headings, layout, columns["altitude"])
    positions = [column.position for column in (*columns.values(), *spares)]
    sheet.read(list({*positions, *extras.values(), *clock.candidates(sheet.headings)}))

    raw = _numbers(sheet, columns, choices, notes)
    if "position" in extras and not raw.keys() & {"latitude", "longitude"}:
        raw["latitude"], raw["longitude"] = _pairs(sheet, extras["position"])
    wanted = _one_aircraft(sheet, extras.get("aircraft"), choices.aircraft_id, raw["altitude"])
    raw = {quantity: values[wanted] for quantity, values in raw.items()}

    def extra(role: str) -> Array:
        known = _numbers_or_none(sheet, extras[role]) if role in extras else None
        return np.full(wanted.sum(), np.nan) if known is None else known[wanted]

    is_given = "time" in layout.columns or "time" in choices.named
    columns["time"], time = _times(sheet, columns, is_given, wanted, raw["altitude"], notes)
    if spares and time is not None and "altitude" not in choices.named:
        altitudes = [columns["altitude"], *spares]
        columns["altitude"], raw["altitude"] = _altitude(sheet, altitudes, wanted, time, notes)
    if time is None:
        time = sheet.numbers(columns["time"].position)[wanted]
        raw = {"time": time, **raw}  # so that its unit is asked for with the others
    elif "zone" in extras and layout.name == GARMIN and "time" not in choices.named:
        time = time - _zones(sheet, extras["zone"])[wanted]
    if layout is FLIGHT_TABLE and "groundspeed" in raw and "time" not in raw:
        columns |= settle_units(columns, time, raw, extra("climb"), notes)
    values = _in_si(sheet, columns, raw, choices, notes)
    _to_pressure_altitude(sheet, columns["altitude"].position, values, extra("altimeter"), notes)
    if layout is FOREFLIGHT:
        notes.append(GPS_HEIGHT)
    unnamed = "tas" in values and "tas" not in choices.named
    if unnamed and sheet.headings[columns["tas"].position].name == "airspeed":
        notes.append("took 'airspeed' as true; if it is indicated, set flight.columns.cas.")

    how = f"as {layout.name}" if layout.name else "by their headings"
    used = ", ".join(
        f"{name} from {quoted(sheet.names[each.position])}"
        for name, each in columns.items()
        if name in ("time", *values) and name not in ("latitude", "longitude")
    )
    time, breaks = _join_sessions(time) if layout is DYNON else (time, ())
    return Log(
        f"{'by flight.columns' if choices.named else how}: {used}",
        np.array(sheet.lines, float)[wanted],
        time,
        values,
        _flags(sheet, extras["on_ground"])[wanted] if "on_ground" in extras else None,
        layout.zero_is_ground,
        extra("fix_time"),
        breaks,
        sheet.cut_off,
    )


def _times(
    sheet: Sheet,
    columns: dict[str, Column],
    is_given: bool,
    wanted: Mask,
    altitude: Array,
    notes: list[str],
) -> tuple[Column, Array | None]:
    """The clock's column and its seconds, which are None if its unit is not known."""
    column = columns["time"]
    if is_given:
        found = clock.read(sheet, column.position, column.unit, wanted)
    else:
        found = clock.choose(sheet, wanted, "name the right one in flight.columns.time")
        column = Column(found.column, sheet.headings[found.column].unit)
    notes += found.notes
    # A recorder's clock counts seconds. People's own `time` is as often minutes, so that is asked.
    if found.seconds is None and sheet.headings[found.column].whole == "clock" and not column.unit:
        counted = sheet.numbers(found.column)[wanted]
        heights = to_si("altitude", columns["altitude"].unit, altitude)
        if heights is not None and counts_seconds(counted, heights):
            notes.append("took the clock to count seconds, as its rates of climb suggest.")
            return column, counted
    return column, found.seconds


def _altitude(
    sheet: Sheet, columns: list[Column], wanted: Mask, time: Array, notes: list[str]
) -> tuple[Column, Array]:
    """The first of these columns whose sensor works throughout, and its numbers."""
    read = [(each, _numbers_or_none(sheet, each.position)) for each in columns]
    options = [(column, values[wanted]) for column, values in read if values is not None]
    metres = {}
    for column, values in options:
        converted = to_si("altitude", column.unit or columns[0].unit, values)
        name = quoted(sheet.names[column.position])
        metres[name] = values if converted is None else converted
    return options[best_altitude(time, metres, notes)]


def _is_spare(quantity: str, others: set[str], choices: Choices) -> bool:
    """Whether a flight can be had without this column, which nobody asked for."""
    if quantity in ("time", "altitude", "tas", *choices.named):
        return False
    if quantity == "groundspeed":
        return bool(others & {"tas", "cas"})
    return quantity == "temperature" or bool(others & SPEEDS.keys() - {quantity})


def _numbers(
    sheet: Sheet, columns: dict[str, Column], choices: Choices, notes: list[str]
) -> dict[str, Array]:
    raw = {}
    for quantity, (index, _) in columns.items():
        try:
            if sheet.headings.count(sheet.headings[index]) > 1:
                raise sheet.error("two columns have this heading; remove or rename one", index)
            if quantity != "time":
                raw[quantity] = sheet.numbers(index)
        except InputError as error:
            if not _is_spare(quantity, set(columns), choices):
                raise
            notes.append(f"left the {quantity} unused: {error}.")
    return raw


def _numbers_or_none(sheet: Sheet, column: int) -> Array | None:
    try:
        return sheet.numbers(column)
    except InputError:
        return None


def _in_si(
    sheet: Sheet,
    columns: dict[str, Column],
    raw: dict[str, Array],
    choices: Choices,
    notes: list[str],
) -> dict[str, Array]:
    values, unknown = {}, {}
    for quantity, numbers in raw.items():
        converted = to_si(quantity, columns[quantity].unit if quantity in columns else "", numbers)
        if converted is not None:
            values[quantity] = converted
        else:
            unknown[quantity] = numbers
    for quantity in list(unknown):
        if _is_spare(quantity, {*values, *unknown.keys() & {"tas"}}, choices):
            name = quoted(sheet.names[columns[quantity].position])
            notes.append(f"left {name} unused: it has no unit. See flight.columns.{quantity}.")
            del unknown[quantity]
    if unknown:
        raise ask_for_units(sheet, columns, unknown)
    return values


def _to_pressure_altitude(
    sheet: Sheet, column: int, values: dict[str, Array], setting: Array, notes: list[str]
) -> None:
    """Undo the setting of a Garmin's altimeter, or say that the altitude is of another kind."""
    spelt = {sheet.headings[column].name, sheet.headings[column].whole}
    known = np.flatnonzero((setting > 25) & (setting < 33))
    if spelt & {"altb", "altind"} and len(known):
        pressure = np.interp(np.arange(len(setting)), known, setting[known]) * _INCH_OF_MERCURY
        levels = np.linspace(2000.0, -2000.0, 401)
        values["altitude"] += np.interp(pressure, atmosphere.pressure(levels), levels)
        notes.append("made the indicated altitude a pressure altitude, with the altimeter setting.")
    elif spelt & {"altb", "altind"} or _FROM_GPS.search(sheet.headings[column].name):
        notes.append(GPS_HEIGHT)


def _pairs(sheet: Sheet, column: int) -> tuple[Array, Array]:
    """Cells such as `51.8,-8.4`."""
    pairs = np.full((len(sheet.lines), 2), np.nan)
    for row, cell in enumerate(sheet.texts(column)):
        try:
            north, east = cell.split(",")
            pairs[row] = float(north), float(east)
        except ValueError:
            continue
    return pairs[:, 0], pairs[:, 1]


def _flags(sheet: Sheet, column: int) -> Mask:
    cells = sheet.texts(column)
    true = {flag for flag in set(cells) if flag.strip().lower() in ("true", "1", "t", "yes")}
    return np.array([flag in true for flag in cells])


def _one_aircraft(sheet: Sheet, column: int | None, wanted: str | None, altitude: Array) -> Mask:
    """Which rows belong to the aircraft."""
    if column is None:
        if wanted:
            raise sheet.error(
                f"flight.aircraft_id needs a column named {' or '.join(_IDENTIFIERS)}"
            )
        return np.ones(len(altitude), bool)
    cells = sheet.texts(column)
    spelt = {cell: cell.strip().lower() for cell in set(cells)}
    if wanted:
        if wanted.lower() not in spelt.values():
            advice = suggest(wanted, sorted(set(spelt.values()))[:20])
            raise sheet.error(f"no rows for flight.aircraft_id {quoted(wanted)}; {advice}", column)
        return np.array([spelt[cell] == wanted.lower() for cell in cells])
    if len(spelt) > 1:
        # A callsign can change at the gate, so there only those that fly count.
        counted = np.arange(len(cells))
        if sheet.headings[column].whole == "callsign":
            counted = np.flatnonzero(altitude > 0)
        seen = Counter(spelt[cells[row]] for row in counted.tolist())
        names = [name for name, _ in seen.most_common() if name not in MISSING]
        if len(names) > 1:
            listed = ", ".join(map(quoted, names[:5])) + ", ..." * (len(names) > 5)
            raise sheet.error(
                f"the file holds {len(names)} aircraft ({listed}); "
                f"choose one with flight.aircraft_id: {quoted(names[0])}",
                column,
            )
    return np.ones(len(cells), bool)


def _zones(sheet: Sheet, column: int) -> Array:
    """Offsets from UTC such as -05:00, in s. A pilot may change the offset in flight."""
    cells, seconds = sheet.texts(column), {}
    for cell in set(cells):
        if found := re.match(r"([-+]?)(\d\d?):(\d\d)", tidy(cell).lstrip("'")):
            seconds[cell] = int(f"{found[1]}1") * (3600.0 * int(found[2]) + 60 * int(found[3]))
    last = next((seconds[cell] for cell in cells if cell in seconds), 0.0)
    return np.array([last := seconds.get(cell, last) for cell in cells])


def _join_sessions(times: Array) -> tuple[Array, tuple[float, ...]]:
    """A clock that restarts at each power-up, made to run on, and the times of its restarts."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known], prepend=times[known[:1]])
    restarts = steps < -5  # less is a row out of order
    joined = times.copy()
    joined[known] += np.cumsum(np.where(restarts, 1 - steps, 0.0))
    return joined, tuple(joined[known[restarts]].tolist())
