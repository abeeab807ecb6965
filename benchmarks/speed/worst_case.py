"""What a worst case adds to a flight: its floor, its verdict and its fuel."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import hemsim
from benchmarks.speed.timing import Figure, Timer, expect, in_turns, slow_down, timer
from verification.common import DATA, ROOT

_FIXED_LOAD = DATA / "service" / "worst-everything.yaml"
_STARTER = ROOT / "missions" / "starter.yaml"
_STARTERS_WORST_CASE = {
    "aircraft": {"polar": {"cd0": 0.031}},
    "powertrain": {"battery": {"health": {"capacity": "80 %", "resistance": "150 %"}}},
    "disturbance": {"demand_bias": "5 %", "soc_error": "2 %"},
}


def _loaded(path: Path, steps: int | None = None, **changes: object) -> hemsim.Mission:
    """Return a mission with about this many steps in its block, or else with its own."""
    if steps:
        changes["simulation.step"] = f"{hemsim.load_mission(path).flight.duration / steps} s"
    return hemsim.load_mission(path, changes)


def _fly(mission: hemsim.Mission) -> None:
    """Fly a copy, which keeps the sampled steps and works out all else again."""
    worst = mission.worst_case and mission.worst_case.changed()
    status = hemsim.simulate(mission.changed(worst_case=worst)).status
    expect(status == "ok", f"{mission.name} ended {status}")


def _flight(mission: hemsim.Mission) -> Timer:
    return timer(lambda: _fly(mission))


def _peak_bytes(mission: hemsim.Mission) -> int:
    tracemalloc.start()
    _fly(mission)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def worst_cases() -> Iterator[Figure]:
    cases = {
        "a fixed load": (_FIXED_LOAD, {}),
        "the starter": (_STARTER, {"worst_case": _STARTERS_WORST_CASE}),
    }
    for name, (path, changes) in cases.items():
        for steps in None, 3600:
            pair = _loaded(path, steps, **changes), _loaded(path, steps, worst_case=None)
            title = f"A worst case over none, {name}, N = {pair[0].steps.block}"
            yield slow_down(title, in_turns(11, *map(_flight, pair)), at_most=3)

        long, short = (_loaded(path, steps, **changes) for steps in (36_000, 3600))
        times = in_turns(3, _flight(long), _flight(short))
        yield slow_down(f"A worst case, N = 36000 over 3600, {name}", times, at_most=12)
        yield Figure("Memory, likewise", [_peak_bytes(long) / _peak_bytes(short)], at_most=12)

    path, bias = ROOT / "missions" / "range-extender.yaml", {"disturbance": {"demand_bias": "3 %"}}
    pair = _loaded(path, worst_case=bias), _loaded(path)
    times = in_turns(5, *map(_flight, pair))
    yield slow_down("A worst case over none, with turbine stops", times, at_most=3)
