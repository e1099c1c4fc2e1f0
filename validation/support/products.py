"""How much of the ladder's evolved current lies on products of its conserved densities."""

import functools
import itertools

import numpy as np

from daoe.linalg.blocks import to_dense

ONE, Z = np.eye(2), np.diag([1.0, -1.0])
RAISE = np.array([[0.0, 1.0], [0.0, 0.0]])
#: Products with more energy factors than this are left out.
MOST_ENERGIES = 4
#: Strings that reach over more rungs than this are left out.
REACH = 100


def _string(spins, factors):
    return functools.reduce(np.kron, [factors.get(spin, ONE) for spin in range(spins)])


def _hop(spins, first, second):
    forth = _string(spins, {first: RAISE, second: RAISE.T})
    return (forth + forth.T) * 2**0.5


def _factors():
    """(rungs, energy factors, matrix): orthonormal, and each touches all of its rungs."""
    yield from ((1, 0, _string(2, spins)) for spins in ({}, {0: Z}, {1: Z}, {0: Z, 1: Z}))
    yield 1, 1, _hop(2, 0, 1)
    for leg, left, right in itertools.product((0, 1), (ONE, Z), (ONE, Z)):
        yield 2, 1, _hop(4, leg, leg + 2) @ _string(4, {1 - leg: left, 3 - leg: right})
    yield 2, 2, _hop(4, 0, 2) @ _hop(4, 1, 3)


def _probe(matrix, elements, rungs):
    """[σ] or [σ, τ]: the overlap of the matrix with what each stored coefficient multiplies."""
    if rungs == 1:
        return np.einsum("ij,sij->s", matrix.conj(), elements) / 4
    return (
        np.einsum("ikjl,sij,tkl->st", matrix.conj().reshape(4, 4, 4, 4), elements, elements, optimize=True)
        / 16
    )


def weight_by_energies(evolution):
    """[n]: the squared norm, per cell, on products of n bond energies and any number of Sᶻ.

    Such strings are read from the left, a factor at a time, and their Gram matrices carry the sum of squares.
    The evolution may use no symmetry but Sᶻ, since these products carry no other charge of their own.
    """
    tensors = list(map(to_dense, evolution.operator.tensors))
    neutral = [tensor["a"].sizes[0] for tensor in evolution.operator.tensors]
    moves = [[], []]
    for j, (rungs, energies, matrix) in itertools.product((0, 1), _factors()):
        # Every factor conserves Sz, so it leads from neutral states, which come first, to neutral states.
        rows, columns = (neutral[k % 2] for k in (j, j + rungs))
        first, probe = tensors[j][:rows], _probe(matrix, evolution.stored.matrices(0), rungs)
        if rungs == 1:
            move = np.tensordot(first[:, :, :columns], probe, axes=(1, 0))
        else:
            move = np.einsum(
                "asb,st,btc->ac", first[:, :, 1:], probe, tensors[1 - j][1:, :, :columns], optimize=True
            )
        moves[j].append((rungs, energies, move))

    grams = [np.zeros((MOST_ENERGIES + 1, *[neutral[j % 2]] * 2), complex) for j in range(REACH + 2)]
    weights = np.zeros(MOST_ENERGIES + 1)
    for j, gram in enumerate(grams[:REACH]):
        weights += gram[:, 0, 0].real
        gram[:, 0, :] = gram[:, :, 0] = 0
        gram[0, 0, 0] = j < 2  # strings start on either site of one cell
        for rungs, energies, move in moves[j % 2]:
            grams[j + rungs][energies:] += move.conj().T @ gram[: len(gram) - energies] @ move
    return weights
