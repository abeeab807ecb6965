"""One pass of elastic mode: size the slacks at the latest states, and plan the flight with them.

elastic.py defines the slacks s and e, and repeats these passes until the states stand still.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import floors_at, reserves_of
from hemsim.planning.fuel_needs import hungriest, most_burnt
from hemsim.planning.problems import real_cell_of, take_off_state
from hemsim.simulation.cell_limits import CELL_LIMITS, CellReadings, log_of_least_discharge
from hemsim.simulation.constraints import (
    LIMITS,
    Constraint,
    energy_under_min_discharge,
    log_under_min_discharge,
    margins_of,
    usable_fuel,
    with_cell_to_spare,
)
from hemsim.simulation.trajectory import Trajectory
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
from hemsim.stages.least_discharge import least_power
from hemsim.stages.states import Start, States
from hemsim.studies.design.elastic_worst import worst_case_lines
from hemsim.studies.design.failure_margins import failure_margins

# The share of a battery's capacity by which a floor under its charge is lowered, to see what that
# would gain. It is by the name of a failure, or '' for the flight itself.
Relief: TypeAlias = Mapping[str, float]

# Slack starts this share of the demand short of a limit, so that there is no corner on the limit.
_EARLY = 6e-5
# A search takes differences between plans, so they are settled far beyond what a flight needs.
SETTLED = 1e-8  # the share by which a pass may still move the masses
_PLAIN_SETTINGS = Settings(tolerance=1e-10, max_iterations=40)
# A real cell's plan keeps its limits only to a tenth of its tolerance.
_CELL_SETTINGS = Settings(tolerance=1e-8, max_iterations=40)
# A floor's tangent is wrong by the square of the move, so it holds within this share of the states.
_TANGENT_HOLDS = 1e-6
# A cap on temperature has no slopes, so it is drawn again for a flight within this many K of it.
_NEAR_CAP = 0.01


class RelaxedFlight:
    """The block and the reserves with slack. `log` holds the masses at which that is sized."""

    settings = _PLAIN_SETTINGS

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
        self._parts = slice(0, self._edge), slice(self._edge, None)  # the block and the reserves
        self._price = mission.accounting.energy_price(mission.powertrain)
        self._paid = self._price if mission.powertrain.hybrid else math.inf
        self.plans: list[Plan] = []  # of the latest pass
        self._guesses: list[Plan | None] = [None, None]  # for the block and for the reserves
        self._running = turbines_running(mission) if running is None else running
        self._needs: Floors | None = (
            None  # of the failures and any worst case, at the latest masses
        )
        self._keeps_worst_case = bool(mission.worst_case) and mission.powertrain.hybrid
        self.fullest = take_off_state(mission)  # the battery's state where minimum discharge starts
        self.log, self._least = np.zeros(len(self._stages) + 1, LOG), np.empty(len(self._stages))
        self.log["energy"] = mission.initial_energy
        self.log["temperature"] = mission.initial_temperature

    def start_from(self, states: States, plans: list[Plan]) -> None:
        """Take what helps of these expected states, and of the plans of a similar flight."""
        self.log["mass"] = states.mass
        if self._keeps_worst_case:
            self.log["energy"][1:] = states.energy[1:]

    def add_load(self, change: float, more_burnt: float) -> None:
        """Log the flight as it would be with `change` kg more, which raise its burn by a share."""
        masses = self.log["mass"]
        burnt = masses[0] - masses
        masses += change - more_burnt * burnt
        self.log["flow"] *= 1 + more_burnt

    def plan(self, start: float, error: float) -> tuple[float, float]:
        """One pass from a take-off mass in kg. `error` is the share by which `log` may be wrong.

        Returns the kg of fuel that it needs on board, and the share by which the masses moved.
        """
        self._renew_needs()
        block, reserves, moved = self._plan_plainly(start, error, self._needs)
        return self._fuel_needed(block, reserves), moved

    def _renew_needs(self) -> None:
        if self._mission.failures or self._keeps_worst_case:
            self._needs = self._draw_floors(States.of(self.log))

    def _draw_floors(self, states: States) -> Floors:
        """Return the floors of the branches and of any worst case, as lines at these states."""
        floors = floors_at(self._mission, states)
        if self._keeps_worst_case:
            return floors.joined(worst_case_lines(self._mission, states))
        return floors

    def sketch(self, start: float) -> tuple[float, float]:
        """A quick first pass, with a plain battery and no failures. It returns what `plan` does.

        It finds the fuel load and the masses nearly as well, but its plans are of no further use.
        """
        block, reserves, moved = self._plan_plainly(start, 0.0, None)
        self._guesses = [None, None]
        return self._mission.reserves.fuel_needed(block, reserves), moved

    def _plan_plainly(
        self, start: float, error: float, floors: Floors | None
    ) -> tuple[float, float, float]:
        """Plan for the plain battery that the stages describe, under these floors.

        Return the kg that the block and the reserves burn, and the share by which the masses moved.
        """
        slack, floors, final_energy = self._relax_plainly(error, floors)
        self.plans = []
        initial = Start(start, self.fullest.energy + slack, self.fullest.temperature)
        moved, landed = self._plan_part(initial, floors, slack, final_energy=final_energy)
        also, end = self._plan_reserves(landed, floors, slack)
        return start - landed.mass, landed.mass - end.mass, max(moved, also) / (start or 1.0)

    def _relax_plainly(
        self, error: float, floors: Floors | None
    ) -> tuple[float, Floors | None, float | None]:
        """Write the slack s. Return e, the floors to keep, and the J that any reserves need."""
        log = self.log
        slack = self._add_slack(floors.energy if floors else np.full(len(log), -math.inf), error)
        if floors:
            floors = floors._replace(mass_max=np.full(len(log), math.inf))
        self._reserves = reserves_of(self._mission, self._relaxed, floors)
        if not self._mission.reserves.flight:
            return slack, floors, None
        return slack, floors, self._reserves.plain_need(log["mass"].item(self._edge))[0]

    def _plan_reserves(
        self, landed: Start, floors: Floors | None, slack: float
    ) -> tuple[float, Start]:
        """Plan any reserves for a plain battery. It returns what `_plan_part` does."""
        if not self._mission.reserves.flight:
            return 0.0, landed
        enough = max(landed.energy, self._reserves.plain_need(landed.mass)[0])
        return self._plan_part(landed._replace(energy=enough), floors, slack)

    def _add_slack(self, floors: Array, error: float) -> float:
        """Write the slack s into the relaxed stages, and return the slack e in J."""
        flight = self._stages, self._relaxed, self.log
        initial = self.fullest.energy
        # The early start of the slack already covers a small error in the masses.
        uncovered = max(error - _EARLY, 0.0)
        return _add_slack()(*flight, floors, uncovered, initial, self._edge, self._paid)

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
        problem = self._problem_of(index, initial, floors, pack, final_energy)
        plan = self._guesses[index] = solve(problem, self._guesses[index])
        self.plans.append(plan)
        return self._log_part(index, plan, slack)

    def _problem_of(
        self,
        index: int,
        initial: Start,
        floors: Floors | None,
        pack: Pack | None,
        final_energy: float | None,
    ) -> Problem:
        """Return the relaxed problem of the block, whose `index` is 0, or of the reserves."""
        part, prices = self._parts[index], Prices(0.0 if index else self._price)
        stages = self._relaxed[part]
        return Problem(
            stages, initial, self.settings, pack, prices, part.start, final_energy, floors
        )

    def _log_part(self, index: int, plan: Plan, slack: float) -> tuple[float, Start]:
        """Log the plan of the block or of the reserves. It returns what `_plan_part` does."""
        part, temperature = self._parts[index], plan.problem.initial.temperature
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
        if most_burnt(self._mission, failure, self.log["mass"]) <= least:
            return least
        assert self._needs
        states, most = States.of(self.log), self._needs.mass_max * (1 - SETTLED)
        starts = states._replace(
            mass=np.clip(most, states.mass / 2, states.mass),
            energy=np.maximum(states.energy, self._needs.energy * (1 + SETTLED)),
        )
        return hungriest(self._mission, failure, states, self._running, least, starts)[0]

    def measure(self, loaded: Mission) -> tuple[Trajectory, list[Constraint]]:
        """The latest plan, and its table of constraints."""
        floor = self.plans[0].stages["energy_floor"].item(-1)
        least = None if self._scheduled else self._least  # margins are with all turbines running
        flight = Trajectory(loaded, self._stages, self.log, self._running, floor, least_power=least)
        table = self._own_margins(flight)
        if not self._mission.failures:
            return flight, table

        # Charge that is used by choice is no limit, so the branches start from minimum discharge.
        starts = self._spared_states(flight)
        own = {row.limit.name: row for row in table}
        for failure in self._mission.failures:
            rows = failure_margins(self._mission, failure, starts, own)
            if "fuel" in rows:
                key, usable = usable_fuel(flight)
                # Planning branches is costly, so those that leave a tenth of the fuel count as one.
                left = np.array([usable - self._fuel_with(failure, 0.9 * usable)])
                rows["fuel"] = rows["fuel"]._replace(key=key, scale=usable, margin=left)
            table += rows.values()
        return flight, table

    def _own_margins(self, flight: Trajectory) -> list[Constraint]:
        """Return the rows of the flight itself, without those of its failures."""
        return with_cell_to_spare(flight, margins_of(flight))

    def _spared_states(self, flight: Trajectory) -> States:
        """Return the plan's masses, with the battery as minimum discharge would leave it."""
        energies = energy_under_min_discharge(flight)
        return States(self.log["mass"], energies, self.log["temperature"])


