"""The table of constraints: every limit of a flight, and how far the flight is from it.

Each row is an inequality  margin ≥ 0,  in SI units and per system. The violations are the rows
that are negative. The summary's margins, the page, sizing and payload-range read the same rows.
To add a limit, write one function here under `@limit`.

Power and energy need care. An optimal plan uses the battery up and may run the turbine flat out,
and neither is a limit. So they have rows of two kinds:

    outcome      what the plant failed to deliver under this strategy. It is 0 in every flight
                 that works, so it makes a good message and a useless margin.
    capability   what is left if the same demand is met with as little of the battery as can be.
                 It passes smoothly through 0 as a design becomes too small, and has no message.

Every other limit is plain, and has both a margin and a message.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from hemsim.model.aircraft import Aircraft
from hemsim.model.arrays import Array, PerStep, quadratic_at
from hemsim.model.battery import ZERO_CELSIUS
from hemsim.model.mission import Mission
from hemsim.model.steps import Steps
from hemsim.planning.commitment import modes_of
from hemsim.planning.problems import real_cell_of
from hemsim.simulation.cell_limits import (
    CELL_LIMITS,
    CellReadings,
    log_of_least_discharge,
    temperature_margins,
)
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.violation import (
    Breach,
    Violation,
    moment,
    over_steps,
    step_key,
    step_moment,
)
from hemsim.stages.building import drawn_later, stages_of, turbines_running
from hemsim.stages.cells import ROUNDING, TEMPERATURE_SCALE
from hemsim.stages.dynamics import final_deficit, least_powers
from hemsim.stages.equations import Records, copy_of
from hemsim.stages.states import state_at
from hemsim.wording import format_amount, format_power, format_rpm, format_time

TURBINE, MOTOR = "powertrain.turbine.power_range", "powertrain.motor.power_range"
BATTERY, MIN_TIME = "powertrain.battery.mass", "powertrain.turbine.shutdown.min_time"
SHUTDOWN = "powertrain.turbine.shutdown"

Kind = Literal["plain", "capability", "outcome"]


class Row(NamedTuple):
    """What a limit's function yields, wherever the mission has that limit."""

    key: str  # that sets the limit
    scale: float  # its size, so that margin / scale is a share
    margin: Array  # one value, or one for each step, which is infinite where it does not apply
    explain: Callable[[], Breach] | None = None  # called only if it is broken
    rounding: float = 0.0  # a margin this far below 0 is not a violation

    @property
    def broken(self) -> bool:
        return bool(self.margin[self.margin.argmin()] < -self.rounding)  # min() is slower


Measure = Callable[[Trajectory], Iterable[Row]]


class Limit(NamedTuple):
    name: str  # its key in the summary's margins
    title: str  # in plain words
    unit: str  # in which it is shown
    si: float  # that unit in SI
    kind: Kind
    measure: Measure
    by_mass: bool  # whether a step's mass alone decides it, so that branches can be screened


class Constraint(NamedTuple):
    """A row of a flight's table. See `Row`."""

    limit: Limit
    key: str  # as the mission's file spells it
    scale: float
    margin: Array
    failure: str = ""  # the name of the one in whose branches this is
    worst_case: bool = False  # whether it is the worst case's, and not the flight's own

    @property
    def least(self) -> float:
        return float(self.margin[self.margin.argmin()])  # min() is slower

    @property
    def share(self) -> float:
        return self.least / (self.scale or 1.0)


LIMITS: dict[str, Limit] = {}


def limit(
    name: str,
    title: str,
    unit: str = "",
    si: float = 1.0,
    kind: Kind = "plain",
    by_mass: bool = False,
) -> Callable[[Measure], Measure]:
    """Enter the decorated function in `LIMITS`."""

    def enter(measure: Measure) -> Measure:
        LIMITS[name] = Limit(name, title, unit, si, kind, measure, by_mass)
        return measure

    return enter


