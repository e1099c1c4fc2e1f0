"""The half-strings that a bond must gain before a step.

A term of the generator that crosses a bond changes an operator on both sides of it, and the tangent space of
the old half-strings cannot follow that. So a sweep to the right adds the largest left halves of such changes,
and a sweep to the left their right halves. A new half-string is carried on by the next site, so one sweep
reaches the far end of any term.
"""

from collections.abc import Sequence

import numpy as np

from daoe.linalg.blocks import Tensor, tensor_layout
from daoe.linalg.charges import Array
from daoe.linalg.factorisation import Sector
from daoe.linalg.layout import Leg, joined, layout, leg
from daoe.linalg.operations import copied, paste
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import GRAM_RESOLUTION, Rule, truncate
from daoe.linalg.work import Work
from daoe.tangent.chains import Chain
from daoe.tangent.generator import Generator
from daoe.tangent.sandwich import Site, as_bra

#: A step may widen a bond to χ and this share of it, but by at least so many states.
SPARE_SHARE, FEWEST_SPARE = 0.4, 4


def widened(
    chain: Chain,
    generator: Generator,
    half_strings: Sequence[Tensor],
    centres: Sequence[Tensor],
    environments: Sequence[Packed],
    rightwards: bool,
    rules: Sequence[Rule],
    rounds: int,
    work: Work,
) -> list[Tensor]:
    """The left half-strings with the new ones if the sweep goes ``rightwards``, and else the right ones.

    Args:
        environments: Those of the generator on that side.
        rules: For each bond. Their threshold is the least rate of change that gets a state.
        rounds: How often the sweep goes round the cell of the infinite chain.
    """
    found, environments = list(half_strings), list(environments)
    behind, ahead = "ab" if rightwards else "ba"
    for turn in range(1, rounds + 1):
        for bond in chain.inner_bonds[:: 1 if rightwards else -1]:
            j = (bond - 1) % chain.sites if rightwards else bond
            site, environment = Site(generator, j), environments[j if rightwards else chain.after(j)]
            tensor = with_leg(found[j], behind, environment["a"])
            if rightwards:
                changes = site.opened(environment, centres[j], work)
            else:
                changes = site.leftwards(environment, as_bra(_pairs(tensor)), centres[j], work)
            rule, old = rules[bond], half_strings[j][ahead].dimension - sum(chain.fixed.values())
            room = rule.chi + max(round(SPARE_SHARE * rule.chi), FEWEST_SPARE) - old
            room = room * turn // rounds - (tensor[ahead].dimension - half_strings[j][ahead].dimension)
            norms = generator.norms[rightwards][bond]
            found[j] = _with_new_states(
                tensor, changes, norms, rightwards, rule._replace(chi=room), chain, work
            )
            carry = site.rightwards if rightwards else site.leftwards
            environments[bond] = carry(environment, as_bra(found[j]), half_strings[j], work)
    return found


def with_leg(tensor: Tensor, name: str, new: Leg) -> Tensor:
    """The tensor with zeros on the further states of one bond."""
    legs = tensor.layout.legs | {name: new}
    return tensor if tensor[name] is new else copied(tensor, tensor_layout(*legs.values()))


def _with_new_states(
    tensor: Tensor, changes: Packed, norms: Array, is_left: bool, rule: Rule, chain: Chain, work: Work
) -> Tensor:
    """Adds the half-strings that hold most of the changes, beside those that the tensor has.

    The rows of ``changes`` are half-strings, and its columns the states of the generator and of the operator
    beyond the bond. ``norms`` are those of the generator's terms there.
    """
    if rule.chi <= 0:
        return tensor
    name, own = ("b", as_bra(tensor)) if is_left else ("a", tensor)
    allowed, columns = chain.allowed(own, is_left), changes.layout.columns
    weights, sectors, size = columns.by_sector(norms[columns.states[0]].astype(tensor.dtype)), {}, 0.0
    for q, matrix in changes.matrices().items():
        rest = matrix * allowed[q][:, None] * weights[q]
        size = max(size, float(np.linalg.norm(rest)))
        if q in own.layout.sectors:
            known = (own.matrix(q) if is_left else own.matrix(q).conj().T)[:, chain.open(own[name])[q]]
            for _ in range(2):  # once leaves too much rounding
                rest -= work.product(known, work.product(known.conj().T, rest))
        sectors[q] = Sector(rest, np.ones(len(rest)), rest[:0])
    rounding = 100 * float(np.finfo(tensor.dtype).eps) * size
    rule = rule._replace(threshold=max(rule.threshold, rounding), norm=size)
    group = tensor.layout.group
    kept = truncate(sectors, group, rule, GRAM_RESOLUTION, work, project=False)
    more = leg(group, group.with_partners({q: len(each.values) for q, each in kept.items()}))
    if not more.dimension:
        return tensor
    states = {q: each.left / each.values for q, each in kept.items()}
    if is_left:
        new = Packed.of_matrices(layout("as", "b", tensor["a"], tensor["s"], more), states, tensor.dtype)
    else:
        rows = {q: each.conj().T for q, each in states.items()}
        new = Packed.of_matrices(tensor_layout(more, tensor["s"], tensor["b"]), rows, tensor.dtype)
    return paste(new, with_leg(tensor, name, joined(tensor[name], more)), at={name: tensor[name].sizes})


def _pairs(tensor: Tensor) -> Tensor:
    """The tensor that has one row for each column (s, b) of this one."""
    group, widths = tensor.layout.group, {q: n for q, (*_, n) in tensor.layout.columns.sectors.items()}
    own = tensor_layout(leg(group, group.with_partners(widths)), tensor["s"], tensor["b"])
    return Packed.of_matrices(own, {q: np.eye(n) for q, n in widths.items()}, tensor.dtype)
