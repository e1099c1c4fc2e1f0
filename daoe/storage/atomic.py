"""Writing a file so that it is either whole or absent, whatever happens."""

import contextlib
import errno
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from daoe.errors import InputError
from daoe.options import PathLike


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse a path that cannot be written, so that this is known before the work and not after it."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{str(path)!r} is a folder or a device; give the name of a file")
        if target.exists() and not overwrite:
            raise InputError(
                f"{str(path)!r} exists; choose another name, or ask to overwrite it (--overwrite)"
            )
        if not target.parent.is_dir():
            raise InputError(f"the folder of {str(path)!r} does not exist; create it or choose another")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r} ({error.strerror}); choose another path") from None
    return target


def _partial_prefix(path: Path) -> str:
    return f".{path.name[:50]}.partial-"


@contextlib.contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file to write. It is written beside the path, flushed to the disk, and only then takes the name."""
    partial = path.with_name(_partial_prefix(path) + uuid.uuid4().hex)
    try:
        with partial.open("xb") as file:
            with contextlib.suppress(OSError):  # a file that is replaced keeps its permissions
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            os.replace(partial, path)
        else:
            _claim(partial, path)
        _flush_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _flush_folder(folder: Path) -> None:
    """Make the new name survive a power cut, where the file system offers that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _claim(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)  # unlike a rename, this fails if the name was taken in the meantime
    except OSError:
        if path.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        os.replace(partial, path)  # a file system without hard links


def remove_partial_files(path: Path) -> None:
    """Remove what killed writers of this path left behind."""
    if len(path.name) < 50:  # a longer name shares its prefix with others
        for partial in path.parent.glob(glob.escape(_partial_prefix(path)) + "*"):
            partial.unlink(missing_ok=True)


def is_locked(path: Path) -> bool:
    """Whether another program holds the lock that HDF5 takes for writing."""
    with contextlib.suppress(ImportError, OSError), path.open("rb") as file:
        import fcntl  # not on Windows

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
