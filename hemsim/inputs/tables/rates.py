"""Rates of discharge as labels spell them: 0.5C, C/2, 1/2C, 0_5C, 0.5It or 1,600 mA."""

from __future__ import annotations

import math
import re
import unicodedata

from hemsim.errors import Caution, quoted
from hemsim.inputs.values.numbers import readings

RATE = re.compile(
    r"""(?<![^\W_])(?<![.,])  # not the end of a word or of a number
    (?: (?P<multiple>\d(?=C/\d(?![\d.,])))?[Cc]\ ?[/_]\ ?(?P<parts>\d+(?:\.\d+)?)
        (?!\ ?(?:°|deg|m?A|V))
      | (?P<size>\d+(?:[_p]\d+|(?<=0)-\d+|[ ']\d{3}(?=\ ?mA))|\d*[.,]?\d+)
        (?:\ ?/\ ?(?P<divisor>[1-9]\d*)(?<![.,]\d/\d))?
        \ ?(?P<unit>m?A|[Cc]|CA|CmA|C5A|It\ ?A|It)
    )(?![^\W_])(?![.,]\d)""",
    re.VERBOSE,
)
# The number of a cell or of a test, which an underscore does not join to the rate after it.
_NUMBERED = re.compile(r"(?i)(cell|test|run|sample|cycle|ch|no)[ _]?[1-9]\d*_(?=\d)")


def current_in(text: str, one_c: float | None, notes: list[str]) -> float | None:
    """Return the current in A that a label gives, or None if it gives none or several.

    `one_c` is the current of 1 C. Where that is unknown, a C-rate gives NaN.
    """
    plain = unicodedata.normalize("NFKC", text).replace("⁄", "/")  # as in ½C
    found = list(RATE.finditer(_NUMBERED.sub("", plain)))
    in_amperes = [each for each in found if each["unit"] in ("A", "mA")]
    found = in_amperes or found  # of a label such as '0.2C (0.64A)', that part is the surer
    if len(found) != 1:
        return None
    rate = found[0]
    scale = {"A": 1.0, "mA": 1e-3}.get(rate["unit"], one_c or math.nan)
    divisor = float(rate["parts"] or rate["divisor"] or 1)
    written = rate["size"] or rate["multiple"] or "1"
    sizes = set(readings(re.sub("[_p-]", ".", written)).values())
    if not divisor or not any(sizes):
        return None
    # 1,600 may be 1.6 or 1600. A test is run at the one that is nearer to 1 C.
    size = min(sizes, key=lambda each: abs(math.log(each * scale / (one_c or 1.0))))
    if len(sizes) > 1 or re.search("[_p-]", written):
        note = f"read {quoted(text)} as {size:g} {rate['unit']}."
        notes.append(Caution(note) if re.match(r"[1-9]\d*_", written) else note)
    return size / divisor * scale
