"""Chooses among a file's arrays, and lays those that belong together side by side as a table.

An array is taken by its full name, or as the only candidate. Else the file's content is listed, with a
question. A choice that only the order in the file decides is a doubt: see ``curves``.
"""

import posixpath
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from daoe.checking.containers import ADVICE, MAX_BYTES, Stored, require_size
from daoe.checking.table import Table, Wanted, plain_name, role
from daoe.errors import InputError
from daoe.linalg.charges import Array

#: A profile keeps its sum. Along the other axis of a square one, the sums differ at least so much more.
SUM_RULE_CONTRAST = 10


def as_table(entries: Sequence[Stored], wanted: Wanted) -> tuple[Table, Wanted]:
    """The arrays that belong together as a table, and what is wanted in the names of its columns."""
    arrays = [each for each in entries if each.read]
    if not arrays:
        held = f", but only {_listing(entries)}" if entries else ""
        raise InputError(f"holds no list or table of numbers{held}; {ADVICE}")
    table, wanted, taken = _side_by_side(arrays, wanted)
    unread = [each for each in entries if each not in taken]
    return table._replace(unread=tuple(map(_name, unread))), wanted


def _side_by_side(arrays: Sequence[Stored], wanted: Wanted) -> tuple[Table, Wanted, set[Stored]]:
    """The same as ``as_table``, and the arrays that were read."""
    lists = [each for each in arrays if len(each.shape) == 1]
    if not lists:
        return _only_table(arrays, wanted)
    curve = _curve(arrays, wanted)
    time, doubts = _time(arrays, curve, wanted)
    rows = time.shape[0] if time else Counter(each.shape[0] for each in lists).most_common(1)[0][0]
    if curve and not _fits(curve, rows, wanted):
        raise InputError(
            f"has {rows} times, which do not fit {_listing([curve])}; give one time for each value"
        )

    # Columns that are given by number count all that fit.
    is_counted = any(_is_number(each) for each in (wanted.column, wanted.time_column))
    chosen = [each for each in arrays if each is curve or rows in each.shape]
    if curve and not is_counted:
        is_alone = wanted.column is not None or len(curve.shape) == 2
        chosen = [each for each in chosen if each in (time, curve) or not (is_alone or len(each.shape) == 2)]
    require_size(sum(each.size for each in chosen), MAX_BYTES)
    names: list[str] = []
    columns, taken = [], set(chosen)
    for each in chosen:
        values = each.values()
        if values.ndim == 1:
            names.append(_name(each))
            # A D(t) that is one short stands where its intervals end.
            columns.append(np.r_[[np.nan] * (rows - len(values)), values])
            continue
        if time and time.name in each.axes:
            values = np.moveaxis(values, each.axes.index(time.name), 0)
        else:
            if values.shape == (rows, rows):
                doubts.append(
                    f"{_listing([each])} is square, so its rows may be times or sites; drop one time"
                )
            values = _by_time(values, rows)
        if sites := _sites(arrays, each, time, values.shape[1]):
            values, taken = values[:, np.argsort(sites.values().real, kind="stable")], taken | {sites}
            if np.ptp(steps := np.diff(np.sort(sites.values().real))) > 1e-6 * steps.max():
                doubts.append(f"the sites in {_listing([sites])} are not evenly spaced; give every site once")
        names += [f"{each.name}_{k}" for k in range(values.shape[1])]
        columns.append(values)

    if curve and wanted.column is not None and _named(arrays, wanted.column) is curve:
        is_profile = len(curve.shape) == 2
        wanted = wanted._replace(column=None if is_profile else _name(curve))
        wanted = wanted._replace(quantity=wanted.quantity or ("correlation" if is_profile else None))
    if time and not _is_number(wanted.time_column):
        wanted = wanted._replace(time_column=_name(time))
    return Table(np.column_stack(columns), names, doubts=tuple(doubts)), wanted, taken


def _sites(arrays: Sequence[Stored], profile: Stored, time: Stored | None, count: int) -> Stored | None:
    """The array that says which site each column of a profile is."""
    fitting = [each for each in arrays if each.shape == (count,) and each is not time]
    named = [each for each in fitting if role(_name(each)) == "site" and _group(each) == _group(profile)]
    return next(iter([each for each in fitting if each.name in profile.axes] + named), None)


def _only_table(arrays: Sequence[Stored], wanted: Wanted) -> tuple[Table, Wanted, set[Stored]]:
    """A matrix whose first column is the time."""
    if len(arrays) > 1 and not (wanted.column is not None and not _is_number(wanted.column)):
        raise InputError(f"holds {_listing(arrays)}, and no list of times; choose a table with --column")
    table = arrays[0]
    if len(arrays) > 1:
        table, wanted = _find(arrays, str(wanted.column), "--column"), wanted._replace(column=None)
    require_size(table.size, MAX_BYTES)
    return Table(table.values(), None), wanted, {table}


def _is_number(column: int | str | None) -> bool:
    return str(column).strip().isdecimal()


