"""Columns of numbers from somebody's file, and what their names say of them."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from daoe.errors import InputError
from daoe.linalg.charges import Array
from daoe.models.model import Model

#: The imaginary part that rounding may have left, relative to the largest number beside it.
IMAGINARY = 1e-6
#: role -> what its column may be called, in lower case, without units, spaces and punctuation
NAMES = {
    "time": r"t|times?|tau|jt|tj|zeit|temps",
    "msd": r"msdt?|d2t?|(sigma|σ|x|r)2t?|var(iance)?|meansquared?displacement",
    "diffusion": r"dt?|diff(usion)?(constant|coefficient)?t?",
    "site": r"j|x|i|sites?|position",
    "correlation": r"(c|cj|corr|correlation|site|j|x)?\d*t?",
}


def plain_name(name: str) -> str:
    """A column's name in lower case, without its groups, units, spaces and punctuation."""
    name = re.sub(r"^[^\s(\[]*/(?=\w+$)", "", name)  # the groups of an HDF5 file
    return re.sub(r"\s[(\[].*|[\W_]", "", name.lower().replace("²", "2").replace("\ufffd", "2"))


@functools.lru_cache(maxsize=2**16)
def role(name: str) -> str | None:
    """What a column's name says that it holds, as a key of ``NAMES``."""
    word = plain_name(name)
    return next((each for each, pattern in NAMES.items() if word and re.fullmatch(pattern, word)), None)


class Wanted(NamedTuple):
    """What the user has said of the file."""

    quantity: str | None = None
    column: int | str | None = None
    time_column: int | str | None = None


class Table(NamedTuple):
    """Columns of numbers, with their names if they have any."""

    values: Array  #: [row, column], real or complex; NaN where a cell is empty or holds words
    names: list[str] | None
    notes: tuple[str, ...] = ()  #: what was left out
    physics: dict[str, Any] | None = None  #: what daoe's own files say of their run
    doubts: tuple[str, ...] = ()  #: of how it was put together
    unread: tuple[str, ...] = ()  #: the names of the file's arrays that it lacks
    model: Model | None = None  #: that of daoe's own files, which holds the draw of any random terms

    @property
    def filled(self) -> list[int]:
        """The columns that hold numbers."""
        return np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.name(column)[:40]})" if self.name(column) else "")

    def listing(self) -> str:
        labels = [self.label(column).removeprefix("column ") for column in self.filled]
        return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "…", labels[-1]])

    def find(self, column: int | str) -> int:
        """A column by its number, counted from 1, or by its name."""
        text = str(column).strip()
        if text.isdecimal():
            found = [k for k in self.filled if k + 1 == int(text)]
        else:
            found = [k for k in self.filled if self.name(k) == text]
            found = found or [k for k in self.filled if plain_name(self.name(k)) == plain_name(text)]
        if len(found) != 1:
            raise InputError(
                f"has no single column {text!r:.40} of numbers; its columns are {self.listing()}"
            )
        return found[0]

    def real(self, columns: int | list[int]) -> Array:
        values = self.values[:, columns]
        if (np.abs(values.imag) > IMAGINARY * np.nanmax(np.abs(values), initial=0)).any():
            raise InputError("holds complex numbers; save their real parts, since the curves are real")
        return values.real.astype(float, copy=False)
