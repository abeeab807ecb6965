"""Which column of a CSV track holds what, and in which unit.

A known layout, such as a Garmin's or Flightradar24's, is recognised by its headings and supplies
the units that they leave out. Other columns are found by their usual names, and `flight.columns`
overrides both. A unit that is neither written nor shown by the data is asked for, never guessed.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from hemsim.errors import InputError, quoted, suggest
from hemsim.inputs.tables import clock
from hemsim.inputs.tables.headers import Heading, squeeze
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.tracks.log import KNOWN_FORMATS, SPEEDS, ZERO_CELSIUS, Choices
from hemsim.inputs.tracks.positions import ratio_to_positions, speed_from_positions, unit_vectors
from hemsim.inputs.values import units
from hemsim.model.arrays import Array
from hemsim.wording import FOOT, KNOT

_KINDS = {"altitude": units.ALTITUDE} | dict.fromkeys(SPEEDS, units.SPEED)
_OFFERS = {"altitude": "ft m", "temperature": "degC degF K"}
_SPEED_OFFERS = "kt m/s km/h mph"
_SCALE = re.compile(r"(?:deg(?:rees)?|º)?(c|f|k|celsius|fahrenheit|kelvin)")


class Layout(NamedTuple):
    name: str
    marks: str  # headings that it always has
    # For each quantity, its headings with the best first, and their unit unless they give one.
    columns: dict[str, tuple[str, str]]
    zero_is_ground: bool = False


def _feed(
    time: str, altitude: str, speed: str, units: tuple[str, str]
) -> dict[str, tuple[str, str]]:
    return {"time": (time, ""), "altitude": (altitude, units[0]), "groundspeed": (speed, units[1])}


_AVIATION = "ft", "kt"
# The same headings come in m and m/s from OpenSky itself, and in ft and kt from libraries.
FLIGHT_TABLE = Layout(
    "an OpenSky flight table",
    "icao24 timestamp altitude groundspeed",
    _feed("timestamp", "altitude", "groundspeed", ("", "")),
)
DYNON = Layout("a Dynon SkyView log", "sessiontime", {"time": ("sessiontime", "s")})
FOREFLIGHT = Layout(
    "a ForeFlight track log",
    "timestamp latitude longitude altitude course speed bank pitch",
    _feed("timestamp", "altitude", "speed", _AVIATION),
)
GARMIN = "a Garmin log"
_GENERIC = Layout("", "", {})
_LAYOUTS = (
    Layout(
        "a Flightradar24 download",
        "timestamp position altitude speed direction",
        _feed("timestamp", "altitude", "speed", _AVIATION),
        zero_is_ground=True,
    ),
    Layout(
        "a Flightradar24 feed",
        "snapshotid altitude speed",
        _feed("snapshotid", "altitude", "speed", _AVIATION),
        zero_is_ground=True,
    ),
    Layout(
        "a Flightradar24 granular export",
        "hex altitude speed vspeed",
        _feed("time networktime", "altitude", "speed", _AVIATION),
        zero_is_ground=True,
    ),
    Layout(
        "OpenSky state vectors",
        "icao24 time baroaltitude velocity",
        _feed("time", "baroaltitude geoaltitude", "velocity", ("m", "m/s")),
    ),
    FLIGHT_TABLE,
    Layout(
        GARMIN,
        "lcldate lcltime",
        {
            "time": ("lcltime", ""),
            "altitude": ("altp altb altind altmsl altgps", "ft"),
            "tas": ("tas", "kt"),
            "cas": ("ias", "kt"),
            "groundspeed": ("gndspd", "kt"),
            "temperature": ("oat", "degC"),
        },
    ),
    Layout(GARMIN, "dateyyyymmdd timehhmmss", {"time": ("timehhmmss", "")}),
    DYNON,
    FOREFLIGHT,
)

# Best first. A position is in degrees, and the others need a unit. `clock` knows the times' names.
_NAMES = {
    "altitude": "pressurealtitude baroaltitude altitude alt altbaro height h altitudemsl altmsl "
    "gpsaltitude geoaltitude ele gpsalt altgps gnssaltitude gnssalt mslaltitude heightmsl hmsl "
    "gpsheight",
    "tas": "tas trueairspeed trueairspd ktas airspeed",
    "cas": "cas calibratedairspeed computedairspeed kcas ias indicatedairspeed kias",
    "groundspeed": "groundspeed gs grndspd gndspd gpsgroundspeed speed velocity",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
}
_IMPLIED = {"ktas": "kt", "kcas": "kt", "kias": "kt"}
# A bare `temperature` could be anything's, and a total temperature is not the air's.
_TEMPERATURE = re.compile(
    r"(?:oat|sat(?=.)|(?:outside|static|ambient|(?:outside|static|ambient)?air)temp(?:erature)?)"
    r"(?:deg(?:rees)?)?([cfk]|celsius|fahrenheit|kelvin)?"
)


class Column(NamedTuple):
    position: int
    unit: str


def rate_header(headings: list[Heading], choices: Choices) -> int:
    return len(_find(headings, choices)[1])


def choose_columns(
    sheet: Sheet, choices: Choices, notes: list[str]
) -> tuple[Layout, dict[str, Column]]:
    """The layout, and the column of each quantity."""
    layout, found = _find(sheet.headings, choices)
    for quantity, text in choices.named.items():
        if quantity not in found:
            name = text.rsplit("[", 1)[0].strip()
            problem = f"no column {quoted(name)} for flight.columns.{quantity}"
            raise sheet.error(f"{problem}; {suggest(name, sheet.names)}")
    used = {column.position for column in found.values()}
    misnamed = [
        f"{quoted(sheet.names[index])} is not in a unit of {SPEEDS.get(quantity, quantity)}"
        for quantity in _KINDS
        for index, heading in enumerate(sheet.headings)
        if heading.name in _NAMES[quantity].split()
        and _is_misnamed(heading, quantity)
        and index not in used
    ]
    notes += [f"{each}, and is left unused." for each in misnamed]
    has_speed = found.keys() & SPEEDS or {"latitude", "longitude"} <= found.keys()
    for what, present in (
        ("time", "time" in found),
        ("altitude", "altitude" in found),
        ("speed or position", has_speed or "position" in [each.whole for each in sheet.headings]),
    ):
        if not present:
            problem = (
                f"no {what} column among {', '.join(sheet.names)[:300]}; name them, each with its "
                'unit, in flight.columns: {time: "NAME [UNIT]", altitude: "NAME [UNIT]"}, with '
                "one of tas, cas and groundspeed"
            )
            problem += "".join(f". {each}" for each in misnamed)
            if not found:
                problem += f". If this is no table, its format is unknown: expected {KNOWN_FORMATS}"
            raise sheet.error(problem)
    return layout, found


def other_altitudes(headings: list[Heading], layout: Layout, first: Column) -> list[Column]:
    """The columns that could stand in for the altitude, best first."""
    own, unit = layout.columns.get("altitude", ("", ""))
    found: dict[int, Column] = {}
    for name in (*own.split(), *_NAMES["altitude"].split()):
        for index, heading in enumerate(headings):
            # A height may be above the ground, and so follow the hills.
            if name in (heading.name, heading.whole) and name not in ("height", "h"):
                is_own = name in own.split() and heading.factor(units.ALTITUDE) is None
                if is_own or not _is_misnamed(heading, "altitude"):
                    found.setdefault(index, Column(index, unit if is_own else heading.unit))
    return [column for index, column in found.items() if index != first.position]


def _is_misnamed(heading: Heading, quantity: str) -> bool:
    return quantity in _KINDS and heading.measures_other(_KINDS[quantity])


def _find(headings: list[Heading], choices: Choices) -> tuple[Layout, dict[str, Column]]:
    wholes, names = [each.whole for each in headings], [each.name for each in headings]
    spelt = {*wholes, *names}
    layout = next((each for each in _LAYOUTS if spelt >= {*each.marks.split()}), _GENERIC)
    found = {}
    for quantity, (candidates, unit) in layout.columns.items():
        name = next((each for each in candidates.split() if each in spelt), None)
        if name in wholes:
            found[quantity] = Column(wholes.index(name), unit)
        elif name:
            found[quantity] = Column(names.index(name), headings[names.index(name)].unit or unit)
    if "time" not in found and (clocks := clock.candidates(headings)):
        found["time"] = Column(clocks[0], headings[clocks[0]].unit)  # until their values are read
    for quantity, candidates in _NAMES.items():
        matches = [
            index
            for name in candidates.split()
            for index, own in enumerate(names)
            if own == name and not _is_misnamed(headings[index], quantity)
        ]
        if matches and quantity not in found:
            index = min(matches, key=lambda each: not headings[each].unit)
            found[quantity] = Column(index, headings[index].unit or _IMPLIED.get(names[index], ""))
    for index, whole in enumerate(wholes):
        if temperature := _TEMPERATURE.fullmatch(whole):
            found.setdefault("temperature", Column(index, temperature[1] or ""))

    # Naming one speed sets aside those that would be preferred to it.
    kinds = list(SPEEDS)
    best = next((rank for rank, kind in enumerate(kinds) if kind in choices.named), 0)
    for quantity in (*kinds[:best], *choices.ignored):
        found.pop(quantity, None)
    for quantity, text in choices.named.items():
        usual = found.pop(quantity, None)
        name, bracket, unit = text.rpartition("[")
        for wanted, listed in ((text, wholes), (name, wholes), (name or text, names)):
            if wanted and squeeze(wanted) in listed:
                index = listed.index(squeeze(wanted))
                own = usual.unit if usual and usual.position == index else headings[index].unit
                found[quantity] = Column(index, unit.strip("] ") if bracket else own)
                break
    # A column that is named for one quantity is no longer another.
    taken = {found[quantity].position for quantity in choices.named if quantity in found}
    return layout, {
        quantity: column
        for quantity, column in found.items()
        if quantity in choices.named or column.position not in taken
    }


def to_si(quantity: str, unit: str, values: Array) -> Array | None:
    """None if that is no unit of this quantity."""
    if quantity in ("latitude", "longitude"):
        return np.degrees(values) if unit.lower().startswith("rad") else values
    if quantity == "time":
        return clock.to_seconds(values, unit)
    if quantity == "temperature":
        scale = _SCALE.fullmatch(squeeze(unit))
        if not scale or scale[1][0] == "k":
            return values if scale else None
        return ZERO_CELSIUS + (values if scale[1][0] == "c" else (values - 32) / 1.8)
    factor = Heading("", "", unit).factor(_KINDS[quantity])
    return None if factor is None else values * factor


def ask_for_units(sheet: Sheet, columns: dict[str, Column], raw: dict[str, Array]) -> InputError:
    """Offer each unit with what it would mean, since a wrong one may well give a flight."""
    questions = []
    for quantity, values in raw.items():
        name = re.sub(r"\s*\[.*", "", sheet.names[columns[quantity].position])[:60]
        if quantity == "time":
            questions.append(f"flight.columns.time to {clock.offers(name, values)}")
            continue
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        offers = [
            f'"{name} [{unit}]" ({_meaning(quantity, converted)})'
            for unit in _OFFERS.get(quantity, _SPEED_OFFERS).split()
            if (converted := to_si(quantity, unit, known)) is not None
        ]
        if quantity in SPEEDS and "latitude" in columns:
            offers.append("ignore (if the positions are to give the speed)")
        other = " (or .cas, if it is indicated)" * (
            quantity == "tas" and squeeze(name) == "airspeed"
        )
        questions.append(f"flight.columns.{quantity}{other} to {' or '.join(offers)}")
    first = columns[next(iter(raw))]
    problem = "this column has no known unit" + f" ({quoted(first.unit)})" * bool(first.unit)
    return sheet.error(f"{problem}; set {'; and '.join(questions)}", first.position)


def _meaning(quantity: str, values: Array) -> str:
    if quantity == "temperature":
        values = values - ZERO_CELSIUS
    unit = {"altitude": "m", "temperature": "degC"}.get(quantity, "m/s")
    return f"{round(values.min(), 0):.6g} to {round(values.max(), 0):.6g} {unit}"


def counts_seconds(time: Array, altitude: Array) -> bool:
    """Whether the steepest climb is an aircraft's in seconds, and so in no other unit of time."""
    known = np.isfinite(time + altitude)
    moments, rows = np.unique(time[known], return_index=True)
    if len(rows) < 2:
        return False
    grid = np.linspace(moments[0], moments[-1], 21)
    rates = np.diff(np.interp(grid, moments, altitude[known][rows])) / np.diff(grid)
    return bool(1 < np.abs(rates).max() < 30)


