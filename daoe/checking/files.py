"""Opens a file of curves by what it holds, whatever its name: text, JSON, NumPy, HDF5, NetCDF or a result."""

import bz2
import gzip
import io
import lzma
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from daoe.checking import containers, datasets, hierarchies, text_tables
from daoe.checking.containers import ADVICE, MAX_BYTES, Stored, require_size
from daoe.checking.table import Table, Wanted
from daoe.errors import InputError
from daoe.linalg.charges import Array
from daoe.models import ensemble
from daoe.models.files import decode_text, read_bytes
from daoe.storage import netcdf, results

MAX_TEXT_BYTES = 20_000_000
#: The settings that say which curve a run has.
PHYSICS = "sites", "ell_star", "gamma", "period", "filling", "beta", "dissipator"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma}
_PACKED |= {b"BZh%d1AY&SY" % level: bz2 for level in range(1, 10)}
_HDF5 = b"\x89HDF\r\n\x1a\n"
#: Where that may stand, after a block for the user.
_HDF5_OFFSETS = 0, *(2**power for power in range(9, 28))
_NOT_READ = {
    b"\x80": "a pickle, which could run code",
    b"MATLAB 5": "a MATLAB file of before version 7.3",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"\x28\xb5\x2f\xfd": "packed by Zstandard",
    b"\x04\x22\x4d\x18": "packed by LZ4",
}
#: A file, or what one would hold.
Source: TypeAlias = Path | Mapping[Any, Any] | pd.DataFrame | Array


def describe(source: Source) -> str:
    """The name of a source, for the start of a message."""
    return str(source) if isinstance(source, Path) else "the curve"


def read(source: Source, wanted: Wanted) -> tuple[Table, Wanted]:
    """The table in a source, and what is wanted in the names of its columns."""
    if isinstance(source, xr.Dataset) and source.attrs.get("format") == results.FORMAT:
        return _of_own(source), wanted
    if not isinstance(source, Path):
        return datasets.as_table(containers.in_memory(source), wanted)
    content = read_bytes(source, MAX_BYTES)
    try:
        found = _content(_unpacked(content))
        return (found, wanted) if isinstance(found, Table) else datasets.as_table(found, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # what a library raises depends on where the damage is
        cause = str(error).partition("\n")[0][:80] or type(error).__name__
        raise InputError(f"cannot be decoded, and may be damaged or cut off ({cause}); {ADVICE}") from None


def _unpacked(content: bytes) -> bytes:
    """The content of a packed file. A stream does not say how large it is, so it is first counted piece by
    piece.
    """
    for start, library in _PACKED.items():
        if content.startswith(start):
            with library.open(io.BytesIO(content)) as stream:
                size = stream.seek(MAX_BYTES + 1)
                require_size(size, MAX_BYTES)
                stream.seek(0)
                return bytes(stream.read(size))
    return content


def _content(content: bytes) -> Table | list[Stored]:
    if content.startswith(b"\x93NUMPY"):
        return containers.in_npy(content)
    if content.startswith(b"PK\x03\x04"):
        return list(containers.in_npz(content))
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return hierarchies.in_netcdf(content)
    if any(content.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        is_result = netcdf.SEAL in content[-100:]
        return _of_result(content) if is_result else hierarchies.in_hdf5(content)
    for start, kind in _NOT_READ.items():
        if content.startswith(start):
            raise InputError(f"is {kind}; {ADVICE}")
    require_size(len(content), MAX_TEXT_BYTES)
    text = decode_text(content)
    arrays = containers.in_json(text) if text.lstrip().startswith(("{", "[")) else None
    return text_tables.read(text) if arrays is None else arrays


def _of_result(content: bytes) -> Table:
    netcdf.check_seal(content)  # first, since damage can crash the HDF5 library
    require_size(sum(each.size for each in hierarchies.in_hdf5(content)), MAX_BYTES)
    return _of_own(netcdf.decode(content))


def _of_own(data: xr.Dataset) -> Table:
    if data.attrs["kind"] == "correlation":
        raise InputError(
            "holds the correlation of an --operator, and only that of the density can be checked; repeat "
            "the run without --operator"
        )
    if data.attrs["kind"] not in results.CURVES:
        raise InputError(f"holds the result of {data.attrs['kind']!r:.20}; give one of 'run' or 'exact'")
    frame, settings = results.as_table(data), results.settings_of(data)
    physics, notes = {name: settings[name] for name in PHYSICS}, []
    if not physics["beta"] and physics["filling"] == ensemble.HALF:  # that was not imposed
        physics["filling"] = None
    if settings.get("ring"):
        physics["sites"] = None
        if (end := float(data.attrs.get("valid_until", np.inf))) < data.time[-1]:
            frame = frame[frame.time <= end]
            notes.append(f"the rows after t = {end:g} were left out, since the ring then feels its size")
    return Table(
        frame.to_numpy(complex), list(frame.columns), tuple(notes), physics, model=results.model_of(data)
    )
