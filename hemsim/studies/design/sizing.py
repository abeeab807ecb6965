"""`hemsim size`: the best values of some keys, within every limit of one or several missions.

The missions become one program (program.py). The optimiser searches it on elastic plans, and real
flights then check and correct the answer (verification.py).
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from hemsim.days.any_mission import simulate
from hemsim.days.result import AnyResult, flights_of
from hemsim.errors import InputError, Place
from hemsim.inputs.loader import Document
from hemsim.model.accounting import OBJECTIVE_FIGURES
from hemsim.model.mission import Mission
from hemsim.optimize.multistart import Solution, minimize
from hemsim.optimize.problem import ROUNDING
from hemsim.simulation.loop import Progress
from hemsim.simulation.not_checked import not_checked_in_study
from hemsim.simulation.result import Status
from hemsim.strategies import LEAST_LOAD, assign, known_name
from hemsim.studies.comparison import Compared, saving_percent, usual_baseline
from hemsim.studies.design import question
from hemsim.studies.design.cases import Case
from hemsim.studies.design.program import Candidate, Program, Space
from hemsim.studies.design.question import SAVING, Quantity, Ranges, Requirement, Variable, Weights
from hemsim.studies.design.sensitivity import (
    Binding,
    Slice,
    find_binding,
    idle_keys,
    slices_through,
)
from hemsim.studies.design.verification import verify
from hemsim.wording import format_amount

FORMAT = 1


class SizedMission(NamedTuple):
    """One of the missions, as the design flies it."""

    name: str  # told apart from the others'
    weight: float  # its share of the objective
    result: AnyResult
    compared: Compared | None  # with the baseline, if there is one
    document: Document  # not public


@dataclass(frozen=True, eq=False)
class Design:
    """The best design that was found, and its flights. It is not proved to be the best there is.

    Unless `status` is ok it is the nearest design instead, and `broken` says what it breaks.
    """

    status: Status
    values: Mapping[str, str]  # as `--set` and `overrides` take them
    objective: Quantity
    maximize: bool
    objective_value: float
    binding: tuple[Binding, ...]
    broken: tuple[str, ...]
    notes: tuple[str, ...]
    evaluations: int
    missions: tuple[SizedMission, ...] = field(repr=False)
    # Not public.
    program: Program = field(repr=False)
    point: Candidate = field(repr=False)

    @property
    def result(self) -> AnyResult:
        """The first mission's, as `compared` and `document` are."""
        return self.missions[0].result

    @property
    def compared(self) -> Compared | None:
        return self.missions[0].compared

    @property
    def document(self) -> Document:
        return self.missions[0].document

    @property
    def variables(self) -> Sequence[Variable]:
        return self.program.space.variables

    @property
    def requirements(self) -> Sequence[Requirement]:
        return self.program.requirements

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of every mission's flight, and of a design that fits only one seed of noise."""
        said = [(*each.result.warnings, *_of_one_seed(each)) for each in self.missions]
        return _attributed(self.missions, said)

    @property
    def flight_notes(self) -> tuple[str, ...]:
        return _attributed(self.missions, [each.result.notes for each in self.missions])

    @cached_property
    def slices(self) -> tuple[Slice, ...]:
        """The objective along each key. It takes more flights, so is worked out on first use."""
        return slices_through(self.program, self.point, [each.name for each in self.binding])

    def summary(self) -> dict[str, Any]:
        """The content of `design.json`."""
        summaries = [(each.compared or each.result).summary() for each in self.missions]
        return {
            "format": FORMAT,
            "status": self.status,
            "values": dict(self.values),
            "objective": {
                "name": self.objective.name,
                "sense": "maximize" if self.maximize else "minimize",
                "value": self.objective_value,
                "unit": self.objective.unit,
            },
            "proved": False,
            "ranges": {
                each.key: [each.text(each.low), each.text(each.high)] for each in self.variables
            },
            "requirements": [each.text for each in self.requirements],
            "binding": [asdict(each) | {"legs": list(each.legs)} for each in self.binding],
            "broken": list(self.broken),
            "notes": list(self.notes),
            "evaluations": self.evaluations,
            "summary": summaries[0],
            "summaries": summaries,
            "missions": [each.name for each in self.missions],
            "weights": [each.weight for each in self.missions],
            "warnings": list(self.warnings),
        }


