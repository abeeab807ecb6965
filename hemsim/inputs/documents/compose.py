"""One tree from a mission file, the files that it names or extends, and the overrides.

Each is laid over the last. The schema's `Keys` say which keys are aliases, and which are rivals.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

from hemsim.errors import InputError, KeyPath, Place, dotted, quoted
from hemsim.inputs.documents.sources import YAML_LIMIT, Sources, is_frame
from hemsim.inputs.documents.tree import Items, Node, Table, Text, locate
from hemsim.inputs.documents.yaml_reader import MAX_DEPTH, read_value, read_yaml

Overrides: TypeAlias = Mapping[str, Any] | Iterable[str]

FILE_SECTIONS = ("aircraft", "powertrain", "flight")
REFERENCE, REFERENCE_SECTIONS = "reference", FILE_SECTIONS[:2]
ACTUAL, WORST_CASE = "actual", "worst_case"
# The mappings that may have the key `extends`.
EXTENSIBLE = (
    (),
    *((name,) for name in (*FILE_SECTIONS, REFERENCE)),
    *((REFERENCE, name) for name in REFERENCE_SECTIONS),
)

# The mappings whose aircraft, powertrain or flight may be the path of a file.
_HOLD_SECTIONS = ((), (REFERENCE,), (ACTUAL,), (WORST_CASE,), (REFERENCE, WORST_CASE))

Chain: TypeAlias = tuple[str, ...]  # the files that led here


class Keys(Protocol):
    """What the schema knows of one mapping."""

    @property
    def aliases(self) -> Mapping[str, str]: ...

    def inside(self, key: str) -> Keys | None: ...

    def rivals(self, key: str, given: Collection[str]) -> set[str]:
        """Return those of the given keys that an override of this one drops."""


def split_overrides(overrides: Overrides | None) -> list[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        return list(overrides.items())
    pairs = []
    for text in [overrides] if isinstance(overrides, str) else overrides or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            example = "'powertrain.battery.mass=1500 kg'"
            raise InputError(f"expected KEY=VALUE such as {example}, not {quoted(text)}")
        pairs.append((key.strip(), value))
    return pairs


def key_path(key: str) -> KeyPath:
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    return tuple(int(part) if re.fullmatch(r"[0-9]{1,9}", part) else part.strip() for part in parts)


@lru_cache(maxsize=256)
def spelt_path(key: str, keys: Any) -> tuple[KeyPath, Keys | None]:
    """Return a dotted key's path with each alias replaced, and the keys at its end."""
    parts = []
    for part in key_path(key):
        if keys and isinstance(part, str):
            part = keys.aliases.get(part, part)
            keys = keys.inside(part)
        parts.append(part)
    return tuple(parts), keys


