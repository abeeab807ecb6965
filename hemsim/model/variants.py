"""The variants of a mission: what a controller is told, what is really flown, and the worst case.

A mission file describes up to three aircraft. The mission itself is the model, from which every
plan is made. Its `actual` is what the plant flies. Its `worst_case` is the hardest actual aircraft
that must still be flown. Each function here returns an ordinary mission, so nothing that plans or
flies one has to know which it was given.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hemsim.model.atmosphere import Atmosphere
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure
from hemsim.model.flight import Flight, Span
from hemsim.model.mission import DemandFactors, Mission, Reserves, SlowBurn
from hemsim.model.steps import Simulation

# Two segments are the same if their times in s and their paths in m and m/s agree to this.
_SAME = 1e-6
# Their paths are compared at these shares of their length.
_ALONG = np.array([0.1, 0.5, 0.9])
_ROUTE = "flight", "atmosphere", "reserves"


def model_of(mission: Mission) -> Mission:
    """Return the mission as a controller may know it, which is without its `actual`."""
    reference = mission.reference and model_of(mission.reference)
    if mission.actual is None and reference is mission.reference:
        return mission
    return mission.twin(actual=None, reference=reference)


def as_flown(mission: Mission) -> Mission:
    """Return what the plant flies: any `actual`, with the charge that its batteries really have.

    `initial_soc` is what the gauge reads, so the true charge is `soc_error` less. A gauge that
    reads low lets the charger pass the top of `soc_range`, and the battery keeps that charge.
    """
    flown = mission.actual or mission
    battery, error = flown.powertrain.battery, flown.disturbance.soc_error
    if not (battery and error):
        return flown
    low, high = battery.soc_range
    true_soc = min(battery.initial_soc - error, 1.0)
    return _with_battery(flown, initial_soc=true_soc, soc_range=(low, max(high, true_soc)))


def with_fuel_on_board(mission: Mission, fuel: float) -> Mission:
    """Return the mission with these kg on board for good, in place of an automatic load."""
    if not mission.aircraft.auto_fuel:
        return mission
    loaded = mission.with_fuel(fuel)
    fixed = loaded.with_demand_of(loaded)
    return fixed.twin(aircraft=replace(loaded.aircraft, auto_fuel=False, was_auto_fuel=True))


def foreseen(mission: Mission, fuel: float) -> Mission:
    """Return the actual flight with all of its noise known beforehand, and these kg on board."""
    flown = with_fuel_on_board(as_flown(mission), fuel)
    factors = flown.disturbance.demand_factors(flown.steps.durations[: flown.steps.block])
    return flown.with_demand_of(flown).twin(
        demand_factors=DemandFactors(factors, factors), disturbance=Disturbance(), worst_case=None
    )


def hardest(model: Mission) -> Mission:
    """Return the worst case in the form that bounds every aircraft between it and the model.

    More drag, less capacity and so on never help, so the worst case's own values serve, with its
    demand at the top of its bound. There is one exception: burning more fuel makes an aircraft
    lighter. So this one burns only what the model would at the bottom of that bound.
    """
    worst, aircraft = model.worst_case, model.aircraft
    assert worst
    if aircraft.auto_fuel or worst.aircraft.auto_fuel:
        worst = worst.with_fuel(aircraft.fuel_mass)
    bound, error = worst.disturbance.demand_bias, worst.disturbance.soc_error
    slowest = model.with_demand_of(model).twin(
        demand_factors=DemandFactors(1 - bound, 1 + bound), worst_case=None
    )
    worst = worst.changed(
        powertrain=replace(worst.powertrain, stops=model.powertrain.stops),
        disturbance=Disturbance(),
        demand_factors=DemandFactors(1 + bound, 1 - bound),
        slow_burn=SlowBurn(slowest, _lightest(model)),
    )
    battery, own = worst.powertrain.battery, model.powertrain.battery
    if not (battery and own):
        return worst
    # The controller stops charging when its gauge reads full.
    low, high = battery.soc_range
    true_soc = battery.initial_soc - error
    top = max(min(high, own.soc_range[1] - error), true_soc)
    return _with_battery(worst, initial_soc=true_soc, soc_range=(low, top))


def with_start(mission: Mission, soc: float, temperature: float) -> Mission:
    """Return the mission with batteries that start at this state of charge, and at these K."""
    battery = mission.powertrain.battery
    if battery is None:
        return mission
    heat = battery.thermal and replace(battery.thermal, initial=temperature)
    started = replace(battery, initial_soc=soc, thermal=heat)
    return mission.twin(powertrain=replace(mission.powertrain, battery=started))


def without_charging(mission: Mission) -> Mission:
    """Return the mission with batteries that are never charged in flight."""
    return _with_battery(mission, max_charge_power=0.0)


def _lightest(mission: Mission) -> float:
    """Return the kg below which no flight of this aircraft can be, whatever its fuel load."""
    aircraft = mission.aircraft
    if aircraft.masses:
        return sum(mass for _, mass in aircraft.masses)
    if aircraft.auto_fuel:
        return float(mission.mass_range().lightest[-1])
    return max(aircraft.takeoff_mass - aircraft.fuel_mass, 0.0)


def _with_battery(mission: Mission, **changes: object) -> Mission:
    battery = mission.powertrain.battery
    assert battery
    changed = replace(battery, **changes)  # type: ignore[arg-type]
    return mission.changed(powertrain=replace(mission.powertrain, battery=changed))


@dataclass(frozen=True, eq=False, repr=False)
class Clearance:
    """News of the actual flight, air and reserves, which a controller gets at `time` in s."""

    time: float
    flight: Flight
    atmosphere: Atmosphere
    reserves: Reserves
    failures: tuple[Failure, ...]
    simulation: Simulation

    def __repr__(self) -> str:
        return f"<a flight of {self.flight.duration:g} s, told at {self.time:g} s>"

    def applied_to(self, model: Mission) -> Mission:
        """Return the model's own aircraft, and its worst case, on this flight."""
        train = model.powertrain
        return replace(
            model,
            flight=self.flight,
            atmosphere=self.atmosphere,
            reserves=self.reserves,
            failures=tuple(f for f in self.failures if not train.cannot_lose(f.lose, f.count)),
            simulation=self.simulation,
            worst_case=model.worst_case and self.applied_to(model.worst_case),
        )


