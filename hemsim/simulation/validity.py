"""Warnings for a flight that stretches the model: beyond its physics, or beyond its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hemsim.model.arrays import Array, PerStep, quadratic_at
from hemsim.model.battery import ZERO_CELSIUS
from hemsim.model.deck import Condition
from hemsim.model.maps import Map, SpeedMaps, Use
from hemsim.model.mission import Mission
from hemsim.model.propeller import FixedPitchPropeller, Inflow, MappedPropeller
from hemsim.model.turbine import DeckTurbine
from hemsim.simulation.constraints import lift_limits, margins_of
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.violation import step_key, step_moment
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from hemsim.wording import format_amount, format_power, format_rpm, format_time

# About the most that an airliner's wing gives with slats and flaps out.
_HIGHEST_LIFT = 3.0
# A drag polar with no wave drag holds to the cruise of an airliner, and no further.
_HIGHEST_MACH = 0.9
_HIGHEST_ACCELERATION = 10.0  # m/s²
_HIGHEST_C_RATE = 20.0
# Idle propellers and the landing gear can add about this share to an aircraft's drag.
_MOST_BRAKING = 0.75

_SHOWN = {"W": format_power, "rad/s": format_rpm}
_POOR_FIT = 0.005
# A track is smoothed over up to 30 s, so steps of this many seconds show its peaks.
_FINE_STEP = 10.0

_Uses = Iterator[tuple[str, Use]]


def model_warnings(flight: Trajectory) -> Iterator[str]:
    """Where the flight is beyond the physics, though no limit that was given says so."""
    mission, steps, wing = flight.mission, flight.mission.steps, flight.mission.aircraft.wing
    yield from _hidden_peaks(flight)
    yield from _unlimited_discharge(flight)
    if wing is None:
        return

    def where(index: int) -> tuple[str, str]:
        return step_moment(mission, index), step_key(mission, index)

    yield from _speed_not_held(flight)
    checked = wing.lift_curve and wing.lift_curve.alpha_range
    if not checked and ((lift := np.abs(flight.lift_coefficients)) > _HIGHEST_LIFT).any():
        lift[np.isfinite(lift_limits(mission)) | ~steps.on_wing] = 0.0
        if lift[worst := int(np.argmax(lift))] > _HIGHEST_LIFT:
            when, key = where(worst)
            limit = "aircraft.alpha_range" if wing.lift_curve else "aircraft.polar.cl_max"
            yield (
                f"The lift coefficient reaches {lift[worst]:.3g} at {when}, where a wing would "
                f"have stalled. Check the speed in {key}, and give {limit}."
            )
    worst, mach = steps.fastest
    if mach > _HIGHEST_MACH:
        when, key = where(worst)
        yield (
            f"The flight reaches Mach {mach:.2f} at {when}, and the model has no wave drag, "
            f"so it needs more power than is shown. Check the speed in {key}."
        )
    worst, rate = steps.sharpest
    if rate > _HIGHEST_ACCELERATION:
        when, key = where(worst)
        yield f"The speed changes at {rate:.3g} m/s² at {when}, over 1 g. Check {key}."


def _speed_not_held(flight: Trajectory) -> Iterator[str]:
    """Yield a warning where the path needs far more braking than idle propellers give.

    The drive power is the power lost to drag, plus m·v·(dv/dt + g·sin γ). Where that sum is
    negative, something has to absorb it, and the model simply discards it.
    """
    mission, steps = flight.mission, flight.mission.steps
    is_recorded = mission.key("flight.waypoints").endswith("track")
    if is_recorded or flight.log["drive"].min() >= 0:
        return
    log, count = flight.log[:-1], mission.powertrain.count
    along_path = steps.acceleration + mission.atmosphere.gravity * steps.sin_path_angle
    drive = mission.drive_power_at(log["mass"])
    drag = drive - log["mass"] * steps.airspeed * along_path / count
    # A motor that generates brakes the fan too.
    recovery = mission.powertrain.fan.recovery_efficiency
    absorbed = np.maximum(-log["motor"], 0.0) / recovery if recovery else 0.0
    excess = np.where(steps.on_wing, -drive - absorbed - _MOST_BRAKING * drag, 0.0)
    worst = int(excess.argmax())
    if excess[worst] > 0:
        yield (
            f"The drive power is {format_power(drive[worst])} per system at "
            f"{step_moment(mission, worst)}, so the speed cannot be held without airbrakes. "
            f"Descend or slow down less steeply in {step_key(mission, worst)}, or add extra_drag."
        )


def stand_in_notes(mission: Mission) -> Iterator[str]:
    """Yield notes on how an aircraft with no battery treats a hybrid's `turbine: off`."""
    train = mission.powertrain
    if train.battery or not mission.stands_in:
        return
    for regime, part in mission.steps.parts:
        if regime.turbine is not False:
            continue
        key = f"{step_key(mission, part.start)}.turbine"
        if part not in mission.turbines_off:
            yield f"{key}: the aircraft with no battery needs power here, so its turbines run."
        elif train.accessory_power:
            yield f"{key}: the aircraft with no battery runs its accessories on ground power."


