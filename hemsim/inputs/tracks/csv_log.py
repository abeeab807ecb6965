"""Reads a CSV track: a flight tracker's download, an avionics log, or someone's own table.

`layouts` has the headings of each quantity. This module reads the columns, keeps the rows of one
aircraft, and lets the values decide among several clocks or altitudes.
"""

from __future__ import annotations

import contextlib
import re
from collections import Counter

import numpy as np

from hemsim.errors import InputError, quoted, suggest
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables import clock
from hemsim.inputs.tables.columns import Columns, Named, listed
from hemsim.inputs.tables.header_rows import MISSING, carried_on
from hemsim.inputs.tracks import layouts
from hemsim.inputs.tracks.log import GPS_HEIGHT, KNOWN_FORMATS, SPEEDS, Choices, Log, best_altitude
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import tidy
from hemsim.model import atmosphere
from hemsim.model.arrays import Array, Mask

_POSITIONS = ("latitude", "longitude")
_VALUES = ("altitude", *SPEEDS, "temperature", *_POSITIONS)
_FROM_GPS = re.compile(r"gps|gnss|geo|(alt|altitude|height|^h)msl|^msl|^ele$")
_INCH_OF_MERCURY = 3386.389  # Pa


def read_csv_log(source: Source, choices: Choices, notes: list[str]) -> Log:
    """Return one aircraft's rows, in SI units."""
    columns = Columns(source, layouts.QUANTITIES, Named("flight", choices.columns), layouts.LAYOUTS)
    layout = columns.layout
    _require_a_flight(columns)
    columns.read()
    columns.rows = columns.rows[_one_aircraft(columns, choices.aircraft_id)]
    time = _times(columns)
    if time is None:  # its unit is asked for together with the others'
        columns.require_units("time", *_needed(columns))
        time = columns.values("time")
    _choose_altitude(columns, time)
    if layout.name == layouts.GARMIN and "zone" in columns and not columns.is_named("time"):
        time = time - _zones(columns.texts("zone"))
    if layout is layouts.FLIGHT_TABLE and "groundspeed" in columns:
        _settle_units(columns, time)
    columns.require_units(*_needed(columns))
    values = {quantity: columns.values(quantity) for quantity in _VALUES if quantity in columns}
    values |= _positions(columns)
    _to_pressure_altitude(columns, values["altitude"])
    is_airspeed = "tas" in columns and columns.column("tas").heading.name == "airspeed"
    if is_airspeed and not columns.is_named("tas"):
        columns.note("took 'airspeed' as true; if it is indicated, set flight.columns.cas.")
    notes += columns.notes

    how = f"as {layout.name}" if layout.name else "by their headings"
    if choices.named:
        how = "by flight.columns"
    time, breaks = _join_sessions(time) if layout is layouts.DYNON else (time, ())
    return Log(
        f"{how}: {columns.described(['time', 'altitude', *SPEEDS, 'temperature'])}",
        np.array(columns.sheet.lines, float)[columns.rows],
        time,
        values,
        _flags(columns.texts("on_ground")) if "on_ground" in columns else None,
        "Flightradar24" in layout.name,
        _numbers_or_blank(columns, "fix_time"),
        breaks,
        columns.sheet.cut_off,
    )


def _require_a_flight(columns: Columns) -> None:
    """Refuse a table that lacks a time, an altitude, or both a speed and positions."""
    hint = ""
    for name, heading in zip(columns.sheet.names, columns.sheet.headings, strict=True):
        for quantity in ("altitude", *SPEEDS):
            kind, pattern, *_ = layouts.QUANTITIES[quantity]
            if kind and re.search(pattern, heading.name) and heading.measures_other(kind):
                said = f"{quoted(name)} is not in a unit of {SPEEDS.get(quantity, quantity)}"
                columns.note(f"{said}, and is left unused.")
                hint += f" {said}."
    if not columns.best:
        hint += f" If this is no table, its format is unknown: expected {KNOWN_FORMATS}."
    for quantity in ("time", "altitude"):
        if quantity not in columns:
            raise columns.missing(f"no {quantity} column", quantity, hint)
    has_positions = "position" in columns or all(each in columns for each in _POSITIONS)
    speed = columns.first_of(*SPEEDS)
    if not (speed or has_positions):
        problem = "no speed or position column, for tas, cas or groundspeed"
        raise columns.missing(problem, "tas", hint)
    if speed and columns.is_named(speed):  # it sets aside those that would be preferred to it
        for better in list(SPEEDS)[: list(SPEEDS).index(speed)]:
            columns.best.pop(better, None)


