"""Reads a cell's discharges from full, and checks that a table can be fitted to them.

`cycler_log` finds the discharges in each file, and `model/cell_fit.py` has the fit itself.
"""

from __future__ import annotations

import numpy as np

from hemsim.errors import Caution, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.cells import COLDEST, HOTTEST, celsius
from hemsim.inputs.tables.columns import UNNAMED, Named, listed, notes_of
from hemsim.inputs.tables.cycler_log import Log, read_logs
from hemsim.model.battery import ROOM_TEMPERATURE, Cell
from hemsim.model.cell_fit import DischargeCurve, fit_cell

_DISTINCT_RATES = 1.25  # the least ratio of the highest current to the lowest
_POOR_FIT = 0.03  # V, RMS
_FAR_FROM_ROOM = 7.0  # K, over which a resistance changes by a tenth or more


def read_discharges(
    given: Source | list[Source],
    capacity: float | None,
    activation_energy: float,
    named: Named = UNNAMED,
) -> tuple[Cell, list[str]]:
    """Return the fitted cell. Its `capacity`, in A s, is the slowest discharge's if not given."""
    sources = given if isinstance(given, list) else [given]
    files = [read_logs(source, capacity, named) for source in sources]
    first = files[0][0].columns
    notes: list[str] = []
    nominal = capacity or _largest_count([log for logs in files for log in logs], notes)
    curves = [curve for logs in files for curve in _curves_of(logs, nominal)]
    curves = sorted(_from_full(curves, notes), key=lambda curve: curve.rate)
    if curves[-1].rate < _DISTINCT_RATES * curves[0].rate:
        raise first.error(
            f"found one rate only, {curves[0].rate:.3g} A, from which a voltage cannot be told "
            "from a resistance; expected discharges from full at two or more rates, in one file "
            "or in a list of them"
            + "".join(f". It {note[:-1]}" for note in notes if note.startswith("left out"))
        )
    measured = float(curves[0].charge[-1])
    if capacity and not 0.5 < measured / capacity < 2:
        raise first.error(
            f"the slowest discharge gives {measured / 3600:.4g} Ah, and cell.capacity is "
            f"{capacity / 3600:.4g} Ah; check the units, and that both are of one cell, not a pack"
        )
    longest = max(curve.charge[-1] for curve in curves)
    if longest > 1.1 * measured and not capacity:
        text = (
            f"the slowest discharge gives {measured / 3600:.4g} Ah, and a faster one "
            f"{longest / 3600:.4g} Ah. If it was stopped early, give cell.capacity."
        )
        notes.append(Caution(text))
    if capacity and longest < 0.95 * capacity:
        text = (
            f"the longest discharge gives only {longest / 3600:.4g} Ah, so below "
            f"{1 - longest / capacity:.0%} charge the voltage is held at its last value."
        )
        notes.append(Caution(text))
    curves = _at_known_temperatures(curves, activation_energy, notes)
    cell = fit_cell(curves, capacity or measured, activation_energy)
    if cell is None:
        raise first.error(
            "the faster discharges have the higher voltage, which means a negative resistance; "
            "check which rate is which, and that each starts from full"
        )
    return cell, [_described(cell), *notes_of([logs[0].columns for logs in files]), *notes]


def _largest_count(logs: list[Log], notes: list[str]) -> float | None:
    """Return the capacity to which C-rates refer when none is given, if the logs need one."""
    counts = [log.count for log in logs if "current" not in log.columns and log.count is not None]
    if not counts:
        return None
    most = float(max(np.nanmax(np.abs(each)) for each in counts))
    notes.append(f"took 1 C to be {most / 3600:.4g} A; cell.capacity would set it.")
    return most


def _curves_of(logs: list[Log], capacity: float | None) -> list[DischargeCurve]:
    """Return the discharges of one file, and note which columns gave them."""
    columns = logs[0].columns
    curves = [curve for log in logs for curve in log.curves(capacity)]
    if not any(curve.voltage[-1] < curve.voltage[0] for curve in curves):
        raise columns.error(
            "found no discharge: four or more rows in which the voltage falls as charge is drawn. "
            "A column of charge must count what is drawn, not what is left"
        )
    has_others = len(logs) == 1 and len(columns.sheet.names) > len(columns.best)
    if has_others or columns.layout.name:
        how = f"as {columns.layout.name}: " if columns.layout.name else ""
        columns.note(f"read {how}{columns.described(columns.quantities)}.")
    return curves


