"""The page of one flight or day, and that of several strategies compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hemsim.days.messages import violation_messages
from hemsim.days.result import AnyResult, DayResult
from hemsim.errors import quoted
from hemsim.inputs.documents.compose import ACTUAL
from hemsim.inputs.loader import Document
from hemsim.report import plots_marking
from hemsim.report.comparison_text import comparison_table
from hemsim.report.flight_text import (
    PROOFS,
    battery_energy,
    battery_energy_used,
    cell_lines,
    charge_lines,
    extent,
    is_local,
    load_lines,
    plan_lines,
    worst_case_verdict,
)
from hemsim.report.labels import kilowatt_hours, measures_for, objective_of
from hemsim.report.page import sections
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
from hemsim.report.page.sections import Summary
from hemsim.report.precision import PAGE
from hemsim.report.tables import four_digits, signed
from hemsim.report.units import SI, Units
from hemsim.report.variant_text import actual_text, only_worst_case_fails
from hemsim.strategies import HINDSIGHT, REFERENCE
from hemsim.studies.comparison import (
    Compared,
    best_of,
    by_mission,
    cannot_fly,
    runs_of,
    share_saved,
)
from hemsim.studies.worst_case_cost import WorstCaseCost, worst_case_cost

TONES: dict[str, Tone] = {"ok": "", "not_converged": "doubt", "infeasible": "bad", "invalid": "bad"}
_FORESEES = (
    "hindsight is told the whole flight beforehand and keeps nothing for a worst case, so it is a "
    "yardstick and not a controller."
)
_LOCAL = f"Its power split has a proof that is {PROOFS['local']}."


def flight_page(
    result: AnyResult,
    against: Compared | None,
    document: Document,
    pictures: Sequence[Picture],
    units: Units,
) -> Page:
    """Return the verdict, then the picture that explains it, and then the tables.

    It flies the ordinary flights that show what any worst case costs.
    """
    picture, others = sections.lead_picture(pictures, telling_plot(result))
    # The reference has its own aircraft, which `actual` does not change.
    actual = [] if result.strategy == REFERENCE else _actual(document)
    parts = [
        Section("", [verdict(result, result.summary(), against), *actual]),
        sections.not_checked(result.not_checked),
        picture,
        *flight_details(result, against, units, worst_case_cost(result)),
        others,
        sections.remarks(warnings_beside(result, against), result.notes),
        sections.inputs(document),
    ]
    return Page(result.mission.name, describe(result), parts)


def _actual(document: Document) -> list[str]:
    """Return a paragraph on how the real flight differs from the plan, if it does."""
    text = actual_text(document, document.build()) if ACTUAL in document.tree else ""
    return [text] if text else []


def telling_plot(result: AnyResult) -> str:
    """Return the plot of the first broken limit, or else of any floors, or else of the powers.

    A day is told by its charge.
    """
    if isinstance(result, DayResult):
        return "soc"
    broken = result.own_violations
    if broken and not broken[0].failure:
        return plots_marking(broken[0].limit)[0]
    has_floors = result.failures or result.worst_case
    return "soc" if has_floors and result.mission.powertrain.battery else "power"


def flight_details(
    result: AnyResult, against: Compared | None, units: Units, cost: WorstCaseCost | None = None
) -> list[Section]:
    """The tables of one flight. Its masses stand beside those of a reference aircraft."""
    summary = result.summary()
    other = against.baseline_result if against and against.baseline == REFERENCE else None
    facts = [
        extent(summary, result, units, PAGE),
        *charge_lines(result, summary, PAGE),
        *cell_lines(result, summary, PAGE),
        *load_lines(result, summary, PAGE),
        *plan_lines(result, summary, PAGE),
    ]
    return [
        *sections.legs(result, summary, units),
        sections.limits(result, summary),
        sections.failures(result, summary),
        sections.worst_case(result, summary, cost),
        Section(f"The {_kind(result)}", [Facts(facts)]),
        sections.powertrain(result),
        sections.masses([result, other] if other else [result]),
        sections.segments(result, summary, units),
        sections.energy([result]),
    ]


def _kind(result: AnyResult) -> str:
    return "day" if isinstance(result, DayResult) else "flight"


def warnings_beside(result: AnyResult, against: Compared | None) -> Iterator[str]:
    """Those of a flight, and of the baseline that its saving rests on."""
    base = against.baseline_result if against else None
    return warnings_of([result, base] if base else [result], result)


def flight_glance(result: AnyResult) -> Page:
    """What a notebook shows."""
    summary = result.summary()
    parts = [
        Section("", [verdict(result, summary, None)]),
        sections.not_checked(result.not_checked),
        *sections.legs(result, summary, SI),
        sections.limits(result, summary),
        sections.failures(result, summary),
        sections.worst_case(result, summary),
        *[sections.remarks(result.warnings, ())] * bool(result.warnings),
    ]
    return Page(result.mission.name, describe(result), parts)


def describe(result: AnyResult) -> str:
    train = result.mission.powertrain
    kind = train.topology + " hybrid" * train.hybrid
    return f"{train.count} {kind} system{'s' * (train.count > 1)}, flown by {result.strategy}"


def warnings_of(results: Sequence[AnyResult], main: AnyResult | None = None) -> Iterator[str]:
    """Each with the runs that have it, unless all do, or the main one does."""
    for text in dict.fromkeys(text for each in results for text in each.warnings):
        whose = [each for each in results if text in each.warnings]
        plain = main in whose or len(whose) == len(results)
        yield text if plain else f"({', '.join(each.strategy for each in whose)}) {text}"


def verdict(result: AnyResult, summary: Summary, against: Compared | None) -> Verdict:
    """A flight that breaks a limit shows no totals, since it has not done the mission."""
    if result.violations:
        messages = violation_messages(result.violations)
        other = f", but {result.flown_by} flies it" * bool(result.flown_by)
        itself = f"The {_kind(result)} itself keeps its limits"
        if only_worst_case_fails(result):
            headline = f"Its worst case cannot be flown with {result.strategy}{other}."
            return Verdict("bad", headline, [*messages, f"{itself}."])
        said = "The figures below are of the attempt, and are not those of a whole mission."
        if all(each.failure for each in result.own_violations):
            said = f"{itself}, but a failure does not."
        return Verdict(
            "bad", f"It cannot be flown with {result.strategy}{other}.", [*messages, said]
        )
    headline, sentences = "It can be flown", []
    if against and against.saving_percent is not None:
        word = objective_of(result.mission).word
        headline += f", and {saving(against.saving_percent, word, against.baseline)}"
    elif against:
        sentences.append(f"No saving is shown, since {against.no_saving_reason}")
    if result.status == "not_converged":
        sentences.append("It keeps every limit, but its plan is not proved: see the warnings.")
    for failure in summary["failures"]:
        if failure["status"] == "not_checked":
            sentences.append(f"The failure {quoted(failure['name'])} was not checked in full.")
    if summary["worst_case"]:
        sentences.append(f"Its worst case {worst_case_verdict(result, summary, PAGE)}.")
    if result.strategy == HINDSIGHT:
        sentences.append(_FORESEES)
    sentences += [_LOCAL] * is_local(result)
    return Verdict(TONES[result.status], f"{headline}.", sentences, tiles(result, summary, against))


def saving(percent: float, word: str, baseline: str) -> str:
    saved = round(percent, 2)
    baseline = "the reference aircraft" if baseline == REFERENCE else baseline
    if not saved:
        return f"is within 0.01% of {baseline} in {word}"
    change = f"{abs(saved):.2f}% {'less' if saved > 0 else 'more'}"
    verbs = {"cost": f"costs {change}", "CO2": f"emits {change} CO2"}
    return f"{verbs.get(word, f'uses {change} {word}')} than {baseline}"


def tiles(result: AnyResult, summary: Summary, against: Compared | None) -> list[Tile]:
    base = against and against.saving_percent is not None and against.baseline_result
    theirs, found = base.summary() if base else {}, []
    for each in measures_for([result.mission]):
        if (ours := summary[each.figure]) is None:
            continue
        label = "Block fuel" if each.figure == "fuel_kg" else f"Total {each.word}"
        other = theirs.get(each.figure)
        if other is not None and (saved := share_saved(ours, other)) is not None:
            label += f", {signed(-saved, 2)}%"
        found.append(Tile(f"{four_digits(ours)} {each.unit}", label))
    if result.final_soc is not None:
        used = battery_energy(result, summary["battery_energy_MJ"], PAGE)
        joules = 1e6 * battery_energy_used(result, summary["battery_energy_MJ"])
        found.append(Tile(kilowatt_hours(joules, PAGE), f"From all batteries ({used})"))
    if summary["takeoff_mass_kg"]:
        label = "Heaviest take-off" if isinstance(result, DayResult) else "Take-off mass"
        found.append(Tile(PAGE.amount(summary["takeoff_mass_kg"], "kg"), label))
    return found


def comparison_page(
    rows: Sequence[Compared],
    documents: Sequence[Document],
    pictures: Sequence[Sequence[Picture]],
    units: Units,
) -> Page:
    """Each mission's verdict, picture and table come first, and then each one's details."""
    groups, lead, details = by_mission(rows), [], []
    for group, document, drawn in zip(groups, documents, pictures, strict=True):
        name = group[0].result.mission.name * (len(groups) > 1)
        picture, others = sections.lead_picture(drawn, "differences")
        lead += _comparison_lead(group, name, [*_actual(document), *picture.blocks])
        details += sections.named(name, _details(group, document, others, units))
    return comparison_glance(rows)._replace(sections=[*lead, *details])


def comparison_glance(rows: Sequence[Compared]) -> Page:
    """What a notebook shows."""
    groups = by_mission(rows)
    names = [group[0].result.mission.name for group in groups]
    lead = [
        section
        for name, group in zip(names, groups, strict=True)
        for section in _comparison_lead(group, name * (len(groups) > 1), ())
    ]
    strategies = ", ".join(dict.fromkeys(row.result.strategy for row in rows))
    title = names[0] if len(names) == 1 else f"{len(names)} missions"
    return Page(title, f"A comparison of {strategies}", lead)


def _comparison_lead(
    rows: Sequence[Compared], name: str, picture: Sequence[Block]
) -> list[Section]:
    return [
        Section(name, [_comparison_verdict(rows)]),
        sections.not_checked(_checked_by_none(rows)),
        Section("", [*picture, _comparison_table(rows)]),
    ]


def _checked_by_none(rows: Sequence[Compared]) -> list[str]:
    """Return what no run of the mission's own aircraft checked. `hindsight` has no worst case."""
    own = [row.result for row in rows if row.result.strategy != REFERENCE]
    unchecked = _shown_run(rows).not_checked
    return [name for name in unchecked if all(name in each.not_checked for each in own)]


