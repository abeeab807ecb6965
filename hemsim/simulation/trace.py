"""A flight as columns, in the units of `trace.csv`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.battery import ZERO_CELSIUS
from hemsim.model.mission import Mission
from hemsim.simulation.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Trace:
    """The columns of `trace.csv`: a row a step and a last one. NaN is an empty cell.

    Each array is the reader's own. New columns go last, since scripts count them.
    """

    time_s: Array
    altitude_m: Array
    tas_m_s: Array
    mass_kg: Array
    fuel_used_kg: Array
    soc: Array
    battery_energy_MJ: Array
    drive_power_MW: Array
    turbine_power_MW: Array
    motor_power_MW: Array
    generator_power_MW: Array
    bus_power_MW: Array
    battery_power_MW: Array
    dumped_power_MW: Array
    shortfall_MW: Array
    fuel_flow_kg_s: Array
    alpha_deg: Array
    energy_price_kg_MJ: Array
    shaft_demand_MW: Array
    lift_coefficient: Array
    shaft_speed_rpm: Array
    distance_km: Array
    segment: tuple[str, ...]
    reserve: Array  # 1 in the reserves, and 0 in the block
    turbines_running: Array
    fan_efficiency: Array
    turbine_sfc_kg_kWh: Array
    turbine_available_MW: Array
    cell_voltage_V: Array
    cell_current_A: Array
    battery_temperature_C: Array


def trace_of(flight: Trajectory) -> Trace:
    mission, log, steps = flight.mission, flight.log, flight.mission.steps
    train, wing = mission.powertrain, mission.aircraft.wing
    battery, curve = train.battery, wing and wing.lift_curve

    def column(values: Array | Sequence[float] | None, scale: float = 1.0) -> Array:
        """Empty where `values` end, as those of steps do before the last row."""
        filled = np.full(len(log), math.nan)
        if values is not None:
            filled[: len(values)] = values
        filled *= scale
        return filled

    def megawatts(name: str, applies: object = True) -> Array:
        return column(log[name][:-1] if applies else None, 1e-6)

    lift, (drive, efficiency) = flight.lift_coefficients, _drive_and_efficiency(flight)
    available, cell = None, flight.cell_readings
    if train.turbine:
        available = train.turbine.power_limits(steps)[1] * flight.running / train.count
    turbine = np.where(log["turbine"] > 0, log["turbine"], math.nan)
    return Trace(
        time_s=column(steps.edge_time),
        altitude_m=column(steps.edge_altitude),
        tas_m_s=column(steps.edge_airspeed),
        mass_kg=column(log["mass"] if mission.aircraft.takeoff_mass else None),
        fuel_used_kg=column(flight.fuel_used),
        soc=column(battery.soc_at(log["energy"]) if battery else None),
        battery_energy_MJ=column(log["energy"] / 1e6 if battery else None),
        drive_power_MW=column(drive, 1e-6),
        turbine_power_MW=megawatts("turbine", train.turbine),
        motor_power_MW=megawatts("motor", train.motor),
        generator_power_MW=megawatts("generator", train.generator),
        bus_power_MW=megawatts("bus", battery),
        battery_power_MW=megawatts("battery", battery),
        dumped_power_MW=megawatts("dumped"),
        shortfall_MW=megawatts("shortfall") + megawatts("overload"),
        fuel_flow_kg_s=column(log["flow"][:-1], train.count),
        alpha_deg=column(curve.alpha(lift) if curve else None, 180 / math.pi),
        energy_price_kg_MJ=column(
            flight.record.prices if flight.record and train.hybrid else None, 1e6
        ),
        shaft_demand_MW=megawatts("shaft"),
        lift_coefficient=column(lift),
        shaft_speed_rpm=column(mission.shaft_speeds, 30 / math.pi),
        distance_km=mission.distance(steps.edge_time) / 1e3,
        segment=_segment_names(mission),
        reserve=(np.minimum(np.arange(len(log)), len(steps) - 1) >= steps.block).astype(float),
        turbines_running=column(flight.running),
        fan_efficiency=column(efficiency),
        turbine_sfc_kg_kWh=column(log["flow"] / turbine, 3.6e6),
        turbine_available_MW=column(available, 1e-6),
        cell_voltage_V=column(cell.voltage[0] if cell else None),
        cell_current_A=column(cell.current[0] if cell else None),
        battery_temperature_C=column(
            log["temperature"] - ZERO_CELSIUS if battery and battery.thermal else None
        ),
    )


def _drive_and_efficiency(flight: Trajectory) -> tuple[Array, Array]:
    """With a propeller, the plant's own drive power is only what gives the right shaft power."""
    mission, log = flight.mission, flight.log[:-1]
    drive, gain = log["drive"], mission.demand.thrust_gain
    shaft = np.where(mission.steps.on_wing & (drive > 0), gain * drive, math.nan)
    if mission.powertrain.fan.propeller:
        disturbed = flight.stages["thrust_gain"] / gain
        drive = np.where(
            mission.steps.on_wing, mission.drive_power_at(log["mass"]) * disturbed, drive
        )
    return drive, np.where(drive > 0, drive / shaft, math.nan)


def _segment_names(mission: Mission) -> tuple[str, ...]:
    """Each step takes the name of the segment that holds its middle."""
    steps, names = mission.steps, ("", *(span.name for span in mission.spans))
    middle = steps.edge_time[:-1] + steps.durations / 2
    indices = np.searchsorted([span.start for span in mission.spans], middle)
    return (*(names[index] for index in indices), names[-1])
