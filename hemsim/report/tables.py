"""Numbers as text, and rows of text as a terminal table or as Markdown."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence

Row = Sequence[str]

# A number, or two as in "3 of 40" and "2.6 to 19.9".
_NUMERIC = re.compile(r"[-+\d.,e×% ±]*|[-\d.]+ (of|to) [-\d.]+")


def fixed(value: float | None, places: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{round(value, places) + 0.0:.{places}f}"


def signed(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:+.{places}f}"


def places_for(*values: float | None, figures: int = 6) -> int:
    """Decimal places that show the largest of a column to about this many figures."""
    largest = max((abs(each) for each in values if each and math.isfinite(each)), default=1.0)
    return min(max(figures - 1 - math.floor(math.log10(largest)), 1), 9)


def four_digits(value: float) -> str:
    """To four significant digits, with no exponent and no zeros after the last decimal."""
    return f"{float(f'{value:.4g}') + 0.0:.12g}"


def numeric_columns(header: Row, rows: Sequence[Row]) -> list[bool]:
    return [all(_NUMERIC.fullmatch(row[index]) for row in rows) for index in range(len(header))]


def terminal_table(header: Row, rows: Sequence[Row]) -> str:
    """Never wrapped or shortened, so that every digit survives a narrow window or a pipe."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title, numeric in zip(header, numeric_columns(header, rows), strict=True):
        table.add_column(Text(title), justify="right" if numeric else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    stream = io.StringIO()
    Console(file=stream, width=100_000, color_system=None, force_terminal=False).print(table)
    return "".join(
        line.rstrip().replace("─", "-") + "\n" for line in stream.getvalue().splitlines()
    )


def markdown_text(text: str) -> str:
    return re.sub(r"([\\|`*\[\]<>$~&]|(?<!\w)_|_(?!\w)|^#)", r"\\\1", text)


def markdown_table(header: Row, rows: Sequence[Row]) -> str:
    def line(cells: Row) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |\n"

    rule = ["---:" if numeric else "---" for numeric in numeric_columns(header, rows)]
    return "".join(map(line, (header, rule, *rows)))
