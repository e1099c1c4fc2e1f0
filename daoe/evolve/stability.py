"""Keeps weighted truncation from blowing up in long runs.

It is an orthogonal projection in the weighted norm, while gates are orthogonal in the true one. So neither
norm is bounded, and once the operator has decayed, what truncation adds to its long strings can take over and
grow. The dissipator lowers both norms. A weak one is therefore switched on when that growth begins.
"""

from collections.abc import Callable

from daoe.evolve.state import InfiniteState

#: The weight that crosses a bond has *turned* if it has fallen by the first factor, and risen by the second.
FALL, RISE = 10, 1.2
#: The first γ. It doubles whenever the weight turns again.
FIRST_GAMMA = 0.01
#: ℓ* lies this far above the density's longest string, which spares its product with another density.
SPARED_LENGTH = 3


def watch(state: InfiniteState, weight: float, time: float, is_unphysical: Callable[[], bool]) -> None:
    """Called after each period with the squared norm that crosses the bonds.

    That norm can also turn in an exact evolution, so the costly ``is_unphysical`` has the last word.
    """
    if weight > state.peak_weight and not state.extra_gamma:
        state.peak_weight = state.lowest_weight = weight
    state.lowest_weight = min(state.lowest_weight, weight)
    if weight <= RISE * state.lowest_weight:
        return
    if state.extra_gamma:
        state.extra_gamma, state.lowest_weight = 2 * state.extra_gamma, weight
    elif state.lowest_weight < state.peak_weight / FALL and is_unphysical():
        state.extra_gamma, state.lowest_weight, state.damped_from = FIRST_GAMMA, weight, time
