"""Seeded random missions, from 5 kg drones to 200 t aircraft."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hemsim.model.aircraft import Aircraft, Wing
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.battery import Battery
from hemsim.model.curve import Curve
from hemsim.model.disturbance import Disturbance
from hemsim.model.fan import Fan, FanMap
from hemsim.model.flight import Flight
from hemsim.model.maps import Map, SpeedMaps
from hemsim.model.mission import Mission, PaperSolver, Reserves, Rules, Solver
from hemsim.model.powertrain import Motor, Powertrain
from hemsim.model.steps import Simulation
from hemsim.model.turbine import Turbine
from verification.common import plan


class Dice:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def even(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def spread(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return math.exp(self.even(math.log(low), math.log(high)))

    def chance(self, share: float) -> bool:
        return self.even(0, 1) < share

    def pick(self, *choices: Any) -> Any:
        return choices[int(self.even(0, len(choices)))]

    def maybe(self, share: float, low: float, high: float) -> float:
        return self.spread(low, high) if self.chance(share) else 0.0


def random_mission(seed: int, most_steps: int = 3600) -> Mission:
    """The name lists the hard features that the mission was given."""
    dice = Dice(seed)
    mission = _airframe(dice, most_steps)
    mission = _with_powertrain(dice, mission)
    if dice.chance(0.3):
        mission = _near_smallest_battery(dice, mission)
    return mission


def _airframe(dice: Dice, most_steps: int) -> Mission:
    mass = dice.spread(5, 200e3)
    speed = 22 * (mass / 5) ** 0.21 * dice.even(0.8, 1.15)
    duration = dice.spread(900, 4 * 3600)
    steepest = dice.even(0.02, 0.2)  # well past the glide slope, so that demand goes negative
    ceiling = min(11000, steepest * speed * duration / 3) * dice.even(0.3, 1)
    points = 4 if dice.chance(0.6) else int(dice.spread(5, 80))
    times = np.linspace(0, duration, points)
    heights = np.array([0, 1, 1, 0.0])
    times[-2] = (
        max(times[-2], duration - ceiling / (steepest * speed)) if points == 4 else times[-2]
    )
    if points > 4:  # a saw-tooth, which works the battery up and down
        heights = dice.generator.uniform(0, 1, points) * min(
            1, steepest * speed * times[1] / ceiling
        )
    smooth = dice.chance(0.5)
    flight = Flight(
        Curve(times, ceiling * heights, smooth),
        Curve(times, speed * (1 - dice.generator.uniform(0, 1 / points, points)), smooth),
        duration,
    )
    area = 2 * mass * 9.81 / (0.8 * speed**2 * dice.even(0.3, 0.8))
    count = round(dice.spread(0.51, most_steps + 0.49))
    return Mission(
        name="",
        aircraft=Aircraft(
            mass, 0.9 * mass, Wing(area, (dice.even(0.015, 0.035), 0, dice.even(0.03, 0.06)))
        ),
        powertrain=Powertrain(int(dice.even(1, 5)), Fan(), Turbine((0, 1), Map())),
        flight=flight,
        atmosphere=Atmosphere(),
        reserves=Reserves(0.0, None),
        simulation=Simulation(duration / count, "average", None),
        solver=Solver(1e-6, 200, 0.0, PaperSolver(5e-6, 0.0, 500, 100_000, (1.0,) * 5, "relative")),
        rules=Rules(None, None),
        disturbance=Disturbance(),
    )


def _with_powertrain(dice: Dice, mission: Mission) -> Mission:
    charging, curved, series = dice.chance(0.5), dice.chance(0.5), dice.chance(0.5)
    saturated, narrow, lossless = dice.chance(0.4), dice.chance(0.25), dice.chance(0.2)
    recovery = 1.0 if dice.chance(0.2) else dice.maybe(0.5, 0.05, 0.9)
    fan = Fan(1.0 if dice.chance(0.3) else dice.even(0.7, 0.9), recovery)
    drive = mission.drive_power_at(mission.aircraft.takeoff_mass)
    shaft = np.abs(drive) / fan.efficiency
    peak = float(shaft.max())

    def machine() -> Map:
        linear = 1.0 if dice.chance(0.3) else dice.even(1, 1.08)
        return Map(
            peak * dice.maybe(0.6, 1e-3, 0.03), linear, curved * dice.maybe(0.8, 1e-3, 0.3) / peak
        )

    sfc = dice.even(0.05e-6, 0.12e-6)
    fuel_map = Map(
        sfc * peak * dice.maybe(0.7, 0.01, 0.3),
        sfc,
        curved * sfc * dice.maybe(0.8, 1e-3, 0.5) / peak,
    )
    most = (
        peak * (dice.even(0.7, 1.05) if saturated else dice.even(1.5, 2.5)) * (1.1 if series else 1)
    )
    turbine = Turbine(
        (most * dice.maybe(0.4, 0.01, 0.2), most), fuel_map, dice.maybe(0.15, 0.1, 0.7)
    )
    motor_max = peak * (dice.even(0.98, 1.6) if series else dice.spread(0.15, 1.5))
    motor = Motor((-motor_max * dice.spread(0.1, 2) * charging, motor_max), machine())

    by_speed = dice.chance(0.2)
    if by_speed:  # losses that differ from step to step
        line = np.array([-peak, peak])
        fan = replace(fan, speed_map=FanMap(np.array([0.0]), (line,), (np.array([1.0, 2.0]),), 1.0))
        motor = replace(
            motor, loss_map=SpeedMaps((15.0, 25.0, 35.0), (machine(), machine(), machine()))
        )

    usable = float(shaft.mean()) * mission.flight.duration * dice.spread(0.03, 1.5)
    if narrow:
        usable *= dice.spread(0.01, 0.3)
    low = dice.even(0, 0.4)
    high = low + (dice.even(0.02, 0.15) if narrow else dice.even(0.4, 0.6))
    battery = Battery(
        capacity=usable / (high - low),
        soc_range=(low, high),
        initial_soc=high if dice.chance(0.6) else dice.even(low, high),
        # At the top of this range, the battery's power limit is a fifth of the peak demand.
        loss_factor=0.0 if lossless else dice.spread(1e-5, 2.5) / peak,
        max_charge_power=charging * peak * dice.spread(0.05, 2),
        max_discharge_power=peak * dice.spread(0.1, 1.5) if dice.chance(0.3) else math.inf,
    )
    final_soc = dice.even(low, high if charging else battery.initial_soc)
    features = {
        "series": series,
        "parallel": not series,
        "curved": curved,
        "charging": charging,
        "windmilling": charging and recovery > 0 and drive.min() < 0,
        "speed-dependent": by_speed,
        "saturated": saturated,
        "narrow": narrow,
        "lossless": lossless,
    }
    count = mission.powertrain.count
    return replace(
        mission,
        name=" ".join(name for name, present in features.items() if present),
        powertrain=Powertrain(count, fan, turbine, motor, battery, machine() if series else None),
        reserves=Reserves(0.0, final_soc if dice.chance(0.3) else None),
    )


def _near_smallest_battery(dice: Dice, mission: Mission) -> Mission:
    """Within 0.1% of the smallest battery that flies, on either side, if there is such a size."""
    train = mission.powertrain

    def sized(capacity: float) -> Mission:
        battery = replace(train.battery, capacity=capacity)
        return replace(mission, powertrain=replace(train, battery=battery))

    def flies(capacity: float) -> bool:
        return plan(sized(capacity)).status != "infeasible"

    small, large = 1e-3 * train.battery.capacity, 100 * train.battery.capacity
    if flies(small) or not flies(large):
        return mission
    for _ in range(26):
        middle = math.sqrt(small * large)
        small, large = (small, middle) if flies(middle) else (middle, large)
    side = "above" if dice.chance(0.5) else "below"
    offset = dice.spread(1e-5, 1e-3) * (1 if side == "above" else -1)
    return replace(sized(large * (1 + offset)), name=f"{mission.name} just-{side}-smallest")
