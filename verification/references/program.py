"""A whole mission as one nonconvex program in CasADi, solved by IPOPT.

The block, the reserves, every branch of every failure and the fuel load are all in it at once. Each
step has its states and its machines' powers as variables, so the matrices are banded. Every one is
scaled to order one, and starts from a flight on the plant. Powers are those of the mission's own
parts, which `Sizes` multiply, so that a machine's limits stay simple bounds while it is sized.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import process_time
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from verification.references.cell import Pack
from verification.references.phases import Conditions, Phase, Rates, output, phases_of
from verification.references.physics import quadratic
from verification.references.plant import Flown, State, fly

_KELVINS = 10.0


class Solved(NamedTuple):
    status: str  # optimal, infeasible or failed
    seconds: float  # of processor time in IPOPT, without modelling
    iterations: int
    value: Callable[[Any], Array]  # of any expression, at the answer


class Program:
    """Variables and constraints, each given in its own units with the scale that makes it 1."""

    def __init__(self, length: int = 1) -> None:
        self._length = length  # of a variable whose start is one number
        self._symbols: list[ca.SX] = []
        self._constraints: list[ca.SX] = []
        self._data: dict[str, list[Array]] = {"lbx": [], "ubx": [], "x0": [], "ubg": []}

    def variable(self, low: Any, high: Any, start: Any, scale: float = 1.0) -> ca.SX:
        start = start if np.ndim(start) else np.full(self._length, start)
        self._symbols.append(ca.SX.sym(f"x{len(self._symbols)}", len(start)))
        for name, value in (("lbx", low), ("ubx", high), ("x0", start)):
            self._data[name].append(np.broadcast_to(value, len(start)) / scale)
        return scale * self._symbols[-1]

    def require(self, expression: Any, scale: float = 1.0, at_most: Any = math.inf) -> None:
        """0 ≤ expression ≤ at_most."""
        self._constraints.append(ca.SX(expression / scale))
        self._data["ubg"].append(np.broadcast_to(at_most, self._constraints[-1].numel()) / scale)

    def solver(self, objective: ca.SX, tolerance: float, **settings: Any) -> Callable[[], Solved]:
        """Builds the derivatives. What it returns solves from the start, each time it is called."""
        unknowns = ca.vertcat(*self._symbols)
        problem = {"x": unknowns, "f": objective, "g": ca.vertcat(*self._constraints)}
        settings = {"print_level": 0, "sb": "yes", "tol": tolerance, "max_iter": 500, **settings}
        options = {"ipopt": settings, "print_time": False, "show_eval_warnings": False}
        ipopt = ca.nlpsol("program", "ipopt", problem, options)
        data = {name: np.concatenate(parts) for name, parts in self._data.items()}

        def solve() -> Solved:
            began = process_time()
            point = ipopt(lbg=0, **data)["x"]
            seconds, outcome = process_time() - began, ipopt.stats()
            status = "optimal" if outcome["success"] else "failed"
            if outcome["return_status"] == "Infeasible_Problem_Detected":
                status = "infeasible"

            def value(expression: Any) -> Array:
                return np.ravel(ca.Function("value", [unknowns], [ca.SX(expression)])(point).full())

            return Solved(status, seconds, outcome["iter_count"], value)

        return solve


class Sizes(NamedTuple):
    """Factors on the mission's own parts, and on the fuel that a turbine burns for its size."""

    battery: Any = 1.0
    turbine: Any = 1.0
    motor: Any = 1.0
    fuel_flow: Any = 1.0


class Path(NamedTuple):
    """A phase in the program: its states at each edge, and one battery's power at each step."""

    mass: Any
    soc: Any
    temperature: Any
    battery: Any


class Flight(NamedTuple):
    """A mission in the program."""

    objective: ca.SX
    scale: float  # the objective's size
    path: Path
    fuel_to_spare: ca.SX  # kg, after the reserves and after each branch


class Answer(NamedTuple):
    status: str
    objective: float  # in the unit of the summary's figure
    takeoff_mass: float
    powers: Array  # of one battery, through the block and the reserves
    seconds: float


