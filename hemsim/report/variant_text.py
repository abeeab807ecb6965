"""What a reader is told of a mission's `actual` and `worst_case`, in the terminal and the page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from hemsim.days.result import AnyResult
from hemsim.errors import KeyPath, dotted, quoted
from hemsim.inputs.documents.compose import ACTUAL
from hemsim.inputs.documents.tree import Table
from hemsim.inputs.loader import Document
from hemsim.inputs.variants import changes_at
from hemsim.model.mission import Mission
from hemsim.model.variants import clearance_of
from hemsim.report.labels import objective_of
from hemsim.report.precision import Precision
from hemsim.report.tables import places_for, signed
from hemsim.simulation.violation import segment_at
from hemsim.studies.comparison import share_saved
from hemsim.studies.worst_case_cost import WorstCaseCost

# A line names no more changed keys than this, and counts the rest.
_MOST_KEYS = 8
# A change in the fuel load of fewer kg than this is not worth a mention.
_NOTABLE_LOAD = 0.005


def only_worst_case_fails(result: AnyResult) -> bool:
    """Return whether a flight keeps every limit, and is infeasible only by its worst case."""
    return bool(result.violations) and not result.own_violations


def infeasible_mark(result: AnyResult) -> str:
    """Return the words that follow the name of an infeasible run, and nothing for any other."""
    if only_worst_case_fails(result):
        return " (worst case infeasible)"
    return " (infeasible)" if result.violations else ""


def status_text(result: AnyResult) -> str:
    """Return a run's status, which says so if the flight itself is not at fault."""
    return "infeasible, in the worst case" if only_worst_case_fails(result) else result.status


def margin_place(margin: Mapping[str, Any]) -> str:
    """Return the failure in whose branch a worst case's margin is least, or else nothing."""
    if not margin["failure"]:
        return ""
    place = f"after the failure {quoted(margin['failure'])}"
    return f"{place} on leg {margin['leg']}" if "leg" in margin else place


def cost_text(cost: WorstCaseCost, precision: Precision) -> str:
    """Return a sentence on what the worst case costs on an ordinary flight."""
    kept, without = cost
    if kept.violations or without.violations:
        how = "with" if kept.violations else "without"
        return (
            f"The cost is not known, since {kept.strategy} breaks a limit on an ordinary flight "
            f"{how} the worst case."
        )

    shown, places = objective_of(kept.mission), places_for(without.objective_value, figures=5)
    ours, theirs = (
        f"{precision.fixed(each.objective_value, places)} {shown.unit}".strip() for each in cost
    )
    saved = share_saved(kept.objective_value, without.objective_value)
    change = "" if saved is None else f" ({signed(-saved, 2)}%)"
    text = (
        f"On an ordinary flight with {kept.strategy}, the {shown.word} is {ours} with the worst "
        f"case and {theirs} without{change}."
    )

    if kept.mission.aircraft.auto_fuel:
        more = kept.summary()["fuel_loaded_kg"] - without.summary()["fuel_loaded_kg"]
        if abs(more) >= _NOTABLE_LOAD:
            amount = precision.amount(abs(more), "kg")
            text += f" It loads {amount} {'more' if more > 0 else 'less'} fuel."
    return text


def actual_text(document: Document, mission: Mission) -> str:
    """Return what `actual` changes and when a changed flight is told, or nothing without one."""
    keys = [dotted(each) for each in _changed_keys(changes_at(document.tree, (ACTUAL,)), ())]
    if not (keys and mission.actual):
        return ""
    listed = ", ".join(keys[:_MOST_KEYS])
    if len(keys) > _MOST_KEYS:
        listed += f" and {len(keys) - _MOST_KEYS} more"
    text = f"The figures are of the actual flight, which differs from the plan in {listed}."

    if mission.day:
        if any(map(clearance_of, mission.legs)):
            text += " A strategy is told of each leg's new flight only on that leg."
        return text
    clearance = clearance_of(mission)
    if clearance is None:
        return text
    if clearance.time == 0:
        return f"{text} A strategy is told the new flight at the start of the block."
    segment = quoted(segment_at(mission.actual, clearance.time))
    return (
        f"{text} A strategy is told the new flight at {clearance.time / 60:.1f} min, "
        f"when {segment} begins."
    )


def _changed_keys(node: object, path: KeyPath) -> Iterator[KeyPath]:
    """Yield each key that holds a value. A section from a file of its own counts as one."""
    if isinstance(node, Table) and not node.whole:
        for key, value in node.items():
            yield from _changed_keys(value, (*path, key))
    elif path:
        yield path