def violations_of(flight: Trajectory, names: Container[str] = LIMITS) -> tuple[Violation, ...]:
    """The negative rows in words, earliest first."""
    found = [
        row.explain().locate(flight.mission)
        for each in LIMITS.values()
        if each.kind != "capability" and each.name in names
        for row in each.measure(flight)
        if row.explain and row.broken
    ]
    return tuple(sorted(found, key=lambda each: each.time))


def margins_of(flight: Trajectory, names: Container[str] = LIMITS) -> list[Constraint]:
    """The plain and capability rows of these limits, which are all that a plan can tell."""
    return [
        Constraint(each, flight.mission.key(row.key), row.scale, row.margin)
        for each in LIMITS.values()
        if each.kind != "outcome" and each.name in names
        for row in each.measure(flight)
    ]


def constraints_of(flight: Trajectory) -> list[Constraint]:
    """The whole table of a flown flight. It has a negative margin exactly if it has a violation."""
    rows = [(each, row) for each in LIMITS.values() for row in each.measure(flight)]
    missing = _energy_not_delivered(flight)
    table = []
    for each, row in rows:
        broken = missing is not None if each.kind == "capability" else row.broken
        margin = row.margin if broken else np.maximum(row.margin, 0.0)  # rounding is forgiven
        table.append(Constraint(each, flight.mission.key(row.key), row.scale, margin))
    capable = [index for index, each in enumerate(table) if each.limit.kind == "capability"]
    if missing is not None and all(table[index].least >= 0 for index in capable):
        # It could have been flown, but this strategy lacked the charge or had stopped turbines.
        last = table[capable[-1]]
        if last.limit.name == "turbine_power":
            missing = flight.log["shortfall"][:-1]
        table[capable[-1]] = last._replace(margin=-missing)
    return table


def _energy_not_delivered(flight: Trajectory) -> Array | None:
    """In J up to each step, or None if power and charge never fell short."""
    log, stages = flight.log[:-1], flight.stages
    missing = np.cumsum((log["shortfall"] + log["unpaid"]) * stages["duration"])
    missing[-1] += final_deficit(stages, flight.log, float(stages["energy_floor"][-1]))
    return missing if missing[-1] or log["overload"].any() else None


# Mass and fuel


@limit("takeoff_mass", "Take-off mass", "kg")
def _takeoff_mass(flight: Trajectory) -> Iterator[Row]:
    aircraft = flight.mission.aircraft
    if most := aircraft.max_takeoff_mass:
        yield _mass_row("takeoff_mass", aircraft.takeoff_mass, most)


@limit("zero_fuel_mass", "Zero-fuel mass", "kg")
def _zero_fuel_mass(flight: Trajectory) -> Iterator[Row]:
    aircraft = flight.mission.aircraft
    if most := aircraft.max_zero_fuel_mass:
        yield _mass_row("zero_fuel_mass", aircraft.takeoff_mass - aircraft.fuel_mass, most)


@limit("landing_mass", "Landing mass", "kg")
def _landing_mass(flight: Trajectory) -> Iterator[Row]:
    """It is checked afterwards: no plan burns fuel to meet it."""
    if most := flight.mission.aircraft.max_landing_mass:
        end = flight.mission.flight.duration
        yield _mass_row("landing_mass", flight.block_end[0], most, end)


def _mass_row(name: str, mass: float, most: float, time: float = 0.0) -> Row:
    key = f"aircraft.max_{name}"

    def explain() -> Breach:
        text = (
            f"The {LIMITS[name].title.lower()} of {mass:.6g} kg is over its limit at "
            f"{format_time(time)}, by {format_amount(mass - most, 'kg')}."
        )
        return Breach(name, mass - most, "kg", key, text, time, in_block=True)

    return Row(key, most, np.array([most - mass]), explain, rounding=1e-9)


def most_fuel(aircraft: Aircraft) -> float:
    """The most kg that an automatic load can be: the tanks, and no more than a given mass."""
    return min(aircraft.fuel_capacity, math.inf if aircraft.masses else aircraft.takeoff_mass)


