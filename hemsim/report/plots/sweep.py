"""A sweep's plot: lines for one key, heat maps for two or three, and distributions over seeds.

A run that breaks a limit is marked with that limit and has no value, since a flight that falls
short burns less, and would look like a saving.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from hemsim.model.arrays import Array
from hemsim.report.labels import Measure, key_title, numbers_of, shown_value
from hemsim.report.monte_carlo_text import outcome_of, worst_amount, worth_showing
from hemsim.report.plots import style
from hemsim.report.precision import Precision
from hemsim.report.sweep_text import Swept, broken_limits, by_limit, by_strategy, grouped, values_of
from hemsim.report.tables import fixed, places_for
from hemsim.strategies import REFERENCE
from hemsim.studies.sweeps.monte_carlo import ANY_LIMIT, LimitShare, MonteCarlo, count_broken
from hemsim.studies.sweeps.points import seed_key
from hemsim.studies.sweeps.rows import SweepRow

_MOST_TICKS = 25
_MOST_MARKS = 60
_MOST_PANELS = 12
_MOST_COLUMNS = 4
_MOST_SHARES = 24
_AT_A_GLANCE = Precision(3)


@style.styled()
def sweep_figure(swept: Swept) -> Figure:
    """Scattered cases, and grids of more than three keys, are drawn point by point."""
    keys, seed = swept.keys, seed_key(swept.rows[0].values)
    scales = [Scale.of(key, swept) for key in keys if key != seed]
    cells = math.prod(len(each.positions) for each in scales)
    if len(keys) > 3 or cells > 2 * len({row.point for row in swept.rows}):
        figure = lines(swept, Scale(None, "Point of sweep.csv", {}))
    elif seed in keys:
        found = swept.monte_carlo or MonteCarlo([], [], [], [])
        figure = bands(swept, found, *scales) if scales else distributions(swept, found.limits)
    else:
        figure = lines(swept, *scales) if len(scales) == 1 else heat_maps(swept, scales)
    style.add_legend(figure)
    return figure


class Scale(NamedTuple):
    key: str | None  # None for the points in their order
    title: str
    positions: dict[str, float]
    names: Sequence[str] = ()  # for values that are not numbers of one kind

    @classmethod
    def of(cls, key: str, swept: Swept) -> Scale:
        values = list(dict.fromkeys(row.values[key] for row in swept.rows))
        with contextlib.suppress(ValueError):
            numbers, unit = numbers_of(key, values, swept.units)
            title = key_title(key) + f" ({unit})" * bool(unit)
            return cls(key, title, dict(zip(values, numbers, strict=True)))
        names = [shown_value(key, value, swept.units) or "as it is" for value in values]
        return cls(key, key_title(key), {value: index for index, value in enumerate(values)}, names)

    def at(self, rows: Sequence[SweepRow]) -> Array:
        if self.key is None:
            return np.array([row.point for row in rows], float)
        return np.array([self.positions[row.values[self.key]] for row in rows], float)

    def label(self, axes: Axes, which: Literal["x", "y"]) -> None:
        axis = axes.xaxis if which == "x" else axes.yaxis
        axis.set_label_text(
            textwrap.fill(style.shortened(self.title, 60), 36 if which == "x" else 28)
        )
        if self.names:
            every = math.ceil(len(self.names) / _MOST_TICKS)
            turn: dict[str, Any] = {"rotation": 30, "ha": "right"} if which == "x" else {}
            labels = [style.shortened(each, 24) for each in self.names[::every]]
            axis.set_ticks(range(0, len(self.names), every), labels, **turn)
        elif all(each.is_integer() for each in self.positions.values()):
            axes.locator_params(which, integer=True)

    def facets(self, swept: Swept, most: int) -> tuple[dict[str, str], str]:
        """The values that get a panel, with their titles; and a remark, if some get none."""
        assert self.key
        values = sorted(self.positions, key=self.positions.__getitem__)
        chosen = np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))
        if best := swept.best:
            place = values.index(best.values[self.key])
            chosen[np.argmin(abs(chosen - place))] = place
        name = style.shortened(key_title(self.key), 32)
        titles = {
            values[index]: f"{name}: "
            + style.shortened(shown_value(self.key, values[index], swept.units) or "as it is", 18)
            for index in chosen
        }
        return titles, f" ({len(titles)} of {len(values)} values)" * (len(titles) < len(values))


def lines(swept: Swept, scale: Scale) -> Figure:
    groups, broken, shown = by_strategy(swept.rows), by_limit(swept.rows), swept.measure
    looks = dict(zip(groups, style.looks(groups), strict=True))
    flown = any(row.flown for row in swept.rows)
    strip = 0.15 + len(broken) * (0.12 + 0.09 * len(groups))
    heights = [2.5] * flown + [max(strip, 0.0 if flown else 0.8)] * bool(broken)
    figure, stacked = style.new_figure(
        swept.title, len(heights), height=1.3 + sum(heights), height_ratios=heights, sharex=True
    )
    for index, (name, group) in enumerate(groups.items() if flown else ()):
        order = np.argsort(scale.at(group), kind="stable")
        x, y, line = scale.at(group)[order], values_of(group, shown)[order], dict(looks[name])
        # Marks shrink as lines do, so that runs with one value show as rings around each other.
        line |= {"markevery": None, "markersize": 4 + 1.8 * (len(groups) - 1 - index)}
        if scale.names or scale.key is None:
            line |= {"linestyle": ""} | ({"markersize": 2.5} if len(x) > _MOST_MARKS else {})
        elif len(x) > _MOST_MARKS:
            line["markevery"] = [*np.flatnonzero(np.isfinite(y))[index :: len(x) // 12]]
        stacked[0].plot(x, y, **line)
        stacked[0].set_ylabel(shown.heading)
    if best := swept.best:
        stacked[0].plot(scale.at([best]), values_of([best], shown), **style.BEST)
    if broken:
        _draw_broken(stacked[-1], broken, scale, looks)
    scale.label(stacked[-1], "x")
    return figure


def _draw_broken(
    axes: Axes,
    broken: Mapping[str, Sequence[SweepRow]],
    scale: Scale,
    looks: Mapping[str, dict[str, Any]],
) -> None:
    """On axes of their own, since what such a run used means nothing."""
    shifts = dict(zip(looks, np.linspace(-0.5, 0.5, len(looks) + 2)[1:-1], strict=True))
    for level, rows in enumerate(broken.values()):
        for name, group in by_strategy(rows).items():
            mark = {"color": looks[name]["color"], "label": f"{name} infeasible"}
            axes.plot(scale.at(group), np.full(len(group), level + shifts[name]), "x", ms=5, **mark)
    axes.set_yticks(range(len(broken)), [style.shortened(each, 30) for each in broken], fontsize=8)
    axes.set(ylim=(len(broken) - 0.5, -0.5), facecolor="#F4F4F4")
    axes.set_title("Limit that is broken", fontsize=8, loc="left", pad=3)
    axes.grid(False, axis="y")


def heat_maps(swept: Swept, scales: Sequence[Scale]) -> Figure:
    shown, title, facets = swept.measure, style.shortened(swept.title, 50), [("", [*swept.rows])]
    if len(scales) == 3:
        third = min(reversed(scales), key=lambda each: len(each.positions))
        scales = [each for each in scales if each is not third]
        ours = len(by_strategy(swept.rows).keys() - {REFERENCE}) or 1
        titles, remark = third.facets(swept, max(_MOST_PANELS // ours, 2))
        by_value = grouped(swept.rows, lambda row: row.values[third.key or ""])
        title, facets = title + remark, [(text, by_value[value]) for value, text in titles.items()]
    panels = _panels(facets, shown)
    columns = len(panels) // len(facets)
    if not 1 < columns <= 4:
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    figure, grid = style.new_figure(
        title, lines, columns, height=1.5 + 2.3 * lines, sharex=True, sharey=True
    )
    drawn = [row for _, rows in panels for row in rows]
    values = values_of([row for row in drawn if row.flown], shown)
    colours = Normalize(values.min(), values.max()) if len(values) else Normalize(0, 1)
    limits = dict.fromkeys(broken_limits(row)[0] for row in drawn if not row.flown)
    marks = dict(zip(limits, itertools.cycle("x+1|_.2"), strict=False))
    for index, (axes, (heading, rows)) in enumerate(zip(grid, panels, strict=False)):
        _draw_map(axes, rows, swept, scales, colours, marks)
        axes.set_title(heading, fontsize=9)
        if index + columns >= len(panels):
            axes.tick_params(labelbottom=True)
            scales[0].label(axes, "x")
        if index % columns == 0:
            scales[1].label(axes, "y")
    for axes in grid[len(panels) :]:
        axes.set_visible(False)
    if len(values):
        figure.colorbar(
            ScalarMappable(colours), ax=grid, label=shown.heading, aspect=20 + 10 * (lines - 1)
        )
    return figure


def _panels(
    facets: Sequence[tuple[str, Sequence[SweepRow]]], shown: Measure
) -> list[tuple[str, list[SweepRow]]]:
    """A reference that the two keys do not change is one number, and goes in the headings."""
    groups = [by_strategy(rows) for _, rows in facets]
    valid = ([row for row in each.get(REFERENCE, ()) if row.status != "invalid"] for each in groups)
    theirs = [np.unique(values_of(rows, shown)) for rows in valid]
    level = all(len(values) == 1 and np.isfinite(values[0]) for values in theirs)
    panels = []
    for (heading, _), each, values in zip(facets, groups, theirs, strict=True):
        beside = ""
        if level and len(each) > 1:
            del each[REFERENCE]
            (value,) = values
            beside = f" (reference {fixed(value, places_for(value, figures=4))} {shown.unit}"
            beside = beside.rstrip() + ")"
        panels += [(f"{heading}\n{name}{beside}".strip(), rows) for name, rows in each.items()]
    return panels


def _draw_map(
    axes: Axes,
    rows: Sequence[SweepRow],
    swept: Swept,
    scales: Sequence[Scale],
    colours: Normalize,
    marks: Mapping[str, str],
) -> None:
    across, up = scales
    xs, ys = (np.unique([*each.positions.values()]) for each in scales)
    cells = np.full((len(ys), len(xs)), math.nan)
    where = np.searchsorted(ys, up.at(rows)), np.searchsorted(xs, across.at(rows))
    cells[where] = values_of(rows, swept.measure)
    axes.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, norm=colours)
    size = float(np.clip(100 / max(len(xs), len(ys)), 1, 6))
    failed = grouped((row for row in rows if not row.flown), lambda row: broken_limits(row)[0])
    for limit, group in failed.items():
        shade = (style.BLACK, style.VERMILION, style.PURPLE)[[*marks].index(limit) % 3]
        label = f"Infeasible: {style.shortened(limit, 30)}"
        axes.plot(across.at(group), up.at(group), marks[limit], ms=size, color=shade, label=label)
    marked = {(row.point, row.strategy) for row in swept.least}
    if least := [row for row in rows if (row.point, row.strategy) in marked]:
        star: dict[str, Any] = style.BEST | {
            "label": "Best" if swept.best else "Least for its task"
        }
        axes.plot(across.at(least), up.at(least), **star)
    axes.grid(False)


def distributions(swept: Swept, limits: Sequence[LimitShare]) -> Figure:
    """Draw what each strategy's flights used, and under that how often each limit was broken.

    Flights that break a limit never count, so a curve stops short of 100% by their share.
    """
    counted = worth_showing(limits)
    if any(each.occurrences for each in counted):
        heights = [2.3, 0.3 + 0.22 * min(len(counted), _MOST_SHARES)]
        figure, (axes, under) = style.new_figure(
            swept.title, 2, height=2.1 + sum(heights), height_ratios=heights
        )
        _draw_shares(under, counted, list(by_strategy(swept.rows)))
    else:
        figure, (axes,) = style.new_figure(swept.title)
    groups, shown = by_strategy(swept.rows), swept.measure
    for group, line in zip(groups.values(), style.looks(groups), strict=True):
        values = np.sort(values_of(group, shown))
        broken = count_broken(group) / len(group)
        if broken:
            line["label"] += f" ({broken:.1%} broke a limit)"
        elif any(row.status == "infeasible" for row in group):
            line["label"] += " (worst case infeasible)"
        kept = values[np.isfinite(values)]
        shares = 100 * np.arange(len(kept) + 1) / len(values)
        line["markevery"] = line["markevery"] if len(np.unique(kept)) > 1 else None
        axes.plot(np.repeat(kept, 2), np.repeat(shares, 2)[1:-1], **line)
    axes.set(xlabel=shown.heading, ylabel="Flights completed for\nthis or less (%)", ylim=(0, 102))
    return figure


def _draw_shares(axes: Axes, counted: Sequence[LimitShare], strategies: Sequence[str]) -> None:
    """Draw each share with its interval, and write the worst amount at its right."""
    looks = dict(zip(strategies, style.looks(strategies), strict=True))
    title = "How often a limit is broken"
    if len(counted) > _MOST_SHARES:
        title += f" (the first {_MOST_SHARES} of {len(counted)} lines)"
        counted = counted[:_MOST_SHARES]
    axes.set_title(title, fontsize=9, loc="left")
    labels = []
    for level, line in enumerate(counted):
        look = looks[line.strategy]
        axes.hlines(level, line.low_percent, line.high_percent, color=look["color"])
        axes.plot(line.percent, level, look["marker"], color=look["color"], mfc="white", ms=4.5)
        label = f"{style.shortened(line.strategy, 16)}: {outcome_of(line)}"
        if line.failure:
            label += f"\nafter {style.shortened(line.failure, 28)}"
        labels.append(label)
    levels = range(len(counted))
    axes.set_yticks(levels, labels, fontsize=7, linespacing=0.9)
    axes.set(xlabel="Share of flights, with its 95% interval (%)", ylim=(len(counted) - 0.4, -0.6))
    amounts = [worst_amount(line, _AT_A_GLANCE) for line in counted]
    if any(amounts):
        right = axes.secondary_yaxis("right")
        right.set_yticks(levels, amounts, fontsize=7)
        right.set_ylabel("Worst amount")


def bands(swept: Swept, found: MonteCarlo, scale: Scale, second: Scale | None = None) -> Figure:
    """Along one key, with a column for each value of any second."""
    if second and len(second.positions) > len(scale.positions):
        scale, second = second, scale
    titles, remark = second.facets(swept, _MOST_COLUMNS) if second else ({"": ""}, "")
    figure, grid = style.new_figure(swept.title + remark, 2, len(titles), sharex=True, sharey="row")
    names, shown = by_strategy(swept.rows), swept.measure
    any_limit = [each for each in found.limits if each.limit == ANY_LIMIT]
    for column, (value, heading) in enumerate(titles.items()):
        upper, lower = grid[column :: len(titles)]
        for name, look in zip(names, style.looks(names), strict=True):
            along, broken = {}, {}
            for spread, share in zip(found.spreads, any_limit, strict=True):
                in_column = not second or spread.values[second.key or ""] == value
                if spread.strategy == name and in_column:
                    position = scale.positions[spread.values[scale.key or ""]]
                    along[position], broken[position] = spread, share
            x = sorted(along)
            mean, low, _, high = np.reshape([along[at].of(shown.figure) for at in x], (-1, 4)).T
            line: dict[str, Any] = look | {"markevery": None}
            upper.fill_between(x, low, high, color=line["color"], alpha=0.12, linewidth=0)
            upper.plot(x, mean, **line)
            ends = [broken[at].low_percent for at in x], [broken[at].high_percent for at in x]
            lower.fill_between(x, *ends, color=line["color"], alpha=0.12, linewidth=0)
            lower.plot(x, [broken[at].percent for at in x], **line)
        upper.set_title(heading, fontsize=9)
        lower.set_ylim(-4, 104)
        scale.label(lower, "x")
    grid[0].set_ylabel(f"{shown.title}: mean, P5 to P95{shown.in_unit}")
    grid[len(titles)].set_ylabel("Flights that break a limit,\nwith a 95% interval (%)")
    figure.align_ylabels()
    return figure
