"""A day's plots, on one clock through every leg and turnaround.

They have the names of a flight's plots, and no reserves, since to fly those would end the day.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from hemsim.days.result import DayResult
from hemsim.days.trace import CHARGING
from hemsim.model.arrays import Array, runs
from hemsim.model.battery import ZERO_CELSIUS, Battery
from hemsim.report.flight_text import has_real_cells
from hemsim.report.plots import flight, style
from hemsim.report.plots.flight import Panel
from hemsim.report.units import Units
from hemsim.report.variant_text import infeasible_mark

_CAPTIONS = {
    "soc": "The battery's true charge through the day. Each triangle is the least with which that "
    "leg and the rest of the day can be flown, with their reserves and failures.",
    "power": "How each system meets its demand on each leg.",
    "fuel": "The fuel that the whole aircraft has used, and what it has on board.",
    "battery": "What is asked of the cells, in the air and on the chargers, where it is below 0.",
    "profile": "The legs, as they were given.",
}
_FIRST_HEIGHT, _OTHER_HEIGHT = 2.5, 1.4  # of a panel, in inches
# With more legs than this, a figure is wider, its lines are thinner, and its powers are means.
_MANY_LEGS, _WIDE_INCHES, _THINNER = 16, 10.0, 0.55
_LETTERS_ACROSS = 96  # that fit above the axes, for the airports' names
_MOST_TICKS = 12
_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12, 24)


def day_figures(result: DayResult, units: Units) -> dict[str, Callable[[], Figure]]:
    """Return the figures that apply to this day, each of which is drawn when it is called."""
    return {
        name: partial(_stack, result, panels, _CAPTIONS[name])
        for name, panels in _panels(result, units).items()
    }


def overview(result: DayResult, units: Units) -> Figure:
    """Return one figure of the charge and any temperature, the power and the fuel."""
    panels = _panels(result, units)
    return _stack(result, [*panels.get("soc", ()), *panels["power"], *panels.get("fuel", ())[:1]])


def _panels(result: DayResult, units: Units) -> dict[str, list[Panel]]:
    train, battery = result.mission.powertrain, result.mission.powertrain.battery
    panels: dict[str, list[Panel]] = {
        "soc": [],
        "power": [partial(_draw_power, result=result)],
        "fuel": [],
        "battery": [],
        "profile": flight.path_panels(result, units),
    }
    if battery:
        panels["soc"].append(partial(_draw_charge, result=result))
        if battery.thermal:
            panels["soc"].append(partial(_draw_temperature, result=result, battery=battery))
        if has_real_cells(battery):
            panels["battery"].append(partial(_draw_c_rate, result=result, battery=battery))
            if battery.cell:
                panels["battery"].append(partial(_draw_voltage, result=result, battery=battery))
    if train.turbine:
        panels["fuel"].append(partial(_draw_fuel_used, result=result))
        if math.isfinite(result.mission.aircraft.fuel_mass):
            panels["fuel"].append(partial(_draw_fuel_on_board, result=result))
    return {name: each for name, each in panels.items() if each}


@style.styled()
def _stack(result: DayResult, panels: Sequence[Panel], caption: str = "") -> Figure:
    title = f"{style.shortened(result.mission.name, 40)}: {style.shortened(result.strategy, 15)}"
    heights = [_FIRST_HEIGHT] + [_OTHER_HEIGHT] * (len(panels) - 1)
    figure, stacked = style.new_figure(
        title + infeasible_mark(result),
        len(panels),
        height=1.6 + sum(heights),
        caption=caption,
        height_ratios=heights,
        sharex=True,
    )
    for axes, draw in zip(stacked, panels, strict=True):
        draw(axes)
        _mark_broken_legs(axes, result)
    mark_day(stacked, result)
    style.add_legend(figure)
    return figure


def _draw_charge(axes: Axes, result: DayResult) -> None:
    """Draw the charge, the charging, and the least charge that each departure needs."""
    trace = result.trace
    flight.draw_soc(axes, [result], [{"color": style.BLUE, "label": "Charge"}])
    is_charging = (np.array(trace.segment) == CHARGING) & (trace.battery_power_MW < 0)
    on_charger = np.full(len(trace.soc), np.nan)
    for start, stop in runs(is_charging):
        on_charger[start : stop + 1] = 100 * trace.soc[start : stop + 1]
    if is_charging.any():
        axes.plot(trace.time_s / 60, on_charger, color=style.GREEN, lw=3, label="Charging")

    starts = np.array(result.departure_times) / 60
    needs = np.array([each.least_initial_soc for each in result.legs], float)
    is_known = np.isfinite(needs)
    mark: dict[str, Any] = {"color": style.VERMILION, "ms": 7, "zorder": 5}
    if is_known.any():
        axes.plot(starts, 100 * needs, "^", label="Least needed to depart", **mark)
    if not is_known.all():
        top = np.where(is_known, np.nan, 100.0)
        axes.plot(
            starts, top, "X", label="Even a full battery is not enough", clip_on=False, **mark
        )


def _draw_power(axes: Axes, result: DayResult) -> None:
    """Draw the powers as a flight does, or each leg's mean where the steps would be a blur."""
    if not has_many_legs(result):
        flight.draw_power(axes, [result])
        return
    unit, scale = flight.power_scale(result)
    for label, values, colour, _, width in flight.power_lines(result):
        draw_leg_means(axes, result, values * scale, label=label, color=colour, lw=2 * width)
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    axes.set_ylabel(f"Mean power on each leg,\nper system ({unit})")


