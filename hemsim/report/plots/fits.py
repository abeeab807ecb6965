"""Each table's points, drawn over what hemsim made of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemsim.model.arrays import Array
from hemsim.model.battery import CellTable
from hemsim.model.deck import Deck
from hemsim.model.fan import FanMap
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.powertrain import Powertrain
from hemsim.model.propeller import (
    FixedPitchPropeller,
    MappedPropeller,
    PropellerCurve,
    PropellerMap,
)
from hemsim.model.turbine import DeckTurbine
from hemsim.report.plots import style

_MOST_PANELS = 6


def fit_plots(train: Powertrain, formats: Sequence[str]) -> dict[str, bytes]:
    """One figure for each table. Dots are its rows, and lines are the model."""
    turbine, fan, figures = train.turbine, train.fan, {}
    with style.styled():
        if isinstance(turbine, DeckTurbine):
            figures["turbine-deck"] = _deck(turbine.deck)
        elif turbine and turbine.fuel_map.points:
            figures["turbine-fuel-map"] = _fuel_map(turbine.fuel_map)
        machines = {"motor": train.motor and train.motor.loss_map, "generator": train.generator}
        for name, losses in machines.items():
            if isinstance(losses, SpeedMaps) or (losses and losses.points):
                figures[f"{name}-loss-map"] = _losses(name, losses)
        if isinstance(fan.propeller, MappedPropeller):
            figures["fan-map"] = _propeller(fan.propeller.map)
        elif isinstance(fan.propeller, FixedPitchPropeller):
            figures["fan-map"] = _fixed_pitch(fan.propeller.curve)
        if train.battery and (cell := train.battery.cell) and cell.table.discharges:
            figures["cell-discharges"] = _discharges(cell.table)
        if fan.speed_map:
            figures["fan-speed-map"] = _speed_map(fan.speed_map)
        return style.render({f"fit-{name}": each for name, each in figures.items()}, formats)


class _Shades:
    """Colours for a third variable, with a bar that explains them if it varies."""

    def __init__(self, figure: Figure, values: Array, label: str) -> None:
        self._varies = bool(np.ptp(values))
        colours = mpl.colors.ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.85, 256)))
        self._scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(min(values), max(values)), colours)
        if self._varies:
            figure.colorbar(
                self._scale, ax=[a for a in figure.axes if a.get_visible()], label=label
            )

    def draw(self, axes: Axes, value: float, rows: Sequence[Array], line: Sequence[Array]) -> None:
        colour = tuple(self._scale.to_rgba(np.array(value))) if self._varies else style.BLUE
        axes.plot(*line, color=colour, linewidth=0.9)
        axes.plot(*rows, "o", color=colour, markersize=2.2)


def _figure(title: str, x: str, y: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    title = f"{title}: dots are the table, and lines the model"
    figure, every = style.new_figure(title, rows, columns, sharex=True, sharey=True)
    figure.set_figheight(1.4 + 2.4 * rows)
    for axes in every[panels:]:
        axes.set_visible(False)
    figure.supxlabel(x, fontsize=9)
    figure.supylabel(y, fontsize=9)
    return figure, every[:panels]


def _spread(values: Array) -> Array:
    """A few of the distinct values, from the least to the greatest."""
    distinct = np.unique(values)
    picks = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_PANELS))
    return np.asarray(distinct[picks.round().astype(int)])


def _curves(fitted: Map) -> tuple[Array, Array]:
    """x and y of the table's points, and of the fit across them."""
    assert fitted.points and fitted.measured
    x = np.linspace(*fitted.measured, 100)
    return np.array(fitted.points), np.array([x, fitted(x)])


def _flows(fitted: Map) -> list[Array]:
    return [each * [[1e-3], [3600]] for each in _curves(fitted)]


def _fuel_map(fitted: Map) -> Figure:
    figure, (axes,) = _figure("turbine.fuel_map", "Shaft power (kW)", "Fuel flow (kg/h)")
    _Shades(figure, np.zeros(1), "").draw(axes, 0.0, *map(list, _flows(fitted)))
    return figure


