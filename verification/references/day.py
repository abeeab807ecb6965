"""A day of legs as one nonconvex program, solved by IPOPT.

It holds every leg with its reserves and the branches of its failures, every turnaround, and every
automatic fuel load. With n packs, each with a chemical power of P ≤ 0 W, a step on the charger has

    −P ≤ min( charger · charging_efficiency / n,  max_ground_charge_power ),

with the cell's equations and limits of cell.py. For the rest of the turnaround the pack only cools.
An automatic load is a variable of at least the fuel that is left, and each leg must have its own
reserves on board. As in hemsim, a given load and the limits on mass are checked afterwards.

Of hemsim this takes each leg's parsed inputs and sampled steps, and the day's airports and times.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.day import Turnaround
from hemsim.model.mission import Mission
from verification.references.cell import Heat, Pack
from verification.references.phases import Phase, phases_of
from verification.references.plant import State
from verification.references.program import Flight, Program, add_flight_from, first_guess, tightened

_KELVINS = 10.0  # the scale of a temperature
# A charging time that is within this share of a step of a whole count of them takes that count.
_WHOLE = 1e-9
# An automatic load is first guessed at this many times what its legs burn with empty tanks.
_LOAD_GUESS = 1.1


class Stop(NamedTuple):
    """A turnaround, as one pack sees it."""

    durations: Array  # s, of each step on the charger
    most_power: float  # W into the pack
    resting: float  # s after the charger
    heat: Heat | None  # with the cooling that it has on the ground

    @classmethod
    def of(cls, leg: Mission, given: Turnaround, pack: Pack) -> Stop:
        battery = leg.powertrain.battery
        share = given.airport.charger * leg.accounting.charging_efficiency / leg.powertrain.count
        most_power = min(share, battery.max_ground_charge_power)
        charging = given.charging_time if most_power else 0.0
        count = math.ceil(charging / leg.simulation.step - _WHOLE)
        heat = pack.heat
        if heat and battery.thermal.ground_conductance is not None:
            heat = heat._replace(conductance=battery.thermal.ground_conductance)
        durations = np.full(count, charging / max(count, 1))
        return cls(durations, most_power, given.duration - charging, heat)

    def after_resting(self, temperature: Any) -> Any:
        """Return the K at departure, from those at the end of the charging."""
        if self.heat is None:
            return temperature
        rise_per_watt = self.heat.rise_per_watt(np.array([self.resting])).item()
        return self.heat.after(temperature, 0.0, rise_per_watt)


class DayAnswer(NamedTuple):
    status: str
    objective: float  # in the unit of the summary's figure
    takeoff_masses: Array  # kg
    departure_socs: Array
    seconds: float


def solve(day: Mission, running: Sequence[Array] | None = None, margin: float = 0.0) -> DayAnswer:
    return prepare(day, running, margin)()


def prepare(
    day: Mission,
    running: Sequence[Array] | None = None,
    margin: float = 0.0,
    tolerance: float = 1e-8,
) -> Callable[[], DayAnswer]:
    """Return the solver of the best day, with each limit in flight tightened by `margin`.

    `running` has the count of turbines at each step of each leg.
    """
    program, counts = Program(), running or [None] * len(day.legs)
    phases = [
        [tightened(each, margin) for each in phases_of(leg, count)]
        for leg, count in zip(day.legs, counts, strict=True)
    ]
    guessed_loads = _guessed_loads(day, phases)
    flights: list[Flight] = []
    pack, left = phases[0][0].pack, 0.0
    state = State.at_takeoff(0.0, pack)
    for index, leg in enumerate(day.legs):
        if index and pack:
            stop = Stop.of(leg, day.day.turnarounds[index - 1], pack)
            state = _add_turnaround(program, stop, pack, state)
        load = left
        if day.day.refuels[index]:
            load = _add_load(program, leg, left, guessed_loads[index])
        flight = _add_leg(program, leg, phases[index], state, load, guessed_loads[index])
        flights.append(flight)
        state = State(*(each[leg.steps.block] for each in flight.path[:3]))
        left = load - (flight.path.mass[0] - state.mass)

    objective = sum(each.objective for each in flights)
    solver = program.solver(objective / np.mean([each.scale for each in flights]), tolerance)

    def answer() -> DayAnswer:
        solved = solver()
        masses = solved.value(ca.vertcat(*(each.path.mass[0] for each in flights)))
        socs = solved.value(ca.vertcat(*(each.path.soc[0] for each in flights)))
        return DayAnswer(
            solved.status, solved.value(objective).item(), masses, socs, solved.seconds
        )

    return answer


def _takeoff_mass(leg: Mission, load: Any) -> Any:
    """Return the kg with this load. A given take-off mass includes any automatic load."""
    aircraft = leg.aircraft
    if math.isinf(aircraft.fuel_mass) or (aircraft.auto_fuel and not aircraft.masses):
        return aircraft.takeoff_mass
    return aircraft.takeoff_mass - aircraft.fuel_mass + load


def _given_load(leg: Mission) -> float:
    """Return the kg of a load that is not automatic. Where none is given, the mass ignores it."""
    return leg.aircraft.fuel_mass if math.isfinite(leg.aircraft.fuel_mass) else 0.0


def _guessed_loads(day: Mission, phases: Sequence[list[Phase]]) -> list[float]:
    """Return about the kg of fuel with which each leg departs."""
    loads, later = [], 0.0
    for index in reversed(range(len(day.legs))):
        leg, main = day.legs[index], phases[index][0]
        guess = first_guess(main, State.at_takeoff(_takeoff_mass(leg, later), main.pack))
        burnt = guess.states[0].mass - guess.states[leg.steps.block].mass
        needed = max(_LOAD_GUESS * guess.fuel + leg.reserves.fuel, burnt + later)
        loads.append(needed if leg.aircraft.auto_fuel else _given_load(leg))
        later = 0.0 if day.day.refuels[index] else needed
    return loads[::-1]


def _add_load(program: Program, leg: Mission, left: Any, guess: float) -> Any:
    """Return the kg on board after refuelling, which is never less than is `left`."""
    if not leg.aircraft.auto_fuel:
        return _given_load(leg)
    load = program.variable(0.0, math.inf, guess, guess or 1.0)
    program.require(load - left, guess or 1.0)
    return load


def _add_leg(
    program: Program, leg: Mission, phases: list[Phase], state: State, load: Any, guessed: float
) -> Flight:
    main, mass = phases[0], _takeoff_mass(leg, load)
    guess = first_guess(main, State.at_takeoff(_takeoff_mass(leg, guessed), main.pack))
    flight = add_flight_from(program, leg, phases, state._replace(mass=mass), guess, mass - load)
    if main.parts.turbines and leg.aircraft.auto_fuel:
        program.require(flight.fuel_to_spare, guess.fuel or 1.0)
    return flight


def _add_turnaround(program: Program, stop: Stop, true_pack: Pack, arrival: State) -> State:
    """Return the state at the next departure. Its mass is still that of the arrival."""
    count, heat = len(stop.durations), stop.heat
    if not count:
        return arrival._replace(temperature=stop.after_resting(arrival.temperature))
    low, high = true_pack.soc_range
    pack, durations = true_pack.smoothed(low), ca.DM(stop.durations)
    watts = min(stop.most_power, pack.energy / stop.durations.sum())
    per_step = watts * stop.durations[0] / pack.energy

    power = program.variable(-stop.most_power, 0.0, np.full(count, -watts / 2), watts)
    charged = program.variable(low, high, np.full(count, pack.initial_soc), per_step)
    soc = ca.vertcat(arrival.soc, charged)
    stored = pack.curves.stored(soc)
    program.require(stored[:-1] - stored[1:] - durations * power / pack.energy, per_step, 0.0)

    temperature, warmth = ca.SX(count + 1, 1), 1.0
    if heat:
        coldest = min(heat.coolant, heat.initial) - _KELVINS
        later = program.variable(coldest, heat.highest, np.full(count, heat.initial), _KELVINS)
        temperature = ca.vertcat(arrival.temperature, later)
        warmth = pack.warmth(temperature[:-1])
        loss = pack.loss_factor((soc[:-1] + soc[1:]) / 2, warmth) * power**2
        reached = heat.after(temperature[:-1], loss, ca.DM(heat.rise_per_watt(stop.durations)))
        program.require(later - reached, _KELVINS, 0.0)
    if math.isfinite(pack.max_voltage):
        for edge in soc[:-1], soc[1:]:
            program.require(pack.max_voltage - pack.terminals(power, edge, warmth)[0])
    return State(arrival.mass, soc[-1], stop.after_resting(temperature[-1]))


def fly_turnaround(
    stop: Stop, pack: Pack, arrival: State, powers: Sequence[float]
) -> tuple[State, float]:
    """Return the state at departure with these W on the charger, and the worst breach of a limit.

    That is a share of the charger's power, of a full pack, of the cell's voltage or of 10 K.
    """
    _, soc, temperature = arrival
    breaches = [0.0]
    for power, duration in zip(powers, stop.durations, strict=True):
        before, warmth = soc, pack.warmth(temperature)
        soc = pack.curves.soc_at(pack.curves.stored(before) - power * duration / pack.energy)
        voltage = max(pack.terminals(power, each, warmth)[0] for each in (before, soc))
        breaches += [
            max(power, -power - stop.most_power) / stop.most_power,
            soc - pack.soc_range[1],
            (voltage - pack.max_voltage) / pack.curves.mean_voltage,
        ]
        if stop.heat:
            loss = pack.loss_factor((before + soc) / 2, warmth) * power**2
            rise_per_watt = stop.heat.rise_per_watt(np.array([duration])).item()
            temperature = stop.heat.after(temperature, loss, rise_per_watt)
            breaches.append((temperature - stop.heat.highest) / _KELVINS)
    return State(arrival.mass, soc, stop.after_resting(temperature)), max(breaches)
