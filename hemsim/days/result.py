"""What a day leaves behind: its legs and turnarounds, its verdict, its trace and its summary."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from hemsim.days import summary
from hemsim.days.messages import remarks_of_legs
from hemsim.days.trace import DayTrace, trace_of_day
from hemsim.model.day import Day
from hemsim.model.mission import Mission
from hemsim.simulation.failures import FailureCheck
from hemsim.simulation.not_checked import CHECKS
from hemsim.simulation.record import SolverRecord
from hemsim.simulation.result import Result, Status
from hemsim.simulation.summary import record_figures, violation_figures
from hemsim.simulation.violation import Violation

if TYPE_CHECKING:
    from hemsim.days.ground import FlownTurnaround
    from hemsim.days.proof import DayProof


@dataclass(frozen=True, eq=False)
class DayResult:
    """One day. Its figures are the sums over its legs' blocks, and its times are on one clock.

    Each of `legs` is an ordinary flight's result, on a clock of its own.
    """

    given: Mission = field(repr=False)  # the day before it was flown, which is not public
    strategy: str
    violations: tuple[Violation, ...]
    legs: tuple[Result, ...] = field(repr=False)
    # The rest are not public.
    turnarounds: tuple[FlownTurnaround, ...] = field(repr=False)
    proof: DayProof = field(repr=False)
    not_checked_in_study: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @cached_property
    def mission(self) -> Mission:
        """The day as it was flown: by the actual aircraft, and with each leg's fuel on board."""
        flown = tuple(each.mission for each in self.legs)
        # A strategy that flies another aircraft, such as the turbines alone, may add cautions.
        known = {text for each in self.given.legs for text in each.cautions}
        added = (text for each in flown for text in each.cautions if text not in known)
        cautions = (*self.given.cautions, *dict.fromkeys(added))
        return flown[0].twin(day=self.day, legs=flown, notes=self.given.notes, cautions=cautions)

    @property
    def day(self) -> Day:
        assert self.given.day
        return self.given.day

    @cached_property
    def failures(self) -> tuple[FailureCheck, ...]:
        """Each failure's check, on the leg where it comes closest to a limit."""
        return tuple(
            check
            for critical in self.summary()["failures"]
            for check in self.legs[critical["leg"] - 1].failures
            if check.failure.name == critical["name"]
        )

    @property
    def flown_by(self) -> str:
        """Empty, since no other strategy is tried on a day that breaks a limit."""
        return ""

    @cached_property
    def departure_times(self) -> list[float]:
        """The s from the start of the day at which each leg's block starts."""
        return self.day.departure_times([each.mission.flight.duration for each in self.legs])

    @property
    def own_violations(self) -> tuple[Violation, ...]:
        """The limits that this day or its failures break, without those of its worst case."""
        return tuple(each for each in self.violations if not each.worst_case)

    @property
    def status(self) -> Status:
        if self.violations:
            return "infeasible"
        is_proved = not self.proof.unproved and all(each.status == "ok" for each in self.legs)
        return "ok" if is_proved else "not_converged"

    @property
    def fuel_kg(self) -> float:
        return sum(each.fuel_kg for each in self.legs)

    @property
    def final_soc(self) -> float | None:
        return self.legs[-1].final_soc

    @property
    def least_initial_soc(self) -> float | None:
        """The least charge with which the day could start, or None if no charge is enough."""
        return self.legs[0].least_initial_soc

    @property
    def objective_value(self) -> float:
        """In kg of fuel, MJ, kg of CO2 or money, as `accounting.objective` says."""
        return sum(each.objective_value for each in self.legs)

    @property
    def notes(self) -> tuple[str, ...]:
        of_legs = [each.trajectory.notes for each in self.legs]
        return (*self.mission.notes, *remarks_of_legs(of_legs), *self.proof.notes)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the numbers should know, short of a broken limit."""
        of_legs = [each.warnings[len(each.mission.cautions) :] for each in self.legs]
        return (*self.mission.cautions, *remarks_of_legs(of_legs), *self.proof.unproved)

    @property
    def not_checked(self) -> tuple[str, ...]:
        names = {name for each in self.legs for name in each.not_checked}
        return (*(name for name in CHECKS if name in names), *self.not_checked_in_study)

    @cached_property
    def trace(self) -> DayTrace:
        return trace_of_day(self.legs, self.turnarounds, self.departure_times)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        legs = summary.leg_figures(self.legs, self.day, self.departure_times)
        figures = summary.totals_of(legs, self.turnarounds) | {
            "status": self.status,
            "violations": [violation_figures(each) for each in self.violations],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "not_checked": list(self.not_checked),
        }
        if self.proof.record:
            figures |= record_figures(self.proof.record)
        turnarounds = [summary.turnaround_figures(each) for each in self.turnarounds]
        return figures | {"legs": legs, "turnarounds": turnarounds}


AnyResult: TypeAlias = Result | DayResult


def flights_of(result: AnyResult) -> tuple[Result, ...]:
    """Return a day's legs, or else the one flight."""
    return result.legs if isinstance(result, DayResult) else (result,)


def solver_record(result: AnyResult) -> SolverRecord | None:
    """Return the record of all the solves of a flight or a day, or None for a rule."""
    return result.proof.record if isinstance(result, DayResult) else result.trajectory.record


def notes_in_flight(result: AnyResult) -> tuple[str, ...]:
    """Return the notes that the flying gave rise to, without the loader's."""
    return result.notes[len(result.mission.notes) :]
