"""What one flight leaves behind: its verdict, its constraints, its trace and its summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from hemsim.model.mission import Mission
from hemsim.planning.departure import DepartureNeed
from hemsim.simulation import summary
from hemsim.simulation.constraints import (
    Constraint,
    constraints_of,
    is_beyond_the_machines,
    violations_of,
)
from hemsim.simulation.failures import FailureCheck, checks_of
from hemsim.simulation.least_charge import least_departure_energy
from hemsim.simulation.loading import Loading
from hemsim.simulation.not_checked import not_checked
from hemsim.simulation.trace import Trace, trace_of
from hemsim.simulation.trajectory import Trajectory
from hemsim.simulation.validity import model_warnings, table_warnings
from hemsim.simulation.violation import Violation
from hemsim.simulation.worst_case import WorstCaseCheck

Status = Literal["ok", "infeasible", "not_converged"]

_UNPROVED_STOPS = (
    "A schedule of stops often cannot be proved where it meets a real cell's "
    "limit on voltage, current or temperature. A better one may exist. "
)


@dataclass(frozen=True, eq=False)
class Result:
    """One flight. Its figures are the block's, and the plant's, never a solver's objective."""

    mission: Mission = field(repr=False)
    strategy: str
    violations: tuple[Violation, ...]
    # The rest are not public.
    trajectory: Trajectory = field(repr=False)
    failures: tuple[FailureCheck, ...] = field(default=(), repr=False, kw_only=True)
    worst_case: WorstCaseCheck | None = field(default=None, repr=False, kw_only=True)
    # With a worst case: each loading whose guard was in force, and the s from which it was.
    loadings: tuple[tuple[float, Loading], ...] = field(default=(), repr=False, kw_only=True)
    # For a leg of a day: what it and the legs after it need at its departure.
    needed_for_day: DepartureNeed | None = field(default=None, repr=False, kw_only=True)
    flown_by: str = field(default="", repr=False, kw_only=True)  # another strategy that can fly it
    not_checked_in_study: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @classmethod
    def of(
        cls, flight: Trajectory, strategy: str, worst_case: WorstCaseCheck | None = None
    ) -> Result:
        """Judge a flight. Any violations of its worst case follow its own."""
        found, failures = violations_of(flight), checks_of(flight)
        if of_failures := [one for each in failures for one in each.violations]:
            found = tuple(sorted((*found, *of_failures), key=lambda each: each.time))
        if worst_case:
            found += worst_case.violations
        return cls(
            flight.mission, strategy, found, flight, failures=failures, worst_case=worst_case
        )

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The flight's own, then each failure's, and then the worst case's."""
        later = (row for each in self.failures for row in each.constraints())
        worst = self.worst_case.constraints if self.worst_case else ()
        return [*self._own_constraints, *later, *worst]

    @cached_property
    def _own_constraints(self) -> list[Constraint]:
        return constraints_of(self.trajectory)

    @property
    def own_violations(self) -> tuple[Violation, ...]:
        """The limits that this flight or its failures break, without those of its worst case."""
        return tuple(each for each in self.violations if not each.worst_case)

    @property
    def status(self) -> Status:
        if self.violations:
            return "infeasible"
        return "not_converged" if any(self._unproved()) else "ok"

    @property
    def fuel_kg(self) -> float:
        return self.trajectory.block_fuel

    @property
    def final_soc(self) -> float | None:
        return self.trajectory.final_soc

    @cached_property
    def least_initial_soc(self) -> float | None:
        """The least charge with which it could depart, or None if a full battery is too little."""
        battery, need = self.mission.powertrain.battery, self.needed_for_day
        if need is None:
            energy = least_departure_energy(self.mission)
        else:
            energy = need.energy if need.is_flyable else None
        return float(battery.soc_at(energy)) if battery and energy is not None else None

    @property
    def objective_value(self) -> float:
        """In kg of fuel, MJ, kg of CO2 or money, as `accounting.objective` says."""
        accounting = self.mission.accounting
        used = (*self.trajectory.block_use, self.mission.flight.duration)
        return accounting.total(accounting.objective, self.mission.powertrain, *used) or 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.mission.notes, *self.trajectory.notes)

    @property
    def not_checked(self) -> tuple[str, ...]:
        return (*not_checked(self.mission), *self.not_checked_in_study)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the numbers should know, short of a broken limit."""
        flight = self.trajectory
        found = (
            *table_warnings(flight),
            *model_warnings(flight),
            *(one for each in self.failures for one in each.warnings()),
            *flight.warnings,
            *self._unproved(),
            *self._not_proved_infeasible(),
        )
        return (*self.mission.cautions, *found)

    @cached_property
    def trace(self) -> Trace:
        return trace_of(self.trajectory)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format": summary.FORMAT,
            "mission": self.mission.name,
            "strategy": self.strategy,
            "status": self.status,
            **summary.block_figures(self.trajectory),
            **summary.account_figures(self.trajectory),
            "violations": [summary.violation_figures(each) for each in self.violations],
            "margins": summary.margin_figures(self.mission, self._own_constraints),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "failures": [summary.failure_figures(each) for each in self.failures],
            **summary.segment_figures(self.trajectory),
            **summary.solver_figures(self.trajectory),
            "not_checked": list(self.not_checked),
            **summary.cell_figures(self.trajectory),
            "seed": summary.seed_of(self.mission),
            "worst_case": self.worst_case and summary.worst_case_figures(self.worst_case),
            "least_initial_soc": self.least_initial_soc,
        }

    def _not_proved_infeasible(self) -> Iterator[str]:
        """Yield a warning if a local search found no plan, and another split might yet fly."""
        record = self.trajectory.record
        if not (self.own_violations and self.mission.powertrain.hybrid and record):
            return
        searched_in_vain = record.proof == "local" and record.unplanned
        if searched_in_vain and not is_beyond_the_machines(self.trajectory):
            yield (
                "The planner found no split that keeps every limit, and flew the one that breaks "
                "them least. With a real cell its search is local, so that is not a proof that "
                "none exists."
            )

    def _unproved(self) -> Iterator[str]:
        yield from self.trajectory.unproved
        record = self.trajectory.record
        if record and record.unconverged:
            why = _UNPROVED_STOPS * (record.scheduled and self.mission.has_real_cell)
            yield (
                f"{record.unconverged} of {record.solves} solves did not reach their tolerance, "
                f"and the widest gap was {record.max_gap:.3g} kg. {why}See {record.settings_key}."
            )
        if record and record.unplanned and not self.violations:
            yield (
                f"{record.unplanned} of {record.solves} solves found no plan that could be flown, "
                "so those steps flew the plan that fails by the least. The flight kept its "
                "limits, but is not proved to be the best."
            )
