import numpy as np
import pytest

from daoe import _exact as exact


def test_two_spins_exchange_their_magnetisation():
    hopping = [(1.0, ((name, 0), (name, 1))) for name in "xy"]
    chain = exact.Chain(0.5, 2, 1, [[(1.0, (("z", j),))] for j in (0, 1)], hopping)
    result = exact.dense.evolve(chain, 0.4, 5)
    stay = np.cos(0.4 * np.arange(6) / 2) ** 2
    np.testing.assert_allclose(result["correlation"], np.column_stack([stay, 1 - stay]), atol=1e-13)
    np.testing.assert_allclose(result["weights"][:, 2], 2 * stay * (1 - stay), atol=1e-13)


@pytest.mark.parametrize("spin", [0.5, 1, 1.5])
def test_the_dissipator_damps_by_length(spin):
    densities = [[(1.0, (("z", 0), ("x", 1), ("y", 2)))]] * 3
    result = exact.dense.evolve(exact.Chain(spin, 3, 1, densities), 1.0, 2, ell_star=1, gamma=0.3)
    np.testing.assert_allclose(result["weights"][:, 3], np.exp(-2 * 0.3 * 2 * np.arange(3)))
