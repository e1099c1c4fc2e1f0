"""What a step in the tangent space must know of its chain: where the operator ends, and its environments.

On the infinite chain, the operator is a sum of strings. The first two states of each bond are then *fixed*:
one is waiting, and one has ended. They hold the identity, and a step changes only how strings leave the first
and enter the second. On a finite chain, no state is fixed.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from daoe.linalg.blocks import Tensor, identity_block, matrix_layout
from daoe.linalg.charges import Array
from daoe.linalg.layout import CACHED, NO_LEG, Layout, Leg, layout
from daoe.linalg.operations import copied, multiply, regroup, scale_rows
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.sums import cell
from daoe.tangent.generator import Generator
from daoe.tangent.sandwich import Site, as_bra

#: The tolerance of an environment, by the size of its numbers in bytes.
TOLERANCES = {4: 3e-4, 8: 1e-7}
#: Gaps between letters are summed in advance, up to 2^12 cells, while the operator's states keep the first
#: norm across them, or a state of the generator the second. GMRES sums the few slow states that are left.
LONG_GAP, SLOW_DECAY, MOST_SQUARINGS = 2.5, 0.7, 12

#: The states of each leg, by its name -> whether an entry is meant. The arrays broadcast to a matrix.
Condition = Callable[[dict[str, Array], Layout], Array]


class Environments(NamedTuple):
    """Those of <B|G|A>, on one side of each bond."""

    by_bond: list[Packed]
    overlap: float = 0.0  #: for one cell of the infinite chain


class Chain(abc.ABC):
    """The sites and the bonds of an operator. The bond j lies left of the site j."""

    sites: int
    inner_bonds: range  #: those that can grow
    fixed: dict[int, int]  #: charge -> the number of fixed states, which come first

    def after(self, site: int) -> int:
        """The bond right of a site."""
        return site + 1

    def open(self, bond: Leg) -> dict[int, slice]:
        """The states of a bond that are not fixed."""
        return {q: slice(self.fixed.get(q, 0), size) for q, size in bond.sizes.items()}

    def free(self, tensor: Packed) -> Packed:
        """A tensor or a bond's matrix, without the entries that a step cannot change."""
        return tensor

    def whole(self, tensor: Packed) -> Packed:
        """Its free entries, together with the identities on the fixed states."""
        return tensor

    def allowed(self, tensor: Packed, is_left: bool) -> dict[int, Array]:
        """By sector, which rows (a, s) of a left half-string can lead to an open state, or which columns (s,
        b) of a right one."""
        fusion = tensor.layout.rows if is_left else tensor.layout.columns
        states, letters = fusion.states[:: 1 if is_left else -1]
        return fusion.by_sector(self._leads_on(tensor["a" if is_left else "b"], states, letters, is_left))

    def _leads_on(self, bond: Leg, states: Array, letters: Array, is_left: bool) -> Array:
        return np.ones(len(states), bool)

    @abc.abstractmethod
    def environments(
        self,
        bras: Sequence[Tensor],
        generator: Generator,
        kets: Sequence[Tensor],
        rightwards: bool,
        work: Work,
        guess: Environments | None = None,
    ) -> Environments:
        """The left environments if they are carried ``rightwards``, and else the right ones."""


class FiniteChain(Chain):
    """An open chain."""

    def __init__(self, sites: int) -> None:
        self.sites, self.inner_bonds, self.fixed = sites, range(1, sites), {}

    def environments(
        self,
        bras: Sequence[Tensor],
        generator: Generator,
        kets: Sequence[Tensor],
        rightwards: bool,
        work: Work,
        guess: Environments | None = None,
    ) -> Environments:
        end, dtype = kets[0]["a"] if rightwards else kets[-1]["b"], kets[0].dtype
        own = _layout(end, generator.legs[0], end, rightwards)
        found = [Packed(own, entries(own, _generator_waits if rightwards else _generator_has_ended, dtype))]
        for j in range(self.sites - 1) if rightwards else range(self.sites - 1, 0, -1):
            site = Site(generator, j)
            carry = site.rightwards if rightwards else site.leftwards
            found.append(carry(found[-1], as_bra(bras[j]), kets[j], work))
        # The bond at the far end needs none, and holds a stand-in.
        return Environments([*found, found[-1]][:: 1 if rightwards else -1])


