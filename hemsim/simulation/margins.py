# MOVED to constraints.py
from typing import Any, NamedTuple

from hemsim.simulation import constraints

SHORT = ("power_shortfall", "battery_empty", "final_soc")
LIMITS = {
    name: (each.title, each.unit, each.si, SHORT if each.kind == "capability" else (name,))
    for name, each in constraints.LIMITS.items()
    if each.kind != "outcome"
}


class Room(NamedTuple):
    limit: str
    key: str
    size: float
    left: Any


def _rooms(table: Any) -> list[Room]:
    return [Room(row.limit.name, *row[1:]) for row in table if row.limit.name in LIMITS]


def flight_rooms(flown: Any, violations: Any) -> list[Room]:
    return _rooms(constraints.constraints_of(flown))


def rooms(flown: Any, stages: Any, least: Any) -> list[Room]:
    flown.least_power = least
    return _rooms(constraints.margins_of(flown))
