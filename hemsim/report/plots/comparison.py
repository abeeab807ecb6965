"""A comparison's plots: the strategies overlaid, and their final differences as bars."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemsim.days.result import AnyResult, DayResult
from hemsim.model.arrays import Array
from hemsim.report.labels import Measure, measures_for, objective_of
from hemsim.report.plots import style
from hemsim.report.plots.day import draw_leg_means, has_many_legs, mark_day
from hemsim.report.plots.flight import draw_soc, draw_steps, mark_flight, power_scale
from hemsim.report.precision import PAGE
from hemsim.report.tables import four_digits, places_for, signed
from hemsim.report.variant_text import infeasible_mark, only_worst_case_fails
from hemsim.simulation.result import Result
from hemsim.studies.comparison import Compared, runs_of, share_saved
from hemsim.wording import in_words


def comparison_figures(rows: Sequence[Compared]) -> dict[str, Callable[[], Figure]]:
    """Of one mission. Where the baseline is infeasible, the first run that is not stands in."""
    results, baseline = runs_of(rows), rows[0].baseline_result
    figures = {"strategies": partial(overlay, results, baseline)}
    base = next((each for each in (baseline, *results) if each and not each.violations), None)
    if base and len(results) > 1:
        figures["differences"] = partial(_differences, results, base)
    return dict(figures)


@style.styled()
def overlay(results: Sequence[AnyResult], baseline: AnyResult | None = None) -> Figure:
    """Battery power, state of charge and the objective of several strategies on one mission."""
    looks = dict(zip(results, style.looks(each.strategy for each in results), strict=True))
    for each, line in looks.items():
        line["label"] += infeasible_mark(each)
    charged = [each for each in results if each.final_soc is not None]
    figure, stacked = style.new_figure(results[0].mission.name, 3 if charged else 1, sharex=True)
    if charged:
        _draw_battery_powers(stacked[0], {each: looks[each] for each in charged})
        draw_soc(stacked[1], charged, [looks[each] for each in charged])
    flown = (each for each in (baseline, *results) if each and not each.violations)
    _draw_differences(stacked[-1], looks, next(flown, results[0]))
    if isinstance(results[0], DayResult):
        mark_day(stacked, results[0])
    else:
        mark_flight(stacked, results[0].mission)
    style.add_legend(figure, (line["label"] for line in looks.values()))
    return figure


def _draw_battery_powers(axes: Axes, looks: dict[AnyResult, dict[str, Any]]) -> None:
    unit, scale = power_scale(next(iter(looks)))
    title = "Battery power"
    for each, line in looks.items():
        powers = each.trace.battery_power_MW * scale
        if isinstance(each, DayResult) and has_many_legs(each):
            title = "Mean battery power"
            draw_leg_means(axes, each, powers, **line)
        else:
            draw_steps(axes, each, powers, **line)
    axes.set_ylabel(f"{title}\nper system ({unit})")


def _draw_differences(axes: Axes, looks: dict[AnyResult, dict[str, Any]], base: AnyResult) -> None:
    """Savings of 1% vanish on a plot of totals. A run's line ends where it breaks a limit."""
    _, theirs = _objective_so_far(base)
    for each, line in looks.items():
        time, ours = _objective_so_far(each)
        extra = ours - theirs
        if each.own_violations:
            when = min(each.own_violations[0].time / 60, time[-1])
            cut = np.append(time[time < when], when)
            time, extra = cut, np.interp(cut, time, extra)
            mark = {"color": line["color"], "markeredgecolor": style.BLACK, "clip_on": False}
            axes.plot(when, extra[-1], "X", ms=9, zorder=5, **mark)
            axes.plot([], [], "X", ms=9, mfc="white", mec=style.BLACK, label="Breaks a limit")
        axes.plot(time, extra, **line if len(time) > 1 else line | {"marker": "", "markevery": 1})
    shown, name = objective_of(base.mission), style.shortened(base.strategy, 14)
    axes.set_ylabel(f"{shown.title} so far, relative\nto {name}{shown.in_unit}")


