"""Which counts of running turbines are allowed when. A mode is an index into `counts`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemsim.solver.schedule.lines import Floats, Mask, Steps


class Position(NamedTuple):
    """The mode before a step, and the first step at which it may change."""

    mode: int
    free: int

    def changes(self, schedule: Steps) -> Steps:
        """The steps of a schedule from here at which the mode changes."""
        return np.flatnonzero(schedule != np.append(self.mode, schedule[:-1]))


def runs_until(allowed: Mask) -> Steps:
    """For each step and mode, the first step from there on at which it is not allowed."""
    stops = np.where(allowed, len(allowed), np.arange(len(allowed))[:, None])
    return np.minimum.accumulate(stops[::-1])[::-1].copy()


@dataclass(frozen=True, eq=False)
class Rules:
    counts: Floats  # rising, up to all of them
    allowed: Mask  # by step and mode
    times: Floats  # of the steps' edges
    dwell_time: float
    start_fuel: float

    @property
    def start(self) -> Position:
        return Position(len(self.counts) - 1, 0)

    @cached_property
    def free_after(self) -> Steps:
        """For a change at each step, the first step at which there may be another."""
        steps = np.arange(len(self.allowed))
        later = np.searchsorted(self.times, self.times[:-1] + self.dwell_time)
        return np.clip(later, steps + 1, len(steps))

    @cached_property
    def _until(self) -> Steps:
        return runs_until(self.allowed)

    @cached_property
    def _turns(self) -> Steps:
        """The steps at which what is allowed changes, and the end."""
        changed = (self.allowed[1:] != self.allowed[:-1]).any(axis=1)
        return 1 + np.flatnonzero(np.append(changed, True))

    def choices(self, step: int, position: Position) -> list[int]:
        """A change must be one that can be held. Where pins leave none, `min_time` gives way."""
        until, held = self._until[step].tolist(), self.free_after[step]
        legal = [
            mode
            for mode, end in enumerate(until)
            if (end > step if mode == position.mode else step >= position.free and end >= held)
        ]
        return legal or [mode for mode, end in enumerate(until) if end > step]

    def after(self, step: int, position: Position, mode: int) -> Position:
        return position if mode == position.mode else Position(mode, int(self.free_after[step]))

    def most_running(self, step: int, position: Position) -> Steps:
        """The schedule from `step` on that never stops a turbine by choice."""
        count, first = len(self.allowed), step
        modes = np.empty(count - step, np.int64)
        while step < count:
            position = self.after(step, position, self.choices(step, position)[-1])
            # The choice stands until what is allowed changes, or `min_time` runs out.
            later = self._turns[self._turns.searchsorted(step, "right")]
            later = min(later, position.free) if position.free > step else later
            modes[step - first : later - first], step = position.mode, later
        return modes

    def has_most_power(self, step: int, position: Position, schedule: Steps) -> bool:
        """Whether this schedule is legal, and no other runs more turbines at any step."""
        most = self.allowed.shape[1] - 1 - self.allowed[step:, ::-1].argmax(axis=1)
        fullest = (schedule == most)[max(position.free - step, 0) :].all()
        return bool(fullest) and self.is_legal(step, position, schedule)

    def is_legal(self, step: int, position: Position, schedule: Steps) -> bool:
        changes = step + position.changes(schedule)
        earliest = np.append(position.free, self.free_after[changes[:-1]])
        allowed = self.allowed[np.arange(step, len(self.allowed)), schedule]
        return bool(allowed.all() and (changes >= earliest).all())