def find_design(
    documents: Sequence[Document],
    vary: Ranges,
    *,
    weights: Weights | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Iterable[str] = (),
    baseline: str | None = None,
    progress: Progress | None = None,
    dashes: str = "",
) -> Design:
    """`dashes` go before an argument's name in a message."""
    if not documents:
        raise InputError("expected at least one mission")
    if minimize is not None and maximize is not None:
        raise InputError(f"clashes with {dashes}minimize; give one", Place(f"{dashes}maximize"))
    shares = question.read_weights(weights, len(documents), f"{dashes}weights")
    variables = question.read_variables(vary, f"{dashes}vary")
    question.check_shared(variables, documents)
    space = Space(documents, variables, f"{dashes}vary")
    missions = space.any_missions()

    name = next(each for each in (maximize, minimize, "objective") if each is not None)
    origin = dashes + ("minimize" if maximize is None else "maximize")
    counted = [mission for mission, share in zip(missions, shares, strict=True) if share]
    objective = question.read_quantity(name, variables, counted, origin)
    requirements = [
        question.read_requirement(text, variables, missions, f"{dashes}require")
        for text in ([require] if isinstance(require, str) else require)
    ]
    must_save = any(each.quantity.name == SAVING for each in requirements)
    cases = []
    for mission, label, share in zip(missions, _distinct_names(missions), shares, strict=True):
        against = known_name(baseline) if baseline else usual_baseline(mission)
        assign(mission, against)  # which says so if that cannot fly this aircraft
        saves = must_save or (objective.name == SAVING and share > 0)
        cases.append(Case(mission, label, share, against, saves))
    program = Program(space, cases, (objective, maximize is not None), requirements)
    return _design(program, *_search(program, progress), compare=bool(baseline))


