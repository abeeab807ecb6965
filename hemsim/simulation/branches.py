"""Branches: stages that must be flyable from an edge of the flight.

A branch is never part of the objective. It asks only that the flight reach its edge with enough
charge. The least that will do, F(m) in J from a mass of m kg, is what the branch draws under
minimum discharge, with its turbines flat out. So the branch becomes a floor on that edge,

    E ≥ F(m).

The reserves are the branch that leaves the block's last edge.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hemsim.model.mission import Mission, Solver
from hemsim.solver import Outcome
from hemsim.solver.least_energy import least_energy
from hemsim.solver.planner import AdmmPlanner
from hemsim.solver.rollout import PLAN
from hemsim.stages.building import stages_of
from hemsim.stages.equations import Records


class Branch:
    """`least` is the energy in J that it needs at any mass. With no stages, it needs only that."""

    def __init__(self, edge: int, stages: Records, least: float, settings: Solver) -> None:
        self.edge, self.stages, self.least = edge, stages, least
        self._settings = settings

    def need(self, mass: float) -> tuple[float, bool]:
        """F(m), and whether the branch can be flown from this mass with that energy."""
        if not len(self.stages):
            return self.least, True
        return least_energy()(self.stages, self._rollout, mass)

    def plan(self, mass: float, energy: float) -> Outcome:
        """For least fuel, and always from cold, so that the same start gives the same plan."""
        self.planner.warm = False
        return self.planner.replan(0, mass, energy)

    @cached_property
    def planner(self) -> AdmmPlanner:
        return AdmmPlanner(self.stages, self._settings.tolerance, self._settings.max_iterations)

    @cached_property
    def _rollout(self) -> Records:
        return np.empty(len(self.stages), PLAN)


def reserves_of(mission: Mission, stages: Records | None = None) -> Branch:
    """From the whole flight's `stages`. With no reserve segments it is the final charge alone."""
    stages, block = stages_of(mission) if stages is None else stages, mission.steps.block
    least = stages["energy_min" if block < len(stages) else "energy_floor"].item(-1)
    return Branch(block, stages[block:], least, mission.solver)