def usable_fuel(flight: Trajectory) -> tuple[str, float]:
    """Its key, and its kg. An automatic load is always just enough, so its limit is the tanks."""
    mission = flight.mission
    if flight.has_endless_fuel:
        return "aircraft.fuel_mass", math.inf
    if mission.aircraft.auto_fuel and flight.load_is_settled:
        return "aircraft.fuel_capacity", most_fuel(mission.aircraft)
    return "aircraft.fuel_mass", mission.aircraft.fuel_mass


@limit("fuel", "Fuel", "kg")
def _fuel(flight: Trajectory) -> Iterator[Row]:
    """Fuel on board − fuel burnt − fixed reserve − contingency · block fuel."""
    mission, reserves = flight.mission, flight.mission.reserves
    key, most = usable_fuel(flight)
    if mission.powertrain.turbines and math.isfinite(most):
        burnt, kept = flight.fuel_used.item(-1), reserves.fuel
        if not flight.may_burn_contingency:
            kept += reserves.contingency * flight.block_fuel
        margin = np.array([most - burnt - kept])
        yield Row(key, most, margin, lambda: _short_of_fuel(flight, kept), 1e-12 * burnt)


def _short_of_fuel(flight: Trajectory, kept: float) -> Breach:
    mission, burnt = flight.mission, flight.fuel_used
    aircraft, usable, total = mission.aircraft, mission.aircraft.fuel_mass, float(burnt[-1])
    name, key, what = "fuel_exhausted", "aircraft.fuel_mass", "runs out"
    if total <= usable:
        usable -= kept
        key = "reserves.fuel" if mission.reserves.fuel else "reserves.contingency"
        name, what = "fuel_reserve", "falls below the reserve"
    edges = mission.steps.edge_time
    time, short = float(np.interp(usable, burnt, edges)), format_amount(total - usable, "kg")
    text = f"The fuel {what} at {moment(mission, time)}, and is short by {short} at the end."
    if aircraft.auto_fuel and aircraft.fuel_mass >= aircraft.fuel_capacity:
        key, text = "aircraft.fuel_capacity", f"{text} The tanks were full."
    elif aircraft.auto_fuel and mission.disturbance.active:
        key, text = "reserves.contingency", f"{text} The load was for an undisturbed flight."
    elif aircraft.auto_fuel and not flight.load_is_settled:
        key = "reserves.contingency"
        text += (
            " The fuel was loaded for the flight that the controller planned, and this one needs"
            " more. A worst_case loads for a thirstier aircraft."
        )
    if mission.disturbance.active and mission.reserves.contingency > flight.may_burn_contingency:
        text += " A disturbed flight may burn its contingency only if all of it was loaded."
    return Breach(name, total - usable, "kg", key, text, time, ((time, float(edges[-1])),))


# What the powertrain is capable of


def _all_running(flight: Trajectory) -> Records:
    """The stages with every turbine running that may."""
    return stages_of(flight.mission) if flight.mission.powertrain.stops else flight.stages


def _motor_output(flight: Trajectory) -> Array:
    """In W, with the turbines flat out: S in series, and S − turbine maximum in parallel."""
    shaft, series = flight.log["shaft"][:-1], flight.mission.powertrain.series
    return np.asarray(shaft if series else shaft - _all_running(flight)["load_max"])


def _beyond_turbines(flight: Trajectory) -> Array:
    """The power in W that the turbines leave unmet when flat out, at the bus if there is one."""
    train, stages, output = flight.mission.powertrain, _all_running(flight), _motor_output(flight)
    if train.motor is None:
        return output
    losses = tuple(stages["motor"][term] for term in ("constant", "linear", "quadratic"))
    drawn = quadratic_at(losses, np.maximum(output, stages["motor_min"]))
    return np.asarray(drawn - stages["load_max"] * train.series)


