"""The options that several commands share, so that each has one spelling and one help text."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hemsim.errors import InputError
from hemsim.report import plot_formats
from hemsim.report.units import units_named
from hemsim.strategies import NAMES
from hemsim.wording import command_line

ARGUMENTS = "hemsim.arguments"  # where the context keeps them
STRATEGY_HELP = ", ".join(NAMES) + ", or module:Class for your own"

settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key, as in 'powertrain.battery.mass=1500 kg'. May be repeated.",
)


def out(help: str) -> Callable[..., Any]:
    return click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help=help)


def _read_with(read: Callable[[Any], object]) -> Callable[..., object]:
    def callback(_: click.Context, __: click.Parameter, given: object) -> object:
        try:
            return read(given)
        except InputError as error:
            raise click.BadParameter(str(error)) from None

    return callback


units = click.option(
    "--units",
    default="si",
    callback=_read_with(units_named),
    metavar="NAME",
    help="si (default), or aviation for ft, kt and NM. Data files do not change.",
)


def plots(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets `formats`, which is empty for no plots and no page."""

    @click.option("--no-plots", is_flag=True, help="Write no plots and no page.")
    @functools.wraps(command)
    def with_formats(formats: tuple[str, ...], no_plots: bool, **others: Any) -> Any:
        return command(formats=() if no_plots else formats, **others)

    return click.option(
        "--plot-format",
        "formats",
        multiple=True,
        default=["png"],
        callback=_read_with(plot_formats),
        metavar="LIST",
        help="png (default), svg or pdf, or several with commas.",
    )(with_formats)


def outputs(where: str) -> Callable[..., Any]:
    """What every study takes. `where` is the help of --out."""
    return lambda command: settings(out(where)(plots(units(command))))


def results_folder(given: Path | None, mission: str, study: str) -> Path:
    from hemsim.files import safe_name

    return given or Path("results", safe_name(mission), study)


def command() -> str:
    """The command that is running, as it could be typed again."""
    return command_line(*click.get_current_context().meta[ARGUMENTS])