class RelaxedCellFlight(RelaxedFlight):
    """The same with a real cell. Its loss is that of the last pass, and e lowers its floors."""

    settings = _CELL_SETTINGS

    def __init__(self, mission: Mission, relief: Relief, running: Array | None) -> None:
        super().__init__(mission, relief, running)
        self._relief = relief.get("", 0.0)
        self._stages = copy_of(self._stages)
        self._tangents: Floors | None = None  # as they were last drawn
        self._has_slack = False  # whether the last pass eased any limit
        self._spared = self.log  # the log of minimum discharge, from the last pass's start
        self._readings: CellReadings | None = None  # of that log, if the cell has limits

    def start_from(self, states: States, plans: list[Plan]) -> None:
        super().start_from(states, plans)
        self.log["temperature"][1:] = states.temperature[1:]
        self.log["energy"][1:] = states.energy[1:]
        if plans and len(plans[0].steps) == self._edge:
            for index, plan in enumerate(plans):
                self._guesses[index] = plan if plan.status == OPTIMAL else None

    def plan(self, start: float, error: float) -> tuple[float, float]:
        log = self.log
        log["mass"][0] = start
        before = States.of(log)
        pack, floors = self._relax(before, error)
        self.plans = []
        moved, landed = self._plan_part(before.at(0), floors, 0.0, pack)
        if self._mission.reserves.flight:
            moved = max(moved, self._plan_part(landed, floors, 0.0, pack)[0])
        needed = self._fuel_logged()
        if self._is_final():
            return needed, 0.0  # another pass from this start would plan the same problem
        return needed, self._change_since(before.temperature, moved)

    def _fuel_logged(self) -> float:
        """Return the kg of fuel that the logged flight needs on board."""
        start, landed, end = self.log["mass"][[0, self._edge, -1]].tolist()
        return self._fuel_needed(start - landed, landed - end)

    def _change_since(self, temperatures: Array, moved: float) -> float:
        """Return the share by which a pass changed the states, from these K and by `moved` kg."""
        warmed = float(np.abs(self.log["temperature"] / temperatures - 1).max())
        return max(moved / (self.log["mass"].item(0) or 1.0), warmed / 10)

    def _is_final(self) -> bool:
        """Return whether the last pass's plans do not depend on the states that it began with."""
        if self._has_slack or any(plan.status != OPTIMAL for plan in self.plans):
            return False
        return self._tangents is not None and _still_hold(self._tangents, States.of(self.log))

    def _relax(self, states: States, error: float) -> tuple[Pack, Floors]:
        """Write the slacks s and e into the stages. Returns the pack and floors with theirs."""
        mission, stages, relaxed, log = self._mission, self._stages, self._relaxed, self.log
        battery, pack, edge = mission.powertrain.battery, real_cell_of(mission), self._edge
        assert battery and pack
        start = self.fullest._replace(mass=states.mass.item(0))
        rollout = self._spared = log_of_least_discharge(pack, stages, start)
        if battery.cell and battery.cell.has_limits:
            self._readings = CellReadings.of(battery, rollout)
        floors = self._needs = self._floors_at(states)
        energy = floors.energy.copy()
        energy[edge] -= self._relief * battery.capacity * bool(mission.reserves.flight)
        floors = floors._replace(energy=energy)

        # Minimum discharge must reach each floor at its own temperature.
        needs = floors.at(states._replace(temperature=rollout["temperature"]))
        slack = self._add_slack(np.maximum(needs, energy), error)
        relaxed["energy_max"] = stages["energy_max"]
        relaxed["energy_min"] = stages["energy_min"] - slack
        relaxed["energy_floor"] -= slack

        hottest = rollout["temperature"] + _EARLY * TEMPERATURE_SCALE
        eased = _eased_limits(pack, self._readings, float(hottest[1:].max()))
        lacks_power = np.count_nonzero(relaxed["load_max"] > stages["load_max"]) > 0
        too_hot = np.count_nonzero(hottest > floors.temperature_max) > 0
        self._has_slack = bool(slack > 0 or lacks_power or too_hot or eased is not pack)
        return eased, floors._replace(
            energy=np.where(energy > 0, energy - slack, -math.inf),
            mass_max=np.full(len(log), math.inf),
            temperature_max=np.maximum(floors.temperature_max, hottest),
        )

    def _floors_at(self, states: States) -> Floors:
        """Return the branches' floors, from the last pass's tangents if those still hold."""
        if self._tangents and _still_hold(self._tangents, states):
            return self._tangents._replace(energy=self._tangents.at(states), around=states)
        self._tangents = self._draw_floors(states)
        return self._tangents

    def _own_margins(self, flight: Trajectory) -> list[Constraint]:
        if self._scheduled:  # margins are with all turbines running
            self._spared, self._readings = log_under_min_discharge(flight), None
        spared = Trajectory(flight.mission, flight.stages, self._spared, flight.running, 0.0)
        if self._readings:
            spared.cell_readings = self._readings
        return margins_of(flight, LIMITS.keys() - CELL_LIMITS) + margins_of(spared, CELL_LIMITS)

    def _spared_states(self, flight: Trajectory) -> States:
        return States(self.log["mass"], self._spared["energy"], self._spared["temperature"])