class InfiniteChain(Chain):
    """A cell of the infinite chain, for a sum of strings with the charge ``total``."""

    def __init__(self, sites: int, total: int) -> None:
        self.sites, self.inner_bonds, self.total = sites, range(sites), total
        self.fixed = {0: 1, total: 1} if total else {0: 2}

    def after(self, site: int) -> int:
        return (site + 1) % self.sites

    def free(self, tensor: Packed) -> Packed:
        mask = entries(tensor.layout, _conditions(self.total).is_free, tensor.dtype, with_imaginary=True)
        return Packed(tensor.layout, tensor.data * mask)

    def whole(self, tensor: Packed) -> Packed:
        identities = entries(tensor.layout, _conditions(self.total).is_identity, tensor.dtype)
        return Packed(tensor.layout, self.free(tensor).data + identities)

    def _leads_on(self, bond: Leg, states: Array, letters: Array, is_left: bool) -> Array:
        outer, other = (0, _ended(bond, self.total))[:: 1 if is_left else -1]
        return np.asarray((states != other) & ((states != outer) | (letters != 0)))

    def environments(
        self,
        bras: Sequence[Tensor],
        generator: Generator,
        kets: Sequence[Tensor],
        rightwards: bool,
        work: Work,
        guess: Environments | None = None,
    ) -> Environments:
        order, dtype, known = (
            range(self.sites)[:: 1 if rightwards else -1],
            kets[0].dtype,
            _conditions(self.total),
        )
        bonds = [j if rightwards else self.after(j) for j in order]
        layouts = [_layout(bras[j]["a"], generator.legs[j], kets[j]["a"], rightwards) for j in bonds]

        def across(j: int, own: Layout) -> Callable[[Array], Array]:
            site, bra = Site(generator, j), as_bra(bras[j])
            carry = site.rightwards if rightwards else site.leftwards
            return lambda data: carry(Packed(own, data), bra, kets[j], work).data

        entering, leaving = (
            entries(layouts[0], each, dtype)
            for each in (known.all_wait, known.all_ended)[:: 1 if rightwards else -1]
        )
        kept = entries(layouts[0], known.goes_on, dtype, with_imaginary=True)

        def take_out_ended(data: Array) -> None:
            data *= kept

        *passed, last = cell.environments(
            list(map(across, order, layouts)),
            entering,
            take_out_ended,
            TOLERANCES[dtype.itemsize],
            self._with_gaps(bras, generator, kets, layouts[0], rightwards, work),
            copied(guess.by_bond[0], layouts[0]).data * kept if guess else None,
        )
        found = dict(zip(bonds, map(Packed, layouts, passed), strict=True))
        return Environments([found[j] for j in range(self.sites)], float(leaving @ last))

    def _with_gaps(
        self,
        bras: Sequence[Tensor],
        generator: Generator,
        kets: Sequence[Tensor],
        own: Layout,
        rightwards: bool,
        work: Work,
    ) -> Callable[[Array], Array]:
        """The map that adds the geometric series of the cells of identities, by repeated squaring."""
        powers: list[tuple[Packed, Array, Packed]] = []
        decays = generator.decays
        bra, ket = _identities(bras, work), _identities(kets, work)
        while len(powers) < MOST_SQUARINGS:
            is_slow = np.abs(decays[2:]).max(initial=0) > SLOW_DECAY
            if not is_slow and max(self._largest(bra), self._largest(ket)) <= LONG_GAP:
                break
            powers.append((bra, decays, ket))
            bra, ket = (multiply(each, each, each.layout, work) for each in (bra, ket))
            decays = decays**2

        def summed(data: Array) -> Array:
            for bra, decays, ket in powers:
                old = Packed(own, data)
                if rightwards:
                    half = multiply(old, ket, own, work)
                    scale_rows(half, decays)
                    half = regroup(half, "a", "tb")
                    new = regroup(multiply(bra, half, half.layout, work, "CN"), "at", "b")
                else:
                    half = regroup(multiply(bra, old, own, work), "at", "b")
                    scale_rows(half, decays)
                    new = regroup(multiply(half, ket, half.layout, work, "NC"), "a", "tb")
                data = data + new.data
            return data

        return summed

    def _largest(self, matrix: Packed) -> float:
        """The largest norm of a sector, among the open states."""
        states = self.open(matrix["a"])
        return max(float(np.linalg.norm(own[states[q], states[q]])) for q, own in matrix.matrices().items())


