"""The rival methods that are written here, against full matrices and exact rings."""

import numpy as np
import pytest

import daoe
from daoe.comparison.methods import dmt, recursion
from daoe.comparison.methods._bonds import bond_matrices


def against_the_ring(method, name, value, t_max):
    """The distance of D(t) on periods of 2 from the stored ring, over three of the ring's standard errors."""
    problem, times = daoe.problems(name), np.arange(0.0, t_max + 1, 2)
    ring = problem.dataset[["ring_diffusion", "ring_error"]].groupby_bins("interval", times).mean()
    found = np.diff(method.msd(problem, times, value)) / 4
    step_and_size = 0.002 * ring.ring_diffusion
    return float((abs(found - ring.ring_diffusion) / (3 * ring.ring_error + step_and_size)).max())


@pytest.mark.parametrize(
    ("method", "name", "value", "t_max"),
    [
        (recursion, "ising", 22, 4),
        (recursion, "heisenberg", 11, 6),
        (recursion, "xx-ladder", 8, 4),
        (dmt, "ising", 24, 4),
        (dmt, "heisenberg", 40, 4),
        (dmt, "hubbard-infinite-u", 40, 2),
    ],
)
def test_a_method_follows_an_exact_ring(method, name, value, t_max):
    assert against_the_ring(method, name, value, t_max) < 1


def test_the_lanczos_coefficients_are_those_of_full_matrices():
    problem, sites = daoe.problems("ising"), 8
    bond, shift = np.kron(bond_matrices(problem)[0], np.eye(2 ** (sites - 2))), np.arange(2**sites)
    shift = shift.reshape(2, -1).T.ravel()
    bonds = [bond := bond[np.ix_(shift, shift)] for _ in range(sites)]
    h = sum(bonds)
    current = sum(a @ b - b @ a for a, b in zip(bonds, np.roll(bonds, 1, axis=0), strict=True))
    earlier, latest, expected = 0, current / np.linalg.norm(current), []
    for _ in range(6):  # until then, no string meets itself round the ring
        rest = h @ latest - latest @ h - earlier
        expected.append(np.linalg.norm(rest))
        earlier, latest = expected[-1] * latest, rest / expected[-1]
    np.testing.assert_allclose(recursion.lanczos(problem, 6)[1], expected)


def test_the_lanczos_coefficients_are_the_published_ones():
    """Those of ΣX in the Ising chain, from the moments of arXiv:2401.17211."""
    h = bond_matrices(daoe.problems("ising"))[0]
    found = recursion.coefficients(h, np.kron([[0, 1], [1, 0]], np.eye(2)), legs=1, count=4)
    np.testing.assert_allclose(found, [3.3575, 6.2849, 4.8129, 6.7930], atol=5e-5)


def test_hoppings_that_grow_in_a_line_give_the_published_correlation():
    """b_n = n belongs to C(t) = 1 / cosh t (arXiv:1812.08657), whose integral is π/2."""
    twice = recursion.twice_integrated(np.arange(1.0, recursion.CHAIN + 1), np.array([0.0, 32, 64]))
    assert (twice[2] - twice[1]) / 32 == pytest.approx(np.pi / 2, rel=1e-4)


def test_dmt_cuts_only_what_is_outside_both_protected_spaces():
    random = np.random.default_rng(0)
    matrix, (left, right) = random.normal(size=(20, 20)), np.linalg.qr(random.normal(size=(2, 20, 3)))[0]
    isometry, rest = dmt.truncated(matrix, left, right, 10)
    lost = matrix - isometry @ rest
    assert len(rest) == 10 and np.allclose(left.T @ lost, 0) and np.allclose(lost @ right, 0)
    outside = (np.eye(20) - left @ left.T) @ matrix @ (np.eye(20) - right @ right.T)
    assert np.linalg.norm(lost) == pytest.approx(np.linalg.norm(np.linalg.svdvals(outside)[4:]))
