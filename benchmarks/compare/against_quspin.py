"""Our Chebyshev series against QuSpin's ExpmMultiplyParallel, on the same matrix."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import daoe
from benchmarks.compare.measure import peak_memory, report, timed
from daoe.sweeps.reference import exact_chain
from exact import chebyshev, sparse

SITES = 21


def typicality() -> Iterator[bool]:
    from quspin.tools.evolution import ExpmMultiplyParallel

    memory = peak_memory(f"daoe.exact('ising', sites={SITES}, t_max=1, method='typicality', samples=2)")
    yield report(f"typicality at L={SITES}: peak GB", memory / 1e9, "two samples", at_most=4)

    chain = exact_chain(daoe.models.ising(), SITES)
    hamiltonian = sparse.operator(chain.hamiltonian, next(sparse.bases(chain)))
    pair = np.exp(2j * np.pi * np.random.default_rng(0).random((2**SITES, 2)))
    with ThreadPoolExecutor(2) as pool:
        ours, evolved = timed(
            chebyshev.Propagator(hamiltonian, chebyshev.spectral_bounds(chain), 1, pool.map), pair
        )
    set_up, exponential = timed(ExpmMultiplyParallel, hamiltonian, a=1j)
    theirs, expected = timed(exponential.dot, pair[:, 0].copy())
    difference = np.abs(evolved[:, 0] - expected).max()
    detail = (
        f"{ours / 2:.1f} s against {theirs:.1f} s for each state and unit of time "
        f"(QuSpin's set-up, {set_up:.0f} s, left out); the states differ by {difference:.1e}"
    )
    yield report("typicality against QuSpin", theirs / (ours / 2), detail, at_least=4) and difference < 1e-9
