"""What the checks and the benchmarks share: missions, a progress bar, and where results go."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from matplotlib.figure import Figure

import hemsim
from hemsim.cli.console import Progress
from hemsim.files import csv_text, write_files
from hemsim.inputs.examples import example_mission
from hemsim.model.arrays import Array
from hemsim.report.plots import style
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Problem
from hemsim.solver.rollout import first_failure
from hemsim.stages.building import stages_of
from hemsim.strategies.mpc import Admm, AdmmPaper

Item = TypeVar("Item")

_STATUS_NAMES = ("optimal", "iteration_limit", "infeasible")
RESULTS = Path("results")
ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def paper(name: str = "parallel", **changes: Any) -> hemsim.Mission:
    """One of the paper's missions. A double underscore in a key stands for a dot."""
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return hemsim.load_mission(example_mission(f"paper-{name}"), overrides)


def whole_hour(name: str, steps: int, **changes: Any) -> hemsim.Mission:
    changes = {"simulation__step": f"{3600 / steps!r} s", **changes}
    return paper(name, flight__duration=None, simulation__sampling="average", **changes)


def with_steps(path: Path, count: int, changes: Mapping[str, Any] | None = None) -> hemsim.Mission:
    """A mission of segments in about this many steps, with those of its reserves."""
    mission = hemsim.load_mission(path, changes)
    step = mission.steps.edge_time[-1] / (count - len(mission.spans) / 2)
    return hemsim.load_mission(path, {**(changes or {}), "simulation.step": f"{step} s"})


def problem_of(mission: hemsim.Mission, strategy: str = "admm") -> Problem:
    """Return the problem of the whole flight, reserves and all, with no stops and no failures."""
    policy = AdmmPaper() if strategy == "admm-paper" else Admm()
    problem = policy.problem(mission, 0.0, None)
    return problem._replace(stages=stages_of(mission), final_energy=None)


class Solution(NamedTuple):
    """A plan, as the checks read it. If infeasible, the last two fields say what fails."""

    status: str
    iterations: int
    fuel: float  # kg, as the planner's model flies the plan
    gap: float  # kg
    powers: Array  # W; those of minimum discharge if infeasible
    prices: Array  # the energy costates, in kg/J
    failed_step: int | None = None
    shortfall: float = 0.0  # W

    @classmethod
    def of(cls, found: Plan) -> Solution:
        status, steps = _STATUS_NAMES[found.status], found.steps
        powers, prices = steps["power"].copy(), steps["energy_costate"].copy()
        if found.flyable:
            return cls(status, found.iterations, found.fuel, found.gap, powers, prices)
        mass, energy, _ = found.problem.initial
        where = first_failure()(found.stages, steps.copy(), mass, energy)
        return cls(status, found.iterations, math.nan, math.nan, powers, math.nan * powers, *where)


def plan(mission: hemsim.Mission, strategy: str = "admm") -> Solution:
    """Return one cold solve of the whole flight."""
    return Solution.of(solve(problem_of(mission, strategy)))


def announce(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def tracked(items: Iterable[Item], total: int, things: str) -> Iterator[Item]:
    with Progress(things) as progress:
        for done, item in enumerate(items, 1):
            yield item
            progress(done, total)


def save_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    write_files({path: csv_text([header, *rows])})


def save_figure(path: Path, figure: Figure) -> None:
    """Call it inside `style.styled`."""
    style.add_legend(figure)
    (image,) = style.render({path.stem: figure}, ["png"]).values()
    write_files({path: image})
