"""The `powertrain.battery` section: the pack, its cell, its heat, its health and its life."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from hemsim.errors import BadValueError, Caution, dotted
from hemsim.inputs.sections.base import (
    SHARE,
    CsvPath,
    CsvPaths,
    Fraction,
    Limit,
    Mass,
    Pair,
    Section,
    Ways,
    column_keys,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.tables import cells, cycler_log
from hemsim.inputs.tables.cells import celsius, read_cell_table
from hemsim.inputs.tables.discharges import read_discharges
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Amount, Either, Measure, Price, Priced, Range
from hemsim.model.battery import (
    ROOM_TEMPERATURE,
    Battery,
    Cell,
    CellTable,
    Health,
    Life,
    Thermal,
    loss_factor,
)
from hemsim.model.cell_fit import Tabled, joined

_KEY = ("powertrain", "battery")
_CELL, _THERMAL = (*_KEY, "cell"), (*_KEY, "thermal")
_CHARGE = Measure(units.CHARGE, above="0")
Voltage = Annotated[float, Measure(units.VOLTAGE, above="0")]
Resistance = Annotated[float, Measure(units.RESISTANCE, least="0")]
Temperature = Annotated[
    float, Measure(units.ABSOLUTE_TEMPERATURE, least="-100 degC", most="150 degC")
]
AtLeastOne = Annotated[float, Measure(units.Kind("a number", "1500"), least="1")]
CellColumns: Any = column_keys("CellColumns", cells.QUANTITIES, cycler_log.QUANTITIES)


class _PackCapacity(Either):
    """A pack's capacity, as an energy or a charge. A percentage is meant for its health."""

    def read(self, node: object) -> Amount:
        if self.text(node).rstrip().endswith("%"):
            raise ValueError(
                f"expected {self.expected()}; for the share that a worn pack has left, "
                "give health.capacity"
            )
        return super().read(node)


class CellKeys(Section):
    """One new cell. Give voltage and resistance, a table of them, or discharges to fit."""

    ways: ClassVar[Ways] = (
        ("voltage", "table", "discharges"),
        ("resistance", "resistance_table", "discharges"),
        ("voltage", "resistance_table"),
    )

    voltage: Voltage | None = None
    capacity: Annotated[float, _CHARGE] | None = None
    resistance: Resistance | None = None
    table: CsvPath | None = None
    resistance_table: CsvPaths | None = None
    discharges: CsvPaths | None = None
    columns: CellColumns | None = None
    min_voltage: Voltage | None = None
    max_voltage: Voltage | None = None
    max_current: Annotated[float, Measure(units.CURRENT, above="0")] | None = None
    activation_energy: (
        Annotated[float, Measure(units.ACTIVATION_ENERGY, least="0", most="150 kJ/mol")] | None
    ) = None

    @classmethod
    def rivals(cls, key: str, given: Collection[str]) -> set[str]:
        """A table replaces both figures of a constant cell, though it may be given a resistance."""
        dropped = super().rivals(key, given)
        if "voltage" in dropped and "resistance" in given:
            dropped.add("resistance")
        return dropped


class ThermalKeys(Section):
    """The pack's heat, for each kg of its mass. It starts at the coolant's temperature."""

    specific_heat: Annotated[float, Measure(units.SPECIFIC_HEAT, least="10 J/kg/K")]
    conductance: Annotated[float, Measure(units.SPECIFIC_CONDUCTANCE, least="0")]
    ground_conductance: Annotated[float, Measure(units.SPECIFIC_CONDUCTANCE, least="0")] | None = (
        None
    )
    coolant: Temperature
    initial: Temperature | None = None
    max: Temperature | None = None


class HealthKeys(Section):
    """Factors on a new pack's stored energy and on its resistance."""

    capacity: Annotated[float, Measure(units.FRACTION, least="1 %", most="100 %")] = default("1")
    resistance: Annotated[float, Measure(units.FRACTION, above="0", most="2000 %")] = default("1")


class LifeKeys(Section):
    """Full cycles to the end of the pack's life, and the price and CO2 of making it."""

    cycles: AtLeastOne
    price: Annotated[Priced, Price(Measure(units.PER_ENERGY, least="0"))] | None = None
    co2: Annotated[float, Measure(units.CO2_PER_ENERGY, least="0")] | None = None


class BatteryKeys(Section):
    """One system's battery. Give mass and specific_energy, capacity, or a number of cells."""

    ways: ClassVar[Ways] = (("specific_energy", "capacity", "cells"), ("resistance", "cell"))

    mass: Mass | None = None
    specific_energy: Annotated[float, Measure(units.SPECIFIC_ENERGY, above="0")] | None = None
    capacity: Annotated[Amount, _PackCapacity(Measure(units.ENERGY, above="0"), _CHARGE)] | None = (
        None
    )
    cells: AtLeastOne | None = None
    soc_range: Annotated[Pair, Range(SHARE)]
    initial_soc: Fraction | None = None
    voltage: Voltage | None = None
    resistance: Resistance | None = None
    cell: CellKeys | None = None
    max_charge_power: Limit = default("0 W")
    max_discharge_power: Limit | None = None
    max_ground_charge_power: Limit | None = None
    thermal: ThermalKeys | None = None
    health: HealthKeys | None = None
    life: LifeKeys | None = None


