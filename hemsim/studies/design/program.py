"""A list of missions as one nonlinear program in the design x, the values of the varied keys.

    minimise     Σₘ wₘ·Jₘ(x)
    subject to   every row of the table of constraints ≥ 0, on every leg of every mission
                 every requirement, in every mission

Jₘ is a figure of mission m, flown with its optimal power split and fuel load. Those are solved for
inside each evaluation, so the optimiser sees only x. A design can be evaluated in two ways, which
give the same rows: `planned` is quick and smooth (outcomes.py), and `flown` is the closed loop.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hemsim.days.result import AnyResult
from hemsim.errors import InputError, Place
from hemsim.inputs.loader import Document
from hemsim.model.arrays import Array
from hemsim.model.mission import Mission
from hemsim.optimize.problem import Box, Model, Point, Problem
from hemsim.studies.design.cases import Case, Flights, Row
from hemsim.studies.design.elastic import Drift, ElasticPlan, WarmStart
from hemsim.studies.design.outcomes import Eased
from hemsim.studies.design.question import SAVING, Quantity, Requirement, Variable

MOST_COMBINATIONS = 32
# A step along one key is a finite difference if it is shorter than this, in scales.
_DIFFERENCE = 1e-4
# How many designs keep their plans for a warm start. Those are most of a design's memory.
_WARM_DESIGNS = 4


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


@dataclass(frozen=True, eq=False)
class Candidate(Point):
    """One design. Its cost is the objective, signed so that less is better."""

    flights: tuple[Flights, ...]  # for each mission

    @property
    def missions(self) -> list[Mission]:
        return [each.own.mission for each in self.flights]

    @property
    def results(self) -> list[AnyResult]:
        """Of those missions that were flown, and not only planned."""
        return [each.own.result for each in self.flights if each.own.result]

    @property
    def plans(self) -> list[Sequence[ElasticPlan]]:
        """For each mission, its elastic plans, of which it has none if it was flown."""
        return [each.own.plans for each in self.flights]

    @property
    def ok(self) -> bool:
        return not self.violation and all(map(_will_do, self.results))


def _will_do(result: AnyResult) -> bool:
    """Stops with a real cell often go unproved, and shunning those would choose a worse design."""
    excused = result.mission.has_real_cell and result.mission.powertrain.stops is not None
    return result.status == "ok" or (excused and result.status == "not_converged")


class _Difference(NamedTuple):
    """A finite difference along one key."""

    step: float
    piece: Hashable  # in which both of its ends lie
    drifts: list[list[Drift]]  # for each mission, of each of its elastic plans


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
        drifts = [list(map(Drift.between, old, new)) for old, new in pairs]
        self._last[key] = _Difference(step.item(key), near.piece, drifts)

    def warm_starts(self, near: Candidate, x: Array, case: int) -> list[WarmStart]:
        """Return one mission's plans, each with the change that the differences predict for it."""
        plans, drifts, stretches = near.plans[case], [], []
        for key, step in enumerate((x - near.x).tolist()):
            if not step:
                continue
            last = self._last.get(key)
            if last is None or last.piece != near.piece or not last.drifts[case]:
                return [WarmStart(each, None) for each in plans]
            drifts.append(last.drifts[case])
            stretches.append(step / last.step)
        if not drifts:
            return [WarmStart(each, None) for each in plans]
        by_plan = zip(plans, *drifts, strict=False)  # a design that was flown has no plans
        return [WarmStart(plan, Drift.combined(own, stretches)) for plan, *own in by_plan]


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
        self.has_day = any(case.is_day for case in cases)
        self.rows = [row for index, case in enumerate(cases) for row in case.rows(index)]
        # A requirement on a varied key is the same in every mission.
        self.rows += [
            Row(index, "requirement", requirement=each)
            for each in requirements
            for index in range(len(cases) if each.quantity.index is None else 1)
        ]
        # Where each limit's rows begin. Those of its other parts follow.
        self._firsts: dict[tuple[int, int, int], dict[tuple[bool, str, str], int]] = {}
        for place, row in enumerate(self.rows):
            if row.part == 0:
                of_table = self._firsts.setdefault((row.case, row.baseline, row.leg), {})
                of_table[row.worst_case, row.failure, row.limit] = place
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
        eased: Mapping[int, Eased] | None = None,
        estimate: bool = False,
    ) -> Candidate | None:
        """Return the design on elastic plans, or None if it cannot be loaded or it overflows.

        `eased` is by case. `plan_elastic` explains the other arguments.
        """
        self.evaluations += 1
        missions = self.space.missions_at(x, check_changes=False)  # a plan shows no warnings
        if missions is None:
            return None
        flights = []
        for index, (case, mission) in enumerate(zip(self.cases, missions, strict=True)):
            warm = self._trends.warm_starts(near, x, index) if near else []
            with np.errstate(all="ignore"):
                planned = case.planned(mission, warm, eased.get(index) if eased else None, estimate)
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
            for plan in itertools.chain(*self._warm.pop(0).plans):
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
            for baseline, outcome in enumerate(filter(None, both)):
                for leg, table in enumerate(outcome.tables):
                    mission, firsts = (
                        outcome.flights[leg].mission,
                        self._firsts[index, baseline, leg],
                    )
                    for row in table:
                        if row.limit.kind != "outcome":
                            first = firsts[row.worst_case, row.failure, row.limit.name]
                            least = case.by_part(row, mission, leg)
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
        steps = tuple(len(leg.log) for each in flights for leg in each.own.flights)
        return Candidate(x, cost, margins, sizes, steps, tuple(flights))
