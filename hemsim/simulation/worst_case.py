"""The verdict on the worst case: can it be flown at all, and with what to spare?

It has three parts, since no one flight is the hardest for every limit.

    power, charge and the cell   the hardest aircraft under minimum discharge, with its failures
    landing mass and lift        the heaviest flight: the strategy's own powers, at the least demand
    fuel                         the worst case as this strategy flies it, without being told

The first does not depend on the strategy. If it keeps its limits, so can every aircraft between the
model and the worst case, and planning/guard.py sees to it that they do.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from hemsim.model.mission import Mission
from hemsim.model.variants import with_start, without_charging
from hemsim.planning.problems import real_cell_of, take_off_state
from hemsim.planning.worst_case import charging_may_overheat, hardest_of
from hemsim.simulation.constraints import (
    LIMITS,
    Constraint,
    constraints_of,
    most_fuel,
    violations_of,
    with_cell_to_spare,
)
from hemsim.simulation.failures import checks_of, overloaded_branch
from hemsim.simulation.run import Run
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.violation import Breach, Violation
from hemsim.stages.building import stages_of
from hemsim.stages.equations import copy_of
from hemsim.stages.least_discharge import fly_least
from hemsim.stages.states import Start, state_at
from hemsim.wording import format_amount

# The limits that only the mass decides. A flight that burns less fuel is harder for them.
BY_MASS = frozenset({"landing_mass", *(name for name, each in LIMITS.items() if each.by_mass)})


class WorstCaseCheck:
    """The worst case of one model, with the fuel and the power split of its calm `trial`.

    `fuel_needed` is the kg that the worst case needs on board. It is None where even turbines at
    their maximum could not burn the whole load.
    """

    def __init__(
        self, trial: Trajectory, fuel_needed: float | None, aircraft: Mission | None = None
    ) -> None:
        self._trial, self._model, self._fuel_needed = trial, trial.mission, fuel_needed
        aircraft = self._aircraft = aircraft or hardest_of(self._model)
        self._fly(aircraft)
        if self._broken and charging_may_overheat(aircraft):
            self._fly(without_charging(aircraft))
            if self._broken:
                self._fly(aircraft)
        self._fuel_kept = self._model.reserves.fuel  # kg of its need that it does not burn
        if trial.fuel_needed > self._usable_fuel()[1]:
            # No flight may burn a contingency that was never loaded.
            contingency = self._model.reserves.contingency * trial.block_fuel
            self._fuel_kept += contingency
            self._fuel_needed = max((fuel_needed or 0.0) + contingency, trial.fuel_needed)
        self._heavy = heaviest_flight(trial, self._flight)
        failures = (overloaded_branch(self._heavy, each) for each in self._model.failures)
        self._overloaded = [each for each in failures if each]

    def departing(self, soc: float, temperature: float) -> WorstCaseCheck:
        """Return the check of a worst case that starts with this true charge, and at these K."""
        aircraft = with_start(self._aircraft, soc, temperature)
        return WorstCaseCheck(self._trial, self._fuel_needed, aircraft)

    @property
    def fuel_needed(self) -> float:
        """The kg that it needs on board, or 0 where it cannot run dry."""
        return self._fuel_needed or 0.0

    def needing(self, fuel: float) -> WorstCaseCheck:
        """Return the check of a worst case that needs these kg on board, for later flights too."""
        return WorstCaseCheck(self._trial, max(fuel, self.fuel_needed), self._aircraft)

    @property
    def arrival(self) -> Start:
        """The state in which the worst case ends its block, under minimum discharge."""
        return state_at(self._flight.log, self._model.steps.block)

    def _fly(self, aircraft: Mission) -> None:
        self._flight = least_discharge_flight(aircraft)
        self._failures = checks_of(self._flight)
        of_failures = (one for each in self._failures for one in each.violations)
        self._broken = [*violations_of(self._flight), *of_failures]

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """The limits that the worst case breaks, as violations of the mission, earliest first."""
        by_mass = [
            *violations_of(self._heavy, BY_MASS),
            *(each.violation for each in self._overloaded),
        ]
        found = {(each.limit, each.failure): each for each in (*self._broken, *by_mass)}
        broken = sorted((*found.values(), *self._short_of_fuel()), key=lambda each: each.time)
        return tuple(
            replace(
                each, message=f"The worst case cannot be flown. {each.message}", worst_case=True
            )
            for each in broken
        )

    @property
    def status(self) -> str:
        return "infeasible" if self.violations else "ok"

    @cached_property
    def constraints(self) -> list[Constraint]:
        """A row for each limit of the flight, and then of each failure."""
        own = with_cell_to_spare(self._flight, constraints_of(self._flight), larger=True)
        rows = [row for row in own if row.limit.kind != "outcome"] + list(self._fuel_row())
        rows += [row for each in self._failures for row in each.constraints()]
        heavy = [row for row in constraints_of(self._heavy) if row.limit.name in BY_MASS]
        least: dict[tuple[str, str], Constraint] = {}
        for row in (*rows, *heavy, *(each.row for each in self._overloaded)):
            name = row.limit.name, row.failure
            if name not in least or row.least < least[name].least:
                least[name] = row._replace(worst_case=True)
        return list(least.values())

    @property
    def mission(self) -> Mission:
        """The aircraft on which its margins are measured."""
        return self._flight.mission

    def _usable_fuel(self) -> tuple[str, float]:
        """Return the key that limits the fuel on board, and its kg."""
        aircraft, worst = self._model.aircraft, self._flight.mission.aircraft
        if aircraft.auto_fuel:
            return "aircraft.fuel_capacity", min(most_fuel(aircraft), most_fuel(worst))
        return "aircraft.fuel_mass", aircraft.fuel_mass

    def _fuel_row(self) -> Iterator[Constraint]:
        key, usable = self._usable_fuel()
        if self._fuel_needed is not None and np.isfinite(usable):
            margin = np.array([usable - self._fuel_needed])
            yield Constraint(LIMITS["fuel"], self._model.key(key), usable, margin)

    def _short_of_fuel(self) -> Iterator[Violation]:
        key, usable = self._usable_fuel()
        if self._fuel_needed is None or self._fuel_needed <= usable:
            return
        short = self._fuel_needed - usable
        name = "fuel_reserve" if short <= self._fuel_kept else "fuel_exhausted"
        text = (
            f"It needs {self._fuel_needed:.6g} kg of fuel on board with this strategy, "
            f"and is short by {format_amount(short, 'kg')}."
        )
        end = self._model.flight.duration
        yield Breach(name, short, "kg", key, text, end, in_block=True).locate(self._model)


def least_discharge_flight(aircraft: Mission) -> Trajectory:
    """Return the block and the reserves as the plant flies them under minimum discharge."""
    stages, start = stages_of(aircraft), take_off_state(aircraft)
    one_run = np.array([0, len(stages)]), np.array([start])
    run = Run(aircraft)
    run.fly(fly_least(real_cell_of(aircraft), stages, *one_run)["power"], len(stages))
    return Trajectory(aircraft, run.stages, run.log, run.running, 0.0, has_endless_fuel=True)


def heaviest_flight(trial: Trajectory, least: Trajectory) -> Trajectory:
    """Return the `least` discharge flight with the greatest masses that the strategy can give it.

    Those are the trial's, if its battery gives the same powers and the demand is at its least.
    """
    model, aircraft = trial.mission, least.mission
    assert aircraft.slow_burn
    run, slowest = Run(model, stages=trial.stages), stages_of(aircraft.slow_burn.model)
    run.stages["thrust_gain"], run.stages["recovery_gain"] = (
        slowest["thrust_gain"],
        slowest["recovery_gain"],
    )
    run.stages["load_max"] = np.minimum(run.stages["load_max"], least.stages["load_max"])
    run.fly(trial.log["battery"][:-1], len(run.stages))
    log = copy_of(least.log)
    log["mass"] = run.log["mass"] + (aircraft.aircraft.takeoff_mass - model.aircraft.takeoff_mass)
    return replace(least, log=log)
