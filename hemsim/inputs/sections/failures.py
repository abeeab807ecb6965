"""The `failures` section: what is lost, where on the flight, and what must then be flown."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, get_args

import numpy as np

from hemsim.errors import BadValueError, Caution, KeyPath, dotted, quoted, suggest
from hemsim.inputs.sections.base import FEW_FAULTS, Fraction, Name, Section, Ways, default
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.segments import Segments, build_segments, check_branch
from hemsim.inputs.sections.settings import MAX_STEPS
from hemsim.inputs.values.fields import NAME, Choice, OneOrMore, Whole
from hemsim.model.failures import Failure
from hemsim.model.flight import Flight, Span
from hemsim.model.mission import Mission
from hemsim.model.powertrain import Loss, Powertrain
from hemsim.model.segments import Airfield
from hemsim.model.steps import count_steps

# Of all the branches of all the failures together. The work of a run grows in proportion.
MAX_BRANCH_STEPS = 10_000_000


class FailureKeys(Section):
    """A branch off the flight that must be flyable. Give after or during."""

    ways: ClassVar[Ways] = (("after", "during"),)

    name: Name
    lose: Annotated[Loss, Choice(*get_args(Loss))]
    count: Annotated[int, Whole(1, 1000)] = default("1")
    after: Name | None = None
    during: Annotated[tuple[str, ...], OneOrMore(NAME)] | None = None
    min_soc: Fraction | None = None
    segments: Segments


Failures = Annotated[tuple[FailureKeys, ...], FEW_FAULTS]


def build_failures(
    entries: Sequence[FailureKeys],
    block: Flight,
    spans: Sequence[Span],
    acceleration: float,
    context: Context,
) -> tuple[Failure, ...]:
    """Return the failures of this block. `spans` are its own and then the reserves'."""
    names: dict[str, KeyPath] = {}

    def build(entry: FailureKeys, key: KeyPath) -> Failure:
        context.attempt(_check_name, entry, key, names)
        places = context.attempt(_spans_named, entry, key, spans, context)

        def airfield_of(_: int) -> Airfield | None:
            """It is the departure only if that holds for every segment which the failure names."""
            return block.airfields.of_segment(max(places)) if block.airfields else None

        segments = build_segments(entry.segments, key, acceleration, airfield_of, context)
        for segment in segments:
            if segment.regime.turbine is False:
                problem = (
                    "every turbine that is left runs after a failure; to lose more, raise count"
                )
                context.fault(BadValueError((*segment.key, "turbine"), problem))
            if segment.fills_range:
                problem = "expected a distance or a duration, since a failure has no range to fill"
                context.fault(BadValueError(segment.key, problem))
        return Failure(
            name=entry.name,
            key=key,
            lose=entry.lose,
            count=entry.count,
            min_soc=entry.min_soc,
            segments=tuple(segments),
            spans=places,
            during=entry.during is not None,
        )

    return tuple(context.attempt(build, each, ("failures", at)) for at, each in enumerate(entries))


def _check_name(entry: FailureKeys, key: KeyPath, seen: dict[str, KeyPath]) -> None:
    """Case does not tell two names apart, since each also names a file."""
    if (first := seen.setdefault(entry.name.casefold(), key)) != key:
        problem = f"{quoted(entry.name)} is also the name of {dotted(first)}; expected another"
        raise BadValueError((*key, "name"), problem)


def _spans_named(
    entry: FailureKeys, key: KeyPath, spans: Sequence[Span], context: Context
) -> tuple[int, ...]:
    key = (*key, entry.one_of(key, "after", "during"))
    found = tuple(_span_named(name, key, spans) for name in entry.during or [entry.after or ""])
    others = {span.name for at, span in enumerate(spans) if at not in found}
    for first in (spans[at].name for at in found):
        if (second := f"{first} 2") in others:
            said = f"{quoted(first)} is only the first of that name. The next is {quoted(second)}."
            context.note(key, said)
    return found


