"""Numba settings, and a disk cache that can never serve a stale kernel.

Numba notices an edit only in a kernel's own file. So the cache folder is named after a digest
of the folders that may hold compiled code, and any edit there starts a new one. A file may be
edited between that digest and its own import, and a constant may come from elsewhere. So inside
that folder each kernel is filed under a digest of the code and constants that were really loaded.
"""

from __future__ import annotations

import contextlib
import gc
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable
from platformdirs import user_cache_path

from hemsim.errors import InputError
from hemsim.stages.digests import loaded_digest, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("hemsim")

_FOLDERS = ("model", "stages", "solver", "planning", "strategies", "studies.design")
_KERNEL_DIGEST = source_digest(*_FOLDERS)
# The version that this process runs, though the files may change under it.
PACKAGE_DIGEST = source_digest()

_DISPATCHERS: list[Any] = []  # they own the machine code
_loading_time = 0.0  # s
# Nothing is called from C, and those wrappers take a seventh of the compiling.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """A function that is compiled into the kernels that call it."""
    _check_home(function)
    return cast(Function, register_jitable(**_helper_options(function))(function))


def inlined(function: Function) -> Function:
    """A helper that runs at every step, where a call would cost as much as its body."""
    _check_home(function)
    return cast(Function, register_jitable(forceinline=True, **_helper_options(function))(function))


def kernel(*examples: Any) -> Callable[[Function], Callable[[], Function]]:
    """An entry point for arguments typed like `examples`. Calls are not checked against them.

    The decorated name is a loader: call it to get the compiled function. That keeps compiling
    out of imports.
    """

    def decorate(function: Function) -> Callable[[], Function]:
        _check_home(function)

        @cache
        def load() -> Function:
            with global_compiler_lock, off_the_clock():  # the cache folder is set through a global
                return cast(Function, _compile(function, examples))

        return load

    return decorate


def solver_clock() -> float:
    """Return the time in s on a clock that stands still while code is compiled or loaded."""
    return perf_counter() - _loading_time


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop `solver_clock`, for work that is done only once in a process."""
    global _loading_time
    began = solver_clock()
    try:
        yield
    finally:
        _loading_time += solver_clock() - began


def _helper_options(function: Callable[..., Any]) -> dict[str, object]:
    """Only a helper that calls `np` may allocate. The rest save time by counting no references."""
    return {**_OPTIONS, "_nrt": "np" in function.__code__.co_names}


def _check_home(function: Callable[..., Any]) -> None:
    if not f"{function.__module__}.".startswith(tuple(f"hemsim.{each}." for each in _FOLDERS)):
        raise TypeError(
            f"{function.__module__}.{function.__name__} is compiled, so it belongs in one of the "
            f"folders that the cache watches: {', '.join(_FOLDERS)}"
        )


def _compile(function: Callable[..., Any], examples: tuple[Any, ...]) -> Any:
    if numba.config.DISABLE_JIT:
        raise InputError("hemsim runs only as compiled code; unset NUMBA_DISABLE_JIT")
    signature = tuple(numba.typeof(example) for example in examples)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if folder := _cache_folder():
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder / loaded_digest(function))
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous
    with event.install_listener("numba:compile", _Announcer()), _no_garbage_collection():
        try:
            dispatcher.compile(signature)
        except Exception:
            # A full disk fails after compiling, and a damaged cache before. Neither is fatal.
            if not dispatcher.signatures:
                dispatcher.recompile()  # forgets what the cache held
                dispatcher.compile(signature)
    # Matching record types on every call would cost more than most calls do.
    _DISPATCHERS.append(dispatcher)
    return dispatcher.get_overload(signature)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes very many objects, and searching them for cycles only slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


@cache
def _announce() -> None:
    later = "Later runs reuse it" if _cache_folder() else "Set NUMBA_CACHE_DIR to keep it"
    log.info(
        "Compiling the parts of the solver that this needs, which takes some seconds. %s.", later
    )


@cache
def _cache_folder() -> Path | None:
    for root in _cache_roots():
        folder = root / f"{_KERNEL_DIGEST}-{_machine_digest()}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _machine_digest() -> str:
    """Return a digest of what machine code depends on beside its source.

    Numba writes its index with no lock. So if two kinds of processor shared a folder, one could be
    handed the other's code.
    """
    processor = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):  # some systems do not list them
            features = llvm.get_host_cpu_features().flatten()
    parts = numba.__version__, sys.version, llvm.get_process_triple(), processor, features
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "hemsim"
    with contextlib.suppress(RuntimeError):  # no home folder
        yield user_cache_path("hemsim")
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir()) / f"hemsim-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            # The cache is code, so never load it from a folder that others can write.
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield private
