"""The `reserves` section."""

from dataclasses import replace

import numpy as np

from hemsim.errors import BadValueError
from hemsim.inputs.sections.base import Distance, Fraction, Load, Section, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.flight_plan import plan_flight
from hemsim.inputs.sections.segments import Segments, build_segments
from hemsim.model.aircraft import Aircraft
from hemsim.model.atmosphere import Atmosphere
from hemsim.model.flight import Flight
from hemsim.model.mission import Reserves
from hemsim.model.powertrain import Powertrain

_KEY = ("reserves",)


class ReservesKeys(Section):
    """What must be flyable after the block, and what must be left after that."""

    segments: Segments | None = None
    range: Distance | None = None
    contingency: Fraction = default("0")
    fuel: Load = default("0 kg")
    final_soc: Fraction | None = None


def build_reserves(
    spec: ReservesKeys, block: Flight, acceleration: float, air: Atmosphere, context: Context
) -> Reserves:
    flight = None
    if spec.segments is None:
        spec.only_with(_KEY, "reserves.segments", "range")
    else:
        entries = spec.segments
        if context.faults:  # the block may be among them, and these faults do not depend on it
            build_segments(entries, _KEY, 1.0, context)
        start = float(block.altitude(np.array([block.duration]))[0])

        def build(apart: Context) -> Flight:
            segments = build_segments(entries, _KEY, acceleration, apart)
            return plan_flight(segments, start, spec.range, air, apart)

        flight = context.once((entries, spec.range, start, acceleration, air), build)
    return Reserves(spec.fuel, spec.final_soc, spec.contingency, flight)


def fitted_to(reserves: Reserves, aircraft: Aircraft, train: Powertrain, whose: str) -> Reserves:
    """As one aircraft keeps them. `whose` names it in a message."""
    if train.battery and (reserves.final_soc or 0) > (top := train.battery.soc_range[1]):
        problem = f"expected at most {top:g}, the top of {whose}powertrain.battery.soc_range"
        raise BadValueError((*_KEY, "final_soc"), problem)
    if train.turbine is None:
        return replace(reserves, fuel=0.0, contingency=0.0)
    if reserves.fuel > aircraft.fuel_mass and not aircraft.auto_fuel:
        problem = f"expected at most the {aircraft.fuel_mass:.6g} kg of {whose}aircraft.fuel_mass"
        raise BadValueError((*_KEY, "fuel"), problem)
    return reserves
