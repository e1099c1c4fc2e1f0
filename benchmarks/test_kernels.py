"""pytest-benchmark cases for the kernels, on the tensors of a real run. Run with `make bench-kernels`."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import daoe
from daoe import evolve
from daoe._exact import chebyshev, sparse
from daoe.evolve.settings import Settings
from daoe.jobs.reference import exact_chain
from daoe.linalg.blocks import dimension


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module", params=[("ising", 64), ("ising", 128), ("xx-ladder", 128)], ids=str)
def saturated(request):
    name, chi = request.param
    evolution = evolve.start(
        daoe.models.load(name), Settings(sites=None, ell_star=3, gamma=0.2, chi=chi, t_max=3)
    )
    while not evolution.done:
        evolution.advance()
    return evolution


def repeat(benchmark, evolution, operation):
    """Time an operation, each time on the same state."""

    def fresh():
        trial.state = replace(evolution.state, operators=dict(evolution.state.operators))

    trial = copy.copy(evolution)
    benchmark.pedantic(operation, args=(trial,), setup=fresh, rounds=10, warmup_rounds=1)
    assert all(dimension(bond) >= evolution.settings.chi for bond in trial.operator.bonds)


@pytest.mark.parametrize("truncation", ["sketch", "svd"])
def test_gate(benchmark, saturated, truncation):
    evolution = copy.copy(saturated)
    evolution.settings = saturated.settings.model_copy(update={"truncation": truncation})
    repeat(benchmark, evolution, lambda trial: trial.apply_substep(trial.substeps[2]))


def test_dissipator(benchmark, saturated):
    repeat(benchmark, saturated, lambda trial: trial.end_period())


def test_chebyshev_series(benchmark):
    chain = exact_chain(daoe.models.ising(), 15)
    hamiltonian = sparse.operator(chain.hamiltonian, next(sparse.bases(chain)))
    vectors = np.ones((2**15, 2), dtype=complex)
    evolved = benchmark(chebyshev.Propagator(hamiltonian, chebyshev.spectral_bounds(chain), 1.0), vectors)
    assert np.linalg.norm(evolved) == pytest.approx(np.linalg.norm(vectors))
