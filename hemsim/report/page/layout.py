"""The blocks that a page is made of, and their HTML.

A page is a list of sections, and a section a list of blocks: a verdict, a table, a picture and so
on. The template `page.html` turns them into HTML, and escapes every text.
"""

from __future__ import annotations

import base64
import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from hemsim.report.page import OPENING
from hemsim.report.tables import Row, numeric_columns
from hemsim.stages.compiling import PACKAGE_DIGEST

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
    "soc": "The battery's true charge, and what any failures or worst case need of it. Under it, "
    "for a planner, is the price of its energy: the plan draws on the battery wherever a MJ saves "
    "more fuel than that. The price steps where the charge meets a limit, and is 0 where no more "
    "could be used.",
    "battery": "What is asked of the cells, against their limits.",
    "fuel": "The fuel that the whole aircraft has used.",
    "strategies": "How each strategy uses the battery, and where it gains or loses.",
    "differences": "The differences over the block, or over all the legs of a day. Further left is "
    "better.",
    "design": "The result along each key, with the others held at the design's values. Grey is "
    "where a limit is broken, and the first to break on each side is named above it.",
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
    """A table whose cells are already written, to the page's precision.

    `tones` and `bars` have one entry a row, or none. A bar is a share of its cell's width.
    """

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


class Keyed(NamedTuple):
    """Things in plain words, each beside its key in the mission file."""

    lines: Sequence[tuple[str, str]]


class Remarks(NamedTuple):
    warnings: Sequence[str]
    notes: Sequence[str]


class Picture(NamedTuple):
    name: str
    caption: str
    media_type: str
    data: bytes

    @property
    def address(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.data).decode()}"


class Listing(NamedTuple):
    text: str


Block: TypeAlias = Verdict | Table | Facts | Keyed | Remarks | Picture | Listing | str


class Section(NamedTuple):
    """One with no blocks is left out."""

    heading: str
    blocks: Sequence[Block]


class Page(NamedTuple):
    title: str
    subtitle: str
    sections: Sequence[Section]

    def file(self, command: str) -> bytes:
        """It ends with the `command` that makes it again, and then the inputs."""
        inputs = [each for each in self.sections if each.heading.lower().endswith("inputs")]
        made = Section("To make this again", [f"With {_version()}:", Listing(command)])
        rest = [each for each in self.sections if each not in inputs]
        page = Page(self.title, f"{self.subtitle} · {_version()}", [*rest, made, *inputs])
        return (OPENING + page._html(whole=True)).encode(errors="replace")

    @property
    def warning_count(self) -> int:
        """They come late on the page, so the first verdict points to them."""
        blocks = (block for section in self.sections for block in section.blocks)
        return sum(len(block.warnings) for block in blocks if isinstance(block, Remarks))

    def fragment(self) -> str:
        """For a notebook's cell."""
        return self._html(whole=False)

    def _html(self, whole: bool) -> str:
        return _template().render(
            page=self, whole=whole, most_rows=MOST_ROWS, most_letters=_MOST_LETTERS
        )


@cache
def _version() -> str:
    """With a digest of the code, since results may change while the version number stands."""
    from importlib import metadata

    number = "of no known version"
    with contextlib.suppress(metadata.PackageNotFoundError):
        number = metadata.version("hemsim")
    return f"hemsim {number} (build {PACKAGE_DIGEST[:8]})"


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
        caption = str(figure[name].get_label()) or _CAPTIONS[name]
        png, svg = files.get(f"{name}.png"), files.get(f"{name}.svg")
        if not png and svg and len(svg) <= _LARGEST_SVG:
            drawn.pictures.append(Picture(name, caption, "image/svg+xml", svg))
        else:
            png = png or render(figure, ["png"])[f"{name}.png"]
            drawn.pictures.append(Picture(name, caption, "image/png", png))
    return drawn
