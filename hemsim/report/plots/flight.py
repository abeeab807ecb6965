"""One flight's plots against time.

A figure is a stack of panels on one time axis. Each `draw_` function fills a panel, and each
`mark_` function adds what happens along the flight: segments, reserves, stopped turbines and broken
limits.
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

from hemsim.days.result import AnyResult
from hemsim.model.arrays import Array, runs
from hemsim.model.battery import ZERO_CELSIUS, Battery
from hemsim.model.mission import Mission
from hemsim.report import plots_marking
from hemsim.report.flight_text import has_real_cells
from hemsim.report.labels import objective_of
from hemsim.report.plots import style
from hemsim.report.units import Shown, Units
from hemsim.report.variant_text import infeasible_mark
from hemsim.report.worst_case_bounds import worst_case_bounds
from hemsim.simulation.failures import FailureCheck
from hemsim.simulation.result import Result
from hemsim.wording import in_words, power_unit

Panel = Callable[[Axes], None]

_HEIGHTS = {"power": 2.5, "fuel": 1.9, "battery": 1.2}  # of a panel, in inches
_FAILURE_COLOURS = (style.VERMILION, style.ORANGE, style.PURPLE, style.SKY, style.BLACK)
_LIMIT: dict[str, Any] = {"color": style.GREY, "linestyle": ":", "linewidth": 1.2}
_WORST_CASE: dict[str, Any] = {"color": style.BLACK, "linestyle": (0, (5, 1.5)), "linewidth": 1.2}
_MOST_SPANS = 200
# A cap on temperature is drawn from this far below the limit, to this far below the flight's least.
_VISIBLE_KELVIN, _FAR_KELVIN = 0.05, 20.0
_MOST_NAMES = 24
# As shares of the axes' width: one letter of a name, and the room that a slanted name takes.
_LETTER, _SLANTED = 0.0105, 0.034


def flight_figures(result: Result, units: Units) -> dict[str, Callable[[], Figure]]:
    """Those that apply to this flight, each drawn when it is called."""
    return {
        name: partial(_stack, result, [(name, panel) for panel in panels])
        for name, panels in _panels(result, units).items()
    }


def overview(result: Result, units: Units) -> Figure:
    """The first panel of each."""
    return _stack(result, [(name, panels[0]) for name, panels in _panels(result, units).items()])


def path_panels(result: AnyResult, units: Units) -> list[Panel]:
    """Return the panels of the altitude and the airspeed."""
    trace = result.trace
    path = (
        (trace.altitude_m, "Altitude", units.altitude),
        (trace.tas_m_s, "True airspeed", units.speed),
    )
    given = result.mission.flight.shaft_power is not None  # and may have no path
    return [
        partial(draw_path, result=result, values=values, name=name, shown=shown)
        for values, name, shown in path
        if values.any() or not given
    ]


def _panels(result: Result, units: Units) -> dict[str, list[Panel]]:
    train = result.mission.powertrain
    panels: dict[str, list[Panel]] = {
        "profile": path_panels(result, units),
        "power": [partial(draw_power, results=[result])],
        "soc": [partial(draw_charge, result=result)] if train.battery else [],
        "battery": _battery_panels(result),
        "fuel": [partial(draw_fuel, results=[result])] if train.turbine else [],
    }
    if has_price(result):
        panels["soc"].append(partial(draw_price, result=result))
    return {name: each for name, each in panels.items() if each}


def _battery_panels(result: Result) -> list[Panel]:
    battery = result.mission.powertrain.battery
    if not (battery and has_real_cells(battery)):
        return []
    cell = battery.cell
    wanted = (
        (draw_voltage, cell),
        (draw_c_rate, True),
        (draw_current, cell and math.isfinite(cell.max_current)),
        (draw_temperature, battery.thermal),
    )
    return [partial(draw, result=result, battery=battery) for draw, applies in wanted if applies]


@style.styled()
def _stack(result: Result, panels: Sequence[tuple[str, Panel]]) -> Figure:
    title = f"{style.shortened(result.mission.name, 40)}: {style.shortened(result.strategy, 15)}"
    heights = [_HEIGHTS.get(name, 1.5) for name, _ in panels]
    if (result.failures or result.worst_case) and panels[0][0] == "soc":
        heights[0] = _HEIGHTS["power"]
    figure, stacked = style.new_figure(
        title + infeasible_mark(result),
        len(panels),
        height=1.6 + max(sum(heights), 2.2),
        height_ratios=heights,
        sharex=True,
    )
    for axes, (name, draw) in zip(stacked, panels, strict=True):
        draw(axes)
        mark_broken(axes, result, name)
    until = _last_branch_end(result) if any(name == "soc" for name, _ in panels) else 0.0
    mark_flight(stacked, result.mission, until)
    style.add_legend(figure)
    return figure


def draw_path(axes: Axes, result: AnyResult, values: Array, name: str, shown: Shown) -> None:
    axes.plot(result.trace.time_s / 60, values / shown.size, color=style.BLUE)
    _from_zero(axes, values / shown.size)
    axes.set_ylabel(f"{name} ({shown.unit})")


def power_lines(result: AnyResult) -> list[tuple[str, Array, str, str, float]]:
    """Return the label, the MW, the colour, the dashes and the width of each power to draw."""
    trace, train = result.trace, result.mission.powertrain
    # The demand lies underneath, and is broad enough to show where one machine meets all of it.
    lines = [("Shaft demand", trace.shaft_demand_MW, "#B5B5B5", "-", 3.2)]
    if train.turbine:
        lines.append(("Turbine", trace.turbine_power_MW, style.VERMILION, "--", 1.5))
    if train.topology == "parallel":
        lines.append(("Motor", trace.motor_power_MW, style.BLUE, "-", 1.2))
    elif train.battery:
        lines.append(("Battery, at the bus", trace.bus_power_MW, style.BLUE, "-", 1.2))
    for label, values, colour, dashes in (
        ("Dumped", trace.dumped_power_MW, style.GREEN, ":"),
        ("Shortfall", trace.shortfall_MW, style.PURPLE, "-."),
    ):
        if np.nanmax(values) > 1e-9 * np.nanmax(trace.shaft_demand_MW):
            lines.append((label, np.where(values > 0, values, np.nan), colour, dashes, 1.5))
    return lines


def draw_power(axes: Axes, results: Sequence[AnyResult]) -> None:
    (result,) = results
    trace, train = result.trace, result.mission.powertrain
    unit, scale = power_scale(result)
    for label, values, colour, dashes, width in power_lines(result):
        draw_steps(axes, result, values * scale, label=label, color=colour, ls=dashes, lw=width)
    if train.turbine and trace.turbines_running[:-1].any():
        available = np.where(trace.turbines_running > 0, trace.turbine_available_MW * scale, np.nan)
        label, top = "Turbine's available power", axes.get_ylim()[1]
        if np.nanmin(available) > 2 * top:  # it would flatten everything else
            label += f" (from {np.nanmin(available):.3g} {unit})"
            axes.set_ylim(axes.get_ylim())
        draw_steps(axes, result, available, label=label, **_LIMIT | {"color": style.BLACK})
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    mark_stops(axes, result)
    axes.set_ylabel(f"Power per system ({unit})")


def draw_soc(
    axes: Axes, results: Sequence[AnyResult], looks: Sequence[dict[str, Any]] = ()
) -> None:
    plain = [{"color": style.BLUE}] * len(results)
    for each, line in zip(results, looks or plain, strict=True):
        axes.plot(each.trace.time_s / 60, 100 * each.trace.soc, **line)
    mission = results[0].mission
    assert mission.powertrain.battery
    for soc in mission.powertrain.battery.soc_range:
        axes.axhline(100 * soc, label="Limits of charge", **_LIMIT)
    final = mission.reserves.final_soc
    if final is not None and mission.day is None:  # a day is drawn without its reserves
        end = mission.steps.edge_time[-1] / 60
        axes.plot(end, 100 * final, "^", color=style.BLACK, label="Landing reserve")
    axes.set(ylabel="State of charge (%)", ylim=(-3, 103))


def draw_charge(axes: Axes, result: Result) -> None:
    """Draw one flight's charge, the worst case's floor, and each failure's floor and branch."""
    bounds = worst_case_bounds(result)
    label = "The flight" if result.failures or bounds else ""
    draw_soc(axes, [result], [{"color": style.BLUE, "label": label}])
    if bounds:
        floor = 100 * np.minimum(bounds.least_soc, 1.0)
        axes.plot(bounds.time / 60, floor, label="Charge needed: worst case", **_WORST_CASE)
    battery = result.mission.powertrain.battery
    assert battery
    for check, colour in zip(result.failures, itertools.cycle(_FAILURE_COLOURS)):
        _draw_failure(axes, check, battery, result.trace.time_s, colour)