def _name(array: Stored) -> str:
    """One of the array's names that says what it is, or else its own."""
    return next((name for name in (array.name, *array.aliases) if role(name)), array.name)


def _listing(arrays: Iterable[Stored]) -> str:
    entries = [f"{_name(each)[-60:]!r} ({' × '.join(map(str, each.shape)) or 'a link'})" for each in arrays]
    return ", ".join(entries if len(entries) <= 12 else [*entries[:10], f"and {len(entries) - 10} more"])


def _named(arrays: Sequence[Stored], name: int | str) -> Stored | None:
    """The array with this full name, or with a short name that only it has."""
    text = str(name).strip().strip("/")
    found = [each for each in arrays if text in (each.name, *each.aliases)]
    if not found and "/" not in text:
        found = [each for each in arrays if plain_name(text) in map(plain_name, (each.name, *each.aliases))]
    return found[0] if len(found) == 1 else None


def _find(arrays: Sequence[Stored], name: str, option: str) -> Stored:
    """The array that an option names. The name may also be that of a matrix's column, such as C_3."""
    matrices = [each for each in arrays if len(each.shape) == 2]
    stem, _, number = name.rpartition("_")
    found = _named(arrays, name) or (_named(matrices, stem) if number.isdecimal() else None)
    if found is None:
        raise InputError(f"has no single array {name!r:.60}; give {option} one of {_listing(arrays)}")
    if not found.shape:
        found.values()  # which says where it lies
    return found


def _curve(arrays: Sequence[Stored], wanted: Wanted) -> Stored | None:
    """The array that holds the curve. None if no name tells, so that the table's columns must."""
    if wanted.column is not None:
        return None if _is_number(wanted.column) else _find(arrays, str(wanted.column), "--column")
    for quantity in [wanted.quantity] if wanted.quantity else ["msd", "diffusion", "correlation"]:
        if quantity == "correlation":
            matrices = [each for each in arrays if len(each.shape) == 2]
            found = [each for each in matrices if role(_name(each)) == quantity] or matrices
            times = [each.shape[0] for each in arrays if len(each.shape) == 1 and role(_name(each)) == "time"]
            found = [each for each in found if set(times) & set(each.shape)] or found
        else:
            found = [each for each in arrays if len(each.shape) < 2 and role(_name(each)) == quantity]
            if len(found) > 1 and len({(posixpath.dirname(each.name), each.shape) for each in found}) == 1:
                return None  # they are columns of one table
        if len(found) > 1:
            raise InputError(f"holds {_listing(found)}; choose one with --column")
        if found:
            return _find(arrays, found[0].name, "--column")
    return None


def _fits(curve: Stored, times: int, wanted: Wanted) -> bool:
    """Whether a curve has a value for each time. D(t) may instead have one between each two times."""
    may_be_short = (wanted.quantity or role(_name(curve))) not in ("msd", "correlation")
    return times in curve.shape or (may_be_short and curve.shape == (times - 1,))


def _time(arrays: Sequence[Stored], curve: Stored | None, wanted: Wanted) -> tuple[Stored | None, list[str]]:
    """The array of the times, with any doubt about it. None if the table's columns must tell."""
    if wanted.time_column is not None:
        if not _is_number(wanted.time_column):
            return _find(arrays, str(wanted.time_column), "--time-column"), []
        if curve is None:
            return None, []
    others = [each for each in arrays if len(each.shape) == 1 and each is not curve]
    found = named = [each for each in others if role(_name(each)) == "time"]
    if curve:
        # Those beside the curve come first, and then those of its length.
        fitting = [each for each in others if _fits(curve, each.shape[0], wanted)]
        fitting.sort(key=lambda each: (_group(each) != _group(curve), each.shape[0] not in curve.shape))
        require_size(sum(each.size for each in fitting), MAX_BYTES)
        found = [each for each in fitting if role(_name(each)) == "time"] or named[:1]
        found = found or [each for each in fitting if np.all(np.diff(each.values().real) > 0)]
        if not found:
            raise InputError(
                f"has no times for {_listing([curve])}; name --time-column, of {_listing(arrays)}"
            )
    if not found:
        return None, []
    require_size(sum(each.size for each in found), MAX_BYTES)
    first = found[0].values()
    is_count = not named and np.array_equal(np.diff(first), np.ones(len(first) - 1))
    if is_count or any(not np.array_equal(each.values(), first) for each in found[1:]):
        doubt = f"{_name(found[0])!r:.60} may not be the time; name --time-column, of {_listing(found)}"
        return found[0], [doubt] if wanted.time_column is None else []
    return found[0], []


def _group(array: Stored) -> str:
    return posixpath.dirname(array.name)


def _by_time(matrix: Array, times: int) -> Array:
    """The matrix as [time, site]. Julia and MATLAB store it the other way round."""
    if matrix.shape != (times, times):
        return matrix if len(matrix) == times else matrix.T
    drift_of_rows, drift_of_columns = (np.ptp(matrix.real.sum(axis=axis)) for axis in (1, 0))
    return matrix.T if drift_of_rows > SUM_RULE_CONTRAST * drift_of_columns else matrix
