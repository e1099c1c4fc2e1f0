"""Finds the curve in a table: its times, and the MSD, D(t) or the profile C_j(t).

Where the table leaves a choice open, that is either asked at once, or noted as a doubt. Agreement with daoe's
own curve settles a doubt. A curve that is in doubt is never said to be wrong.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from daoe.checking import files, profiles
from daoe.checking.table import Table, Wanted, plain_name, role
from daoe.errors import InputError
from daoe.linalg.charges import Array
from daoe.models.model import Model

#: Names of a count. They are also what a column of times may have been left with.
COUNTERS = r"(time)?steps?|index|idx|id|rows?|iter(ation)?s?|n|i|k|no|unnamed0|"
#: Names that are often those of something else: a time step, a fit's R², the variance of the energy.
AMBIGUOUS = r"d_?[tT]|DT|(?i:var(iance)?|[xr]\^?2|sigma\^?2)"


@dataclass(frozen=True)
class Curve:
    """A curve from somebody's file, and how it was found there."""

    time: Array
    values: Array
    quantity: str | None  #: "msd" or "diffusion"; None if the file does not say
    columns: dict[str, str]  #: where the "time" and the "values" were found
    doubts: tuple[str, ...] = ()  #: each with the option that settles it
    notes: tuple[str, ...] = ()  #: what was left out
    unread: tuple[str, ...] = ()  #: the names of the file's other arrays and columns
    profile: Array | None = None  #: [time, site], divided by its first sum
    physics: dict[str, Any] | None = None  #: as far as the file says
    model: Model | None = None  #: if the file says
    #: The times with their neighbours that have no value. A D(t) may be the mean over the interval to one.
    grid: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def rows(self) -> Array:
        """Where its times stand in the grid."""
        return np.searchsorted(self.grid, self.time)


def read(
    source: files.Source,
    quantity: str | None = None,
    column: int | str | None = None,
    time_column: int | str | None = None,
) -> Curve:
    """The curve in a file or in arrays. The options are what the user has said of it."""
    try:
        table, wanted = files.read(source, Wanted(quantity, column, time_column))
        table = _upright(table)
        at = _time_column(table) if wanted.time_column is None else table.find(wanted.time_column)
        curve, used = _curve(table, at, wanted.quantity, wanted.column)
        doubts = _doubts_of_time(table, at, used) if wanted.time_column is None else ()
        doubts = (*table.doubts, *doubts, *curve.doubts)
        # daoe's own results are known to hold more than the curve.
        others = [] if table.physics else sorted(set(table.filled) - {at, *used})
        unread = *(table.name(k) or table.label(k) for k in others), *table.unread
        curve = replace(curve, physics=table.physics, model=table.model)
        return _tidied(replace(curve, doubts=doubts, notes=table.notes, unread=unread))
    except InputError as error:
        raise InputError(f"{files.describe(source)}: {error}") from None


def _upright(table: Table) -> Table:
    if len(table.values) == 2 < len(table.filled) and not any(map(role, table.names or [])):
        table = Table(table.values[:, table.filled].T, None, table.notes)  # two arrays, saved as rows
    if len(table.filled) < 2:
        raise InputError("has one column; add one of times before it")
    return table


def _with_role(table: Table, wanted: str) -> list[int]:
    return [k for k in table.filled if role(table.name(k)) == wanted]


def _time_column(table: Table) -> int:
    return (_with_role(table, "time") or table.filled)[0]


def _rises_evenly(values: Array) -> bool:
    steps = np.diff(values.real[~np.isnan(values)])
    return bool(len(steps) and steps.min() > 0 and np.ptp(steps) < 0.01 * steps.min())


def _doubts_of_time(table: Table, at: int, used: list[int]) -> tuple[str, ...]:
    """Unless its name says so, the first column is taken for the time only if no other could be that.

    ``used`` are the columns of the curve.
    """
    doubt = (f"{table.label(at)} may not be the time; say which is with --time-column, of {table.listing()}",)
    if named := _with_role(table, "time"):
        return doubt if len(named) > 1 else ()
    time = table.values[:, at].real
    if len(used) > 2 and not _rises_evenly(time) and np.ptp(time) <= np.ptp(table.values[:, used[0]].real):
        raise InputError("seems to be a profile without times; add a column of times before it")
    unnamed = [k for k in table.filled if k != at and role(table.name(k)) not in ("msd", "diffusion")]
    rivals = {k for k in unnamed if np.all(np.diff(table.values[:, k].real) > 0)}
    is_count = bool(np.all(time == np.round(time)))
    if is_count and table.names and re.fullmatch(COUNTERS, plain_name(table.name(at))):
        if rivals - set(used):
            raise InputError(doubt[0])
        return doubt
    is_plain = _rises_evenly(time) and not (is_count and len(used) > 2)
    rivals = rivals - set(used) if is_plain else {k for k in rivals if _rises_evenly(table.values[:, k])}
    return doubt if rivals or np.any(np.diff(time) < 0) else ()


