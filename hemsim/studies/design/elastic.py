"""Elastic mode: the optimal plan of an aircraft that is given whatever power or energy it lacks.

A real flight changes abruptly where it stops being flyable, and the best design lies just there.
So the search runs on a relaxed problem, with slack variables on the two limits that stop a flight:

    turbine load ≤ load_max + sₖ     at each step k,
    Eₖ + e ≥ floorₖ                  after each step.

Each slack is the least that makes the problem feasible, and is paid for in fuel: s on the turbine's
own fuel curve, and e at the costate of energy. Inside the limits both are 0, and the plan is the
flight. Beyond them the objective carries on smoothly. The margins are always those of the aircraft
without slack, so they pass through 0 where the real flight stops being flyable.

A failure's branches add floors of their own, E ≥ F(m), which e eases too. Where a branch lacks
power, its floor carries on along its tangent, and only its margin shows it.

A real cell has three more slacks, on its least voltage, its most current and its temperature. They
too are the least with which minimum discharge flies, and that flight gives their margins.

The slacks, the floors and the fuel load depend on the masses, and the masses on the plan, so all
are iterated together. Elastic mode knows of no disturbance. It stops no turbine by choice, except
in `plan_with_stops`, which is no longer smooth.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from hemsim.model.arrays import Array, Indices
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.simulation.branches import batches, floors_at, hungriest, reserves_of
from hemsim.simulation.cell_limits import CELL_LIMITS, CellReadings, log_of_least_discharge
from hemsim.simulation.constraints import (
    Constraint,
    energy_under_min_discharge,
    margins_of,
    usable_fuel,
    with_cell_to_spare,
)
from hemsim.simulation.loading import FixedPoint
from hemsim.simulation.plant import LOG, new_log
from hemsim.simulation.trajectory import Trajectory
from hemsim.solver import INFEASIBLE
from hemsim.solver.cells.needs import least_discharge
from hemsim.solver.cells.planner import CellPlanner
from hemsim.solver.planner import AdmmPlanner, Planner
from hemsim.solver.rollout import PLAN, final_state
from hemsim.stages.building import stages_of, stages_with_starts, turbines_running
from hemsim.stages.cells import ANY_PACK, TEMPERATURE_SCALE, Pack, pack_of
from hemsim.stages.compiling import inlined, kernel
from hemsim.stages.equations import (
    STAGE,
    Record,
    Records,
    clip,
    copy_of,
    demand,
    fuel_flow,
    power_for,
    power_value,
    shaft_demand,
)
from hemsim.stages.floors import Floors, States

# The share of a battery's capacity by which a floor under its charge is lowered, to see what that
# would gain. It is by the name of a failure, or '' for the flight itself.
Relief: TypeAlias = Mapping[str, float]
ENERGY_LIMIT = "battery_energy"  # the row of the table that this relieves

# Slack starts this share of the demand short of a limit, so that there is no corner on the limit.
_EARLY = 6e-5
# A search takes differences between plans, so they are settled far beyond what a flight needs.
_TOLERANCE, _ITERATIONS, _SETTLED, _PASSES = 1e-10, 40, 1e-8, 14
_CELL_TOLERANCE = 1e-8  # a real cell's plan keeps its limits only to a tenth of that
# Times the dry mass. On too long a flight, the fuel needed to carry fuel would grow without end.
_MOST_FUEL = 3.0
ROUGH = 0.1  # a tolerance at which the first good schedule stands


class Plan(NamedTuple):
    trajectory: Trajectory  # with only the masses, energies, shaft powers and fuel flows logged
    constraints: list[Constraint]
    growth: float  # kg of fuel needed for each further kg loaded
    fitted: Mission  # the one whose demand this has
    block: Records  # its stages as they were planned, with their floors and slack
    planners: list[CellPlanner]  # a real cell's, for a warm start


def is_exact(mission: Mission) -> bool:
    """Whether the mission's own flight is as planned here, wherever it keeps its limits."""
    return not (
        mission.powertrain.stops or mission.disturbance.active or mission.solver.demand_margin
    )