def _draw_failure(
    axes: Axes, check: FailureCheck, battery: Battery, time: Array, colour: str
) -> None:
    if (branch := check.critical) is None:
        return
    name = style.shortened(check.failure.name, 24)
    start, energy = branch.time / 60, branch.trajectory.log["energy"]
    if branch.trajectory.mission.powertrain.battery is None:
        axes.axvline(start, color=colour, ls="--", lw=1.2, label=f"Worst moment: {name}")
    else:
        # The floor is known only at the edges where the failure may happen.
        edges, need = check.floor
        floor = np.full(len(time), np.nan)
        floor[np.searchsorted(time, edges)] = 100 * battery.soc_at(
            np.minimum(need, battery.capacity)
        )
        look: dict[str, Any] = {"color": colour, "label": f"Charge needed: {name}"}
        if len(edges) == 1:
            axes.plot(time / 60, floor, "_", ms=14, mew=2.5, **look)
        else:
            axes.plot(time / 60, floor, lw=1.0, **look)
            axes.fill_between(time / 60, 0, floor, color=colour, alpha=0.12, linewidth=0)
        minutes = start + branch.trajectory.mission.steps.edge_time / 60
        look["label"] = f"Critical branch: {name}"
        axes.plot(minutes, 100 * battery.soc_at(energy), "o--", markevery=[0], ms=4, **look)
    if branch.violations:
        broken = branch.violations[0].time
        left = np.interp(broken, branch.trajectory.mission.steps.edge_time, energy)
        cross: dict[str, Any] = {"ms": 9, "color": colour, "mec": style.BLACK, "zorder": 5}
        charge = 100 * battery.soc_at(float(left))
        axes.plot(start + broken / 60, charge, "X", label="The branch breaks a limit", **cross)


