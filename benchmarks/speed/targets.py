"""A measured figure beside its target."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    must: float
    aim: float | None = None
    lower_is_better: bool = False
    detail: str = ""

    def meets(self, target: float) -> bool:
        return self.value <= target if self.lower_is_better else self.value >= target

    def row(self) -> tuple[str, ...]:
        def shown(value: float | None) -> str:
            if value is None:
                return ""
            return f"{value:.0f}{self.unit}" if value >= 100 else f"{value:.3g}{self.unit}"

        verdict = "met" if self.meets(self.must) else "MISSED"
        if self.aim and self.meets(self.must):
            verdict = "aim met" if self.meets(self.aim) else "met, aim missed"
        must = "≤ " * self.lower_is_better + shown(self.must)
        return self.name, self.detail, shown(self.value), must, shown(self.aim), verdict


def median_time(action: Callable[[], object], seconds: float = 0.4) -> float:
    """The median over as many runs as fit in about this long, and at least one."""
    times: list[float] = []
    while sum(times) < seconds:
        began = perf_counter()
        action()
        times.append(perf_counter() - began)
    return statistics.median(times)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
