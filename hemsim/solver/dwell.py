"""Which counts of running turbines are allowed when. A mode is an index into `counts`.

A step may pin the count. After a change of count, the next must wait for the dwell time. All
turbines run before the first step, unless that step pins them off: they have then not been stopped,
and may start at any time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Steps: TypeAlias = NDArray[np.int64]


class Position(NamedTuple):
    """The mode before a step, and the first step at which it may change."""

    mode: int
    free: int

    def changes(self, schedule: Steps) -> Steps:
        """The steps of a schedule from here at which the mode changes."""
        changed = np.empty(len(schedule), bool)
        changed[:1], changed[1:] = schedule[:1] != self.mode, schedule[1:] != schedule[:-1]
        return changed.nonzero()[0]


def allowed_until(allowed: Mask) -> Steps:
    """For each step and mode, the first step from there on at which it is not allowed."""
    stops = np.where(allowed, len(allowed), np.arange(len(allowed))[:, None])
    return np.minimum.accumulate(stops[::-1])[::-1].copy()


@dataclass(frozen=True, eq=False)
class Rules:
    counts: Floats  # rising, up to all of them
    allowed: Mask  # by step and mode
    times: Floats  # of the steps' edges, in s
    dwell_time: float  # s
    start_fuel: float  # kg for each start of one turbine

    @property
    def start(self) -> Position:
        return Position(len(self.counts) - 1, 0)

    def mode_of(self, count: float) -> int:
        """Return the mode in which this many turbines run, or else the next above it."""
        return min(int(self.counts.searchsorted(count)), len(self.counts) - 1)

    def position(self, count: float, held_until: float) -> Position:
        """Return the position of a count that may not change before this time in s."""
        free = int(self.times.searchsorted(held_until))
        return Position(self.mode_of(count), min(free, len(self.allowed)))

    def from_time(self, step: int, time: float) -> Rules:
        """Return the rules for a decision at this time in s, which lies within `step`."""
        if time == self.times[step]:
            return self
        times = self.times.copy()
        times[step] = time
        return replace(self, times=times)

    @cached_property
    def free_after(self) -> Steps:
        """For a change at each step, the first step at which there may be another."""
        steps = np.arange(len(self.allowed))
        later = np.searchsorted(self.times, self.times[:-1] + self.dwell_time)
        if not self.allowed[0, -1]:  # pinned off from the start, which is no stop
            later[0] = 1
        return np.clip(later, steps + 1, len(steps))

    @cached_property
    def _until(self) -> Steps:
        return allowed_until(self.allowed)

    @cached_property
    def _turns(self) -> Steps:
        """The steps at which what is allowed changes, and the end."""
        changed = (self.allowed[1:] != self.allowed[:-1]).any(axis=1)
        return 1 + np.flatnonzero(np.append(changed, True))

    def choices(self, step: int, position: Position) -> list[int]:
        """The modes that may be flown and held. Where pins leave none, the dwell time yields."""
        until, held = self._until[step].tolist(), self.free_after[step]
        legal = [
            mode
            for mode, end in enumerate(until)
            if (end > step if mode == position.mode else step >= position.free and end >= held)
        ]
        return legal or [mode for mode, end in enumerate(until) if end > step]

    def after(self, step: int, position: Position, mode: int) -> Position:
        """The position once `step` has been flown in this mode."""
        return position if mode == position.mode else Position(mode, int(self.free_after[step]))

    def most_running(self, step: int, position: Position) -> Steps:
        """The schedule from `step` on that never stops a turbine by choice."""
        count, first = len(self.allowed), step
        modes = np.empty(count - step, np.int64)
        while step < count:
            position = self.after(step, position, self.choices(step, position)[-1])
            # The choice stands until what is allowed changes, or the dwell time is over.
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
        """Whether a schedule from `step` on keeps the pins and the dwell time."""
        changes = step + position.changes(schedule)
        if len(changes) and changes[0] < position.free:
            return False
        allowed = self.allowed[np.arange(step, len(self.allowed)), schedule]
        return bool(allowed.all() and (changes[1:] >= self.free_after[changes[:-1]]).all())

    def early_changes(self, running: Floats) -> tuple[Steps, Floats]:
        """The steps at which these counts change too soon, and the seconds since they last did."""
        changes = self.start.changes(self._modes_of(running))
        early = changes[1:] < self.free_after[changes[:-1]]
        return changes[1:][early], np.diff(self.times[changes])[early]

    def held_off(self, running: Floats) -> Mask:
        """For each step flown with these counts, whether only the dwell time forbade running more.

        Either the last change was too recent, or a start could not last until a pinned stop.
        """
        position, held = self.start, []
        for step, mode in enumerate(self._modes_of(running).tolist()):
            more_allowed = self.allowed[step, mode + 1 :].any()
            held.append(more_allowed and self.choices(step, position)[-1] <= mode)
            position = self.after(step, position, mode)
        return np.array(held, bool)

    def _modes_of(self, running: Floats) -> Steps:
        return np.searchsorted(self.counts, running[: len(self.allowed)])
