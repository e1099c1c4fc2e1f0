"""The environments of sums on the infinite chain, as the fixed point of going round the cell.

An environment adds up all strings that reach a bond from one side. Each time round the cell, new strings
enter from the background, and the strings that have ended are taken out again. Every overlap of a sum, with
another sum or with a thermal state, is found by the one function here.
"""

from collections.abc import Callable, Sequence

import numpy as np

from daoe.linalg.charges import Array
from daoe.linalg.series import Map, fixed_point


def environments(
    steps: Sequence[Map],
    entering: Array,
    take_out_ended: Callable[[Array], None],
    tolerance: float,
    shortcut: Map = np.asarray,
    guess: Array | None = None,
) -> list[Array]:
    """The environment before each step, and that after the last, which still holds the strings that have
    ended.

    Args:
        steps: Carry an environment across each site of the cell.
        entering: The environment of the background alone, in the states in which no string has started.
        take_out_ended: Removes the background alone from an environment after the last step, in place.
        tolerance: Relative to what one cell adds.
        shortcut: Sums the strings with long gaps in advance, since they converge slowly.
        guess: Of the first environment, without what enters.
    """
    passed: list[Array] = []

    def round_the_cell(vector: Array, with_new_strings: bool) -> Array:
        environment = vector.reshape(entering.shape)
        passed[:] = [environment + entering if with_new_strings else environment]
        for step in steps:
            passed.append(step(passed[-1]))
        # The last call has new strings, and its `passed` is returned, so that must stay as it is.
        result = passed[-1].copy() if with_new_strings else passed[-1]
        take_out_ended(result)
        return result.ravel()

    def with_gaps(vector: Array) -> Array:
        return shortcut(vector) if entering.ndim == 1 else shortcut(vector.reshape(entering.shape)).ravel()

    start = np.zeros(entering.size, entering.dtype) if guess is None else guess.ravel()
    fixed_point(round_the_cell, start, tolerance, with_gaps)
    return passed
