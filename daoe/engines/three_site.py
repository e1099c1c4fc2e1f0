"""Strings on exactly three sites of the infinite chain: reading their coefficients, and adding to them."""

from collections.abc import Sequence

import numpy as np

from daoe.engines.density import three_site_train
from daoe.tensors.basis import Array, Basis
from daoe.tensors.blocks import Bond, Tensor, bond_charges, from_dense, to_dense, unit_bond


class DenseCell:
    """The two tensors W[a, σ, b] of the cell, without blocks."""

    def __init__(self, tensors: Sequence[Tensor], bonds: Sequence[Bond], basis: Basis) -> None:
        self.bonds, self.basis = bonds, basis
        self.tensors = [to_dense(tensors[j], basis, bonds[j], bonds[1 - j]) for j in (0, 1)]
        self.charges = [bond_charges(bond, basis.group) for bond in bonds]
        #: On each bond, the state in which strings end. They start from state 0.
        self.ends = [int(np.argmax(charges == basis.total)) for charges in self.charges]

    def strings_from(self, j: int) -> Array:
        """[σ, τ, ρ] = Σ_ab W_j[start, σ, a] · W_(j+1)[a, τ, b] · W_j[b, ρ, end], for a and b not spared."""
        first, last = self.tensors[j][0].copy(), self.tensors[j][:, :, self.ends[1 - j]].copy()
        first[:, [0, self.ends[1 - j]]] = last[[0, self.ends[j]]] = 0
        return np.asarray(np.tensordot(first, self.tensors[1 - j], axes=1) @ last)

    def add_strings(self, j: int, coefficients: Array) -> None:
        """Add [σ, τ, ρ], starting on site j. Both bonds get new states, through which these strings pass."""
        (head, body, tail), (after_head, before_tail) = three_site_train(coefficients, self.basis)
        left, right = len(self.charges[j]), len(self.charges[1 - j])
        outer = np.pad(self.tensors[j], ((0, len(before_tail)), (0, 0), (0, len(after_head))))
        middle = np.pad(self.tensors[1 - j], ((0, len(after_head)), (0, 0), (0, len(before_tail))))
        outer[0, :, right:] = head[0]
        middle[right:, :, left:] = body
        outer[left:, :, self.ends[1 - j]] = tail[:, :, 0]
        self.tensors[j], self.tensors[1 - j] = outer, middle
        self.charges[j] = np.r_[self.charges[j], before_tail]
        self.charges[1 - j] = np.r_[self.charges[1 - j], after_head]

    def as_blocks(self) -> tuple[list[Tensor], list[Bond]]:
        """Until the next compression, 1 stands in for the Schmidt values of the new states."""
        tensors = [
            from_dense(self.tensors[j], self.basis, self.charges[j], self.charges[1 - j]) for j in (0, 1)
        ]
        bonds = [unit_bond(charges) for charges in self.charges]
        for new, old in zip(bonds, self.bonds, strict=True):
            for q, values in old.items():
                new[q][: len(values)] = values
        return tensors, bonds
