"""`hemsim payload-range`: the longest range at each payload, and the limit that sets it.

At one payload the range d is the root of  minᵢ gᵢ(d) = 0,  where gᵢ are the margins in a real
flight's table of constraints. Each gᵢ is nearly straight, though their least has corners. So each
is followed by its own secant, the next flight is at the nearest of their roots, and bisection takes
over if that fails. The payloads before it give the first range and slopes.

The ranges that fly need not start at 0. A battery that recharges in the cruise needs a least range.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from hemsim.errors import InputError
from hemsim.inputs.loader import Document
from hemsim.model.mission import Mission
from hemsim.simulation.constraints import Constraint
from hemsim.simulation.loop import Progress, simulate
from hemsim.strategies import LEAST_LOAD
from hemsim.studies.design.outcomes import without_repeats

FORMAT = 1
POINTS, MOST_POINTS = 11, 1000
_TOLERANCE = 3e-6  # of a range, unless turbine stops make it the schedule's
_CLEAR = 1e-4  # of a range: how far it retreats from one whose plan is not proved
_CORNER = 2e-4  # of the full payload: how closely a corner of the diagram is placed
_FURTHEST = 1e8  # m, or more than twice round the world
_ORIGIN = "payload-range"


@dataclass(frozen=True)
class Reach:
    """A row of `payload-range.csv`. If no range flies, `limit` is what the nearest one breaks."""

    payload_kg: float
    range_km: float | None
    limit: str  # one of a summary's margins, or min_time
    limit_name: str
    key: str
    status: str
    takeoff_mass_kg: float | None = None
    fuel_loaded_kg: float | None = None
    fuel_kg: float | None = None
    battery_energy_MJ: float | None = None
    block_time_s: float | None = None
    failure: str | None = None  # in whose branches the limit is
    worst_case: bool = False  # whether the limit is the worst case's


@dataclass(frozen=True, eq=False)
class PayloadRange:
    """Each list runs from the mission's payload down to 0, and includes the corners."""

    points: tuple[Reach, ...]
    reference: tuple[Reach, ...]  # empty if there is no reference aircraft
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    mission: Mission = field(repr=False)
    document: Document = field(repr=False)  # not public

    @property
    def status(self) -> str:
        """Infeasible only if the mission's own aircraft flies no range at all."""
        flown = {each.status for each in self.points} - {"infeasible"}
        return "not_converged" if "not_converged" in flown else "ok" if flown else "infeasible"

    def summary(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "mission": self.mission.name,
            "status": self.status,
            "points": [asdict(each) for each in self.points],
            "reference": [asdict(each) for each in self.reference],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def find_ranges(document: Document, points: int, progress: Progress | None) -> PayloadRange:
    if not (isinstance(points, Integral) and 2 <= points <= MOST_POINTS):
        raise InputError(f"expected a whole number from 2 to {MOST_POINTS}", key="points")
    mission, notes = document.build(), []
    if problem := _unsuitable(mission):
        raise InputError(problem[1], key=problem[0])
    aircraft = [mission]
    if mission.reference and (problem := _unsuitable(mission.reference)):
        notes.append(f"the reference is left out. {problem[0]}: {problem[1]}.")
    elif mission.reference:
        aircraft.append(mission.reference)
    if any(map(_has_another_split, aircraft)):
        notes.append(
            "the ranges are flown for least fuel on board, which reaches furthest. "
            f"To fly one again, use the strategy {LEAST_LOAD}."
        )
    notes += [
        f"{each.key('aircraft.fuel_mass')} is the same at every payload. "
        "To trade payload for fuel, set it to auto."
        for each in aircraft
        if each.powertrain.turbine and not each.aircraft.auto_fuel
    ]
    for each in aircraft:
        spare = (each.aircraft.max_zero_fuel_mass or 0.0) - sum(dict(each.aircraft.masses).values())
        if spare >= 1:
            notes.append(
                f"{each.key('aircraft.max_zero_fuel_mass')} would allow {spare:.0f} kg more than "
                "aircraft.payload, at which the diagram starts."
            )

    payloads = np.linspace(dict(mission.aircraft.masses)["payload"], 0.0, int(points)).tolist()
    payloads = [float(f"{each:.10g}") for each in dict.fromkeys(payloads)]
    done, total = itertools.count(1), (len(payloads) + 1) * len(aircraft)

    def advance() -> None:
        if progress:
            progress(next(done), total)

    searches = [_RangeSearch(document, mission, each is not mission) for each in aircraft]
    curves = [_curve(search, payloads, advance) for search in searches]
    warnings = dict.fromkeys(text for search in searches for text in search.warnings)
    reference = curves[1] if len(curves) > 1 else ()
    return PayloadRange(curves[0], reference, tuple(notes), tuple(warnings), mission, document)


def _unsuitable(mission: Mission) -> tuple[str, str] | None:
    """A key, and what is wrong with it."""
    aircraft = mission.aircraft
    if mission.day:
        return "day", "payload-range is of one flight; to ask about one leg, add --set day=null"
    if not aircraft.masses:
        problem = "missing; give empty_mass and payload, not takeoff_mass"
        return mission.key("aircraft.payload"), problem
    if aircraft.auto_fuel and math.isinf(aircraft.fuel_capacity) and not aircraft.max_takeoff_mass:
        problem = "missing, so nothing limits the automatic fuel load; give it, or max_takeoff_mass"
        return mission.key("aircraft.fuel_capacity"), problem
    return None


def _has_another_split(mission: Mission) -> bool:
    """Whether the split for least fuel on board can differ from the mission's own."""
    train = mission.powertrain
    has_prices = mission.accounting.energy_price(train) or mission.accounting.wear_price(train)
    return train.hybrid and bool(mission.reserves.flight or mission.failures or has_prices)


def _curve(
    search: _RangeSearch, payloads: list[float], advance: Callable[[], None]
) -> tuple[Reach, ...]:
    rows = {}
    for payload in payloads:
        rows[payload] = search.longest(payload)
        advance()
    # Where one limit takes over from another, or flight first becomes possible, is a corner.
    tolerance = max(_CORNER, search.tolerance) * payloads[0]
    for heavy, light in itertools.pairwise(list(rows.values())):
        while _regime(heavy) != _regime(light):
            before, heavy = _corner(search, heavy, light, tolerance)
            corner = heavy if before.range_km is None else before
            rows[corner.payload_kg] = corner
    advance()
    return tuple(rows[payload] for payload in sorted(rows, reverse=True))


def _regime(row: Reach) -> str | None:
    return None if row.range_km is None else row.limit_name


def _corner(
    search: _RangeSearch, heavy: Reach, light: Reach, tolerance: float
) -> tuple[Reach, Reach]:
    """By bisection: two close payloads, of which only the heavier has the limit of `heavy`."""
    while heavy.payload_kg - light.payload_kg > tolerance:
        middle = search.longest(float(f"{(heavy.payload_kg + light.payload_kg) / 2:.7g}"))
        heavy, light = (middle, light) if _regime(middle) == _regime(heavy) else (heavy, middle)
    return heavy, light


class _Limit(NamedTuple):
    """A row of a flight's table, as `Reach` names it."""

    limit: str
    limit_name: str
    key: str
    failure: str | None
    worst_case: bool

    @classmethod
    def of(cls, row: Constraint) -> _Limit:
        name = f"{row.limit.title} in the worst case" if row.worst_case else row.limit.title
        if row.failure:
            name += f" ({row.failure})"
        return cls(row.limit.name, name, row.key, row.failure or None, row.worst_case)


class _Trial(NamedTuple):
    """The little that is kept of one flight, so that memory does not grow with the flights."""

    distance: float  # m
    shares: dict[_Limit, float]  # each limit's margin, over its size
    row: Reach  # with no limit named yet
    warnings: tuple[str, ...]

    @property
    def flies(self) -> bool:
        return self.row.range_km is not None

    @property
    def worst(self) -> _Limit:
        return min(self.shares, key=self.shares.__getitem__)

    def limited_by(self, limit: _Limit) -> Reach:
        return replace(self.row, **limit._asdict())


class _RangeSearch:
    """Flies a mission's aircraft, or its reference, with the cruise stretched to each range."""

    def __init__(self, document: Document, mission: Mission, of_reference: bool) -> None:
        self._of_reference, wind = of_reference, mission.atmosphere.headwind
        # Where the planner chooses the stops, fuel is only as sharp as the schedule's tolerance.
        self._rough = bool(self._aircraft(mission).powertrain.stops)
        self.tolerance = max(_TOLERANCE, 0.8 * self._rough * mission.solver.schedule_tolerance)
        self.warnings: tuple[str, ...] = ()  # of the first longest flight that has any
        cruises = [span for span in mission.flight.spans if span.key[-1:] == ("cruise",)]
        if not cruises:
            raise InputError(
                "the range is changed by stretching a cruise; expected segments with one",
                key="flight",
            )
        ends = np.array([[span.start, span.end] for span in cruises])
        lengths = np.diff(mission.flight.distance(wind, ends)).ravel().tolist()
        segments = [document.tree["flight"]["segments"][span.key[2]]["cruise"] for span in cruises]
        free = [not (each.get("distance") or each.get("duration")) for each in segments]
        chosen = free.index(True) if any(free) else int(np.argmax(lengths))
        for name in ("distance", "duration"):
            key = f"flight.segments.{cruises[chosen].key[2]}.cruise.{name}"
            document = document.changed(key, None, _ORIGIN)
        self._document, self._own = document, mission.flight.length(wind)
        self._shortest = self._shortest_range(self._own - lengths[chosen])
        self._roots: dict[float, float] = {}  # in m, at each payload that has flown
        self._slopes: dict[_Limit, float] = {}  # of each share, per m

    def longest(self, payload: float) -> Reach:
        document = self._document.changed("aircraft.payload", f"{payload!r} kg", _ORIGIN)
        trials: list[_Trial] = []

        def fly(distance: float) -> _Trial:
            trials.append(self._fly(document, payload, float(f"{distance:.7g}")))
            self._learn_slopes(trials)
            return trials[-1]

        # It aims a little short of a root, where a flight should keep the limit.
        short = 1 - self.tolerance / 2
        fly(max(self._predicted(payload) * short, self._shortest))
        for _ in range(2):  # a prediction that fails is most often just too long
            root = self._root(trials[-1])[0] * short
            if not trials[-1].flies and self._shortest < root < trials[-1].distance:
                fly(root)
        if not (trials[-1].flies or self._find_flyable(fly, trials[0].distance)):
            nearest = max(trials, key=lambda each: each.shares[each.worst])
            return nearest.limited_by(nearest.worst)
        best, limit = self._extend(fly, trials)
        root = self._root(best)[0]
        self._roots[payload] = min(max(root, best.distance), best.distance * (1 + self.tolerance))
        if best.row.status != "ok" and not self._rough:
            # Right on a limit of energy only one split is left, which the solver cannot prove.
            clear = fly(best.distance * (1 - _CLEAR))
            best = clear if clear.row.status == "ok" else best
        self.warnings = self.warnings or best.warnings
        return best.limited_by(limit)

    def _extend(
        self, fly: Callable[[float], _Trial], trials: list[_Trial]
    ) -> tuple[_Trial, _Limit]:
        """From a range that flies to the longest, and the limit that ends it."""
        widths = [math.inf, math.inf]
        while True:
            best = max((each for each in trials if each.flies), key=lambda each: each.distance)
            longer = [each for each in trials if each.distance > best.distance]
            beyond = min(longer, key=lambda each: each.distance, default=None)
            # With stops the tolerance is wide, so the last interval is halved once more.
            width = self.tolerance / 2 if self._rough else self.tolerance
            low, close = best.distance, best.distance * (1 + width)
            if beyond and beyond.distance <= close:
                broken = [each for each, share in beyond.shares.items() if share < 0] or [
                    beyond.worst
                ]
                return best, min(broken, key=lambda limit: best.shares.get(limit, math.inf))
            if low > _FURTHEST:
                raise InputError("no limit ends this range; give aircraft.fuel_capacity")
            root = self._root(trials[-1])[0]
            aim = max(root * (1 - self.tolerance / 2), low * (1 + 0.6 * self.tolerance))
            if beyond is None:
                # Strides grow, so that a poor slope cannot hold the search back for long.
                stride = self.tolerance * 4.0 ** min(len(trials) - 7, 20)
                aim = max(aim, low * (1 + stride)) if self._slopes else 1.1 * low
                fly(min(aim, 3 * low))
                continue
            widths.append(beyond.distance - low)
            stalled = len(widths) > 4 and widths[-1] > widths[-4] / 2
            inside = root > low / (1 + self.tolerance) and aim < beyond.distance
            fly(aim if inside and not stalled else (low + beyond.distance) / 2)

    def _find_flyable(self, fly: Callable[[float], _Trial], failed: float) -> bool:
        """Fly until some range flies, or none can, taking each margin to have one peak at most.

        A range is too short if a longer cruise eases all that it breaks. Otherwise it is too long.
        """
        low, high, distance = self._shortest, math.inf, self._shortest
        while high > low * 1.002 and distance < _FURTHEST:
            if (here := fly(distance)).flies or (longer := fly(1.01 * distance)).flies:
                return True
            broken = [limit for limit, share in here.shares.items() if share < 0]
            if all(longer.shares.get(each, math.inf) > here.shares[each] + 1e-9 for each in broken):
                low = distance
            else:
                high = distance
            distance = (
                math.sqrt(low * high) if high < math.inf else min(2 * low, 1.5 * low + failed)
            )
        return False

    def _predicted(self, payload: float) -> float:
        """The range in m, by a quadratic fit to those of the nearest payloads."""
        near = sorted(self._roots, key=lambda each: abs(each - payload))[: 3 + 2 * self._rough]
        if not near:
            return self._own
        ranges = [self._roots[each] for each in near]
        through = np.linalg.lstsq(
            np.vander(np.array(near) - payload, min(len(near), 3)), ranges, rcond=None
        )[0][-1]
        return float(np.clip(through, min(ranges) / 2, 2 * max(ranges)))

    def _learn_slopes(self, trials: list[_Trial]) -> None:
        """By the secant to the nearest trial that is too far away for noise to matter."""
        last = trials[-1]
        apart = [
            each for each in trials if abs(each.distance / last.distance - 1) > 20 * self.tolerance
        ]
        if other := min(apart, key=lambda each: abs(each.distance - last.distance), default=None):
            run = other.distance - last.distance
            self._slopes = {
                limit: (other.shares[limit] - share) / run
                for limit, share in last.shares.items()
                if limit in other.shares
            }

    def _root(self, trial: _Trial) -> tuple[float, _Limit | None]:
        """Where the first falling margin reaches 0, along its slope from this trial."""
        roots = {
            limit: trial.distance - trial.shares[limit] / slope
            for limit, slope in self._slopes.items()
            if slope * trial.distance < -1e-9 and limit in trial.shares
        }
        first = min(roots, key=roots.__getitem__, default=None)
        return (roots[first] if first else math.inf), first

    def _shortest_range(self, without_cruise: float) -> float:
        """With hardly any cruise. A change of speed can move that a little."""
        for share in (1e-4, 1e-2, 0.1):
            distance = without_cruise + share * (without_cruise or self._own)
            try:
                self._mission(self._document, float(f"{distance:.7g}"))
            except InputError:
                continue
            return min(distance, self._own)
        return self._own

    def _aircraft(self, mission: Mission) -> Mission:
        return mission.reference if self._of_reference and mission.reference else mission

    def _mission(self, document: Document, distance: float) -> Mission:
        return self._aircraft(document.changed("flight.range", f"{distance!r} m", _ORIGIN).build())

    def _fly(self, document: Document, payload: float, distance: float) -> _Trial:
        mission = self._mission(document, distance)
        result = simulate(mission, LEAST_LOAD if mission.powertrain.hybrid else None)
        # An outcome has no margin to follow, so it counts only where nothing else is broken.
        table = [row for row in without_repeats(result.constraints) if row.limit.kind != "outcome"]
        if result.violations and all(row.least >= 0 for row in table):
            table += [row for row in result.constraints if row.least < 0]
        shares = {_Limit.of(row): row.share for row in table}
        if result.violations:
            return _Trial(distance, shares, Reach(payload, None, "", "", "", result.status), ())
        aircraft, flight = result.mission.aircraft, result.trajectory
        loads = aircraft.takeoff_mass, aircraft.fuel_mass, result.fuel_kg
        rest = flight.block_energy / 1e6, mission.flight.duration
        row = Reach(
            payload, float(f"{distance / 1e3:.7g}"), "", "", "", result.status, *loads, *rest
        )
        return _Trial(distance, shares, row, result.warnings)
