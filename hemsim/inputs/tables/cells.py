"""A cell's table: open-circuit voltage and resistance against state of charge and temperature."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import UNNAMED, Columns, Layout, Named, Quantity, notes_of
from hemsim.inputs.tables.headers import Heading
from hemsim.inputs.tables.measurements import Measurements
from hemsim.inputs.tables.sheet import ABSURD
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import split_number
from hemsim.model.arrays import Array, groups_of, levels
from hemsim.model.battery import ROOM_TEMPERATURE, ZERO_CELSIUS
from hemsim.model.cell_fit import ROOM, Tabled, in_series
from hemsim.model.maps import Grid

SOC, DEPTH = "soc|stateofcharge|^s$|^chargeleft", "^dod|depthofdischarge"
# What a heading prefers: the discharge, and then anything but the charge.
DISCHARGING = "dis|dch ^(?!.*(?<!dis)(?<!d)(charg|chg|cha?$))"
_OPEN_CIRCUIT = "ocv|opencircuit|^[uve]oc"
_WAY = "((dis)?charg(e|ing)|dis|d?ch[ag]?)?"
# A resistance that already holds the RC pairs', and one that is only the instant part.
_WHOLE = "total|dci?r|^r?dc|sustained"
_INSTANT = f"^{_WAY}r([0so]|ac|ohm(ic)?){_WAY}$|ac[ir]?r|^ac|ohmic|series|instant|esr|impedance|khz"
_PAIRS = {
    "r1": f"^{_WAY}r(1|p1?|th|ct){_WAY}$|polari[sz]|thevenin",
    "r2": f"^{_WAY}rp?2{_WAY}$",
    "r3": f"^{_WAY}rp?3{_WAY}$",
}
QUANTITIES = {
    "soc": Quantity(units.FRACTION, SOC),
    "dod": Quantity(units.FRACTION, DEPTH),
    "voltage": Quantity(
        units.VOLTAGE, "", f"{_OPEN_CIRCUIT} {DISCHARGING}", bare=f"{_OPEN_CIRCUIT}|volt|^u$"
    ),
    **{
        name: Quantity(units.RESISTANCE, pattern, DISCHARGING, bare=f"^{name}$")
        for name, pattern in _PAIRS.items()
    },
    "resistance": Quantity(
        units.RESISTANCE, "", f"{_WHOLE} {DISCHARGING}", bare="resist|^r0?$|^dcir$"
    ),
    # C1 [F] is a capacitance, in farads.
    "temperature": Quantity(
        units.ABSOLUTE_TEMPERATURE, "", bare="^temp|^t$", never=rf"^{_WAY}c(?!ell|h|o)|capacit"
    ),
    "current": Quantity(units.CURRENT, "", takes_first=True),
}
_LAYOUTS = [Layout("", "", {"voltage": ("ocv opencircuitvoltage", "")})]  # even with no unit
_EXAMPLE = "'SOC [%]', 'open-circuit voltage [V]' and 'resistance [mohm]'"
_TEMPERATURE = re.compile(
    r"(?i)(?:(?<![a-z])(?:at|T ?=?)[ _]?)?(?<![^\W_])(?<![.,])(-?\d+(?:\.\d+)?)[ _]?"
    r"((?:°|º|deg)? ?[CF]|℃|K)(?![^\W_])"
)
_NOISE = 0.02  # V by which a measured voltage may fall as the charge rises
_HIGHEST_VOLTAGE = 6.0  # V, of any cell
COLDEST, HOTTEST = 170.0, 420.0  # K, of any test
_WANDER = 3.0  # K between the rows of one test, in which the cell warms itself


class _Points(NamedTuple):
    """The rows of one column. Their temperatures are NaN if the file gives none."""

    columns: Measurements
    quantity: str
    socs: Array
    temperatures: Array
    values: Array


def read_cell_table(
    given: Source | list[Source], wanted: tuple[str, ...], named: Named = UNNAMED
) -> tuple[list[Tabled], list[str]]:
    """Return the `wanted` of 'voltage' and 'resistance', since they may be in separate files."""
    files = [_open(each, wanted, named) for each in (given if isinstance(given, list) else [given])]
    points = [each for columns in files for each in _points_of(columns)]
    tables = []
    if "voltage" in wanted:
        tables.append(_voltage([each for each in points if each.quantity == "voltage"]))
    if "resistance" in wanted:
        tables.append(_resistance([each for each in points if each.quantity != "voltage"]))
    return tables, notes_of(files)


def states_of_charge(columns: Columns, quantity: str) -> Array:
    """Return a column of `soc` or of `dod` as fractions of the charge left.

    They reach about 1 or about 100, which says more surely than a heading which they are.
    """
    shares, name = columns.numbers(quantity), columns.name(quantity)
    is_percentage = bool((shares > 1.5).any())
    if is_percentage != ("%" in name):
        columns.note(f"took {name} to be a {'percentage' if is_percentage else 'fraction'}.")
    if is_percentage:
        shares = shares / 100
    return shares if quantity == "soc" else 1 - shares


def voltages_of(columns: Columns) -> Array:
    """Return the voltages in V. One cell's need no unit, since nothing else fits their size."""
    is_bare = not columns.column("voltage").heading.unit
    if is_bare and not (columns.numbers("voltage") > _HIGHEST_VOLTAGE).any():
        columns.assume("voltage", "V")
        columns.note(f"took {columns.name('voltage')} to be in V.")
    return columns.values("voltage")