def _needed(columns: Columns) -> list[str]:
    """Return the quantities to read, after dropping the faulty ones that a flight can spare."""
    speeds = {kind for kind in SPEEDS if kind in columns}
    usable = {kind for kind in speeds if kind == "tas" or columns.has_unit(kind)}
    is_spare = {
        "cas": usable - {"cas"},
        "groundspeed": usable - {"groundspeed"},
        "temperature": True,
        **dict.fromkeys(_POSITIONS, speeds),
    }
    for quantity in is_spare:
        if is_spare[quantity] and not columns.is_named(quantity):
            columns.spare(quantity)
    return [quantity for quantity in _VALUES if quantity in columns]


def _times(columns: Columns) -> Array | None:
    """Return the clock's seconds, or None if its unit is not known."""
    found = clock.choose(columns)
    if found:
        return found.seconds
    # A recorder's clock counts seconds. People's own `time` is as often minutes, so that is asked.
    if columns.column("time").heading.whole == "clock" and columns.has_unit("altitude"):
        counted = columns.numbers("time")
        if layouts.counts_seconds(counted, columns.values("altitude")):
            columns.note("took the clock to count seconds, as its rates of climb suggest.")
            return counted
    return None


def _choose_altitude(columns: Columns, time: Array) -> None:
    """Keep the first column of altitude whose sensor works throughout."""
    first, *others = columns.candidates["altitude"]
    # A height may be above the ground, and so follow the hills.
    options = [first, *(each for each in others if each.heading.name not in ("height", "h"))]
    if len(options) == 1 or columns.is_named("altitude"):
        return
    columns.numbers("altitude")  # a fault in the first is the user's to know of
    metres = {}
    for column in options:
        heights = _numbers_or_blank(columns.narrowed({"altitude": column}), "altitude")
        factor = column.heading.factor(units.ALTITUDE) or first.heading.factor(units.ALTITUDE)
        metres[quoted(column.heading.text)] = heights * (factor or 1.0)
    best = list(metres)[best_altitude(time, metres, columns.notes)]
    columns.best["altitude"] = [each for each in options if quoted(each.heading.text) == best]


def _settle_units(columns: Columns, time: Array) -> None:
    """Give the altitude and the ground speed their units, if they lack them and the data tell."""
    options = {"altitude": ("ft", "m"), "groundspeed": ("kt", "m/s")}
    bare = [name for name in options if not columns.column(name).heading.unit]
    written = {name: _numbers_or_blank(columns, name) for name in (*options, *_POSITIONS)}
    settled = bare and layouts.metric_or_not(time, written, _numbers_or_blank(columns, "climb"))
    if settled:
        is_metric, evidence = settled
        for name in bare:
            columns.assume(name, options[name][is_metric])
        said = " and ".join(f"{name} in {options[name][is_metric]}" for name in bare)
        columns.note(f"took {said}, from {evidence}.")


def _numbers_or_blank(columns: Columns, quantity: str) -> Array:
    """Return a column as it is written, or NaN throughout if it is absent or at fault."""
    with contextlib.suppress(InputError):
        if quantity in columns:
            return columns.numbers(quantity)
    return np.full(len(columns.rows), np.nan)


