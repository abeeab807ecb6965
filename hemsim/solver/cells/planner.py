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
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.cells import model
from hemsim.solver.cells.newton import NewtonSteps, battery_worth
from hemsim.solver.planner import AdmmPlanner, Planner
from hemsim.solver.rollout import PLAN
from hemsim.stages.cells import Pack
from hemsim.stages.equations import Records, copy_of

# Shares of the tolerance: for a model's own gap, and for the room that plans leave at a limit.
_MODEL_SHARE, _CLEARANCE_SHARE = 0.05, 0.01
# The convex solver's plans are taken for as long as each cuts the distance to go to this share.
_QUICK, _CONVEX_ITERATIONS = 0.25, 12
# Iterations without a plan that breaks its limits less or has half the gap, which end the search.
_PATIENCE = 12
# A state within this share of the planned one is on the plan. The plant's differs by rounding.
_ON_PLAN = 1e-12

_State = tuple[float, float, float]  # kg, J and K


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


class CellPlanner(Planner):
    """Plans `stages` for this pack, which is at `temperature` K until `measure` says otherwise."""

    def __init__(
        self,
        stages: Records,
        pack: Pack,
        temperature: float,
        tolerance: float,
        max_iterations: int,
        energy_price: float = 0.0,
    ) -> None:
        super().__init__(stages, energy_price, np.zeros(len(stages), PLAN))
        self.pack, self._tolerance, self._max_iterations = pack, tolerance, max_iterations
        self.cells = np.zeros(len(stages), model.CELL_STEP)
        self.cells["temperature_max"], self.cells["temperature"] = math.inf, temperature
        self.model = copy_of(stages)  # as flown, and priced
        self.flight = Flight(math.inf, math.inf, math.inf, 0.0, 0.0)
        self.clearance = _CLEARANCE_SHARE * tolerance
        self._status, self._needs_newton = OPTIMAL, False
        first = stages[:1].view(np.recarray)[0]
        self._count, self._worth = float(first.count), battery_worth(first) * float(first.count)
        self._first_size = 0.0
        self._roll_out, self._price = model.roll_out(), model.price()
        # Columns that the closed loop reads at every step.
        self._temperatures = self.cells["temperature"]
        self._tail = [
            self.plan[name] for name in ("mass", "energy", "fuel_to_go", "power", "energy_costate")
        ]

    def measure(self, start: int, temperature: float) -> None:
        """Give the pack's temperature at the step that is to be planned from."""
        if abs(temperature - self._temperatures.item(start)) > _ON_PLAN * temperature:
            self._temperatures[start] = temperature
            self.revised(start)

    def start_from(self, other: CellPlanner) -> None:
        """Take the plan and multipliers of nearly the same problem as the first guess."""
        if len(other.plan) == len(self.plan) and other.warm and other._status == OPTIMAL:
            temperature, scale = self._temperatures[0], self.pack.capacity / other.pack.capacity
            self.plan[:], self.cells[:], self._temperatures[0] = (
                other.plan,
                other.cells,
                temperature,
            )
            self.plan["request"] *= scale
            self.plan["required_energy"] *= scale
            self.warm, self._needs_newton = True, other._needs_newton
            self.revised(0)

    def final_temperature(self) -> float:
        return float(self.cells["temperature_after"][-1])

    def is_on_plan(self, start: int, mass: float, energy: float) -> bool:
        """While the flight goes to plan, the tail of the last certificate is a certificate."""
        return (
            self.warm
            and abs(self._tail[0].item(start) - mass) <= _ON_PLAN * abs(mass)
            and abs(self._tail[1].item(start) - energy) <= _ON_PLAN * self.pack.capacity
        )

    def replan(self, start: int, mass: float, energy: float) -> Outcome:
        """If no plan is found that keeps every limit, `plan` is the one that breaks them least."""
        iterations, (_, _, fuels, powers, costates) = 0, self._tail
        if not self.is_on_plan(start, mass, energy):
            iterations = self._solve(start, (mass, energy, self._temperatures.item(start)))
        if self._status == INFEASIBLE:
            return INFEASIBLE, iterations, math.nan, math.nan, powers.item(start), math.nan
        first = powers.item(start), costates.item(start)
        return self._status, iterations, fuels.item(start), self.flight.gap, *first

    def reprice(self, start: int, mass: float, energy: float, step: int, price: float) -> Flight:
        """Build the model around the latest plan again, with only one multiplier, of `price` kg.

        That is on the temperature at the end of `step`, which is counted from `start`.
        """
        plan, cells = self.plan[start:], self.cells[start:]
        plan["request"], plan["required_energy"] = plan["power"], -math.inf
        model.forget_multipliers(cells)
        cells["heat_multiplier"][step], self.warm = price, False
        flight = self._fly(start, (mass, energy, self._temperatures.item(start)))
        # Multiplier · slack is negative where the limit is broken.
        broken = price * max(cells["heat_excess"].item(step), 0.0)
        return flight._replace(priced=flight.priced - self._count * broken)

    def _solve(self, start: int, state: _State) -> int:
        """Leave the best plan in `plan`, and return the iterations taken."""
        plan = self.plan[start:]
        if not self.warm:  # start from minimum discharge, with nothing priced
            plan["request"], plan["required_energy"] = -math.inf, -math.inf
            model.forget_multipliers(self.cells[start:])
            self._needs_newton = False
        # A later solve is judged against the whole flight's cost. Even a cost of 0 can be proved.
        least_size = max(self._first_size if start else 0.0, self._worth / 10)
        self.warm, search = True, _Search()
        for iteration in itertools.count():
            self.flight = flight = self._fly(start, state)
            self._first_size = self._first_size if start else flight.size
            enough = self._tolerance * max(flight.size, least_size)
            if not flight.violation and flight.gap <= enough:
                self._status = OPTIMAL
                return iteration
            hopeless = flight.violation and not self._has_choice(start)
            goes_on = search.goes_on(flight, plan, self._needs_newton)
            if hopeless or not goes_on or iteration == self._max_iterations:
                break
            self._improve(start, state, search, enough, first=not iteration)

        plan["request"], plan["required_energy"] = search.powers, -math.inf
        flight = self._fly(start, state)
        self.flight = flight._replace(gap=min(flight.gap, search.best.gap, flight.size))
        self._status = INFEASIBLE if flight.violation else ITERATION_LIMIT
        return iteration

    def _improve(
        self, start: int, state: _State, search: _Search, enough: float, first: bool
    ) -> None:
        """Step 4. The plan is to come within `enough` kg of its optimum."""
        distance = self.flight.gap + self._worth * self.flight.violation
        quick = not self._needs_newton and distance < _QUICK * search.distance
        search.distance = distance
        if quick and self._convex_step(start, state):
            return
        if first or not self._needs_newton:
            self._newton.restart(keep_multipliers=self._needs_newton)
        self._needs_newton = True
        per_system = distance / self._count, _MODEL_SHARE * enough / self._count
        search.unavoidable = self._newton.take(start, self.clearance, *per_system)

    def _has_choice(self, start: int) -> bool:
        return bool((self.model["load_max"][start:] > self.model["load_min"][start:]).any())

    def _fly(self, start: int, state: _State) -> Flight:
        """Steps 1 and 2."""
        flown = self.model[start:], self.plan[start:], self.cells[start:]
        violation = self._roll_out(self.pack, self.stages[start:], *flown, *state)
        return Flight(violation, *self._price(*flown, self.energy_price, self.clearance))

    def _convex_step(self, start: int, state: _State) -> bool:
        """Take the convex solver's plan and multipliers. False if the model has no plan."""
        convex = self._convex
        convex.revised(start)
        if convex.replan(start, *state[:2])[0] == INFEASIBLE:
            return False
        solved = self.model[start:], convex.plan[start:]
        model.adopt()(*solved, self.plan[start:], self.cells[start:], self.energy_price)
        return True

    @cached_property
    def _convex(self) -> AdmmPlanner:
        tolerance = _MODEL_SHARE * self._tolerance
        return AdmmPlanner(self.model, tolerance, _CONVEX_ITERATIONS, self.energy_price)

    @cached_property
    def _newton(self) -> NewtonSteps:
        return NewtonSteps(self.pack, self.model, self.plan, self.cells, self.energy_price)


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
