"""A user's own strategy, named as `module:Class` on the command line.

Only an argument can name one. No file that hemsim reads is ever taken to name code.
"""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from hemsim.errors import InputError, quoted, suggest

_METHODS = ("start", "battery_power")


def is_own(name: str) -> bool:
    """Return whether a strategy's name has the form `module:Class`, or `path/file.py:Class`."""
    return ":" in name or name.strip().endswith(".py")


def make(name: str) -> Any:
    """Return a new object of the named class, which is called with no arguments."""
    chosen = class_named(name)
    try:
        strategy = chosen()
    except Exception as error:
        raise failure(f"the strategy {quoted(name)} could not be made", error) from error
    check(strategy, name)
    return strategy


def check(strategy: object, name: str) -> None:
    """Raise `InputError` unless this object has the methods of a strategy."""
    if isinstance(strategy, type) and inspect.isfunction(
        inspect.getattr_static(strategy, "start", 0)
    ):
        raise InputError(f"the strategy {quoted(name)} is a class; give an object, as {name}()")
    missing = [method for method in _METHODS if not callable(getattr(strategy, method, None))]
    if missing:
        raise InputError(
            f"the strategy {quoted(name)} has no method {' or '.join(missing)}; "
            "expected start(forecast) and battery_power(state)"
        )


def class_named(name: str) -> Any:
    """Import the class that a name stands for. A module may be in the working folder."""
    where, _, attribute = name.rpartition(":")
    if not (where and attribute.isidentifier()):
        raise InputError(f"expected a strategy of your own as module:Class, and got {quoted(name)}")
    module = _module(where, str(Path.cwd()))
    found = getattr(module, attribute, None)
    if not callable(found):
        classes = [key for key, value in vars(module).items() if hasattr(value, _METHODS[-1])]
        hint = f"; {suggest(attribute, classes)}" if classes else ""
        raise InputError(f"{quoted(where)} has no class {quoted(attribute)}{hint}")
    return found


def source_digest(name: str) -> str:
    """Return a digest of the file that defines the class, so that a sweep notices an edit."""
    return _digest_of(class_named(name))


@cache
def _digest_of(chosen: Any) -> str:
    """It is taken once, so that it is of the code that this process runs."""
    try:
        source = Path(inspect.getfile(chosen)).read_bytes()
    except (TypeError, OSError):  # it has no file, as in a notebook
        return ""
    return hashlib.sha256(b"\n".join(source.splitlines())).hexdigest()


def failure(what: str, error: Exception) -> InputError:
    """Return an error in a user's code as a message, with the file and line where it was raised."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if not _is_installed(each.filename)] or frames
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})"
    if isinstance(error, SyntaxError) or _is_installed(theirs[-1].filename):
        place = ""  # a syntax error gives its own, and an installed file's is no help
    return InputError(f"{what}: {type(error).__name__}: {error}{place}")


def _is_installed(filename: str) -> bool:
    """Return whether a file is hemsim's, Python's or a library's, and so not the user's own."""
    homes = str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<frozen"
    return filename.startswith(homes)


@cache
def _module(where: str, folder: str) -> ModuleType:
    """Import a module by its name or its path. `folder` is the working one."""
    # It goes last, so that a user's file cannot stand in for a library that hemsim imports later.
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        if where.endswith(".py"):
            return _module_at(Path(folder, where))
        return importlib.import_module(where)
    except ModuleNotFoundError as error:
        if f"{where}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {quoted(where)} in the working folder or on PYTHONPATH"
            ) from None
        raise failure(f"{quoted(where)} could not be imported", error) from error
    except Exception as error:
        raise failure(f"{quoted(where)} could not be imported", error) from error


def _module_at(path: Path) -> ModuleType:
    name = f"_hemsim_strategy_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
