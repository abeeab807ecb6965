"""The first optimal plan, flown without looking at the aircraft again."""

from __future__ import annotations

from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import State


class OpenLoop(Admm):
    name = "open-loop"

    def battery_power(self, state: State) -> float:
        return self._follow_plan(state.step) if state.step else self._replan(state)
