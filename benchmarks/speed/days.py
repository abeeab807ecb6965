"""A day of legs: beside those legs flown separately, beside IPOPT, and as it grows.

Each copy of a mission keeps its sampled steps, which IPOPT is given too, and works out all else
again. IPOPT is timed on its solve alone, at a tolerance of 1e-6.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import process_time
from typing import Any

import yaml

import hemsim
from benchmarks.speed.timing import (
    Figure,
    Timer,
    duration,
    expect,
    in_turns,
    slow_down,
    speed_up,
    timer,
)
from verification.common import DATA
from verification.references import day as reference

_STEP = "60 s"
_TOLERANCE = 1e-6
_AGREEMENT = 1e-4  # the share of the objective by which the two answers may differ
# What each day is called, the file with its aircraft and its chargers, and its other airport.
_DAYS = {
    "a charger at each stop": ("day-every-stop", None),
    "a charger at the hub": ("day-hub-only", None),
    "tankering": ("day-hub-only", {"fuel": False}),
    "a real cell": ("day-real-cell", None),
}
# Linear growth makes ten times the legs cost ten times as much. This allows for the cache.
_NEARLY_TENFOLD = 13


def _shuttle(name: str, count: int) -> hemsim.Mission:
    """Return a day of this many legs between two airports. Each has a range of its own."""
    file, island = _DAYS[name]
    path = DATA / "service" / f"{file}.yaml"
    ends = list(yaml.safe_load(path.read_text())["day"]["airports"])
    legs = [
        {"from": ends[index % 2], "to": ends[1 - index % 2], "range": f"{200 + 7 * index % 40} km"}
        for index in range(count)
    ]
    changes: dict[str, Any] = {"day.legs": legs, "simulation.step": _STEP}
    if island:
        changes[f"day.airports.{ends[1]}"] = island
    return hemsim.load_mission(path, changes)


def _fly(missions: Sequence[hemsim.Mission]) -> None:
    for mission in missions:
        copy = mission.changed(legs=tuple(each.changed() for each in mission.legs))
        status = hemsim.simulate(copy).status
        expect(status == "ok", f"{mission.name} ended {status}")


def _flying(*missions: hemsim.Mission) -> Timer:
    return timer(lambda: _fly(missions))


def _peak_bytes(day: hemsim.Mission) -> int:
    tracemalloc.start()
    _fly([day])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def eight_legs() -> Iterator[Figure]:
    for name in _DAYS:
        day, began = _shuttle(name, 8), process_time()
        ipopt = reference.prepare(day, tolerance=_TOLERANCE)
        building = process_time() - began
        answer, ours = ipopt(), hemsim.simulate(day).objective_value
        agrees = answer.status == "optimal" and abs(ours / answer.objective - 1) < _AGREEMENT
        expect(agrees, f"{name} gave {ours:.6g}, and IPOPT {answer.objective:.6g}")

        times = in_turns(7, _flying(day), _flying(*day.legs), lambda solve=ipopt: solve().seconds)
        yield slow_down(f"Eight legs, over each flown separately, {name}", times[:2], at_most=5)
        figure = speed_up(f"Eight legs against IPOPT, {name}", times[[0, 2]], aim=30)
        yield replace(figure, detail=f"{figure.detail}, after {duration(building)} of modelling")


def growth() -> Iterator[Figure]:
    for name in _DAYS:
        long, short = _shuttle(name, 80), _shuttle(name, 8)
        times = in_turns(5, _flying(long), _flying(short))
        yield slow_down(f"80 legs over 8, {name}", times, at_most=_NEARLY_TENFOLD)
        peaks = _peak_bytes(long), _peak_bytes(short)
        detail = " against ".join(f"{each / 1e6:.1f} MB" for each in peaks)
        title = f"Memory of 80 legs over 8, {name}"
        yield Figure(title, [peaks[0] / peaks[1]], detail=detail, at_most=_NEARLY_TENFOLD)