def temperature_in(text: str) -> float:
    """Return in K the temperature in a heading such as 'R (T=10 degC)', or else NaN."""
    found = _TEMPERATURE.search(text.replace("−", "-"))
    if not found:
        return np.nan
    scale = Heading("", "", found[2].replace(" ", ""))
    return float(scale.to_si(np.array(float(found[1])), units.ABSOLUTE_TEMPERATURE))


def _without_temperature(heading: Heading) -> Heading:
    rest = re.sub(r"[(\[]\s*[)\]]", "", _TEMPERATURE.sub("", heading.text))
    return heading if rest == heading.text else Heading.of(rest)._replace(text=heading.text)


def _open(source: Source, wanted: tuple[str, ...], named: Named) -> Measurements:
    """Return a file with its rows read, and with only the columns that are needed."""
    columns = Measurements(source, QUANTITIES, named, _LAYOUTS, _without_temperature)
    _refuse_matrix(columns)
    charge = columns.first_of("soc", "dod")
    resistances = [each for each in ("resistance", *_PAIRS) if each in columns]
    if charge is None:
        hint = "" if resistances else " Measured curves go in cell.discharges."
        raise columns.missing("expected a state of charge, such as 'SOC [%]'", "soc", hint)
    if "voltage" in wanted and "voltage" not in columns:
        hint = " If it is in another file, give that as table and this as resistance_table."
        problem = "expected an open-circuit voltage, such as 'OCV [V]'"
        raise columns.missing(problem, "voltage", hint)
    if "resistance" in wanted and not resistances:
        hint = " Or give it as cell.resistance, or its file as cell.resistance_table."
        problem = "expected a resistance, such as 'R [mohm]'"
        raise columns.missing(problem, "resistance", hint if "voltage" in wanted else "")
    needed = [charge, "temperature", "current", *wanted]
    if "resistance" in wanted and not _is_whole(columns):
        needed += _PAIRS
    columns.keep(*needed)
    return columns


def _is_whole(columns: Columns) -> bool:
    """Return whether the resistance already holds the RC pairs', by its name or beside an R0."""
    names = [each.heading.name for each in columns.candidates.get("resistance", [])]
    if not names or re.search(_INSTANT, names[0]):
        return False
    return bool(re.search(_WHOLE, names[0]) or any(re.search(_INSTANT, each) for each in names))


def _refuse_matrix(columns: Columns) -> None:
    numbered = [name for name in columns.sheet.names if split_number(name)[0]]
    if len(numbered) > 1 and not columns.first_of("resistance", "voltage", *_PAIRS):
        raise columns.error(
            "this is a matrix, which does not say what its values are. Expected a row for each "
            f"temperature and state of charge, under 'temperature [degC]', {_EXAMPLE}. The "
            "resistance is that under a sustained load: the sum of R0 and any RC pairs' resistors"
        )


