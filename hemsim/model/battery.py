"""The battery: what it stores, what it loses as heat, and the power that its cells allow.

A cell is an open-circuit voltage U behind a resistance R, the internal-resistance ("Rint")
equivalent circuit. Both may depend on the state of charge s, which is the share of charge left,
and R on the temperature T too. The circuit has no memory, so it errs for about a minute after a
step in load. A pack is a number of equal cells that share its load and have one temperature, so
it does not matter which of them are in series.

Power is always chemical power P = U·I, the rate at which the stored energy falls. It is positive
in discharge. Units are SI, with T in K and charge in A s. docs/cells.md has the keys and limits.

The equations come first, as functions of floats or arrays. None calls another or takes an object,
so compiled code can use them as they are. The classes below only supply their arguments.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar, cast

import numpy as np

from hemsim.model.arrays import Array, PerStep

GAS_CONSTANT = 8.314462618  # J/(mol K)
ZERO_CELSIUS = 273.15  # K
ROOM_TEMPERATURE = 298.15  # K, at which a resistance is stated

# A result is one number or an array, as the state of charge or the power was.
Value = TypeVar("Value", float, Array)


def cell_current(open_circuit: PerStep, power: PerStep) -> PerStep:
    """A cell's current in A, while its chemistry gives `power` in W: I = P / U."""
    return power / open_circuit


def terminal_voltage(open_circuit: PerStep, resistance: PerStep, power: PerStep) -> PerStep:
    """A cell's terminal voltage in V, while its chemistry gives `power` in W: V = U − R·P / U."""
    return open_circuit - resistance * power / open_circuit


def loss_factor(open_circuit: PerStep, resistance: PerStep, cells: float) -> PerStep:
    """The k, in 1/W, by which a pack at power P loses k·P² as heat.

    Joule's law gives cells·I²·R with I = P / (cells·U), so k = R / (cells·U²).
    """
    return resistance / (cells * open_circuit**2)


def power_at_voltage(open_circuit: PerStep, resistance: PerStep, voltage: float) -> PerStep:
    """A cell's chemical power in W when its terminals are at `voltage`: P = U·(U − V) / R.

    A cell with no resistance is given a trace of one, so that the result is huge but defined.
    """
    return open_circuit * (open_circuit - voltage) / (resistance + 1e-30)


def arrhenius_factor(activation_energy: float, temperature: PerStep) -> PerStep:
    """R(T) / R(25 °C) by Arrhenius's law: exp(Ea/R_gas · (1/T − 1/298.15 K)), with Ea in J/mol."""
    exponent = activation_energy / GAS_CONSTANT * (1 / temperature - 1 / ROOM_TEMPERATURE)
    factor: PerStep = np.exp(exponent)
    return factor


def tabled_resistance(
    socs: Array, temperatures: Array, resistances: Array, soc: PerStep, temperature: PerStep
) -> PerStep:
    """R in ohm, linear in s and in T between a table's points, and held beyond them.

    `resistances` has a row for each temperature. A row's weight is 1 at its own temperature, and
    falls to 0 at its neighbours'.
    """
    if len(temperatures) == 1:
        return np.interp(soc, socs, resistances[0])  # type: ignore[no-any-return]
    position = np.interp(temperature, temperatures, np.arange(len(temperatures)))
    total = 0.0 * (soc + position)
    for row in range(len(temperatures)):
        weight = np.maximum(1 - np.abs(position - row), 0.0)
        total = total + weight * np.interp(soc, socs, resistances[row])
    return total


def voltage_integral(socs: Array, voltages: Array, integrals: Array, soc: PerStep) -> PerStep:
    """∫₀ˢU ds in V, which times a cell's capacity is the energy that it holds.

    `integrals` is its value at each of `socs`. U is straight between them, so the trapezium rule
    is exact. Beyond 0 and 1, where only a flight that breaks its limits goes, U is held.
    """
    inside = np.minimum(np.maximum(soc, 0.0), 1.0)
    row = np.searchsorted(socs[1:-1], inside)
    voltage = np.interp(inside, socs, voltages)
    within = integrals[row] + (inside - socs[row]) * (voltages[row] + voltage) / 2
    return within + (soc - inside) * voltage


