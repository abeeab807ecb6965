"""The `day` section: its airports, its legs and the time between them.

Each leg's own mission is put together in inputs/legs.py.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import ConfigDict, Field, create_model, model_validator

from hemsim.errors import BadValueError, Caution, KeyPath, quoted, suggest
from hemsim.inputs.documents.tree import locate
from hemsim.inputs.sections.base import (
    FEW_FAULTS,
    Altitude,
    Distance,
    Level,
    Load,
    Name,
    Power,
    Section,
)
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.flight import FlightKeys, ReservesKeys
from hemsim.inputs.sections.settings import MAX_STEPS, AtmosphereKeys
from hemsim.inputs.values import units
from hemsim.inputs.values.fields import NAME, Measure, Reader, Switch
from hemsim.model.day import Airport, Day, Turnaround

KEY = ("day",)
MOST_LEGS = 200

_GroundTime = Annotated[float, Measure(units.TIME, least="0", example="25 min")]


class AirportKeys(Section):
    """An airport. By default it is at sea level, and has fuel but no charger."""

    elevation: Altitude | None = None
    charger: Power | None = None
    fuel: Annotated[bool, Switch()] | None = None

    @classmethod
    def hint(cls, key: str) -> str:
        if key == "altitude":
            return "did you mean 'elevation'?"
        if key == "atmosphere" or key in AtmosphereKeys.model_fields:
            return "the air is given for each leg, as atmosphere: {isa_offset: 15 K} in day.legs"
        return ""


class _ByAnyName(dict[str, "type[Section] | Reader"]):
    """The entries of a mapping whose keys are the user's own names for airports."""

    def __missing__(self, _: str) -> type[Section]:
        return AirportKeys

    def get(self, key: str, default: Any = None) -> Any:
        return self[key]


class Airports(Section):
    """The day's airports, each under a name of your own."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)
    __pydantic_extra__: dict[str, AirportKeys] = Field(init=False)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, node: Any) -> Any:
        """A name with nothing after it is an airport with every default."""
        if isinstance(node, dict):
            return {str(name): keys or {} for name, keys in node.items()}
        return node

    @classmethod
    def entries(cls) -> "dict[str, type[Section] | Reader]":
        return _ByAnyName()

    @classmethod
    def expected(cls) -> str:
        return "a mapping of names to airports, such as hub: {charger: 350 kW}"


if TYPE_CHECKING:
    _LegFrom = Section
else:  # `from` is a word of Python's own, so no class statement can declare it
    _LegFrom = create_model("LegFrom", __base__=Section, **{"from": (Name, ...)})


class LegKeys(_LegFrom):
    """One flight of the day. It is the mission's own, but for the keys that it gives."""

    # These three hold only what differs, and are checked once they are merged onto the mission's.
    merged: ClassVar[tuple[str, ...]] = ("flight", "reserves", "atmosphere")

    to: Name
    range: Distance | None = None
    payload: Load | None = None
    cruise_altitude: Level | None = None
    turnaround: _GroundTime | None = None
    charging_time: _GroundTime | None = None
    flight: FlightKeys | None = None
    reserves: ReservesKeys | None = None
    atmosphere: AtmosphereKeys | None = None

    @property
    def origin(self) -> str:
        return str(getattr(self, "from"))


class DayKeys(Section):
    """A day of legs. The charge, the heat and any fuel carry on from each leg into the next."""

    airports: Airports
    turnaround: _GroundTime | None = None
    charging_time: _GroundTime | None = None
    legs: Annotated[tuple[LegKeys, ...], FEW_FAULTS]


def build_day(spec: DayKeys, step: float, context: Context) -> Day:
    """Return the day's route. `step` is the longest step in s, into which charging is cut."""
    if not spec.legs:
        raise BadValueError((*KEY, "legs"), "expected at least one leg, as {from: hub, to: hub}")
    airports = {
        NAME.clean(name): Airport(
            NAME.clean(name), keys.elevation or 0.0, keys.charger or 0.0, keys.fuel is not False
        )
        for name, keys in (spec.airports.model_extra or {}).items()
    }
    ends = [context.attempt(_ends, spec, index, airports) for index in range(len(spec.legs))]
    if spec.turnaround is not None and spec.charging_time is not None:
        context.attempt(_check_charging_time, KEY, spec.charging_time, spec.turnaround)
    turnarounds = [
        context.attempt(_turnaround, spec, index, pair, step)
        for index, pair in enumerate(ends[:-1])
    ]
    last = spec.legs[-1]  # no turnaround follows it, but its keys may be moved to another leg
    if last.turnaround is not None and last.charging_time is not None:
        key = (*KEY, "legs", len(spec.legs) - 1)
        context.attempt(_check_charging_time, key, last.charging_time, last.turnaround)
    day = Day(ends[0][0], tuple(turnarounds), ends[-1][1])
    if not context.faults:
        _note_unused(airports, day, context)
    return day


def _note_unused(names: Iterable[str], day: Day, context: Context) -> None:
    """Tell of each airport that no leg visits. One that an override made is likely misspelt."""
    used = [each.name for each in day.airports]
    for name in names:
        if name in used:
            continue
        key, text = (*KEY, "airports", name), "unused, since no leg goes there"
        place, _ = locate(context.tree, key)
        if place.line is None and place != locate(context.tree, (*KEY, "legs"))[0]:
            context.note(key, Caution(f"{text}; {suggest(name, used)}"))
        else:
            context.note(key, f"{text}.")


def _ends(spec: DayKeys, index: int, airports: dict[str, Airport]) -> tuple[Airport, Airport]:
    """Return the airports from which a leg departs and at which it arrives."""
    leg, key = spec.legs[index], (*KEY, "legs", index)
    for word, name in ("from", leg.origin), ("to", leg.to):
        if name not in airports:
            advice = suggest(name, airports) if airports else "add it there"
            raise BadValueError((*key, word), f"{quoted(name)} is not in day.airports; {advice}")
    before = spec.legs[index - 1].to if index else leg.origin
    if before != leg.origin and before in airports:
        problem = (
            f"leg {index + 1} starts at {quoted(leg.origin)}, but leg {index} ended at "
            f"{quoted(before)}; expected each leg to start where the last one ended"
        )
        raise BadValueError((*key, "from"), problem)
    return airports[leg.origin], airports[leg.to]


def _turnaround(
    spec: DayKeys, index: int, ends: tuple[Airport, Airport], step: float
) -> Turnaround:
    """Return the turnaround after a leg. The day's charging time is cut to a shorter one."""
    leg, key, airport = spec.legs[index], (*KEY, "legs", index), ends[1]
    duration = leg.turnaround
    if duration is None:
        duration = spec.required(KEY, "turnaround", "between two legs")
    charging = duration if spec.charging_time is None else min(spec.charging_time, duration)
    if leg.charging_time is not None:
        _check_charging_time(key, leg.charging_time, duration)
        charging = leg.charging_time
    if airport.charger and charging > MAX_STEPS * step:
        problem = f"charging for this long takes over {MAX_STEPS} steps; expected a shorter time"
        raise BadValueError((*(KEY if leg.turnaround is None else key), "turnaround"), problem)
    return Turnaround(airport, duration, charging)


def _check_charging_time(key: KeyPath, charging: float, turnaround: float) -> None:
    if charging > turnaround:
        problem = (
            f"{charging / 60:g} min is longer than the turnaround; "
            f"expected at most its {turnaround / 60:g} min"
        )
        raise BadValueError((*key, "charging_time"), problem)
