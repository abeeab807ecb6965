"""The reserves: the charge that they need of the block, and their own plan for least fuel."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hemsim.model.mission import Mission
from hemsim.solver import Outcome
from hemsim.solver.least_energy import least_energy
from hemsim.solver.planner import AdmmPlanner
from hemsim.solver.rollout import PLAN
from hemsim.stages.building import stages_of
from hemsim.stages.equations import Records


class ReserveFlight:
    """A mission with no reserve segments has one of no steps, which needs only the final charge."""

    def __init__(self, mission: Mission) -> None:
        stages = stages_of(mission)
        self.stages = stages[mission.steps.block :]
        # What they need whatever the mass.
        self.least = stages["energy_min" if len(self.stages) else "energy_floor"].item(-1)
        self._settings = mission.solver

    @cached_property
    def _scratch(self) -> Records:
        return np.empty(len(self.stages), PLAN)

    def need(self, mass: float) -> tuple[float, bool]:
        """The least energy from this mass in J, and whether they can then be flown."""
        if not len(self.stages):
            return self.least, True
        return least_energy()(self.stages, self._scratch, mass)

    @cached_property
    def planner(self) -> AdmmPlanner:
        return AdmmPlanner(self.stages, self._settings.tolerance, self._settings.max_iterations)

    def plan(self, mass: float, energy: float) -> Outcome:
        """Always from cold, so that the same start gives the same plan."""
        self.planner.warm = False
        return self.planner.replan(0, mass, energy)