def _points_of(columns: Measurements) -> Iterator[_Points]:
    """Yield each column of voltage or resistance. There may be one for each temperature."""
    charge = "soc" if "soc" in columns else "dod"
    columns.fill(charge)
    socs = levels(states_of_charge(columns, charge), 1e-9)
    columns.refuse(np.abs(socs - 0.5) > 0.7, "expected 0 to 1, or 0 to 100 %", charge)
    by_row = _temperatures(columns, socs)
    for quantity in [each for each in ("voltage", "resistance", *_PAIRS) if each in columns]:
        rivals = columns.best[quantity]
        headed = {temperature_in(each.heading.text): each for each in rivals}
        if len(headed) < len(rivals) or np.isnan(list(headed)).any() or "temperature" in columns:
            headed = {np.nan: columns.column(quantity)}
        for temperature, column in headed.items():
            one = columns.narrowed({quantity: column})
            values = _measured(one, quantity)
            one.rows = one.rows[np.isfinite(values)]
            is_spare = column != columns.best.get("resistance", rivals)[0] and quantity != "voltage"
            if is_spare and not len(one.rows):
                continue
            if len(np.unique(socs[one.rows])) < 2:
                raise one.error("expected values at two or more states of charge", quantity)
            temperatures = np.fmax(by_row, temperature)
            yield _Points(one, quantity, *(at[one.rows] for at in (socs, temperatures, values)))


def _measured(columns: Measurements, quantity: str) -> Array:
    """Return a column of voltage or resistance, with NaN where it was not measured."""
    if quantity == "voltage":
        values = voltages_of(columns)
        columns.refuse(values <= 0, "expected a voltage above 0", quantity)
    else:
        values = columns.values(quantity)
        columns.refuse(values < 0, "this resistance is negative; expected at least 0", quantity)
    columns.refuse(values > ABSURD, "expected a number of a cell's size", quantity)
    name = columns.name(quantity)
    if np.isnan(values).any():
        columns.note(f"left out the {np.isnan(values).sum()} blanks of {name}.")
    if len(columns.candidates[quantity]) > 1 and re.search("(?i)dis|dch", name):
        columns.note(f"took {name}, since a flight mostly discharges the cell.")
    return values


def _temperatures(columns: Measurements, socs: Array) -> Array:
    """Return the temperature of each row's test, which is NaN for one at about 25 °C."""
    unknown = np.full(len(socs), np.nan)

    def read() -> Array:
        columns.fill("temperature")
        kelvin = columns.values("temperature")
        problem = "expected a cell's temperature, from -100 to 150 °C; check the unit"
        columns.refuse((kelvin < COLDEST) | (kelvin > HOTTEST), problem, "temperature")
        return kelvin

    # Only the temperatures can tell apart several tests, which repeat a state of charge.
    is_needed = "temperature" in columns and len(np.unique(socs)) < len(socs)
    measured = read() if is_needed else columns.spare("temperature", read)
    if measured is None:
        return unknown
    temperatures = levels(measured, 0.5)
    if any(np.ptp(socs[rows]) < np.ptp(socs) / 2 for rows in groups_of(temperatures)):
        temperatures = levels(measured, _WANDER if is_needed else _WANDER + np.ptp(measured) / 4)
    for rows in groups_of(temperatures):
        if not np.ptp(socs[rows]):
            problem = "expected two or more states of charge at each temperature"
            raise columns.error(problem, "temperature", int(rows[0]))
        if np.ptp(measured[rows]) > 1:
            span = f"from {celsius(measured[rows].min())} to {celsius(measured[rows].max())}"
            columns.note(f"took the rows {span} as one test, at {celsius(temperatures[rows[0]])}.")
    is_room = not np.ptp(temperatures) and abs(temperatures[0] - ROOM_TEMPERATURE) < _WANDER
    return unknown if is_room else temperatures


def celsius(kelvin: float) -> str:
    return f"{round(kelvin - ZERO_CELSIUS, 6):.4g} °C"


