"""The state at infinite temperature and a given filling: ρ ∝ exp(μ Σ Sz), which is a product over spins."""

import functools

import numpy as np

from daoe.models.definition import Definition
from daoe.models.local_sum import Matrix

HALF = 0.5


@functools.cache
def populations(states: int, filling: float) -> tuple[float, ...]:
    """Of one spin's states, from up to down, such that the mean of Sz/2S + 1/2 is the filling."""
    shares = np.linspace(1, 0, states)
    low, high = -300.0, 300.0
    weights = np.ones(states)
    while filling != HALF and high - low > 1e-13:  # bisection for 2Sμ
        weights = np.exp((middle := (low + high) / 2) * shares)
        low, high = (middle, high) if weights @ shares < filling * weights.sum() else (low, middle)
    return tuple((weights / weights.sum()).tolist())


def of_sites(model: Definition, filling: float, sites: int = 1) -> Matrix:
    """The diagonal of ρ on some sites."""
    single = np.array(populations(model.spin_states, filling))
    return functools.reduce(np.kron, [single] * (sites * model.spins_per_site))
