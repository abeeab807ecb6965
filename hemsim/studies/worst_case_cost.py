"""What keeping the worst case flyable costs on an ordinary flight.

An ordinary flight is the model's own, with no `actual` and no disturbance. It is flown once with
the worst case and once without.
"""

from __future__ import annotations

from typing import NamedTuple

from hemsim.days.any_mission import simulate
from hemsim.days.legs import calm
from hemsim.days.result import AnyResult, DayResult
from hemsim.strategies.names import CLASSES


class WorstCaseCost(NamedTuple):
    """The ordinary flight of one strategy, with the worst case and without it."""

    kept: AnyResult
    without: AnyResult


def worst_case_cost(result: AnyResult) -> WorstCaseCost | None:
    """Fly the ordinary flights of this result. Return None unless its worst case can be flown.

    A user's own strategy cannot be made again from its name, so the default one stands in for it.
    """
    if isinstance(result, DayResult):
        return _cost_over_a_day(result)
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


def _cost_over_a_day(result: DayResult) -> WorstCaseCost | None:
    checks = [each.worst_case for each in result.legs]
    if any(each is None or each.violations for each in checks):
        return None
    given, is_built_in = result.given, result.strategy in CLASSES
    strategy = result.strategy if is_built_in else None
    legs = tuple(map(calm, given.legs))
    ordinary = calm(given).twin(legs=legs)
    without = ordinary.twin(
        legs=tuple(each.twin(worst_case=None) for each in legs), worst_case=None
    )

    is_disturbed = any(each.actual or each.disturbance.active for each in given.legs)
    kept = result if is_built_in and not is_disturbed else simulate(ordinary, strategy)
    return WorstCaseCost(kept, simulate(without, strategy))