def _tabled(parts: Sequence[_Points]) -> Tabled:
    """Return one table through all these points. Those that coincide are averaged."""
    columns = parts[0].columns
    socs, given, values = (np.concatenate([each[at] for each in parts]) for at in (2, 3, 4))
    temperatures = levels(np.nan_to_num(given, nan=ROOM_TEMPERATURE), 0.5)
    if len(groups_of(temperatures, socs)) < len(socs):
        if "current" in columns:
            columns.note(f"averaged over {columns.name('current')}, which the model leaves out.")
        else:
            columns.note(Caution("rows with the same state of charge are averaged."))
    columns.refuse_scatter(temperatures, socs)
    grid = Grid.through((temperatures, socs), [values])
    return Tabled(grid.axes[1], None if np.isnan(given).all() else grid.axes[0], grid.nodes[..., 0])


def _voltage(parts: Sequence[_Points]) -> Tabled:
    """Return the voltage at 25 °C, since the stored energy must not depend on the temperature."""
    columns, table = parts[0].columns, _tabled(parts)
    voltages = table.at(table.socs, ROOM)[0]
    spread = np.ptp(table.values, axis=0).max()
    if spread:
        columns.note(
            f"the open-circuit voltage is taken at 25 °C. It differs by up to "
            f"{1e3 * spread:.3g} mV between the table's temperatures."
        )
    falls = np.maximum.accumulate(voltages) - voltages
    if falls.max() > _NOISE:
        at = int(np.argmax(falls > _NOISE))
        problem = (
            f"the voltage falls as the charge rises, to {voltages[at]:.4g} V at "
            f"{table.socs[at]:.1%}; expected it to rise. If the rows count charge drawn, head "
            "that column 'DOD'"
        )
        raise columns.error(problem, "voltage", int(np.argmax(parts[0].socs == table.socs[at])))
    if falls.max() > 1e-9:
        where = f"as the charge rises to {table.socs[np.argmax(falls)]:.1%}"
        columns.note(Caution(f"the voltage falls by {1e3 * falls.max():.2g} mV {where}."))
    return Tabled(table.socs, None, voltages[None])


def _resistance(points: Sequence[_Points]) -> Tabled:
    """Return the sum of the resistors, since a sustained load leaves the capacitors idle."""
    columns = points[0].columns
    wholes = [each for each in points if each.quantity == "resistance" and _is_whole(each.columns)]
    resistors: list[list[_Points]] = []
    for each in wholes or points:
        same = next((known for known in resistors if _is_same_resistor(known, each)), None)
        if same:
            same.append(each)
        else:
            resistors.append([each])
    kinds = [first.quantity for first, *_ in resistors]
    names = " + ".join(first.columns.name(first.quantity) for first, *_ in resistors)
    said = f"the resistance under a sustained load is {names}"
    if "resistance" not in kinds:
        problem = f"expected the cell's series resistance too, as 'R0 [ohm]', beside {names}"
        raise columns.missing(problem, "resistance")
    if len(set(kinds)) < len(kinds):
        columns.note(Caution(f"{said}. If those files are alternatives, list only one of them."))
    elif len(kinds) > 1:
        columns.note(f"{said}.")
    elif wholes:
        columns.note(f"{said} alone, which already holds that of any RC pairs.")
    elif re.search(_INSTANT, columns.column("resistance").heading.name):
        text = (
            f"{names} is usually only the instant part of the resistance, so the losses may be "
            "too low. Give the RC pairs' resistors too, as 'R1 [ohm]' and 'R2 [ohm]'."
        )
        columns.note(Caution(text))
    return in_series([_tabled(each) for each in resistors])


def _is_same_resistor(known: Sequence[_Points], other: _Points) -> bool:
    """Return whether a column holds the resistor of the `known` ones, in another test."""

    def conditions(points: _Points) -> set[tuple[float, str]]:
        cells = points.columns.texts("current") if "current" in points.columns else [""]
        temperatures = np.nan_to_num(points.temperatures, nan=ROOM_TEMPERATURE).round()
        return set(itertools.product(set(temperatures), set(cells)))

    names = {each.columns.column(each.quantity).heading.name for each in (known[0], other)}
    return len(names) == 1 and all(conditions(each).isdisjoint(conditions(other)) for each in known)
