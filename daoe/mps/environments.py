"""Gram matrices of the half-strings on one side of a bond, resolved by the state of an automaton.

An automaton is deterministic, so half-strings in different states are orthogonal, and no tensor of bond
dimension states × χ is ever formed.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Tensor, number_type
from daoe.linalg.charges import Charges
from daoe.linalg.work import Work
from daoe.mps.automaton import Automaton

#: computed charge -> [state, a, a'] = <half-string a | half-string a'>
Environment = dict[int, Array]


class Transfer:
    """Carries an environment across one site: G'[successor] = Σ_σ factor² · B[σ]† G[state] B[σ].

    With a ``bra``, that takes the place of the first B.
    """

    def __init__(
        self,
        tensor: Tensor,
        automaton: Automaton,
        rightwards: bool,
        single: bool = False,
        bra: Tensor | None = None,
        is_merged: bool = False,
    ) -> None:
        """If the site ``is_merged`` of several, the bra must hold the factors already."""
        self.states, self.group = automaton.states, automaton.basis.group
        group, dtype = self.group, number_type(automaton.basis, single)
        real = np.finfo(dtype).dtype
        #: (old charge, new charge, factor² [new state, old state] if there are several states,
        #: the bra [new, (old, σ)], the ket [old, σ, new])
        self.moves: list[tuple[int, int, Array | None, Array, Array]] = []
        #: charge -> [old, new]: the block of the identity, of the bra and of the ket
        self.identities: dict[int, tuple[Array, Array]] = {}
        self._between: dict[tuple[int, ...], list[tuple[int, int, slice, Array | None, Array, Array]]] = {}
        for (q, s), block in sorted(tensor.items()):
            old, new = (q, group.add(q, s)) if rightwards else (group.add(q, s), q)
            if not group.is_computed(new, old) or (bra and (q, s) not in bra):
                continue
            # A real sector takes the move from a partner as the conjugate of this one.
            copies = group.copies(old) if group.copies(new) == 1 else 1
            is_real = group.copies(old) == group.copies(new) == 1
            kets = _facing(block, rightwards, real if is_real else dtype)
            bras = _facing(bra[q, s], rightwards, kets.dtype) if bra else kets
            if s == 0:
                self.identities[old] = np.ascontiguousarray(bras[:, 0]), np.ascontiguousarray(kets[:, 0])
            if self.states == 1:  # the factors then go into the bra, and all elements move at once
                factors = np.ones(1) if is_merged else automaton.factor[0, automaton.basis.sectors[s]]
                squares = copies * factors**2
                self.moves.append((old, new, None, _adjoint(bras * squares[:, None].astype(real)), kets))
                continue
            for run, move in automaton.reading(rightwards).runs[s]:
                part = np.ascontiguousarray(kets[:, run])
                self.moves.append((old, new, (copies * move**2).astype(real), _adjoint(bras[:, run]), part))

    def __call__(
        self, environment: Environment, work: Work, sources: slice | None = None, targets: slice | None = None
    ) -> Environment:
        """``environment`` holds the states ``sources``, and the result the ``targets``: by default all."""
        sources, targets = (states or slice(0, self.states) for states in (sources, targets))
        result: Environment = {}
        for old, new, reached, mixture, bra, block in self._moves_between(sources, targets):
            if (gram := environment.get(max(old, self.group.partner(old)))) is None:
                continue
            a, _, b = block.shape
            mixed = gram if mixture is None else mixture @ gram.reshape(len(gram), -1)
            rows = mixed.reshape(-1, a)
            half = work.product(rows if old in environment else rows.conj(), block.reshape(a, -1))
            part = work.product(bra, half.reshape(len(mixed), -1, b))
            part = part.real if self.group.copies(new) == 1 else part
            if new not in result:
                result[new] = np.zeros((targets.stop - targets.start, *part.shape[1:]), dtype=part.dtype)
            result[new][reached] += part
        return result

    def _moves_between(
        self, sources: slice, targets: slice
    ) -> list[tuple[int, int, slice, Array | None, Array, Array]]:
        key = sources.start, sources.stop, targets.start, targets.stop
        if key not in self._between:
            self._between[key] = []
            for old, new, squares, bra, block in self.moves:
                if squares is None:
                    is_empty = sources.start == sources.stop
                    self._between[key] += [] if is_empty else [(old, new, slice(0, 1), None, bra, block)]
                elif len(reached := np.flatnonzero(squares[targets, sources].any(axis=1))):
                    states = slice(reached[0], reached[-1] + 1)
                    self._between[key].append(
                        (old, new, states, squares[targets, sources][states], bra, block)
                    )
        return self._between[key]


def _adjoint(block: Array) -> Array:
    """[old, σ, new] -> [new, (old, σ)]"""
    return block.reshape(-1, block.shape[2]).conj().T


def _facing(block: Array, rightwards: bool, dtype: Any) -> Array:
    """[old, σ, new]"""
    turned = block if rightwards else block.transpose(2, 1, 0)
    return np.ascontiguousarray(turned if np.dtype(dtype).kind == "c" else turned.real, dtype)


def sweep(
    tensors: Iterable[Tensor], automaton: Automaton, rightwards: bool, work: Work, single: bool = False
) -> Iterator[Environment]:
    """The environment after each tensor, from an end that has only the identity beyond it."""
    start = np.eye(automaton.states, 1, dtype=np.float32 if single else np.float64).reshape(-1, 1, 1)
    environment = {0 if rightwards else automaton.basis.total: start}
    for tensor in tensors:
        environment = Transfer(tensor, automaton, rightwards, single)(environment, work)
        yield environment


def total_weight(environment: Environment, group: Charges) -> Array:
    """[state]: the trace, over all sectors."""
    return np.sum([np.einsum("caa->c", g).real * group.copies(q) for q, g in environment.items()], axis=0)


def square_roots(grams: Array, work: Work, negligible: Array | float = 0.0) -> list[Array]:
    """For each state F [rank, a] with F†F = gram, by pivoted Cholesky.

    F may lack a squared norm of ``negligible[a]`` in the bond state a, which lowers its rank.
    """
    diagonal = np.einsum("caa->a", grams).real.astype(float)
    if not np.isfinite(diagonal).all():
        raise FloatingPointError("a tensor is not finite")
    if diagonal.max() <= 0:
        return [gram[:0] for gram in grams]
    # The states of a bond differ by many orders of magnitude, and each is known to its own precision.
    # One that damping has wiped out holds only rounding, which must not be scaled up.
    rounding = 1e-15 if np.finfo(grams.dtype).bits == 64 else 1e-8
    scale = np.sqrt(np.maximum(rounding * np.maximum(diagonal, 1e-14 * diagonal.max()), negligible))
    scaled = grams / np.outer(scale, scale)
    pstrf = scipy.linalg.get_lapack_funcs("pstrf", [scaled])
    roots = []
    for gram in scaled:
        work.factorised(gram)
        factor, pivots, rank, _ = pstrf(gram, tol=1.0)
        root = np.empty((rank, len(gram)), dtype=gram.dtype)
        root[:, pivots - 1] = np.triu(factor[:rank])
        roots.append((root * scale).astype(grams.dtype, copy=False))
    return roots
