"""The kinds of value that a mission file holds, as pydantic annotations.

Each is a `Reader`, which turns text into a value in SI units, says in a message what it expected,
and describes itself in the JSON Schema. The plain ones come first. After them come those whose unit
or mark says what they are: a power or a C-rate, a price, an airspeed, a height.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic_core import core_schema

from hemsim.errors import quoted, suggest
from hemsim.inputs.values import units
from hemsim.inputs.values.numbers import split_number, tidy, to_float

COMMA_HINT = "inside [ ] or { } a comma separates values, so write numbers without one"


class Reader:
    """Turns a node of the tree into a value, or raises a ValueError that says what it expected."""

    numeric = True  # so a bare number in a sheet takes its heading's unit

    def read(self, node: Any) -> Any:
        raise NotImplementedError

    def expected(self) -> str:
        raise NotImplementedError

    def json_schema(self) -> dict[str, Any]:
        return {"type": ["string", "number"]}

    def text(self, node: Any) -> str:
        if not isinstance(node, str):
            raise ValueError(f"expected {self.expected()}, as a single value")
        return node

    def __get_pydantic_core_schema__(self, _: Any, __: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, _: Any, __: Any) -> dict[str, Any]:
        expected = self.expected()
        return {**self.json_schema(), "description": f"{expected[0].upper()}{expected[1:]}."}


@dataclass(frozen=True)
class Measure(Reader):
    """A quantity. Its bounds are written as a user would write them."""

    kind: units.Kind
    above: str | None = None
    least: str | None = None
    most: str | None = None
    example: str | None = None  # for a key whose usual values are far from its kind's example

    def read(self, node: Any) -> float:
        value = units.parse_quantity(self.text(node), self.kind)
        for bound, words, holds in (
            (self.above, "more than", float.__gt__),
            (self.least, "at least", float.__ge__),
            (self.most, "at most", float.__le__),
        ):
            if bound is not None and not holds(value, units.parse_quantity(bound, self.kind)):
                problem = f"expected {words} {bound}, not {quoted(node)}"
                if "%" not in node and self._could_be_percentage(value):
                    problem += f"; for a percentage write '{node} %'"
                raise ValueError(problem)
        return value

    def _could_be_percentage(self, value: float) -> bool:
        """Return whether a bare number that is out of bounds looks like a percentage."""
        if self.kind is not units.FRACTION:
            return False
        most = units.parse_quantity(self.most or "1", self.kind)
        return 1 < value <= 100 * max(most, 1.0)

    def expected(self) -> str:
        return f"{self.kind.noun} such as '{self.example or self.kind.example}'"

    def json_schema(self) -> dict[str, Any]:
        if not any(self.kind.dimension):
            return super().json_schema()
        with_unit = r"^\s*0+([.,]0*)?\s*$|\d.*[^\d\s.,]|:|^\s*[Ff][Ll]"
        return {"anyOf": [{"type": "string", "pattern": with_unit}, {"const": 0}]}


@dataclass(frozen=True)
class Several(Reader):
    item: Measure
    length: int

    def read(self, node: Any) -> tuple[float, ...]:
        if not isinstance(node, list | tuple) or len(node) != self.length:
            split = isinstance(node, list) and len(node) > self.length
            raise ValueError(f"expected {self.expected()}" + f"; {COMMA_HINT}" * split)
        return tuple(self.item.read(each) for each in node)

    def expected(self) -> str:
        return f"a list of {self.length}, each {self.item.expected()}"

    def json_schema(self) -> dict[str, Any]:
        size = {"minItems": self.length, "maxItems": self.length}
        return {"type": "array", "items": self.item.json_schema(), **size}


@dataclass(frozen=True)
class Range(Several):
    length: int = 2

    def read(self, node: Any) -> tuple[float, ...]:
        low, high = super().read(node)
        if low > high:
            raise ValueError(f"the range is reversed; expected [{node[1]}, {node[0]}]")
        return low, high

    def expected(self) -> str:
        return f"[lowest, highest], each {self.item.expected()}"


@dataclass(frozen=True)
class Whole(Reader):
    least: int
    most: int

    def read(self, node: Any) -> int:
        number, rest = split_number(tidy(self.text(node)))
        value = to_float(number) if number and not rest else math.nan
        if not (self.least <= value <= self.most and value.is_integer()):
            raise ValueError(f"expected {self.expected()}, not {quoted(node)}")
        return int(value)

    def expected(self) -> str:
        return f"a whole number from {self.least} to {self.most}"


class Choice(Reader):
    numeric = False

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def read(self, node: Any) -> str:
        word = tidy(self.text(node)).lower()
        if word not in self.choices:
            raise ValueError(f"unknown choice {quoted(node)}; {suggest(word, self.choices)}")
        return word

    def expected(self) -> str:
        return "one of " + ", ".join(self.choices)

    def json_schema(self) -> dict[str, Any]:
        return {"enum": list(self.choices)}


class Switch(Reader):
    numeric = False
    _ON, _OFF = ("on", "true", "yes"), ("off", "false", "no")

    def read(self, node: Any) -> bool:
        word = tidy(self.text(node)).lower()
        if word not in self._ON + self._OFF:
            raise ValueError(f"expected {self.expected()}, not {quoted(node)}")
        return word in self._ON

    def expected(self) -> str:
        return "on or off (true or false)"

    def json_schema(self) -> dict[str, Any]:
        return {"enum": [*self._ON, *self._OFF, True, False]}


def one_line(node: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in node)
    return " ".join(printable.split()) or "_"


@dataclass(frozen=True)
class Words(Reader):
    numeric = False
    what: str
    clean: Callable[[Any], str] = one_line

    def read(self, node: Any) -> str:
        if not self.text(node).strip():
            raise ValueError(f"has no value; expected {self.what}")
        return self.clean(node)

    def expected(self) -> str:
        return self.what

    def json_schema(self) -> dict[str, Any]:
        return {"type": ["string", "number", "boolean"]}


@dataclass(frozen=True)
class OneOrMore(Reader):
    """A list of values, where one alone needs no brackets."""

    numeric = False
    item: Reader

    def read(self, node: Any) -> tuple[Any, ...]:
        nodes = node if isinstance(node, list | tuple) else [node]
        if not nodes or not all(isinstance(each, str) for each in nodes):
            raise ValueError(f"expected {self.expected()}")
        return tuple(self.item.read(each) for each in nodes)

    def expected(self) -> str:
        return f"{self.item.expected()}, or a list of them"

    def json_schema(self) -> dict[str, Any]:
        one = self.item.json_schema()
        return {"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}


NAME = Words("a name")
CSV_PATH = Words("the path of a file", lambda node: str(node.path))
CSV_PATHS = OneOrMore(CSV_PATH)


class PowerLimit(NamedTuple):
    watts: float = 0.0
    c_rate: float = 0.0

    def for_capacity(self, joules: float) -> float:
        return self.watts + self.c_rate * joules / 3600


class PowerOrRate(Reader):
    def read(self, node: Any) -> PowerLimit:
        if rate := re.fullmatch(r"(.*\d) ?[Cc]", tidy(self.text(node))):
            return PowerLimit(c_rate=Measure(units.NUMBER, least="0").read(rate[1]))
        return PowerLimit(watts=Measure(units.POWER, least="0").read(node))

    def expected(self) -> str:
        return "a power such as '750 kW', or a C-rate such as '3 C'"


class Amount(NamedTuple):
    value: float
    kind: units.Kind | None  # None for the word that `Either` allows


class Either(Reader):
    """One of several measures, told apart by its unit, or else `word`."""

    def __init__(self, *measures: Measure, word: str | None = None) -> None:
        self.measures, self.word = measures, word

    def read(self, node: Any) -> Amount:
        text = tidy(self.text(node))
        if text.lower() == self.word:
            return Amount(0.0, None)
        number, unit = split_number(text)
        if not number and text:
            raise ValueError(f"expected {self.expected()}, not {quoted(node)}")
        try:
            dimension = units.parse_unit(unit).dimension
        except ValueError:
            dimension = ()
        fitting = (each for each in self.measures if each.kind.dimension == dimension)
        measure = next(fitting, self.measures[0])
        try:
            return Amount(measure.read(node), measure.kind)
        except ValueError as error:
            problem = str(error).replace(self.measures[0].expected(), self.expected())
            raise ValueError(problem) from None

    def expected(self) -> str:
        ways = [each.expected() for each in self.measures]
        return ", or ".join([*ways, self.word] if self.word else ways)


class Priced(NamedTuple):
    amount: Amount
    currency: str


class Price(Either):
    """`0.9 /kg`, with or without a currency: `0.9 EUR/kg`, `$0.9/kg`, `19 ct per kWh`."""

    _FORM = re.compile(
        r"(?P<before>[^\d.,+-]{0,12}?) ?(?P<number>[-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?"
        r"(?P<after>[^/\d]{0,12}?) ?(?:(?:/|\bper\b)(?P<unit>.+))?"
    )

    def read(self, node: Any) -> Priced:  # type: ignore[override]
        found = self._FORM.fullmatch(tidy(self.text(node))[:100])
        if not found or not (found["unit"] or found[0] == "0"):
            raise ValueError(f"expected {self.expected()}, not {quoted(node)}")
        amount = super().read(f"{found['number']} /{found['unit']}" if found["unit"] else "0")
        label = f"{found['before']} {found['after']}"
        return Priced(amount, one_line(label) if label.strip() else "")


class MarkedSpeed(NamedTuple):
    kind: str  # tas, eas, cas or ias
    value: float


@dataclass(frozen=True)
class Knots(Reader):
    """A speed of this `kind`, which may be written `250 KTAS`. With no kind, it must be."""

    kind: str
    measure: Measure
    bare: bool = False  # whether a number alone is in knots

    def read(self, node: Any) -> MarkedSpeed:
        text = tidy(self.text(node))
        if marked := re.fullmatch(r"(?i)(.*?) ?(?:(k)|\b)([teci]as)", text):
            kind, text = marked[3].lower(), marked[1] + " kt" * bool(marked[2])
            if self.kind and kind != self.kind and {kind, self.kind} != {"cas", "ias"}:
                raise ValueError(f"{quoted(node)} is not a {self.kind.upper()}; give it as {kind}")
            return MarkedSpeed(kind, self.measure.read(text))
        if not self.kind:
            raise ValueError(f"say which airspeed this is; expected {self.expected()}")
        in_knots = self.bare and not split_number(text)[1]
        return MarkedSpeed(self.kind, self.measure.read(text + " kt" * in_knots))

    def expected(self) -> str:
        if not self.kind:
            return "a speed such as '250 KTAS' or '170 KCAS', or the key tas, eas, cas or mach"
        return "a speed in knots" if self.bare else self.measure.expected()

    def json_schema(self) -> dict[str, Any]:
        return super().json_schema() if self.bare else self.measure.json_schema()


class Height(NamedTuple):
    """A height in m, above an airfield or else above sea level."""

    metres: float
    above_ground: bool


@dataclass(frozen=True)
class AltitudeOrHeight(Reader):
    """An altitude as `measure` reads it, or a height above an airfield such as `1500 ft AGL`."""

    measure: Measure

    def read(self, node: Any) -> Height:
        text, above_ground = units.split_above_ground(tidy(self.text(node)))
        if not above_ground:
            return Height(self.measure.read(node), above_ground=False)
        if text.upper().startswith("FL"):
            raise ValueError(
                f"{quoted(node)} mixes a flight level with a height above an airfield; "
                "expected one or the other, as in 'FL100' or '1500 ft AGL'"
            )
        height = units.parse_quantity(text, units.HEIGHT)
        if height < 0:
            raise ValueError(f"{quoted(node)} is below the ground; expected at least 0 AGL")
        return Height(height, above_ground=True)

    def expected(self) -> str:
        return f"{self.measure.expected()}, or a height above the airfield such as '1500 ft AGL'"

    def json_schema(self) -> dict[str, Any]:
        return self.measure.json_schema()
