"""The planning problem, and the plan that answers it.

`hemsim.solver` states the mathematics. A `Problem` holds all that one instance of it depends on,
and nothing in it is ever changed. To ask a different question, make a copy with `_replace`.

    plan = solve(problem)                                       # see planners.py
    again = solve(problem.from_step(12, measured), guess=plan)  # twelve steps later
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hemsim.solver import INFEASIBLE
from hemsim.solver.dwell import Floats, Position, Rules
from hemsim.solver.rollout import final_state_of
from hemsim.stages.cells import Pack
from hemsim.stages.equations import Records, copy_of, shorten
from hemsim.stages.floors import Floors
from hemsim.stages.states import Start, States


class PaperSettings(NamedTuple):
    """The settings of the paper's own iteration. See docs/paper-admm.md#settings."""

    eps_rel: float
    eps_abs: float
    penalty_update_interval: int
    max_iterations: int
    balance_relative: bool
    penalties: tuple[float, ...]  # those with which a cold solve starts


class Settings(NamedTuple):
    """How closely to solve. Both tolerances are duality gaps, as shares of the cost."""

    tolerance: float
    max_iterations: int
    schedule_tolerance: float = 0.005
    # The gap is judged against a cost of at least this many kg. A solve in flight gives the whole
    # flight's, since the little that is left near the end is no measure of what matters.
    least_size: float = 0.0
    # A real cell's plan stays inside each limit by this share of the tolerance.
    clearance: float = 0.01
    paper: PaperSettings | None = None  # given only to run the paper's own iteration


class Prices(NamedTuple):
    """What the objective counts beside fuel, in kg of fuel."""

    energy: float = 0.0  # b in kg/J, on the net energy drawn from the batteries
    wear_factor: float = 1.0  # multiplies the stages' price on discharge
    # What each step of the whole flight adds to those, as σ in kg/kg and as c₁ in kg/J.
    fuel_surcharges: Floats | None = None
    energy_surcharges: Floats | None = None
    scale: float = 1.0  # the kg of the mission's own objective that one kg of this cost stands for


class Stops(NamedTuple):
    """The choice of how many turbines run. See `hemsim.solver.schedule`."""

    rules: Rules  # of the whole block
    modes: Records  # the stages of the whole block, by step and mode
    position: Position  # before the first step of the problem
    floor_slack: float = 0.0  # the lower bound also covers plans this many J below a floor


class Problem(NamedTuple):
    """A flight to plan, or the rest of one.

    `stages` start at `first_step`, while `floors` and `stops` are those of the whole flight.
    """

    stages: Records
    initial: Start
    settings: Settings
    pack: Pack | None = None  # a real cell; the stages say all there is to say of a plain one
    prices: Prices = Prices()
    first_step: int = 0
    final_energy: float | None = None  # J per system to leave, in place of the last stage's floor
    floors: Floors | None = None  # what the branches need
    stops: Stops | None = None  # None if the count of turbines is given
    holds_mass: bool = False  # whether to plan as if burning fuel made the aircraft no lighter
    demand_margins: Floats | None = None  # the share by which each step's thrust is raised
    final_mass: float = math.inf  # the most kg with which it may end
    # What is measured of the first step.
    elapsed: float = 0.0  # s that have already been flown
    extra_demand: float = 0.0  # W of shaft power beyond the model's

    def from_step(self, step: int, initial: Start, **changes: Any) -> Problem:
        """Return the problem that is left at a later step, with any other changes."""
        stages = self.stages[step - self.first_step :]
        return self._replace(stages=stages, initial=initial, first_step=step, **changes)

    def assemble(self) -> Records:
        """Return a copy of the stages that holds every limit, price and measurement above.

        This is the form in which the compiled solvers read a problem.
        """
        stages = copy_of(self.stages)
        if self.final_energy is not None:
            stages["energy_floor"][-1] = self.final_energy
        if self.floors is not None:
            self.floors.impose(stages, self.first_step)
        if self.final_mass < math.inf:
            stages["mass_max"][-1] = min(stages["mass_max"][-1], self.final_mass)
        if self.prices.wear_factor != 1:
            stages["battery_cost"]["wear"] *= self.prices.wear_factor
        if self.prices.fuel_surcharges is not None:
            stages["fuel_surcharge"] = self.prices.fuel_surcharges[self.first_step :]
        if self.prices.energy_surcharges is not None:
            stages["battery_cost"]["linear"] += self.prices.energy_surcharges[self.first_step :]
        if self.holds_mass:
            stages["mass_loss"] = 0.0
        if self.demand_margins is not None:
            stages["thrust_gain"] *= 1 + self.demand_margins
        if self.elapsed:
            shorten(stages[0], self.elapsed)
        if self.extra_demand:
            stages["accessories"][0] += self.extra_demand
        return stages


