"""The cores and the memory that this process may use. In a batch job or a container, that is not all."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import loky
import psutil

from daoe.errors import InputError
from daoe.text import describe_bytes

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The cores that this process may use, within its affinity and the quota of its container."""
    return int(loky.cpu_count())


def available_memory() -> float:
    """Bytes that this process can still have."""
    free = [float(psutil.virtual_memory().available)]
    for group in _control_groups():
        for limit, usage in (("max", "current"), ("limit_in_bytes", "usage_in_bytes")):
            with contextlib.suppress(OSError, ValueError):
                free.append(int((group / f"memory.{limit}").read_text()) - _in_use(group, usage))
    if hasattr(psutil, "RLIMIT_AS"):  # what `ulimit -v` and `ulimit -d` set
        process = psutil.Process()
        for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (allowed := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(allowed - getattr(process.memory_info(), used, 0))
    if (worker := dask_worker()) and worker.memory_manager.memory_limit:
        free.append(worker.memory_manager.memory_limit - psutil.Process().memory_info().rss)
    return max(min(free), 0.0)


def require_memory(needed: float, fix: str, available: float | None = None) -> None:
    """Refuses a calculation that needs more bytes than are available. ``fix`` ends the message."""
    available = available_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"this needs about {describe_bytes(needed)} of memory, but {describe_bytes(available)} "
            f"is available; {fix}"
        )


def dask_worker() -> Any:
    """The Dask worker whose task this thread is doing, or None."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            return distributed.get_worker()
    return None


def _control_groups() -> Iterator[Path]:
    """The folders of this process's memory cgroup and of all above it, in version 1 or 2 of Linux's
    layout."""
    with contextlib.suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (CGROUPS / controllers / group for group in (own, *own.parents))


def _in_use(group: Path, usage: str) -> int:
    """The memory that a cgroup uses, without cached files, which the kernel drops when memory is needed."""
    used = 0
    with contextlib.suppress(OSError, ValueError):
        used = int((group / f"memory.{usage}").read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        for name in ("active_file", "inactive_file"):
            used -= int(counts.get(f"total_{name}", counts.get(name, 0)))
    return used
