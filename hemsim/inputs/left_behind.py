"""Warnings for a change of one key that leaves another behind, which should have moved with it.

`--set`, `size` and sweeps all change a mission's tree, so all get these from `Document.build`.
A warning never holds the new value, so that it is the same for every point of a study.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from hemsim.errors import Caution, KeyPath, dotted
from hemsim.inputs.documents.compose import ACTUAL, REFERENCE, REFERENCE_SECTIONS, WORST_CASE
from hemsim.inputs.documents.tree import Items, Table, Text
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values.fields import Reader

_RATINGS = "rating", "power_range"
_TO_TIE = "To tie them, give {part}.specific_energy in place of {size}, and set the mass."
_MASS = "does not follow it. To tie them, give {part}.specific_power in place of mass."
_MAP = "does not follow it, and stays that of the old size. For a {name} of any size, give {part}."


class _Link(NamedTuple):
    """A key of a part that should follow a size, and the warning for when it does not."""

    name: str
    follower: str
    sized: str  # the part that has the size
    sizes: tuple[str, ...]
    warning: str


_LINKS = (
    _Link("battery", "mass", "battery", ("capacity", "cells"), f"does not follow it. {_TO_TIE}"),
    _Link("turbine", "mass", "turbine", _RATINGS, _MASS),
    _Link("generator", "mass", "turbine", _RATINGS, _MASS),
    _Link("motor", "mass", "motor", _RATINGS, _MASS),
    _Link("turbine", "fuel_map", "turbine", _RATINGS, f"{_MAP}scaling."),
    _Link("generator", "loss_map", "turbine", _RATINGS, f"{_MAP}efficiency."),
    _Link("motor", "loss_map", "motor", _RATINGS, f"{_MAP}efficiency."),
)


def left_behind(
    before: Table, after: Table, changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """Yield each warning with its key.

    `before` is the tree as its files give it, and `changed` holds the keys that were then set.
    """
    moved = [path for path in changed if node_at(before, path) != node_at(after, path)]
    for path in moved:
        if path[0] in REFERENCE_SECTIONS and _was_shared(before, after, path, changed):
            said = (
                "the reference shared this value and keeps the old one, so a saving includes the "
                f"change. To change both, set {dotted((REFERENCE, *path))} too."
            )
            yield path, Caution(said)
        for variant in ACTUAL, WORST_CASE:
            own = (variant, *path)
            if node_at(after, own) is not None and not _is_set(own, changed):
                said = f"{variant} has its own value of this key, which does not follow it."
                yield path, Caution(said)
    for vehicle in (), (REFERENCE,):
        train = (*vehicle, "powertrain")
        for link in _LINKS if _is_set(train, moved) else ():
            if _is_for_one_size(after, vehicle, link):
                yield from _unlinked(after, train, link, moved, changed)


def _was_shared(before: Table, after: Table, path: KeyPath, changed: Collection[KeyPath]) -> bool:
    """Return whether the reference had the same value, written or by default, and has kept it."""
    # The reference carries the mission's payload whatever it is given.
    if path == ("aircraft", "payload") or _is_set((REFERENCE, *path), changed):
        return False
    section = path[:-1]
    while section and node_at(before, section) is None:
        section = section[:-1]
    if REFERENCE not in after or node_at(before, (REFERENCE, *section)) is None:
        return False
    old = value_at(before, path)
    return bool(old == value_at(before, (REFERENCE, *path)) and old != value_at(after, path))


def value_at(tree: Table, path: KeyPath) -> Any:
    """Return a key's value in SI units, which is its default if the tree lacks it."""
    node = node_at(tree, path)
    section = entry_at(path[:-1])
    if node is None and isinstance(section, type) and path[-1] in section.model_fields:
        node = section.model_fields[str(path[-1])].default
    entry = entry_at(path)
    if isinstance(entry, Reader):
        with contextlib.suppress(ValueError):  # the fault is reported when the tree is checked
            return entry.read(node)
    return node


def _is_for_one_size(tree: Table, vehicle: KeyPath, link: _Link) -> bool:
    """Return whether a mass or a map is given, counts, and holds for only one size of its part."""
    part = (*vehicle, "powertrain", link.name)
    given = node_at(tree, (*part, link.follower))
    if not given or node_at(tree, (*part, "scaling")):
        return False
    if isinstance(given, Table):  # a straight line through 0 is the same for every size
        return any(value_at(tree, (*part, link.follower, key)) for key in given if key != "linear")
    # A part's mass counts only in a take-off mass that is built up from its parts.
    return bool(node_at(tree, (*vehicle, "aircraft", "empty_mass")))


def _unlinked(
    tree: Table, train: KeyPath, link: _Link, moved: list[KeyPath], changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """Yield a warning if only one of a size and its follower was changed."""
    follower = (*train, link.name, link.follower)
    for key in [key for key in link.sizes if node_at(tree, (*train, link.sized, key))]:
        size = (*train, link.sized, key)
        said = link.warning.format(name=link.name, part=dotted(follower[:-1]), size=key)
        if (size in moved or (*size, 1) in moved) and not _is_set(follower, changed):
            yield size, Caution(f"the {link.name}'s {link.follower} {said}")
        if link.name == "battery" and follower in moved and not _is_set(size, changed):
            yield follower, Caution(f"the battery's capacity {said}")


def _is_set(path: KeyPath, changed: Collection[KeyPath]) -> bool:
    """Return whether the key, a part of it or a section around it is among the changed keys."""
    return any(each[: len(path)] == path[: len(each)] for each in changed)


def node_at(node: Any, path: KeyPath) -> Any:
    """Return the node at a key, or None if the tree has no such key."""
    for part in path:
        if isinstance(node, Items) and isinstance(part, int) and part < len(node):
            node = node[part]
        else:
            node = node.get(part) if isinstance(node, Table) and isinstance(part, str) else None
    return node if isinstance(node, Text | Table | Items) else None
