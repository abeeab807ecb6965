"""Several strategies on the same missions, and what each saves over a baseline."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hemsim.days.any_mission import simulate
from hemsim.days.result import AnyResult
from hemsim.errors import InputError, quoted
from hemsim.model.mission import Mission
from hemsim.simulation.loop import Progress
from hemsim.strategies import HINDSIGHT, REFERENCE, default_strategy, known_name, own
from hemsim.strategies.protocol import Strategy

DEFAULT_STRATEGIES = ("cdcs", "constant-mass", "admm")


@dataclass(frozen=True)
class Compared:
    """`saving_percent` is in the mission's objective, and None where either run is infeasible."""

    result: AnyResult
    baseline: str
    saving_percent: float | None
    baseline_result: AnyResult | None = field(default=None, repr=False, compare=False)
    regret: float | None = None  # its objective less that of hindsight, if that was flown too

    @property
    def no_saving_reason(self) -> str | None:
        """Why a run that flew shows no saving."""
        base = self.baseline_result
        if self.saving_percent is not None or self.result.violations or base is None:
            return None
        if base.violations:
            return cannot_fly(base)
        return f"the {base.mission.accounting.objective} of {self.baseline} is not above 0."

    def summary(self) -> dict[str, Any]:
        return {
            **self.result.summary(),
            "baseline": self.baseline,
            "saving_percent": self.saving_percent,
            "no_saving_reason": self.no_saving_reason,
            "regret": self.regret,
        }


def cannot_fly(result: AnyResult) -> str:
    """Return why an infeasible run does not count, in words that open with its strategy."""
    what = "cannot fly it" if result.own_violations else "keeps its limits only in this flight"
    return f"{result.strategy} {what}. {result.violations[0].message}"


def by_mission(rows: Iterable[Compared]) -> list[list[Compared]]:
    groups: dict[AnyResult | None, list[Compared]] = {}
    for row in rows:
        groups.setdefault(row.baseline_result, []).append(row)
    return list(groups.values())


def runs_of(rows: Sequence[Compared]) -> list[AnyResult]:
    """Those of one mission, after their baseline if it was flown unlisted."""
    results, baseline = [row.result for row in rows], rows[0].baseline_result
    return results if baseline is None or baseline in results else [baseline, *results]


def best_of(rows: Sequence[Compared]) -> Compared | None:
    """The feasible run of one mission with the least objective, and admm where it ties.

    A reference is the aircraft to beat, and no candidate. Hindsight cannot really be flown, so it
    is the best only where nothing else keeps the limits.
    """
    flown = [row for row in rows if not row.result.violations and row.result.strategy != REFERENCE]
    flown = [row for row in flown if row.result.strategy != HINDSIGHT] or flown

    def handicapped(row: Compared) -> float:
        value, tolerance = row.result.objective_value, row.result.mission.solver.tolerance
        return value - tolerance * abs(value) * (row.result.strategy == "admm")

    return min(
        flown, key=lambda row: (handicapped(row), row.result.strategy != "admm"), default=None
    )


def usual_baseline(mission: Mission) -> str:
    return REFERENCE if mission.reference else "cdcs"


def beside_baseline(
    result: AnyResult, mission: Mission, progress: Progress | None = None
) -> Compared | None:
    """Flies the usual baseline of `mission`, unless it could only repeat this flight."""
    name = usual_baseline(mission)
    if name == result.strategy or not (mission.reference or mission.powertrain.hybrid):
        return None
    base = simulate(mission, name, progress=progress)
    return Compared(result, name, saving_percent(result, base), base)


def saving_percent(result: AnyResult, baseline: AnyResult) -> float | None:
    if result.violations or baseline.violations:
        return None
    return share_saved(result.objective_value, baseline.objective_value)


def has_regret(strategy: str) -> bool:
    """Return whether hindsight is a yardstick for this strategy, which flies its aircraft."""
    return strategy not in (HINDSIGHT, REFERENCE)


def regret(result: AnyResult, hindsight: AnyResult) -> float | None:
    """Return a run's objective less that of hindsight, or None unless both kept every limit."""
    if result.violations or hindsight.violations or not has_regret(result.strategy):
        return None
    return result.objective_value - hindsight.objective_value


def share_saved(ours: float, theirs: float) -> float | None:
    """In percent."""
    if theirs <= 0:
        return 0.0 if ours == theirs else None
    return 100 * (1 - ours / theirs)


def strategy_list(strategies: str | Iterable[Any]) -> list[Any]:
    """Names in their own spelling and objects as they are, each once."""
    given = strategies.split(",") if isinstance(strategies, str) else strategies
    chosen: list[Any] = []
    for each in given:
        if isinstance(each, str) and not each.strip():
            continue
        strategy = known_name(each) if isinstance(each, str) else each
        if strategy not in chosen:
            chosen.append(strategy)
    if not chosen:
        raise InputError("expected at least one strategy, such as admm,cdcs")
    return chosen


def compare(
    mission: Mission,
    strategies: str | Sequence[str | Strategy] | None,
    baseline: str | None,
    progress: Progress | None = None,
) -> list[Compared]:
    """A baseline that is not among the strategies is flown unlisted."""
    usual = DEFAULT_STRATEGIES if mission.powertrain.hybrid else (default_strategy(mission),)
    chosen = [*[REFERENCE] * bool(mission.reference), *usual]
    if strategies is not None:
        chosen = strategy_list(strategies)
    if baseline is None:
        baseline = usual_baseline(mission)
    elif not any(_may_be_called(each, baseline) for each in chosen):
        baseline = known_name(baseline)
    results = [simulate(mission, each, progress=progress) for each in chosen]
    _check_names(chosen, results)
    pairs = zip(chosen, results, strict=True)
    base = next((result for each, result in pairs if baseline in (each, result.strategy)), None)
    base = base or simulate(mission, baseline, progress=progress)
    hindsight = next((each for each in (*results, base) if each.strategy == HINDSIGHT), None)
    rows = []
    for each in results:
        lost = regret(each, hindsight) if hindsight else None
        rows.append(Compared(each, base.strategy, saving_percent(each, base), base, lost))
    return rows


def _may_be_called(strategy: str | Strategy, name: str) -> bool:
    """Return whether a user's own strategy has this name."""
    if isinstance(strategy, str):
        return own.is_own(strategy) and getattr(own.make(strategy), "name", None) == name
    return getattr(strategy, "name", None) == name


def _check_names(chosen: Sequence[str | Strategy], results: Sequence[AnyResult]) -> None:
    """Raise `InputError` if a class that was named would share its row's name with another."""
    names = [each.strategy for each in results]
    for strategy, name in zip(chosen, names, strict=True):
        if isinstance(strategy, str) and own.is_own(strategy) and names.count(name) > 1:
            raise InputError(
                f"{quoted(strategy)} and another strategy are both called {quoted(name)}; "
                "give each class a name of its own"
            )
