"""The correlation of an operator that is not the density equals full matrices and a closed form."""

import functools

import numpy as np
import pytest
import scipy.linalg

from daoe.models import Model, Term, floquet, xxz

ADVICE = "compare `daoe run --operator` with `daoe exact --operator` on five sites"
SITES = 6
X, Z, LOWER = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.array([[0, 0], [1, 0]])


def _at(matrix, site, before=None):
    before = np.eye(2) if before is None else before
    return functools.reduce(np.kron, [before] * site + [matrix] + [np.eye(2)] * (SITES - 1 - site))


def _hop(first, second):
    product = _at(LOWER, first, -Z).T @ _at(LOWER, second, -Z)
    return product + product.T


#: Fermions with an interaction, in a uniform field that changes no correlation of the density.
MODEL = Model(
    terms=[Term("Cd[0] C[1] + h.c.", 0.5), Term("Z[0] Z[1]", 0.3), Term("Z[0]", 0.4)], density="charge"
)
#: text -> (its reach, its matrix from a site on)
OPERATORS = {
    "X[0]": (0, lambda j: _at(X, j)),
    "Z[0] - Z[1] + 0.5 Z[0] Z[1]": (1, lambda j: _at(Z, j) - _at(Z, j + 1) + _at(Z, j) @ _at(Z, j + 1) / 2),
    "Cd[0] C[2] + h.c.": (2, lambda j: _hop(j, j + 2)),
}


@pytest.mark.parametrize("text", OPERATORS, ids=["spin-flip", "zero-sum", "fermions"])
def test_any_operator_equals_matrices_that_are_written_out(lab, claim, text):
    """All three methods give Tr[O_j O_centre(t)], over its value on the centre at t = 0."""
    reach, matrix = OPERATORS[text]
    hamiltonian = sum(0.5 * _hop(j, j + 1) + 0.3 * _at(Z, j) @ _at(Z, j + 1) for j in range(SITES - 1))
    hamiltonian = hamiltonian + sum(0.4 * _at(Z, j) for j in range(SITES))
    centre, expected = matrix((SITES - 1) // 2), np.zeros((3, SITES))
    for time, j in np.ndindex(3, SITES - reach):
        unitary = scipy.linalg.expm(-1j * time * hamiltonian)
        expected[time, j] = np.trace(matrix(j) @ unitary.conj().T @ centre @ unitary).real / np.sum(centre**2)
    run = {"model": MODEL, "sites": SITES, "t_max": 2, "operator": text}
    engine, dense, typical = lab.runs(
        run, run | {"method": "dense"}, run | {"method": "typicality", "samples": 64}
    )
    claim.equal("by the engine", engine.correlation, expected, 1e-3, "the matrices; the step's 0.1%")
    claim.equal("by full matrices", dense.correlation, expected, 1e-10, "the matrices; rounding")
    noise = 5 * typical.correlation_error + 1e-10
    claim.equal("by typicality", typical.correlation, expected, noise, "the matrices; 5 standard errors")


def test_a_wide_operator_in_a_circuit(lab, claim):
    """An operator may be wider than the gates, and may break their symmetry."""
    run = {"model": floquet(), "sites": 7, "t_max": 3, "operator": "Sx[0] Sz[2]"}
    engine, dense = lab.runs(run, run | {"method": "dense"})
    claim.equal("C_j(t)", engine.correlation, dense.correlation, 1e-6, "full matrices; the cutoff")


def test_sx_of_the_xx_chain_decays_as_a_gaussian(lab, claim):
    """Its autocorrelation is exp(−t²/4), and it has no correlation with any other site."""
    (found,) = lab.runs(
        {"model": xxz(0), "sites": 21, "t_max": 4, "period": 0.5, "operator": "Sx[0]", "chi": 32}
    )
    expected = np.outer(np.exp(-(found.time.values**2) / 4), found.site == 10)
    claim.equal("C_j(t)", found.correlation, expected, 1e-3, "the closed form; the step's 0.1%")
    axes = claim.axes("time $t$", "$C(t)$")
    axes.plot(found.time, expected[:, 10], "k-", found.time, found.correlation[:, 10], "o")


@pytest.mark.full_tier
def test_the_ising_chain_has_the_published_moments(lab, claim):
    """The correlation of ΣX is the series of the exact moments in arXiv:2401.17211."""
    published = {0.5: 0.4727747, 1.5: 0.5583734, 2.1: 0.5390420, 2.5: 0.519216}
    run = {"model": "ising", "sites": 25, "t_max": 2.5, "period": 0.5, "sample_every": 0.1, "chi": 64}
    (found,) = lab.runs(run | {"operator": "X[0]"})
    total = found.correlation.sum("site").sel(time=list(published), method="nearest")
    claim.equal("C(t)/C(0)", total, list(published.values()), 1e-3, "published; the step's 0.1%")
