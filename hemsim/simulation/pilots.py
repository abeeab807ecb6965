"""Pilots: a strategy at work on one flight, turning each measurement into a command.

A pilot knows only its model of the aircraft, its loading and its measurements. `RulePilot` asks a
rule at every call. `PlanPilot` is the receding-horizon loop of MPC: it solves for the rest of the
block and gives the first move, unless the last plan still stands.
"""

from __future__ import annotations

import bisect
import math

from hemsim.errors import InputError
from hemsim.planning.problems import take_off_state
from hemsim.planning.rest_of_block import cool_enough
from hemsim.simulation.estimator import Estimator
from hemsim.simulation.forecast import forecast_for
from hemsim.simulation.loading import Loading
from hemsim.simulation.record import SolverRecord
from hemsim.simulation.run import asked_power
from hemsim.simulation.signals import Command, CommandStatus, Measurement, as_number, shown
from hemsim.simulation.standing import AS_PLANNED, StandingPlan
from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.problem import Plan
from hemsim.stages.compiling import solver_clock
from hemsim.strategies.mpc import Admm
from hemsim.strategies.protocol import Estimate, Policy

_STATUSES: dict[int, CommandStatus] = {
    OPTIMAL: "optimal",
    ITERATION_LIMIT: "not_converged",
    INFEASIBLE: "infeasible",
}


def pilot_for(policy: Policy, loading: Loading, is_trial: bool = False) -> Pilot:
    """Return the pilot that flies this policy, ready for its first measurement."""
    if isinstance(policy, Admm):
        return PlanPilot(policy, loading, is_trial)
    return RulePilot(policy, loading, is_trial)


class Pilot:
    """What the two kinds of pilot share."""

    def __init__(self, policy: Policy, loading: Loading, is_trial: bool) -> None:
        self.policy, self.loading = policy, loading
        self.estimator = Estimator(loading.mission)
        self.commands: list[Command] = []  # all that it has given, once it has caught up
        self.record: SolverRecord | None = None
        self._guard = loading.guard if policy.is_guarded else None
        self._forecast = forecast_for(loading, is_trial, self.estimator)
        policy.start(self._forecast)

    def step(self, measurement: Measurement) -> Command:
        """Return the command that answers this measurement."""
        before = self.estimator.memory.time
        now = self.estimator.take(measurement)
        if self.commands and self.estimator.time == before:  # this command replaces the last
            self.commands.pop()
            if self.record:
                self.record.prices.pop()
        command = self._hold(now) if self.estimator.is_past_the_end else self._decide(now)
        self.commands.append(command)
        return command

    def catch_up(self) -> None:
        """Bring `commands`, `record` and the estimator up to date."""

    def take_over(self, other: Pilot) -> None:
        """Carry on the flight that another pilot has flown so far."""
        other.catch_up()
        self.estimator.memory = other.estimator.memory
        self.commands, self.record = other.commands, other.record

    def _decide(self, now: Estimate) -> Command:
        raise NotImplementedError

    def _choices(self, now: Estimate) -> tuple[int, ...]:
        """Return the counts of turbines that may run now, rising."""
        assert now.commitment
        rules, position = now.commitment
        return tuple(int(rules.counts[mode]) for mode in rules.choices(now.step, position))

    def _safe_count(self, now: Estimate, count: int) -> int:
        """Return the least count of turbines from this one up that the worst case allows."""
        if self._guard is None:
            return count
        assert now.commitment
        choices = [each for each in self._choices(now) if each >= count]
        for each in choices[:-1]:
            if self._guard.allows_count(now.step, now.state, now.commitment, each):
                return each
        return choices[-1]

    def _hold(self, now: Estimate) -> Command:
        """Return the command after the block, where the model says nothing of what is to come.

        Every turbine runs that may, and the battery gives only what they cannot.
        """
        if now.commitment and self.loading.may_stop:
            self.estimator.model.commit(self._choices(now)[-1])
        if self.record:
            self.record.prices.append(math.nan)
        least = max(self.estimator.state().least_power, 0.0)
        return self.estimator.command(least, "rule", math.nan, 0.0, planned=False)


