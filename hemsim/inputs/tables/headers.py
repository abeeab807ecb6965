"""A column's heading as a name and a unit: `altitude_ft`, `Altitude (ft)`, `TAS [m/s]`."""

from __future__ import annotations

import re
from typing import NamedTuple

from hemsim.inputs.values import units

_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# Words that share a unit's brackets: a variable's role in a deck, and an altitude's datum.
_NO_UNIT = re.compile(r"(?i)(in|out)put|unitless|dimensionless|")
_AROUND_UNIT = re.compile(r"(?i)^in | (a?msl|baro|wgs(-?84)?|gps)$")
# Terminal escape sequences, control characters, and the marks that reverse the order of text.
_CONTROLS = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)"
    r"|[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]"
)
# Spellings that mean something else, or nothing, in a column of another kind.
_SPELLINGS = {
    (units.SPEED, "ms"): "m/s",
    (units.TEMPERATURE, "c"): "degC",
    (units.TEMPERATURE, "f"): "degF",
    (units.TEMPERATURE, "degr"): "degF",
    (units.TORQUE, "nm"): "N m",
    (units.TORQUE, "knm"): "kJ",
    **{(units.TORQUE, text): "lbf ft" for text in ("ftlb", "ftlbs", "ftlbf", "lbft", "lbfft")},
    **{(units.SHAFT_SPEED, text): "rpm" for text in ("1min", "min1", "rmin", "revmin")},
}


class Heading(NamedTuple):
    """`whole` and `name` keep only lower-case letters and digits, with and without the unit."""

    whole: str
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> Heading:
        text = text.strip()[:200]
        whole = squeeze(text)
        groups = [(found, _inside(found[1])) for found in _BRACKETS.finditer(text)][::-1]
        for found, parts in groups:
            if unit := next(filter(is_unit, parts), ""):
                return cls(whole, squeeze(text[: found.start()] + text[found.end() :]), unit)
        if groups and groups[0][0].end() == len(text):
            found, parts = groups[0]
            rest = cls.of(text[: found.start()])
            if parts:  # most likely a unit that is unknown
                return cls(whole, rest.whole, ", ".join(parts))
            return rest._replace(whole=whole)
        for gap in re.finditer(r"(?i)[\s_,/-]+(?:in[\s_]+)?", text):
            # The longest ending that is a unit: fuel_flow_kg_s ends in kg/s.
            ending = re.sub(r"(?i)[\s_-]+(?:per[\s_]+)?", "/", text[gap.end() :])
            if gap.start() and is_unit(ending):
                return cls(whole, squeeze(text[: gap.start()]), ending)
        if whole in ("rpm", "shp", "bhp"):  # units that name their quantity too
            return cls(whole, whole, whole)
        joined = re.fullmatch(r"(?i)(.+?)(ft|feet|kts?|rpm|[km]w)|(.*[a-z])((?-i:[SM]))", text)
        if joined and (joined[1] or not text.isupper()):
            return cls(whole, squeeze(joined[1] or joined[3]), joined[2] or joined[4])
        return cls(whole, whole, "")

    def has_unit(self, text: str) -> bool:
        """Whether `text` spells this heading's own unit."""
        return _unit(text) is not None and _unit(text) == _unit(self.unit)

    def measures_other(self, kind: units.Kind) -> bool:
        """Whether its unit is known and is not of this kind, as in `speed [rpm]`."""
        return is_unit(self.unit) and self.factor(kind) is None

    def factor(self, kind: units.Kind) -> float | None:
        """What turns the column into SI units, or None if it is not in a unit of this kind."""
        unit = _unit(_SPELLINGS.get((kind, squeeze(self.unit)), self.unit))
        return unit.factor if unit and unit.dimension == kind.dimension else None


def _inside(brackets: str) -> list[str]:
    parts = (_AROUND_UNIT.sub("", part.strip()) for part in re.split("[,;]", brackets))
    return [part for part in parts if not _NO_UNIT.fullmatch(part)]


def plain_text(text: str) -> str:
    """Users' text with nothing that a terminal would obey, or that XML forbids."""
    return _CONTROLS.sub(lambda found: " " if found[0].isspace() else "", text)


def squeeze(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def is_unit(text: str) -> bool:
    bare = text.strip("[]() ")
    is_value = re.match(r"(?!1 ?/[^\W\d])\W*\d", bare)  # such as '1 kg' and '-5', but not '1/min'
    is_word = bare.lower() in ("", "in")  # `power in` is an input, and is not in inches
    return not is_word and not is_value and _unit(text.strip("[]")) is not None


def _unit(text: str) -> units.Unit | None:
    # Headings get lower-cased wholesale, so `mw` says nothing of milli. `mW` does, and is refused.
    text = re.sub(r"\bm(?=w\b|j\b|wh\b)", "M", text)
    text = text.replace("MOHM", "mohm")  # and upper-cased wholesale
    text = re.sub(r"(?i)\b(us|imp)\.? ?gal(lon)?s?\b", r"\1gal", text)
    try:
        return units.parse_unit(text)
    except ValueError:
        return None
