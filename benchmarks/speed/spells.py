"""Times a spell of each task that it is sent, in the tree that PYTHONPATH names.

A line in is a spell's seconds, a task's name and its arguments. A line out is the processor time of
one call, and its answer. It uses only what every release that has the task has too.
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
from verification.common import plan, planner_for, whole_hour

Action = Callable[[], object]


def cold(topology: str, steps: int) -> Action:
    mission = whole_hour(topology, steps)
    planner = planner_for(mission)
    return lambda: plan(mission, planner).fuel


def loop(topology: str, steps: int) -> Action:
    mission = whole_hour(topology, steps)
    return lambda: hemsim.simulate(replace(mission)).fuel_kg


def flight(path: str) -> Action:
    mission = hemsim.load_mission(path)
    return lambda: hemsim.simulate(replace(mission)).fuel_kg


def sweep(runs: int) -> Action:
    vary = {"powertrain.battery.mass": f"1000 kg:3000 kg:{runs}"}
    return lambda: len(hemsim.sweep(example_mission("paper-parallel"), vary, jobs=1))


def size(path: str, vary: dict[str, str], changes: dict[str, str]) -> Action:
    def sized() -> tuple[str, float]:
        design = hemsim.size(path, vary, overrides=changes)
        return design.status, design.objective_value

    return sized


def payload_range(path: str) -> Action:
    return lambda: [(row.payload_kg, row.range_km) for row in hemsim.payload_range(path).points]


TASKS = {each.__name__: each for each in (cold, loop, flight, sweep, size, payload_range)}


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
