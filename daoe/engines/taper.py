"""A bond dimension that shrinks as the operator decays.

The infinite chain evolves an increment that decays, so nearly all of its truncation error is made in a few
early periods. Later, the same χ would resolve values far below those that were already cut.
"""

import math
from collections.abc import Sequence

import numpy as np

from daoe.tensors.basis import Array

#: Values are kept down to the largest cut so far, divided by this.
DEPTH = 4
#: The bond dimension shrinks to no less than χ divided by this, so the error of a slow tail falls with χ too.
SHRINKAGE = 2
#: Spare states, through which a bond can widen again.
ROOM = 1.1


def narrowest(chi: int) -> int:
    return math.ceil(chi / SHRINKAGE)


def tapered(chi: int, largest_cut: float, spectra: Sequence[Array]) -> tuple[int, float]:
    """The bond dimension for the next period and the largest cut, from the singular values of each bond."""
    # Charged states come in pairs, so a full bond can be one short.
    cuts = [values.min() for values in spectra if len(values) >= max(chi - 1, 1)]
    largest_cut = float(max([largest_cut, *cuts]))
    needed = max(np.count_nonzero(values >= largest_cut / DEPTH) for values in spectra)
    if not largest_cut:
        return chi, 0.0
    return min(max(math.ceil(ROOM * needed), narrowest(chi)), chi), largest_cut
