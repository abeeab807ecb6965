"""Branches: stages that must be flyable from an edge of the flight.

A branch is never part of the objective. It asks only that the flight reach its edge with enough
charge, and light enough. The least charge that will do, F(m) in J from a mass of m kg, is what the
branch draws with its turbines flat out (solver/least_energy.py). So it is a floor on that edge,

    E ≥ F(m).

The reserves are the one branch that leaves the block's last edge. A failure has a branch at each
of its edges, flown by the parts that are left. There may be thousands, so they are handled in
batches, and `floors_at` turns them all into one floor for each edge.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hemsim.model.arrays import Array, Indices
from hemsim.model.failures import Failure
from hemsim.model.mission import Branches, Mission, Solver
from hemsim.solver import Outcome
from hemsim.solver.least_energy import NEED, branch_needs, least_energy
from hemsim.solver.planner import AdmmPlanner
from hemsim.solver.rollout import PLAN
from hemsim.stages.building import add_start_fuel, branch_stages, stages_of
from hemsim.stages.equations import Records, copy_of
from hemsim.stages.floors import MASS_SLACK, Floors

# About how many steps of branches are held at once, which is some 20 MB.
_BATCH_STEPS = 60_000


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

    def fuel(self, mass: float, energy: float) -> float:
        """The kg that this plan burns."""
        self.plan(mass, energy)
        return mass - self.planner.final_state()[0]

    @cached_property
    def planner(self) -> AdmmPlanner:
        return AdmmPlanner(self.stages, self._settings.tolerance, self._settings.max_iterations)

    @cached_property
    def _rollout(self) -> Records:
        return np.empty(len(self.stages), PLAN)


def reserves_of(
    mission: Mission, stages: Records | None = None, floors: Floors | None = None
) -> Branch:
    """From the whole flight's `stages`. With no reserve segments it is the final charge alone.

    A failure may leave the reserves too, and `floors` then hold there as they do in the block.
    """
    stages, block = stages_of(mission) if stages is None else stages, mission.steps.block
    least = stages["energy_min" if block < len(stages) else "energy_floor"].item(-1)
    own = stages[block:]
    if floors and len(own):
        floors.impose(own := copy_of(own), block)
    return Branch(block, own, least, mission.solver)


class Batch(NamedTuple):
    """One failure's branches from some of its edges."""

    edges: Indices
    steps: Branches
    stages: Records  # branch i is stages[steps.offsets[i] : steps.offsets[i + 1]]

    def branch(self, index: int, running: Array, mission: Mission) -> Branch:
        """`running` counts the flight's turbines at each step, since stopped ones must start."""
        edge, (first, last) = int(self.edges[index]), self.steps.offsets[index : index + 2]
        stages, after = self.stages[first:last], self.steps.mission
        if after and len(stages) and (fuel := restart_fuel(mission, after, edge, running)):
            add_start_fuel((stages := copy_of(stages))[:1], fuel)
        return Branch(edge, stages, 0.0, mission.solver)

    def most_fuel(self) -> Array:
        """The kg that each branch would burn with its turbines flat out."""
        if (after := self.steps.mission) is None:
            return np.zeros(len(self.edges))
        burnt = np.append(0.0, np.cumsum(after.most_fuel[self.steps.rows]))
        return np.diff(burnt[self.steps.offsets])


def restart_fuel(mission: Mission, after: Mission, edge: int, running: Array) -> float:
    """The kg that starts the turbines left `after` a failure. At worst, running ones were lost."""
    train = mission.powertrain
    if not (train.stops and edge):
        return 0.0
    stopped = train.turbines - running.item(edge - 1)
    return float(min(stopped, after.powertrain.turbines) * train.stops.start_fuel)


_BUILT: WeakKeyDictionary[Mission, dict[Failure, Batch]] = WeakKeyDictionary()


def batches(mission: Mission, failure: Failure) -> Iterable[Batch]:
    """One batch is kept. Several are built again for each pass, so that memory stays bounded."""
    built = _BUILT.setdefault(mission, {})
    if failure not in built:
        edges = mission.edges(failure)
        length = failure.duration / mission.simulation.step + len(failure.segments)
        size = max(int(_BATCH_STEPS / length), 1)
        if len(edges) > size:
            return _build(mission, failure, np.split(edges, range(size, len(edges), size)))
        (built[failure],) = _build(mission, failure, [edges])
    return (built[failure],)


