"""What the public functions share: reading their arguments, and making tables and plots."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hemsim.errors import InputError, quoted, suggest
from hemsim.report import plot_formats
from hemsim.report.page.layout import Figures
from hemsim.report.units import SI, Units, units_named
from hemsim.strategies import NAMES
from hemsim.wording import command_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder: TypeAlias = str | os.PathLike[str]
Plots: TypeAlias = bool | str | Iterable[str]


def plain(value: Any) -> Any:
    """An argument with NumPy's numbers and arrays, and pandas' columns, as Python's own."""
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 of 0.8 stays 0.8
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()])
    if isinstance(value, list | tuple | range) or (hasattr(value, "tolist") and np.ndim(value)):
        return [plain(item) for item in value]
    return value


def keyed(value: Any, name: str) -> dict[str, Any] | list[str]:
    """An argument that gives keys their values: a mapping, a pandas row, or 'KEY=VALUE' texts."""
    if hasattr(value, "to_dict") and np.ndim(value) == 1 and value.index.inferred_type == "string":
        value = value.to_dict()
    if isinstance(value, Mapping):
        return dict(plain(value))
    if value is None or isinstance(value, str):
        return [value] if value is not None else []
    texts = (
        plain([*value])
        if isinstance(value, Iterable) and not hasattr(value, "columns")
        else [value]
    )
    if not all(isinstance(each, str) for each in texts):
        raise InputError("expected a mapping of keys to values, or 'KEY=VALUE' texts", key=name)
    return list(texts)


def whole(value: Any, name: str) -> int:
    """A count, however it was computed."""
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, int | float) or number % 1:
        raise InputError(f"expected a whole number, not {quoted(value)}", key=name)
    return int(number)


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
    if not (plots := plain(plots)):
        return ()
    import_matplotlib()
    if not isinstance(plots, Iterable):
        return ("png",)
    return plot_formats([plots] if isinstance(plots, str) else plots)


def save_arguments(folder: Folder, plots: Plots, units: str) -> tuple[Path, tuple[str, ...], Units]:
    """Those of every `save`, checked before anything is drawn."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111, since that raises for an unknown user
    return path, _formats(plots), units_named(units)


def figure_named(name: str, figures: Figures) -> Figure:
    if name not in figures:
        raise InputError(f"there is no plot {quoted(name)} here; {suggest(str(name), figures)}")
    return figures[name]()


def command(words: Sequence[str], units: Units, remark: str = "") -> str:
    """The command that does what was done in Python, for the page to give."""
    remark = remark or "with the inputs below saved as mission.yaml"
    line = command_line(*words, *("--units", "aviation") * (units != SI))
    return f"# Made in Python. This does the same, {remark}:\n{line}"


def flight_command(words: Sequence[str], units: Units, strategies: Iterable[str]) -> str:
    """Of flights, whose folders hold their inputs. They hold no code of the user's own."""
    own = ", ".join(quoted(name) for name in dict.fromkeys(strategies) if name not in NAMES)
    return command(words, units, "in this folder" + f", but only Python has {own}" * bool(own))
