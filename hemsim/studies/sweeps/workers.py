"""Where a sweep's points are flown: in this process, or in one process a core.

Points go out in batches and come back in order, so the table is the same for any count of
processes.
"""

from __future__ import annotations

import contextlib
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path, PurePosixPath
from time import perf_counter
from typing import Any, NamedTuple

from hemsim.errors import InputError
from hemsim.solver import admm
from hemsim.stages.dynamics import fly_steps
from hemsim.stages.equations import derive_limits
from hemsim.studies.sweeps.job import Job

log = logging.getLogger("hemsim")

Batch = tuple[str, float]  # the rows, and the seconds that they took

# Long enough to hide the cost of sending a batch, and short enough to lose little when stopped.
_BATCH_SECONDS = 0.1
_MOST_ON_WINDOWS = 61  # it cannot wait on more processes at once
_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class Workers(NamedTuple):
    submit: Callable[[int, int], Any]  # a future of a Batch
    in_flight: Callable[[], int]


def run_batch(job: Job, start: int, stop: int) -> Batch:
    began = perf_counter()
    return job.run(start, stop), perf_counter() - began


def batches_in_order(workers: Workers, start: int, total: int) -> Iterator[tuple[int, str]]:
    """Each batch's rows, with the count of points done once they are saved."""
    waiting: deque[tuple[int, int, Any]] = deque()
    size = 1
    while start < total or waiting:
        while start < total and len(waiting) < (room := workers.in_flight()):
            stop = start + max(1, min(size, (total - start) // room))
            waiting.append((start, stop, workers.submit(start, stop)))
            start = stop
        first, stop, future = waiting.popleft()
        rows, seconds = future.result()
        size = min(4 * (stop - first), int((stop - first) * _BATCH_SECONDS / max(seconds, 1e-6)))
        yield stop, rows


def load_kernels() -> None:
    """Before any point is flown, so that a failure to compile is not taken for a bad point."""
    for load in (derive_limits, fly_steps, admm.solve):
        load()


@contextlib.contextmanager
def local_workers(job: Job, count: int) -> Iterator[Workers]:
    load_kernels()
    if count > 1:
        # One point loads every kernel that the mission needs. Forked workers inherit them, and
        # spawned ones find them cached.
        job.run(0, 1)
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    others = set(multiprocessing.active_children())
    if count == 1 or (pool := _new_pool(job, count)) is None:
        yield Workers(lambda start, stop: _finished(run_batch(job, start, stop)), lambda: 1)
        return
    try:
        yield Workers(lambda start, stop: pool.submit(_run_here, start, stop), lambda: 3 * count)
    except BaseException as error:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        if isinstance(error, BrokenExecutor):
            raise InputError("a worker was killed; run the same command to carry on") from None
        raise
    finally:
        pool.shutdown()


def _new_pool(job: Job, count: int) -> ProcessPoolExecutor | None:
    # A daemon, such as a worker of multiprocessing.Pool or of Dask, may have no children.
    if not multiprocessing.current_process().daemon:
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        with contextlib.suppress(OSError, NotImplementedError):  # a system with no semaphores
            return ProcessPoolExecutor(count, context, _start_worker, (job,))
    log.info("This process cannot start others, so it flies every point itself.")
    return None


def _finished(batch: Batch) -> Future[Batch]:
    future: Future[Batch] = Future()
    future.set_result(batch)
    return future


_job: Job


def _start_worker(job: Job) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _run_here(start: int, stop: int) -> Batch:
    return run_batch(_job, start, stop)


def available_cores() -> int:
    """A container sees all of its host's cores, though it may have a quota of only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas()])


def _quotas() -> Iterator[int]:
    for folder in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, v1
            with contextlib.suppress(OSError, ValueError):  # as is "max", for no quota
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)


def _control_groups() -> Iterator[Path]:
    """This process's groups and all above them. A container has its own mounted at the top."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                for mount in {controllers, controllers and "cpu"}:
                    yield from (_GROUPS / mount / each for each in (group, *group.parents))
