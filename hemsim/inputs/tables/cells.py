"""A cell's table: open-circuit voltage and resistance against state of charge and temperature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.errors import Caution, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import Columns, Role, groups_of, levels
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import split_number
from hemsim.model.arrays import Array
from hemsim.model.battery import ROOM_TEMPERATURE, CellTable
from hemsim.model.maps import Grid

SOC_NAMES, DEPTH_NAMES = "soc|stateofcharge|^s$|^chargeleft", "^dod|depthofdischarge"
_OPEN_CIRCUIT = "ocv|opencircuit|^[uve]oc$"
_ROLES = {
    "soc": Role(units.FRACTION, SOC_NAMES),
    "depth": Role(units.FRACTION, DEPTH_NAMES),
    "voltage": Role(units.VOLTAGE, telling=f"{_OPEN_CIRCUIT}|volt|^u$", preferred=_OPEN_CIRCUIT),
    # The resistors of an equivalent circuit's RC pairs.
    "first": Role(units.RESISTANCE, "^r(1|p|p1|th|ct)$|polari[sz]|thevenin", telling="^r1$"),
    "second": Role(units.RESISTANCE, "^rp?2$", telling="^r2$"),
    "third": Role(units.RESISTANCE, "^rp?3$", telling="^r3$"),
    "resistance": Role(units.RESISTANCE, telling="resist|^r0?$|^dcir$", preferred="dis|total"),
    "temperature": Role(units.TEMPERATURE, telling="^temp|^t$"),
    "current": Role(units.CURRENT),
}
_EXAMPLE = "'SOC [%]', 'open-circuit voltage [V]' and 'resistance [mohm]'"
_NOISE = 0.02  # V by which a measured voltage may fall as the charge rises


class Tabled(NamedTuple):
    """One quantity of a cell, with a row of `values` for each temperature, if any are given."""

    socs: Array
    temperatures: Array | None
    values: Array

    def at(self, socs: Array) -> Array:
        return np.array([np.interp(socs, self.socs, row) for row in self.values])


def read_cell_table(source: Source, wanted: tuple[str, ...]) -> tuple[list[Tabled], list[str]]:
    """`wanted` holds 'voltage', 'resistance' or both, since they may be in two files."""
    _refuse_matrix(source)
    columns = Columns(source, _ROLES, lambda found: found, _EXAMPLE)
    found = ", ".join(columns.sheet.names)[:200]
    if "soc" not in columns and "depth" not in columns:
        hint = ". Measured curves go in cell.discharges" * ("resistance" not in columns)
        raise columns.error(f"expected a state of charge, such as 'SOC [%]'; found {found}{hint}")
    if "voltage" in wanted and "voltage" not in columns:
        raise columns.error(
            f"expected an open-circuit voltage, such as 'OCV [V]'; found {found}. If it is in "
            "another file, give that as cell.table and this as cell.resistance_table"
        )
    if "resistance" in wanted and "resistance" not in columns:
        hint = ". If it is in another file, give that as cell.resistance_table" * (len(wanted) > 1)
        raise columns.error(f"expected a resistance, such as 'R [mohm]'; found {found}{hint}")

    role = "soc" if "soc" in columns else "depth"
    shares = columns[role] / (columns.heading(role).factor(units.FRACTION) or 1.0)
    shares = as_fractions(shares, columns.name(role), columns.notes)
    if (wrong := np.abs(shares - 0.5) > 0.7).any():
        raise columns.error("expected 0 to 1, or 0 to 100 %", role, int(np.argmax(wrong)))
    socs = levels(shares if role == "soc" else 1 - shares, 1e-9)
    if len(np.unique(socs)) < 2:
        raise columns.error("expected two or more states of charge", role)
    temperatures = _temperatures(columns, socs)
    readers = {"voltage": _voltage, "resistance": _resistance}
    return [readers[name](columns, socs, temperatures) for name in wanted], columns.notes


def joined(voltage: Tabled, resistance: Tabled) -> CellTable:
    """Both at every state of charge that either has, cut or held to run from 0 to 1."""
    socs = np.unique(np.clip([0.0, *voltage.socs, *resistance.socs, 1.0], 0.0, 1.0).round(9))
    temperatures = resistance.temperatures
    if temperatures is None:
        temperatures = np.array([ROOM_TEMPERATURE])
    return CellTable(socs, voltage.at(socs)[0], resistance.at(socs), temperatures)


def as_fractions(written: Array, name: str, notes: list[str]) -> Array:
    """States of charge reach about 1 or about 100, which says more surely than a heading which."""
    is_percentage = bool(np.nanmax(written) > 1.5)
    if is_percentage != ("%" in name):
        notes.append(
            f"took {quoted(name)} to be a {'percentage' if is_percentage else 'fraction'}."
        )
    return written / 100 if is_percentage else written


def _refuse_matrix(source: Source) -> None:
    sheet = Sheet(source, lambda headings: sum(len(each.unit) > 0 for each in headings))
    if sum(bool(split_number(name)[0]) for name in sheet.names) > 1:
        raise sheet.error(
            "this is a matrix, which does not say what its values are. Expected a row for each "
            f"temperature and state of charge, under 'temperature [degC]', {_EXAMPLE}. The "
            "resistance is that under a sustained load: the sum of R0 and any RC pairs' resistors"
        )


def _temperatures(columns: Columns, socs: Array) -> Array | None:
    """Rows that share a temperature and a state of charge are averaged, and that is said."""
    temperatures = None
    if "temperature" in columns:
        temperatures = levels(columns.absolute_temperature("temperature"), 0.5)
        if (wrong := (temperatures < 170) | (temperatures > 420)).any():
            problem = "expected a cell's temperature, from -100 to 150 °C; check the unit"
            raise columns.error(problem, "temperature", int(np.argmax(wrong)))
    groups = groups_of(np.zeros(len(socs)) if temperatures is None else temperatures)
    for rows in groups:
        if len(np.unique(socs[rows])) < 2:
            problem = "expected two or more states of charge at each temperature"
            raise columns.error(problem, "temperature", int(rows[0]))
    if any(len(np.unique(socs[rows])) < len(rows) for rows in groups):
        if "current" in columns:
            text = f"averaged over {quoted(columns.name('current'))}, which the model leaves out."
            columns.notes.append(text)
        else:
            columns.notes.append(Caution("rows with the same state of charge are averaged."))
    return temperatures


def _tabled(columns: Columns, socs: Array, temperatures: Array | None, values: Array) -> Tabled:
    points = np.zeros(len(socs)) if temperatures is None else temperatures, socs
    columns.refuse_scatter(*points)
    grid = Grid.through(points, [values])
    return Tabled(grid.axes[1], None if temperatures is None else grid.axes[0], grid.nodes[..., 0])


def _voltage(columns: Columns, socs: Array, temperatures: Array | None) -> Tabled:
    """At 25 °C, since the stored energy must not depend on the temperature."""
    if (wrong := columns["voltage"] <= 0).any():
        raise columns.error("expected a voltage above 0", "voltage", int(np.argmax(wrong)))
    table = _tabled(columns, socs, temperatures, columns["voltage"])
    voltages = table.values[0]
    if table.temperatures is not None:
        by_soc = table.values.T
        voltages = np.array([np.interp(ROOM_TEMPERATURE, table.temperatures, u) for u in by_soc])
        if spread := np.ptp(table.values, axis=0).max():
            columns.notes.append(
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
        raise columns.error(problem, "voltage", int(np.argmax(socs == table.socs[at])))
    if falls.max() > 1e-9:
        where = table.socs[np.argmax(falls)]
        text = (
            f"the voltage falls by {1e3 * falls.max():.2g} mV as the charge rises to {where:.1%}."
        )
        columns.notes.append(Caution(text))
    return Tabled(table.socs, None, voltages[None])


def _resistance(columns: Columns, socs: Array, temperatures: Array | None) -> Tabled:
    """Under a sustained load an RC pair's capacitor carries nothing, so the resistors add."""
    parts = [role for role in ("resistance", "first", "second", "third") if role in columns]
    for role in parts:
        if (wrong := columns[role] < 0).any():
            problem = "this resistance is negative; expected at least 0"
            raise columns.error(problem, role, int(np.argmax(wrong)))
    if "total" in columns.heading("resistance").name:
        parts = parts[:1]
    names = [quoted(columns.name(role)) for role in parts]
    if len(parts) > 1:
        columns.notes.append(f"the resistance under a sustained load is {' + '.join(names)}.")
    elif columns.heading("resistance").name == "r0":
        columns.notes.append(
            Caution(
                f"{names[0]} is usually only the instant part of the resistance, so the losses "
                "may be too low. Give the RC pairs' resistors too, as 'R1 [ohm]' and 'R2 [ohm]'."
            )
        )
    return _tabled(columns, socs, temperatures, np.sum([columns[role] for role in parts], axis=0))