def has_many_legs(result: DayResult) -> bool:
    """Return whether the legs are too many for each to be drawn in detail."""
    return len(result.legs) > _MANY_LEGS


def draw_leg_means(axes: Axes, result: DayResult, values: Array, **line: Any) -> None:
    """Draw a column of the trace as its mean over each leg's block. An empty cell counts as 0."""
    means = []
    for number, leg in enumerate(result.legs, 1):
        first, block = int(np.searchsorted(result.trace.leg, number)), leg.mission.steps.block
        flown = np.nan_to_num(values[first : first + block])
        means.append(np.average(flown, weights=leg.mission.steps.durations[:block]))
    axes.plot(np.ravel(_blocks(result)), np.repeat(means, 2), **line)


def _draw_temperature(axes: Axes, result: DayResult, battery: Battery) -> None:
    assert battery.thermal
    axes.plot(result.trace.time_s / 60, result.trace.battery_temperature_C, color=style.BLUE)
    flight.draw_limits(axes, battery.thermal.max - ZERO_CELSIUS)
    axes.set_ylabel("Pack\ntemperature (°C)")


def _draw_c_rate(axes: Axes, result: DayResult, battery: Battery) -> None:
    per_watt = 3600 / battery.new_capacity
    rates = 1e6 * result.trace.battery_power_MW * per_watt
    flight.draw_steps(axes, result, rates, color=style.BLUE)
    limits = battery.max_discharge_power, -battery.max_ground_charge_power
    flight.draw_limits(axes, *(each * per_watt for each in limits))
    axes.set_ylabel("C-rate (1/h)")


def _draw_voltage(axes: Axes, result: DayResult, battery: Battery) -> None:
    assert battery.cell
    flight.draw_steps(axes, result, result.trace.cell_voltage_V, color=style.BLUE)
    flight.draw_limits(axes, battery.cell.min_voltage, battery.cell.max_voltage)
    axes.set_ylabel("Cell\nvoltage (V)")


def _draw_fuel_used(axes: Axes, result: DayResult) -> None:
    axes.plot(result.trace.time_s / 60, result.trace.fuel_used_kg, color=style.VERMILION)
    axes.set_ylabel("Fuel used (kg)")


