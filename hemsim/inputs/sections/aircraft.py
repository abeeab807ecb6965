"""The `aircraft` section."""

import math
from typing import Annotated, Any, ClassVar

from hemsim.errors import BadValueError
from hemsim.inputs.sections.base import (
    Efficiency,
    Load,
    Mass,
    NotNegative,
    Number,
    Pair,
    Positive,
    Section,
    Ways,
    default,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import Amount, Either, Measure, Range
from hemsim.model.aircraft import LiftCurve, Rotor, Wing

_KEY = ("aircraft",)
_FUEL = Measure(units.MASS, least="0"), Measure(units.VOLUME, least="0")
_MASS_LIMITS = ("max_takeoff_mass", "max_zero_fuel_mass", "max_landing_mass")
Area = Annotated[float, Measure(units.AREA, above="0")]


class Lift(Section):
    """CL = constant + linear·α."""

    constant: Number
    linear: Annotated[float, Measure(units.PER_ANGLE, above="0")]


class Drag(Section):
    """CD = constant + linear·α + quadratic·α²."""

    constant: NotNegative
    linear: Annotated[float, Measure(units.PER_ANGLE)] = default("0 /deg")
    quadratic: Annotated[float, Measure(units.PER_ANGLE_SQUARED, least="0")] = default("0 /deg^2")


class Polar(Section):
    """CD = cd0 + k·CL², where k may be given as 1 / (π·aspect_ratio·oswald)."""

    ways: ClassVar[Ways] = (("k", "aspect_ratio oswald"),)

    cd0: NotNegative
    k: NotNegative | None = None
    aspect_ratio: Positive | None = None
    oswald: Annotated[float, Measure(units.FRACTION, above="0", most="1.5")] | None = None
    cl_max: Positive | None = None


class RotorKeys(Section):
    """All the lifting rotors together."""

    aliases: ClassVar[dict[str, str]] = {"disc_area": "disk_area"}

    disk_area: Area
    figure_of_merit: Efficiency


class AircraftKeys(Section):
    """The whole aircraft. Give takeoff_mass, or empty_mass and payload."""

    ways: ClassVar[Ways] = (
        ("takeoff_mass", "empty_mass payload"),
        ("polar", "lift drag alpha_range"),
    )

    takeoff_mass: Mass | None = None
    empty_mass: Mass | None = None
    payload: Load | None = None
    max_takeoff_mass: Mass | None = None
    max_zero_fuel_mass: Mass | None = None
    max_landing_mass: Mass | None = None
    fuel_mass: Annotated[Amount, Either(*_FUEL, word="auto")] | None = None
    fuel_capacity: Annotated[Amount, Either(*_FUEL)] | None = None
    wing_area: Area | None = None
    polar: Polar | None = None
    lift: Lift | None = None
    drag: Drag | None = None
    alpha_range: Annotated[Pair, Range(Measure(units.ANGLE))] | None = None
    rotor: RotorKeys | None = None


def build_wing(spec: AircraftKeys, needed: bool) -> Wing | None:
    if not needed and not (spec.polar or spec.lift):
        return None
    area = spec.required(_KEY, "wing_area", "to fly on the wing")
    spec.one_of(_KEY, "polar", "lift")
    if lift := spec.lift:
        drag = spec.required(_KEY, "drag", "with lift")
        curve = LiftCurve(lift.constant, lift.linear, spec.alpha_range)
        return Wing(area, curve.polar((drag.constant, drag.linear, drag.quadratic)), curve)
    spec.only_with(_KEY, "lift, not polar", "drag", "alpha_range")
    assert spec.polar
    return Wing(area, (spec.polar.cd0, 0.0, _induced(spec.polar)), None, spec.polar.cl_max)


def _induced(polar: Polar) -> float:
    key = (*_KEY, "polar")
    polar.one_of(key, "k", "aspect_ratio")
    if polar.k is not None:
        polar.only_with(key, "aspect_ratio", "oswald")
        return polar.k
    oswald = polar.required(key, "oswald", "with aspect_ratio")
    return float(1 / (math.pi * oswald * polar.aspect_ratio))


def build_rotor(spec: AircraftKeys, needed: bool) -> Rotor | None:
    rotor = spec.required(_KEY, "rotor", "to hover") if needed else spec.rotor
    return Rotor(rotor.disk_area, rotor.figure_of_merit) if rotor else None


def build_fuel(spec: AircraftKeys, burns: bool, context: Context) -> dict[str, Any]:
    """The fields of an `Aircraft` that are about its fuel."""

    def kilograms(amount: Amount) -> float:
        return amount.value * (context.fuel_density if amount.kind is units.VOLUME else 1.0)

    if not burns:
        if spec.fuel_mass and spec.fuel_mass.value:
            context.note((*_KEY, "fuel_mass"), "left out, since there is no turbine.")
        return {"fuel_mass": 0.0}
    given = spec.required(_KEY, "fuel_mass", "with a turbine")
    fuel, room = kilograms(given), kilograms(spec.fuel_capacity) if spec.fuel_capacity else math.inf
    if fuel > room * (1 + 1e-12):
        problem = f"expected at most the {room:.6g} kg of aircraft.fuel_capacity, or auto"
        raise BadValueError((*_KEY, "fuel_mass"), problem)
    return {"fuel_mass": fuel, "auto_fuel": given.kind is None, "fuel_capacity": room}


def with_masses(
    spec: AircraftKeys,
    fuelled: dict[str, Any],
    parts: dict[str, float],
    payload: float | None,
    context: Context,
) -> dict[str, Any]:
    """Adds those about its mass. `parts` are the powertrain's, and `payload` replaces its own."""
    spec.one_of(_KEY, "takeoff_mass", "empty_mass")
    fuel = fuelled["fuel_mass"]
    fields = fuelled | {name: getattr(spec, name) for name in _MASS_LIMITS}
    if spec.empty_mass is not None:
        if payload is None:
            payload = spec.required(_KEY, "payload", "with empty_mass")
        masses = ("empty", spec.empty_mass), ("payload", payload), *parts.items()
        return fields | {"masses": masses, "takeoff_mass": sum(kg for _, kg in masses) + fuel}

    spec.only_with(_KEY, "empty_mass", "payload")
    key, total = (*_KEY, "takeoff_mass"), spec.takeoff_mass or 0.0
    if fuel >= total:
        problem = f"expected less than the take-off mass of {total:.6g} kg"
        raise BadValueError((*_KEY, "fuel_mass"), problem)
    advice = "Give empty_mass and payload instead to make them count."
    if (carried := fuel + parts.get("batteries", 0.0)) >= total:
        context.note(key, f"fuel and batteries alone weigh {carried:.6g} kg. {advice}")
    elif parts.keys() - {"batteries"} or fuelled.get("auto_fuel"):
        context.note(key, f"stays as it is, whatever the machines and the fuel weigh. {advice}")
    return fields | {"takeoff_mass": total}
