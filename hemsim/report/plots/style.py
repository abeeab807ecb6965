"""One look for every figure: print-sized, and legible without colour."""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from hemsim.report import PLOT_STAMP
from hemsim.strategies import NAMES

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#777777", "#000000"

_LOOKS: dict[str, tuple[str, Any]] = {
    "admm": (BLUE, "-"),
    "admm-paper": (SKY, (0, (1, 1))),
    "constant-mass": (GREEN, "-."),
    "open-loop": (BLACK, ":"),
    "least-load": (PURPLE, "-"),
    "hindsight": (PURPLE, (0, (1, 1))),
    "cdcs": (VERMILION, "--"),
    "peak-shaving": (ORANGE, (0, (6, 2))),
    "ecms": (PURPLE, (0, (3, 1, 1, 1, 1, 1))),
    "conventional": (GREY, (0, (2, 2))),
    "reference": (BLACK, (0, (5, 1.5))),
}
assert tuple(_LOOKS) == NAMES
BEST: dict[str, Any] = {
    "marker": "*",
    "ms": 13,
    "mfc": "white",
    "mec": BLACK,
    "ls": "",
    "label": "Best",
}
_MARKERS = "os^vDP<>p*"
# For letters that the default font lacks, after Noto's font for their script.
_WIDE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Droid Sans Fallback"),
    *("Nirmala UI", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS"),
)

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#E3E3E3",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 200,
    "agg.path.chunksize": 10_000,
    "pdf.fonttype": 42,
    "svg.hashsalt": "hemsim",
    # A name with dollar signs is a name.
    "text.parse_math": False,
    "text.usetex": False,
}


def look(strategy: str) -> dict[str, Any]:
    colour, dashes = _LOOKS.get(strategy, (BLACK, "-"))
    return {"color": colour, "linestyle": dashes, "label": strategy}


def looks(strategies: Iterable[str]) -> list[dict[str, Any]]:
    """For lines that may coincide: each is thinner than those under it, and has its own marks."""
    names = list(strategies)
    spare = [each for name, each in _LOOKS.items() if name not in names] or [(BLACK, "-")]
    unused, lines = itertools.cycle(spare), []
    for index, name in enumerate(names):
        colour, dashes = _LOOKS.get(name) or next(unused)
        above = len(names) - 1 - index
        lines.append(
            {
                "color": colour,
                "linestyle": dashes,
                "label": shortened(name, 30),
                "linewidth": 1.1 + above * min(0.5, 1.5 / len(names)),
                "marker": _MARKERS[index % len(_MARKERS)],
                "markersize": 4.5,
                "markerfacecolor": "white",
                "markevery": (0.02 + 0.16 * index / len(names), 0.16),
            }
        )
    return lines


@contextlib.contextmanager
def styled() -> Iterator[None]:
    # From Matplotlib's own defaults, so that no matplotlibrc changes or breaks a figure.
    defaults = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def shortened(text: str, length: int = 70) -> str:
    """A Chinese, Japanese or Korean letter counts as two."""
    ends = np.cumsum([1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text])
    return text if (ends <= length).all() else text[: int((ends < length).sum())] + "…"


class Plot(Figure):
    """A figure that keeps its look wherever it is saved, and that a notebook shows."""

    def savefig(self, *where: Any, **options: Any) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily(_fonts_for(text.get_text()))
        with styled():
            super().savefig(*where, **options)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()


def _fonts_for(text: str) -> list[str]:
    scripts = {unicodedata.name(letter, "?").split()[0].title() for letter in text}
    wanted = (*(f"Noto Sans {script}" for script in sorted(scripts)), *_WIDE_FONTS)
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in wanted if name in installed)]


def new_figure(
    title: str,
    rows: int = 1,
    columns: int = 1,
    height: float | None = None,
    caption: str = "",
    **layout: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes. Any `caption` is its label, which a page puts under it."""
    width = 6.4 if columns == 1 else 3.3 * columns + 0.6
    figure = Plot((width, height or 1.7 + 1.8 * rows), layout="constrained")
    figure.set_label(caption)
    figure.suptitle(shortened(title), fontsize=10)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **layout).flat)


def add_legend(figure: Figure, first: Iterable[str] = ()) -> None:
    """One legend below the axes, where it hides no data."""
    entries: dict[str, Any] = dict.fromkeys(first)
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = _legend_columns(list(entries), figure.get_figwidth())
        spacing: dict[str, Any] = {"handlelength": 2.6, "columnspacing": 1.4}
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, **spacing
        )


def _legend_columns(labels: Sequence[str], inches: float) -> int:
    """For as few rows as fit, by the usual width of a key and of a letter."""
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        longest = [each.max() for each in np.array_split([*map(len, labels)], columns)]
        if 0.6 * columns + 0.068 * sum(longest) <= inches:
            return columns
    return 1


def render(figures: Mapping[str, Figure], formats: Sequence[str]) -> dict[str, bytes]:
    """File names and contents."""
    files = {}
    for name, figure in figures.items():
        for suffix in formats:
            stream = io.BytesIO()
            figure.savefig(stream, format=suffix, metadata=_metadata(name, suffix))
            files[f"{name}.{suffix}"] = stream.getvalue()
    return files


def _metadata(name: str, suffix: str) -> dict[str, str | None]:
    """With no date, so that the same flight gives the same bytes."""
    stamp = PLOT_STAMP.format(name)
    if suffix == "png":
        return {"Software": stamp}
    return {"Creator": stamp, "Date" if suffix == "svg" else "CreationDate": None}
