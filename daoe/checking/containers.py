"""Lists the arrays in a file by their full names. Each format's own library decodes those that are wanted."""

import functools
import io
import json
import math
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from daoe.checking.table import role
from daoe.errors import InputError
from daoe.linalg.charges import Array

#: Of arrays, after unpacking. A number counts as a double, however tightly the file holds it.
MAX_BYTES = 200_000_000
#: Of arrays, groups and links in one file.
MAX_ENTRIES = 10_000
ADVICE = "save the times and the curve as text, .npy, .npz or HDF5"
#: The fields of a complex number, as h5py, Julia and MATLAB name them.
_COMPLEX = ("r", "i"), ("re", "im"), ("real", "imag")


@dataclass(frozen=True, eq=False)
class Stored:
    """An entry of a file that has not been read."""

    name: str
    shape: tuple[int, ...]  #: without axes of length 1
    size: int  #: the bytes that reading it takes
    read: Callable[[], Array] | None  #: None if it is no list or matrix of numbers
    aliases: tuple[str, ...] = ()  #: the names of links to it
    axes: tuple[str, ...] = ()  #: the names of the arrays that label its axes, if the file says so

    def values(self) -> Array:
        assert self.read
        return self.read()


def require_size(size: int, limit: int) -> None:
    """Refuses a file whose arrays are larger than the limit."""
    if size > limit:
        raise InputError(
            f"holds more than {limit // 10**6} MB once unpacked, the limit; save the times and curve alone"
        )


def require_count(count: int) -> None:
    """Refuses a file with too many entries."""
    if count > MAX_ENTRIES:
        raise InputError(f"holds more than {MAX_ENTRIES} entries, the limit; save the times and curve alone")


