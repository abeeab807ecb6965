"""A column's heading as a name and a unit: `altitude_ft`, `Altitude (ft)`, `TAS [m/s]`."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hemsim.inputs.values import units
from hemsim.model.arrays import Array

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
    (units.TIME, "d"): "days",
    (units.TIME, "100ns"): "hectonanoseconds",  # the ticks of Windows and .NET
    (units.CHARGE, "ah"): "Ah",
    (units.CHARGE, "mah"): "mAh",
    (units.TEMPERATURE, "degr"): "degF",
    (units.TORQUE, "nm"): "N m",
    (units.TORQUE, "knm"): "kJ",
    **{(units.TORQUE, text): "lbf ft" for text in ("ftlb", "ftlbs", "ftlbf", "lbft", "lbfft")},
    **{(units.SHAFT_SPEED, text): "rpm" for text in ("1min", "min1", "rmin", "revmin")},
}
# Headings that name both a quantity and its unit.
_SELF_NAMED = {
    **{name: name for name in ("rpm", "shp", "bhp", "amps", "volts", "ah", "mah")},
    **dict.fromkeys(("ktas", "kcas", "kias", "keas"), "kt"),
    **{"amphr": "Ah", "mamphr": "mAh", "mamps": "mA", "watthr": "Wh"},  # as a Maccor has them
}
# A scale of temperature, with its degree sign in any code page.
_SCALE = re.compile(r"(?:deg(?:rees?)?|[oøºâ]*)(?=c$|f$|k$|celsius|fahrenheit|kelvin)(.)\w*")
_NAME_AND_SCALE = re.compile(
    r"(?i)(.*?(?:temp(?:erature)?|^[os]at)|(?:.*temp.*?|t(?:[\W_\d].*?)??)(?=[\W_]))[\W_]*"
    r"((?:deg(?:rees?)?[\W_]*)?(?:[cfk]|celsius|fahrenheit|kelvin))"
)
# The units that are offered for a column with none.
_OFFERS: dict[units.Kind, str] = {
    units.TIME: "s,min,h,ms,microseconds,100 ns,days",
    units.ALTITUDE: "ft,m",
    units.SPEED: "kt,m/s,km/h,mph",
    units.TEMPERATURE: "degC,degF,K",
    units.ABSOLUTE_TEMPERATURE: "degC,degF,K",
    units.POWER: "kW,hp,W,MW",
    units.VOLTAGE: "mV,V",
    units.CURRENT: "A,mA",
    units.CHARGE: "Ah,mAh",
    units.RESISTANCE: "mohm,ohm",
}


class Heading(NamedTuple):
    """A heading as it is written, the lower-case letters and digits of its name, and its unit."""

    text: str
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> Heading:
        text = text.strip()[:200]
        whole = squeeze(text)
        groups = [(found, _inside(found[1])) for found in _BRACKETS.finditer(text)][::-1]
        for found, parts in groups:
            for unit in filter(is_unit, parts):
                return cls(text, squeeze(text[: found.start()] + text[found.end() :]), unit)
        if groups and groups[0][0].end() == len(text):
            found, parts = groups[0]
            rest = cls.of(text[: found.start()])
            if parts:  # most likely a unit that is unknown
                return cls(text, rest.whole, ", ".join(parts))
            return rest._replace(text=text)
        if whole in _SELF_NAMED:
            return cls(text, whole, _SELF_NAMED[whole])
        for gap in re.finditer(r"(?i)[\s_,/#-]+(?:in[\s_]+)?", text):
            # The longest ending that is a unit: fuel_flow_kg_s ends in kg/s.
            ending = re.sub(r"(?i)[\s_-]+(?:per[\s_]+)?", "/", text[gap.end() :])
            if gap.start() and is_unit(ending):
                return cls(text, squeeze(text[: gap.start()]), ending)
        with_scale = _NAME_AND_SCALE.fullmatch(text)
        if with_scale:
            return cls(text, squeeze(with_scale[1]), with_scale[2])
        joined = re.fullmatch(r"(?i)(.+?)(ft|feet|kts?|rpm|[km]w)|(.*[a-z])((?-i:[SM]))", text)
        if joined and (joined[1] or not text.isupper()):
            return cls(text, squeeze(joined[1] or joined[3]), joined[2] or joined[4])
        return cls(text, whole, "")

    @property
    def whole(self) -> str:
        """The lower-case letters and digits of both its name and its unit."""
        return squeeze(self.text)

    def has_unit(self, text: str) -> bool:
        """Return whether `text` spells this heading's own unit."""
        return _unit(text) is not None and _unit(text) == _unit(self.unit)

    def measures_other(self, kind: units.Kind) -> bool:
        """Return whether its unit is known and is not of this kind, as in `speed [rpm]`."""
        if kind is units.TIME and self.name.startswith("time"):
            return False  # what follows may be a time zone, as in `Time (L)`
        return is_unit(self.unit) and self.factor(kind) is None

    def factor(self, kind: units.Kind) -> float | None:
        """Return what turns the column into SI units, or None if its unit is not of this kind."""
        unit = _unit(_spelt_for(kind, self.unit))
        return unit.factor if unit and unit.dimension == kind.dimension else None

    def to_si(self, numbers: Array, kind: units.Kind) -> Array:
        """Return the column's numbers in SI units. Its unit must be of this kind."""
        factor = self.factor(kind)
        assert factor
        if kind is units.ABSOLUTE_TEMPERATURE:
            return numbers * factor + units.scale_zero(_spelt_for(kind, self.unit))
        if kind is units.TIME and factor == units.DAY:
            return np.round(numbers * factor, 3)  # a spreadsheet keeps no more digits
        return numbers * factor


