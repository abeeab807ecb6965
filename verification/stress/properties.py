"""Properties that hold for any mission, and that need no second solver to check.

Each is a function of a `Case`, which yields one `Check` for each comparison that it could make. It
yields none where it does not apply. All of them use only hemsim's public functions.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hemsim
from verification.random_missions.mixed import HYBRIDS, mixed_draft, number

# The default of `solver.tolerance`: a plan is within this share of the best objective.
PLAN_TOLERANCE = 1e-6
# The default of `solver.schedule_tolerance`, which takes its place where turbines may stop.
SCHEDULE_TOLERANCE = 5e-3
# An automatic fuel load is found to this share (docs/model.md), in each of two flights compared.
LOAD_TOLERANCE = 2e-8
# A duality gap may be wider by this share of the aircraft's mass, for rounding (docs/solver.md).
MASS_ROUNDING = 1e-14
# A design is not proved. This is how close to IPOPT's it is stated to be (docs/validation.md).
DESIGN_TOLERANCE = 1e-4
# This share of a range is twice the loosest tolerance of `payload-range`, which is the schedule's.
BEYOND_RANGE = 2 * SCHEDULE_TOLERANCE
# The plant takes a shortfall of up to this share of the demand for rounding (docs/model.md).
VANISHING_BIAS = 1e-9
# A controller expects this one, and plans again at every step. It lowers the demand, so it cannot
# take a flight over a limit that the flight lies on.
SMALL_BIAS = -1e-7
# The objective may move by this many times a bias. That covers the charge that is kept for it.
BIAS_GAIN = 100.0

GRID_POINTS = 4  # along each key, ends included
RULES = ("cdcs", "peak-shaving", "ecms")
# These are the strategies that split the power of the same aircraft, and so can be compared.
SPLITS = ("admm", "least-load", "constant-mass", *RULES)
# The manual says that `admm` does not look at these limits, which are checked after the flight.
UNPLANNED_LIMITS = frozenset(
    {"fuel_exhausted", "fuel_reserve", "takeoff_mass", "zero_fuel_mass", "landing_mass"}
)
# A demand margin goes with the disturbance, since it gives up fuel on purpose to be ready for one.
UNDISTURBED = {"disturbance": None, "solver": None}


class Check(NamedTuple):
    """One comparison, and what to say if it does not hold."""

    holds: bool
    fault: str


class Case:
    """One seed's mission, saved in a folder, and its undisturbed flights."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.seed = seed
        self.draft = mixed_draft(seed)
        self.path = self.draft.save(folder)
        self.powertrain = self.draft.keys["powertrain"]
        self.hybrid = self.powertrain["topology"] in HYBRIDS
        self.calm = {key: None for key in UNDISTURBED if key in self.draft.keys}
        self._flights: dict[str | None, hemsim.Result] = {}

    @property
    def tolerance(self) -> float:
        """The share by which a planner's flight may miss the best one."""
        tolerance = SCHEDULE_TOLERANCE if "stops" in self.draft.features else PLAN_TOLERANCE
        if "auto-fuel" in self.draft.features:
            tolerance += 2 * LOAD_TOLERANCE
        return tolerance

    @property
    def planner(self) -> str | None:
        """The name of the default strategy, or None where there is no power to split."""
        return "admm" if self.hybrid else None

    def fly(self, strategy: str | None, changes: Mapping[str, Any]) -> hemsim.Result:
        """Fly the undisturbed mission with some keys changed."""
        return hemsim.simulate(self.path, strategy, overrides={**self.calm, **changes})

    def flight(self, strategy: str | None) -> hemsim.Result:
        """Return the undisturbed flight of a strategy, which is flown only once."""
        if strategy not in self._flights:
            self._flights[strategy] = self.fly(strategy, {})
        return self._flights[strategy]

    def is_no_more(self, value: float, other: float, tolerance: float) -> bool:
        """Return whether `value` is at most `other`, to this share of the larger."""
        allowed = tolerance * max(abs(value), abs(other)) + MASS_ROUNDING * self.draft.mass
        return value <= other + allowed


def flies(result: hemsim.Result) -> bool:
    return result.status != "infeasible"


def _broken(result: hemsim.Result) -> set[str]:
    return {violation["limit"] for violation in result.summary()["violations"]}


def _verdict(result: hemsim.Result) -> str:
    """Return the status, with any limits that are broken."""
    if flies(result):
        return result.status
    return f"{result.status} ({', '.join(sorted(_broken(result)))})"