def _unlimited_discharge(flight: Trajectory) -> Iterator[str]:
    """A plan takes whatever power it is not denied."""
    mission, battery, power = (
        flight.mission,
        flight.mission.powertrain.battery,
        flight.log["battery"],
    )
    if battery is None or math.isfinite(battery.max_discharge_power):
        return
    if (cell := battery.cell) and (cell.min_voltage or math.isfinite(cell.max_current)):
        return
    worst = int(power.argmax())
    if (rate := power.item(worst) * 3600 / battery.new_capacity) > _HIGHEST_C_RATE:
        yield (
            f"The battery reaches {rate:.3g} C at {step_moment(mission, worst)}, which few cells "
            f"can give, and nothing limits it. Give {mission.key('powertrain')}.battery."
            "max_discharge_power, or the cell's min_voltage or max_current."
        )


def _hidden_peaks(flight: Trajectory) -> Iterator[str]:
    """Warn of a peak of power that is beyond the machines, and that a step's mean has hidden."""
    mission = flight.mission
    block = mission.steps.block
    log = copy_of(flight.log)
    profile = mission.flight.shaft_power
    if profile is not None:
        source = "power profile"
        edges = mission.steps.edge_time[: block + 1]
        stages = stages_of(mission)[:block]
        peaks = profile.peaks(edges)
        excess = peaks - profile.means(edges)
        log["shaft"][:block] += excess * stages["thrust_gain"] / stages["count"]
    elif mission.key("flight.waypoints") == "flight.track":
        source = "track's shaft power"
        log["shaft"][:block] += _excess_within_steps(flight)
        peaks = log["shaft"][:block] * mission.powertrain.count
    else:
        return
    tables = margins_of(flight), margins_of(replace(flight, log=log))
    for at_mean, at_peak in zip(*tables, strict=True):
        if at_peak.limit.unit != "MW":
            continue
        slack = 1e-9 * at_peak.scale
        hidden = np.where(at_mean.margin >= -slack, at_peak.margin, 0.0)[:block]
        if hidden[worst := int(np.argmin(hidden))] < -slack:
            yield (
                f"The {source} peaks at {format_power(peaks[worst])} in the step at "
                f"{step_moment(mission, worst)}, which is beyond {at_peak.key} by "
                f"{format_power(-hidden[worst])} per system. Only the step's mean was flown, so "
                "shorten simulation.step."
            )


def _excess_within_steps(flight: Trajectory) -> Array:
    """Return how far a system's shaft power rises, within each step of a track, above its mean."""
    mission = flight.mission
    block = mission.steps.block
    parts = math.ceil(mission.steps.duration / _FINE_STEP)
    simulation = replace(mission.simulation, step=mission.steps.duration / parts)
    reserves = replace(mission.reserves, flight=None)
    fine = replace(mission, simulation=simulation, reserves=reserves)

    def shaft_power(divided: Mission, mass: Array) -> Array:
        terms, thrust_gain, _ = divided.demand
        return np.maximum(thrust_gain * quadratic_at(terms, mass), 0.0)

    mass = flight.log["mass"][:-1]
    peaks = shaft_power(fine, mass[:block].repeat(parts)).reshape(block, parts).max(axis=1)
    return np.asarray(np.maximum(peaks - shaft_power(mission, mass)[:block], 0.0))


def table_warnings(flight: Trajectory) -> Iterator[str]:
    """Where a measured table is used outside its range, or is poorly fitted."""
    mission = flight.mission
    parts = _turbine_uses, _motor_uses, _fan_uses, _cell_uses
    for key, use in (each for uses in parts for each in uses(flight)):
        used = use.values
        low, high = (np.broadcast_to(limit, used.shape) for limit in (use.lowest, use.highest))
        excess = np.maximum(low - used, used - high)
        outside = excess > use.slack + 1e-9 * (np.abs(low) + np.abs(high))
        if outside.any():
            worst = int(np.nanargmax(excess))
            value, lowest, highest = (_shown(each[worst], use.unit) for each in (used, low, high))
            covers = f"only {lowest}" if lowest == highest else f"{lowest} to {highest}"
            yield (
                f"{mission.key('powertrain')}.{key} is used outside its table on {outside.sum()} "
                f"of {len(used)} steps: at {format_time(mission.steps.edge_time[worst])} "
                f"{use.what} is {value}, and the table covers {covers}."
            )
    if (error := demand_fit_error(flight)) > _POOR_FIT:
        yield (
            f"{mission.key('powertrain')}.fan: a quadratic in mass misses the propeller's shaft "
            f"power by up to {error:.2%} of its peak, so the fuel may be out by as much."
        )


