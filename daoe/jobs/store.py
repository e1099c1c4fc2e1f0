"""Runs, each in a file named after its inputs. Any number of processes can share a store, without locks."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from pathlib import Path

from daoe import quantities
from daoe.errors import InputError
from daoe.evolve.settings import Settings
from daoe.jobs import trimming
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.options import PathLike
from daoe.schema import Schema
from daoe.storage import atomic, checkpoints, provenance, results

DEFAULT_SIZE = "5GB"
#: Other processes write too, so the folder is looked at again whenever this share of its size was written.
TRIM_EVERY = 0.02


def default_folder() -> Path:
    """The folder of the store, unless the user names one."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("DAOE_STORE") or cache / "daoe" / "runs")


def default_size() -> float:
    """The size of the store in bytes, unless the user gives one."""
    try:
        return float(quantities.read_bytes(os.environ.get("DAOE_STORE_SIZE") or DEFAULT_SIZE))
    except ValueError as error:
        raise InputError(f"DAOE_STORE_SIZE {error}") from None


def digest(*inputs: object) -> str:
    """A hash of some values that JSON can hold."""
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]


def key(model: Model, settings: Schema) -> str:
    """The name of a run's result."""
    inputs = model.model_dump_json(exclude={"name", "units"}), settings.model_dump_json()
    return digest(provenance.numerics_version(), *inputs)


def trajectory(model: Model, settings: Settings) -> str:
    """The name of a run's checkpoint, which is the same for runs that differ only in their length."""
    return key(model, settings.model_copy(update={"t_max": settings.period}))


class Store:
    """A folder of finished runs and of checkpoints, which stays within a size in bytes."""

    def __init__(
        self, folder: PathLike | None = None, size: float | None = None, read_only: bool = False
    ) -> None:
        """``size`` is in bytes."""
        self.folder, self.read_only = Path(folder or default_folder()).expanduser(), read_only
        self.size = size or default_size()
        if read_only:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            atomic.check_writable(self.folder / "probe", overwrite=True)
        except (OSError, InputError):
            raise InputError(f"cannot store runs in {str(self.folder)!r}; choose another store") from None
        self._trim()

    def get(self, name: str) -> xr.Dataset | None:
        path = self.folder / f"{name}.nc"
        try:
            data = results.read(path)
        except InputError:
            return None  # missing or damaged: either way it is computed again
        # A result names its own file, so one that was copied over this name shows.
        if data.attrs.pop("store_name", None) != name:
            return None
        self._note_use(path)
        return data

    def put(self, name: str, data: xr.Dataset) -> None:
        self._note_written(
            results.write(data.assign_attrs(store_name=name), self._new(f"{name}.nc"), overwrite=True)
        )

    def get_checkpoint(self, model: Model, settings: Settings) -> bytes | None:
        """This run's latest checkpoint. Any that is damaged, or belongs to another run, is removed."""
        for path in self._checkpoints(trajectory(model, settings)):
            with contextlib.suppress(OSError):  # another process may have replaced it just now
                if checkpoints.belongs_to(content := path.read_bytes(), model, settings):
                    self._note_use(path)
                    return content
                if not self.read_only:
                    path.unlink()
        return None

    def put_checkpoint(self, name: str, clock: int, content: bytes) -> None:
        """The clock is part of the file's name, so a shorter run can never replace a longer one."""
        with atomic.writing(self._new(f"{name}-{clock:012}.checkpoint"), overwrite=True) as file:
            file.write(content)
        for shorter in self._checkpoints(name)[1:]:
            shorter.unlink(missing_ok=True)
        self._note_written(len(content))

    def _new(self, name: str) -> Path:
        """The path of a file to write. A cache may be cleared at any time, so its folder is made again."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def _checkpoints(self, name: str) -> list[Path]:
        return sorted(self.folder.glob(f"{name}-{'[0-9]' * 12}.checkpoint"), reverse=True)

    def _note_use(self, path: Path) -> None:
        if not self.read_only:
            with contextlib.suppress(OSError):
                os.utime(path)

    def _note_written(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            self._trim()

    def _trim(self) -> None:
        self._room = min(self.size - trimming.trim(self.folder, self.size), TRIM_EVERY * self.size)
