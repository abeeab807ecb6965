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
from hemsim.inputs.tables.columns import UNNAMED, Named, Quantity, listed
from hemsim.inputs.tables.measurements import Measurements
from hemsim.inputs.values import units
from hemsim.model.arrays import Array
from hemsim.model.atmosphere import is_outside
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight
from hemsim.model.series import gaps

_POWER = "^p$|power|shaft|demand|load"
_ALTITUDE = "^h$|^alt(?!ern)|altitude|height"
_SPEED = "^v$|tas|^(true)?(air)?speed$|velocity"
_QUANTITIES = {
    "time": clock.TIME,
    "power": Quantity(units.POWER, "", prefers=_POWER, bare=_POWER),
    "altitude": Quantity(units.ALTITUDE, _ALTITUDE, bare=_ALTITUDE),
    "speed": Quantity(units.SPEED, _SPEED, bare=_SPEED),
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


def read_power_profile(source: Source, named: Named = UNNAMED) -> tuple[Flight, list[str]]:
    """Return the flight, and notes on what was ignored and assumed."""
    columns = Measurements(source, _QUANTITIES, named)
    for quantity in ("time", "power"):
        columns.require("'time [s]' and 'power [kW]'", quantity)
    _keep_shaft_power(columns)
    columns.read()
    columns.sheet.refuse_cut_off()
    time = _times(columns)
    columns.spare("speed")  # only the distance and a deck depend on it
    columns.fill(*[each for each in ("power", "altitude", "speed") if each in columns])
    _check_gaps(columns, time)
    altitude, speed = columns.get("altitude"), columns.get("speed")
    columns.refuse(is_outside(altitude), "expected -2 to 20 km", "altitude")
    columns.refuse(speed < 0, "expected at least 0", "speed")
    power = Curve(time, columns["power"])
    if power.means(time[[0, -1]])[0] < 0:
        problem = "the power is negative on average; reverse its sign, so that thrust is positive"
        columns.refuse(power.values < 0, problem, "power")
    said = re.search(f"(?i)(per|each) {_PART}", " ".join(columns.sheet.preamble))
    if said:
        doubt = f"a line above the header says {quoted(said[0])}"
        columns.note(Caution(f"{doubt}, but the power is flown as the whole aircraft's."))
    if not power.values.any():
        columns.note(Caution("the power is 0 on every row."))
    if columns.ignored():
        columns.note(f"ignored {listed(columns.ignored(), 10)}.")
    if "altitude" not in columns:
        columns.note("with no altitude, it is flown at sea level.")
    flight = Flight(
        Curve(time, altitude),
        Curve(time, speed),
        float(time[-1]),
        groundspeed=None if "speed" in columns else Curve(time, speed),
        shaft_power=power,
    )
    read = f"read {len(time)} rows: {columns.described(_QUANTITIES)}."
    return flight, [f"{read} The power is the whole aircraft's, at the shafts.", *columns.notes]


def _keep_shaft_power(columns: Measurements) -> None:
    """Set aside the columns of other powers, unless the mission file names one."""
    powers = columns.best["power"]
    shaft = [each for each in powers if not _other_power(each.heading.text)]
    problem = "expected the whole aircraft's shaft power, not "
    problem += _other_power(powers[0].heading.text)
    if shaft:
        columns.best["power"] = shaft
    elif columns.is_named("power"):
        columns.note(Caution(f"{columns.name('power')} is flown as it is, but {problem}."))
    else:
        raise columns.error(f"{problem}, and head it 'shaft power [kW]'", "power")


def _other_power(heading: str) -> str:
    """Return what the column holds in place of the aircraft's shaft power, or an empty string."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()
    spaced = spaced.replace("/", " per ").replace("#", " number ")
    words = " ".join(re.findall(r"[a-z]+|\d+", spaced))
    return next((what for pattern, what in _OTHER_POWERS.items() if re.search(pattern, words)), "")


def _times(columns: Measurements) -> Array:
    """Return the seconds since the first row."""
    found = clock.choose(columns)
    time = found.seconds if found else columns.values("time")  # which asks for its unit
    moments, first, counts = np.unique(time, return_index=True, return_counts=True)
    is_stamped = found and found.is_calendar and (np.diff(time) >= 0).all() and len(moments) > 1
    if is_stamped and np.median(counts) > 2:
        tick = np.median(np.diff(moments))
        if tick <= 1:  # a fast logger that stamps whole seconds
            within_tick = np.arange(len(time)) - first.repeat(counts)
            time = time + tick * within_tick / counts.repeat(counts)
            columns.note("spread the rows that share a time evenly up to the next.")
    steps = np.diff(time, prepend=time[0] - 1)
    for wrong, problem in (
        (~(np.abs(time) < 1e15), "expected a time"),
        (steps < 0, "out of order; expected a clock that is no earlier than in the row above"),
        ((steps == 0) & np.roll(steps == 0, 1), "expected a time twice at most, for a jump"),
    ):
        columns.refuse(wrong, problem, "time")
    if time[-1] - time[0] < 1e-3:
        raise columns.error("expected two or more rows with different times", "time")
    return np.asarray(time - time[0])


def _check_gaps(columns: Measurements, time: Array) -> None:
    """Refuse a log with long gaps that may not have been flown, and warn of any others."""
    leaps = gaps(time, brief_too=True).tolist()
    if not leaps:
        return
    steps = np.diff(time)
    doubtful = [at for at in leaps if steps[at] > 60 and not _is_phase(at, columns["power"])]
    is_refused = steps[doubtful].sum() > _LONGEST_GAPS * time[-1]
    at = max(doubtful if is_refused else leaps, key=lambda each: steps[each])
    if is_refused:
        problem = (
            f"the clock leaps by {steps[at]:.0f} s, as after a pause of the logger or a change of "
            "its time; close the gap or, if it was flown, add a row in its middle"
        )
        raise columns.error(problem, "time", at + 1)
    gap = f"a gap of {steps[at]:.0f} s in the clock, before line {columns.sheet.lines[at + 1]}"
    columns.note(Caution(f"assumed a straight line over {gap}."))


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
