"""Measured tables: a machine's points fitted to a convex quadratic, and the fan's speed map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hemsim.errors import Caution
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.columns import UNNAMED, Named, Quantity
from hemsim.inputs.tables.measurements import Measurements
from hemsim.inputs.values import units
from hemsim.model.accounting import FUEL_DENSITY
from hemsim.model.arrays import Array, Indices, groups_of, levels
from hemsim.model.fan import FanMap
from hemsim.model.map_fit import fit_convex, fit_loss_surface
from hemsim.model.maps import Map, SpeedMaps
from hemsim.wording import format_amount, format_power, format_rpm

FUEL_QUANTITIES = {
    "power": Quantity(units.POWER, "", prefers="shaft|^shp"),
    "fuel_flow": Quantity(units.FUEL_FLOW, "", prefers="fuel|^wf", never="air|nox"),
    "fuel_volume": Quantity(units.VOLUME_FLOW, "", never="air|oil"),
    "sfc": Quantity(units.FUEL_PER_ENERGY, ""),
}
FUEL = ("fuel_flow", "fuel_volume", "sfc")  # the ways of giving it, the best first
_RICHEST_FUEL = 120e6  # J/kg, that of hydrogen
_LOSSES = {
    "loss": Quantity(units.POWER, "loss"),
    "efficiency": Quantity(units.FRACTION, "^eta|eff|^η"),
}
MACHINE_QUANTITIES = {
    "motor": {
        **_LOSSES,
        "input": Quantity(units.POWER, "elec|bus|^dc|^in|in$|input"),
        "output": Quantity(units.POWER, ""),
        "speed": Quantity(units.SHAFT_SPEED, "", bare="speed|rpm"),
        "torque": Quantity(units.TORQUE, "torq|trq|moment|^[tqm]$"),
    },
    "generator": {
        **_LOSSES,
        "input": Quantity(units.POWER, "shaft|mech|turbine|^in|in$|input"),
        "output": Quantity(units.POWER, ""),
    },
}
_EXAMPLES = {
    "turbine": "'power [kW]' and 'fuel flow [kg/h]'",
    "motor": "'shaft power [kW]' (or 'speed [rpm]' and 'torque [N m]') and "
    "'electrical power [kW]' (or loss, or efficiency)",
    "generator": "'electrical power [kW]' and 'shaft power [kW]' (or loss, or efficiency)",
}
FAN_QUANTITIES = {
    "altitude": Quantity(units.ALTITUDE, ""),
    "power": Quantity(units.POWER, ""),
    "speed": Quantity(units.FRACTION, "speed|omega|ω"),
}
_FLIGHT_CONDITION = "^alt|altitude|^height|^h$|^fl$|level|mach(?!i)|^k?[tcei]as$|airspeed|^isa|isa$"


def read_machine_map(
    source: Source, machine: str, fuel_density: float = FUEL_DENSITY, named: Named = UNNAMED
) -> tuple[Map | SpeedMaps, list[str]]:
    """Return the map of a turbine, a motor or a generator, and notes on its fit."""
    if machine == "turbine":
        return _fuel_map(source, fuel_density, named)
    columns = Measurements(source, MACHINE_QUANTITIES[machine], named)
    losses = columns.require(_EXAMPLES[machine], "input", "loss", "efficiency")
    outputs = ("output", "torque") if "speed" in columns else ("output",)
    columns.use(losses, "speed", columns.require(_EXAMPLES[machine], *outputs))
    reaches_zero = _screen_losses(columns)
    output, taken = _output(columns), _taken(columns)
    speed = columns.get("speed")
    groups = groups_of(speed)
    if min(map(len, groups)) < 2:  # a test bench does not hold its speed exactly
        groups = groups_of(speed := levels(speed, 0.005 * np.abs(speed).max()))
    columns.warn_of_pooling(groups, output)
    sizes = [len(np.unique(output[rows])) for rows in groups]
    if min(sizes) < 2 and np.median(sizes) < 5 and len(sizes) >= 4 and len(output) >= 12:
        return _from_scatter(columns, output, taken)
    maps = [_fit(columns, rows, output, taken) for rows in groups]
    if reaches_zero:
        maps = [_from_zero(each) for each in maps]
    if len(maps) == 1:
        where = f" at {format_rpm(speed[0])}" * ("speed" in columns)
        return maps[0], [_errors(maps, where, format_power), *columns.notes]
    speeds = tuple(float(speed[rows[0]]) for rows in groups)
    where = f" at {len(speeds)} speeds from {format_rpm(speeds[0])} to {format_rpm(speeds[-1])}"
    return SpeedMaps(speeds, tuple(maps)), [_errors(maps, where, format_power), *columns.notes]


def read_fan_map(source: Source, scale: float, named: Named = UNNAMED) -> tuple[FanMap, list[str]]:
    """Return the fan's corrected speed against altitude and power."""
    example = "'altitude [m]', 'power [kW]' and 'corrected speed'"
    columns = Measurements(source, FAN_QUANTITIES, named)
    columns.use(*(columns.require(example, quantity) for quantity in FAN_QUANTITIES))
    power = columns["power"]
    speed = columns.numbers("speed")  # a percentage in the paper, whose scale expects it as such
    lines = [
        rows[np.argsort(power[rows], kind="stable")] for rows in groups_of(columns["altitude"])
    ]
    for rows in lines:
        if len(rows) < 2 or not np.diff(power[rows]).all():
            problem = "expected two or more powers at this altitude, each only once"
            raise columns.error(problem, row=int(rows[-1]))
    powers, speeds = (tuple(column[rows] for rows in lines) for column in (power, speed))
    return FanMap(np.unique(columns["altitude"]), powers, speeds, scale), columns.notes


