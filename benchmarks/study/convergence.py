"""Section VI-C: how the paper's iteration converges, with `admm` and the reference beside it."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import hemsim
from hemsim.report.plots import style
from verification.common import plan, save_figure, save_table, whole_hour
from verification.references import conic
from verification.references.physics import Case

# The settings of the paper's studies against N and against the mission.
QUICK = {"solver__paper__eps_rel": 5e-5, "solver__paper__penalty_update_interval": 50}
_LEAST_ERROR = 1e-9  # the reference's own tolerance


class Solve(NamedTuple):
    solver: str
    status: str
    relative_error: float | None
    iterations: int | None
    seconds: float


def _solves(mission: hemsim.Mission) -> Iterable[Solve]:
    case = Case.of(mission)
    optimum = conic.optimum(case).fuel
    for name in ("admm-paper", "admm"):
        began = perf_counter()
        solution = plan(mission, name)
        seconds = perf_counter() - began
        yield Solve(
            name, solution.status, abs(solution.fuel / optimum - 1), solution.iterations, seconds
        )
    peer = conic.solve(case, "ECOS", 1e-6)
    yield Solve("ECOS", peer.status, None, None, peer.seconds)


def _study(path: Path, label: str, missions: dict[float, hemsim.Mission]) -> None:
    rows = [(value, solve) for value, mission in missions.items() for solve in _solves(mission)]
    save_table(
        path.with_suffix(".csv"), (label, *Solve._fields), ((x, *solve) for x, solve in rows)
    )
    figure, panels = style.new_figure("One cold solve of the parallel mission", 1, 3)
    titles = {
        "relative_error": "Error in fuel (relative)",
        "iterations": "Iterations",
        "seconds": "Time (s)",
    }
    for axes, (field, title) in zip(panels, titles.items(), strict=True):
        for name in ("admm-paper", "admm", "ECOS"):
            own = [(x, getattr(solve, field)) for x, solve in rows if solve.solver == name]
            if own[0][1] is not None:
                points = zip(*((x, max(y, _LEAST_ERROR)) for x, y in own), strict=True)
                axes.loglog(*points, marker="o", ms=3.5, **style.look(name))
        axes.set(xlabel=label, ylabel=title)
    save_figure(path.with_suffix(".png"), figure)


def against_tolerance(out: Path) -> None:
    missions = {
        tolerance: whole_hour(
            "parallel",
            360,
            solver__tolerance=tolerance,
            solver__paper__eps_rel=tolerance,
            solver__paper__penalty_update_interval=100_000,
        )
        for tolerance in (1e-2, 1e-3, 1e-4, 5e-5, 1e-5, 5e-6, 1e-6)
    }
    _study(out / "against-tolerance", "Tolerance", missions)


def against_update_interval(out: Path) -> None:
    """At the paper's 5e-5 the iteration ends before most updates are due, so 5e-6 follows."""
    for tolerance in ("5e-5", "5e-6"):
        missions = {
            interval: whole_hour(
                "parallel",
                360,
                solver__paper__eps_rel=tolerance,
                solver__paper__penalty_update_interval=interval,
            )
            for interval in (10, 20, 50, 100, 200, 500, 1000, 5000, 100_000)
        }
        _study(out / f"against-update-interval-{tolerance}", "Penalty update interval", missions)


def against_steps(out: Path) -> None:
    missions = {
        steps: whole_hour("parallel", steps, **QUICK)
        for steps in (30, 60, 120, 360, 720, 1800, 3600)
    }
    _study(out / "against-steps", "Steps, N", missions)