def clearance_of(mission: Mission) -> Clearance | None:
    """Return the news of the mission's actual flight, or None if that is the planned one.

    It is told when the first segment that differs begins. It is told at the start of the block if
    the air differs, if only the reserves do, or if the flight has no segments.
    """
    actual = mission.actual
    if actual is None:
        return None
    # A flight's path is shared between missions that differ only in their air or their reserves.
    if all(getattr(actual, name) is getattr(mission, name) for name in _ROUTE):
        return None
    time = 0.0
    if actual.atmosphere == mission.atmosphere:
        time = _first_change(mission.flight, actual.flight)
    route = actual.flight, actual.atmosphere, actual.reserves, actual.failures, actual.simulation
    return Clearance(time, *route)


def _first_change(planned: Flight, actual: Flight) -> float:
    """Return the s at which the first segment that differs begins, or 0 if none does."""
    if not (planned.spans and actual.spans):
        return 0.0
    for ours, theirs in zip(planned.spans, actual.spans, strict=False):
        if not _is_same_segment(planned, ours, actual, theirs):
            return theirs.start
    if len(actual.spans) > len(planned.spans):
        return planned.duration
    if len(actual.spans) < len(planned.spans):  # the news is that this segment is the last
        return actual.spans[-1].start
    return 0.0


def _is_same_segment(planned: Flight, ours: Span, actual: Flight, theirs: Span) -> bool:
    if ours.regime != theirs.regime or not math.isclose(ours.end, theirs.end, abs_tol=_SAME):
        return False
    times = ours.start + _ALONG * (ours.end - ours.start)
    paths = [(each.altitude(times), each.airspeed(times)) for each in (planned, actual)]
    return bool(np.allclose(paths[0], paths[1], rtol=0.0, atol=_SAME))
