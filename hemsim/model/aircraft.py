"""A point-mass aircraft: the power that a flight asks of it (the paper's Section IV-B)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.flight import Steps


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
class Aircraft:
    """`polar` holds the constant, linear and quadratic coefficients of CD in CL."""

    takeoff_mass: float
    fuel_mass: float
    wing_area: float
    polar: tuple[float, float, float]
    lift_curve: LiftCurve | None = None
    cl_max: float | None = None
    max_takeoff_mass: float | None = None

    def lift_per_mass(self, steps: Steps, gravity: float) -> Array:
        """CL per kg, from m(v·dγ/dt + g·cos γ) = ½ρSv²·CL, which neglects T·sin α."""
        normal = steps.airspeed * steps.path_angle_rate + gravity * steps.cos_path_angle
        return np.asarray(normal / (0.5 * self.wing_area * steps.density * steps.airspeed**2))

    def drive_power(self, steps: Steps, gravity: float) -> tuple[Array, Array, Array]:
        """η0, η1 and η2 of P = η0 + η1·m + η2·m², in W for the whole aircraft."""
        lift = self.lift_per_mass(steps, gravity)
        per_drag = 0.5 * self.wing_area * steps.density * steps.airspeed**3
        per_mass = steps.airspeed * (steps.acceleration + gravity * steps.sin_path_angle)
        constant, linear, quadratic = self.polar
        return (
            per_drag * constant,
            per_mass + per_drag * linear * lift,
            per_drag * quadratic * lift**2,
        )
