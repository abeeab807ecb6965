"""The fan or propeller: its efficiency, and its shaft speed (the paper's Section VI-A)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemsim.model.aircraft import MassRange
from hemsim.model.arrays import Array, PerStep, quadratic_at
from hemsim.model.propeller import ActuatorDisc, Inflow, MappedPropeller
from hemsim.model.steps import Steps

AIR_SPECIFIC_HEAT = 1005.0  # J/(kg K)
_SLIGHT = 1e-9  # W


class Demand(NamedTuple):
    """Shaft power is a quadratic in mass, times one gain where it is positive and one where not."""

    quadratic: Array  # 3 by N
    thrust_gain: PerStep
    recovery_gain: PerStep


@dataclass(frozen=True, eq=False)
class FanMap:
    """Corrected speed Ω against drive power, on one line for each of several rising altitudes.

    `scale` turns Ω·√T into rad/s, with T the inlet temperature in K.
    """

    altitudes: Array
    powers: tuple[Array, ...]
    corrected_speeds: tuple[Array, ...]
    scale: float

    def shaft_speed(self, altitude: Array, power: Array, airspeed: Array, air: Array) -> Array:
        """ω = scale · Ω · √(T + v²/2c_p) in rad/s, for air at T kelvin. Ω holds at the edges."""
        corrected = np.zeros_like(power)
        lines = zip(np.eye(len(self.altitudes)), self.powers, self.corrected_speeds, strict=True)
        for unit, powers, speeds in lines:
            corrected += np.interp(altitude, self.altitudes, unit) * np.interp(
                power, powers, speeds
            )
        inlet = air + airspeed**2 / (2 * AIR_SPECIFIC_HEAT)
        return np.asarray(self.scale * corrected * np.sqrt(inlet))

    def measured_at(self, altitude: Array) -> tuple[Array, Array]:
        """The lowest and highest tabled power at each altitude."""
        lowest = np.interp(altitude, self.altitudes, [line[0] for line in self.powers])
        return lowest, np.interp(altitude, self.altitudes, [line[-1] for line in self.powers])


@dataclass(frozen=True)
class Fan:
    """With a `propeller`, `efficiency` is only the best that it reaches. `speed` is in rad/s."""

    efficiency: float = 1.0
    recovery_efficiency: float = 0.0
    speed_map: FanMap | None = None
    speed_range: tuple[float, float] | None = None
    speed: float | None = None
    propeller: ActuatorDisc | MappedPropeller | None = None

    def demand(self, steps: Steps, drive: Array, masses: Callable[[], MassRange]) -> Demand:
        """From each step's drive power as a quadratic in mass."""
        wing, propeller = steps.on_wing, self.propeller
        thrust: PerStep = 1 / self.efficiency
        recovery: PerStep = self.recovery_efficiency
        if propeller or steps.parts:  # off the wing the drive power is already shaft power
            thrust, recovery = np.where(wing, thrust, 1.0), np.where(wing, recovery, 1.0)
        if not (propeller and wing.any()):
            return Demand(drive, thrust, recovery)

        # The gain is that of a vanishing thrust, so what is fitted has no corner where it ends.
        air, on_wing = Inflow.of(steps), drive[:, wing]
        gain = propeller.shaft_power(_SLIGHT / air.speed, air) / _SLIGHT

        def equivalent(mass: Array) -> Array:
            power = quadratic_at(on_wing, mass)
            shaft = propeller.shaft_power(np.maximum(power, 0.0) / air.speed, air)
            return np.where(power > 0, shaft / gain, power)

        fitted, gains = drive.copy(), np.ones(len(steps))
        fitted[:, wing], gains[wing] = masses().within(wing).fit(equivalent), gain
        return Demand(fitted, gains, recovery)

    def shaft_speeds(self, steps: Steps, drive_power: Array) -> Array | None:
        """In rad/s, if they are known."""
        if self.speed_map is None:
            return None if self.speed is None else np.full(len(steps), self.speed)
        return self.speed_map.shaft_speed(
            steps.altitude, drive_power, steps.airspeed, steps.temperature
        )
