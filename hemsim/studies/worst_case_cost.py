"""What keeping the worst case flyable costs on an ordinary flight.

An ordinary flight is the model's own, with no `actual` and no disturbance. It is flown once with
the worst case and once without.
"""

from __future__ import annotations

from typing import NamedTuple

from hemsim.simulation.loop import simulate
from hemsim.simulation.result import Result
from hemsim.strategies.names import CLASSES


class WorstCaseCost(NamedTuple):
    """The ordinary flight of one strategy, with the worst case and without it."""

    kept: Result
    without: Result


def worst_case_cost(result: Result) -> WorstCaseCost | None:
    """Fly the ordinary flights of this result. Return None unless its worst case can be flown.

    A user's own strategy cannot be made again from its name, so the default one stands in for it.
    """
    if result.worst_case is None or result.worst_case.violations:
        return None
    _, loading = result.loadings[0]
    model = loading.mission
    is_built_in = result.strategy in CLASSES
    strategy = result.strategy if is_built_in else None

    # A load is settled only in a flight that has no `actual` and no disturbance.
    is_ordinary = is_built_in and result.trajectory.load_is_settled
    kept = result if is_ordinary else simulate(model, strategy)
    return WorstCaseCost(kept, simulate(model.twin(worst_case=None), strategy))
