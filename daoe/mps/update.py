"""The update of a window by one gate. A run spends most of its time here.

              s'      t'
             [   gate   ]                        s'        t'
              |       |            ->            |         |
    (S) a --[left]--[rest]-- b          (S) a --[θV†]-- k --[V]-- b

The tensors are right-canonical. V holds the leading right singular vectors of S·θ, read as a matrix with the
rows (a, s') and the columns (t', b). Nothing is divided by a Schmidt value: this is Hastings' update. While V
stands for more than one site, it is split again in the same way.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daoe.linalg.blocks import Bond, Tensor, leg_of, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.factorisation import Kept, Sector
from daoe.linalg.kernel import kernel_for
from daoe.linalg.layout import CACHED, Layout, Leg, layout, regrouped
from daoe.linalg.operations import copied, matrices, paste, regroup_in_order, row_weights
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule, discarded_weight, follow, truncate
from daoe.linalg.work import Work
from daoe.mps.ends import Ends, open_values, take_out
from daoe.mps.gates import Gate
from daoe.mps.theta import Halves, apply_gate, halves, unmerged
from daoe.mps.window import Window, window

#: On a full bond, a gate that turns the operator by less than this angle needs no new states. Of the twelve
#: substeps of a Trotter step, eight take at most 0.22 of it, and four at least 0.35. This angle parts the two
#: sets for steps of 1.2 to 1.9 over the fastest frequency.
SLIGHT_ANGLE = 0.41
#: Below this χ that shortcut saves nothing, and a full bond may well be exact, as for free particles.
FOLLOW_FROM = 32


class Segment(NamedTuple):
    """The tensors of a window, and the bond before each of them."""

    window: Window
    tensors: Sequence[Tensor]
    bonds: Sequence[Bond]
    ends: Sequence[Ends] = ()  #: one for each inner bond, if the operator is a sum of local terms

    def open_values(self) -> list[Array]:
        """For each inner bond, the Schmidt values of the states that can be truncated."""
        spared = [each.spared for each in self.ends] or [{}] * (len(self.bonds) - 1)
        return list(map(open_values, self.bonds[1:], spared))


class Update(NamedTuple):
    """The new tensors of a window."""

    tensors: list[Tensor]
    bonds: list[Bond]  #: those between the tensors
    discarded: float = 0.0  #: the squared norm of what was cut


class Source(NamedTuple):
    """What a gate adds to the strings that lie wholly inside its window."""

    added: Packed  #: with the legs of θ, of which a and b have only the states of the background
    is_on: bool
    is_probed: bool  #: whether the caller wants to know what θ holds in that place


class Cutting(NamedTuple):
    """How one bond is truncated."""

    rule: Rule
    resolution: float  #: at which it is expected to be cut
    is_slight: bool = False  #: whether to take the shortcut for slight gates


def update(
    segment: Segment, gate: Gate, source: Source | None, rules: Sequence[Rule], angle: float, work: Work
) -> tuple[Update, Array | None]:
    """Applies a gate to a segment, adds a source, and truncates each inner bond by its rule.

    Args:
        angle: The gate's duration times its fastest frequency. A slight gate is truncated by a shortcut.

    Returns:
        The update; and, if the source is probed, what θ held in its place before it was added.
    """
    old = segment.open_values()
    resolutions = list(map(Rule.resolution, rules, old))
    is_coarse = all(each >= rule.single_from for each, rule in zip(resolutions, rules, strict=True))
    parts = halves(
        segment.window, segment.tensors, np.float32 if is_coarse else np.float64, work, segment.ends
    )
    theta = apply_gate(gate, parts[0].product(work), work)
    inside = copied(theta, source.added.layout).data if source and source.is_probed else None
    if source and source.is_on:
        paste(source.added, theta)
    plans = [
        Cutting(
            rule,
            resolution,
            is_coarse and angle < SLIGHT_ANGLE and rule.chi >= FOLLOW_FROM and rule.is_full(values),
        )
        for rule, resolution, values in zip(rules, resolutions, old, strict=True)
    ]
    return as_update(*split(theta, segment, parts, plans, work)), inside


def split(
    theta: Packed,
    segment: Segment,
    old: Sequence[Halves],
    plans: Sequence[Cutting],
    work: Work,
) -> tuple[list[Halves], list[Bond], float]:
    """The new halves across each inner bond, those bonds, and the discarded weight.

    The ``old`` halves give the first guesses.
    """
    new: list[Halves] = []
    bonds, discarded, group = [segment.bonds[0]], 0.0, theta.layout.group
    for site, (rule, resolution, is_slight) in enumerate(plans):
        if site:
            rest = window(segment.window.basis, segment.window.width - site)
            theta = unmerged(new[-1].right, rest)
        ends, weights = segment.ends[site] if segment.ends else None, row_weights(theta, bonds[-1])
        sectors, bond = {}, segment.bonds[site + 1]
        # After the first site the rows of θ are new, so the old left tensor is no guide.
        from_left = is_slight and not site
        own, guides = matrices(theta), matrices(old[site].left if from_left else old[site].right)
        spared, skipped = (take_out(own, theta.layout, ends), ends.spared) if ends else ({}, {})
        for q, matrix in own.items():
            guide, first, last = guides.get(q, matrix), skipped.get(q, 0), len(bond.get(q, ()))
            guess = guide[:, first:last] if from_left else guide[first:last]
            if is_slight and site:
                guess = work.product(matrix, guess.conj().T)
            sectors[q] = Sector(matrix, weights[q], guess)
        kept = follow(sectors, rule, work) if is_slight else truncate(sectors, group, rule, resolution, work)
        discarded += discarded_weight(kept, group)
        found, bond = _assembled(theta, spared, kept)
        new.append(found)
        bonds.append(bond)
    return new, bonds[1:], discarded


def _assembled(theta: Packed, spared: Mapping[int, Kept], kept: Mapping[int, Kept]) -> tuple[Halves, Bond]:
    """The two halves of θ, and the bond between them. In each sector the spared states come first."""
    kernel, group = kernel_for(), theta.layout.group
    bond = group.with_partners(kernel.kept_values((spared, kept)))
    layouts = _layouts_of_halves(theta.layout, leg_of(bond, group))
    return Halves(*kernel.assemble(*layouts, (spared, kept), theta)), bond


@functools.lru_cache(maxsize=CACHED)
def _layouts_of_halves(theta: Layout, middle: Leg) -> tuple[Layout, Layout]:
    a, s, t, b = theta.slots
    return layout("as", "b", a, s, middle), tensor_layout(middle, t, b)


def as_update(new: Sequence[Halves], bonds: list[Bond], discarded: float) -> Update:
    lefts = [regroup_in_order(each.left, regrouped(each.left.layout, "a", "sb")) for each in new]
    return Update([*lefts, new[-1].right], bonds, discarded)


def around(
    whole: Window, tensors: Sequence[Tensor], bonds: Sequence[Bond], first: int, ends: Sequence[Ends] = ()
) -> Segment:
    """The segment from the site ``first`` on, of a chain that repeats."""
    sites = [site % len(tensors) for site in range(first, first + whole.width)]
    return Segment(whole, [tensors[j] for j in sites], [bonds[j] for j in sites], ends)


def replaced(
    tensors: Sequence[Tensor], bonds: Sequence[Bond], updates: Mapping[int, Update]
) -> tuple[list[Tensor], list[Bond]]:
    """The tensors and the bonds of a chain that repeats, after some updates, given by their first site."""
    tensors, bonds = list(tensors), list(bonds)
    for first, new in updates.items():
        for site, tensor in enumerate(new.tensors, first):
            tensors[site % len(tensors)] = tensor
        for site, bond in enumerate(new.bonds, first + 1):
            bonds[site % len(bonds)] = bond
    return tensors, bonds