def described(
    name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], Array], unpacked: int = 0
) -> Iterator[Stored]:
    """The entries for one array: one for each field of a record, and none for a single value, such as a
    setting.
    """
    kept = tuple(length for length in shape if length != 1)
    size = max(math.prod(shape), unpacked) * max(dtype.itemsize, 8)
    if not kept or 0 in kept:
        return
    if len(kept) > 2 or not (dtype.names or dtype.kind in "iufc"):
        yield Stored(name, kept, size, None)
    elif dtype.names is None:
        yield Stored(name, kept, size, lambda: _inexact(read()).reshape(kept))
    elif dtype.names in _COMPLEX:
        real, imaginary = dtype.names
        yield Stored(name, kept, size, lambda: ((both := read())[real] + 1j * both[imaginary]).reshape(kept))
    else:
        records, share = functools.cache(read), max(size // len(dtype.names), 8 * math.prod(kept))
        for field in dtype.names:
            column = functools.partial(lambda field: records()[field], field)
            for each in described(posixpath.join(name, field), kept, dtype[field], column):
                yield replace(each, size=share)


def _inexact(values: Array) -> Array:
    """The values as floating-point numbers, since differences of whole numbers can wrap round."""
    return values if values.dtype.kind in "fc" else values.astype(float)


def in_npy(content: bytes) -> list[Stored]:
    """The arrays of a .npy file. ``np.save`` can append several to one file, and they are named as
    ``np.savez`` would.
    """
    file, arrays = io.BytesIO(content), list[Array]()
    while (start := file.tell()) < len(content):
        require_count(len(arrays) + 1)
        shape, dtype = _header(file)
        if dtype.hasobject:  # a pickle, whose end cannot be found without running it
            arrays.append(np.empty(2, object))
            break
        require_size(math.prod(shape) * dtype.itemsize, MAX_BYTES)
        file.seek(start)
        arrays.append(np.load(file))
    names = [f"arr_{k}" for k in range(len(arrays))] if len(arrays) > 1 else [""]
    return [each for name, array in zip(names, arrays, strict=True) for each in _loaded(name, array)]


def in_npz(content: bytes) -> Iterator[Stored]:
    """The arrays of a .npz file."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise InputError(f"is a spreadsheet or an archive without arrays; {ADVICE}")
    require_count(len(members))
    for member in members:
        (shape, dtype), name = _header(archive.open(member)), member.removesuffix(".npy")
        read = functools.partial(lambda member: np.lib.format.read_array(archive.open(member)), member)
        if dtype.hasobject:
            yield from described(name, shape, np.dtype(object), read)
        elif dtype.names and not "".join(dtype.names).isascii():  # only the array itself spells them right
            require_size(math.prod(shape) * dtype.itemsize, MAX_BYTES)
            yield from _loaded(name, read())
        else:
            yield from described(name, shape, dtype, read)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of an array, so that its size is known before it is unpacked."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _loaded(name: str, array: Array) -> Iterator[Stored]:
    return described(name, array.shape, array.dtype, lambda: array)


def in_memory(held: Mapping[Any, Any] | pd.DataFrame | Array) -> list[Stored]:
    """The arrays of a mapping, a Dataset, a DataFrame, or one table."""
    if isinstance(held, np.ndarray):
        return list(_loaded("", held))
    if isinstance(held, pd.DataFrame):
        has_index = held.index.name or not held.index.equals(pd.RangeIndex(len(held)))
        held = dict((held.reset_index() if has_index else held).items())
    found = []
    for name, values in getattr(held, "variables", held).items():
        try:
            array = np.asarray(values)
        except (ValueError, TypeError):  # rows of unequal length
            array = np.empty(2, object)
        axes = tuple(str(axis) for axis, length in getattr(values, "sizes", {}).items() if length > 1)
        found += [replace(each, axes=axes if array.ndim > 1 else ()) for each in _loaded(str(name), array)]
    return found


def in_json(text: str) -> list[Stored] | None:
    """The lists of numbers in JSON or JSON Lines. None if the text is neither."""
    is_object = re.match(r'[\s[]*{\s*"', text)  # no table of numbers starts like this
    try:
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            if not (is_object and text[: error.pos].rstrip().endswith("}") and "\n" in text[: error.pos]):
                raise
            value = [json.loads(line) for line in text.splitlines() if line.strip()]
        found = list(_lists("", value))
    except (ValueError, RecursionError) as error:
        if is_object:
            raise InputError(f"is not valid JSON ({error}); correct it") from None
        return None
    require_count(len(found))
    return found


def _lists(name: str, value: Any) -> Iterator[Stored]:
    if (frame := _as_frame(value)) is not None:
        index = pd.to_numeric(frame.index, errors="coerce")
        if not np.array_equal(index, np.arange(len(frame))):
            yield from _loaded(posixpath.join(name, "index"), np.array(index, float))
        value = {str(key): column.tolist() for key, column in frame.items()}
    elif isinstance(value, list) and any(isinstance(each, dict) for each in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _lists(posixpath.join(name, str(key)), each)
    elif isinstance(value, list):
        try:
            if any(isinstance(each, int | float) for each in value):  # a word such as "NA" is then a gap
                value = pd.to_numeric(np.array(value, object), errors="coerce")
            yield from _loaded(name, np.array(value, float))
        except (ValueError, TypeError):  # words, or rows of unequal length
            yield Stored(name, (len(value),), 0, None)


def _as_frame(value: Any) -> pd.DataFrame | None:
    """The value as a table, if it has one of the layouts that pandas writes."""

    def are_rows(rows: Any) -> bool:
        return bool(rows) and all(isinstance(row, dict) for row in rows)

    def are_numbers(keys: Any) -> bool:
        return len(keys) > 1 and not pd.isna(pd.to_numeric(list(keys), errors="coerce")).any()

    if isinstance(value, list):
        if not are_rows(value):
            return None
        frame = pd.DataFrame(value)
        # Rows that hold a list each are the times of a profile. Where their times are lists, they are runs.
        return frame if any(np.isscalar(each) for each in frame.iloc[0]) and _is_timed(frame) else None
    if not isinstance(value, dict):
        return None
    if {"columns", "data"} <= value.keys() <= {"columns", "index", "data"}:
        return pd.DataFrame(**value)
    if are_rows(value.values()) and all(map(are_numbers, value.values())):
        return pd.DataFrame(value)
    if are_rows(value.values()) and are_numbers(value):
        return frame if _is_timed(frame := pd.DataFrame.from_dict(value, "index")) else None
    return None


def _is_timed(frame: pd.DataFrame) -> bool:
    """Whether each row is one time, and not a whole run."""
    nested = [str(key) for key, each in frame.iloc[0].items() if isinstance(each, list | dict)]
    return all(role(key) == "correlation" for key in nested)
