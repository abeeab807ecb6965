"""A list of missions as one nonlinear program in the design x, the values of the varied keys.

    minimise     Σₘ wₘ·Jₘ(x)
    subject to   every row of every mission's table of constraints ≥ 0
                 every requirement, in every mission

Jₘ is a figure of mission m, flown with its optimal power split and fuel load. Those are solved for
inside each evaluation, so the optimiser sees only x. A design can be evaluated in two ways, which
give the same rows: `planned` is quick and smooth (elastic.py), and `flown` is the closed loop.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hemsim import strategies
from hemsim.errors import InputError, Place
from hemsim.inputs.loader import Document
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.optimize.problem import Box, Model, Point, Problem
from hemsim.simulation.constraints import LIMITS, Constraint
from hemsim.simulation.loop import simulate
from hemsim.simulation.result import Result
from hemsim.simulation.summary import account_figures, block_figures
from hemsim.simulation.trajectory import Trajectory
from hemsim.studies.comparison import share_saved
from hemsim.studies.design.elastic import (
    ROUGH,
    Drift,
    ElasticPlan,
    is_exact,
    plan_elastic,
    plan_with_stops,
)
from hemsim.studies.design.question import MARGIN, SAVING, Quantity, Requirement, Variable
from hemsim.studies.design.relaxed import Relief
from hemsim.studies.reference import LastReference

MOST_COMBINATIONS = 32
# The least of several margins has corners. So a limit has a row for each segment, or else for each
# of this many parts of the flight.
_PARTS = 8
_ROUGH_WITH_CELL = 0.015
# A step along one key is a finite difference if it is shorter than this, in scales.
_DIFFERENCE = 1e-4
# How many designs keep their plans for a warm start. Those are most of a design's memory.
_WARM_DESIGNS = 4
_NEEDS = {
    "cost": "accounting.fuel_price and electricity_price",
    "total_co2_kg": "accounting.grid_co2",
    "final_soc": "a battery",
}


class Space:
    """The designs within the ranges, and the missions that each gives.

    `origin` is what messages call the ranges.
    """

    def __init__(
        self, documents: Sequence[Document], variables: Sequence[Variable], origin: str
    ) -> None:
        self.documents, self.variables, self.origin = documents, variables, origin
        low, high = np.array([(each.low, each.high) for each in variables]).T
        self.box = Box(low, high, np.array([not each.whole for each in variables]))
        self.fault: InputError | None = None  # of the last design that could not be loaded
        self._base = [math.nan] * len(variables), documents

    def documents_at(self, x: Array) -> Sequence[Document]:
        """Most designs differ in one value from the last that differed in more."""
        (before, documents), values = self._base, x.tolist()
        changed = [index for index, value in enumerate(values) if value != before[index]]
        for index in changed:
            key, text = self.variables[index].key, self.variables[index].text(values[index])
            documents = [each.changed(key, text, self.origin) for each in documents]
        if len(changed) > 1:
            self._base = values, documents
        return documents

    def missions_at(self, x: Array, check_changes: bool = True) -> list[Mission] | None:
        """Return its missions, or None if any cannot be loaded. See `Document.build`."""
        missions: list[Mission] = []
        try:
            for document in self.documents_at(x):
                missions.append(document.build(check_changes=check_changes))
        except InputError as error:
            self.fault = self.located(error, len(missions))
            return None
        return missions

    def located(self, error: InputError, index: int) -> InputError:
        """Among several missions, a fault says whose it is."""
        source = self.documents[index].tree.place.source
        if len(self.documents) == 1 or source in str(error):
            return error
        return InputError.of_all(InputError(each, Place(source)) for each in error.problems)

    def starts(self) -> list[Array]:
        """The first mission's own values or NaN, with each combination of the whole numbers."""
        ranges = [
            range(int(each.low), int(each.high) + 1)
            if each.whole
            else [each.in_file(self.documents[0])]
            for each in self.variables
        ]
        if (count := math.prod(map(len, ranges))) > MOST_COMBINATIONS:
            raise InputError(
                f"each combination of whole numbers is searched in turn, and these have {count}; "
                f"expected at most {MOST_COMBINATIONS}",
                Place(self.origin),
            )
        return [np.array(each, float) for each in itertools.product(*ranges)]

    def any_missions(self) -> list[Mission]:
        """Of the first design that loads. If none does, the fault is a file's or the ranges'."""
        faults: list[InputError] = []
        for start in self.starts():
            for x in itertools.islice(self.box.samples(start), 300):
                if missions := self.missions_at(x):
                    return missions
                faults += filter(None, [self.fault])
        if len(set(map(str, faults))) == 1:
            raise faults[0]
        problem = "the mission could not be loaded anywhere within these ranges. For one:"
        raise InputError.of_all([InputError(problem, Place(self.origin)), faults[0]])