def settle_units(
    columns: dict[str, Column], time: Array, raw: dict[str, Array], climb: Array, notes: list[str]
) -> dict[str, Column]:
    """The altitude and the ground speed with their units, if they lack them and the data tell."""
    options = {"altitude": ("ft", "m"), "groundspeed": ("kt", "m/s")}
    bare = [name for name in options if not columns[name].unit]
    if not bare or not (settled := _metric_or_not(time, raw, climb)):
        return {}
    shown = {name: options[name][settled[0]] for name in bare}
    listed = " and ".join(f"{name} in {unit}" for name, unit in shown.items())
    notes.append(f"took {listed}, from {settled[1]}.")
    return {name: columns[name]._replace(unit=unit) for name, unit in shown.items()}


def _metric_or_not(time: Array, values: dict[str, Array], climb: Array) -> tuple[bool, str] | None:
    """Whether a table is in m and m/s or in ft and kt, and what shows it. None if nothing does."""
    order = np.flatnonzero(np.isfinite(time))
    order = order[np.argsort(time[order], kind="stable")]
    time, climb = time[order], climb[order]
    values = {name: column[order] for name, column in values.items()}
    altitude, speed = values["altitude"], values["groundspeed"]
    signs = {}

    def compare(ratio: float | None, otherwise: float, reason: str) -> None:
        for metric, expected in ((True, 1.0), (False, otherwise)):
            if ratio and 0.8 < ratio / expected < 1.25:
                signs[metric] = reason

    # A rate of climb is in m/s beside metres, and in ft/min beside feet.
    reported = (climb[1:] + climb[:-1]) / 2 * np.diff(time)
    gained = np.diff(altitude) * np.sign(reported)
    moving = np.isfinite(gained) & (reported != 0)
    if moving.sum() >= 5 and gained[moving].sum() > 100:
        compare(np.abs(reported[moving]).sum() / gained[moving].sum(), 60.0, "its vertical rates")
    ratio = ratio_to_positions(speed, speed_from_positions(time, unit_vectors(values)))
    compare(ratio, 1 / KNOT, "its positions")
    # Transponders send altitude in steps of 25 ft.
    levels = np.unique(altitude[altitude > 0])
    for metric, step in ((True, 25 * FOOT), (False, 25.0)):
        whole = np.abs(levels / step - np.round(levels / step)) < 0.01
        if not signs and len(levels) >= 10 and whole.all() and (np.round(levels / step) % 2).any():
            signs[metric] = "its altitudes' steps of 25 ft"
    # No aircraft that can be flown here stays above 20 km or 450 m/s.
    if not signs and ((altitude > 20_000).mean() > 0.1 or (speed > 450).mean() > 0.1):
        signs[False] = "the size of its values"
    return signs.popitem() if len(signs) == 1 else None
