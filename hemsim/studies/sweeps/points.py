"""The points of a sweep: a grid over keys, times the rows of a file of cases."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hemsim.errors import InputError, Place, quoted
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.sections.validation import entry_at, unknown_key
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Reader, Several, Whole
from hemsim.inputs.values.numbers import level_in_feet, split_number, tidy, to_float

MAX_POINTS = 10_000_000
SEED, ACTUAL_SEED = "disturbance.seed", "actual.disturbance.seed"
LABEL = "case"  # the column of a cases file that names its rows on a plot


@dataclass(frozen=True)
class EvenRows:
    """Evenly spaced values, made on demand so that a longer sweep takes no more memory."""

    first: float
    last: float
    count: int
    unit: str

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> tuple[str]:
        gaps = max(self.count - 1, 1)
        value = (self.first * (gaps - index) + self.last * index) / gaps
        return (f"{value + 0.0:.12g} {self.unit}".strip(),)


class Axis(NamedTuple):
    """Values for one or more keys. An empty value leaves its key as the mission has it."""

    origin: str
    keys: tuple[str, ...]
    rows: Sequence[tuple[str, ...]] | EvenRows
    labels: tuple[str, ...] = ()  # those of the keys that only describe their row


@dataclass(frozen=True)
class Points:
    """Every combination of the axes' rows, with the last axis changing fastest."""

    axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        paths = [key_path(key) for key in self.keys]
        for index, key in enumerate(self.keys):
            if paths[index] in paths[:index]:
                raise InputError("this key is varied twice; give it once", key=key)
        if (count := math.prod(len(axis.rows) for axis in self.axes)) > MAX_POINTS:
            raise InputError(f"the sweep has {count} points, and the limit is {MAX_POINTS}")

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(key for axis in self.axes for key in axis.keys)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The columns that are copied to the table, and set nothing."""
        return tuple(label for axis in self.axes for label in axis.labels)

    def __len__(self) -> int:
        return math.prod(len(axis.rows) for axis in self.axes)

    def at(self, index: int) -> list[tuple[str, str, str]]:
        """The key, value and origin of each setting of one point."""
        settings: list[tuple[str, str, str]] = []
        for axis in reversed(self.axes):
            index, row = divmod(index, len(axis.rows))
            pairs = zip(axis.keys, axis.rows[row], strict=True)
            settings[:0] = [(key, value, axis.origin) for key, value in pairs]
        return settings


def seed_key(keys: Container[str]) -> str | None:
    """Return the one of these keys that draws each flight's noise. The actual seed comes first."""
    return next((key for key in (ACTUAL_SEED, SEED) if key in keys), None)


def grid_axis(key: str, values: Any, origin: str) -> Axis:
    """From `a,b,c`, from `first:last:count`, or from the values themselves, or from one."""
    place = Place(origin)
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        values = [values]
    check_key(key, place)
    try:
        if isinstance(values, str) and re.fullmatch(r"(?i)\s*(fl ?)?[-+.\d][^{,]*:[^,]*", values):
            return Axis(place.source, (key,), _evenly(key, values))
        texts = _listed(values) if isinstance(values, str) else [*map(_as_text, values)]
        if not texts or not all(texts):
            raise ValueError("expected values such as '1000 kg,1500 kg' or '1000 kg:3000 kg:21'")
    except ValueError as error:
        raise InputError(str(error), place, key) from None
    return Axis(place.source, (key,), [(text,) for text in texts])


def check_key(key: str, place: Place) -> None:
    path = key_path(key)
    for depth in range(1, len(path) + 1):
        if entry_at(path[:depth]) is None:
            raise InputError(unknown_key(path[:depth]), place, key)


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_text(item)}" for key, item in value.items()) + "}"
    return "null" if value is None else str(value).strip()


def _listed(text: str) -> list[str]:
    values = [tidy(part) for part in _split_outside_brackets(text)]
    for value, following in itertools.pairwise(values):
        if re.fullmatch(r"[1-9]\d{0,2}", value) and re.match(r"\d{3} ?[^\W\d]", following):
            raise ValueError(f"commas separate values, so write {value},{following} without one")
    if any(
        re.fullmatch(r"[^{:]*[^\d{:][^{:]*:.*", value) and value[0].isdigit() for value in values
    ):
        raise ValueError("expected a list with commas, or first:last:count without any")
    return values


def _split_outside_brackets(text: str) -> Iterator[str]:
    depth, start = 0, 0
    for index, letter in enumerate(text):
        depth += (letter in "[{(") - (letter in "]})")
        if letter == "," and depth == 0:
            yield text[start:index]
            start = index + 1
    yield text[start:]


def _evenly(key: str, text: str) -> EvenRows:
    parts = [tidy(part) for part in text.split(":")]
    if len(parts) != 3:
        raise ValueError(
            f"expected first:last:count, as in '1000 kg:3000 kg:21', not {quoted(text)}"
        )
    count = Whole(1, MAX_POINTS).read(parts[2])
    ends = units.heights_in_one_unit([level_in_feet(part) for part in parts[:2]])
    (first, unit), (last, other) = (split_number(end) for end in ends)
    if not first or not last:
        raise ValueError(f"expected a number at each end of {quoted(text)}")
    low, high = to_float(first), to_float(last)
    # One unit serves both ends, unless the bare end is a value by itself, as a share may be.
    if not unit and (not low or not _is_value(key, ends[0])):
        unit = other
    elif not other and not _is_value(key, ends[1]):
        other = unit
    elif not unit and other == "%" and low >= 1:
        raise ValueError(f"{first} alone means {100 * low:g} %; give each end its unit")
    if other != unit and (other or high):
        kind = units.Kind(f"the same kind of value as {quoted(ends[0])},", f"1 {unit}")
        high = units.parse_quantity(ends[1], kind) / units.parse_unit(unit).factor
    if count == 1 and low != high:
        raise ValueError("expected a count of 2 or more between different ends")
    spacing = (high - low) / max(count - 1, 1)
    if isinstance(entry_at(key_path(key)), Whole) and not (
        low.is_integer() and spacing.is_integer()
    ):
        whole = f"{first}:{last}:{abs(high - low) + 1:.0f}"
        raise ValueError(f"these are not whole numbers; the last part is a count, as in {whole}")
    return EvenRows(low, high, count, unit)


def _is_value(key: str, text: str) -> bool:
    entry = entry_at(key_path(key))
    reader = entry.item if isinstance(entry, Several) else entry
    with contextlib.suppress(ValueError):
        if isinstance(reader, Reader):
            reader.read(text)
            return True
    return False
