"""Splittings of exp(t(A + B)) into alternating layers of A (parity 0) and B (parity 1)."""

import functools
from typing import NamedTuple

# The six-stage scheme S6 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)
_FIRST_HALF = (_A[0], _B[0], _A[1], _B[1], _A[2], 0.5 - sum(_B))

#: order -> the fraction of one step that each layer takes
SCHEMES = {
    2: (0.5, 1.0, 0.5),
    4: (*_FIRST_HALF, 1 - 2 * sum(_A), *reversed(_FIRST_HALF)),
}


class Layer(NamedTuple):
    parity: int
    duration: float
    #: The duration of a third part C of the generator, to be applied after this layer. A splitting is a
    #: composition of first-order steps ACB and BCA, and in that form it keeps its order with three parts.
    between: float
    #: For a generator that depends on time, each part has a clock of its own: that of this part at the end of
    #: the layer, and that of C half-way through ``between``.
    end: float = 0.0
    middle: float = 0.0


@functools.lru_cache(maxsize=64)
def layers(order: int, duration: float, steps: int) -> list[Layer]:
    """The layers of some equal steps, with the last layer of each step merged into the first of the next."""
    scheme = SCHEMES[order]
    fractions = list(scheme)
    for _ in range(steps - 1):
        fractions[-1] += scheme[0]
        fractions += scheme[1:]
    result, between, step = [], 0.0, duration / steps
    clocks = [0.0, 0.0, 0.0]
    for index, fraction in enumerate(fractions):
        between = fraction - between if index < len(fractions) - 1 else 0.0
        clocks[index % 2] += fraction * step
        clocks[2] += between * step
        middle = clocks[2] - between * step / 2
        result.append(Layer(index % 2, fraction * step, between * step, clocks[index % 2], middle))
    return result
