"""Planning for the fuel that is carried, and not only for the fuel that is burnt.

With an automatic load L, a plan z that needs less fuel also takes off lighter. The whole problem is

    minimise  α·J(z, L) + β·L   subject to   L ≥ N_j(z, L)  for each need j,

where J is the block's objective and the needs N_j are those of planning/fuel_needs.py. `admm` has
α = 1 and β = 0. `least-load` has β = 1, and next to no α.

Give the constraints the multipliers μ·θ_j, with shares θ_j ≥ 0 that sum to 1. Then μ is what it
costs to carry one more kg, about 0.05 kg for `admm`. At a given load, the plan must minimise

    α·J + μ·max_j N_j.

Replace each need by a tangent, which lies below it. For any shares, α·J + μ·Σ θ_j·tangent_j is then
an ordinary problem whose fuel and energy have higher prices before each need's edge. Its optimum is
a lower bound, and the true cost of any plan is an upper one.

Usually one need is the greatest, and its tangent closes the gap at once. Where two needs tie, the
shares come from a small linear program over the plans so far, whose own solution is a blend of
those plans. That is Dantzig and Wolfe's column generation.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.planning.fuel_needs import Tangent, tangent_of
from hemsim.planning.problems import block_problem
from hemsim.simulation.loading import Loading
from hemsim.simulation.trials import Trial, first_plan, trial_of_plan
from hemsim.solver import ITERATION_LIMIT, OPTIMAL
from hemsim.solver.planners import fly_powers
from hemsim.solver.problem import Plan, Prices
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Policy

# The α of `least-load` where a failure sets the load. Without it, the fuel that is burnt after that
# failure's edge would be free. A schedule's search needs more of it.
_TIE_BREAK, _TIE_BREAK_WITH_STOPS = 1e-3, 1e-2
# The most priced solves at one load.
_MOST_SOLVES, _MOST_WITH_STOPS = 40, 5
# μ is settled once it moves by less than this share. The loss from that goes as its square.
_SETTLED = 1e-3
_FIRST_CARRYING_COST = 0.05


def load_matters(policy: Policy, trial: Trial) -> bool:
    """Return whether counting the load would change the plan of this trial.

    It would not where only fuel counts and the reserves set the load, since the load then rises and
    falls with the objective. `least-load` has planned its reserves already, unless turbines stop.
    """
    mission, plan = trial.loading.mission, trial.first_plan
    if not (mission.powertrain.hybrid and plan and plan.flyable and trial.flyable):
        return False
    set_by_failure = trial.need.failure is not None
    if policy.minimises_load:
        return set_by_failure or bool(trial.loading.may_stop and mission.reserves.flight)
    train, accounting = mission.powertrain, mission.accounting
    has_prices = accounting.energy_price(train) or accounting.wear_price(train)
    is_carried = mission.aircraft.auto_fuel and mission.aircraft.masses
    return bool(is_carried and (set_by_failure or has_prices))


class LoadPricing:
    """The search for a policy's best plan at each load, which starts from an unpriced trial."""

    def __init__(self, policy: Admm, unpriced: Trial) -> None:
        self._policy, self._stops = policy, unpriced.loading.may_stop
        self._block_weight = 0.0 if policy.minimises_load else 1.0  # α
        self._carrying_cost = 1.0 if policy.minimises_load else _FIRST_CARRYING_COST  # μ
        self._tangents: list[Tangent] = []
        self._add_tangent(unpriced)
        self._first_guess = unpriced.first_plan
        self._shares = np.ones(1)  # θ, of the first tangents
        self._blend: Plan | None = None  # the best plan at the last load, if it was a blend

    def best_trial(self, _: Policy, loading: Loading) -> Trial:
        """Return the trial of the best plan at this load. Its gap is that of the whole problem."""
        loading = replace(loading, guess=loading.guess or self._first_guess)
        for _round in range(5):
            weights = self._block_weight, self._carrying_cost
            trial, priced = self._search(loading)
            self._renew_carrying_cost(priced)
            if (self._block_weight, self._carrying_cost) == weights:
                break
            loading = replace(loading, guess=priced)
        return trial

    def is_better(self, one: Trial, other: Trial) -> bool:
        """Return whether one settled trial beats another, each with its own load."""
        if not _flies(other):
            return True
        if self._policy.minimises_load:
            return one.need.fuel < other.need.fuel
        return self._block_cost(one) < self._block_cost(other)

    def _search(self, loading: Loading) -> tuple[Trial, Plan]:
        """Return the best trial at the present α and μ, and the plan that gave the best bound."""
        weight, columns = self._block_weight, []
        lower, shares, plan = -math.inf, self._shares, loading.guess
        best: Trial | None = None
        bounding: Plan | None = None
        for count in range(_MOST_WITH_STOPS if self._stops else _MOST_SOLVES):
            priced = replace(loading, prices=self._prices(loading.mission, shares), guess=plan)
            plan = first_plan(self._policy, priced)
            trial = trial_of_plan(self._policy, priced, plan)
            if not (plan.flyable and trial.flyable):
                if best is None:
                    return trial, plan
                break
            bound = self._priced_cost(trial, shares) - plan.objective_gap
            if bound > lower:
                lower, bounding, self._shares = bound, plan, shares
            offered = [trial]
            if not count and self._blend:  # so that the need changes smoothly with the load
                offered.insert(0, self._flown(trial, self._blend.steps["power"]))

            for rival in filter(_flies, offered):
                columns.append(rival)
                best = self._better(best, rival, lower)
            assert best
            # A search for stops that has spent its whole budget would only spend it again.
            if self._is_proved(best, lower) or (self._stops and plan.status != OPTIMAL):
                break
            self._add_tangent(trial)
            shares, blend = self._solve_master(columns)
            if not self._stops and blend.max() < 1:
                powers = blend @ [_plan_of(each).steps["power"] for each in columns]
                mixed = self._flown(trial, powers)
                if _flies(mixed):
                    best = self._better(best, mixed, lower)
                    self._add_tangent(mixed)
            if self._is_proved(best, lower) or self._block_weight != weight:
                break
        assert best and bounding
        return self._with_proof(best, bounding, lower), bounding

    # The bounds, in kg

    def _block_cost(self, trial: Trial) -> float:
        """Return α·J. For `least-load`, J is the block's fuel."""
        mission, (fuel, energy, discharged) = trial.loading.mission, trial.flight.block_use
        prices, train = self._policy.prices(mission), mission.powertrain
        wear = prices.wear_factor * mission.accounting.wear_price(train)
        return self._block_weight * (fuel + prices.energy * energy + wear * discharged)

    def _true_cost(self, trial: Trial) -> float:
        return self._block_cost(trial) + self._carrying_cost * trial.need.fuel

    def _priced_cost(self, trial: Trial, shares: Array) -> float:
        lines = [each.at(trial.states) for each in self._tangents[: len(shares)]]
        return self._block_cost(trial) + self._carrying_cost * float(shares @ lines)

    def _is_proved(self, trial: Trial, lower: float) -> bool:
        mission, (fuel, energy, _) = trial.loading.mission, trial.flight.block_use
        settings = block_problem(mission).settings
        tolerance = settings.schedule_tolerance if self._stops else settings.tolerance
        size = trial.need.fuel
        if not self._policy.minimises_load:
            # Charging may make electricity a gain, which counts toward the size all the same.
            gain = min(self._policy.energy_price(mission) * energy, 0.0)
            size = max(self._block_cost(trial) - 2 * gain, fuel)
        rounding = 1e-12 * mission.aircraft.takeoff_mass
        return self._true_cost(trial) - lower <= tolerance * size + rounding

    def _better(self, best: Trial | None, rival: Trial, lower: float) -> Trial:
        """Return the cheaper of two trials, unless the first is good enough already."""
        if best is None:
            return rival
        keeps = self._is_proved(best, lower) or self._true_cost(best) <= self._true_cost(rival)
        return best if keeps else rival

    def _with_proof(self, best: Trial, bounding: Plan, lower: float) -> Trial:
        """Return the best trial, with the whole problem's gap and the prices that proved it."""
        plan, prices = _plan_of(best), bounding.problem.prices
        self._blend = plan if plan.problem.settings.max_iterations == 0 else None
        proved = replace(
            plan,
            status=OPTIMAL if self._is_proved(best, lower) else ITERATION_LIMIT,
            gap=max(self._true_cost(best) - lower, 0.0) / plan.problem.prices.scale,
            iterations=max(plan.iterations, bounding.iterations),
            solve_time=max(plan.solve_time, bounding.solve_time),
            stands=len(plan.steps),
        )
        return best._replace(loading=replace(best.loading, prices=prices), first_plan=proved)

    # The multipliers

    def _add_tangent(self, trial: Trial) -> None:
        flight, loading = trial.flight, trial.loading
        flown = flight.stages, flight.running
        self._tangents.append(
            tangent_of(trial.need, loading.mission, trial.states, flown, loading.floors)
        )
        if trial.need.failure and not self._block_weight:
            self._block_weight = _TIE_BREAK_WITH_STOPS if self._stops else _TIE_BREAK

    def _prices(self, mission: Mission, shares: Array) -> Prices:
        """Return α·J + μ·Σ θ_j·tangent_j as prices, scaled so that the last step's fuel costs 1."""
        own, block = self._policy.prices(mission), mission.steps.block
        fuel = np.full(block, self._block_weight)
        energy = np.full(block, self._block_weight * own.energy)
        for share, line in zip(self._carrying_cost * shares, self._tangents, strict=False):
            fuel[: line.edge] += share * line.per_burnt
            energy[: line.edge] += share * line.per_drawn / mission.powertrain.count
        scale, final_price = fuel.item(-1), energy.item(-1)
        wear_factor = self._block_weight * own.wear_factor / scale
        surcharges = fuel / scale - 1, (energy - final_price) / scale
        return Prices(final_price / scale, wear_factor, *surcharges, scale)

    def _renew_carrying_cost(self, priced: Plan) -> None:
        """Set μ to what one more kg at take-off adds to the priced cost, by the mass costate."""
        if self._policy.minimises_load or not priced.flyable:
            return
        lines = self._tangents[: len(self._shares)]
        per_loaded = float(self._shares @ [each.per_loaded for each in lines])
        in_block = priced.problem.prices.scale * priced.steps["mass_value"].item(0)
        renewed = min(max(in_block + self._carrying_cost * per_loaded, 0.0), 1.0)
        settled = _SETTLED if not self._stops else 100 * _SETTLED
        if abs(renewed - self._carrying_cost) > settled * self._carrying_cost:
            self._carrying_cost = renewed

    def _solve_master(self, columns: list[Trial]) -> tuple[Array, Array]:
        """Return the shares θ of the tangents, and the best blend of these trials' plans.

        They are the two players' strategies in a zero-sum game, in which the plan pays its cost
        under the tangent. Neither player can do better, so the shares give the highest bound.
        """
        needs = np.array([[line.at(each.states) for each in columns] for line in self._tangents])
        costs = self._carrying_cost * needs + [self._block_cost(each) for each in columns]
        lines, plans = costs.shape
        # Where the game has a saddle point, neither player mixes.
        if costs.min(axis=1).max() >= costs.max(axis=0).min():
            line, plan = costs.min(axis=1).argmax(), costs.max(axis=0).argmin()
            return np.eye(lines)[line], np.eye(plans)[plan]

        from scipy.optimize import linprog

        # Minimise t subject to costs·blend ≤ t. The scale is that of the gap which is left.
        upper, lower = costs.max(axis=0).min(), costs.min(axis=1).max()
        rows = np.column_stack(((costs - lower) / (upper - lower), -np.ones(lines)))
        found = linprog(
            np.eye(plans + 1)[-1],
            A_ub=rows,
            b_ub=np.zeros(lines),
            A_eq=[[1.0] * plans + [0.0]],
            b_eq=[1.0],
            bounds=[(0, None)] * plans + [(None, None)],
        )
        if not found.success:  # the newest tangent is then as good a guess as any
            return np.eye(lines)[-1], np.eye(plans)[-1]
        shares, blend = np.maximum(-found.ineqlin.marginals, 0.0), np.maximum(found.x[:-1], 0.0)
        return shares / shares.sum(), blend / blend.sum()

    def _flown(self, like: Trial, powers: Array) -> Trial:
        """Return the trial that asks for these battery powers, with another's loading."""
        return trial_of_plan(self._policy, like.loading, fly_powers(_plan_of(like), powers))


def with_proof_of(proved: Trial, better: Trial) -> Trial:
    """Return the better trial, with the status and the gap of the one that it beats."""
    proof, plan = _plan_of(proved), _plan_of(better)
    if not _flies(proved):  # so nothing is proved, and all of the cost is in doubt
        return better._replace(first_plan=replace(plan, status=ITERATION_LIMIT, gap=plan.size))
    gap = proof.objective_gap / plan.problem.prices.scale
    return better._replace(first_plan=replace(plan, status=proof.status, gap=gap))


def _plan_of(trial: Trial) -> Plan:
    assert trial.first_plan
    return trial.first_plan


def _flies(trial: Trial) -> bool:
    return trial.flyable and _plan_of(trial).flyable
