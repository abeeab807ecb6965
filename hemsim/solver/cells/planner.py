"""The outer iteration: fly the true cell, build a convex model around that flight, and solve it.

    1. Roll the plan out through the true plant.
    2. Price each step's heat and charge by a backward pass. With the flown k, that is the model.
    3. Solve the model with the convex solver, which gives a lower bound on it.
    4. Stop if the flight keeps every limit, and is within the tolerance of that bound.
    5. Otherwise take the next plan. It is the model's own while that closes the gap quickly, and
       a Newton step once it does not, as where a cell's limit binds.

The gap of step 4 is the flown plan's cost in the model, less the bound, plus multiplier · slack for
each of the cell's limits. It is 0 exactly where the plan meets the Karush-Kuhn-Tucker conditions of
the true problem. That proof is local: a very different plan could still be better.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemsim.solver import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, Outcome
from hemsim.solver.cells import model, newton, riccati
from hemsim.solver.planner import AdmmPlanner, Planner
from hemsim.solver.rollout import PLAN
from hemsim.stages.cells import Pack
from hemsim.stages.equations import Records, copy_of

# Shares of the tolerance: for the convex solver, and for the room that plans leave at a limit.
_CONVEX_SHARE, _CLEARANCE_SHARE = 0.25, 0.01
# The model's own plan is taken for as long as each cuts the gap to this share.
_QUICK = 0.25
# Iterations without a better plan or a narrower gap, after which the search ends.
_PATIENCE = 12
# A state within this share of the planned one is on the plan. The plant's differs by rounding.
_ON_PLAN = 1e-12


class Flight(NamedTuple):
    """A plan as flown and judged. Of two, the lesser is the better. Costs are in kg."""

    violation: float
    cost: float
    gap: float
    size: float  # of the cost, against which the gap is judged
    priced: float  # its cost in the model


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
        self.pack, self.tolerance, self._max_iterations = pack, tolerance, max_iterations
        self.cells = np.zeros(len(stages), model.CELL_STEP)
        self.cells["temperature_max"], self.cells["temperature"] = math.inf, temperature
        self.model = copy_of(stages)
        self.flight = Flight(math.inf, math.inf, math.inf, 0.0, 0.0)
        self._convex = AdmmPlanner(
            self.model, _CONVEX_SHARE * tolerance, max_iterations, energy_price
        )
        self._roll_out, self._price, self._adopt = model.roll_out(), model.price(), model.adopt()
        self._clearance = _CLEARANCE_SHARE * tolerance
        self._status, self._limited = OPTIMAL, False
        first = stages[0]
        self._worth = float(first["fuel"]["linear"] * first["energy_max"] * first["count"])  # kg
        self._temperatures = self.cells["temperature"]
        self._tail = [
            self.plan[name] for name in ("mass", "energy", "fuel_to_go", "power", "energy_costate")
        ]

    def measure(self, start: int, temperature: float) -> None:
        """Give the pack's temperature at the step that is to be planned from."""
        if abs(temperature - self._temperatures.item(start)) > _ON_PLAN * temperature:
            self._temperatures[start] = temperature
            self.revised(start)

    def final_temperature(self) -> float:
        return float(self.cells["temperature_after"][-1])

    def is_on_plan(self, start: int, mass: float, energy: float) -> bool:
        """While the flight goes to plan, the tail of the last certificate is a certificate."""
        masses, energies = self._tail[:2]
        return bool(
            self.warm
            and abs(masses.item(start) - mass) <= _ON_PLAN * abs(mass)
            and abs(energies.item(start) - energy) <= _ON_PLAN * self.pack.capacity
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

    def _solve(self, start: int, state: tuple[float, float, float]) -> int:
        """Leave the best plan in `plan`, and return the iterations taken."""
        plan, cells = self.plan[start:], self.cells[start:]
        if not self.warm:  # start from minimum discharge, with nothing priced
            plan["request"], plan["required_energy"] = -math.inf, 0.0
            for name in ("bus_value", "floor_multiplier", "heat_multiplier"):
                cells[name] = 0.0
            cells["discharge"]["multiplier"] = cells["charge"]["multiplier"] = 0.0
            self._convex.warm = self._limited = False
        self.warm = True
        steps = _NewtonSteps(self, start)
        best, kept, waited = None, plan["power"], 0
        last_distance = narrowest = math.inf
        for iteration in range(self._max_iterations + 1):
            flight = self._judge(start, state)
            if not flight.violation and self._is_proved(flight, state[0]):
                self._conclude(start, flight, OPTIMAL)
                return iteration
            waited += 1
            if best is None or flight < best:
                if best is None or flight.violation < 0.99 * best.violation:
                    waited = 0
                best, kept = flight, plan["power"].copy()
            if flight.gap < narrowest / 2:
                narrowest, waited = flight.gap, 0
            if iteration == self._max_iterations or waited > _PATIENCE or steps.is_stuck(flight):
                break
            distance = flight.gap + self._worth * flight.violation
            self._limited = self._limited or not distance < _QUICK * last_distance
            last_distance = distance
            if self._limited:
                steps.take(flight)
            else:
                self._adopt(
                    self.model[start:], self._convex.plan[start:], plan, cells, self.energy_price
                )
        plan["request"], plan["required_energy"] = kept, 0.0
        flight = self._judge(start, state)
        assert best
        flight = flight._replace(gap=min(flight.gap, best.gap, flight.size))
        self._conclude(start, flight, INFEASIBLE if flight.violation else ITERATION_LIMIT)
        return iteration

    def _judge(self, start: int, state: tuple[float, float, float]) -> Flight:
        """Steps 1 to 3."""
        flown = self.model[start:], self.plan[start:], self.cells[start:]
        violation = self._roll_out(self.pack, self.stages[start:], *flown, *state)
        cost, size, priced = self._price(*flown, self.energy_price, self._clearance)
        self._convex.revised(start)
        status, _, _, gap, _, _ = self._convex.replan(start, *state[:2])
        bound = -math.inf if status == INFEASIBLE else self._convex.cost(start) - gap
        return Flight(violation, cost, abs(priced - bound), size, priced)

    def _is_proved(self, flight: Flight, mass: float) -> bool:
        """The second term is what the clearance costs, so that a cost of 0 can be proved too."""
        size = max(flight.size, self._worth / 10)
        return flight.gap <= self.tolerance * size + 1e-14 * abs(mass)

    def _conclude(self, start: int, flight: Flight, status: int) -> None:
        self.flight, self._status = flight, status
        convex = self._convex.plan["energy_costate"][start:]
        self.plan["energy_costate"][start:] = convex - self.cells["charge_costate"][start:]

    @cached_property
    def _program(self) -> tuple[Records, Records, Records, Records]:
        """The work arrays of a Newton step: nodes, rows, their labels, and the multipliers."""
        count, rows = len(self.stages), len(self.stages) * newton.KINDS
        nodes, multipliers = np.zeros(count + 1, riccati.NODE), np.zeros((count, newton.KINDS))
        return nodes, np.empty(rows, riccati.ROW), np.empty(rows, newton.LABEL), multipliers


class _NewtonSteps:
    """The Newton steps of one solve, which are damped where they start to swing to and fro."""

    def __init__(self, planner: CellPlanner, start: int) -> None:
        self._planner, self._start = planner, start
        self.damping = 1.0
        self._last_move: Records | None = None
        self._unavoided = 0.0

    def is_stuck(self, flight: Flight) -> bool:
        """Whether the flight breaks its limits by as little as the last step thought possible."""
        return abs(flight.violation - self._unavoided) < 1e-3 * self._unavoided

    def take(self, flight: Flight) -> None:
        planner, start = self._planner, self._start
        nodes, rows, labels, multipliers = planner._program
        flown = planner.model[start:], planner.plan[start:], planner.cells[start:]
        nodes, multipliers = nodes[start:], multipliers[start:]
        settings = planner.energy_price, planner._clearance, self.damping
        count = newton.linearise()(
            planner.pack, *flown, nodes, rows, labels, multipliers, *settings
        )

        first = planner.stages[0]
        worth = float(first["fuel"]["linear"] * first["energy_max"])
        enough = planner.tolerance * max(flight.size / first["count"], worth / 10) / 20
        distance = min(max(flight.gap / first["count"] + worth * flight.violation, enough), worth)
        accuracy = max(enough, 1e-3 * distance)
        riccati.solve()(nodes, rows[:count], worth, distance, accuracy)
        self._unavoided = newton.take_step()(*flown, nodes, rows[:count], labels, multipliers)

        move, last = nodes["z"][:-1, newton.POWER].copy(), self._last_move
        if last is not None:
            swings = move @ last < -0.5 * (last @ last)
            self.damping = 2 * self.damping if swings else max(self.damping / 1.5, 1.0)
        self._last_move = move
