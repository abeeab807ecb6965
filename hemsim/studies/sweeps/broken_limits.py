"""The limits that one run broke, as the cell `violations` of sweep.csv holds them.

The cell is a JSON list, with the keys that a violation has in summary.json. It is empty for a run
that broke none.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import NamedTuple

from hemsim.simulation.violation import Violation

Identity = tuple[str, str | None, bool]


class BrokenLimit(NamedTuple):
    """A limit that a run broke, by `amount` of `unit` at worst."""

    limit: str
    amount: float
    unit: str
    failure: str | None  # the one whose branch breaks it, or None for the flight itself
    worst_case: bool = False  # whether it is the worst case that breaks it, and not this flight

    @property
    def identity(self) -> Identity:
        """Which limit this is, and whose, whatever the amount."""
        return self.limit, self.failure, self.worst_case


def to_cell(violations: Iterable[Violation]) -> str:
    """Return the text of the cell. A limit that several legs break is there once, at its worst."""
    worst: dict[object, BrokenLimit] = {}
    for index, each in enumerate(violations):
        one = BrokenLimit(each.limit, each.amount, each.unit, each.failure or None, each.worst_case)
        kind = index if each.leg is None else one.identity
        if kind not in worst or one.amount > worst[kind].amount:
            worst[kind] = one
    broken = worst.values()
    return json.dumps([each._asdict() for each in broken], ensure_ascii=False) if broken else ""


def from_cell(text: str) -> tuple[BrokenLimit, ...] | None:
    """Return the limits that a cell lists, or None if it has been edited out of shape."""
    if not text:
        return ()
    try:
        listed = [[each[name] for name in BrokenLimit._fields] for each in json.loads(text)]
        return tuple(BrokenLimit(*values) for values in listed)
    except (ValueError, TypeError, KeyError):
        return None
