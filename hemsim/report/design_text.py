"""What `hemsim size` and `hemsim payload-range` print, as rows and as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from typing import Any

from hemsim.days.result import AnyResult, flights_of
from hemsim.report.flight_text import Line, labelled, not_checked_lines
from hemsim.report.labels import conversion
from hemsim.report.precision import TERMINAL, Precision
from hemsim.report.tables import fixed, places_for, terminal_table
from hemsim.report.units import SI, Units
from hemsim.strategies import REFERENCE
from hemsim.studies.design.payload_range import PayloadRange, Reach
from hemsim.studies.design.sensitivity import Binding
from hemsim.studies.design.sizing import Design, SizedMission
from hemsim.wording import format_amount

Table = tuple[list[str], list[list[str]]]

_MOST_LEGS_NAMED = 4  # more would make a row too wide, and `design.json` lists them all


def design_text(design: Design, units: Units = SI) -> str:
    parts = [labelled(_design_lines(design, units))]
    parts += [terminal_table(*each) for each in design_tables(design, units, TERMINAL)]
    return "\n".join([*parts, verdict(design) + "\n"])


def design_tables(design: Design, units: Units, precision: Precision) -> list[Table]:
    """Return the tables of the values, the missions and the binding limits that have any rows."""
    tables = (
        _values_table(design, units, precision),
        _missions_table(design, precision),
        _binding_table(design, units, precision),
    )
    return [(header, rows) for header, rows in tables if rows]


def objective_amount(design: Design, units: Units, value: float, figures: int = 6) -> str:
    factor, unit = conversion(design.objective.name, design.objective.unit, units)
    return f"{float(f'{value * factor:.{figures}g}'):.10g} {unit}".strip()


def _design_lines(design: Design, units: Units) -> Iterator[Line]:
    objective, several = design.objective, len(design.missions) > 1
    yield "Missions" if several else "Mission", ", ".join(each.name for each in design.missions)
    yield "Status", design.status
    name = objective.name if units == SI else objective.name.removesuffix("_km")
    if objective.index is None and sum(each.weight > 0 for each in design.missions) > 1:
        name = f"weighted mean of {name}"
    sense = "Objective" if design.broken else "Most" if design.maximize else "Least"
    if not any(each.result.violations for each in design.missions):  # those burn less
        yield sense, f"{name} = {objective_amount(design, units, design.objective_value)}"
    if not several:
        yield from _flight_lines(design)
    for text in design.broken:
        yield "Breaks", text
    yield from not_checked_lines(not_checked_anywhere(design))


def not_checked_anywhere(design: Design) -> list[str]:
    """A limit that one of the missions gives has had its say in the design."""
    lists = [each.result.not_checked for each in design.missions]
    return [name for name in lists[0] if all(name in each for each in lists)]


def _flight_lines(design: Design) -> Iterator[Line]:
    result, mission, compared = design.result, design.result.mission, design.compared
    if mission.powertrain.turbine and design.objective.name != "fuel_kg" and not result.violations:
        yield "Fuel", format_amount(result.fuel_kg, "kg")
    if mission.aircraft.takeoff_mass:
        on_which = ", on the heaviest leg" if mission.day else ""
        yield "Take-off mass", f"{_heaviest(result):.6g} kg{on_which}"
    if compared and compared.saving_percent is not None:
        saved = f"{fixed(compared.saving_percent, 2)}% of the {mission.accounting.objective}"
        yield "Saving", f"{saved} of {compared.baseline}"
    elif compared and compared.no_saving_reason and not design.broken:
        yield "Saving", f"none, since {compared.no_saving_reason}"


def _heaviest(result: AnyResult) -> float:
    """Return the kg of a flight's take-off, or of a day's heaviest."""
    return max(each.mission.aircraft.takeoff_mass for each in flights_of(result))


def _missions_table(design: Design, precision: Precision) -> Table:
    """Return a row for each mission, or no rows unless there are several."""

    def cells(flown: SizedMission, fuel: str) -> list[str]:
        result, compared = flown.result, flown.compared
        mission, saving = result.mission, "none" if compared else ""
        if compared and compared.saving_percent is not None:
            whose = f"the {mission.accounting.objective} of {compared.baseline}"
            saving = f"{fixed(compared.saving_percent, 2)}% of {whose}"
        mass = fixed(_heaviest(result) or None, 0)
        return [flown.name, f"{flown.weight:.3g}", result.status, mass, fuel, saving]

    header = ["Mission", "Weight", "Status", "Take-off mass (kg)", "Fuel (kg)", "Saving"]
    if len(design.missions) == 1:
        return header, []
    results = [each.result for each in design.missions]
    places = places_for(*(each.fuel_kg for each in results), figures=4)
    burnt = [None if each.violations else each.fuel_kg for each in results]
    fuels = precision.column(burnt, places)
    rows = [cells(flown, fuel) for flown, fuel in zip(design.missions, fuels, strict=True)]
    return (header, rows) if any(row[-1] for row in rows) else _without_last(header, rows)


def _without_last(header: list[str], rows: list[list[str]]) -> Table:
    return header[:-1], [row[:-1] for row in rows]


def _values_table(design: Design, units: Units, precision: Precision) -> Table:
    """Return a row for each varied key, with its value and its range."""
    edges = {each.key: each.name.lower() for each in design.binding if each.limit == "range"}
    rows = []
    for each in design.variables:
        factor, unit = conversion(each.key, each.unit, units)
        number = each.read(design.values[each.key])
        if factor == 1:
            value = each.text(precision.rounded(number))  # In full, it can be given to --set.
        else:
            value = f"{precision.significant(number * factor, 7)} {unit}"
        low = precision.significant(each.low * factor, 7)
        high = precision.significant(each.high * factor, 7)
        span = f"{low} to {high} {unit}".strip()
        rows.append([each.key, value, span, edges.get(each.key, "")])
    header = ["Key", "Nearest" if design.broken else "Value", "Range", "At the"]
    return (header, rows) if edges else _without_last(header, rows)


def _binding_table(design: Design, units: Units, precision: Precision) -> Table:
    """Return a row for each limit that binds, with what relaxing it would gain."""

    def gain(each: Binding) -> str:
        if each.gain is None:
            return "not known"
        points = " points" * (design.objective.unit == "%")
        return objective_amount(design, units, each.gain, 3) + points if each.gain else "nothing"

    def relaxed(each: Binding) -> str:
        if each.unit == "MW" and each.limit != "range":
            return precision.power(each.relaxed_by * 1e6)
        factor, unit = conversion(each.key, each.unit, units)
        if unit == "%":
            unit = "% points"
        return precision.amount(each.relaxed_by * factor, unit).strip()

    def name(each: Binding) -> str:
        words = each.name
        if each.segment:
            words += f"{',' if each.worst_case else ''} in {each.segment}"
        if each.failure:
            words += f", after the failure '{each.failure}'"
        return f"{words}, on {_legs_named(each.legs)}" if each.legs else words

    header = ["Mission", "Binding", "Key", "Relaxed by", "Would gain"]
    rows = [
        [each.mission or "", name(each), each.key, relaxed(each), gain(each)]
        for each in design.binding
    ]
    first = 0 if len(design.missions) > 1 else 1
    return header[first:], [row[first:] for row in rows]


def _legs_named(legs: Sequence[int]) -> str:
    """Return these legs of a day in a few words."""
    if len(legs) > _MOST_LEGS_NAMED:
        return f"{len(legs)} legs"
    *others, last = map(str, legs)
    return f"legs {', '.join(others)} and {last}" if others else f"leg {last}"


def verdict(design: Design) -> str:
    tried = f"{design.evaluations} evaluations"
    if design.broken:
        failing = [each.result for each in design.missions if each.result.violations]
        if failing and all(each.flown_by for each in failing):
            return (
                f"No design was found that {failing[0].strategy} flies within every limit, in "
                f"{tried}. The strategy {failing[0].flown_by} flies the nearest one."
            )
        return f"No design was found that keeps every limit and requirement, in {tried}."
    free = "" if design.binding else "No limit binds. "
    return f"{free}This optimum was found from several starts in {tried}. It is not proved."


def range_text(found: PayloadRange, units: Units = SI) -> str:
    return terminal_table(*range_table(found, units, TERMINAL))


def range_table(found: PayloadRange, units: Units, precision: Precision) -> Table:
    """Return a row for each payload, of the aircraft and then of any reference."""
    everything, shown = _named_rows(found), units.distance
    rows = [row for _, row in everything]
    ranges = [row.range_km and row.range_km * 1e3 / shown.size for row in rows]
    mass_places = places_for(*(row.takeoff_mass_kg for row in rows), figures=4)
    columns = {
        "Aircraft": [name for name, _ in everything],
        "Payload (kg)": precision.column((row.payload_kg for row in rows), mass_places),
        f"Range ({shown.unit})": precision.column(ranges, places_for(*ranges, figures=4)),
        "Take-off mass (kg)": precision.column((row.takeoff_mass_kg for row in rows), mass_places),
        "Fuel loaded (kg)": precision.column((row.fuel_loaded_kg for row in rows), mass_places),
        "Limit": [_limit(row) for row in rows],
    }
    if not found.reference:
        del columns["Aircraft"]
    if not any(row.fuel_loaded_kg for row in rows):
        del columns["Fuel loaded (kg)"]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _limit(row: Reach) -> str:
    said = {"infeasible": ", at any range", "not_converged": " (not converged)"}
    return row.limit_name + said.get(row.status, "")


def range_cells(found: PayloadRange) -> list[tuple[Any, ...]]:
    """Those of `payload-range.csv`, under their header."""
    header = ("aircraft", *(each.name for each in fields(Reach)))
    return [header, *((name, *astuple(row)) for name, row in _named_rows(found))]


def _named_rows(found: PayloadRange) -> list[tuple[str, Reach]]:
    own = [(found.mission.name, row) for row in found.points]
    return own + [(REFERENCE, row) for row in found.reference]
