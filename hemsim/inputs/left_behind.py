"""Warnings for a change of one key that leaves another behind, which should have moved with it.

`--set`, `size` and sweeps all change a mission's tree, so all get these from `Document.build`.
A warning never holds the new value, so that it is the same for every point of a study.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from hemsim.errors import Caution, KeyPath, dotted
from hemsim.inputs.documents.compose import REFERENCE, REFERENCE_SECTIONS
from hemsim.inputs.documents.tree import Items, Table, Text

# Each part that has a mass: the part that sets its size, and the keys of that size.
_RATINGS = "rating", "power_range"
_SIZES = {
    "battery": ("battery", ("capacity", "cells")),
    "turbine": ("turbine", _RATINGS),
    "generator": ("turbine", _RATINGS),
    "motor": ("motor", _RATINGS),
}


def left_behind(
    before: Table, after: Table, changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """`before` is the tree as its files give it, and `changed` the keys that were then set."""
    moved = [path for path in changed if _at(before, path) != _at(after, path)]
    for path in moved:
        if path[0] in REFERENCE_SECTIONS and _was_shared(before, after, path, changed):
            said = (
                "the reference shared this value and keeps the old one, so a saving includes the "
                f"change. To change both, set {dotted((REFERENCE, *path))} too."
            )
            yield path, Caution(said)
    for vehicle in (), (REFERENCE,):
        # A part's mass counts only in a take-off mass that is built up from its parts.
        if moved and _at(after, (*vehicle, "aircraft", "empty_mass")):
            for name in _SIZES:
                yield from _unlinked_mass(after, (*vehicle, "powertrain"), name, moved, changed)


def _was_shared(before: Table, after: Table, path: KeyPath, changed: Collection[KeyPath]) -> bool:
    """An airframe's value is shared if it is equal, and a powertrain's if it is written once."""
    theirs = (REFERENCE, *path)
    # The reference carries the mission's payload whatever it is given.
    if path == ("aircraft", "payload") or _is_set(theirs, changed) or REFERENCE not in after:
        return False
    while path and _at(before, path) is None:  # a key that neither had: judge by its section
        path = path[:-1]
    own, other = _at(before, path), _at(before, (REFERENCE, *path))
    return bool(path) and own == other and (path[0] == "aircraft" or own.place == other.place)


def _unlinked_mass(
    tree: Table, train: KeyPath, name: str, moved: list[KeyPath], changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """A part that is given by both its size and its mass, of which only one was changed."""
    part, (sized, keys) = (*train, name), _SIZES[name]
    if not _at(tree, mass := (*part, "mass")) or _at(tree, (*part, "scaling")):
        return
    for size in (path for key in keys if _at(tree, path := (*train, sized, key))):
        if name == "battery":
            advice = f"give {dotted(part)}.specific_energy in place of {size[-1]}, and set the mass"
        else:
            advice = f"give {dotted(part)}.specific_power in place of mass"
        if any(path in (size, (*size, 1)) for path in moved) and not _is_set(mass, changed):
            yield size, Caution(f"the {name}'s mass does not follow it. To tie them, {advice}.")
        if name == "battery" and mass in moved and not _is_set(size, changed):
            said = f"the battery's capacity does not follow it. To tie them, {advice}."
            yield mass, Caution(said)


def _is_set(path: KeyPath, changed: Collection[KeyPath]) -> bool:
    """Whether it, a part of it or a section around it is among the changed keys."""
    return any(each[: len(path)] == path[: len(each)] for each in changed)


def _at(node: Any, path: KeyPath) -> Any:
    """None where the tree has no such key."""
    for part in path:
        if isinstance(node, Items) and isinstance(part, int) and part < len(node):
            node = node[part]
        else:
            node = node.get(part) if isinstance(node, Table) and isinstance(part, str) else None
    return node if isinstance(node, Text | Table | Items) else None
