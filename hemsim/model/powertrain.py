"""One propulsion system, of which the aircraft has `count`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

from hemsim.model.arrays import Array
from hemsim.model.atmosphere import SEA_LEVEL_DENSITY
from hemsim.model.fan import Fan
from hemsim.model.maps import Map, SpeedMaps

Topology = Literal["parallel", "series", "conventional"]


@dataclass(frozen=True)
class Turbine:
    power_range: tuple[float, float]
    fuel_map: Map
    lapse_exponent: float = 0.0

    def max_power(self, density: Array) -> Array:
        return self.power_range[1] * (density / SEA_LEVEL_DENSITY) ** self.lapse_exponent


@dataclass(frozen=True)
class Motor:
    power_range: tuple[float, float]
    loss_map: Map | SpeedMaps


@dataclass(frozen=True)
class Battery:
    """A constant voltage behind a resistance. Power limits apply to the chemical power P_b."""

    capacity: float
    soc_range: tuple[float, float]
    initial_soc: float
    loss_factor: float = 0.0  # R/U², in 1/W
    max_charge_power: float = 0.0
    max_discharge_power: float = math.inf

    @property
    def peak_power(self) -> float:
        """The discharge limit, or U²/2R, past which more current delivers less."""
        matched = 1 / (2 * self.loss_factor) if self.loss_factor else math.inf
        return min(self.max_discharge_power, matched)


@dataclass(frozen=True)
class Powertrain:
    count: int
    fan: Fan
    turbine: Turbine
    motor: Motor | None = None
    battery: Battery | None = None
    generator: Map | None = None

    @property
    def topology(self) -> Topology:
        if self.battery is None:
            return "conventional"
        return "parallel" if self.generator is None else "series"

    def turbine_only(self) -> Powertrain:
        return replace(self, motor=None, battery=None, generator=None)
