import numpy as np
import pytest
from scipy.linalg import expm

from daoe.mps.splitting import substeps


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("third", [0, 1])
@pytest.mark.parametrize("families", [2, 3, 5])
def test_the_order_holds_with_any_families_and_a_further_part(order, third, families):
    *parts, c = np.random.default_rng(0).normal(size=(families + 1, 4, 4)) / 2
    errors = []
    for steps in (4, 8):
        product = np.eye(4)
        for substep in substeps(order, 1.0, steps, families):
            product = (
                expm(third * substep.between * c) @ expm(substep.duration * parts[substep.family]) @ product
            )
        errors.append(np.linalg.norm(product - expm(sum(parts) + third * c)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_neighbouring_steps_share_a_substep():
    assert len(substeps(4, 1.0, 2, 2)) == 25
