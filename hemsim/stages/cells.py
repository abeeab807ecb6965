"""One step of a real cell, compiled. The plant and the planner share it.

A real cell is flown as a constant one whose coefficients are right for this one step. `settle`
writes them into the stage, from the energy E and the temperature T at which the step starts:

    k = R / (cells·U²) at the step's mean state of charge,    bus power = P − k·P²,

and holds the request within the cell's limits, at both ends of the step. The equations of
`equations.py` then fly it, and `temperature_after_step` adds the third state. The physics is that
of model/battery.py. Only the look-up in the table is written again here, for one point at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from hemsim.model import battery as physics
from hemsim.model.arrays import Array
from hemsim.model.battery import Battery, Cell, CellTable, Thermal
from hemsim.stages.compiling import helper, inlined
from hemsim.stages.equations import Record, clip, limit_battery, power_for, share


def _of_floats(equation: Callable[..., object]) -> Callable[..., float]:
    """One of the model's equations, compiled. Given floats, it returns a float."""
    return cast(Callable[..., float], inlined(equation))


arrhenius_factor = _of_floats(physics.arrhenius_factor)
cell_current = _of_floats(physics.cell_current)
loss_factor = _of_floats(physics.loss_factor)
power_at_voltage = _of_floats(physics.power_at_voltage)
soc_of_integral = _of_floats(physics.soc_of_integral)
temperature_after = _of_floats(physics.temperature_after)
terminal_voltage = _of_floats(physics.terminal_voltage)

# A limit is broken only by more than this share of its scale. The rest is rounding.
ROUNDING = 1e-9
TEMPERATURE_SCALE = 10.0  # K


class Pack(NamedTuple):
    """One system's battery, as compiled code reads it. See model/battery.py for each name."""

    socs: Array
    voltages: Array
    integrals: Array
    temperatures: Array
    resistances: Array  # at the pack's age
    capacity: float
    cells: float
    activation_energy: float
    min_voltage: float
    max_voltage: float
    max_current: float
    max_charge_power: float
    max_discharge_power: float
    heat_capacity: float
    conductance: float
    coolant: float
    max_temperature: float
    ground_conductance: float
    is_constant: float  # 1 if U and R stay the same through any flight, and otherwise 0

    @classmethod
    def of(cls, battery: Battery) -> Pack:
        """Without a cell it is one of 1 V that has the same loss. Without heat it never warms."""
        cell, cells, age = battery.cell, battery.cells, battery.health.resistance
        if cell is None:
            cell, cells, age = Cell(CellTable.constant(1.0, battery.loss_factor), 1.0), 1.0, 1.0
        room, table = physics.ROOM_TEMPERATURE, cell.table
        heat = battery.thermal or Thermal(math.inf, 0.0, room, room)
        columns = table.socs, table.voltages, table.integrals, table.temperatures
        arrays = (*columns, age * table.resistances)
        numbers = (
            (battery.capacity, cells, cell.activation_energy),
            (cell.min_voltage, cell.max_voltage, cell.max_current),
            (battery.max_charge_power, battery.max_discharge_power),
            (heat.heat_capacity, heat.conductance, heat.coolant, heat.max),
            (heat.on_the_ground.conductance, battery.is_constant),
        )
        return cls._make(
            [np.array(each, float, order="C") for each in arrays]
            + [float(each) for group in numbers for each in group]
        )


# Tells a kernel the type of its argument.
ANY_PACK = Pack.of(Battery(1.0, (0.0, 1.0), 1.0))


def pack_of(battery: Battery | None) -> Pack | None:
    """None where the stages say all that there is to say, as they do of a plain battery."""
    return None if battery is None or battery.is_plain else Pack.of(battery)


@inlined
def soc_at(pack: Pack, energy: float) -> float:
    """The share of charge that is left with `energy` J."""
    if pack.is_constant:
        return energy / pack.capacity
    integral = energy / pack.capacity * pack.integrals[-1]
    return soc_of_integral(pack.socs, pack.voltages, pack.integrals, integral)


@inlined
def _between(points: Array, value: float) -> tuple[int, int, float]:
    """The two points around a value, and its share of the way between them. The ends are held."""
    last = len(points) - 1
    if not points[0] < value < points[last]:
        end = 0 if value <= points[0] else last
        return end, end, 0.0
    # Most tables are evenly spaced, and then the first guess is right.
    low = min(int(last * (value - points[0]) / (points[last] - points[0])), last - 1)
    if not points[low] <= value <= points[low + 1]:
        low = int(np.searchsorted(points, value)) - 1
    return low, low + 1, (value - points[low]) / (points[low + 1] - points[low])


@inlined
def warmth_factor(pack: Pack, temperature: float) -> float:
    """Arrhenius's factor on R. It is dear, and so is worked out once for each step."""
    energy = pack.activation_energy
    return arrhenius_factor(energy, temperature) if energy else 1.0