def _to_pressure_altitude(columns: Columns, altitude: Array) -> None:
    """Undo the setting of a Garmin's altimeter, or say that the altitude is of another kind."""
    heading = columns.column("altitude").heading
    is_indicated = {heading.name, heading.whole} & {"altb", "altind"}
    setting = _numbers_or_blank(columns, "altimeter")
    known = np.flatnonzero((setting > 25) & (setting < 33))
    if is_indicated and len(known):
        pressure = np.interp(np.arange(len(setting)), known, setting[known]) * _INCH_OF_MERCURY
        levels = np.linspace(2000.0, -2000.0, 401)
        altitude += np.interp(pressure, atmosphere.pressure(levels), levels)
        columns.note("made the indicated altitude a pressure altitude, with the altimeter setting.")
    elif is_indicated or _FROM_GPS.search(heading.name) or columns.layout is layouts.FOREFLIGHT:
        columns.note(GPS_HEIGHT)


def _positions(columns: Columns) -> dict[str, Array]:
    """Return the positions in degrees, if they are in radians or in cells such as `51.8,-8.4`."""
    apart = [name for name in _POSITIONS if name in columns]
    if apart or "position" not in columns:
        in_radians = [n for n in apart if columns.column(n).heading.unit.lower().startswith("rad")]
        return {name: np.degrees(columns.numbers(name)) for name in in_radians}
    pairs = np.full((len(columns.rows), 2), np.nan)
    for row, cell in enumerate(columns.texts("position")):
        with contextlib.suppress(ValueError):
            north, east = cell.split(",")
            pairs[row] = float(north), float(east)
    return dict(zip(_POSITIONS, pairs.T, strict=True))


def _flags(cells: list[str]) -> Mask:
    true = {flag for flag in set(cells) if flag.strip().lower() in ("true", "1", "t", "yes")}
    return np.array([flag in true for flag in cells])


def _one_aircraft(columns: Columns, wanted: str | None) -> Mask:
    """Return which rows belong to the aircraft."""
    every_row = np.ones(len(columns.rows), bool)
    if "aircraft" not in columns:
        if wanted:
            names = layouts.IDENTIFIERS.replace(" ", " or ")
            raise columns.error(f"flight.aircraft_id needs a column named {names}")
        return every_row
    cells = columns.texts("aircraft")
    spelt = {cell: cell.strip().lower() for cell in set(cells)}
    if wanted:
        if wanted.lower() not in spelt.values():
            advice = suggest(wanted, sorted(set(spelt.values()))[:20])
            problem = f"no rows for flight.aircraft_id {quoted(wanted)}; {advice}"
            raise columns.error(problem, "aircraft")
        return np.array([spelt[cell] == wanted.lower() for cell in cells])
    counted = columns.rows
    if columns.best["aircraft"][0].heading.whole == "callsign":
        counted = counted[columns.numbers("altitude") > 0]  # it can change at the gate
    seen = Counter(spelt[cells[row]] for row in counted.tolist())
    found = [quoted(name) for name, _ in seen.most_common() if name not in MISSING]
    if len(found) > 1:
        problem = f"the file holds {len(found)} aircraft ({listed(found, 5)})"
        advice = f"choose one with flight.aircraft_id: {found[0]}"
        raise columns.error(f"{problem}; {advice}", "aircraft")
    return every_row


def _zones(cells: list[str]) -> Array:
    """Return offsets from UTC such as -05:00, in s. A pilot may change the offset in flight."""
    seconds = {}
    for cell in set(cells):
        found = re.match(r"([-+]?)(\d\d?):(\d\d)", tidy(cell).lstrip("'"))
        if found:
            seconds[cell] = int(f"{found[1]}1") * (3600.0 * int(found[2]) + 60 * int(found[3]))
    first = next((seconds[cell] for cell in cells if cell in seconds), 0.0)
    held = carried_on(cell if cell in seconds else "" for cell in cells)
    return np.array([seconds.get(cell, first) for cell in held])


def _join_sessions(times: Array) -> tuple[Array, tuple[float, ...]]:
    """Return a clock that restarts at each power-up, made to run on, and when it restarts."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known], prepend=times[known[:1]])
    restarts = steps < -5  # less is a row out of order
    joined = times.copy()
    joined[known] += np.cumsum(np.where(restarts, 1 - steps, 0.0))
    return joined, tuple(joined[known[restarts]].tolist())
