"""What a sizing study is asked: the keys to vary, the objective, the requirements, the weights."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from hemsim.errors import InputError, KeyPath, Place, dotted, quoted, suggest
from hemsim.inputs.documents.compose import key_path, spelt_path, split_overrides
from hemsim.inputs.documents.tree import Text, locate
from hemsim.inputs.loader import Document
from hemsim.inputs.sections.mission import MissionKeys
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Measure, Reader, Several, Whole
from hemsim.inputs.values.numbers import level_in_feet, split_number, tidy, to_float
from hemsim.model.accounting import OBJECTIVE_FIGURES
from hemsim.model.mission import Mission
from hemsim.simulation.constraints import LIMITS
from hemsim.studies.sweeps.points import check_key

Ranges: TypeAlias = Mapping[str, Any] | Iterable[str]
Weights: TypeAlias = str | Iterable[float]

MOST_KEYS = 12
_EXAMPLE = "'powertrain.battery.mass=100 kg:900 kg'"
SAVING, MARGIN = "saving_percent", "margins."
# The summary's numbers, and their units. A cost's is the mission's currency.
_UNITS = {
    **dict.fromkeys(("fuel_kg", "co2_kg", "total_co2_kg", "takeoff_mass_kg"), "kg"),
    **dict.fromkeys(("reserve_fuel_kg", "fuel_loaded_kg"), "kg"),
    **dict.fromkeys(("battery_energy_MJ", "total_energy_MJ", "reserve_energy_MJ"), "MJ"),
    **dict.fromkeys(("duration_s", "block_time_s"), "s"),
    **dict.fromkeys(("final_soc", "cost", "objective_value", "turbine_starts", "steps"), ""),
    "distance_km": "km",
    SAVING: "%",
    **{MARGIN + each.name: each.unit for each in LIMITS.values() if each.kind != "outcome"},
}
_SIDES = re.compile(r"([^<>=≤≥]+)(<=?|>=?|≤|≥)([^<>=≤≥]+)")


# The keys to vary


@dataclass(frozen=True)
class Variable:
    """A key that the search may change, between two ends and in the unit of the first."""

    key: str
    low: float
    high: float
    unit: str
    reader: Reader

    @property
    def whole(self) -> bool:
        return isinstance(self.reader, Whole)

    def text(self, value: float) -> str:
        """As `--set` takes it, with every digit."""
        return f"{repr(float(value) + 0.0).removesuffix('.0')} {self.unit}".strip()

    def read(self, text: str) -> float:
        """Another value of this key, in this unit."""
        number, unit = _split(text, self.reader)
        if unit == self.unit or not number:
            return number
        self.reader.read(text)
        try:
            given, wanted = units.parse_unit(unit), units.parse_unit(self.unit)
            if given.dimension == wanted.dimension:
                return float(f"{number * given.factor / wanted.factor:.15g}")
        except ValueError:
            pass  # not every unit has a size: a C-rate, a currency
        raise ValueError(f"expected a value in {self.unit or 'no unit'}, not {quoted(text)}")

    def in_file(self, document: Document) -> float:
        """The mission's own value, or NaN if it has none within the range."""
        _, node = locate(document.tree, spelt(self.key))
        with contextlib.suppress(ValueError):
            if isinstance(node, Text) and self.low <= (value := self.read(node)) <= self.high:
                return value
        return math.nan


def spelt(key: str) -> KeyPath:
    """The same for every way of writing a key."""
    return spelt_path(key, MissionKeys)[0]


def read_variables(vary: Ranges, origin: str) -> tuple[Variable, ...]:
    """From 'KEY=LOW:HIGH' texts, or a mapping to 'LOW:HIGH' or to a pair."""
    found: dict[KeyPath, Variable] = {}
    for key, ends in split_overrides(vary):
        check_key(key, Place(origin))
        try:
            if spelt(key) in found:
                raise ValueError("this key is varied twice; give it once")
            found[spelt(key)] = _variable(key, ends)
        except ValueError as error:
            raise InputError(str(error), Place(origin), key) from None
    if not 0 < len(found) <= MOST_KEYS:
        expected = f"from 1 to {MOST_KEYS} keys" if found else f"a range such as {_EXAMPLE}"
        raise InputError(f"expected {expected}", Place(origin))
    return tuple(found.values())


