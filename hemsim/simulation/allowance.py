"""The allowance for a disturbance: the share by which the floors let the demand stray.

A disturbed flight's masses are not known beforehand. So each floor is a chord of the branches' need
across all the masses that the allowance can give, in place of a tangent at the planned mass.
"""

from __future__ import annotations

from dataclasses import replace

from hemsim.model.disturbance import Disturbance
from hemsim.planning.branches import USUAL_ALLOWANCE, allowance_for, floors_around
from hemsim.simulation.loading import Loading
from hemsim.simulation.trials import first_plan
from hemsim.stages.floors import Floors
from hemsim.strategies.mpc import PlainPlan

# An allowance is halved in search of a plan, down to this share of itself.
_LEAST_OF_ALLOWANCE = 1e-3


class Allowance:
    """The loadings that allow for a disturbance, made from one that was settled without it.

    `tangents` are that loading's floors, and `slack` is the J by which they were raised.
    """

    def __init__(self, settled: Loading, tangents: Floors | None, slack: float) -> None:
        self._settled, self._tangents, self._slack = settled, tangents, slack

    def in_full(self, disturbance: Disturbance) -> Loading:
        """Return the loading with the whole allowance, whether or not it can be kept."""
        return self._allowing(allowance_for(disturbance))

    def for_planner(self, disturbance: Disturbance) -> Loading:
        """Return the loading with as much of the allowance as a plan can keep.

        An aircraft with nothing to spare, such as a sized one, cannot keep all of it. It never
        allows for less than the disturbance is likely to add to the demand.
        """
        loading, least_share = self.in_full(disturbance), disturbance.likely_rise
        if not _has_plan(loading):
            loading = self._eased(loading, least_share)
        if least_share < loading.allowance < USUAL_ALLOWANCE:  # so little is there to be used up
            loading = replace(loading, fallback=self._allowing(least_share))
        return loading

    def _allowing(self, share: float) -> Loading:
        floors = self._tangents
        if floors:
            floors = floors_around(self._settled.mission, floors.around, self._slack, share)
        return replace(self._settled, floors=floors, allowance=share)

    def _eased(self, whole: Loading, least_share: float) -> Loading:
        """Return the first loading with a plan as the allowance is halved, or else the whole."""
        share = whole.allowance
        while share > least_share:
            halved = share / 2 if share > _LEAST_OF_ALLOWANCE * whole.allowance else 0.0
            share = max(halved, least_share)
            eased = self._allowing(share)
            if _has_plan(eased):
                kept, wanted = 100 * share, 100 * whole.allowance
                warning = (
                    "The charge kept for the reserves and failures allows the demand to stray by "
                    f"{kept:.2g}%, since no plan can allow for {wanted:.3g}%. See disturbance."
                )
                return replace(eased, warnings=(*eased.warnings, warning))
        return whole


def _has_plan(loading: Loading) -> bool:
    """Return whether some split keeps this loading's floors, with every turbine running."""
    return first_plan(PlainPlan(), replace(loading, may_stop=False, guess=None)).flyable