class Composer(NamedTuple):
    keys: Keys
    sources: Sources

    def read(self, path: str) -> Table:
        return self._read(path, "", (), None, "")

    def take(self, mapping: Mapping[str, Any]) -> Table:
        """As if it were a file in the working folder."""
        tree = self._as_node(mapping, Place("mapping"), is_yaml=False)
        return self._expand(respell(tree, self.keys), "", ())

    def override(self, root: Table, key: str, value: Any, origin: str) -> Table:
        """A copy of the tree with one key replaced. Null removes the key."""
        (path, keys), place = spelt_path(key, cast(Hashable, self.keys)), Place(origin)
        if "extends" in path or len(path) > MAX_DEPTH:
            raise InputError("cannot be set here; set the section to a file's path", place, key)
        node = respell(self._as_node(value, place, is_yaml=True), keys)
        if path == (REFERENCE,):
            node = self._reference(node)
        elif path[-1] in FILE_SECTIONS and path[:-1] in _HOLD_SECTIONS:
            node = self._section(node, str(path[-1]), ())
        elif path in _HOLD_SECTIONS and isinstance(node, Table):
            node = self._with_sections(node, ())
        root = self._with_list_of_the_model(root, path, place)
        return cast(Table, replace(root, self.keys, path, 0, node, place))

    def _with_list_of_the_model(self, root: Table, path: KeyPath, place: Place) -> Table:
        """Return the tree, where a variant or a leg has the model's list if `path` sets one entry.

        Its own list replaces the model's whole, so it must hold the other entries too.
        """
        if path[0] in (ACTUAL, WORST_CASE):
            inside = 1  # the depth at which the mission's own keys start
        elif path[:2] == ("day", "legs"):
            inside = 3
        else:
            return root
        indices = [depth for depth in range(inside, len(path)) if isinstance(path[depth], int)]
        if not indices:
            return root
        list_path = path[: indices[0]]
        (_, own), (_, inherited) = locate(root, list_path), locate(root, list_path[inside:])
        if isinstance(own, Items) or not isinstance(inherited, Items):
            return root
        return cast(Table, replace(root, self.keys, list_path, 0, inherited, place))

    def _as_node(self, value: Any, place: Place, is_yaml: bool, depth: int = 0) -> Node:
        """Return a Python value as a tree. An override's texts are YAML, and a mission's never."""
        if depth > MAX_DEPTH:
            raise InputError(f"is more than {MAX_DEPTH} levels deep, or holds itself", place)
        if is_frame(value):
            return Text.at(self.sources.add_frame(value), place, "")
        if hasattr(value, "tolist"):  # one of NumPy's
            value = value.tolist()
        if isinstance(value, Mapping):
            table = Table(place)
            for key, item in value.items():
                table.put(str(key), self._as_node(item, place, is_yaml, depth + 1), place)
            return table
        if isinstance(value, list | tuple):
            return Items(place, [self._as_node(item, place, is_yaml, depth + 1) for item in value])
        if value is None:
            return None
        text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        return read_value(text, place.source) if is_yaml else Text.at(text, place, "")

    def _read(self, path: str, section: str, chain: Chain, place: Place | None, key: str) -> Table:
        """`place` and `key` are those of the mention of this file."""
        source = self.sources.read(path, YAML_LIMIT, place, key)
        step = f"{section}\0{source.identity}"
        if step in chain or len(chain) > MAX_DEPTH:
            problem = "extends itself, directly or through other files; break the loop"
            if step not in chain:
                problem = f"is more than {MAX_DEPTH} files deep"
            raise InputError(f"{source.name} {problem}", place, key)
        tree = self.sources.remember(("yaml", path), lambda: read_yaml(source), is_file=True)
        if not isinstance(tree, Table):
            keys = f"the keys of {section}" if section else "aircraft, powertrain and flight"
            found = "the file is empty" if tree is None else "the file is not a mapping"
            raise InputError(f"{found}; expected {keys}", Place(source.name, 1))
        chain, whole_mission = (*chain, step), not section or section in tree
        table: Table = respell(tree, self.keys if whole_mission else self.keys.inside(section))
        if section and whole_mission:
            part = self._section(table[section], section, chain)
            table = part if isinstance(part, Table) else table
        else:
            table = self._expand(table, section, chain)
        table = table.copy()
        table.whole = True
        return table

    def _section(self, node: Node, section: str, chain: Chain) -> Node:
        if isinstance(node, Text) and node:
            return self._read(node.path, section, chain, node.place, section)
        return self._expand(node, section, chain) if isinstance(node, Table) else node

    def _reference(self, node: Node) -> Node:
        """Only another mission's aircraft and powertrain count, so it may even extend this one."""
        if isinstance(node, Table):
            return self._expand(node, "", (REFERENCE,))
        if not (isinstance(node, Text) and node):
            return node
        return _vehicle_of(self._read(node.path, "", (REFERENCE,), node.place, REFERENCE))

    def _with_sections(self, table: Table, chain: Chain) -> Table:
        """Return a copy in which each section that names or extends a file has been read."""
        table = table.copy()
        for name in FILE_SECTIONS:
            if name in table:
                table[name] = self._section(table[name], name, chain)
        for name in ACTUAL, WORST_CASE:
            if isinstance(table.get(name), Table):
                table[name] = self._with_sections(table[name], chain)
        return table

    def _expand(self, table: Table, section: str, chain: Chain) -> Table:
        table = table.copy() if section else self._with_sections(table, chain)
        if not section and REFERENCE in table and REFERENCE not in chain:
            table[REFERENCE] = self._reference(table[REFERENCE])
        if "extends" not in table:
            return table
        parent = table.pop("extends")
        key = f"{section}.extends".lstrip(".")
        if not isinstance(parent, Text) or not parent:
            raise InputError("expected the path of one file", table.key_places["extends"], key)
        base = self._read(parent.path, section, chain, parent.place, key)
        # A variant with its parent's name would write over its parent's results.
        base.pop("name", None)
        if REFERENCE in chain and not section:
            base = _vehicle_of(base)
        merged = merge(base, table, self.keys.inside(section) if section else self.keys)
        merged.whole, merged.place = True, table.place
        return merged


def _vehicle_of(mission: Table) -> Table:
    for key in mission.keys() - REFERENCE_SECTIONS:
        del mission[key]
    return mission


def respell(node: Any, keys: Keys | None) -> Any:
    """The tree with each alias replaced by its key."""
    if keys is None:
        return node
    if isinstance(node, Items):
        return Items(node.place, (respell(item, keys) for item in node))
    if not isinstance(node, Table):
        return node
    table = Table(node.place, node.whole)
    for given, value in node.items():
        key, place = keys.aliases.get(given, given), node.key_places[given]
        if key in table:
            raise InputError(f"means {key}, which is set at {table.key_places[key]}", place, given)
        table.put(key, respell(value, keys.inside(key)), place)
    return table


def merge(base: Table, changes: Table, keys: Keys | None) -> Table:
    merged = base.copy()
    for key, value in changes.items():
        if value is not None:
            _drop_rivals(merged, key, keys)
    for key, value in changes.items():
        old = merged.get(key)
        if isinstance(old, Table) and isinstance(value, Table) and not value.whole:
            merged[key] = merge(old, value, keys and keys.inside(key))
        elif not (isinstance(old, Table) and value == ""):
            merged.put(key, value, changes.key_places[key])
    return merged


def replace(
    node: Any, keys: Keys | None, path: KeyPath, depth: int, value: Node, place: Place
) -> Any:
    """A copy with `value` at `path`, of which `depth` parts lead to `node`. The rest is shared."""
    if depth == len(path):
        return value
    part = path[depth]
    if isinstance(node, Items):
        if not isinstance(part, int) or part >= len(node):
            expected = f"expected an index from 0 to {len(node) - 1} after {dotted(path[:depth])}"
            raise InputError(expected, place, dotted(path))
        items = Items(node.place, node)
        items[part] = replace(node[part], keys, path, depth + 1, value, place)
        return items
    if isinstance(node, Text) and node:
        problem = f"{dotted(path[:depth])} is one value, with no keys inside it"
        raise InputError(problem, place, dotted(path))
    table, key = node.copy() if isinstance(node, Table) else Table(place), str(part)
    last = depth == len(path) - 1
    if value is not None:
        _drop_rivals(table, key, keys)
    inner = replace(table.get(key), keys and keys.inside(key), path, depth + 1, value, place)
    table.put(key, inner, place if last else table.key_places.get(key, place))
    return table


def _drop_rivals(table: Table, key: str, keys: Keys | None) -> None:
    for rival in keys.rivals(key, table) if keys else ():
        del table[rival]