def build_battery(spec: BatteryKeys, context: Context) -> Battery:
    cell = context.attempt(_cell, spec, context)
    pack_loss = context.attempt(_pack_loss, spec, context)
    initial = context.attempt(_initial, spec)
    thermal = context.attempt(_thermal, spec)
    new, discharge = _new_energy(spec, cell, context), spec.max_discharge_power
    health = Health(spec.health.capacity, spec.health.resistance) if spec.health else Health()
    on_ground = spec.max_ground_charge_power
    cells, loss = 0.0, pack_loss or 0.0
    if cell:
        cells = new / cell.energy
        loss = float(loss_factor(cell.open_circuit_voltage(0.5), cell.resistance(0.5), cells))
    battery = Battery(
        capacity=new * health.capacity,
        soc_range=spec.soc_range,
        initial_soc=initial,
        loss_factor=loss * health.resistance,
        max_charge_power=spec.max_charge_power.for_capacity(new),
        max_discharge_power=math.inf if discharge is None else discharge.for_capacity(new),
        max_ground_charge_power=math.inf if on_ground is None else on_ground.for_capacity(new),
        cell=cell,
        cells=cells,
        thermal=thermal,
        health=health,
        is_health_given=spec.health is not None,
        life=_life(spec.life) if spec.life else None,
    )
    if health.resistance < 1:
        text = "is below a new pack's. It is a factor, so a rise by half is 150 %."
        context.note((*_KEY, "health", "resistance"), Caution(text))
    if cell:
        _check_limits(cell, initial or 0.0)
        _warn_of_pack_figures(cell, cells, context)
        _warn_of_temperatures(cell, battery.thermal, context)
    return battery


def _new_energy(spec: BatteryKeys, cell: Cell | None, context: Context) -> float:
    way = spec.one_of(_KEY, "specific_energy", "capacity", "cells")
    if way != "specific_energy":
        context.spellings[dotted((*_KEY, "mass"))] = dotted((*_KEY, way))
    if spec.cells:
        spec.required(_KEY, "cell", "with cells")
        assert cell
        return spec.cells * cell.energy
    if spec.capacity is None:
        return float(spec.specific_energy * spec.required(_KEY, "mass", "without capacity"))
    if spec.capacity.kind is units.CHARGE:
        return float(spec.capacity.value * spec.required(_KEY, "voltage", "with a capacity in Ah"))
    return spec.capacity.value


def _initial(spec: BatteryKeys) -> float:
    low, high = spec.soc_range
    initial = high if spec.initial_soc is None else spec.initial_soc
    if not low <= initial <= high:
        raise BadValueError((*_KEY, "initial_soc"), f"expected a value within [{low:g}, {high:g}]")
    return initial


def _pack_loss(spec: BatteryKeys, context: Context) -> float:
    """R/U² of a pack that is given without a cell."""
    if spec.at_most_one(_KEY, "resistance", "cell") == "cell":
        context.spellings[dotted((*_KEY, "resistance"))] = dotted(_CELL)
    elif spec.resistance:
        return float(spec.resistance / spec.required(_KEY, "voltage", "with resistance") ** 2)
    elif spec.voltage and not (spec.capacity and spec.capacity.kind is units.CHARGE):
        spec.required(_KEY, "resistance", "with voltage")
    elif spec.resistance is None:
        context.note(_KEY, "no resistance is given, so it has no losses.")
    return 0.0


def _cell(battery: BatteryKeys, context: Context) -> Cell | None:
    spec = battery.cell
    if not spec:
        return None
    way = spec.one_of(_CELL, "voltage", "table", "discharges")
    spec.at_most_one(_CELL, "discharges", "resistance_table", "resistance")
    if way != "table":
        spec.at_most_one(_CELL, way, "resistance_table")
    activation = spec.activation_energy or 0.0
    if spec.discharges:
        named = context.named(_CELL, spec.columns, len(spec.discharges))
        options = spec.capacity, activation, named
        cell = context.read_csv((*_CELL, "discharges"), spec.discharges, read_discharges, *options)
    else:
        capacity = spec.required(_CELL, "capacity", f"with {way}")
        if spec.voltage:
            spec.only_with(_CELL, "table or discharges", "columns")
            resistance = spec.required(_CELL, "resistance", "with voltage")
            table = CellTable.constant(spec.voltage, resistance)
        else:
            table = _table(spec, battery.soc_range, context)
        cell = Cell(table, capacity, activation_energy=activation)
    return replace(
        cell,
        min_voltage=spec.min_voltage or 0.0,
        max_voltage=spec.max_voltage or math.inf,
        max_current=spec.max_current or math.inf,
    )


