"""The pages of a design and of a payload-range diagram."""

from __future__ import annotations

from collections.abc import Sequence

from hemsim.report import design_text
from hemsim.report.labels import figure_title, objective_of
from hemsim.report.page import sections
from hemsim.report.page.flight import TONES, flight_page, saving, tiles
from hemsim.report.page.layout import Block, Page, Picture, Section, Table, Tile, Verdict
from hemsim.report.units import Units
from hemsim.studies.comparison import Compared
from hemsim.studies.design.payload_range import PayloadRange, Reach
from hemsim.studies.design.sizing import Design
from hemsim.wording import format_amount


def design_page(
    design: Design, against: Compared | None, pictures: Sequence[Picture], units: Units
) -> Page:
    lead = _design_lead(design, against, units)
    page = flight_page(design.result, against, design.document, pictures, units, lead)
    return page._replace(subtitle=_goal(design))


def design_glance(design: Design, units: Units) -> Page:
    """What a notebook shows."""
    parts = [Section("", _design_lead(design, design.compared, units))]
    parts += [sections.remarks(design.result.warnings, ())] * bool(design.result.warnings)
    return Page(design.result.mission.name, _goal(design), parts)


def _goal(design: Design) -> str:
    sense = "greatest" if design.maximize else "least"
    goal = f"Sized for the {sense} {figure_title(design.objective.name, capital=False)}"
    required = ", ".join(each.text for each in design.requirements)
    return goal + f", with {required}" * bool(required)


def _design_lead(design: Design, against: Compared | None, units: Units) -> list[Block]:
    result, said = design.result, [design_text.verdict(design)]
    if design.broken:
        verdict = Verdict("bad", said[0], ["The rest is of the nearest one.", *design.broken])
    else:
        if against and against.saving_percent is not None:
            word = objective_of(result.mission).word
            said.insert(0, f"It {saving(against.saving_percent, word, against.baseline)}.")
        elif against:
            said.insert(0, f"No saving is shown, since {against.no_saving_reason}")
        if design.status == "not_converged":
            said.append("Its flight's plan is not proved either: see the warnings.")
        name = figure_title(design.objective.name, capital=False)
        amount = design_text.objective_amount(design, units, design.objective_value, 5)
        headline = f"The {'greatest' if design.maximize else 'least'} {name} found is {amount}."
        figures = tiles(result, result.summary(), against)
        verdict = Verdict(TONES[design.status], headline, said, figures)
    notes = [f"Note: {text}" for text in design.notes]
    tables = design_text.values_table(design, units), design_text.binding_table(design, units)
    return [verdict, *(Table(*each) for each in tables if each[1]), *notes]


def range_page(found: PayloadRange, pictures: Sequence[Picture], units: Units) -> Page:
    page = range_glance(found, units)
    verdict, limits, *_ = page.sections
    warnings, notes = (
        (*found.mission.cautions, *found.warnings),
        (*found.mission.notes, *found.notes),
    )
    rest = Section("Plots", pictures), sections.remarks(warnings, notes)
    return page._replace(sections=[verdict, limits, *rest, sections.inputs(found.document)])


def range_glance(found: PayloadRange, units: Units) -> Page:
    """What a notebook shows."""
    tones = [TONES[row.status] for row in (*found.points, *found.reference)]
    parts = [
        Section("", [_range_verdict(found, units)]),
        Section(
            "Ranges, and the limit on each", [Table(*design_text.range_table(found, units), tones)]
        ),
        *[sections.remarks(found.warnings, found.notes)] * bool(found.warnings or found.notes),
    ]
    return Page(found.mission.name, "The longest range at each payload", parts)


def _range_verdict(found: PayloadRange, units: Units) -> Verdict:
    def reach(row: Reach) -> str:
        return format_amount((row.range_km or 0.0) * 1e3 / units.distance.size, units.distance.unit)

    def load(row: Reach) -> str:
        return (
            f"{format_amount(row.payload_kg, 'kg')} of payload" if row.payload_kg else "no payload"
        )

    flown = [row for row in found.points if row.range_km is not None]
    if not flown:
        return Verdict(
            "bad", "No range can be flown, even empty.", [f"See {found.points[-1].key}."]
        )
    first, full = flown[0], found.points[0]
    said = [f"The limit there is {first.limit_name.lower()} ({first.key})."]
    if first is not full:
        said.append(f"It cannot fly any range with the mission's {load(full)}.")
    if found.status == "not_converged":
        said.append("Some flights' plans are not proved, so their ranges may be short.")
    figures = [
        Tile(reach(row), f"{whose} {load(row)}")
        for whose, rows in (("With", flown), ("The reference, with", found.reference))
        for row in dict.fromkeys((*rows[:1], *rows[-1:]))
        if row.range_km is not None
    ]
    tone = TONES[found.status] if first is full else "doubt"
    return Verdict(tone, f"It flies {reach(first)} with {load(first)}.", said, figures)
