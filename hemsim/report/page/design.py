"""The pages of a design and of a payload-range diagram."""

from __future__ import annotations

from collections.abc import Sequence

from hemsim.errors import quoted
from hemsim.report import design_text
from hemsim.report.labels import figure_title, objective_of
from hemsim.report.page import sections
from hemsim.report.page.flight import (
    TONES,
    flight_details,
    saving,
    telling_plot,
    tiles,
    warnings_beside,
)
from hemsim.report.page.layout import Block, Page, Picture, Section, Table, Tile, Verdict
from hemsim.report.precision import PAGE
from hemsim.report.units import Units
from hemsim.simulation.not_checked import not_checked
from hemsim.studies.comparison import Compared
from hemsim.studies.design.payload_range import PayloadRange, Reach
from hemsim.studies.design.sizing import Design


def design_page(
    design: Design,
    against: Compared | None,
    along_keys: Sequence[Picture],
    pictures: Sequence[Sequence[Picture]],
    units: Units,
) -> Page:
    """The design, and then each mission's flight, with its `pictures`.

    `against` is the first mission's baseline. Of several missions, each shows one picture.
    """
    parts, several = _design_lead(design, against, along_keys, units), len(design.missions) > 1
    baselines = [against, *(each.compared for each in design.missions[1:])]
    for flown, base, drawn in zip(design.missions, baselines, pictures, strict=True):
        details = [*flight_details(flown.result, base, units), Section("More plots", drawn)]
        if several:
            picture, _ = sections.lead_picture(drawn, telling_plot(flown.result))
            details[:] = Section("Plot", picture.blocks), *details[:-1]
        parts += sections.named(flown.name * several, details)
    warnings = design.warnings if several else warnings_beside(design.result, against)
    parts.append(sections.remarks(warnings, design.flight_notes))
    for flown in design.missions:
        parts += sections.named(flown.name * several, [sections.inputs(flown.document)])
    return Page(_title(design), _goal(design), parts)


def design_glance(design: Design, units: Units) -> Page:
    """What a notebook shows."""
    parts = _design_lead(design, design.compared, (), units)
    parts += [sections.remarks(design.warnings, ())] * bool(design.warnings)
    return Page(_title(design), _goal(design), parts)


def _title(design: Design) -> str:
    return ", ".join(each.name for each in design.missions)


def _goal(design: Design) -> str:
    sense = "greatest" if design.maximize else "least"
    goal = f"Sized for the {sense} {figure_title(design.objective.name, capital=False)}"
    required = ", ".join(each.text for each in design.requirements)
    return goal + f", with {required}" * bool(required)


def _design_lead(
    design: Design, against: Compared | None, picture: Sequence[Block], units: Units
) -> list[Section]:
    result, verdict = design.result, _design_verdict(design, against, units)
    blocks: list[Block] = [Table(*each) for each in design_text.design_tables(design, units, PAGE)]
    blocks += sections.per_system(design.values, result.mission)
    return [
        Section("", [verdict]),
        sections.not_checked(design_text.not_checked_anywhere(design)),
        Section("", picture),
        Section("The design", [*blocks, *(f"Note: {text}" for text in design.notes)]),
    ]


def _design_verdict(design: Design, against: Compared | None, units: Units) -> Verdict:
    """Its saving and its tiles are those of the first mission."""
    result, said = design.result, [design_text.verdict(design)]
    if design.broken:
        return Verdict("bad", said[0], ["The rest is of the nearest one.", *design.broken])
    several = len(design.missions) > 1
    subject = f"On {quoted(design.missions[0].name)}, it" if several else "It"
    if against and against.saving_percent is not None:
        word = objective_of(result.mission).word
        said.insert(0, f"{subject} {saving(against.saving_percent, word, against.baseline)}.")
    elif against:
        said.insert(0, f"No saving is shown, since {against.no_saving_reason}")
    if design.status == "not_converged":
        said.append("Its flight's plan is not proved either: see the warnings.")
    name = figure_title(design.objective.name, capital=False)
    if design.objective.index is None and sum(each.weight > 0 for each in design.missions) > 1:
        name = f"weighted mean {name}"
    if several:
        said.append("It flies every mission. The figures below are those of the first.")
    amount = design_text.objective_amount(design, units, design.objective_value, 4)
    headline = f"The {'greatest' if design.maximize else 'least'} {name} found is {amount}."
    return Verdict(TONES[design.status], headline, said, tiles(result, result.summary(), against))


def range_page(found: PayloadRange, pictures: Sequence[Picture], units: Units) -> Page:
    page = range_glance(found, units)
    verdict, unchecked, limits, *_ = page.sections
    warnings, notes = (
        (*found.mission.cautions, *found.warnings),
        (*found.mission.notes, *found.notes),
    )
    rest = limits, sections.remarks(warnings, notes), sections.inputs(found.document)
    return page._replace(sections=[verdict, unchecked, Section("", pictures), *rest])


def range_glance(found: PayloadRange, units: Units) -> Page:
    """What a notebook shows."""
    tones = [TONES[row.status] for row in (*found.points, *found.reference)]
    parts = [
        Section("", [_range_verdict(found, units)]),
        sections.not_checked(not_checked(found.mission)),
        Section(
            "Ranges, and the limit on each",
            [Table(*design_text.range_table(found, units, PAGE), tones)],
        ),
        *[sections.remarks(found.warnings, found.notes)] * bool(found.warnings or found.notes),
    ]
    return Page(found.mission.name, "The longest range at each payload", parts)


def _range_verdict(found: PayloadRange, units: Units) -> Verdict:
    def reach(row: Reach) -> str:
        return PAGE.amount((row.range_km or 0.0) * 1e3 / units.distance.size, units.distance.unit)

    def load(row: Reach) -> str:
        return f"{PAGE.amount(row.payload_kg, 'kg')} of payload" if row.payload_kg else "no payload"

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