class Flights(NamedTuple):
    """One mission of one design, as planned or as flown."""

    own: ElasticPlan | Result
    baseline: ElasticPlan | Result | None  # only where a saving is asked for

    def figure(self, name: str) -> float:
        """One of the summary's, of which only that one is worked out."""
        flight = self.own.trajectory
        if name == "fuel_kg":
            return flight.block_fuel
        if name == SAVING and self.baseline:
            return _saving(flight, self.baseline.trajectory)
        if name.startswith(MARGIN):
            rows = [row for row in self.own.constraints if MARGIN + row.limit.name == name]
            if not rows:
                raise InputError(f"{flight.mission.name} has no such limit", key=name)
            return min(row.least / row.limit.si for row in rows)
        figures = block_figures(flight)
        if (value := (figures if name in figures else account_figures(flight))[name]) is None:
            needs = _NEEDS.get(name, "an aircraft")
            raise InputError(f"this figure needs {needs} in {flight.mission.name}", key=name)
        return float(value)


def _saving(flight: Trajectory, baseline: Trajectory) -> float:
    ours, theirs = (account_figures(each)["objective_value"] for each in (flight, baseline))
    if (saving := share_saved(ours, theirs)) is None:
        raise InputError("there is none, since the baseline's is not above 0", key=SAVING)
    return saving


@dataclass(frozen=True, eq=False)
class Candidate(Point):
    """One design. Its cost is the objective, signed so that less is better."""

    flights: tuple[Flights, ...]  # for each mission

    @property
    def missions(self) -> list[Mission]:
        return [each.own.trajectory.mission for each in self.flights]

    @property
    def results(self) -> list[Result]:
        """Of those missions that were flown, and not only planned."""
        return [each.own for each in self.flights if isinstance(each.own, Result)]

    @property
    def plans(self) -> list[ElasticPlan | None]:
        """For each mission, its elastic plan, or None if it was flown."""
        return [each.own if isinstance(each.own, ElasticPlan) else None for each in self.flights]

    @property
    def ok(self) -> bool:
        return not self.violation and all(map(_will_do, self.results))


def _will_do(result: Result) -> bool:
    """Stops with a real cell often go unproved, and shunning those would choose a worse design."""
    excused = result.mission.has_real_cell and result.mission.powertrain.stops is not None
    return result.status == "ok" or (excused and result.status == "not_converged")


class Row(NamedTuple):
    """What one constraint of the program is: a limit in one part of a flight, or a requirement."""

    case: int  # which mission
    limit: str
    part: int = 0
    baseline: bool = False  # whether it is the baseline's flight that has this limit
    failure: str = ""  # the name of the one in whose branches it is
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
        self.has_real_cell = mission.has_real_cell
        self.part_names = [name for name, _ in _parts_of(mission)]
        # A failure has one row for each limit, with the least margin of all its branches.
        aircraft = filter(None, (mission, mission.reference))
        self.failures = dict.fromkeys(each.name for one in aircraft for each in one.failures)
        self._part_starts: tuple[object, Any] = None, None
        # Most designs leave the reference aircraft as it is.
        self._planned_reference = LastReference(self._plan_reference)
        self._flown_reference = LastReference(partial(simulate, strategy=baseline))

    def is_exact(self, mission: Mission) -> bool:
        """Whether its plans are its flights, and change smoothly with the design."""
        if self.saves and self.baseline == strategies.REFERENCE and mission.reference:
            return is_exact(mission) and is_exact(mission.reference)
        return is_exact(mission) and not self.saves

    def planned(
        self,
        mission: Mission,
        near: ElasticPlan | None,
        relief: Relief,
        drift: Drift | None,
        estimate: bool,
    ) -> Flights | None:
        """Return its plans. The arguments are those of `plan_elastic`."""
        plan = plan_elastic(mission, near, relief, drift=drift, estimate=estimate)
        if not (plan and self.saves):
            return plan and Flights(plan, None)
        if self.baseline != strategies.REFERENCE:
            return Flights(plan, simulate(mission, self.baseline))
        baseline = self._planned_reference(mission)
        return baseline and Flights(plan, baseline)

    def flown(self, mission: Mission, rough: bool) -> Flights | None:
        own: ElasticPlan | Result | None
        if not (rough and mission.powertrain.stops):
            own = simulate(mission)
        elif mission.disturbance.active or mission.solver.demand_margin or mission.has_real_cell:
            # A real cell's first schedule may have no stop at all, so it needs a closer search.
            loose = _ROUGH_WITH_CELL if mission.has_real_cell else ROUGH
            loose = max(mission.solver.schedule_tolerance, loose)
            own = simulate(
                mission.changed(solver=replace(mission.solver, schedule_tolerance=loose))
            )
        else:
            with np.errstate(all="ignore"):
                own = (plan := plan_elastic(mission)) and plan_with_stops(mission, plan)
        return Flights(own, self.fly_baseline(mission) if self.saves else None) if own else None

    def fly_baseline(self, mission: Mission) -> Result:
        if self.baseline == strategies.REFERENCE:
            return self._flown_reference(mission)
        return simulate(mission, self.baseline)

    def by_part(self, row: Constraint, mission: Mission) -> Array:
        """The least margin in each part of the flight."""
        if len(row.margin) == 1:
            return row.margin
        steps = mission.steps
        if self._part_starts[0] is not steps:
            middles = steps.edge_time[:-1] + steps.durations / 2
            first = np.searchsorted(middles, [start for _, start in _parts_of(mission)])
            self._part_starts = steps, np.minimum(first, len(steps) - 1)
        return np.asarray(np.minimum.reduceat(row.margin, self._part_starts[1]))

    @staticmethod
    def _plan_reference(mission: Mission) -> ElasticPlan | None:
        return plan_elastic(mission.reference) if mission.reference else None


