"""Keeps the store within its size. The folder may be the user's own, so only daoe's files count or go."""

import contextlib
import os
import re
import time
from pathlib import Path

from daoe.jobs import receipts
from daoe.storage import checkpoints, netcdf

_NAME = r"[0-9a-f]{32}(-\d{12})?"
_STORED = re.compile(rf"{_NAME}\.(?P<kind>checkpoint|nc|receipt)")
_PARTIAL = re.compile(rf"\.{_NAME}\.[a-z]+\.partial-[0-9a-f]{{32}}")
#: A partial file that is older than this was left by a writer that was killed.
ABANDONED_SECONDS = 600
#: kind -> whether a file's content is daoe's. A user's file can have a hash for its name too.
_IS_OURS = {"checkpoint": checkpoints.is_checkpoint, "nc": netcdf.is_sealed, "receipt": receipts.is_receipt}


def trim(folder: Path, size: float) -> int:
    """Remove checkpoints, and then results, the least recently used first. Returns the bytes left."""
    files = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):  # other processes remove files too
                if not entry.is_file(follow_symlinks=False):
                    continue
                if stored := _STORED.fullmatch(entry.name):
                    files.append((stored["kind"], entry.stat(), Path(entry.path)))
                elif (
                    _PARTIAL.fullmatch(entry.name) and time.time() - entry.stat().st_mtime > ABANDONED_SECONDS
                ):
                    os.unlink(entry.path)

    if sum(status.st_size for _, status, _ in files) > size:  # only then is it worth opening them
        files = [(kind, status, path) for kind, status, path in files if _IS_OURS[kind](path)]
    total = sum(status.st_size for _, status, _ in files)
    for _, status, path in sorted(files, key=lambda file: (file[0] != "checkpoint", file[1].st_mtime)):
        if total <= size:
            break
        total -= status.st_size
        with contextlib.suppress(OSError):
            path.unlink()
    return total
