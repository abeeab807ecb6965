"""The `powertrain.turbine` section: its power, its fuel, its size, its wear and its stops."""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

from pydantic import create_model

from hemsim.errors import BadValueError, Caution, KeyPath, dotted
from hemsim.inputs.sections.base import (
    SHARE,
    Altitude,
    CsvPath,
    FuelPerEnergy,
    Load,
    Pair,
    Rating,
    Section,
    Time,
    Ways,
    column_keys,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.machines import FuelMap, Rated, build_map
from hemsim.inputs.tables.deck import QUANTITIES, read_deck
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Amount, Choice, Either, Measure, Range
from hemsim.model.arrays import quadratic_at
from hemsim.model.deck import Corrected
from hemsim.model.maps import Map
from hemsim.model.powertrain import resized
from hemsim.model.turbine import DeckTurbine, Stops, Turbine, TurbineHealth
from hemsim.wording import format_power

_SHARED_BUS = ("powertrain", "shared_bus")
# The search's work grows as the square of this.
_MOST_SHARING = 16


class ShutdownKeys(Section):
    """Lets the planner stop turbines."""

    start_fuel: Load = default("0 kg")
    min_time: Time = default("0 s")
    above: Altitude | None = None


def build_stops(
    spec: ShutdownKeys | None, shared_bus: bool, has_bus: bool, count: int, context: Context
) -> Stops | None:
    if spec is None:
        return None
    if shared_bus and has_bus and count > _MOST_SHARING:
        problem = f"expected at most {_MOST_SHARING} turbines to share a bus, not {count}"
        raise BadValueError(_SHARED_BUS, problem)
    if not (spec.start_fuel or spec.min_time):
        text = "with no start_fuel and no min_time, turbines may stop and start on every step."
        context.note(("powertrain", "turbine", "shutdown"), text)
    return Stops(spec.start_fuel, spec.min_time, spec.above, shared_bus and has_bus)


_KEY = ("powertrain", "turbine")
_LAWS = ("fuel_law", "lapse_exponent", "critical_altitude")  # which a deck has no use for
_TEMPERATURE_LAPSE = Measure(units.PER_TEMPERATURE, least="0", most="5 %/K")
_BEST_EFFICIENCY = 0.6  # shaft power over the fuel's heat
_LEAST_LIKELY_POWER = 0.5  # of a new turbine's; one is overhauled long before it loses this much
DeckColumns: Any = column_keys("DeckColumns", QUANTITIES)


class DeckKeys(Section):
    """Power and fuel flow against flight condition. `corrected` names those divided by δ·√θ."""

    table: CsvPath
    columns: DeckColumns | None = None
    corrected: Annotated[Corrected, Choice(*get_args(Corrected))] | None = None


if TYPE_CHECKING:
    _From = Section
else:  # `from` is a word of Python's own, so no class statement can declare it
    _From = create_model("From", __base__=Section, **{"from": (Rating, ...)})


class ScalingKeys(_From):
    """The turbine's values are those of one rated `from`, and follow powers of rating / from."""

    sfc_exponent: Annotated[float, Measure(units.NUMBER, least="-1", most="1")] = default("0")
    mass_exponent: Annotated[float, Measure(units.NUMBER, least="0", most="3")] = default("1")

    def ratio(self, rating: float) -> float:
        return rating / float(getattr(self, "from"))


class TurbineHealthKeys(Section):
    """Factors on a new turbine's maximum power and on its fuel flow."""

    power: Annotated[float, Measure(units.FRACTION, least="1 %", most="100 %")] = default("1")
    fuel_flow: Annotated[float, Measure(units.FRACTION, least="1 %", most="200 %")] = default("1")


class TurbineKeys(Rated):
    """Give rating or power_range, and sfc or fuel_map. A deck needs neither."""

    ways: ClassVar[Ways] = (
        *Rated.ways,
        ("power_range", "rating idle"),
        ("fuel_map", "sfc no_load_fuel", "deck"),
        ("deck", " ".join(_LAWS)),
    )

    power_range: Annotated[Pair, Range(Measure(units.POWER, least="0"))] | None = None
    idle: Annotated[Amount, Either(Measure(units.POWER, least="0"), SHARE)] | None = None
    fuel_map: FuelMap | None = None
    sfc: FuelPerEnergy | None = None
    no_load_fuel: Annotated[float, Measure(units.FRACTION, least="0", most="0.99")] | None = None
    fuel_law: Annotated[str, Choice("fixed", "corrected")] = default("fixed")
    lapse_exponent: Annotated[float, Measure(units.NUMBER, least="0", most="5")] = default("0")
    critical_altitude: Altitude | None = None
    temperature_lapse: Annotated[float, _TEMPERATURE_LAPSE] | None = None
    scaling: ScalingKeys | None = None
    deck: DeckKeys | None = None
    health: TurbineHealthKeys | None = None
    shutdown: ShutdownKeys | None = None

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        return _LAWS if "deck" in given else ()

    def mass_at(self, key: KeyPath, rating: float) -> float:
        """With `scaling`, m(rating) = m(from)·r^mass_exponent, where r = rating / from."""
        if self.scaling is None:
            return super().mass_at(key, rating)
        ratio = self.scaling.ratio(rating)
        return float(super().mass_at(key, rating / ratio) * ratio**self.scaling.mass_exponent)

    def fuel_factor(self, rating: float) -> float:
        """r^sfc_exponent."""
        scaling = self.scaling
        return float(scaling.ratio(rating) ** scaling.sfc_exponent) if scaling else 1.0


def build_turbine(spec: TurbineKeys, context: Context) -> Turbine:
    turbine = _from_deck(spec, spec.deck, context) if spec.deck else _from_figures(spec, context)
    _warn_if_too_efficient(turbine, spec.one_of(_KEY, "fuel_map", "sfc", "deck"), context)
    scaling = spec.scaling
    if scaling and scaling.mass_exponent != 1 and not (spec.mass or spec.specific_power):
        text = "unused, since the turbine has no mass or specific_power."
        context.note((*_KEY, "scaling", "mass_exponent"), text)
    if spec.health is None:
        return turbine
    return replace(turbine, health=_health(spec.health, context))


def _health(spec: TurbineHealthKeys, context: Context) -> TurbineHealth:
    """Return the factors, with a warning for one that looks like the change and not the result."""
    if spec.power < _LEAST_LIKELY_POWER:
        text = "leaves under half of the power. It is a factor, so a loss of 5 % is 95 %."
        context.note((*_KEY, "health", "power"), Caution(text))
    if spec.fuel_flow < 1:
        text = "is below a new turbine's. It is a factor, so a rise of 3 % is 103 %."
        context.note((*_KEY, "health", "fuel_flow"), Caution(text))
    return TurbineHealth(spec.power, spec.fuel_flow)


def _warn_if_too_efficient(turbine: Turbine, name: str, context: Context) -> None:
    """Its thermal efficiency is P / (fuel flow · heating value), here at its rating."""
    rating = turbine.power_range[1]
    heat = float(quadratic_at(turbine.fuel_map.coefficients, rating)) * context.fuel_energy
    if rating > _BEST_EFFICIENCY * heat > 0:
        said = (
            f"makes the turbine {rating / heat:.0%} efficient, and over {_BEST_EFFICIENCY:.0%} is "
            "implausible. Check its unit, and for another fuel accounting.fuel_energy."
        )
        context.note((*_KEY, name), Caution(said))


def _from_figures(spec: TurbineKeys, context: Context) -> Turbine:
    powers = context.attempt(_powers, spec, context)
    spec.one_of(_KEY, "fuel_map", "sfc", "deck")
    if spec.fuel_map:
        spec.only_with(_KEY, "sfc, not fuel_map", "no_load_fuel")
        fuel = build_map(spec.fuel_map, (*_KEY, "fuel_map"), context)
        assert isinstance(fuel, Map)  # only a motor's table is split by speed
    else:
        sfc, share = spec.sfc or 0.0, spec.no_load_fuel or 0.0
        fuel = Map(sfc * share * powers[1], sfc * (1 - share))
    if spec.scaling:  # an sfc already follows the rating, but a map is that of one size
        size = spec.scaling.ratio(powers[1]) if spec.fuel_map else 1.0
        fuel = resized(fuel, size, spec.fuel_factor(powers[1]))
    corrected = spec.fuel_law == "corrected"
    if corrected and not (fuel.constant or fuel.quadratic):
        context.note((*_KEY, "fuel_law"), "changes nothing, since there is no no_load_fuel.")
    if spec.critical_altitude is not None and not spec.lapse_exponent:
        text = "the power does not fall above it, since lapse_exponent is 0."
        context.note((*_KEY, "critical_altitude"), Caution(text))
    laws = spec.lapse_exponent, spec.critical_altitude, corrected, spec.temperature_lapse
    return Turbine((powers[0], powers[1]), fuel, *laws)


def _from_deck(spec: TurbineKeys, keys: DeckKeys, context: Context) -> Turbine:
    spec.one_of(_KEY, "deck", "fuel_map", "sfc")
    spec.only_with(_KEY, "sfc or fuel_map, not deck", "no_load_fuel", *_LAWS)
    named = context.named((*_KEY, "deck"), keys.columns)
    options = keys.corrected, context.fuel_density, context.fuel_energy, named
    deck = context.read_csv((*_KEY, "deck", "table"), keys.table, read_deck, *options)
    given = spec.at_most_one(_KEY, "power_range", "rating")
    context.spellings[dotted((*_KEY, "power_range"))] = dotted((*_KEY, given or "deck"))
    rating = spec.rating or deck.rating
    idle, rating = _powers(spec, context) if spec.power_range else (_idle(spec, rating), rating)
    if given and abs(rating / deck.rating - 1) > 1e-3:
        text = f"scales the deck's power and fuel flow by {rating / deck.rating:.4g}."
        context.note((*_KEY, given), text)
    lapse = spec.temperature_lapse
    if lapse is not None and len(set(deck.conditions.isa_offset.tolist())) > 1:
        lapse = None
        context.note((*_KEY, "temperature_lapse"), "unused, since the deck has several days.")
    return DeckTurbine.of(deck, rating, idle, spec.fuel_factor(rating), lapse)


def _powers(spec: TurbineKeys, context: Context) -> Pair:
    if spec.power_range:
        spec.only_with(_KEY, "rating, not power_range", "idle")
    return spec.powers(_KEY, _idle(spec, spec.rating) if spec.rating else None, context)


def _idle(spec: TurbineKeys, rating: float) -> float | None:
    if spec.idle is None:
        return None
    idle = spec.idle.value * (rating if spec.idle.kind is units.FRACTION else 1.0)
    if idle > rating:
        problem = f"expected at most the rating of {format_power(rating)}"
        raise BadValueError((*_KEY, "idle"), problem)
    return idle