@limit("motor_power", "Motor power", "MW", 1e6, "capability")
def _motor_power(flight: Trajectory) -> Iterator[Row]:
    if motor := flight.mission.powertrain.motor:
        most = motor.power_limits(flight.mission.steps)[1]
        yield Row(MOTOR, motor.power_range[1], most - _motor_output(flight))


def is_beyond_the_machines(flight: Trajectory) -> bool:
    """Return whether some step needs more than the turbines and motors can give together.

    No power split can then fly it. Each step is tried at the least mass that it could have, which
    is after the turbines have run flat out.
    """
    mission = flight.mission
    lightest = copy_of(flight.log)
    lightest["mass"][1:] = lightest["mass"][0] - np.cumsum(mission.most_fuel)
    drive = flight.stages["drive"]
    terms = drive["constant"], drive["linear"], drive["quadratic"]
    light, flown = (quadratic_at(terms, log["mass"][:-1]) for log in (lightest, flight.log))
    lightest["shaft"][:-1] -= flight.stages["thrust_gain"] * np.maximum(flown - light, 0.0)
    return any(row.broken for row in _motor_power(replace(flight, log=lightest)))


@limit("turbine_power", "Turbine power", "MW", 1e6, "capability")
def _turbine_power(flight: Trajectory) -> Iterator[Row]:
    """With a battery to help, a turbine at its maximum is no limit."""
    if flight.mission.powertrain.battery is None:
        most, beyond = _all_running(flight)["load_max"], _beyond_turbines(flight)
        resting = (most == 0) & (beyond <= 0)  # stopped, with nothing to do
        margin = np.where(resting & ~resting.all(), np.inf, -beyond)
        yield Row(TURBINE, float(most[np.argmin(margin)]), margin)


@limit("battery_power", "Battery power", "MW", 1e6, "capability")
def _battery_power(flight: Trajectory) -> Iterator[Row]:
    """At the bus, where the most chemical power P gives P − (R/U²)·P²."""
    battery = flight.mission.powertrain.battery
    if battery and math.isfinite(peak := battery.peak_power):
        scale, (peaks, factors) = peak * (1 - battery.loss_factor * peak), _peak_powers(flight)
        margin = peaks * (1 - factors * peaks) - _beyond_turbines(flight)
        yield Row(_discharge_key(flight, peaks), scale, margin)


def _peak_powers(flight: Trajectory) -> tuple[PerStep, PerStep]:
    """The battery's most chemical power in W, and its R/U². A real cell's are those flown."""
    battery = flight.mission.powertrain.battery
    assert battery
    if battery.is_plain:
        return battery.peak_power, battery.loss_factor
    factors = flight.stages["battery_loss"]
    return np.minimum(battery.max_discharge_power, 0.5 / np.maximum(factors, 1e-300)), factors


@limit("battery_energy", "Battery energy", "MJ", 1e6, "capability")
def _battery_energy(flight: Trajectory) -> Iterator[Row]:
    """The energy above its floor after each step, under minimum discharge."""
    if battery := flight.mission.powertrain.battery:
        energy = energy_under_min_discharge(flight, capped=False)[1:]
        yield Row(BATTERY, battery.capacity, energy - _all_running(flight)["energy_floor"])


def energy_under_min_discharge(flight: Trajectory, capped: bool = True) -> Array:
    """In J at each edge:  E ← min(E − P_least·δ, full).  It may fall below empty.

    Unless `capped`, an edge shows what its own step spilt too, so that a margin has no corner.
    """
    stages, least = _all_running(flight), flight.least_power
    if least is None:
        least = least_powers(stages, flight.log["shaft"][:-1])
    drawn = np.zeros(len(stages) + 1)
    np.add.accumulate(least * stages["duration"], out=drawn[1:])
    energy = flight.mission.initial_energy - drawn
    spilt = np.maximum.accumulate(np.maximum(energy - stages["energy_max"][0], 0.0))
    if capped:
        return np.asarray(energy - spilt)
    energy[1:] -= spilt[:-1]
    return energy


