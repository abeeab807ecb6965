"""A mission's numbers as plain arrays, and a plant written apart from hemsim's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import Battery
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.mission import Mission
from hemsim.model.segments import Runway
from hemsim.model.turbine import TurbineHealth

_NO_BATTERY = Battery(0.0, (0.0, 0.0), 0.0, max_discharge_power=0.0)
_IDENTITY = (0.0, 1.0, 0.0)
# The fields that have a value for each step.
_PER_STEP = (
    "durations",
    "drive",
    "gains",
    "motor",
    "generator",
    "fuel",
    "turbine_min",
    "turbine_max",
)


@dataclass(frozen=True)
class Case:
    """Powers and energies are per system, in SI. Maps are constant, linear, quadratic, by N."""

    mission: Mission
    mass: float
    energy: float
    final: float  # the least energy to end with
    durations: Array
    drive: Array  # drive power against mass
    gains: Array  # 2 by N: shaft power per positive and per negative drive power
    motor: Array
    generator: Array
    fuel: Array
    turbine_min: Array
    turbine_max: Array

    @classmethod
    def of(cls, mission: Mission, running: Array | None = None) -> Case:
        """The block and any reserves, with this many turbines running at each step."""
        steps, train = mission.steps, mission.powertrain
        ones, battery, turbine = np.ones(len(steps)), train.battery or _NO_BATTERY, train.turbine
        gains = np.outer((1 / train.fan.efficiency, train.fan.recovery_efficiency), ones)
        share = ones * bool(turbine)
        for regime, part in steps.parts:
            if regime.power_from != "wing":
                gains[:, part] = 1.0
            if regime.turbine is False:
                share[part] = 0.0
        if running is not None:
            share = running / train.count

        def shared(terms: tuple[float, float, float]) -> Array:
            bend = np.divide(terms[2], share, out=0 * share, where=share > 0)
            return np.array([terms[0] * share, terms[1] * ones, bend])

        idle, most = turbine.power_range if turbine else (0.0, 0.0)
        most = most * (steps.density / 1.225) ** (turbine.lapse_exponent if turbine else 0)
        health = turbine.health if turbine else TurbineHealth()
        most = most * health.power
        fuel = shared(turbine.fuel_map.coefficients if turbine else (0.0, 1e-7, 0.0))
        drive = _drive_power(mission)
        return cls(
            mission=mission,
            mass=mission.aircraft.takeoff_mass,
            energy=battery.capacity * battery.initial_soc,
            final=battery.capacity * max(battery.soc_range[0], mission.reserves.final_soc or 0),
            durations=steps.durations,
            drive=drive,
            gains=gains,
            motor=_motor_maps(mission, quadratic(drive, mission.aircraft.takeoff_mass)),
            generator=shared(train.generator.coefficients if train.generator else _IDENTITY),
            fuel=health.fuel_flow * fuel,
            turbine_min=share * np.minimum(idle, most),
            turbine_max=share * most,
        )

    def rest(self, start: int, mass: float, energy: float) -> Case:
        """The problem that MPC faces after `start` steps."""
        tails = {name: getattr(self, name)[..., start:] for name in _PER_STEP}
        return replace(self, mass=mass, energy=energy, **tails)

    def block(self, final: float) -> Case:
        heads = {name: getattr(self, name)[..., : self.mission.steps.block] for name in _PER_STEP}
        return replace(self, final=final, **heads)

    @property
    def count(self) -> int:
        return len(self.turbine_max)

    @property
    def battery(self) -> Battery:
        return self.mission.powertrain.battery or _NO_BATTERY

    @property
    def series(self) -> bool:
        return self.mission.powertrain.topology in ("series", "electric", "turboelectric")

    @property
    def motor_max(self) -> float:
        motor = self.mission.powertrain.motor
        return motor.power_range[1] if motor else 0.0

    @property
    def motor_min(self) -> Array:
        motor = self.mission.powertrain.motor
        with np.errstate(divide="ignore"):
            vertex = -self.motor[1] / (2 * self.motor[2])
        return np.maximum(motor.power_range[0] if motor else 0.0, vertex)

    @property
    def window(self) -> tuple[float, float, float]:
        """The least, the most and the least final energy."""
        low, high = (self.battery.capacity * soc for soc in self.battery.soc_range)
        return low, high, self.final

    @property
    def price(self) -> float:
        """The kg of fuel that count as much as a J from every system's battery."""
        accounts, train = self.mission.accounting, self.mission.powertrain
        if accounts.objective == "fuel" or not train.turbine or not train.battery:
            return 0.0
        fuel, grid = {
            "energy": (accounts.fuel_energy, 1.0),
            "co2": (accounts.fuel_co2, accounts.grid_co2),
            "cost": (accounts.fuel_price, accounts.electricity_price),
        }[accounts.objective]
        return train.count * grid / (accounts.charging_efficiency * fuel)

    @property
    def power_scale(self) -> float:
        drive = quadratic(self.drive, self.mass)
        return max(float(np.abs(drive).mean()), 0.1 * float(self.turbine_max.mean()))

    @property
    def fuel_scale(self) -> float:
        """The fuel that the turbines would burn at `power_scale` throughout."""
        flows = quadratic(self.fuel, self.power_scale)
        return float(flows @ self.durations) * self.mission.powertrain.count


