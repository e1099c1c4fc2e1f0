import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daoe.linalg.series import Diverges, fixed_point


def summed(largest_ratio, seed):
    """With the answer. The map is not normal, as that of going round a cell is not."""
    random = np.random.default_rng(seed)
    modes, inflow = np.eye(60) + random.normal(size=(60, 60)) / 20, random.normal(size=60)
    step = modes * np.r_[largest_ratio, random.uniform(-0.3, 0.6, 59)] @ np.linalg.inv(modes)
    found = fixed_point(lambda x, source: step @ x + source * inflow, np.zeros(60), 1e-9)
    return found, np.linalg.solve(np.eye(60) - step, inflow)


@given(st.floats(-0.999, 0.999), st.integers(0, 99))
def test_a_series_is_summed_however_slowly_it_converges(ratio, seed):
    np.testing.assert_allclose(*summed(ratio, seed), atol=1e-4)


def test_a_series_takes_no_more_steps_than_it_has_terms_that_matter():
    """Each term is orthogonal to the others and a tenth of the one before, so GMRES can gain nothing."""
    shift, calls = np.eye(20, k=-1) / 10, []

    def step(x, source):
        calls.append(source)
        return shift @ x + source * np.eye(20)[0]

    np.testing.assert_allclose(fixed_point(step, np.zeros(20), 3e-6), 0.1 ** np.arange(20), atol=3e-6)
    assert len(calls) == 7  # six terms are above the tolerance, and one more step shows that the next is not


@given(st.floats(1.01, 4), st.sampled_from([1, -1]), st.integers(0, 99))
def test_a_series_that_diverges_is_refused_though_its_equation_has_a_solution(ratio, sign, seed):
    with pytest.raises(Diverges):
        summed(sign * ratio, seed)