def _discharge_key(flight: Trajectory, peaks: PerStep | None = None) -> str:
    """The key that sets the battery's most power, of which a caller may have the `peaks` in W."""
    battery = flight.mission.powertrain.battery
    assert battery
    if peaks is None:
        peaks, _ = _peak_powers(flight)
    peak, cell, key = np.asarray(peaks).min(), battery.cell, "resistance"
    if peak == battery.max_discharge_power:
        key = "max_discharge_power"
    elif cell and battery.is_plain and battery.most_power(0.5) <= peak:
        by_current = battery.cell_current(peak, 0.5) >= cell.max_current * (1 - ROUNDING)
        key = "cell.max_current" if by_current else "cell.min_voltage"
    elif cell:
        key = "cell"
    return f"powertrain.battery.{key}"


# The cell. The plant keeps these limits unless the turbines cannot then meet the demand.


def _limited_cell(flight: Trajectory) -> CellReadings | None:
    battery = flight.mission.powertrain.battery
    return flight.cell_readings if battery and battery.cell and battery.cell.has_limits else None


@limit("cell_voltage", "Cell voltage", "V")
def _cell_voltage(flight: Trajectory) -> Iterator[Row]:
    """At the terminals, at both ends of each step, from whichever limit is the nearer."""
    if not (readings := _limited_cell(flight)):
        return
    cell, (above_min, below_max) = readings.cell, readings.voltage_margins
    low = above_min.min() <= below_max.min()
    if math.isfinite(min(above_min.min(), below_max.min())):
        bound, margin = (cell.min_voltage, above_min) if low else (cell.max_voltage, below_max)
        what = f"A cell's voltage is {'below' if low else 'above'} {format_amount(bound, 'V')}"
        names = "cell_voltage", f"powertrain.battery.cell.{'min' if low else 'max'}_voltage"
        yield _cell_row(flight, names, what, bound, margin, ROUNDING * bound)


@limit("cell_current", "Cell current", "A")
def _cell_current(flight: Trajectory) -> Iterator[Row]:
    if (readings := _limited_cell(flight)) and math.isfinite(most := readings.cell.max_current):
        what = f"A cell's current is above {format_amount(most, 'A')}"
        names = "cell_current", "powertrain.battery.cell.max_current"
        yield _cell_row(flight, names, what, most, readings.current_margin, ROUNDING * most)


@limit("battery_temperature", "Battery temperature", "K")
def _battery_temperature(flight: Trajectory) -> Iterator[Row]:
    """At the end of each step. Its scale is the rise that the limit allows, or at least 10 K."""
    battery = flight.mission.powertrain.battery
    if battery and (heat := battery.thermal) and math.isfinite(heat.max):
        what = f"The battery is hotter than {heat.max - ZERO_CELSIUS:.6g} °C"
        names = "battery_temperature", "powertrain.battery.thermal.max"
        scale = max(heat.max - heat.coolant, TEMPERATURE_SCALE)
        margin = temperature_margins(battery, flight.log)
        yield _cell_row(flight, names, what, scale, margin, ROUNDING * TEMPERATURE_SCALE)


def log_under_min_discharge(flight: Trajectory) -> Records:
    """Return the log from which a cell's limits are measured, had the flight spared its battery."""
    stages, pack = _all_running(flight), real_cell_of(flight.mission)
    if pack:
        return log_of_least_discharge(pack, stages, state_at(flight.log, 0))
    # A plain cell's loss is known, so nothing more need be compiled.
    log, least = copy_of(flight.log), flight.least_power
    if least is None:
        least = least_powers(stages, log["shaft"][:-1])
    log["battery"][:-1] = np.maximum(least, 0.0)
    return log


