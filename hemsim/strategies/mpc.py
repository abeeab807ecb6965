"""Model predictive control with a shrinking horizon, and its variants.

At every step the controller solves the optimal control problem of solver/ for the rest of the
block, from the measured state, and applies the first move (the paper's Section III). Each class
here says which problem that is. simulation/pilots.py decides when it has to be solved.

    admm            the controller itself
    admm-paper      the same, with the paper's own iteration as its solver
    constant-mass   it plans as if burning fuel made the aircraft no lighter
    open-loop       the first plan is flown, without looking at the aircraft again
    least-load      it plans for the least fuel on board, and not for the least in the block
    hindsight       it is told everything before take-off, and so bounds what feedback can do
"""

from __future__ import annotations

import math

import numpy as np

from hemsim.model.mission import Mission
from hemsim.planning.commitment import stops_of
from hemsim.planning.problems import block_problem
from hemsim.solver.planners import fly_powers, solve
from hemsim.solver.problem import PaperSettings, Plan, Prices, Problem
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from hemsim.stages.floors import Floors
from hemsim.strategies.margins import BiasEstimate, DemandMargin
from hemsim.strategies.protocol import Estimate, Forecast, Policy

_NEAR = 0.01  # K, within which a temperature counts as on its limit
# Where the load counts too, a solve is one step of a larger search. It gets these shares of the two
# tolerances.
_PRICED_SHARE, _PRICED_SCHEDULE_SHARE = 0.2, 0.85


class Admm(Policy):
    """The optimal split, planned again on every step or once every `simulation.replan_interval`."""

    name = "admm"
    settings_key = "solver.max_iterations"  # the key to change if a solve does not converge
    stops_turbines = True
    plans_mass = True
    uses_feedback = True

    def problem(self, mission: Mission, final_energy: float, floors: Floors | None) -> Problem:
        """Return the problem of the whole block, with no turbine stopped by choice."""
        return block_problem(mission, final_energy, floors)._replace(prices=self.prices(mission))

    def prices(self, mission: Mission) -> Prices:
        """Return what its objective counts beside the block's fuel."""
        return Prices(self.energy_price(mission))

    def flies_its_plan(self, mission: Mission) -> bool:
        return self.plans_mass and not self.demand_margin(mission)

    def demand_margin(self, mission: Mission) -> float:
        """Return the share by which it raises the demand of later steps."""
        return mission.solver.demand_margin

    def start(self, forecast: Forecast) -> None:
        mission = forecast.mission
        self._forecast = forecast
        self._whole = self.problem(mission, forecast.final_energy, forecast.floors)
        if forecast.prices:
            settings = self._whole.settings
            closer = settings._replace(
                tolerance=_PRICED_SHARE * settings.tolerance,
                schedule_tolerance=_PRICED_SCHEDULE_SHARE * settings.schedule_tolerance,
            )
            self._whole = self._whole._replace(prices=forecast.prices, settings=closer)
        if forecast.may_stop:
            stops = stops_of(mission, self._whole.floors)
            self._whole = self._whole._replace(stops=stops, final_mass=forecast.final_mass)
        self._margin = DemandMargin(mission) if self.demand_margin(mission) else None
        self._bias = BiasEstimate(forecast.steps)

    def plan(self, now: Estimate, guess: Plan | None) -> Plan:
        """Return the plan for the rest of the block. `guess` is an earlier one, to start from."""
        problem = self._rest_of_block(now, guess)
        plan = None
        if problem.stops and self.uses_feedback:
            plan = self._plan_for_bias(problem, guess, self._bias.after(now, guess))
        if plan is None:
            plan = self._margin.plan(problem, guess) if self._margin else solve(problem, guess)
        fallback = self._forecast.fallback
        while fallback and not plan.flyable:
            eased = solve(self._with_floors_of(fallback, problem), guess)
            plan, fallback = eased if eased.flyable else plan, fallback.fallback
        if self._margin or self._forecast.expects_disturbance:
            plan.stands = 1  # the next step's problem will not be the tail of this one
        return plan

    def _rest_of_block(self, now: Estimate, guess: Plan | None) -> Problem:
        """Return the problem from here. The present demand is measured, and the rest forecast."""
        whole, settings, stops = self._whole, self._whole.settings, self._whole.stops
        if guess and now.step and (stops or whole.pack):
            least_size = guess.problem.settings.least_size or (guess.size if guess.flyable else 0.0)
            settings = settings._replace(least_size=least_size)
        if stops and now.commitment:
            rules, position = now.commitment
            stops = stops._replace(rules=rules, position=position)
        return whole.from_step(
            now.step,
            now.state,
            settings=settings,
            stops=stops,
            final_energy=self._forecast.final_energy_at(now.state.mass),
            elapsed=now.elapsed,
            extra_demand=now.extra_demand if self.uses_feedback else 0.0,
        )

    def _with_floors_of(self, other: Forecast, problem: Problem) -> Problem:
        """Return the problem with the floors that another forecast gives, and any prices."""
        final_energy = other.final_energy_at(problem.initial.mass)
        floors = self.problem(other.mission, final_energy, other.floors).floors
        return problem._replace(
            final_energy=final_energy, floors=floors, prices=other.prices or problem.prices
        )

    def _plan_for_bias(self, problem: Problem, guess: Plan | None, bias: float) -> Plan | None:
        """Return a plan of stops that expects this share more demand from now on, if one flies.

        A stop that is planned with just enough charge is out of reach as soon as the demand is a
        little high. Each new plan would then put it off by a step, and spend the charge that this
        frees, so that the turbines would never stop.
        """
        if bias <= self.demand_margin(self._forecast.mission):
            return None
        margins = np.full(len(problem.stages), bias)
        margins[0] = 0.0
        plan = solve(problem._replace(demand_margins=margins), guess)
        return plan if plan.flyable else None

    def plans_the_aircraft(self, mission: Mission) -> bool:
        """Return whether a new plan's first move can be flown as it is."""
        return True

    def adjusted(self, planned: float, least: float) -> float:
        """Return the W to ask for in place of any other planned power. `least` meets the demand."""
        return max(planned, least)

    def proof(self, first: Plan) -> str | None:
        """Return whether the first plan's optimality is proved globally or only locally.

        With constant U and R, a limit on temperature is convex. Two things are not: the cap that a
        branch puts on it, which is found by flying the branch, and charging that the plant forces
        on a pack at its limit.
        """
        mission, pack, floors = self._forecast.mission, first.problem.pack, first.problem.floors
        battery = mission.powertrain.battery
        if battery is None or pack is None or first.temperatures is None:
            return "global"
        if not battery.is_constant:
            return "local"
        reached = first.temperatures[1:] + _NEAR
        if floors:
            caps = floors.temperature_max[first.problem.first_step + 1 :][: len(reached)]
            if (reached > caps).any():
                return "local"
        has_branches = mission.failures or mission.reserves.flight
        may_reach_limit = has_branches or reached.max() > pack.max_temperature
        may_be_forced = battery.max_charge_power and pack.max_temperature < math.inf
        return "local" if may_be_forced and may_reach_limit else "global"

    def warnings(self) -> list[str]:
        return [self._margin.warning()] if self._margin and self._margin.eased else []


