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

from hemsim.model.arrays import Array
from hemsim.model.disturbance import Disturbance
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import Batch, batches, floors_at, reserves_of
from hemsim.planning.commitment import stops_of
from hemsim.planning.fuel_needs import hungriest
from hemsim.planning.problems import real_cell_of, settings_of, take_off_state
from hemsim.simulation.cell_limits import CELL_LIMITS, CellReadings, log_of_least_discharge
from hemsim.simulation.constraints import (
    Constraint,
    energy_under_min_discharge,
    margins_of,
    usable_fuel,
    with_cell_to_spare,
)
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.trials import FixedPoint
from hemsim.solver import OPTIMAL
from hemsim.solver.planners import solve
from hemsim.solver.problem import Plan, Prices, Problem, Settings
from hemsim.solver.rollout import PLAN, final_state
from hemsim.stages.building import stages_of, stages_with_starts, turbines_running
from hemsim.stages.cells import TEMPERATURE_SCALE, Pack
from hemsim.stages.compiling import kernel
from hemsim.stages.dynamics import LOG
from hemsim.stages.equations import (
    STAGE,
    Records,
    copy_of,
    demand,
    power_for,
    power_value,
    shaft_demand,
)
from hemsim.stages.floors import Floors
from hemsim.stages.least_discharge import fly_least, least_power
from hemsim.stages.states import Start, States, state_at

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


class ElasticPlan(NamedTuple):
    """The optimal flight of an aircraft with slack, and the margins of the aircraft without it."""

    trajectory: Trajectory  # with only the states, shaft and battery powers and fuel flows logged
    constraints: list[Constraint]
    growth: float  # kg of fuel needed for each further kg loaded
    fitted: Mission  # the one whose demand this has
    plans: list[Plan]  # of the block, and of any reserves


def is_exact(mission: Mission) -> bool:
    """Whether the mission's own flight is as planned here, wherever it keeps its limits."""
    return not (
        mission.powertrain.stops or mission.disturbance.active or mission.solver.demand_margin
    )


def plan_elastic(
    mission: Mission,
    near: ElasticPlan | None = None,
    relief: Relief | None = None,
    running: Array | None = None,
) -> ElasticPlan | None:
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
    return ElasticPlan(*flight.measure(mission), load.growth, fitted, flight.plans)


def plan_with_stops(mission: Mission, plan: ElasticPlan) -> ElasticPlan | None:
    """From its elastic `plan`: search once for a schedule of stops, and settle the rest on that.

    A real flight searches again at each trial of its fuel load, and proves what it finds.
    """
    flight, relaxed = plan.trajectory, plan.plans[0].problem
    fitted = mission.with_demand_of(plan.fitted)
    problem = relaxed._replace(
        stages=flight.stages[: mission.steps.block],
        settings=settings_of(mission)._replace(schedule_tolerance=ROUGH),
        stops=stops_of(fitted, relaxed.floors),
    )
    # Stops save fuel, so an aircraft that is too heavy without them may fly with them.
    for saved in 0.0, 0.05, 0.4:
        mass = flight.log["mass"].item(0) - saved * flight.block_fuel
        found = solve(problem._replace(initial=take_off_state(mission)._replace(mass=mass)))
        if found.flyable:
            running = flight.running.copy()
            running[: mission.steps.block] = found.turbines_running
            return plan_elastic(mission, plan, running=running)
    return plan


