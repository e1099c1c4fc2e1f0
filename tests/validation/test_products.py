from dataclasses import replace

import numpy as np
import pytest

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.linalg.blocks import from_dense
from daoe.models.local_sum import spelling
from validation.support.products import weight_by_energies


@pytest.mark.parametrize("weight", [1, 1.3])
def test_the_weights_of_strings_that_are_known(weight):
    """Each cell holds 2 Z₁, 3 Z₁ times the next rung's energy, and a current, which is no product."""
    model = daoe.models.xx_ladder()
    settings = Settings(sites=None, t_max=1, blocks=False, truncation_weight=weight)
    evolution = evolve.start(model, settings)
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])

    def stored(matrix):
        return spelling(matrix[None], evolution.stored.matrices(0))[0].real

    spin = stored(np.kron(z, np.eye(2)))
    first, second = np.zeros((2, 2, 16, 2))
    first[0, :, 0] = 2 * spin + stored(np.kron(x, y) - np.kron(y, x))
    first[0, :, 1] = 3 * spin
    second[1, :, 0] = stored((np.kron(x, x) + np.kron(y, y)) / 2**0.5)
    neutral = np.zeros(2, dtype=int)
    tensors = [from_dense(t, evolution.basis.leg, neutral, neutral) for t in (first, second)]
    evolution.state.operators["forward", "evolved"] = replace(evolution.operator, tensors=tensors)
    np.testing.assert_allclose(weight_by_energies(evolution), [4, 9, 0, 0, 0], atol=1e-12)
