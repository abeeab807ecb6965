"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hemsim.errors import quoted, suggest
from hemsim.report import PLOT_FORMATS
from hemsim.strategies import NAMES

STRATEGY_HELP = ", ".join(NAMES)

settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key, as in 'powertrain.battery.mass=1500 kg'. May be repeated.",
)


def out(help: str) -> Callable[..., Any]:
    return click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help=help)


def _formats(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    words = [word.strip(". ").lower() for text in given for word in text.split(",")]
    for word in words:
        if word not in PLOT_FORMATS:
            raise click.BadParameter(
                f"unknown format {quoted(word)}; {suggest(word, PLOT_FORMATS)}"
            )
    return tuple(dict.fromkeys(words))


def plots(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--no-plots", is_flag=True, help="Write no plots.")(command)
    return click.option(
        "--plot-format",
        "formats",
        multiple=True,
        default=["png"],
        callback=_formats,
        metavar="LIST",
        help="png (default), svg or pdf, or several with commas.",
    )(command)