class _RelaxedFlight:
    """The block and the reserves with slack. `log` holds the masses at which that is sized."""

    _settings = Settings(_TOLERANCE, _ITERATIONS)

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
        self._edge = mission.steps.block
        self._price = mission.accounting.energy_price(mission.powertrain)
        self._paid = self._price if mission.powertrain.hybrid else math.inf
        self.plans: list[Plan] = []  # of the latest pass
        self._guesses: list[Plan | None] = [None, None]  # for the block and for the reserves
        self._running = turbines_running(mission) if running is None else running
        self._needs: Floors | None = None  # of the failures, at the latest masses
        self.log, self._least = np.zeros(len(self._stages) + 1, LOG), np.empty(len(self._stages))
        self.log["energy"] = mission.initial_energy
        self.log["temperature"] = mission.initial_temperature

    def start_from(self, near: ElasticPlan) -> None:
        """Take what else helps from the plan of a flight with as many steps."""

    def plan(self, start: float, error: float) -> tuple[float, float]:
        """One pass from a take-off mass in kg. `error` is the share by which `log` may be wrong.

        Returns the kg of fuel that it needs on board, and the share by which the masses moved.
        """
        mission, log, edge = self._mission, self.log, self._edge
        floors = self._needs = floors_at(mission, States.of(log)) if mission.failures else None
        slack = self._add_slack(floors.energy if floors else np.full(len(log), -math.inf), error)
        if floors:
            floors = floors._replace(mass_max=np.full(len(log), math.inf))
        reserves, final_energy = reserves_of(mission, self._relaxed, floors), None
        if mission.reserves.flight:
            final_energy, _ = reserves.plain_need(log["mass"].item(edge))

        self.plans = []
        initial = Start(start, mission.initial_energy + slack, mission.initial_temperature)
        moved, landed = self._plan_part(initial, floors, slack, final_energy=final_energy)
        end = landed
        if mission.reserves.flight:
            enough = max(landed.energy, reserves.plain_need(landed.mass)[0])
            also, end = self._plan_part(landed._replace(energy=enough), floors, slack)
            moved = max(moved, also)
        return self._fuel_needed(start - landed.mass, landed.mass - end.mass), moved / (
            start or 1.0
        )

    def _add_slack(self, floors: Array, error: float) -> float:
        """Write the slack s into the relaxed stages, and return the slack e in J."""
        flight = self._stages, self._relaxed, self.log
        initial = self._mission.initial_energy
        return _add_slack()(*flight, floors, error, initial, self._edge, self._paid)

    def _plan_part(
        self,
        initial: Start,
        floors: Floors | None,
        slack: float,
        pack: Pack | None = None,
        final_energy: float | None = None,
    ) -> tuple[float, Start]:
        """Plan and log the block, or the reserves if this pass has already planned the block.

        Return the most kg by which a logged mass has moved, and the state in which the plan ends.
        """
        index = len(self.plans)
        part = slice(self._edge, None) if index else slice(0, self._edge)
        prices = Prices(0.0 if index else self._price)
        problem = Problem(
            self._relaxed[part],
            initial,
            self._settings,
            pack,
            prices,
            part.start,
            final_energy,
            floors,
        )
        plan = self._guesses[index] = solve(problem, self._guesses[index])
        self.plans.append(plan)

        temperature = initial.temperature
        if plan.temperatures is not None:
            for name in "battery_loss", "power_min", "power_max", "supply_min", "supply_max":
                self._stages[name][part] = plan.stages[name]
            self.log["temperature"][1:][part] = plan.temperatures[1:]
            temperature = plan.temperatures.item(-1)
        logged = self._stages[part], self.log[part.start :], self._least[part]
        moved, mass, energy = _log_plan()(plan.steps, *logged, slack)
        return moved, Start(mass, energy, temperature)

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
        floor = self.plans[0].stages["energy_floor"].item(-1)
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
            if batch.steps.mission is None:
                continue
            starts = self.log["mass"], energies, self._least_temperatures()
            shared, own = _fly_branches(batch, np.column_stack(starts)[batch.edges])
            for row in margins_of(shared):
                name = row.limit.name
                margin = own.get(name, row.least)
                if name not in least or margin < least[name].least:
                    least[name] = row._replace(margin=np.array([margin]), failure=failure.name)
        if fuel := least.get("fuel"):
            key, usable = usable_fuel(flight)
            # Planning branches is costly, so those that leave a tenth of the fuel count as one.
            left = np.array([usable - self._fuel_with(failure, 0.9 * usable)])
            least["fuel"] = fuel._replace(key=key, scale=usable, margin=left)
        return list(least.values())

    def _least_temperatures(self) -> Array:
        """In K at each edge, under minimum discharge."""
        return self.log["temperature"]


