"""The `motor` and `generator` sections, and the ratings and maps that they share with `turbine`."""

from typing import Annotated, Any, ClassVar

from hemsim.errors import BadValueError, KeyPath, dotted
from hemsim.inputs.sections.base import (
    CsvPath,
    Efficiency,
    FuelPerEnergy,
    Load,
    Pair,
    Positive,
    Power,
    Rating,
    Section,
    Ways,
    column_keys,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.fan import FanKeys
from hemsim.inputs.tables.maps import FUEL_QUANTITIES, MACHINE_QUANTITIES, read_machine_map
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Measure, Range
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.powertrain import Motor
from hemsim.model.turbine import Turbine
from hemsim.wording import format_power

_WAYS = (("table", "constant linear quadratic"),)
_MOTOR, _GENERATOR = ("powertrain", "motor"), ("powertrain", "generator")
FuelColumns: Any = column_keys("FuelColumns", FUEL_QUANTITIES)
LossColumns: Any = column_keys("LossColumns", MACHINE_QUANTITIES["motor"])


class Machine(Section):
    ways: ClassVar[Ways] = (("specific_power", "mass"),)

    specific_power: Annotated[float, Measure(units.SPECIFIC_POWER, above="0")] | None = None
    mass: Load | None = None

    def mass_at(self, key: KeyPath, rating: float) -> float:
        """0 if it is not given, and so is part of the empty mass."""
        self.at_most_one(key, "specific_power", "mass")
        return rating / self.specific_power if self.specific_power else self.mass or 0.0


class Rated(Machine):
    aliases: ClassVar[dict[str, str]] = dict.fromkeys(
        ("power", "max_power", "rated_power"), "rating"
    )

    rating: Rating | None = None
    power_range: Annotated[Pair, Range(Measure(units.POWER))] | None = None

    def powers(self, key: KeyPath, lowest: float | None, context: Context) -> Pair:
        """The range of power. `lowest` goes with a rating."""
        self.one_of(key, "power_range", "rating")
        if self.power_range:
            if self.power_range[1] <= 0:
                raise BadValueError((*key, "power_range"), "expected a highest power above 0")
            return self.power_range
        assert self.rating
        context.spellings[dotted((*key, "power_range"))] = dotted((*key, "rating"))
        if lowest is None and context.was_replaced((*key, "power_range")):
            context.note((*key, "rating"), "replaces power_range, so the lowest power is 0.")
        return lowest or 0.0, self.rating


class FuelMap(Section):
    """Fuel flow against shaft power, as coefficients or as a table to fit."""

    ways: ClassVar[Ways] = _WAYS

    constant: Annotated[float, Measure(units.FUEL_FLOW, least="0")] | None = None
    linear: FuelPerEnergy | None = None
    quadratic: Annotated[float, Measure(units.FUEL_CURVATURE, least="0")] | None = None
    table: CsvPath | None = None
    columns: FuelColumns | None = None


class LossMap(Section):
    """Input power against output power, as coefficients or as a table to fit."""

    ways: ClassVar[Ways] = _WAYS

    constant: Power | None = None
    linear: Positive | None = None
    quadratic: Annotated[float, Measure(units.PER_POWER, least="0")] | None = None
    table: CsvPath | None = None
    columns: LossColumns | None = None


def build_map(spec: FuelMap | LossMap, key: KeyPath, context: Context) -> Map | SpeedMaps:
    spec.one_of(key, "linear", "table")
    if spec.table:
        spec.only_with(key, "linear, not table", "constant", "quadratic")
        options = key[1], context.fuel_density, context.named(key, spec.columns)
        return context.read_csv((*key, "table"), spec.table, read_machine_map, *options)
    spec.only_with(key, "table", "columns")
    assert spec.linear
    return Map(spec.constant or 0.0, spec.linear, spec.quadratic or 0.0)


class GeneratorKeys(Machine):
    """Give loss_map or efficiency. A generator is rated as its turbine."""

    ways: ClassVar[Ways] = (*Machine.ways, ("loss_map", "efficiency"))

    loss_map: LossMap | None = None
    efficiency: Efficiency | None = None


class MotorKeys(Rated, GeneratorKeys):
    """Give rating or power_range, whose negative minimum lets it generate, and its losses."""

    ways: ClassVar[Ways] = (*GeneratorKeys.ways, ("power_range", "rating"))

    gear_ratio: Positive | None = None


def _losses(spec: GeneratorKeys, key: KeyPath, context: Context) -> Map | SpeedMaps:
    spec.one_of(key, "loss_map", "efficiency")
    if spec.loss_map:
        return build_map(spec.loss_map, (*key, "loss_map"), context)
    assert spec.efficiency
    return Map(linear=1 / spec.efficiency)


def build_generator(spec: GeneratorKeys, turbine: Turbine, context: Context) -> Map:
    losses = _losses(spec, _GENERATOR, context)
    assert isinstance(losses, Map)  # only a motor's table is split by speed
    _note_free_energy(losses, 0.0, turbine.power_range[1], _GENERATOR, context)
    return losses


def build_motor(spec: MotorKeys, fan: FanKeys, context: Context) -> Motor:
    powers = context.attempt(spec.powers, _MOTOR, None, context)
    losses, low, high = _losses(spec, _MOTOR, context), powers[0], powers[1]
    if spec.efficiency and spec.efficiency < 1 and low < 0:
        per_megawatt = (1 / spec.efficiency - 1) / high * 1e6
        raise BadValueError(
            (*_MOTOR, "efficiency"),
            "one efficiency cannot describe a motor that also generates, since it would then give "
            "out more than it takes in. For this efficiency at full power, write "
            f"loss_map: {{linear: 1, quadratic: {per_megawatt:.4g} /MW}}",
        )
    if isinstance(losses, SpeedMaps) and not (fan.speed_map or fan.map):
        reason = (
            "(or fan.speed_map) because the motor's table has several speeds. "
            "The motor turns at motor.gear_ratio times this"
        )
        fan.required(("powertrain", "fan"), "speed", reason)
    elif isinstance(losses, Map) and spec.gear_ratio:
        context.note((*_MOTOR, "gear_ratio"), "unused, since the losses do not depend on speed.")
    for each in losses.maps if isinstance(losses, SpeedMaps) else (losses,):
        if _note_free_energy(each, low, high, _MOTOR, context):
            break
    return Motor((low, high), losses, spec.gear_ratio or 1.0)


def _note_free_energy(losses: Map, low: float, high: float, key: KeyPath, context: Context) -> bool:
    """Say so if a map has negative losses anywhere in its machine's range."""
    least, loss = losses.least_loss(low, high)
    if loss < -1e-6 * high:
        context.note(
            (*key, "loss_map"),
            f"at {format_power(least)} this gives out {format_power(-loss)} more than it takes in.",
        )
    return loss < -1e-6 * high
