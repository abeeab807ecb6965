"""A day's legs, each as a whole mission.

A leg is the mission's own tree with that leg's keys laid over it, and with the elevations of its
two airports. It is then checked and built as any other mission, with its own reference, `actual`
and `worst_case`. Legs that are alike share one mission.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError

from hemsim.errors import BadValueError, Caution, InputError, KeyPath, dotted, quoted
from hemsim.inputs.documents.compose import ACTUAL, WORST_CASE, merge, replace
from hemsim.inputs.documents.tree import Items, Table, Text, leaves, locate
from hemsim.inputs.left_behind import node_at, value_at
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.day import KEY, MOST_LEGS, DayKeys, LegKeys, build_day
from hemsim.inputs.sections.mission import MissionKeys
from hemsim.inputs.sections.validation import validate
from hemsim.inputs.variants import (
    changes_at,
    check_variants,
    merged_tree,
    without,
    without_variants,
)
from hemsim.model.day import Airport, Day
from hemsim.model.mission import Mission
from hemsim.wording import format_altitude, listed

# Builds the mission of a tree. The number tells apart the trees that one document builds in turn.
Builder = Callable[[Table, int], Mission]

_LEGS = (*KEY, "legs")
_SAME_LEVEL = 1.0  # m, within which a flight is on the ground at an airport
_MOST_NAMED = 8  # legs in one warning, so that it stays a line or two


def build_day_mission(whole: Context, build: Builder, changed: Collection[KeyPath]) -> Mission:
    """Return the mission of a tree that has a `day`. It is the first leg's, with all the legs.

    `changed` holds the keys that were set after the files were read.
    """
    day = _checked_day(whole)
    tree, airports = whole.tree, day.airports
    built: dict[str, Mission | InputError] = {}
    legs = []
    for index, keys in enumerate(tree["day"]["legs"]):
        ends = airports[index], airports[index + 1]
        own = without(keys, "from", "to", "turnaround", "charging_time")
        likeness = repr((own, ends[0].elevation, ends[1].elevation))
        if likeness not in built:
            built[likeness] = _build_leg(whole, index, ends, lambda leg: build(leg, len(built)))
        legs.append(built[likeness])
    missions = [each for each in legs if isinstance(each, Mission)]
    if len(missions) < len(legs):
        raise InputError.of_all(map(InputError, _said_once(list(map(_faults, legs)), day)))
    _warn_of_unused_changes(whole, changed)
    for variant in ACTUAL, WORST_CASE:
        _warn_of_replaced_values(whole, variant)
    return _with_legs(missions, day, whole)


def _checked_day(whole: Context) -> Day:
    """Return the day's route, once the keys of the day and of the mission around it are sound."""
    tree = whole.tree
    legs = tree["day"].get("legs") if isinstance(tree["day"], Table) else None
    if isinstance(legs, Items) and len(legs) > MOST_LEGS:
        whole.fault(BadValueError(_LEGS, f"has {len(legs)} legs; expected at most {MOST_LEGS}"))
        raise whole.faults[0]
    check_variants(whole)
    tree = without_variants(tree)
    if isinstance(legs, Items):
        bare = (
            without(each, *LegKeys.merged) if isinstance(each, Table) else each for each in legs
        )
        tree = replace(tree, None, _LEGS, 0, Items(legs.place, bare), locate(tree, _LEGS)[0])
    context = dataclasses.replace(whole, tree=tree, slot="day")
    spec = validate(context)
    keys = _sound_keys(tree["day"]) if context.faults else spec.day
    day = context.attempt(lambda: keys and build_day(keys, spec.simulation.step, context))
    if context.faults:
        raise InputError.of_all(context.faults)
    assert day
    for name in "start_altitude", "arrival_elevation":
        if tree["flight"].get(name) is not None:
            context.note(("flight", name), "unused, since each leg has its airports' elevations.")
    return day


def _sound_keys(day: Any) -> DayKeys | None:
    """Return the day's keys in a file with faults, or None if some of the faults are among them."""
    try:
        return DayKeys.model_validate(day)
    except ValidationError:
        return None


def _build_leg(
    whole: Context, index: int, ends: tuple[Airport, Airport], build: Callable[[Table], Mission]
) -> Mission | InputError:
    """Return one leg's mission, or its faults."""
    context = Context(whole.tree, whole.sources)
    mission = context.attempt(lambda: build(_leg_tree(whole.tree, index)))
    context.attempt(_check_on_the_ground, mission, index, ends)
    if not context.faults:
        return mission
    lines = [line for each in context.faults for line in each.problems]
    lines = [_with_cruise_altitude(line, whole.tree, index) for line in lines]
    for merged, written in _spellings(whole.tree, index):
        for follows in ":", ".":
            old, new = (f": {dotted(each)}{follows}" for each in (merged, written))
            lines = [line.replace(old, new, 1) for line in lines]
    return InputError.of_all(map(InputError, lines))


