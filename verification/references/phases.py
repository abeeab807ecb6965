"""A mission's flight and the branches of its failures, as plain numbers.

A `Phase` is a run of steps and the parts that work in it. Power is pooled: with a turbines giving
G, b motors giving M and c batteries delivering B, the whole aircraft's shaft power S is met by

    parallel   a·G + b·M ≥ S + accessories,        c·B = b·h(M)
    series     a·h_gen⁻¹(G) + c·B ≥ b·h(S/b) + accessories

Of hemsim this takes the parsed inputs and the sampled steps. It covers fuel and loss maps, a fixed
fan efficiency or an actuator disc, and hover. It has no decks, propeller maps or shaft speeds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.model.powertrain import Powertrain
from hemsim.model.steps import Steps, sample
from verification.references.cell import Pack
from verification.references.physics import quadratic, takeoff_power

Terms = tuple[float, float, float]


class Parts(NamedTuple):
    """How many of each work, in the whole aircraft."""

    turbines: int
    batteries: int
    motors: int
    fans: int

    @classmethod
    def of(cls, train: Powertrain, lose: str = "system", lost: int = 0) -> Parts:
        cut_off = train.series and train.count > 1 and not train.shared_bus
        if cut_off or not train.motor or (lose == "fan" and not train.shared_bus):
            lose = "system"
        gone = {
            "system": (1, 1, 1, 1),
            "turbine": (1, 0, 0, 0),
            "battery": (0, 1, not train.series, 0),
            "fan": (0, 0, 1, 1),
        }[lose]
        fitted = zip((train.turbine, train.battery, train.motor, True), gone, strict=True)
        return cls(*(train.count - lost * goes if part else 0 for part, goes in fitted))


class Conditions(NamedTuple):
    """What differs between steps, in SI units: a value each, as arrays, or for one as floats."""

    duration: Any
    drag: Any  # the drive power on the wing is drag + climb·m + induced·m²
    climb: Any
    induced: Any
    disc: Any  # 1 / (2·ρ·A·v³) of all the propellers together, or 0 with a fixed efficiency
    given: Any  # shaft power, and below it shaft power per kg and per kg²
    given_per_mass: Any
    given_per_mass_squared: Any
    hovering: Any  # g / figure of merit in a hover, and else 0
    half_rise: Any
    rotor: Any  # g / (2·ρ·A)
    turbines: Any  # how many run
    idle: Any  # of one turbine
    most: Any
    correction: Any  # δ·√θ under the corrected fuel law, and else 1
    start_fuel: Any  # kg
    motor_max: Any
    rise_per_watt: Any
    doubt: Any  # the share by which the fans take more power, and recover less


@dataclass(frozen=True)
class Phase:
    """The flight with its reserves, or a branch that leaves it at `edge`."""

    name: str
    train: Powertrain
    parts: Parts
    pack: Pack | None
    conditions: Conditions
    min_soc: float
    edge: int = 0
    burns: Array | None = None  # the kg that each step loses, if that is not left to the turbines

    def __len__(self) -> int:
        return len(self.conditions.duration)

    @property
    def accessories(self) -> float:
        return self.train.count * self.train.accessory_power

    @property
    def motor(self) -> Terms:
        return self.train.motor.loss_map.coefficients if self.parts.motors else (0.0, 1.0, 0.0)

    @property
    def motor_min(self) -> float:
        """Its own minimum, or where its map stops rising."""
        _, linear, bend = self.motor
        lowest = self.train.motor.power_range[0] if self.parts.motors else 0.0
        return max(lowest, -linear / (2 * bend)) if bend else lowest

    @property
    def generator(self) -> Terms:
        return self.train.generator.coefficients if self.train.generator else (0.0, 1.0, 0.0)

    def shaft_power(self, at: Conditions, mass: Any) -> Any:
        """The whole aircraft's, by momentum theory for a disc and for a rotor."""
        fan = self.train.fan
        drive = at.drag + mass * (at.climb + mass * at.induced)
        pushing = larger(drive, 0.0)
        aloft = pushing * (0.5 + (0.25 + pushing * at.disc) ** 0.5) / fan.efficiency
        hover = at.hovering * mass * (at.half_rise + (at.half_rise**2 + at.rotor * mass) ** 0.5)
        recovered = fan.recovery_efficiency * (drive - pushing)
        given = at.given + mass * (at.given_per_mass + mass * at.given_per_mass_squared)
        return (1 + at.doubt) * (aloft + hover + given) + (1 - at.doubt) * recovered

    def motor_power(self, shaft: Any) -> Any:
        """Of each motor, in series."""
        return larger(shaft / self.parts.motors, self.motor_min)

    def demand(self, shaft: Any) -> Any:
        """What the sources must give together: at the bus in series, and else at the shaft."""
        if not self.train.series:
            return shaft + self.accessories
        return self.parts.motors * quadratic(self.motor, self.motor_power(shaft)) + self.accessories

    def fuel_flow(self, at: Conditions, power: Any) -> Any:
        """In kg/s, of all the turbines that run, at this power each."""
        turbine = self.train.turbine
        new = at.correction * quadratic(turbine.fuel_map.coefficients, power / at.correction)
        return at.turbines * turbine.health.fuel_flow * new