@dataclass(eq=False, slots=True)
class Plan:
    """The answer to a problem. If no plan keeps every limit, it is the one that fails by least."""

    problem: Problem
    status: int  # see `hemsim.solver`
    iterations: int
    gap: float  # the duality gap in kg: no plan costs less than this one by more
    stands: int  # for how many of its steps it stays the answer, if the flight goes as planned
    stages: Records  # as planned, with the turbines that run
    steps: Records  # see `rollout.PLAN`
    temperatures: Floats | None = None  # K at each edge, with a real cell
    schedule: NDArray[np.int64] | None = None  # each step's mode, with stops
    solve_time: float = 0.0  # s, if its caller has timed it
    memory: Any = None  # what its planner needs to start from it again

    @property
    def flyable(self) -> bool:
        return self.status != INFEASIBLE

    @property
    def fuel(self) -> float:
        """The kg that a flyable plan burns."""
        return float(self.steps["fuel_to_go"].item(0))

    @property
    def objective_gap(self) -> float:
        """The duality gap in kg of the mission's own objective."""
        return self.gap * self.problem.prices.scale

    @property
    def turbines_running(self) -> Floats:
        """The count at each step, of a plan with stops."""
        assert self.problem.stops and self.schedule is not None
        return self.problem.stops.rules.counts[self.schedule]

    @property
    def final_state(self) -> Start:
        mass, energy = final_state_of()(self.stages, self.steps)
        if self.temperatures is None:
            return Start(mass, energy, self.problem.initial.temperature)
        return Start(mass, energy, self.temperatures.item(-1))

    @property
    def states(self) -> States:
        """The state at each edge."""
        final, temperatures = self.final_state, self.temperatures
        if temperatures is None:
            temperatures = np.full(len(self.steps) + 1, final.temperature)
        masses = np.concatenate((self.steps["mass"], (final.mass,)))
        energies = np.concatenate((self.steps["energy"], (final.energy,)))
        return States(masses, energies, temperatures)

    @property
    def cost(self) -> float:
        """J in kg, of a flyable plan."""
        return sum(cost_parts(self.stages, self.steps, self.problem.prices.energy))

    @property
    def size(self) -> float:
        """The kg against which the gap is judged. It is J, with no part counted as negative."""
        return sum(map(abs, cost_parts(self.stages, self.steps, self.problem.prices.energy)))


def cost_parts(stages: Records, steps: Records, energy_price: float) -> tuple[float, float, float]:
    """Return the fuel, the added costs and the electricity of a flyable plan, each in kg."""
    first = steps[0]
    drawn = first["energy"] - final_state_of()(stages, steps)[1]
    electricity = energy_price * stages["count"].item(0) * drawn
    return float(first["fuel_to_go"]), float(first["added_cost_to_go"]), float(electricity)


def tail_of(records: Records, count: int) -> Records:
    """Return a copy of the last `count` records, which is what is left of an earlier plan."""
    return copy_of(records[len(records) - count :])
