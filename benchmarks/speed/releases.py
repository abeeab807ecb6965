"""This hemsim beside the last release, which is taken from git and run in a process of its own."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed.timing import HEMSIM, Figure, expect, in_turns, run, slow_down, speed_up
from hemsim.model.arrays import Array
from verification.common import ROOT

RELEASE = "8acd8b1"
_SWEEP_RUNS = 500
_SEEDS = 50
_STARTER_KEYS = {
    "powertrain.battery.mass": "100 kg:1500 kg",
    "powertrain.turbine.rating": "200 kW:800 kW",
    "powertrain.motor.rating": "50 kW:800 kW",
}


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
def _trees() -> Iterator[list[Tree]]:
    """This one, and then the release."""
    with contextlib.ExitStack() as stack:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        expect(not archive.returncode, f"this needs a git clone that holds commit {RELEASE}")
        released = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run(["tar", "-x", "-C", released], input=archive.stdout, check=True)
        yield [Tree(folder, stack) for folder in (ROOT, released)]


def _in_turns(rounds: int, trees: list[Tree], method: Callable[..., float], *task: Any) -> Array:
    """After a round that loads the kernels, and is left out."""
    return in_turns(rounds + 1, *(partial(method, tree, *task) for tree in trees))[:, 1:]


def _same_task(rounds: int, trees: list[Tree], agreement: float, *task: Any) -> Array:
    """Time a task in both trees, whose answers must agree to this share."""
    times = _in_turns(rounds, trees, Tree.spell, *task)
    _expect_agreement(trees, agreement, task[1])
    return times


def _expect_agreement(trees: list[Tree], share: float, name: str) -> None:
    ours, released = (tree.answer for tree in trees)
    agrees = ours and released and abs(ours / released - 1) <= share
    expect(agrees, f"{name} gave {ours}, and the release {released}")


def flights() -> Iterator[Figure]:
    """On the release's own examples."""
    with _trees() as trees:
        missions = trees[1].folder / "missions"
        times = _same_task(21, trees, 1e-6, 0.05, "flight", missions / "starter.yaml")
        yield speed_up("The starter's flight, against the release", times, at_least=2)
        for name in ("king-air-deck", "range-extender"):
            times = _same_task(11, trees, 1e-5, 0.05, "flight", missions / f"{name}.yaml")
            yield slow_down(f"A flight of {name}, over the release", times)
        for topology, steps in itertools.product(("parallel", "series"), (60, 360)):
            times = _same_task(31, trees, 1e-9, 0.01, "loop", topology, steps, "0 %")
            name = f"Closed loop, {topology}, N = {steps}, over the release"
            yield slow_down(name, times, at_most=1.3)
        times = _same_task(11, trees, 1e-6, 0.05, "loop", "parallel", 360, "3 %")
        yield slow_down("Perturbed loop, parallel, N = 360, over the release", times)
        times = _same_task(7, trees, 0.0, 0, "sweep", _SWEEP_RUNS) / _SWEEP_RUNS
        yield slow_down("A run of a one-job sweep, over the release", times)


def seed_sweeps() -> Iterator[Figure]:
    """The release's starter and its reference under 3% noise, on one job."""
    with _trees() as trees:
        starter = trees[1].folder / "missions" / "starter.yaml"
        times = _in_turns(7, trees, Tree.spell, 0, "seeds", starter, _SEEDS) / _SEEDS
        yield speed_up("A sweep of the starter over seeds, against the release", times, at_least=2)
        _expect_agreement(trees, 1e-6, "seeds")


def sizings() -> Iterator[Figure]:
    """The starter alone, and with its worst day as in the README."""
    with _trees() as trees:
        paths = [trees[1].folder / "missions" / f"{name}.yaml" for name in ("starter", "worst-day")]
        for name, weights in (("the starter", [1]), ("it with its worst day", [1, 0])):
            question = paths[: len(weights)], _STARTER_KEYS, weights
            times = _same_task(7, trees, 1e-4, 0, "size", *question)
            yield speed_up(f"Sizing {name}, against the release", times, at_least=2)


def start_up() -> Iterator[Figure]:
    with _trees() as trees, tempfile.TemporaryDirectory() as caches:
        starter = "simulate", trees[1].folder / "missions" / "starter.yaml", "--no-plots"
        for name, words in (
            ("--help", ("--help",)),
            ("simulate --no-plots", starter),
            ("compare", ("compare",)),
        ):
            times = _in_turns(5, trees, Tree.command, *words)
            yield slow_down(f"hemsim {name}, over the release", times, at_most=1.15)

        def first_run(tree: Tree) -> float:
            return tree.command("compare", NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=caches))

        times = in_turns(3, *(partial(first_run, tree) for tree in trees))
        yield slow_down("The first hemsim compare, over the release", times, at_most=1.15)
