"""Dispatch: settle a strategy's loading before take-off.

The loading depends on the flight, so undisturbed trials are flown until it is just enough
(trials.py). The first trials are optimal plans with no stops, which are quick. The strategy's own
then start from their loading. No one knows a disturbance beforehand, so a flight that expects one
has the same fuel load, and floors that allow for it.

A worst case adds floors of its own (keeping.py), and may need more fuel (worst_fuel.py).
"""

from __future__ import annotations

import math
from dataclasses import replace

from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission
from hemsim.planning.branches import USUAL_ALLOWANCE, has_floors, reserves_of
from hemsim.simulation.allowance import Allowance
from hemsim.simulation.load_prices import LoadPricing, load_matters, with_proof_of
from hemsim.simulation.loading import Loading
from hemsim.simulation.result import Result
from hemsim.simulation.trials import Trial, Trials, trial_by_plan, trial_in_closed_loop
from hemsim.simulation.worst_case import WorstCaseCheck
from hemsim.simulation.worst_fuel import cannot_run_dry, fuel_for_worst_case
from hemsim.stages.equations import DEMAND_ROUNDING
from hemsim.stages.floors import MASS_SLACK
from hemsim.strategies.mpc import Admm, PlainPlan
from hemsim.strategies.protocol import Policy
from hemsim.wording import format_amount

# A load that is over its need by more than this share gets a warning.
_NOTABLE_EXCESS = 1e-4
# The kg of fuel that the worst case is taken to need for each kg more that is loaded, and by how
# much that may be wrong. A load that could then be short is flown again, up to a few times.
WORST_GROWTH, _WORST_GROWTH_ERROR, _WORST_ROUNDS = 0.07, 0.05, 6
# A flight that is changed in the air has not burnt what its trials from take-off do. Its floors
# allow for masses as far from theirs as these biases would take it.
# A rule's early steps hardly depend on its later ones, so it needs only the usual allowance.
_CHANGED_FOR_PLANS, _CHANGED_FOR_RULES = Disturbance(-0.25), Disturbance(-USUAL_ALLOWANCE)


def dispatch(mission: Mission, policy: Policy) -> Loading:
    """Return the loading with which this policy flies the mission."""
    may_stop = bool(mission.powertrain.stops) and policy.stops_turbines
    calm = mission.with_disturbance(Disturbance()) if mission.disturbance.active else mission
    if mission.disturbance.likely_share > DEMAND_ROUNDING:  # a smaller one cannot be told from none
        return _for_disturbance(calm, policy, may_stop, mission.disturbance)
    schedules = may_stop and isinstance(policy, Admm)
    if not (_needs_trials(calm) or schedules):
        return Loading(calm, reserves_of(calm).least, may_stop=may_stop)
    trials, trial = _settle(calm, policy, may_stop)
    loading = _loading_of(trials, trial, policy)
    return _unless_stops_break_a_limit(loading, trial, policy) if schedules else loading


def dispatch_in_flight(mission: Mission, policy: Policy, is_new_flight: bool) -> Loading:
    """Return the loading for a new model of a flight that is under way, with its fuel on board."""
    expected = mission.disturbance
    changed = _CHANGED_FOR_PLANS if isinstance(policy, Admm) else _CHANGED_FOR_RULES
    if is_new_flight and expected.likely_share < changed.likely_share:
        expected = changed
    return replace(dispatch(mission.with_disturbance(expected), policy), plan=None)


def with_contingency_checked(loading: Loading, policy: Policy) -> Loading:
    """Return the loading, with a trial to show that its contingency is on board if none has yet."""
    mission = loading.mission
    if loading.masses is not None or not mission.reserves.contingency:
        return loading
    needed = trial_in_closed_loop(policy, loading).flight.fuel_needed
    return replace(loading, has_contingency=needed <= mission.aircraft.fuel_mass)


def _needs_trials(mission: Mission) -> bool:
    """Return whether the fuel load, or any floor, depends on the flight."""
    charge_for_reserves = mission.reserves.flight and mission.powertrain.battery
    has_branches = has_floors(mission) or charge_for_reserves or mission.worst_case
    return bool(mission.aircraft.auto_fuel or has_branches)


