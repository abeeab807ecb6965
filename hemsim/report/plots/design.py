"""The objective along each key of a design, and the payload-range diagram."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemsim.model.arrays import runs
from hemsim.report.labels import conversion, figure_title
from hemsim.report.plots import style
from hemsim.report.units import Units
from hemsim.strategies import REFERENCE
from hemsim.studies.design.payload_range import PayloadRange, Reach
from hemsim.studies.design.sensitivity import Slice
from hemsim.studies.design.sizing import Design

_BEYOND = 0.15  # the share of a key's range that is drawn past each bound
_MARKS = "osD^vP*X<"


@style.styled()
def design_figure(design: Design, units: Units) -> Figure:
    """One panel a key, with the others held: the optimum, and what bounds it on each side."""
    slices = [_converted(each, units) for each in design.slices]
    columns = 3 if len(slices) > 6 else min(len(slices), 2)
    rows = math.ceil(len(slices) / columns)
    mission = design.result.mission
    name = f"{len(design.missions)} missions" if design.missions[1:] else mission.name
    title = f"{style.shortened(name, 16)}: each key, with the others held"
    if mission.powertrain.count > 1 and any("powertrain." in each.key for each in slices):
        title += " (parts per system)"
    figure, panels = style.new_figure(title, rows, columns, height=1.0 + 2.6 * rows)
    for index, (axes, each) in enumerate(zip(panels, slices, strict=False)):
        _draw_slice(axes, each, "Nearest design" if design.broken else "Best design")
        if index % columns == 0:
            axes.set_ylabel(_titled(each.figure.name, each.figure.unit))
    for axes in panels[len(slices) :]:
        axes.remove()
    style.add_legend(figure)
    return figure


def _converted(along: Slice, units: Units) -> Slice:
    across, unit = conversion(along.key, along.unit, units)
    up, figure_unit = conversion(along.figure.name, along.figure.unit, units)
    return replace(
        along,
        unit=unit,
        values=along.values * across,
        figure=replace(along.figure, unit=figure_unit),
        figures=along.figures * up,
        best=(along.best[0] * across, along.best[1] * up),
    )


def _titled(key: str, unit: str) -> str:
    name = figure_title(key)
    name = name if len(name) <= 40 else "…" + name[-39:]
    return f"{name} ({unit})" if unit else name


def _draw_slice(axes: Axes, along: Slice, best: str) -> None:
    """Only the stretch around the design, since most of a wide range may break a limit."""
    values, flies = along.values, np.array([not name for name in along.broken])
    below, above = _bounds(along)
    ends = (
        values[0] if below is None else values[below],
        values[-1] if above is None else values[above],
    )
    spare = max(_BEYOND * np.ptp(values), 1.0 if along.whole else 0.0)
    left, right = max(ends[0] - spare, values[0]), min(ends[1] + spare, values[-1])
    figures = np.where((values >= left) & (values <= right), along.figures, np.nan)
    marker = "." if along.whole else ""
    if flies.sum() > 1:
        flown, label = np.where(flies, figures, np.nan), "Keeps every limit"
        axes.plot(values, flown, color=style.BLUE, lw=2.2, marker=marker, label=label, zorder=3)
    if not flies.all():
        beside = ~flies | np.append(~flies[1:], False) | np.append(False, ~flies[:-1])
        waived, label = np.where(beside, figures, np.nan), "If the limit were waived"
        axes.plot(values, waived, ":", color=style.GREY, lw=1.2, marker=marker, label=label)
    star: dict[str, Any] = {"markersize": 12, "zorder": 4, "clip_on": False}
    axes.plot(*along.best, "*", color=style.BLACK, label=best, **star)
    edges = np.concatenate((values[:1], (values[1:] + values[:-1]) / 2, values[-1:]))
    for first, last in runs(~flies):
        shade: dict[str, Any] = {"color": style.BLACK, "alpha": 0.06, "linewidth": 0}
        axes.axvspan(edges[first], edges[last], label="Breaks a limit", **shade)
    if flies[np.argmin(abs(values - along.best[0]))]:
        _name_bound(
            axes, "left", None if below is None else (edges[below + 1], along.broken[below])
        )
        _name_bound(axes, "right", None if above is None else (edges[above], along.broken[above]))
    else:
        name = along.broken[int(np.argmin(abs(values - along.best[0])))]
        axes.set_title(textwrap.fill(f"Broken: {name}", 48), fontsize=8, color=style.VERMILION)
    if along.whole:
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel=_titled(along.key, along.unit), xlim=(left, right))


def _bounds(along: Slice) -> tuple[int | None, int | None]:
    """The indices of the nearest values below and above the design's that break a limit."""
    broken = [index for index, name in enumerate(along.broken) if name]
    below = (index for index in reversed(broken) if along.values[index] < along.best[0])
    above = (index for index in broken if along.values[index] > along.best[0])
    return next(below, None), next(above, None)


def _name_bound(
    axes: Axes, side: Literal["left", "right"], bound: tuple[float, str] | None
) -> None:
    """Above that side of the panel. `bound` is where a limit first breaks, and its name."""
    heading = "Below" if side == "left" else "Above"
    name = style.shortened(bound[1], 72) if bound else "no limit in the range"
    name = textwrap.fill(name, 24, break_on_hyphens=False)
    colour = style.VERMILION if bound else style.GREY
    axes.set_title(f"{heading}:\n{name}", loc=side, fontsize=8, color=colour)
    if bound:
        axes.axvline(bound[0], color=colour, linewidth=1.0)


@style.styled()
def range_figure(found: PayloadRange, units: Units) -> Figure:
    """Each mark's shape says which limit sets that range."""
    curves = (found.mission.name, found.points, "admm"), (REFERENCE, found.reference, REFERENCE)
    flown = [row for row in (*found.points, *found.reference) if row.range_km is not None]
    marks = dict(zip(dict.fromkeys(row.limit_name for row in flown), _MARKS, strict=False))
    per_km = 1e3 / units.distance.size
    figure, (axes,) = style.new_figure(
        f"{style.shortened(found.mission.name, 50)}: payload and range", height=4.2
    )
    for name, rows, strategy in curves:
        look = style.look(strategy) | {"label": style.shortened(name.lstrip("_"), 30)}
        _draw_curve(axes, rows, per_km, look, marks)
    for name, mark in marks.items():
        axes.plot([], [], mark, color=style.GREY, markersize=5, label=f"Limit: {name.lower()}")
    own = found.mission.flight.length(found.mission.atmosphere.headwind) / 1e3 * per_km
    payload = found.points[0].payload_kg
    axes.plot(own, payload, "*", color=style.VERMILION, markersize=10, label="The mission")
    axes.set(xlabel=f"Block range ({units.distance.unit})", ylabel="Payload (kg)")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    style.add_legend(figure)
    return figure


def _draw_curve(
    axes: Axes, rows: Sequence[Reach], per_km: float, look: dict[str, Any], marks: dict[str, str]
) -> None:
    flown = [(row.range_km * per_km, row) for row in rows if row.range_km is not None]
    if not flown:
        return
    ranges, payloads = [each for each, _ in flown], [row.payload_kg for _, row in flown]
    axes.plot([0.0, *ranges], [payloads[0], *payloads], **look)
    for distance, row in flown:
        mark = marks[row.limit_name]
        axes.plot(distance, row.payload_kg, mark, color=look["color"], markersize=4, clip_on=False)