def _from_full(found: list[DischargeCurve], notes: list[str]) -> list[DischargeCurve]:
    """Return the whole discharges, without pulses or those of a cell that was partly charged."""
    falling = [curve for curve in found if curve.voltage[-1] < curve.voltage[0]]
    longest = max(curve.charge[-1] for curve in falling)
    curves = [curve for curve in falling if curve.charge[-1] > 0.3 * longest]
    margin = 0.04 * max(np.ptp(curve.voltage) for curve in curves)

    def is_full(curve: DischargeCurve) -> bool:
        """A fuller cell lasts longer, and rests higher or starts higher under as heavy a load."""
        return not any(
            other.rested_voltage > curve.rested_voltage + margin
            or (other.rate > 0.95 * curve.rate and other.voltage[0] > curve.voltage[0] + 2 * margin)
            for other in curves
            if other.charge[-1] > 1.03 * curve.charge[-1]
        )

    kept = [curve for curve in curves if is_full(curve)]
    others = [each for each in found if not any(each is curve for curve in kept)]
    if others:
        names = [f"{quoted(each.label)} ({each.charge[-1] / 3600:.3g} Ah)" for each in others]
        notes.append(f"left out what is no whole discharge from full: {listed(names, 6)}.")
    return kept


def _at_known_temperatures(
    curves: list[DischargeCurve], activation_energy: float, notes: list[str]
) -> list[DischargeCurve]:
    """Return the curves at the temperatures from which R is to be referred to 25 °C.

    That takes both measured temperatures and an activation energy. Otherwise R stays as it was in
    the tests, which includes the cell's warming of itself.
    """
    known = [(each.temperature > COLDEST) & (each.temperature < HOTTEST) for each in curves]
    pairs = list(zip(curves, known, strict=True))
    if activation_energy and all(at.any() for at in known):
        notes.append("the resistance is referred to 25 °C by the measured temperatures.")
        return [
            each._replace(temperature=np.interp(each.charge, each.charge[at], each.temperature[at]))
            for each, at in pairs
        ]
    starts = [each.temperature[at][0] if at.any() else each.ambient for each, at in pairs]
    starts = [each for each in starts if COLDEST < each < HOTTEST] or [ROOM_TEMPERATURE]
    if activation_energy:
        text = (
            "not every discharge has temperatures, so the fitted resistance is taken as that at "
            "25 °C. If the cell grew warm in the tests, activation_energy counts that gain twice."
        )
        notes.append(Caution(text))
    if np.ptp(starts) > 10:
        text = (
            f"the discharges start up to {np.ptp(starts):.0f} K apart; give cell.activation_energy."
        )
        notes.append(Caution(text))
    elif abs(np.median(starts) - ROOM_TEMPERATURE) > _FAR_FROM_ROOM:
        text = (
            f"the discharges were measured at {celsius(np.median(starts))}, but their resistance "
            "is flown as that at 25 °C. To refer it to 25 °C, give cell.activation_energy and the "
            "cell's measured temperatures."
        )
        notes.append(Caution(text))
    room = [np.full(len(each.charge), ROOM_TEMPERATURE) for each in curves]
    return [each._replace(temperature=at) for each, at in zip(curves, room, strict=True)]


def _described(cell: Cell) -> str:
    discharges, error = cell.table.discharges, cell.table.fit_error or 0.0
    largest = max(np.abs(each.fitted - each.voltage).max() for each in discharges)
    labels = listed([each.label for each in discharges], 8)
    text = (
        f"fitted to {len(discharges)} discharges ({labels}): RMS error {1e3 * error:.1f} mV, "
        f"largest {1e3 * largest:.0f} mV. The cell holds "
        f"{cell.capacity / 3600:.4g} Ah and {cell.energy / 3600:.4g} Wh, and has "
        f"{1e3 * cell.resistance(0.5):.3g} mohm at half charge."
    )
    if len(discharges) == 2:
        text += " A line passes through any two rates, so only a third would test the fit."
    if error > _POOR_FIT:
        return Caution(f"{text} That is a poor fit; check that each starts from full.")
    return text
