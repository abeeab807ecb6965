"""The page of a sweep."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from hemsim.days.any_mission import simulate
from hemsim.report.labels import key_title, shown_value
from hemsim.report.monte_carlo_text import limit_table, regret_table, spread_table, worth_showing
from hemsim.report.page import sections
from hemsim.report.page.flight import TONES, flight_details, saving
from hemsim.report.page.layout import (
    Block,
    Facts,
    Page,
    Picture,
    Section,
    Table,
    Tile,
    Tone,
    Verdict,
)
from hemsim.report.precision import PAGE
from hemsim.report.sweep_text import (
    Swept,
    broken_limits,
    by_limit,
    task_keys,
    values_of,
)
from hemsim.report.tables import four_digits, places_for
from hemsim.strategies import REFERENCE
from hemsim.studies.sweeps.job import Job
from hemsim.studies.sweeps.monte_carlo import ANY_LIMIT, NOT_CONVERGED, LimitShare, MonteCarlo
from hemsim.studies.sweeps.rows import SweepRow

_MOST_WARNINGS, _MOST_RUNS = 10, 60


def sweep_page(swept: Swept, job: Job, pictures: Sequence[Picture]) -> Page:
    page = sweep_glance(swept, job, most=0)
    verdict, unchecked, *tables = page.sections
    warned = Counter(row.warnings for row in swept.rows if row.warnings)
    warnings = [f"({_runs(count)}) {text}" for text, count in warned.most_common(_MOST_WARNINGS)]
    if rest := len(warned) - len(warnings):
        warnings.append(f"sweep.csv has {rest} more.")
    inputs = sections.inputs(job.document)
    return page._replace(
        sections=[
            verdict,
            unchecked,
            Section("", pictures),
            Section("Runs", _run_table(swept, job, _MOST_RUNS) if not swept.monte_carlo else []),
            *tables,
            *sections.named("The best run", _best_in_full(swept, job)),
            sections.remarks(warnings, job.notes()),
            inputs._replace(blocks=[Facts(_varied(swept)), *inputs.blocks]),
        ]
    )


def sweep_glance(swept: Swept, job: Job, most: int = 20) -> Page:
    """What a notebook shows."""
    parts = [Section("", [_verdict(swept, job)]), sections.not_checked(job.not_checked())]
    if swept.monte_carlo:
        parts += _statistics(swept.monte_carlo, swept, job)
    else:
        parts.append(Section("", _run_table(swept, job, most) if most else []))
        parts.append(Section("Limits that are broken", _broken_limits(swept)))
    cautions = job.cautions() if most else []
    if cautions:
        parts.append(sections.remarks(cautions, ()))
    keys = ", ".join(key_title(key, capital=False) for key in swept.keys)
    return Page(swept.title, f"A sweep of {keys}", parts)


def _broken_limits(swept: Swept) -> list[Block]:
    """Return a table of the runs that break each limit, if any does."""
    broken = [
        (limit.capitalize(), str(len(rows)), f"{_setting(rows[0], swept)}. {rows[0].reason}")
        for limit, rows in by_limit(swept.rows).items()
    ]
    return [Table(("Limit", "Runs", "The first of them"), broken)] if broken else []


def _statistics(found: MonteCarlo, swept: Swept, job: Job) -> list[Section]:
    """Return the sections of a sweep over seeds."""

    def table(header: list[str], rows: list[list[str]], tones: Sequence[Tone] = ()) -> Table:
        return Table([key_title(each) for each in header], rows, tones)

    tones = [_tone_of(each) for each in worth_showing(found.limits)]
    limits: list[Block] = [
        table(*limit_table(found.limits, swept.units, PAGE), tones),
        "A flight counts under each limit that it breaks. One that is not converged kept every "
        "limit, but is not proved to be the best. The intervals are Wilson's.",
        *found.warnings,
    ]
    for status in ("invalid", "infeasible"):
        first = next((row for row in swept.rows if row.status == status), None)
        if first:
            limits.append(f"The first {status} run is {_setting(first, swept)}. {first.reason}")
    used: list[Block] = [
        table(*spread_table(found.spreads, job.baseline, swept.measure, swept.units, PAGE)),
        "Only flights that kept every limit are counted, so compare by the saving. It pairs "
        "each flight with the baseline's under the same seed, and its ± is one standard error.",
    ]
    regret: list[Block] = []
    if found.regrets:
        regret = [
            table(*regret_table(found.regrets, swept.currency, swept.units, PAGE)),
            "The regret is a flight's objective less that of hindsight under the same seed. It "
            "counts only the seeds on which both kept every limit. The interval is of the mean.",
        ]
    return [
        Section("How often a limit is broken", limits),
        Section("What the flights use", used),
        Section("Regret against hindsight", regret),
    ]


def _tone_of(line: LimitShare) -> Tone:
    if line.limit == NOT_CONVERGED:
        return "doubt"
    if line.limit == ANY_LIMIT and line.occurrences:
        return "bad"
    return ""


def _runs(count: int) -> str:
    return f"{count} run" + "s" * (count != 1)


def _setting(row: SweepRow, swept: Swept) -> str:
    values = (
        f"{key_title(key, capital=False)} {shown_value(key, row.values[key], swept.units)}"
        for key in swept.keys
        if row.values[key]
    )
    return f"{row.strategy} with {', '.join(values) or 'the mission as it is'}"


def _verdict(swept: Swept, job: Job) -> Verdict:
    counts, flown = Counter(row.status for row in swept.rows), sum(row.flown for row in swept.rows)
    tally = [Tile(str(count), status.replace("_", " ")) for status, count in counts.items()]
    if (best := swept.best) is None:
        headline = f"{flown} of {_runs(len(swept.rows))} can be flown."
        if any(row.flown and row.strategy != REFERENCE for row in swept.rows):
            return Verdict("", headline, [*_why_no_best(swept), *_broken_counts(swept)], tally)
        return Verdict("bad", headline, ["Only the reference flies."] * bool(flown), tally)
    shown, said = swept.measure, ["It is the best of these points, and no search was made between."]
    if best.saving_percent is not None and best.strategy != job.baseline:
        said.insert(0, f"It {saving(best.saving_percent, shown.word, job.baseline)}.")
    elif job.baseline not in ("", best.strategy):
        said.insert(0, f"No saving is shown, since {job.baseline} gives nothing to compare there.")
    amount = four_digits(best.objective_value or 0.0)
    tiles = [Tile(f"{amount} {shown.unit}", f"{shown.title} of the best run"), *tally]
    return Verdict(TONES[best.status], f"The best run is {_setting(best, swept)}.", said, tiles)


def _broken_counts(swept: Swept) -> list[str]:
    """Return a sentence for each strategy, where nothing but the seed is varied."""
    if swept.monte_carlo is None:
        return []
    lines = [each for each in swept.monte_carlo.limits if each.limit == ANY_LIMIT]
    if len({each.strategy for each in lines}) < len(lines):
        return []
    return [
        f"{each.strategy} broke a limit on {each.occurrences} of {each.flights} flights."
        for each in lines
    ]


def _why_no_best(swept: Swept) -> list[str]:
    tasks = " and ".join(key_title(key, capital=False) for key in task_keys(swept.rows))
    if swept.monte_carlo or not tasks:
        return []
    marked = f" The table marks the least {swept.measure.word} at each." * bool(swept.least)
    return [f"No run is singled out, since the task itself changes with the {tasks}.{marked}"]


def _best_in_full(swept: Swept, job: Job) -> list[Section]:
    """It is flown again, since a row holds only its totals."""
    if (best := swept.best) is None:
        return []
    return flight_details(
        simulate(job.document_at(best.point).build(), best.strategy), None, swept.units
    )


def _run_table(swept: Swept, job: Job, most: int) -> list[Block]:
    """Every run, or else the best of them, or else an even sample."""
    rows, shown, marked = swept.rows, swept.measure, swept.least
    said: list[Block] = []
    if len(rows) > most and swept.best:
        ours = [row for row in rows if row.flown and row.strategy != REFERENCE]
        rows = [ours[index] for index in values_of(ours, shown).argsort(kind="stable")[:most]]
        said = [f"These are the best {len(rows)} of {len(swept.rows)} runs."]
    elif len(rows) > most:
        ours = marked or [row for row in rows if row.strategy != REFERENCE]
        rows = ours[:: math.ceil(len(ours) / most) or 1]
        said = [f"These are {len(rows)} of the {len(swept.rows)} runs in sweep.csv."]
    if not rows:
        return []
    values = values_of(rows, shown).tolist()
    places = places_for(*values, figures=4)
    columns = [
        ("Point", [str(row.point) for row in rows]),
        *(
            (key_title(key), [shown_value(key, row.values[key], swept.units) for row in rows])
            for key in swept.keys
        ),
        ("Strategy", [row.strategy for row in rows]),
        (shown.heading, PAGE.column(values, places)),
    ]
    if job.baseline:
        savings = PAGE.column((row.saving_percent for row in rows), 2)
        columns.append((f"Saving vs {job.baseline} (%)", savings))
    columns.append(("Status", [_status(row) for row in rows]))
    header, cells = zip(*columns, strict=True)
    tones = ["good" if row in marked else TONES[row.status] for row in rows]
    return [
        Table(header, list(zip(*cells, strict=True)), tones),
        *said,
        *sections.per_system(swept.keys, None),
    ]


def _status(row: SweepRow) -> str:
    return row.status + f": {', '.join(broken_limits(row))}" * (row.status == "infeasible")


def _varied(swept: Swept) -> list[tuple[str, str]]:
    lines = []
    for key in swept.rows[0].values:
        values = list(dict.fromkeys(row.values[key] or "as it is" for row in swept.rows))
        if (count := len(values)) > 8:
            values[3:] = ["…", f"{values[-1]} ({count} values)"]
        lines.append((key, ", ".join(values)))
    return lines