def _against(value: float, other: float) -> str:
    """Return two figures, and the share by which they differ."""
    share = (value - other) / (max(abs(value), abs(other)) or 1.0)
    return f"{value:.8g} against {other:.8g} ({share:+.1e})"


def every_strategy_runs(case: Case) -> Iterator[Check]:
    """The mission flies as it was drawn, disturbance included, and its figures are numbers."""
    strategies = (*SPLITS, "open-loop", "conventional") if case.hybrid else (None,)
    for strategy in strategies:
        if strategy == "conventional" and case.powertrain["topology"] != "parallel":
            continue
        result = hemsim.simulate(case.path, strategy) if case.calm else case.flight(strategy)
        summary = json.dumps(result.summary())
        finite = "NaN" not in summary and "Infinity" not in summary
        yield Check(finite, f"the summary of {result.strategy} has a figure that is not finite")


def no_rule_beats_admm(case: Case) -> Iterator[Check]:
    """Undisturbed, `admm` flies whatever another split flies, with an objective no higher.

    It may break a limit that no plan looks at, but its objective must then still be the least.
    """
    if not case.hybrid:
        return
    admm = case.flight("admm")
    for strategy in SPLITS:
        rival = case.flight(strategy)
        if rival is admm or not flies(rival):
            continue
        if _broken(admm) <= UNPLANNED_LIMITS:
            ours, theirs = admm.objective_value, rival.objective_value
            fault = f"admm is {_verdict(admm)} and loses to {strategy}: {_against(ours, theirs)}"
            yield Check(case.is_no_more(ours, theirs, case.tolerance), fault)
        else:
            yield Check(False, f"admm is {_verdict(admm)}, and {strategy} flies")


def _fuel_needed(case: Case, result: hemsim.Result) -> float | None:
    """Return the fuel that a flight needs on board, or None if its summary does not tell."""
    summary = result.summary()
    if case.draft.keys["aircraft"]["fuel_mass"] == "auto":
        return summary["fuel_loaded_kg"]
    if "failures" in case.draft.keys:
        # A summary describes a failure's critical branch, which need not be the one to burn most.
        return None
    return summary["fuel_loaded_kg"] - summary["margins"]["fuel"]["margin"]


def least_load_is_least(case: Case) -> Iterator[Check]:
    """`least-load` flies whatever another split flies, and needs no more fuel on board."""
    if not case.hybrid or "aircraft" not in case.draft.keys:
        return
    least = case.flight("least-load")
    for strategy in SPLITS:
        rival = case.flight(strategy)
        if rival is least or not flies(rival):
            continue
        # A split that burns more may land lighter, and no plan burns fuel to meet that limit.
        if _broken(least) - {"landing_mass"}:
            yield Check(False, f"least-load is {_verdict(least)}, and {strategy} flies")
            continue
        ours, theirs = _fuel_needed(case, least), _fuel_needed(case, rival)
        if ours is not None and theirs is not None:
            fault = f"least-load is {least.status} and needs more fuel than {strategy}: "
            holds = case.is_no_more(ours, theirs, case.tolerance)
            yield Check(holds, fault + _against(ours, theirs))


def vanishing_disturbance_changes_nothing(case: Case) -> Iterator[Check]:
    """A bias at the level of rounding leaves the status and the objective as they were.

    One that is a hundred times larger moves the objective only in proportion.
    """
    calm = case.flight(case.planner)
    yield from _barely_disturbed(case, calm, {})
    if calm.status == "ok":
        disturbed = case.fly(case.planner, {"disturbance": {"demand_bias": SMALL_BIAS}})
        before, after = calm.objective_value, disturbed.objective_value
        holds = case.is_no_more(after, before, case.tolerance + BIAS_GAIN * abs(SMALL_BIAS))
        yield Check(
            holds, f"a bias of {SMALL_BIAS:g} raises the objective to {_against(after, before)}"
        )


def _barely_disturbed(
    case: Case, calm: hemsim.Result, design: Mapping[str, Any]
) -> Iterator[Check]:
    """Compare a flight with the same one under a vanishing bias, whose sign goes by the seed."""
    if calm.status != "ok":
        return
    bias = -VANISHING_BIAS if case.seed % 3 == 0 else VANISHING_BIAS
    disturbed = case.fly(case.planner, {**design, "disturbance": {"demand_bias": bias}})
    subject = f"the design {dict(design)}" if design else "the flight"
    change = f"a bias of {bias:g} turns {subject}"
    if disturbed.status != "ok":
        yield Check(False, f"{change} from ok to {_verdict(disturbed)}")
        return
    before, after = calm.objective_value, disturbed.objective_value
    holds = case.is_no_more(max(before, after), min(before, after), case.tolerance)
    yield Check(holds, f"{change} to an objective of {_against(after, before)}")