def _deck(deck: Deck) -> Figure:
    offset, altitude, mach = deck.conditions
    heights = _spread(altitude)
    power = "Shaft power" if deck.corrected == "none" else "Corrected shaft power"
    flow = "Corrected fuel flow" if deck.corrected == "both" else "Fuel flow"
    figure, panels = _figure("turbine.deck", f"{power} (kW)", f"{flow} (kg/h)", len(heights))
    third, label = (mach, "Mach number") if deck.has_speed else (offset, "ISA offset (K)")
    shades = _Shades(figure, third, label)
    for axes, height in zip(panels, heights, strict=True):
        chosen = np.flatnonzero(altitude == height)
        errors = np.hstack([deck.maps[index].relative_errors() for index in chosen])
        axes.set_title(f"{height:.0f} m: RMS error {np.sqrt(np.mean(errors**2)):.2%}")
        for index in chosen:
            shades.draw(axes, third[index], *map(list, _flows(deck.maps[index])))
    return figure


def _losses(name: str, losses: Map | SpeedMaps) -> Figure:
    """Input against output would be a straight line to the eye, so this shows their difference."""
    figure, (axes,) = _figure(f"{name}.loss_map", "Output (kW)", "Loss (kW)")
    lines = losses if isinstance(losses, SpeedMaps) else SpeedMaps((0.0,), (losses,))
    speeds = np.array(lines.speeds) * 30 / math.pi
    shades = _Shades(figure, speeds, "Shaft speed (rpm)")
    for speed, fitted in zip(speeds, lines.maps, strict=True):
        shades.draw(axes, speed, *([x / 1e3, (y - x) / 1e3] for x, y in _curves(fitted)))
    return figure


def _propeller(table: PropellerMap) -> Figure:
    mach, advance, power, _ = table.points
    numbers = _spread(mach)
    figure, panels = _figure("fan.map", "Advance ratio J", "Efficiency", len(numbers))
    shades = _Shades(figure, power, "Power coefficient CP")
    along = np.linspace(advance.min(), advance.max(), 100)
    for axes, number in zip(panels, numbers, strict=True):
        axes.set_title("" if table.mach_radius is None else f"Mach {number:.3g}")
        for level in np.unique(power[mach == number]):
            rows = (mach == number) & (power == level)
            ratio = table.grid(np.full_like(along, number), along, np.full_like(along, level))[0]
            points = advance[rows], table.efficiencies[rows]
            shades.draw(axes, level, points, (along, along / ratio))
    return figure


def _fixed_pitch(curve: PropellerCurve) -> Figure:
    figure, (axes,) = _figure("fan.map", "Advance ratio J", "Efficiency")
    along = np.linspace(curve.advance[0], curve.advance[-1], 200)
    thrust, power = (np.interp(along, curve.advance, each) for each in (curve.thrust, curve.power))
    points, line = (curve.advance, curve.efficiencies), (along, along * thrust / power)
    _Shades(figure, np.zeros(1), "").draw(axes, 0.0, points, line)
    return figure


def _discharges(table: CellTable) -> Figure:
    figure, (axes,) = _figure("cell.discharges", "Charge drawn (Ah)", "Terminal voltage (V)")
    currents = np.array([np.median(each.current) for each in table.discharges])
    shades = _Shades(figure, currents, "Current (A)")
    for current, each in zip(currents, table.discharges, strict=True):
        drawn, shown = each.charge / 3600, slice(None, None, len(each.charge) // 60 + 1)
        shades.draw(axes, current, (drawn[shown], each.voltage[shown]), (drawn, each.fitted))
    axes.set_title(f"RMS error {1e3 * (table.fit_error or 0):.1f} mV")
    return figure


def _speed_map(table: FanMap) -> Figure:
    figure, (axes,) = _figure("fan.speed_map", "Drive power (kW)", "Corrected speed")
    shades = _Shades(figure, table.altitudes, "Altitude (m)")
    lines = zip(table.altitudes, table.powers, table.corrected_speeds, strict=True)
    for altitude, powers, speeds in lines:
        shades.draw(axes, altitude, (powers / 1e3, speeds), (powers / 1e3, speeds))
    return figure
