"""Every file that a mission reads passes through here, once."""

from __future__ import annotations

import codecs
import hashlib
import io
import os
import re
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NamedTuple, TextIO, TypeVar

from hemsim.errors import InputError, Place

Value = TypeVar("Value")

YAML_LIMIT = 16 * 2**20
CSV_LIMIT = 512 * 2**20
_REMEMBERED = 256

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or a Word document",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}


class Source(NamedTuple):
    name: str  # as messages show it
    folder: str  # what paths inside it are relative to
    identity: str  # the same for every way of naming the file
    data: bytes

    def open(self) -> TextIO:
        """The text, whatever its encoding and line ends, and without any padding of NULs."""
        stream = io.TextIOWrapper(io.BytesIO(self.data), self._encoding(), errors="replace")
        if b"\0" not in self.data:
            return stream
        # In UTF-16, an odd number of NUL bytes ends in half a character.
        text = stream.read().removesuffix("\ufffd")
        return io.StringIO(re.sub("\0+", _unless_padding, text))

    def _encoding(self) -> str:
        for start, kind in _NOT_TEXT.items():
            if self.data.startswith(start):
                raise InputError(f"this file is {kind}; save it as plain text", Place(self.name))
        for encoding, marks in _MARKS.items():
            if self.data.startswith(marks):
                return encoding
        head = self.data[:400].rstrip(b"\0")
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 5:
            return "utf-16-le" if odd > even else "utf-16-be"
        if not self.data.isascii() and not self.data.startswith(codecs.BOM_UTF8):
            try:
                self.data.decode()
            except UnicodeDecodeError:
                return "cp1252"
        return "utf-8-sig"

    @property
    def is_code_page(self) -> bool:
        return self._encoding() == "cp1252"


class Sources:
    """The files read so far. Once sealed it can travel to a machine that has none of them."""

    def __init__(self) -> None:
        self.files: dict[str, Source] = {}
        self.sealed = False
        self._failures: dict[str, str] = {}
        self._remembered: dict[Hashable, Any] = {}
        self._parsed: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_remembered": {}, "_parsed": {}}

    def read(self, path: str, limit: int, place: Place | None = None, key: str = "") -> Source:
        """`place` and `key` say who asked, for the message if there is no such file."""
        if path not in self.files and path not in self._failures and not self.sealed:
            self._load(path, limit)
        if path not in self.files:
            problem = self._failures.get(path, "it was not among the sweep's files")
            raise InputError(f"cannot read {os.path.normpath(path)}: {problem}", place, key)
        return self.files[path]

    def add_frame(self, frame: Any) -> str:
        """Keep a pandas DataFrame as the CSV file that it stands for, and give that file's path."""
        data = _as_csv(frame).encode(errors="replace")
        path = f"DataFrame-{hashlib.sha256(data).hexdigest()[:12]}"
        self.files[path] = Source(path, "", path, data)
        return path

    def remember(self, key: Hashable, make: Callable[[], Value], is_file: bool = False) -> Value:
        """Spares a sweep from parsing a file or planning a flight again for each run.

        Files are kept apart, or a sweep's many flights would push them out.
        """
        kept = self._parsed if is_file else self._remembered
        value: Value = kept.pop(key) if key in kept else make()
        kept[key] = value
        if len(kept) > _REMEMBERED:
            del kept[next(iter(kept))]
        return value

    def digest(self) -> str:
        digest = hashlib.sha256()
        for source in self.files.values():
            digest.update(hashlib.sha256(source.data).digest())
        return digest.hexdigest()

    def _load(self, path: str, limit: int) -> None:
        try:
            file = Path(path).expanduser()
            data = b""
            if (size := file.stat().st_size) <= limit:
                with file.open("rb") as stream:
                    data = stream.read(size + 1 if file.is_file() else limit + 1)
            if max(size, len(data)) > limit:
                self._failures[path] = f"it is larger than the limit of {limit // 2**20} MB"
            else:
                name, folder = os.path.normpath(path), file.parent.as_posix()
                self.files[path] = Source(name, folder, str(file.resolve()), data)
        except FileNotFoundError:
            self._failures[path] = "there is no such file"
        except IsADirectoryError:
            self._failures[path] = "it is a folder, and a file was expected"
        except (OSError, ValueError, RuntimeError) as error:
            self._failures[path] = (getattr(error, "strerror", None) or str(error)).lower()


def is_frame(value: object) -> bool:
    """Nobody has a DataFrame without having imported pandas, so it need not be imported here."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _as_csv(frame: Any) -> str:
    """Return a DataFrame as CSV. Its index is a column if it is named or holds times."""
    if frame.index.inferred_type == "period":
        frame = frame.to_timestamp()
    holds_times = frame.index.dtype.kind in "mM"
    if holds_times and not frame.index.name:
        frame = frame.rename_axis("time")
    elif holds_times and not re.search("(?i)time|date|utc", str(frame.index.name)):
        frame = frame.assign(**{"index time": frame.index})  # a heading that marks it as a clock
    is_new = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(is_new) if is_new else frame.copy()
    headings = []
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "m":
            frame.isetitem(position, column.dt.total_seconds())
            name = f"{name} [s]"
        headings.append(name)
    if headings != list(frame.columns):
        frame.columns = headings
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _unless_padding(nuls: re.Match[str]) -> str:
    """Loggers fill out a file, a line or a cell with NULs. Any inside a value stay, as a fault."""
    start, end = nuls.span()
    before, after = nuls.string[start - 1 : start], nuls.string[end : end + 1]
    return "" if before in "\n" or after in "\n,;\t|" else nuls[0]
