"""A relaxed flight as one leg of a day, whose block is a part of the day's one problem.

A single flight is given its slack e at take-off. A leg starts with whatever the plan leaves it, so
its floors are lowered by e instead. Its e is what it lacks even from its fullest start, which is
where minimum discharge along the whole day would leave it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hemsim.model.mission import Mission
from hemsim.model.variants import with_start
from hemsim.planning.departure import least_discharge_states
from hemsim.planning.problems import real_cell_of
from hemsim.simulation.constraints import Constraint
from hemsim.simulation.trajectory import Trajectory
from hemsim.solver import OPTIMAL
from hemsim.solver.problem import Plan, Problem
from hemsim.stages.equations import copy_of
from hemsim.stages.states import Start, States, state_at
from hemsim.studies.design.relaxed import RelaxedCellFlight, RelaxedFlight


class RelaxedPlainLeg(RelaxedFlight):
    """A leg with a plain battery."""

    def relax(self, fullest: Start, error: float) -> tuple[Problem, Start]:
        """Return its block with slack, and its fullest arrival. `error` is as for `plan`."""
        self.fullest = fullest
        self._renew_needs()
        self._slack, self._floors, final_energy = self._relax_plainly(error, self._needs)
        problem = self._problem_of(0, fullest, self._floors, None, final_energy)
        stages = problem.assemble()
        for name in "energy_min", "energy_max", "energy_floor":
            stages[name] -= self._slack
        arrival = least_discharge_states(self._mission, fullest).at(self._edge)
        return problem._replace(stages=stages, final_energy=None, floors=None), arrival

    def follow(self, day: Plan, block: slice) -> tuple[float, float]:
        """Log its block of the day's plan, and plan its reserves. It returns what `plan` does."""
        self.plans = [day]
        moved, landed = self._log_part(0, _part_of(day, block), 0.0)
        with_slack = landed._replace(energy=landed.energy + self._slack)
        also, end = self._plan_reserves(with_slack, self._floors, self._slack)
        start = self.log["mass"].item(0)
        needed = self._fuel_needed(start - landed.mass, landed.mass - end.mass)
        return needed, max(moved, also) / (start or 1.0)


class RelaxedCellLeg(RelaxedCellFlight):
    """A leg with a real cell. Its methods are those of `RelaxedPlainLeg`."""

    def start_from(self, states: States, plans: list[Plan]) -> None:
        super().start_from(states, [])
        self.log["energy"][0], self.log["temperature"][0] = states.energy[0], states.temperature[0]
        if len(plans) > 1 and plans[1].status == OPTIMAL:  # the first is the whole day's
            self._guesses[1] = plans[1]

    @property
    def kelvin_to_spare(self) -> float:
        """By how much minimum discharge stayed under every limit on heat, when last relaxed."""
        pack = real_cell_of(self._mission)
        assert pack and self._needs
        caps = np.minimum(self._needs.temperature_max, pack.max_temperature)
        return float((caps - self._spared["temperature"]).min())

    def relax(self, fullest: Start, error: float) -> tuple[Problem, Start]:
        self.fullest = fullest
        self._pack, self._floors = self._relax(States.of(self.log), error)
        problem = self._problem_of(0, fullest, self._floors, self._pack, None)
        arrival = state_at(self._spared, self._edge)
        return problem._replace(stages=copy_of(problem.stages)), arrival

    def follow(self, day: Plan, block: slice) -> tuple[float, float]:
        before, part = self.log["temperature"].copy(), _part_of(day, block)
        self.plans = [day]
        self.log["temperature"][0] = part.states.temperature[0]
        moved, landed = self._log_part(0, part, 0.0)
        if self._mission.reserves.flight:
            moved = max(moved, self._plan_part(landed, self._floors, 0.0, self._pack)[0])
        return self._fuel_logged(), self._change_since(before, moved)


RelaxedLeg: TypeAlias = RelaxedPlainLeg | RelaxedCellLeg


def measure_leg(leg: RelaxedLeg, loaded: Mission) -> tuple[Trajectory, list[Constraint]]:
    """Return a leg's plan from its planned start, and its margins from its fullest."""
    flight, table = leg.measure(starting_at(loaded, leg.fullest))
    return replace(flight, mission=starting_at(loaded, state_at(flight.log, 0))), table


def starting_at(mission: Mission, start: Start) -> Mission:
    """Return the mission with any batteries in this state at take-off."""
    battery = mission.powertrain.battery
    if battery is None:
        return mission
    return with_start(mission, float(battery.soc_at(start.energy)), start.temperature)


def _part_of(plan: Plan, steps: slice) -> Plan:
    """Return these steps of a plan, for reading only."""
    temperatures = plan.temperatures
    if temperatures is not None:
        temperatures = np.array(temperatures[steps.start : steps.stop + 1])
    return replace(
        plan, stages=plan.stages[steps], steps=plan.steps[steps], temperatures=temperatures
    )
