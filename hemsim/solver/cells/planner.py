"""The outer iteration: fly the true cell, build a convex model around that flight, and solve it.

    1. Roll the plan out through the true plant.
    2. Price each step's heat and charge by a backward pass. With the flown k, that is the model.
    3. Stop if the flight keeps every limit, and its duality gap in the model is within tolerance.
    4. Otherwise take a new plan and new multipliers. They are the convex solver's, on the model,
       for as long as that closes the gap quickly. Once it does not, as where a cell's limit binds,
       they come from a Newton step.

The gap is 0 exactly where the plan meets the Karush-Kuhn-Tucker conditions of the true problem. So
the proof is local: a very different plan could still be better.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from hemsim.solver.cells import model
from hemsim.solver.cells.constant import plan_as_plain
from hemsim.solver.cells.newton import NewtonSteps, battery_worth
from hemsim.solver.convex import ConvexSolver
from hemsim.solver.problem import Plan, Prices, Problem, tail_of
from hemsim.solver.rollout import PLAN
from hemsim.stages.equations import STAGE, Records

# The share of the tolerance that is left for a model's own gap.
_MODEL_SHARE = 0.05
# The convex solver's plans are taken for as long as each cuts the distance to go to this share.
_QUICK, _CONVEX_ITERATIONS = 0.25, 12
# Iterations without a plan that breaks its limits less or has half the gap, which end the search.
_PATIENCE = 12
# A Newton step's arrays take 800 bytes a step, and outgrow a processor's cache on a flight of more
# steps than the first figure. Its first guess is then planned on as many steps as the second.
_LONG, _COARSE = 5000, 1000


class Flight(NamedTuple):
    """A plan as flown and priced. Of two, the lesser is the better. Costs are in kg."""

    violation: float  # the sum of the shares by which it breaks limits
    cost: float
    gap: float
    size: float  # of the cost, against which the gap is judged
    priced: float  # its cost in the model

    def is_like(self, other: Flight) -> bool:
        if not math.isclose(self.cost, other.cost, rel_tol=1e-5):
            return False
        if self.violation:
            return math.isclose(self.violation, other.violation, rel_tol=1e-3)
        return not other.violation and math.isclose(self.gap, other.gap, rel_tol=1e-3)


class CellMemory(NamedTuple):
    """What a later solve needs in order to start from a real cell's plan."""

    steps: Records
    cells: Records  # see `model.CELL_STEP`
    capacity: float  # J, of the pack that was planned for
    convex: Records | None  # the convex solver's latest plan
    multipliers: Records | None  # the latest Newton step's, if the plan needed any


def plan_cell(problem: Problem, guess: Plan | None) -> Plan:
    """Return a locally optimal plan through the problem's real cell."""
    assert problem.pack
    memory = guess.memory if guess else None
    if problem.pack.is_constant and memory is None:  # a plan with a memory has needed the iteration
        plain = plan_as_plain(problem, guess)
        if plain:
            return plain
    solver = CellSolver(problem, memory)
    # A coarse grid would step over the ground between two flights.
    if memory is None and len(problem.stages) > _LONG and not problem.stages["ground_mass"].any():
        solver = CellSolver(problem, _from_coarse_grid(problem, solver.stages))
    iterations = solver.solve()
    return solver.answer(solver.status, iterations, solver.flight.gap, solver.memory())


