"""A file of cases: each row is a point of a sweep, and each column a key or a label."""

from __future__ import annotations

import difflib
import logging
import math
import re
from collections.abc import Sequence
from functools import cache

from hemsim.errors import InputError, KeyPath, Place, dotted, quoted
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.documents.tree import Text
from hemsim.inputs.sections.mission import MissionKeys
from hemsim.inputs.sections.validation import all_keys, entry_at, homes_of
from hemsim.inputs.tables.headers import Heading, plain_text, squeeze
from hemsim.inputs.tables.sheet import Sheet
from hemsim.inputs.values.fields import Reader
from hemsim.inputs.values.numbers import split_number, tidy, to_float
from hemsim.studies.sweeps.points import Axis, check_key

log = logging.getLogger("hemsim")

# Words that never head a label by themselves. A new key must not join them, or it would stop
# files that use its name for a label from being read.
_RESERVED = frozenset(
    """
    acceleration aircraft aircraft_id alpha_range altitude aspect_ratio atmosphere balance battery
    capacity cas cd0 cl_max climb columns constant correlation_time count cruise demand_bias
    demand_margin demand_noise density descent distance disturbance drag duration eas ecms_price
    efficiency empty_mass eps_abs eps_rel fan final_soc flight fuel fuel_map fuel_mass generator
    gravity groundspeed headwind hold initial_soc interpolation isa_offset k lapse_exponent lift
    linear loss_map mach mass max_charge_power max_discharge_power max_iterations max_takeoff_mass
    motor name oswald paper payload peak_shaving_threshold penalties penalty_update_interval polar
    power_range powertrain quadratic range rate recovery_efficiency replan_interval reserves
    resistance rules sampling seed segments sfc simulation soc_range solver specific_energy
    speed_map speed_range speed_scale start_altitude step table takeoff_mass tas time to tolerance
    topology track turbine voltage waypoints wing_area
    """.split()  # noqa: SIM905
)
_SECTIONS = tuple(name for name in MissionKeys.model_fields if name in _RESERVED)
_UNIT = re.compile(r"\s*[(\[]\s*\d*[^\d\])][^\]]*?[)\]]$")
_TOTAL = re.compile(
    r"(?i)\W*(grand |sub-? ?|gesamt)?"
    r"(tota+l[es]?|sum|summ[ae]|somm[ae]|s[uo]ma|gesamt|итого|合計|合计|Σ)(\W.*)?"
)
_STATISTIC = re.compile(r"(?i)(average|avg|mean|median|min(imum)?|max(imum)?|count)\W*")


def cases_axis(source: Source) -> Axis:
    sheet = Sheet(source, _count_keys, numeric=False)
    if not _count_keys(sheet.headings):
        for name in sheet.names:
            if _is_meant_as_key(key := _key_of(name), ()):
                check_key(key, Place(source.name, sheet.header_line))
        raise _no_key(sheet)
    sheet.read(range(len(sheet.names)))
    sheet.refuse_cut_off()

    keys, labels, columns = [], [], []
    for index, name in enumerate(sheet.names):
        key, cells = _key_of(name), [tidy(cell) for cell in sheet.texts(index)]
        if not key and not any(cells) and "" in keys:
            continue  # several columns left empty as spacing
        if not _is_meant_as_key(key, cells):
            labels.append(key)
            cells = [plain_text(cell).strip() for cell in cells]
        else:
            check_key(key, Place(source.name, sheet.header_line))
            if isinstance(entry := entry_at(key_path(key)), Reader) and entry.numeric:
                unit = sheet.headings[index].unit
                cells = [sheet.with_unit(index, row, unit) for row in range(len(cells))]
            cells = ["\n".join(map(plain_text, cell.split("\n"))) for cell in cells]
        keys.append(key)
        columns.append(cells)
    if len(labels) == len(keys):
        raise _no_key(sheet)

    for name, heading in zip(sheet.names, sheet.headings, strict=True):
        if _key_of(name) in labels and heading.unit and (meant := _nearest_key(heading.name)):
            _warn(sheet, None, f"{quoted(name)} is a label and sets nothing; did you mean {meant}?")
    if sheet.has_unnamed_values:
        _warn(sheet, None, "ignored the values in columns with no heading.")
    rows = _without_totals(sheet, [*zip(*columns, strict=True)], [key in labels for key in keys])
    return Axis(source.name, tuple(keys), rows, tuple(labels))


@cache
def _known() -> dict[str, str]:
    """Every key, by its letters alone."""
    return {squeeze(dotted(key)): dotted(key) for key in all_keys()}


def _count_keys(headings: list[Heading]) -> int:
    return sum(
        any(spelt in _known() for spelt in (re.sub(r"\d", "", each.name), each.name, each.whole))
        for each in headings
    )


