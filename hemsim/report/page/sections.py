"""The sections that pages share. Where several runs are given, each has a column."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from hemsim.days.result import AnyResult, DayResult, flights_of
from hemsim.inputs.loader import Document
from hemsim.inputs.resolved import resolve
from hemsim.model.battery import Battery
from hemsim.model.mission import Mission
from hemsim.report import day_text
from hemsim.report.energy import energy_balance
from hemsim.report.flight_text import (
    failure_table,
    heaviest_flight,
    margin_amount,
    margin_moment,
    margin_value,
    segment_table,
    worst_case_verdict,
)
from hemsim.report.labels import c_rate, capitalised, kilowatt_hours
from hemsim.report.page.layout import Block, Keyed, Listing, Picture, Remarks, Section, Table, Tone
from hemsim.report.precision import PAGE
from hemsim.report.tables import places_for
from hemsim.report.units import Units
from hemsim.report.variant_text import cost_text, infeasible_mark, margin_place
from hemsim.simulation.constraints import LIMITS
from hemsim.simulation.not_checked import CHECKS
from hemsim.studies.worst_case_cost import WorstCaseCost
from hemsim.wording import in_words

Summary = Mapping[str, Any]

_TIGHT = 0.01  # a margin below this share of its limit is marked
_MARGINS = "A margin is what is left at the tightest moment."
_SPARE = (
    "Those of the motor and the battery are what the design has to spare, and not what this flight "
    "left unused. They are measured with the turbines flat out, and the battery giving only what "
    "those cannot. A good plan draws much more from the battery than that, to save fuel"
)
_FAILURES = (
    "Each row is of the branch that comes closest to a limit, whose trace is saved beside the "
    "flight's. Powers and energies are per working system. A plan keeps just the charge that a "
    "failure needs, so an energy margin of 0 is expected. Trim and field length are not modelled."
)
_LEGS = "Each starts at these hours and minutes into the day. Figures are for the whole aircraft."
_WORST_CASE = (
    "These are the margins of the worst case on the planned flight, with its reserves and "
    "failures, and not those of the flight above."
)
_WORST_CASE_SPARE = (
    "Those of the motor and the battery are what it has to spare with its turbines flat out from "
    "take-off. A plan spends the spare charge to save fuel, down to the worst case's floor."
)
# Whose each limit is, by its unit.
_WHOSE = {
    "kg": "whole aircraft",
    "MW": "per system",
    "MJ": "per system",
    "V": "per cell",
    "A": "per cell",
}


def not_checked(names: Sequence[str]) -> Section:
    lines = [(capitalised(CHECKS[name].title), CHECKS[name].key) for name in names]
    said = "The result may rest on these being left out. Give the key to have one checked."
    return Section("Not checked", [Keyed(lines), said] if lines else [])


def named(name: str, parts: Iterable[Section]) -> list[Section]:
    """With headings that say whose they are, unless `name` is empty."""
    return [
        each._replace(heading=f"{name}: {each.heading[:1].lower()}{each.heading[1:]}")
        if name
        else each
        for each in parts
    ]


def per_system(keys: Iterable[str], mission: Mission | None) -> list[Block]:
    """A remark on whose the varied values are, where that could be in doubt."""
    if not any("powertrain." in key for key in keys) or (mission and mission.powertrain.count == 1):
        return []
    return ["Every power, energy and mass under powertrain is that of one system."]


def lead_picture(pictures: Sequence[Picture], name: str) -> tuple[Section, Section]:
    """The picture of this name, or else the first, and then the others."""
    ordered = sorted(pictures, key=lambda each: each.name != name)
    others = [each for each in pictures if each is not ordered[0]]
    return Section("", ordered[:1]), Section("More plots", others)


def limits(result: AnyResult, summary: Summary) -> Section:
    margins = summary["margins"]
    shares = [None if each["share"] is None else 100 * each["share"] for each in margins.values()]
    rows = [
        (
            _limit_title(name, result),
            margin_amount(each, PAGE),
            _that_is(name, each, result.mission.powertrain.battery),
            percent,
            margin_moment(each),
            each["key"],
        )
        for (name, each), percent in zip(margins.items(), PAGE.column(shares, 1), strict=True)
    ]
    header = ("Limit", "Margin", "That is", "% of limit", "Tightest at", "Set by")
    table = Table(header, rows, [*map(_tone, margins.values())])
    said = _MARGINS + " These are with nothing failed." * bool(result.failures)
    if result.mission.powertrain.hybrid:
        what = "day" if isinstance(result, DayResult) else "block"
        said += f" {_SPARE}: this {what} ends at {result.final_soc:.1%} charge."
    return Section("Limits and margins", [table, said] if rows else ["No limit is set."])


def failures(result: AnyResult, summary: Summary, heading: str = "Failures") -> Section:
    header, rows = failure_table(summary, PAGE)
    lost = (f"{each.failure.count} × {each.failure.lose}" for each in result.failures)
    rows = [[name, what, *rest] for what, (name, *rest) in zip(lost, rows, strict=True)]
    tones: list[Tone] = [
        "bad" if each["status"] == "infeasible" else "" for each in summary["failures"]
    ]
    table = Table([header[0], "Lost", *header[1:]], rows, tones)
    return Section(heading, [table, _FAILURES] if rows else [])


def worst_case(
    result: AnyResult,
    summary: Summary,
    cost: WorstCaseCost | None = None,
    heading: str = "The worst case",
) -> Section:
    """Return its verdict, any cost, and its margins. There is nothing where a run has none."""
    if summary["worst_case"] is None:
        return Section(heading, [])
    blocks: list[Block] = [f"It {worst_case_verdict(result, summary, PAGE)}."]
    if cost:
        blocks.append(cost_text(cost, PAGE))

    margins = summary["worst_case"]["margins"].values()
    shares = [None if each["share"] is None else 100 * each["share"] for each in margins]
    rows = [
        (
            each["name"],
            margin_amount(each, PAGE),
            _WHOSE.get(each["unit"], ""),
            percent,
            margin_place(each) or margin_moment(each),
            each["key"],
        )
        for each, percent in zip(margins, PAGE.column(shares, 1), strict=True)
    ]
    if rows:
        header = ("Limit", "Margin", "Of", "% of limit", "Tightest at", "Set by")
        said = _WORST_CASE
        if result.mission.powertrain.hybrid:
            said += f" {_WORST_CASE_SPARE}"
        blocks += [Table(header, rows, [*map(_tone, margins)]), said]
    return Section(heading, blocks)


def _limit_title(name: str, result: AnyResult) -> str:
    spare = result.mission.powertrain.hybrid and LIMITS[name].kind == "capability"
    return LIMITS[name].title + " beyond the least needed" * spare


def _that_is(name: str, margin: Summary, battery: Battery | None) -> str:
    """Whose margin it is, and a battery's in the units of its data sheet."""
    whose, unit, value = _WHOSE.get(margin["unit"], ""), margin["unit"], margin_value(margin)
    if battery and name.startswith("battery") and unit == "MJ":
        return f"{kilowatt_hours(1e6 * value, PAGE)} {whose}"
    if battery and name.startswith("battery") and unit == "MW":
        return f"{c_rate(1e6 * value, battery)} {whose}"
    return whose


