"""Whether a model is integrable, by a search for a conserved charge on three sites."""

import numpy as np
import scipy.linalg
import scipy.sparse

from daoe.engines import symmetries
from daoe.models import chain, dynamics
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.tensors.gates import conjugation

#: The search has (site dimension)⁶ unknowns. It takes seconds up to here: for Hamiltonians, and for circuits.
LARGEST_SITE = {False: 4, True: 3}
#: A quantity is conserved if it changes at less than this share of the fastest rate.
CONSERVED = 3e-7


@remembered
def is_integrable(model: Model) -> bool:
    """Whether some conserved sum of local terms needs three sites. A generic chain has none beyond two."""
    if model.site_dimension > LARGEST_SITE[model.is_circuit]:
        return False
    change, size = _change_of_strings(model), model.site_dimension**2
    gram = (change.T @ change).tocsr()
    on_two_sites = np.flatnonzero(np.arange(gram.shape[0]) % size == 0)
    floor = CONSERVED**2 * gram.diagonal().max()
    return _nullity(gram, floor) > _nullity(gram[on_two_sites][:, on_two_sites], floor)


def _change_of_strings(model: Model) -> scipy.sparse.csr_array:
    """[string on four sites, string on three]: a linear map that sends conserved sums, and only those, to 0.

    A string is known by the parity of its first site and by its basis elements, of which the first is not the
    identity. For a Hamiltonian the map is i[H, ·]. For a circuit it is one layer less the other's inverse.
    """
    basis = symmetries.basis(model)
    size, one = basis.size, scipy.sparse.eye_array(basis.size**2, format="csr")
    layers = []
    for parity in (0, 1):
        if model.is_circuit:
            gate = conjugation(chain.circuit_gate(model), basis)[0].real
            pair = _sparse(gate.T if parity else gate)
            layers.append([((-1) ** parity * pair, pair)])
        else:
            h = dynamics.hamiltonian(model, SAMPLE_SITES).folded(BULK + parity)
            pairs = np.einsum("sab,tcd->stacbd", basis.elements, basis.elements).reshape(size**2, *h.shape)
            pair = _sparse(
                (
                    pairs.reshape(size**2, -1).conj() @ (1j * (h @ pairs - pairs @ h)).reshape(size**2, -1).T
                ).real
            )
            layers.append([(pair, one), (one, pair)])

    columns = []
    for start in (0, 1):
        # Four sites, which two gates of a layer cover: the string's three, and an identity after or before
        # them.
        aligned = sum(scipy.sparse.kron(first, second[:, ::size], "csr") for first, second in layers[start])
        shifted = sum(
            scipy.sparse.kron(first[:, :size], second, "csr") for first, second in layers[1 - start]
        )
        columns.append(
            (_by_start(size, start) @ aligned + _by_start(size, 1 - start) @ shifted)[:, size**2 :]
        )
    return scipy.sparse.hstack(columns, format="csr")


def _sparse(matrix: Matrix) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(np.where(np.abs(matrix) > 1e-13 * np.abs(matrix).max(), matrix, 0))


def _by_start(size: int, parity: int) -> scipy.sparse.csr_array:
    """Strips the leading identities from strings on four sites, the first of which has this parity."""
    strings = np.arange(1, size**4)
    leading = np.sum([strings < size**digits for digits in (1, 2, 3)], axis=0)
    rows = (parity + leading) % 2 * size**4 + strings * size**leading
    return scipy.sparse.csr_array((np.ones(len(strings)), (rows, strings)), shape=(2 * size**4, size**4))


def _nullity(gram: scipy.sparse.csr_array, floor: float) -> int:
    """Symmetries cut the matrix into blocks, whose ranks pivoted Cholesky finds."""
    count, labels = scipy.sparse.csgraph.connected_components(gram != 0, directed=False)
    nullity = 0
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        block = gram[members][:, members].toarray()
        rank = scipy.linalg.lapack.dpstrf(block, tol=floor, overwrite_a=True)[2] if block.max() > floor else 0
        nullity += len(members) - rank
    return nullity
