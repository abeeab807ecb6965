"""The statistics of a sweep over seeds as tables: for the terminal, the page and CSV files."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from hemsim.files import csv_text
from hemsim.report.labels import Measure, measure, shown_value
from hemsim.report.precision import TERMINAL, Precision
from hemsim.report.sweep_text import Swept
from hemsim.report.tables import fixed, places_for, terminal_table
from hemsim.report.units import Units
from hemsim.studies.sweeps.monte_carlo import (
    ANY_LIMIT,
    NOT_CONVERGED,
    LimitShare,
    Regret,
    Spread,
)
from hemsim.wording import in_words

Line = Spread | LimitShare | Regret
Column = tuple[str, list[str]]
Cells = tuple[list[str], list[list[str]]]  # a header, and the rows

# An amount under 1 of these units is shown in thousandths of it.
_THOUSANDTHS = {"kg": "g", "V": "mV", "A": "mA"}


def monte_carlo_text(swept: Swept, baseline: str) -> str:
    """Return the tables that the terminal shows, each after an empty line."""
    found = swept.monte_carlo
    if found is None:
        return ""
    tables = [limit_table(found.limits, swept.units, TERMINAL)]
    if found.regrets:
        tables.append(regret_table(found.regrets, swept.currency, swept.units, TERMINAL))
    tables.append(spread_table(found.spreads, baseline, swept.measure, swept.units, TERMINAL))
    return "".join("\n" + terminal_table(*table) for table in tables)


def lines_csv(lines: Sequence[Line]) -> str:
    """Return one of the tables as CSV: the other keys' values, and then every field."""
    header = (*lines[0].values, *lines[0]._fields[1:])
    return csv_text([header, *((*each.values.values(), *each[1:]) for each in lines)])


def worth_showing(lines: Iterable[LimitShare]) -> list[LimitShare]:
    """Return the lines without those of `not_converged` that count no flight."""
    return [each for each in lines if each.occurrences or each.limit != NOT_CONVERGED]


def outcome_of(line: LimitShare) -> str:
    """Return what a line counts, in words."""
    if line.limit == ANY_LIMIT:
        return "broke any limit"
    if line.worst_case:
        return f"{in_words(line.limit)} of the worst case"
    return in_words(line.limit)


def limit_table(limits: Sequence[LimitShare], units: Units, precision: Precision) -> Cells:
    """Return a row for each setting, strategy and limit that was broken."""
    lines = worth_showing(limits)
    # The places are enough to tell one flight from none.
    places = max(math.ceil(math.log10(max(each.flights for each in lines))) - 2, 1)
    columns = _sample_columns(lines, units)
    columns.append(("Outcome", [outcome_of(each) for each in lines]))
    if any(each.failure for each in lines):
        columns.append(("After the failure", [each.failure or "" for each in lines]))
    intervals = [_interval(each.low_percent, each.high_percent, places) for each in lines]
    columns += [
        ("Flights", [f"{each.occurrences} of {each.flights}" for each in lines]),
        ("Share (%)", [fixed(each.percent, places) for each in lines]),
        ("95% interval", intervals),
    ]
    if not all(math.isnan(each.worst_amount) for each in lines):
        columns.append(("Worst", [worst_amount(each, precision) for each in lines]))
        columns.append(("On seed", _seeds(lines)))
    return _as_rows(columns)


def worst_amount(line: LimitShare, precision: Precision) -> str:
    """Write by how much a limit was broken at worst, in a unit that suits its size."""
    amount, unit = line.worst_amount, line.unit
    if math.isnan(amount):
        return ""
    if unit == "MW":
        return precision.power(1e6 * amount)
    if line.limit == "final_soc":  # a share of a full battery
        return precision.amount(100 * amount, "%")
    if unit in _THOUSANDTHS and amount < 1:
        return precision.amount(1e3 * amount, _THOUSANDTHS[unit])
    return precision.amount(amount, unit).strip()


def regret_table(
    regrets: Sequence[Regret], currency: str, units: Units, precision: Precision
) -> Cells:
    """Return a row for each setting and strategy, with its regret against hindsight."""
    columns = _sample_columns(regrets, units)
    measures = [measure(each.objective, currency) for each in regrets]
    title = "Mean regret"
    if len(set(measures)) == 1:
        title += f" in {measures[0].word}{measures[0].in_unit}"
    else:
        columns.append(("Objective", [each.word + each.in_unit for each in measures]))
    places = places_for(*(each.worst_regret for each in regrets), figures=4)
    columns += [
        ("Both kept the limits", [f"{each.pairs} of {each.flights}" for each in regrets]),
        (title, precision.column((each.mean_regret for each in regrets), places)),
        (
            "95% interval",
            [_interval(each.low_regret, each.high_regret, places) for each in regrets],
        ),
        ("Worst", precision.column((each.worst_regret for each in regrets), places)),
        ("On seed", _seeds(regrets)),
    ]
    return _as_rows(columns)


def spread_table(
    spreads: Sequence[Spread], baseline: str, shown: Measure, units: Units, precision: Precision
) -> Cells:
    """Return a row for each setting and strategy, with what its flights used and saved."""
    columns = _sample_columns(spreads, units)
    columns += [
        ("Flights", [str(each.flights) for each in spreads]),
        ("Broke a limit (%)", precision.column((each.broken_percent for each in spreads), 1)),
    ]
    statistics = [each.of(shown.figure) for each in spreads]
    places = places_for(*(mean for mean, *_ in statistics), figures=5)
    titles = (f"Mean {shown.word}{shown.in_unit}", "P5", "P50", "P95")
    for title, values in zip(titles, zip(*statistics, strict=True), strict=True):
        columns.append((title, precision.column(values, places)))
    if baseline:
        columns.append((f"Saving vs {baseline} (%)", _mean_savings(spreads, precision)))
        columns.append(("Pairs", [str(each.pairs) for each in spreads]))
    return _as_rows(columns)


def _mean_savings(spreads: Sequence[Spread], precision: Precision) -> list[str]:
    """Write each mean saving. One with a standard error has the same places as that error."""
    cells = precision.column((each.mean_saving_percent for each in spreads), 3)
    for index, each in enumerate(spreads):
        if each.pairs > 1:
            cells[index] = (
                f"{fixed(each.mean_saving_percent, 3)} ± {each.saving_standard_error:.3f}"
            )
    return cells


def _sample_columns(lines: Sequence[Line], units: Units) -> list[Column]:
    """Return the columns that say whose flights a line counts."""
    columns = [
        (key, [shown_value(key, each.values[key], units) for each in lines])
        for key in lines[0].values
    ]
    return [*columns, ("Strategy", [each.strategy for each in lines])]


def _interval(low: float, high: float, places: int) -> str:
    return "-" if math.isnan(low) else f"{fixed(low, places)} to {fixed(high, places)}"


def _seeds(lines: Iterable[LimitShare | Regret]) -> list[str]:
    return ["" if each.worst_seed is None else str(each.worst_seed) for each in lines]


def _as_rows(columns: Sequence[Column]) -> Cells:
    header, cells = zip(*columns, strict=True)
    return list(header), [list(row) for row in zip(*cells, strict=True)]
