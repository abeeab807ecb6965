"""A plant for phases, written apart from hemsim's. It judges both hemsim's plans and IPOPT's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from verification.references.cell import ROOM_TEMPERATURE, Pack
from verification.references.phases import Conditions, Phase, output
from verification.references.physics import quadratic

_TEMPERATURE_SCALE = 30.0  # K


class State(NamedTuple):
    mass: float
    soc: float
    temperature: float

    @classmethod
    def at_takeoff(cls, mass: float, pack: Pack | None) -> State:
        warm = pack.heat.initial if pack and pack.heat else ROOM_TEMPERATURE
        return cls(mass, pack.initial_soc if pack else 0.0, warm)


class Flown(NamedTuple):
    """`states` are at the edges. Powers are in W for one machine, at each step."""

    states: list[State]
    battery: Array
    turbine: Array
    motor: Array
    breach: float  # how far the worst limit is passed, as a share of its scale
    limit: str  # which that is, and where

    @property
    def fuel(self) -> float:
        return self.states[0].mass - self.states[-1].mass


def fly(phase: Phase, state: State, powers: Sequence[float], mend: bool = False) -> Flown:
    """Fly battery powers, with the turbines giving the rest.

    They are flown exactly as given, unless `mend` raises each to the least that its step needs.
    So mending powers of −∞ gives the minimum-discharge rollout.
    """
    states, machines, worst = [state], [], (0.0, "")
    scale = float(np.abs(phase.shaft_power(phase.conditions, state.mass)).max()) / phase.parts.fans
    rows = zip(*(each.tolist() for each in phase.conditions), strict=True)
    for index, (row, power) in enumerate(zip(rows, powers, strict=True)):
        at, state = Conditions(*row), states[-1]
        shaft = phase.shaft_power(at, state.mass)
        if not phase.pack:
            power, bus, after, excess = 0.0, 0.0, state, {}
        else:
            if mend:
                power = max(power, _least_power(phase, at, state, shaft))
            bus, after, excess = _discharge(phase, at, state, float(power), scale)
        turbine, motor, overload = _balance(phase, at, shaft, bus)
        burnt = at.duration * phase.fuel_flow(at, turbine) if at.turbines else 0.0
        states.append(after._replace(mass=state.mass - burnt - at.start_fuel))
        machines.append((power, turbine, motor))
        for name, share in (*excess.items(), ("power", overload / scale)):
            if not share <= worst[0]:
                worst = share if share > 0 else math.inf, f"{name} at step {index}"
    return Flown(states, *np.array(machines).T, *worst)


def _soc_after(pack: Pack, soc: float, energy: float) -> float:
    return pack.curves.soc_at(pack.curves.stored(soc) - energy / pack.energy)


def _discharge(
    phase: Phase, at: Conditions, state: State, power: float, scale: float
) -> tuple[float, State, dict[str, float]]:
    """One battery's power at the bus, its next state, and how far it passes each limit."""
    pack = phase.pack
    soc, warmth = _soc_after(pack, state.soc, power * at.duration), pack.warmth(state.temperature)
    loss = pack.loss_factor((state.soc + soc) / 2, warmth) * power**2
    voltages, currents = zip(
        *(pack.terminals(power, each, warmth) for each in (state.soc, soc)), strict=True
    )
    beyond = max(power - pack.max_discharge_power, -pack.max_charge_power - power)
    volts = pack.curves.mean_voltage
    excess = {
        "charge": max(phase.min_soc - min(state.soc, soc), soc - pack.soc_range[1]),
        "battery power": beyond / scale,
        "voltage": max(pack.min_voltage - min(voltages), max(voltages) - pack.max_voltage) / volts,
        "current": max(currents) / pack.max_current - 1,
    }
    temperature = state.temperature
    if pack.heat:
        temperature = pack.heat.after(temperature, loss, at.rise_per_watt)
        excess["temperature"] = (temperature - pack.heat.highest) / _TEMPERATURE_SCALE
    return power - loss, State(state.mass, soc, temperature), excess


def _balance(phase: Phase, at: Conditions, shaft: float, bus: float) -> tuple[float, float, float]:
    """One turbine's power and one motor's, and the W by which any machine passes its range."""
    parts, rest = phase.parts, phase.demand(shaft)
    if phase.train.series:
        motor = phase.motor_power(shaft)
        rest -= parts.batteries * bus
    else:
        motor = output(phase.motor, bus)
        rest -= parts.motors * motor
    overload = max(motor - at.motor_max, phase.motor_min - motor)
    if not at.turbines:
        return 0.0, motor, max(overload, rest / parts.fans)
    share = max(rest / at.turbines, output(phase.generator, at.idle))
    turbine = quadratic(phase.generator, share)
    return min(turbine, at.most), motor, max(overload, turbine - at.most)


def _least_power(phase: Phase, at: Conditions, state: State, shaft: float) -> float:
    """The battery power with the turbines at their maximum, within the limits on charging."""
    pack, parts = phase.pack, phase.parts
    short = (phase.demand(shaft) - at.turbines * output(phase.generator, at.most)) / parts.batteries
    bus = short if phase.train.series else quadratic(phase.motor, max(short, phase.motor_min))
    room = pack.energy * (pack.curves.stored(pack.soc_range[1]) - pack.curves.stored(state.soc))
    floor, warmth = max(-pack.max_charge_power, -room / at.duration), pack.warmth(state.temperature)
    power = 0.0
    for _ in range(100):  # U and R depend on the charge that this very power leaves
        soc = _soc_after(pack, state.soc, power * at.duration)
        factor = pack.loss_factor((state.soc + soc) / 2, warmth)
        least = max(floor, output((0.0, 1.0, -factor), bus))
        if least < 0 and math.isfinite(pack.max_voltage):
            for each in (state.soc, soc):
                voltage, ohms = pack.curves.voltage(each), warmth * pack.curves.resistance(each)
                allowed = pack.cells * voltage * (voltage - pack.max_voltage) / ohms
                least = max(least, min(allowed, 0.0))
        if pack.curves.flat or abs(least - power) <= 1e-13 * abs(least):
            return least
        power = (power + least) / 2 if least < 0 else least
    return power
