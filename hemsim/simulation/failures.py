"""Judges a flight's failures: can every branch be flown from the state that the flight had there?

Flying thousands of branches on the plant would be slow, so they are screened first, all at once:

    power and charge   the branch is flyable from its mass, and the flight has its F(m)
    fuel               the hungriest branch has enough
    any other limit    it holds on every step of the branch, at the heaviest and lightest mass,
                       and a real cell starts no hotter than the branch allows

A branch that passes all three keeps its limits. The others are flown, worst first, until one
breaks. For a report, the tightest branch by each screen is flown too, and the one that comes
closest to a limit is the critical branch. It is a mission of its own, with its own table.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemsim.errors import quoted
from hemsim.model.arrays import Array, Indices
from hemsim.model.failures import Failure
from hemsim.model.mission import Mission
from hemsim.planning.branches import Batch, Branch, batches, needs_of, restart_fuel
from hemsim.planning.fuel_needs import hungriest
from hemsim.planning.problems import real_cell_of, settings_of
from hemsim.simulation.cell_limits import CELL_LIMITS
from hemsim.simulation.constraints import (
    LIMITS,
    Constraint,
    constraints_of,
    energy_under_min_discharge,
    margins_of,
    usable_fuel,
    violations_of,
    with_cell_to_spare,
)
from hemsim.simulation.run import Run
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.validity import model_warnings, table_warnings
from hemsim.simulation.violation import Violation, segment_at, step_middle
from hemsim.stages.building import add_start_fuel, stages_of, turbines_running
from hemsim.stages.dynamics import LOG
from hemsim.stages.states import Start, States, state_at
from hemsim.wording import format_time


class FlownBranch(NamedTuple):
    edge: int
    time: float  # s on the flight's clock, at which the branch's own clock starts
    segment: str  # of the flight, which it leaves
    trajectory: Trajectory
    violations: tuple[Violation, ...]
    table: list[Constraint]

    @property
    def tightest(self) -> Constraint:
        """The margin that is the least share of its limit."""
        margins = (row for row in self.table if row.limit.kind != "outcome")
        return min(margins, key=lambda row: row.share)


class _Screen(NamedTuple):
    """For each edge. The shares are of their limits, and below 0 where a branch may break one."""

    edges: Indices
    need: Array  # F(m) in J
    charge: Array
    mass: Array  # stands for power, since a branch with power to spare could be heavier
    other: Array


class FailureCheck:
    """One failure of a flight, or of a plan with the masses, energies and fuel flows of one."""

    def __init__(self, flight: Trajectory, failure: Failure) -> None:
        self.failure, self._flight = failure, flight
        self._states = States.of(flight.log)
        self._flown: dict[int, FlownBranch | None] = {}
        parts = [self._screen_batch(each) for each in batches(flight.mission, failure)]
        self._screen = _Screen(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def floor(self) -> tuple[Array, Array]:
        """Its edges' times in s, and the J that each battery needs there."""
        return self._flight.mission.steps.edge_time[self._screen.edges], self._screen.need

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Those of the critical branch, as the flight's own."""
        if not any((branch := self._fly(edge)) and branch.violations for edge in self._suspects()):
            return ()
        assert self.critical
        return tuple(self._with_advice(self.critical, each) for each in self.critical.violations)

    @cached_property
    def critical(self) -> FlownBranch | None:
        """The branch that comes closest to a limit, or None if no edge leaves anything to fly."""
        flown = (*self._tightest, *filter(None, self._flown.values()))
        return min(flown, key=lambda each: (not each.violations, each.tightest.share), default=None)

    def warnings(self) -> Iterator[str]:
        """Where the critical branch stretches the model."""
        if branch := self.critical:
            for text in (*table_warnings(branch.trajectory), *model_warnings(branch.trajectory)):
                yield f"After the failure {quoted(self.failure.name)}: {text}"

    def margins(self) -> list[Constraint]:
        """A row for each limit, with its least margin in any branch, as sizing needs them.

        A good plan arrives with just the charge that a branch needs, though it could have kept
        more. So the margin on charge is what minimum discharge would have had to spare.
        """
        least: dict[str, Constraint] = {}
        for branch in self._tightest:
            own = {row.limit.name: row for row in branch.table if row.limit.name in CELL_LIMITS}
            for measured in margins_of(branch.trajectory):
                row = own.get(measured.limit.name, measured)
                name, margin = row.limit.name, row.least
                if name == "battery_energy":
                    margin = self._charge_in_hand
                if name not in least or margin < least[name].least:
                    least[name] = row._replace(margin=np.array([margin]), failure=self.failure.name)
        return list(least.values())

    def constraints(self) -> list[Constraint]:
        """The same for a flown flight, with a negative margin exactly if there is a violation."""
        rows = self.margins()
        if not self.violations:
            return [row._replace(margin=np.maximum(row.margin, 0.0)) for row in rows]
        assert self.critical
        if all(row.least >= 0 for row in rows):  # the strategy did not keep the charge
            broken = self.critical.tightest
            margin = np.array([broken.least])
            return [
                row._replace(margin=margin) if row.limit is broken.limit else row for row in rows
            ]
        return rows

    @cached_property
    def _charge_in_hand(self) -> float:
        most = energy_under_min_discharge(self._flight)[self._screen.edges]
        return float((most - self._screen.need).min())

    def _screen_batch(self, batch: Batch) -> _Screen:
        masses, energies, temperatures = (each[batch.edges] for each in self._states)
        needs, after = needs_of(batch, self._states), batch.steps.mission
        battery = after.powertrain.battery if after else None
        charge = np.full(len(needs), np.inf)
        if battery:
            charge = (energies - needs["energy"]) / battery.capacity
        heavier = np.minimum(needs["mass_max"] / np.maximum(masses, 1e-9) - 1, 1e9)
        mass = np.where(needs["flyable"], np.maximum(heavier, 0.0), np.minimum(heavier, -1e-15))
        other = _other_limits(batch, masses)
        if batch.pack:
            other = np.minimum(other, (needs["temperature_max"] - temperatures) / temperatures)
        empty = np.diff(batch.steps.offsets) == 0
        charge[empty] = mass[empty] = other[empty] = np.inf
        return _Screen(batch.edges, needs["energy"], charge, mass, other)

    def _suspects(self) -> Iterator[int]:
        """The edges that fail a screen, worst first."""
        screen = self._screen
        shares = np.minimum(np.minimum(screen.charge, screen.mass), screen.other)
        yield from screen.edges[np.argsort(shares, kind="stable")[: np.sum(shares < 0)]].tolist()
        _, usable = usable_fuel(self._flight)
        if math.isfinite(usable) and (edge := self._hungriest(usable)) >= 0:
            yield edge

    @cached_property
    def _tightest(self) -> list[FlownBranch]:
        """By each screen."""
        screen, edges = self._screen, {self._hungriest(0.0)} - {-1}
        for shares in (screen.charge, screen.mass, screen.other):
            if np.isfinite(shares).any():
                edges.add(int(screen.edges[shares.argmin()]))
        return list(filter(None, map(self._fly, sorted(edges))))

    def _hungriest(self, least: float) -> int:
        flight = self._flight
        return hungriest(flight.mission, self.failure, self._states, flight.running, least)[1]

    def _fly(self, edge: int) -> FlownBranch | None:
        if edge not in self._flown:
            self._flown[edge] = fly_failure(self._flight, self.failure, edge)
        return self._flown[edge]

    def _with_advice(self, branch: FlownBranch, violation: Violation) -> Violation:
        """Return a branch's violation as the flight's own, with the charge that it lacked."""
        mission, edge = self._flight.mission, branch.edge
        found = _in_flight(mission, self.failure, branch, violation)
        text = found.message
        battery, energy = branch.trajectory.mission.powertrain.battery, self._states.energy[edge]
        need = self._screen.need[self._screen.edges.searchsorted(edge)]
        if battery and need > energy:
            full = need > battery.energy_at(battery.soc_range[1])
            needed = "more than a full battery" if full else f"{battery.soc_at(need):.2%} charge"
            who = "the worst case" if mission.slow_burn else "the flight"
            text += f" It needs {needed}, and {who} has {battery.soc_at(energy):.2%} there."
        if mission.disturbance.active:
            text += " The fuel load and the charge kept were for an undisturbed flight."
        return replace(found, message=text)


