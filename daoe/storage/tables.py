"""Reads a table of numbers as people and their programs save it."""

import csv
import re
import unicodedata
from collections import Counter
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


def read(path: Path) -> Table:
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)).replace("\u2212", "-")
    text = re.sub(r"(?<=\d) ([+-]) (?=[\d.eE+-]+im\b)", r"\1", text)  # Julia's complex numbers
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"\x1a')}
    body = {
        n: line.partition("#")[0]
        for n, line in lines.items()
        if not line.lstrip(' \t"').startswith(("#", "%", "//", "!"))
    }
    delimiter = _delimiter([line for line in body.values() if re.search(r"\d", line)])
    cells = {number: _cells(line, delimiter) for number, line in body.items()}
    numbers = _without_labels({number: list(map(_number, row)) for number, row in cells.items()})
    rows = {
        number: [x for x in row if x is not None]
        for number, row in numbers.items()
        if None not in row and _count(row)
    }
    if not rows:
        raise InputError(
            "holds no rows of numbers; give a text file with a time column and at least one more"
        )

    # Words are a title or a note, unless they stand in a row of the table.
    start, width = min(rows), len(rows[min(rows)])
    start = max(
        (n for n, row in numbers.items() if n < start and len(row) == width and not _count(row)),
        default=start,
    )
    for number, row in numbers.items():
        if number > start and number not in rows and len(row) == width and _count(row):
            raise InputError(
                f"line {number} has {cells[number][row.index(None)]!r:.30} in place of a number; "
                f"correct or remove it"
            )
    above = [line.lstrip("#%/! ") for number, line in lines.items() if number < min(rows)]
    return _table(
        rows, [_cells(line, each) for line in above for each in (None if delimiter else ",", delimiter)]
    )


def _count(row: list[complex | None]) -> int:
    return sum(number is not None and number == number for number in row)


def _without_labels(rows: dict[int, list[complex | None]]) -> dict[int, list[complex | None]]:
    """A column that holds words in most rows is taken as empty."""
    data = [row for row in rows.values() if _count(row) >= 2]
    words = Counter(k for row in data for k, number in enumerate(row) if number is None)
    labels = {k for k, count in words.items() if count > len(data) / 2}
    return {
        line: [np.nan if k in labels and _count(row) else x for k, x in enumerate(row)]
        for line, row in rows.items()
    }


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
    return Table(names[::-1], values.real[:, used])
