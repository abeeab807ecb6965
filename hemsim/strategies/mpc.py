"""Model predictive control with a shrinking horizon, and its variants.

At every step the controller solves the optimal control problem of solver/ for the rest of the
block, from the measured mass and energy, and applies the first move (the paper's Section III).
While the flight goes to plan, the tail of the last plan is still optimal, and a solve costs one
comparison. With a real cell the planner is that of solver/cells/, and measures its temperature too.

    admm            the controller itself
    admm-paper      the same, with the paper's own iteration as its solver
    constant-mass   it plans as if burning fuel made the aircraft no lighter
    open-loop       the first plan is flown, without looking at the aircraft again
    least-load      it plans for the least fuel on board, and not for the least in the block
"""

from __future__ import annotations

import math
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.solver import INFEASIBLE, ITERATION_LIMIT
from hemsim.solver.cells.needs import can_fly
from hemsim.solver.cells.planner import CellPlanner
from hemsim.solver.planner import AdmmPlanner, Planner, Tail
from hemsim.stages.building import stages_of
from hemsim.stages.cells import Pack, pack_of
from hemsim.stages.compiling import kernel
from hemsim.stages.equations import GAINS, STAGE, Records, copy_of, evaluate, invert
from hemsim.stages.floors import Floors
from hemsim.strategies.protocol import Controller, Forecast, SolverRecord, State
from hemsim.wording import format_time

if TYPE_CHECKING:
    from hemsim.strategies.commitment import Scheduler

# With branches, this share of the tolerance is left for the charge that is kept for them.
FLOOR_SHARE = 0.5
# With stops, the bound holds for a floor that is lower by this share of a full battery.
FLOOR_SLACK = 1e-4
# Of a demand margin that cannot be kept whole. Few, so that a plan is seldom left on the very edge.
_HALVINGS = 6
_NEAR = 0.01  # K, within which a temperature counts as on its limit