def plan_elastic(
    mission: Mission,
    near: Plan | None = None,
    relief: Relief | None = None,
    running: Array | None = None,
) -> Plan | None:
    """None if it overflows. `near` is the plan of nearly the same mission, for a warm start.

    `running` counts the turbines at each step, where not all run that may.
    """
    if mission.failures:
        mission = _with_relaxed_failures(mission, relief or {})
    fitted = near.fitted if near and _shares_demand(mission, near.fitted) else mission
    if fitted is not mission:
        mission = mission.with_demand_of(fitted)
    relaxed = _RelaxedCellFlight if mission.has_real_cell else _RelaxedFlight
    aircraft, flight = mission.aircraft, relaxed(mission, relief or {}, running)
    carried = aircraft.auto_fuel and bool(aircraft.masses)  # whether the load changes the mass
    dry = aircraft.takeoff_mass - (aircraft.fuel_mass if carried else 0.0)
    load = FixedPoint(0.0, _MOST_FUEL * dry)
    if near and carried:
        load.value, load.growth = near.trajectory.mission.aircraft.fuel_mass, near.growth
    # From the heavy side: with too little slack, a plan would burn fuel just to be light enough.
    masses = flight.log["mass"]
    masses[:] = dry + load.value
    if near and len(before := near.trajectory.log["mass"]) == len(masses):
        masses += before - before[0]
        flight.start_from(near)

    moved, enough = 0.0, None
    for _ in range(_PASSES):
        start, change = dry + load.value, 0.0
        needed, moved = flight.plan(start, 2 * moved)
        if not math.isfinite(needed):
            return None
        if carried:
            load.learn_growth(needed, 10 * _SETTLED * start)
            masses += (change := load.move(needed))
        error = max(abs(change) / (start or 1.0), moved)
        if error <= (enough or _SETTLED):
            break
        # Beside `near`, only the difference between the two has to be right.
        enough = enough or max(0.02 * error * (error < 1e-4), _SETTLED)

    if aircraft.auto_fuel:
        tanks, fuel = min(aircraft.fuel_capacity, load.most), load.value if carried else needed
        mass = dry + load.value
        loaded = replace(aircraft, fuel_capacity=tanks, fuel_mass=fuel, takeoff_mass=mass)
        mission = mission.changed(aircraft=loaded)
    if mission.disturbance.active:
        mission = mission.changed(disturbance=Disturbance())
    return Plan(*flight.measure(mission), load.growth, fitted, flight.block, flight.planners)


def plan_with_stops(mission: Mission, plan: Plan) -> Plan | None:
    """From its elastic `plan`: search once for a schedule of stops, and settle the rest on that.

    A real flight searches again at each trial of its fuel load, and proves what it finds.
    """
    from hemsim.strategies.commitment import schedule_planner

    flight, price = plan.trajectory, mission.accounting.energy_price(mission.powertrain)
    stages = copy_of(flight.stages[: len(plan.block)])
    for name in "energy_floor", "floor_slope", "floor_mass":
        stages[name] = plan.block[name]
    unproved = mission.changed(solver=replace(mission.solver, schedule_tolerance=ROUGH))
    unproved = unproved.with_demand_of(plan.fitted)
    # Stops save fuel, so an aircraft that is too heavy without them may fly with them.
    for saved in 0.0, 0.05, 0.4:
        planner = schedule_planner(stages, unproved, price, 0.0, None)
        mass = flight.log["mass"].item(0) - saved * flight.block_fuel
        if planner.replan(0, mass, mission.initial_energy)[0] != INFEASIBLE:
            running = flight.running.copy()
            running[: len(stages)] = planner.rules.counts[planner.schedule]
            return plan_elastic(mission, plan, running=running)
    return plan