def limits_side_by_side(summaries: Mapping[AnyResult, Summary]) -> Section:
    hybrid = max(summaries, key=lambda each: each.mission.powertrain.hybrid)
    rows = [
        (
            _limit_title(name, hybrid),
            _WHOSE.get(limit.unit, ""),
            *(margin_amount(run["margins"].get(name), PAGE) for run in summaries.values()),
        )
        for name, limit in LIMITS.items()
        if any(name in run["margins"] for run in summaries.values())
    ]
    table = Table(("Limit", "Of", *map(_title, summaries)), rows, below_zero_is_bad=True)
    said = _MARGINS + f" {_SPARE}." * hybrid.mission.powertrain.hybrid
    return Section("Limits and margins", [table, said] if rows else ["No limit is set."])


def _tone(margin: Summary) -> Tone:
    if margin["margin"] < 0:
        return "bad"
    return "doubt" if (margin["share"] or 0.0) < _TIGHT else ""


def _title(result: AnyResult) -> str:
    return result.strategy + infeasible_mark(result)


def powertrain(result: AnyResult, heading: str = "Powertrain") -> Section:
    """Its ratings, and what the block asks of the battery."""
    train, battery = result.mission.powertrain, result.mission.powertrain.battery
    machines = {"Turbine rating": train.turbine, "Motor rating": train.motor}
    lines: list[tuple[str, float, Callable[[float], str], str]] = [
        (title, part.power_range[1], PAGE.power, "") for title, part in machines.items() if part
    ]
    if battery:
        flights = [each.trajectory for each in flights_of(result)]
        most = max(each.log["battery"][: each.mission.steps.block].max() for each in flights)
        energies = {
            "Battery energy when new": battery.new_capacity * (battery.health.capacity != 1),
            "Battery energy when full": battery.capacity,
        }
        lines += [(title, each, _energy, "") for title, each in energies.items() if each]
        drawn = sum(each.block_energy for each in flights) / train.count
        where = "in the block"
        left = f"from {battery.initial_soc:.1%} to {result.final_soc:.1%} charge"
        if isinstance(result, DayResult):
            where, left = "on the legs", f"{drawn / battery.capacity:.2f} times a full battery"
        lines.append((f"Drawn {where}", drawn, _energy, left))
        powers = {
            "Battery's power limit": battery.max_discharge_power,
            f"Most power drawn {where}": max(float(most), 0.0),
        }
        lines += [
            (title, each, PAGE.power, c_rate(each, battery))
            for title, each in powers.items()
            if math.isfinite(each)
        ]
    rows = [
        (title, show(each), show(each * train.count), also) for title, each, show, also in lines
    ]
    header = ["", "Per system", f"Whole aircraft, {train.count} systems", "That is"]
    kept = [0, 1, *[2] * (train.count > 1), *[3] * bool(battery)]
    table = Table([header[at] for at in kept], [[row[at] for at in kept] for row in rows])
    return Section(heading, [table])


