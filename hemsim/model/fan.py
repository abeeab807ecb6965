"""The fan or propeller: the shaft power that each step's drive power needs, and the shaft's speed.

Drive power is thrust times airspeed, P = T·v, and is a quadratic in the aircraft's mass. With one
efficiency η the shaft power is S = P/η. With a propeller model S is no longer a quadratic, so a
convex one is fitted to it over the masses that the step can have, and the problem stays convex.
The map of shaft speed is that of the paper's Section VI-A. Units are SI.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemsim.model.aircraft import MassRange
from hemsim.model.arrays import Array, PerStep, quadratic_at
from hemsim.model.atmosphere import sound_speed
from hemsim.model.propeller import FixedPitchPropeller, Inflow, Propeller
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
    propeller: Propeller | None = None

    def demand(self, steps: Steps, drive: Array, masses: Callable[[], MassRange]) -> Demand:
        """From each step's drive power P as a quadratic in mass.

        S = P/η where P > 0, and S = recovery_efficiency·P where the air drives the fan.
        """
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
        if isinstance(self.propeller, FixedPitchPropeller):
            # Off the wing the drive power is already shaft power, and there may be no airspeed.
            air = Inflow(steps.airspeed, steps.density, sound_speed(steps.temperature))
            thrust = drive_power / np.where(steps.on_wing, steps.airspeed, np.inf)
            flying = self.propeller.turns_for_thrust(thrust, air)
            driven = self.propeller.turns_for_power(drive_power, air)
            return 2 * math.pi * np.where(steps.on_wing, flying, driven)
        if self.speed_map is None:
            return None if self.speed is None else np.full(len(steps), self.speed)
        return self.speed_map.shaft_speed(
            steps.altitude, drive_power, steps.airspeed, steps.temperature
        )
