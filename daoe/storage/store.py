"""Runs, each in a file named after its inputs. Any number of processes can share a store."""

import hashlib
import json
import os
from pathlib import Path

import xarray as xr

from daoe.errors import InputError
from daoe.models.model import Model
from daoe.options import PathLike
from daoe.schema import Schema
from daoe.storage import atomic, provenance, results


def default_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("DAOE_STORE") or cache / "daoe" / "runs")


def key(model: Model, settings: Schema) -> str:
    inputs = [model.model_dump_json(exclude={"name"}), settings.model_dump_json()]
    return hashlib.sha256(json.dumps([provenance.numerics_version(), *inputs]).encode()).hexdigest()[:32]


class Store:
    def __init__(self, folder: PathLike | None = None, read_only: bool = False) -> None:
        self.folder = Path(folder or default_folder()).expanduser()
        if read_only:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            atomic.check_writable(self._path("probe"), overwrite=True)
        except (OSError, InputError):
            raise InputError(f"cannot store runs in {str(self.folder)!r}; choose another store") from None

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.nc"

    def get(self, name: str) -> xr.Dataset | None:
        try:
            return results.read(self._path(name))
        except InputError:
            return None  # missing or damaged: either way it is computed again

    def put(self, name: str, data: xr.Dataset) -> None:
        results.write(data, self._path(name), overwrite=True)

    def get_checkpoint(self, name: str) -> bytes | None:
        try:
            return (self.folder / f"{name}.checkpoint").read_bytes()
        except OSError:
            return None

    def put_checkpoint(self, name: str, content: bytes) -> None:
        with atomic.writing(self.folder / f"{name}.checkpoint", overwrite=True) as file:
            file.write(content)
