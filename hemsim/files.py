"""Writing outputs: whole or not at all, by one writer at a time, with users' text kept as text."""

from __future__ import annotations

import contextlib
import csv
import errno
import hashlib
import io
import json
import math
import os
import re
import shutil
import sys
import time
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

from hemsim.errors import InputError

_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_SIGNED_QUANTITY = re.compile(r"[-+][\d.]+([eE][-+]?\d+)?( ?[^\W\d][\w/^]*| ?[%°]\w?)?")
_LIKE_PUNCTUATION = "°=|~^`´$€£×±→↔⇒−®™©"
# The names that `_beside` gives.
_LEFTOVER = re.compile(r"\.(?P<name>.+)\.[0-9a-f]{8}\.(?P<kind>tmp|old)")
_WAIT_SECONDS = 120.0  # for another writer of the same folder


def safe_name(name: str) -> str:
    """A name as one folder or file name, on any system.

    Spaces and punctuation become hyphens. A name that loses more than those gets a digest.
    """
    letters: list[str] = []
    lossy = bool(re.match(r"[-−]\d", name))  # its sign is dropped
    for letter in name:
        kind = unicodedata.category(letter)[0]
        if re.match(r"[\w.+-]", letter) or (kind == "M" and letters and letters[-1] != " "):
            letters.append(letter)
        else:
            letters.append(" ")
            lossy |= not (kind == "P" or letter.isspace() or letter in _LIKE_PUNCTUATION)
    safe = re.sub(" +", "-", "".join(letters)).strip(".-")
    if lossy or not safe or len(safe.encode()) > 100:
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
        safe = f"{safe.encode()[:90].decode(errors='ignore') or 'mission'}-{digest}"
    return f"_{safe}" if _RESERVED.fullmatch(safe) else safe


def distinct_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A safe name for each, numbered where two would be one file on a disk that ignores case."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    used, found = set(map(folded, taken)), []
    for stem in map(safe_name, names):
        name, copies = stem, 1
        while folded(name) in used:
            copies += 1
            name = f"{stem}-{copies}"
        used.add(folded(name))
        found.append(name)
    return found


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


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other threads and processes from saving into it meanwhile."""
    with contextlib.ExitStack() as held:
        with writing(folder):
            for each in reversed([each for each in (folder, *folder.parents) if not each.is_dir()]):
                each.mkdir(exist_ok=True)
                held.push(partial(_remove_after_failure, each))
            if not _lock_itself(folder, held):
                _lock_by_marker(folder, held)
        yield


def _remove_after_failure(folder: Path, failure: object, *_: object) -> None:
    if failure:
        with contextlib.suppress(OSError):
            folder.rmdir()


def _lock_by_marker(folder: Path, held: contextlib.ExitStack) -> None:
    """For Windows, and for network file systems that cannot lock a folder."""
    from filelock import SoftFileLock

    marker = folder / ".hemsim.lock"
    try:
        held.enter_context(SoftFileLock(marker, timeout=_WAIT_SECONDS))
    except TimeoutError:
        raise InputError(f"{folder} is locked; if no run is writing, delete {marker}") from None


def _lock_itself(folder: Path, held: contextlib.ExitStack) -> bool:
    """The system's lock on the folder leaves no file, and ends with its holder."""
    if sys.platform == "win32":
        return False
    import fcntl

    deadline = time.monotonic() + _WAIT_SECONDS
    with contextlib.suppress(PermissionError):  # a folder that may be written but not listed
        held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        while time.monotonic() < deadline:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.01)
            except OSError:
                return False
            else:
                # Closing is not enough, since a process forked meanwhile shares the lock.
                held.callback(fcntl.flock, handle, fcntl.LOCK_UN)
                return True
        raise InputError(f"another program has kept {folder} locked for {_WAIT_SECONDS:.0f} s")
    return False


def write_files(contents: Mapping[Path, str | bytes], remove: Iterable[Path] = ()) -> None:
    """Write these files and remove those. A failure at any point changes nothing."""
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
                staged[path] = _beside(path, "tmp")
                with staged[path].open("wb") as stream:
                    stream.write(content.encode() if isinstance(content, str) else content)
                    stream.flush()
                    os.fsync(stream.fileno())
        _swap_in({**dict.fromkeys(remove), **staged})
    except BaseException:
        for undo in (*(each.unlink for each in staged.values()), *(f.rmdir for f in made[::-1])):
            with contextlib.suppress(OSError, ValueError):
                undo()
        raise


def remove_leftovers(folders: Iterable[Path]) -> None:
    """Remove the temporary files of a save that was killed. The folders must be locked.

    The copy of an old file stays while that file is missing, since it may be the only one.
    """
    for folder in folders:
        with contextlib.suppress(OSError):
            for path in folder.iterdir():
                found = _LEFTOVER.fullmatch(path.name)
                if found and (found["kind"] == "tmp" or path.with_name(found["name"]).exists()):
                    path.unlink()


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{suffix}")


def _swap_in(staged: Mapping[Path, Path | None]) -> None:
    """Each old file is kept under another name until all the new ones are in place."""
    kept = {path: _beside(path, "old") for path in staged if os.path.lexists(path)}
    touched: list[Path] = []
    try:
        for path, copy in kept.items():
            with writing(path):
                try:
                    os.link(path, copy, follow_symlinks=False)
                except (OSError, NotImplementedError):  # a file system with no links
                    shutil.copyfile(path, copy, follow_symlinks=False)
        for path, new in staged.items():
            with writing(path):
                touched.append(path)  # first, since Ctrl-C can come between any two lines
                try:
                    path.unlink(missing_ok=True) if new is None else new.replace(path)
                except OSError:
                    touched.pop()
                    raise
    except BaseException as error:
        stuck = []
        for path in touched:
            try:
                kept[path].replace(path) if path in kept else path.unlink(missing_ok=True)
            except OSError:
                old = kept.pop(path, None)
                stuck.append(f"{path} (the old one is {old.name})" if old else str(path))
        if stuck:
            cause = str(error) or "stopped"
            raise InputError(f"{cause}, and could not undo writing {', '.join(stuck)}") from None
        raise
    finally:
        for copy in kept.values():
            with contextlib.suppress(OSError):
                copy.unlink()
