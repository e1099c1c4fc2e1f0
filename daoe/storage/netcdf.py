"""A dataset as the bytes of a NetCDF file, with two checksums.

The seal, after the end of the HDF5 data, covers every byte. It is tested first, because damage can crash
the HDF5 library. The attribute ``checksum`` covers the content, and still holds when another program has
copied the file or damage has taken the seal. A file may lack both.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
from pathlib import Path

import numpy as np

from daoe.lazy import xr

SEAL = b"\ndaoe-sha256:"
#: The attributes that the checksum covers. Users may add their own.
CHECKED_ATTRIBUTES = "kind", "model", "settings", "warnings", "verdict"


class Damaged(Exception):
    """A checksum does not match."""


def encode(data: xr.Dataset) -> bytes:
    """The bytes of a NetCDF file, with both checksums."""
    # Through memory, because HDF5 does not survive a failed write.
    buffer = io.BytesIO()
    # Not to_netcdf: while a Dask client is open, that asks its scheduler for a lock on the buffer, and fails.
    with xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        data.assign_attrs(checksum=_checksum(data, sorted(map(str, data.variables)))).dump_to_store(store)
    return buffer.getvalue() + SEAL + _digest(buffer.getvalue())


def check_seal(content: bytes) -> None:
    """Raises ``Damaged`` if the file has a seal that does not match."""
    body, sealed, digest = content.rpartition(SEAL)
    if sealed and digest != _digest(body):
        raise Damaged


def decode(content: bytes) -> xr.Dataset:
    """The dataset in the bytes of a file, once its checksums have been tested."""
    check_seal(content)
    with xr.backends.H5NetCDFStore.open(io.BytesIO(content), mode="r", lock=False) as store:
        data = xr.load_dataset(store, engine="store", decode_times=False, decode_timedelta=False)
    if checksum := data.attrs.pop("checksum", None):
        names = checksum.split(",")[1:]
        if not set(names) <= set(data.variables) or checksum != _checksum(data, names):
            raise Damaged
    return data


def is_sealed(path: Path) -> bool:
    """Whether a file ends as those do that daoe writes."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(-len(SEAL + _digest(b"")), io.SEEK_END)
        return file.read().startswith(SEAL)
    return False


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _checksum(data: xr.Dataset, names: list[str]) -> str:
    """The digest, and the names of the variables that it covers."""
    parts = [str(data.attrs.get(name)).encode() for name in CHECKED_ATTRIBUTES]
    for values in (data[name].values for name in names):
        if values.dtype.kind in "biuf":
            parts.append(
                np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
            )  # one kind of NaN
        else:
            parts.append(str(values.tolist()).encode())
    return ",".join([_digest(b"".join(parts)).decode(), *names])