def _with_cruise_altitude(line: str, whole: Table, index: int) -> str:
    """Return a fault, which also names the leg's cruise altitude if a descent starts too low."""
    key = (*_LEGS, index, "cruise_altitude")
    is_too_low = ": flight.segments." in line and "where this descent starts" in line
    if is_too_low and node_at(whole, key) is not None:
        return f"{line}; check {dotted(key)}, which is {quoted(node_at(whole, key))}"
    return line


def _spellings(whole: Table, index: int) -> Iterator[tuple[KeyPath, KeyPath]]:
    """Yield each key of a leg's own mission that the leg sets, and the key as the leg spells it."""
    key, leg = (*_LEGS, index), whole["day"]["legs"][index]
    if leg.get("range") is not None:
        yield ("flight", "range"), (*key, "range")
    if leg.get("payload") is not None:
        yield ("aircraft", "payload"), (*key, "payload")
    own = leg.get("flight")
    flight = own if isinstance(own, Table) and "segments" in own else whole["flight"]
    climb = _last_climb(flight.get("segments"))
    if leg.get("cruise_altitude") is not None and climb is not None:
        yield ("flight", "segments", climb, "climb", "to"), (*key, "cruise_altitude")
    for section in LegKeys.merged:
        for name in leg[section] if isinstance(leg.get(section), Table) else ():
            yield (section, name), (*key, section, name)


def _own_keys(whole: Table, index: int) -> Iterator[KeyPath]:
    """Yield the key, in a leg's own mission, of each value that the leg gives itself."""
    for merged, written in _spellings(whole, index):
        for key, value in leaves(node_at(whole, written), merged):
            if value != "":  # a heading with nothing under it changes nothing
                yield key


def _warn_of_unused_changes(whole: Context, changed: Collection[KeyPath]) -> None:
    """Warn of each value that was set on the mission, but which every leg replaces."""
    tree = whole.tree
    for path in changed:
        node = node_at(tree, path)
        is_file = isinstance(node, Table) and node.whole
        if node is None or is_file or path[0] not in ("aircraft", *LegKeys.merged):
            continue
        for key, _ in leaves(node, path):
            if all(_gives(tree, index, key) for index in range(len(tree["day"]["legs"]))):
                said = "unused, since every leg gives its own. Set it on a leg, under day.legs."
                whole.note(key, Caution(said))


def _gives(whole: Table, index: int, key: KeyPath) -> bool:
    """Return whether a leg gives its own value of this key, or of a list that holds it."""
    return any(key[: len(own)] == own for own in _own_keys(whole, index))


def _warn_of_replaced_values(whole: Context, variant: str) -> None:
    """Warn of each key in which `actual` or `worst_case` replaces what some legs give."""
    tree = whole.tree
    if changes_at(tree, (variant,)) is None:
        return
    numbers: dict[KeyPath, list[str]] = {}
    for index in range(len(tree["day"]["legs"])):
        planned = _leg_tree(tree, index)
        varied = merged_tree(planned, (variant,))
        for key in _own_keys(tree, index):
            if value_at(planned, key) != value_at(varied, key):
                numbers.setdefault(key, []).append(str(index + 1))
    for key, legs in numbers.items():
        name = "cruise_altitude" if key[-2:] == ("climb", "to") else key[-1]
        noun = "leg" if len(legs) == 1 else "legs"
        if len(legs) > _MOST_NAMED:
            legs[_MOST_NAMED:] = [f"{len(legs) - _MOST_NAMED} more"]
        said = (
            f"{variant} applies to every leg, so this replaces the {name} "
            f"that is given for {noun} {listed(legs)}."
        )
        whole.note((variant, *key), Caution(said))