def _distinct_names(missions: Sequence[Mission]) -> list[str]:
    names = [each.name for each in missions]
    return [
        f"{name} #{number}" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def _search(program: Program, progress: Progress | None) -> tuple[Candidate, Solution[Candidate]]:
    """The best flown design over all combinations of whole numbers, and the plan behind it."""
    starts, found = program.space.starts(), []
    exact = all(map(Case.is_exact, program.cases, program.space.any_missions()))
    split = 0.9 if exact else 0.1  # the share of the work that is done on plans

    def report(done: float, weight: float, share: float) -> None:
        if progress:
            progress(int(100 * (done + weight * share) / len(starts)), 100)

    for number, start in enumerate(starts):
        solution = minimize(program.model, start, exact, partial(report, number, split))
        rest = partial(report, number + split, 1 - split)
        if solution and (flown := verify(program, solution, rest)):
            found.append((flown, solution))
        report(number, 1.0, 1.0)
    if not found:
        overflow = InputError("the numbers overflow; check the sizes and units given")
        raise program.space.fault or overflow
    return min(found, key=lambda each: program.rank(each[0]))


def _design(
    program: Program, best: Candidate, solution: Solution[Candidate], compare: bool
) -> Design:
    documents, flown = program.space.documents_at(best.x), []
    keys = [each.key for each in program.space.variables]
    for case, result, document in zip(program.cases, best.results, documents, strict=True):
        unchecked = not_checked_in_study(keys, document.tree)
        result, compared = replace(result, not_checked_in_study=unchecked), None
        if compare or result.mission.reference or case.saves:
            base = case.flown_baseline(document.build()).result
            assert base
            compared = Compared(result, case.baseline, saving_percent(result, base), base)
        flown.append(SizedMission(case.name, case.weight, result, compared, document))
    broken = [list(_broken(program, best, index, each)) for index, each in enumerate(flown)]
    unproved = any(each.status == "not_converged" for each in best.results)
    binding = () if any(broken) else find_binding(program, best, solution)
    values = zip(program.space.variables, best.x, strict=True)
    return Design(
        status="infeasible" if any(broken) else "not_converged" if unproved else "ok",
        values={each.key: each.text(value) for each, value in values},
        objective=program.objective,
        maximize=program.maximize,
        objective_value=program.figure(program.objective, best),
        binding=binding,
        broken=_attributed(flown, broken),
        notes=tuple(_notes(program, best, flown, binding)),
        evaluations=program.evaluations,
        missions=tuple(flown),
        program=program,
        point=best,
    )


def _attributed(missions: Sequence[SizedMission], said: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each mission's sentences. One that does not hold for them all says whose it is."""
    texts = (
        text if all(text in others for others in said) else f"{mission.name}: {text}"
        for mission, own in zip(missions, said, strict=True)
        for text in own
    )
    return tuple(dict.fromkeys(texts))


def _of_one_seed(flown: SizedMission) -> Iterator[str]:
    """Yield a warning if the design was flown under noise, with no worst case to bound it."""
    mission = flown.result.mission
    if mission.disturbance.demand_noise and not mission.worst_case:
        yield (
            f"This design fits only the noise of seed {mission.disturbance.seed}, and may break a "
            "limit on any other. To size for every seed, bound the noise with "
            "worst_case.disturbance.demand_bias."
        )


def _broken(program: Program, best: Candidate, index: int, flown: SizedMission) -> Iterator[str]:
    yield from (each.message for each in flown.result.violations)
    base = flown.compared and flown.compared.baseline_result
    if program.cases[index].saves and flown.compared and base and base.violations:
        why = f"{flown.compared.baseline} cannot fly it. {base.violations[0].message}"
        yield f"There is no saving, since {why}"
    for row, share in zip(program.rows, best.shares, strict=True):
        if (wanted := row.requirement) and row.case == index and share < -ROUNDING:
            value = program.figure(wanted.quantity, best, index)
            reached = format_amount(value, wanted.quantity.unit).strip()
            yield f"{wanted.text} is not met: it is {reached}."


def _notes(
    program: Program, best: Candidate, flown: Sequence[SizedMission], binding: Sequence[Binding]
) -> Iterator[str]:
    yield from _attributed(flown, [list(_split_notes(program, each, binding)) for each in flown])
    for key in idle_keys(program, best):
        yield f"{key} changes nothing that matters here, so values near this one are as good."


def _fly_for_least_load(flown: SizedMission) -> AnyResult:
    """Return its flight by `least-load`, whose trials start from the fuel load that was flown."""
    mission = flown.document.build()
    if mission.aircraft.auto_fuel and not mission.day:
        mission = mission.with_fuel(flown.result.mission.aircraft.fuel_mass)
    return simulate(mission, LEAST_LOAD)


def _least_margins(result: AnyResult, keys: Container[str]) -> dict[tuple[str, str], float]:
    """Return the least margin of each limit that one of these keys sets, by key and failure."""
    least: dict[tuple[str, str], float] = {}
    for leg in flights_of(result):
        for row in leg.constraints:
            if row.key in keys:
                name = row.key, row.failure
                least[name] = min(row.least, least.get(name, row.least))
    return least


def _split_notes(
    program: Program, flown: SizedMission, binding: Sequence[Binding]
) -> Iterator[str]:
    """Where another power split would give another design."""
    mission, figures = flown.result.mission, {v: k for k, v in OBJECTIVE_FIGURES.items()}
    planned = mission.accounting.objective
    if not mission.powertrain.hybrid:
        return
    if flown.weight and (wanted := figures.get(program.objective.name, planned)) != planned:
        yield (
            f"each design's power is split for least {planned}. To split it for least "
            f"{wanted} too, set accounting.objective to that."
        )
    # No split sees the tanks or the mass limits, which are the limits in kg.
    in_kg = [each for each in binding if each.mission == flown.name and each.unit == "kg"]
    # Less fuel cannot ease the zero-fuel mass, so that is no reason for another flight.
    keys = {each.key for each in in_kg if each.limit != "zero_fuel_mass"}
    own = _least_margins(flown.result, keys)
    if not own:
        return
    other = _fly_for_least_load(flown)
    if other.violations:
        return
    noise = mission.solver.schedule_tolerance if mission.powertrain.stops else 1e-3
    needed = max(each.trajectory.fuel_needed for each in flights_of(flown.result))
    for (key, failure), least in _least_margins(other, keys).items():
        spare = least - own.get((key, failure), least)
        if spare > noise * needed:
            yield (
                f"{key} binds with the power split for least {planned}. The strategy "
                f"{LEAST_LOAD} flies this design with {format_amount(spare, 'kg')} more to spare, "
                "so designs just beyond it can be flown too."
            )
