"""A sweep's rows as a reader sees them, and what `hemsim sweep` prints about them.

`Swept` says which keys vary, in which measure the runs are compared, and which run is best. The
sweep's plot and page are drawn from it too.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemsim.model.arrays import Array
from hemsim.report.labels import Measure, measure
from hemsim.report.tables import fixed, places_for
from hemsim.report.units import Units
from hemsim.strategies import HINDSIGHT, REFERENCE
from hemsim.studies.sweeps.job import Job
from hemsim.studies.sweeps.monte_carlo import MonteCarlo, monte_carlo
from hemsim.studies.sweeps.points import LABEL, seed_key
from hemsim.studies.sweeps.rows import SweepRow
from hemsim.wording import in_words

# How the message of each broken limit ends. Where it names two keys, the first names the limit.
_KEY = r"\w+(?:\.\w+)+"
_GOVERNED = re.compile(rf" See ({_KEY})(?: and {_KEY})?\.(?= |$)")
# Keys that set the task, not the aircraft or how it is flown. The easiest task always uses least.
_TASK = re.compile(
    r"flight(\.(range|track|waypoints|power_profile)\b.*|\.segments|\b.*\.(distance|duration))?"
    r"|(reference\.)?aircraft\.(payload|takeoff_mass)"
    r"|(atmosphere|reserves|failures|disturbance|actual|worst_case)\b.*"
    r"|accounting\.(?!objective).*"
    # A day's route is its task. Its chargers, its stops and its cruise altitudes are choices.
    r"|day(\.legs(?!.*\.(cruise_altitude|turnaround|charging_time)$)\b.*|\..*\.elevation)?"
)
_MOST_BEST = 12  # lines on a terminal
_SPENT = {
    "fuel": "on %s kg of fuel",
    "energy": "on %s MJ of energy",
    "co2": "with %s kg of CO2",
    "cost": "at a cost of %s",
}


@dataclass(frozen=True)
class Swept:
    title: str
    rows: Sequence[SweepRow]
    units: Units
    currency: str

    @classmethod
    def of(cls, job: Job, rows: Sequence[SweepRow], units: Units) -> Swept:
        priced = next((row for row in rows if row.objective == "cost"), None)
        currency = job.document_at(priced.point).build().accounting.currency if priced else ""
        return cls(job.document.name, rows, units, currency)

    @cached_property
    def monte_carlo(self) -> MonteCarlo | None:
        """The statistics over seeds, or None unless a seed is varied and some run was flown."""
        found = monte_carlo(self.rows)
        return found if found and found.spreads else None

    @cached_property
    def keys(self) -> list[str]:
        """Those that vary, or the cases' names alone if they tell the points apart."""
        counts = {key: len({row.values[key] for row in self.rows}) for key in self.rows[0].values}
        if counts.get(LABEL) == len({row.point for row in self.rows}):
            return [LABEL]
        return [key for key, count in counts.items() if count > 1] or list(counts)[:1]

    @cached_property
    def measure(self) -> Measure:
        """The objective, or fuel where that is varied too."""
        objectives = {row.objective for row in self.rows if row.status != "invalid"}
        return measure(objectives.pop() if len(objectives) == 1 else "fuel", self.currency)

    @cached_property
    def best(self) -> SweepRow | None:
        """None unless all the runs have one task and one objective."""
        return self.least[0] if self.least and not task_keys(self.rows) else None

    @cached_property
    def least(self) -> list[SweepRow]:
        """The run that uses least for each task, unless the objective varies too."""
        found = best_runs(self.rows)
        return found if len({row.objective for row in found}) == 1 else []


def values_of(rows: Iterable[SweepRow], shown: Measure) -> Array:
    """NaN for a run that was not flown within its limits."""
    figure = "fuel_kg" if shown.figure == "fuel_kg" else "objective_value"
    return np.array([getattr(row, figure) if row.flown else math.nan for row in rows], float)