def _eased_limits(pack: Pack, readings: CellReadings | None, hottest: float) -> Pack:
    """Return the pack with limits that allow these readings, or `pack` itself if its own do."""
    own = pack.min_voltage, pack.max_voltage, pack.max_current, pack.max_temperature
    low, high, amps = own[:3]
    if readings:
        _, voltage, current = readings
        low = max(min(low, (1 - _EARLY) * float(voltage.min())), 0.0)
        high = max(high, float(voltage.max()))
        amps = max(amps, (1 + 10 * _EARLY) * float(current.max()))
    kelvin = max(pack.max_temperature, hottest)
    if (low, high, amps, kelvin) == own:
        return pack
    return pack._replace(
        min_voltage=low, max_voltage=high, max_current=amps, max_temperature=kelvin
    )


def _still_hold(tangents: Floors, states: States) -> bool:
    """Return whether these states are beside those of the tangents, and clear of every cap."""
    around = tangents.around
    if np.abs(states.mass - around.mass).max() > _TANGENT_HOLDS * around.mass[0]:
        return False
    if np.abs(states.temperature / around.temperature - 1).max() > _TANGENT_HOLDS:
        return False
    return tangents.allow(states._replace(temperature=states.temperature + _NEAR_CAP))


def _lowered(stages: Records, energy: float) -> Records:
    """The same stages, for a battery that may go this many J lower."""
    stages = copy_of(stages)
    stages["energy_min"] -= energy
    stages["energy_floor"] -= energy
    return stages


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