def _objective_so_far(result: AnyResult) -> tuple[Array, Array]:
    """Return the minutes of each edge of the block or of a day's blocks, and the sum up to each."""
    if not isinstance(result, DayResult):
        total = _through_block(result)
        return result.trace.time_s[: len(total)] / 60, total
    times, totals, before = [], [], 0.0
    for leg, start in zip(result.legs, result.departure_times, strict=True):
        time, total = _objective_so_far(leg)
        times.append(start / 60 + time)
        totals.append(before + total)
        before += total.item(-1)
    return np.concatenate(times), np.concatenate(totals)


def _through_block(result: Result) -> Array:
    """Return the objective up to each edge of the block, which is all that counts."""
    mission, train = result.mission, result.mission.powertrain
    fuel, energy = mission.accounting.rates(mission.accounting.objective, train) or (0.0, 0.0)
    drawn = train.count * (mission.initial_energy - result.trajectory.log["energy"])
    wear = mission.accounting.wear_rate(mission.accounting.objective, train)
    flight = result.trajectory
    return np.asarray(fuel * flight.fuel_used + energy * drawn + wear * flight.discharged)[
        : mission.steps.block + 1
    ]


@style.styled()
def _differences(results: Sequence[AnyResult], base: AnyResult) -> Figure:
    objective, theirs = objective_of(base.mission), base.summary()
    known = measures_for([each.mission for each in results])
    measures = [objective] + [
        each for each in known if each.figure != objective.figure and theirs[each.figure]
    ]
    height = 0.4 + len(measures) * (0.6 + 0.27 * len(results))
    figure, stacked = style.new_figure(results[0].mission.name, len(measures), height=height)
    for axes, each in zip(stacked, measures, strict=True):
        _draw_bars(axes, results, base, each)
    return figure


def _draw_bars(axes: Axes, results: Sequence[AnyResult], base: AnyResult, shown: Measure) -> None:
    """An infeasible run gets no bar, since falling short would look like a saving."""
    theirs, looks = base.summary()[shown.figure], style.looks(each.strategy for each in results)
    places, ends = places_for(theirs, figures=5), [0.0]
    for row, (each, look) in enumerate(zip(results, looks, strict=True)):
        ours, colour = each.summary()[shown.figure], style.GREY
        if only_worst_case_fails(each):
            text = "worst case infeasible"
        elif each.violations:
            text = f"infeasible: {in_words(each.violations[0].limit)}"
        elif ours is None:
            text = "not known"
        elif each is base:
            text = f"{four_digits(theirs)} {shown.unit} in all"
        else:
            ends.append(ours - theirs)
            axes.barh(row, ends[-1], 0.62, color=look["color"])
            sign = "-" if round(ends[-1], places) < 0 else "+"
            text = f"{sign}{PAGE.fixed(abs(ends[-1]), places)} {shown.unit}"
            colour = style.BLACK
            if (saved := share_saved(ours, theirs)) is not None:
                text += f" ({signed(-saved, 2)}%)"
        beside: dict[str, Any] = {
            "xycoords": axes.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        text = " ".join(text.split())  # money may have no unit
        axes.annotate(text, (1, row), (5, 0), va="center", color=colour, **beside)
    span = max(max(ends) - min(ends), 10.0**-places)
    axes.axvline(0, color=style.BLACK, linewidth=0.8)
    axes.set(
        xlim=(min(ends) - 0.04 * span, max(ends) + 0.04 * span), ylim=(len(results) - 0.5, -0.5)
    )
    axes.set_yticks(range(len(results)), [look["label"] for look in looks])
    axes.set_xlabel(
        f"{shown.title}, relative to {style.shortened(base.strategy, 20)}{shown.in_unit}"
    )
    axes.locator_params("x", nbins=6)
    axes.grid(False, axis="y")
    axes.tick_params("y", length=0)
    axes.spines.left.set_visible(False)