@inlined
def circuit(pack: Pack, soc: float, temperature: float, factor: float) -> tuple[float, float]:
    """A cell's U in V and R in ohm, given the `warmth_factor` at this temperature."""
    if pack.is_constant:
        return pack.voltages[0], factor * pack.resistances[0, 0]
    low, high, along = _between(pack.socs, soc)
    cold, hot, warmth = _between(pack.temperatures, temperature)
    ohms = pack.resistances
    colder = ohms[cold, low] + along * (ohms[cold, high] - ohms[cold, low])
    hotter = ohms[hot, low] + along * (ohms[hot, high] - ohms[hot, low])
    resistance = factor * (colder + warmth * (hotter - colder))
    return pack.voltages[low] + along * (pack.voltages[high] - pack.voltages[low]), resistance


@inlined
def has_limits(pack: Pack) -> bool:
    """Whether it has any on voltage or current."""
    return pack.min_voltage > 0 or min(pack.max_voltage, pack.max_current) < math.inf


@inlined
def power_range(pack: Pack, soc: float, temperature: float, factor: float) -> tuple[float, float]:
    """The pack's least and most power in W that keep a cell's voltage and current in limits."""
    if not has_limits(pack):
        return -math.inf, math.inf
    voltage, resistance = circuit(pack, soc, temperature, factor)
    most = voltage * pack.max_current
    if pack.min_voltage > 0:
        most = min(most, power_at_voltage(voltage, resistance, pack.min_voltage))
    least = power_at_voltage(voltage, resistance, pack.max_voltage)
    return pack.cells * least, pack.cells * most


@inlined
def conductance_of(pack: Pack, stage: Record) -> float:
    """H in W/K, between the pack and its coolant on this step."""
    return pack.ground_conductance if stage.ground_mass else pack.conductance


@inlined
def most_charge(pack: Pack, stage: Record) -> float:
    """The most W with which the pack may be charged on this step, whatever its cells allow."""
    return float(stage.charge_limit if stage.ground_mass else pack.max_charge_power)


@inlined
def heating(pack: Pack, stage: Record) -> float:
    """g in K/W: how much warmer a step ends for each watt that it loses."""
    return temperature_after(
        0.0, 1.0, stage.duration, pack.heat_capacity, conductance_of(pack, stage), 0.0
    )


@inlined
def temperature_after_step(pack: Pack, stage: Record, temperature: float, power: float) -> float:
    """In K, after a settled step at this power in W."""
    loss, capacity = stage.battery_loss * power * power, pack.heat_capacity
    return temperature_after(
        temperature, loss, stage.duration, capacity, conductance_of(pack, stage), pack.coolant
    )


@inlined
def put_battery(pack: Pack, stage: Record, factor: float, least: float) -> None:
    """Give a stage the loss factor k, and the power limits that follow from it and from `least`."""
    stage.battery_loss = factor
    stage.power_min = max(least, 0.0 - most_charge(pack, stage))
    stage.power_max = min(pack.max_discharge_power, 0.5 / factor)  # more would deliver less
    limit_battery(stage)


@helper
def settle(
    pack: Pack,
    stage: Record,
    needed: float,
    energy: float,
    temperature: float,
    request: float,
    covers: np.bool_,
) -> float:
    """Make `stage` that of the true cell under this request, and return the request as held.

    It is held within the limits on voltage, current and temperature, but never below what the
    turbine leaves of the demand `needed`: the flight goes on, and the broken limit is reported.
    If `covers`, a request below that is raised to it.

    The power P sets the charge at the end of the step, on which k and the limits depend, and they
    set P. That fixed point is found by the secant method, inside a bracket.
    """
    first, warmth = soc_at(pack, energy), warmth_factor(pack, temperature)
    first_range = power_range(pack, first, temperature, warmth)
    most_loss = math.inf
    if pack.max_temperature < math.inf:
        room = pack.max_temperature - temperature_after_step(pack, stage, temperature, 0.0)
        most_loss = max(room, 0.0) / heating(pack, stage)

    power, _ = share(stage, needed, request, energy)
    below, above, before, missed = -math.inf, math.inf, power, math.nan
    for _ in range(100):
        last = soc_at(pack, energy - power * stage.duration)
        voltage, resistance = circuit(pack, (first + last) / 2, temperature, warmth)
        factor = loss_factor(voltage, resistance, pack.cells)
        last_range = power_range(pack, last, temperature, warmth)
        coolest = math.sqrt(most_loss / factor) if factor > 0 else math.inf
        put_battery(pack, stage, factor, min(max(first_range[0], last_range[0], -coolest), 0.0))
        least = power_for(stage, needed - stage.load_max)
        most = max(min(first_range[1], last_range[1], coolest), least)
        held = clip(request, least if covers else -math.inf, most)

        miss = share(stage, needed, held, energy)[0] - power
        if abs(miss) <= 1e-12 * abs(power):
            return held
        below, above = (power, above) if miss > 0 else (below, power)
        if above - below <= 1e-13 * (abs(power) + abs(needed)):
            break
        guess = power - miss * (power - before) / (miss - missed)
        if not below < guess < above:
            guess = power + miss if math.isinf(above - below) else (below + above) / 2
        before, missed, power = power, miss, guess
    return float(power)  # a cell with next to no resistance meets its voltage limit in a jump