class _Difference(NamedTuple):
    """A finite difference along one key."""

    step: float
    piece: Hashable  # in which both of its ends lie
    drifts: list[Drift | None]  # for each mission, or None if it has no elastic plan


class _Trends:
    """How the plans changed in the last finite difference along each key.

    Gradients change little between iterates, so that predicts most of the next step.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        self._last: dict[int, _Difference] = {}  # by key

    def is_difference(self, near: Candidate, design: Candidate) -> bool:
        """Return whether the step between two designs is a finite difference along one key."""
        if np.count_nonzero(design.x != near.x) != 1 or design.piece != near.piece:
            return False
        return self._box.distance(design.x, near.x) < _DIFFERENCE

    def record(self, near: Candidate, design: Candidate) -> None:
        """Keep this finite difference."""
        step = design.x - near.x
        key = step.nonzero()[0].item()
        pairs = zip(near.plans, design.plans, strict=True)
        drifts = [Drift.between(old, new) if old and new else None for old, new in pairs]
        self._last[key] = _Difference(step.item(key), near.piece, drifts)

    def drift(self, near: Candidate, x: Array, case: int) -> Drift | None:
        """Return the change expected in one mission's plan, or None if no differences tell."""
        drifts, stretches = [], []
        for key, step in enumerate((x - near.x).tolist()):
            if not step:
                continue
            last = self._last.get(key)
            drift = last.drifts[case] if last and last.piece == near.piece else None
            if last is None or drift is None:
                return None
            drifts.append(drift)
            stretches.append(step / last.step)
        return Drift.combined(drifts, stretches) if drifts else None


