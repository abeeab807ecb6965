"""Digests of code: of the package's files, and of a function as this process holds it."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

_PACKAGE = Path(__file__).parents[1]


def source_digest(*folders: str) -> str:
    """Of the modules now in these folders, or in the whole package. The same on any system."""
    modules = {}
    for folder in folders or ("",):
        for path in _PACKAGE.joinpath(*folder.split(".")).rglob("*.py"):
            parts = path.relative_to(_PACKAGE).with_suffix("").parts
            if all(part.isidentifier() for part in parts):  # unlike editors' locks and copies
                with contextlib.suppress(OSError):
                    modules[parts] = path.read_bytes().splitlines()
    digest = hashlib.sha256()
    for parts, lines in sorted(modules.items()):
        digest.update(b"\n".join([".".join(parts).encode(), *lines, b"\0"]))
    return digest.hexdigest()[:16]


def loaded_digest(function: object) -> str:
    """Of a function's bytecode, and of every function and constant that it reaches."""
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()[:16]


def _describe(value: object, seen: set[object]) -> Iterator[str]:
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and _is_ours(value.__module__):
            seen.add(value)
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _describe((value.__defaults__, *closure), seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, type):  # a named tuple or an enumeration
        yield repr([getattr(value, name, None) for name in ("__name__", "_fields", "__members__")])
    elif isinstance(value, int | float | str | np.generic | np.dtype):
        yield repr(value)
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _describe_code(code: CodeType, scope: Mapping[str, object], seen: set[object]) -> Iterator[str]:
    yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        else:
            yield from _describe(constant, seen)
    for value in (scope[name] for name in code.co_names if name in scope):
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            yield from _describe(tuple(vars(value).get(name) for name in code.co_names), seen)
        else:
            yield from _describe(value, seen)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "hemsim"
