"""The reference aircraft's flight, which most of a study's variants leave as it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from typing import Any, Generic, TypeVar

from hemsim.model.mission import Mission

Value = TypeVar("Value")

_NO_INPUTS = ("notes", "cache", "actual", "worst_case", "legs")
_OWN_INPUTS = attrgetter(*(each.name for each in fields(Mission) if each.name not in _NO_INPUTS))


def _inputs(mission: Mission | None) -> object:
    """Return all that a mission's flight depends on, as values that can be compared."""
    if mission is None:
        return None
    parts = mission.actual, mission.worst_case, *mission.legs
    return _OWN_INPUTS(mission), *map(_inputs, parts)


class LastReference(Generic[Value]):
    """Remembers what `fly` made of a mission, for as long as its reference stays the same."""

    def __init__(self, fly: Callable[..., Value]) -> None:
        self.fly = fly
        self._last: tuple[object, Value] | None = None

    def __call__(self, mission: Mission, **options: Any) -> Value:
        """`options` are passed on to `fly`, and must not change its answer."""
        last, inputs = self._last, _inputs(mission.reference)
        if last is None or inputs is None or inputs != last[0]:
            last = self._last = inputs, self.fly(mission, **options)
        return last[1]
