"""Notes in the store that a file holds an unfinished result, which the same command may replace.

A receipt is named after the command, the path and the file's content. So it does not cover an edited file.
"""

import contextlib
import hashlib
import json
from pathlib import Path

from daoe.storage import atomic

_CONTENT = json.dumps({"format": "daoe-receipt", "format_version": 1}).encode()


class Receipts:
    """The receipts of one command in one store."""

    def __init__(self, folder: Path, command: str) -> None:
        self.folder, self.command = folder, command

    def _receipt(self, path: Path) -> Path:
        with path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        name = hashlib.sha256(json.dumps([self.command, str(path.resolve()), content]).encode()).hexdigest()
        return self.folder / f"{name[:32]}.receipt"

    def cover(self, path: Path) -> bool:
        with contextlib.suppress(OSError):
            return path.is_file() and self._receipt(path).exists()
        return False

    def note(self, path: Path, unfinished: bool) -> None:
        with contextlib.suppress(OSError):  # the command then asks for --overwrite
            if not unfinished:
                self._receipt(path).unlink(missing_ok=True)
                return
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomic.writing(self._receipt(path), overwrite=True) as file:
                file.write(_CONTENT)


def is_receipt(path: Path) -> bool:
    """Whether a file's content is that of a receipt."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(len(_CONTENT) + 1) == _CONTENT
    return False