def _draw_fuel_on_board(axes: Axes, result: DayResult) -> None:
    """Draw each leg's fuel. A straight line across a turnaround stands for the refuelling."""
    times, fuels = [], []
    for leg, start in zip(result.legs, result.departure_times, strict=True):
        block = slice(leg.mission.steps.block + 1)
        times.append(start + leg.mission.steps.edge_time[block])
        fuels.append(leg.mission.aircraft.fuel_mass - leg.trajectory.fuel_used[block])
    axes.plot(np.concatenate(times) / 60, np.concatenate(fuels), color=style.VERMILION)
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    axes.set_ylabel("Fuel on\nboard (kg)")


def _blocks(result: DayResult) -> list[tuple[float, float]]:
    """Return the minutes at which each leg starts and ends."""
    return [
        (start / 60, (start + leg.mission.flight.duration) / 60)
        for leg, start in zip(result.legs, result.departure_times, strict=True)
    ]


def _mark_broken_legs(axes: Axes, result: DayResult) -> None:
    shade: dict[str, Any] = {"color": style.PURPLE, "alpha": 0.2, "linewidth": 0}
    for leg, (start, end) in zip(result.legs, _blocks(result), strict=True):
        if leg.own_violations:
            axes.axvspan(start, end, label="A leg that breaks a limit", **shade)


def mark_day(panels: Sequence[Axes], result: DayResult) -> None:
    """Mark the legs and turnarounds on panels that stand above one another, and count in hours."""
    blocks = _blocks(result)
    end = blocks[-1][1]
    stops = [(before[1], after[0] - before[1]) for before, after in itertools.pairwise(blocks)]
    shade: dict[str, Any] = {"color": style.BLACK, "alpha": 0.07, "linewidth": 0}
    for axes in panels:
        axes.set_xlim(-0.015 * end, 1.015 * end)
        axes.grid(False, axis="x")
        if stops:
            upright = axes.get_xaxis_transform()
            axes.broken_barh(stops, (0, 1), transform=upright, label="Turnaround", **shade)
    if has_many_legs(result):
        _make_room(panels)

    least = end / 60 / _MOST_TICKS
    hours = next((each for each in _TICK_HOURS if each >= least), 24 * math.ceil(least / 24))
    panels[-1].xaxis.set_major_locator(MultipleLocator(60 * hours))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda minutes, _: f"{minutes / 60:g}"))
    panels[-1].set_xlabel("Time (h)")
    panels[0].figure.align_ylabels(panels)
    _name_legs(panels[0], result, blocks)


def _make_room(panels: Sequence[Axes]) -> None:
    """Widen the figure and thin its lines, for a day of many legs."""
    figure = panels[0].figure
    assert isinstance(figure, Figure)
    figure.set_figwidth(_WIDE_INCHES)
    for axes in panels:
        for line in axes.lines:
            line.set_linewidth(_THINNER * line.get_linewidth())
            line.set_markersize(_THINNER * line.get_markersize())


def _name_legs(axes: Axes, result: DayResult, blocks: Sequence[tuple[float, float]]) -> None:
    """Write the legs' numbers above the axes, and the airports above those if there is room."""
    above: dict[str, Any] = {
        "xycoords": axes.get_xaxis_transform(),
        "textcoords": "offset points",
        "ha": "center",
        "va": "bottom",
        "fontsize": 7.5,
    }
    every = math.ceil(len(blocks) / _MANY_LEGS)
    for index in range(0, len(blocks), every):
        label = "Leg 1" if index == 0 else str(index + 1)
        axes.annotate(label, (sum(blocks[index]) / 2, 1), (0, 2), color=style.GREY, **above)
    if has_many_legs(result):
        return

    between = [(before[1] + after[0]) / 2 for before, after in itertools.pairwise(blocks)]
    places = [0.0, *between, blocks[-1][1]]
    # A name may be as wide as the gap to its nearer neighbour.
    gaps = np.diff(places) / places[-1]
    room = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    for airport, place, share in zip(result.day.airports, places, room, strict=True):
        letters = int(np.clip(share * _LETTERS_ACROSS - 1, 3, 16))
        axes.annotate(style.shortened(airport.name, letters), (place, 1), (0, 12), **above)
