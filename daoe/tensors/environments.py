"""Gram matrices of the half-strings on one side of a bond, resolved by the state of an automaton.

An automaton is deterministic, so half-strings in different states are orthogonal, and no tensor of bond
dimension states × χ is ever formed.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg

from daoe.tensors.automaton import Automaton
from daoe.tensors.basis import Array
from daoe.tensors.blocks import Bond, Tensor, number_type
from daoe.tensors.work import Work

#: charge q >= 0 -> [state, a, a'] = <half-string a | half-string a'>
Environment = dict[int, Array]

#: The periodic iteration stops at this relative change for each unit of the truncation's resolution.
TOLERANCE_PER_RESOLUTION = 100
LOOSEST_TOLERANCE = 1e-2
MAX_ROUNDS = 200


class Transfer:
    """Carries an environment across one site, rightwards or leftwards."""

    def __init__(self, tensor: Tensor, automaton: Automaton, rightwards: bool, single: bool = False) -> None:
        self.states = automaton.states
        dtype = number_type(automaton.basis, single)
        real = np.finfo(dtype).dtype
        #: (old charge, new charge, the states reached, their mixture of old states, block [old, σ, new])
        self.moves: list[tuple[int, int, slice, Array, Array]] = []
        for (q, s), block in sorted(tensor.items()):
            old, new = (q, q + s) if rightwards else (q + s, q)
            # In sector 0, the move from -old is the conjugate of that from +old.
            if new < 0 or (new == 0 and old < 0):
                continue
            for run, move in automaton.runs[s]:
                reached = np.flatnonzero(move.any(axis=1))
                if len(reached):
                    states = slice(reached[0], reached[-1] + 1)
                    part = block[:, run] if rightwards else block[:, run].transpose(2, 1, 0)
                    part = np.ascontiguousarray(part, dtype) if old or new else part.real.astype(real, "C")
                    mixture = move[states] ** 2 * (2 if new == 0 and old else 1)
                    self.moves.append((old, new, states, mixture.astype(real), part))

    def __call__(self, environment: Environment, work: Work) -> Environment:
        result: Environment = {}
        for old, new, states, mixture, block in self.moves:
            if abs(old) not in environment:
                continue
            gram = environment[abs(old)] if old >= 0 else environment[-old].conj()
            a, _, b = block.shape
            mixed = (mixture @ gram.reshape(self.states, -1)).reshape(-1, a)
            half = work.product(mixed, block.reshape(a, -1)).reshape(len(mixture), -1, b)
            part = work.product(block.reshape(-1, b).conj().T, half)
            part = part if new else part.real
            if new not in result:
                result[new] = np.zeros((self.states, b, b), dtype=part.dtype)
            result[new][states] += part
        return result


def sweep(
    tensors: Iterable[Tensor], automaton: Automaton, rightwards: bool, work: Work
) -> Iterator[Environment]:
    """The environment after each tensor, from an end that has only the identity beyond it."""
    environment = {0: np.eye(automaton.states, 1).reshape(-1, 1, 1)}
    for tensor in tensors:
        environment = Transfer(tensor, automaton, rightwards)(environment, work)
        yield environment


def periodic_environments(
    tensors: Sequence[Tensor],
    bonds: Sequence[Bond],
    automaton: Automaton,
    rightwards: bool,
    resolution: float,
    work: Work,
) -> list[Environment]:
    """The environments of both bonds of a sum of local terms with a two-site cell, by iteration.

    The start is the canonical form's own environment, which has full rank. Each state of the automaton must
    settle by itself: at weak damping their sum hardly changes while weight still moves between them. A state
    whose norm is underestimated leaves ``project`` too long, and can then grow from site to site.
    """
    tolerance = min(max(TOLERANCE_PER_RESOLUTION * resolution, 1e-10), LOOSEST_TOLERANCE)
    environment = {}
    for q, values in bonds[0].items():
        if q >= 0:
            environment[q] = np.zeros((automaton.states, len(values), len(values)))
            environment[q][-1] = np.diag(values**2 if rightwards else np.ones(len(values)))
    first, second = (Transfer(t, automaton, rightwards) for t in (tensors if rightwards else tensors[::-1]))
    previous = np.zeros(0)
    for _ in range(MAX_ROUNDS):
        other = _restart(first(_restart(environment), work))
        environment = _restart(second(other, work))
        diagonal = np.hstack([np.einsum("caa->ca", environment[q]).real for q in sorted(environment)])
        if diagonal.shape == previous.shape and np.all(
            np.abs(diagonal - previous).sum(axis=0) <= tolerance * (diagonal.sum(axis=0) + 1e-14)
        ):
            return [environment, other]
        before, previous = previous.sum(), diagonal
    if previous.sum() > (1 + LOOSEST_TOLERANCE) * before:
        raise FloatingPointError("the operator's norm grows from site to site")
    return [environment, other]


def _restart(environment: Environment) -> Environment:
    """Drop the strings that have ended, and let new ones start from the identity, in state 0 of the bond."""
    gram = environment[0]
    gram[:, 0, :] = gram[:, :, 0] = 0
    gram[0, 0, 0] = 1
    return environment


def total_weight(environment: Environment) -> Array:
    """[state]: the trace, over both signs of the charge."""
    return np.sum([np.einsum("caa->c", g).real * (2 if q else 1) for q, g in environment.items()], axis=0)


def square_roots(grams: Array, work: Work) -> list[Array]:
    """For each state F [rank, a] with F†F = gram, by pivoted Cholesky."""
    diagonal = np.einsum("caa->a", grams).real
    # The states of a bond differ by many orders of magnitude, and each is known to its own precision.
    # One that damping has wiped out holds only rounding, which must not be scaled up.
    scale = np.sqrt(np.maximum(diagonal, 1e-14 * diagonal.max()))
    if not np.isfinite(scale).all():
        raise FloatingPointError("a tensor is not finite")
    if not scale.any():
        return [gram[:0] for gram in grams]
    pstrf = scipy.linalg.get_lapack_funcs("pstrf", [grams])
    roots = []
    for gram in grams:
        work.factorised(gram)
        factor, pivots, rank, _ = pstrf(gram / np.outer(scale, scale), tol=1e-15)
        root = np.empty((rank, len(gram)), dtype=gram.dtype)
        root[:, pivots - 1] = np.triu(factor[:rank])
        roots.append(root * scale)
    return roots
