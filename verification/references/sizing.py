"""The design, and every mission that it must fly, as one program solved by IPOPT.

It sizes the battery, turbine and motor of a parallel or series hybrid, each scaled from the first
mission's own. So a battery's power limits must be C-rates, a turbine's idle a share of its rating,
and the motor and generator must each have one efficiency.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from hemsim.model.mission import Mission
from verification.references.phases import phases_of
from verification.references.program import Program, Sizes, add_flight

KEYS = ("powertrain.battery.mass", "powertrain.turbine.rating", "powertrain.motor.rating")

Ranges = Sequence[tuple[float, float]]


class Scaling(NamedTuple):
    """As under `turbine.scaling`."""

    sfc_exponent: float = 0.0
    mass_exponent: float = 1.0


class Sized(NamedTuple):
    fuel: float  # the weighted objective, in kg if that is fuel, or NaN if IPOPT failed
    design: tuple[float, ...]  # kg, W and W
    seconds: float  # in IPOPT, without modelling


def solve(mission: Mission, ranges: Ranges, tolerance: float = 1e-8) -> Sized:
    return prepare([mission], [1.0], ranges, Scaling(), tolerance)()


def prepare(
    missions: Sequence[Mission],
    weights: Sequence[float],
    ranges: Ranges,
    scaling: Scaling,
    tolerance: float = 1e-8,
) -> Callable[[], Sized]:
    """`ranges` are those of `KEYS`, in SI units. All the missions give those keys one value."""
    program, train = Program(), missions[0].powertrain
    battery_mass = dict(missions[0].aircraft.masses)["batteries"] / train.count
    own = np.array([battery_mass, train.turbine.power_range[1], train.motor.power_range[1]])
    low, high = np.transpose(ranges) / own
    factors = program.variable(low, high, np.clip(1.0, low, high))
    battery, turbine, motor = ca.vertsplit(factors)
    sizes = Sizes(battery, turbine, motor, turbine**scaling.sfc_exponent)
    growth = {
        "batteries": battery,
        "turbines": turbine**scaling.mass_exponent,
        "generators": turbine,
        "motors": motor,
    }

    objective, scale = 0.0, 0.0
    for mission, share in zip(missions, np.divide(weights, sum(weights)).tolist(), strict=True):
        aircraft = mission.aircraft
        dry = sum(mass * growth.get(name, 1.0) for name, mass in aircraft.masses)
        flight = add_flight(program, mission, phases_of(mission), dry, sizes)
        mass = flight.path.mass
        for value, limit in (
            (mass[0], aircraft.max_takeoff_mass),
            (dry, aircraft.max_zero_fuel_mass),
            (mass[mission.steps.block], aircraft.max_landing_mass),
            (mass[0] - dry, aircraft.fuel_capacity),
        ):
            if limit is not None and math.isfinite(limit):
                program.require(limit - value, 0.01 * aircraft.takeoff_mass)
        objective, scale = objective + share * flight.objective, scale + share * flight.scale
    solver = program.solver(objective / scale, tolerance)

    def sized() -> Sized:
        solved = solver()
        least = solved.value(objective).item() if solved.status == "optimal" else math.nan
        return Sized(least, tuple((solved.value(factors) * own).tolist()), solved.seconds)

    return sized
