"""Opens a file of curves by what it holds, whatever its name: text, NumPy, HDF5 or a result of daoe."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from daoe.checking import text_tables
from daoe.checking.table import Table, role
from daoe.errors import InputError
from daoe.models.files import decode_text, read_bytes
from daoe.storage import netcdf, results
from daoe.tensors.basis import Array

#: Of text, and of arrays, after unpacking.
MAX_TEXT_BYTES, MAX_BYTES = 20_000_000, 200_000_000
#: The settings that say which curve a run has.
PHYSICS = "sites", "ell_star", "gamma", "period", "filling", "beta", "dissipator"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_NOT_READ = {
    b"\x80": "a pickle, which could run code",
    b"MATLAB 5": "a MATLAB file of before version 7.3",
    b"CDF\x01": "a NetCDF file of before version 4",
    b"CDF\x02": "a NetCDF file of before version 4",
    b"PAR1": "a Parquet file",
}
_ADVICE = "save the times and the curve as text, .npy, .npz or HDF5"


def read(path: Path) -> Table:
    content = read_bytes(path, MAX_BYTES)
    try:
        return _table(_unpacked(content))
    except (InputError, MemoryError):
        raise
    except Exception:  # what a library raises depends on where the damage is
        raise InputError(f"is damaged or cut off, or holds objects and not numbers; {_ADVICE}") from None


def _unpacked(content: bytes) -> bytes:
    for start, library in _PACKED.items():
        if content.startswith(start):
            content = library.open(io.BytesIO(content)).read(MAX_BYTES + 1)
            _require_size(len(content), MAX_BYTES)
            break
    return content


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"holds more than {limit // 10**6} MB, the limit; save the times and the curve alone"
        )


def _table(content: bytes) -> Table:
    if netcdf.SEAL in content[-100:]:
        return _of_result(content)
    if content.startswith(b"\x93NUMPY"):
        return _of_arrays({"": np.load(io.BytesIO(content), allow_pickle=False)})
    if content.startswith(b"PK\x03\x04"):
        return _of_arrays(_in_archive(content))
    if _HDF5 in (content[:8], content[512:520]):  # MATLAB and Julia write a header first
        return _of_arrays(_in_hdf5(content))
    for start, kind in _NOT_READ.items():
        if content.startswith(start):
            raise InputError(f"is {kind}; {_ADVICE}")
    _require_size(len(content), MAX_TEXT_BYTES)
    return text_tables.read(decode_text(content))


def _of_result(content: bytes) -> Table:
    data = netcdf.decode(content)
    if data.attrs["kind"] not in results.CURVES:
        raise InputError(f"holds the result of {data.attrs['kind']!r:.20}; give one of 'run' or 'exact'")
    frame, settings = results.as_table(data), results.settings_of(data)
    physics, notes = {name: settings[name] for name in PHYSICS}, []
    if settings.get("ring"):
        physics["sites"] = None
        if (end := float(data.attrs.get("valid_until", np.inf))) < data.time[-1]:
            frame = frame[frame.time <= end]
            notes.append(f"the rows after t = {end:g} were left out, since the ring then feels its size")
    return Table(frame.to_numpy(complex), list(frame.columns), tuple(notes), physics)


def _in_archive(content: bytes) -> dict[str, Array]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"is a spreadsheet or an archive without arrays; {_ADVICE}")
        _require_size(sum(member.file_size for member in members), MAX_BYTES)
        for member in members:
            stored = archive.read(member)
            if b"'|O'" not in stored[:200]:  # Python objects, such as a dictionary of settings
                arrays[member.filename[:-4]] = np.load(io.BytesIO(stored), allow_pickle=False)
    return arrays


def _in_hdf5(content: bytes) -> dict[str, Array]:
    import h5py  # here, since it would add 12 MB to every run

    found = {}

    def visit(name: str, item: Any) -> None:
        # Data that lie in other files are not followed. Nor does `visititems` follow links.
        if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
            found[name] = item

    with h5py.File(io.BytesIO(content), "r") as file:
        file.visititems(visit)
        _require_size(sum(item.nbytes for item in found.values()), MAX_BYTES)
        return {name: item[()] for name, item in found.items()}


def _of_arrays(stored: dict[str, Array]) -> Table:
    """The arrays that are as long as the times. A matrix gives a column for each of its own."""
    arrays = {}
    for name, array in stored.items():
        fields = array.dtype.names
        if fields in (("r", "i"), ("re", "im"), ("real", "imag")):
            arrays[name] = array[fields[0]] + 1j * array[fields[1]]
        else:
            arrays |= {field: array[field] for field in fields} if fields else {name: array}
    arrays = {name: each.squeeze() for name, each in arrays.items() if each.dtype.kind in "iufc"}
    arrays = {name: each for name, each in arrays.items() if each.ndim in (1, 2) and each.size}
    if not arrays:
        raise InputError(f"holds no list or table of numbers; {_ADVICE}")
    lists = {name: len(each) for name, each in arrays.items() if each.ndim == 1}
    if not lists:
        if len(arrays) > 1:
            raise InputError(f"holds the tables {', '.join(arrays)[:80]}, and no list of times; add one")
        return Table(next(iter(arrays.values())).astype(complex), None)

    times = [length for name, length in lists.items() if role(name) == "time"]
    rows = times[0] if times else Counter(lists.values()).most_common(1)[0][0]
    columns, others = {}, []
    for name, array in arrays.items():
        if rows not in array.shape:
            others.append(name)
        elif array.ndim == 1:
            columns[name] = array
        else:
            columns |= {
                f"{name}_{k}": each for k, each in enumerate(array.T if len(array) == rows else array)
            }
    left_out = [name for name in others if role(name) in ("time", "msd", "diffusion")]
    notes = [f"{name!r:.40} was left out, since it does not have {rows} values" for name in left_out]
    return Table(np.array(list(columns.values()), complex).T, list(columns), tuple(notes))