def unit_offers(kind: units.Kind, numbers: Array) -> dict[str, str]:
    """Return the usual units of a kind, each with what it would make of the column.

    Those of a clock start with the one in which it would last nearest to half an hour.
    """
    known = numbers[np.isfinite(numbers)]
    usual = _OFFERS.get(kind, kind.unit).split(",")
    values = {unit: Heading("", "", unit).to_si(known, kind) for unit in usual}
    if len(known) and kind is units.TIME:
        usual.sort(key=lambda unit: abs(np.log((np.ptp(values[unit]) or 1.0) / 1800)))
        return {unit: f" ({lasts(values[unit])})" for unit in usual}
    if len(known) and kind in (units.ALTITUDE, units.SPEED):
        shown = "m" if kind is units.ALTITUDE else "m/s"
        return {at: f" ({values[at].min():.0f} to {values[at].max():.0f} {shown})" for at in usual}
    return dict.fromkeys(usual, "")


def lasts(seconds: Array) -> str:
    """Say how long a clock runs."""
    known = seconds[np.isfinite(seconds)]
    span = np.ptp(known) if len(known) else 0.0
    lengths = (units.DAY, "days"), (3600, "h"), (60, "min")
    size, unit = next((each for each in lengths if span >= 2 * each[0]), (1, "s"))
    return f"it lasts {span / size:.3g} {unit}"


@lru_cache(maxsize=1024)
def _spelt_for(kind: units.Kind, unit: str) -> str:
    """Return a unit as the vocabulary spells it, given what its column measures."""
    scale = _SCALE.fullmatch(squeeze(unit))
    if scale and kind.dimension == units.TEMPERATURE.dimension:
        return "K" if scale[1] == "k" else f"deg{scale[1]}"
    return _SPELLINGS.get((kind, squeeze(unit)), unit)


def _inside(brackets: str) -> list[str]:
    parts = (_AROUND_UNIT.sub("", part.strip()) for part in re.split("[,;]", brackets))
    return [part for part in parts if not _NO_UNIT.fullmatch(part)]


def plain_text(text: str) -> str:
    """Users' text with nothing that a terminal would obey, or that XML forbids."""
    return _CONTROLS.sub(lambda found: " " if found[0].isspace() else "", text)


@lru_cache(maxsize=1024)
def squeeze(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def is_unit(text: str) -> bool:
    bare = text.strip("[]() ")
    is_value = re.match(r"(?!1 ?/[^\W\d])\W*\d", bare)  # such as '1 kg' and '-5', but not '1/min'
    is_word = re.match(r"(?i)$|in\b|day$", bare)  # as in `power in/kW` and `time of day`
    return not is_word and not is_value and _unit(text.strip("[]")) is not None


@lru_cache(maxsize=1024)
def _unit(text: str) -> units.Unit | None:
    # Headings get lower-cased wholesale, so `mw` says nothing of milli. `mW` does, and is refused.
    text = re.sub(r"\bm(?=w\b|j\b|wh\b)", "M", text)
    text = text.replace("MOHM", "mohm")  # and upper-cased wholesale
    text = re.sub(r"(?i)\b(us|imp)\.? ?gal(lon)?s?\b", r"\1gal", text)
    try:
        return units.parse_unit(text)
    except ValueError:
        return None
