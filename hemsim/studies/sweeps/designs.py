"""What a sweep over seeds works out once for each design, and keeps for its other seeds.

A design here is one setting of every key but the seed. The seed only draws the noise. So it has no
say in the mission's stages and branches, or in the loading, which undisturbed trials settle.
Together those can cost more than the flight itself.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.loader import Document
from hemsim.inputs.sections.validation import entry_at
from hemsim.inputs.values.fields import Whole
from hemsim.inputs.variants import changes_at
from hemsim.model.mission import Mission
from hemsim.simulation.controller import Settle
from hemsim.simulation.dispatch import dispatch
from hemsim.simulation.loading import Loading
from hemsim.strategies import own
from hemsim.strategies.protocol import Policy
from hemsim.studies.sweeps.points import SEED

# A design holds its stages and a plan for each strategy, so its memory grows with its steps. This
# many are one design of the longest flights, or hundreds of an ordinary one.
_MOST_STEPS = 50_000
# Each also holds the branches of its failures, however few its own steps are.
_MOST_DESIGNS = 256


class Design:
    """The mission of a design's first seed, and the loadings that have been settled for it."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.steps = sum(len(each.steps) for each in set(mission.legs) or [mission])
        self._loadings: dict[tuple[str, str], Loading] = {}

    def mission_of(self, document: Document) -> Mission:
        """Return what `document.build()` would, for another point of this design."""
        seed = _seed_in(document)
        # Only the loader knows which aircraft meet a disturbance that `actual` gives.
        if seed is None or changes_at(document.tree, ("actual", "disturbance")) is not None:
            return document.build()
        return _with_seed(self.mission, seed)

    def settle_for(self, strategy: str) -> Settle:
        """Return `dispatch` with a memory, for the runs of this strategy.

        A user's own strategy may learn from its trial flights, so it flies them for every seed.
        A day does not use this, since each leg's loading depends on how the last one ended.
        """
        if own.is_own(strategy):
            return dispatch

        def settle(mission: Mission, policy: Policy) -> Loading:
            # One run may fly a second policy, to see whether that would keep its limits.
            key = strategy, policy.name
            if key not in self._loadings:
                self._loadings[key] = dispatch(mission, policy)
            return self._loadings[key]

        return settle


class KeptDesigns:
    """The designs of one process. When there are too many, the one longest unused goes."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Design] = {}

    def __reduce__(self) -> tuple[type[KeptDesigns], tuple[()]]:
        """A worker is sent none of them, since it can make its own."""
        return KeptDesigns, ()

    def design_of(self, values: Hashable, document: Document) -> Design:
        """Return the design with these values of the other keys. A new one is `document`'s."""
        design = self._kept.pop(values, None)
        if design is None:
            design = Design(document.build())
            self._make_room(design.steps)
        self._kept[values] = design
        return design

    def clear(self) -> None:
        self._kept.clear()

    def _make_room(self, steps: int) -> None:
        """Drop the oldest until there is room for one more, which has this many steps."""
        steps += sum(each.steps for each in self._kept.values())
        while self._kept and (steps > _MOST_STEPS or len(self._kept) >= _MOST_DESIGNS):
            oldest = self._kept.pop(next(iter(self._kept)))
            steps -= oldest.steps


def _seed_in(document: Document) -> int | None:
    """Return the mission's own seed, or None if it is missing or is for the loader to refuse."""
    path = key_path(SEED)
    text, reader = changes_at(document.tree, path), entry_at(path)
    assert isinstance(reader, Whole)
    if not isinstance(text, str):
        return None
    try:
        return reader.read(text)
    except ValueError:
        return None


def _with_seed(mission: Mission, seed: int) -> Mission:
    """Return the mission with another seed, which its actual aircraft, reference and legs share."""
    legs = {each: _with_seed(each, seed) for each in set(mission.legs)}
    return mission.twin(
        legs=tuple(legs[each] for each in mission.legs),
        disturbance=replace(mission.disturbance, seed=seed),
        actual=mission.actual and _with_seed(mission.actual, seed),
        reference=mission.reference and _with_seed(mission.reference, seed),
    )
