"""A tree checked against the schema, with every fault in it named by its key.

Pydantic does the checking. What is added here is the wording of its errors, a copy of the sound
part of a faulty file so that the builders can look for further faults, and a quick way to check a
tree that differs from a sound one in only a few values.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from hemsim.errors import BadValueError, KeyPath, dotted, suggest
from hemsim.inputs.documents.compose import ACTUAL, EXTENSIBLE, WORST_CASE
from hemsim.inputs.documents.tree import Items, Table, Text, locate
from hemsim.inputs.sections.base import FIRST_PART, Section
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.mission import MissionKeys
from hemsim.inputs.values.fields import COMMA_HINT, Reader

# The sections whose keys only repeat those of others.
_REPEATING = {"reference", "columns", "actual", "worst_case"}


def validate(context: Context) -> MissionKeys:
    """Faults go to the context, and what is sound is kept, so that it can be checked further."""
    try:
        return _check(context)
    except ValidationError as failure:
        errors = failure.errors(include_url=False, include_input=False)
    bad = {each["loc"] for each in errors}
    # A long list is checked only up to its first faults, so none of it can be trusted.
    lists = {path[:at] for path in bad for at, part in enumerate(path) if isinstance(part, int)}
    bad |= {path for path in lists if len(locate(context.tree, path)[1]) > FIRST_PART}
    unknown = [each["loc"] for each in errors if each["type"] == "extra_forbidden"]
    muddled = {path[:-1] for path in unknown}
    split = {path[:-1] for path in unknown if _is_split_number(path)}
    for path in unknown:
        context.fault(BadValueError(path, unknown_key(path, context.variant)))
    for error in errors:
        path, kind = error["loc"], error["type"]
        # A misspelt key is also a missing one, and a number split at a comma is also a bad one.
        if kind != "extra_forbidden" and path[:-1] not in (muddled if kind == "missing" else split):
            context.fault(BadValueError(path, _problem(context.tree, error)))
    salvaged: MissionKeys = _salvage(MissionKeys, context.tree, (), bad, muddled)
    return salvaged


def _check(context: Context) -> MissionKeys:
    last = context.last("checked")
    try:
        checked, tree = last[0] or (None, None)
        spec: MissionKeys = _revised(MissionKeys, checked, tree, context.tree)
    except ValueError:
        spec = MissionKeys.model_validate(context.tree)
    last[0] = spec, context.tree
    return spec


def _problem(tree: Table, error: Any) -> str:
    path, entry = error["loc"], entry_at(error["loc"])
    expected = entry.expected() if entry else "a value"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing":
        is_list = path[-1] in ("segments", "legs")
        return f"missing; expected {f'a list of {path[-1]}' if is_list else expected}"
    if error["type"] == "tuple_type":
        return "expected a list, with a dash before each entry"
    _, node = locate(tree, path)
    texts = node if isinstance(node, Items) else [node]
    run_on = any(isinstance(each, str) and ":" in each for each in texts)
    return f"expected {expected}" + "; a key needs a space after its colon" * run_on


def _salvage(
    section: type[Section], node: Any, path: KeyPath, bad: set[KeyPath], muddled: set[KeyPath]
) -> Any:
    """The section without its faulty keys, or the absent ones that a misspelling may stand for."""
    if isinstance(node, list) and path not in bad:
        return tuple(
            _salvage(section, item, (*path, index), bad, muddled) for index, item in enumerate(node)
        )
    given = node if isinstance(node, dict) else {}
    given = {name: item for name, item in given.items() if item is not None}
    values: dict[str, Any] = {}
    for name, entry in section.entries().items():
        if path in bad or (*path, name) in bad or (path in muddled and name not in given):
            continue
        item = given.get(name, section.model_fields[name].default)
        if item is None:
            values[name] = None
        elif isinstance(entry, Reader):
            values[name] = entry.read(item)
        else:
            values[name] = _salvage(entry, item, (*path, name), bad, muddled)
    made = section.model_construct(values.keys() & given.keys(), **values)
    for name in vars(made).keys() - values.keys():
        del vars(made)[name]
    return made


def _is_split_number(path: KeyPath) -> bool:
    return isinstance(path[-1], str) and path[-1][:1].isdigit()


def unknown_key(path: KeyPath, variant: KeyPath = ()) -> str:
    """Return what to say of an unknown key. `variant` is the section it is in, as `actual` is."""
    if path[0] in (ACTUAL, WORST_CASE):
        variant = path[:1]
    word, section = str(path[-1]), entry_at(path[:-1])
    if _is_split_number(path):
        return f"unknown key; {COMMA_HINT}"
    if ":" in word:
        return "unknown key; a key needs a space after its colon"
    if not isinstance(section, type):
        return "unknown key"
    known = list(section.model_fields)
    if path[:-1] in EXTENSIBLE:
        known.append("extends")
    near = difflib.get_close_matches(word, known, 1, 0.8)
    near += [each for each in known if each.startswith(f"{word}_")]
    advice = f"did you mean '{near[0]}'?" if near else suggest(word, known)
    if section.hint(word):
        advice = section.hint(word)
    elif len(homes := homes_of(word)) == 1:
        home = f"belongs under {dotted(_section_for(homes[0], variant)) or 'the top level'}"
        advice = f"{advice} Otherwise it {home}" if near else f"it {home}"
    return f"unknown key; {advice}"


def _section_for(home: KeyPath, variant: KeyPath) -> KeyPath:
    """Return the section that should hold a key, which is inside the variant if it may be."""
    section = entry_at(variant)
    if isinstance(section, type) and home[0] in section.model_fields:
        return (*variant, *home[:-1])
    return home[:-1]


def homes_of(word: str) -> list[KeyPath]:
    """Every key of the schema that ends in this word, but for those that only repeat others."""
    keys = [key for key in all_keys() if key[-1] == word]
    keys = [key for key in keys if _REPEATING.isdisjoint(key[:-1])]
    keys = [key for key in keys if key != ("reference", "worst_case")]
    keys = [key for key in keys if key[0] != "day"] or keys
    keys = [key for key in keys if key[:-1][:2] != ("reserves", "segments")]
    # A failure and a boost borrow words such as `count` and `motor`, whose first home is elsewhere.
    first = [key for key in keys if not {"failures", "boost"} & {*key[:-1]}]
    return first or [key for key in keys if key[:-1][:2] != ("failures", "segments")]


def entry_at(path: KeyPath) -> type[Section] | Reader | None:
    """The section or the kind of value at a key, or None if the schema has no such key."""
    entry: type[Section] | Reader | None = MissionKeys
    for part in path:
        if isinstance(part, str):
            if not isinstance(entry, type):
                return None
            entry = entry.entries().get(entry.aliases.get(part, part))
    return entry


def all_keys(section: type[Section] = MissionKeys, prefix: KeyPath = ()) -> Iterator[KeyPath]:
    for name, entry in section.entries().items():
        yield (*prefix, name)
        if isinstance(entry, type):
            yield from all_keys(entry, (*prefix, name))


def _revised(entry: type[Section] | Reader, checked: Any, old: Any, new: Any) -> Any:
    """What `new` comes to, given that `old` came to `checked`. What is unchanged is shared.

    A study changes a key or two for each run, and to check the whole file would cost more than to
    fly it. Raises a ValueError if a value is faulty, or if more than values have changed.
    """
    if old is None or new is None:
        raise ValueError
    if isinstance(entry, Reader):
        same = isinstance(old, Text) and old == new and old.folder == new.folder
        return checked if same else entry.read(new)
    if isinstance(old, Items) and isinstance(new, Items):
        return tuple(
            item if after is before else _revised(entry, item, before, after)
            for item, before, after in zip(checked, old, new, strict=True)
        )
    if not (isinstance(old, Table) and isinstance(new, Table) and old.keys() == new.keys()):
        raise ValueError
    values, changes = vars(checked) | (checked.model_extra or {}), {}
    for key, node in new.items():
        if node is not old[key]:
            value = _revised(entry.entries()[key], values[key], old[key], node)
            if value is not values[key]:
                changes[key] = value
    return checked.model_copy(update=changes) if changes else checked
