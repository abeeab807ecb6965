"""Reads a power profile: shaft power against time, flown in place of an aircraft's forces.

The table needs a clock and the whole aircraft's shaft power, and may have an altitude and a speed.
Rows are joined by straight lines, and a repeated time is a jump in power. A profile has no
positions to check its clock against, so a step back is refused at its line, and so is a long gap
unless the power shows it to be a phase of the flight.
"""

from __future__ import annotations

import re

import numpy as np

from hemsim.errors import Caution, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables import clock
from hemsim.inputs.tables.headers import Heading
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import HIGHEST_ALTITUDE, LOWEST_ALTITUDE
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight

# Each quantity's kind of unit, a pattern for its name, and an example.
_COLUMNS = {
    "power": (units.POWER, "^p$|power|shaft|demand|load", "power [kW]"),
    "altitude": (units.ALTITUDE, "^h$|^alt(?!ern)|altitude|height", "altitude [ft]"),
    "speed": (units.SPEED, "^v$|tas|^(true)?(air)?speed$|velocity", "speed [kt]"),
}
_PART = "(eng(ine)?|motor|turbine|shaft|rotor|prop(eller|ulsor)?|fan|side|system|nacelle|unit)"
# Words in a heading that mark another power than the whole aircraft's at the shafts, and its cure.
_OTHER_POWERS = {
    rf"^(?!.*\b(total|sum)\b).*\b((per|one|single) ?{_PART}|({_PART}|e|number) ?\d|each"
    r"|left|right|[lr]h?|port|starboard)\b": "the power of one engine; add up those of all",
    r"thrust|propulsive|\b(drag|thp|useful|aero(dynamic)?)\b": (
        "thrust power; divide it by the propeller's efficiency"
    ),
    r"batt|\b(p?bat|pack|p?el(ec(tric(al)?)?)?|esc|bus|dc|input|inverter|generator)\b": (
        "electrical power; multiply it by the efficiency of the motors"
    ),
    r"avail|\b(p ?av|max(imum)?|rated|rating|limit|excess|installed)\b": (
        "the power available; give the power that is used"
    ),
    r"\b(fuel|heat|thermal|loss(es)?|aux(iliary)?|accessor(y|ies))\b": (
        "no propulsion power; give the power that drives the propellers"
    ),
}
_LONGEST_GAPS = 0.02  # the share of a profile that may lie in gaps of its log


def read_power_profile(source: Source) -> tuple[Flight, list[str]]:
    """The flight, and notes on what was ignored and assumed."""
    sheet = Sheet(source, lambda found: len(_candidates(found)) + bool(clock.candidates(found)))
    found = _choose(sheet)
    sheet.read([*found.values(), *clock.candidates(sheet.headings)])
    sheet.refuse_cut_off()
    notes: list[str] = []
    time_column, time = _times(sheet, notes)
    columns = {name: _values(sheet, name, index) for name, index in found.items()}
    _check_gaps(sheet, time_column, time, columns["power"], notes)
    found = {"time": time_column, **found}
    zeros = np.zeros(len(time))
    altitude, speed = columns.get("altitude", zeros), columns.get("speed", zeros)
    outside = (altitude < LOWEST_ALTITUDE) | (altitude > HIGHEST_ALTITUDE)
    for name, wrong, problem in (
        ("altitude", outside, "expected -2 to 20 km"),
        ("speed", speed < 0, "expected at least 0"),
    ):
        if wrong.any():
            raise sheet.error(problem, found[name], int(np.argmax(wrong)))
    power = Curve(time, columns["power"])
    if power.means(time[[0, -1]])[0] < 0:
        problem = "the power is negative on average; reverse its sign, so that thrust is positive"
        raise sheet.error(problem, found["power"], int(np.argmax(power.values < 0)))
    if said := re.search(f"(?i)(per|each) {_PART}", " ".join(sheet.preamble)):
        doubt = f"a line above the header says {quoted(said[0])}"
        notes.append(Caution(f"{doubt}, but the power is flown as the whole aircraft's."))
    if not power.values.any():
        notes.append(Caution("the power is 0 on every row."))

    used = ", ".join(f"{name} from {quoted(sheet.names[index])}" for name, index in found.items())
    read = f"read {len(time)} rows: {used}. The power is the whole aircraft's, at the shafts."
    if others := [
        name for index, name in enumerate(sheet.names) if name and index not in found.values()
    ]:
        notes.append(f"ignored {', '.join(map(quoted, others[:10]))}.")
    if "altitude" not in found:
        notes.append("with no altitude, it is flown at sea level.")
    flight = Flight(
        Curve(time, altitude),
        Curve(time, speed),
        float(time[-1]),
        groundspeed=None if "speed" in found else Curve(time, zeros),
        shaft_power=power,
    )
    return flight, [read, *notes]


def _candidates(headings: list[Heading]) -> dict[str, list[int]]:
    """The columns whose names and units fit. Any column of power will do where no name does."""
    found = {}
    for name, (kind, pattern, _) in _COLUMNS.items():
        named = [
            index
            for index, each in enumerate(headings)
            if re.search(pattern, each.name) and not each.measures_other(kind)
        ]
        measured = [index for index, each in enumerate(headings) if each.factor(kind)]
        both = [index for index in named if index in measured]
        if indices := both or (measured if name == "power" else []) or named:
            found[name] = indices
    return found