class Admm(Controller):
    """Re-plans on every step, or once every `simulation.replan_interval`."""

    name = "admm"
    settings_key = "solver.max_iterations"
    record: SolverRecord
    stops_turbines = True
    plans_mass = True
    _scheduler: Scheduler | None = None

    def start(self, forecast: Forecast) -> None:
        mission = forecast.mission
        expected = stages_of(mission)[: forecast.steps]
        stages = copy_of(expected)
        self._floors = stages["energy_floor"]
        self._floors[-1] = forecast.final_energy
        if floors := forecast.floors:
            (floors := floors if self.plans_mass else floors.level()).impose(stages)
        self._margin = None
        if wanted := mission.solver.demand_margin:
            lightest, pack = mission.mass_range().lightest[-1], pack_of(mission.powertrain.battery)
            self._margin = DemandMargin(expected, stages, wanted, float(lightest), pack)
        self._planner = self.make_planner(stages, mission)
        # With a real cell, the planner that has to be told its temperature.
        self._split = self._planner if isinstance(self._planner, CellPlanner) else None
        self._temperature = forecast.battery_temperature
        if self._split and floors:
            floors.impose_on_cells(self._split.cells, stages)
        self._decided: float | None = None  # with the count of turbines, before it is asked for
        self.record = SolverRecord(self.settings_key)
        if mission.powertrain.stops and self.stops_turbines:
            self._planner = self._scheduler = self._make_scheduler(stages, mission)
            self.record = SolverRecord("solver.schedule_tolerance", scheduled=True)
        self._mission = mission
        self._measures = bool(wanted) or mission.disturbance.active
        if self._measures:
            self._gains = [(stages[name], expected[name].tolist()) for name in GAINS]
            self._final_energy_at = forecast.final_energy_at
            self._moves_floor = mission.disturbance.active
        self._plan_steps = _plan_steps(forecast)
        self._powers, self._prices = (
            self._planner.plan["power"],
            self._planner.plan["energy_costate"],
        )
        self._flyable = True
        self._tail: Tail | None = None

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        tolerance = mission.solver.tolerance * (
            1 - FLOOR_SHARE * bool(mission.reserves.flight or mission.failures)
        )
        settings = tolerance, mission.solver.max_iterations, self.energy_price(mission)
        if pack := pack_of(mission.powertrain.battery):
            return CellPlanner(stages, pack, mission.initial_temperature, *settings)
        return AdmmPlanner(stages, *settings)

    def proof(self, mission: Mission) -> str | None:
        """Of the first plan. With constant U and R, a limit on temperature is convex.

        Two things are not: the cap that a branch puts on it, which is found by flying the branch,
        and charging that the plant forces on a pack at its limit.
        """
        battery = mission.powertrain.battery
        if battery is None or self._split is None:
            return "global"
        if not battery.is_constant:
            return "local"
        cells, most = self._split.cells, self._split.pack.max_temperature
        capped = (cells["temperature_after"] > cells["temperature_max"] - _NEAR).any()
        has_branches = mission.failures or mission.reserves.flight
        hot = has_branches or cells["temperature_after"].max() > most - _NEAR
        may_force = battery.max_charge_power and most < math.inf and hot
        return "local" if capped or may_force else "global"

    def _make_scheduler(self, stages: Records, mission: Mission) -> Scheduler:
        from hemsim.strategies.commitment import schedule_planner

        price = self.energy_price(mission)
        scheduler = schedule_planner(stages, mission, price, FLOOR_SLACK, self._split)
        # Trial flights differ little, and would never settle if they chose among equal schedules.
        if self._scheduler and len(self._scheduler.schedule) == len(stages):
            scheduler.schedule, scheduler.share = self._scheduler.schedule, self._scheduler.share
        return scheduler

    def turbines_running(self, state: State, choices: tuple[int, ...]) -> int:
        """The count and the power are planned together, so the power is kept for its own turn."""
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
        if self._tail:  # while the flight goes to plan, a solve would only return that plan again
            (proved, masses, energies, powers, prices), step = self._tail, state.step
            if proved[step] and state.mass == masses[step] and state.energy == energies[step]:
                self.record.solves += 1
                self.record.prices.append(prices[step])
                return powers[step]
        return self._measure_and_plan(state) if self._measures else self._replan(state)

    def _between_plans(self, state: State) -> float:
        return max(self._follow_plan(state.step), state.least_power)

    def _measure_and_plan(self, state: State) -> float:
        """The present step's demand is measured, and later ones are as forecast."""
        for planned, expected in self._gains:
            planned[state.step] = expected[state.step] * state.demand_factor
        if self._moves_floor:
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
        """With no flyable plan, the first move is that of the plan which fails by the least."""
        began = perf_counter()
        margin, (step, _, mass, energy, _, _, _, _) = self._margin, state
        if self._split:
            self._split.measure(step, self._temperature(state))
        if margin is None or not margin.eased:
            outcome = self._planner.replan(step, mass, energy)
        if margin is not None and (margin.eased or outcome[0] == INFEASIBLE):
            margin.ease(state, self._temperature(state))
            self._planner.revised(step)
            outcome = self._planner.replan(step, mass, energy)
        elapsed = perf_counter() - began
        status, iterations, fuel, gap, power, price = outcome
        record = self.record
        self._flyable = status != INFEASIBLE
        if not record.solves:
            record.first_solve_time, record.proof = elapsed, self.proof(self._mission)
            record.predicted_fuel = fuel if self._flyable else None
        if self.plans_mass and not self._measures and (iterations or status or not record.solves):
            self._tail = None if status else self._planner.tail()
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
    plans_mass = False

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        stages["mass_loss"] = 0.0
        return super().make_planner(stages, mission)


class OpenLoop(Admm):
    """Shows what feedback is worth under a disturbance."""

    name = "open-loop"

    def start(self, forecast: Forecast) -> None:
        super().start(forecast)
        self._plan_steps, self._measures = range(1), False

    def _between_plans(self, state: State) -> float:
        return self._follow_plan(state.step)


