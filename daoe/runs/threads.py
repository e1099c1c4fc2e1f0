"""Threads over bonds and sectors, with one BLAS thread each, so that their number never changes a result."""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from daoe.tensors.work import Mapper

LARGE_BLOCK = 16_000_000


def available_cores() -> int:
    """The cores that this process may use, which under a batch scheduler is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def mapper(threads: int) -> Iterator[Mapper]:
    # glibc hands memory back to the system after every gate, and faults it in again for the next, unless it
    # has once seen a large block freed. That costs a tenth of the time at χ = 128.
    np.empty(LARGE_BLOCK, dtype=np.uint8)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        yield pool.map if threads > 1 else map
