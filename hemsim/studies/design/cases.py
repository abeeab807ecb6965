"""One mission's place in the sizing program: its rows, its plans and its flights."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hemsim import strategies
from hemsim.days.any_mission import simulate
from hemsim.errors import InputError
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.simulation.constraints import LIMITS, Constraint
from hemsim.studies.comparison import share_saved
from hemsim.studies.design.elastic import ROUGH, WarmStart, is_exact, plan_elastic, plan_with_stops
from hemsim.studies.design.outcomes import (
    Eased,
    Outcome,
    as_it_was_flown,
    flown_outcome,
    planned_outcome,
)
from hemsim.studies.design.question import MARGIN, SAVING, Requirement
from hemsim.studies.reference import LastReference

# The least of several margins has corners. So a limit has a row for each segment, or else for each
# of this many parts of the flight.
_PARTS = 8
_ROUGH_WITH_CELL = 0.015
_NEEDS = {
    "cost": "accounting.fuel_price and electricity_price",
    "total_co2_kg": "accounting.grid_co2",
    "final_soc": "a battery",
}


class Flights(NamedTuple):
    """One mission of one design, as planned or as flown."""

    own: Outcome
    baseline: Outcome | None  # only where a saving is asked for

    def figure(self, name: str) -> float:
        """One of the summary's, of which only that one is worked out."""
        mission = self.own.mission
        if name == SAVING and self.baseline:
            return _saving(self.own, self.baseline)
        if name.startswith(MARGIN):
            everything = (row for table in self.own.tables for row in table)
            rows = [row for row in everything if MARGIN + row.limit.name == name]
            if not rows:
                raise InputError(f"{mission.name} has no such limit", key=name)
            return min(row.least / row.limit.si for row in rows)
        value = self.own.figure(name)
        if value is None:
            needs = _NEEDS.get(name, "an aircraft")
            raise InputError(f"this figure needs {needs} in {mission.name}", key=name)
        return float(value)


def _saving(own: Outcome, baseline: Outcome) -> float:
    saving = share_saved(own.figure("objective_value"), baseline.figure("objective_value"))
    if saving is None:
        raise InputError("there is none, since the baseline's is not above 0", key=SAVING)
    return saving


class Row(NamedTuple):
    """What one constraint of the program is: a limit in one part of a flight, or a requirement."""

    case: int  # which mission
    limit: str
    part: int = 0
    baseline: bool = False  # whether it is the baseline's flight that has this limit
    failure: str = ""  # the name of the one in whose branches it is
    worst_case: bool = False  # whether it is the worst case that has it
    leg: int = 0  # of a day, counted from 0
    requirement: Requirement | None = None


def _parts_of(mission: Mission) -> list[tuple[str | None, float]]:
    """Return the name and the starting time in s of each part that has its own constraints.

    The parts are the segments. A block with no segments is cut into equal parts with no name.
    """
    parts: list[tuple[str | None, float]] = []
    if not mission.flight.spans:
        starts = np.linspace(0, mission.flight.duration, _PARTS, endpoint=False)
        parts = [(None, start) for start in starts.tolist()]
    return parts + [(span.name, span.start) for span in mission.spans]


