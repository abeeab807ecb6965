"""Section VI-C: agreement with the convex reference, and with the original nonconvex problem."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.study.convergence import QUICK
from hemsim.report.plots import style
from verification.common import (
    paper,
    plan,
    save_figure,
    save_table,
    tracked,
    whole_hour,
)
from verification.references import conic, nonconvex
from verification.references.physics import Case

_SOLVERS = ("admm", "admm-paper")
_VARIED = {
    "Battery mass": (("powertrain__battery__mass",), ("1000 kg", "2000 kg", "3000 kg")),
    "Top altitude": (
        ("flight__waypoints__2__altitude", "flight__waypoints__3__altitude"),
        ("6000 m", "9000 m", "12750 m"),
    ),
    "Top speed": (
        ("flight__waypoints__1__tas", "flight__waypoints__3__tas"),
        ("150 m/s", "190 m/s", "210 m/s"),
    ),
}


def with_convex_reference(out: Path) -> None:
    figure, panels = style.new_figure("Plans beside the convex reference", 1, 3, sharey=True)
    rows = []
    for axes, (title, (keys, values)) in zip(panels, _VARIED.items(), strict=True):
        for value, colour in zip(values, (style.GREEN, style.BLUE, style.VERMILION), strict=True):
            mission = whole_hour("parallel", 360, **QUICK, **dict.fromkeys(keys, value))
            answer, minutes = conic.optimum(Case.of(mission)), mission.steps.edge_time[:-1] / 60
            marks = {"color": style.BLACK, "ms": 4, "mfc": "none", "label": "Reference"}
            axes.plot(minutes[::15], answer.powers[::15] / 1e6, "o", **marks)
            for name in _SOLVERS:
                solution = plan(mission, name)
                line = style.look(name) | {"color": colour, "label": None}
                axes.plot(minutes, solution.powers / 1e6, **line)
                apart = float(np.abs(solution.powers - answer.powers).max()) / 1e6
                error = solution.fuel / answer.fuel - 1
                rows.append(
                    (title, value, name, solution.status, solution.fuel, answer.fuel, error, apart)
                )
            axes.text(
                1,
                0.94 - 0.09 * values.index(value),
                value,
                color=colour,
                ha="right",
                transform=axes.transAxes,
            )
        axes.set(title=title, xlabel="Time (min)")
    for name in _SOLVERS:
        panels[0].plot([], [], **style.look(name) | {"color": style.BLACK})
    panels[0].set_ylabel("Battery power (MW)")
    save_figure(out / "convex-reference.png", figure)
    header = "varied value solver status fuel_kg reference_kg relative_error largest_difference_MW"
    save_table(out / "convex-reference.csv", header.split(), rows)


def cost_of_convexification(out: Path) -> None:
    """The nonconvex optimum with and without T·sin α, which separates the two simplifications."""
    rows = []
    for name in ("parallel", "series", "windmilling", "standard-atmosphere"):
        mission = paper(name)
        case, ours = Case.of(mission), plan(mission)
        original, neglected = nonconvex.solve(case), nonconvex.solve(case, thrust_lift=False)
        rows.append(
            (name, ours.fuel, neglected.fuel, original.fuel, 100 * (ours.fuel / original.fuel - 1))
        )
    header = "mission hemsim_kg nonconvex_without_thrust_lift_kg nonconvex_kg difference_percent"
    save_table(out / "convexification.csv", header.split(), rows)


def random_batteries(out: Path) -> None:
    rows = []
    for mass in tracked(
        np.random.default_rng(0).uniform(1000, 3000, 100).tolist(), 100, "batteries"
    ):
        mission = paper(powertrain__battery__mass=f"{mass} kg")
        answer = nonconvex.solve(Case.of(mission))
        for name in _SOLVERS:
            solution = plan(mission, name)
            apart = float(np.abs(solution.powers - answer.powers).mean()) / 1e6
            rows.append((mass, name, solution.fuel, answer.fuel, apart))
    header = "battery_mass_kg solver fuel_kg nonconvex_kg mean_absolute_difference_MW"
    save_table(out / "random-batteries.csv", header.split(), rows)

    figure, (axes,) = style.new_figure("100 random battery sizes, beside the nonconvex optimum")
    summary = []
    for name, marker in zip(_SOLVERS, "ox", strict=True):
        masses, errors = np.array([(row[0], row[4]) for row in rows if row[1] == name]).T
        axes.plot(masses, 1e3 * errors, marker=marker, ms=4, **style.look(name) | {"linestyle": ""})
        summary.append((name, float(errors.mean()), float(errors.max()), float(errors.var(ddof=1))))
    axes.set(xlabel="Battery mass (kg)", ylabel="Mean difference in battery power (kW)")
    save_figure(out / "random-batteries.png", figure)
    header = "solver mean_MW largest_MW variance_MW2"
    save_table(out / "random-batteries-summary.csv", header.split(), summary)
