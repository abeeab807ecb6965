"""What the checks and the benchmarks share: missions, a progress bar, and where results go."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

import hemsim
from hemsim.cli.console import Progress
from hemsim.files import csv_text, write_files
from hemsim.inputs.examples import example_mission
from hemsim.report.plots import style
from hemsim.solver.planner import Planner, Solution
from hemsim.stages.building import stages_of
from hemsim.strategies.mpc import Admm, AdmmPaper

Item = TypeVar("Item")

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


def planner_for(mission: hemsim.Mission, strategy: str = "admm") -> Planner:
    maker = AdmmPaper if strategy == "admm-paper" else Admm
    return maker().make_planner(stages_of(mission).copy(), mission)


def plan(mission: hemsim.Mission, planner: Planner | None = None) -> Solution:
    """One cold solve of the whole flight."""
    planner = planner or planner_for(mission)
    return planner.solve(mission.aircraft.takeoff_mass, mission.initial_energy)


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