def soc_of_integral(socs: Array, voltages: Array, integrals: Array, integral: PerStep) -> PerStep:
    """The exact inverse of `voltage_integral`.

    Where U is straight in s, U² is straight in ∫U ds. That gives U at the unknown s, and the
    trapezium rule then gives s.
    """
    inside = np.minimum(np.maximum(integral, 0.0), integrals[-1])
    row = np.searchsorted(integrals[1:-1], inside)
    share = (inside - integrals[row]) / (integrals[row + 1] - integrals[row])
    voltage = np.sqrt((1 - share) * voltages[row] ** 2 + share * voltages[row + 1] ** 2)
    within = socs[row] + 2 * (inside - integrals[row]) / (voltages[row] + voltage)
    soc: PerStep = within + (integral - inside) / voltage
    return soc


def temperature_after(
    temperature: PerStep,
    loss: PerStep,
    duration: PerStep,
    heat_capacity: float,
    conductance: float,
    coolant: float,
) -> PerStep:
    """The pack's temperature in K after `duration` seconds of a constant `loss` in W.

    One lump of heat capacity C in J/K is cooled by Newton's law, through H in W/K:

        C·dT/dt = loss − H·(T − coolant)

    Its exact solution is T∞ + (T − T∞)·exp(−x), with T∞ = coolant + loss/H and x = H·δ/C. It is
    written here as the first rate of change times δ·(1 − exp(−x))/x, which holds at H = 0 too.
    """
    x = conductance * duration / heat_capacity + 1e-300
    rate = (loss - conductance * (temperature - coolant)) / heat_capacity
    return temperature - rate * duration * np.expm1(-x) / x


class Discharge(NamedTuple):
    """A measured discharge, beside the voltage that the fitted table gives at its currents."""

    label: str
    charge: Array  # drawn since full, in A s
    current: Array
    voltage: Array
    fitted: Array


@dataclass(frozen=True, eq=False)
class CellTable:
    """U and R at rising states of charge from 0 to 1, joined by straight lines.

    `resistances` has a row for each of the rising `temperatures`. `discharges` holds the
    measurements that the table was fitted to, if any.
    """

    socs: Array
    voltages: Array
    resistances: Array
    temperatures: Array = field(default_factory=lambda: np.array([ROOM_TEMPERATURE]))
    discharges: tuple[Discharge, ...] = ()

    @staticmethod
    @lru_cache(maxsize=16)  # so that equal cells compare as equal
    def constant(voltage: float, resistance: float) -> CellTable:
        return CellTable(np.array([0.0, 1.0]), np.full(2, voltage), np.full((1, 2), resistance))

    @cached_property
    def integrals(self) -> Array:
        """∫₀ˢU ds at each of `socs`, in V."""
        strips = np.diff(self.socs) * (self.voltages[1:] + self.voltages[:-1]) / 2
        return np.concatenate(([0.0], np.cumsum(strips)))

    @property
    def mean_voltage(self) -> float:
        return float(self.integrals[-1])

    @cached_property
    def is_flat(self) -> bool:
        """Whether U and R are the same at every s and T."""
        return not (np.ptp(self.voltages) or np.ptp(self.resistances))

    @property
    def fit_error(self) -> float | None:
        """The RMS error in V over all the measured discharges, if it was fitted to any."""
        if not self.discharges:
            return None
        errors = np.hstack([each.fitted - each.voltage for each in self.discharges])
        return float(np.sqrt(np.mean(errors**2)))


