"""A comparison as a table: for the terminal and the page, and as Markdown, CSV or JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from hemsim.files import csv_text, json_text
from hemsim.report.flight_text import PROOFS, is_local
from hemsim.report.labels import measure, measures_for, objective_of
from hemsim.report.precision import TERMINAL, Precision
from hemsim.report.tables import (
    markdown_table,
    markdown_text,
    places_for,
    signed,
    terminal_table,
)
from hemsim.report.variant_text import status_text
from hemsim.strategies import HINDSIGHT, REFERENCE
from hemsim.studies.comparison import Compared, share_saved

COLUMNS = (
    "mission",
    "strategy",
    "status",
    "fuel_kg",
    "saving_percent",
    "baseline",
    "co2_kg",
    "battery_energy_MJ",
    "final_soc",
    "predicted_fuel_kg",
    "max_gap_kg",
    "objective",
    "objective_value",
    "total_energy_MJ",
    "total_co2_kg",
    "cost",
    "takeoff_mass_kg",
    "reserve_fuel_kg",
    "reserve_energy_MJ",
    "fuel_loaded_kg",
    "no_saving_reason",
    "regret",
)


def comparison_text(rows: Sequence[Compared], style: str) -> str:
    """`style` is table, markdown, csv or json."""
    if style == "csv":
        return csv_text([COLUMNS, *comparison_cells(rows)])
    summaries = [row.summary() for row in rows]
    if style == "json":
        return json_text(summaries)
    header, cells = comparison_table(rows, summaries, TERMINAL)
    lines = dict.fromkeys(comparison_remarks(rows))
    if style == "markdown":
        return markdown_table(header, cells) + "".join(
            f"\n{markdown_text(line)}\n" for line in lines
        )
    return (
        terminal_table(header, cells) + "\n" * bool(lines) + "".join(f"{line}\n" for line in lines)
    )


def comparison_cells(rows: Sequence[Compared]) -> Iterator[list[object]]:
    for row in rows:
        summary = row.summary()
        yield [*map((summary | summary.get("solver", {})).get, COLUMNS)]


def comparison_table(
    rows: Sequence[Compared], summaries: Sequence[dict[str, Any]], precision: Precision
) -> tuple[list[str], list[tuple[str, ...]]]:
    """Return the header, and a row for each run.

    A run that breaks a limit shows no totals, since falling short would look like a saving.
    """

    def flown(figure: str) -> list[float | None]:
        return [each[figure] if each["status"] != "infeasible" else None for each in summaries]

    columns = {
        "Mission": [each["mission"] for each in summaries],
        "Strategy": [each["strategy"] for each in summaries],
    }
    for each in measures_for([row.result.mission for row in rows]):
        places = places_for(min(abs(summary[each.figure] or 1e9) for summary in summaries))
        columns[each.heading] = precision.column(flown(each.figure), places)
    baselines = [row.baseline for row in rows]
    objectives = [measure(each["objective"]).word for each in summaries]
    title = "Saving"
    if len(set(objectives)) > 1:
        columns["Objective"] = objectives
    elif len(columns) > 3:
        title = f"Saving in {objectives[0]}"
    if len(set(baselines)) > 1:
        columns["Baseline"] = baselines
    else:
        title += f" vs {baselines[0]}"
    columns[f"{title} (%)"] = precision.column((row.saving_percent for row in rows), 2)
    regrets = [row.regret for row in rows]
    if any(each is not None for each in regrets):
        units = {objective_of(row.result.mission).in_unit for row in rows}
        heading = f"Regret{units.pop()}" if len(units) == 1 else "Regret in its objective"
        columns[heading] = precision.column(regrets, places_for(*regrets, figures=4))
    charges = (row.result.final_soc for row in rows)
    percents = [None if soc is None else 100 * soc for soc in charges]
    columns["Final SOC (%)"] = precision.column(percents, 1)
    columns["Status"] = [status_text(row.result) for row in rows]
    return list(columns), list(zip(*columns.values(), strict=True))


def comparison_remarks(rows: Sequence[Compared]) -> Iterator[str]:
    """Why savings are missing, and how admm, or else the best run, stands against its reference."""
    beside_reference: dict[int, list[Compared]] = {}
    for row in rows:
        if is_local(row.result):
            yield f"{row.result.mission.name}: a planner's proof is {PROOFS['local']}."
        if row.no_saving_reason:
            yield f"{row.result.mission.name}: no saving is shown, since {row.no_saving_reason}"
        elif row.baseline == REFERENCE != row.result.strategy and row.saving_percent is not None:
            beside_reference.setdefault(id(row.baseline_result), []).append(row)
    for rivals in beside_reference.values():
        group = [row for row in rivals if row.result.strategy != HINDSIGHT] or rivals
        best = max(group, key=lambda row: (row.result.strategy == "admm", row.saving_percent))
        yield f"{best.result.mission.name}: {best.result.strategy} {against_baseline(best)}."


def against_baseline(row: Compared) -> str:
    assert row.baseline_result
    ours, theirs = row.result.summary(), row.baseline_result.summary()
    changes = []
    for each in measures_for([row.result.mission, row.baseline_result.mission]):
        pair = ours[each.figure], theirs[each.figure]
        if None not in pair and (saved := share_saved(*pair)) is not None:
            changes.append(f"{each.word} {signed(-saved, 1)}%")
    return f"against the {row.baseline}: {', '.join(changes)}"