def _in_flight(
    mission: Mission, failure: Failure, branch: FlownBranch, violation: Violation
) -> Violation:
    """Return a branch's violation as one of the flight that it leaves."""
    text = (
        f"The failure {quoted(failure.name)} cannot be flown from {format_time(branch.time)} in "
        f"{quoted(branch.segment)}, and the times that follow count from there. {violation.message}"
    )
    what = violation.amount, violation.unit, violation.key, text
    where = branch.segment, branch.edge > mission.steps.block, failure.name
    return Violation(violation.limit, branch.time, *what, (), *where)


class Overload(NamedTuple):
    """A branch's broken limit that its mass alone decides, such as the lift's."""

    violation: Violation
    row: Constraint


def overloaded_branch(flight: Trajectory, failure: Failure) -> Overload | None:
    """Return the worst such limit in any branch of this failure, or None if all are kept."""
    least, edge = 0.0, -1
    for batch in batches(flight.mission, failure):
        shares = _other_limits(batch, flight.log["mass"][batch.edges])
        if shares.min() < least:
            least, edge = float(shares.min()), int(batch.edges[shares.argmin()])
    branch = fly_failure(flight, failure, edge) if edge >= 0 else None
    rows = [row for row in branch.table if row.limit.by_mass and row.least < 0] if branch else []
    if not (branch and rows):
        return None
    row = min(rows, key=lambda each: each.share)
    violation = next(each for each in branch.violations if each.limit == row.limit.name)
    return Overload(
        _in_flight(flight.mission, failure, branch, violation),
        row._replace(margin=np.array([row.least]), failure=failure.name),
    )


