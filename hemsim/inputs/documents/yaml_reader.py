"""YAML text to a tree, within limits on nesting and on what aliases may expand to."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

import yaml

from hemsim.errors import InputError, Place, quoted
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.documents.tree import Items, Node, Table, Text

MAX_DEPTH = 32
MAX_VALUES = 2_000_000
# In one list or mapping. Only lists of mappings, such as waypoints, are ever long.
MAX_PLAIN_ENTRIES = 10_000
MAX_ENTRIES = 400_000

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("null", "Null", "NULL", "~")
_PLAIN_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|map|seq)|!")
# What a web page or a word processor leaves in pasted text.
_PASTED = str.maketrans({"\xa0": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


class _TooLargeError(InputError):
    """No other reading of the tabs would make it smaller."""


def read_yaml(source: Source) -> Node:
    text = source.open().read().translate(_PASTED)
    text = re.sub(r"(?<=[:\[,] )[“„]([^“”\"\n]*)[”“](?= *(?:[,\]}#]|$))", r'"\1"', text, flags=re.M)
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    indented = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if not indented:
        return _parse(text.replace("\t", " "), source.name, source.folder, True)
    # YAML forbids tabs. They are harmless where the tab width does not change the meaning.
    trees = []
    for width in (2, 4, 8):
        lines = re.sub(r"(?m)^[ \t]+", lambda m, w=width: m[0].expandtabs(w), text)  # type: ignore[misc]
        try:
            trees.append(_parse(lines.replace("\t", " "), source.name, source.folder, True))
        except InputError as error:
            only_tabs = not re.search(r"^ +[^\s#]", text, re.MULTILINE)
            if isinstance(error, _TooLargeError) or (only_tabs and width == 8 and not trees):
                raise
    if not trees or any(tree != trees[0] for tree in trees):
        place = Place(source.name, text.count("\n", 0, indented.end()) + 1)
        raise InputError("tabs and spaces are mixed in the indentation; indent with spaces", place)
    return trees[0]


def read_value(text: str, origin: str) -> Node:
    """A value from the command line: plain text, unless it is a list, a mapping or quoted."""
    text = text.strip()
    if text in _NULLS:
        return None
    if text[:1] in ("[", "{", '"', "'"):
        return _parse(text, origin, "", False)
    return Text.at(text, Place(origin), "")


def _parse(text: str, name: str, folder: str, has_lines: bool) -> Node:
    def place_of(event: Any) -> Place:
        return Place(name, event.start_mark.line + 1 if has_lines else None)

    try:
        _check_size(yaml.parse(text, _LOADER), place_of)
        return _Builder(yaml.parse(text, _LOADER), folder, place_of).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        unclosed = error.context and ("flow" in error.context or "scanning" in error.context)
        mark = error.context_mark if unclosed and error.context_mark else mark
        place = Place(name, mark.line + 1 if mark and has_lines else None)
        if "nesting depth" in (error.problem or ""):  # LibYAML's scanner runs ahead of our count
            raise InputError(_TOO_DEEP, place) from None
        problem = " ".join(filter(None, (error.problem, error.context)))
        hint = "check the brackets, quotes and colons" if unclosed else "check the indentation"
        raise InputError(f"not valid YAML: {problem}; {hint} here", place) from None
    except (yaml.YAMLError, UnicodeError):
        control = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control and has_lines else None
        problem = "expected text, but found a control character"
        raise InputError(problem, Place(name, line)) from None


def _check_size(events: Iterator[Any], place_of: Callable[[Any], Place]) -> None:
    """A pass that builds nothing, so that too large a file is refused in little memory."""
    sizes: dict[str, int] = {}  # of what each anchor names
    around: list[tuple[Any, int, int, int]] = []  # each open list or mapping, and earlier counts
    values = entries = plain = 0
    for event in events:
        kind = type(event)
        if kind is yaml.ScalarEvent or kind is yaml.SequenceStartEvent:
            values, entries, plain = values + 1, entries + 1, plain + 1
        elif kind is yaml.MappingStartEvent:
            values, entries = values + 1, entries + 1
        elif kind is yaml.AliasEvent:
            values, entries = values + sizes.get(event.anchor, 1), entries + 1
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            start, before, entries, plain = around.pop()
            if start.anchor:
                sizes[start.anchor] = values - before
            continue
        if len(around) > MAX_DEPTH:
            raise InputError(_TOO_DEEP, place_of(event))
        if values > MAX_VALUES:
            problem = f"more than the limit of {MAX_VALUES} values, aliases included"
            raise _TooLargeError(problem, place_of(event))
        if plain > MAX_PLAIN_ENTRIES or entries > MAX_ENTRIES:
            limit = f"{MAX_ENTRIES} entries" if entries > MAX_ENTRIES else f"{plain - 1} values"
            place = place_of(around[-1][0] if around else event)
            raise _TooLargeError(f"more than the limit of {limit} in one list or mapping", place)
        if kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            around.append((event, values - 1, entries, plain))
            entries = plain = 0


class _Builder:
    def __init__(self, events: Iterator[Any], folder: str, place: Callable[[Any], Place]) -> None:
        self.events, self.folder, self.place = events, folder, place
        self.anchors: dict[str, Node] = {}

    def document(self) -> Node:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events))
                if root is not None and node != "":
                    problem = "expected one YAML document; remove this ---"
                    raise InputError(problem, self.place(event))
                root = root if node == "" else node
        return root

    def node(self, event: Any) -> Node:
        place = self.place(event)
        node: Node
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                problem = f"*{event.anchor} needs a finished &{event.anchor} above it"
                raise InputError(problem, place)
            return self.anchors[event.anchor]
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            raise InputError(f"tags such as {quoted(event.tag)} are not read; remove it", place)
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULLS
            node = None if is_null else Text.at(event.value, place, self.folder)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Items(place, self.children())
        else:
            node = self.table(place)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def children(self) -> Iterator[Node]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield self.node(event)

    def table(self, place: Place) -> Table:
        table = Table(place)
        merged: list[Node] = []
        children = self.children()
        for key in children:
            value = next(children)
            if not isinstance(key, Text):
                raise InputError("expected a plain word as a key", getattr(key, "place", place))
            if key == "<<":
                merged += value if isinstance(value, Items) else [value]
            elif key in table:
                first = table.key_places[key]
                raise InputError(f"repeated key; it is already set at {first}", key.place, key)
            else:
                table.put(str(key), value, key.place)
        for other in merged:
            if not isinstance(other, Table):
                raise InputError("expected a mapping or a list of them", place, "<<")
            for name in [each for each in other if each not in table]:
                table.put(name, other[name], other.key_places[name])
        return table
