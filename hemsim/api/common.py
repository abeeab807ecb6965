"""What every kind of result needs for its table, its plots and its folder."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hemsim.errors import InputError, quoted, suggest
from hemsim.report import plot_formats
from hemsim.report.page.layout import Figures
from hemsim.report.units import Units, units_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder: TypeAlias = str | os.PathLike[str]
Plots: TypeAlias = bool | str | Iterable[str]


def pandas() -> Any:
    try:
        return import_module("pandas")
    except ModuleNotFoundError as error:
        advice = "to_dataframe needs pandas, which is optional: pip install pandas"
        raise ModuleNotFoundError(advice, name=error.name) from None


def frame(header: Sequence[str], *rows: Sequence[object]) -> Any:
    """An empty cell is NaN, so that a column of figures is numeric even if it has none."""
    cells = [[math.nan if cell is None else cell for cell in row] for row in rows]
    return pandas().DataFrame(cells, columns=[*header])


def import_matplotlib() -> None:
    """Before the plots do, which would drop the settings and backend that the caller's own need."""
    import_module("matplotlib")


def _formats(plots: Plots) -> tuple[str, ...]:
    if not plots:
        return ()
    import_matplotlib()
    return plot_formats(["png"] if plots is True else [plots] if isinstance(plots, str) else plots)


def save_arguments(folder: Folder, plots: Plots, units: str) -> tuple[Path, tuple[str, ...], Units]:
    """Those of every `save`, checked before anything is drawn."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111, since that raises for an unknown user
    return path, _formats(plots), units_named(units)


def figure_named(name: str, figures: Figures) -> Figure:
    if name not in figures:
        raise InputError(f"there is no plot {quoted(name)} here; {suggest(str(name), figures)}")
    return figures[name]()
