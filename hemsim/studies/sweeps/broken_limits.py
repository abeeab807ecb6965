"""The limits that one run broke, as the cell `violations` of sweep.csv holds them.

The cell is a JSON list, with the keys that a violation has in summary.json. It is empty for a run
that broke none.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import NamedTuple

from hemsim.simulation.violation import Violation


class BrokenLimit(NamedTuple):
    """A limit that a run broke, by `amount` of `unit` at worst."""

    limit: str
    amount: float
    unit: str
    failure: str | None  # the one whose branch breaks it, or None for the flight itself


def to_cell(violations: Iterable[Violation]) -> str:
    """Return the text of the cell."""
    broken = [
        BrokenLimit(each.limit, each.amount, each.unit, each.failure or None)._asdict()
        for each in violations
    ]
    return json.dumps(broken, ensure_ascii=False) if broken else ""


def from_cell(text: str) -> tuple[BrokenLimit, ...] | None:
    """Return the limits that a cell lists, or None if it has been edited out of shape."""
    if not text:
        return ()
    try:
        return tuple(
            BrokenLimit(each["limit"], float(each["amount"]), each["unit"], each["failure"])
            for each in json.loads(text)
        )
    except (ValueError, TypeError, KeyError):
        return None