class _RelaxedFlight:
    """The block and the reserves with slack. `log` holds the masses at which that is sized."""

    def __init__(self, mission: Mission, relief: Relief, running: Array | None) -> None:
        self._mission, self._stages = mission, stages_of(mission)
        self._scheduled = running is not None
        if running is not None:
            self._stages = stages_with_starts(mission, running)
        if (battery := mission.powertrain.battery) and "" in relief:
            self._stages = _lowered(self._stages, relief[""] * battery.capacity)
        self._relaxed = copy_of(self._stages)
        if mission.powertrain.series:
            # This is a series motor's slack. A parallel motor keeps its limit, and s covers it.
            self._relaxed["motor_max"] = math.inf
        self._reserves = reserves_of(mission, self._relaxed)
        self._price = mission.accounting.energy_price(mission.powertrain)
        self.block, later = self._relaxed[: self._reserves.edge], self._reserves.stages
        self.planners: list[CellPlanner] = []
        self._block = self._planner(self.block, self._price)
        self._later = self._planner(later, 0.0) if len(later) else None
        self._running = turbines_running(mission) if running is None else running
        self._needs: Floors | None = None  # of the failures, at the latest masses
        self.log, self._least = np.zeros(len(self._stages) + 1, LOG), np.empty(len(self._stages))
        self.log["energy"] = mission.initial_energy
        self.log["temperature"] = mission.initial_temperature

    def _planner(self, stages: Records, price: float) -> Planner:
        return AdmmPlanner(stages, _TOLERANCE, _ITERATIONS, price)

    def start_from(self, near: Plan) -> None:
        """Take what else helps from the plan of a flight with as many steps."""

    def plan(self, start: float, error: float) -> tuple[float, float]:
        """One pass from a take-off mass in kg. `error` is the share by which `log` may be wrong.

        Returns the kg of fuel that it needs on board, and the share by which the masses moved.
        """
        mission, stages, log, edge = self._mission, self._stages, self.log, self._reserves.edge
        paid = self._price if mission.powertrain.hybrid else math.inf
        floors = self._needs = floors_at(mission, States.of(log)) if mission.failures else None
        failures = floors.energy if floors else np.full(len(log), -math.inf)
        initial = mission.initial_energy
        slack = _add_slack()(stages, self._relaxed, log, failures, error, initial, edge, paid)
        if floors:
            uncapped = replace(floors, mass_max=np.full(len(log), math.inf))
            uncapped.impose(self._relaxed[edge:], edge)
        if self._later:
            self._relaxed["energy_floor"][edge - 1] = self._reserves.need(log["mass"][edge])[0]
        if floors:
            uncapped.impose(self._relaxed[:edge])
        self._block.revised(0)
        self._block.replan(0, start, initial + slack)
        moved, landed, energy = _log_plan()(self._block.plan, stages, log, self._least, slack)
        end = landed
        if self._later:
            self._later.revised(0)
            self._later.replan(0, landed, max(energy, self._reserves.need(landed)[0]))
            rest = stages[edge:], log[edge:], self._least[edge:]
            also, end, _ = _log_plan()(self._later.plan, *rest, slack)
            moved = max(moved, also)
        return self._fuel_needed(start - landed, landed - end), moved / (start or 1.0)

    def _fuel_needed(self, block: float, reserves: float) -> float:
        mission = self._mission
        fuel = mission.reserves.fuel_needed(block, reserves)
        if mission.aircraft.auto_fuel and math.isfinite(fuel):
            for failure in mission.failures:
                fuel = self._fuel_with(failure, fuel)
        return fuel

    def _fuel_with(self, failure: Failure, least: float) -> float:
        """The kg that the flight and this failure's hungriest branch burn, or `least` if more.

        A branch that cannot be flown would burn fuel flat out, which is a jump. So each starts
        no heavier than it may, and with the charge that it needs.
        """
        assert self._needs
        states, most = States.of(self.log), self._needs.mass_max * (1 - _SETTLED)
        starts = states._replace(
            mass=np.clip(most, states.mass / 2, states.mass),
            energy=np.maximum(states.energy, self._needs.energy * (1 + _SETTLED)),
        )
        return hungriest(self._mission, failure, states, self._running, least, starts)[0]

    def measure(self, loaded: Mission) -> tuple[Trajectory, list[Constraint]]:
        """The latest plan, and its table of constraints."""
        floor = self._relaxed["energy_floor"].item(self._reserves.edge - 1)
        least = None if self._scheduled else self._least  # margins are with all turbines running
        flight = Trajectory(loaded, self._stages, self.log, self._running, floor, least_power=least)
        failures = (self._failure_margins(flight, each) for each in self._mission.failures)
        own = with_cell_to_spare(flight, margins_of(flight))
        return flight, [*own, *itertools.chain.from_iterable(failures)]

    def _failure_margins(self, flight: Trajectory, failure: Failure) -> list[Constraint]:
        """A row for each limit, with its least margin in any branch of this failure.

        Both the flight and its branches are under minimum discharge, since charge that is used by
        choice is no limit. Branches share steps, so each step is measured at its heaviest.
        """
        least: dict[str, Constraint] = {}
        energies = energy_under_min_discharge(flight)
        for batch in batches(self._mission, failure):
            after, rows, offsets = batch.steps
            if after is None:
                continue
            steps, heaviest = stages_of(after), new_log(len(after.steps), 0.0, 0.0)
            starts = self.log["mass"][batch.edges], energies[batch.edges]
            if pack := pack_of(after.powertrain.battery):
                steps, warmth = copy_of(steps), self._least_temperatures()[batch.edges]
                found = _fly_cell_branches()(pack, steps, rows, offsets, *starts, warmth, heaviest)
                own = dict(zip((ENERGY_LIMIT, *CELL_LIMITS), found, strict=True))
            else:
                own = {ENERGY_LIMIT: _fly_branches()(steps, rows, offsets, *starts, heaviest)}
            # These steps are no one flight, so the rows that follow the battery's state are `own`.
            shared = Trajectory(after, steps, heaviest, turbines_running(after), 0.0)
            shared.least_power = np.zeros(len(steps))
            for row in margins_of(shared):
                name = row.limit.name
                margin = own.get(name, row.least)
                if name not in least or margin < least[name].least:
                    least[name] = row._replace(margin=np.array([margin]), failure=failure.name)
        if fuel := least.get("fuel"):
            key, usable = usable_fuel(flight.mission)
            # Planning branches is costly, so those that leave a tenth of the fuel count as one.
            left = np.array([usable - self._fuel_with(failure, 0.9 * usable)])
            least["fuel"] = fuel._replace(key=key, scale=usable, margin=left)
        return list(least.values())

    def _least_temperatures(self) -> Array:
        """In K at each edge, under minimum discharge."""
        return self.log["temperature"]