@dataclass(frozen=True)
class Cell:
    """One new cell. The limits are on its terminal voltage and on its discharge current."""

    table: CellTable
    capacity: float  # A s
    min_voltage: float = 0.0
    max_voltage: float = math.inf
    max_current: float = math.inf
    activation_energy: float = 0.0  # J/mol

    @property
    def energy(self) -> float:
        """capacity · ∫₀¹U ds, in J."""
        return self.capacity * self.table.mean_voltage

    @property
    def has_limits(self) -> bool:
        return self.min_voltage > 0 or min(self.max_voltage, self.max_current) < math.inf

    def open_circuit_voltage(self, soc: Value) -> Value:
        return cast(Value, np.interp(soc, self.table.socs, self.table.voltages))

    def resistance(self, soc: Value, temperature: PerStep = ROOM_TEMPERATURE) -> Value:
        table = self.table
        tabled = tabled_resistance(
            table.socs, table.temperatures, table.resistances, soc, temperature
        )
        return cast(Value, tabled * arrhenius_factor(self.activation_energy, temperature))


@dataclass(frozen=True)
class Thermal:
    """One pack as a single lump. The three temperatures are in K."""

    heat_capacity: float  # J/K
    conductance: float  # W/K, to the coolant
    coolant: float
    initial: float
    max: float = math.inf
    ground_conductance: float | None = None  # W/K during a turnaround, where that is another

    @property
    def on_the_ground(self) -> Thermal:
        """The same lump during a turnaround."""
        if self.ground_conductance is None:
            return self
        return replace(self, conductance=self.ground_conductance)

    def after(self, temperature: Value, loss: PerStep, duration: PerStep) -> Value:
        """See `temperature_after`. It is linear in the temperature and in the loss."""
        lump = self.heat_capacity, self.conductance, self.coolant
        return cast(Value, temperature_after(temperature, loss, duration, *lump))


class Health(NamedTuple):
    """Factors on a new pack's stored energy and on its resistance."""

    capacity: float = 1.0
    resistance: float = 1.0


class Life(NamedTuple):
    """Full cycles to the end of a pack's life, and the price and kg of CO2 of making 1 J of it.

    Wear is in proportion to throughput: each J that leaves the pack uses up 1/cycles J of pack.
    """

    cycles: float
    price: float = 0.0
    co2: float = 0.0
    currency: str = ""

    @property
    def wear_price(self) -> float:
        """For each J of chemical energy that leaves the pack."""
        return self.price / self.cycles

    @property
    def wear_co2(self) -> float:
        """In kg, for each J of chemical energy that leaves the pack."""
        return self.co2 / self.cycles


