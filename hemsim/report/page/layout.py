"""The blocks that a page is made of, and their HTML.

A page is a list of sections, and a section a list of blocks: a verdict, a table, a picture and so
on. The template `page.html` turns them into HTML, and escapes every text.
"""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from hemsim.report.page import OPENING
from hemsim.report.tables import Row, numeric_columns

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.figure import Figure

Tone = Literal["", "good", "bad", "doubt", "total"]

# The data files hold the rest.
MOST_ROWS = 200
_MOST_LETTERS = 30_000
_UNIT = re.compile(r"(?<=\d) (?!min$)[A-Za-z/]{1,6}$")
Figures = Mapping[str, Callable[[], "Figure"]]

_LARGEST_SVG = 250_000  # bytes; it grows with the steps, which a PNG does not
_CAPTIONS = {
    "profile": "The flight, as it was given.",
    "power": "How each system meets its demand.",
    "soc": "The battery's charge. Under it, for a planner, is the price of its energy: the plan "
    "draws on the battery wherever a MJ saves more fuel than that. The price steps where the "
    "charge meets a limit, and is 0 where no more of it could be used.",
    "fuel": "The fuel that the whole aircraft has used.",
    "strategies": "How each strategy uses the battery, and where in the block it gains or loses.",
    "differences": "The differences at the end of the block. Further left is better.",
    "design": "The result along each key, with the others held at the design's values. Hatching "
    "names the limit that is broken there.",
    "payload-range": "The longest block that leaves the reserves. Each mark names its limit.",
    "sweep": "Runs that break a limit have no value here, since falling short would look like a "
    "saving.",
}


class Tile(NamedTuple):
    value: str
    label: str


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    sentences: Sequence[str] = ()
    tiles: Sequence[Tile] = ()


class Table(NamedTuple):
    """`tones` and `bars` have one entry a row, or none. A bar is a share of its cell's width."""

    header: Row
    rows: Sequence[Row]
    tones: Sequence[Tone] = ()
    bars: Sequence[float] = ()
    below_zero_is_bad: bool = False

    @property
    def numeric(self) -> list[bool]:
        """Here a number may have a unit."""
        bare = [[_UNIT.sub("", cell) for cell in row] for row in self.rows[:MOST_ROWS]]
        return numeric_columns(self.header, bare)


class Facts(NamedTuple):
    lines: Sequence[tuple[str, str]]


class Bullets(NamedTuple):
    lines: Sequence[str]


class Picture(NamedTuple):
    caption: str
    media_type: str
    data: bytes

    @property
    def address(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.data).decode()}"


class Listing(NamedTuple):
    text: str


Block: TypeAlias = Verdict | Table | Facts | Bullets | Picture | Listing | str


class Section(NamedTuple):
    """One with no blocks is left out."""

    heading: str
    blocks: Sequence[Block]


class Page(NamedTuple):
    title: str
    subtitle: str
    sections: Iterable[Section]

    def file(self) -> bytes:
        return (OPENING + self._html(whole=True)).encode(errors="replace")

    def fragment(self) -> str:
        """For a notebook's cell."""
        return self._html(whole=False)

    def _html(self, whole: bool) -> str:
        return _template().render(
            page=self, whole=whole, most_rows=MOST_ROWS, most_letters=_MOST_LETTERS
        )


@cache
def _template() -> Template:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")


class Drawn(NamedTuple):
    files: dict[str, bytes]
    pictures: list[Picture]


def draw(figures: Figures, formats: Sequence[str]) -> Drawn:
    from hemsim.report.plots.style import render

    drawn = Drawn({}, [])
    for name, make in figures.items():
        figure = {name: make()}
        files = render(figure, formats)
        drawn.files.update(files)
        png, svg = files.get(f"{name}.png"), files.get(f"{name}.svg")
        if not png and svg and len(svg) <= _LARGEST_SVG:
            drawn.pictures.append(Picture(_CAPTIONS[name], "image/svg+xml", svg))
        else:
            png = png or render(figure, ["png"])[f"{name}.png"]
            drawn.pictures.append(Picture(_CAPTIONS[name], "image/png", png))
    return drawn
