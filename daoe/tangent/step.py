"""One step of dA/dt = LA + J in the tangent space of a matrix product.

    A = … L L [AC] R R … = … L L L [C] R R …

L and R are orthonormal half-strings. With them held still, the *centre* AC of each site and the matrix C of
each bond obey linear equations. New half-strings then follow from AC = L·C = C·R, by polar decompositions,
so that no small Schmidt value is ever inverted.

A step has three parts. It widens each bond by the half-strings towards which A changes most. It moves all
centres, with the half-strings of the middle of the step, which makes it of second order. It then cuts each
bond back to χ.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from daoe.linalg.blocks import Bond, Tensor, leg_of, matrix_layout, tensor_layout
from daoe.linalg.charges import Array, double
from daoe.linalg.factorisation import Sector
from daoe.linalg.layout import joined, layout, leg
from daoe.linalg.operations import copied, multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule, discarded_weight, truncate
from daoe.linalg.work import Work
from daoe.tangent.chains import Chain, Environments
from daoe.tangent.generator import Generator
from daoe.tangent.sandwich import Site, across_a_bond, as_bra
from daoe.tangent.widening import widened

#: The Taylor series of a step ends at a term of this share of the first, by the size of its numbers in bytes.
TOLERANCES = {4: 1e-3, 8: 1e-6}
#: The half step only finds the half-strings, and may be this many times rougher.
ROUGHER = 30
MOST_TERMS = 60
#: A state keeps its half-string if its weight is below this share of the mean squared change of a
#: half-string, or below this share of the whole weight, which is rounding.
KEPT_WEIGHT, ROUNDING = 0.1, {4: 1e-12, 8: 1e-13}
#: A row of C⁻¹·AC has the norm 1, apart from errors. Those of a state with little weight are cut off here.
LONGEST_ROW = 1.2


class Drive(NamedTuple):
    """One part of dA/dt: the generator on A itself, or a fixed source."""

    generator: Generator
    kets: Sequence[Tensor] | None = None  #: the source, with the generator that changes nothing


class Centres(NamedTuple):
    """AC for each site, and C for each inner bond. They hold only the entries that a step can change."""

    sites: list[Tensor]
    bonds: dict[int, Packed]


class Space:
    """The half-strings around some centres, and the equations that they give to any centres."""

    def __init__(
        self,
        chain: Chain,
        half_strings: Sequence[Sequence[Tensor]],
        drives: Sequence[Drive],
        work: Work,
        near: "Space | None" = None,
    ) -> None:
        """The environments of a space that is ``near`` are the first guess."""
        self.chain, self.drives, self.work = chain, drives, work
        self.half_strings = half_strings  #: the left ones and the right ones

        def side(k: int, work: Work) -> list[Environments]:
            own, guesses = half_strings[k], near.sides[k] if near else [None] * len(drives)
            return [
                chain.environments(own, drive.generator, drive.kets or own, not k, work, guess)
                for drive, guess in zip(drives, guesses, strict=True)
            ]

        #: The left environments and the right ones, for each drive.
        self.sides = work.each(side, range(2))

    @classmethod
    def around(
        cls, chain: Chain, centres: Centres, drives: Sequence[Drive], work: Work, near: "Space | None" = None
    ) -> "Space":
        """With the half-strings of these centres. No half-string leads to an end of the chain."""
        lefts, rights = list(centres.sites), list(centres.sites)
        for j, centre in enumerate(centres.sites):
            old = [each[j] for each in near.half_strings] if near else [None, None]
            if chain.after(j) in centres.bonds:
                lefts[j] = _half_strings(centre, centres.bonds[chain.after(j)], old[0], True, chain, work)
            if j in centres.bonds:
                rights[j] = _half_strings(centre, centres.bonds[j], old[1], False, chain, work)
        return cls(chain, (lefts, rights), drives, work, near)

    def _around(self, first: int, last: int) -> list[tuple[Drive, Packed, Packed]]:
        """Each drive, with its left environment on one bond and its right one on another."""
        both = zip(self.drives, *self.sides, strict=True)
        return [(drive, left.by_bond[first], right.by_bond[last]) for drive, left, right in both]

    def moved(self, centres: Centres, duration: float, roughness: float = 1.0) -> Centres:
        """The centres after some time."""
        chain, tolerance = self.chain, roughness * TOLERANCES[centres.sites[0].dtype.itemsize]

        def of_site(j: int, work: Work) -> Tensor:
            def change(centre: Packed, is_whole: bool) -> Array:
                own = chain.whole(centre) if is_whole else centre
                parts = [
                    Site(drive.generator, j).applied(left, drive.kets[j] if drive.kets else own, right, work)
                    for drive, left, right in self._around(j, chain.after(j))
                    if is_whole or not drive.kets
                ]
                return np.sum([chain.free(each).data for each in parts], axis=0)

            return _by_taylor_series(change, centres.sites[j], duration, tolerance)

        def of_bond(j: int, work: Work) -> Packed:
            def change(centre: Packed, is_whole: bool) -> Array:
                own = chain.whole(centre) if is_whole else centre
                parts = [
                    across_a_bond(left, None if drive.kets else own, right, work)
                    for drive, left, right in self._around(j, j)
                    if is_whole or not drive.kets
                ]
                return np.sum([chain.free(each).data for each in parts], axis=0)

            return _by_taylor_series(change, centres.bonds[j], duration, tolerance)

        bonds = dict(zip(centres.bonds, self.work.each(of_bond, centres.bonds), strict=True))
        return Centres(self.work.each(of_site, range(chain.sites)), bonds)

    def widened(self, centres: Centres, rules: Sequence[Rule], rounds: int) -> tuple["Space", Centres]:
        """The space with further half-strings, and the same centres in it."""
        chain, whole = self.chain, list(map(self.chain.whole, centres.sites))

        def sweep(k: int, work: Work) -> list[Tensor]:
            own, environments = self.half_strings[k], self.sides[k][0].by_bond
            return widened(
                chain, self.drives[0].generator, own, whole, environments, not k, rules, rounds, work
            )

        lefts, rights = self.work.each(sweep, range(2))
        legs = [each["a"] for each in whole] + [whole[-1]["b"]]
        for j in chain.inner_bonds:  # the side that has fewer new states in a sector is filled up with zeros
            sizes = lefts[j - 1]["b"].sizes, rights[j]["a"].sizes
            legs[j] = leg(
                legs[j].group, {q: max(each.get(q, 0) for each in sizes) for q in sizes[0] | sizes[1]}
            )

        def padded(tensors: Sequence[Tensor]) -> list[Tensor]:
            return [
                copied(own, tensor_layout(legs[j], own["s"], legs[chain.after(j)]))
                for j, own in enumerate(tensors)
            ]

        bonds = {j: copied(own, matrix_layout(legs[j], legs[j])) for j, own in centres.bonds.items()}
        space = Space(chain, (padded(lefts), padded(rights)), self.drives, self.work, near=self)
        return space, Centres(padded(centres.sites), bonds)


def _by_taylor_series(
    change: Callable[[Packed, bool], Array], start: Packed, duration: float, tolerance: float
) -> Packed:
    """Solves dx/dt = Mx + b. ``change`` gives Mx, and adds b if its second argument is true."""
    term = duration * change(start, True)
    found, least = start.data + term, tolerance * np.linalg.norm(term)
    for order in range(2, MOST_TERMS):
        if np.linalg.norm(term) <= least:
            return Packed(start.layout, found)
        term = duration / order * change(Packed(start.layout, term), False)
        found += term
    raise FloatingPointError("the series of a step does not converge")


def _half_strings(
    centre: Tensor, bond: Packed, old: Tensor | None, is_left: bool, chain: Chain, work: Work
) -> Tensor:
    """L of AC = L·C, or R of AC = C·R. Its fixed states are as in AC.

    Without ``old`` half-strings, C must be diagonal and positive. With them, a state keeps its old one as far
    as it has too little weight to show a new one.
    """
    found = as_bra(centre) if is_left else Packed(centre.layout, centre.data.copy())
    allowed, old = chain.allowed(found, is_left), as_bra(old) if old and is_left else old

    def view(tensor: Packed, q: int) -> Array:
        return tensor.matrix(q) if is_left else tensor.matrix(q).T

    for q in found.layout.sectors:
        states = chain.open(bond["a"])[q]
        own = double(view(found, q)[allowed[q], states])
        if old and own.size:
            before, middle = view(old, q)[allowed[q], states], double(view(bond, q)[states, states])
            doubt = KEPT_WEIGHT * np.linalg.norm(own - before @ middle) ** 2 / len(middle)
            rounding = ROUNDING[centre.dtype.itemsize] * np.linalg.norm(middle) ** 2
            own = work.product(own, middle.conj().T) + (doubt + rounding or 1) * before
        view(found, q)[allowed[q], states] = _polar(own, work)
    return chain.whole(regroup(found, "a", "sb") if is_left else found)


def _polar(matrix: Array, work: Work) -> Array:
    """The isometry that is nearest to a matrix."""
    if not matrix.size:
        return matrix
    work.factorised(matrix)
    precise = matrix.astype(np.promote_types(matrix.dtype, float))
    try:
        left, _, right = np.linalg.svd(precise, full_matrices=False)
    except np.linalg.LinAlgError:  # the faster driver fails on a few matrices
        left, _, right = scipy.linalg.svd(precise, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(left @ right, matrix.dtype)


def stepped(
    chain: Chain,
    centres: Centres,
    drives: Sequence[Drive],
    duration: float,
    rules: Sequence[Rule],
    rounds: int,
    work: Work,
    is_zero: bool = False,
) -> Centres:
    """The centres after one step, on wider bonds.

    If the operator ``is_zero``, the given centres only show in which half-strings it will soon lie.
    """
    rates = [rule._replace(threshold=rule.threshold / abs(duration), svd=False) for rule in rules]
    space, centres = Space.around(chain, centres, drives, work).widened(centres, rates, rounds)
    if is_zero:
        centres = Centres([each * 0 for each in centres.sites], {j: c * 0 for j, c in centres.bonds.items()})
    middle = Space.around(chain, space.moved(centres, duration / 2, ROUGHER), drives, work, near=space)
    return middle.moved(centres, duration)


def cut(
    chain: Chain, centres: Centres, rules: Sequence[Rule], work: Work
) -> tuple[list[Tensor], dict[int, Bond], float]:
    """The tensors C⁻¹·AC on bonds of at most χ open states, their Schmidt values, and the weight that was
    cut.

    The errors of AC and C largely cancel in these tensors, which are only nearly canonical.
    """
    group, dtype = centres.sites[0].layout.group, centres.sites[0].dtype
    values, into, out, discarded = {}, {}, {}, 0.0
    for j, centre in centres.bonds.items():
        states = chain.open(centre["a"])
        own = {q: matrix[states[q], states[q]] for q, matrix in centre.matrices().items()}
        sectors = {q: Sector(each, np.ones(len(each)), each[:0]) for q, each in own.items()}
        kept = truncate(sectors, group, rules[j], 0.0, work, project=False)
        discarded += discarded_weight(kept, group)
        values[j] = group.with_partners({q: each.values for q, each in kept.items() if len(each.values)})
        new = joined(leg(group, chain.fixed), leg_of(values[j], group))
        into[j] = Packed.zeros(matrix_layout(new, centre["a"]), dtype)
        out[j] = Packed.zeros(matrix_layout(centre["a"], new), dtype)
        for q in into[j].layout.sectors:
            skip = chain.fixed.get(q, 0)
            into[j].matrix(q)[:skip, :skip] = out[j].matrix(q)[:skip, :skip] = np.eye(skip)
            if q in values[j]:
                into[j].matrix(q)[skip:, skip:] = (kept[q].left / kept[q].values).conj().T
                out[j].matrix(q)[skip:, skip:] = kept[q].right.conj().T
    tensors = []
    for j, tensor in enumerate(centres.sites):
        if after := out.get(chain.after(j)):
            new_layout = layout("as", "b", tensor["a"], tensor["s"], after["b"])
            tensor = regroup(multiply(as_bra(tensor), after, new_layout, work), "a", "sb")
        if before := into.get(j):
            tensor = multiply(before, tensor, tensor_layout(before["a"], tensor["s"], tensor["b"]), work)
            for q in tensor.layout.sectors.keys() & values[j].keys():
                rows = tensor.matrix(q)[chain.fixed.get(q, 0) :]
                rows /= np.maximum(values[j][q], np.linalg.norm(rows, axis=1) / LONGEST_ROW)[:, None]
        tensors.append(tensor)
    return tensors, values, discarded


def centres_of(chain: Chain, tensors: Sequence[Tensor], values: dict[int, Bond]) -> Centres:
    """From right half-strings, and the Schmidt values of the open states of each inner bond."""
    sites, bonds = list(tensors), {}
    for j, own in values.items():
        bond = tensors[j]["a"]
        diagonals = {q: np.diag(np.r_[[1] * chain.fixed.get(q, 0), own.get(q, ())]) for q in bond.sizes}
        matrix = Packed.of_matrices(matrix_layout(bond, bond), diagonals, tensors[j].dtype)
        sites[j] = multiply(matrix, tensors[j], tensors[j].layout, Work())
        bonds[j] = chain.free(matrix)
    return Centres(list(map(chain.free, sites)), bonds)