class _RelaxedCellFlight(_RelaxedFlight):
    """The same with a real cell. Its loss is that of the last pass, and e lowers its floors."""

    def __init__(self, mission: Mission, relief: Relief, running: Array | None) -> None:
        assert mission.powertrain.battery
        self._pack, self._relief = Pack.of(mission.powertrain.battery), relief.get("", 0.0)
        super().__init__(mission, relief, running)
        self._stages, self._least_discharge = copy_of(self._stages), self.log

    def _planner(self, stages: Records, price: float) -> Planner:
        temperature, settings = self._mission.initial_temperature, (_CELL_TOLERANCE, _ITERATIONS)
        self.planners.append(CellPlanner(stages, self._pack, temperature, *settings, price))
        return self.planners[-1]

    def start_from(self, near: Plan) -> None:
        log, full = near.trajectory.log, near.block["energy_max"].item(0)
        self.log["temperature"][1:] = log["temperature"][1:]
        self.log["energy"][1:] = log["energy"][1:] * self.block["energy_max"].item(0) / full
        for ours, theirs in zip(self.planners, near.planners, strict=False):
            ours.start_from(theirs)

    def plan(self, start: float, error: float) -> tuple[float, float]:
        log, edge = self.log, self._reserves.edge
        log["mass"][0], before = start, log["temperature"].copy()
        pack, floors = self._relax(error)
        moved, state = 0.0, States.of(log).at(0)
        for planner, first in zip(self.planners, (0, edge), strict=False):
            part = slice(first, first + len(planner.stages))
            floors.impose(planner.stages, first)
            floors.impose_on_cells(planner.cells, planner.stages, first)
            planner.pack = pack
            planner.measure(0, state[2])
            planner.revised(0)
            planner.replan(0, *state[:2])
            for name in "battery_loss", "power_min", "power_max", "supply_min", "supply_max":
                self._stages[name][part] = planner.model[name]
            logged = self._stages[part], log[first:], self._least[part]
            also, mass, energy = _log_plan()(planner.plan, *logged, 0.0)
            log["temperature"][1:][part] = planner.cells["temperature_after"]
            moved, state = max(moved, also), (mass, energy, planner.final_temperature())
        warmed = float(np.abs(log["temperature"] / before - 1).max())
        masses = log["mass"]
        needed = self._fuel_needed(start - masses.item(edge), masses.item(edge) - masses.item(-1))
        return needed, max(moved / (start or 1.0), warmed / 10)

    def _relax(self, error: float) -> tuple[Pack, Floors]:
        """Write the slacks s and e into the stages. Returns the pack and floors with theirs."""
        mission, stages, relaxed, log = self._mission, self._stages, self._relaxed, self.log
        battery, pack, edge = mission.powertrain.battery, self._pack, self._reserves.edge
        assert battery
        rollout = self._least_discharge = log_of_least_discharge(pack, stages, log)
        floors = self._needs = floors_at(mission, States.of(log))
        energy = floors.energy.copy()
        energy[edge] -= self._relief * battery.capacity * bool(mission.reserves.flight)
        floors = replace(floors, energy=energy)

        # Minimum discharge must reach each floor at its own temperature.
        needs = floors.at(States.of(log)._replace(temperature=rollout["temperature"]))
        paid = self._price if mission.powertrain.hybrid else math.inf
        initial = mission.initial_energy
        slack = _add_slack()(
            stages, relaxed, log, np.maximum(needs, energy), error, initial, edge, paid
        )
        relaxed["energy_max"] = stages["energy_max"]
        relaxed["energy_min"] = stages["energy_min"] - slack
        relaxed["energy_floor"] -= slack

        hottest = rollout["temperature"] + _EARLY * TEMPERATURE_SCALE
        pack = pack._replace(max_temperature=max(pack.max_temperature, float(hottest[1:].max())))
        if battery.cell and battery.cell.has_limits:
            _, voltage, current = CellReadings.of(battery, rollout)
            pack = pack._replace(
                min_voltage=max(min(pack.min_voltage, (1 - _EARLY) * float(voltage.min())), 0.0),
                max_voltage=max(pack.max_voltage, float(voltage.max())),
                max_current=max(pack.max_current, (1 + 10 * _EARLY) * float(current.max())),
            )
        return pack, replace(
            floors,
            energy=np.where(energy > 0, energy - slack, -math.inf),
            mass_max=np.full(len(log), math.inf),
            temperature_max=np.maximum(floors.temperature_max, hottest),
        )

    def _least_temperatures(self) -> Array:
        return self._least_discharge["temperature"]


