"""What every section is made of: the common kinds of value, and the `Section` class.

Defaults and bounds are written as a user would write them, so that messages can quote them.
"""

from collections.abc import Callable, Collection, Iterable
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, create_model, model_validator

from hemsim.errors import BadValueError, KeyPath
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import (
    CSV_PATH,
    CSV_PATHS,
    NAME,
    AltitudeOrHeight,
    Height,
    Measure,
    PowerLimit,
    PowerOrRate,
    Reader,
    Whole,
    Words,
)
from hemsim.model.atmosphere import HIGHEST_ALTITUDE, LOWEST_ALTITUDE

SHARE = Measure(units.FRACTION, least="0", most="1")
_ALTITUDE = Measure(units.ALTITUDE, least=f"{LOWEST_ALTITUDE:g} m", most=f"{HIGHEST_ALTITUDE:g} m")

Number = Annotated[float, Measure(units.NUMBER)]
Positive = Annotated[float, Measure(units.NUMBER, above="0")]
NotNegative = Annotated[float, Measure(units.NUMBER, least="0")]
Fraction = Annotated[float, SHARE]
Efficiency = Annotated[float, Measure(units.FRACTION, least="0.01", most="1")]
Mass = Annotated[float, Measure(units.MASS, above="0")]
Load = Annotated[float, Measure(units.MASS, least="0")]
Altitude = Annotated[float, _ALTITUDE]
Level = Annotated[Height, AltitudeOrHeight(_ALTITUDE)]
Distance = Annotated[float, Measure(units.DISTANCE, above="0")]
Time = Annotated[float, Measure(units.TIME, least="0")]
Duration = Annotated[float, Measure(units.TIME, least="0.001 s")]
Acceleration = Annotated[float, Measure(units.ACCELERATION, above="0", most="100 m/s^2")]
Power = Annotated[float, Measure(units.POWER, least="0")]
FuelPerEnergy = Annotated[float, Measure(units.FUEL_PER_ENERGY, above="0")]
Limit = Annotated[PowerLimit, PowerOrRate()]
Iterations = Annotated[int, Whole(1, 10_000_000)]
Name = Annotated[str, NAME]
CsvPath = Annotated[str, CSV_PATH]
CsvPaths = Annotated[tuple[str, ...], CSV_PATHS]
ColumnName = Annotated[str, Words("a column's name and unit, such as 'ALT [ft]'")]
Wind = Annotated[float, Measure(units.SPEED, least="-200 m/s", most="200 m/s")]
Rating = Annotated[float, Measure(units.POWER, above="0")]
Pair = tuple[float, float]


# Faults are reported a few at a time, and gathering those of a huge list would take seconds.
FIRST_PART = 1000


def _in_parts(entries: Any, validate: Callable[[Any], Any]) -> Any:
    """Stops after the first part with a fault. Sound entries are quick to check again."""
    if not isinstance(entries, list):
        return validate(entries)
    done: tuple[Any, ...] = ()
    while len(done) < len(entries):
        done = validate([*done, *entries[len(done) : 2 * len(done) + FIRST_PART]])
    return done


FEW_FAULTS = WrapValidator(_in_parts)


def default(written: Any) -> Any:
    return Field(default=written, validate_default=True)


class ReportedError(Exception):
    """What was needed is itself at fault, and that has been said."""


# Ways of saying one thing, each a few keys with spaces between.
Ways = tuple[tuple[str, ...], ...]


class Section(BaseModel):
    """A mapping in a mission file, whose fields are its keys."""

    # An override in one way drops what it inherits in the others.
    ways: ClassVar[Ways] = ()
    # Other names for keys, which are replaced as a file is read.
    aliases: ClassVar[dict[str, str]] = {}

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, node: Any) -> Any:
        """A heading with nothing under it is an empty section, and a null key is no key."""
        if isinstance(node, dict):
            known = cls.model_fields
            return {key: item for key, item in node.items() if item is not None or key not in known}
        return {} if node == "" else node

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A section that is salvaged from a faulty file lacks its faulty keys."""
            if name in type(self).model_fields:
                raise ReportedError
            return super().__getattr__(name)

    @classmethod
    def entries(cls) -> "dict[str, type[Section] | Reader]":
        """The section or the kind of value under each key. A list counts as its entries do."""
        return _entries(cls)

    @classmethod
    def inside(cls, key: str) -> "type[Section] | None":
        entry = cls.entries().get(key)
        return entry if isinstance(entry, type) else None

    @classmethod
    def rivals(cls, key: str, given: Collection[str]) -> set[str]:
        """Return those of the given keys that an override of this one drops."""
        dropped = _rivals(cls.ways, key).intersection(given)
        if dropped and "columns" in given:  # it goes with the last file that it describes
            files = {name for name in given if cls.entries().get(name) in (CSV_PATH, CSV_PATHS)}
            if files and files <= dropped:
                dropped.add("columns")
        return dropped

    @classmethod
    def unused(cls, given: Collection[str]) -> Collection[str]:
        """Keys whose defaults play no part beside the given ones, and so are not written out."""
        return ()

    @classmethod
    def hint(cls, key: str) -> str:
        """Why there is no such key here, if it is one that people expect."""
        return ""

    @classmethod
    def expected(cls) -> str:
        return "a mapping with the keys " + ", ".join(cls.model_fields)

    def one_of(self, path: KeyPath, *names: str) -> str:
        """The name of the one key, among alternatives, that is given."""
        if name := self.at_most_one(path, *names):
            return name
        raise BadValueError(path, f"expected {', '.join(names[:-1])} or {names[-1]}")

    def at_most_one(self, path: KeyPath, *names: str) -> str | None:
        first = None
        for name in names:
            if getattr(self, name) is not None:
                if first:
                    problem = f"clashes with {first}; give only one of them"
                    raise BadValueError((*path, name), problem)
                first = name
        return first

    def required(self, path: KeyPath, name: str, reason: str) -> Any:
        """A key that the rest of the mission makes necessary."""
        value = getattr(self, name)
        if value is None:
            expected = self.entries()[name].expected()
            raise BadValueError((*path, name), f"missing, and needed {reason}; expected {expected}")
        return value

    def only_with(self, path: KeyPath, companion: str, *names: str) -> None:
        """Refuse keys that would be ignored without their companion."""
        for name in names:
            if name in self.model_fields_set:
                raise BadValueError((*path, name), f"applies only with {companion}; remove it")


def column_keys(name: str, *quantities: Iterable[str]) -> Any:
    """Return the section `columns`, which says which columns hold these quantities."""
    fields: dict[str, Any] = {key: (ColumnName | None, None) for each in quantities for key in each}
    return create_model(name, __base__=Section, __doc__="Which columns hold what.", **fields)


@lru_cache(maxsize=256)
def _rivals(all_ways: Ways, key: str) -> set[str]:
    groups = ([way.split() for way in ways] for ways in all_ways)
    own = (ways for ways in groups if any(key in way for way in ways))
    return {rival for ways in own for way in ways if key not in way for rival in way}


@cache
def _entries(section: type[Section]) -> dict[str, type[Section] | Reader]:
    def find(hint: Any) -> Any:
        if isinstance(hint, Reader) or type(hint) is type(section):
            return hint
        parts = hint if isinstance(hint, list) else get_args(hint)
        return next(filter(None, map(find, parts)), None)

    fields = section.model_fields
    return {name: find([*field.metadata, field.annotation]) for name, field in fields.items()}
