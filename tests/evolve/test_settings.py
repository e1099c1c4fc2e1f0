import numpy as np
import pytest

import daoe


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"t_max": 0.9, "sample_every": 0.3}, [0, 0.3, 0.6, 0.9]),
        ({"t_max": 4, "sample_every": 2}, [0, 2, 4]),
        ({"t_max": 1e-6}, [0, 1e-6]),
        ({"t_max": 1.5}, [0, 0.75, 1.5]),
        ({"t_max": np.float32(0.3), "period": np.float32(0.1)}, [0, 0.1, 0.2, 0.3]),
        ({"t_max": np.asarray(1.0), "period": np.float32(1) / 3}, [0, 1 / 3, 2 / 3, 1]),
    ],
)
@pytest.mark.parametrize("verb", [daoe.run, daoe.exact])
def test_without_damping_any_times_will_do(verb, options, times):
    np.testing.assert_allclose(verb("ising", sites=3, **options).time, times, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_max": 4000, "sample_every": 1000}, "dissipators; set the period"),
        ({"t_max": 1e-6}, r"\(1\); set the period"),
        ({"t_max": 1, "sites": np.array([4, 5])}, "sites: must be one number"),
    ],
)
def test_advice_points_to_the_cause(options, message):
    with pytest.raises(daoe.InputError, match=message):
        daoe.run("ising", **{"sites": 4, "ell_star": 2, "gamma": 0.1} | options)


def test_arguments_are_checked_like_those_of_any_function():
    with pytest.raises(TypeError, match=r"run\(\) got an unexpected keyword argument 'chii'"):
        daoe.run("ising", sites=3, t_max=1, chii=3)
    assert "chi: χ, the largest bond dimension." in daoe.run.__doc__
