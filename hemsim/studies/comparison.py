"""Several strategies on the same missions, and what each saves over a baseline."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from hemsim.errors import InputError
from hemsim.inputs.loader import load_mission
from hemsim.model.mission import Mission
from hemsim.simulation.loop import Progress, simulate
from hemsim.simulation.result import Result
from hemsim.strategies import known_name
from hemsim.strategies.protocol import Strategy

MissionOrPath: TypeAlias = Mission | str | os.PathLike[str]

DEFAULT_STRATEGIES = ("cdcs", "constant-mass", "admm")


@dataclass(frozen=True)
class Compared:
    """`saving_percent` is None where the run or its baseline is infeasible."""

    result: Result
    baseline: str
    saving_percent: float | None

    def summary(self) -> dict[str, Any]:
        extra = {"baseline": self.baseline, "saving_percent": self.saving_percent}
        return {**self.result.summary(), **extra}


def saving_percent(result: Result, baseline: Result) -> float | None:
    if result.violations or baseline.violations:
        return None
    if baseline.fuel_kg == 0:
        return 0.0 if result.fuel_kg == 0 else None
    return 100 * (1 - result.fuel_kg / baseline.fuel_kg)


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
    missions: MissionOrPath | Iterable[MissionOrPath],
    strategies: str | Sequence[str | Strategy] | None = None,
    baseline: str = "cdcs",
    *,
    progress: Progress | None = None,
) -> list[Compared]:
    """Fly each mission with each strategy. A baseline that is not among them is flown unlisted.

    The default strategies are cdcs, constant-mass and admm, or conventional with no battery.
    """
    if isinstance(missions, Mission | str | os.PathLike):
        missions = [missions]
    loaded = [each if isinstance(each, Mission) else load_mission(each) for each in missions]
    chosen = None if strategies is None else strategy_list(strategies)
    if not any(getattr(each, "name", None) == baseline for each in chosen or ()):
        baseline = known_name(baseline)
    rows = []
    for mission in loaded:
        hybrid = mission.powertrain.battery is not None
        names = chosen or (DEFAULT_STRATEGIES if hybrid else ("conventional",))
        results = [simulate(mission, each, progress=progress) for each in names]
        base = next((each for each in results if each.strategy == baseline), None)
        base = base or simulate(mission, baseline, progress=progress)
        rows += [Compared(each, baseline, saving_percent(each, base)) for each in results]
    return rows
