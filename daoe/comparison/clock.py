"""The processor time that a method is charged."""

import contextlib
import math
import resource
import time
from collections.abc import Iterator

_excused = 0.0


def seconds() -> float:
    """The processor time of this process and its children, less what was excused."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime - _excused


def _set_limit(limit: int) -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (limit, resource.getrlimit(resource.RLIMIT_CPU)[1]))


def cap(allowed: float) -> None:
    """The process gets SIGXCPU once it has been charged so many more seconds."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _set_limit(math.ceil(time.process_time() + allowed))


def lift_cap() -> None:
    """What the process does from here on is not the method's work."""
    _set_limit(resource.getrlimit(resource.RLIMIT_CPU)[1])


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """Stops the clock around code of ours that serves a peer, whose slowness is not the peer's fault."""
    global _excused
    started, (limit, highest) = seconds(), resource.getrlimit(resource.RLIMIT_CPU)
    _set_limit(highest)
    yield
    spent = seconds() - started
    _excused += spent
    if limit != highest:
        _set_limit(limit + math.ceil(spent))
