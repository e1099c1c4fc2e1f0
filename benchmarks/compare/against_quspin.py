"""Our Chebyshev series against QuSpin's ExpmMultiplyParallel, on the same matrix."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from daoe._exact.typicality import BATCH

import daoe
from benchmarks.compare.measure import peak_memory, report, timed
from daoe._exact import chebyshev, sparse
from daoe.runs.reference import exact_chain

SITES = 21


def typicality() -> Iterator[bool]:
    from quspin.tools.evolution import ExpmMultiplyParallel

    memory = peak_memory(f"daoe.exact('ising', sites={SITES}, t_max=1, method='typicality', samples=2)")
    yield report(f"typicality at L={SITES}: peak GB", memory / 1e9, "two samples", at_most=4)

    chain = exact_chain(daoe.models.ising(), SITES)
    hamiltonian = sparse.operator(chain.hamiltonian, next(sparse.bases(chain)))
    count = 2 * BATCH
    states = np.exp(2j * np.pi * np.random.default_rng(0).random((2**SITES, count)))
    with ThreadPoolExecutor(2) as pool:
        ours, evolved = timed(
            chebyshev.Propagator(hamiltonian, chebyshev.spectral_bounds(chain), 1, pool.map), states
        )
    set_up, exponential = timed(ExpmMultiplyParallel, hamiltonian, a=1j)
    alone, expected = timed(exponential.dot, states[:, 0].copy())
    together = timed(exponential.dot, states)[0] / count
    difference = np.abs(evolved[:, 0] - expected).max()
    detail = (
        f"for each state and unit of time, {ours / count:.1f} s against {alone:.1f} s, or {together:.1f} s "
        f"if QuSpin too gets {count} states at once (its set-up, {set_up:.0f} s, left out); "
        f"the states differ by {difference:.1e}"
    )
    ratio = min(alone, together) / (ours / count)
    yield report("typicality against QuSpin", ratio, detail, at_least=4) and difference < 1e-9