def _span_named(name: str, key: KeyPath, spans: Sequence[Span]) -> int:
    """As the trace names it, or else but for case, spaces and hyphens, as in `Take-off`."""

    def plain(text: str) -> str:
        return text.casefold().translate(str.maketrans("", "", " -_"))

    found = [at for at, span in enumerate(spans) if span.name == name]
    found = found or [at for at, span in enumerate(spans) if plain(span.name) == plain(name)]
    if not found:
        names = ", ".join(quoted(span.name) for span in spans[:30]) + ", ..." * (len(spans) > 30)
        advice = suggest(name, (span.name for span in spans))
        advice = (
            f"{advice} There are {names}" if advice.endswith("?") else f"expected one of {names}"
        )
        if "," in name:
            advice += f". Several go under during, as a list: [{quoted(name)[1:-1]}]"
        raise BadValueError(key, f"no segment is named {quoted(name)}; {advice}")
    if len(found) > 1:
        both = " and ".join(dotted(spans[at].key) for at in found[:2])
        problem = f"{quoted(name)} is ambiguous, since it names both {both}; rename one of them"
        raise BadValueError(key, problem)
    return found[0]


def measured(route: Mission, context: Context) -> tuple[Failure, ...]:
    """Its failures with their durations, once their branches prove sound and not too many."""
    done, total, step = [], 0, route.simulation.step
    for failure in route.failures:
        altitudes = route.steps.edge_altitude[route.edges(failure)]
        # Airspeeds and lengths change steadily with the starting altitude, so the ends bound them.
        ends = dict.fromkeys((float(altitudes.max()), float(altitudes.min())))
        lengths = [check_branch(failure, each, route.atmosphere, context) for each in ends]
        steps = max(int(count_steps(np.array(each), step).sum()) for each in lengths)
        total += steps * len(altitudes)
        if steps > MAX_STEPS:
            raise BadValueError(
                (*failure.key, "segments"),
                f"these make a branch of {steps} steps, and the limit is {MAX_STEPS}; "
                "expected shorter segments, or a longer simulation.step",
            )
        if total > MAX_BRANCH_STEPS:
            raise BadValueError(
                failure.key,
                f"this makes {len(altitudes)} branches of up to {steps} steps, and the limit for "
                f"all failures together is {MAX_BRANCH_STEPS} steps; "
                "expected a longer simulation.step, or fewer segments under during",
            )
        if not steps:
            said = (
                "checks nothing, since it starts at or past the altitude of each of its segments."
            )
            context.note(failure.key, Caution(said))
            left_out = tuple(segment.name for segment in failure.segments)
        else:
            left_out = _climbs_left_out(failure, min(ends), context)
        duration = max(sum(each) for each in lengths)
        done.append(replace(failure, duration=duration, left_out=left_out))
    return tuple(done)


def _climbs_left_out(failure: Failure, lowest: float, context: Context) -> tuple[str, ...]:
    """Return the names of the climbs that no branch flies, as at a high airfield, and warn."""
    names = []
    for segment, altitude, is_flown in failure.walk(lowest):
        if segment.kind == "climb" and not is_flown:
            if segment.airfield:
                why = f"`to` is only {segment.to:.0f} m, from the {segment.airfield.name}."
            else:
                why = "`to` is above sea level, not above the airfield. For a height, add AGL."
            said = (
                "is left out of every branch, and so is not checked: the aircraft is already at "
                f"{altitude:.0f} m, and {why}"
            )
            context.note(segment.key, Caution(said))
            names.append(segment.name)
    return tuple(names)


def failures_of(
    failures: Sequence[Failure], train: Powertrain, is_reference: bool, context: Context
) -> tuple[Failure, ...]:
    """Those that this powertrain can have. Any other is a fault, or for the reference a note."""
    kept, whose = [], "the reference's" if is_reference else "this"
    for failure in failures:
        key, lose = failure.key, failure.lose
        if reason := train.cannot_lose(lose, failure.count):
            if is_reference:
                context.note(
                    key, f"{quoted(failure.name)} is left out for the reference: {reason}."
                )
            else:
                about = "lose" if train.cannot_lose(lose, 1) else "count"
                context.fault(BadValueError((*key, about), reason))
            continue
        kept.append(failure)
        if lose != "system" and train.count > 1 and train.needs_shared_bus:
            said = f"the whole system is lost, since {whose} powertrain has no shared_bus."
            context.note((*key, "lose"), said)
        if failure.min_soc is None:
            continue
        battery = train.after_losing(lose, failure.count).battery
        if battery and failure.min_soc > (top := battery.soc_range[1]):
            problem = f"expected at most {top:g}, the top of {whose} battery's soc_range"
            context.fault(BadValueError((*key, "min_soc"), problem))
        elif not (battery or is_reference):
            context.note((*key, "min_soc"), "unused, since no battery is left.")
    return tuple(kept)
