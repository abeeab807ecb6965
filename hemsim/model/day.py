"""A day of legs: the airports, and the time on the ground between two flights.

A leg is one flight between two airports, and is an ordinary mission. See `Mission.legs`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hemsim.errors import quoted


@dataclass(frozen=True)
class Airport:
    """`charger` is the W that the whole aircraft can draw from the grid there."""

    name: str
    elevation: float = 0.0  # m
    charger: float = 0.0
    has_fuel: bool = True


@dataclass(frozen=True)
class Turnaround:
    """The s on the ground between two legs. The first `charging_time` are on the charger."""

    airport: Airport
    duration: float
    charging_time: float


@dataclass(frozen=True)
class Day:
    """Where a day starts and ends, and the turnaround after each leg but the last."""

    first: Airport
    turnarounds: tuple[Turnaround, ...]
    last: Airport

    @property
    def airports(self) -> tuple[Airport, ...]:
        """In the order flown, so leg i goes from the airport i to the airport i + 1."""
        return self.first, *(each.airport for each in self.turnarounds), self.last

    @property
    def refuels(self) -> tuple[bool, ...]:
        """Whether each leg can take on fuel before it departs. The first always can."""
        return True, *(each.airport.has_fuel for each in self.turnarounds)

    def departure_times(self, blocks: Sequence[float]) -> list[float]:
        """Return the s at which each leg starts, given how many s the block of each takes."""
        times = [0.0]
        for block, turnaround in zip(blocks, self.turnarounds, strict=False):
            times.append(times[-1] + block + turnaround.duration)
        return times

    def leg_name(self, index: int) -> str:
        """Return a leg, counted from 0, as a message names it."""
        origin, destination = (quoted(each.name) for each in self.airports[index : index + 2])
        return f"leg {index + 1}, from {origin} to {destination}"

    def with_chargers(self, factor: float) -> Day:
        """Return the day with every charger this many times as strong."""
        turnarounds = (
            replace(each, airport=replace(each.airport, charger=factor * each.airport.charger))
            for each in self.turnarounds
        )
        return replace(self, turnarounds=tuple(turnarounds))