def _energy(joules: float) -> str:
    return f"{kilowatt_hours(joules, PAGE)} ({PAGE.amount(joules / 1e6, 'MJ')})"


def masses(results: Sequence[AnyResult]) -> Section:
    """Nothing where there is no aircraft."""
    weighed = [each for each in results if each.mission.aircraft.takeoff_mass]
    parts = {each: _mass_parts(each) for each in weighed}
    blocks: list[Block] = []
    if weighed:
        blocks.append(_breakdown("Whole aircraft", "kg", parts, "Take-off mass"))
        if isinstance(weighed[0], DayResult):
            blocks.append("On the leg with the heaviest take-off.")
    return Section("Mass breakdown", blocks)


def _mass_parts(result: AnyResult) -> dict[str, float]:
    aircraft = heaviest_flight(result).mission.aircraft
    fuel = aircraft.fuel_mass if result.mission.powertrain.turbine else 0.0
    built_up = {in_words(name).capitalize(): mass for name, mass in aircraft.masses}
    return (built_up or {"All but the fuel": aircraft.takeoff_mass - fuel}) | {"Fuel": fuel}


def energy(results: Sequence[AnyResult]) -> Section:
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
    title: str, unit: str, columns: Mapping[AnyResult, Mapping[str, float]], total: str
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
    cells = [PAGE.column(values, places) for values in zip(*lines.values(), strict=True)]
    rows = list(zip(lines, *cells, strict=True))
    if len(columns) > 1:
        return Table((f"{title} ({unit})", *map(_title, columns)), rows, tones)
    shares = [values[0] / (sums[0] or 1.0) for values in lines.values()]
    percents = PAGE.column((100 * share for share in shares), 1)
    rows = [(*row, percent) for row, percent in zip(rows, percents, strict=True)]
    bars = [min(max(share, 0.0), 1.0) for share in shares[:-1]]
    return Table((title, unit, "%"), rows, tones, [*bars, 0.0])


def segments(
    result: AnyResult, summary: Summary, units: Units, heading: str = "Segments"
) -> Section:
    """Return the table of a flight's segments. A day has `legs` in its place."""
    if isinstance(result, DayResult):
        return Section(heading, [])
    header, rows = segment_table(result, summary, units, PAGE)
    return Section(heading, [Table(header, rows), "For the whole aircraft."] if rows else [])


def legs(result: AnyResult, summary: Summary, units: Units, suffix: str = "") -> list[Section]:
    """Return the tables of a day's legs and turnarounds, with `suffix` after each heading."""
    if not isinstance(result, DayResult):
        return []
    tones: list[Tone] = ["bad" if each.violations else "" for each in result.legs]
    said = f"{_LEGS} {day_text.charge_key(result)}".strip()
    flown = Table(*day_text.leg_table(result, summary, units, PAGE), tones)
    stops = Table(*day_text.turnaround_table(result, summary, PAGE))
    return [
        Section(f"Legs{suffix}", [flown, said]),
        Section(f"Turnarounds{suffix}", [stops] if stops.rows else []),
    ]


def remarks(warnings: Iterable[str], notes: Iterable[str]) -> Section:
    return Section("Warnings", [Remarks([*dict.fromkeys(warnings)], [*dict.fromkeys(notes)])])


def inputs(document: Document) -> Section:
    text, tables = resolve(document)
    said = "Every input, with the defaults filled in."
    if tables:
        said += " The CSV files that it names are copies, which a flight's folder holds."
    return Section("Inputs", [said, Listing(text)])
