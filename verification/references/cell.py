"""One battery's equations, written apart from hemsim's.

With s the share of charge left, P the chemical power in W and T the temperature in K:

    E(s) = E₁·∫₀ˢU / ∫₀¹U            stored energy, which a step of length δ lowers by P·δ
    I = P / (cells·U),  V = U − I·R   a cell's current and terminal voltage
    loss = cells·I²·R                 with U and R at the step's mean s, and R at its first T
    C·dT/dt = loss − H·(T − coolant)

The methods take floats or CasADi expressions. A `Table` is the true cell, whose rows are joined by
straight lines. IPOPT needs second derivatives, so it is given a `Smooth` fit to the same rows.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from hemsim.model.arrays import Array
from hemsim.model.powertrain import Powertrain

GAS_CONSTANT = 8.314462618  # J/(mol K)
ROOM_TEMPERATURE = 298.15  # K


class Table:
    """U in V and R in Ω at 25 °C, against s from 0 to 1."""

    def __init__(self, soc: Array, voltage: Array, resistance: Array) -> None:
        self.socs, self.voltages, self.resistances = (
            np.asarray(each, float) for each in (soc, voltage, resistance)
        )
        areas = np.diff(self.socs) * (self.voltages[1:] + self.voltages[:-1]) / 2
        self.mean_voltage = float(areas.sum())
        self._integral = [0.0, *np.cumsum(areas).tolist()]
        self._slopes = (np.diff(self.voltages) / np.diff(self.socs)).tolist()
        self.flat = not (np.ptp(self.voltages) or np.ptp(self.resistances))

    def voltage(self, soc: float) -> float:
        return float(np.interp(soc, self.socs, self.voltages))

    def resistance(self, soc: float) -> float:
        return float(np.interp(soc, self.socs, self.resistances))

    def stored(self, soc: float) -> float:
        """E(s) / E₁."""
        row = min(max(bisect_right(self.socs, soc) - 1, 0), len(self._slopes) - 1)
        past = soc - self.socs[row]
        area = past * (self.voltages[row] + self._slopes[row] * past / 2)
        return float(self._integral[row] + area) / self.mean_voltage

    def soc_at(self, stored: float) -> float:
        """The inverse of `stored`. Below empty, the voltage holds."""
        area = stored * self.mean_voltage
        row = min(max(bisect_right(self._integral, area) - 1, 0), len(self._slopes) - 1)
        area, voltage = area - self._integral[row], self.voltages[row]
        reached = math.sqrt(voltage**2 + 2 * self._slopes[row] * max(area, 0.0))
        return float(self.socs[row] + 2 * area / (voltage + reached))


class Smooth:
    """Polynomials of the least degree that follow a table's rows between two states of charge."""

    def __init__(self, table: Table, low: float, high: float) -> None:
        self._middle, self._half = (high + low) / 2, (high - low) / 2 or 1.0
        nodes = np.linspace(-1, 1, 400)
        socs = self._middle + self._half * nodes

        def fitted(rows: Array, error: float) -> Polynomial:
            values = np.interp(socs, table.socs, rows)
            for degree in range(13):
                fit = Chebyshev.fit(nodes, values, degree, domain=(-1, 1))
                if np.std(fit(nodes) - values) <= error * values.mean():
                    break
            return fit.convert(kind=Polynomial)

        self._voltage = fitted(table.voltages, 2e-5)
        self._resistance = fitted(table.resistances, 2e-4)
        area = self._voltage.integ(lbnd=-1) * self._half
        self._stored = table.stored(low) + area / table.mean_voltage

    def voltage(self, soc: Any) -> Any:
        return self._at(self._voltage, soc)

    def resistance(self, soc: Any) -> Any:
        return self._at(self._resistance, soc)

    def stored(self, soc: Any) -> Any:
        return self._at(self._stored, soc)

    def _at(self, polynomial: Polynomial, soc: Any) -> Any:
        *lower, value = polynomial.coef.tolist()
        node = (soc - self._middle) / self._half
        for coefficient in reversed(lower):
            value = value * node + coefficient
        return value


class Heat(NamedTuple):
    """One battery as a single lump. Temperatures are in K."""

    capacity: float  # C, in J/K
    conductance: float  # H, in W/K
    coolant: float
    initial: float
    highest: float

    def rise_per_watt(self, durations: Array) -> Array:
        """In K over each step, for each W of net heating at its start: (1 − e^(−H·δ/C)) / H."""
        if not self.conductance:
            return durations / self.capacity
        return -np.expm1(-self.conductance * durations / self.capacity) / self.conductance

    def after(self, temperature: Any, loss: Any, rise_per_watt: Any) -> Any:
        cooling = self.conductance * (temperature - self.coolant)
        return temperature + rise_per_watt * (loss - cooling)


@dataclass(frozen=True)
class Pack:
    """One system's battery as it is today, after any ageing. `wear` is per J that leaves it."""

    curves: Any  # a Table or a Smooth
    cells: float
    energy: float  # E₁, in J
    soc_range: tuple[float, float]
    initial_soc: float
    max_charge_power: float
    max_discharge_power: float
    min_voltage: float = 0.0
    max_voltage: float = math.inf
    max_current: float = math.inf
    activation_energy: float = 0.0
    heat: Heat | None = None
    wear_price: float = 0.0
    wear_co2: float = 0.0

    @classmethod
    def of(cls, train: Powertrain) -> Pack | None:
        battery = train.battery
        if battery is None:
            return None
        given: dict[str, Any] = {}
        if thermal := battery.thermal:
            lump = thermal.heat_capacity, thermal.conductance
            given["heat"] = Heat(*lump, thermal.coolant, thermal.initial, thermal.max)
        if life := battery.life:
            given.update(wear_price=life.price / life.cycles, wear_co2=life.co2 / life.cycles)
        if cell := battery.cell:
            (resistances,) = cell.table.resistances  # a table with temperatures is not covered
            aged = resistances * battery.health.resistance
            table = Table(cell.table.socs, cell.table.voltages, aged)
            cells = (
                battery.capacity / battery.health.capacity / (cell.capacity * table.mean_voltage)
            )
            names = "min_voltage", "max_voltage", "max_current", "activation_energy"
            given.update({name: getattr(cell, name) for name in names})
        else:  # the whole pack as one cell of 1 V
            table, cells = Table([0, 1], [1, 1], [battery.loss_factor] * 2), 1.0
        powers = battery.max_charge_power, battery.max_discharge_power
        charge = battery.capacity, battery.soc_range, battery.initial_soc
        return cls(table, cells, *charge, *powers, **given)

    def smoothed(self, lowest_soc: float) -> Pack:
        return replace(self, curves=Smooth(self.curves, lowest_soc, self.soc_range[1]))

    def warmth(self, temperature: Any) -> Any:
        """Arrhenius's factor on R."""
        if not (self.heat and self.activation_energy):
            return 1.0
        inverse = 1 / temperature - 1 / ROOM_TEMPERATURE
        return math.e ** (self.activation_energy / GAS_CONSTANT * inverse)

    def loss_factor(self, soc: Any, warmth: Any) -> Any:
        """The loss over P², in 1/W."""
        return warmth * self.curves.resistance(soc) / (self.cells * self.curves.voltage(soc) ** 2)

    def terminals(self, power: Any, soc: Any, warmth: Any) -> tuple[Any, Any]:
        """A cell's voltage and current."""
        open_circuit = self.curves.voltage(soc)
        current = power / (self.cells * open_circuit)
        return open_circuit - current * warmth * self.curves.resistance(soc), current
