"""Threads over bonds and sectors, with one BLAS thread each, so that their number never changes a result."""

import collections
import contextlib
import ctypes
import functools
import importlib
import platform
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from daoe.jobs import machine
from daoe.linalg.work import Mapper

#: glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the largest values that it would choose by itself.
MALLOC_THRESHOLDS = {-1: 64 * 2**20, -3: 32 * 2**20}

_lock = threading.Lock()
#: The limits of the runs under way in this process. The first one remembers the user's own settings.
_limits: list[Any] = []


@functools.cache
def libraries() -> ThreadpoolController:
    """The BLAS libraries of this process. They are found once, since the search can deadlock with an import
    on another thread.
    """
    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """While it is open, BLAS has one thread.

    Its own threads wait for each other. If another process has a core, small products then take a hundred
    times as long.
    """
    with _lock:
        _limits.append(libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


@contextlib.contextmanager
def mapper(threads: int) -> Iterator[Mapper]:
    """A ``map`` that shares its items between this many threads. While it is open, BLAS has one thread."""
    _keep_freed_memory()
    # With MKL or OpenMP the limit holds for one thread only, so each thread of the pool sets it for itself.
    limit = functools.partial(libraries().limit, limits=1)
    with one_blas_thread(), ThreadPoolExecutor(max(threads - 1, 1), initializer=limit) as pool:
        yield functools.partial(_shared_map, pool, threads - 1) if threads > 1 else map


def _shared_map(
    pool: ThreadPoolExecutor, helpers: int, function: Callable[..., Any], *arguments: Iterable[Any]
) -> list[Any]:
    """Like ``pool.map``, but the caller works too. Its data are in its cache, and it need not be woken."""
    tasks = collections.deque(enumerate(zip(*arguments, strict=True)))
    results: list[Any] = [None] * len(tasks)

    def work() -> None:
        while True:
            try:
                index, task = tasks.popleft()
            except IndexError:
                return
            results[index] = function(*task)

    futures = [pool.submit(work) for _ in range(min(helpers, len(tasks) - 1))]
    try:
        work()
    finally:
        tasks.clear()
        for future in futures:
            if not future.cancel():
                future.result()
    return results


@functools.cache
def _keep_freed_memory() -> None:
    """Keeps glibc from handing memory back to the system after every gate, and faulting it in again for the
    next.

    It stops doing so by itself once it has seen a large block freed. Under a Dask nanny, which sets
    MALLOC_TRIM_THRESHOLD_, it does not, and runs would take twice the time.
    Only there are its settings changed.
    """
    np.empty(MALLOC_THRESHOLDS[-3] - 2**20, np.uint8)
    if platform.libc_ver()[0] == "glibc" and machine.dask_worker():
        for parameter, size in MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(parameter, size)