def _variable(key: str, given: Any) -> Variable:
    reader = _reader(key)
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else None
    ends = [tidy(str(each)) for each in (str(given).split(":") if parts is None else parts)]
    if len(ends) != 2 or not all(ends):
        extra = ", with no count, and times as '90 min'" * (len(ends) > 2)
        raise ValueError(f"expected LOW:HIGH, as in {_EXAMPLE}{extra}")
    ends = units.heights_in_one_unit(ends)
    (low, unit), (high, other) = (_split(end, reader) for end in ends)
    # An end that is not a value by itself takes the other's unit.
    if not unit and (not low or _fault(reader, ends[0])):
        unit = other
    elif not other and _fault(reader, ends[1]):
        ends[1] = f"{ends[1]} {unit}"
    variable = Variable(key, low, high, unit, reader)
    high = variable.read(ends[1])
    if low >= high:
        raise ValueError(
            f"expected the lower end first, as in '{ends[1]}:{ends[0]}'"
            if low > high
            else "expected two different ends; to hold a key at one value, set it instead"
        )
    # A battery may have any mass above 0, so that is what a range from 0 means.
    inside = low + 1e-6 * (high - low)
    if not low and not variable.whole and _fault(reader, variable.text(low)):
        low = float(f"{inside:.1g}")
    for end in (high, low):
        reader.read(variable.text(end))
    return replace(variable, low=low, high=high)


def _reader(key: str) -> Reader:
    path = key_path(key)
    entry = entry_at(path)
    if isinstance(entry, Several):
        if isinstance(path[-1], int):
            return entry.item
        raise ValueError(f"holds several numbers; vary one of them, as in {key}.1")
    if not isinstance(entry, Reader) or not entry.numeric:
        raise ValueError("is not a number, so it has no range; a sweep can list its values")
    return entry


def _fault(reader: Reader, text: str) -> bool:
    try:
        reader.read(text)
    except ValueError:
        return True
    return False


def _split(text: str, reader: Reader) -> tuple[float, str]:
    number, unit = split_number(level_in_feet(tidy(text)))
    if not number:
        raise ValueError(f"expected a number and then its unit, not {quoted(text)}")
    if isinstance(reader, Measure) and reader.kind is units.TIME and re.search(r"\d", unit):
        return reader.read(text) / 60, "min"  # as in 1 h 30 min
    return to_float(number), unit


# The objective and the requirements


@dataclass(frozen=True)
class Quantity:
    """A figure of the summary, or the varied key with this `index`."""

    name: str
    unit: str
    index: int | None = None


class Requirement(NamedTuple):
    quantity: Quantity
    at_least: bool
    bound: float
    text: str


def read_quantity(
    name: str, variables: Sequence[Variable], missions: Sequence[Mission], origin: str
) -> Quantity:
    """It must mean the same in each of the missions."""
    name = str(name).strip()
    for index, variable in enumerate(variables):
        if spelt(name) == spelt(variable.key):
            return Quantity(variable.key, variable.unit, index)
    figure = {each.lower(): each for each in _UNITS}.get(name.lower().removesuffix(".margin"))
    if figure == "objective_value" or name == "objective":
        figure = OBJECTIVE_FIGURES[_common(missions, "objective", origin)]
    figure = figure or OBJECTIVE_FIGURES.get(name.lower())
    if figure:
        unit = _common(missions, "currency", origin) if figure == "cost" else _UNITS[figure]
        return Quantity(figure, unit)
    if isinstance(entry_at(key_path(name)), Reader):
        raise InputError("is not varied, so it cannot change; give it a range", Place(origin), name)
    advice = suggest(name, [*(each.key for each in variables), *_UNITS])
    raise InputError(f"is neither a varied key nor a figure; {advice}", Place(origin), name)