class Program:
    """`rows` say what each of the optimiser's constraints is, and `model` is what it searches."""

    def __init__(
        self,
        space: Space,
        cases: Sequence[Case],
        goal: tuple[Quantity, bool],
        requirements: Sequence[Requirement],
    ) -> None:
        self.space, self.cases, self.requirements = space, cases, requirements
        self.objective, self.maximize = goal
        self.evaluations = 0
        self.rows = [
            Row(index, limit.name, part, baseline, failure)
            for index, case in enumerate(cases)
            for baseline in (False, True)[: 1 + case.saves]
            for failure in ("", *case.failures)
            for limit in LIMITS.values()
            if limit.kind != "outcome"
            for part in range(1 if failure else len(case.part_names))
        ]
        # A requirement on a varied key is the same in every mission.
        self.rows += [
            Row(index, "requirement", requirement=each)
            for each in requirements
            for index in range(len(cases) if each.quantity.index is None else 1)
        ]
        # Where each limit's rows begin. Those of its other parts follow.
        self._firsts = {
            (row.case, int(row.baseline), row.failure, row.limit): place
            for place, row in enumerate(self.rows)
            if row.part == 0
        }
        self._required = [(place, row) for place, row in enumerate(self.rows) if row.requirement]
        soft = np.array([row.requirement is not None for row in self.rows])
        self._trends = _Trends(space.box)
        self._warm: list[Candidate] = []  # the one that was used last is at the end
        # An estimate saves passes but must be refined, which pays only where the passes are costly.
        costly = any(case.has_real_cell for case in cases)
        estimate = partial(self.planned, estimate=True) if costly else None
        self.model = Model(
            space.box, self.planned, lambda x: bool(space.missions_at(x)), soft, estimate
        )

    def planned(
        self,
        x: Array,
        near: Candidate | None = None,
        relief: Mapping[int, Relief] | None = None,
        estimate: bool = False,
    ) -> Candidate | None:
        """Return the design on elastic plans, or None if it cannot be loaded or it overflows.

        `relief` is by case. `plan_elastic` explains it, and the other arguments.
        """
        self.evaluations += 1
        missions = self.space.missions_at(x, check_changes=False)  # a plan shows no warnings
        if missions is None:
            return None
        flights = []
        for index, (case, mission) in enumerate(zip(self.cases, missions, strict=True)):
            eased = (relief or {}).get(index, {})
            beside = near.plans[index] if near else None
            drift = self._trends.drift(near, x, index) if near else None
            with np.errstate(all="ignore"):
                planned = case.planned(mission, beside, eased, drift, estimate)
            if planned is None:
                return None
            flights.append(planned)
        design = self._candidate(x, flights)
        if near:
            self._keep_warm(near)
        if near and design and self._trends.is_difference(near, design):
            self._trends.record(near, design)
        elif design:
            self._keep_warm(design)
        return design

    def _keep_warm(self, design: Candidate) -> None:
        """Mark a design as just used, and let go of the plans of the one longest out of use."""
        self._warm = [each for each in self._warm if each is not design] + [design]
        if len(self._warm) > _WARM_DESIGNS:
            for plan in filter(None, self._warm.pop(0).plans):
                plan.plans.clear()

    def flown(self, x: Array, rough: bool = False) -> Candidate | None:
        """In closed loop, with the values rounded as they are shown.

        If `rough`, a schedule of stops is not proved, and is only planned where that will do.
        """
        self.evaluations += 1
        if (missions := self.space.missions_at(x := self.space.box.rounded(x))) is None:
            return None
        flights: list[Flights] = []
        try:
            for case, mission in zip(self.cases, missions, strict=True):
                if (flown := case.flown(mission, rough)) is None:
                    return None
                flights.append(flown)
        except InputError as error:
            self.space.fault = self.space.located(error, len(flights))
            return None
        return self._candidate(x, flights)

    def is_exact(self, design: Candidate) -> bool:
        return all(map(Case.is_exact, self.cases, design.missions))

    def rank(self, design: Candidate) -> tuple[float, float, bool, float]:
        """Less is better: flying, then meeting the requirements, then converging, then the cost."""
        limits, requirements, cost = Problem(self.model).rank(design)
        return limits, requirements, not design.ok, cost

    def figure(self, quantity: Quantity, design: Candidate, case: int | None = None) -> float:
        """In one mission, or else the weighted mean of them all."""
        return self._figure(quantity, design.x, design.flights, case)

    def _figure(
        self, quantity: Quantity, x: Array, flights: Sequence[Flights], case: int | None
    ) -> float:
        if quantity.index is not None:
            return float(x[quantity.index])
        if case is not None:
            return flights[case].figure(quantity.name)
        pairs = zip(self.cases, flights, strict=True)
        return sum(each.weight * its.figure(quantity.name) for each, its in pairs if each.weight)

    def _candidate(self, x: Array, flights: Sequence[Flights]) -> Candidate | None:
        margins, sizes = np.full(len(self.rows), np.inf), np.ones(len(self.rows))
        for index, (case, both) in enumerate(zip(self.cases, flights, strict=True)):
            for baseline, flight in enumerate(filter(None, both)):
                for row in flight.constraints:
                    if row.limit.kind != "outcome":
                        first = self._firsts[index, baseline, row.failure, row.limit.name]
                        least = case.by_part(row, flight.trajectory.mission)
                        margins[first : first + len(least)] = least
                        sizes[first : first + len(least)] = row.scale or 1.0
        for place, wanted in self._required:
            assert wanted.requirement
            quantity, at_least, bound, _ = wanted.requirement
            value = self._figure(quantity, x, flights, wanted.case)
            margins[place] = value - bound if at_least else bound - value
            sizes[place] = 100.0 if quantity.name == SAVING else abs(bound) or 1.0
        cost = self._figure(self.objective, x, flights, None) * (-1 if self.maximize else 1)
        if not math.isfinite(cost) or np.isnan(margins).any():
            return None
        steps = tuple(len(each.own.trajectory.log) for each in flights)
        return Candidate(x, cost, margins, sizes, steps, tuple(flights))
