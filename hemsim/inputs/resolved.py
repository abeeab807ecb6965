"""A mission written back as one file, with its defaults filled in and its tables beside it."""

from __future__ import annotations

import copy
import math
import os
import re
from typing import Any

import yaml

from hemsim.errors import KeyPath
from hemsim.inputs.documents.compose import REFERENCE, WORST_CASE
from hemsim.inputs.documents.sources import CSV_LIMIT
from hemsim.inputs.documents.tree import Table
from hemsim.inputs.loader import Document
from hemsim.inputs.sections.base import Section
from hemsim.inputs.sections.day import Airports, LegKeys
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values.fields import CSV_PATH, CSV_PATHS, Words
from hemsim.inputs.variants import (
    REFERENCE_WORST_CASE,
    VARIANTS,
    changes_at,
    merged_tree,
    without_variants,
)

HEADING = "# Written by hemsim with every input resolved. The next run here replaces it.\n"
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_STYLE: Any = {"sort_keys": False, "allow_unicode": True, "default_flow_style": None, "width": 100}


def resolve(document: Document, copy_tables: bool = True) -> tuple[str, dict[str, bytes]]:
    """The YAML text, and the CSV files that it names. The document must have been built."""
    files: dict[str, bytes] = {}

    def walk(node: Any, path: KeyPath) -> Any:
        entry = entry_at(path)
        if isinstance(node, list | tuple):
            return [walk(item, (*path, index)) for index, item in enumerate(node)]
        if node is None and _is_merged_by_a_leg(path):
            return None
        if isinstance(entry, type):
            keys = _keys_to_write(entry, node, path)
            return {str(name): walk(item, (*path, name)) for name, item in keys.items()}
        if entry in (CSV_PATH, CSV_PATHS):
            if not copy_tables:
                return os.path.normpath(node.path).encode(errors="replace").decode()
            name = _copy_name(path)
            if node.path in document.sources.files:  # not so for a part that goes unused
                data = document.sources.read(node.path, CSV_LIMIT).data
                while files.setdefault(name, data) != data:  # a variant has a table of its own
                    name = name.replace(".csv", "-variant.csv")
            return name
        return entry.clean(node) if isinstance(entry, Words) else _plain(node)

    tree = {"name": document.name, **walk(without_variants(document.tree), ())}
    model = copy.deepcopy(tree)
    for variant in VARIANTS:
        changes = changes_at(document.tree, variant)
        if changes is None:
            continue
        merged = walk(merged_tree(document.tree, variant), ())
        if variant == REFERENCE_WORST_CASE:
            written = _differences(model[REFERENCE], merged[REFERENCE], changes)
            if "disturbance" in changes:
                bounds = changes["disturbance"] or ()
                written["disturbance"] = {key: merged["disturbance"].get(key) for key in bounds}
            tree[REFERENCE][WORST_CASE] = written
        else:
            tree[variant[0]] = _differences(model, {"name": document.name, **merged}, changes)
    return yaml.dump(tree, Dumper=_DUMPER, **_STYLE), files


def _differences(model: dict[str, Any], merged: dict[str, Any], given: Any) -> dict[str, Any]:
    """Return the keys that make `merged` of `model`, with all that the variant itself has `given`.

    A key that the variant has dropped is null.
    """
    written: dict[str, Any] = {key: None for key in model if key not in merged}
    for key, value in merged.items():
        if key not in given and value == model.get(key):
            continue
        if isinstance(value, dict) and isinstance(model.get(key), dict):
            inner = given.get(key)
            is_partial = isinstance(inner, Table) and not inner.whole
            value = _differences(model[key], value, inner if is_partial else {})
        written[key] = value
    return written


def _copy_name(path: KeyPath) -> str:
    """Return the name of the copy of the table at this key. Those of a list are numbered."""
    keys = [part for part in path if isinstance(part, str)]
    parts = [keys[0], *keys[2:4]] if keys[0] == REFERENCE else keys[1:3]
    if keys[-1] == "resistance_table":  # a cell's second file
        parts.append(keys[-1])
    parts += [str(part + 1) for part in path if isinstance(part, int)]
    return f"input-{'-'.join(parts)}.csv".replace("_", "-")


def _is_merged_by_a_leg(path: KeyPath) -> bool:
    """Return whether this key is, or lies within, a leg's `flight`, `reserves` or `atmosphere`."""
    return path[:2] == ("day", "legs") and len(path) > 3 and path[3] in LegKeys.merged


def _keys_to_write(section: type[Section], node: Any, path: KeyPath) -> dict[str, Any]:
    """Return a section's keys and values.

    What a leg lays over the mission is written as it was given. A default there would replace the
    mission's own value, and a null there removes it.
    """
    if section is Airports or _is_merged_by_a_leg(path):
        return dict(node or {})
    if section is LegKeys:
        return _filled(section, node) | {key: node[key] for key in LegKeys.merged if key in node}
    return _filled(section, node)


def _filled(section: type[Section], node: Any) -> dict[str, Any]:
    given = {key: value for key, value in (node or {}).items() if value is not None}
    unused = section.unused(given)
    return {
        name: given.get(name, field.default)
        for name, field in section.model_fields.items()
        if name in given or (field.default is not None and name not in unused)
    }


def _plain(text: str) -> Any:
    """Numbers as numbers, so that they are not written in quotes."""
    if re.fullmatch(r"-?[0-9]{1,15}", text):
        return int(text)
    try:
        return float(text) if math.isfinite(float(text)) else str(text)
    except ValueError:
        return str(text)
