"""How the real drive power departs from the planned one, and the gauge from the true charge.

The plant multiplies each step's demand by a factor that no planner knows in advance. It is a steady
bias, and noise that wanders as gusts and errors of the model would.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hemsim.model.arrays import Array


@dataclass(frozen=True)
class Disturbance:
    """The bias and the noise are shares of the demand, and `correlation_time` is in s."""

    demand_bias: float = 0.0
    demand_noise: float = 0.0
    correlation_time: float = 0.0
    seed: int = 0
    soc_error: float = 0.0  # what the gauge reads above the true state of charge

    @property
    def active(self) -> bool:
        return bool(self.demand_bias or self.demand_noise or self.soc_error)

    @property
    def likely_share(self) -> float:
        """The share of the demand that it seldom passes: the bias and three standard deviations."""
        return abs(self.demand_bias) + 3 * self.demand_noise

    @property
    def likely_rise(self) -> float:
        """The same, for demand that is too high."""
        return max(self.demand_bias + 3 * self.demand_noise, 0.0)

    def demand_factors(self, durations: Array) -> Array:
        """1 + bias + noise for each step, never below 0.

        The noise is `demand_noise` times a stationary first-order Gauss-Markov process,

            x[k] = φ·x[k − 1] + √(1 − φ²)·w[k],   φ = exp(−Δt / correlation_time)

        where the w are independent and standard normal.
        """
        # NumPy freezes the legacy generator's stream, so a published seed keeps its flight.
        noise = np.random.RandomState(self.seed).standard_normal(len(durations)).tolist()
        if self.correlation_time:
            # From the middle of one step to the middle of the next.
            gaps = (durations[1:] + durations[:-1]) / 2
            for index, memory in enumerate(np.exp(-gaps / self.correlation_time).tolist(), 1):
                noise[index] = memory * noise[index - 1] + math.sqrt(1 - memory**2) * noise[index]
        factors: Array = 1 + self.demand_bias + self.demand_noise * np.array(noise)
        return np.maximum(factors, 0.0)
