import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from daoe.curves.splines import Spline


@given(st.integers(2, 30), st.sampled_from([3, 5]))
def test_a_spline_and_its_antiderivative_are_those_of_scipy(count, degree):
    random = np.random.default_rng(count)
    x, y = np.cumsum(0.5 + random.random(count)), random.normal(size=count)
    ours, theirs = Spline.through(x, y, degree), make_interp_spline(x, y, min(degree, count - 1))
    points = np.linspace(x[0] - 0.2, x[-1] + 0.2, 50)
    np.testing.assert_allclose(ours(points), theirs(points), atol=1e-10)
    np.testing.assert_allclose(ours.antiderivative()(points), theirs.antiderivative()(points), atol=1e-10)
