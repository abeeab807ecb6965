"""The `hemsim` command: its entry point, its handling of errors, and `init` and `schema`.

Each subcommand imports what it needs only when it runs, so that `--help` is quick.
"""

from __future__ import annotations

import contextlib
import gc
import io
import logging
import os
import sys
from pathlib import Path
from typing import Any

import click

from hemsim.cli.console import BAD_INPUT, INTERRUPTED, note, prepare_streams, show
from hemsim.cli.design import payload_range, size
from hemsim.cli.flights import check, compare, simulate, sweep
from hemsim.cli.options import ARGUMENTS
from hemsim.errors import InputError


def _schema_text() -> str:
    from hemsim.files import json_text
    from hemsim.inputs.json_schema import json_schema

    return json_text(json_schema())


@click.command()
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
def init(folder: Path) -> None:
    """Write a commented mission.yaml and the examples. Overwrites nothing."""
    from hemsim.files import locked, remove_leftovers, write_files
    from hemsim.inputs.examples import starter_files

    files = {**starter_files(), "mission.schema.json": _schema_text().encode()}
    with locked(folder):
        paths = {folder / name: data for name, data in files.items()}
        fresh = {path: data for path, data in paths.items() if not os.path.lexists(path)}
        write_files(fresh)
        remove_leftovers({folder, *(path.parent for path in fresh)})
    show("".join(f"{path}\n" for path in fresh))
    if kept := [name for name in files if folder / name not in fresh]:
        note(f"Kept as they were: {', '.join(kept)}")
    note(f"Next: hemsim simulate {folder / 'mission.yaml'}")


@click.command()
def schema() -> None:
    """Print the mission file's JSON Schema, for editors."""
    show(_schema_text())


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = tuple(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        log, handler = logging.getLogger("hemsim"), _Notes()
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        try:
            return super().invoke(ctx)
        except InputError as error:
            for problem in error.problems:
                note(f"Error: {problem}")
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt as stop:
            note(" ".join(("Stopped.", *getattr(stop, "__notes__", ()))))
            ctx.exit(INTERRUPTED)
        finally:
            log.removeHandler(handler)


@click.group(
    cls=_Commands,
    commands=[simulate, compare, check, init, sweep, size, payload_range, schema],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done, 2 bad input, 3 the mission breaks a limit, 4 a solve did not "
    "reach its tolerance.",
)
@click.version_option(package_name="hemsim", prog_name="hemsim")
def commands() -> None:
    """Fly hybrid-electric missions, and compare ways of splitting power.

    \b
    Try:  hemsim compare
          hemsim init && hemsim simulate mission.yaml
    """


def _stop_anyway(lost: sys.UnraisableHookArgs) -> None:
    """Ctrl-C inside one of the compiler's callbacks cannot be raised, and would be ignored."""
    if lost.exc_type is KeyboardInterrupt:
        note("Stopped.")
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(lost)


def _run_and_then_show() -> None:
    """Click prints help by itself, and a stdout that it cannot write would get a traceback."""
    text = io.StringIO()
    try:
        with contextlib.redirect_stdout(text):
            commands(prog_name="hemsim")
    finally:
        try:
            if text.getvalue():
                show(text.getvalue())
        except InputError as error:
            note(f"Error: {error}")
            sys.exit(BAD_INPUT)


def main() -> None:
    sys.unraisablehook = _stop_anyway
    prepare_streams()
    # Nothing here uses BLAS in earnest, and starting its threads takes longer than a flight.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Numba makes a great many objects and no garbage.
    gc.set_threshold(100_000)
    try:
        if {"-h", "--help", "--version"}.isdisjoint(sys.argv):
            commands(prog_name="hemsim")
        else:
            _run_and_then_show()
    finally:
        gc.freeze()  # spares the exit a sweep of all those objects