def fuel_flow(columns: Measurements, density: float) -> Array:
    """Return the fuel flow in kg/s, however the table gives it."""
    if "fuel_volume" in columns:
        return columns["fuel_volume"] * density
    return columns["fuel_flow"] if "fuel_flow" in columns else columns["sfc"] * columns["power"]


def screen_fuel(
    columns: Measurements, density: float, heating_value: float | Array = _RICHEST_FUEL
) -> None:
    """Leave out the rows that no engine could give."""
    if "fuel_volume" in columns:
        unit = columns.column("fuel_volume").heading.unit.lower()
        gallons = ", in US gallons," if unit.startswith(("gal", "gph")) else ""
        columns.note(f"took the fuel flow by volume{gallons} to weigh {density / 1000:.4g} kg/l.")
    advice = "check the units"
    flow = fuel_flow(columns, density)
    too_good = (columns["power"] > heating_value * flow)[flow >= 0]
    columns.leave_out(flow < 0, "a negative fuel flow", advice)
    columns.leave_out(too_good, "more power than the fuel holds", advice)


def _fuel_map(source: Source, density: float, named: Named) -> tuple[Map, list[str]]:
    example = _EXAMPLES["turbine"]
    columns = Measurements(source, FUEL_QUANTITIES, named)
    columns.use(columns.require(example, "power"), columns.require(example, *FUEL))
    condition = columns.varying(_FLIGHT_CONDITION)
    if condition is not None:
        raise columns.sheet.error(
            "this table has several flight conditions, and a fuel_map is one curve for all. "
            "Give it as powertrain.turbine.deck.table",
            condition,
        )
    screen_fuel(columns, density)
    rows = np.arange(len(columns.rows))
    columns.warn_of_pooling([rows], columns["power"])
    fitted = _fit(columns, rows, columns["power"], fuel_flow(columns, density))
    return fitted, [_errors([fitted], "", lambda flow: format_amount(flow, "kg/s")), *columns.notes]


def _output(columns: Measurements) -> Array:
    return columns["output"] if "output" in columns else columns["speed"] * columns["torque"]


def _taken(columns: Measurements) -> Array:
    output = _output(columns)
    if "efficiency" in columns:
        return np.where(output > 0, output / columns["efficiency"], output * columns["efficiency"])
    return columns["input"] if "input" in columns else output + columns["loss"]


def _screen_losses(columns: Measurements) -> bool:
    """Leave out the rows that say nothing or are impossible. True if some were at zero power."""
    empty = np.zeros(len(columns.rows), bool)
    if "torque" in columns:
        empty = columns["speed"] == 0
    if "efficiency" in columns:
        # An efficiency cannot tell the loss at no power, so a torque map's edges are only padding.
        empty |= (_output(columns) == 0) & (("torque" in columns) | (columns["efficiency"] == 0))
    columns.leave_out(empty, "no power, which say nothing of the losses")
    if "efficiency" in columns:
        advice = "expected an efficiency above 0 and at most 1, or a heading with [%]"
        columns.leave_out(columns["efficiency"] > 1, "an efficiency above 1", advice)
        # Maps are often filled with zeros beyond the machine's envelope.
        columns.leave_out(columns["efficiency"] == 0, "an efficiency of 0")
        columns.leave_out(columns["efficiency"] < 0, "a negative efficiency", advice)
    else:
        gaining = _taken(columns) < _output(columns)
        columns.leave_out(gaining, "an efficiency above 1", "check which column is which")
    return bool(empty.any())


def _from_zero(fitted: Map) -> Map:
    assert fitted.measured
    return replace(fitted, measured=(min(fitted.measured[0], 0.0), fitted.measured[1]))


def _fit(columns: Measurements, rows: Indices, x: Array, y: Array) -> Map:
    if len(np.unique(x[rows])) < 2:
        where = " at this speed" * ("speed" in columns)
        raise columns.error(f"expected two or more different powers{where} to fit", row=rows[0])
    if not (fitted := fit_convex(x[rows], y[rows])):
        problem = "expected the input to rise with the output from the lowest power on"
        raise columns.error(problem, row=rows[0])
    return fitted


def _from_scatter(
    columns: Measurements, output: Array, taken: Array
) -> tuple[SpeedMaps, list[str]]:
    """Return the maps of points that share no speed, such as those read off efficiency contours."""
    speed = columns["speed"]
    columns.refuse(speed <= 0, "expected a speed above 0", "speed")
    fitted, error = fit_loss_surface(speed, output, taken)
    where = f" scattered from {format_rpm(speed.min())} to {format_rpm(speed.max())}"
    notes = [_errors(fitted.maps, where, format_power), *columns.notes]
    if error > 0.015:
        notes.append(Caution(f"one smooth surface misses these efficiencies by {error:.1%} RMS."))
    return fitted, notes


def _errors(maps: Sequence[Map], where: str, show: Callable[[float], str]) -> str:
    points = [(each(each.points[0]), each.points[1]) for each in maps if each.points]
    fitted, measured = np.hstack(points)
    errors = np.abs(fitted - measured)
    return (
        f"convex fit to {len(errors)} points{where}: RMS error "
        f"{show(float(np.sqrt(np.mean(errors**2))))}, largest {show(float(errors.max()))} "
        f"({errors.max() / np.abs(measured).max():.2%} of full scale)."
    )
