"""A day's figures, in the keys and units of `summary.json`. They are made from its legs' own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from hemsim.model.battery import ZERO_CELSIUS
from hemsim.model.day import Day
from hemsim.simulation.result import Result

if TYPE_CHECKING:
    from hemsim.days.ground import FlownTurnaround

Figures: TypeAlias = dict[str, Any]

_SUMS = """
    steps duration_s block_time_s distance_km fuel_kg co2_kg battery_energy_MJ objective_value
    total_energy_MJ total_co2_kg cost turbine_starts wear_cost
"""
# The reserves of the legs do not add up, since to fly any of them ends the day.
_GREATEST = "takeoff_mass_kg reserve_fuel_kg reserve_energy_MJ max_c_rate max_temperature_C"
# How the day's figure is made from the legs'. Any other is the first leg's.
_COMBINED: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(_SUMS.split(), sum),
    **dict.fromkeys(_GREATEST.split(), max),
    "min_cell_voltage_V": min,
    "final_soc": lambda values: values[-1],
}
_OF_A_LEG = ("from", "to", "initial_soc", "start_s")


def leg_figures(legs: Sequence[Result], day: Day, starts: Sequence[float]) -> list[Figures]:
    """Return each leg's summary as a flight's, with its airports and its charge at departure."""
    figures, airports = [], day.airports
    for index, leg in enumerate(legs):
        battery = leg.mission.powertrain.battery
        own = airports[index].name, airports[index + 1].name, battery and battery.initial_soc
        figures.append(leg.summary() | dict(zip(_OF_A_LEG, (*own, starts[index]), strict=True)))
    return figures


def turnaround_figures(turnaround: FlownTurnaround) -> Figures:
    hottest = turnaround.hottest
    return {
        "airport": turnaround.given.airport.name,
        "duration_s": turnaround.given.duration,
        "grid_energy_MJ": turnaround.grid_energy / 1e6,
        "fuel_loaded_kg": turnaround.fuel_loaded,
        "max_temperature_C": hottest and hottest - ZERO_CELSIUS,
    }


def combined(legs: Sequence[Figures], turnarounds: Sequence[FlownTurnaround]) -> Figures:
    """Return the day's totals and extremes, of whichever such figures the legs have."""
    figures = {key: value for key, value in legs[0].items() if key not in _OF_A_LEG}
    for key, combine in _COMBINED.items():
        if key in figures:
            values = [each[key] for each in legs]
            figures[key] = None if None in values else combine(values)
    if figures["fuel_loaded_kg"] is not None:
        figures["fuel_loaded_kg"] += sum(each.fuel_loaded for each in turnarounds)
    return figures


def totals_of(legs: Sequence[Figures], turnarounds: Sequence[FlownTurnaround]) -> Figures:
    """Return the keys of a flight's summary, for the whole day."""
    figures = combined(legs, turnarounds)
    on_ground = [each.hottest - ZERO_CELSIUS for each in turnarounds if each.hottest]
    if on_ground:
        figures["max_temperature_C"] = max(figures["max_temperature_C"], *on_ground)
    worn = sum(1 / each["flights_per_pack"] for each in legs if each["flights_per_pack"])
    figures["flights_per_pack"] = len(legs) / worn if worn else None

    figures["margins"] = _least_margins([each["margins"] for each in legs], legs)
    figures["failures"] = _critical_failures(legs)
    figures["worst_case"] = _worst_case(legs)
    for name in "segments", "reserve_segments":
        if name in figures:
            figures[name] = _on_the_days_clock(legs, name)
    return figures | {"day_duration_s": legs[-1]["start_s"] + legs[-1]["duration_s"]}


def _share(margin: Figures) -> float:
    return float(margin["margin"] if margin["share"] is None else margin["share"])


def _placed(figures: Figures, number: int, legs: Sequence[Figures]) -> Figures:
    """Return something of the leg with this number, with that number and on the day's clock."""
    time = figures["time_s"]
    return figures | {
        "time_s": None if time is None else legs[number - 1]["start_s"] + time,
        "leg": number,
    }


def _least_margins(margins: Iterable[Figures], legs: Sequence[Figures]) -> Figures:
    """Return each limit's margin on the leg where it is least, from a table for each leg."""
    least: Figures = {}
    for number, table in enumerate(margins, 1):
        for name, margin in table.items():
            if name not in least or _share(margin) < _share(least[name]):
                least[name] = _placed(margin, number, legs)
    return least


def _critical_failures(legs: Sequence[Figures]) -> list[Figures]:
    """Return each failure on the leg where it comes closest to a limit."""

    def rank(failure: Figures) -> tuple[bool, float]:
        return failure["status"] != "infeasible", min(
            map(_share, failure["margins"].values()), default=1.0
        )

    critical: dict[str, Figures] = {}
    for number, leg in enumerate(legs, 1):
        for failure in leg["failures"]:
            name = failure["name"]
            if name not in critical or rank(failure) < rank(critical[name]):
                critical[name] = _placed(failure, number, legs)
    return list(critical.values())


def _worst_case(legs: Sequence[Figures]) -> Figures | None:
    verdicts = [each["worst_case"] for each in legs]
    if None in verdicts:
        return None
    margins = _least_margins([each["margins"] for each in verdicts], legs)
    is_broken = any(each["status"] != "ok" for each in verdicts)
    return {
        "status": "infeasible" if is_broken else "ok",
        "margins": margins,
        "tightest": min(margins, key=lambda name: _share(margins[name]), default=None),
    }


def _on_the_days_clock(legs: Sequence[Figures], name: str) -> list[Figures]:
    """Return every leg's rows under this key, each with its leg's number."""
    return [
        row | {"start_s": leg["start_s"] + row["start_s"], "leg": number}
        for number, leg in enumerate(legs, 1)
        for row in leg.get(name, ())
    ]