def _settle(mission: Mission, policy: Policy, may_stop: bool) -> tuple[Trials, Trial]:
    """Return the trials of this policy, and the last of them."""
    by_plans = policy.flies_its_plan(mission)
    fly = trial_by_plan if by_plans else trial_in_closed_loop
    if _needs_trials(mission):
        trials, trial = _settle_on_plans(mission, policy, policy if by_plans else PlainPlan())
        if may_stop or not by_plans:
            trial = trials.settle(policy, fly, may_stop)
    else:
        trials = Trials(mission, reserves_of(mission).least)
        trial = trials.settle(policy, fly, may_stop)

    if trial.by_plan and not _is_flown_as_planned(trials, trial):
        trial = trials.settle(policy, trial_in_closed_loop, may_stop)
    trial = _with_fuel_for_worst_case(trials, trial, policy)
    # A split that needs less fuel takes off no lighter, if something else sets the load.
    may_price = trial.by_plan and (policy.minimises_load or trials.least_fuel <= trial.need.fuel)
    if isinstance(policy, Admm) and may_price and load_matters(policy, trial):
        return _with_load_prices(mission, policy, trials, trial)
    return trials, trial


def _is_flown_as_planned(trials: Trials, trial: Trial) -> bool:
    """Return whether the closed loop would follow this trial's plan to its end.

    It improves on a plan that is not proved or cannot be flown, and its guard may change one.
    """
    plan, keeper = trial.first_plan, trials.keeper
    if plan and plan.stands < len(plan.steps):
        return False
    return not (keeper and keeper.guard) or keeper.allows(trial.flight)


def _with_fuel_for_worst_case(trials: Trials, trial: Trial, policy: Policy) -> Trial:
    """Find what the worst case needs on board. Return the last trial, once that is loaded too."""
    model = trial.loading.mission
    if not model.worst_case or cannot_run_dry(model) or not math.isfinite(trial.need.fuel):
        return trial
    growth = WORST_GROWTH if model.aircraft.masses else 0.0
    for _ in range(_WORST_ROUNDS):
        load = trial.loading.mission.aircraft.fuel_mass
        guess = trial.first_plan if trial.by_plan else None
        need, padding = fuel_for_worst_case(policy, replace(trial.loading, plan=guess))
        trials.worst_case_fuel = need
        if need <= load or not model.aircraft.auto_fuel or load >= trials.fuel.most:
            break
        more = (need - load) / (1 - growth)
        trial = trials.settle_with(load + more, policy, trial)
        if trial.by_plan and not _is_flown_as_planned(trials, trial):
            trial = trials.settle(policy, trial_in_closed_loop, trial.loading.may_stop)
        trials.worst_case_fuel = load + more
        if _WORST_GROWTH_ERROR * more <= padding:
            break
    return trial


def _with_load_prices(
    mission: Mission, policy: Admm, unpriced: Trials, last: Trial
) -> tuple[Trials, Trial]:
    """Settle the loading again, on plans that count the fuel which they need on board."""
    # The prices now decide what is kept for the reserves, unless they need a lighter aircraft.
    least = reserves_of(mission).least if unpriced.too_low is None else unpriced.least_floor
    trials = Trials(last.loading.mission, least, unpriced)
    trials.too_low, trials.floor.value = unpriced.too_low, max(last.final_energy, least)
    pricing = LoadPricing(policy, last)
    priced = trials.settle(policy, pricing.best_trial, last.loading.may_stop)
    is_kept = not trials.keeper or trials.keeper.allows(priced.flight)
    if is_kept:
        priced = _with_fuel_for_worst_case(trials, priced, policy)
    if not is_kept or pricing.is_better(last, priced):
        # Both are only within their tolerance, and the proof covers the better one too.
        return unpriced, with_proof_of(priced, last)
    return trials, priced


def _settle_on_plans(mission: Mission, policy: Policy, planner: Policy) -> tuple[Trials, Trial]:
    """Settle the loading that the planner needs, with any more charge that the policy keeps."""
    least = reserves_of(mission).least
    trials = Trials(mission, least)
    trial = trials.settle(planner)
    wanted = policy.charge_for_reserves(trial.loading.mission, trials.floors)
    if wanted:
        keeping = Trials(mission, max(wanted, least), trials)
        kept = keeping.settle(planner)
        # Keeping extra charge only lowers the fuel load when the reserves set that load.
        if not mission.failures or kept.need.fuel <= trial.need.fuel:
            trials, trial = keeping, kept
    return (trials, trial) if trial.flyable else _lighten(mission, planner, trials, trial)


