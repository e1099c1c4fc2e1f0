"""Finds the curve in a table: its times, and the MSD, D(t) or the profile C_j(t)."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daoe.errors import InputError
from daoe.storage import tables
from daoe.tensors.basis import Array

#: role -> what its column may be called, in lower case, without units, spaces and punctuation
NAMES = {
    "time": r"t|times?|tau|jt|tj|zeit|temps",
    "msd": r"msdt?|d2t?|(sigma|σ|x|r)2t?|var(iance)?|meansquared?displacement",
    "diffusion": r"dt?|diff(usion)?(constant|coefficient)?t?",
    "site": r"j|x|i|sites?|position",
    "correlation": r"(c|cj|corr|correlation|site|j|x)?\d*t?",
}


@dataclass(frozen=True)
class Curve:
    time: Array
    values: Array
    quantity: str | None  #: "msd" or "diffusion"; None if the file does not say
    sums: Array | None = None  #: of a profile at each time, relative to the first


def read(path: Path, quantity: str | None, column: int | None, spacing: float) -> Curve:
    """``spacing`` is the distance between two sites of a profile."""
    try:
        return _curve(tables.read(path), quantity, column, spacing)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _role(name: str) -> str | None:
    word = re.sub(r"\s[(\[].*|[\W_]", "", name.lower().replace("²", "2").replace("\ufffd", "2"))
    return next((role for role, pattern in NAMES.items() if word and re.fullmatch(pattern, word)), None)


def _curve(table: tables.Table, quantity: str | None, column: int | None, spacing: float) -> Curve:
    values = table.values
    labelled = ([_role(name) for name in names] for names in table.headers)
    roles = next((roles for roles in labelled if "time" in roles or {"msd", "diffusion"} & set(roles)), None)
    if roles is None and len(values) == 2 < values.shape[1]:
        values = values.T  # two arrays that were saved as rows
    if values.shape[1] < 2:
        raise InputError("has one column; add one of times before it")
    roles = roles or [None] * values.shape[1]
    at = roles.index("time") if "time" in roles else 0
    time, others = values[:, at], [k for k in range(values.shape[1]) if k != at]

    if column:
        if column - 1 not in others:
            raise InputError(f"has no column {column} beside its times; it has {values.shape[1]} columns")
        role = roles[column - 1]
        return _checked(
            time, values[:, column - 1], quantity or (role if role in ("msd", "diffusion") else None)
        )
    for role in [quantity] if quantity else ["msd", "diffusion"]:
        if role != "correlation" and (found := [k for k in others if roles[k] == role]):
            if len(found) > 1:
                raise InputError(f"has {len(found)} columns of {role}; choose one with --column")
            return _checked(time, values[:, found[0]], role)
    if len(others) == 1 and quantity != "correlation":
        return _checked(time, values[:, others[0]], quantity)
    if len(others) == 2 and len(set(time)) <= len(time) / 3:
        return _from_profile(*_by_site(time, *values[:, others].T), spacing)
    named = [k for k in others if roles[k] == "correlation"]
    profile = values[:, named if len(named) > 2 else others]
    if quantity == "correlation" or (not quantity and (len(named) > 2 or _is_profile(time, profile))):
        return _from_profile(time, profile, spacing)
    raise InputError(
        f"has {len(others)} columns beside its times, and no header that names them; choose one with "
        f"--column, or give --quantity correlation if they are C_j by site"
    )


def _is_profile(time: Array, profile: Array) -> bool:
    """At the earliest time, a profile has its peak inside, and next to nothing at its ends."""
    first = np.abs(profile[np.nanargmin(time)])
    return len(first) >= 5 and max(first[0], first[-1]) < 0.1 * first.max()


def _by_site(time: Array, site: Array, value: Array) -> tuple[Array, Array]:
    """From rows (t, j, C_j)."""
    (times, rows), (sites, columns) = (np.unique(each, return_inverse=True) for each in (time, site))
    if len(times) * len(sites) != len(time) or len(set(zip(rows, columns, strict=True))) != len(time):
        raise InputError("repeats its times, but not once for each site; give one row for each time and site")
    profile = np.empty((len(times), len(sites)))
    profile[rows, columns] = value
    return times, profile


def _from_profile(time: Array, profile: Array, spacing: float) -> Curve:
    """The MSD as daoe defines it: about the first peak, and divided once by the first sum."""
    first = profile[np.nanargmin(time)]
    if not np.isfinite(profile).all() or not first.sum():
        raise InputError("has a profile with gaps, or one that adds up to 0; give every C_j at every time")
    profile, x = profile / first.sum(), (np.arange(len(first)) - np.abs(first).argmax()) * spacing
    return _checked(time, profile @ x**2 - (profile @ x) ** 2, "msd", profile.sum(axis=1))


def _checked(time: Array, values: Array, quantity: str | None, sums: Array | None = None) -> Curve:
    rows = np.flatnonzero(~np.isnan(time) & ~np.isnan(values))
    rows = rows[np.argsort(time[rows], kind="stable")]
    rows = rows[
        np.r_[True, (np.diff(time[rows]) != 0) | (np.diff(values[rows]) != 0)][: len(rows)]
    ]  # rows written twice
    if len(rows) < 2 or not np.isfinite([time[rows], values[rows]]).all() or time[rows[0]] < 0:
        raise InputError(
            "needs at least two rows of finite numbers, at times from 0 on; check its first column"
        )
    if len(twice := np.flatnonzero(np.diff(time[rows]) == 0)):
        raise InputError(
            f"has two values at t = {time[rows[twice[0]]]:g}; give one curve, with the times in the "
            f"first column"
        )
    return Curve(time[rows], values[rows], quantity, None if sums is None else sums[rows])
