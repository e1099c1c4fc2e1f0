"""Density matrix truncation (arXiv:1707.01506), for the density as an operator (arXiv:2310.06886).

It is TEBD on an open chain, whose truncation keeps every string that reaches at most one site across the
cut. So it never changes the operator on three neighbouring sites, nor the density or its current.

Tuning: real tensors in single precision, a sketch or eigenvectors in place of an SVD, and a chain that grows
with the profile. It has no blocks for a conserved spin.
"""

import itertools

import numpy as np
import scipy.linalg

from daoe import Problem
from daoe.comparison.methods._bonds import bond_matrices, steps, width
from daoe.tensors.basis import Array

KNOB, VALUES = "unprotected chi", (4, 8, 16, 24, 40, 56, 88, 120, 184, 248, 376, 504)
PACKAGES = ("scipy",)
#: The chain reaches so many widths of the profile to each side, and so many sites more. A Gaussian that
#: is reflected at four widths loses 0.2% of D.
WIDTHS, MARGIN = 4, 4
#: The fourth-order splitting of arXiv:1901.04974, up to its middle.
_FIRST = [0.095848502741203681, 0.42652466131587616, -0.078111158921637923, -0.12039526945509727]
_HALF = [*_FIRST, 0.5 - _FIRST[0] - _FIRST[2]]
LAYERS = [*_HALF, 1 - 2 * (_FIRST[1] + _FIRST[3]), *_HALF[::-1]]
REAL = np.float32
#: A sketch has so many columns more than it keeps.
SPARE, RANDOM = 10, np.random.default_rng(0)


def _pair_basis(size: int) -> Array:
    """Orthonormal Hermitian matrices on two sites. On each site, the first is the identity."""
    basis = [np.diag(row) for row in scipy.linalg.helmert(size, full=True)]
    for (a, b), phase in itertools.product(itertools.combinations(np.eye(size), 2), (1, 1j)):
        basis.append((phase * np.outer(a, b) + np.conj(phase) * np.outer(b, a)) / 2**0.5)
    return np.array([np.kron(a, b) for a, b in itertools.product(basis, repeat=2)])


def _protected(trace: Array, size: int) -> Array:
    """Orthonormal columns: the identity on all further sites, times any operator on the nearest."""
    unit = trace / (np.sqrt(trace @ trace) or 1)
    return (unit[:, None, None] * np.eye(size, dtype=REAL)).reshape(-1, size)


def _leading(matrix: Array, count: int) -> Array:
    """So many of the leading left singular vectors. A few among many are found by a sketch, as in daoe."""
    if 3 * (count + SPARE) > min(matrix.shape):
        vectors = scipy.linalg.eigh(matrix @ matrix.T, driver="evd", check_finite=False)[1]
        return vectors[:, len(vectors) - count :]
    space = _orthonormal(matrix @ RANDOM.standard_normal((matrix.shape[1], count + SPARE), REAL))
    space = _orthonormal(matrix @ (matrix.T @ space))
    return space @ _leading(space.T @ matrix, count)


def _orthonormal(columns: Array) -> Array:
    return scipy.linalg.qr(columns, mode="economic", check_finite=False)[0]


def truncated(matrix: Array, left: Array, right: Array, chi: int) -> tuple[Array, Array]:
    """An isometry and a rest. Their product has a rank of at most χ, and equals the matrix on ``left``
    and on ``right``. Only the block that is outside both is cut."""
    if min(matrix.shape) <= chi:
        return np.linalg.qr(matrix)
    on_left = left.T @ matrix
    outside = matrix - left @ on_left
    on_right = outside @ right
    outside -= on_right @ right.T
    largest = _leading(outside, chi - left.shape[1] - right.shape[1])
    isometry, mixing = np.linalg.qr(np.hstack([left, on_right, largest]))
    return isometry, mixing @ np.vstack([on_left, right.T, largest.T @ outside])


