"""What a gate does to the background, and so to the ends of the strings that lie on it.

The identity is left as it is. √ρ is at rest under the whole Hamiltonian, but a single gate turns it.
"""

import numpy as np

from daoe.linalg.blocks import Bond
from daoe.linalg.charges import Array
from daoe.linalg.layout import layout, shifted
from daoe.linalg.operations import regroup, row_weights
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.mps.ends import Ends
from daoe.mps.gates import Gate, Map
from daoe.mps.theta import Halves, apply_gate, halves
from daoe.mps.update import Cutting, Update, around, as_update, split
from daoe.mps.window import Window
from daoe.sums.background import Background, are_equal, charged, spared_states

#: How the background is truncated, at rest and under the gates.
RULE = Rule(chi=32, threshold=1e-5, svd=True)
#: Strings are made to start and to end only on *major* states, which have at least this share of the largest
#: Schmidt value. A lesser state may be cut later, and would take a whole term with it.
MAJOR = 0.02


class Turn:
    """One gate on a background: its ``update``, and the ``ends`` for the same window of a sum."""

    def __init__(self, background: Background, whole: Window, first: int, gate: Gate) -> None:
        self.basis, work = background.basis, Work()
        segment = around(whole, background.tensors, background.bonds, first)
        old = halves(whole, segment.tensors, np.float64, work)
        theta = apply_gate(gate, old[0].product(work), work)
        self._pairs = regroup(theta, "st", "ab")
        if are_equal(old[0].product(work), theta):
            new, bonds = old, list(segment.bonds[1:])
        else:
            plans = [Cutting(RULE, 0.0)] * len(old)
            new, bonds, _ = split(theta, segment, old, plans, work)
        self._norm = float(np.linalg.norm(np.concatenate(list(bonds[0].values()))))
        self.update = self.normalised(as_update(new, bonds, 0.0))
        befores = [segment.bonds[0], *bonds]
        self.ends = [
            Ends(
                segment.tensors[site],
                charged(old[site].right, self.basis.total),
                background.spared[(first + site + 1) % len(background.bonds)],
                spared_states(bonds[site], self.basis),
                new[site].left["a"],
                *self._major_states(new[site], befores[site], bonds[site]),
            )
            for site in range(len(old))
        ]

    def normalised(self, update: Update) -> Update:
        """The update of a window, with the factor that keeps the norm of the background at 1."""
        if self._norm == 1:
            return update
        bonds = [{q: values / self._norm for q, values in bond.items()} for bond in update.bonds]
        return Update([update.tensors[0] * (1 / self._norm), *update.tensors[1:]], bonds, update.discarded)

    def source(self, blocks: Map) -> Packed:
        """A map that adds the sum's charge, applied to the background after the gate, as the source of a
        sum."""
        pairs, total, add = self._pairs, self.basis.total, self.basis.group.add
        matrices = {
            add(q, total): blocks[q] @ matrix for q, matrix in pairs.matrices().items() if q in blocks
        }
        legs = pairs["s"], pairs["t"], pairs["a"], shifted(pairs["b"], total)
        return Packed.of_matrices(layout("st", "ab", *legs), matrices)

    def _major_states(
        self, new: Halves, before: Bond, bond: Bond
    ) -> tuple[dict[int, tuple[Array, Array]], ...]:
        """The ``endings`` and the ``startings`` of one bond."""
        endings, startings = {}, {}
        weights, largest = row_weights(new.left, before), max(values.max() for values in bond.values())
        for q, columns in new.left.matrices().items():
            if count := np.count_nonzero(bond[q] > MAJOR * largest):
                left = columns[:, :count]
                startings[q] = left, left.conj().T * weights[q] ** 2 / bond[q][:count, None] ** 2
                right = new.right.matrix(q)[:count]
                endings[self.basis.group.add(q, self.basis.total)] = right.T.copy(), right.conj()
        return endings, startings
