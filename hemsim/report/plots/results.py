"""The plots of a result, whether it is of one flight or of a day."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from hemsim.days.result import AnyResult, DayResult
from hemsim.report.plots import day, flight
from hemsim.report.units import Units


def result_figures(result: AnyResult, units: Units) -> dict[str, Callable[[], Figure]]:
    """Return the figures that apply, each of which is drawn when it is called."""
    if isinstance(result, DayResult):
        return day.day_figures(result, units)
    return flight.flight_figures(result, units)


def overview(result: AnyResult, units: Units) -> Figure:
    """Return one figure that holds the main panels of the others."""
    if isinstance(result, DayResult):
        return day.overview(result, units)
    return flight.overview(result, units)