def _shown_run(rows: Sequence[Compared]) -> AnyResult:
    """The best, or else the last that is of the mission's own aircraft."""
    own = [row for row in rows if row.result.strategy != REFERENCE]
    return (best_of(rows) or (own or rows)[-1]).result


def _comparison_verdict(rows: Sequence[Compared]) -> Verdict:
    failures = [
        cannot_fly(row.result)
        for row in rows
        if row.result.violations and row.result is not row.baseline_result
    ]
    base, best = rows[0].baseline_result, best_of(rows)
    if base and base.violations:
        failures.insert(0, f"No saving is shown, since {cannot_fly(base)}")
    if best is None:
        if only_worst_case_fails(_shown_run(rows)):
            return Verdict("bad", "No strategy here can fly its worst case.", failures)
        flew = any(not row.result.violations for row in rows)
        return Verdict(
            "bad", f"{'Only the reference' if flew else 'No run'} can be flown.", failures
        )
    if best.result.strategy == HINDSIGHT and failures:
        return Verdict("bad", "Only hindsight can fly it.", [_FORESEES, *failures])
    result, word = best.result, objective_of(best.result.mission).word
    headline = f"{result.strategy} can fly it"
    # With no power to split, every strategy is the same flight.
    differs = result is not base and (
        result.mission.powertrain.hybrid or best.baseline == REFERENCE
    )
    if best.saving_percent is not None and differs:
        headline += f", and {saving(best.saving_percent, word, best.baseline)}"
    others = [row for row in rows if not row.result.violations and row is not best]
    rivals = [row for row in others if row.result.strategy != HINDSIGHT]
    said = []
    if any(row.result is not base for row in rivals) or (rivals and result is base):
        said.append(f"No other strategy here does better in {word}, to the solver's tolerance.")
    summary = result.summary()
    if summary["worst_case"]:
        said.append(f"The worst case {worst_case_verdict(result, summary, PAGE)}.")
    if result.status == "not_converged":
        said.append("Its plan is not proved: see the warnings.")
    said += [_LOCAL] * is_local(result)
    if any(each.strategy == HINDSIGHT for each in runs_of(rows)):
        said.append(_FORESEES)
    figures = tiles(result, summary, best if differs else None)
    return Verdict(TONES[result.status], f"{headline}.", said + failures, figures)


