"""The `powertrain.fan` section."""

from collections.abc import Collection
from typing import Annotated, Any, ClassVar

from hemsim.errors import BadValueError
from hemsim.inputs.sections.base import (
    CsvPath,
    Efficiency,
    Fraction,
    Pair,
    Section,
    Ways,
    column_keys,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.tables.columns import Named
from hemsim.inputs.tables.maps import FAN_QUANTITIES, read_fan_map
from hemsim.inputs.tables.propeller import QUANTITIES, read_propeller_map
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Measure, Range
from hemsim.model.fan import Fan
from hemsim.model.propeller import (
    ActuatorDisc,
    FixedPitchPropeller,
    MappedPropeller,
    Propeller,
    PropellerCurve,
)

_KEY = ("powertrain", "fan")
_DIAMETER = Measure(units.Kind("a diameter", "2.7 m"), least="1 cm", most="50 m")
FanColumns: Any = column_keys("FanColumns", QUANTITIES, FAN_QUANTITIES)


class FanKeys(Section):
    """The fan or propeller. Give efficiency, or a diameter with profile_efficiency or a map."""

    ways: ClassVar[Ways] = (
        ("efficiency", "diameter"),
        ("efficiency", "profile_efficiency", "map"),
        ("speed", "speed_map"),
    )

    efficiency: Efficiency = default("1")
    diameter: Annotated[float, _DIAMETER] | None = None
    profile_efficiency: Efficiency | None = None
    map: CsvPath | None = None
    recovery_efficiency: Fraction = default("0")
    speed: Annotated[float, Measure(units.SHAFT_SPEED, least="1 rpm")] | None = None
    speed_map: CsvPath | None = None
    speed_scale: Annotated[float, Measure(units.SHAFT_SPEED, above="0")] = default("1.567 rpm")
    speed_range: Annotated[Pair, Range(Measure(units.SHAFT_SPEED, least="0"))] | None = None
    columns: FanColumns | None = None

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        return ["speed_scale"] * ("speed_map" not in given) + ["efficiency"] * ("diameter" in given)


def build_fan(spec: FanKeys, context: Context) -> Fan:
    files = [path for path in (spec.map, spec.speed_map) if path]
    if not files:
        spec.only_with(_KEY, "map or speed_map", "columns")
    named = context.named(_KEY, spec.columns, len(files))
    speed_map = None
    if spec.at_most_one(_KEY, "speed_map", "speed") is None and not spec.map:
        spec.only_with(_KEY, "speed_map or speed", "speed_range")
    elif spec.speed_map:
        key = (*_KEY, "speed_map")
        speed_map = context.read_csv(key, spec.speed_map, read_fan_map, spec.speed_scale, named)
    propeller = _propeller(spec, named, context)
    best = propeller.best_efficiency if propeller else spec.efficiency
    return Fan(best, spec.recovery_efficiency, speed_map, spec.speed_range, spec.speed, propeller)


def _propeller(spec: FanKeys, named: Named, context: Context) -> Propeller | None:
    given = [name for name in ("map", "profile_efficiency", "diameter") if getattr(spec, name)]
    if not given:
        return None
    if "efficiency" in spec.model_fields_set:
        problem = f"clashes with {given[0]}, by which it follows the thrust; remove it"
        raise BadValueError((*_KEY, "efficiency"), problem)
    way = spec.one_of(_KEY, "profile_efficiency", "map")
    diameter = spec.required(_KEY, "diameter", f"with {way}")
    if spec.map is None:
        return ActuatorDisc(diameter, spec.profile_efficiency or 1.0)
    table = context.read_csv((*_KEY, "map"), spec.map, read_propeller_map, named)
    if not isinstance(table, PropellerCurve):
        return MappedPropeller(table, diameter, spec.required(_KEY, "speed", "with map"))
    spec.at_most_one(_KEY, "map", "speed_map")
    if spec.speed:
        context.note((*_KEY, "speed"), "unused, since a fixed-pitch propeller finds its own.")
    return FixedPitchPropeller(table, diameter)