def _choose(sheet: Sheet) -> dict[str, int]:
    """The column of each quantity but time."""
    found = _candidates(sheet.headings)
    if "power" not in found or not clock.candidates(sheet.headings):
        listed = ", ".join(sheet.names)[:200]
        raise sheet.error(f"expected columns such as 'time [s]' and 'power [kW]'; found {listed}")
    first = found["power"][0]
    found["power"] = [index for index in found["power"] if not _other_power(sheet.names[index])]
    if not found["power"]:
        problem = (
            f"expected the whole aircraft's shaft power, not {_other_power(sheet.names[first])}"
        )
        raise sheet.error(f"{problem}, and head it 'shaft power [kW]'", first)
    for name, indices in found.items():
        if len(indices) > 1:
            listed = " and ".join(quoted(sheet.names[index]) for index in indices[:2])
            raise sheet.error(f"{listed} could both be the {name}; keep one, or rename the other")
    return {name: indices[0] for name, indices in found.items()}


def _other_power(heading: str) -> str:
    """What the column holds in place of the aircraft's shaft power, or an empty string."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()
    spaced = spaced.replace("/", " per ").replace("#", " number ")
    words = " ".join(re.findall(r"[a-z]+|\d+", spaced))
    return next((what for pattern, what in _OTHER_POWERS.items() if re.search(pattern, words)), "")


def _times(sheet: Sheet, notes: list[str]) -> tuple[int, Array]:
    """The clock's column, and the seconds since the first row."""
    every_row = np.ones(len(sheet.lines), bool)
    column, time, is_calendar, said = clock.choose(
        sheet, every_row, "keep one, or rename the other"
    )
    notes += said
    if time is None:
        offers = clock.offers(sheet.headings[column].name, sheet.numbers(column))
        raise sheet.error(f"expected a unit in this heading, as in {offers}", column)
    moments, first, counts = np.unique(time, return_index=True, return_counts=True)
    if is_calendar and (np.diff(time) >= 0).all() and np.median(counts) > 2 and len(moments) > 1:
        tick = np.median(np.diff(moments))
        if tick <= 1:  # a fast logger that stamps whole seconds
            time = time + tick * (np.arange(len(time)) - first.repeat(counts)) / counts.repeat(
                counts
            )
            notes.append("spread the rows that share a time evenly up to the next.")
    steps = np.diff(time, prepend=time[0] - 1)
    for wrong, problem in (
        (~(np.abs(time) < 1e15), "expected a time"),
        (steps < 0, "out of order; expected a clock that is no earlier than in the row above"),
        ((steps == 0) & np.roll(steps == 0, 1), "expected a time twice at most, for a jump"),
    ):
        if wrong.any():
            raise sheet.error(problem, column, int(np.argmax(wrong)))
    time = time - time[0]
    if time[-1] < 1e-3:
        raise sheet.error("expected two or more rows with different times", column)
    return column, time


def _check_gaps(sheet: Sheet, column: int, time: Array, power: Array, notes: list[str]) -> None:
    """Refuse a log with long gaps that may not have been flown, and warn of any others."""
    gaps, steps = clock.gaps(time, brief_too=True).tolist(), np.diff(time)
    doubtful = [at for at in gaps if steps[at] > 60 and not _is_phase(at, power)]
    is_refused = steps[doubtful].sum() > _LONGEST_GAPS * time[-1]
    if not gaps:
        return
    at = max(doubtful if is_refused else gaps, key=lambda each: steps[each])
    if is_refused:
        raise sheet.error(
            f"the clock leaps by {steps[at]:.0f} s, as after a pause of the logger or a change of "
            "its time; close the gap or, if it was flown, add a row in its middle",
            column,
            at + 1,
        )
    gap = f"a gap of {steps[at]:.0f} s in the clock, before line {sheet.lines[at + 1]}"
    notes.append(Caution(f"assumed a straight line over {gap}."))


def _is_phase(at: int, power: Array) -> bool:
    """Whether the long step after row `at` is a phase of its own, such as a cruise in two rows.

    The power is then nearly level, and the rows beside it lead into it and out of it. Where a clock
    was set, it runs on as before. Where a logger was paused between two runs, it is low.
    """
    if at == len(power) - 2:  # a last row says how long the power before it holds
        return True
    before, across, after = np.diff(power[[max(at - 1, 0), at, at + 1, at + 2]])
    peak = np.abs(power).max()
    noise = 8 * np.median(np.abs(np.diff(power, 2))) + 1e-3 * peak
    corners = sum(abs(side - across) > noise for side in (before, after))
    is_low = power[at : at + 2].max() < power.min() + np.ptp(power) / 4
    return bool(abs(across) < 0.1 * peak and corners >= (2 if across else 1) and not is_low)


def _values(sheet: Sheet, name: str, index: int) -> Array:
    kind, _, example = _COLUMNS[name]
    if not (factor := sheet.headings[index].factor(kind)):
        raise sheet.error(f"expected a unit in this heading, as in '{example}'", index)
    return sheet.all_numbers(index) * factor
