"""A point-mass aircraft, and the drive power that a flight asks of it.

On the wing, with the thrust's share of lift neglected (the paper's Section IV-B),

    CL = m·(v·dγ/dt + g·cos γ) / (½·ρ·A·v²)
    P  = m·v·(dv/dt + g·sin γ) + ½·ρ·A·v³·CD(CL)

for a mass m in kg, a true airspeed v in m/s, a path angle γ, a density ρ and a wing area A. CD is
a quadratic in CL, so P is a convex quadratic in m, which is what the solver needs. A power that is
not, such as a hover's, is fitted by one. See docs/model.md#drive-power.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array, Mask
from hemsim.model.atmosphere import SEA_LEVEL_DENSITY
from hemsim.model.segments import Runway
from hemsim.model.steps import Steps
from hemsim.wording import FOOT

# Roskam's fit of take-off distance is in feet, pounds of force and horsepower.
_POUND_FORCE = 4.4482216152605  # N
_HORSEPOWER = 550 * FOOT * _POUND_FORCE  # W
_TAKEOFF_LINEAR = 8.134
_TAKEOFF_QUADRATIC = 0.0149


class MassRange(NamedTuple):
    """The masses in kg that the aircraft can have at each step."""

    heaviest: float
    lightest: Array  # at each step

    def within(self, part: slice | Mask) -> MassRange:
        return MassRange(self.heaviest, self.lightest[part])

    def fit(self, demand: Callable[[Array], Array]) -> Array:
        """Each step's demand as a convex quadratic in mass, 3 by N, exact at the heaviest mass.

        The parabola passes through three evenly spaced masses. They are Chebyshev's points, which
        keep the greatest error of an interpolation small, stretched so that the first is the
        heaviest. `demand` takes them as 3 by N. A concave parabola is replaced by a line.
        """
        span = np.maximum(self.heaviest - self.lightest, 1e-3 * self.heaviest)
        masses = self.heaviest - span * np.array([[0.0], [0.4641], [0.9282]])
        top, middle, low = demand(masses)
        gap = masses[0] - masses[1]
        bend = np.maximum((top - 2 * middle + low) / (2 * gap**2), 0.0)
        slope = (top - low) / (2 * gap) - 2 * bend * masses[1]
        return np.array([top - self.heaviest * (slope + bend * self.heaviest), slope, bend])


@dataclass(frozen=True)
class LiftCurve:
    """CL = constant + slope·α, with α in radians."""

    constant: float
    slope: float
    alpha_range: tuple[float, float] | None = None

    def alpha(self, lift_coefficient: Array) -> Array:
        return (lift_coefficient - self.constant) / self.slope

    def polar(self, drag: tuple[float, float, float]) -> tuple[float, float, float]:
        """CD as a quadratic in CL, from one in α, by putting in α = (CL − constant)/slope."""
        constant, linear, quadratic = drag
        zero_lift = -self.constant / self.slope
        return (
            constant + zero_lift * (linear + zero_lift * quadratic),
            (linear + 2 * quadratic * zero_lift) / self.slope,
            quadratic / self.slope**2,
        )


@dataclass(frozen=True)
class Wing:
    """`area` is in m², and `polar` holds c0, c1 and c2 of CD = c0 + c1·CL + c2·CL²."""

    area: float
    polar: tuple[float, float, float]
    lift_curve: LiftCurve | None = None
    cl_max: float | None = None

    @lru_cache(maxsize=16)  # noqa: B019 - the forces and the limits both ask, in run after run
    def lift_per_mass(self, steps: Steps, gravity: float) -> Array:
        """CL per kg, from m(v·dγ/dt + g·cos γ) = ½ρSv²·CL, which neglects T·sin α.

        NaN where the wing does not carry the aircraft.
        """
        normal = steps.airspeed * steps.path_angle_rate + gravity * steps.cos_path_angle
        force = 0.5 * self.area * steps.density * steps.airspeed**2
        return np.asarray(
            normal / (np.where(steps.on_wing, force, np.nan) if steps.parts else force)
        )

    @lru_cache(maxsize=16)  # noqa: B019 - sizing asks for each design, and for each of its failures
    def drive_power(self, steps: Steps, gravity: float) -> tuple[Array, Array, Array]:
        """η0, η1 and η2 of P = η0 + η1·m + η2·m², in W for m in kg.

        With q = ½·ρ·A·v³, and with k the lift coefficient per kg,

            η0 = q·(c0 + extra_drag),   η1 = v·(dv/dt + g·sin γ) + q·c1·k,   η2 = q·c2·k²
        """
        lift = self.lift_per_mass(steps, gravity)
        per_drag = 0.5 * self.area * steps.density * steps.airspeed**3
        per_mass = steps.airspeed * (steps.acceleration + gravity * steps.sin_path_angle)
        constant, linear, quadratic = self.polar
        parasitic = per_drag * constant
        for regime, part in steps.parts:
            parasitic[part] += per_drag[part] * regime.extra_drag
        return parasitic, per_mass + per_drag * linear * lift, per_drag * quadratic * lift**2

    def takeoff_power(self, runway: Runway, density: Array, gravity: float) -> Array:
        """Return the shaft power that clears 50 ft on this runway, over mass squared, in W/kg².

        Roskam's statistical fit for FAR 23 propeller aircraft, with all engines running, is

            distance = 8.134·TOP + 0.0149·TOP²,    TOP = (W/S)·(W/P) / (σ·cl_max)

        for a distance in ft, a weight W in lbf, a wing area S in ft² and the whole aircraft's
        shaft power P in hp. σ is the density over that at standard sea level. The distance fixes
        the take-off parameter TOP, and then P = W² / (S·σ·cl_max·TOP).
        """
        feet = runway.distance / FOOT
        root = math.sqrt(_TAKEOFF_LINEAR**2 + 4 * _TAKEOFF_QUADRATIC * feet)
        parameter = (root - _TAKEOFF_LINEAR) / (2 * _TAKEOFF_QUADRATIC)

        pounds_per_kg = gravity / _POUND_FORCE
        square_feet = self.area / FOOT**2
        sigma = density / SEA_LEVEL_DENSITY
        horsepower = pounds_per_kg**2 / (square_feet * sigma * runway.cl_max * parameter)
        return np.asarray(horsepower * _HORSEPOWER)


@dataclass(frozen=True)
class Rotor:
    """All the lifting rotors together. `disk_area` is in m²."""

    disk_area: float
    figure_of_merit: float

    def shaft_power(self, steps: Steps, part: slice, gravity: float, mass: Array) -> Array:
        """In W at a rate of climb c in m/s, by Rankine and Froude's momentum theory:

            S = W·(c/2 + √(c²/4 + W/(2·ρ·disk_area))) / figure_of_merit,   with W = m·g

        The theory fails in a slow descent, so a descent is charged as a hover.
        """
        weight, half_climb = mass * gravity, np.maximum(steps.climb[part], 0.0) / 2
        induced = weight / (2 * steps.density[part] * self.disk_area)
        flow = half_climb + np.sqrt(half_climb**2 + induced)
        return np.asarray(weight * flow / self.figure_of_merit)


@dataclass(frozen=True)
class Aircraft:
    """The whole aircraft, with masses in kg.

    `masses` names all but the fuel, where the take-off mass is built up from them. With
    `auto_fuel`, the fuel is a first guess until the flight is dispatched.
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
    was_auto_fuel: bool = False  # whether the load is an automatic one that is now on board

    @property
    def is_fitted_for_any_load(self) -> bool:
        """Whether its demand is fitted as for an automatic load, so that loading moves no fit."""
        return self.auto_fuel or self.was_auto_fuel

    def with_fuel(self, fuel: float) -> Aircraft:
        """The take-off mass follows the fuel only where it is built up from `masses`."""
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
            if regime.runway:
                assert self.wing  # the loader asks for one
                terms[:2, part] = 0.0
                terms[2, part] = self.wing.takeoff_power(
                    regime.runway, steps.density[part], gravity
                )
            elif regime.power_from == "given":
                terms[0, part], terms[1, part] = regime.power, regime.power_per_mass
                terms[2, part] = 0.0
            elif regime.power_from == "rotor" and self.rotor:
                hover = partial(self.rotor.shaft_power, steps, part, gravity)
                terms[:, part] = masses().within(part).fit(hover)
        return terms


# Stands in where a power profile is flown with no aircraft. Nothing then depends on the mass.
NO_AIRCRAFT = Aircraft(0.0, math.inf)