def larger(first: Any, second: Any) -> Any:
    """The maximum, of floats, arrays or CasADi expressions alike."""
    return (first + second + abs(first - second)) / 2


def output(terms: Terms, intake: Any) -> Any:
    """The inverse of a machine's map, on its rising side."""
    constant, linear, bend = terms
    if not bend:
        return (intake - constant) / linear
    discriminant = larger(linear**2 + 4 * bend * (intake - constant), 0.0)
    return 2 * (intake - constant) / (linear + discriminant**0.5)


def phases_of(mission: Mission, running: Array | None = None) -> list[Phase]:
    """The flight, with this many turbines running at each step, and then every branch."""
    train, steps, pack = mission.powertrain, mission.steps, Pack.of(mission.powertrain)
    whole, lowest = Parts.of(train), pack.soc_range[0] if pack else 0.0
    if running is None:
        running = np.full(len(steps), float(whole.turbines))
        for regime, part in steps.parts:
            running[part] *= regime.turbine is not False
    before = np.append(whole.turbines, running)  # at each edge
    conditions = _conditions(mission, steps, whole, running, np.maximum(np.diff(before), 0), pack)
    phases = [Phase("the flight", train, whole, pack, conditions, lowest)]
    for failure in mission.failures:
        left = Parts.of(train, failure.lose, failure.count)
        own = pack if left.batteries else None
        floor = lowest if failure.min_soc is None else failure.min_soc
        for edge in _edges(mission, failure):
            path = failure.flight_from(float(steps.edge_altitude[edge]), mission.atmosphere)
            if path is None:
                continue
            branch = sample(path, mission.atmosphere, mission.simulation)
            starts = np.zeros(len(branch))
            starts[0] = min(whole.turbines - before[edge], left.turbines)
            turbines = np.full(len(branch), float(left.turbines))
            conditions = _conditions(mission, branch, left, turbines, starts, own)
            phases.append(Phase(failure.name, train, left, own, conditions, floor, edge))
    return phases


def _edges(mission: Mission, failure: Failure) -> list[int]:
    times, edges = mission.steps.edge_time, set()
    for span in (mission.spans[index] for index in failure.spans):
        first, last = (int(np.abs(times - time).argmin()) for time in (span.start, span.end))
        edges.update(range(first if failure.during else last, last + 1))
    return sorted(edges)