def _from_coarse_grid(problem: Problem, stages: Records) -> CellMemory | None:
    """Return a first guess for a long flight, from its plan on fewer and longer steps.

    `stages` are the problem's, assembled. It is None unless that plan needed Newton steps, since
    the convex solver's are quick on any grid.
    """
    firsts = np.linspace(0, len(stages), _COARSE, endpoint=False).astype(int)
    lengths = np.diff(firsts, append=len(stages))
    coarse = stages[firsts + lengths // 2]
    for name in "duration", "mass_loss":
        coarse[name] = np.add.reduceat(stages[name], firsts)
    for name in "energy_floor", "floor_slope", "floor_mass":
        coarse[name] = stages[name][firsts + lengths - 1]
    settings, prices = problem.settings, Prices(problem.prices.energy)
    solver = CellSolver(Problem(coarse, problem.initial, settings, problem.pack, prices), None)
    solver.solve()
    found = solver.memory()
    if solver.status == INFEASIBLE or found.multipliers is None:
        return None

    steps, cells = found.steps.repeat(lengths), found.cells.repeat(lengths)
    steps["request"], steps["required_energy"] = steps["power"], -math.inf
    shares = 1 / lengths.repeat(lengths)  # each multiplier is spread over its coarse step
    model.scale_multipliers(cells, shares)
    multipliers = found.multipliers.repeat(lengths, axis=0) * shares[:, None]
    return CellMemory(steps, cells, found.capacity, None, multipliers)


class CellSolver:
    """The outer iteration on one problem, from the `memory` of an earlier plan if there is one."""

    def __init__(self, problem: Problem, memory: CellMemory | None) -> None:
        assert problem.pack
        self.problem, self.pack = problem, problem.pack
        self.stages = problem.assemble()
        count = len(self.stages)
        self.model = np.empty(count, STAGE)  # the stages as they were last flown, and priced
        self.flight = Flight(math.inf, math.inf, math.inf, 0.0, 0.0)
        self.status = OPTIMAL
        self.warm = self._has_prices = memory is not None
        self._convex: ConvexSolver | None = None
        self._newton: NewtonSteps | None = None
        self._needs_newton = False
        if memory is None:
            self.plan, self.cells = np.zeros(count, PLAN), np.zeros(count, model.CELL_STEP)
        else:
            self._recall(memory)

        if problem.floors is None:
            self.cells["floor_per_kelvin"], self.cells["temperature_max"] = 0.0, math.inf
        else:
            problem.floors.impose_on_cells(self.cells, self.stages, problem.first_step)
        self._clearance = problem.settings.clearance * problem.settings.tolerance
        self._count = self.stages["count"].item(0)
        self._worth = self._count * battery_worth(self.stages[0])

    def _recall(self, memory: CellMemory) -> None:
        """Take an earlier plan and its multipliers as the first guess."""
        count = len(self.stages)
        self.plan, self.cells = tail_of(memory.steps, count), tail_of(memory.cells, count)
        scale = self.pack.capacity / memory.capacity
        if scale != 1:  # as between two designs of a search
            self.plan["request"] *= scale
            self.plan["required_energy"] *= scale
        if memory.convex is not None and scale == 1:
            self._convex = self._convex_solver(tail_of(memory.convex, count))
        if memory.multipliers is not None:
            self._newton = self._newton_steps(memory.multipliers[-count:].copy())
            self._needs_newton = True

    def memory(self) -> CellMemory:
        convex = self._convex.plan if self._convex and self._convex.warm else None
        multipliers = self._newton.multipliers if self._newton and self._needs_newton else None
        return CellMemory(self.plan, self.cells, self.pack.capacity, convex, multipliers)

    def answer(self, status: int, iterations: int, gap: float, memory: object) -> Plan:
        """Return the latest flight as a plan. Its stages hold the cell's loss as it was flown."""
        cells = self.cells
        temperatures = np.concatenate((cells["temperature"][:1], cells["temperature_after"]))
        gap = math.nan if status == INFEASIBLE else gap
        outcome = status, iterations, gap, len(cells)  # a later search would find no better
        return Plan(self.problem, *outcome, self.model, self.plan, temperatures, memory=memory)

    def solve(self) -> int:
        """Leave the best plan in `plan`, or the least bad one, and return the iterations taken."""
        plan, settings = self.plan, self.problem.settings
        if not self.warm:  # start from minimum discharge, with nothing priced
            plan["request"], plan["required_energy"] = -math.inf, -math.inf
            if self._has_prices:
                model.forget_multipliers(self.cells)
            self._needs_newton = False
        least_size = max(settings.least_size, self._worth / 10)  # so a cost of 0 can be proved
        self.warm, self._has_prices, search = True, True, _Search()
        for iteration in itertools.count():
            self.flight = flight = self._fly()
            enough = settings.tolerance * max(flight.size, least_size)
            if not flight.violation and flight.gap <= enough:
                self.status = OPTIMAL
                return iteration
            hopeless = flight.violation and not self._has_choice()
            goes_on = search.goes_on(flight, plan, self._needs_newton)
            if hopeless or not goes_on or iteration == settings.max_iterations:
                break
            self._improve(search, enough, first=not iteration)

        plan["request"], plan["required_energy"] = search.powers, -math.inf
        flight = self._fly()
        self.flight = flight._replace(gap=min(flight.gap, search.best.gap, flight.size))
        self.status = INFEASIBLE if flight.violation else ITERATION_LIMIT
        return iteration

    def reprice(self, step: int, price: float) -> Flight:
        """Build the model around the latest plan again, with only one multiplier, of `price` kg.

        That is on the temperature at the end of `step`.
        """
        plan, cells = self.plan, self.cells
        plan["request"], plan["required_energy"] = plan["power"], -math.inf
        model.forget_multipliers(cells)
        cells["heat_multiplier"][step], self.warm = price, False
        flight = self._fly()
        # Multiplier · slack is negative where the limit is broken.
        broken = price * max(cells["heat_excess"].item(step), 0.0)
        return flight._replace(priced=flight.priced - self._count * broken)

    def _fly(self) -> Flight:
        """Steps 1 and 2."""
        flown = self.model, self.plan, self.cells
        violation = model.roll_out()(self.pack, self.stages, *flown, *self.problem.initial)
        priced = model.price()(*flown, self.problem.prices.energy, self._clearance)
        return Flight(violation, *priced)

    def _has_choice(self) -> bool:
        return bool((self.model["load_max"] > self.model["load_min"]).any())

    def _improve(self, search: _Search, enough: float, first: bool) -> None:
        """Step 4. The plan is to come within `enough` kg of its optimum."""
        distance = self.flight.gap + self._worth * self.flight.violation
        quick = not self._needs_newton and distance < _QUICK * search.distance
        search.distance = distance
        if quick and self._convex_step():
            return
        if self._newton is None:
            self._newton = self._newton_steps(None)
        elif first or not self._needs_newton:
            self._newton.restart(keep_multipliers=self._needs_newton)
        self._needs_newton = True
        per_system = distance / self._count, _MODEL_SHARE * enough / self._count
        search.unavoidable = self._newton.take(self._clearance, *per_system)

    def _convex_step(self) -> bool:
        """Take the convex solver's plan and multipliers. Return False if the model has no plan."""
        if self._convex is None:
            self._convex = self._convex_solver(None)
        mass, energy, _ = self.problem.initial
        if self._convex.solve(mass, energy).status == INFEASIBLE:
            return False
        price = self.problem.prices.energy
        model.adopt()(self.model, self._convex.plan, self.plan, self.cells, price)
        return True

    def _convex_solver(self, guess: Records | None) -> ConvexSolver:
        tolerance = _MODEL_SHARE * self.problem.settings.tolerance
        price = self.problem.prices.energy
        return ConvexSolver(self.model, tolerance, _CONVEX_ITERATIONS, price, guess)

    def _newton_steps(self, multipliers: Records | None) -> NewtonSteps:
        flown = self.model, self.plan, self.cells
        return NewtonSteps(self.pack, flown, self.problem.prices.energy, multipliers)


class _Search:
    """The best flight of one solve so far, and whether the solve is still getting anywhere."""

    def __init__(self) -> None:
        self.best = Flight(math.inf, math.inf, math.inf, 0.0, 0.0)
        self.powers: Records | float = -math.inf  # the best flight's
        self.distance = math.inf  # kg that the last flight had to go, by its gap and its violation
        self.unavoidable = 0.0  # the violation that the last Newton step expected
        self._narrowest, self._waited = math.inf, 0
        self._last: Flight | None = None

    def goes_on(self, flight: Flight, plan: Records, by_newton: bool) -> bool:
        self._waited += 1
        if flight.violation < 0.99 * self.best.violation:
            self._waited = 0
        if flight.gap < self._narrowest / 2:
            self._narrowest, self._waited = flight.gap, 0
        if flight < self.best:
            self.best, self.powers = flight, plan["power"].copy()
        stuck = abs(flight.violation - self.unavoidable) < 1e-3 * self.unavoidable
        if by_newton:  # and two such steps that end in the same flight will not find another
            stuck = stuck or (self._last is not None and flight.is_like(self._last))
            self._last = flight
        return math.isfinite(flight.cost) and not stuck and self._waited <= _PATIENCE