@dataclass(frozen=True)
class Battery:
    """One system's pack. Its powers, and the limits on them, are chemical powers.

    `capacity` is the energy in J that it holds when full, and `loss_factor` is its k at half
    charge and 25 °C. Both already allow for `health`. Without a `cell`, k is all that is known
    of U and R, and the methods that give a voltage, a resistance or a current do not apply.
    """

    capacity: float
    soc_range: tuple[float, float]
    initial_soc: float
    loss_factor: float = 0.0  # 1/W
    max_charge_power: float = 0.0
    max_discharge_power: float = math.inf
    cell: Cell | None = None
    cells: float = 0.0  # their number, which need not be whole
    thermal: Thermal | None = None
    health: Health = field(default_factory=Health)
    life: Life | None = None
    is_health_given: bool = False  # by the user, if only as that of a new pack
    max_ground_charge_power: float = math.inf  # from a charger; `max_charge_power` is for the air

    @property
    def new_capacity(self) -> float:
        """The new pack's energy in J, to which a C-rate and a life in cycles refer."""
        return self.capacity / self.health.capacity

    @property
    def initial_energy(self) -> float:
        return float(self.energy_at(self.initial_soc))

    @property
    def initial_temperature(self) -> float:
        return self.thermal.initial if self.thermal else ROOM_TEMPERATURE

    @property
    def is_constant(self) -> bool:
        """Whether U and R stay the same all through any flight."""
        cell = self.cell
        return not cell or (cell.table.is_flat and not (self.thermal and cell.activation_energy))

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is constant and has no temperature, so that its limits only cap its power."""
        return self.is_constant and not self.thermal

    @property
    def peak_power(self) -> float:
        """The discharge limit, a plain cell's, or 1/(2·k), past which more current gives less."""
        matched = 1 / (2 * self.loss_factor) if self.loss_factor else math.inf
        if self.cell and self.cell.has_limits and self.is_plain:
            matched = min(matched, max(float(self.most_power(0.5)), 0.0))
        return min(self.max_discharge_power, matched)

    @property
    def peak_charge_power(self) -> float:
        """The charge limit, or a plain cell's."""
        if self.cell and self.cell.has_limits and self.is_plain:
            return min(self.max_charge_power, max(-float(self.least_power(0.5)), 0.0))
        return self.max_charge_power

    def energy_at(self, soc: Value) -> Value:
        """The stored energy in J: E(s) = capacity · ∫₀ˢU ds / ∫₀¹U ds."""
        if not self.cell or self.cell.table.is_flat:
            return soc * self.capacity
        table = self.cell.table
        integral = voltage_integral(table.socs, table.voltages, table.integrals, soc)
        return cast(Value, integral / table.mean_voltage * self.capacity)

    def soc_at(self, energy: Value) -> Value:
        """The inverse of `energy_at`."""
        if not self.cell or self.cell.table.is_flat:
            return energy / self.capacity
        table = self.cell.table
        integral = energy / self.capacity * table.mean_voltage
        return cast(Value, soc_of_integral(table.socs, table.voltages, table.integrals, integral))

    def circuit(self, soc: Value, temperature: PerStep = ROOM_TEMPERATURE) -> tuple[Value, Value]:
        """The U and R of one of its cells, at their age."""
        assert self.cell
        resistance = self.cell.resistance(soc, temperature) * self.health.resistance
        return self.cell.open_circuit_voltage(soc), resistance

    def loss_factor_at(self, soc: Value, temperature: PerStep = ROOM_TEMPERATURE) -> Value:
        """k(s, T) in 1/W. A step takes it at its mean s and its starting T."""
        if not self.cell:
            return self.loss_factor + 0.0 * soc
        return cast(Value, loss_factor(*self.circuit(soc, temperature), self.cells))

    def cell_current(self, power: PerStep, soc: Value) -> Value:
        """In A, while the pack gives `power`."""
        assert self.cell
        return cast(Value, cell_current(self.cell.open_circuit_voltage(soc), power / self.cells))

    def cell_voltage(
        self, power: PerStep, soc: Value, temperature: PerStep = ROOM_TEMPERATURE
    ) -> Value:
        """At a cell's terminals, in V, while the pack gives `power`."""
        return cast(Value, terminal_voltage(*self.circuit(soc, temperature), power / self.cells))

    def most_power(self, soc: Value, temperature: PerStep = ROOM_TEMPERATURE) -> Value:
        """The pack's highest power in W that keeps a cell's `min_voltage` and `max_current`.

        It is negative where U itself is below `min_voltage`.
        """
        if not self.cell:
            return math.inf + 0.0 * soc
        voltage, resistance = self.circuit(soc, temperature)
        sagging = power_at_voltage(voltage, resistance, self.cell.min_voltage or -math.inf)
        each: PerStep = np.minimum(sagging, voltage * self.cell.max_current)
        return cast(Value, self.cells * each)

    def least_power(self, soc: Value, temperature: PerStep = ROOM_TEMPERATURE) -> Value:
        """The pack's lowest power in W that keeps `max_voltage`: a charge, and so negative."""
        if not self.cell:
            return -math.inf + 0.0 * soc
        each = power_at_voltage(*self.circuit(soc, temperature), self.cell.max_voltage)
        return cast(Value, self.cells * each)
