"""The standard atmosphere to 20 km (ISO 2533), and airspeeds in it.

The air is a perfect gas at rest, whose temperature falls steadily up to the tropopause and is
constant above it. Altitudes are pressure altitudes in m. So an offset from the standard day changes
the temperature and the density at an altitude, and leaves the pressure as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hemsim.model.arrays import Array, Mask

STANDARD_GRAVITY = 9.80665  # m/s²
GAS_CONSTANT = 287.05287  # J/(kg K)
HEAT_RATIO = 1.4
SEA_LEVEL_TEMPERATURE = 288.15  # K
SEA_LEVEL_PRESSURE = 101325.0  # Pa
SEA_LEVEL_DENSITY = 1.225  # kg/m³
LAPSE_RATE = 0.0065  # K/m
TROPOPAUSE = 11000.0  # m
LOWEST_ALTITUDE = -2000.0  # m
HIGHEST_ALTITUDE = 20000.0  # m

SpeedKind = Literal["tas", "eas", "cas", "mach"]


def is_outside(altitude: Array) -> Mask:
    """Return which of these altitudes lie beyond the atmosphere that is modelled."""
    return (altitude < LOWEST_ALTITUDE) | (altitude > HIGHEST_ALTITUDE)


def standard_temperature(altitude: Array) -> Array:
    """T = T₀ − L·h in K, up to the tropopause."""
    return SEA_LEVEL_TEMPERATURE - LAPSE_RATE * np.minimum(altitude, TROPOPAUSE)


def sound_speed(temperature: Array) -> Array:
    """a = √(γ·R·T) in m/s."""
    return np.sqrt(HEAT_RATIO * GAS_CONSTANT * temperature)


def pressure(altitude: Array) -> Array:
    """In Pa, from the hydrostatic equation dp/dh = −ρ·g with ρ = p/(R·T):

    p = p₀·(T/T₀)^(g/(R·L)),   and Δh above the tropopause that times exp(−g·Δh/(R·T))
    """
    temperature = standard_temperature(altitude)
    exponent = STANDARD_GRAVITY / (GAS_CONSTANT * LAPSE_RATE)
    above = np.maximum(altitude - TROPOPAUSE, 0.0)
    decay = np.exp(-STANDARD_GRAVITY * above / (GAS_CONSTANT * temperature))
    return np.asarray(
        SEA_LEVEL_PRESSURE * (temperature / SEA_LEVEL_TEMPERATURE) ** exponent * decay
    )


@dataclass(frozen=True)
class Atmosphere:
    """The air along the flight. A `fixed_density` replaces the density and nothing else."""

    fixed_density: float | None = None
    isa_offset: float = 0.0
    headwind: float = 0.0
    gravity: float = STANDARD_GRAVITY

    def temperature(self, altitude: Array) -> Array:
        return standard_temperature(altitude) + self.isa_offset

    def density(self, altitude: Array, temperature: Array | None = None) -> Array:
        """ρ = p/(R·T) in kg/m³. A recorded `temperature` in K replaces this day's."""
        if self.fixed_density is not None:
            return np.full_like(altitude, self.fixed_density)
        if temperature is None:
            temperature = self.temperature(altitude)
        return pressure(altitude) / (GAS_CONSTANT * temperature)

    def sound_speed(self, altitude: Array) -> Array:
        return sound_speed(self.temperature(altitude))

    def true_airspeed(self, kind: SpeedKind, speed: float | Array, altitude: Array) -> Array:
        """TAS in m/s, from a speed in m/s or from a Mach number M.

        From EAS it is EAS·√(ρ₀/ρ). CAS is the speed that gives the same impact pressure q at
        standard sea level, by the subsonic pitot equation q = p·((1 + M²/5)^3.5 − 1).
        """
        if kind == "tas":
            return np.zeros_like(altitude) + speed
        if kind == "eas":
            return speed * np.sqrt(SEA_LEVEL_DENSITY / self.density(altitude))
        if kind == "mach":
            return speed * self.sound_speed(altitude)
        sea_level_mach_squared = speed**2 / (HEAT_RATIO * GAS_CONSTANT * SEA_LEVEL_TEMPERATURE)
        impact = SEA_LEVEL_PRESSURE * ((1 + sea_level_mach_squared / 5) ** 3.5 - 1)
        mach = np.sqrt(5 * ((impact / pressure(altitude) + 1) ** (1 / 3.5) - 1))
        return np.asarray(mach * self.sound_speed(altitude))
