"""Profiles C_j(t) in somebody's table: whether columns are one, and its MSD."""

import re
from collections import defaultdict

import numpy as np

from daoe.checking.table import Table
from daoe.errors import InputError
from daoe.linalg.charges import Array

#: A background is noticed from this share of the MSD's growth.
BACKGROUND = 0.005


def numbered_columns(table: Table, time: Array, among: list[int]) -> list[int]:
    """The columns with names like x0, x1, x2, in the order of their numbers, if they behave as a profile
    does.
    """
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for k in among:
        if match := re.fullmatch(r"(.*?)(-?\d{1,9})(\D*)", table.name(k)):
            families[f"{match[1]}#{match[3]}"][int(match[2])] = k
    for name in sorted(families, key=lambda name: name != "correlation_#"):
        columns = [k for _, k in sorted(families[name].items())]
        if len(columns) > 2 and (name == "correlation_#" or spreads(time, table.values[:, columns].real)):
            return columns
    return []


def is_peaked(time: Array, profile: Array) -> bool:
    """Whether the columns, at the earliest time, have a peak inside and next to nothing at their ends."""
    first = np.abs(profile[np.nanargmin(time)])
    return len(first) >= 5 and max(first[0], first[-1]) < 0.1 * first.max()


def spreads(time: Array, profile: Array) -> bool:
    """Whether the peak lies inside and falls at first, while the other sites gain most of what it loses."""
    if len(time) < 2:
        return False
    first, second = profile[np.argsort(time, kind="stable")[:2]]
    peak = int(np.abs(first).argmax())
    loss = abs(first[peak]) - abs(second[peak])
    return bool(0 < peak < len(first) - 1 and abs(second.sum() - first.sum()) < loss / 2)


def by_site(time: Array, site: Array, value: Array) -> tuple[Array, Array]:
    """The times and the profile, from rows (t, j, C_j)."""
    (times, rows), (sites, columns) = (np.unique(each, return_inverse=True) for each in (time, site))
    if len(times) * len(sites) != len(time) or len(set(zip(rows, columns, strict=True))) != len(time):
        raise InputError("repeats its times, but not once for each site; give one row for each time and site")
    profile = np.empty((len(times), len(sites)))
    profile[rows, columns] = value
    return times, profile


def with_msd(time: Array, profile: Array) -> tuple[Array, Array]:
    """The profile, divided once by its first sum, and its MSD about the first peak."""
    first = profile[np.nanargmin(time)]
    if not np.isfinite(profile).all() or not first.sum():
        raise InputError("has a profile with gaps, or one that adds up to 0; give every C_j at every time")
    profile, x = profile / first.sum(), np.arange(len(first)) - np.abs(first).argmax()
    return profile, profile @ x**2 - (profile @ x) ** 2


def background(time: Array, profile: Array, msd: Array) -> float:
    """What both ends of the earliest profile hold, if as much on every site would show in the MSD. Else 0."""
    first = np.abs(profile[np.nanargmin(time)])
    level, peak = min(first[:2].max(), first[-2:].max()), first.argmax()
    is_far = 2 < peak < len(first) - 3  # the density itself may reach two sites
    shows = level * np.sum((np.arange(len(first)) - peak) ** 2) > BACKGROUND * np.ptp(msd)
    return float(level) if is_far and shows else 0.0
