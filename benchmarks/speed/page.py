"""What report.html costs, in time and in size."""

from __future__ import annotations

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import announce
from benchmarks.speed.processes import MISSION, run
from benchmarks.speed.targets import Figure, duration
from hemsim.inputs.examples import example_mission

_COMMAND = "from hemsim.cli import main; main()"
# No option gives the plots alone. This takes away the page, and the baseline that is flown for it.
_NO_PAGE = """
import sys, types
from hemsim.studies import comparison
comparison.beside_baseline = lambda *_: None
stub = sys.modules["hemsim.report.page.flight"] = types.ModuleType("stub")
stub.flight_page = lambda *_: types.SimpleNamespace(file=lambda command: b"")
"""
# The command's own settings, which must come before those imports.
_SET_UP = "import gc, os; gc.set_threshold(100_000); os.environ['OPENBLAS_NUM_THREADS'] = '1'\n"
_LONG = (
    *("--set", "flight.duration=null", "--set", "simulation.step=0.1 s"),
    *("--set", "simulation.replan_interval=60 s"),
    *("--set", "disturbance={demand_noise: 3 %, correlation_time: 0 s}"),  # the worst for a picture
)


def page() -> Iterator[Figure]:
    announce("The page")
    for name, mission, rounds in (
        ("the starter", (str(example_mission("starter")),), 8),
        ("36000 steps", (MISSION, *_LONG), 4),
    ):
        programs = [_SET_UP + each + _COMMAND for each in ("", _NO_PAGE)]
        times = [
            [run(sys.executable, "-c", each, "simulate", *mission).seconds for each in programs]
            for _ in range(rounds)
        ]
        whole, bare = (statistics.median(each) for each in zip(*times[1:], strict=True))
        detail = f"{duration(bare)} to {duration(whole)}"
        added = 100 * (whole / bare - 1)
        yield Figure(f"Time that the page adds, {name}", added, "%", 30, None, True, detail)
    sizes = []
    for suffix in ("png", "svg"):
        with tempfile.TemporaryDirectory() as out:
            options = (*_LONG, "--plot-format", suffix, "--out", out)
            run(sys.executable, "-m", "hemsim", "simulate", MISSION, *options)
            sizes.append(Path(out, "report.html").stat().st_size / 1e6)
    detail = "noisy; the larger with png and svg"
    yield Figure("The page's size, 36000 steps", max(sizes), " MB", 2, None, True, detail)
