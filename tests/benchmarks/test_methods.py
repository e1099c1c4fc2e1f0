"""The rival methods that are written here, against full matrices and exact rings."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest

import daoe
from daoe.comparison.methods import _dmt_cut, dmt, recursion, recursion_limit
from daoe.comparison.methods._bonds import bond_matrices
from daoe.comparison.scoring import TRACKS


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
        (dmt, "hubbard-infinite-u", 40, 2),  # this one and the next in blocks
        (dmt, "xx-ladder", 16, 2),
        (dmt, "cold-ising", 16, 2),
        (dmt, "noisy-circuit", 24, 2),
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


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_recursion_methods_estimator_is_exact_for_them(count):
    assert recursion_limit.area(np.arange(1.0, count + 1)) == pytest.approx(np.pi / 2)


def test_dmt_cuts_only_what_is_outside_both_protected_spaces():
    random = np.random.default_rng(0)
    blocks = [
        _dmt_cut.Block(random.normal(size=(20, 20)), *np.linalg.qr(random.normal(size=(2, 20, 3)))[0])
        for _ in range(2)
    ]
    factors, lost_squares, values = _dmt_cut.truncated(blocks, 20), 0, []
    for (matrix, left, right), (isometry, rest) in zip(blocks, factors, strict=True):
        lost = matrix - isometry @ rest
        assert np.allclose(left.T @ lost, 0) and np.allclose(lost @ right, 0)
        lost_squares += np.sum(lost**2)
        values += [*np.linalg.svdvals((np.eye(20) - left @ left.T) @ matrix @ (np.eye(20) - right @ right.T))]
    assert sum(len(rest) for _, rest in factors) == 20
    assert lost_squares == pytest.approx(np.sum(np.sort(values)[:-8] ** 2))


def peer(name):
    """TeNPy, ppvm and monoprop are in the environment of `make compare` alone."""
    pytest.importorskip(
        {"dmt": "scipy", "tenpy_tebd": "tenpy", "monoprop_trotter": "monoprop"}.get(name, "ppvm")
    )
    return importlib.import_module(f"daoe.comparison.methods.{name}")


#: In these, truncation cuts nothing, and all of the density travels at the light cone's edge or near it.
FREE = {"spin": daoe.models.xxz(delta=0), "energy": daoe.models.ising(gx=1, gz=0)}
#: A tenth of the finest target.
HARMLESS = min(TRACKS["early"].targets) / 10


@pytest.mark.parametrize("density", FREE)
@pytest.mark.parametrize(("name", "chi"), [("dmt", 8), ("tenpy_tebd", 32)])
@pytest.mark.full_tier("dmt-8-energy")
def test_twice_the_chain_changes_nothing_but_half_of_it_does(name, chi, density):
    problem, times = SimpleNamespace(model=FREE[density], options={}), np.array([0.0, 6, 12])
    half, usual, double = (np.diff(peer(name).msd(problem, times, chi, cones))[-1] for cones in (0.5, 1, 2))
    assert usual == pytest.approx(double, rel=HARMLESS) and half != pytest.approx(double, rel=10 * HARMLESS)


@pytest.mark.full_tier
@pytest.mark.parametrize(
    ("name", "problem", "value", "track"),
    [
        ("dmt", "ising", 8, "late"),
        ("dmt", "heisenberg", 88, "early"),
        ("dmt", "noisy-circuit", 56, "early"),
        ("tenpy_tebd", "heisenberg", 128, "early"),
        ("pauli_gates", "noisy-circuit", 1e-3, "late"),
    ],
)
def test_twice_the_chain_changes_no_score(name, problem, value, track):
    """By a third of the finest target, as a reference may. Truncation is not the same on both chains."""
    rules, problem = TRACKS[track], daoe.problems(problem)
    usual, double = (rules.mean_d(peer(name).msd(problem, rules.times, value, cones)) for cones in (1, 2))
    np.testing.assert_allclose(usual, double, rtol=min(rules.targets) / 3)


@pytest.mark.parametrize(
    ("name", "problem", "value", "t_max"),
    [
        ("tenpy_tebd", "ising", 64, 4),
        ("tenpy_tebd", "xx-ladder", 96, 2),
        ("pauli_propagation", "heisenberg", 4000, 4),
        ("pauli_gates", "noisy-circuit", 1e-4, 2),
        ("monoprop_trotter", "ising", 1e-4, 4),
        ("monoprop_trotter", "heisenberg", 1e-5, 4),
        ("monoprop_trotter", "xx-ladder", 1e-4, 2),
    ],
)
def test_a_package_follows_an_exact_ring(name, problem, value, t_max):
    assert against_the_ring(peer(name), problem, value, t_max) < 1