class LeastLoad(Admm):
    """Minimises the fuel on board,  (1 + contingency) · block fuel + reserve fuel.

    So it decides whether any split can keep within the tanks and the take-off mass. It ignores
    the objective's prices, and it keeps charge for the reserves wherever that saves more there.
    """

    name = "least-load"

    def energy_price(self, mission: Mission) -> float:
        return 0.0

    def make_planner(self, stages: Records, mission: Mission) -> Planner:
        stages["battery_cost"]["wear"] = 0.0
        return super().make_planner(stages, mission)

    def charge_for_reserves(
        self, mission: Mission, takeoff_mass: float, floors: Floors | None
    ) -> float:
        """From one plan over both, where block fuel counts for more but weighs the same."""
        stages, block = copy_of(stages_of(mission)), mission.steps.block
        if block == len(stages) or not mission.powertrain.hybrid:
            return 0.0
        if floors:
            floors.impose(stages)
        weight = 1 + mission.reserves.contingency
        for term in ("constant", "linear", "quadratic"):
            stages["fuel"][term][:block] *= weight
        stages["mass_loss"][:block] /= weight
        planner = self.make_planner(stages, mission)
        if floors and isinstance(planner, CellPlanner):
            floors.impose_on_cells(planner.cells, stages)
        status = planner.replan(0, takeoff_mass, mission.initial_energy)[0]
        return 0.0 if status == INFEASIBLE else float(planner.plan["energy"][block])


class AdmmPaper(Admm):
    """See solver/paper/ and docs/paper-admm.md. The paper knows only of a constant cell."""

    name = "admm-paper"
    settings_key = "solver.paper.max_iterations"
    stops_turbines = False

    def proof(self, mission: Mission) -> str | None:
        return None if mission.has_real_cell else "global"

    def battery_power(self, state: State) -> float:
        power = super().battery_power(state)
        return max(power, state.least_power) if self._mission.has_real_cell else power

    def notes(self) -> list[str]:
        note = (
            f"{self.name} plans for a constant cell, with the loss of this one at half charge and "
            "25 °C. It does not foresee the cell's limits, so its flight is not an optimum."
        )
        return [note] if self._mission.has_real_cell else []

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
            self.energy_price(mission),
        )
        return PaperPlanner(stages, chosen, paper.penalties)


class DemandMargin:
    """Constraint tightening: the planner expects (1 + margin) times the demand on later steps.

    It keeps `planned`, the planner's stages, that far above the `forecast` ones, or as far as can
    be flown. `lightest` is the least mass in kg that the flight can reach.
    """

    def __init__(
        self, forecast: Records, planned: Records, wanted: float, lightest: float, pack: Pack | None
    ) -> None:
        self._forecast, self._planned, self._pack = forecast, planned, pack
        self._wanted, self._lightest = wanted, lightest
        self.eased = 0  # solves with less than the margin wanted
        self._least, self._tightest = wanted, 0
        planned["thrust_gain"] *= 1 + wanted

    def ease(self, state: State, temperature: float) -> None:
        """No step gets more than it can fly, and all get the share that the battery allows."""
        later = slice(state.step + 1, None)
        forecast, gains = self._forecast[later], self._planned["thrust_gain"][later]
        margins = np.full(len(forecast), self._wanted)
        _cap_margins()(forecast, margins, state.mass, min(self._lightest, state.mass))
        rest = self._planned[state.step :]

        def flies(share: float) -> bool:
            gains[:] = forecast["thrust_gain"] * (1 + share * margins)
            return can_fly(self._pack, rest, state.mass, state.energy, temperature)

        share = 1.0
        if not flies(share):
            share = 0.0
            for halving in range(1, _HALVINGS + 1):
                share += 0.5**halving * flies(share + 0.5**halving)
            flies(share)
        if len(margins) and (least := share * float(margins.min())) < self._wanted:
            self.eased += 1
            if least < self._least:
                self._least, self._tightest = least, later.start + int(margins.argmin())

    def warning(self, solves: int) -> str:
        when = format_time(float(self._forecast["duration"][: self._tightest].sum()))
        return (
            f"The margin of {self._wanted:.1%} in solver.demand_margin could not be kept on "
            f"{self.eased} of {solves} solves, which kept as much of it as could be flown. "
            f"The least was {self._least:.1%}, for the step at {when}."
        )


@kernel(np.empty(0, STAGE), np.empty(0), 0.0, 0.0)
def _cap_margins(stages: Records, margins: Array, mass: float, lightest: float) -> None:
    """Cut each margin to what its step's machines could give flat out, at either mass."""
    for index in range(len(stages)):
        stage = stages[index]
        most = stage.load_max + stage.supply_max
        if stage.series:
            most = min(invert(stage.motor, most), stage.motor_max)
        drive = max(evaluate(stage.drive, mass), evaluate(stage.drive, lightest))
        if drive > 0:
            room = (1 - 1e-6) * (most - stage.accessories) / (stage.thrust_gain * drive) - 1
            margins[index] = max(min(margins[index], room), 0.0)