def _comparison_table(rows: Sequence[Compared]) -> Table:
    header, cells = comparison_table(rows, [row.summary() for row in rows], PAGE)
    best = best_of(rows)
    tones = [TONES[row.result.status] or ("good" if row is best else "") for row in rows]
    return Table(header[1:], [row[1:] for row in cells], tones)


def _details(
    rows: Sequence[Compared], document: Document, plots: Section, units: Units
) -> Iterator[Section]:
    results, shown = runs_of(rows), _shown_run(rows)
    summaries = {each: each.summary() for each in results}
    yield from sections.legs(shown, summaries[shown], units, f", with {shown.strategy}")
    yield sections.limits_side_by_side(summaries)
    yield sections.failures(shown, summaries[shown], f"Failures, with {shown.strategy}")
    cost, heading = worst_case_cost(shown), f"The worst case, with {shown.strategy}"
    yield sections.worst_case(shown, summaries[shown], cost, heading)
    yield sections.powertrain(shown, f"Powertrain, with {shown.strategy}")
    yield sections.masses(results)
    yield sections.segments(shown, summaries[shown], units, f"Segments, with {shown.strategy}")
    yield sections.energy(results)
    yield plots
    yield sections.remarks(warnings_of(results), (note for each in results for note in each.notes))
    yield sections.inputs(document)
