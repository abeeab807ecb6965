"""The terminal: results go to stdout, and notes, warnings and progress to stderr.

A stream that is closed or full never gives a traceback, and a lost note never loses a run.
"""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Iterable
from time import monotonic
from typing import Any, TextIO

import click

from hemsim.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
EXIT_CODES = {"ok": 0, "infeasible": 3, "not_converged": 4}

_QUIET_SECONDS = 0.5
_SLOW_SECONDS = 10.0
_LINE_SECONDS = 10.0


class _Lossy:
    """A stream whose failures are dropped. Losing a note is no reason to lose a run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()


def prepare_streams() -> None:
    # A closed stream's number would go to the next file opened, and stray output with it.
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)
    os.close(number)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.stderr = _Lossy(sys.stderr or io.StringIO())
    # Results have no colour. These would have rich cut tables to a dumb terminal's 80 columns.
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        os.environ.pop(name, None)


def show(text: str) -> None:
    if sys.stdout is None:
        raise InputError("cannot write to stdout: it is closed")
    try:
        click.echo(text, nl=False)
    except OSError as error:
        # Or Python would report the same failure again, as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to stdout: {error.strerror}") from None


def note(text: str) -> None:
    printable = (each if each.isprintable() else repr(each)[1:-1] for each in text)
    with contextlib.suppress(OSError):
        print("".join(printable), file=sys.stderr, flush=True)


def note_all(notes: Iterable[str]) -> None:
    for text in notes:
        note(f"Note: {text}")


def warn_all(warnings: Iterable[str]) -> None:
    for text in warnings:
        note(f"Warning: {text}")


class Progress:
    """Silent for quick work. Then a bar on a terminal, and an occasional line elsewhere."""

    def __init__(self, things: str, if_slow: str = "") -> None:
        self._things, self._if_slow = things, if_slow
        self._bar: Any = None
        self._began = self._due = self._last_line = 0.0
        self._first, self._done = 0, sys.maxsize

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __call__(self, done: int, total: int) -> None:
        now = monotonic()
        if done <= self._done:  # a new flight
            self._began = self._last_line = now
            self._first, self._due = done, now + _QUIET_SECONDS
        self._done = done
        if now < self._due:
            return
        self._due = now + 0.1
        remaining = (now - self._began) * (total - done) / (done - self._first)
        if self._if_slow and remaining > _SLOW_SECONDS:
            note_all([self._if_slow])
            self._if_slow = ""
        if sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            self._draw(done, total)
        elif now > self._last_line + _LINE_SECONDS:
            self._last_line = now
            note(f"{done} of {total} {self._things}")

    def _draw(self, done: int, total: int) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                self._things,
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=total, completed=done)
            self._bar.start()
        self._bar.update(self._task, completed=done, total=total, refresh=True)


def flight_progress() -> Progress:
    return Progress(
        "steps",
        "this will be slow, because solving again at every step takes time that grows as the "
        "square of the steps. To solve less often: --set 'simulation.replan_interval=60 s'",
    )
