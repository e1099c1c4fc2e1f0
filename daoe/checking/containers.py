"""Lists the arrays in a file by their full names. Libraries decode them, and only when they are wanted."""

import functools
import io
import json
import math
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from daoe.errors import InputError
from daoe.tensors.basis import Array

#: Of arrays, after unpacking. A number counts as a double, however tightly the file holds it.
MAX_BYTES = 200_000_000
ADVICE = "save the times and the curve as text, .npy, .npz or HDF5"
#: The fields of a complex number, as h5py, Julia and MATLAB name them.
_COMPLEX = ("r", "i"), ("re", "im"), ("real", "imag")
#: The attributes by which NetCDF packs numbers and marks gaps.
_ENCODING = "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"
_NO_VARIABLE = b"This is a netCDF dimension but not a netCDF variable"


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that has not been read."""

    name: str
    shape: tuple[int, ...]  #: without axes of length 1
    size: int  #: the bytes that reading it takes
    read: Callable[[], Array]
    aliases: tuple[str, ...] = ()  #: the names of links to it


def require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"holds more than {limit // 10**6} MB once unpacked, the limit; save the times and curve alone"
        )


def _described(
    name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], Array], unpacked: int = 0
) -> Iterator[Stored]:
    """Nothing unless it is a list or a matrix of numbers. Each field of a record is an array of its own."""
    kept = tuple(length for length in shape if length != 1)
    size = max(math.prod(shape), unpacked) * max(dtype.itemsize, 8)
    if len(kept) not in (1, 2) or 0 in kept:
        return
    if dtype.names is None:
        if dtype.kind in "iufc":
            yield Stored(name, kept, size, lambda: read().reshape(kept))
    elif dtype.names in _COMPLEX:
        real, imaginary = dtype.names
        yield Stored(name, kept, size, lambda: ((both := read())[real] + 1j * both[imaginary]).reshape(kept))
    else:
        records = functools.cache(read)
        for field in dtype.names:
            if dtype[field].kind in "iufc":
                column = functools.partial(lambda field: records()[field].reshape(kept), field)
                share = max(size // len(dtype.names), 8 * math.prod(kept))
                yield Stored(posixpath.join(name, field), kept, share, column)


def in_npy(name: str, opened: Callable[[], Any]) -> Iterator[Stored]:
    """``opened`` gives the file from its start."""
    file = opened()
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if not dtype.hasobject:
        yield from _described(name, shape, dtype, lambda: np.lib.format.read_array(opened()))


def in_npz(content: bytes) -> Iterator[Stored]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise InputError(f"is a spreadsheet or an archive without arrays; {ADVICE}")
    for member in members:
        yield from in_npy(member.removesuffix(".npy"), functools.partial(archive.open, member))


def in_netcdf3(content: bytes) -> Iterator[Stored]:
    """It is never compressed."""
    data = xr.load_dataset(io.BytesIO(content), engine="scipy", decode_times=False, decode_timedelta=False)
    for name, variable in data.variables.items():
        yield from _described(str(name), variable.shape, variable.dtype, variable.to_numpy)


def in_hdf5(content: bytes) -> Iterator[Stored]:
    """That includes NetCDF 4, MATLAB 7.3 and JLD2. Nothing is followed into another file."""
    import h5py  # here, since it would add 12 MB to every run

    file, links = h5py.File(io.BytesIO(content), "r"), {}
    file.visititems_links(lambda name, link: links.update({name: link}))
    targets = {
        name: posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path))
        for name, link in links.items()
        if isinstance(link, h5py.SoftLink)
    }
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            yield Stored(name, (), 0, functools.partial(_lies_elsewhere, name))
        elif isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            if not item.shape or np.bytes_(item.attrs.get("NAME", b"")).startswith(_NO_VARIABLE):
                continue
            read = functools.partial(_decoded, name, item)
            for stored in _described(name, item.shape, item.dtype, read, math.prod(item.chunks or ())):
                yield Stored(
                    stored.name, stored.shape, stored.size, stored.read, _aliases(stored.name, targets)
                )


def _aliases(name: str, targets: Mapping[str, str]) -> tuple[str, ...]:
    """The other names of a dataset, by soft links to it, to a group above it, or to such links."""
    found = [name]
    for known in found:
        for link, target in targets.items():
            alias = link + f"/{known}".removeprefix(target)
            # A link to a group that holds it would give names without end.
            is_new = alias not in found and not f"/{link}".startswith(f"{target}/") and len(found) < 100
            if f"/{known}/".startswith(f"{target}/") and is_new:
                found.append(alias)
    return tuple(found[1:])


def _lies_elsewhere(name: str) -> Array:
    raise InputError(f"keeps {name!r:.60} in another file, which is not followed; check that file itself")


def _decoded(name: str, item: Any) -> Array:
    import h5py

    if item.external or item.is_virtual:
        _lies_elsewhere(name)
    try:
        values = item[()]
    except OSError:
        properties = item.id.get_create_plist()
        for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"has {name!r:.60} compressed by the HDF5 filter {code}, which is not installed; save it "
                    "with gzip, or without compression"
                ) from None
        raise
    if values.dtype.names:
        return values
    attributes = {key: np.squeeze(item.attrs[key])[()] for key in _ENCODING if key in item.attrs}
    if item.fillvalue:  # what was never written
        attributes.setdefault("_FillValue", item.fillvalue)
    packed = xr.Dataset({"values": ([f"axis {k}" for k in range(values.ndim)], values, attributes)})
    return xr.decode_cf(packed)["values"].to_numpy()


def in_json(text: str) -> list[Stored] | None:
    """None if the text is not JSON."""
    try:
        return list(_lists("", json.loads(text)))
    except (ValueError, RecursionError) as error:
        if re.match(r'[\s[]*{\s*"', text):  # no table of numbers starts like this
            raise InputError(f"is not valid JSON ({error}); correct it") from None
        return None


def _lists(name: str, value: Any) -> Iterator[Stored]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        if not any(isinstance(part, list | dict) for each in value for part in each.values()):
            value = {key: [each.get(key) for each in value] for key in value[0]}  # one object for each row
        else:
            value = {str(k): each for k, each in enumerate(value)}
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _lists(posixpath.join(name, key), each)
    elif isinstance(value, list):
        try:
            is_numbers = any(isinstance(each, int | float) for each in value)
            # Among numbers, a word such as "NA" is a gap.
            array = np.array([None if is_numbers and isinstance(x, str) else x for x in value], float)
        except (ValueError, TypeError):  # words, or rows of unequal length
            return
        yield from _described(name, array.shape, array.dtype, lambda: array)