def solve(mission: Mission, running: Array | None = None, margin: float = 0.0) -> Answer:
    return prepare(mission, running, margin)()


def prepare(
    mission: Mission, running: Array | None = None, margin: float = 0.0, tolerance: float = 1e-8
) -> Callable[[], Answer]:
    """The best split, with this many turbines running and each limit tightened by `margin`.

    As in hemsim, a given fuel load and the limits on mass are left to be checked afterwards.
    """
    program, aircraft = Program(), mission.aircraft
    phases = [tightened(phase, margin) for phase in phases_of(mission, running)]
    flight = add_flight(program, mission, phases, aircraft.takeoff_mass - aircraft.fuel_mass)
    solver = program.solver(flight.objective / flight.scale, tolerance)

    def answer() -> Answer:
        solved = solver()
        objective, mass = solved.value(ca.vertcat(flight.objective, flight.path.mass[0])).tolist()
        powers = solved.value(flight.path.battery)
        return Answer(solved.status, objective, mass, powers, solved.seconds)

    return answer


def least_fuel(branches: Sequence[tuple[Phase, State]], margin: float) -> Array | None:
    """The kg that each branch burns at best from its state, or None if IPOPT fails."""
    program, burnt, guesses = Program(), [], []
    for phase, state in branches:
        guesses.append(first_guess(phase, state))
        path = add_phase(program, tightened(phase, margin), state, guesses[-1], None)
        burnt.append(state.mass - path.mass[-1])
    fuel = ca.vertcat(*burnt)
    scale = np.mean([each.fuel / len(each.battery) for each in guesses])
    solved = program.solver(ca.sum1(fuel) / scale, 1e-8)()
    return solved.value(fuel) if solved.status == "optimal" else None


def tightened(phase: Phase, margin: float) -> Phase:
    if not margin:
        return phase
    at, pack, less = phase.conditions, phase.pack, 1 - margin
    at = at._replace(most=np.maximum(at.most * less, at.idle), motor_max=at.motor_max * less)
    if pack:
        heat = pack.heat and pack.heat._replace(highest=pack.heat.highest - margin * _KELVINS)
        pack = replace(
            pack,
            max_discharge_power=pack.max_discharge_power * less,
            min_voltage=pack.min_voltage / less,
            max_current=pack.max_current * less,
            heat=heat,
        )
    return replace(phase, conditions=at, pack=pack, min_soc=phase.min_soc + margin)


def add_flight(
    program: Program, mission: Mission, phases: list[Phase], dry: Any, sizes: Sizes | None = None
) -> Flight:
    """`dry` is the zero-fuel mass in kg. An automatic fuel load is a variable."""
    aircraft, reserves = mission.aircraft, mission.reserves
    main, pack = phases[0], phases[0].pack
    first = State.at_takeoff(aircraft.takeoff_mass, pack)
    guess, load = first_guess(main, first), aircraft.fuel_mass
    if aircraft.auto_fuel:
        load = 1.1 * guess.fuel + reserves.fuel
        first = first._replace(mass=first.mass - aircraft.fuel_mass + load)
        guess = first_guess(main, first)
        load = program.variable(0.0, math.inf, load, load or 1.0)
    start = first._replace(mass=dry + load)
    flight = add_flight_from(program, mission, phases, start, guess, dry, sizes)
    if main.parts.turbines and (aircraft.auto_fuel or sizes):
        program.require(flight.fuel_to_spare, guess.fuel)
    return flight