def broken_limits(row: SweepRow) -> list[str]:
    """Each in the words of the key that sets it, earliest first."""
    if row.status != "infeasible":
        return [] if row.flown else ["invalid input"]
    names, parts = [], _GOVERNED.split(row.reason)
    for message, key in zip(parts[::2], parts[1::2], strict=False):
        name = in_words(re.sub(r"\.\d+", "", key)).replace("battery mass", "battery energy")
        if "The failure " in message:
            name += " after a failure"
        names.append(f"worst case: {name}" if "The worst case cannot" in message else name)
    return list(dict.fromkeys(names)) or ["a limit"]


def grouped(rows: Iterable[SweepRow], by: Callable[[SweepRow], str]) -> dict[str, list[SweepRow]]:
    groups: dict[str, list[SweepRow]] = {}
    for row in rows:
        groups.setdefault(by(row), []).append(row)
    return groups


def by_strategy(rows: Iterable[SweepRow]) -> dict[str, list[SweepRow]]:
    return grouped(rows, lambda row: row.strategy)


def by_limit(rows: Iterable[SweepRow]) -> dict[str, list[SweepRow]]:
    """A run is under every limit that it breaks."""
    groups: dict[str, list[SweepRow]] = {}
    for row in rows:
        for limit in broken_limits(row):
            groups.setdefault(limit, []).append(row)
    return groups


def task_keys(rows: Sequence[SweepRow]) -> list[str]:
    """The varied keys that change what is asked of the aircraft, such as its range or payload."""
    keys, seed = filter(_TASK.fullmatch, rows[0].values), seed_key(rows[0].values)
    return [key for key in keys if key == seed or len({row.values[key] for row in rows}) > 1]


def best_runs(rows: Sequence[SweepRow]) -> list[SweepRow]:
    """The feasible run with the least of its objective, and the first of them if several tie.

    There is one for each task and each objective, since their values do not compare. There is none
    where only the task varies, and the luckiest seed is no finding. Hindsight cannot really be
    flown, so it comes after every other strategy.
    """
    tasks = task_keys(rows)

    def group(row: SweepRow) -> tuple[str, ...]:
        return tuple(row.values[key] for key in tasks)

    def rank(row: SweepRow) -> tuple[bool, float]:
        return row.strategy == HINDSIGHT, row.objective_value or 0.0

    own = [row for row in rows if row.strategy != REFERENCE]
    if seed_key(tasks) or (tasks and len({*map(group, own)}) == len(own)):
        return []
    best: dict[tuple[str, ...], SweepRow] = {}
    for row in filter(lambda each: each.flown, own):
        place = row.objective, *group(row)
        best[place] = min(best.get(place, row), row, key=rank)
    return list(best.values())


def sweep_text(rows: Sequence[SweepRow]) -> str:
    counts = Counter(row.status for row in rows)
    lines = [f"{len(rows)} runs: " + ", ".join(f"{count} {name}" for name, count in counts.items())]
    for status in ("invalid", "infeasible"):
        if first := next((row for row in rows if row.status == status), None):
            lines.append(f"First {status} run: {_setting(first)}. {first.reason}")
    found, tasks = best_runs(rows), " and ".join(task_keys(rows))
    if not any(row.flown and row.strategy != REFERENCE for row in rows):
        but = " but the reference's" * any(row.flown for row in rows)
        lines.append(f"No run was feasible{but}.")
    elif tasks and not seed_key(rows[0].values) and not 0 < len(found) <= _MOST_BEST:
        lines.append(f"No run is singled out, since the task itself changes with {tasks}.")
        found = []
    for best in found:
        amount = fixed(best.objective_value, places_for(best.objective_value))
        title = f"Least for its {tasks}" if tasks else "Best feasible run"
        lines.append(f"{title}: {_setting(best)}, {_SPENT[best.objective] % amount}")
    return "\n".join(lines) + "\n"


def _setting(row: SweepRow) -> str:
    values = ", ".join(f"{key}={value}" for key, value in row.values.items() if value)
    return f"{row.strategy} with {values or 'the mission as it is'}"
