"""The statistics of a sweep over seeds: what was used, which limits broke, and the regret.

A sample is the flights of one strategy at one setting of every other key, so they differ only by
their seed. Each statistic is of one sample, and no two designs are ever pooled. A run with invalid
input was not flown, and is in no sample. A figure is NaN where there is nothing to take it from.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemsim.model.accounting import Objective
from hemsim.strategies import HINDSIGHT
from hemsim.studies.comparison import has_regret
from hemsim.studies.sweeps.broken_limits import BrokenLimit, Identity
from hemsim.studies.sweeps.intervals import mean_interval, share_interval
from hemsim.studies.sweeps.points import seed_key
from hemsim.studies.sweeps.rows import SweepRow

# The two lines of a sample that are not one limit's.
ANY_LIMIT, NOT_CONVERGED = "any", "not_converged"
_NO_INTERVAL = math.nan, math.nan


class Spread(NamedTuple):
    """What a sample's flights used, and what they saved over the baseline.

    Fuel counts only flights that kept every limit, since one that falls short burns less. Each
    saving pairs a flight with the baseline's under the same seed.
    """

    values: Mapping[str, str]
    strategy: str
    flights: int
    broken_percent: float
    mean_fuel_kg: float
    p5_fuel_kg: float
    p50_fuel_kg: float
    p95_fuel_kg: float
    pairs: int
    mean_saving_percent: float
    saving_standard_error: float
    mean_objective: float
    p5_objective: float
    p50_objective: float
    p95_objective: float

    def of(self, figure: str) -> tuple[float, float, float, float]:
        """The mean, P5, P50 and P95 of `fuel_kg`, or else of the objective."""
        if figure == "fuel_kg":
            return self.mean_fuel_kg, self.p5_fuel_kg, self.p50_fuel_kg, self.p95_fuel_kg
        return self.mean_objective, self.p5_objective, self.p50_objective, self.p95_objective


class LimitShare(NamedTuple):
    """How many of a sample's flights broke one limit, with a 95% interval, and how badly.

    `limit` may also be `any`, or `not_converged` for the flights that kept every limit without a
    proof that they were the best. Those two have no amount.
    """

    values: Mapping[str, str]
    strategy: str
    limit: str
    failure: str | None  # the one whose branch breaks it, or None for the flight itself
    occurrences: int
    flights: int
    percent: float
    low_percent: float
    high_percent: float
    worst_amount: float = math.nan
    unit: str = ""
    worst_seed: int | None = None
    worst_case: bool = False  # whether it is the worst case that breaks it, and not the flights


class Regret(NamedTuple):
    """A strategy's objective less that of hindsight on the same seed, in the objective's unit.

    It counts only the `pairs` in which both kept every limit. The 95% interval is of the mean.
    """

    values: Mapping[str, str]
    strategy: str
    objective: Objective
    pairs: int
    flights: int
    mean_regret: float
    low_regret: float
    high_regret: float
    worst_regret: float
    worst_seed: int | None


@dataclass(frozen=True)
class MonteCarlo:
    """The three tables of a sweep over seeds. `warnings` say what they had to leave out."""

    spreads: list[Spread]
    limits: list[LimitShare]
    regrets: list[Regret]
    warnings: list[str]


class _Sample(NamedTuple):
    values: Mapping[str, str]  # of every key but the seed
    strategy: str
    rows: list[SweepRow]

    @property
    def is_independent(self) -> bool:
        """Whether each flight drew its own noise, as an interval assumes."""
        seeds = [_seed_of(row) for row in self.rows]
        return None not in seeds and len(set(seeds)) == len(seeds)


def monte_carlo(rows: Sequence[SweepRow]) -> MonteCarlo | None:
    """Return the statistics of these rows, or None unless a seed is among their keys."""
    seed = seed_key(rows[0].values) if rows else None
    if seed is None:
        return None
    samples = _samples(rows, seed)
    regrets = []
    if any(row.strategy == HINDSIGHT for row in rows):
        regrets = [_regret(each) for each in samples if has_regret(each.strategy)]
    return MonteCarlo(
        [_spread(*each) for each in samples],
        [line for each in samples for line in _limit_shares(each)],
        regrets,
        list(_warnings(rows, samples)),
    )


def _samples(rows: Iterable[SweepRow], seed: str) -> list[_Sample]:
    samples: dict[object, _Sample] = {}
    for row in rows:
        if row.status == "invalid":
            continue
        others = {key: value for key, value in row.values.items() if key != seed}
        place = *others.values(), row.strategy
        samples.setdefault(place, _Sample(others, row.strategy, [])).rows.append(row)
    return list(samples.values())


def _seed_of(row: SweepRow) -> int | None:
    """Return the seed that a run recorded, or else the one that it was given."""
    if row.violations is not None:  # the two columns came together
        return row.seed
    given = row.values[seed_key(row.values) or ""]
    return int(given) if given.isdecimal() else None


def _limits_are_recorded(rows: Iterable[SweepRow]) -> bool:
    """Return whether every run that broke a limit says which."""
    return all(row.violations for row in rows if row.status == "infeasible")


def _only_its_worst_case_fails(row: SweepRow) -> bool:
    broken = row.violations or ()
    return bool(broken) and all(each.worst_case for each in broken)


def count_broken(rows: Iterable[SweepRow]) -> int:
    """Return how many of these flights broke a limit themselves, whatever their worst case does."""
    infeasible = [row for row in rows if row.status == "infeasible"]
    return sum(1 for row in infeasible if not _only_its_worst_case_fails(row))


def _warnings(rows: Sequence[SweepRow], samples: Sequence[_Sample]) -> Iterator[str]:
    if not _limits_are_recorded(rows):
        yield (
            "This folder's sweep.csv does not record which limits its runs broke, as earlier "
            "versions did not. Fly the sweep into a new folder to get a line for each limit."
        )
    if not all(each.is_independent for each in samples):
        yield (
            "No interval is given where flights have no noise or repeat a seed, since they are "
            "then not independent draws."
        )
    by_worst_case = [row for row in rows if _only_its_worst_case_fails(row)]
    if by_worst_case:
        yield (
            f"In {len(by_worst_case)} of {len(rows)} runs the flight kept its own limits, but the "
            "worst case cannot be flown. Those are infeasible, so their fuel is left out too."
        )
    invalid = [row for row in rows if row.status == "invalid"]
    if invalid and samples:
        yield f"The statistics leave out the invalid runs, which are {len(invalid)} of {len(rows)}."


def _spread(values: Mapping[str, str], strategy: str, rows: list[SweepRow]) -> Spread:
    flown = [row for row in rows if row.flown]
    savings = np.array([row.saving_percent for row in rows if row.saving_percent is not None])
    error = savings.std(ddof=1) / math.sqrt(len(savings)) if len(savings) > 1 else math.nan
    return Spread(
        values,
        strategy,
        len(rows),
        100 * count_broken(rows) / len(rows),
        *_mean_and_percentiles([row.fuel_kg for row in flown]),
        len(savings),
        float(savings.mean()) if len(savings) else math.nan,
        float(error),
        *_mean_and_percentiles([row.objective_value for row in flown]),
    )


def _mean_and_percentiles(given: list[float | None]) -> tuple[float, float, float, float]:
    values = np.array(given or [math.nan], float)
    low, middle, high = np.percentile(values, (5, 50, 95)).tolist()
    return float(values.mean()), low, middle, high


def _limit_shares(sample: _Sample) -> Iterator[LimitShare]:
    """Yield the line of any limit, then each limit's from the commonest, then `not_converged`."""
    flights, is_independent = len(sample.rows), sample.is_independent

    def line(limit: str, failure: str | None, count: int) -> LimitShare:
        low, high = share_interval(count, flights) if is_independent else _NO_INTERVAL
        percents = 100 * count / flights, 100 * low, 100 * high
        return LimitShare(sample.values, sample.strategy, limit, failure, count, flights, *percents)

    statuses = [row.status for row in sample.rows]
    yield line(ANY_LIMIT, None, count_broken(sample.rows))
    if _limits_are_recorded(sample.rows):
        for cases in sorted(_by_limit(sample.rows), key=len, reverse=True):
            worst, row = max(cases, key=lambda case: case[0].amount)
            yield line(worst.limit, worst.failure, len(cases))._replace(
                worst_amount=worst.amount,
                unit=worst.unit,
                worst_seed=row.seed,
                worst_case=worst.worst_case,
            )
    yield line(NOT_CONVERGED, None, statuses.count("not_converged"))


def _by_limit(rows: Iterable[SweepRow]) -> list[list[tuple[BrokenLimit, SweepRow]]]:
    """Return the flights that broke each limit. A failure's and the worst case's are apart."""
    cases: dict[Identity, list[tuple[BrokenLimit, SweepRow]]] = {}
    for row in rows:
        # A flight can break one limit through two keys. It counts once, with the larger amount.
        rising = sorted(row.violations or (), key=lambda each: each.amount)
        largest = {each.identity: each for each in rising}
        for name, broken in largest.items():
            cases.setdefault(name, []).append((broken, row))
    return list(cases.values())


def _regret(sample: _Sample) -> Regret:
    paired = [row for row in sample.rows if row.regret is not None]
    regrets = np.array([row.regret for row in paired], float)
    mean, worst, worst_seed = math.nan, math.nan, None
    if paired:
        mean, worst = float(regrets.mean()), float(regrets.max())
        worst_seed = paired[regrets.argmax()].seed
    low, high = mean_interval(regrets) if sample.is_independent else _NO_INTERVAL
    return Regret(
        sample.values,
        sample.strategy,
        sample.rows[0].objective,
        len(paired),
        len(sample.rows),
        mean,
        low,
        high,
        worst,
        worst_seed,
    )