def _last_branch_end(result: Result) -> float:
    branches = filter(None, (each.critical for each in result.failures))
    ends = (each.time + each.trajectory.mission.steps.edge_time.item(-1) for each in branches)
    return max(ends, default=0.0)


def draw_voltage(axes: Axes, result: Result, battery: Battery) -> None:
    """At both ends of each step, since the limits hold at both."""
    readings, time = result.trajectory.cell_readings, result.trace.time_s / 60
    assert battery.cell and readings
    _draw_step_ends(axes, result, readings.voltage)
    resting = battery.cell.open_circuit_voltage(result.trace.soc)
    axes.plot(time, resting, color=style.GREY, linewidth=0.8, label="Open-circuit voltage")
    draw_limits(axes, battery.cell.min_voltage, battery.cell.max_voltage)
    axes.set_ylabel("Cell\nvoltage (V)")


def draw_c_rate(axes: Axes, result: Result, battery: Battery) -> None:
    """Chemical power over the new pack's energy, and below 0 while it charges."""
    per_watt = 3600 / battery.new_capacity
    draw_steps(axes, result, result.trajectory.log["battery"] * per_watt, color=style.BLUE)
    draw_limits(axes, battery.max_discharge_power * per_watt, -battery.max_charge_power * per_watt)
    axes.set_ylabel("C-rate (1/h)")


def draw_current(axes: Axes, result: Result, battery: Battery) -> None:
    readings = result.trajectory.cell_readings
    assert battery.cell and readings
    _draw_step_ends(axes, result, readings.current)
    draw_limits(axes, battery.cell.max_current)
    axes.set_ylabel("Cell\ncurrent (A)")


def draw_temperature(axes: Axes, result: Result, battery: Battery) -> None:
    assert battery.thermal
    axes.plot(result.trace.time_s / 60, result.trace.battery_temperature_C, color=style.BLUE)
    coolant = battery.thermal.coolant - ZERO_CELSIUS
    axes.axhline(coolant, color=style.GREEN, linewidth=0.8, linestyle="-.", label="Coolant")
    draw_limits(axes, battery.thermal.max - ZERO_CELSIUS)
    _draw_temperature_cap(axes, result, battery.thermal.max)
    axes.set_ylabel("Temperature\n(°C)")


