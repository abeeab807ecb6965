"""A cell's table of voltage and resistance, made from what was measured.

`fit_cell` makes it from discharges. Each starts from full, so the charge q that it has drawn gives
its state of charge, s = 1 − q / capacity. At each s the discharges are points (I, V) on the line
V = U − I·R, and least squares gives U and R. `joined` makes it from separate tables of U and of R.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import ROOM_TEMPERATURE, Cell, CellTable, Discharge, arrhenius_factor

_SOCS = np.linspace(0.0, 1.0, 101)  # at which the table is fitted
ROOM = np.array([ROOM_TEMPERATURE])  # the temperatures of a table that gives none


class DischargeCurve(NamedTuple):
    """One discharge in SI units, at rising charges drawn. What was not measured is NaN."""

    label: str
    charge: Array
    current: Array
    voltage: Array
    temperature: Array
    ambient: float
    rested_voltage: float  # just before it

    @property
    def rate(self) -> float:
        return float(np.median(self.current))


def fit_cell(
    curves: list[DischargeCurve], capacity: float, activation_energy: float
) -> Cell | None:
    """Return the cell from the line V = U − R·x at each s, with x = I·R(T)/R(25 °C).

    Its slope is R = −Σ(x − x̄)(V − V̄) / Σ(x − x̄)², and U = V̄ + R·x̄. Faster discharges end
    sooner. Where too few are left to give a slope, R is held, and U follows from those that are.
    There is no cell if R comes out negative at a fifth or more of the s that have a slope.
    """
    socs = [1 - each.charge / capacity for each in curves]
    loads = [
        each.current * arrhenius_factor(activation_energy, each.temperature) for each in curves
    ]
    x = np.array([_resampled(*pair) for pair in zip(socs, loads, strict=True)])
    v = np.array([_resampled(s, each.voltage) for s, each in zip(socs, curves, strict=True)])
    ends = np.array([s[-1] for s in socs])
    has_ended = ends[:, None] > _SOCS + 1e-9
    has_ended[np.argmin(ends)] = False  # the longest stands for whatever charge is left
    x[has_ended] = v[has_ended] = np.nan

    mean_x, mean_v = np.nanmean(x, axis=0), np.nanmean(v, axis=0)
    spread = np.nanmax(x, axis=0) - np.nanmin(x, axis=0)
    sloped = spread > 0.1 * spread.max()
    squares = np.where(sloped, np.nansum((x - mean_x) ** 2, axis=0), np.inf)
    resistances = -np.nansum((x - mean_x) * (v - mean_v), axis=0) / squares
    sound = resistances > 0
    if sound.sum() <= 0.8 * sloped.sum():
        return None
    resistances = np.interp(_SOCS, _SOCS[sound], resistances[sound])
    voltages = mean_v + resistances * mean_x
    # Noise may make U fall with s. This is midway between the rising curves above and below it.
    voltages = (np.maximum.accumulate(voltages) + np.minimum.accumulate(voltages[::-1])[::-1]) / 2

    measured = []
    for each, s, load in zip(curves, socs, loads, strict=True):
        fitted = np.interp(s, _SOCS, voltages) - load * np.interp(s, _SOCS, resistances)
        series = each.charge, each.current, each.voltage, fitted
        measured.append(Discharge(each.label, *(values[s > -1e-9] for values in series)))
    table = CellTable(_SOCS, voltages, resistances[None], discharges=tuple(measured))
    return Cell(table, capacity, activation_energy=activation_energy)


def _resampled(socs: Array, values: Array) -> Array:
    """Return the values at `_SOCS`, held beyond their ends. Close rows are averaged first."""
    _, bins, counts = np.unique(np.round(socs * 200), return_inverse=True, return_counts=True)
    mean_socs, means = (np.bincount(bins, each) / counts for each in (socs, values))
    if socs[-1] < mean_socs[0]:  # the end is steep, so its last row counts
        mean_socs, means = np.append(socs[-1], mean_socs), np.append(values[-1], means)
    return np.interp(_SOCS, mean_socs, means)


class Tabled(NamedTuple):
    """One quantity of a cell, with a row of `values` for each temperature, if any are given."""

    socs: Array
    temperatures: Array | None
    values: Array

    @classmethod
    def constant(cls, value: float) -> Tabled:
        return cls(np.zeros(1), None, np.array([[value]]))

    def at(self, socs: Array, temperatures: Array) -> Array:
        """Return a row of values for each temperature, which are held beyond the table."""
        rows = np.array([np.interp(socs, self.socs, row) for row in self.values])
        known = temperatures[:1] if self.temperatures is None else self.temperatures
        return np.array([np.interp(temperatures, known, column) for column in rows.T]).T


def in_series(tables: list[Tabled]) -> Tabled:
    """Return the sum of these resistances, at every point that any of them has."""
    socs = np.unique(np.concatenate([each.socs for each in tables]))
    known = [each.temperatures for each in tables if each.temperatures is not None]
    temperatures = np.unique(np.concatenate(known or [ROOM]))
    total = np.sum([each.at(socs, temperatures) for each in tables], axis=0)
    return Tabled(socs, temperatures if known else None, total)


def joined(voltage: Tabled, resistance: Tabled) -> CellTable:
    """Return both at every state of charge that either has, cut or held to run from 0 to 1."""
    socs = np.unique(np.clip([0.0, *voltage.socs, *resistance.socs, 1.0], 0.0, 1.0).round(9))
    temperatures = ROOM if resistance.temperatures is None else resistance.temperatures
    voltages = voltage.at(socs, ROOM)[0]
    return CellTable(socs, voltages, resistance.at(socs, temperatures), temperatures)
