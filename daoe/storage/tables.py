"""Reads a table of numbers as people and their programs save it."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daoe.errors import InputError
from daoe.models.files import read_text
from daoe.tensors.basis import Array

MAX_BYTES = 20_000_000
#: The imaginary part that rounding may have left, relative to the largest number of its column.
IMAGINARY = 1e-6
_MISSING = {"", "nan", "na", "n/a", "missing", "null", "none", "-"}


class Table(NamedTuple):
    headers: list[list[str]]  #: the lines above that could name its columns, the nearest first
    values: Array  #: [row, column]; NaN where a cell is empty
    lines: list[int]  #: where each row stands in the file


def read(path: Path) -> Table:
    text = read_text(path, MAX_BYTES).replace("\u2212", "-")
    text = re.sub(r"(?<=\d) ([+-]) (?=[\d.eE+-]+im\b)", r"\1", text)  # Julia's complex numbers
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"\x1a')]
    delimiter = _delimiter([line for _, line in lines if re.match(r"""[\s"'(\[]*[+-]?[.,]?\d""", line)])
    names: list[list[str]] = []
    rows: dict[int, list[complex]] = {}
    strays = []
    for number, line in lines:
        is_comment = line.lstrip(' \t"').startswith(("#", "%", "//", "!"))
        cells = _cells(line.lstrip("#%/! ") if is_comment else line.partition("#")[0], delimiter)
        numbers = [_number(cell) for cell in cells]
        if not is_comment and None not in numbers:
            rows[number] = [each for each in numbers if each is not None]
        elif not rows:
            names += [cells, _cells(line.lstrip("#%/! "), None if delimiter else ",")]
        elif not is_comment and any(each is not None and each == each for each in numbers[:1]):
            strays.append((number, cells[numbers.index(None)]))
    if strays:
        raise InputError(
            f"line {strays[0][0]} has {strays[0][1]!r:.30} in place of a number; correct or remove it"
        )
    return _table(rows, names)


def _delimiter(lines: list[str]) -> str | None:
    """None is any white space. A comma is a decimal sign wherever something else parts the columns."""
    sample = [line.partition("#")[0].strip() for line in lines[-20:]]
    for delimiter in ";|\t":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            return delimiter
    has_spaces_alone = sum(bool(re.search(r"[^,\s]\s+[^,\s]", line)) for line in sample) > len(sample) / 2
    return None if has_spaces_alone or not any("," in line for line in sample) else ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if delimiter
        else line.split()
    )
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _number(cell: str) -> complex | None:
    if cell.lower() in _MISSING:
        return np.nan
    # Fortran writes its exponent with a D, and Julia that of single precision with an f.
    text = re.sub(r"(?<=[\d.])[dDf](?=[+-]?\d)", "e", cell.replace(",", ".").strip("[]")).replace("im", "j")
    try:
        return complex(text) if re.search(r"\d|inf", text, re.IGNORECASE) else None
    except ValueError:
        return None


def _table(rows: dict[int, list[complex]], headers: list[list[str]]) -> Table:
    if not rows:
        raise InputError(
            "holds no rows of numbers; give a text file with a time column and at least one more"
        )
    widths = [len(row) for row in rows.values()]
    width = max(set(widths), key=widths.count)
    for number, row in rows.items():
        if len(row) != width and not np.isnan(row[width:] or [0]).all():
            raise InputError(
                f"line {number} has {len(row)} numbers, and most lines have {width}; if commas are "
                f"decimal signs, part the columns by semicolons or tabs"
            )
    values = np.array([row[:width] for row in rows.values()], complex)
    if (np.abs(values.imag) > IMAGINARY * np.nanmax(np.abs(values), axis=0, initial=0)).any():
        raise InputError("holds complex numbers; save their real parts, since the curves are real")
    used = ~np.isnan(values.real).all(axis=0)
    # A header has a name for each column.
    fitting = [
        cells for cells in headers if len(cells) == width or (len(cells) > width and not any(cells[width:]))
    ]
    names = [[name for name, keep in zip(cells, used, strict=False) if keep] for cells in fitting]
    return Table(names[::-1], values.real[:, used], list(rows))