def _draw_temperature_cap(axes: Axes, result: Result, limit: float) -> None:
    """Draw the worst case's cap, on the steps where it is below the pack's own `limit` in K."""
    bounds = worst_case_bounds(result)
    if bounds is None:
        return
    is_below = bounds.most_temperature < limit - _VISIBLE_KELVIN
    if not is_below.any():
        return
    # The edges on either side are drawn too, so that the line meets the limit's.
    is_drawn = is_below.copy()
    is_drawn[1:] |= is_below[:-1]
    is_drawn[:-1] |= is_below[1:]
    # A worst case that is too hot from any start has a cap of 0 K, which would flatten the plot.
    is_drawn &= bounds.most_temperature > result.trajectory.log["temperature"].min() - _FAR_KELVIN
    cap = np.where(is_drawn, bounds.most_temperature - ZERO_CELSIUS, np.nan)
    axes.plot(bounds.time / 60, cap, label="Hottest allowed: worst case", **_WORST_CASE)


def _draw_step_ends(axes: Axes, result: Result, values: Array) -> None:
    """`values` has a row for the steps' starts, and one for their ends."""
    axes.plot(np.repeat(result.trace.time_s / 60, 2)[1:-1], values.T.ravel(), color=style.BLUE)


def draw_limits(axes: Axes, *limits: float) -> None:
    """One that was not given is 0 or infinite."""
    for each in limits:
        if each and math.isfinite(each):
            axes.axhline(each, color=style.VERMILION, linestyle="--", linewidth=1.1, label="Limit")


def has_price(result: Result) -> bool:
    return bool(np.isfinite(result.trace.energy_price_kg_MJ).any())


def draw_price(axes: Axes, result: Result) -> None:
    """The planner spends the battery wherever a MJ saves more fuel than this."""
    mission, prices = result.mission, result.trace.energy_price_kg_MJ
    draw_steps(axes, result, prices, color=style.GREEN, label="Fuel that one more MJ would save")
    if bought := 1e6 * mission.accounting.energy_price(mission.powertrain):
        label = f"A MJ from the grid, in fuel of equal {objective_of(mission).word}"
        axes.axhline(bought, color=style.BLACK, linestyle="--", linewidth=0.9, label=label)
    _from_zero(axes, np.append(prices, bought))
    axes.set_ylabel("Price of battery\nenergy (kg/MJ)")


def draw_fuel(axes: Axes, results: Sequence[Result]) -> None:
    (result,) = results
    mission, used = result.mission, result.trace.fuel_used_kg
    axes.plot(result.trace.time_s / 60, used, color=style.VERMILION)
    usable = mission.aircraft.fuel_mass - mission.reserves.fuel
    if usable < 2 * used[-1]:
        label = "Fuel loaded" + ", less reserve" * bool(mission.reserves.fuel)
        axes.axhline(usable, label=label, **_LIMIT)
    axes.set_ylabel("Fuel used (kg)")


def power_scale(result: AnyResult) -> tuple[str, float]:
    """A unit of power that suits the aircraft, and how many of it make a MW."""
    unit, watts = power_unit(1e6 * float(np.nanmax(np.abs(result.trace.shaft_demand_MW))))
    return unit, 1e6 / watts


def draw_steps(axes: Axes, result: AnyResult, values: Array, **line: Any) -> None:
    """Each value holds for its whole step."""
    held = np.repeat(values[:-1], 2)
    axes.plot(np.repeat(result.trace.time_s / 60, 2)[1:-1], held, **line)


def _from_zero(axes: Axes, values: Array) -> None:
    """Or a level line would get an axis that spans its rounding errors."""
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0.0), finite.max(initial=0.0)
    span = high - low or 1.0
    axes.set_ylim(low - 0.04 * span, low + 1.12 * span)