def _design_ranges(case: Case) -> dict[str, tuple[str, str]]:
    """Return one or two keys to size, each with a range about its drawn value."""
    ranges = {}
    if "battery" in case.powertrain:
        mass = number(case.powertrain["battery"]["mass"])
        ranges["powertrain.battery.mass"] = f"{0.4 * mass:.4g} kg", f"{1.8 * mass:.4g} kg"
    if "turbine" in case.powertrain:
        rating = number(case.powertrain["turbine"]["rating"]) / 1e3
        ranges["powertrain.turbine.rating"] = f"{0.4 * rating:.4g} kW", f"{1.4 * rating:.4g} kW"
    return ranges


def _grid(ranges: Mapping[str, tuple[str, str]]) -> Iterator[dict[str, str]]:
    axes = []
    for low, high in ranges.values():
        unit = low.split()[1]
        values = np.linspace(number(low), number(high), GRID_POINTS)
        axes.append([f"{value:.7g} {unit}" for value in values])
    for point in itertools.product(*axes):
        yield dict(zip(ranges, point, strict=True))


def design_beats_grid(case: Case) -> Iterator[Check]:
    """A sized design is no worse than the best of a coarse grid over the same ranges.

    A design lies on its limits, so it is also the hardest test of a vanishing disturbance.
    """
    ranges = _design_ranges(case)
    design = hemsim.size(case.path, ranges, overrides=case.calm)
    yield from _barely_disturbed(case, design.result, design.values)

    flown = [(point, case.fly(None, point)) for point in _grid(ranges)]
    flyable = [(point, result.objective_value) for point, result in flown if flies(result)]
    if not flyable:
        return
    point, best = min(flyable, key=lambda pair: pair[1])
    if design.status == "infeasible":
        yield Check(False, f"size finds nothing that flies in {ranges}, and {point} does")
        return
    holds = case.is_no_more(design.objective_value, best, max(case.tolerance, DESIGN_TOLERANCE))
    figures = _against(design.objective_value, best)
    yield Check(holds, f"the design {design.values} loses to {point}: {figures}")


def range_is_longest(case: Case) -> Iterator[Check]:
    """At the full payload and at none, the range flies, and no split flies 1% further."""
    if "segments" not in case.draft.features:
        return
    diagram = hemsim.payload_range(case.path, points=2, overrides=case.calm)
    furthest = "least-load" if case.hybrid else None
    strategies = ("least-load", "admm", "cdcs") if case.hybrid else (None,)

    for row in (diagram.points[0], diagram.points[-1]):
        payload = {"aircraft.payload": f"{row.payload_kg!r} kg"}
        if row.range_km is None:
            claim = f"no range is found with {row.payload_kg:g} kg"
            too_far = payload
        else:
            claim = f"the range with {row.payload_kg:g} kg is {row.range_km!r} km ({row.limit})"
            reached = case.fly(furthest, payload | _stretched(case, row.range_km))
            yield Check(flies(reached), f"{claim}, but that flight is {_verdict(reached)}")
            too_far = payload | _stretched(case, row.range_km * (1 + BEYOND_RANGE))
        for strategy in strategies:
            further = case.fly(strategy, too_far)
            yield Check(not flies(further), f"{claim}, but {further.strategy} flies further")


def _stretched(case: Case, range_km: float) -> dict[str, Any]:
    """Return the changes that make the cruise fill this range."""
    segments = case.draft.keys["flight"]["segments"]
    cruise = next(index for index, each in enumerate(segments) if "cruise" in each)
    return {"flight.range": f"{range_km!r} km", f"flight.segments.{cruise}.cruise.duration": None}


class Property(NamedTuple):
    """A property, and the seeds on which it is checked."""

    checks: Callable[[Case], Iterator[Check]]
    every: int = 1  # A costly one is checked only on the seeds that this divides.


PROPERTIES = {
    "runs": Property(every_strategy_runs),
    "admm": Property(no_rule_beats_admm),
    "least-load": Property(least_load_is_least),
    "vanishing": Property(vanishing_disturbance_changes_nothing),
    "size": Property(design_beats_grid, every=10),
    "payload-range": Property(range_is_longest, every=7),
}
