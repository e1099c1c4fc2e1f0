"""Lists the arrays of HDF5 and NetCDF files. Their libraries are loaded only here, since they are large."""

import functools
import io
import math
import os
import posixpath
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from daoe.checking.containers import MAX_ENTRIES, Stored, described, require_count
from daoe.errors import InputError
from daoe.linalg.charges import Array

#: The attributes by which a plain HDF5 file can pack its numbers and mark gaps, as NetCDF does.
_ENCODING = "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"


def in_netcdf(content: bytes) -> list[Stored]:
    """The arrays of a NetCDF file."""
    # netCDF4 names its own filters in this variable, and h5py, with another copy of HDF5, must not load them.
    has_filters = "HDF5_PLUGIN_PATH" in os.environ
    try:
        import netCDF4

        groups, found = [netCDF4.Dataset("curve", memory=content)], []
    finally:
        if not has_filters:
            os.environ.pop("HDF5_PLUGIN_PATH", None)
    for group in groups:
        groups += group.groups.values()
        for name, variable in group.variables.items():
            chunks = variable.chunking()
            unpacked = math.prod(chunks) if isinstance(chunks, list) else 0
            is_plain = not isinstance(variable.datatype, netCDF4.VLType)
            dtype, read = (
                np.dtype(variable.dtype if is_plain else object),
                functools.partial(_unmasked, variable),
            )
            axes = tuple(_path(axis.group(), axis.name) for axis in variable.get_dims() if len(axis) != 1)
            found += [
                replace(each, axes=axes)
                for each in described(_path(group, name), variable.shape, dtype, read, unpacked)
            ]
        require_count(len(found) + len(groups))
    return found


def _path(group: Any, name: str) -> str:
    return posixpath.join(group.path, name).lstrip("/")


def _unmasked(variable: Any) -> Array:
    """The values of a variable, with NaN for its gaps. A curve starts at 0, so that value marks no gap."""
    with warnings.catch_warnings(action="ignore"):  # of attributes that it cannot use
        values = variable[...]
    if values.dtype.names:
        return np.asarray(values)
    is_gap = np.ma.getmaskarray(values) & ((values.data != 0) | hasattr(variable, "add_offset"))
    return np.where(is_gap, np.nan, values.data)


def in_hdf5(content: bytes) -> list[Stored]:
    """The arrays of an HDF5 file, which may be NetCDF 4, MATLAB 7.3 or JLD2. No link to another file is
    followed.
    """
    import h5py

    file = h5py.File(io.BytesIO(content), "r")
    entries = dict(_entries(file))
    datasets = {name: item for name, item in entries.items() if isinstance(item, h5py.Dataset) and item.shape}
    links = {name: item for name, item in entries.items() if isinstance(item, str)}
    elsewhere = [name for name, item in entries.items() if item is None]
    elsewhere += [name for name, item in datasets.items() if item.external or item.is_virtual]
    is_netcdf = "_NCProperties" in file.attrs or any(
        "_Netcdf4Dimid" in each.attrs for each in datasets.values()
    )
    if is_netcdf and not (links or elsewhere):
        return in_netcdf(content)
    found = [Stored(name, (), 0, functools.partial(_lies_elsewhere, name)) for name in elsewhere]
    for name in (name for name in datasets if name not in elsewhere):
        item, read = datasets[name], functools.partial(_decoded, name, datasets[name])
        for each in described(name, item.shape, item.dtype, read, math.prod(item.chunks or ())):
            found.append(replace(each, aliases=_aliases(each.name, links)))
    return found


def _entries(file: Any) -> Iterator[tuple[str, Any]]:
    """By full name: a dataset or a group, the target of a soft link, or None for a link to another file."""
    import h5py

    kinds: dict[bytes, int] = {}  # names stay bytes here, since they need not be UTF-8
    file.id.links.visit(
        lambda key, link: kinds.update({key: link.type}) or len(kinds) > MAX_ENTRIES or None, info=True
    )
    require_count(len(kinds))
    for key, kind in kinds.items():
        name = key.decode(errors="replace")
        if kind == h5py.h5l.TYPE_SOFT:
            target = file.id.links.get_val(key).decode(errors="replace")
            yield name, posixpath.normpath(posixpath.join("/", posixpath.dirname(name), target))
        else:
            yield name, file[key] if kind == h5py.h5l.TYPE_HARD else None


def _aliases(name: str, targets: Mapping[str, str]) -> tuple[str, ...]:
    """The other names of a dataset, by soft links to it, to a group above it, or to such links."""
    found = [name]
    for known in found:
        for link, target in targets.items():
            if f"/{known}/".startswith(f"{target}/"):
                alias = link + f"/{known}".removeprefix(target)
                # A link to a group that holds it would give names without end.
                if alias not in found and not f"/{link}".startswith(f"{target}/") and len(found) < 100:
                    found.append(alias)
    return tuple(found[1:])


def _lies_elsewhere(name: str) -> Array:
    raise InputError(f"keeps {name!r:.60} in another file, which is not followed; check that file itself")


def _decoded(name: str, item: Any) -> Array:
    import h5py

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
    stated = {"_FillValue": item.fillvalue} | {key: item.attrs[key] for key in _ENCODING if key in item.attrs}
    attributes = {
        key: np.asarray(each).ravel()[0] for key, each in stated.items() if np.any(np.array(each) != 0)
    }
    attributes = {key: each.decode() if isinstance(each, bytes) else each for key, each in attributes.items()}
    if not attributes:
        return values
    packed = xr.Dataset({"values": ([f"axis {k}" for k in range(values.ndim)], values, attributes)})
    with warnings.catch_warnings(action="ignore"):  # of attributes that it cannot use
        return xr.decode_cf(packed)["values"].to_numpy()
