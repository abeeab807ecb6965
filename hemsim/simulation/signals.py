"""What passes between a plant and a controller: a measurement one way, and a command the other.

Values are in SI units. Powers are those of one of the aircraft's propulsion systems.
"""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple

from hemsim.errors import InputError
from hemsim.model.variants import Clearance

CommandStatus = Literal["optimal", "not_converged", "infeasible", "rule"]

# A gauge may read a little outside a battery's range, but this far outside it is in other units.
_SOC_RANGE = (-0.1, 1.1)
# No battery works at this temperature in K, so a lower reading is in degrees Celsius or Fahrenheit.
_LEAST_TEMPERATURE = 150.0
_LONGEST_SHOWN = 60  # characters of a wrong value that a message repeats


class Measurement(NamedTuple):
    """What is measured at one moment. A controller takes from its model whatever is left out."""

    time: float  # s from the start of the block
    mass: float  # kg, of the whole aircraft
    soc: float  # the batteries' state of charge, from 0 to 1
    shaft_demand: float | None = None  # W, with any accessories on the shaft
    temperature: float | None = None  # K, of the batteries
    # The drive power over the forecast one. It is read only where `shaft_demand` cannot show it.
    demand_factor: float | None = None
    # The built-in plant's news of an `actual` flight that is not the planned one.
    clearance: Clearance | None = None


class Command(NamedTuple):
    """What a controller decides, what its model expects from that, and how the solve went."""

    battery_power: float  # W of chemical power, positive in discharge
    turbines_running: int | None = None  # in the whole aircraft; None for all that may run
    bus_power: float = math.nan  # W at the battery's terminals
    motor_power: float = math.nan  # W on the motor's shaft
    turbine_power: float = math.nan  # W on the turbine's shaft
    status: CommandStatus = "rule"
    gap_kg: float = math.nan  # no plan is better by more than this; NaN where none is proved
    solve_time: float = 0.0  # s, which is 0 where no solver had to run


def as_number(value: Any) -> float | None:
    """Return a number of any type as a float. Return None for NaN, for text and for all else."""
    if isinstance(value, str | bytes):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if math.isnan(number) else number


def shown(value: object) -> str:
    """Return a wrong value as a message shows it."""
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    text = " ".join(repr(value).split())
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def checked(measurement: Measurement, has_battery: bool) -> Measurement:
    """Return a measurement as plain floats. Raise `InputError` if no sensor could give it."""
    if not isinstance(measurement, Measurement):
        raise InputError(f"expected a hemsim.Measurement, and got {shown(measurement)}")
    time, mass, soc, shaft, temperature, factor, clearance = measurement
    soc = _finite("soc", soc) if has_battery or soc is not None else 0.0
    if not _SOC_RANGE[0] <= soc <= _SOC_RANGE[1]:
        raise InputError(
            f"Measurement.soc: {soc:g} is not a state of charge; expected a share of a full "
            f"battery, from {_SOC_RANGE[0]} to {_SOC_RANGE[1]}"
        )
    if temperature is not None:
        temperature = _finite("temperature", temperature)
        if temperature < _LEAST_TEMPERATURE:
            raise InputError(
                f"Measurement.temperature: {temperature:g} is too cold for any battery; "
                "expected kelvins, as 298.15 for 25 °C"
            )
    return Measurement(
        _finite("time", time),
        _finite("mass", mass),
        soc,
        None if shaft is None else _finite("shaft_demand", shaft),
        temperature,
        None if factor is None else _finite("demand_factor", factor),
        clearance,
    )


def _finite(field: str, value: Any) -> float:
    number = value if type(value) is float else as_number(value)
    if number is None or not math.isfinite(number):
        raise InputError(f"Measurement.{field}: expected a finite number, and got {shown(value)}")
    return number
