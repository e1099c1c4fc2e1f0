"""The processor time that a method is charged."""

import contextlib
import resource
import time
from collections.abc import Iterator

_excused = 0.0


def seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime - _excused


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """Around code of ours that serves a peer, and whose slowness is not the peer's fault."""
    global _excused
    started = seconds()
    yield
    _excused += seconds() - started