def _with_relaxed_failures(mission: Mission, relief: Relief) -> Mission:
    """Its branches are planned as closely as its flight, and any `relief` lowers their charge."""
    failures, battery = list(mission.failures), mission.powertrain.battery
    for index, failure in enumerate(failures):
        if battery and failure.name in relief:
            least = battery.soc_range[0] if failure.min_soc is None else failure.min_soc
            failures[index] = replace(failure, min_soc=least - relief[failure.name])
    solver = replace(
        mission.solver,
        tolerance=_CELL_TOLERANCE if mission.has_real_cell else _TOLERANCE,
        max_iterations=_ITERATIONS,
    )
    return mission.changed(failures=tuple(failures), solver=solver)


def _lowered(stages: Records, energy: float) -> Records:
    """The same stages, for a battery that may go this many J lower."""
    stages = copy_of(stages)
    stages["energy_min"] -= energy
    stages["energy_floor"] -= energy
    return stages


def _shares_demand(mission: Mission, other: Mission) -> bool:
    """Fitting a propeller's demand takes as long as planning, and holds for similar masses."""
    similar = abs(mission.aircraft.takeoff_mass - other.aircraft.takeoff_mass)
    return (
        mission.drive_power is other.drive_power
        and mission.powertrain.fan == other.powertrain.fan
        and similar <= 0.05 * other.aircraft.takeoff_mass
    )


@kernel(np.empty(0, STAGE), np.empty(0, STAGE), np.empty(0, LOG), np.empty(0), 0.0, 0.0, 0, 0.0)
def _add_slack(
    stages: Records,
    relaxed: Records,
    log: Records,
    failures: Array,
    error: float,
    energy: float,
    block: int,
    paid: float,
) -> float:
    """Write the power slack s into `relaxed`, and return the energy slack e in J.

    `failures` holds their floor at each edge, in J. `error` is the share by which the logged masses
    may still be too low. Minimum discharge is lighter than any plan, so that matters only for s.

    e is charged to the block at the most fuel that a joule saves there, less the `paid` kg/J that
    the objective already counts. If it were free, the search would be drawn on to this limit.
    """
    missing, worth, duration = 0.0, 0.0, 0.0
    for index in range(len(stages)):
        stage = stages[index]
        shaft, _ = shaft_demand(stage, log[index].mass)
        needed, _ = demand(stage, shaft + (_EARLY + error) * abs(shaft))
        relaxed[index].load_max = max(stage.load_max, needed - stage.supply_max)
        needed, _ = demand(stage, shaft + _EARLY * abs(shaft))
        least = power_for(stage, needed - stage.load_max)
        if index < block:
            worth = max(worth, power_value(stage, needed, max(least, 0.0))[0] - paid)
            duration += stage.duration
        energy -= least * stage.duration
        missing = max(missing, stage.energy_floor - energy)
        energy = min(energy, stage.energy_max)
        floor = failures[index + 1]
        missing = max(missing, floor + _EARLY * (floor - stage.energy_min) - energy)
    for index in range(len(stages)):
        relaxed[index].energy_floor, relaxed[index].floor_slope = stages[index].energy_floor, 0.0
        relaxed[index].energy_max = stages[index].energy_max + missing
        repaid = missing * worth / duration if index < block else 0.0
        relaxed[index].fuel.constant = stages[index].fuel.constant + repaid
    return missing