def with_cell_to_spare(
    flight: Trajectory, table: list[Constraint], larger: bool = False
) -> list[Constraint]:
    """The table, with the cell's margins as they are under minimum discharge.

    If `larger`, a margin as flown stays where it is the larger, as it can be in a cold pack.
    """
    battery = flight.mission.powertrain.battery
    if not (battery and any(row.limit.name in CELL_LIMITS for row in table)):
        return table
    rollout = replace(flight, log=log_under_min_discharge(flight))

    def to_spare(flown: Constraint) -> Constraint:
        (row,) = flown.limit.measure(rollout)
        if larger and flown.least > row.margin.min():
            return flown
        return flown._replace(key=flight.mission.key(row.key), scale=row.scale, margin=row.margin)

    return [to_spare(row) if row.limit.name in CELL_LIMITS else row for row in table]


def _cell_row(
    flight: Trajectory,
    names: tuple[str, str],
    what: str,
    scale: float,
    margin: Array,
    rounding: float,
) -> Row:
    """`names` are its limit's and its key's, and `what` says that it is broken."""
    (name, key), mission = names, flight.mission

    def explain() -> Breach:
        excess, unit = np.where(margin < -rounding, -margin, 0.0), LIMITS[name].unit
        found = over_steps(
            mission, name, excess, unit, key, what, format_amount(excess.max(), unit)
        )
        first, battery = int(np.argmax(excess > 0)), mission.powertrain.battery
        assert battery
        row = flight.log[first]
        if row["battery"] <= 0:
            return found
        why = "the turbines are flat out" if flight.running[first] else "no turbine runs"
        text = (
            f" At first {why}, and each battery has to give {format_power(row['battery'])} from "
            f"{battery.soc_at(row['energy']):.1%} charge."
        )
        return replace(found, text=found.text + text)

    return Row(key, scale, margin, explain, rounding)


# The wing and the fan


def lift_limits(mission: Mission) -> Array:
    """The highest lift coefficient allowed at each step, or infinity, as a shared array."""
    wing = mission.aircraft.wing
    return _lift_limits(mission.steps, wing.cl_max if wing else None)


@lru_cache(maxsize=16)  # sizing asks about the same steps for one design after another
def _lift_limits(steps: Steps, clean: float | None) -> Array:
    limits = np.full(len(steps), clean or math.inf)
    for regime, part in steps.parts:
        limits[part] = regime.cl_max or limits[part]
    return limits


@limit("lift_coefficient", "Lift coefficient", by_mass=True)
def _lift_coefficient(flight: Trajectory) -> Iterator[Row]:
    mission, steps, wing = flight.mission, flight.mission.steps, flight.mission.aircraft.wing
    own = [part for regime, part in steps.parts if regime.cl_max]
    if not (wing and (wing.cl_max or own) and np.count_nonzero(steps.on_wing)):
        return
    most = lift_limits(mission)
    margin = np.where(steps.on_wing, most - flight.lift_coefficients, np.inf)

    def key(step: int) -> str:
        in_own = any(part.start <= step < part.stop for part in own)
        return f"{step_key(mission, step)}.cl_max" if in_own else "aircraft.polar.cl_max"

    def explain() -> Breach:
        first = int(np.argmax(margin < 0))
        what, size = f"The lift coefficient is above {most[first]:g}", f"{-margin.min():.3g}"
        return over_steps(mission, "lift_coefficient", -margin, "", key(first), what, size)

    worst = int(margin.argmin())
    yield Row(key(worst), most.item(worst), margin, explain)


@limit("angle_of_attack", "Angle of attack", "deg", math.pi / 180, by_mass=True)
def _angle_of_attack(flight: Trajectory) -> Iterator[Row]:
    wing = flight.mission.aircraft.wing
    if wing and (curve := wing.lift_curve) and curve.alpha_range:
        yield from _range_row(
            flight.mission,
            ("angle_of_attack", "aircraft.alpha_range"),
            curve.alpha(flight.lift_coefficients),
            curve.alpha_range,
            lambda angle: format_amount(math.degrees(angle), "deg"),
        )


