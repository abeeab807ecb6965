"""What the stress programs share: judging many seeds, and reporting what they found."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

Verdict = TypeVar("Verdict")


def verdicts_of(
    judge: Callable[[int], Verdict], seeds: range, jobs: int | None
) -> Iterator[Verdict]:
    """Yield the verdict on each seed in order, from this many processes."""
    if jobs == 1:
        yield from map(judge, seeds)
        return
    # The first seed compiles the solver once, before the workers start.
    yield judge(seeds[0])
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(judge, seeds[1:])


def crash_text(error: Exception) -> str:
    """Describe an exception in one line."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    message = " ".join(str(error).split())
    return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {message}"


def print_counts(title: str, counts: Mapping[str, int]) -> None:
    listed = ", ".join(f"{name} {count}" for name, count in counts.items())
    print(f"{title}: {listed}")


def exit_on_failure(faults: int, idle: Sequence[str] = ()) -> None:
    """Exit with status 1 if there were faults, or `idle` properties that never applied."""
    if idle:
        raise SystemExit(f"FAILED: these properties never applied: {', '.join(idle)}")
    if faults:
        raise SystemExit("FAILED: --first-seed SEED --count 1 --save FOLDER writes one's files")