def _identities(tensors: Sequence[Tensor], work: Work) -> Packed:
    """The matrix of a cell of identities."""
    product = None
    for tensor in tensors:
        blocks = {q: block for q in tensor.layout.sectors if (block := identity_block(tensor, q)) is not None}
        own = Packed.of_matrices(matrix_layout(tensor["a"], tensor["b"]), blocks, tensor.dtype)
        product = multiply(product, own, matrix_layout(product["a"], own["b"]), work) if product else own
    assert product is not None
    return product


def _layout(bra: Leg, generator: Leg, ket: Leg, is_left: bool) -> Layout:
    return layout("at", "b", bra, generator, ket) if is_left else layout("a", "tb", bra, generator, ket)


@functools.lru_cache(maxsize=CACHED // 8)
def entries(own: Layout, condition: Condition, dtype: np.dtype, with_imaginary: bool = False) -> Array:
    """The buffer of a tensor that is 1 where the condition holds, and else 0.

    ``with_imaginary`` also sets the imaginary parts, as a mask for a buffer needs.
    """
    found = Packed.zeros(own, dtype)
    states = [own.rows.by_sector(each) for each in own.rows.states]
    states += [own.columns.by_sector(each) for each in own.columns.states]
    for q, matrix in found.matrices().items():
        by_name = {
            name: each[q][:, None] if k < 2 else each[q]
            for k, (name, each) in enumerate(zip(own.names, states, strict=True))
            if name != NO_LEG
        }
        value = 1 + 1j if with_imaginary and matrix.dtype.kind == "c" else 1
        matrix[...] = condition(by_name, own) * value
    return found.data


def _generator_waits(states: dict[str, Array], own: Layout) -> Array:
    return np.asarray(states["t"] == 0)


def _generator_has_ended(states: dict[str, Array], own: Layout) -> Array:
    """The generator that changes nothing has only one state."""
    return np.asarray(states["t"] == min(own.legs["t"].dimension - 1, 1))


def _ended(bond: Leg, total: int) -> int:
    """The number of the state that has ended. The waiting one is the state 0."""
    return int(bond.states[total].start) if total else 1


class _Conditions:
    """Where the fixed states of a sum with this charge stand in its tensors and its environments."""

    def __init__(self, total: int) -> None:
        self._total = total

    def _is_ended(self, name: str, states: dict[str, Array], own: Layout) -> Array:
        return np.asarray(states[name] == _ended(own.legs[name], self._total))

    def is_free(self, states: dict[str, Array], own: Layout) -> Array:
        """A string neither starts nor ends with the identity. A bond's matrix has only strings that cross."""
        is_identity = states.get("s", 0) == 0
        starts, ends = states["a"] == 0, self._is_ended("b", states, own)
        is_outside = self._is_ended("a", states, own) | (states["b"] == 0)
        return np.asarray(~(is_outside | is_identity & (starts | ends)))

    def is_identity(self, states: dict[str, Array], own: Layout) -> Array:
        waits = (states["a"] == 0) & (states["b"] == 0)
        has_ended = self._is_ended("a", states, own) & self._is_ended("b", states, own)
        return np.asarray((states.get("s", 0) == 0) & (waits | has_ended))

    def all_wait(self, states: dict[str, Array], own: Layout) -> Array:
        return np.asarray((states["a"] == 0) & (states["b"] == 0) & _generator_waits(states, own))

    def all_ended(self, states: dict[str, Array], own: Layout) -> Array:
        both = self._is_ended("a", states, own) & self._is_ended("b", states, own)
        return np.asarray(both & _generator_has_ended(states, own))

    def goes_on(self, states: dict[str, Array], own: Layout) -> Array:
        """Whether the bra, the generator or the ket is open."""
        of_a, of_b = ((states[name] == 0) | self._is_ended(name, states, own) for name in "ab")
        return np.asarray(~(of_a & of_b & (states["t"] < 2)))


_conditions = functools.cache(_Conditions)
