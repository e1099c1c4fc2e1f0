"""Trotter splittings of exp(t Σ_f A_f), where each *family* A_f is a set of terms that do not overlap.

A *substep* applies the gates of one family for some time. A Trotter step is a composition of first-order
sweeps through the families, up and down in turn. In that form it keeps its order with any number of families.
"""

import functools
import itertools
from typing import NamedTuple

# The six-stage scheme S6 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)
_FIRST_HALF = (_A[0], _B[0], _A[1], _B[1], _A[2], 0.5 - sum(_B))

#: order -> the fraction of one step that each substep takes, if there are two families
SCHEMES = {
    2: (0.5, 1.0, 0.5),
    4: (*_FIRST_HALF, 1 - 2 * sum(_A), *reversed(_FIRST_HALF)),
}


class Substep(NamedTuple):
    """One row of gates that do not overlap."""

    family: int  #: its gates start on the sites with this remainder
    duration: float
    #: The duration of a further part C of the generator, to be applied after this substep. In each sweep, it
    #: stands between the families 0 and 1.
    between: float = 0.0
    #: For a generator that depends on time, each part has a clock of its own: that of this family at the end
    #: of the substep, and that of C half-way through ``between``.
    end: float = 0.0
    middle: float = 0.0
    sense: int = 1  #: −1 if time runs backwards, with negative durations. Dephasing then still damps.
    stage: int = 0  #: the index of the period's stage that it belongs to


@functools.lru_cache(maxsize=64)
def substeps(order: int, duration: float, steps: int, families: int) -> list[Substep]:
    """The substeps of some equal steps. A sweep shares its last substep with the next."""
    sweeps = list(itertools.accumulate(SCHEMES[order][:-1], lambda before, both: both - before)) * steps
    result: list[Substep] = []
    clock = 0.0
    for index, fraction in enumerate(sweeps):
        length = fraction * duration / steps
        middle, clock = clock + length / 2, clock + length
        for family in range(families)[:: -1 if index % 2 else 1]:
            shared = result.pop().duration if result and result[-1].family == family else 0.0
            # Substeps of the same length share their gates, whatever the rounding.
            total = float(f"{shared + length:.14g}")
            result.append(Substep(family, total, length if family == index % 2 else 0.0, clock, middle))
    return result
