"""A YAML document in which every value remembers where it was written.

Scalars stay text, because only the schema knows what each should be. That disarms YAML's own
guesses: `no` as false, `1:30` as 90, `1e-4` as a string.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any, TypeAlias

from hemsim.errors import KeyPath, Place


class Text(str):
    __slots__ = ("folder", "place")
    place: Place
    folder: str

    @classmethod
    def at(cls, value: str, place: Place, folder: str) -> Text:
        text = cls(value)
        text.place, text.folder = place, folder
        return text

    @property
    def path(self) -> str:
        """The text as a path, relative to the file that holds it.

        It is spelt the same on every system, since a sweep's workers look files up by it.
        """
        name = self.strip().replace("\\", "/")
        on_windows = any(re.match(r"[A-Za-z]:/|//", each) for each in (self.folder, name))
        kind = PureWindowsPath if on_windows else PurePosixPath
        return name if name.startswith("~") else kind(self.folder, name).as_posix()


class Table(dict[str, Any]):
    """`whole` marks one read from a file of its own, which replaces instead of merging."""

    def __init__(self, place: Place, whole: bool = False) -> None:
        self.place, self.whole = place, whole
        self.key_places: dict[str, Place] = {}

    def put(self, key: str, value: Node, place: Place) -> None:
        self[key], self.key_places[key] = value, place

    def copy(self) -> Table:
        twin = Table(self.place, self.whole)
        twin.update(self)
        twin.key_places.update(self.key_places)
        return twin


class Items(list[Any]):
    def __init__(self, place: Place, items: Any = ()) -> None:
        super().__init__(items)
        self.place = place


Node: TypeAlias = Text | Table | Items | None


def leaves(node: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield each value under the node at `path`, with its key. A list counts as one value."""
    if isinstance(node, Table):
        for key, inner in node.items():
            yield from leaves(inner, (*path, key))
    else:
        yield path, node


def locate(root: Table, path: KeyPath) -> tuple[Place, Any]:
    """The place and value of a key, or of as much of its path as exists."""
    node: Any = root
    place = root.place
    for part in path:
        if isinstance(node, Table) and isinstance(part, str) and part in node:
            place, node = node.key_places[part], node[part]
            if isinstance(node, Table) and node.whole:
                place = node.place
        elif isinstance(node, Items) and isinstance(part, int) and part < len(node):
            node = node[part]
            place = getattr(node, "place", place)
        else:
            break
    return place, node