def add_flight_from(
    program: Program,
    mission: Mission,
    phases: list[Phase],
    departure: State,
    guess: Flown,
    dry: Any,
    sizes: Sizes | None = None,
) -> Flight:
    """Add a flight whose state at take-off may hold variables. Nothing limits its fuel."""
    reserves, block = mission.reserves, mission.steps.block
    main, pack, first = phases[0], phases[0].pack, guess.states[0]
    path = add_phase(program, main, departure, guess, sizes)
    if pack and reserves.final_soc is not None:
        program.require(path.soc[-1] - reserves.final_soc)

    fuel = path.mass[0] - path.mass[block]
    spare = [path.mass[-1] - dry - reserves.contingency * fuel - reserves.fuel]
    for branch in phases[1:]:
        start = State(*(states[branch.edge] for states in path[:3]))
        if branch.pack and branch.min_soc > main.min_soc:  # it may not start below its floor
            program.require(start.soc - branch.min_soc)
        own_guess = first_guess(branch, guess.states[branch.edge])
        spare.append(add_phase(program, branch, start, own_guess, sizes).mass[-1] - dry)

    rates, durations = Rates.of(mission, pack), main.conditions.duration[:block]
    objective = rates.fuel * fuel + rates.fixed
    scale = rates.fuel * (first.mass - guess.states[block].mass)
    if pack and (rates.energy or rates.wear):
        power = drawn = path.battery[:block]
        if rates.wear and pack.max_charge_power:  # charging wins no wear back
            watts = _power_scale(main, first.mass)
            drawn = program.variable(0.0, math.inf, np.maximum(guess.battery[:block], 0), watts)
            program.require(drawn - power, watts)
        count = main.parts.batteries * (sizes or Sizes()).battery
        objective += count * ca.dot(ca.DM(durations), rates.energy * power + rates.wear * drawn)
        used = main.parts.batteries * np.abs(guess.battery[:block]) @ durations
        scale += (rates.energy + rates.wear) * used
    # In units of one step's worth, the multipliers are of order one too.
    return Flight(objective, (scale or 1.0) / block, path, ca.vertcat(*spare))


def first_guess(phase: Phase, state: State) -> Flown:
    """A flight that spends half of the charge evenly, and more where the turbines need help."""
    power = 0.0
    if phase.pack and phase.parts.turbines:
        usable = max(state.soc - phase.min_soc, 0.0) * phase.pack.energy
        power = min(usable / phase.conditions.duration.sum(), phase.pack.max_discharge_power) / 2
    return fly(phase, state, np.full(len(phase), power), mend=True)


def _power_scale(phase: Phase, mass: float) -> float:
    return float(np.abs(phase.shaft_power(phase.conditions, mass)).mean()) / phase.parts.fans


def add_phase(
    program: Program, phase: Phase, start: State, guess: Flown, sizes: Sizes | None
) -> Path:
    """The balance of power and the change of mass at each step."""
    rows, parts, size = phase.conditions, phase.parts, sizes or Sizes()
    at, guessed = Conditions(*map(ca.DM, rows)), State(*np.array(guess.states).T)
    watts = _power_scale(phase, guessed.mass[0])

    mass, supply = ca.repmat(ca.SX(start.mass), len(phase) + 1), ca.SX(len(phase), 1)
    if parts.turbines:
        on = rows.turbines > 0
        turbine = program.variable(on * rows.idle, on * rows.most, guess.turbine, watts)
        supply += at.turbines * size.turbine * output(phase.generator, turbine)
    if phase.burns is not None:
        mass -= ca.DM(np.append(0.0, np.cumsum(phase.burns)))
    elif parts.turbines:
        per_step = guess.fuel / len(phase) or 1.0
        lighter = program.variable(-np.inf, np.inf, guessed.mass[0] - guessed.mass[1:], per_step)
        if isinstance(start.mass, ca.SX):  # counted from a fixed mass, so only one step sees it
            mass = ca.vertcat(start.mass, guessed.mass[0] - lighter)
        else:
            mass = ca.vertcat(start.mass, start.mass - lighter)
        burnt = size.turbine * size.fuel_flow * at.duration * phase.fuel_flow(at, turbine)
        program.require(mass[:-1] - mass[1:] - burnt - at.start_fuel, per_step, 0.0)

    path, bus = Path(mass, None, None, ca.SX(len(phase), 1)), 0.0
    if phase.pack:
        power, soc, temperature, bus = _add_battery(program, phase, start, guess, watts)
        path, bus = Path(mass, soc, temperature, power), size.battery * bus
    else:
        path = path._replace(soc=0 * mass, temperature=0 * mass)

    shaft, masses = phase.shaft_power(at, mass[:-1]), _mass_range(guessed.mass)
    if phase.train.series:
        supply += parts.batteries * bus
        heavy = phase.motor_power(phase.shaft_power(rows, masses[1]))
        near = np.flatnonzero(heavy > (0 if sizes else 0.9) * rows.motor_max).tolist()
        if near:
            program.require((size.motor * at.motor_max - shaft / parts.motors)[near], watts)
    elif parts.motors:
        motor = program.variable(phase.motor_min, rows.motor_max, guess.motor, watts)
        program.require(bus - size.motor * quadratic(phase.motor, motor), watts, 0.0)
        supply += parts.motors * size.motor * motor

    # Power is dumped only where even idling turbines give too much. Otherwise the program would
    # burn fuel to lose weight, or drain a pack to warm it, and the plant does neither.
    least = np.minimum(*(phase.demand(phase.shaft_power(rows, each)) for each in masses))
    idling = rows.turbines * output(phase.generator, rows.idle)
    idling += parts.motors * max(phase.motor_min, 0.0) * (not phase.train.series)
    surplus = math.inf if sizes else np.maximum(idling - least, 0.0)
    if not sizes:
        surplus = np.where(surplus > 0, surplus + 1e-4 * watts, 0.0)  # IPOPT needs an interior
    program.require(supply - phase.demand(shaft), watts * parts.fans, surplus)
    return path


