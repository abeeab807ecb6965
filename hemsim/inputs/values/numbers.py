"""Numbers as people type them, read only where they mean one thing."""

from __future__ import annotations

import math
import re

from hemsim.errors import quoted

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)
_TYPOGRAPHY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
_NUMBER = re.compile(r"[-+]?(?:\d(?:[\d.,]|[ _'](?=\d{3}(?!\d)))*|[.,]\d+)(?:[eE][-+]?\d+)?", re.A)
_SPELLINGS = {
    ".": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d+)?(?:[eE][-+]?\d+)?"),
}
_LONGEST = 100


def tidy(text: str) -> str:
    """Plain spaces and signs, in place of those that word processors put in."""
    return text.translate(_TYPOGRAPHY).strip()


def split_number(text: str) -> tuple[str, str]:
    """The leading number, which may be empty, and the rest."""
    found = _NUMBER.match(text) if len(text) <= _LONGEST else None
    return (found[0], text[found.end() :].strip()) if found else ("", text)


def level_in_feet(text: str) -> str:
    """`FL250` as a number and its unit. Any other text stays as it is."""
    return re.sub(r"(?i)^FL ?(\d+)$", r"\g<1>00 ft", text)


def readings(number: str) -> dict[str, float]:
    """The value under each decimal mark with which this is a well-formed number."""
    bare = re.sub("[ _']", "", number)
    found = {}
    for mark, pattern in _SPELLINGS.items():
        thousands = "," if mark == "." else "."
        if pattern.fullmatch(bare) and (bare == number or thousands not in bare):
            found[mark] = float(bare.replace(thousands, "").replace(",", "."))
    return found


def to_float(number: str) -> float:
    """A lone point is a decimal point, as in YAML. A lone comma must leave no doubt."""
    found = readings(number)
    if not found:
        raise ValueError(f"{quoted(number)} is not a number")
    if "," in number and len(found) == 2:
        raise ValueError(
            f"the comma in {quoted(number)} could mark thousands or decimals; "
            f"write {found['.']:.12g} or {found[',']:.12g}"
        )
    value = found.get(".", found.get(",", math.nan))
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number, not {quoted(number)}")
    return value