def mark_flight(panels: Sequence[Axes], mission: Mission, until: float = 0.0) -> None:
    """Of panels that stand above one another. Their time axis reaches at least `until`, in s."""
    end, block = mission.steps.edge_time[-1] / 60, mission.flight.duration / 60
    for axes in panels:
        axes.set_xlim(-0.01 * end, 1.01 * max(end, until / 60))
        if 1 < len(mission.spans) <= _MOST_SPANS:
            axes.grid(False, axis="x")
            starts = [span.start / 60 for span in mission.spans[1:]]
            upright: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 0.6}
            axes.vlines(starts, 0, 1, color="#CFCFCF", linewidth=0.6, **upright)
        if mission.reserves.flight:
            shade: dict[str, Any] = {"color": style.BLACK, "alpha": 0.06, "linewidth": 0}
            axes.axvspan(block, end, label="Reserves", **shade)
            axes.axvline(block, color="#444444", linewidth=0.9)
    panels[-1].set_xlabel("Time (min)")
    panels[0].figure.align_ylabels(panels)
    _name_segments(panels[0], mission)


def _name_segments(axes: Axes, mission: Mission) -> None:
    """Above the axes, and slanted where they are crowded. Of very many, only the longest."""
    longest = sorted(mission.spans, key=lambda span: span.start - span.end)[:_MOST_NAMES]
    if not (spans := sorted(longest, key=lambda span: span.start)):
        return
    names = [style.shortened(span.name, 18) for span in spans]
    times = np.array([(span.start + span.end) / 120 for span in spans])
    left, right = axes.get_xlim()
    middles = (times - left) / (right - left)
    places = _spread(middles, _LETTER * np.array([len(name) + 2 for name in names]))
    setting: dict[str, Any] = {"ha": "center"}
    if abs(places - middles).max() > 0.025:
        places = _spread(middles, np.full(len(spans), _SLANTED))
        setting = {"ha": "left", "rotation": 40, "rotation_mode": "anchor"}
    leader = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
    above: Any = ("axes fraction", "offset points")
    for name, middle, place in zip(names, middles, places, strict=True):
        at: dict[str, Any] = {"xy": (middle, 1), "xycoords": "axes fraction", "textcoords": above}
        axes.annotate("", xytext=(place, 6), arrowprops=leader, **at).set_in_layout(False)
        axes.annotate(name, xytext=(place, 7), va="bottom", fontsize=7.5, **at, **setting)


def _spread(wanted: Array, widths: Array) -> Array:
    """Middles near the wanted ones, for labels that must not overlap."""
    packed = np.cumsum(widths) - widths / 2
    slack = wanted - packed
    pushed = np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]
    return np.asarray(packed + np.clip(pushed / 2, 0, 1 - widths.sum()))


def mark_stops(axes: Axes, result: AnyResult) -> None:
    train, time = result.mission.powertrain, result.trace.time_s / 60
    # Between the legs of a day there is no demand, and stopped turbines are nothing to mark.
    is_flying = np.isfinite(result.trace.shaft_demand_MW)
    running = np.where(is_flying, result.trace.turbines_running, train.count)[:-1]
    for count in np.unique(running[running < train.count]) if train.turbine else ():
        label = "Turbine" + "s" * (train.count > 1) + " stopped"
        axes.broken_barh(
            [(time[start], time[stop] - time[start]) for start, stop in runs(running == count)],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=style.ORANGE if count else style.GREEN,
            alpha=0.06 + 0.2 * (1 - count / train.count),
            linewidth=0,
            label=f"{count:.0f} of {train.count} running" if count else label,
        )


def mark_broken(axes: Axes, result: Result, plot: str) -> None:
    broken = (
        each
        for each in result.own_violations
        if plot in plots_marking(each.limit) and not each.failure
    )
    for violation, hatch in zip(broken, ("///", "\\\\\\", "...", "xx"), strict=False):
        label, spans = f"Broken: {in_words(violation.limit)}", violation.spans
        if not spans:
            axes.axvline(
                violation.time / 60, color=style.PURPLE, linewidth=3, alpha=0.6, label=label
            )
        for start, end in spans if len(spans) <= _MOST_SPANS else [(spans[0][0], spans[-1][1])]:
            shade: dict[str, Any] = {"facecolor": "none", "edgecolor": style.PURPLE, "alpha": 0.5}
            axes.axvspan(start / 60, end / 60, hatch=hatch, label=label, linewidth=0, **shade)
