"""What stops a design from being better, what relaxing that gains, and the view along each key.

By the envelope theorem, relaxing a constraint by δ betters the optimum by μ·δ to first order, where
μ is its Lagrange multiplier. The multipliers are those of the cutting planes' last linear program.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hemsim.model.arrays import Array
from hemsim.optimize.cutting_planes import Multipliers, multipliers_at
from hemsim.optimize.multistart import Solution
from hemsim.optimize.problem import Problem
from hemsim.simulation.constraints import LIMITS
from hemsim.studies.design.cases import Row
from hemsim.studies.design.failure_margins import ENERGY_LIMIT
from hemsim.studies.design.outcomes import Eased
from hemsim.studies.design.program import Candidate, Program
from hemsim.studies.design.question import Quantity, read_quantity
from hemsim.studies.design.verification import BINDS, defect

UNLOADABLE = "Cannot be loaded"
_LOOSELY_BINDS = 3e-3  # a search by real flights ends less exactly on its limits
_BINDS_IN_A_DAY = 1e-3  # a real day needs more room than one flight
_SLOPE_HOLDS = 0.05  # a slope within this many scales of a design shows that a key matters there
_RELAXED = 0.01


@dataclass(frozen=True)
class Binding:
    """`limit` is one of a summary's margins, `requirement`, or `range` for the end of one.

    Relaxing it by `relaxed_by` of `unit` would better the objective by `gain`, to first order.
    That is None where the objective has no slope to go by. A range belongs to no `mission`.
    `worst_case` marks a limit of the worst case. In a day it binds on its `legs`, counted from 1.
    """

    limit: str
    name: str
    key: str
    segment: str | None
    relaxed_by: float
    unit: str
    gain: float | None = None
    mission: str | None = None
    failure: str | None = None
    worst_case: bool = False
    legs: tuple[int, ...] = ()


def find_binding(
    program: Program, flown: Candidate, solution: Solution[Candidate]
) -> tuple[Binding, ...]:
    """The active constraints of a flown design, greatest gain first. `solution` led to it."""
    exact = program.is_exact(flown)
    planned, multipliers = _stationary_plan(program, flown, solution) if exact else (flown, None)
    active = np.flatnonzero(flown.shares < (_binds(program) if exact else _LOOSELY_BINDS)).tolist()
    # A limit that binds in several segments or legs is relaxed in all of them at once.
    groups: dict[Row, list[int]] = {}
    for place in sorted(active, key=lambda place: flown.shares[place]):
        groups.setdefault(program.rows[place]._replace(part=0, leg=0), []).append(place)
    found = []
    for row, places in groups.items():
        gain = None
        if multipliers and row.limit == ENERGY_LIMIT and not row.baseline:
            gain = _gain_of_energy(program, planned, multipliers, row)
        elif multipliers:
            gain = _RELAXED * float(multipliers.constraints[places] @ flown.sizes[places])
        legs = sorted({program.rows[place].leg + 1 for place in places})
        is_on_legs = program.cases[row.case].is_day and not row.requirement
        binding = _binding(program, flown, places[0])
        found.append(replace(binding, gain=gain, legs=tuple(legs) if is_on_legs else ()))
    found += _bounds(program, flown, multipliers)
    noise = 1e-8 * multipliers.cost_size if multipliers else 0.0
    found = [replace(each, gain=0.0) if each.gain and each.gain < noise else each for each in found]
    return tuple(sorted(found, key=lambda each: -(each.gain or 0.0)))


def _binds(program: Program) -> float:
    """Return the share by which a flown design may stand back from the limits of its plan."""
    return _BINDS_IN_A_DAY if program.has_day else BINDS


def _stationary_plan(
    program: Program, flown: Candidate, solution: Solution[Candidate]
) -> tuple[Candidate, Multipliers | None]:
    if solution.multipliers and np.allclose(solution.point.x, flown.x, _binds(program), atol=0):
        return solution.point, solution.multipliers
    if not program.space.box.free.any() or (planned := program.planned(flown.x)) is None:
        return flown, None
    return planned, multipliers_at(Problem(program.model, defect(planned, flown)), planned)


def _gain_of_energy(
    program: Program, planned: Candidate, multipliers: Multipliers, row: Row
) -> float:
    """The change in the Lagrangian f − μ·g when the floor under the charge is lowered.

    More energy also saves fuel by itself, and that eases other limits, so μ alone is not enough.
    """
    lowered = {row.case: Eased(row.failure, row.worst_case, _RELAXED / 10)}
    eased = program.planned(planned.x, planned, lowered) or planned
    rows = multipliers.constraints > 0
    gained = multipliers.constraints[rows] @ (eased.margins[rows] - planned.margins[rows])
    return 10 * float(planned.cost - eased.cost + gained)


def row_name(program: Program, row: Row) -> str:
    if row.requirement:
        return row.requirement.text
    title = LIMITS[row.limit].title
    if row.baseline:
        title = f"{title} of {program.cases[row.case].baseline}"
    return f"{title} in the worst case" if row.worst_case else title


def _binding(program: Program, flown: Candidate, place: int) -> Binding:
    row, relaxed = program.rows[place], _RELAXED * float(flown.sizes[place])
    name, whose = row_name(program, row), program.cases[row.case].name
    if row.requirement:
        wanted = row.requirement.quantity
        owner = whose if wanted.index is None else None
        return Binding(row.limit, name, wanted.name, None, relaxed, wanted.unit, mission=owner)
    flight = flown.flights[row.case][row.baseline]
    assert flight
    found = next(
        each
        for each in flight.tables[row.leg]
        if (each.limit.name, each.failure, each.worst_case)
        == (row.limit, row.failure, row.worst_case)
    )
    limit = found.limit
    parts = program.cases[row.case].part_names[row.leg]
    segment = parts[row.part] if len(found.margin) > 1 else None
    amount, owners = (relaxed / limit.si, limit.unit), (whose, row.failure or None)
    return Binding(row.limit, name, found.key, segment, *amount, None, *owners, row.worst_case)


def _bounds(
    program: Program, flown: Candidate, multipliers: Multipliers | None
) -> Iterator[Binding]:
    """The values at an end of their range, or of what can be loaded."""
    box, x = program.space.box, flown.x
    low, high = program.model.bounds(x)
    sides = (
        ("Lowest", low, box.low, multipliers and multipliers.low),
        ("Highest", high, box.high, multipliers and multipliers.high),
    )
    for index, variable in enumerate(program.space.variables):
        scale = box.scales(x)[index]
        for word, end, given, worth in sides:
            if abs(x[index] - end[index]) <= 1e-5 * scale:
                name = f"{word} value {'in the range' if end[index] == given[index] else 'allowed'}"
                by = 1.0 if variable.whole else _RELAXED * float(abs(x[index]) or scale)
                gain = None if worth is None or variable.whole else float(worth[index]) * by
                yield Binding("range", name, variable.key, None, by, variable.unit, gain)


def idle_keys(program: Program, flown: Candidate) -> Iterator[str]:
    """Those that move neither the objective nor a limit that binds, a tenth of their range away.

    A slope of 0 does not show that, since it is also 0 at an optimum inside the range.
    """
    box, active = program.space.box, flown.shares < BINDS
    flat = box.free & (flown.ok and program.is_exact(flown))
    for point, gradient in program.model.gradients.items():
        if box.distance(point.x, flown.x) < _SLOPE_HOLDS:
            flat &= abs(gradient.cost * box.scales(flown.x)) <= 1e-3 * abs(flown.cost)
    if not (flat.any() and (here := program.planned(flown.x))):
        return

    def is_the_same(index: int, sign: int) -> bool:
        x = here.x.copy()
        x[index] += sign * 0.1 * (box.high - box.low)[index]
        return bool(
            (there := program.planned(box.clip(x)))
            and math.isclose(there.cost, here.cost, rel_tol=1e-6)
            and np.allclose(there.shares[active], here.shares[active], rtol=0, atol=1e-6)
            and there.violation <= here.violation + 1e-6
        )

    for index in np.flatnonzero(flat).tolist():
        if is_the_same(index, 1) and is_the_same(index, -1):
            yield program.space.variables[index].key


@dataclass(frozen=True, eq=False)
class Slice:
    """A figure along one key, with the others held at the design's values.

    `figures` are of the flights where they keep every limit and requirement. Elsewhere `broken`
    names the worst, and they are of the elastic plan, or NaN.
    """

    key: str
    unit: str
    whole: bool
    values: Array
    figure: Quantity
    figures: Array
    broken: tuple[str, ...]
    best: tuple[float, float]  # the design's own value and figure


def slices_through(program: Program, best: Candidate, binding: Sequence[str]) -> tuple[Slice, ...]:
    """`binding` names the limits that matter most, which are named before any others."""
    figure, found, exact = _shown(program, best), [], program.is_exact(best)
    is_quick = exact and not program.has_day
    offsets = _defect_of_worst_case(program, best)
    for index, variable in enumerate(program.space.variables):
        own, low, high = float(best.x[index]), variable.low, variable.high
        if variable.whole:
            values = np.arange(low, high + 1)
        else:
            # Close beside the design too, so that a limit which binds is drawn where it is.
            beside = own + np.array([-2e-3, 0.0, 2e-3]) * (high - low)
            values = np.append(np.linspace(low, high, 61 if is_quick else 21), beside)
            values = np.unique(values.clip(low, high))
        figures, broken = [], []
        for value in values:
            x = best.x.copy()
            x[index] = value
            design, known = (best, True) if value == own else _judged(program, x, offsets)
            figures.append(program.figure(figure, design) if design and known else math.nan)
            broken.append(_worst(program, design, binding) if design else UNLOADABLE)
        about = figure, np.array(figures), tuple(broken), (own, program.figure(figure, best))
        found.append(Slice(variable.key, variable.unit, variable.whole, values, *about))
    return tuple(found)


def _shown(program: Program, best: Candidate) -> Quantity:
    """A varied key would be a straight line. A required figure, or the mission's, says more."""
    wanted = (program.objective, *(each.quantity for each in program.requirements))
    if figures := [each for each in wanted if each.index is None]:
        return figures[0]
    counted = [each for each, case in zip(best.missions, program.cases, strict=True) if case.weight]
    alike = len({(each.accounting.objective, each.accounting.currency) for each in counted}) == 1
    return read_quantity("objective" if alike else "fuel_kg", (), counted, "")


