"""A mission file, with its overrides, as a typed and frozen `Mission`.

Loading has three stages. `Document.read` gathers the files and the overrides into one tree of text.
`validate` checks that tree against the schema and converts its units. `build_mission` makes the
model objects, and checks what each section needs of the others. The last two are repeated for an
`actual` and a `worst_case` (variants.py), and for each leg of a `day` (legs.py).
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from typing import Any, TypeAlias

from hemsim.errors import Caution, InputError, KeyPath
from hemsim.inputs.documents.compose import Composer, Overrides, spelt_path, split_overrides
from hemsim.inputs.documents.sources import Sources
from hemsim.inputs.documents.tree import Table
from hemsim.inputs.left_behind import left_behind
from hemsim.inputs.legs import build_day_mission
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.mission import MissionKeys, build_mission
from hemsim.inputs.sections.validation import validate
from hemsim.inputs.values.fields import NAME
from hemsim.inputs.variants import check_variants, with_variants, without_variants
from hemsim.model.mission import Mission

PathOrMapping: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


class Document:
    """A mission's tree and the files behind it, before any of it is checked.

    `original` is the tree as the files give it, and `changes` are the keys that were set since.
    """

    def __init__(self, stem: str, tree: Table, sources: Sources) -> None:
        self.stem, self.tree, self.sources = stem, tree, sources
        self.original = tree
        self.changes: dict[KeyPath, None] = {}

    @classmethod
    def read(
        cls,
        given: PathOrMapping,
        overrides: Overrides | None = None,
        origin: str = "overrides",
    ) -> Document:
        """`origin` is what messages call the overrides."""
        composer = Composer(MissionKeys, Sources())
        if isinstance(given, Mapping):
            stem, tree = "mission", composer.take(given)
        elif isinstance(given, str | os.PathLike):
            stem, tree = NAME.clean(PurePath(given).stem), composer.read(os.fspath(given))
        else:
            found = type(given).__name__
            raise InputError(f"expected the mission file's path, or a mapping, not a {found}")
        document = cls(stem, tree, composer.sources)
        for key, value in split_overrides(overrides):
            document = document.changed(key, value, origin)
        return document

    @property
    def name(self) -> str:
        given = self.tree.get("name")
        return NAME.clean(given) if isinstance(given, str) else self.stem

    def changed(self, key: str, value: Any, origin: str = "overrides") -> Document:
        """A copy with one dotted key replaced. It shares the files that are already read."""
        tree = Composer(MissionKeys, self.sources).override(self.tree, key, value, origin)
        other = Document(self.stem, tree, self.sources)
        other.original = self.original
        other.changes = self.changes | {spelt_path(key, MissionKeys)[0]: None}
        return other

    def build(self, *, check_changes: bool = True) -> Mission:
        """Return the mission, or raise one `InputError` with all the faults that were found.

        Without `check_changes` it gives no warning of a key that a change has left behind.
        """
        cautions = [*left_behind(self.original, self.tree, self.changes)] if check_changes else []
        build = partial(self._build_flight, cautions)
        if self.tree.get("day") is not None:
            changed = self.changes if check_changes else {}
            return build_day_mission(Context(self.tree, self.sources), build, changed)
        return build(self.tree, 0)

    def _build_flight(
        self, cautions: list[tuple[KeyPath, Caution]], tree: Table, slot: int
    ) -> Mission:
        """Return the mission of one flight's tree. See `Context.slot`."""
        whole = Context(tree, self.sources)
        check_variants(whole)
        context = Context(without_variants(tree), self.sources, faults=whole.faults, slot=slot)
        for key, caution in cautions:
            context.note(key, caution)
        model = build_mission(validate(context), self.name, context)
        return with_variants(model, whole, partial(self._build_variant, slot))

    def _build_variant(self, slot: int, tree: Table, variant: KeyPath) -> Mission:
        context = Context(tree, self.sources, variant=variant, slot=slot)
        return build_mission(validate(context), self.name, context)
