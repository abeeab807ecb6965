"""The fuel that a flight needs on board, and how that need changes with the flight.

It is the greatest of several needs. With F_k the fuel burnt up to edge k, and N the last edge of
the block,

    for the reserves    (1 + contingency)·F_N + R(m_N, E_N) + the fixed reserve,
    for a failure       F_k + B(m_k, E_k),   at each of its edges.

R and B are the least fuel of a branch, in kg. Each is the value of a convex program, so it is
convex in the mass m and the energy E with which the branch starts, and lies above its tangents.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemsim.model.arrays import Array
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import Branch, batches, reserves_of
from hemsim.stages.building import stages_of
from hemsim.stages.equations import Records
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start, States

# Slopes are taken over these shares of the mass and of a full battery.
_MASS_SPAN, _ENERGY_SPAN = 1e-4, 1e-5
# The branches are then planned to these duality gaps, so that a difference is not lost in them.
_TOLERANCE, _CELL_TOLERANCE = 1e-11, 1e-8


class Need(NamedTuple):
    """The kg that a flight needs on board, and the branch that sets them."""

    fuel: float
    failure: Failure | None = None  # None where the reserves set them
    edge: int = -1


def most_burnt(mission: Mission, failure: Failure, masses: Array) -> float:
    """Return the kg that no flight with these masses and a branch of this failure can exceed."""
    lightest = math.inf
    for batch in batches(mission, failure):
        at_ends = masses[batch.edges] - batch.most_fuel
        lightest = min(at_ends.item(at_ends.argmin()), lightest)  # `at_ends.min()` is slower
    return float(masses[0] - lightest) + mission.powertrain.most_start_fuel


def hungriest(
    mission: Mission,
    failure: Failure,
    states: States,
    running: Array,
    least: float,
    starts: States | None = None,
) -> tuple[float, int]:
    """Return the most kg that the flight and a branch burn together, and that branch's edge.

    Only a total above `least` is of interest, and without one the edge is −1. So a branch is
    planned only if, flat out, it could be the hungriest. It is planned from `starts`, if those are
    not the flight's own states.
    """
    masses, most, where = states.mass, least, -1
    for batch in batches(mission, failure):
        used = masses[0] - masses[batch.edges]
        bounds = used + batch.most_fuel + mission.powertrain.most_start_fuel
        for index in np.argsort(-bounds).tolist():
            if bounds[index] <= most:
                break
            branch = batch.branch(index, running, mission)
            if len(branch.stages):
                total = used[index] + branch.fuel((starts or states).at(branch.edge))
                most, where = max((most, where), (float(total), branch.edge))
    return most, where


def greatest_need(mission: Mission, states: States, running: Array, for_reserves: float) -> Need:
    """Return the need of the hungriest failure, or the kg needed `for_reserves` if that is more."""
    need = Need(for_reserves)
    for failure in mission.failures:
        fuel, edge = hungriest(mission, failure, states, running, need.fuel)
        if edge >= 0:
            need = Need(fuel, failure, edge)
    return need


class Tangent(NamedTuple):
    """A straight line under one need, in terms of the flight up to an edge of its block:

    need ≥ constant + per_burnt·(m_0 − m_k) + per_drawn·(E_0 − E_k) + per_loaded·m_0.
    """

    edge: int
    constant: float  # kg
    per_burnt: float  # kg/kg
    per_drawn: float  # kg for each J that one battery has given
    per_loaded: float  # kg/kg

    def at(self, states: States) -> float:
        """Return the kg that the line gives for a flight with these states."""
        first, later = states.at(0), states.at(self.edge)
        burnt, drawn = first.mass - later.mass, first.energy - later.energy
        by_flight = self.per_burnt * burnt + self.per_drawn * drawn
        return self.constant + by_flight + self.per_loaded * first.mass


def tangent_of(
    need: Need,
    mission: Mission,
    states: States,
    flown: tuple[Records, Array],
    floors: Floors | None,
) -> Tangent:
    """Return the tangent of this need at a flight. `flown` is its stages and its turbines' counts.

    The slopes are differences toward less mass and more charge, from where a branch still flies.
    """
    block, (stages, running) = mission.steps.block, flown
    reserves = _closely(reserves_of(mission, stages, floors))
    failure = _closely(_branch_of(need, mission, running)) if need.failure else None
    edge = min(need.edge, block) if failure else block

    def later_fuel(start: Start) -> float:
        """Return the kg that are burnt after the edge."""
        if failure is None:
            return reserves.fuel(start) if len(reserves.stages) else 0.0
        if failure.edge <= block:
            return failure.fuel(start)
        in_reserves = reserves.plan(start).states.at(failure.edge - block)
        return start.mass - in_reserves.mass + failure.fuel(in_reserves)

    start, full = states.at(edge), stages_of(mission)["energy_max"].item(0)
    less_mass, more_energy = _MASS_SPAN * start.mass, _ENERGY_SPAN * full
    if start.energy + more_energy > full:
        more_energy = -more_energy
    later = later_fuel(start)
    by_mass = (later - later_fuel(start._replace(mass=start.mass - less_mass))) / (less_mass or 1.0)
    fuller = later_fuel(start._replace(energy=start.energy + more_energy))
    per_drawn = max((later - fuller) / more_energy, 0.0)

    counted = 1.0 if failure else 1 + mission.reserves.contingency
    line = Tangent(edge, 0.0, counted - by_mass, per_drawn, by_mass)
    return line._replace(constant=need.fuel - line.at(states))


def _branch_of(need: Need, mission: Mission, running: Array) -> Branch:
    assert need.failure
    batch = next(each for each in batches(mission, need.failure) if need.edge in each.edges)
    return batch.branch(int(batch.edges.searchsorted(need.edge)), running, mission)


def _closely(branch: Branch) -> Branch:
    tolerance = _CELL_TOLERANCE if branch.pack else _TOLERANCE
    return replace(branch, settings=branch.settings._replace(tolerance=tolerance))