def _leg_tree(whole: Table, index: int) -> Table:
    """Return the tree of one leg's own mission."""
    day, key = whole["day"], (*_LEGS, index)
    leg, tree = day["legs"][index], without(whole, "day")
    for name in LegKeys.merged:
        if leg.get(name) and not isinstance(leg[name], Table):
            raise BadValueError(
                (*key, name), f"expected the keys of {name} that differ on this leg"
            )
    tree = merge(tree, without(leg, *(leg.keys() - LegKeys.merged)), MissionKeys)
    flight, aircraft = tree["flight"], tree.get("aircraft") or {}
    if flight.get("track") is not None:
        problem = "cannot be flown on a recorded track, which is one flight; give flight.segments"
        raise BadValueError(KEY, problem)

    def put(path: KeyPath, table: Table, name: str) -> None:
        """Set a key of the leg's tree to what this table has under `name`, if it has anything."""
        nonlocal tree
        if table.get(name) is not None:
            tree = replace(tree, MissionKeys, path, 0, table[name], table.key_places[name])

    if leg.get("payload") is not None and aircraft.get("empty_mass") is None:
        raise BadValueError((*key, "payload"), "needs aircraft.empty_mass, to which it is added")
    put(("aircraft", "payload"), leg, "payload")
    segments = flight.get("segments")
    if segments is None:
        for name in "range", "cruise_altitude":
            if leg.get(name) is not None:
                raise BadValueError((*key, name), "applies only to a flight of segments")
        return tree

    put(("flight", "range"), leg, "range")
    if leg.get("cruise_altitude") is not None:
        climb = _last_climb(segments)
        if climb is None:
            problem = "needs a climb before the first cruise, whose `to` it replaces"
            raise BadValueError((*key, "cruise_altitude"), problem)
        put(("flight", "segments", climb, "climb", "to"), leg, "cruise_altitude")
    for name, end in ("start_altitude", "from"), ("arrival_elevation", "to"):
        if name in (leg.get("flight") or ()):
            problem = "is set by the elevation of the leg's airport; give it in day.airports"
            raise BadValueError((*key, "flight", name), problem)
        put(("flight", name), _with_elevation(day["airports"], leg[end]), "elevation")
    return tree


def _with_elevation(airports: Table, name: Text) -> Table:
    """Return an airport's keys, with its elevation written out if it is the default."""
    found = next(keys for own, keys in airports.items() if own.split() == name.split())
    if isinstance(found, Table) and found.get("elevation") is not None:
        return found
    default = Table(name.place)
    default.put("elevation", Text.at("0 m", name.place, ""), name.place)
    return default


def _last_climb(segments: Any) -> int | None:
    """Return the place of the last climb before the first cruise, or None if there is none."""
    climb = None
    for place, segment in enumerate(segments if isinstance(segments, Items) else ()):
        kinds = segment if isinstance(segment, Table) else ()
        if "cruise" in kinds:
            return climb
        if "climb" in kinds:
            climb = place
    return None


def _check_on_the_ground(leg: Mission, index: int, ends: tuple[Airport, Airport]) -> None:
    """Raise unless the leg's block starts and ends at the elevations of its airports."""
    for mission in filter(None, (leg, leg.actual)):
        flight = mission.flight
        if flight.shaft_power is not None:  # a power profile need have no altitude
            continue
        altitudes = flight.altitude(np.array([0.0, flight.duration])).tolist()
        for word, verb, altitude, airport in zip(
            ("from", "to"), ("starts", "ends"), altitudes, ends, strict=True
        ):
            if abs(altitude - airport.elevation) > _SAME_LEVEL:
                side = "above" if altitude > airport.elevation else "below"
                advice = "; to land there, descend to 0 ft AGL" if flight.plan else ""
                problem = (
                    f"the {'flight' if mission is leg else 'actual flight'} {verb} at "
                    f"{format_altitude(altitude)}, {side} {quoted(airport.name)} at "
                    f"{format_altitude(airport.elevation)}{advice}"
                )
                raise BadValueError((*_LEGS, index, word), problem)


def _faults(leg: Mission | InputError) -> list[str]:
    return leg.problems if isinstance(leg, InputError) else []


def _said_once(by_leg: list[Any], day: Day) -> list[str]:
    """Return each leg's messages once. One that is not true of every leg says where it first is."""
    said: dict[str, str] = {}
    for index, lines in enumerate(by_leg):
        for line in lines:
            if line not in said:
                is_of_all = all(line in others for others in by_leg)
                said[line] = line if is_of_all else f"{line} ({day.leg_name(index)})"
    return list(said.values())


def _with_legs(legs: list[Mission], day: Day, whole: Context) -> Mission:
    """Return the first leg's mission with the day, and likewise its reference."""
    notes = (*whole.notes, *_said_once([each.notes for each in legs], day))
    cautions = (*whole.cautions, *_said_once([each.cautions for each in legs], day))
    shared = {"day": day, "notes": notes, "cautions": cautions}
    first, references = legs[0], tuple(each.reference for each in legs)
    reference = first.reference and first.reference.twin(legs=references, **shared)
    return first.twin(legs=tuple(legs), reference=reference, **shared)