def _common(missions: Sequence[Mission], field: str, origin: str) -> str:
    """A field of `accounting`, on which the missions must agree."""
    found = {getattr(each.accounting, field): each.name for each in missions}
    if len(found) > 1:
        listed = " and ".join(f"{value or 'none'} in {name}" for value, name in found.items())
        advice = "name one figure" if field == "objective" else "give the prices in one"
        raise InputError(f"the missions differ in their {field}, {listed}; {advice}", Place(origin))
    return str(next(iter(found)))


def read_requirement(
    text: str, variables: Sequence[Variable], missions: Sequence[Mission], origin: str
) -> Requirement:
    if not (sides := _SIDES.fullmatch(tidy(str(text)))):
        raise InputError(
            "expected X<=VALUE or X>=VALUE, in quotes in a shell, such as "
            f"'takeoff_mass_kg<=8 t' or 'saving_percent>=0', not {quoted(text)}",
            Place(origin),
        )
    quantity, value = read_quantity(sides[1], variables, missions, origin), sides[3].strip()
    try:
        if quantity.index is None:
            bound = _in_unit(value, quantity)
        else:
            bound = variables[quantity.index].read(value)
    except ValueError as error:
        raise InputError(str(error), Place(origin), quantity.name) from None
    at_least = sides[2][0] in ">≥"
    return Requirement(quantity, at_least, bound, f"{quantity.name}{'<>'[at_least]}={value}")


def _in_unit(text: str, quantity: Quantity) -> float:
    """A bare number is in the figure's own unit."""
    number, unit = split_number(text)
    if number and unit.lower() in ("", quantity.unit.lower() if quantity.name == "cost" else ""):
        return to_float(number)
    if quantity.name == "cost":
        raise ValueError(f"expected a cost such as '{f'500 {quantity.unit}'.strip()}'")
    example = f"1 {quantity.unit}".strip()
    kind = units.TIME if quantity.unit == "s" else units.Kind("a value", example)
    return units.parse_quantity(text, kind) / units.parse_quantity(example, kind)


# Several missions


def read_weights(given: Weights | None, count: int, origin: str) -> list[float]:
    """One for each mission, from numbers or a text such as '4,1'. They come back summing to 1."""
    if given is None:
        return [1 / count] * count
    if isinstance(given, str):
        parts = re.split(r"\s*[,;:]\s*|\s+(?!%)", tidy(given).strip("[]() "))
    else:
        parts = [str(each) for each in (given if isinstance(given, Iterable) else [given])]
    weights, suffixes = [], set()
    for part in parts:
        number, suffix = split_number(part)
        if not number or suffix not in ("", "%") or not 0 <= to_float(number) < math.inf:
            expected = "numbers of 0 or more, as in 4,1"
            raise InputError(f"expected {expected}, not {quoted(part)}", Place(origin))
        weights.append(to_float(number))
        suffixes |= {suffix} if weights[-1] else set()
    if len(weights) != count:
        expected = f"{count}, one for each mission in order, not {len(weights)}"
        raise InputError(f"expected {expected}", Place(origin))
    if len(suffixes) != 1:
        expected = "% on every weight or on none" if suffixes else "at least one weight above 0"
        raise InputError(f"expected {expected}", Place(origin))
    relative = [each / max(weights) for each in weights]
    return [each / sum(relative) for each in relative]


def check_shared(variables: Sequence[Variable], documents: Sequence[Document]) -> None:
    """A key that one mission gives and another lacks suggests that they are not one aircraft."""
    faults = []
    for variable in variables:
        path = spelt(variable.key)
        depths = [_depth_given(each, path) for each in documents]
        fullest = documents[depths.index(max(depths))].tree.place.source
        for document, depth in zip(documents, depths, strict=True):
            if depth < max(depths):
                problem = (
                    f"is varied, but this mission has no {dotted(path[: depth + 1])}, unlike "
                    f"{fullest}. A varied key has one value in all the missions, so give it in each"
                )
                faults.append(InputError(problem, locate(document.tree, path)[0], variable.key))
    if faults:
        raise InputError.of_all(faults)


def _depth_given(document: Document, path: KeyPath) -> int:
    """How many parts of a key's path the mission has."""
    nodes = [locate(document.tree, path[:depth])[1] for depth in range(len(path) + 1)]
    return sum(node is not None and node is not above for above, node in pairwise(nodes))