def _defect_of_worst_case(program: Program, best: Candidate) -> Array | float:
    """Return the shares to add to planned margins, whose load for a worst case errs heavy."""
    has_worst_case = any(each.worst_case for each in best.missions)
    planned = program.planned(best.x) if has_worst_case and best.ok else None
    return defect(planned, best) if planned else 0.0


def _judged(program: Program, x: Array, offsets: Array | float) -> tuple[Candidate | None, bool]:
    """The design, and whether its figures are known. `offsets` correct its planned margins.

    It is as flown, unless that falls short: such a flight burns less, and its figures mislead.
    """
    if (planned := program.planned(x)) is None:
        return None, False
    planned = replace(planned, margins=planned.margins + offsets * planned.sizes)
    broken = (program.rows[place].limit for place in np.flatnonzero(planned.shares < -BINDS))
    falls_short = any(limit in LIMITS and LIMITS[limit].kind == "capability" for limit in broken)
    exact = program.is_exact(planned)
    if falls_short or (exact and planned.violation > 0.1):
        return planned, exact
    flown = program.flown(x, rough=True)
    if flown and flown.violation and exact:  # with no plan to follow, it spared its battery
        return (planned, True) if planned.violation else (flown, False)
    return flown, True


def _worst(program: Program, design: Candidate, binding: Sequence[str]) -> str:
    if not design.violation:
        return ""
    broken = sorted(np.flatnonzero(design.shares < 0), key=lambda place: design.shares[place])
    rows = [program.rows[place] for place in broken]
    row = next((row for name in binding for row in rows if row_name(program, row) == name), rows[0])
    case = program.cases[row.case]
    leg = f"leg {row.leg + 1}" if case.is_day and not row.requirement else ""
    owners = case.name if len(program.cases) > 1 else "", leg, row.failure
    whose = ", ".join(filter(None, owners))
    return row_name(program, row) + f" ({whose})" * bool(whose)
