"""This hemsim beside its releases, which are taken from git and run in processes of their own."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.timing import HEMSIM, Figure, expect, in_turns, run, slow_down, speed_up
from hemsim.model.arrays import Array
from verification.common import ROOT

RELEASES = {"release 1": "27835d4", "release 2": "d64188c"}
_SWEEP_RUNS = 500
_SCHEDULE_TOLERANCE = 0.005


class Tree:
    """One version's source, and a process that times tasks in it. See `spells.py`."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.folder, self.answer = folder, None
        path = filter(None, (str(folder), os.environ.get("PYTHONPATH")))
        self._settings = {"PYTHONPATH": os.pathsep.join(path)}
        command = sys.executable, "-P", Path(__file__).with_name("spells.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen(command, env=os.environ | self._settings, **pipes)
        self._process = stack.enter_context(process)

    def spell(self, seconds: float, *task: Any) -> float:
        print(json.dumps([seconds, *task], default=str), file=self._process.stdin, flush=True)
        reply = self._process.stdout.readline()
        expect(reply, f"{task[0]} failed in {self.folder}")
        seconds, self.answer = json.loads(reply)
        return seconds

    def command(self, *words: object, **settings: str) -> float:
        return run(*HEMSIM, *words, settings=self._settings | settings).processor_seconds


@contextlib.contextmanager
def _trees(*releases: str) -> Iterator[list[Tree]]:
    """This one, and then those releases."""
    with contextlib.ExitStack() as stack:
        folders = [ROOT]
        for commit in map(RELEASES.get, releases):
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            expect(not archive.returncode, f"this needs a git clone that holds commit {commit}")
            folders.append(Path(stack.enter_context(tempfile.TemporaryDirectory())))
            subprocess.run(["tar", "-x", "-C", folders[-1]], input=archive.stdout, check=True)
        yield [Tree(folder, stack) for folder in folders]


def _in_turns(rounds: int, trees: list[Tree], method: Callable[..., float], *task: Any) -> Array:
    """After a round that loads the kernels, and is left out."""
    return in_turns(rounds + 1, *(partial(method, tree, *task) for tree in trees))[:, 1:]


def flights() -> Iterator[Figure]:
    """Missions with no failures and a constant cell, which every release can fly."""
    with _trees(*RELEASES) as trees:
        ours, first, second = trees
        times = _in_turns(7, [ours, first], Tree.spell, 0, "sweep", _SWEEP_RUNS) / _SWEEP_RUNS
        yield speed_up("A run of a one-job sweep, against release 1", times, at_least=2, aim=4)
        tasks = {"cold": "Cold solve", "loop": "Closed loop"}
        for task in itertools.product(tasks, ("parallel", "series"), (60, 360)):
            times = _in_turns(31, trees, Tree.spell, 0.01, *task)
            name = f"{tasks[task[0]]}, {task[1]}, N = {task[2]}"
            yield slow_down(f"{name}, over release 1", times[[0, 1]], at_most=1.1)
            yield slow_down(f"{name}, over release 2", times[[0, 2]], at_most=1.15)
        for name in ("starter", "king-air-deck", "range-extender"):
            path = second.folder / "missions" / f"{name}.yaml"
            times = _in_turns(21, [ours, second], Tree.spell, 0.02, "flight", path)
            yield slow_down(f"Release 2's {name}, over release 2", times, at_most=1)


def start_up() -> Iterator[Figure]:
    with _trees(*RELEASES) as trees, tempfile.TemporaryDirectory() as caches:
        ours, _, second = trees
        starter = "simulate", second.folder / "missions" / "starter.yaml", "--no-plots"
        for name, words in (
            ("--help", ("--help",)),
            ("simulate --no-plots", starter),
            ("compare", ("compare",)),
        ):
            times = _in_turns(5, [ours, second], Tree.command, *words)
            yield slow_down(f"hemsim {name}, over release 2", times, at_most=1.15)

        latest: dict[Tree, str] = {}

        def first_run(tree: Tree) -> float:
            latest[tree] = tempfile.mkdtemp(dir=caches)
            return tree.command("compare", NUMBA_CACHE_DIR=latest[tree])

        times = in_turns(3, *(partial(first_run, tree) for tree in trees))
        yield slow_down("The first hemsim compare, over release 1", times[[0, 1]], at_most=1)
        yield slow_down("The first hemsim compare, over release 2", times[[0, 2]], at_most=1.15)
        counts = []
        for tree in (ours, second):
            tree.command(*starter, NUMBA_CACHE_DIR=latest[tree])
            counts.append(len([*Path(latest[tree]).rglob("*.nbc")]))
        name = "Kernels that it and release 2's starter compile, over release 2"
        yield Figure(name, [np.divide(*counts)], detail="{} against {}".format(*counts), at_most=1)


def studies_with_stops() -> Iterator[Figure]:
    """Release 2's `payload-range` takes minutes. So it runs once, while all the rest runs too."""
    with _trees("release 2", "release 2") as (ours, second, slow), ThreadPoolExecutor(1) as aside:
        extender = second.folder / "missions" / "range-extender.yaml"
        cases = second.folder / "tests" / "data" / "operations"
        vary = {
            "powertrain.battery.mass": "100:1500 kg",
            "powertrain.turbine.rating": "200:1000 kW",
        }
        for tree in (ours, second, slow):  # compiles
            tree.spell(0, "flight", extender)
            tree.spell(0, "size", cases / "size-series.yaml", vary, {})
        ranging = aside.submit(slow.spell, 0, "payload_range", extender)

        for path, changes, target in (
            (extender, {}, {"at_least": 3, "aim": 20}),
            (cases / "stops-series.yaml", {"aircraft.max_takeoff_mass": "8200 kg"}, {}),
        ):
            sizings = (
                partial(tree.spell, 0, "size", path, vary, changes) for tree in (ours, second)
            )
            times = in_turns(2, *sizings)
            (status, fuel), (_, released) = ours.answer, second.answer
            expect(status == "ok", f"sizing {path.stem} ended {status}")
            yield speed_up(f"size with stops, {path.stem}, against release 2", times, **target)
            yield _worse_by(f"Its fuel above release 2's, {path.stem}", fuel / released - 1)

        own = [ours.spell(0, "payload_range", extender) for _ in range(3)]
        times = np.array([own, [ranging.result()] * len(own)])
        yield speed_up("payload-range with stops, against release 2", times, at_least=5, aim=20)
        # Each puts its corners at payloads of its own, so only those that both have are compared.
        new, old = ({round(load, 3): km or 0 for load, km in x.answer} for x in (ours, slow))
        short = max(1 - new[load] / old[load] for load in new.keys() & old.keys() if old[load])
        yield _worse_by("Its range short of release 2's, at worst", short)


def _worse_by(name: str, share: float) -> Figure:
    return Figure(name, [round(100 * share, 4) + 0.0], "%", at_most=100 * _SCHEDULE_TOLERANCE)
