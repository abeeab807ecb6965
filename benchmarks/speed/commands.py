"""Whole commands: start-up, memory, sweeps and the page."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.speed.timing import (
    HEMSIM,
    Figure,
    Run,
    Timer,
    against,
    duration,
    expect,
    in_turns,
    run,
    slow_down,
    speed_up,
)
from hemsim.inputs.examples import example_mission

_PAPER = example_mission("paper-parallel")
_LONG = (_PAPER, "--set", "flight.duration=null", "--set", "simulation.step=0.1 s")
_NOISY = (  # the worst for a picture
    *("--set", "simulation.replan_interval=60 s"),
    *("--set", "disturbance={demand_noise: 3 %, correlation_time: 0 s}"),
)

# The command's own settings come first, since they must precede these imports.
_PROGRAM = """
import gc, os, sys, types
gc.set_threshold(100_000)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
{}
from hemsim.cli import main
main()
"""
# No option gives the plots alone. This takes away the page, and the baseline that is flown for it.
_NO_PAGE = """
from hemsim.studies import comparison
comparison.beside_baseline = lambda *_: None
stub = sys.modules["hemsim.report.page.flight"] = types.ModuleType("stub")
stub.flight_page = lambda *_: types.SimpleNamespace(file=lambda *_: b"")
"""


def _by_the_clock(*words: object) -> Timer:
    return lambda: run(*words).seconds


def _by_processor(*words: object) -> Timer:
    return lambda: run(*words).processor_seconds


def start_up() -> Iterator[Figure]:
    commands = (*HEMSIM, "compare"), (*HEMSIM, "--help"), (sys.executable, "-c", "import numba")
    run(*commands[0])  # compiles
    times = in_turns(7, *(_by_the_clock(*each) for each in commands))
    yield slow_down("hemsim compare, over importing Numba", times[[0, 2]], at_most=5, aim=3)
    yield slow_down("hemsim --help, over importing Numba", times[[1, 2]], at_most=0.5)


def memory() -> Iterator[Figure]:
    run(*HEMSIM, "simulate", _PAPER, "--no-plots", "--set", "simulation.step=1 s")  # compiles
    flown = run(*HEMSIM, "simulate", *_LONG, "--no-plots", watch_every=0.002)
    detail = f"in {duration(flown.seconds)}"
    yield Figure("Peak memory at 36000 steps", [flown.megabytes], " MB", detail, at_most=400)


def sweeps() -> Iterator[Figure]:
    """Two jobs share all but start-up, so they are compared on a sweep that dwarfs it."""

    def sweep(runs: int, jobs: int) -> Run:
        vary = f"powertrain.battery.mass=1000 kg:3000 kg:{runs}"
        options = "--vary", vary, "--jobs", jobs, "--no-plots"
        return run(*HEMSIM, "sweep", _PAPER, *options, watch_every=0.25)

    sweep(2, 1)  # compiles
    # The longest is too long to repeat, so the shortest runs on either side of it.
    before, long, after = sweep(10_000, 2), sweep(100_000, 2), sweep(10_000, 2)
    short = Run(*np.transpose([before, after]))
    yield Figure("Sweep of 10,000 runs", short.seconds, " s", "two jobs", at_most=30)
    each = np.array([np.full(2, long.seconds / 1e5), short.seconds / 1e4])
    yield slow_down("Time a run, 100,000 runs over 10,000", each, at_most=1.1)
    growth = long.worker_megabytes / short.worker_megabytes
    detail = f"{long.worker_megabytes:.0f} MB against {before.worker_megabytes:.0f} MB"
    yield Figure("A worker's memory, likewise", growth, detail=detail, at_most=1.1)

    def two_jobs() -> float:
        """Two jobs need two cores, so the row says how much of them other programs took."""
        before = _busy_seconds()
        done = sweep(30_000, 2)
        others.append(max(_busy_seconds() - before - done.processor_seconds, 0) / done.seconds)
        return done.seconds

    others: list[float] = []
    times = in_turns(3, two_jobs, lambda: sweep(30_000, 1).seconds)
    figure = speed_up("Two jobs against one, 30,000 runs", times, at_least=1.6)
    yield replace(
        figure, detail=f"{figure.detail}, with {np.median(others):.1f} cores in other use"
    )


def _busy_seconds() -> float:
    """The processor time of every program on this machine so far."""
    spent = psutil.cpu_times()
    return spent.user + spent.nice + spent.system


def page() -> Iterator[Figure]:
    whole, bare = (
        (sys.executable, "-c", _PROGRAM.format(each), "simulate") for each in ("", _NO_PAGE)
    )
    starter = (example_mission("starter"),)
    expect(not _page_megabytes(*bare, *starter), "the page was not taken away")
    sizes = [_page_megabytes(*whole, *_LONG, *_NOISY, "--plot-format", x) for x in ("png", "svg")]
    detail = "noisy; the larger with png and svg"
    yield Figure("The page's size, 36000 steps", [max(sizes)], " MB", detail, at_most=2)
    for name, mission, rounds in (("the starter", starter, 5), ("36000 steps", _LONG + _NOISY, 3)):
        times = in_turns(rounds, _by_processor(*whole, *mission), _by_processor(*bare, *mission))
        added = 100 * (times[0] / times[1] - 1)
        yield Figure(f"Time that the page adds, {name}", added, "%", against(times), at_most=30)


def _page_megabytes(*command: object) -> float:
    with tempfile.TemporaryDirectory() as out:
        run(*command, "--out", out)
        return Path(out, "report.html").stat().st_size / 1e6