class Chain:
    """An MPS whose first tensor holds the norm. A sweep ends on the last, and then mirrors the chain."""

    def __init__(self, density: Array, size: int) -> None:
        self.size, self.is_mirrored = size, False
        first, second = density.reshape(size, size), np.eye(size)
        self.tensors = [first[None].astype(REAL), second[..., None].astype(REAL)]

    def grow(self, sites: float) -> None:
        """By two sites at each end, so that a bond keeps its layer."""
        identity = np.eye(self.size, dtype=REAL)[:1, :, None]
        while len(self.tensors) < sites:
            self.tensors = [identity] * 2 + self.tensors + [identity] * 2

    def traces(self) -> tuple[list[Array], list[Array]]:
        """For each bond and both ends, the overlaps with the identity from the left, and from the right."""
        matrices, one = [tensor[:, 0] for tensor in self.tensors], np.ones(1, REAL)
        right = itertools.accumulate(matrices[::-1], lambda vector, matrix: matrix @ vector, initial=one)
        return list(itertools.accumulate(matrices, np.matmul, initial=one)), list(right)[::-1]

    def sweep(self, gate: Array, parity: int, chi: int) -> None:
        tensors, size = self.tensors, self.size
        if self.is_mirrored:
            gate = gate.reshape([size] * 4).transpose(1, 0, 3, 2).reshape(gate.shape)
        from_left, from_right = np.ones(1, REAL), self.traces()[1]
        for j in range(len(tensors) - 1):
            here, after = tensors[j].reshape(-1, len(tensors[j + 1])), tensors[j + 1]
            if j % 2 == parity:
                pair = (here @ after.reshape(len(after), -1)).reshape(len(tensors[j]), size**2, -1)
                pair = (gate @ pair).reshape(len(here), size, -1).swapaxes(1, 2).reshape(len(here), -1)
                kept = _protected(from_left, size), _protected(from_right[j + 2], size)
                isometry, rest = truncated(pair, *kept, chi)
                tensors[j + 1] = rest.reshape(len(rest), -1, size).swapaxes(1, 2)
            else:
                isometry, rest = np.linalg.qr(here)
                tensors[j + 1] = np.tensordot(rest, after, 1)
            tensors[j] = isometry.reshape(len(tensors[j]), size, -1)
            from_left = from_left @ tensors[j][:, 0]
        self.tensors, self.is_mirrored = [tensor.T for tensor in tensors[::-1]], not self.is_mirrored

    def profile(self, density: Array) -> Array:
        """The overlap with the density of each bond, from the left."""
        left, right = self.traces()
        density = density.reshape(self.size, -1).T if self.is_mirrored else density.reshape(self.size, -1)
        found = [
            np.sum(np.tensordot(left[j], here, 1) @ (after @ right[j + 2]) * density)
            for j, (here, after) in enumerate(itertools.pairwise(self.tensors))
        ]
        return np.array(found[::-1] if self.is_mirrored else found)


def _variance(profile: Array) -> float:
    return (np.arange(len(profile)) - len(profile) // 2) ** 2 @ profile / profile.sum()


def msd(problem: Problem, times: Array, chi: int) -> list[float]:
    h, density = bond_matrices(problem)
    size = problem.model.site_dimension**2
    chi += 2 * size  # for the protected strings
    basis = _pair_basis(problem.model.site_dimension)
    generator = np.einsum("kab,lab->kl", basis.conj(), 1j * (h @ basis - basis @ h)).real
    density = np.einsum("kab,ab->k", basis.conj(), density).real
    count = steps(problem, times[1])
    step = times[1] / count
    gates = {
        share: scipy.linalg.expm(share * step * generator).astype(REAL) for share in (*LAYERS, 2 * LAYERS[0])
    }
    # The last layer of a step and the first of the next are one.
    shares = [LAYERS[0], *([*LAYERS[1:-1], 2 * LAYERS[0]] * count)[:-1], LAYERS[0]]

    chain = Chain(density, size)
    chain.grow(4)
    found = [_variance(chain.profile(density))]
    for start in times[:-1]:
        for k, share in enumerate(shares):
            steps_done, layer = divmod(k, len(LAYERS) - 1)
            if layer == 0:
                reached = min(start + (steps_done + 1) * step, times[-1])
                chain.grow(2 * (WIDTHS * width(problem, reached) + MARGIN))
            chain.sweep(gates[share], k % 2, chi)
        found.append(_variance(chain.profile(density)))
    return found
