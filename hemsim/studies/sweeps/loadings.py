"""The loadings that a sweep over seeds has settled, kept for the next seed.

A loading is settled by undisturbed trials of the model, so the seed has no say in it. Those trials
can cost more than the flight itself.
"""

from __future__ import annotations

from collections.abc import Hashable

from hemsim.model.mission import Mission
from hemsim.simulation.controller import Settle
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.loading import Loading
from hemsim.strategies.protocol import Policy

# A loading holds its mission's stages and a plan, so its memory grows with its steps. This many
# are two loadings of the longest flights, or hundreds of an ordinary one.
_MOST_STEPS = 80_000
# Each also holds the branches of its failures, however few its own steps are.
_MOST_LOADINGS = 256


class KeptLoadings:
    """The loadings of one process. When there are too many, the one longest unused goes."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Loading] = {}

    def __reduce__(self) -> tuple[type[KeptLoadings], tuple[()]]:
        """A worker is sent none of them, since it can settle its own."""
        return KeptLoadings, ()

    def for_run(self, run: Hashable) -> Settle:
        """Return `dispatch` with a memory. `run` names all that a run depends on but its seed."""

        def settle(mission: Mission, policy: Policy) -> Loading:
            # One run may fly a second policy, to see whether that would keep its limits.
            key = run, policy.name
            loading = self._kept.pop(key, None)
            if loading is None:
                loading = dispatch(mission, policy)
                self._make_room(len(loading.mission.steps))
            self._kept[key] = loading
            return loading

        return settle

    def clear(self) -> None:
        self._kept.clear()

    def _make_room(self, steps: int) -> None:
        """Drop the oldest until there is room for one more, which has this many steps."""
        steps += sum(len(each.mission.steps) for each in self._kept.values())
        while self._kept and (steps > _MOST_STEPS or len(self._kept) >= _MOST_LOADINGS):
            oldest = self._kept.pop(next(iter(self._kept)))
            steps -= len(oldest.mission.steps)
