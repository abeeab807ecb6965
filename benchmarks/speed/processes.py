"""Whole commands: start-up, memory and sweeps."""

from __future__ import annotations

import contextlib
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import psutil

from benchmarks.common import announce
from benchmarks.speed.targets import Figure, duration
from hemsim.inputs.examples import example_mission

HEMSIM = (sys.executable, "-m", "hemsim")
MISSION = str(example_mission("paper-parallel"))


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the command itself
    worker_megabytes: float


def run(*command: str, watch_every: float | None = None) -> Run:
    """In an empty folder. Watching memory costs time, so it is done only on request."""
    peaks: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        began = perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=folder, **quiet)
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
    if code:
        raise SystemExit(f"{' '.join(command)} exited with {code}")
    return Run(seconds, peaks.pop(process.pid, 0.0), max(peaks.values(), default=0.0))


def start_up() -> Iterator[Figure]:
    announce("Start-up")
    commands = ((sys.executable, "-c", "import numba"), (*HEMSIM, "compare"), (*HEMSIM, "--help"))
    rounds = [[run(*command).seconds for command in commands] for _ in range(12)]
    base, compare, helping = (statistics.median(times) for times in zip(*rounds[1:], strict=True))
    for name, ours, must, aim in (("compare", compare, 5, 3), ("--help", helping, 0.5, None)):
        detail = f"{duration(ours)} against {duration(base)}"
        yield Figure(
            f"hemsim {name}, over importing Numba", ours / base, "×", must, aim, True, detail
        )


def memory() -> Iterator[Figure]:
    announce("Memory")
    settings = ("--set", "flight.duration=null", "--set", "simulation.step=0.1 s")
    flown = run(*HEMSIM, "simulate", MISSION, "--no-plots", *settings, watch_every=0.002)
    detail = f"in {duration(flown.seconds)}"
    yield Figure("Peak memory at 36000 steps", flown.megabytes, " MB", 400, None, True, detail)


def sweeps() -> Iterator[Figure]:
    def sweep(runs: int, jobs: int) -> Run:
        announce(f"Sweep: {runs} runs, {jobs} jobs")
        vary = f"powertrain.battery.mass=1000 kg:3000 kg:{runs}"
        options = ("--vary", vary, "--jobs", str(jobs), "--no-plots")
        return run(*HEMSIM, "sweep", MISSION, *options, watch_every=0.25)

    rounds = [(sweep(10_000, 1), sweep(10_000, 2)) for _ in range(3)]
    one, two = (sorted(runs)[1] for runs in zip(*rounds, strict=True))
    long = sweep(100_000, 2)
    yield Figure("Sweep of 10,000 runs", two.seconds, " s", 30, None, True, "two jobs")
    detail = f"{duration(one.seconds)} to {duration(two.seconds)}"
    yield Figure("Two jobs over one", one.seconds / two.seconds, "×", 1.6, detail=detail)
    # Flat is taken to mean within a tenth.
    early, late = two.seconds / 1e4, long.seconds / 1e5
    detail = f"{duration(early)} to {duration(late)}"
    yield Figure("Time a run, 10,000 to 100,000 runs", late / early, "×", 1.1, None, True, detail)
    early, late = two.worker_megabytes, long.worker_megabytes
    detail = f"{early:.0f} MB to {late:.0f} MB"
    yield Figure("A worker's memory, likewise", late / early, "×", 1.1, None, True, detail)
