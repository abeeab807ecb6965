"""Times a spell of each task that it is sent, in the tree that PYTHONPATH names.

A line in is a spell's seconds, a task's name and its arguments. A line out is the processor time of
one call, and its answer. It uses only what the release has too.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import process_time

import hemsim
from hemsim.inputs.examples import example_mission

Action = Callable[[], object]


def _flying(mission: hemsim.Mission) -> Action:
    """A copy of a mission has not yet been divided into steps, so that is timed too."""
    return lambda: hemsim.simulate(replace(mission)).fuel_kg


def loop(topology: str, steps: int, noise: str) -> Action:
    changes = {
        "flight.duration": None,
        "simulation.sampling": "average",
        "simulation.step": f"{3600 / steps!r} s",
        "disturbance.demand_noise": noise,
    }
    return _flying(hemsim.load_mission(example_mission(f"paper-{topology}"), changes))


def flight(path: str) -> Action:
    return _flying(hemsim.load_mission(path))


def sweep(runs: int) -> Action:
    vary = {"powertrain.battery.mass": f"1000 kg:3000 kg:{runs}"}
    return lambda: len(hemsim.sweep(example_mission("paper-parallel"), vary, jobs=1))


def seeds(path: str, count: int) -> Action:
    """Its answer is the fuel of every flight together, the reference's included."""
    vary, noise = {"disturbance.seed": f"1:{count}:{count}"}, {"disturbance.demand_noise": "3 %"}
    return lambda: sum(row.fuel_kg for row in hemsim.sweep(path, vary, overrides=noise, jobs=1))


def size(paths: list[str], vary: dict[str, str], weights: list[float]) -> Action:
    def sized() -> float | None:
        design = hemsim.size(paths, vary, weights=weights)
        return design.objective_value if design.status == "ok" else None

    return sized


TASKS = {each.__name__: each for each in (loop, flight, sweep, seeds, size)}


@cache
def _prepared(line: str) -> tuple[float, Action]:
    seconds, task, *arguments = json.loads(line)
    return seconds, TASKS[task](*arguments)


def _spent() -> float:
    """With that of any workers."""
    return process_time() + sum(os.times()[2:4])


if __name__ == "__main__":
    for line in sys.stdin:
        (seconds, action), count, began = _prepared(line), 0, _spent()
        while not count or _spent() - began < seconds:
            for _ in range(batch := 1 + count // 4):  # reading this clock takes a while
                answer = action()
            count += batch
        print(json.dumps([(_spent() - began) / count, answer]), flush=True)