class RulePilot(Pilot):
    """The pilot of a rule, or of a user's own strategy."""

    def _decide(self, now: Estimate) -> Command:
        if self.loading.may_stop:
            self.estimator.model.commit(self._count(now))
        power = asked_power(self.policy.battery_power(self.estimator.state()), now.step)
        if self.policy.is_guarded:
            power = self._within_cap(now, power)
        if self._guard:
            # A rule may leave demand unmet to keep its own floor, but the worst case's covers that.
            power = self._forecast.safe_power(max(power, self.estimator.state().least_power))
        return self.estimator.command(power, "rule", math.nan, 0.0, planned=False)

    def _within_cap(self, now: Estimate, power: float) -> float:
        """Return the W nearest to these that leave the pack cool enough for the rest of a day."""
        mission, floors = self.loading.mission, self.loading.floors
        if floors is None or not (mission.handover and mission.handover.binds_whole_block):
            return power
        cap = floors.temperature_max.item(now.step + 1)
        if math.isinf(cap):
            return power
        stage = self.estimator.model.stages[now.step : now.step + 1]
        held = cool_enough(mission, stage, now.state, power, cap)
        return max(held, self.estimator.state().least_power) if held < power else held

    def _count(self, now: Estimate) -> int:
        choices = self._choices(now)
        if self._guard:  # a rule is offered only the counts that are safe
            choices = tuple(sorted({self._safe_count(now, each) for each in choices}))
        answer = self.policy.turbines_running(self.estimator.state(), choices)
        count = as_number(answer)
        if count is None or count not in choices:
            asked = shown(answer) if count is None else f"{count:g}"
            raise InputError(
                f"the strategy asked for {asked} turbines at step {now.step}; "
                f"expected one of {choices}"
            )
        return int(count)


