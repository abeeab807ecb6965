"""What the builders of a mission's sections share.

A `Context` collects their faults and notes, so that one run reports all that it can see. It also
remembers parts that are already built, since a sweep or a sizing builds the same file many times
with only a key or two changed.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar, cast

from hemsim.errors import BadValueError, Caution, InputError, KeyPath, dotted
from hemsim.inputs.documents.sources import CSV_LIMIT, Source, Sources
from hemsim.inputs.documents.tree import Table, locate
from hemsim.inputs.sections.base import ReportedError, Section
from hemsim.inputs.tables.columns import Named
from hemsim.model.accounting import FUEL_DENSITY, FUEL_ENERGY

Value = TypeVar("Value")


class _Failed:
    """Stands for a part that could not be built, and stops whatever goes on to use it."""

    def __getattr__(self, _: str) -> NoReturn:
        raise ReportedError

    def __getitem__(self, _: object) -> NoReturn:
        raise ReportedError

    def __bool__(self) -> NoReturn:
        raise ReportedError


@dataclass
class Context:
    """Builders give keys as if they stood at the top of the file; `prefix` says where they do."""

    tree: Table
    sources: Sources
    prefix: KeyPath = ()
    fuel_density: float = FUEL_DENSITY
    fuel_energy: float = FUEL_ENERGY
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    faults: list[InputError] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)  # see `Mission.key`
    variant: KeyPath = ()  # the key of the section that was merged into `tree`, such as `actual`
    slot: Hashable = (
        0  # tells apart the trees of one document, so that each remembers its own parts
    )

    def under(self, name: str) -> Context:
        """For the sections inside `name`, as the reference's are."""
        spellings = {part: f"{name}.{part}" for part in ("aircraft", "powertrain")}
        return replace(self, prefix=(name,), spellings=spellings)

    def attempt(self, build: Callable[..., Value], *arguments: Any) -> Value:
        """Build one part. Its fault is kept, so that the other parts can still be checked."""
        try:
            return build(*arguments)
        except BadValueError as error:
            self.fault(error)
        except InputError as error:
            self.faults.append(error)
        except ReportedError:
            pass
        return cast(Value, _Failed())

    def fault(self, error: BadValueError) -> None:
        key = (*self.prefix, *error.path)
        self.faults.append(InputError(str(error), locate(self.tree, key)[0], self._spelt(key)))

    def _spelt(self, key: KeyPath) -> str:
        """Return a key of `tree` as the file spells it."""
        if self.variant[:1] == key[:1]:  # the reference's worst case, which lies inside it
            key = key[1:]
        return dotted((*self.variant, *key))

    def note(self, key: KeyPath, text: str) -> None:
        """Tell the user, once. A `Caution` is repeated as a warning by every result."""
        said = self.cautions if isinstance(text, Caution) else self.notes
        if (note := f"{dotted((*self.prefix, *key))}: {text}") not in said:
            said.append(note)

    def was_replaced(self, key: KeyPath) -> bool:
        """Whether an override in another way dropped this key."""
        _, table = locate(self.tree, (*self.prefix, *key[:-1]))
        return isinstance(table, Table) and key[-1] in table.key_places and key[-1] not in table

    def once(self, inputs: Hashable, build: Callable[[Context], Value]) -> Value:
        """Spares a sweep from building a part again from the same inputs, and keeps its notes."""

        def made() -> tuple[Value, Context]:
            apart, faults = replace(self, notes=[], cautions=[], spellings={}), len(self.faults)
            value = build(apart)
            if len(self.faults) > faults:
                raise ReportedError
            return value, apart

        value, apart = self.sources.remember((self.prefix, inputs), made)
        self._take_notes(apart)
        return value

    def last(self, name: str) -> list[Any]:
        """A place for one thing, which a mission leaves for the next built from these files."""
        return self.sources.remember(("last", self.slot, self.variant, name), lambda: [None])

    def again(
        self, name: str, inputs: tuple[object, ...], build: Callable[[Context], Value]
    ) -> Value:
        """Like `once`, but quicker: for the very same objects as last time."""
        kept = (last := self.last(name))[0]
        if not (kept and all(map(operator.is_, inputs, kept[0]))):
            apart = replace(self, notes=[], cautions=[], spellings={})
            kept = inputs, build(apart), apart
            last[0] = None if self.faults else kept
        self._take_notes(kept[2])
        return cast(Value, kept[1])

    def _take_notes(self, apart: Context) -> None:
        self.notes += apart.notes
        self.cautions += apart.cautions
        self.spellings |= apart.spellings

    def named(self, section: KeyPath, columns: Section | None, files: int = 1) -> Named:
        """Return the columns that a section names, for its tables in this many files."""
        pairs = tuple((name, text) for name, text in columns or () if text)
        return Named(dotted((*self.prefix, *section)), pairs, files > 1)

    def read_csv(
        self,
        key: KeyPath,
        path: str | tuple[str, ...],
        parse: Callable[..., tuple[Value, list[str]]],
        *options: Hashable,
    ) -> Value:
        """Parse the file or files at `key`, once for each choice of options, and keep the notes."""
        full = (*self.prefix, *key)

        def read(each: str) -> Source:
            return self.sources.read(each, CSV_LIMIT, locate(self.tree, full)[0], self._spelt(full))

        given = read(path) if isinstance(path, str) else [read(each) for each in path]
        value, notes = self.sources.remember(
            (key, path, options), lambda: parse(given, *options), is_file=True
        )
        for note in notes:
            self.note(key, note)
        return value
