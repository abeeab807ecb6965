"""The turbine alone. The simulation removes the electrical parts, and so their losses."""

from __future__ import annotations

from hemsim.strategies.protocol import Forecast, State


class Conventional:
    name = "conventional"

    def start(self, forecast: Forecast) -> None:
        pass

    def battery_power(self, state: State) -> float:
        return 0.0
