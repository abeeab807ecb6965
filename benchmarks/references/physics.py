"""A mission's numbers as plain arrays, and a plant written apart from hemsim's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.maps import SpeedMaps
from hemsim.model.mission import Mission


@dataclass(frozen=True)
class Case:
    """Powers and energies are per system, in SI. Maps are constant, linear, quadratic."""

    mission: Mission
    mass: float
    energy: float
    drive: Array  # 3 by N: drive power against mass
    motor: Array  # 3 by N
    turbine_max: Array

    @classmethod
    def of(cls, mission: Mission) -> Case:
        steps, aircraft, train = mission.steps, mission.aircraft, mission.powertrain
        gravity, speed = mission.atmosphere.gravity, steps.airspeed
        force = steps.density * speed**2 * aircraft.wing_area / 2
        # Forces at three masses fix the quadratic without the η formulas.
        masses = aircraft.takeoff_mass * np.array([[0.0], [1.0], [2.0]])
        lift = masses * (speed * steps.path_angle_rate + gravity * steps.cos_path_angle)
        drag = force * np.polynomial.polynomial.polyval(lift / force, aircraft.polar)
        thrust = drag + masses * (steps.acceleration + gravity * steps.sin_path_angle)
        empty, once, twice = thrust * speed / train.count
        bend = np.maximum((empty - 2 * once + twice) / 2, 0)
        drive = np.array([empty, (once - empty - bend) / masses[1], bend / masses[1] ** 2])
        lapse = (steps.density / 1.225) ** train.turbine.lapse_exponent
        return cls(
            mission,
            aircraft.takeoff_mass,
            train.battery.capacity * train.battery.initial_soc,
            drive,
            _motor_maps(mission, once),
            train.turbine.power_range[1] * lapse,
        )

    def rest(self, start: int, mass: float, energy: float) -> Case:
        """The problem that MPC faces after `start` steps."""
        tails = {
            name: getattr(self, name)[..., start:] for name in ("drive", "motor", "turbine_max")
        }
        return replace(self, mass=mass, energy=energy, **tails)

    @property
    def count(self) -> int:
        return len(self.turbine_max)

    @property
    def turbine_min(self) -> Array:
        return np.minimum(self.mission.powertrain.turbine.power_range[0], self.turbine_max)

    @property
    def motor_min(self) -> Array:
        with np.errstate(divide="ignore"):
            vertex = -self.motor[1] / (2 * self.motor[2])
        return np.maximum(self.mission.powertrain.motor.power_range[0], vertex)

    @property
    def window(self) -> tuple[float, float, float]:
        """The least, the most and the least final energy."""
        battery = self.mission.powertrain.battery
        low, high = (battery.capacity * soc for soc in battery.soc_range)
        return low, high, max(low, battery.capacity * (self.mission.reserves.final_soc or 0))

    @property
    def power_scale(self) -> float:
        drive = np.polynomial.polynomial.polyval(self.mass, self.drive)
        return max(float(np.abs(drive).mean()), 0.1 * float(self.turbine_max.mean()))

    @property
    def fuel_scale(self) -> float:
        """The fuel that the turbines would burn at `power_scale` throughout."""
        train = self.mission.powertrain
        flow = quadratic(train.turbine.fuel_map.coefficients, self.power_scale)
        return flow * train.count * self.mission.steps.duration * self.count


def _motor_maps(mission: Mission, drive: Array) -> Array:
    losses, steps = mission.powertrain.motor.loss_map, mission.steps
    if not isinstance(losses, SpeedMaps):
        return np.outer(losses.coefficients, np.ones(len(steps)))
    fan = mission.powertrain.fan.speed_map
    table = np.array([each.coefficients for each in losses.maps])
    columns = []
    for power, altitude, speed in zip(drive, steps.altitude, steps.airspeed, strict=True):
        lines = zip(fan.powers, fan.corrected_speeds, strict=True)
        corrected = np.interp(altitude, fan.altitudes, [np.interp(power, *line) for line in lines])
        air = 288.15 - 0.0065 * min(altitude, 11000) + mission.atmosphere.isa_offset
        shaft = fan.scale * corrected * math.sqrt(air + speed**2 / 2010)
        columns.append([np.interp(shaft, losses.speeds, term) for term in table.T])
    return np.array(columns).T


class Flown(NamedTuple):
    fuel: float
    breach: float  # the worst broken limit, as a share of the power or energy scale


def fly(case: Case, powers: Array, mend: bool = False) -> Flown:
    """Fly battery powers, and measure how far they break any limit.

    They are flown exactly as given, unless `mend` raises each to the least that its step needs.
    """
    train, step = case.mission.powertrain, case.mission.steps.duration
    battery, fan = train.battery, train.fan
    low, high, final = case.window
    mass, energy, fuel, excess, outside = case.mass, case.energy, 0.0, 0.0, 0.0
    columns = (
        powers,
        case.drive.T,
        case.motor.T,
        case.motor_min,
        case.turbine_min,
        case.turbine_max,
    )
    for power, drive, motor, motor_min, idle, most in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        thrust = quadratic(drive, mass)
        shaft = max(thrust / fan.efficiency, thrust * fan.recovery_efficiency)
        if mend:
            if train.generator:
                least = quadratic(motor, max(shaft, motor_min)) - _root(
                    train.generator.coefficients, most
                )
            else:
                least = quadratic(motor, max(shaft - most, motor_min))
            least = _root((0.0, 1.0, -battery.loss_factor), least)
            power = max(power, least, -battery.max_charge_power, (energy - high) / step)
        energy -= step * power
        outside = max(outside, low - energy, energy - high)
        bus = power - battery.loss_factor * power**2
        excess = max(excess, power - battery.peak_power, -battery.max_charge_power - power)
        if train.generator:
            generator = train.generator.coefficients
            generated = quadratic(motor, max(shaft, motor_min)) - bus
            turbine = quadratic(generator, max(generated, _root(generator, idle)))
            excess = max(excess, shaft - train.motor.power_range[1])
        else:
            turbine = shaft - _root(motor, bus)
            excess = max(excess, quadratic(motor, motor_min) - bus)
            excess = max(excess, bus - quadratic(motor, train.motor.power_range[1]))
        excess = max(excess, turbine - most)
        burnt = (
            train.count
            * step
            * quadratic(train.turbine.fuel_map.coefficients, min(max(turbine, idle), most))
        )
        mass, fuel = mass - burnt, fuel + burnt
    outside = max(outside, final - energy)
    return Flown(fuel, max(excess / case.power_scale, outside / high))


def quadratic(terms: Any, x: Any) -> Any:
    return terms[0] + terms[1] * x + terms[2] * x * x


def _root(terms: tuple[float, float, float], y: float) -> float:
    constant, linear, bend = terms
    discriminant = linear**2 + 4 * bend * (y - constant)
    if discriminant < 0:
        return -linear / (2 * bend)
    return 2 * (y - constant) / (linear + math.sqrt(discriminant))
