"""Cold solves, closed loops and schedules of stops, beside the general solvers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np

import hemsim
from benchmarks.speed.timing import (
    Figure,
    Timer,
    against,
    expect,
    in_turns,
    reported,
    slow_down,
    speed_up,
    timer,
)
from hemsim.inputs.examples import example_mission
from hemsim.report.plots import style
from hemsim.solver.planners import solve
from hemsim.stages.building import build_stages, turbines_running
from verification.common import (
    DATA,
    RESULTS,
    paper,
    plan,
    problem_of,
    save_figure,
    save_table,
    whole_hour,
    with_steps,
)
from verification.references import conic, mixed_integer, nonconvex
from verification.references.physics import Case

TOLERANCE = 1e-6
TOPOLOGIES = ("parallel", "series")
PEERS = {"ECOS": "ECOS", "Clarabel": "CLARABEL"}

Times = dict[tuple[str, int], dict[str, float]]


def _cold_solve(mission: hemsim.Mission) -> Timer:
    expect(plan(mission).status == "optimal", f"{mission.name} was not certified")
    return timer(partial(solve, problem_of(mission)))


def _conic_solve(case: Case, solver: str) -> Timer:
    return reported(lambda: conic.solve(case, solver, TOLERANCE).seconds)


def cold_solves() -> Iterator[Figure]:
    """Against the faster conic solver. IPOPT and the paper's iteration are only for the plot."""
    medians: Times = {}
    for topology in TOPOLOGIES:
        for steps in (60, 360, 3600):
            mission = whole_hour(topology, steps)
            case = Case.of(mission)
            peers = (_conic_solve(case, code) for code in PEERS.values())
            times = in_turns(3 if steps > 360 else 9, _cold_solve(mission), *peers)
            found = dict(zip(("admm", *PEERS), np.median(times, axis=1), strict=True))
            faster = 1 + int(np.median(times[1:], axis=1).argmin())
            name = f"Cold solve, {topology}, N = {steps}"
            yield speed_up(name, times[[0, faster]], at_least=30, aim=100)

            found["IPOPT"] = nonconvex.solve(case, tolerance=TOLERANCE).seconds
            problem, began = problem_of(mission, "admm-paper"), process_time()
            solve(problem)
            medians[topology, steps] = found | {"admm-paper": process_time() - began}
    rows = [(*key, *found.values()) for key, found in medians.items()]
    header = "topology", "steps", *(f"{name}_s" for name in medians["series", 60])
    save_table(RESULTS / "bench" / "solve-time.csv", header, rows)
    _plot(medians, RESULTS / "bench" / "solve-time.png")


def scaling() -> Iterator[Figure]:
    narrow = {
        "powertrain__motor__power_range": "[-2 MW, 5 MW]",
        "powertrain__turbine__fuel_map__quadratic": "0.006 kg/s/MW^2",
        "powertrain__battery__soc_range": "[0.35, 0.36]",
        "powertrain__battery__max_charge_power": "1 MW",
    }
    for name, topology, changes in (
        *((topology, topology, {}) for topology in TOPOLOGIES),
        ("a 1% energy window", "parallel", narrow),
    ):
        solves = (_cold_solve(whole_hour(topology, steps, **changes)) for steps in (36000, 3600))
        yield slow_down(f"N = 36000 over 3600, {name}", in_turns(31, *solves), at_most=12, aim=10)


def closed_loops() -> Iterator[Figure]:
    noise = {"disturbance__demand_noise": "3 %", "disturbance__correlation_time": "0 s"}
    for label, changes, least, aim in (
        ("Closed loop", {}, 50, 300),
        ("Perturbed loop", noise, 30, 100),
    ):
        for topology in TOPOLOGIES:
            for steps in (60, 360):
                mission = whole_hour(topology, steps, **changes)
                # A copy of the mission has not yet been divided into steps, so that is timed too.
                ours = timer(lambda mission=mission: hemsim.simulate(replace(mission)).fuel_kg)
                times = in_turns(5, ours, _peer_loop(mission))
                yield speed_up(f"{label}, {topology}, N = {steps}", times, at_least=least, aim=aim)
    spent = [1e3 * hemsim.simulate(paper()).summary()["solver"]["total_solve_s"] for _ in range(9)]
    yield Figure("Time in the solver, the paper's loop", spent, " ms", at_most=5)