def _lighten(mission: Mission, planner: Policy, heavy: Trials, last: Trial) -> tuple[Trials, Trial]:
    """Settle a loading for reserves that only a lighter aircraft can fly.

    The block must then burn more fuel, which it does by keeping more charge. Bisection finds the
    least floor that is enough. If not even a full battery is, the `heavy` trials stand, and the
    flight will be reported as infeasible.
    """

    def settled_with(floor: float) -> tuple[Trials, Trial]:
        trials = Trials(mission, floor, heavy)
        return trials, trials.settle(planner)

    too_low, full = heavy.floor.value, heavy.floor.most
    best, trial = settled_with(full)
    if not trial.flyable:
        return heavy, last
    while best.least_floor - too_low > heavy.floor.slack * full:
        middle = (too_low + best.least_floor) / 2
        found = settled_with(middle)
        if found[1].flyable:
            best, trial = found
        else:
            too_low = middle
    best.too_low = too_low
    return best, trial


def _loading_of(trials: Trials, trial: Trial, policy: Policy) -> Loading:
    """Return the last trial's loading, with what the trials showed of it."""
    mission, warnings = trial.loading.mission, []
    if trials.fuel.excess > _NOTABLE_EXCESS * (trials.fuel.value + trials.least_scale):
        warnings.append(
            f"aircraft.fuel_mass: auto loads {format_amount(trials.fuel.excess, 'kg')} more than "
            "is needed, since the fuel that this strategy burns jumps as the load changes."
        )
    verdict = WorstCaseCheck(trial.flight, trials.worst_case_fuel) if mission.worst_case else None
    to_lighten = 0.0 if trials.too_low is None else trials.least_floor - trials.too_low
    return replace(
        trial.loading,
        plan=trial.first_plan if trial.by_plan else None,
        masses=trial.states.mass,
        ignores_load=policy.plans_mass and not trial.by_plan and load_matters(policy, trial),
        has_contingency=trial.flight.fuel_needed <= mission.aircraft.fuel_mass,
        spare_at_end=trials.floor.excess + to_lighten,
        spare_at_each=trials.floors_slack if trials.floors else 0.0,
        kept_to_lighten=bool(to_lighten),
        worst_case=verdict,
        warnings=tuple(warnings),
    )


def _unless_stops_break_a_limit(stopping: Loading, trial: Trial, policy: Policy) -> Loading:
    """Return the loading with no stops, if only that keeps every limit.

    Stops save fuel, which can leave the aircraft too heavy for some limit.
    """
    broken = Result.of(trial.flight, policy.name).violations
    if not broken:
        return stopping
    trials, running = _settle(stopping.mission, policy, may_stop=False)
    if Result.of(running.flight, policy.name).violations:
        return stopping
    if {each.limit for each in broken} == {"landing_mass"} and trial.by_plan:
        light_enough = _landing_light_enough(stopping.mission, policy)
        if light_enough:
            return light_enough
    why = (
        "The turbines never stop by choice, since the best schedule found breaks a limit. A better "
        f"one that keeps it may exist. {broken[0].message}"
    )
    return replace(_loading_of(trials, running, policy), unproved=(why,))


def _landing_light_enough(mission: Mission, policy: Policy) -> Loading | None:
    """Return the loading of the best schedule that keeps the landing mass, if one is found."""
    most = (mission.aircraft.max_landing_mass or math.inf) * (1 - MASS_SLACK)

    def capped(policy: Policy, loading: Loading) -> Trial:
        return trial_by_plan(policy, replace(loading, final_mass=most))

    trials, _ = _settle_on_plans(mission, policy, policy)
    trial = _with_fuel_for_worst_case(trials, trials.settle(policy, capped, may_stop=True), policy)
    if Result.of(trial.flight, policy.name).violations:
        return None
    return _loading_of(trials, trial, policy)


def _for_disturbance(
    calm: Mission, policy: Policy, may_stop: bool, disturbance: Disturbance
) -> Loading:
    """Return the loading of a flight that expects a disturbance of this size."""
    least = reserves_of(calm).least
    # Only a calm flight can show that the contingency, which a disturbed one may burn, was loaded.
    if calm.aircraft.auto_fuel or has_floors(calm) or calm.reserves.contingency or calm.worst_case:
        trials, trial = _settle(calm, policy, may_stop)
        settled = replace(_loading_of(trials, trial, policy), guess=trial.guess, plan=None)
    elif _needs_trials(calm):  # only for the charge that the reserves need
        trials, trial = _settle_on_plans(calm, policy, PlainPlan())
        settled = Loading(calm, least, may_stop=may_stop, masses=trial.states.mass)
    else:
        return Loading(calm, least, may_stop=may_stop, expects_disturbance=True)

    settled = replace(settled, final_energy=trials.least_floor, expects_disturbance=True)
    has_plan = isinstance(policy, Admm) and bool(trial.first_plan and trial.first_plan.flyable)
    allowance = Allowance(settled, trials.floors, trials.floors_slack)
    return allowance.for_planner(disturbance) if has_plan else allowance.in_full(disturbance)