@limit("shaft_speed", "Shaft speed", "rpm", math.pi / 30, by_mass=True)
def _shaft_speed(flight: Trajectory) -> Iterator[Row]:
    mission, allowed = flight.mission, flight.mission.powertrain.fan.speed_range
    if allowed and (speeds := mission.shaft_speeds) is not None:
        names = "shaft_speed", "powertrain.fan.speed_range"
        yield from _range_row(mission, names, speeds, allowed, format_rpm)


def _range_row(
    mission: Mission,
    names: tuple[str, str],
    values: Array,
    allowed: tuple[float, float],
    show: Callable[[float], str],
) -> Iterator[Row]:
    """A quantity that must stay within a range on the wing. `names` are its limit's and key's."""
    (name, key), (low, high), steps = names, allowed, mission.steps
    margin = np.minimum(values - low, high - values)
    if steps.parts:
        if not np.count_nonzero(steps.on_wing):
            return
        margin[~steps.on_wing] = np.inf

    def explain() -> Breach:
        about = LIMITS[name]
        what, size = f"The {about.title.lower()} is out of range", show(-margin.min())
        return over_steps(mission, name, -margin / about.si, about.unit, key, what, size)

    yield Row(key, high - low, margin, explain)


# What the flight failed to do


@limit("min_time", "Time between starts and stops", "s", kind="outcome")
def _dwell_time(flight: Trajectory) -> Iterator[Row]:
    """No strategy may bring two changes too close, but pinned segments or bare commands can."""
    mission, stops = flight.mission, flight.mission.powertrain.stops
    if stops is None:
        return
    steps, apart = modes_of(mission)[0].early_changes(flight.running)
    early = stops.least_gap - apart

    def explain() -> Breach:
        time = mission.steps.edge_time.item(steps[0])
        by_choice = (flight.running != turbines_running(mission))[steps[0] - 1 : steps[0] + 1]
        is_free = modes_of(mission)[0].allowed[steps[0]].all()
        why = ", to obey a segment's turbine or shutdown.above"
        text = (
            f"The turbines start or stop at {moment(mission, time)}, only {format_time(apart[0])} "
            f"after they last did{'' if is_free and by_choice.any() else why}."
        )
        return Breach("min_time", float(early.max()), "s", MIN_TIME, text, time)

    yield Row(MIN_TIME, stops.min_time, np.array([-early.max(initial=0.0)]), explain)


@limit("power_shortfall", "Power delivered", "MW", 1e6, "outcome")
def _power_delivered(flight: Trajectory) -> Iterator[Row]:
    mission, shortfall, overload = flight.mission, flight.log["shortfall"], flight.log["overload"]

    def short(excess: Array, why: str, key: str) -> Breach:
        what, size = f"With {why}, power falls short", f"{format_power(excess.max())} per system"
        return over_steps(mission, "power_shortfall", excess[:-1] / 1e6, "MW", key, what, size)

    def explain() -> Breach:
        first, worst = int(np.argmax(shortfall > 0)), int(np.argmax(shortfall))
        cause, worst_cause = _cause(flight, first), _cause(flight, worst)
        found = replace(short(shortfall, cause.words, cause.key), other_key=cause.other_key)
        if worst_cause.words == cause.words:
            return found
        also = f" It is worst at {step_moment(mission, worst)}, with {worst_cause.words}."
        return replace(found, text=found.text + also)

    if np.count_nonzero(shortfall):
        yield Row(TURBINE, flight.log["shaft"].max(), -shortfall[:-1], explain)
    if np.count_nonzero(overload):
        why, scale = "the motor at its maximum", flight.log["shaft"].max()
        yield Row(MOTOR, scale, -overload[:-1], lambda: short(overload, why, MOTOR))


class _Cause(NamedTuple):
    """Why a step falls short of power."""

    words: str
    key: str  # the one to change
    other_key: str = ""  # one that would do as well


