"""The sections that pages share. Where several runs are given, each has a column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.report.energy import energy_balance
from hemsim.report.flight_text import segment_table
from hemsim.report.page.layout import Block, Bullets, Listing, Section, Table, Tone
from hemsim.report.tables import fixed, places_for
from hemsim.report.units import Units
from hemsim.simulation.constraints import LIMITS
from hemsim.simulation.result import Result
from hemsim.wording import format_amount, format_power, in_words

Summary = Mapping[str, Any]

_TIGHT = 0.01  # a margin below this share of its limit is marked
_MARGINS = (
    "A margin is what is left at the tightest moment. Those of power and energy are per system, "
    "for the same demand met with as little of the battery as can be."
)


def limits(summary: Summary) -> Section:
    margins = summary["margins"].values()
    rows = [
        (
            each["name"],
            _margin(each),
            fixed(None if each["share"] is None else 100 * each["share"], 1),
            _moment(each),
            each["key"],
        )
        for each in margins
    ]
    header = ("Limit", "Margin", "% of limit", "Tightest at", "Set by")
    table = Table(header, rows, [*map(_tone, margins)])
    return Section("Limits and margins", [table, _MARGINS] if rows else ["No limit is set."])


def limits_side_by_side(summaries: Sequence[Summary]) -> Section:
    rows = [
        (limit.title, *(_margin(run["margins"].get(name)) for run in summaries))
        for name, limit in LIMITS.items()
        if any(name in run["margins"] for run in summaries)
    ]
    table = Table(("Limit", *map(_title, summaries)), rows, below_zero_is_bad=True)
    return Section("Limits and margins", [table, _MARGINS] if rows else ["No limit is set."])


def _margin(margin: Summary | None) -> str:
    if margin is None:
        return "-"
    value, unit = float(margin["margin"]) + 0.0, str(margin["unit"])
    if margin["share"] is not None and 0 < margin["share"] < 1e-5:
        value = 0.0  # only the tolerance of a search is left
    return format_power(1e6 * value) if unit == "MW" else format_amount(value, unit).strip()


def _moment(margin: Summary) -> str:
    when = "" if margin["time_s"] is None else f"{margin['time_s'] / 60:.1f} min"
    return ", ".join(filter(None, (margin["segment"], when)))


def _tone(margin: Summary) -> Tone:
    if margin["margin"] < 0:
        return "bad"
    return "doubt" if (margin["share"] or 0.0) < _TIGHT else ""


def _title(summary: Summary) -> str:
    return str(summary["strategy"]) + " (infeasible)" * bool(summary["violations"])


def masses(results: Sequence[Result]) -> Section:
    """Nothing where there is no aircraft."""
    weighed = [each for each in results if each.mission.aircraft.takeoff_mass]
    parts = {each: _mass_parts(each) for each in weighed}
    blocks = [_breakdown("Part", "kg", parts, "Take-off mass")] if weighed else []
    return Section("Mass breakdown", blocks)


def _mass_parts(result: Result) -> dict[str, float]:
    aircraft = result.mission.aircraft
    fuel = aircraft.fuel_mass if result.mission.powertrain.turbine else 0.0
    built_up = {in_words(name).capitalize(): mass for name, mass in aircraft.masses}
    return (built_up or {"All but the fuel": aircraft.takeoff_mass - fuel}) | {"Fuel": fuel}


def energy(results: Sequence[Result]) -> Section:
    balances = {each: energy_balance(each) for each in results}
    blocks: list[Block] = [
        _breakdown("From", "MJ", {run: each.sources for run, each in balances.items()}, "In all"),
        _breakdown("To", "MJ", {run: each.uses for run, each in balances.items()}, "In all"),
        "For the whole aircraft, without the reserves or the loss in charging on the ground.",
    ]
    if any(each.uses["Turbine heat"] < 0 for each in balances.values()):
        blocks.append(
            "Turbine heat is below 0, since the fuel map gives more shaft work than the fuel "
            "holds. Check it, and accounting.fuel_energy."
        )
    return Section("Where the energy went", blocks)


def _breakdown(
    title: str, unit: str, columns: Mapping[Result, Mapping[str, float]], total: str
) -> Table:
    """Parts and their sum. A lone column gets its shares too, as figures and bars."""
    sums = [sum(parts.values()) for parts in columns.values()]
    places, noise = places_for(*sums, figures=5), 1e-9 * max(sums)
    lines = {
        name: [parts.get(name, 0.0) for parts in columns.values()]
        for name in dict.fromkeys(name for parts in columns.values() for name in parts)
    }
    lines = {name: values for name, values in lines.items() if max(map(abs, values)) > noise}
    tones: list[Tone] = ["" for _ in lines]
    tones.append("total")
    lines[total] = sums
    rows = [(name, *(fixed(each, places) for each in values)) for name, values in lines.items()]
    if len(columns) > 1:
        names = (each.strategy + " (infeasible)" * bool(each.violations) for each in columns)
        return Table((f"{title} ({unit})", *names), rows, tones)
    shares = [values[0] / (sums[0] or 1.0) for values in lines.values()]
    rows = [(*row, fixed(100 * share, 1)) for row, share in zip(rows, shares, strict=True)]
    bars = [min(max(share, 0.0), 1.0) for share in shares[:-1]]
    return Table((title, unit, "%"), rows, tones, [*bars, 0.0])


def segments(result: Result, summary: Summary, units: Units, heading: str = "Segments") -> Section:
    header, rows = segment_table(result, summary, units)
    return Section(heading, [Table(header, rows)] if rows else [])


def remarks(warnings: Iterable[str], notes: Iterable[str]) -> Section:
    warned = [f"Warning: {each}" for each in dict.fromkeys(warnings)]
    noted = [f"Note: {each}" for each in dict.fromkeys(notes)]
    blocks: list[Block] = [] if warned else ["There are no warnings."]
    return Section("Warnings", blocks + [Bullets(warned + noted)] * bool(warned or noted))


def inputs(document: Document) -> Section:
    text, tables = resolve(document)
    said = "Every input, with the defaults filled in."
    if tables:
        said += " The CSV files that it names are copies, which a flight's folder holds."
    return Section("Inputs", [said, Listing(text)])
