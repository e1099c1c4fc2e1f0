"""Whether a model is integrable, by a search for a conserved charge that is wider than its gates."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from daoe.engines import symmetries
from daoe.models import cell, chain, commutators, dynamics
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix, distinct, stripped
from daoe.models.model import Model
from daoe.tensors.gates import conjugation
from daoe.tensors.window import window

#: Of the search, which takes seconds up to here: for Hamiltonians, and for circuits.
MOST_UNKNOWNS = {False: 2 * 4**6, True: 2 * 3**6}
#: A quantity is conserved if it changes at less than this share of the fastest rate.
CONSERVED = 3e-7


@remembered
def is_integrable(model: Model) -> bool:
    """Whether some conserved sum of local terms is one site wider than a gate. A generic chain has none."""
    size, width, period = model.site_dimension**2, chain.width(model) + 1, math.lcm(cell.period(model), 2)
    if period * size**width > MOST_UNKNOWNS[model.is_circuit] or (model.is_circuit and period > 2):
        return False
    if dynamics.dephasing_rate(model):  # which leaves no charge but those that commute with all jumps
        return False
    change = _under_a_circuit(model) if model.is_circuit else _under_a_hamiltonian(model, width, period)
    gram = (change.T @ change).tocsr()
    shorter = np.flatnonzero(np.arange(gram.shape[0]) % size == 0)
    floor = CONSERVED**2 * gram.diagonal().max()
    return _nullity(gram, floor) > _nullity(gram[shorter][:, shorter], floor)


def _under_a_hamiltonian(model: Model, width: int, period: int) -> scipy.sparse.csr_array:
    """[new string, string]: the map i[H, ·]. A string is known by its first site and its letters."""
    terms = dynamics.hamiltonian(model, None)
    unknown = np.array([each for each in np.ndindex((len(terms.alphabet),) * width) if each[0]])
    found, sites = list(commutators.of_strings(terms.letters, unknown, terms.alphabet)), np.arange(period)
    letters, leading = stripped(np.vstack([each.letters for each in found]))
    rows = distinct(letters)[1] * period + (sites[:, None] + leading) % period
    columns = np.hstack(
        [(sites[:, None] + each.starts[1]) % period * len(unknown) + each.n for each in found]
    )
    values = np.hstack([terms.on(sites + each.starts[0])[:, each.m].real * each.factors for each in found])
    shape = rows.max() + 1, period * len(unknown)
    return scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _under_a_circuit(model: Model) -> scipy.sparse.csr_array:
    """[string on four sites, string on three]: one layer less the other's inverse."""
    basis = symmetries.basis(model)
    size, gate = basis.size, _sparse(conjugation(chain.circuit_gate(model), window(basis, 2))[0].real)
    layers, columns = [(gate, gate), (-gate.T, gate.T)], []
    for start in (0, 1):
        # Two gates of a layer cover four sites: the string's three, and an identity after or before them.
        aligned = scipy.sparse.kron(layers[start][0], layers[start][1][:, ::size], "csr")
        shifted = scipy.sparse.kron(layers[1 - start][0][:, :size], layers[1 - start][1], "csr")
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