class PlanPilot(Pilot):
    """The pilot of a strategy that optimises."""

    policy: Admm
    record: SolverRecord

    def __init__(self, policy: Admm, loading: Loading, is_trial: bool) -> None:
        super().__init__(policy, loading, is_trial)
        key = "solver.schedule_tolerance" if loading.may_stop else policy.settings_key
        self.record = SolverRecord(key, scheduled=loading.may_stop)
        if loading.ignores_load:
            self.record.proof = None
        self.first_plan: Plan | None = None
        self._plan: Plan | None = None
        self._standing: StandingPlan | None = None
        self._periods = _periods(loading, policy)
        self._period = -1  # of the latest solve

    def step(self, measurement: Measurement) -> Command:
        if self._standing is not None:
            command = self._standing.command_for(measurement)
            if command is not None:
                return command
            self.catch_up()
        return super().step(measurement)

    def catch_up(self) -> None:
        """Leave the standing plan, and record the steps that followed it."""
        standing, plan = self._standing, self._plan
        self._standing = None
        followed = standing.followed if standing else None
        if not (standing and plan and followed):
            return
        first, count = plan.problem.first_step, len(followed)
        self.commands += followed
        prices = plan.steps["energy_costate"][1 : 1 + count].tolist()
        self.record.prices += prices if plan.flyable else [math.nan] * count
        if self._periods is not None:  # only a step on which a plan was due counts as a solve
            self._period = self._periods[first + count]
            count = self._period - self._periods[first]
        self.record.add_steps_on_plan(plan, count)
        for remembered in standing.history():
            self.estimator.remember(*remembered)

    def _decide(self, now: Estimate) -> Command:
        fresh = self._is_due(now)
        if fresh:
            self._solve(now)
        plan = self._plan
        assert plan
        index, estimator = now.step - plan.problem.first_step, self.estimator
        is_changed = False  # by the guard
        if self.loading.may_stop:
            planned = self._planned_count(now, plan)
            count = self._safe_count(now, planned)
            estimator.model.commit(count)
            is_changed = count != planned
        power = plan.steps["power"].item(index)
        if not (fresh and self.policy.plans_the_aircraft(self.loading.mission)):
            power = self.policy.adjusted(power, estimator.state().least_power)
        elif not plan.flyable and now.extra_demand and estimator.is_overloaded():
            power = estimator.state().least_power  # any more would only displace the turbines
        if self._guard:
            safe = self._forecast.safe_power(power)
            power, is_changed = safe, is_changed or safe != power

        price = plan.steps["energy_costate"].item(index) if plan.flyable else math.nan
        self.record.prices.append(price)
        status, gap = self._verdict(now, plan, fresh)
        if is_changed:
            self.record.guarded += 1
            status, gap = status if status == "infeasible" else "rule", math.nan
        elif fresh:
            self._standing = self._standing_after(plan)
        return estimator.command(
            power, status, gap, plan.solve_time if fresh else 0.0, planned=True
        )

    def _verdict(self, now: Estimate, plan: Plan, fresh: bool) -> tuple[CommandStatus, float]:
        """Return a command's status and gap. A plan proves nothing once the flight has left it."""
        if not (now.within_limits and plan.flyable):
            return "infeasible", math.nan
        if fresh and (self.policy.uses_feedback or _is_demand_as_forecast(now)):
            return _STATUSES[plan.status], plan.objective_gap
        return "rule", math.nan

    def _standing_after(self, plan: Plan) -> StandingPlan | None:
        """Return a new plan as a standing one. It stands at least until the next is due."""
        steps, first = plan.stands, plan.problem.first_step
        if self._periods:
            steps = bisect.bisect_right(self._periods, self._periods[first + steps - 1]) - first
        if steps == 1:
            return None
        return StandingPlan(self.loading.mission, plan, steps, _STATUSES[plan.status], self._guard)

    def _is_due(self, now: Estimate) -> bool:
        """Return whether to solve now, given that the last plan is not known to stand."""
        plan, periods = self._plan, self._periods
        if plan is None or periods is None or periods[now.step] != self._period:
            return True
        if not (self.loading.may_stop and self.policy.uses_feedback):
            return False
        # With turbines stopped there is little to cover a disturbance, so the interval is ignored.
        mission = self.loading.mission
        wary = self.loading.expects_disturbance or mission.solver.demand_margin or now.extra_demand
        return bool(wary) and self._planned_count(now, plan) < mission.powertrain.count

    def _solve(self, now: Estimate) -> None:
        plan = self.loading.plan
        if plan is None or self._plan is not None or not self._is_as_loaded(now):
            plan = timed_plan(self.policy, now, self._plan or self.loading.guess)
        if self._plan is None:
            self.first_plan = plan
            if self.record.proof == "global":
                self.record.proof = self.policy.proof(plan)
        self._plan = plan
        self._period = self._periods[now.step] if self._periods else -1
        self.record.add_solve(plan)

    def _is_as_loaded(self, now: Estimate) -> bool:
        """Return whether the aircraft is at take-off, just as the loading's own plan found it."""
        on_time = not (now.step or now.elapsed)
        at_take_off = now.state == take_off_state(self.loading.mission)
        return on_time and at_take_off and _is_demand_as_forecast(now)

    def _planned_count(self, now: Estimate, plan: Plan) -> int:
        """Return the plan's count of turbines, unless calls that came late have made it illegal."""
        count = int(plan.turbines_running[now.step - plan.problem.first_step])
        choices = self._choices(now)
        return count if count in choices else choices[-1]


def _is_demand_as_forecast(now: Estimate) -> bool:
    return abs(now.extra_demand) <= AS_PLANNED * abs(now.fan_power)


def timed_plan(policy: Admm, now: Estimate, guess: Plan | None) -> Plan:
    """Return the policy's plan, with the time that it took."""
    began = solver_clock()
    plan = policy.plan(now, guess)
    plan.solve_time = solver_clock() - began
    return plan


def _periods(loading: Loading, policy: Admm) -> list[int] | None:
    """Return the number of the period that each step lies in, or None to plan at every call.

    One plan is due in each period. It ends at the edge that is nearest to the replan interval.
    """
    mission, block = loading.mission, loading.mission.steps.block
    interval = loading.replan_interval or mission.simulation.replan_interval
    if not policy.uses_feedback:
        return [0] * block
    if not interval:
        return None
    durations = mission.steps.durations[:block].tolist()
    if min(durations) == max(durations):
        length = max(1, round(interval / durations[0]))
        return [step // length for step in range(block)]
    periods, period, age = [], -1, math.inf
    for duration in durations:
        if age + duration / 2 > interval:
            period, age = period + 1, 0.0
        age += duration
        periods.append(period)
    return periods
