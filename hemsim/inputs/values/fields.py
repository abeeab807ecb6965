"""The kinds of value that a mission file holds, as pydantic annotations."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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

    def read(self, node: Any) -> float:
        value = units.parse_quantity(self.text(node), self.kind)
        for bound, words, holds in (
            (self.above, "more than", float.__gt__),
            (self.least, "at least", float.__ge__),
            (self.most, "at most", float.__le__),
        ):
            if bound is not None and not holds(value, units.parse_quantity(bound, self.kind)):
                bare = self.kind is units.FRACTION and "%" not in node and 1 < value <= 100
                hint = f"; for a percentage write '{node} %'" if bare else ""
                raise ValueError(f"expected {words} {bound}, not {quoted(node)}{hint}")
        return value

    def expected(self) -> str:
        return f"{self.kind.noun} such as '{self.kind.example}'"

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


def _path(node: Any) -> str:
    return str(node.path)


NAME = Words("a name")
CSV_PATH = Words("the path of a file", _path)