class PlainPlan(Admm):
    """`admm` with no margin on demand. Its plans give every other strategy a first loading."""

    def demand_margin(self, mission: Mission) -> float:
        return 0.0


class Hindsight(PlainPlan):
    """`admm` for the actual aircraft and flight, with the whole of the noise known beforehand.

    It is no feedback law. Where its proof is global, no controller with its fuel load can beat it.
    """

    name = "hindsight"
    foresees = True


class ConstantMass(Admm):
    """The baseline whose planner holds the mass at its measured value."""

    name = "constant-mass"
    plans_mass = False

    def problem(self, mission: Mission, final_energy: float, floors: Floors | None) -> Problem:
        level = floors.level() if floors else None
        return block_problem(mission, final_energy, level)._replace(holds_mass=True)


class OpenLoop(Admm):
    """The first plan, flown whatever happens. It shows what feedback is worth."""

    name = "open-loop"
    uses_feedback = False
    is_guarded = False

    def adjusted(self, planned: float, least: float) -> float:
        return planned


class LeastLoad(Admm):
    """The split that needs the least fuel on board, for its reserves and for its failures.

    So it decides whether any split can keep within the tanks and the take-off mass. It ignores
    the objective's prices, and it keeps charge for a branch wherever that saves more there.
    """

    name = "least-load"
    minimises_load = True

    def energy_price(self, mission: Mission) -> float:
        return 0.0

    def prices(self, mission: Mission) -> Prices:
        return Prices(wear_factor=0.0)

    def charge_for_reserves(self, mission: Mission, floors: Floors | None) -> float:
        """Return the charge that one plan over the block and the reserves leaves between them.

        That plan minimises  (1 + contingency) · block fuel + reserve fuel.
        """
        stages, block = stages_of(mission), mission.steps.block
        if block == len(stages) or not mission.powertrain.hybrid:
            return 0.0
        contingency, prices = mission.reserves.contingency, self.prices(mission)
        whole = block_problem(mission, None, floors)._replace(stages=stages, prices=prices)
        surcharges = np.where(np.arange(len(stages)) < block, contingency, 0.0)
        best = solve(whole._replace(prices=prices._replace(fuel_surcharges=surcharges)))
        if not best.flyable:
            return 0.0

        # That optimum is so flat that the block's fuel can move by 0.2% within the tolerance.
        # Published figures come from a second plan, which scales the block's fuel maps instead.
        # That plan breaks the tie wherever it is as good, so those figures can be repeated.
        scaled = copy_of(stages)
        for term in ("constant", "linear", "quadratic"):
            scaled["fuel"][term][:block] *= 1 + contingency
        scaled["mass_loss"][:block] /= 1 + contingency
        released = solve(whole._replace(stages=scaled)).steps
        rival = fly_powers(best, released["power"])
        is_as_good = rival.flyable and rival.cost <= best.cost * (1 + whole.settings.tolerance)
        return float((released if is_as_good else best.steps)["energy"][block])


class AdmmPaper(Admm):
    """MPC by the paper's own iteration, which knows only of a constant cell. See solver/paper/."""

    name = "admm-paper"
    settings_key = "solver.paper.max_iterations"
    stops_turbines = False

    def problem(self, mission: Mission, final_energy: float, floors: Floors | None) -> Problem:
        problem, paper = block_problem(mission, final_energy, floors), mission.solver.paper
        chosen = PaperSettings(
            paper.eps_rel,
            paper.eps_abs,
            paper.penalty_update_interval,
            paper.max_iterations,
            paper.balance == "relative",
            paper.penalties,
        )
        return problem._replace(settings=problem.settings._replace(paper=chosen), pack=None)

    def flies_its_plan(self, mission: Mission) -> bool:
        return False  # its iteration goes on improving the plan at every step

    def proof(self, first: Plan) -> str | None:
        return None if self._forecast.mission.has_real_cell else "global"

    def plans_the_aircraft(self, mission: Mission) -> bool:
        return not mission.has_real_cell

    def notes(self) -> list[str]:
        note = (
            f"{self.name} plans for a constant cell, with the loss of this one at half charge and "
            "25 °C. It does not foresee the cell's limits, so its flight is not an optimum."
        )
        return [note] if self._forecast.mission.has_real_cell else []