def _table(spec: CellKeys, soc_range: Pair, context: Context) -> CellTable:
    """Return the table of `table`, whose resistance may be in other files or be one value."""
    named = context.named(_CELL, spec.columns, 1 + len(spec.resistance_table or ()))

    def read(name: str, *wanted: str) -> list[Tabled]:
        key = (*_CELL, name)
        parts = context.read_csv(key, getattr(spec, name), read_cell_table, wanted, named)
        low, high = max(each.socs[0] for each in parts), min(each.socs[-1] for each in parts)
        if low > 1e-6 or high < 1 - 1e-6:
            text = f"runs from {low:.0%} to {high:.0%} charge, and is held beyond that."
            is_used = low > soc_range[0] + 1e-6 or high < soc_range[1] - 1e-6
            context.note(key, Caution(text) if is_used else text)
        return parts

    if spec.resistance is not None:
        parts = [*read("table", "voltage"), Tabled.constant(spec.resistance)]
    elif spec.resistance_table:
        parts = read("table", "voltage") + read("resistance_table", "resistance")
    else:
        parts = read("table", "voltage", "resistance")
    if parts[1].temperatures is not None and spec.activation_energy is not None:
        problem = "clashes with the table's column of temperatures; remove one of them"
        raise BadValueError((*_CELL, "activation_energy"), problem)
    inputs = spec.table, spec.resistance_table, spec.resistance, named
    return context.sources.remember(inputs, lambda: joined(*parts), is_file=True)


def _thermal(battery: BatteryKeys) -> Thermal | None:
    spec = battery.thermal
    if not spec:
        return None
    mass = battery.required(_KEY, "mass", "with thermal, whose values are for each kg")
    initial, highest = spec.initial or spec.coolant, spec.max or math.inf
    if initial > highest:
        problem = f"expected at least the pack's temperature at the start, {celsius(initial)}"
        raise BadValueError((*_THERMAL, "max"), problem)
    on_ground = None if spec.ground_conductance is None else spec.ground_conductance * mass
    return Thermal(
        spec.specific_heat * mass,
        spec.conductance * mass,
        spec.coolant,
        initial,
        highest,
        on_ground,
    )


def _life(spec: LifeKeys) -> Life:
    price, currency = (spec.price.amount.value, spec.price.currency) if spec.price else (0.0, "")
    return Life(spec.cycles, price, spec.co2 or 0.0, currency)


def _check_limits(cell: Cell, initial_soc: float) -> None:
    """A cell must keep its limits while it rests at the start."""
    resting = cell.open_circuit_voltage(initial_soc)
    start = f"{resting:.4g} V, at which one cell rests at the start"
    if cell.min_voltage >= resting:
        hint = "; give a cell's limit, not the pack's" * bool(cell.min_voltage > 1.5 * resting)
        raise BadValueError((*_CELL, "min_voltage"), f"expected less than the {start}{hint}")
    if cell.max_voltage < resting * (1 - 1e-9):
        raise BadValueError((*_CELL, "max_voltage"), f"expected at least the {start}")


def _warn_of_pack_figures(cell: Cell, cells: float, context: Context) -> None:
    """The bounds are well beyond any real cell's, since a module may stand in for a cell."""
    top, hourly = float(cell.table.voltages.max()), cell.capacity / 3600
    sag = hourly * cell.resistance(0.5) / cell.table.mean_voltage
    c_rate = cell.max_current / hourly
    signs = {
        f"{top:.4g} V is more than any cell's voltage": top > 5.5,
        f"{hourly:.4g} Ah is more than any cell's capacity": hourly > 700,
        f"its resistance takes {sag:.0%} of its voltage at 1 C": sag > 0.2,
        f"its resistance takes only {sag:.2%} of its voltage at 1 C": 0 < sag < 5e-4,
        f"the whole pack holds only {cells:.3g} of these cells": cells < 0.9,
        f"max_voltage is {cell.max_voltage:.4g} V": 1.5 * top < cell.max_voltage < math.inf,
        f"min_voltage is only {cell.min_voltage:.4g} V": 0 < cell.min_voltage < 0.25 * top,
        f"max_current is {c_rate:.0f} C": 100 < c_rate < math.inf,
    }
    found = [text for text, applies in signs.items() if applies]
    if found:
        advice = "Check the units, and that no figure of a pack is given as a cell's."
        context.note(_CELL, Caution(f"{', and '.join(found)}. {advice}"))


def _warn_of_temperatures(cell: Cell, thermal: Thermal | None, context: Context) -> None:
    if cell.activation_energy and not thermal:
        text = "without battery.thermal the cell stays at 25 °C, and never gains by warming."
        note = Caution(text) if cell.table.discharges else text
        context.note((*_CELL, "activation_energy"), note)
    low, high = cell.table.temperatures[[0, -1]]
    if low == high == ROOM_TEMPERATURE:
        return
    used = {"a pack with no thermal section": ROOM_TEMPERATURE}
    if thermal:
        used = {f"thermal.{name}": getattr(thermal, name) for name in ("initial", "coolant", "max")}
    outside = [
        f"{name} ({celsius(value)})"
        for name, value in used.items()
        if value < math.inf and not low - 0.5 <= value <= high + 0.5
    ]
    if outside:
        text = (
            f"its temperatures run from {celsius(low)} to {celsius(high)}, and the resistance is "
            f"held beyond them. Outside the table: {', '.join(outside)}."
        )
        context.note((*_CELL, "table"), Caution(text))