def _conditions(
    mission: Mission, steps: Steps, parts: Parts, running: Array, starts: Array, pack: Pack | None
) -> Conditions:
    aircraft, train, gravity = mission.aircraft, mission.powertrain, mission.atmosphere.gravity
    given, per_mass, per_mass_squared, extra_drag, hovering = np.zeros((5, len(steps)))
    turbine_boost, motor_boost, rotor = np.ones((3, len(steps)))
    for regime, part in steps.parts:
        given[part], per_mass[part] = regime.power, regime.power_per_mass
        turbine_boost[part], motor_boost[part] = regime.turbine_boost, regime.motor_boost
        extra_drag[part] = regime.extra_drag
        if regime.runway:
            per_mass_squared[part] = takeoff_power(mission, regime.runway, steps.density[part])
        if regime.power_from == "rotor":
            area = aircraft.rotor.disk_area * parts.fans / train.count
            hovering[part] = gravity / aircraft.rotor.figure_of_merit
            rotor[part] = gravity / (2 * steps.density[part] * area)

    speed, wing = np.where(steps.on_wing, steps.airspeed, 1.0), aircraft.wing
    force = steps.density * speed**2 * wing.area / 2
    lift = (speed * steps.path_angle_rate + gravity * steps.cos_path_angle) / force  # CL per kg
    along = steps.acceleration + gravity * steps.sin_path_angle
    drive = (steps.on_wing * speed) * np.array(
        [
            force * (wing.polar[0] + extra_drag),
            along + force * wing.polar[1] * lift,
            force * wing.polar[2] * lift**2,
        ]
    )
    disc = 0 * speed
    if train.fan.propeller:
        area = parts.fans * math.pi * train.fan.propeller.diameter**2 / 4
        disc = steps.on_wing / (2 * steps.density * area * speed**3)

    idle, rating = train.turbine.power_range if train.turbine else (0.0, 0.0)
    lapse, correction = _thin_air(mission, steps)
    most = rating * lapse * turbine_boost * (train.turbine.health.power if train.turbine else 1.0)
    return Conditions(
        steps.durations,
        *drive,
        disc,
        given,
        per_mass,
        per_mass_squared,
        hovering,
        np.maximum(steps.climb, 0) / 2,
        rotor,
        running,
        np.minimum(idle, most),
        most,
        correction,
        starts * (train.stops.start_fuel if train.stops else 0.0),
        motor_boost * (train.motor.power_range[1] if parts.motors else 0.0),
        pack.heat.rise_per_watt(steps.durations) if pack and pack.heat else 0 * speed,
        0 * speed,
    )


def _thin_air(mission: Mission, steps: Steps) -> tuple[Array, Array]:
    """The share of its rating that a turbine has, and the corrected fuel law's δ·√θ."""
    turbine, ones = mission.powertrain.turbine, np.ones(len(steps))
    if turbine is None:
        return ones, ones
    sigma, theta = steps.density / 1.225, steps.temperature / 288.15
    correction = sigma * theta**1.5 if turbine.corrected else ones
    hot_day = 1.0
    if turbine.temperature_lapse is not None:
        standard = 288.15 - 0.0065 * np.minimum(steps.altitude, 11000)
        sigma = sigma * steps.temperature / standard
        hot_day = 1 - turbine.temperature_lapse * (steps.temperature - standard)
    if turbine.critical_altitude is None:
        return hot_day * sigma**turbine.lapse_exponent, correction
    critical = (1 - 0.0065 * turbine.critical_altitude / 288.15) ** 4.25588
    return np.minimum(hot_day * (sigma / critical) ** turbine.lapse_exponent, 1.0), correction


class Rates(NamedTuple):
    """The objective for each kg of fuel, each J that the batteries lose, and each J drawn.

    `fixed` is what the block's duration costs, whatever the plan.
    """

    fuel: float
    energy: float
    wear: float
    fixed: float

    @classmethod
    def of(cls, mission: Mission, pack: Pack | None) -> Rates:
        accounts = mission.accounting
        fuel, grid, wear = {
            "fuel": (1.0, 0.0, 0.0),
            "energy": (accounts.fuel_energy / 1e6, 1e-6, 0.0),
            "co2": (accounts.fuel_co2, accounts.grid_co2, pack and pack.wear_co2),
            "cost": (accounts.fuel_price, accounts.electricity_price, pack and pack.wear_price),
        }[accounts.objective]
        fixed = (
            accounts.time_price * mission.flight.duration if accounts.objective == "cost" else 0.0
        )
        return cls(fuel or 0.0, (grid or 0.0) / accounts.charging_efficiency, wear or 0.0, fixed)
