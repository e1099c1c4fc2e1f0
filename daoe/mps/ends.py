"""Where the strings of a sum of local terms start and end.

On both sides of each string lies the *background* Ω, which at infinite temperature is the identity. In each
sector of a bond, the first states are those of Ω. As a row of a tensor such a state is *waiting*: the string
has yet to start. As a column it is *ended*. Truncation must keep these states whole, and so they are called
*spared*. All others are *open*: the string crosses the bond.

A waiting state has the charge that it has in Ω. An ended state has the charge of the sum on top of that.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from daoe.linalg.blocks import Bond, Tensor, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.factorisation import Kept
from daoe.linalg.kernel import kernel_for
from daoe.linalg.layout import CACHED, Fusion, Layout, Leg, joined, layout
from daoe.linalg.operations import copied, paste
from daoe.linalg.packed import Packed

#: charge -> the number of spared states
Spared = Mapping[int, int]
#: No rows, and no vectors to take out of them.
_NOTHING = np.zeros(0, int), np.zeros((0, 0)), np.zeros((0, 0))


class Ends(NamedTuple):
    """The background around one bond of a window, before a gate and after it."""

    before: Tensor  #: Ω on the site before the bond, before the gate
    after: Tensor  #: Ω on the window's sites after the bond, merged, with the charges of ended states
    spared: Spared  #: of the bond, before the gate
    new_values: Bond  #: the Schmidt values of the spared states after the gate
    waiting: Leg  #: the waiting states of the previous bond, after the gate
    #: By charge, the major states of the new Ω on the right of the bond, and on its left. Each entry has
    #: their vectors as columns, and the dual rows that find how much of each state another vector holds.
    endings: dict[int, tuple[Array, Array]]
    startings: dict[int, tuple[Array, Array]]


def with_waiting_columns(tensor: Tensor, background: Tensor, rows: str, columns: str, dtype: Any) -> Packed:
    """A sum's tensor with further columns, last in each sector, for the strings that still wait after it."""
    legs = tensor.layout.legs
    wider = layout(rows, columns, legs["a"], legs["s"], joined(legs["b"], background["b"]))
    return paste(background, copied(tensor, wider, dtype), at={"b": legs["b"].sizes})


def with_ended_rows(tensor: Tensor, background: Tensor, waiting: Leg, dtype: Any) -> Tensor:
    """A sum's tensor whose spared rows carry on the strings that have ended.

    Its waiting rows move to the end.
    """
    legs = tensor.layout.legs
    new = tensor_layout(joined(legs["a"], waiting), legs["s"], legs["b"])
    longer = copied(tensor, new, dtype, take={"a": _after(legs["a"], waiting)}, at={"a": waiting.sizes})
    paste(tensor, longer, at={"a": legs["a"].sizes})  # where there is room for the waiting rows only
    return paste(background, longer)


@functools.lru_cache(maxsize=CACHED)
def _after(whole: Leg, first: Leg) -> dict[int, slice]:
    return open_states(whole, first.sizes)


def open_states(whole: Leg, spared: Spared) -> dict[int, slice]:
    """For each charge of a leg, the states that are not spared."""
    return {q: slice(spared.get(q, 0), size) for q, size in whole.sizes.items()}


def open_values(bond: Bond, spared: Spared) -> Array:
    """The Schmidt values of all open states of a bond."""
    return kernel_for().open_values(bond, spared)


def take_out(sectors: Mapping[int, Array], theta: Layout, ends: Ends) -> dict[int, Kept]:
    """Removes from the sectors of θ what must pass through the spared states of its middle bond.

    That is first the strings that end before the bond, and then those that start after it. They become the
    spared columns of the new left tensor, and the spared rows of the new right one.
    """
    columns, rows = _among(theta.columns, 1, ends.after["b"]), _among(theta.rows, 0, ends.waiting)
    found, project_out = {}, kernel_for().project_out
    for q, values in ends.new_values.items():
        if q in sectors:
            ending = (columns[q], *ends.endings[q]) if q in ends.endings else _NOTHING
            starting = (rows[q], *ends.startings[q]) if q in ends.startings else _NOTHING
            left = project_out(sectors[q], *ending, len(values), False)
            found[q] = Kept(values, left, project_out(sectors[q], *starting, len(values), True), 0.0)
    return found


@functools.lru_cache(maxsize=CACHED)
def _among(fusion: Fusion, which: int, first: Leg) -> dict[int, Array]:
    """For each sector, the rows in which the outer leg (0) or the inner one (1) is in one of its first
    states."""
    whole = (fusion.outer, fusion.inner)[which]
    is_first = np.zeros(whole.dimension, bool)
    for q, size in first.sizes.items():
        is_first[whole.states[q]][:size] = True
    return {q: rows.nonzero()[0] for q, rows in fusion.by_sector(is_first[fusion.states[which]]).items()}
