"""The strings on some neighbouring sites, as *pairs* (σ, τ): an element of the first, and one of the rest.

The rest is merged into one site with a basis of its own. A window of any width then looks like two sites.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from daoe.linalg.basis import Array, Basis
from daoe.mps.strings import as_basis


class Window:
    def __init__(self, basis: Basis, width: int) -> None:
        self.basis, self.width = basis, width
        charges, unitary = _merged(basis, width - 1)
        #: charge -> indices τ
        self.rest = {t: np.flatnonzero(charges == t) for t in dict.fromkeys(charges.tolist())}
        #: charge of a pair -> charge of σ -> where those pairs lie in a block
        self.pairs: dict[int, dict[int, slice]] = {}
        indices: dict[int, list[int]] = {}
        for (s, sigma), (t, tau) in itertools.product(basis.sectors.items(), self.rest.items()):
            held = indices.setdefault(total := basis.group.add(s, t), [])
            self.pairs.setdefault(total, {})[s] = slice(len(held), len(held) + len(sigma) * len(tau))
            held += (sigma[:, None] * len(charges) + tau).ravel().tolist()
        whole = scipy.sparse.kron(scipy.sparse.eye_array(basis.size), unitary, "csr")
        #: charge of a pair -> [pair, string]: the unitary that acts on coefficients
        self.of_strings = {total: whole[held] for total, held in indices.items()}

    @functools.cached_property
    def merging(self) -> dict[int, Array]:
        """charge -> [element of the whole window as one site, pair]. In a real basis, that is 1."""
        charges, unitary = _merged(self.basis, self.width)
        return {
            total: (unitary[np.flatnonzero(charges == total)] @ pairs.conj().T).toarray()
            for total, pairs in self.of_strings.items()
        }

    @functools.cached_property
    def matrices(self) -> dict[int, tuple[Array | csr_array, Array, Array]]:
        """charge -> the matrix of each pair as [pair, entry], and the row and the column of those entries."""
        elements = self.basis.elements
        flat = np.where(np.abs(elements) > 1e-15, elements, 0).reshape(len(elements), -1)
        strings, size, found = product([flat] * self.width), elements.shape[1], {}
        for total, pairs in self.of_strings.items():
            whole = pairs.conj() @ strings
            entries = np.unique(whole.indices)
            digits = np.unravel_index(entries, (size,) * (2 * self.width))
            rows, columns = (np.ravel_multi_index(digits[k::2], (size,) * self.width) for k in (0, 1))
            is_dense = whole.nnz > whole.shape[0] * len(entries) / 8
            found[total] = whole[:, entries].toarray() if is_dense else whole[:, entries], rows, columns
        return found

    def by_pair(self, values: Array) -> dict[int, Array]:
        """Of values [σ1, ..., σn] that a string shares with its adjoint."""
        return {
            total: values.ravel()[each.indices[each.indptr[:-1]]] for total, each in self.of_strings.items()
        }


@functools.lru_cache(maxsize=64)
def window(basis: Basis, width: int) -> Window:
    return Window(basis, width)


def _merged(basis: Basis, width: int) -> tuple[Array, csr_array]:
    if not width:
        return np.zeros(1, int), scipy.sparse.eye_array(1, format="csr")
    return as_basis(np.array(list(np.ndindex((basis.size,) * width))), basis)


def product(matrices: Sequence[Array]) -> csr_array:
    """The Kronecker product of one matrix for each site."""
    return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), map(csr_array, matrices))
