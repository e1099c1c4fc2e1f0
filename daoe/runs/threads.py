"""Threads over bonds and sectors, with one BLAS thread each, so that their number never changes a result."""

import contextlib
import ctypes
import functools
import platform
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from threadpoolctl import ThreadpoolController

from daoe.tensors.work import Mapper

#: glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the largest values that it would choose by itself.
MALLOC_THRESHOLDS = {-1: 64 * 2**20, -3: 32 * 2**20}

_lock = threading.Lock()
#: The limits of the runs under way in this process. The first one remembers the user's own settings.
_limits: list[Any] = []


@contextlib.contextmanager
def mapper(threads: int) -> Iterator[Mapper]:
    _keep_freed_memory()
    libraries = ThreadpoolController()
    # With MKL or OpenMP the limit holds for one thread only, so each thread of the pool sets it for itself.
    limit = functools.partial(libraries.limit, limits=1)
    with _lock:
        _limits.append(limit())
    try:
        with ThreadPoolExecutor(threads, initializer=limit) as pool:
            yield pool.map if threads > 1 else map
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


@functools.cache
def _keep_freed_memory() -> None:
    """Otherwise glibc hands memory back to the system after every gate, and faults it in again for the next.

    Under a Dask nanny, which sets MALLOC_TRIM_THRESHOLD_, that doubles the time.
    """
    if platform.libc_ver()[0] == "glibc":
        for parameter, size in MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(parameter, size)
