"""How many digits of a number a reader is shown.

The terminal and the page show the same lines and tables. A function that makes one takes a
`Precision`, and writes each of its numbers through it, so a number is rounded only once.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from hemsim.report.tables import fixed
from hemsim.wording import format_amount, power_unit

# A float holds no more significant digits than this, so a limit of this many changes nothing.
_EVERY_DIGIT = 17
# A whole number of up to this many digits is written without an exponent.
_PLAIN_DIGITS = 12


@dataclass(frozen=True)
class Precision:
    """A limit on significant digits. A number that is asked for with fewer keeps that few."""

    most_digits: int

    def rounded(self, value: float) -> float:
        """Return the value with no more significant digits than the limit."""
        return float(f"{value:.{self.most_digits}g}")

    def significant(self, value: float, digits: int) -> str:
        """Write a number to this many significant digits, with no zeros after its last decimal."""
        if digits > self.most_digits:
            return self._at_limit(value)
        return f"{value:.{digits}g}"

    def fixed(self, value: float, places: int) -> str:
        """Write a number to this many decimal places, unless that would pass the limit."""
        if places > self._most_places(round(value, places)):
            return self._at_limit(value)
        return fixed(value, places)

    def amount(self, value: float, unit: str) -> str:
        """Write a quantity with its unit, to four significant digits or to all its whole ones."""
        return format_amount(self.rounded(value), unit)

    def power(self, watts: float) -> str:
        """Write a power in the unit that suits its size."""
        unit, size = power_unit(watts)
        return self.amount(watts / size, unit)

    def column(self, values: Iterable[float | None], places: int) -> list[str]:
        """Write a table's column with its decimal points in line, and a dash for a missing value.

        Every cell has the places that keep the largest within the limit.
        """
        values = list(values)
        sizes = [abs(each) for each in values if each is not None and math.isfinite(each)]
        largest = round(max(sizes, default=0.0), places)
        if largest:
            places = min(places, self._most_places(largest))
        elif self.most_digits < _EVERY_DIGIT:
            places = min(places, 1)  # A column of zeros has no digits worth showing.
        if places >= 0:
            return [fixed(each, places) for each in values]
        # The largest has more whole digits than the limit, so its last ones become zeros.
        return [self._whole(each) for each in values]

    def _most_places(self, value: float) -> int:
        """Return the decimal places at which a number has as many digits as the limit allows."""
        if value == 0 or not math.isfinite(value):
            return _EVERY_DIGIT
        whole_digits = math.floor(math.log10(abs(value))) + 1
        return self.most_digits - whole_digits

    def _at_limit(self, value: float) -> str:
        return f"{self.rounded(value) + 0.0:.{_PLAIN_DIGITS}g}"

    def _whole(self, value: float | None) -> str:
        if value is not None and self._most_places(value) < 0:
            return self._at_limit(value)
        return fixed(value, 0)


# The terminal shows every digit that is asked for, since its text is pasted and compared.
TERMINAL = Precision(_EVERY_DIGIT)
# The page is read at a glance, and the data files beside it are exact.
PAGE = Precision(4)
