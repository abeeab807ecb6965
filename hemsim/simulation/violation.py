"""A broken limit, and the words for when and where it breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hemsim.errors import dotted, quoted
from hemsim.model.arrays import Array, runs
from hemsim.model.flight import Span
from hemsim.model.mission import Mission
from hemsim.wording import format_time


@dataclass(frozen=True)
class Violation:
    """One broken limit: first at `time` (s), and by `amount` of `unit` at worst."""

    limit: str
    time: float
    amount: float
    unit: str
    key: str
    message: str
    spans: tuple[tuple[float, float], ...] = ()  # when it is broken, in s
    segment: str = ""  # in which it first is
    reserve: bool = False  # whether that is in the reserves
    failure: str = ""  # the one whose branch breaks it, which then leaves the flight at `time`
    worst_case: bool = False  # whether it is the worst case that breaks it, and not this flight
    leg: int | None = None  # of a day, counted from 1


@dataclass(frozen=True)
class Breach:
    """What a limit has to say of itself when it is broken. `locate` adds the rest."""

    limit: str
    amount: float
    unit: str
    key: str
    text: str
    time: float = 0.0
    spans: tuple[tuple[float, float], ...] = ()
    inside: float | None = None  # a time within the segment, where `time` is on its edge
    in_block: bool = False  # though it is at the block's very end
    other_key: str = ""  # a second key that governs it just as much

    def locate(self, mission: Mission) -> Violation:
        key, time = mission.key(self.key), self.time
        reserve = mission.reserves.flight is not None and time >= mission.flight.duration
        reserve = reserve and not self.in_block
        keys = f"{key} and {mission.key(self.other_key)}" if self.other_key else key
        message = f"{self.text} See {keys}."
        if reserve:
            message = f"The reserves cannot be flown. {message}"
        inside = time if self.inside is None else self.inside
        segment = segment_at(mission, inside * (1 - 1e-12) if self.in_block else inside)
        where = self.spans, segment, reserve
        return Violation(self.limit, time, self.amount, self.unit, key, message, *where)


def over_steps(
    mission: Mission, limit: str, excess: Array, unit: str, key: str, what: str, size: str
) -> Breach:
    """A limit that is broken on the steps where `excess` is positive."""
    time, durations = mission.steps.edge_time, mission.steps.durations
    broken = excess > 0
    spans = tuple((float(time[start]), float(time[stop])) for start, stop in runs(broken))
    first, worst = int(np.argmax(broken)), int(np.nanargmax(excess))
    text = (
        f"{what} from {step_moment(mission, first)}, for {format_time(durations[broken].sum())} "
        f"in all, by up to {size} (at {format_time(time[worst])})."
    )
    start = spans[0][0]
    middle = start + durations[first] / 2
    return Breach(limit, float(excess[worst]), unit, key, text, start, spans, middle)


def span_at(mission: Mission, time: float) -> Span | None:
    """The last one holds its own end."""
    return next((span for span in reversed(mission.spans) if span.start <= time), None)


def segment_at(mission: Mission, time: float) -> str:
    span = span_at(mission, time)
    return span.name if span else ""


def step_middle(mission: Mission, index: int) -> float:
    """A step belongs to the segment that holds its middle."""
    return float(mission.steps.edge_time[index] + mission.steps.durations[index] / 2)


def step_key(mission: Mission, index: int) -> str:
    """The key that gives a step's part of the flight."""
    span = span_at(mission, step_middle(mission, index))
    return dotted(span.key) if span else mission.key("flight.waypoints")


def moment(mission: Mission, time: float, inside: float | None = None) -> str:
    """A time, and the segment that holds it, or that holds `inside`."""
    name = segment_at(mission, time if inside is None else inside)
    return format_time(time) + (f" in {quoted(name)}" if name else "")


def step_moment(mission: Mission, index: int) -> str:
    return moment(mission, float(mission.steps.edge_time[index]), step_middle(mission, index))