def checks_of(flight: Trajectory) -> tuple[FailureCheck, ...]:
    return tuple(FailureCheck(flight, each) for each in flight.mission.failures)


def fly_failure(flight: Trajectory, failure: Failure, edge: int) -> FlownBranch | None:
    """Fly one branch on the plant, for least fuel. None if it has no steps from this edge."""
    whole, (mass, energy, temperature) = flight.mission, state_at(flight.log, edge)
    if (mission := whole.branch(failure, edge, mass, energy, temperature)) is None:
        return None
    # Like the flight's own, its fuel is measured against the tanks if the load is automatic.
    key, usable = usable_fuel(flight)
    aircraft = replace(mission.aircraft, fuel_mass=usable - (whole.aircraft.takeoff_mass - mass))
    spellings = {**mission.spellings, "aircraft.fuel_mass": key}
    mission = mission.changed(aircraft=aircraft, spellings=spellings)

    battery = mission.powertrain.battery
    run = Run(mission, Start(mass, energy if battery else 0.0, temperature))
    add_start_fuel(run.stages[:1], restart_fuel(whole, mission, edge, flight.running))
    run.fly_branch(Branch(edge, run.stages, 0.0, settings_of(mission), real_cell_of(mission)))
    flown = Trajectory(mission, run.stages, run.log, run.running, 0.0)
    time = whole.steps.edge_time.item(edge)
    # An edge between two segments belongs to the one that the failure names.
    opens_segment = edge == 0 or (failure.during and edge == whole.edges(failure)[0])
    segment = segment_at(whole, step_middle(whole, edge if opens_segment else edge - 1))
    violations, table = violations_of(flown), constraints_of(flown)
    if battery and not violations:
        table = with_cell_to_spare(flown, table, larger=True)
    return FlownBranch(edge, time, segment, flown, violations, table)


def _other_limits(batch: Batch, masses: Array) -> Array:
    """Each branch's least share of the plain limits that hold step by step, such as the lift's.

    Such a margin is least at the heaviest or the lightest mass. Branches share their steps, so each
    distinct step is tried once at each of those, over all the branches that have it.
    """
    mission, rows, offsets = batch.steps  # branch i flies the steps rows[offsets[i]:offsets[i + 1]]
    shares, lengths = np.full(len(batch.edges), np.inf), np.diff(offsets)
    if mission is None:
        return shares
    count, at_end = len(mission.steps), masses - batch.most_fuel
    heaviest, lightest = np.full(count, masses.min()), np.full(count, at_end.max())
    np.maximum.at(heaviest, rows, np.repeat(masses, lengths))
    least = _least_shares(mission, heaviest)
    if np.isinf(least).all():  # the mission has no such limit
        return shares
    np.minimum.at(lightest, rows, np.repeat(at_end, lengths))
    least = np.minimum(least, _least_shares(mission, lightest))
    shares[lengths > 0] = np.minimum.reduceat(least[rows], offsets[:-1][lengths > 0])
    return shares


def _least_shares(mission: Mission, masses: Array) -> Array:
    """Of those limits, for each of the mission's steps at its own mass."""
    log, least = np.zeros(len(masses) + 1, LOG), np.full(len(masses), np.inf)
    log["mass"][:-1] = masses
    steps = Trajectory(mission, stages_of(mission), log, turbines_running(mission), 0.0)
    for limit in LIMITS.values():
        for row in limit.measure(steps) if limit.by_mass else ():
            least = np.minimum(least, row.margin / (row.scale or 1.0))
    return least
