import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daoe.linalg import kernel, kernel_numpy
from daoe.linalg.charges import Charges
from daoe.linalg.factorisation import Sector
from daoe.linalg.truncation import Rule, discarded_weight, truncate
from daoe.linalg.work import Work


def sector(values, seed, dtype=float, guess=0):
    """A matrix with the given singular values, and its first right vectors, a little rotated."""
    rng = np.random.default_rng(seed)
    shape = (2, len(values) + 20, len(values))
    left, right = np.linalg.qr(
        rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)
    )[0]
    rows = (right.T + 0.01 * rng.normal(size=right.T.shape))[:guess]
    return Sector(((left * values) @ right.T).astype(dtype), np.ones(len(left)), rows.astype(dtype))


def cut(sectors, chi, threshold=1e-7, resolution=1e-7):
    return truncate(
        sectors, Charges(real=False), Rule(chi, threshold, 1.0, False, 1, (0,)), resolution, Work()
    )


@given(st.integers(0, 1000), st.integers(5, 40), st.sampled_from([float, complex, np.float32]), st.booleans())
def test_the_sketch_is_nearly_optimal(seed, chi, dtype, warm):
    values = 10 ** -np.linspace(0, 3 * 100 / chi, 100)
    matrix = sector(values, seed, dtype, chi * warm)
    kept = cut({0: matrix}, chi)
    right = kept[0].right
    np.testing.assert_allclose(right @ right.conj().T, np.eye(chi), atol=1e-5)
    error = np.linalg.norm(matrix.theta - kept[0].left @ right) ** 2
    assert error <= 1.5 * np.sum(values[chi:] ** 2)
    # Four probes of a residual with at least one direction: a factor of 10 is beyond all but chance.
    assert 0.1 * error < kept[0].discarded < 10 * error


def test_charged_sectors_count_twice_against_chi():
    kept = cut({0: sector([1.0, 0.3, 0.05], 0), 1: sector([0.5, 0.1], 1, complex)}, chi=5, resolution=0)
    np.testing.assert_allclose(kept[0].values, [1, 0.3])
    np.testing.assert_allclose(kept[1].values, [0.5])
    assert discarded_weight(kept, Charges(real=False)) == pytest.approx(0.05**2 + 2 * 0.1**2)


def test_a_tight_cutoff_keeps_values_that_a_gram_matrix_would_lose():
    values = 10.0 ** -np.linspace(0, 13, 40)
    kept = cut({0: sector(values, 0)}, chi=100, threshold=5e-12, resolution=5e-12)
    np.testing.assert_allclose(kept[0].values, values[values > 5e-12], rtol=1e-3)


@pytest.mark.parametrize(("broken", "resolution"), [("cholesky", 1e-7), ("eigh", 1e-7), ("svd", 0)])
def test_a_factorisation_that_fails_has_a_fallback(monkeypatch, broken, resolution):
    def fail(*arguments, **options):
        calls.append(broken)
        raise np.linalg.LinAlgError

    calls, values = [], 0.5 ** np.arange(60)
    monkeypatch.setattr(kernel, "fastest", kernel_numpy)
    monkeypatch.setattr(np.linalg, broken, fail)
    kept = cut({0: sector(values, 0, guess=10)}, chi=10, resolution=resolution)
    assert calls
    np.testing.assert_allclose(kept[0].values, values[:10], rtol=1e-3)


def test_a_matrix_of_low_rank_in_single_precision():
    """Its sketch is singular, which must not inflate the values."""
    values = np.r_[1, 1e-2, 1e-2, 1e-4, np.zeros(20)]
    for seed in range(20):
        kept = cut({0: sector(values, seed, np.float32, guess=4)}, chi=4, resolution=1e-4)
        np.testing.assert_allclose(kept[0].values, values[:4], atol=1e-6)