@kernel(np.empty(0, PLAN), np.empty(0, STAGE), np.empty(0, LOG), np.empty(0), 0.0)
def _log_plan(
    plan: Records, stages: Records, log: Records, least: Array, slack: float
) -> tuple[float, float, float]:
    """Log a plan as the aircraft without slack would see it, with each step's least battery power.

    Returns the most by which a logged mass has changed, and the plan's final mass and energy.
    """
    moved = 0.0
    for index in range(len(plan)):
        stage, step, row = stages[index], plan[index], log[index]
        moved = max(moved, abs(row.mass - step.mass))
        row.mass, row.energy, row.flow = step.mass, step.energy - slack, step.flow
        row.battery = step.power
        row.shaft, _ = shaft_demand(stage, step.mass)
        least[index] = _least_power(stage, step.demand)
    last, row = plan[-1], log[len(plan)]
    mass, _ = final_state(stages[: len(plan)], plan)
    moved = max(moved, abs(row.mass - mass))
    row.mass = mass
    row.energy = min(last.energy - last.power * stage.duration - slack, stage.energy_max)
    return moved, mass, row.energy + slack


@kernel(np.empty(0, STAGE), *[np.empty(0, np.intp)] * 2, np.empty(0), np.empty(0), np.empty(0, LOG))
def _fly_branches(
    steps: Records, rows: Indices, offsets: Indices, masses: Array, energies: Array, log: Records
) -> float:
    """Fly each branch under minimum discharge, on a battery that never runs out.

    Branch i is `steps[rows[offsets[i]:offsets[i + 1]]]`. The log gets each step's greatest mass and
    its shaft power there. Returns the least J by which any branch stays above its floor.
    """
    margin = math.inf
    for branch in range(len(masses)):
        mass, energy = masses[branch], energies[branch]
        for row in rows[offsets[branch] : offsets[branch + 1]]:
            stage = steps[row]
            shaft, _ = shaft_demand(stage, mass)
            needed, _ = demand(stage, shaft)
            if mass >= log[row].mass:
                log[row].mass, log[row].shaft = mass, shaft
                log[row].battery = max(_least_power(stage, needed), 0.0)
            load = clip(needed - stage.supply_min, stage.load_min, stage.load_max)
            mass -= stage.mass_loss * fuel_flow(stage, load)
            left = energy - _least_power(stage, needed) * stage.duration
            margin = min(margin, min(energy, left) - stage.energy_min)
            energy = min(left, stage.energy_max)
    return margin


@kernel(
    ANY_PACK, np.empty(0, STAGE), *[np.empty(0, np.intp)] * 2, *[np.empty(0)] * 3, np.empty(0, LOG)
)
def _fly_cell_branches(
    pack: Pack,
    steps: Records,
    rows: Indices,
    offsets: Indices,
    masses: Array,
    energies: Array,
    temperatures: Array,
    log: Records,
) -> tuple[float, float, float, float]:
    """`_fly_branches` for a real cell, which leaves each step settled as at its greatest mass.

    Returns the least margins of energy in J, of voltage in V, of current in A, and of heat in K.
    """
    spare, volts, amps, kelvins = math.inf, math.inf, math.inf, math.inf
    scratch = np.empty(1, STAGE)
    for branch in range(len(masses)):
        mass, energy, temperature = masses[branch], energies[branch], temperatures[branch]
        for row in rows[offsets[branch] : offsets[branch + 1]]:
            scratch[0] = steps[row]
            step = least_discharge(pack, scratch[0], mass, energy, temperature, -math.inf)
            if mass >= log[row].mass:
                steps[row], log[row].mass, log[row].shaft = scratch[0], mass, step.shaft
            spare = min(spare, min(energy, step.energy) - steps[row].energy_min)
            volts = min(volts, step.voltage - pack.min_voltage)
            amps = min(amps, pack.max_current - step.current)
            if step.power >= 0:  # charging stops at the limit of its own accord
                kelvins = min(kelvins, pack.max_temperature - step.temperature)
            mass, energy, temperature = step.mass, step.energy, step.temperature
    return spare, volts, amps, min(kelvins, pack.max_temperature - temperatures.max())


@inlined
def _least_power(stage: Record, needed: float) -> float:
    """The battery's power in W with the turbine flat out, carried on beyond its own limit."""
    beyond = needed - stage.load_max
    return float(power_for(stage, beyond) + max(beyond - stage.supply_max, 0.0))
