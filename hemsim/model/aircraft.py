"""A point-mass aircraft: the power that a flight asks of it (the paper's Section IV-B)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.masses import MassRange
from hemsim.model.steps import Steps


@dataclass(frozen=True)
class LiftCurve:
    """CL = constant + slope·α, with α in radians."""

    constant: float
    slope: float
    alpha_range: tuple[float, float] | None = None

    def alpha(self, lift_coefficient: Array) -> Array:
        return (lift_coefficient - self.constant) / self.slope

    def polar(self, drag: tuple[float, float, float]) -> tuple[float, float, float]:
        """CD as a quadratic in CL, from CD as a quadratic in α."""
        constant, linear, quadratic = drag
        zero_lift = -self.constant / self.slope
        return (
            constant + zero_lift * (linear + zero_lift * quadratic),
            (linear + 2 * quadratic * zero_lift) / self.slope,
            quadratic / self.slope**2,
        )


@dataclass(frozen=True)
class Wing:
    """`polar` holds the constant, linear and quadratic coefficients of CD in CL."""

    area: float
    polar: tuple[float, float, float]
    lift_curve: LiftCurve | None = None
    cl_max: float | None = None

    @lru_cache(maxsize=1)  # noqa: B019 - the forces and the limits both ask, in run after run
    def lift_per_mass(self, steps: Steps, gravity: float) -> Array:
        """CL per kg, from m(v·dγ/dt + g·cos γ) = ½ρSv²·CL, which neglects T·sin α.

        NaN where the wing does not carry the aircraft.
        """
        normal = steps.airspeed * steps.path_angle_rate + gravity * steps.cos_path_angle
        force = 0.5 * self.area * steps.density * steps.airspeed**2
        return np.asarray(
            normal / (np.where(steps.on_wing, force, np.nan) if steps.parts else force)
        )

    def drive_power(self, steps: Steps, gravity: float) -> tuple[Array, Array, Array]:
        lift = self.lift_per_mass(steps, gravity)
        per_drag = 0.5 * self.area * steps.density * steps.airspeed**3
        per_mass = steps.airspeed * (steps.acceleration + gravity * steps.sin_path_angle)
        constant, linear, quadratic = self.polar
        parasitic = per_drag * constant
        for regime, part in steps.parts:
            parasitic[part] += per_drag[part] * regime.extra_drag
        return parasitic, per_mass + per_drag * linear * lift, per_drag * quadratic * lift**2


@dataclass(frozen=True)
class Rotor:
    """All the lifting rotors together."""

    disk_area: float
    figure_of_merit: float

    def shaft_power(self, steps: Steps, part: slice, gravity: float, mass: Array) -> Array:
        """By momentum theory. A descent costs as much as a hover."""
        weight, half_climb = mass * gravity, np.maximum(steps.climb[part], 0.0) / 2
        induced = weight / (2 * steps.density[part] * self.disk_area)
        flow = half_climb + np.sqrt(half_climb**2 + induced)
        return np.asarray(weight * flow / self.figure_of_merit)


@dataclass(frozen=True)
class Aircraft:
    """`masses` names all but the fuel, where the take-off mass is built up from them.

    With `auto_fuel`, the fuel is a first guess until the flight is dispatched.
    """

    takeoff_mass: float
    fuel_mass: float
    wing: Wing | None = None
    rotor: Rotor | None = None
    max_takeoff_mass: float | None = None
    masses: tuple[tuple[str, float], ...] = ()
    auto_fuel: bool = False
    fuel_capacity: float = math.inf
    max_zero_fuel_mass: float | None = None
    max_landing_mass: float | None = None

    def with_fuel(self, fuel: float) -> Aircraft:
        dry = sum(mass for _, mass in self.masses)
        return replace(self, fuel_mass=fuel, takeoff_mass=dry + fuel if dry else self.takeoff_mass)

    def drive_power(self, steps: Steps, gravity: float, masses: Callable[[], MassRange]) -> Array:
        """η0, η1 and η2 of P = η0 + η1·m + η2·m², as 3 by N, in W for the whole aircraft.

        Off the wing this is already shaft power.
        """
        if self.wing:
            terms = np.array(self.wing.drive_power(steps, gravity))
        else:
            terms = np.zeros((3, len(steps)))
        for regime, part in steps.parts:
            if regime.power_from == "given":
                terms[0, part], terms[1, part] = regime.power, regime.power_per_mass
                terms[2, part] = 0.0
            elif regime.power_from == "rotor" and self.rotor:
                hover = partial(self.rotor.shaft_power, steps, part, gravity)
                terms[:, part] = masses().within(part).fit(hover)
        return terms


# Stands in where a power profile is flown with no aircraft. Nothing then depends on the mass.
NO_AIRCRAFT = Aircraft(0.0, math.inf)
