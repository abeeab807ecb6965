"""Timing in interleaved pairs, and a measured figure beside its target.

A shared machine's speed drifts by tens of percent within a minute. So the two things that a ratio
compares take turns, each turn gives one ratio, and the figure is the median of those. Its spread
is their quartiles. A target is missed only if the whole of that spread is on the wrong side.
"""

from __future__ import annotations

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np
import psutil

from hemsim.model.arrays import Array

HEMSIM = (sys.executable, "-m", "hemsim")

Timer = Callable[[], float]  # does something, and returns the seconds that it took


class WrongAnswerError(Exception):
    """What was to be timed did not do its job, so its time means nothing."""


def expect(condition: object, problem: str) -> None:
    if not condition:
        raise WrongAnswerError(problem)


def timer(action: Callable[[], object], spell: float = 0.02) -> Timer:
    """The mean processor time of a call, over as many as fill a spell of this many seconds."""
    action()  # compiles or loads its kernels

    def timed() -> float:
        count, began = 0, process_time()
        while not count or process_time() - began < spell:
            for _ in range(batch := 1 + count // 4):  # reading this clock takes a while
                action()
            count += batch
        return (process_time() - began) / count

    return timed


def in_turns(rounds: int, *timers: Timer) -> Array:
    """A row of times for each timer. None runs twice running, which would find the cache warm."""
    return np.array([[each() for each in timers] for _ in range(rounds)]).T


class Run(NamedTuple):
    seconds: float  # by the wall clock
    processor_seconds: float
    megabytes: float  # the peak of the command itself
    worker_megabytes: float


def run(
    *command: object, watch_every: float | None = None, settings: Mapping[str, str] | None = None
) -> Run:
    """A whole process, in an empty folder. Watching memory costs time, so it is on request."""
    peaks: dict[int, float] = {}
    words, environment = [*map(str, command)], {**os.environ, **(settings or {})}
    with tempfile.TemporaryDirectory() as folder:
        began, before = perf_counter(), _spent_by_children()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(words, cwd=folder, env=environment, **quiet)
        while True:
            try:
                code = process.wait(watch_every)
                break
            except subprocess.TimeoutExpired:
                with contextlib.suppress(psutil.Error):
                    watched = psutil.Process(process.pid)
                    for each in (watched, *watched.children()):
                        peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
        seconds = perf_counter() - began
    expect(not code, f"{' '.join(words)} exited with {code}")
    own = peaks.pop(process.pid, 0.0)
    return Run(seconds, _spent_by_children() - before, own, max(peaks.values(), default=0.0))


def _spent_by_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def reported(solve: Callable[[], float]) -> Timer:
    """For a solver that reports its own time by the wall clock: only the share that it ran."""

    def timed() -> float:
        wall, processor = perf_counter(), process_time()
        return solve() * min((process_time() - processor) / (perf_counter() - wall), 1.0)

    return timed


@dataclass(frozen=True)
class Figure:
    """With neither `at_least` nor `at_most` it has no target. An `aim` decides nothing.

    An aim with no target is a least value.
    """

    name: str
    samples: Sequence[float]
    unit: str = "×"
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    aim: float | None = None

    @property
    def value(self) -> float:
        return float(np.median(self.samples))

    @property
    def spread(self) -> Array:
        return np.quantile(self.samples, (0.25, 0.75))

    @property
    def verdict(self) -> str:
        if self.at_least is None and self.at_most is None:
            if self.aim is None:
                return ""
            return "aim met" if self.value >= self.aim else "aim missed"
        sign, target = (1, self.at_least) if self.at_most is None else (-1, self.at_most)
        if not sign * (self.value - target) >= 0:
            return "too close to call" if any(sign * (self.spread - target) >= 0) else "MISSED"
        if self.aim is None:
            return "met"
        return "aim met" if sign * (self.value - self.aim) >= 0 else "met, aim missed"

    @property
    def result(self) -> str:
        low, high = map(_number, self.spread)
        return _number(self.value) + self.unit + f" ({low} to {high})" * (low != high)

    def row(self) -> tuple[str, ...]:
        least, most, aim = (
            "" if value is None else sign + _number(value) + self.unit
            for sign, value in (("≥ ", self.at_least), ("≤ ", self.at_most), ("", self.aim))
        )
        return self.name, self.detail, self.result, least + most, aim, self.verdict


def speed_up(name: str, times: Array, **target: float | None) -> Figure:
    """How many times as fast hemsim, in the first row of `times`, is as the second."""
    return Figure(name, times[1] / times[0], detail=against(times), **target)


def slow_down(name: str, times: Array, **target: float | None) -> Figure:
    """The first row of `times` over the second."""
    return Figure(name, times[0] / times[1], detail=against(times), **target)


def against(times: Array) -> str:
    return " against ".join(map(duration, np.median(times, axis=1)))


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_number(seconds / size)} {unit}"
    return f"{_number(seconds * 1e6)} µs"


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
