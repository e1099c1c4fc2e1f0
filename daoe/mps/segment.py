"""One gate on some right-canonical tensors, without dividing by Schmidt values (Hastings' update).

              σ'      τ'
             [   gate   ]                        σ'        τ'
              |       |            ->            |         |
    (S) a --[left]--[rest]-- b          (S) a --[θV†]-- k --[V]-- b

V holds the leading right singular vectors of S·θ, read as a matrix with rows (a, σ') and columns (τ', b).
While it stands for more than one site, it is split again in the same way.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor, tensor_with_partners, with_partners
from daoe.linalg.factorisation import Sector
from daoe.linalg.truncation import Rule, follow, truncate
from daoe.linalg.work import Work
from daoe.mps.ends import Ends, Pair, unspared
from daoe.mps.gates import Gate
from daoe.mps.theta import Inspectors, Theta
from daoe.mps.window import window

#: On a full bond, a gate that turns the operator by less than this angle needs no new states. Of the twelve
#: layers of a step, eight take at most 0.22 of it, and four at least 0.35. This angle parts the two sets for
#: steps of 1.2 to 1.9 over the fastest frequency.
SLIGHT_ANGLE = 0.41
#: Below this χ that shortcut saves nothing, and a full bond may well be exact, as for free particles.
FOLLOW_FROM = 32


class Update(NamedTuple):
    tensors: list[Tensor]
    bonds: list[Bond]  #: those between the tensors
    discarded: float

    @classmethod
    def of(cls, pairs: Sequence[Pair], discarded: float) -> Self:
        return cls(
            [*(pair.left for pair in pairs), pairs[-1].right], [pair.bond for pair in pairs], discarded
        )


class Segment:
    """Neighbouring tensors, with the bonds before, between and after them."""

    def __init__(
        self,
        basis: Basis,
        tensors: Sequence[Tensor],
        bonds: Sequence[Bond],
        ends: Ends | None,
        single: bool,
        work: Work,
    ) -> None:
        """Only those of a ``PeriodicSum`` have ``ends``."""
        self.basis, self.bonds, self.ends, self.single, self.work = basis, bonds, ends, single, work
        #: For each site but the last: its tensor, the next bond, and all later tensors as one.
        self.pairs = {len(tensors) - 2: Pair(tensors[-2], bonds[-2], tensors[-1])}
        for site in range(len(tensors) - 2, 0, -1):
            self.pairs[site - 1] = Pair(tensors[site - 1], bonds[site], self.theta(site=site).merged(work))

    def factors(self, site: int = 0) -> tuple[Tensor, Tensor]:
        """Two tensors whose product is the segment from this site on."""
        pair = self.pairs[site]
        if self.ends:
            return self.ends.touching(pair, self.bonds[site], self.bonds[-1], site)
        return pair.left, pair.right

    def theta(self, gate: Gate | None = None, inspectors: Inspectors | None = None, site: int = 0) -> Theta:
        theta = self._empty(self.bonds[site], site)
        theta.fill(*self.factors(site), gate, self.work, inspectors)
        return theta

    def _empty(self, before: Bond, site: int) -> Theta:
        return Theta(before, self.bonds[-1], window(self.basis, len(self.bonds) - 1 - site), self.single)

    def split(self, theta: Theta, rules: Sequence[Rule], angle: float) -> Update:
        """With a rule for each bond. ``angle`` is the gate's duration times its fastest frequency."""
        return Update.of(*self.factorised(theta, rules, angle))

    def factorised(self, theta: Theta, rules: Sequence[Rule], angle: float) -> tuple[list[Pair], float]:
        """The new ``pairs``, and the discarded weight."""
        pairs, discarded = [], 0.0
        for site, rule in enumerate(rules):
            new, cut = self._split(theta, site, rule, angle)
            pairs.append(new)
            discarded += cut
            if site + 1 < len(rules):
                theta = self._empty(new.bond, site + 1)
                theta.fill_from_merged(new.right, self.work)
        return pairs, discarded

    def _split(self, theta: Theta, site: int, rule: Rule, angle: float) -> tuple[Pair, float]:
        """Into this site and the rest, starting from the old tensors."""
        old, group, work = self.pairs[site], self.basis.group, self.work
        spared = self.ends.spared(site) if self.ends else {}
        truncated = unspared(old.bond, spared)
        is_slight = (
            angle < SLIGHT_ANGLE and theta.single and rule.is_full(truncated) and rule.chi >= FOLLOW_FROM
        )
        sectors, crosses = {}, {}
        for q, fusion in theta.fusions.items():
            matrix = fusion.finished(theta.matrices.pop(q))
            states, skip = len(old.bond.get(q, ())), spared.get(q, 0)
            if self.ends and (cross := self.ends.take_out(matrix, fusion, site)):
                crosses[q] = cross
            if is_slight and not site:  # once the bond before it is new, the old left tensor is no guide
                guess = fusion.left_matrix(old.left, states)[:, skip:].T
            else:
                guess = fusion.right_matrix(old.right, states)[skip:]
            if is_slight and site:
                guess = work.product(guess.conj(), matrix.T)
            sectors[q] = Sector(matrix, fusion.weights(theta.before), guess)
        if is_slight:
            kept = follow(sectors, group, rule, work)
        else:
            kept = truncate(sectors, group, rule, rule.resolution(truncated), work)
        for q, cross in crosses.items():
            cross.prepend_to(kept, q)
        left: Tensor = {}
        right: Tensor = {}
        for q in kept.values:
            left |= theta.fusions[q].left_blocks(kept.left[q])
            right |= theta.fusions[q].right_blocks(kept.right[q])
        bond = with_partners(kept.values, group)
        return Pair(
            tensor_with_partners(left, group), bond, tensor_with_partners(right, group)
        ), kept.discarded


def around(
    tensors: Sequence[Tensor], bonds: Sequence[Bond], first: int, width: int
) -> tuple[list[Tensor], list[Bond]]:
    """Those of a segment of a periodic chain."""
    sites = [site % len(tensors) for site in range(first, first + width + 1)]
    return [tensors[j] for j in sites[:-1]], [bonds[j] for j in sites]


def replaced(
    tensors: Sequence[Tensor], bonds: Sequence[Bond], updates: Mapping[int, Update]
) -> tuple[list[Tensor], list[Bond]]:
    """Those of a periodic chain with new segments, by their first site."""
    tensors, bonds = list(tensors), list(bonds)
    for first, update in updates.items():
        for site, tensor in enumerate(update.tensors, first):
            tensors[site % len(tensors)] = tensor
        for site, bond in enumerate(update.bonds, first + 1):
            bonds[site % len(bonds)] = bond
    return tensors, bonds