def _key_of(heading: str) -> str:
    """Without its unit. A key may be broken over lines or rows, or spelt without its dots."""
    key = _UNIT.sub("", heading).lower().replace(" ", "_")
    if key.startswith(_SECTIONS) or key.partition(".")[0] in MissionKeys.model_fields:
        mended = re.sub(r"_*\._*", ".", key)
        return _known().get(squeeze(key)) or (mended if entry_at(key_path(mended)) else key)
    return key


def _is_meant_as_key(key: str, cells: Sequence[str]) -> bool:
    """If so it has to be one, since a misspelt key must never pass as a label."""
    words = [part for part in key_path(key) if isinstance(part, str) and part]
    if len(words) > 1:  # not 'Flight no.' or 'S.No'
        return any(map(homes_of, words)) or _is_near_a_key(key)
    filled = [cell for cell in cells if cell]
    if key in _RESERVED:
        return not filled or any(
            _could_set(home, cell) for home in homes_of(key) for cell in filled
        )
    if key in MissionKeys.model_fields:
        return any(re.search(r"(?i)^\{.*\}$|\.ya?ml$", cell) for cell in filled)
    return key.startswith(_SECTIONS) and _is_near_a_key(key)


def _is_near_a_key(key: str) -> bool:
    inner = [letters for letters, known in _known().items() if "." in known]
    return bool(difflib.get_close_matches(squeeze(key), inner, cutoff=0.85))


def _could_set(path: KeyPath, cell: str) -> bool:
    """Tells a column `Aircraft` of file names from one of registrations."""
    entry = entry_at(path)
    if entry is None or isinstance(entry, type):
        return bool(re.search(r"(?i)^\{|: |\.(ya?ml|json|txt)$|[/\\].*[/\\]|^null$", cell))
    if entry.numeric:
        return bool(re.match(r"(?i)\[?(fl ?)?[-+.,]?\d", cell))
    try:
        entry.read(Text.at(cell, Place(""), ""))
    except (ValueError, InputError):
        return False
    return True


def _nearest_key(name: str) -> str:
    repeating = ("reference.", "actual.", "worst_case.")
    own = (each for each in _known().items() if not each[1].startswith(repeating))
    endings = [known for letters, known in own if name and letters.endswith(name)]
    return endings[0] if len(endings) == 1 else ""


def _no_key(sheet: Sheet) -> InputError:
    meant = next(
        filter(None, (_nearest_key(each.name) for each in sheet.headings if each.unit)), ""
    )
    return sheet.error(
        "no column is a key, so every case would be the same flight; expected a heading such as "
        f"{meant or 'powertrain.battery.mass'}, and found {', '.join(sheet.names)[:200]}"
    )


def _without_totals(
    sheet: Sheet, rows: list[tuple[str, ...]], is_label: list[bool]
) -> list[tuple[str, ...]]:
    """300 may well follow 100 and 200, so a total must also be called one, or have no name."""
    kept: list[tuple[str, ...]] = []
    group = 0  # where the rows after the last subtotal start
    for index, row in enumerate(rows):
        is_last = index == len(rows) - 1
        named = any(_TOTAL.fullmatch(cell) for cell in row)
        unnamed = is_last and len(kept) > 1 and any(is_label) and _is_unnamed(row, kept, is_label)
        if group and group == len(kept) and any(_STATISTIC.fullmatch(cell) for cell in row):
            _warn(sheet, index, "left out this row, which goes with the total above it.")
        elif (named or unnamed) and any(
            _is_sum(row, above, is_label) for above in (kept, kept[group:], rows[:index])
        ):
            _warn(sheet, index, "left out this row, which is the sum of those above it.")
            group = len(kept)
        else:
            if named and any(_amount(cell) for cell in row):
                _warn(sheet, index, "flew this row as a case, since it is not the sum of others.")
            elif is_last and len(kept) > 2 and _is_sum(row, kept, is_label):
                _warn(sheet, index, "flew this row as a case; remove it if it is a total.")
            kept.append(row)
    return kept


def _is_unnamed(row: tuple[str, ...], above: list[tuple[str, ...]], is_label: list[bool]) -> bool:
    columns = [column for column, label in enumerate(is_label) if label]
    return not any(row[column] for column in columns) and any(
        all(each[column] for each in above) for column in columns
    )


def _is_sum(row: tuple[str, ...], above: list[tuple[str, ...]], is_label: list[bool]) -> bool:
    """In any one key, to within rounding. People total some columns and average others."""
    return any(
        math.isclose(_amount(cell), sum(_amount(each[column]) for each in above), rel_tol=2e-3)
        for column, cell in enumerate(row)
        if _amount(cell) and not is_label[column]
    )


def _amount(cell: str) -> float:
    try:
        return to_float(split_number(cell)[0] or "0")
    except ValueError:
        return 0.0


def _warn(sheet: Sheet, row: int | None, text: str) -> None:
    line = sheet.header_line if row is None else sheet.lines[row]
    log.warning("Warning: %s: %s", Place(sheet.source.name, line), text)
