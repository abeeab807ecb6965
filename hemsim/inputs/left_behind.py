"""Warnings for a change of one key that leaves another behind, which should have moved with it.

`--set`, `size` and sweeps all change a mission's tree, so all get these from `Document.build`.
A warning never holds the new value, so that it is the same for every point of a study.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

from hemsim.errors import Caution, KeyPath, dotted
from hemsim.inputs.documents.compose import REFERENCE, REFERENCE_SECTIONS
from hemsim.inputs.documents.tree import Items, Table, Text
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values.fields import Reader

# Each part that has a mass: the part that sets its size, and the keys of that size.
_RATINGS = "rating", "power_range"
_SIZES = {
    "battery": ("battery", ("capacity", "cells")),
    "turbine": ("turbine", _RATINGS),
    "generator": ("turbine", _RATINGS),
    "motor": ("motor", _RATINGS),
}
# Each part that may have a map: the map's key, and the key to give for a machine of any size.
_MAPS = {
    "turbine": ("fuel_map", "scaling"),
    "generator": ("loss_map", "efficiency"),
    "motor": ("loss_map", "efficiency"),
}


def left_behind(
    before: Table, after: Table, changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """Yield each warning with its key.

    `before` is the tree as its files give it, and `changed` holds the keys that were then set.
    """
    moved = [path for path in changed if _at(before, path) != _at(after, path)]
    for path in moved:
        if path[0] in REFERENCE_SECTIONS and _was_shared(before, after, path, changed):
            said = (
                "the reference shared this value and keeps the old one, so a saving includes the "
                f"change. To change both, set {dotted((REFERENCE, *path))} too."
            )
            yield path, Caution(said)
    for vehicle in (), (REFERENCE,):
        train = (*vehicle, "powertrain")
        # A part's mass counts only in a take-off mass that is built up from its parts.
        if moved and _at(after, (*vehicle, "aircraft", "empty_mass")):
            for name in _SIZES:
                yield from _unlinked_mass(after, train, name, moved, changed)
        for name in _MAPS:
            yield from _unlinked_map(after, train, name, moved, changed)


def _was_shared(before: Table, after: Table, path: KeyPath, changed: Collection[KeyPath]) -> bool:
    """Return whether the reference had the same value, written or by default, and has kept it."""
    # The reference carries the mission's payload whatever it is given.
    if path == ("aircraft", "payload") or _is_set((REFERENCE, *path), changed):
        return False
    section = path[:-1]
    while section and _at(before, section) is None:
        section = section[:-1]
    if REFERENCE not in after or _at(before, (REFERENCE, *section)) is None:
        return False
    old = _value(before, path)
    return bool(old == _value(before, (REFERENCE, *path)) and old != _value(after, path))


def _value(tree: Table, path: KeyPath) -> Any:
    """Return a key's value in SI units, which is its default if the tree lacks it."""
    node = _at(tree, path)
    section = entry_at(path[:-1])
    if node is None and isinstance(section, type) and path[-1] in section.model_fields:
        node = section.model_fields[str(path[-1])].default
    entry = entry_at(path)
    if isinstance(entry, Reader):
        with contextlib.suppress(ValueError):  # the fault is reported when the tree is checked
            return entry.read(node)
    return node


def _unlinked_map(
    tree: Table, train: KeyPath, name: str, moved: list[KeyPath], changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """Yield a warning if a machine's rating was changed, and its map is that of the old size."""
    map_key, remedy = _MAPS[name]
    part = (*train, name)
    terms = _at(tree, (*part, map_key))
    if not isinstance(terms, Table) or _at(tree, (*part, "scaling")):
        return
    # A straight line through 0 is the same for every size.
    depends_on_size = any(
        _value(tree, (*part, map_key, term)) for term in terms if term != "linear"
    )
    if not depends_on_size or _is_set((*part, map_key), changed):
        return
    for key in _RATINGS:
        size = (*train, _SIZES[name][0], key)
        if size in moved or (*size, 1) in moved:
            said = (
                f"the {name}'s {map_key} does not follow it, and stays that of the old size. For a "
                f"{name} of any size, give {dotted(part)}.{remedy}."
            )
            yield size, Caution(said)


def _unlinked_mass(
    tree: Table, train: KeyPath, name: str, moved: list[KeyPath], changed: Collection[KeyPath]
) -> Iterator[tuple[KeyPath, Caution]]:
    """Yield a warning if a part is given both a size and a mass, and only one was changed."""
    part = (*train, name)
    mass = (*part, "mass")
    if not _at(tree, mass) or _at(tree, (*part, "scaling")):
        return
    sized, keys = _SIZES[name]
    for size in [(*train, sized, key) for key in keys if _at(tree, (*train, sized, key))]:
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
    """Return whether the key, a part of it or a section around it is among the changed keys."""
    return any(each[: len(path)] == path[: len(each)] for each in changed)


def _at(node: Any, path: KeyPath) -> Any:
    """Return the node at a key, or None if the tree has no such key."""
    for part in path:
        if isinstance(node, Items) and isinstance(part, int) and part < len(node):
            node = node[part]
        else:
            node = node.get(part) if isinstance(node, Table) and isinstance(part, str) else None
    return node if isinstance(node, Text | Table | Items) else None
