"""What a design study adds to a flight: reserves, failures, real cells, and sizing.

IPOPT is timed on its solve alone, at a tolerance of 1e-6, and hemsim on the whole of `simulate` or
`size`. Their answers must agree before either is timed.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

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
from hemsim.inputs.examples import example_mission
from verification.common import DATA, with_steps
from verification.references import program, sizing

_CASES = DATA / "design-cases"
_TOLERANCE = 1e-6
_RANGES = (30, 1500), (200e3, 1000e3), (50e3, 1100e3)
_VARY = {
    key: f"{low} {unit}:{high} {unit}"
    for key, (low, high), unit in zip(sizing.KEYS, _RANGES, ("kg", "W", "W"), strict=True)
}


def _flight(mission: hemsim.Mission) -> Timer:
    """Each copy keeps the sampled steps, which IPOPT is given too, and works out all else again."""

    def fly() -> None:
        status = hemsim.simulate(mission.changed()).status
        expect(status == "ok", f"{mission.name} ended {status}")

    return timer(fly)


def _beside_ipopt(
    name: str, agreement: float, rounds: int = 7, **target: float
) -> Iterator[Figure]:
    """The whole flight has the target. The plan alone is the part of it that IPOPT does too."""
    mission, began = with_steps(_CASES / f"{name}.yaml", 360), process_time()
    ipopt = program.prepare(mission, tolerance=_TOLERANCE)
    building = process_time() - began
    answer, ours = ipopt(), hemsim.simulate(mission).objective_value
    agrees = answer.status == "optimal" and abs(ours / answer.objective - 1) < agreement
    expect(agrees, f"{name} gave {ours:.6g}, and IPOPT {answer.objective:.6g} ({answer.status})")
    plan = timer(lambda: _first_command(mission.changed()))
    times = in_turns(rounds, _flight(mission), lambda: ipopt().seconds, plan)
    yield _with_building(speed_up(f"A flight against IPOPT, {name}", times[:2], **target), building)
    yield speed_up(f"Its plan alone against IPOPT, {name}", times[[2, 1]])


def _first_command(mission: hemsim.Mission) -> hemsim.Command:
    """Settle the loading, and plan the whole flight."""
    controller, battery = hemsim.Controller(mission), mission.powertrain.battery
    return controller.step(hemsim.Measurement(0.0, controller.takeoff_mass, battery.initial_soc))


def _with_building(figure: Figure, seconds: float) -> Figure:
    return replace(figure, detail=f"{figure.detail}, after {duration(seconds)} of modelling")


def reserves() -> Iterator[Figure]:
    for path in (
        DATA / "operations" / "auto-fuel.yaml",
        DATA / "plain" / "starter.yaml",
    ):
        whole = hemsim.load_mission(path)
        load = f"{hemsim.simulate(whole).mission.aircraft.fuel_mass} kg"
        block = hemsim.load_mission(path, {"reserves": None, "aircraft.fuel_mass": load})
        # A copy of a mission has not yet been divided into steps, so that is timed too.
        flights = (timer(lambda x=x: hemsim.simulate(replace(x)).fuel_kg) for x in (whole, block))
        name = f"Reserves and an automatic load, over the block alone, {path.stem}"
        yield slow_down(name, in_turns(31, *flights), at_most=5)


def failures() -> Iterator[Figure]:
    for name, rounds in (("go-around", 7), ("battery-out", 7), ("both-turbines-out", 3)):
        yield from _beside_ipopt(name, 3e-4, rounds, aim=100)

    mission = _failing_throughout(360)
    times = in_turns(9, _flight(mission), _flight(mission.changed(failures=())))
    yield slow_down("A 60-step branch at each of 360 edges, over none", times, at_most=50)

    # Branches that fit one batch are kept, and others are built anew. Both of these are past that.
    missions = _failing_throughout(2400), _failing_throughout(1200)
    name = "400-step branches at 2400 edges, over 200-step ones at 1200"
    yield slow_down(name, in_turns(3, *map(_flight, missions)), at_most=4.8, aim=4)
    large, small = map(_peak_megabytes, missions)
    detail = f"{large:.3g} MB against {small:.3g} MB"
    yield Figure("Memory, likewise", [large / small], detail=detail, at_most=2)


def _failing_throughout(count: int) -> hemsim.Mission:
    """A system may be lost at any of `count` steps, and a hold a sixth as long must follow."""
    path, speed = _CASES / "go-around.yaml", {"tas": "92 m/s"}
    segments = [
        {"climb": {"to": "3000 m", "rate": "5 m/s", **speed}},
        {"cruise": {"duration": "2400 s", **speed}},
        {"descent": {"to": "0 m", "rate": "5 m/s", **speed}},
    ]
    failure = {
        "name": "engine out",
        "lose": "system",
        "during": ["climb", "cruise", "descent"],
        "segments": [{"hold": {"duration": "600 s", "tas": "70 m/s"}}],
    }
    changes = {"flight.segments": segments, "reserves": None, "failures": [failure]}
    return hemsim.load_mission(path, {**changes, "simulation.step": f"{3600 / count} s"})


def _peak_megabytes(mission: hemsim.Mission) -> float:
    """Of all that one flight allocates. Copies of its failures have not been sampled before."""
    fresh = replace(mission, failures=tuple(map(replace, mission.failures)))
    tracemalloc.start()
    try:
        hemsim.simulate(fresh)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def cells() -> Iterator[Figure]:
    constant = {
        "powertrain.battery.cell": {
            "voltage": "3.6 V",
            "capacity": "3 Ah",
            "resistance": "35 mohm",
        },
        "powertrain.battery.thermal": None,
    }
    for name, agreement in (("cell-hot", 1e-3), ("cell-cold", 5e-3)):
        yield from _beside_ipopt(name, agreement, aim=30)
        path = _CASES / f"{name}.yaml"
        times = in_turns(15, *(_flight(with_steps(path, 360, each)) for each in ({}, constant)))
        yield slow_down(f"A real cell over a constant one, {name}", times, at_most=10)
        times = in_turns(3, *(_flight(with_steps(path, count)) for count in (36000, 3600)))
        yield slow_down(f"A real cell, N = 36000 over 3600, {name}", times, at_most=12, aim=10)


def sizings() -> Iterator[Figure]:
    for name in ("parallel", "series", "poor-cells"):
        path = DATA / "operations" / f"size-{name}.yaml"
        yield _sizing(f"Sizing three keys against IPOPT, {name}", [path], [1], {})
    for name, weights in (("engine-out", [1]), ("series-out", [1]), ("two-routes", [4, 1])):
        paths = sorted(_CASES.glob(f"size-{name}*.yaml"), key=lambda path: path.stem)
        step = {"simulation.step": f"{with_steps(paths[0], 360).simulation.step} s"}
        label = f"Sizing for failures against IPOPT, {name}"
        yield _sizing(label, paths, weights, step, aim=1)


def _sizing(
    name: str,
    paths: Sequence[Path],
    weights: Sequence[float],
    changes: dict[str, str],
    **target: float,
) -> Figure:
    missions = [hemsim.load_mission(path, changes) for path in paths]
    began = process_time()
    ipopt = sizing.prepare(missions, weights, _RANGES, sizing.Scaling(), _TOLERANCE)
    building = process_time() - began
    size = partial(hemsim.size, paths, _VARY, weights=weights, overrides=changes)
    design, best = size(), ipopt().fuel
    agrees = design.status == "ok" and abs(design.objective_value / best - 1) < 1e-3
    expect(agrees, f"{paths[0].stem} gave {design.objective_value}, and IPOPT {best}")
    times = in_turns(5, timer(size), lambda: ipopt().seconds)
    return _with_building(speed_up(name, times, **target), building)


def sizing_days() -> Iterator[Figure]:
    """Eight legs over the mission's own one: there and back four times, and the example's day."""
    there_and_back = [{"from": "hub", "to": "island"}, {"from": "island", "to": "hub"}]
    days = (
        ("two routes", DATA / "service" / "size-day.yaml", {"day.legs": 4 * there_and_back}),
        ("the starter's day", example_mission("day"), {}),
    )
    for name, path, changes in days:
        sizes = [
            partial(hemsim.size, path, _VARY, overrides=each) for each in (changes, {"day": None})
        ]
        for size in sizes:
            expect(size().status == "ok", f"no design was found for {name}")
        times = in_turns(3, *map(timer, sizes))
        yield slow_down(f"Sizing for eight legs, over one, {name}", times, at_most=20)


def starter() -> Iterator[Figure]:
    mission = hemsim.load_mission(example_mission("starter"))
    flight = timer(lambda: hemsim.simulate(replace(mission)).summary())
    yield Figure("One flight of the starter", 1e3 * in_turns(15, flight)[0], " ms")
