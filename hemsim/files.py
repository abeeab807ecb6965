"""Writing outputs: whole or not at all, and with users' text kept as text."""

from __future__ import annotations

import contextlib
import csv
import errno
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from hemsim.errors import InputError

_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_SIGNED_QUANTITY = re.compile(r"[-+][\d.]+([eE][-+]?\d+)?( ?[^\W\d][\w/^]*| ?[%°]\w?)?")


def safe_name(name: str) -> str:
    """A name as one folder or file name, on any system."""
    safe = re.sub(r"[^\w.+-]+", "-", name).strip(".-")
    safe = safe.encode()[:100].decode(errors="ignore").rstrip(".")
    return f"_{safe}" if _RESERVED.fullmatch(safe) else safe or "mission"


def csv_cell(value: object) -> object:
    """Empty for None and NaN. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, float):
        return "" if math.isnan(value) else value + 0.0  # no negative zero
    if isinstance(value, str):
        text = " ".join(value.split())
        is_formula = text.startswith(("=", "@", "+", "-")) and not _SIGNED_QUANTITY.fullmatch(text)
        return "'" + text if is_formula else text
    return value


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """One line a row, with every digit of every number."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return stream.getvalue()


def json_text(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


@contextlib.contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    """Report a failure to write as one clear message."""
    try:
        yield
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where a folder is needed"
        raise InputError(f"cannot write {path}: {reason}{advice}") from None


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its place first, so that a failure changes nothing."""
    made: list[Path] = []
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            with writing(path):
                for folder in reversed([each for each in path.parents if not each.is_dir()]):
                    folder.mkdir(exist_ok=True)
                    made.append(folder)
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "a folder has that name")
                staged[path] = path.with_name(f".{path.name}.{os.getpid()}.tmp")
                with staged[path].open("wb") as stream:
                    stream.write(content.encode() if isinstance(content, str) else content)
                    stream.flush()
                    os.fsync(stream.fileno())
        for path, temporary in staged.items():
            with writing(path):
                temporary.replace(path)
    except BaseException:
        for remove in (*(each.unlink for each in staged.values()), *(f.rmdir for f in made[::-1])):
            with contextlib.suppress(OSError, ValueError):
                remove()
        raise