def _build(mission: Mission, failure: Failure, groups: list[Indices]) -> Iterator[Batch]:
    for edges in groups:
        steps = mission.branches(failure, edges)
        yield Batch(edges, steps, branch_stages(steps))


def needs_of(batch: Batch, masses: Array) -> Records:
    """What each branch needs, given the flight's mass at every edge. See `NEED`."""
    offsets, needs = batch.steps.offsets.astype(np.int64), np.empty(len(batch.edges), NEED)
    scratch = np.empty(np.diff(offsets).max(), PLAN)
    branch_needs()(batch.stages, offsets[:-1], offsets[1:], masses[batch.edges], scratch, needs)
    return needs


def floors_at(mission: Mission, masses: Array, slack: float = 0.0) -> Floors:
    """The tangents at these masses, of whichever failure needs the most at each edge.

    Each is raised by `slack` J. A start of stopped turbines only lightens the aircraft, which is
    left out where that helps, and allowed for where it does not.
    """
    train, count = mission.powertrain, len(masses)
    energy, slope, most = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    lighter = train.most_start_fuel
    for failure in mission.failures:
        for batch in batches(mission, failure):
            needs, edges = needs_of(batch, masses), batch.edges
            needed = needs["energy"] + np.maximum(-needs["slope"], 0.0) * lighter
            higher = needed > energy[edges]
            energy[edges[higher]], slope[edges[higher]] = needed[higher], needs["slope"][higher]
            most[edges] = np.minimum(most[edges], needs["mass_max"] * (1 - MASS_SLACK))
    # A need that the battery's own limits already meet gets no slack, which might shut them out.
    stage = stages_of(mission)[0]
    inside = (energy > stage["energy_min"]) & (energy + slack < stage["energy_max"])
    return Floors(energy + slack * inside, slope, masses, most)


def floors_around(mission: Mission, masses: Array, slack: float) -> Floors:
    """The chords across every mass that the mission's disturbance is likely to give.

    A demand that is x higher burns no more than x times the fuel of turbines flat out. That is
    taken at the bias and three standard deviations, and at 5% or more.
    """
    disturbance = mission.disturbance
    share = max(abs(disturbance.demand_bias) + 3 * disturbance.demand_noise, 0.05)
    spread = share * np.append(0.0, np.cumsum(mission.most_fuel)) + 1e-6 * masses[0]
    light, heavy = (floors_at(mission, masses + side * spread, slack) for side in (-1, 1))
    slope = (heavy.energy - light.energy) / np.maximum(2 * spread, 1e-300)
    return Floors((heavy.energy + light.energy) / 2, slope, masses, heavy.mass_max, spread)


def hungriest(
    mission: Mission, failure: Failure, states: tuple[Array, Array], running: Array, least: float
) -> tuple[float, int]:
    """The most kg that the flight and a branch burn together, and that branch's edge.

    `states` are the flight's masses and energies. Only a total above `least` is of interest, and
    without one the edge is −1. So a branch is planned only if, flat out, it could be the hungriest.
    """
    (masses, energies), most, where = states, least, -1
    train = mission.powertrain
    starts = train.most_start_fuel
    for batch in batches(mission, failure):
        used = masses[0] - masses[batch.edges]
        bounds = used + batch.most_fuel() + starts
        for index in np.argsort(-bounds).tolist():
            if bounds[index] <= most:
                break
            branch = batch.branch(index, running, mission)
            if len(branch.stages):
                total = used[index] + branch.fuel(masses[branch.edge], energies[branch.edge])
                most, where = max((most, where), (float(total), branch.edge))
    return most, where


def fuel_for_failures(
    mission: Mission, states: tuple[Array, Array], running: Array, otherwise: float
) -> float:
    """The kg to load: what is needed `otherwise`, or what the hungriest branch needs if more."""
    for failure in mission.failures:
        otherwise, _ = hungriest(mission, failure, states, running, otherwise)
    return otherwise