def _peer_loop(mission: hemsim.Mission) -> Timer:
    """The faster peer's solver time on the very problems that hemsim's loop met.

    They shrink steadily, so each call solves only twelve, evenly spread, and scales their time up.
    """
    result, whole = hemsim.simulate(mission), Case.of(mission)
    expect(result.status == "ok", f"{mission.name} ended {result.status}")
    factors, trace = mission.disturbance.demand_factors(whole.durations), result.trace
    stride, cases = whole.count // 12, []
    for step in range(stride // 2, whole.count, stride):
        case = whole.rest(step, trace.mass_kg[step], trace.battery_energy_MJ[step] * 1e6)
        drive = case.drive.copy()
        drive[:, 0] *= factors[step]
        cases.append(replace(case, drive=drive))

    def seconds(solver: str) -> float:
        return stride * np.nansum([_conic_solve(case, solver)() for case in cases])

    return partial(seconds, min(PEERS.values(), key=seconds))


def _first_schedule(mission: hemsim.Mission, repeats: int = 1) -> Timer:
    status = hemsim.simulate(mission).status
    expect(status == "ok", f"{mission.name} ended {status}")
    once = reported(lambda: hemsim.simulate(mission).summary()["solver"]["first_solve_s"])
    return lambda: np.mean([once() for _ in range(repeats)])


def _scip(mission: hemsim.Mission) -> Timer:
    return reported(lambda: mixed_integer.solve(mission, mission.solver.schedule_tolerance).seconds)


def schedules() -> Iterator[Figure]:
    """SCIP stops at the same gap as hemsim may. The limit on growth is N log N."""
    growth = {}
    for path in sorted((DATA / "operations").glob("stops-*.yaml")):
        mission = hemsim.load_mission(path)
        times = in_turns(2, _first_schedule(mission, 5), _scip(mission))
        yield speed_up(f"Schedule, {path.stem}", times, at_least=100, aim=1000)
        longer = (_first_schedule(with_steps(path, count)) for count in (14400, 3600))
        growth[path.stem] = in_turns(3, *longer)
    slowest = max(growth, key=lambda name: np.median(growth[name][1]))
    yield Figure("Schedule, N = 3600, the slowest", growth[slowest][1], " s", slowest, at_most=1)
    most = 4 * math.log(14400) / math.log(3600)
    name = "Schedule, N = 14400 over 3600, the steepest"
    ratios = (slow_down(name, times, at_most=most) for times in growth.values())
    yield max(ratios, key=lambda figure: figure.value)


def stage_building() -> Iterator[Figure]:
    """Each copy of the mission keeps its steps and tables, and works out all else again."""
    no_tables = {"powertrain.fan.efficiency": 0.8, "powertrain.turbine.sfc": "0.1 kg/MJ"}
    missions = [hemsim.load_mission(example_mission("king-air-deck"), x) for x in ({}, no_tables)]
    running = turbines_running(missions[0])
    builds = (timer(lambda each=each: build_stages(each.changed(), running)) for each in missions)
    times = in_turns(15, *builds)
    name = f"Stages from a deck and a propeller map, N = {len(running)}"
    yield Figure(name, 1e3 * times[0], " ms", f"{against(times)} with neither", at_most=5)


def _plot(times: Times, path: Path) -> None:
    looks = {
        "admm": (style.BLUE, "o-"),
        "ECOS": (style.VERMILION, "s--"),
        "Clarabel": (style.ORANGE, "^--"),
        "IPOPT": (style.GREEN, "d-."),
        "admm-paper": (style.SKY, "v:"),
    }
    with style.styled():
        figure, panels = style.new_figure("One cold solve", 1, 2, sharey=True)
        for axes, topology in zip(panels, TOPOLOGIES, strict=True):
            steps = [count for name, count in times if name == topology]
            for name, (colour, marks) in looks.items():
                seconds = [times[topology, count][name] for count in steps]
                axes.loglog(steps, seconds, marks, color=colour, ms=4, label=name)
            axes.set(title=topology, xlabel="Steps, N")
            axes.set_xticks(steps, map(str, steps))
            axes.set_yticks(
                10.0 ** np.arange(-5, 3), ["10 µs", "", "1 ms", "", "0.1 s", "", "10 s", ""]
            )
            axes.minorticks_off()
        panels[0].set_ylabel("Solver time")
        save_figure(path, figure)
