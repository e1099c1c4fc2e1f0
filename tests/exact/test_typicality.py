import numpy as np
import pytest
import scipy.linalg

import daoe
from daoe import _exact as exact
from daoe._exact import chebyshev, sparse
from daoe.jobs.reference import exact_chain


@pytest.mark.parametrize("spin", [0.5, 1, 1.5])
def test_quspin_has_our_conventions(spin):
    terms = [(0.7, (("x", 0), ("y", 2))), (1.3, (("+", 1), ("z", 1))), (0.2, (("y", 2), ("z", 0), ("x", 2)))]
    chain = exact.Chain(spin, 3, 1, [], terms)
    (basis,) = sparse.bases(chain)
    np.testing.assert_allclose(
        sparse.operator(terms, basis).toarray(), chain.matrix(terms, range(3)).toarray(), atol=1e-14
    )


def test_sectors_are_used_where_spin_is_conserved():
    assert [basis.Ns for basis in sparse.bases(exact_chain(daoe.models.xxz(), 4))] == [1, 4, 6, 4, 1]
    assert [basis.Ns for basis in sparse.bases(exact_chain(daoe.models.ising(), 4))] == [16]


@pytest.mark.parametrize("field", ["x", "y"])
@pytest.mark.parametrize("duration", [0.01, 7.0])
def test_the_series_equals_the_exponential(field, duration, monkeypatch):
    monkeypatch.setattr(chebyshev, "BAND", 100)
    terms = [(2.0, (("z", j), ("z", j + 1))) for j in range(8)] + [
        (1 + j / 9, ((field, j),)) for j in range(9)
    ]
    chain = exact.Chain(0.5, 9, 1, [], [*terms, (3.0, (("z", 0), ("z", 0)))])
    hamiltonian = sparse.operator(chain.hamiltonian, next(sparse.bases(chain)))
    vectors = np.exp(1j * np.arange(1024.0)).reshape(512, 2)
    evolved = chebyshev.Propagator(hamiltonian, chebyshev.spectral_bounds(chain), duration)(vectors)
    np.testing.assert_allclose(
        evolved, scipy.linalg.expm(1j * duration * hamiltonian.toarray()) @ vectors, atol=1e-10
    )


def test_the_seed_decides_and_threads_do_not():
    def run(**options):
        return daoe.exact("ising", method="typicality", sites=14, t_max=1, samples=2, **options).correlation

    assert run(seed=1, threads=1).equals(run(seed=1, threads=2))
    assert not run(seed=1).equals(run(seed=2))


@pytest.mark.full_tier("ising-7", "floquet-8")
@pytest.mark.parametrize(("model", "sites"), [("ising", 7), ("floquet", 8)])
def test_standard_errors_are_the_scatter_over_seeds(model, sites):
    seeds = 40
    dense = daoe.exact(model, sites=sites, t_max=2)
    results = [
        daoe.exact(model, sites=sites, t_max=2, method="typicality", samples=6, seed=s) for s in range(seeds)
    ]
    for name in ("correlation", "msd", "diffusion"):
        deviations = np.array([result[name][-1] - dense[name][-1] for result in results])
        claimed = np.sqrt(np.mean([result[f"{name}_error"][-1] ** 2 for result in results], axis=0))
        # Four standard errors of a scatter, and of a mean, over that many seeds.
        np.testing.assert_allclose(
            np.sqrt(np.mean(deviations**2, axis=0)), claimed, rtol=4 / np.sqrt(2 * seeds)
        )
        assert np.all(np.abs(deviations.mean(axis=0)) < 4 * claimed / np.sqrt(seeds))
