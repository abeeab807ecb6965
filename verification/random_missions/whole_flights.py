"""Seeded random missions with what whole flights add: segments, reserves, prices and topologies."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from hemsim.model.accounting import Accounting
from hemsim.model.curve import Curve
from hemsim.model.flight import Flight, Span
from hemsim.model.mission import Mission
from hemsim.model.segments import CLEAN, Regime
from verification.random_missions.power_splits import Dice, random_mission


def random_operation(seed: int, most_steps: int = 400) -> Mission:
    """`random_mission` of this seed, cut into segments and given some of the rest."""
    mission, dice = random_mission(seed, most_steps), Dice(seed + 2**32)
    peak = float(np.abs(mission.drive_power_at(mission.aircraft.takeoff_mass)).max())
    spans = _spans(dice, mission, mission.flight.duration, peak)
    mission = replace(
        mission,
        flight=replace(mission.flight, spans=spans),
        simulation=replace(mission.simulation, grid="by-segment"),
        powertrain=replace(mission.powertrain, accessory_power=peak * dice.maybe(0.5, 1e-3, 0.05)),
    )
    features = [mission.name.split(" just-")[0], "unequal"]
    for name, share, change in (
        ("reserves", 0.5, _with_reserves),
        ("auto-fuel", 0.3, _with_auto_fuel),
        ("priced", 0.35, _with_prices),
        ("", 0.2, _with_one_source),
    ):
        if dice.chance(share):
            mission = change(dice, mission, peak)
            features.append(name or mission.powertrain.topology)
    if any(span.regime.turbine is False for span in mission.spans):
        features.append("pinned")
    if not mission.powertrain.hybrid:
        features[0] = ""
    return replace(mission, name=" ".join(features).strip())


def _spans(dice: Dice, mission: Mission, duration: float, peak: float) -> tuple[Span, ...]:
    """Some a hundred times as long as others."""
    lengths = np.array([dice.spread(0.01, 1) for _ in range(int(dice.even(2, 8)))])
    edges = [0.0, *(duration * np.cumsum(lengths[:-1]) / lengths.sum()).tolist(), duration]
    whole, spans = peak * mission.powertrain.count, []
    for start, end in itertools.pairwise(edges):
        regime = CLEAN._replace(extra_drag=dice.maybe(0.15, 1e-3, 0.01))
        if dice.chance(0.15):
            regime = Regime("given", power=whole * dice.spread(0.02, 0.8))
        elif dice.chance(0.1):
            per_mass = whole * dice.even(0.5, 1) / mission.aircraft.takeoff_mass
            regime = Regime("given", power_per_mass=per_mass)
        if dice.chance(0.2) and end - start < 0.1 * duration:
            regime = regime._replace(turbine=False)
        spans.append(Span(f"span {len(spans)}", start, end, regime=regime))
    return tuple(spans)


def _with_reserves(dice: Dice, mission: Mission, peak: float) -> Mission:
    """A diversion whose climb is about as hard as the block's hardest step."""
    block = mission.flight
    duration, end = block.duration * dice.even(0.1, 0.6), np.array([block.duration])
    start, speed = float(block.altitude(end)[0]), block.airspeed(end)
    rate = float(np.abs(mission.steps.climb).max()) * dice.even(0.5, 1.1)
    times = duration * np.array([0, 0.15, 0.7, 1])
    flight = Flight(
        Curve(times, start + min(0.15 * duration * rate, 5000) * np.array([0, 1, 1, 0])),
        Curve(times[:1], speed),
        duration,
        _spans(dice, mission, duration, peak),
    )
    reserves = replace(mission.reserves, flight=flight, contingency=dice.maybe(0.5, 0.01, 0.1))
    return replace(mission, reserves=reserves)


def _with_auto_fuel(dice: Dice, mission: Mission, _: float) -> Mission:
    dry = (("empty", mission.aircraft.takeoff_mass * dice.even(0.8, 0.95)),)
    return replace(
        mission, aircraft=replace(mission.aircraft, masses=dry, auto_fuel=True).with_fuel(0)
    )


def _with_prices(dice: Dice, mission: Mission, _: float) -> Mission:
    """About where battery energy stops being worth its price."""
    worth = mission.powertrain.turbine.fuel_map.linear * dice.spread(0.5, 1.6)
    choices = (
        Accounting(
            "cost", fuel_price=0.9, electricity_price=0.9 * worth * 0.94, charging_efficiency=0.94
        ),
        Accounting("co2", grid_co2=3.16 * worth),
        Accounting("energy"),
    )
    return replace(mission, accounting=choices[int(dice.even(0, 2.4))])


def _with_one_source(dice: Dice, mission: Mission, peak: float) -> Mission:
    train = mission.powertrain
    motor = replace(train.motor, power_range=(train.motor.power_range[0], peak * dice.even(1.3, 2)))
    if train.generator:
        return replace(mission, powertrain=replace(train, motor=motor, battery=None))
    battery = replace(train.battery, capacity=train.battery.capacity * dice.spread(2, 50))
    return replace(
        mission,
        aircraft=replace(mission.aircraft, auto_fuel=False),
        powertrain=replace(train, turbine=None, motor=motor, battery=battery),
        accounting=Accounting("energy"),
    )