class _RelaxedCellFlight(_RelaxedFlight):
    """The same with a real cell. Its loss is that of the last pass, and e lowers its floors."""

    _settings = Settings(_CELL_TOLERANCE, _ITERATIONS)

    def __init__(self, mission: Mission, relief: Relief, running: Array | None) -> None:
        super().__init__(mission, relief, running)
        self._relief = relief.get("", 0.0)
        self._stages, self._least_discharge = copy_of(self._stages), self.log

    def start_from(self, near: ElasticPlan) -> None:
        log, full = near.trajectory.log, near.trajectory.stages["energy_max"].item(0)
        self.log["temperature"][1:] = log["temperature"][1:]
        self.log["energy"][1:] = log["energy"][1:] * self._stages["energy_max"].item(0) / full
        if len(near.plans[0].steps) == self._edge:
            for index, plan in enumerate(near.plans):
                self._guesses[index] = plan if plan.status == OPTIMAL and plan.memory else None

    def plan(self, start: float, error: float) -> tuple[float, float]:
        log, edge = self.log, self._edge
        log["mass"][0], before = start, log["temperature"].copy()
        pack, floors = self._relax(error)
        self.plans = []
        moved, landed = self._plan_part(state_at(log, 0), floors, 0.0, pack)
        if self._mission.reserves.flight:
            moved = max(moved, self._plan_part(landed, floors, 0.0, pack)[0])
        warmed = float(np.abs(log["temperature"] / before - 1).max())
        masses = log["mass"]
        needed = self._fuel_needed(start - masses.item(edge), masses.item(edge) - masses.item(-1))
        return needed, max(moved / (start or 1.0), warmed / 10)

    def _relax(self, error: float) -> tuple[Pack, Floors]:
        """Write the slacks s and e into the stages. Returns the pack and floors with theirs."""
        mission, stages, relaxed, log = self._mission, self._stages, self._relaxed, self.log
        battery, pack, edge = mission.powertrain.battery, real_cell_of(mission), self._edge
        assert battery and pack
        rollout = self._least_discharge = log_of_least_discharge(pack, stages, state_at(log, 0))
        floors = self._needs = floors_at(mission, States.of(log))
        energy = floors.energy.copy()
        energy[edge] -= self._relief * battery.capacity * bool(mission.reserves.flight)
        floors = floors._replace(energy=energy)

        # Minimum discharge must reach each floor at its own temperature.
        needs = floors.at(States.of(log)._replace(temperature=rollout["temperature"]))
        slack = self._add_slack(np.maximum(needs, energy), error)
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
        return pack, floors._replace(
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
        least[index] = least_power(stage, step.demand)
    last, row = plan[-1], log[len(plan)]
    mass, _ = final_state(stages[: len(plan)], plan)
    moved = max(moved, abs(row.mass - mass))
    row.mass = mass
    row.energy = min(last.energy - last.power * stage.duration - slack, stage.energy_max)
    return moved, mass, row.energy + slack


def _fly_branches(batch: Batch, starts: Array) -> tuple[Trajectory, dict[str, float]]:
    """Fly each branch under minimum discharge, from its mass, energy and temperature in `starts`.

    Return the batch's distinct steps, each at its greatest mass. Those are no one flight, so also
    return the least margin of each limit that follows the battery's state.
    """
    after, rows, offsets = batch.steps
    assert after
    pack, steps = batch.pack, copy_of(stages_of(after))
    least = fly_least(pack, batch.stages, offsets, starts)
    lightest_first = np.argsort(least["mass_before"], kind="stable")
    heaviest = np.zeros(len(steps), np.intp)
    heaviest[rows[lightest_first]] = lightest_first  # the last row written for a step stands

    log = np.zeros(len(steps) + 1, LOG)
    log["mass"][:-1], log["shaft"][:-1] = least["mass_before"][heaviest], least["shaft"][heaviest]
    steps["battery_loss"] = least["battery_loss"][heaviest]
    energies = np.minimum(least["energy_before"], least["energy"])
    margins = {ENERGY_LIMIT: float((energies - batch.stages["energy_min"]).min())}
    if pack is None:
        log["battery"][:-1] = np.maximum(least["power"][heaviest], 0.0)
    else:
        # Charging stops at the limit on temperature of its own accord.
        hottest = least["temperature"].max(where=least["power"] >= 0, initial=starts[:, 2].max())
        volts = least["voltage"].min() - pack.min_voltage
        amps = pack.max_current - least["current"].max()
        margins.update(zip(CELL_LIMITS, (volts, amps, pack.max_temperature - hottest), strict=True))
    shared = Trajectory(after, steps, log, turbines_running(after), 0.0)
    shared.least_power = np.zeros(len(steps))
    return shared, margins