def _mass_range(guessed: Array) -> tuple[Array, Array]:
    """At each step's start, wide enough for any split and any fuel load near the guess."""
    doubt = 0.02 * guessed[0] + guessed[0] - guessed[-1]
    return guessed[:-1] - doubt, guessed[:-1] + doubt


def _add_battery(
    program: Program, phase: Phase, start: State, guess: Flown, watts: float
) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """One battery's chemical power, charge and temperature, and the power that it delivers."""
    rows, guessed = phase.conditions, State(*np.array(guess.states[1:]).T)
    pack: Pack = phase.pack.smoothed(min(phase.min_soc, phase.pack.soc_range[0]))
    power = program.variable(-pack.max_charge_power, pack.max_discharge_power, guess.battery, watts)

    # With no charging the charge only falls, so its end is its lowest.
    low, high = np.full(len(phase), phase.min_soc), pack.soc_range[1]
    if phase.pack.curves.flat and not pack.max_charge_power:
        low[:-1], high = -math.inf, math.inf
    elif not pack.max_charge_power:
        low[:-1], high = low[:-1] - 0.01, high + 0.01  # these only keep it where the fit holds
    per_step = min(watts * rows.duration.mean() / pack.energy, 1.0)
    soc = ca.vertcat(start.soc, program.variable(low, high, guessed.soc, per_step))
    stored = pack.curves.stored(soc)
    program.require(
        stored[:-1] - stored[1:] - ca.DM(rows.duration) * power / pack.energy, per_step, 0
    )

    temperature, warmth = ca.SX(len(phase) + 1, 1), 1.0
    if heat := pack.heat:
        coldest = min(heat.coolant, heat.initial) - _KELVINS
        later = program.variable(coldest, heat.highest, guessed.temperature, _KELVINS)
        temperature = ca.vertcat(start.temperature, later)
        warmth = pack.warmth(temperature[:-1])
    loss = pack.loss_factor((soc[:-1] + soc[1:]) / 2, warmth) * power**2
    if heat:
        reached = heat.after(temperature[:-1], loss, ca.DM(rows.rise_per_watt))
        program.require(later - reached, _KELVINS, 0.0)

    for edge in (soc[1:],) if phase.pack.curves.flat else (soc[:-1], soc[1:]):
        voltage, current = pack.terminals(power, edge, warmth)
        highest = pack.max_voltage if pack.max_charge_power else math.inf
        if pack.min_voltage or math.isfinite(highest):
            program.require(voltage - pack.min_voltage, 1.0, highest - pack.min_voltage)
        if math.isfinite(pack.max_current):
            program.require(1 - current / pack.max_current)
    return power, soc, temperature, power - loss
