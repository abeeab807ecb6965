"""Charge depleting, charge sustaining: the battery gives all it can until its reserve is left."""

from __future__ import annotations

import numpy as np

from hemsim.model.arrays import Array
from hemsim.strategies.protocol import Forecast, State


def reserves(forecast: Forecast) -> Array:
    """The energy to keep after each step: the final level plus the forced draw still to come."""
    forced = np.maximum(forecast._stages["power_min"], 0.0) * forecast.step_duration
    later = np.append(np.cumsum(forced[:0:-1])[::-1], 0.0)
    return np.asarray(forecast.final_energy + later)


class Cdcs:
    name = "cdcs"

    def start(self, forecast: Forecast) -> None:
        self._reserves: list[float] = reserves(forecast).tolist()
        self._duration = forecast.step_duration

    def battery_power(self, state: State) -> float:
        return (state.energy - self._reserves[state.step]) / self._duration
