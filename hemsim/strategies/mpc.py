"""Shrinking-horizon MPC: solve from the measured state, and apply the first move."""

from __future__ import annotations

import math
from time import perf_counter
from typing import TYPE_CHECKING

from hemsim.model.mission import Mission
from hemsim.solver import INFEASIBLE, ITERATION_LIMIT
from hemsim.solver.planner import AdmmPlanner, Planner
from hemsim.stages.building import stages_of
from hemsim.stages.equations import GAINS, Records, copy_of
from hemsim.strategies.margin import Margin
from hemsim.strategies.pilot import Pilot, SolverRecord
from hemsim.strategies.protocol import Forecast, State

if TYPE_CHECKING:
    from hemsim.solver.schedule.planner import SchedulePlanner

# With reserves, this share of the tolerance is left for the charge that is kept for them.
FLOOR_SHARE = 0.5
# With stops, the bound holds for a floor that is lower by this share of a full battery.
FLOOR_SLACK = 1e-4


class Admm(Pilot):
    name = "admm"
    settings_key = "solver.max_iterations"
    record: SolverRecord
    stops_turbines = True
    _scheduler: SchedulePlanner | None = None

    def start(self, forecast: Forecast) -> None:
        mission = forecast.mission
        expected = stages_of(mission)[: forecast.steps]
        stages = copy_of(expected)
        self._floors = stages["energy_floor"]
        self._floors[-1] = forecast.final_energy
        self._margin = None
        if wanted := mission.solver.demand_margin:
            self._margin = Margin(
                expected, stages, wanted, float(mission.mass_range().lightest[-1])
            )
        self._planner = self.make_planner(stages, mission)
        self._decided: float | None = None  # with the count of turbines, before it is asked for
        self.record = SolverRecord(self.settings_key)
        if mission.powertrain.stops and self.stops_turbines:
            self._planner = self._scheduler = self._make_scheduler(stages, mission)
            self.record = SolverRecord("solver.schedule_tolerance", scheduled=True)
        self._measures = bool(wanted) or mission.disturbance.active
        if self._measures:
            self._gains = [(stages[name], expected[name].tolist()) for name in GAINS]
            self._final_energy_at = forecast.final_energy_at
        self._plan_steps = _plan_steps(forecast)
        self._powers, self._prices = (
            self._planner.plan["power"],
            self._planner.plan["energy_costate"],
        )
        self._flyable = True

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        tolerance = mission.solver.tolerance * (1 - FLOOR_SHARE * bool(mission.reserves.flight))
        price = mission.accounting.energy_price(mission.powertrain)
        return AdmmPlanner(stages, tolerance, mission.solver.max_iterations, price)

    def _make_scheduler(self, stages: Records, mission: Mission) -> SchedulePlanner:
        from hemsim.strategies.stopping import schedule_planner

        scheduler = schedule_planner(stages, mission)
        # Trial flights differ little, and would never settle if they chose among equal schedules.
        if self._scheduler and len(self._scheduler.schedule) == len(stages):
            scheduler.schedule, scheduler.share = self._scheduler.schedule, self._scheduler.share
        return scheduler

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        scheduler, step = self._scheduler, state.step
        assert scheduler
        rules = scheduler.rules
        # With turbines stopped there is little to cover a disturbance, so the plan cannot stand.
        exposed = self._measures and scheduler.schedule[step] != rules.start.mode
        self._decided = None
        if exposed:
            self._decided = self._measure_and_plan(state)
        elif step in self._plan_steps:
            self._decided = self.battery_power(state)
        mode = int(scheduler.schedule[step])
        scheduler.position = rules.after(step, scheduler.position, mode)
        return int(rules.counts[mode])

    def battery_power(self, state: State) -> float:
        if self._decided is not None:
            return self._decided
        if state.step not in self._plan_steps:
            return self._between_plans(state)
        return self._measure_and_plan(state) if self._measures else self._replan(state)

    def _between_plans(self, state: State) -> float:
        return max(self._follow_plan(state.step), state.least_power)

    def _measure_and_plan(self, state: State) -> float:
        for planned, expected in self._gains:
            planned[state.step] = expected[state.step] * state.demand_factor
        self._floors[-1] = self._final_energy_at(state.mass)
        self._planner.revised(state.step)
        return self._replan(state)

    def warnings(self) -> list[str]:
        margin = self._margin
        return [margin.warning(self.record.solves)] if margin and margin.eased else []

    def _follow_plan(self, step: int) -> float:
        self.record.prices.append(self._prices[step] if self._flyable else math.nan)
        return float(self._powers[step])

    def _replan(self, state: State) -> float:
        """With no flyable plan, the first move is the sparing plan's, which fails by the least."""
        began = perf_counter()
        margin, (step, _, mass, energy, _, _, _, _) = self._margin, state
        if margin is None or not margin.eased:
            outcome = self._planner.replan(step, mass, energy)
        if margin is not None and (margin.eased or outcome[0] == INFEASIBLE):
            margin.ease(state)
            self._planner.revised(step)
            outcome = self._planner.replan(step, mass, energy)
        elapsed = perf_counter() - began
        status, iterations, fuel, gap, power, price = outcome
        record = self.record
        self._flyable = status != INFEASIBLE
        if not record.solves:
            record.first_solve_time = elapsed
            record.predicted_fuel = fuel if self._flyable else None
        record.solves += 1
        record.iterations += iterations
        record.total_solve_time += elapsed
        if status:
            record.unconverged += status == ITERATION_LIMIT
            record.unplanned += status == INFEASIBLE
        if gap > record.max_gap:
            record.max_gap = gap
        record.prices.append(price)
        return power


def _plan_steps(forecast: Forecast) -> range | set[int]:
    """A plan stands until the edge of a step that is nearest to the interval."""
    interval = forecast.mission.simulation.replan_interval
    if not interval:
        return set(range(forecast.steps))  # a range is slow to look in
    durations = forecast.durations.tolist()
    if min(durations) == max(durations):
        return range(0, forecast.steps, max(1, round(interval / durations[0])))
    steps, age = set(), math.inf
    for step, duration in enumerate(durations):
        if age + duration / 2 > interval:
            steps.add(step)
            age = 0.0
        age += duration
    return steps


class ConstantMass(Admm):
    """The planner holds the mass at its measured value."""

    name = "constant-mass"

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        stages["mass_loss"] = 0.0
        return super().make_planner(stages, mission)


class AdmmPaper(Admm):
    name = "admm-paper"
    settings_key = "solver.paper.max_iterations"
    stops_turbines = False

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        from hemsim.solver.paper.iteration import Settings
        from hemsim.solver.paper.planner import PaperPlanner

        paper = mission.solver.paper
        chosen = Settings(
            paper.eps_rel,
            paper.eps_abs,
            paper.penalty_update_interval,
            paper.max_iterations,
            paper.balance == "relative",
            mission.accounting.energy_price(mission.powertrain),
        )
        return PaperPlanner(stages, chosen, paper.penalties)
