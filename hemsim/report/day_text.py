"""The lines and tables that only a day has, for the terminal and the page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from hemsim.days.result import DayResult
from hemsim.report.precision import Precision
from hemsim.report.tables import places_for
from hemsim.report.units import Units
from hemsim.report.variant_text import status_text
from hemsim.wording import format_power

Summary: TypeAlias = Mapping[str, Any]
Cells: TypeAlias = tuple[list[str], list[tuple[str, ...]]]  # a table's header, and its rows

_MJ_PER_KWH = 3.6


def clock(seconds: float) -> str:
    """Write a time since the start of the day, in hours and minutes."""
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours}:{minutes:02}"


def day_extent(summary: Summary, units: Units, precision: Precision) -> str:
    """Return how many legs the day has, how far they go, and how long they take."""
    count = len(summary["legs"])
    legs = "1 leg" if count == 1 else f"{count} legs"
    distance = precision.fixed(summary["distance_km"] * 1e3 / units.distance.size, 1)
    return (
        f"{legs} and {distance} {units.distance.unit} in {clock(summary['day_duration_s'])} h, "
        f"of which {clock(summary['block_time_s'])} h is block time"
    )


def charging_lines(
    result: DayResult, summary: Summary, precision: Precision
) -> Iterator[tuple[str, str]]:
    """Yield a line on what the chargers give between the legs, if there is a battery to charge."""
    if result.final_soc is None or not result.turnarounds:
        return
    drawn = [each["grid_energy_MJ"] for each in summary["turnarounds"]]
    energy = precision.amount(sum(drawn) / _MJ_PER_KWH, "kWh")
    used = len([each for each in drawn if each > 0])
    yield "Charging", f"{energy} from the grid, at {used} of {len(drawn)} turnarounds"


def leg_table(result: DayResult, summary: Summary, units: Units, precision: Precision) -> Cells:
    """Return a row for each leg. Its charges are those needed, had at departure, and left."""
    legs, train = summary["legs"], result.mission.powertrain

    def figures(key: str) -> list[Any]:
        return [each[key] for each in legs]

    distances = [each * 1e3 / units.distance.size for each in figures("distance_km")]
    columns = {
        "Leg": [str(number) for number in range(1, len(legs) + 1)],
        "From": figures("from"),
        "To": figures("to"),
        "Starts": [clock(each) for each in figures("start_s")],
        f"Distance ({units.distance.unit})": precision.column(distances, 0),
    }
    if summary["takeoff_mass_kg"]:
        columns["Take-off (kg)"] = precision.column(figures("takeoff_mass_kg"), 0)
    if train.turbine:
        fuels = figures("fuel_kg")
        columns["Fuel (kg)"] = precision.column(fuels, places_for(*fuels, figures=4))
    if train.battery:
        columns["Needs (%)"] = _percents(figures("least_initial_soc"), precision)
        columns["Departs (%)"] = _percents(figures("initial_soc"), precision)
        columns["Arrives (%)"] = _percents(figures("final_soc"), precision)
    if summary["max_temperature_C"] is not None:
        columns["Pack (°C)"] = precision.column(figures("max_temperature_C"), 1)
    columns["Status"] = [status_text(each) for each in result.legs]
    return _cells(columns)


def turnaround_table(result: DayResult, summary: Summary, precision: Precision) -> Cells:
    """Return a row for each turnaround, of which a day of one leg has none."""
    stops, train = summary["turnarounds"], result.mission.powertrain
    airports = [each.airport for each in result.day.turnarounds]
    columns = {
        "After leg": [str(number) for number in range(1, len(stops) + 1)],
        "At": [each.name for each in airports],
        "Time (min)": precision.column((each["duration_s"] / 60 for each in stops), 0),
    }
    if train.battery:
        energies = [each["grid_energy_MJ"] / _MJ_PER_KWH for each in stops]
        columns["Charger"] = [
            format_power(each.charger) if each.charger else "none" for each in airports
        ]
        columns["Grid (kWh)"] = precision.column(energies, places_for(*energies, figures=4))
    if train.turbine and summary["fuel_loaded_kg"] is not None:
        loads = [
            stop["fuel_loaded_kg"] if airport.has_fuel else None
            for stop, airport in zip(stops, airports, strict=True)
        ]
        columns["Fuel loaded (kg)"] = precision.column(loads, places_for(*loads, figures=4))
    if summary["max_temperature_C"] is not None:
        columns["Pack (°C)"] = precision.column((each["max_temperature_C"] for each in stops), 1)
    return _cells(columns)


def charge_key(result: DayResult) -> str:
    """Return the sentences that explain the legs' columns of charge, or nothing without them."""
    if result.final_soc is None:
        return ""
    text = "Needs is the least charge at departure for that leg and the rest of the day."
    if any(each.least_initial_soc is None for each in result.legs):
        text += " A dash means that even a full battery is not enough."
    return text


def _percents(shares: Iterable[float | None], precision: Precision) -> list[str]:
    return precision.column((None if each is None else 100 * each for each in shares), 1)


def _cells(columns: Mapping[str, list[str]]) -> Cells:
    return list(columns), list(zip(*columns.values(), strict=True))
