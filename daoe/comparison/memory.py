"""The peak memory of this process."""

import contextlib
import resource
import sys
from pathlib import Path

STATUS = Path("/proc/self/status")


def peak_bytes() -> int:
    """The peak memory of this process. On Linux getrusage would not do, since a child inherits its parent's
    peak.
    """
    with contextlib.suppress(OSError):
        return 1024 * int(STATUS.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