class Case:
    """One mission's place in the program. `mission` is any one from within the ranges."""

    def __init__(
        self, mission: Mission, name: str, weight: float, baseline: str, saves: bool
    ) -> None:
        self.name, self.weight, self.baseline, self.saves = name, weight, baseline, saves
        self.has_real_cell, self.is_day = mission.has_real_cell, mission.day is not None
        aircraft = list(filter(None, (mission, mission.reference)))
        self._has_actual = mission.actual is not None
        self._has_worst_case = any(each.worst_case for each in aircraft)
        # By leg. They are the parts of what is really flown.
        legs = [each.actual or each for each in mission.legs or (mission,)]
        self.part_names = [[name for name, _ in _parts_of(each)] for each in legs]
        # A failure has one row for each limit, with the least margin of all its branches.
        self._failures = dict.fromkeys(each.name for one in aircraft for each in one.failures)
        self._part_starts: list[tuple[object, Any]] = [(None, None)] * len(legs)
        # Most designs leave the reference aircraft as it is.
        self._planned_reference = LastReference(self._plan_reference)
        self._flown_reference = LastReference(self._fly_baseline)

    def rows(self, index: int) -> Iterator[Row]:
        """Yield a row for every limit that it could have, as the mission with this index."""
        whose = itertools.product(
            (False, True) if self.saves else (False,),
            (False, True) if self._has_worst_case else (False,),
            enumerate(self.part_names),
            ("", *self._failures),
        )
        names = [each.name for each in LIMITS.values() if each.kind != "outcome"]
        for baseline, worst_case, (leg, parts), failure in whose:
            for name, part in itertools.product(names, range(1 if failure else len(parts))):
                yield Row(index, name, part, baseline, failure, worst_case, leg)

    def is_exact(self, mission: Mission) -> bool:
        """Whether its plans are its flights, and change smoothly with the design."""
        if self._has_actual:  # which a mission that has been flown no longer shows
            return False
        if self.saves and self.baseline == strategies.REFERENCE and mission.reference:
            return is_exact(mission) and is_exact(mission.reference)
        return is_exact(mission) and not self.saves

    def planned(
        self, mission: Mission, warm: Sequence[WarmStart], eased: Eased | None, estimate: bool
    ) -> Flights | None:
        """Return its plans. The arguments are those of `planned_outcome`."""
        own = planned_outcome(mission, warm, eased, estimate)
        if not (own and self.saves):
            return own and Flights(own, None)
        if self.baseline != strategies.REFERENCE:
            return Flights(own, self._fly_baseline(mission))
        baseline = self._planned_reference(mission)
        return baseline and Flights(own, baseline)

    def flown(self, mission: Mission, rough: bool) -> Flights | None:
        """Return its real flights. If `rough`, a schedule of stops is not proved."""
        if rough and mission.powertrain.stops:
            own = _with_rough_stops(mission)
        else:
            own = flown_outcome(mission, simulate(mission))
        return own and Flights(own, self.flown_baseline(mission) if self.saves else None)

    def flown_baseline(self, mission: Mission) -> Outcome:
        if self.baseline == strategies.REFERENCE:
            return self._flown_reference(mission)
        return self._fly_baseline(mission)

    def by_part(self, row: Constraint, mission: Mission, leg: int) -> Array:
        """The least margin in each part of the flight, which is this leg's `mission`."""
        if len(row.margin) == 1:
            return row.margin
        steps = mission.steps
        if self._part_starts[leg][0] is not steps:
            middles = steps.edge_time[:-1] + steps.durations / 2
            first = np.searchsorted(middles, [start for _, start in _parts_of(mission)])
            self._part_starts[leg] = steps, np.minimum(first, len(steps) - 1)
        return np.asarray(np.minimum.reduceat(row.margin, self._part_starts[leg][1]))

    def _fly_baseline(self, mission: Mission) -> Outcome:
        result = simulate(mission, self.baseline)
        if self.baseline == strategies.REFERENCE and mission.reference:
            return flown_outcome(mission.reference, result)
        return as_it_was_flown(mission, result)

    @staticmethod
    def _plan_reference(mission: Mission) -> Outcome | None:
        return planned_outcome(mission.reference) if mission.reference else None


def _with_rough_stops(mission: Mission) -> Outcome | None:
    """Return the outcome of one unproved schedule, which is only planned where that will do."""
    is_disturbed = mission.disturbance.active or mission.actual or mission.solver.demand_margin
    if not (is_disturbed or mission.has_real_cell or mission.worst_case or mission.day):
        with np.errstate(all="ignore"):
            plan = plan_elastic(mission)
            plan = plan and plan_with_stops(mission, plan)
        return plan and Outcome([plan.trajectory], [plan.constraints], [plan])

    # A real cell's first schedule may have no stop at all, so it needs a closer search.
    loose = _ROUGH_WITH_CELL if mission.has_real_cell else ROUGH
    solver = replace(
        mission.solver, schedule_tolerance=max(mission.solver.schedule_tolerance, loose)
    )
    legs = tuple(each.changed(solver=solver) for each in mission.legs)
    return flown_outcome(mission, simulate(mission.changed(solver=solver, legs=legs)))
