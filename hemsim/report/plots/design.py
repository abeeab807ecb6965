"""The objective along each key of a design, and the payload-range diagram."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemsim.report.labels import conversion, figure_title
from hemsim.report.plots import style
from hemsim.report.units import Units
from hemsim.strategies import REFERENCE
from hemsim.studies.design.payload_range import PayloadRange, Reach
from hemsim.studies.design.sensitivity import Slice
from hemsim.studies.design.sizing import Design

_SHADES = (
    (style.VERMILION, "///"),
    (style.ORANGE, "\\\\\\"),
    (style.GREEN, "..."),
    (style.PURPLE, "xxx"),
    (style.SKY, "---"),
    (style.GREY, "|||"),
)
_MARKS = "osD^vP*X<"


@style.styled()
def design_figure(design: Design, units: Units) -> Figure:
    """One panel a key, with the others held. Shading says what is broken there."""
    slices = [_converted(each, units) for each in design.slices]
    columns = 3 if len(slices) > 6 else min(len(slices), 2)
    rows = math.ceil(len(slices) / columns)
    names = dict.fromkeys(name for each in slices for name in each.broken if name)
    shades = dict(zip(names, itertools.cycle(_SHADES)))
    title = (
        f"{style.shortened(design.result.mission.name, 30)}: along each key, with the others held"
    )
    figure, panels = style.new_figure(title, rows, columns, height=1.5 + 2.3 * rows)
    for index, (axes, each) in enumerate(zip(panels, slices, strict=False)):
        _draw_slice(axes, each, shades, "Nearest design" if design.broken else "Best design")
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


def _draw_slice(axes: Axes, along: Slice, shades: dict[str, tuple[str, str]], best: str) -> None:
    values, flies = along.values, np.array([not name for name in along.broken])
    marker = "." if along.whole else ""
    if flies.any():
        flown = np.where(flies, along.figures, np.nan)
        axes.plot(values, flown, color=style.BLUE, marker=marker, label="Flown", zorder=3)
    if not flies.all():
        beside = ~flies | np.append(~flies[1:], False) | np.append(False, ~flies[:-1])
        lent = np.where(beside, along.figures, np.nan)
        label = "If the limit were waived"
        axes.plot(values, lent, ":", color=style.BLACK, linewidth=1.1, marker=marker, label=label)
    axes.plot(
        *along.best, "*", color=style.BLACK, markersize=11, label=best, zorder=4, clip_on=False
    )
    edges, first = np.concatenate((values[:1], (values[1:] + values[:-1]) / 2, values[-1:])), 0
    for name, run in itertools.groupby(along.broken):
        last = first + len(list(run))
        if name:
            colour, hatch = shades[name]
            look: dict[str, Any] = {"facecolor": (colour, 0.1), "edgecolor": (colour, 0.35)}
            label = style.shortened(name, 40)
            axes.axvspan(edges[first], edges[last], hatch=hatch, linewidth=0, label=label, **look)
        first = last
    if along.whole:
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel=_titled(along.key, along.unit), xlim=(values[0], values[-1]))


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