def _cause(flight: Trajectory, index: int) -> _Cause:
    """Return why the turbines, and then the battery, did not meet one step's demand."""
    mission, train = flight.mission, flight.mission.powertrain
    battery_words, battery_key = _why_no_help(flight, index)
    if not train.turbines:
        lost = "no turbine left and " if train.turbine else ""
        return _Cause(lost + battery_words, battery_key or BATTERY)

    also = f" and {battery_words}" if battery_words else ""
    if train.stops and modes_of(mission)[0].held_off(flight.running)[index : index + 1].any():
        return _Cause(f"turbines held off by min_time{also}", MIN_TIME)
    if flight.running[index] < turbines_running(mission)[index]:
        return _Cause(f"turbines stopped by the strategy{also}", SHUTDOWN)
    if flight.running[index]:
        return _Cause(f"the turbine at its maximum{also}", TURBINE, battery_key)
    return _Cause(f"the turbine off{also}", battery_key or f"{step_key(mission, index)}.turbine")


def _why_no_help(flight: Trajectory, index: int) -> tuple[str, str]:
    """Why the battery did not make up a step's shortfall, and the key behind that."""
    mission, stages, log = flight.mission, flight.stages, flight.log
    battery, stage = mission.powertrain.battery, stages[index]
    if battery is None:
        return "", ""
    if log["battery"][index] >= stage["power_max"] * (1 - 1e-9):
        peak = np.broadcast_to(_peak_powers(flight)[0], len(stages))[index]
        motor_bound = stage["power_max"] < peak * (1 - 1e-9)
        part, key = ("motor", MOTOR) if motor_bound else ("battery", _discharge_key(flight))
        most = "its own" if flight.running[index] else "its maximum"
        return f"the {part} at {most} ({mission.key(key)})", key
    # What the motor's standing loss still needs is not free to use.
    forced = drawn_later(stages, np.maximum(stages["power_min"], 0.0))[index]
    left = log["energy"][index + 1] - 1e-9 * battery.capacity
    if left <= stages["energy_floor"][-1] + forced:
        return f"the battery used up ({BATTERY} or capacity)", BATTERY
    if mission.reserves.flight and index < mission.steps.block and left <= flight.floor + forced:
        return f"the battery down to what the reserves need ({BATTERY} or capacity)", BATTERY
    return "the strategy holding the battery back", ""


@limit("battery_empty", "The motor's standing loss", "MW", 1e6, "outcome")
def _standing_loss(flight: Trajectory) -> Iterator[Row]:
    """A parallel motor draws its no-load loss from the battery even when it gives nothing."""
    mission, stages, unpaid = flight.mission, flight.stages, flight.log["unpaid"][:-1]
    if not np.count_nonzero(unpaid):
        return
    too_weak = np.any(stages["power_min"] > stages["power_max"])
    key = _discharge_key(flight) if too_weak else BATTERY

    def explain() -> Breach:
        what = "The battery cannot pay the motor's standing loss (powertrain.motor.loss_map)"
        missing = format_amount(unpaid @ stages["duration"] / 1e6, "MJ")
        size = f"{format_power(unpaid.max())} per system, {missing} in all"
        return over_steps(mission, "battery_empty", unpaid / 1e6, "MW", key, what, size)

    yield Row(key, stages["power_min"].max(), -unpaid, explain)


@limit("final_soc", "Final charge", "MJ", 1e6, "outcome")
def _final_charge(flight: Trajectory) -> Iterator[Row]:
    mission, stages, log = flight.mission, flight.stages, flight.log
    battery, key = mission.powertrain.battery, "reserves.final_soc"
    if not (battery and (deficit := final_deficit(stages, log, stages["energy_floor"].item(-1)))):
        return
    end, left = float(mission.steps.edge_time[-1]), log["energy"].item(-1)
    share = float(battery.soc_at(left + deficit) - battery.soc_at(left))
    text = (
        f"The state of charge ends at {battery.soc_at(left):.2%} "
        f"at {moment(mission, end)}, short by {format_amount(100 * share, 'points')}."
    )
    breach = Breach("final_soc", share, "", key, text, end)
    yield Row(key, battery.capacity, np.array([-deficit]), lambda: breach)
