"""One propulsion system, of which the aircraft has `count`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from hemsim.model.arrays import Array, Quadratics
from hemsim.model.battery import Battery
from hemsim.model.fan import Fan
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.stops import Stops
from hemsim.model.turbine import Turbine

Topology = Literal["parallel", "series", "conventional", "electric", "turboelectric"]


@dataclass(frozen=True)
class Motor:
    power_range: tuple[float, float]
    loss_map: Map | SpeedMaps
    gear_ratio: float = 1.0  # its turns for one of the fan's

    def coefficients(self, speeds: Array | None) -> Quadratics:
        """Electrical input against shaft output, at each step's fan speed."""
        if isinstance(self.loss_map, Map):
            return self.loss_map.coefficients
        assert speeds is not None  # the loader asks for shaft speeds with such a table
        return self.loss_map.coefficients_at(speeds * self.gear_ratio)


@dataclass(frozen=True)
class Powertrain:
    count: int
    fan: Fan
    turbine: Turbine | None
    motor: Motor | None = None
    battery: Battery | None = None
    generator: Map | None = None
    accessory_power: float = 0.0
    stops: Stops | None = None

    @property
    def series(self) -> bool:
        """Whether the motor alone turns the fan."""
        return self.turbine is None or self.generator is not None

    @property
    def topology(self) -> Topology:
        if self.turbine is None:
            return "electric"
        if self.battery is None:
            return "turboelectric" if self.series else "conventional"
        return "series" if self.series else "parallel"

    @property
    def hybrid(self) -> bool:
        """Whether there is any power to split."""
        return self.turbine is not None and self.battery is not None

    def turbine_only(self) -> Powertrain:
        return replace(self, motor=None, battery=None, generator=None)
