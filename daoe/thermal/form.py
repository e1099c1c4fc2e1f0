"""Re Tr[ρ B i[H, A]] for one cell, connected: the variational value's last term at finite temperature.

                  B ───── B ──
    [left] ──    [ i[h, A]   ]    ── [right]          An environment is [state of B, of ρ, of A].
                  ρ ───── ρ ──

The operators are dense here, as [a, row, column, b]. Their state 0 has yet to start, and the last has ended.
Strings of A that end before the window of h commute with it, so an environment lacks A's last state.
"""

import functools
from collections.abc import Sequence

import numpy as np

from daoe.linalg.blocks import to_dense
from daoe.linalg.charges import Array
from daoe.linalg.work import Work
from daoe.models.local_sum import Matrix
from daoe.mps.stored_basis import StoredBasis
from daoe.sums.cell import environments
from daoe.sums.contraction import SINGLE_TOLERANCE
from daoe.sums.periodic_sum import PeriodicSum
from daoe.thermal.equilibrium import Equilibrium

Cell = Sequence[Array]


def thermal_form(
    bra: PeriodicSum,
    windows: Sequence[Matrix],
    width: int,
    ket: PeriodicSum,
    stored: StoredBasis,
    state: Equilibrium,
    work: Work,
) -> float:
    """Re Tr[ρ B i[H, A]] for one cell. ``windows`` are the matrices of H, which repeat."""
    b, a = _dense(bra, stored), _dense(ket, stored)
    rho = [state.tensors[j % state.cell].astype(np.complex64) for j in range(ket.cell)]
    behind, ahead = (each[0].astype(np.complex64) for each in (state.left, state.right))
    b[0][0, :, :, -1] -= _mean(b, rho, behind, ahead, work) * np.eye(rho[0].shape[1])
    forth = b, rho, a
    back = _mirrored(b), [tensor.transpose(3, 1, 2, 0) for tensor in rho[::-1]], _mirrored(a)

    def side(rightwards: bool, work: Work) -> list[Array]:
        """Before each site of two cells, as far as they are needed. All windows of H thus lie between the
        same two bonds, and the constant that B still holds cancels between them."""
        cells, traces = (forth, (behind, ahead)) if rightwards else (back, (ahead, behind))
        found = _environments(*cells, *traces, work)[:1]
        for site in range(ket.cell - 1 if rightwards else 2 * ket.cell - width):
            of_b, of_rho, of_a = (cell[site % ket.cell] for cell in cells)
            found.append(_step(found[-1], of_b, of_rho, of_a[:-1, :, :, :-1], work))
        return found

    lefts, rights = work.each(side, (True, False))
    total, unit = 0.0, max(np.abs(h).max() for h in windows)
    for first in range(ket.cell):
        inside = [site % ket.cell for site in range(first, first + width)]
        merging = functools.partial(_merged, work=work)
        of_b, of_rho, of_a = (functools.reduce(merging, [cell[site] for site in inside]) for cell in forth)
        # Seen from the right, the states that have ended come first.
        of_b = of_b[..., _ends_exchanged(of_b.shape[3])]
        of_a = of_a[:-1][..., _ends_exchanged(of_a.shape[3])[:-1]].transpose(0, 3, 1, 2)
        scaled = (1j * windows[first % len(windows)] / unit).astype(np.complex64)
        moved = (scaled @ of_a - of_a @ scaled).transpose(0, 2, 3, 1)
        closing = rights[2 * ket.cell - first - width]
        total += np.sum((_step(lefts[first], of_b, of_rho, moved, work) * closing).real, dtype=float)
    return float(total * unit)


def _dense(operator: PeriodicSum, stored: StoredBasis) -> list[Array]:
    """The tensors of a sum on the identity, spelled out, with a matrix in place of each element."""
    basis, cell = operator.basis, []
    for j, tensor in enumerate(operator.tensors):
        ended = tensor["b"].states[basis.total].start
        matrices = np.einsum("asb,sij->aijb", to_dense(tensor), stored.matrices(j), optimize=True)
        matrices[0] *= basis.phase
        whole = np.pad(matrices, ((0, 1), (0, 0), (0, 0), (0, 1))).astype(np.complex64)
        whole[..., -1], whole[..., ended] = whole[..., ended], 0
        whole[0, :, :, 0] = whole[-1, :, :, -1] = np.eye(whole.shape[1])
        cell.append(whole)
    return cell


def _ends_exchanged(states: int) -> Array:
    return np.r_[states - 1, 1 : states - 1, 0]


def _mirrored(cell: Cell) -> list[Array]:
    turned = (tensor.transpose(3, 1, 2, 0) for tensor in cell[::-1])
    return [each[_ends_exchanged(len(each))][..., _ends_exchanged(each.shape[3])] for each in turned]


def _merged(left: Array, right: Array, work: Work) -> Array:
    """Two sites as one."""
    size = left.shape[1] * right.shape[1]
    product = work.product(left.reshape(-1, len(right)), right.reshape(len(right), -1))
    by_site = product.reshape(*left.shape[:3], *right.shape[1:])
    return by_site.transpose(0, 1, 3, 2, 4, 5).reshape(len(left), size, size, -1)


def _step(environment: Array, b: Array, rho: Array, a: Array, work: Work) -> Array:
    """Carries an environment over one site of Tr[ρ B A] = Σ ρ[i, j] B[j, k] A[k, i]."""
    (of_b, of_rho, of_a), size = environment.shape, a.shape[1]
    with_a = work.product(environment.reshape(-1, of_a), a.reshape(of_a, -1))
    with_a = with_a.reshape(of_b, of_rho, size, size, -1).transpose(0, 2, 4, 1, 3)  # [b, k, a, r, i]
    with_rho = work.product(with_a.reshape(-1, of_rho * size), rho.reshape(of_rho * size, -1))
    with_rho = with_rho.reshape(of_b, size, a.shape[3], size, -1).transpose(0, 3, 1, 4, 2)  # [b, j, k, r, a]
    result = work.product(b.reshape(-1, b.shape[3]).T, with_rho.reshape(of_b * size**2, -1))
    return result.reshape(b.shape[3], rho.shape[3], a.shape[3])


def _environments(b: Cell, rho: Cell, a: Cell, behind: Array, ahead: Array, work: Work) -> list[Array]:
    """As ``sums.cell.environments`` gives them.

    ``behind`` and ``ahead`` are the traces of ρ around bond 0.
    """
    entering = np.zeros((len(b[0]), len(behind), len(a[0]) - 1), np.complex64)
    entering[0, :, 0] = behind
    steps = [
        functools.partial(_step, b=of_b, rho=of_rho, a=np.ascontiguousarray(of_a[:-1, :, :, :-1]), work=work)
        for of_b, of_rho, of_a in zip(b, rho, a, strict=True)
    ]

    def take_out_ended(environment: Array) -> None:
        """Far away, the strings of B that have ended add up to a multiple of the identity."""
        environment[-1, :, 0] -= (environment[-1, :, 0] @ ahead) * behind
        environment[0, :, 0] = 0

    return environments(steps, entering, take_out_ended, SINGLE_TOLERANCE)


def _mean(b: Cell, rho: Cell, behind: Array, ahead: Array, work: Work) -> complex:
    """Tr[ρ B] for one cell."""
    nothing = np.zeros((2, *b[0].shape[1:3], 2), np.complex64)
    nothing[0, :, :, 0] = np.eye(nothing.shape[1])
    return complex(_environments(b, rho, [nothing] * len(b), behind, ahead, work)[-1][-1, :, 0] @ ahead)
