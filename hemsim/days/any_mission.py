"""The one function that flies a mission, whether it is a single flight or a day."""

from __future__ import annotations

from hemsim.days.result import AnyResult
from hemsim.model.mission import Mission
from hemsim.simulation import loop
from hemsim.simulation.controller import Settle
from hemsim.simulation.dispatch import dispatch
from hemsim.strategies.protocol import Strategy


def simulate(
    mission: Mission,
    strategy: str | Strategy | None = None,
    *,
    progress: loop.Progress | None = None,
    settle: Settle = dispatch,
) -> AnyResult:
    """Fly a mission, which may be a day. The arguments are those of `simulation.loop.simulate`."""
    if mission.day is None:
        return loop.simulate(mission, strategy, progress=progress, settle=settle)
    from hemsim.days.flying import simulate_day  # here, so that a single flight never imports it

    return simulate_day(mission, strategy, progress)
