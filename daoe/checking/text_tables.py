"""Reads a table of numbers as people and their programs write it."""

import csv
import re
import unicodedata
from collections import Counter

import numpy as np

from daoe.checking.table import Table, role
from daoe.errors import InputError

_MISSING = {"", "nan", "na", "n/a", "missing", "null", "none", "-"}
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdDf][+-]?\d+)?"
#: So many lines at each end are read cell by cell, since titles, headers and notes stand there.
ENDS = 100
#: Of a table that is irregular between its ends, and so must be read cell by cell throughout.
MAX_IRREGULAR_CELLS = 500_000
#: By line number. None stands for words.
Rows = dict[int, list[complex | None]]


def read(text: str) -> Table:
    """The table in a text."""
    lines = text.split("\n")
    if len(lines) > 10 * ENDS and (table := _with_a_regular_middle(lines)):
        return table
    if len(re.findall(r"[^\s,;|]+", text)) > MAX_IRREGULAR_CELLS:
        raise InputError(
            f"has over {MAX_IRREGULAR_CELLS} cells, the limit unless all rows hold plain numbers with "
            "decimal points; save it so, or as .npy"
        )
    return _cell_by_cell(text)[0]


def _with_a_regular_middle(lines: list[str]) -> Table | None:
    """A long table, whose middle NumPy reads in one go. None if that fails."""
    middle = lines[ENDS:-ENDS]
    try:
        values = np.loadtxt(middle, delimiter=_delimiter(middle[:20]), ndmin=2)
        ends, numbers = _cell_by_cell("\n".join([*lines[:ENDS], *[""] * len(middle), *lines[-ENDS:]]))
        before = sum(number <= ENDS for number in numbers)
        return ends._replace(values=np.vstack([ends.values[:before], values, ends.values[before:]]))
    except ValueError:
        return None


def _cell_by_cell(text: str) -> tuple[Table, list[int]]:
    """The table, and the number of each row's line."""
    lines = {n: line for n, line in enumerate(_respelt(text).split("\n"), 1) if line.strip(' \t,;"\x1a')}
    body = {
        n: line.partition("#")[0]
        for n, line in lines.items()
        if not line.lstrip(' \t"').startswith(("#", "%", "//", "!"))
    }
    delimiter = _delimiter([line for line in body.values() if re.search(r"\d", line)][-20:])
    cells = {n: _cells(line, delimiter) for n, line in body.items()}
    numbers = _without_labels({n: list(map(_number, row)) for n, row in cells.items()})
    rows = {n: row for n, row in numbers.items() if None not in row and _count(row)}
    if not rows:
        raise InputError("holds no rows of numbers; give a table with a time column and at least one more")

    notes = []
    first = min(rows)
    if len(rows) > 2 and _are_default_names(cells[first]):
        del rows[first], numbers[first]
        notes.append(f"line {first} only numbers the columns, and was taken for a header")
    values = _values(rows)
    above = [line.lstrip("#%/! ") for n, line in lines.items() if n < min(rows)]
    headers = [_cells(line, each) for line in above for each in (None if delimiter else ",", delimiter)]
    names = _names(headers[::-1], values.shape[1])
    return Table(values, names, (*notes, *_skipped(numbers, rows, cells, names))), list(rows)


def _respelt(text: str) -> str:
    """The text with each number of Mathematica, C++, Fortran, Julia or MATLAB in one cell."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("*^", "e")
    text = re.sub(rf"\( *([+-]?{_REAL}) *, *\+?(-?{_REAL}) *\)", r"\1+\2j", text).replace("+-", "-")
    return re.sub(rf"(?<=[\d.]) ([+-]) (?={_REAL}[* ]?(?:im|[iIj])\b)", r"\1", text)


def _delimiter(lines: list[str]) -> str | None:
    """The separator under which these lines hold most numbers. None is any white space.

    A sniffer that counts signs would take a decimal comma for the separator.
    """

    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = [list(map(_number, _cells(line, delimiter))) for line in lines]
        return sum(_count(row) >= 2 for row in rows), sum(_count(row) - row.count(None) for row in rows)

    return max([";", "|", "\t", ",", None], key=merit)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split()
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _number(cell: str) -> complex | None:
    if cell.lower() in _MISSING:
        return np.nan
    text = cell.replace(",", ".").strip("[]{}")
    # Fortran writes an exponent with a D, or without a letter if it has three digits. Julia has an f.
    text = re.sub(r"(?<=[\d.])[dDf](?=[+-]?\d)", "e", text)
    text = re.sub(r"(\.\d+)([+-]\d{3})$", r"\1e\2", text)
    text = re.sub(r"(?<=[\d.])\*?(im|i|I)\b", "j", text)
    try:
        return complex(text) if re.search(r"\d|inf", text, re.IGNORECASE) else None
    except ValueError:
        return None


def _count(row: list[complex | None]) -> int:
    return sum(number is not None and number == number for number in row)


def _without_labels(rows: Rows) -> Rows:
    """The rows with NaN in each column that holds words in most of them."""
    data = [row for row in rows.values() if _count(row) >= 2]
    words = Counter(k for row in data for k, number in enumerate(row) if number is None)
    labels = {k for k, count in words.items() if count > len(data) / 2}
    return {
        line: [np.nan if k in labels and _count(row) else x for k, x in enumerate(row)]
        for line, row in rows.items()
    }


def _are_default_names(cells: list[str]) -> bool:
    """Whether a line only numbers the columns, as pandas does, after its index or without one."""
    names = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and names == list(map(str, range(len(names))))


def _values(rows: Rows) -> np.ndarray:
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    for n, row in rows.items():
        if len(row) < width or _count(row[width:]):
            raise InputError(
                f"line {n} has {len(row)} numbers, and most lines have {width}; correct or remove it, or "
                f"if commas are decimal signs, part the columns by semicolons or tabs"
            )
    return np.array([row[:width] for row in rows.values()], complex)


def _names(headers: list[list[str]], width: int) -> list[str] | None:
    """The nearest line with a name for each column. One that names a time or a curve comes first."""
    fitting = [cells[:width] for cells in headers if len(cells) >= width and not any(cells[width:])]
    telling = [names for names in fitting if {"time", "msd", "diffusion"} & set(map(role, names))]
    return next(iter(telling + fitting), None)


def _skipped(numbers: Rows, rows: Rows, cells: dict[int, list[str]], names: list[str] | None) -> list[str]:
    """A note on the lines that were left out. Words in a row of the table are refused."""
    first = min(rows)
    width = len(rows[first])
    start = max((n for n in numbers if n < first and cells[n][:width] == names), default=first)
    skipped = []
    for n, row in numbers.items():
        if n in rows or cells[n][:width] == names:
            continue
        if len(row) == width and _count(row) and (n > start or row[0] is not None) and None in row:
            raise InputError(
                f"line {n} has {cells[n][row.index(None)]!r:.30} in place of a number; correct or remove it"
            )
        if _count(row) if n < first else re.search(r"\d", "".join(cells[n])):
            skipped.append(str(n))
    if not skipped:
        return []
    return [f"these lines are no rows of the table, and were left out: {', '.join(skipped)[:80]}"]
