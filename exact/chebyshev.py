"""Functions of H on a few vectors, by Chebyshev series: for the operator of a ring, or a sparse matrix."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse

from .chain import Array, Chain, Term, support
from .local import Mapper, Operator, add_multiple

#: The series stops where its terms fall below this.
TOLERANCE = 1e-12
#: The spectrum is bounded through clusters of at most this dimension.
CLUSTER_DIMENSION = 256
#: Rows are multiplied in bands of this many, so that the recurrence works on them while they are in cache.
BAND = 8192


def spectral_bounds(chain: Chain) -> tuple[float, float]:
    """Rigorous bounds on H: the sums of the extreme eigenvalues of clusters of its terms."""
    fitting = int(np.log(CLUSTER_DIMENSION + 0.5) / np.log(chain.states) / chain.spins_per_site)
    reach = max(
        (spins[-1] - spins[0] for spins in (support([term]) for term in chain.hamiltonian)), default=0
    )
    width = max(fitting - max(-(-reach // chain.spins_per_site), 1), 1) * chain.spins_per_site
    clusters: dict[int, list[Term]] = defaultdict(list)
    for term in chain.hamiltonian:
        clusters[support([term])[0] // width].append(term)
    spectra = [
        np.linalg.eigvalsh(chain.matrix(terms, support(terms)).toarray()) for terms in clusters.values()
    ]
    return sum(spectrum[0] for spectrum in spectra), sum(spectrum[-1] for spectrum in spectra)


def series(angle: float, tolerance: float) -> Array:
    """c_k in exp(i·angle·x) = Σ_k c_k · i^k T_k(x), as far as they exceed the tolerance."""
    orders = np.arange(int(angle + 15 * angle ** (1 / 3)) + 30)
    bessel = scipy.special.jv(orders, angle)
    return (np.where(orders, 2, 1) * bessel)[: np.flatnonzero(np.abs(bessel) > tolerance)[-1] + 1]


def summed(
    hamiltonian: Operator, factor: complex, states: Array, coefficients: list[list[float]], run: Mapper
) -> list[Array]:
    """Σ c_k φ_k for each list of coefficients. The states are overwritten.

    φ_k = z^k T_k(|factor| H) ψ, where z is the phase of the factor: ±1 or ±i.
    So φ_(k+1) = 2 · factor · H φ_k − z² φ_(k−1).
    """
    results = [each[0] * states for each in coefficients]
    older, newer = np.zeros_like(states), states
    for order in range(1, max(map(len, coefficients))):
        if factor.real:
            older *= -1
        hamiltonian.add_to(older, newer, factor if order == 1 else 2 * factor, run)
        older, newer = newer, older
        for result, each in zip(results, coefficients, strict=True):
            if order < len(each):
                add_multiple(result, newer, each[order], run)
    return results


class Propagator:
    """Applies exp(+iH·duration) to complex columns."""

    def __init__(
        self,
        hamiltonian: scipy.sparse.csr_array,
        bounds: tuple[float, float],
        duration: float,
        run: Callable[..., Iterable[Any]] = map,
    ) -> None:
        self.run = run
        self.real = hamiltonian.dtype.kind == "f"
        middle, radius = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2
        size = hamiltonian.shape[0]
        #: Bands of 2X, where X = (H - middle) / radius has its spectrum in [-1, 1].
        self.bands = []
        for start in range(0, size, BAND):
            rows = slice(start, min(start + BAND, size))
            shift = scipy.sparse.eye_array(rows.stop - start, size, k=start, format="csr") * middle
            self.bands.append((rows, (hamiltonian[rows] - shift) * (2 / radius)))
        angle = radius * duration
        real = series(angle, TOLERANCE)
        self.coefficients = real * 1j ** (np.arange(len(real)) % 4) * np.exp(1j * middle * duration)

    def __call__(self, vectors: Array) -> Array:
        result = self.coefficients[0] * vectors
        current, other = vectors.copy(), np.zeros_like(vectors)
        for order in range(1, len(self.coefficients)):
            self._next(current, other, result, order)
            current, other = other, current
        return result

    def _next(self, current: Array, other: Array, result: Array, order: int) -> None:
        """Turn ``other`` from T_(order-2) into T_order, and add that term to ``result``."""
        # A real matrix takes real and imaginary parts as further columns, at half the cost.
        columns = current.view(float) if self.real else current

        def band(rows: slice, matrix: scipy.sparse.csr_array) -> None:
            product = (matrix @ columns).view(complex)
            if order == 1:
                product /= 2
            np.subtract(product, other[rows], out=other[rows])
            result[rows] += self.coefficients[order] * other[rows]

        list((self.run if len(self.bands) > 1 else map)(band, *zip(*self.bands, strict=True)))