def takeoff_power(mission: Mission, runway: Runway, density: Array) -> Array:
    """Return the shaft power over mass squared, in W/kg², by Roskam's fit of take-off distance."""
    parameter = np.roots([0.0149, 8.134, -runway.distance / 0.3048]).max()
    pounds = mission.atmosphere.gravity / 9.80665 / 0.45359237  # the weight of 1 kg
    wing_loading = pounds / (mission.aircraft.wing.area / 0.3048**2)
    power_loading = parameter * density / 1.225 * runway.cl_max / wing_loading  # lb/hp
    return 745.699872 * pounds / power_loading


def _drive_power(mission: Mission) -> Array:
    """Forces at three masses fix the quadratic without the η formulas."""
    steps, aircraft = mission.steps, mission.aircraft
    gravity, speed = mission.atmosphere.gravity, np.where(steps.on_wing, steps.airspeed, 1.0)
    force = steps.density * speed**2 * aircraft.wing.area / 2
    masses = aircraft.takeoff_mass * np.array([[0.0], [1.0], [2.0]])
    lift = masses * (speed * steps.path_angle_rate + gravity * steps.cos_path_angle)
    drag = force * np.polynomial.polynomial.polyval(lift / force, aircraft.wing.polar)
    power = (drag + masses * (steps.acceleration + gravity * steps.sin_path_angle)) * speed
    is_curved = steps.on_wing.copy()
    for regime, part in steps.parts:
        if regime.power_from == "rotor":
            raise ValueError("hover is not quadratic in mass")
        power[:, part] += regime.extra_drag * (force * speed)[part]
        if regime.power_from == "given":
            power[:, part] = regime.power + regime.power_per_mass * masses
        if regime.runway:
            power[:, part] = takeoff_power(mission, regime.runway, steps.density[part]) * masses**2
            is_curved[part] = True
    empty, once, twice = power / mission.powertrain.count
    bend = np.maximum((empty - 2 * once + twice) / 2, 0) * is_curved
    return np.array([empty, (once - empty - bend) / masses[1], bend / masses[1] ** 2])


def _motor_maps(mission: Mission, drive: Array) -> Array:
    motor, steps = mission.powertrain.motor, mission.steps
    losses = motor.loss_map if motor else Map()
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
    energy: float  # at the end
    cost: float  # kg: the fuel, and the battery energy at its price


def fly(case: Case, powers: Array, mend: bool = False) -> Flown:
    """Fly battery powers, and measure how far they break any limit.

    They are flown exactly as given, unless `mend` raises each to the least that its step needs.
    """
    train, battery = case.mission.powertrain, case.battery
    low, high, final = case.window
    mass, energy, fuel, excess, outside = case.mass, case.energy, 0.0, 0.0, 0.0
    series, motor_max, accessories = case.series, case.motor_max, train.accessory_power
    columns = (powers, case.motor_min, *(getattr(case, name).T for name in _PER_STEP))
    for power, motor_min, step, drive, gains, motor, generator, fuel_map, idle, most in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        thrust = quadratic(drive, mass)
        shaft = max(thrust * gains[0], thrust * gains[1]) + accessories * (not series)
        drawn = quadratic(motor, max(shaft, motor_min)) + accessories
        if mend:
            if series:
                least = drawn - _root(generator, most)
            else:
                least = quadratic(motor, max(shaft - most, motor_min))
            least = _root((0.0, 1.0, -battery.loss_factor), least) if train.battery else 0.0
            power = max(power, least, -battery.max_charge_power, (energy - high) / step)
        energy -= step * power
        outside = max(outside, low - energy, energy - high)
        bus = power - battery.loss_factor * power**2
        excess = max(excess, power - battery.peak_power, -battery.max_charge_power - power)
        if series:
            turbine = quadratic(generator, max(drawn - bus, _root(generator, idle)))
            excess = max(excess, shaft - motor_max)
        else:
            turbine = shaft - _root(motor, bus)
            excess = max(excess, quadratic(motor, motor_min) - bus)
            excess = max(excess, bus - quadratic(motor, motor_max))
        excess = max(excess, turbine - most)
        burnt = train.count * step * quadratic(fuel_map, min(max(turbine, idle), most))
        mass, fuel = mass - burnt, fuel + burnt
    outside = max(outside, final - energy)
    breach = max(excess / case.power_scale, outside / (high or 1.0))
    return Flown(fuel, breach, energy, fuel + case.price * (case.energy - energy))


def quadratic(terms: Any, x: Any) -> Any:
    return terms[0] + terms[1] * x + terms[2] * x * x


def _root(terms: tuple[float, float, float], y: float) -> float:
    constant, linear, bend = terms
    discriminant = linear**2 + 4 * bend * (y - constant)
    if discriminant < 0:
        return -linear / (2 * bend)
    return 2 * (y - constant) / (linear + math.sqrt(discriminant))