def _curve(table: Table, at: int, quantity: str | None, column: int | str | None) -> tuple[Curve, list[int]]:
    """The curve in a table whose column ``at`` is the time, and the columns that hold its values."""
    time, others = table.real(at), [k for k in table.filled if k != at]

    def from_column(k: int, kind: str | None, doubts: tuple[str, ...] = ()) -> tuple[Curve, list[int]]:
        return Curve(
            time, table.real(k), kind, {"time": table.label(at), "values": table.label(k)}, doubts
        ), [k]

    if column is not None:
        if quantity == "correlation":
            raise InputError("--column names one column, and a profile has many; leave out one of the two")
        k = _given_column(table, at, column)
        named = role(table.name(k))
        return from_column(k, quantity or (named if named in ("msd", "diffusion") else None))

    sites = profiles.numbered_columns(table, time, others)
    for kind in {None: ["msd", "diffusion"], "correlation": []}.get(quantity, [str(quantity)]):
        found = [k for k in _with_role(table, kind) if k in others and k not in sites]
        found = [k for k in found if not (plain_name(table.name(k)) == "dt" and _is_constant(table, k))]
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns of {kind}; choose one with --column")
        if found:
            return from_column(found[0], kind, _doubts_of_name(table, found[0]) if len(others) > 1 else ())
    if len(others) == 1 and quantity != "correlation":
        return from_column(others[0], quantity)

    if len(others) == 2 and len(set(time)) <= len(time) / 3:
        used = sorted(others, key=lambda k: role(table.name(k)) != "site")
        time, profile = profiles.by_site(time, table.real(used[0]), table.real(used[1]))
        where = f"{table.label(used[1])}, by the site in {table.label(used[0])}"
    else:
        used = sites or [k for k in others if k in _with_role(table, "correlation")]
        is_named = len(used) > 2
        used = used if is_named else others
        profile, where = table.real(used), f"{table.label(used[0])} to {table.label(used[-1])}"
        if quantity != "correlation" and (quantity or not (is_named or profiles.is_peaked(time, profile))):
            raise InputError(
                f"has {len(others)} columns beside its times, and no header that names the curve; choose one "
                f"with --column, of {table.listing()}, or give --quantity correlation if they are C_j by site"
            )
    doubts: tuple[str, ...] = ()
    if quantity != "correlation" and not profiles.spreads(time, profile):
        doubts = (f"{where} may not be a profile; choose a --column, or give --quantity correlation",)
    profile, msd = profiles.with_msd(time, profile)
    if background := profiles.background(time, profile, msd):
        doubts += (
            f"the ends of its first profile hold {background:.2g} of the sum, so it may be noisy, or lack "
            "the −⟨q⟩² of a connected correlation; subtract ⟨q_j⟩⟨q_0⟩, or give the MSD",
        )
    columns = {"time": table.label(at), "values": f"the profile in {where}"}
    return Curve(time, msd, "msd", columns, doubts, profile=profile), used


def _given_column(table: Table, at: int, column: int | str) -> int:
    if (k := table.find(column)) == at:
        raise InputError(f"{table.label(k)} is taken for the time; choose another, or give --time-column")
    return k


def _is_constant(table: Table, k: int) -> bool:
    return bool(np.nanmin(table.values[1:, k].real, initial=np.inf) == np.nanmax(table.values[:, k].real))


def _doubts_of_name(table: Table, k: int) -> tuple[str, ...]:
    values = table.values[:, k].real
    is_count = np.all(values == np.round(values))  # D is a common name for the bond dimension
    if is_count or _is_constant(table, k) or re.fullmatch(AMBIGUOUS, table.name(k)):
        return (f"{table.label(k)} may not be the curve; say which is with --column, of {table.listing()}",)
    return ()


def _tidied(curve: Curve) -> Curve:
    """The curve in the order of its times, and without gaps."""
    time, values, notes = curve.time, curve.values, list(curve.notes)
    rows = np.flatnonzero(~np.isnan(time) & ~np.isnan(values))
    # D(t) on the rows at which its intervals end leaves the first one empty.
    is_by_interval = curve.quantity != "msd" and np.array_equal(rows, np.arange(1, len(time)))
    if len(rows) < len(time) and not is_by_interval:
        notes.append(f"rows without a time or a value were left out: {len(time) - len(rows)}")
    written = rows[: np.flatnonzero(values[rows]).max(initial=-1) + 1]
    # A curve does not end in exact zeros, unless the file has its start last.
    is_start = len(rows) == len(written) + 1 and not time[rows[-1]] and np.all(time[written])
    if 1 < len(written) < len(rows) and not is_start:
        notes.append(
            f"rows at the end that are exactly 0 were taken as never written: {len(rows) - len(written)}"
        )
        time, rows = np.where(np.arange(len(time)) > written[-1], np.nan, time), written
    rows = rows[np.argsort(time[rows], kind="stable")]
    is_new = np.r_[True, (np.diff(time[rows]) != 0) | (np.diff(values[rows]) != 0)][: len(rows)]
    if not is_new.all():
        notes.append(f"rows that repeat another were left out: {np.sum(~is_new)}")
    rows = rows[is_new]
    where = f"the times were sought in {curve.columns['time']}, and --time-column names another"
    if len(bad := rows[~np.isfinite([time[rows], values[rows]]).all(axis=0) | (time[rows] < 0)]):
        row = bad.min()
        raise InputError(
            f"row {row + 1} of its numbers has t = {time[row]:g} and the value {values[row]:g}; remove it, "
            f"since both must be finite, and times count from 0 ({where})"
        )
    if len(rows) < 2:
        raise InputError(f"needs at least two rows of finite numbers; {where}")
    if len(twice := np.flatnonzero(np.diff(time[rows]) == 0)):
        raise InputError(f"has two values at t = {time[rows[twice[0]]]:g}; give one curve ({where})")
    profile = None if curve.profile is None else curve.profile[rows]
    grid = np.unique(time[np.isfinite(time) & (time >= 0)])
    first, last = np.searchsorted(grid, time[rows[[0, -1]]])
    grid = grid[max(first - 1, 0) : last + 2]
    return replace(
        curve, time=time[rows], values=values[rows], notes=tuple(notes), profile=profile, grid=grid
    )
