"""What a day's legs have to say, without saying the same thing once for every leg."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from hemsim.simulation.violation import Violation
from hemsim.wording import listed

_NUMBER = re.compile(r"\d+(\.\d+)?(e[-+]?\d+)?")
# A list of legs names no more runs of them than this, and counts the rest.
_MOST_RUNS = 6


def named_legs(numbers: Sequence[int]) -> str:
    """Return rising numbers as "leg 2", or as "legs 2, 4 and 6 to 9"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    parts: list[str] = []
    for run in runs[:_MOST_RUNS]:
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    rest = sum(map(len, runs[_MOST_RUNS:]))
    if rest:
        parts.append(f"{rest} more")
    return f"leg {listed(parts)}" if len(numbers) == 1 else f"legs {listed(parts)}"


def violation_messages(violations: Iterable[Violation]) -> list[str]:
    """Return a message for each violation. A limit that several legs break has only the first's."""
    alike: dict[object, list[Violation]] = {}
    for index, each in enumerate(violations):
        kind = index if each.leg is None else (each.limit, each.failure, each.worst_case)
        alike.setdefault(kind, []).append(each)
    messages = []
    for first, *others in alike.values():
        legs = sorted({each.leg for each in others if each.leg and each.leg != first.leg})
        again = f" The same limit is broken on {named_legs(legs)}." if legs else ""
        messages.append(first.message + again)
    return messages


def remarks_of_legs(said: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield each of the legs' notes or warnings once, with its legs unless all of them say it.

    Of remarks that differ only in their numbers, the first stands for the others.
    """
    alike: dict[str, dict[str, list[int]]] = {}
    for number, texts in enumerate(said, 1):
        for text in dict.fromkeys(texts):
            alike.setdefault(_NUMBER.sub("", text), {}).setdefault(text, []).append(number)
    for wordings in alike.values():
        # Two remarks of one leg are about two things, however alike they read.
        first_leg = min(legs[0] for legs in wordings.values())
        shown = {text: legs for text, legs in wordings.items() if legs[0] == first_leg}
        others = {leg for text, legs in wordings.items() if text not in shown for leg in legs}
        for text, legs in shown.items():
            where = "" if len(legs) == len(said) else f"{named_legs(legs).capitalize()}: "
            again = f" It is much the same on {named_legs(sorted(others))}." if others else ""
            yield where + text + again