def demand_fit_error(flight: Trajectory) -> float:
    """At the masses that were flown, as a share of the peak. It is 0 with no propeller."""
    mission, mass = flight.mission, flight.log["mass"][:-1]
    propeller, wing = mission.powertrain.fan.propeller, mission.steps.on_wing
    if not (propeller and wing.any()):
        return 0.0
    terms, gain, _ = mission.demand
    fitted = np.maximum(gain * quadratic_at(terms, mass), 0.0)[wing]
    air = Inflow.of(mission.steps)
    fans = mission.powertrain.fans_per_system
    thrust = np.maximum(mission.drive_power_at(mass)[wing], 0) / (fans * air.speed)
    exact = fans * propeller.shaft_power(thrust, air)
    return float(np.abs(fitted - exact).max() / (exact.max() or 1.0))


def _shown(value: float, unit: str) -> str:
    return (
        _SHOWN[unit](value)
        if unit in _SHOWN
        else format_amount(round(value, 9) + 0.0, unit).strip()
    )


def _power(values: Array, limits: tuple[PerStep, ...]) -> Use:
    return Use("the power", values, limits[0], limits[1], "W")


def _turbine_uses(flight: Trajectory) -> _Uses:
    train, steps, log = flight.mission.powertrain, flight.mission.steps, flight.log[:-1]
    if (turbine := train.turbine) is None:
        return
    # A stopped machine uses no table, and those that run share the load.
    share = np.where(flight.running, flight.running, np.nan) / train.count
    if isinstance(turbine, DeckTurbine):
        at = Condition.of(steps)
        limits = turbine.deck.power_range(at, turbine.scale)
        for use in (*turbine.deck.uses(at), _power(log["turbine"] / share, limits)):
            yield "turbine.deck", use._replace(values=np.where(flight.running, use.values, np.nan))
    elif measured := turbine.fuel_map.measured:
        use = _power(log["turbine"] / share / turbine.correction(steps), measured)
        what = "the corrected power" if turbine.corrected else use.what
        yield "turbine.fuel_map", use._replace(what=what)
    if train.generator and train.generator.measured:
        yield "generator.loss_map", _power(log["generator"] / share, train.generator.measured)


def _motor_uses(flight: Trajectory) -> _Uses:
    mission, key, power = flight.mission, "motor.loss_map", flight.log["motor"][:-1]
    if (motor := mission.powertrain.motor) is None:
        return
    losses = motor.loss_map
    if isinstance(losses, Map) and losses.measured:
        yield key, _power(power, losses.measured)
    elif isinstance(losses, SpeedMaps) and mission.shaft_speeds is not None:
        speeds = mission.shaft_speeds * motor.gear_ratio
        yield key, Use("the shaft speed", speeds, losses.speeds[0], losses.speeds[-1], "rad/s")
        yield key, _power(power, losses.measured_at(speeds))


def _cell_uses(flight: Trajectory) -> _Uses:
    battery = flight.mission.powertrain.battery
    if battery and battery.cell and len(known := battery.cell.table.temperatures) > 1:
        used, (low, high) = flight.log["temperature"][:-1], known[[0, -1]] - ZERO_CELSIUS
        yield "battery.cell", Use("the temperature", used - ZERO_CELSIUS, low, high, "°C")
    if battery and battery.cell and (measured := battery.cell.table.discharges):
        assert flight.cell_readings
        most = max(float(each.current.max()) for each in measured)
        currents = np.abs(flight.cell_readings.current).max(axis=0)
        yield "battery.cell.discharges", Use("the current", currents, 0.0, most, "A", most / 10)


def _fan_uses(flight: Trajectory) -> _Uses:
    mission = flight.mission
    fan, steps, fans = mission.powertrain.fan, mission.steps, mission.powertrain.fans_per_system
    if table := fan.speed_map:
        key, ends = "fan.speed_map", table.altitudes[[0, -1]]
        yield key, Use("the altitude", steps.altitude, ends[0], ends[1], "m")
        estimate = mission.drive_power_at(mission.aircraft.takeoff_mass) / fans
        yield key, Use("the drive power", estimate, *table.measured_at(steps.altitude), "W")
    if isinstance(fan.propeller, MappedPropeller | FixedPitchPropeller) and steps.on_wing.any():
        shaft = (mission.demand.thrust_gain * flight.log["drive"][:-1])[steps.on_wing] / fans
        for use in fan.propeller.uses(np.maximum(shaft, 0.0), Inflow.of(steps)):
            spread = np.full((3, len(steps)), np.nan)  # with no thrust the map is not used
            spread[:, steps.on_wing] = np.where(shaft > 0, np.array(use[1:4]), np.nan)
            yield "fan.map", Use(use.what, *spread)
